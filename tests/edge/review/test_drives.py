import json
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.logs import MORNING, write_run
from tests.support.outputs import detectors
from wakeband_bridge.errors import InputError
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.monitor.decision import DetectorStatus
from wakeband_edge.review.drives import review_log
from wakeband_edge.review.wording import account, alert_details, event_text

FIXTURES = Path(__file__).parents[2] / "fixtures"
both_forms = pytest.mark.parametrize("compact", [False, True], ids=["full", "compact"])
OFF = {"worn": False, "reason": "the headset is not worn"}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.jsonl"


def drives(path):
    return review_log(path).to_dict()["drives"]


def picked(items, *keys):
    return [tuple(item[key] for key in keys) for item in items]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_stored_format_tells_the_same_story(version):
    first, second = drives(FIXTURES / f"log-v{version}/decisions.jsonl")
    assert picked([first, second], "start", "seconds", "watched_share", "ended") == [
        ("2026-09-21T14:13:20.000+00:00", 20, 0.7, "stopped"),
        ("2026-09-21T22:33:20.000+00:00", 6, 1.0, "unfinished"),
    ]
    assert first["unwatched"] == {"no_signal": 2, "calibrating": 2, "bad_signal": 2}
    assert first["reasons"] == {"connecting": 2, "AF7: flat": 2}
    keys = "time", "cause", "seconds", "level", "acknowledged_after", "ended"
    assert picked(first["alerts"] + second["alerts"], *keys) == [
        ("2026-09-21T14:13:30.000+00:00", "Eyes closed", 6, 2, 4, "cleared"),
        ("2026-09-21T22:33:24.000+00:00", "Eyes closed", 2, 1, None, "unfinished"),
    ]


@both_forms
def test_marks_breaks_mutes_and_long_blinks_are_told(log, compact):
    script = [
        (20, "ok", {"blinks": Blinks(15, 0.2, 0, 0)}),
        (3, "alert"),
        (4, "ok", {"blinks": Blinks(15, 0.2, 3, 3)}),
        (2, "alert"),
        (5, "ok"),
        (6, "ok", {"advice": ("marked_false",), "muted": True}),
        (900, "bad_signal", OFF),
        (60, "ok", {"blinks": Blinks(15, 0.2, 1, 4)}),
    ]
    write_run(log, script, compact=compact)
    [drive] = drives(log)
    assert picked(drive["alerts"], "t", "marked_false") == [(20.5, False), (27.5, True)]
    assert (drive["unwatched"], drive["limits"]) == ({"not_worn": 900}, {"muted": 6})
    assert (drive["watched_share"], drive["long_blinks"]) == (0.1, 4)
    events = [each["event"] for each in drive["events"]]
    assert events == ["muted", "unmuted", "standby", "resumed"]


def test_a_mark_that_arrives_with_a_new_alert_is_for_the_one_before(log):
    write_run(log, [(2, "alert"), (2, "ok"), (2, "alert", {"advice": ("marked_false",)})])
    assert picked(drives(log)[0]["alerts"], "marked_false") == [(True,), (False,)]


@both_forms
def test_an_alert_within_another_is_one_of_its_own(log, compact):
    def alerting(*labels):
        statuses = [
            DetectorStatus(
                name, label, "alert" if label in labels else "ok", 0.5, None, label in labels
            )
            for name, label in [("eyelids", "closed"), ("work", "load")]
        ]
        return {"detectors": tuple(statuses), "alert_label": labels[0]}

    load, both = alerting("load"), alerting("closed", "load")
    script = [(5, "alert", load), (3, "alert", both | {"events": ("alert",)})]
    script += [(30, "alert", load | {"events": ("alert_changed",)}), (5, "ok")]
    write_run(log, script, compact=compact)
    alerts = picked(drives(log)[0]["alerts"], "cause", "detector", "seconds")
    assert alerts == [("Load", "work", 38), ("Eyes closed", "eyelids", 3)]


@both_forms
def test_an_alert_that_loses_its_signal_is_not_reported_as_cleared(log, compact):
    write_run(log, [(2, "alert"), (100, "no_signal", {"alert_level": 3})], compact=compact)
    keys = "ended", "unwatched_seconds", "level"
    assert picked(drives(log)[0]["alerts"], *keys) == [("stopped", 100, 3)]


@both_forms
def test_a_night_without_signal_parts_the_drives_of_one_run(log, compact):
    script = [(100, "ok"), (4000, "no_signal"), (100, "ok"), (5, "alert"), (3000, "no_signal")]
    write_run(log, script, compact=compact, hop=5)
    review = review_log(log).to_dict()
    assert picked(review["drives"], "t", "ended") == [
        (0, "pause"),
        (pytest.approx(4100, abs=10), "stopped"),
    ]
    assert [len(drive["alerts"]) for drive in review["drives"]] == [0, 1]
    assert review["pauses"][0]["unwatched"] == {"no_signal": pytest.approx(4000, abs=10)}


@both_forms
@pytest.mark.parametrize("jump", [864_000, -3600])
def test_a_clock_that_is_set_splits_nothing_and_dates_what_came_before(log, compact, jump):
    script = [(10, "ok"), (2, "alert"), (30, "ok"), (30, "ok", {"jump": jump})]
    write_run(log, script, compact=compact, clock=MORNING - jump)
    [drive] = drives(log)
    assert (drive["seconds"], drive["clock_jump"]) == (72, jump)
    assert drive["start"] == "2026-09-21T14:13:20.000+00:00"
    assert drive["alerts"][0]["time"] == "2026-09-21T14:13:30.500+00:00"


@both_forms
def test_power_cuts_part_drives_though_the_clock_starts_again_at_the_same_time(log, compact):
    for seconds, torn in [(0.5, b'{"t": 1.0, "sta'), (30, b"\0" * 5000), (40, b'{"t')]:
        write_run(log, [(seconds, "ok")], stop=False, compact=compact)
        with log.open("ab") as file:
            file.write(torn)
    review = review_log(log).to_dict()
    assert (len(review["drives"]), review["damaged_lines"]) == (3, 3)


def test_a_service_that_keeps_restarting_is_one_entry(log):
    for _ in range(20):
        write_run(log, [(10, "no_signal")], compact=True)
    assert picked(drives(log), "seconds", "restarts", "watched_share") == [(200, 19, 0)]


def test_older_parts_are_read_and_a_lost_start_is_not_counted(log):
    write_run(log, [(300, "ok"), (2, "alert"), (15, "ok")], max_megabytes=0.05)
    first = json.loads(Path(f"{log}.4").read_text().splitlines()[0])["t"]
    assert '"alert"' not in log.read_text()
    [drive] = drives(log)
    assert (drive["seconds"], len(drive["alerts"])) == (317 - first, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_redirected_output_of_run_json_is_read_too(log, encoding):
    lines = [{"t": t, "state": "ok", "score": 0.1, "alert_level": int(t == 2)} for t in (1, 2, 3)]
    log.write_text("".join(json.dumps(line) + "\r\n" for line in lines), encoding)
    [drive] = drives(log)
    assert picked(drive["alerts"], "time", "t", "seconds") == [(None, 2, 1)]


@pytest.mark.parametrize(
    "line",
    ['{"t": NaN, "state": "ok"}', '{"t": 1e300, "state": "ok"}', '{"t": 3, "state": 4}', "[1]"],
)
def test_a_line_of_nonsense_is_counted_and_passed_over(log, line):
    log.write_text(f'{{"t": 1, "state": "ok"}}\n{line}\n{{"t": 5, "state": "ok"}}\n')
    review = review_log(log).to_dict()
    assert (picked(review["drives"], "seconds"), review["damaged_lines"]) == ([(5,)], 1)


def test_another_kind_of_file_is_refused_but_an_empty_log_is_not(log):
    for content in ("", '{"t": 0.5, "st'):
        log.write_text(content)
        assert drives(log) == []
    log.write_text("path,label\n")
    with pytest.raises(InputError, match="no wakeband log"):
        drives(log)
    with pytest.raises(InputError, match="does not exist"):
        drives(log.with_name("other"))


def test_memory_does_not_grow_with_the_lines(log):
    def peak(count):
        with log.open("w") as file:
            for t in range(count):
                state = "ok" if t % 2 else "bad_signal"
                file.write(f'{{"t": {t}, "state": "{state}", "score": 0.1, "reason": "{t}"}}\n')
        tracemalloc.start()
        try:
            review_log(log)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3000) < 1.3 * peak(1000)


STEPS = st.tuples(
    st.sampled_from([0.5, 1, 4, 12, 70]),
    st.sampled_from(["ok", "alert", "calibrating", "bad_signal", "no_signal"]),
    st.fixed_dictionaries({"muted": st.booleans(), "acknowledged": st.booleans()}),
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(STEPS, min_size=1, max_size=8))
def test_the_compact_log_gives_the_same_review_as_the_full_one(tmp_path_factory, script):
    folder = tmp_path_factory.mktemp("logs")
    for compact in (False, True):
        write_run(folder / str(compact), script, compact=compact)
    assert drives(folder / "True") == drives(folder / "False")
    assert drives(folder / "True")[0]["seconds"] == sum(step[0] for step in script)


@both_forms
def test_an_alert_whose_detector_gave_up_is_not_told_as_cleared(log, compact):
    """As in the logs of earlier releases, in which an alert could end so."""

    def spell(state, eyelids):
        return 5, state, {"detectors": detectors(eyelids=eyelids), "alert_label": "closed"}

    seen, unseen = spell("alert", "alert"), spell("bad_signal", "bad_signal")
    unseen[2]["events"] = ("alert_unwatched",)
    write_run(log, [seen, unseen, (5, "ok"), seen, (5, "ok")], compact=compact)
    alerts = drives(log)[0]["alerts"]
    assert [each["ended"] for each in alerts] == ["unwatched", "cleared"]
    assert "its end was not seen" in alert_details(alerts[0])


@both_forms
@pytest.mark.parametrize(("eyelids", "ended"), [("bad_signal", "unwatched"), ("ok", "cleared")])
def test_nor_is_it_while_another_alert_stands(log, compact, eyelids, ended):
    steps = [detectors(eyelids=each, load="alert") for each in ("ok", "alert", eyelids)]
    told = zip(steps, ("alert", "alert", "alert_changed"), strict=True)
    script = [(5, "alert", {"detectors": each, "events": (event,)}) for each, event in told]
    write_run(log, script, compact=compact)
    assert [each["ended"] for each in drives(log)[0]["alerts"]] == ["stopped", ended]


@both_forms
def test_checks_are_counted_and_an_unanswered_one_is_told_with_its_length(log, compact):
    check = 2, "ok", {"vigilance": "check", "events": ("vigilance_check",)}
    silent = {"vigilance": "unresponsive", "events": ("unresponsive",), "faults": {}}
    answered = 30, "ok", {"events": ("answered",)}
    script = [check, answered, check, (12, "bad_signal", silent), answered]
    write_run(log, script, compact=compact)
    (drive,) = drives(log)
    assert (drive["vigilance_checks"], drive["unwatched"]) == (2, {"unresponsive": 12})
    assert [event_text(each) for each in drive["events"]] == [
        "No answer to a vigilance check, so the alarm sounded"
    ]
    assert account(drive)[:2] == [
        "Not watched: no answer to a check (12 s).",
        "Vigilance checks: 2.",
    ]


def test_the_chief_causes_are_told_apart_and_without_their_cures(log):
    reasons = "No Muse was found. Switch it on, and try again.", "The port is busy, or gone."
    write_run(log, [(9 - n, "no_signal", {"reason": each}) for n, each in enumerate(reasons)])
    assert account(drives(log)[0])[1] == (
        "Chief causes: No Muse was found (9 s); The port is busy, or gone (8 s)."
    )
