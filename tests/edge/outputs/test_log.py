import json
import os

import numpy as np
import pytest

from tests.support.logs import MORNING, STREAM, write_run
from tests.support.outputs import dispatching, notice
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.monitor.decision import DetectorStatus
from wakeband_edge.outputs.clips import clip_folder, kept_clips
from wakeband_edge.outputs.log import open_log
from wakeband_edge.outputs.settings import LogSettings
from wakeband_edge.review.charts import open_clip

DETAILS = {
    "detectors": tuple(
        DetectorStatus(name, "closed", "ok", 0.123) for name in ("eyelids", "alpha")
    ),
    "blinks": Blinks(17.1, 0.215, 1, 12),
}


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize(
    ("script", "days"),
    [
        ([(600, "ok", DETAILS)], 14),
        ([(600, "no_signal", {"reason": "no Muse was found. " * 10})], 60),
        ([(1, "ok", DETAILS), (1, "bad_signal")] * 300, 10),
    ],
    ids=["watching", "no signal", "a wavering signal"],
)
def test_the_services_40_mb_of_older_parts_last_for_weeks(tmp_path, script, days):
    write_run(tmp_path / "log", script, compact=True, stop=False)
    assert (tmp_path / "log").stat().st_size * 6 * 24 * days < 40e6


@pytest.mark.parametrize("compact", [False, True])
def test_each_alert_event_is_synced_as_it_is_written(tmp_path, monkeypatch, compact):
    path, synced = tmp_path / "log", []
    path.write_text('{"t": 0, "events": []}\n')
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(lines(path)[-1]["events"]))
    script = [(100, "ok"), (0.5, "alert"), (1, "alert", {"acknowledged": True}), (100, "ok")]
    write_run(path, script, compact=compact, stop=False)
    assert synced == [["monitoring"]] * compact + [["alert"], ["acknowledged"], ["cleared"]]


def test_a_compact_line_that_failed_is_not_counted_twice(tmp_path, monkeypatch):
    [log] = open_log(LogSettings(tmp_path / "log", compact=True))
    with monkeypatch.context() as patch:
        patch.setattr(log, "_write", lambda *_: (tmp_path / "none/log").touch())
        with pytest.raises(OSError):
            log.send(alert := notice("alert"))
    log.send(alert)
    log.close()
    [line] = lines(tmp_path / "log")
    assert (line["events"], line["seconds"]) == (["monitoring", "alert"], {"watched": 1})


@pytest.mark.parametrize(
    ("name", "by_systemd", "choice", "compact"),
    [
        ("decisions.jsonl", True, None, True),
        ("decisions.jsonl", True, False, False),
        ("decisions.jsonl", False, None, False),
        ("mine.jsonl", True, None, False),
    ],
)
def test_only_the_services_own_log_is_compact_unasked(
    tmp_path, monkeypatch, name, by_systemd, choice, compact
):
    (folder := tmp_path / "wakeband").mkdir()
    monkeypatch.setenv("LOGS_DIRECTORY", str(folder) * by_systemd)
    write_run(folder / name, [(5, "ok")], compact=choice)
    assert len(lines(folder / name)) == (2 if compact else 11)


def test_a_log_whose_first_line_was_torn_at_once_opens_again_and_again(tmp_path):
    (tmp_path / "log").write_text('{"t')
    for _ in range(2):
        write_run(tmp_path / "log", [(0.5, "ok")], stop=False)
    assert len((tmp_path / "log").read_text().splitlines()) == 3


def test_no_eeg_is_kept_unasked_or_without_an_alert(tmp_path):
    write_run(tmp_path / "log", [(40, "ok"), (5, "alert")])
    write_run(tmp_path / "log", [(60, "ok")], keep_eeg=True)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_a_clip_holds_the_seconds_around_its_alert_in_their_places(tmp_path):
    script = [(40, "ok"), (5, "no_signal"), (10, "ok"), (3, "alert", {"eeg": 500}), (30, "ok")]
    write_run(tmp_path / "log", script, keep_eeg=True)
    (_, key, clip), (_, _, baseline) = kept_clips(clip_folder(tmp_path / "log"))
    recording, at = open_clip(clip)
    loud = np.concatenate(
        [c.time + np.flatnonzero(np.abs(c.samples[0]) > 200) / 128 for c in recording.chunks()]
    )
    assert (key, at, recording.duration) == ("20260921141415500-55500", 30, 40)
    assert (loud[0], loud[-1]) == pytest.approx((29.5, 32.5), abs=0.05)
    assert open_recording(baseline).duration == 20
    assert recording.info.coupling == open_recording(baseline).info.coupling == 0.38


def test_a_recording_in_one_piece_is_cut_to_size_and_its_drift_kept(tmp_path):
    ramp = np.tile(np.arange(100 * 128) * 8.0, (4, 1))
    log, clips = open_log(LogSettings(tmp_path / "log", keep_eeg=True))
    log.close()
    clips.listen(STREAM)
    clips.listen(Chunk(ramp, 0.0))
    with dispatching(clips, finite=True) as publish:
        for t in range(1, 100):
            publish(t, "alert" if t == 50 else "ok")
    recording, _ = open_clip(kept_clips(clip_folder(tmp_path / "log"))[0][2])
    kept = np.hstack([chunk.samples for chunk in recording.chunks()])
    np.testing.assert_allclose(kept, ramp[:, 20 * 128 : 60 * 128], atol=0.2)


def test_the_baseline_holds_nothing_that_led_up_to_an_alert(tmp_path):
    closing = [(18, "ok"), (4, "ok", {"eeg": 500}), (3, "alert", {"eeg": 500})]
    write_run(tmp_path / "log", [*closing, (30, "ok")], keep_eeg=True)
    *_, (_, key, baseline) = kept_clips(clip_folder(tmp_path / "log"))
    assert key == "baseline"
    assert max(np.abs(c.samples).max() for c in open_recording(baseline).chunks()) < 100


def test_the_start_of_a_clip_is_on_the_disk_before_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "wakeband_edge.outputs.clips.ClipKeeper.close", lambda self: held.append(self)
    )
    held = []
    write_run(tmp_path / "log", [(40, "ok"), (0.5, "alert")], keep_eeg=True, stop=False)
    recording, at = open_clip(kept_clips(clip_folder(tmp_path / "log"))[0][2])
    monkeypatch.undo()
    held[-1].close()
    assert (at, recording.duration) == (30, 30)


def test_the_oldest_clips_make_room_and_other_files_stay(tmp_path):
    (folder := clip_folder(tmp_path / "log")).mkdir()
    (folder / "mine.bdf").touch()
    for back in range(4):  # on a clock that runs backwards
        script = [(30, "ok"), (1, "alert")] * 7
        settings = {"keep_eeg": True, "max_eeg_megabytes": 1, "compact": True}
        write_run(tmp_path / "log", script, clock=MORNING - 1000 * back, hop=1, **settings)
    assert 0.8e6 < sum(path.stat().st_size for path in folder.iterdir()) <= 1e6
    assert {session for session, _, _ in kept_clips(folder)} == {3, 4}
    assert (folder / "mine.bdf").exists()


def test_a_folder_that_cannot_be_written_costs_no_line_of_the_log(tmp_path, caplog):
    clip_folder(tmp_path / "log").touch()
    write_run(tmp_path / "log", [(5, "ok"), (1, "alert"), (5, "ok")], keep_eeg=True)
    assert "cannot be written" in caplog.text
    assert len(lines(tmp_path / "log")) == 23
