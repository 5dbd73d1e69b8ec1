"""Other names for a manifest's columns."""

import pytest

from tests.support.manifests import load, noise, refusal, spans, timeline
from wakeband_bridge.errors import InputError
from wakeband_trainer.data.manifest import Manifest, append_rows, load_manifest


def one_row(headings, cells):
    return f"path,label,{headings}\na.edf,rest,{cells}\n"


@pytest.mark.parametrize(
    ("headings", "cells", "span"),
    [
        ("onset,duration", "5,10", (5, 15)),
        ("Duration (s)", "10", (0, 10)),
        ("from,to", "5,0:15", (5, 15)),
        ("tmin,tmax", "5,15", (5, 15)),
        ("t0,t1", "5,15", (5, 15)),
        ("onset,offset", "5,15", (5, 15)),
        ("startSec,segment_length", "5,10", (5, 15)),
        ("t_start,t_stop", "5,15", (5, 15)),
        ("start,begin,end,duration", ",5,,10", (5, 15)),
        ("start,end,duration", "5,15,10", (5, 15)),
        ("start,end,start_sample,end_ms", "5,15,640,15000", (5, 15)),
        # These describe the recording, and confine nothing.
        ("start,duration", "5,100", (5, 100)),
        ("start,end,length", "5,15,12800", (5, 15)),
        ("from,to,start_date,time", "Berlin,A9,2024-01-02,14:30", (0, 100)),
        ("from,offset,direction,n_samples", "02.01.2024,0,1,12800", (0, 100)),
    ],
)
def test_a_column_that_confines_time_is_used(folder, headings, cells, span):
    assert timeline(load(folder, one_row(headings, cells), scoring=True)) == [("rest", *span)]


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("start_ms", "5000", "'start_ms' is not in seconds. Name it 'start'"),
        ("start,StopSample", "5,1920", "'StopSample' is not in seconds. Name it 'end'"),
        ("start,sample_start", ",640", "'sample_start' is not in seconds"),
        ("Duration (min)", "1", "Name it 'duration'"),
        ("offset", "5", "seems to confine the time"),
        ("time range", "5-15", "seems to confine the time"),
        ("start,end,duration", "5,15,30", "duration is 30 s, but start and end are 10 s apart"),
        ("start,duration", "50,70", "start + duration is 120 s, but a.edf lasts only 100 s"),
        ("duration", "0", "duration is 0"),
        ("duraton", "5", "Name it 'duration'"),
    ],
)
def test_or_it_is_refused(folder, headings, cells, cause):
    assert cause in refusal(folder, one_row(headings, cells), scoring=True)


def test_a_faulty_cell_in_a_column_of_times_is_refused(folder):
    rows = "path,label,length\na.edf,rest,10\nb.edf,load,about ten\n"
    assert "row 3: duration is 'about ten'" in refusal(folder, rows)


def test_new_rows_leave_a_column_of_towns_alone(folder):
    load(folder, one_row("from", "Berlin"), scoring=True)
    append_rows(folder / "manifest.csv", [{"path": "b.edf", "label": "load", "start": 5}])
    assert timeline(load_manifest(folder / "manifest.csv")) == [("rest", 0, 100), ("load", 5, 100)]


def test_rows_in_memory_have_the_same_headings():
    row = {"recording": noise(1), "rate": 128, "channels": "F3 F4", "condition": "rest"}
    manifest = Manifest.from_recordings([row | {"tmin": 5, "duration": 10}], scoring=True)
    assert timeline(manifest) == [("rest", 5, 15)]
    with pytest.raises(InputError, match="'start_ms' is not in seconds"):
        Manifest.from_recordings([row | {"start_ms": 5}], scoring=True)


@pytest.mark.parametrize(
    "headings", ["Condition,Driver", "class,pilot_id", "state,Participant ID", "label,user"]
)
def test_common_names_for_the_label_and_the_subject(folder, headings):
    manifest = load(folder, f"File Name,{headings}\na.edf,rest,ann\nb.edf,load,bob\n")
    assert [(span[3], span[1]) for span in spans(manifest)] == [("rest", "ann"), ("load", "bob")]


def test_a_columns_own_name_wins_and_two_others_get_a_question(folder):
    rows = "path,{},class,pilot\na.edf,rest,0,yes\nb.edf,load,1,no\n"
    manifest = load(folder, rows.format("label"))
    assert [(span[3], span[1]) for span in spans(manifest)] == [
        ("rest", "unnamed"),
        ("load", "unnamed"),
    ]
    assert "which column holds the labels: 'condition', 'class'?" in (
        refusal(folder, rows.format("condition"))
    )


def test_only_the_heading_that_is_missing_is_blamed(folder):
    assert "its header has no column 'label'." in refusal(folder, "file,mood\na.edf,calm\n")


def test_public_manifests_with_other_headings(data):
    assert timeline(load_manifest(data / "faults/onset-duration.csv")) == [
        ("calm", 5, 15),
        ("overloaded", 5, 15),
    ]
    assert load_manifest(data / "faults/condition-heading.csv").labels == ("calm", "overloaded")
