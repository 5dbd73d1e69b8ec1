import gzip

import numpy as np
import pytest

from tools import gather_data
from tools.model_data import people, with_baselines, write_rows
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS


def listed(data, name, subjects):
    (data / name).mkdir()
    rows = [
        {"path": "a.edf", "subject": each, "session": "1", "label": "open"} for each in subjects
    ]
    write_rows(data / name / "manifest.csv", rows)


def names(data, name, aside):
    return {row["subject"] for row in people(data, name, aside=aside)}


def test_a_person_is_kept_aside_in_every_set_or_task_that_they_appear_in(tmp_path):
    listed(tmp_path, "eyes", ["S1", "S2", "S3", "S4", "S5"])
    listed(tmp_path, "eyes-task", ["S2", "S3", "S4"])
    listed(tmp_path, "muse-awake", ["n170-1", "n170-2", "p300-2", "p300-10"])
    assert names(tmp_path, "eyes", True) == names(tmp_path, "eyes-task", True) == {"S4"}
    assert names(tmp_path, "eyes", False) == {"S1", "S2", "S3", "S5"}
    assert names(tmp_path, "muse-awake", True) == {"n170-2", "p300-2"}


def test_a_baseline_comes_from_the_first_open_eyes_of_a_session():
    rows = [
        {"subject": "a", "session": "1", "label": label, "start": start, "end": end}
        for label, start, end in [("closed", "0", "9"), ("open", "10", "90"), ("open", "90", "99")]
    ]
    assert [(row["label"], row["start"], row["end"]) for row in with_baselines(rows)] == [
        ("closed", "0", "9"),
        ("baseline", "10", "30"),
        ("open", "30", "90"),
        ("open", "90", "99"),
    ]


def test_the_epoc_recordings_are_converted_and_labelled_in_their_order(tmp_path):
    with pytest.raises(InputError, match="metadata_guineabissau"):
        list(gather_data.epoc_rows(tmp_path))
    (tmp_path / "metadata_guineabissau.csv").write_text(
        '"subject.id","Group","Eyes.condition"\n5,"Control","closed-3min-then-open-2min"\n'
    )
    electrodes = HEADSETS["epoc"].electrodes
    header = ",".join(f'"{name}"' for name in ("", *sorted(electrodes)))
    line = ",".join(['"1"', *(str(4200 + electrodes.index(name)) for name in sorted(electrodes))])
    content = "\n".join([header, *[line] * 128 * 200]).encode()
    (tmp_path / "signal-5.csv.gz").write_bytes(gzip.compress(content, 1))
    rows = [tuple(row.values()) for row in gather_data.epoc_rows(tmp_path)]
    assert rows == [
        ("g05.edf", "g05", "1", "closed", "60", "170"),
        ("g05.edf", "g05", "1", "open", "195", "199"),
    ]
    first = next(open_recording(tmp_path / "g05.edf").chunks()).samples[:, 0]
    np.testing.assert_allclose(first - first[0], np.arange(14), atol=0.6)


def test_muse_recordings_are_listed_once_and_unreadable_ones_left_out(tmp_path):
    times = 1.5e9 + np.arange(256 * 61) / 256
    table = np.column_stack([times, np.random.default_rng(0).normal(0, 9, (len(times), 4))])
    for top in ("data", "OLD/data"):
        (folder := tmp_path / top / "visual/go_no_go/subject3/session1").mkdir(parents=True)
        header = "timestamps,TP9,AF7,AF8,TP10"
        np.savetxt(folder / "data_1.csv", table, "%.3f", ",", header=header, comments="")
    (folder / "data_2.csv").touch()
    [row] = gather_data.muse_rows(tmp_path)
    assert (row["subject"], row["session"], row["label"]) == ("gonogo-3", "data_1", "awake")


def test_a_real_run_of_the_cap_is_listed_without_its_padding(data, monkeypatch):
    monkeypatch.setattr(gather_data, "_EEGMMIDB", "no address, so nothing is downloaded")
    rows = list(gather_data.cap_rows(data / "eegmmidb", [1], {1: "open", 2: "closed"}))
    assert [(row["subject"], row["label"]) for row in rows] == [
        ("S001", "open"),
        ("S001", "closed"),
    ]
    assert 59 < float(rows[0]["end"]) < 61
