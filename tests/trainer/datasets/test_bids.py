import pytest

from tests.support.manifests import spans, timeline, write_edf
from wakeband._cli import main
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Annotation
from wakeband_bridge.files.event_table import EventTable
from wakeband_trainer.data.manifest import load_manifest

HEADER = "onset duration trial_type\n"
BLOCKS = HEADER + "-2 32 rest\n30 200 drive\n"


def add(root, name="sub-01_task-drive", events=None):
    """A recording of 100 s. Spaces in `events` stand for tabs."""
    folder = root.joinpath(*(p for p in name.split("_") if p.startswith(("sub", "ses"))), "eeg")
    folder.mkdir(parents=True, exist_ok=True)
    write_edf(folder / f"{name}_eeg.edf", list(name.encode()))
    if events is not None:
        (folder / f"{name}_events.tsv").write_text(events.replace(" ", "\t"))


def manifest_of(root, *flags):
    assert main(["dataset", "bids", str(root), *flags]) == 0
    return load_manifest(root / "manifest.csv")


def test_people_sessions_and_the_nearest_events_make_the_rows(tmp_path):
    add(tmp_path, "sub-01_ses-am_task-drive", HEADER + "0 10 drive\n10 10 rest\n")
    add(tmp_path, "sub-02_ses-pm_task-drive")
    add(tmp_path, "sub-02_ses-pm_task-other")
    add(tmp_path / "derivatives", "sub-03_task-drive", BLOCKS)
    (tmp_path / "task-drive_events.tsv").write_text(BLOCKS.replace(" ", "\t"))
    assert sorted(span[1:] for span in spans(manifest_of(tmp_path))) == [
        ("01", "am", "drive", 0, 10),
        ("01", "am", "rest", 10, 20),
        ("02", "pm", "drive", 30, 100),
        ("02", "pm", "rest", 0, 30),
    ]


@pytest.mark.parametrize(
    ("events", "flags", "expected"),
    [
        pytest.param("5 n/a a\n40 0 b\n", [], [("a", 5, 40), ("b", 40, 100)], id="markers"),
        pytest.param(
            "0 30 a\n5 0 press\n9 2 n/a\nn/a 4 b\n30 30 b\n40 500 boundary\n",
            [],
            [("a", 0, 30), ("b", 30, 60)],
            id="impulses among blocks",
        ),
        pytest.param(
            "0 30 a\n20 30 b\n5 2 BAD_blink\n50.01 9.99 b\n",
            [],
            [("a", 0, 5), ("a", 7, 20), ("b", 30, 60)],
            id="overlaps and bad signal",
        ),
        pytest.param(
            "0 0 1\n9 0 tone\n20 0 pause\n50 0 2\n",
            ["--label=2=calm", "--label=tone=", "--label=1=tired"],
            [("tired", 0, 20), ("calm", 50, 100)],
            id="chosen, renamed and ignored",
        ),
        pytest.param(
            "0 20 bad\xa0lane\n30 0.0078125 1\n",
            ["--label=bad lane=calm", "--label=1=tired"],
            [("calm", 0, 20), ("tired", 30, 100)],
            id="a marker of one sample, and a name like a bad mark's",
        ),
    ],
)
def test_events_become_spans(tmp_path, events, flags, expected):
    add(tmp_path, events=HEADER + events)
    manifest = manifest_of(tmp_path, *flags)
    assert timeline(manifest) == expected
    assert manifest.last_label == ("tired" if flags else "b")


def test_labels_can_come_from_another_column_or_from_the_files_names(tmp_path):
    add(tmp_path, events="onset duration trial_type value state\n0 9 n/a 1 x\n9 9 n/a 2 y\n")
    add(tmp_path, "sub-01_task-rest")
    assert manifest_of(tmp_path).labels == ("1", "2")
    assert manifest_of(tmp_path, "--column=state", "--task=drive").labels == ("x", "y")
    whole = manifest_of(tmp_path, "--column=task")
    assert timeline(whole) == [("drive", 0, 100), ("rest", 0, 100)]


@pytest.mark.parametrize(
    ("events", "flags", "complaint"),
    [
        (None, [], "--column task"),
        (HEADER + "0 0.2 a\n1 0.2 b\n", [], "Its events are 'a' (1), 'b' (1)"),
        (BLOCKS, ["--label=rset", "--label=drive"], "no event 'rset'"),
        (BLOCKS, ["--label=rest", "--label=Rest=x"], "name each event once"),
        (BLOCKS, ["--column=state"], "has no column state"),
        (BLOCKS, ["--task=fly"], "Give --task one of drive"),
        (BLOCKS, ["--people=2"], "Leave out --people"),
        (HEADER + "0 50000 a\n50000 50000 b\n", [], "seem to be in milliseconds"),
        (HEADER + "0 0 a\n6400 0 b\n", [], "'b' at 6400.0 s). Their times seem to be in samples"),
        (HEADER + "0 30000 a\n30 30000 b\n", [], "milliseconds"),
        (HEADER + "1700000000 5 a\n1700000005 5 b\n", [], "Unix time"),
        (BLOCKS + "40 0.3 nod\n", ["--label=rest", "--label=nod"], "'nod' gets no time"),
        (BLOCKS + "150 9 nod\n", ["--label=rest", "--label=drive", "--label=nod"], "'nod' gets no"),
        (BLOCKS + "40 9 #N/A\n", [], "line 4: trial_type is #N/A"),
        ("0 5 a\n", [], "headings 'onset' and 'duration'"),
        (HEADER + "0 5\n", [], "line 2 does not have a cell for each"),
        (HEADER + "0 -5 a\n", [], "line 2: duration is '-5'"),
        (HEADER + "#REF! 5 a\n", [], "line 2: onset is '#REF!'"),
        (HEADER + "1,200 5 a\n", [], "line 2: onset is '1,200'"),
    ],
)
def test_what_gives_no_manifest_is_explained(tmp_path, capsys, events, flags, complaint):
    add(tmp_path, events=events)
    assert main(["dataset", "bids", str(tmp_path), *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "manifest.csv").exists()


def test_recordings_that_were_not_fetched_are_left_out(tmp_path, capsys):
    add(tmp_path, events=BLOCKS)
    (tmp_path / "sub-01/eeg/sub-01_task-more_eeg.edf").symlink_to("annex")
    assert len(manifest_of(tmp_path).entries) == 1
    assert "only links" in capsys.readouterr().err


def test_events_saved_by_a_spreadsheet_are_read_alike(tmp_path):
    path = tmp_path / "events.tsv"
    text = 'Drive 1;;\r\nOnset;Duration;Trial Type\r\n0,5;2;"müde; sehr"\r\n;;\r\n'
    path.write_bytes(text.encode("utf-16"))
    assert EventTable(path).events("trial_type") == [Annotation("müde; sehr", 0.5, 2.5)]
    path.write_text("onset\tduration\tvalue\tvalue\n")
    with pytest.raises(InputError, match="two columns 'value'"):
        EventTable(path)


def test_whatever_is_left_out_is_named(tmp_path, capsys):
    add(tmp_path, events=BLOCKS + "40 0 press\n120 5 late\n")
    add(tmp_path, "sub-02_task-drive", BLOCKS)
    add(tmp_path, "sub-03_task-drive", HEADER + "0 50000 rest\n50000 50000 drive\n")
    add(tmp_path, "sub-04_task-drive", "onset duration other\n0 9 x\n")
    (tmp_path / "sub-02/eeg/sub-02_task-drive_eeg.edf").write_bytes(b"0       damaged")
    (tmp_path / "sub-01/eeg/sub-01_task-more_eeg.cnt").touch()
    assert {span[1] for span in spans(manifest_of(tmp_path))} == {"01"}
    said = capsys.readouterr().err
    for part in ("'late' at 120.0 s", "'press' in sub-01", "more_eeg.cnt", "milliseconds"):
        assert part in said
    assert all(f"sub-0{n}_task-drive_eeg.edf is left out" in said for n in "234")


@pytest.mark.parametrize(
    ("scorings", "expected"),
    [
        ({"PSG": 10}, {"PSG": 10}),
        ({"scoring": 10}, {"PSG": 10, "band": 10}),
        ({"PSGScoring": 10}, {"PSG": 10}),
        ({"PSGScoring": 10, "bandScoring": 20, "scoring": 30}, {"PSG": 10, "band": 20}),
        ({"scoring1": 10, "scoring2": 20}, {"PSG": 10, "band": 10}),
    ],
)
def test_stages_may_be_in_some_files_or_in_one_of_their_own(tmp_path, capsys, scorings, expected):
    for acq in ("PSG", "band"):
        add(tmp_path, f"sub-01_task-sleep_acq-{acq}", HEADER + "0 0 lights\n")
    for acq, onset in scorings.items():
        path = tmp_path / f"sub-01/eeg/sub-01_task-sleep_acq-{acq}_events.tsv"
        path.write_text(f"onset\tduration\tstage\n0\t5\t0\n{onset}\t5\t1\n")
    manifest = manifest_of(tmp_path, "--column=stage", "--label=0=awake", "--label=1=drowsy")
    drowsy = (span for span in spans(manifest) if span[3] == "drowsy")
    assert {name[22:-8]: start for name, *_, start, _ in drowsy} == expected
    assert "acq-band_eeg.edf" in capsys.readouterr().err
