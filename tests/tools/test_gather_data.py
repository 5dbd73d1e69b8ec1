"""The builders of the benchmarks' data, on small files in the layouts of their public sources."""

import gzip
import json
import subprocess
import zipfile

import edfio
import numpy as np
import pytest

from tests.support.recordings import EPOCH, MUSE, eeg, muse_text, samples_of, table_text
from tools.gather_data import __main__ as gather
from tools.gather_data import edges, sets
from tools.model_data import read_rows, read_table
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import eyes

EPOC = HEADSETS["epoc"].electrodes


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Build a set from files by their paths, and list its manifest. Nothing is fetched."""
    monkeypatch.setattr(gather, "fetch", lambda *_: None)

    def build(name, files):
        for place, content in files.items():
            path = tmp_path / "downloads" / name / place
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        assert gather.main(tmp_path, [name]) == []
        rows = read_table(tmp_path / name / "manifest.csv")
        assert all((tmp_path / name / row["path"]).is_file() for row in rows)
        return [tuple(filter(None, row.values())) for row in rows]

    return build


def edf(samples, names, rate=128):
    named = zip(samples, names, strict=True)
    signals = [edfio.EdfSignal(x, rate, label=name, physical_dimension="uV") for x, name in named]
    return edfio.Edf(signals).to_bytes()


def lids(moves, seconds, rate):
    return 300 * eyes.level_of(moves, np.arange(seconds * rate) / rate)[0]


def closure(start, end):
    return [*eyes.closing(start), *eyes.opening(end)]


def times_of(rows, label):
    return np.array([row[4:] for row in rows if row[3] == label], float)


def test_a_repository_is_cloned_and_an_archive_unpacked(tmp_path):
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", "-C", tmp_path / "a.git"]
    (tmp_path / "a.git").mkdir()
    (tmp_path / "a.git/kept.txt").touch()
    for words in (["init"], ["add", "."], ["commit", "-m", "a"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    (source := tmp_path / "source").mkdir()
    with zipfile.ZipFile(source / "b c.zip", "w") as archive:
        archive.writestr("unpacked.txt", "")
    gather.fetch([(tmp_path / "a.git").as_uri(), "already/here/b+c.zip"], source)
    assert {path.name for path in source.rglob("*.txt")} == {"kept.txt", "unpacked.txt"}


def test_a_set_that_is_missing_is_named_and_gets_no_manifest(tmp_path, caplog):
    assert gather.main(tmp_path, ["epoc-closures"]) == ["epoc-closures"]
    assert "downloads/epoc-closures" in caplog.text
    assert not list(tmp_path.rglob("*.csv"))


def test_epoc_eyes_are_labelled_in_their_order(build, tmp_path):
    header = ",".join(f'"{name}"' for name in ("", *sorted(EPOC)))
    line = ",".join(['"1"', *(str(4200 + EPOC.index(name)) for name in sorted(EPOC))])
    files = {
        "metadata_guineabissau.csv": '"subject.id","Eyes.condition"\n5,"closed-3min-then-open"\n',
        "signal-5.csv.gz": gzip.compress("\n".join([header, *[line] * 128 * 200]).encode(), 1),
    }
    assert build("epoc-eyes", files) == [
        ("g05.edf", "g05", "1", "closed", "60", "170"),
        ("g05.edf", "g05", "1", "open", "195", "199"),
    ]
    first = samples_of(open_recording(tmp_path / "epoc-eyes/g05.edf"))[:, 0]
    np.testing.assert_allclose(first, 4200 + np.arange(14), atol=0.1)


def test_epoc_closures_are_found_where_channels_wrap_and_a_jolt_is_none(build):
    level = lids([*closure(10, 40), *closure(50, 81)], 130, 128) / 2
    jolt = lids([eyes.Move(95, 0.2, 0.6)], 130, 128)
    samples = eeg(14, len(level)) / 4 + jolt + np.outer(np.isin(EPOC, ["AF3", "AF4"]), level)
    samples -= [eyes.low_passed(row, 2 * np.pi * 0.16 / 128) for row in samples]
    rows = build(
        "epoc-closures", {"Raw data .edf/S02.edf": edf(3900 + (samples + 600) % 690, EPOC)}
    )
    np.testing.assert_allclose(times_of(rows, "closed"), [[10, 40], [50, 81]], atol=0.4)
    np.testing.assert_allclose(times_of(rows, "open"), [[40, 50]], atol=0.4)


def test_waking_muses_are_listed_once_and_unreadable_ones_left_out(build):
    home, text = "data/visual/go_no_go/subject3/session1", muse_text(eeg(4, 256 * 61))
    files = {f"{home}/a.csv": text, f"OLD/{home}/a.csv": text, f"{home}/b.csv": ""}
    assert [row[1:] for row in build("muse-awake", files)] == [("gonogo-3", "a", "awake")]


def test_muse_states_are_named_by_their_files(build):
    files = {f"dataset/original_data/{name}-relaxed-2.csv": "" for name in ("subjectb", "name")}
    assert build("muse", files) == [("subjectb-relaxed-2.csv", "b", "2", "relaxed")]


def test_muse_eyes_are_joined_in_order_without_the_pause(build):
    def text(first, seconds):
        return muse_text(eeg(4, 256 * seconds), first + np.arange(256 * seconds) / 256)

    files = {"dataset/B_01/B_01_EC.csv": text(EPOCH + 180, 200), "dataset/B_02/B_02_EO.csv": ""}
    rows = build("muse-eyes", files | {"dataset/B_01/B_01_EO.csv": text(EPOCH, 180)})
    assert [row[3:] for row in rows] == [("open", "3", "180"), ("closed", "203", "380")]


def test_athenas_numbered_inputs_get_their_names(build, tmp_path):
    samples = 700 + eeg()
    inputs = {f"eeg_{number}": row for number, row in enumerate(samples, start=1)}
    text = table_text({"timestamps": EPOCH + np.arange(1024) / 256, **inputs, "note": [""] * 1024})
    words = ("leer", "tetris", "tiktok", "documental")
    files = {f"Datos/{w.title()}/{w}_00{n}.csv": text for w in words for n in (1, 2, 5, 8)}
    assert len(build("athena", files)) == 8
    recording = open_recording(tmp_path / "athena/a05-documentary.edf")
    assert recording.info.channels == MUSE
    np.testing.assert_allclose(samples_of(recording), samples, atol=0.01)


def test_nback_blocks_run_from_the_first_letter_to_the_end_marker(build):
    marks = [(start + at, 1 + (at == 4)) for start in (1.5, 8, 15) for at in (0, 2, 4)]
    text = "latency,duration,type,marker_value\n" + "".join(f"{t},0,a,{v}\n" for t, v in marks)
    files = {"choi_nback_2.edf": edf(eeg(14, 2560), EPOC), "choi_nback_2_intervalMarker.csv": text}
    assert [row[1:] for row in build("nback", files)] == [
        ("n2", "2", "0-back", "1.5", "5.5"),
        ("n2", "2", "2-back", "8", "12"),
        ("n2", "2", "3-back", "15", "19"),
    ]


def test_cued_closures_are_found_and_blinks_filed_by_person(build, tmp_path):
    level = lids([*closure(5.6, 10.9), *closure(15.7, 99)], 20, 250)
    table = np.zeros((len(level), 24))
    table[:, 0], table[:, 22] = np.arange(len(level)) % 256, EPOCH + np.arange(len(level)) / 250
    table[1:, 1:9] = (9000 + eeg(8, len(level)) - level).T[1:]
    files = {"a/EyesSubject2Session1.csv": "\n".join("\t".join(map(str, r)) for r in table)}
    for name, who in (("LongBlink", "x"), ("LongBlink2", "y"), ("ShortBlink10", "y")):
        kind = "long" if "Long" in name else "short"
        files[f"b/{name}.json"] = json.dumps(
            {"name": who, "blinkType": kind, "data": eeg().T.tolist()}
        )
    rows = build("closures", files)
    assert rows[0][:3] == ("cyton-s2-1.bdf", "s2", "1")
    np.testing.assert_allclose(times_of(rows, "closed"), [[5.6, 10.9], [15.7, 19]], atol=0.25)
    blinks = sorted(path.stem for path in tmp_path.glob("closures/*.edf"))
    assert blinks == ["muse-k1-long-1", "muse-k2-long-1", "muse-k2-short-1"]


def test_blocks_of_looks_are_found_by_their_bursts_of_blinks(build):
    rng, starts = np.random.default_rng(0), (18, 91, 165, 238, 312)
    moves = [move for at in starts for n in range(3) for move in eyes.blink(at + n / 2, rng)]
    counts = 2 * lids([*moves, *closure(150, 163)], 368, 250)
    log = "# SEGGER J-Link\n\n01> \n" + "".join(f"00> 7\n01> {n:.0f}\n" for n in counts)
    names = ("dyf60701", "dyf60702", "zyn60701", "zyn60702", "zyn60703")
    rows = build("gaze", {f"data/EOGdata/{name}.log": log for name in names})[:6]
    assert [row[3] for row in rows] == ["up", "down", "closed", "side", "side", "blinks"]
    starts = np.array([row[4] for row in rows], float) + 2  # the first 2 s are dropped
    np.testing.assert_allclose(starts, [18, 91, 150, 165, 238, 312], atol=1.1)


def test_only_recordings_with_strong_hum_are_taken(build, tmp_path):
    def text(size):
        samples = eeg(8) + size * np.sin(2 * np.pi * np.arange(1024) / 5)
        rows = table_text(
            {"n": np.arange(1024) % 256, **dict(zip("abcdefgh", samples, strict=True))}
        )
        return "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + rows.partition("\n")[2]

    files = {"Counting Closed/raw/a.txt": text(20), "Counting Closed/raw/b.txt": text(1500)}
    assert len(build("hum", files)) == 1
    assert (tmp_path / "hum/cyton-1.txt").read_text() == text(1500)


def test_the_eye_state_recording_becomes_a_table(build, tmp_path):
    arff = (
        "@RELATION EEG\n\n@ATTRIBUTE AF3 NUMERIC\n@ATTRIBUTE eyeDetection {0,1}\n\n@DATA\n1.5,0\n"
    )
    build("formats", {"EEG Eye State.arff": arff, "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": ""})
    assert (tmp_path / "formats/emotiv-eye-state.csv").read_text() == "AF3,eyeDetection\n1.5,0\n"


def test_daytime_is_the_start_of_a_real_night(data, tmp_path):
    (tmp_path / "SC4001E0-PSG.edf").symlink_to(data / "formats/mixed-rates.edf")
    [row] = sets.daytime(tmp_path, tmp_path)
    built, known = (open_recording(home / row["path"]) for home in (tmp_path, data / "daytime"))
    assert built.info.channels == known.info.channels
    np.testing.assert_allclose(samples_of(built), samples_of(known)[:, :30_000], atol=1)


def test_a_real_run_of_the_cap_is_listed_without_its_padding(data, monkeypatch):
    monkeypatch.setattr(sets, "_EEGMMIDB", "no address, so nothing is downloaded")
    rows = list(sets.cap([1], {1: "open", 2: "closed"}, data / "eegmmidb", data / "eegmmidb"))
    assert [(row["subject"], row["label"]) for row in rows] == [
        ("S001", "open"),
        ("S001", "closed"),
    ]
    assert 59 < float(rows[0]["end"]) < 61


LABELLERS = {
    "closures": lambda x, rate: edges.cued_closures(-x[:2].mean(0), rate),
    "gaze": lambda x, rate: edges.blocks_of_looks(x[0], rate),
    "epoc-closures": lambda x, rate: edges.clear_closures(x[[0, -1]].mean(0), rate, x[2:6].mean(0)),
}


@pytest.mark.parametrize(
    ("name", "agreed", "others"), [("closures", 24, 0), ("gaze", 10, 0), ("epoc-closures", 19, 3)]
)
def test_how_many_real_closings_agree_with_their_manifest(data, name, agreed, others):
    rows, near = read_rows(data / name / "manifest.csv"), []
    for path in {row["path"] for row in rows}:
        signals = (edfio.read_bdf if path.endswith(".bdf") else edfio.read_edf)(path).signals
        spans = LABELLERS[name](np.array([s.data for s in signals]), signals[0].sampling_frequency)
        known = [float(r["start"]) for r in rows if (r["path"], r["label"]) == (path, "closed")]
        found = [span.start for span in spans if span.label == "closed"]
        near += [any(abs(start - other) < 0.5 for other in known) for start in found]
    assert (near.count(True), near.count(False)) == (agreed, others)
