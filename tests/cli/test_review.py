import csv
import json
import shutil

import pytest

from tests.support.logs import MORNING, write_run
from tests.support.outputs import HOSTILE
from wakeband._cli import main
from wakeband_edge.outputs.clips import clip_folder
from wakeband_trainer.data.manifest import load_manifest

MARK = {"advice": ("marked_false",)}
TRUE = [(40, "ok"), (2, "ok", {"eeg": 60}), (12, "alert", {"eeg": 60})]
FALSE = [(40, "ok"), (3, "alert"), (10, "ok", MARK)]


@pytest.fixture
def log(tmp_path):
    write_run(tmp_path / "log", TRUE + FALSE, keep_eeg=True, compact=True)
    return tmp_path / "log"


def review(*words):
    return main(["review", *map(str, words)])


def rows(manifest):
    with manifest.open() as file:
        return [(row["subject"], row["label"]) for row in csv.DictReader(file)]


def test_the_text_the_json_and_the_page_tell_of_the_mark(log, capsys):
    assert review(log, "--report", page := log.with_name("page.html")) == 0
    assert "2 alerts, 1 marked false. Watched 100%" in capsys.readouterr().out
    assert page.read_text().count("EEG at AF7") == 2
    assert page.read_text().count("<mark>marked false") == 1
    assert review(log, "--json") == 0
    [drive] = json.loads(capsys.readouterr().out)["drives"]
    assert [alert["marked_false"] for alert in drive["alerts"]] == [False, True]


def test_a_label_stays_text_and_a_torn_clip_spoils_nothing(tmp_path, capsys):
    write_run(log := tmp_path / "log", TRUE, label=HOSTILE, keep_eeg=True)
    for clip in clip_folder(log).iterdir():
        clip.write_bytes(clip.read_bytes()[:300])
    assert review(log, "--report", tmp_path / "page.html") == 0
    assert "\x1b" not in capsys.readouterr().out
    assert "<script" not in (page := (tmp_path / "page.html").read_text())
    assert "&lt;script" in page
    assert "Its EEG cannot be read" in page


def test_the_report_never_replaces_the_log(log):
    before = log.read_bytes()
    assert review(log, "--report", log) == review(log, "--report", f"{log}.2") == 2
    assert log.read_bytes() == before


def test_false_alerts_join_a_manifest_once_and_leave_its_alert_label(log):
    (folder := log.with_name("study")).mkdir()
    write_run(folder / "log", TRUE, keep_eeg=True, clock=MORNING + 1)

    min(clip_folder(folder / "log").iterdir()).rename(folder / "ann.bdf")
    (manifest := folder / "manifest.csv").write_text(
        "path,subject,session,label,start,end\n"
        "ann.bdf,ann,1,baseline,0,10\nann.bdf,ann,1,awake,10,25\nann.bdf,ann,1,closed,28,39\n"
    )
    for _ in range(2):
        assert review(log, "--manifest", manifest) == 0
    assert rows(manifest)[:2] == [("ann", "awake"), ("ann", "baseline")]
    assert len(rows(manifest)) == 5
    shutil.rmtree(clip_folder(log))
    loaded = load_manifest(manifest)
    assert loaded.last_label == "closed"
    assert [(span.start, span.end) for span in loaded.entries[0].spans] == [(15, 30)]


def test_train_accepts_a_manifest_of_kept_alerts_alone(tmp_path, capsys):
    log, manifest = tmp_path / "log", tmp_path / "new/manifest.csv"
    for day in range(2):
        script = (TRUE + FALSE) * 2
        write_run(log, script, keep_eeg=True, compact=True, clock=MORNING + 86400 * day)
    assert review(log, "--manifest", manifest, "--unmarked") == 0
    quickly = ["--jobs=1", "--robustness=off", "--search=beam", "--max-features=1"]
    quickly += ["--features=bands", "--classifier=logistic", "--hop=2"]
    assert main(["train", str(manifest), "--out", str(tmp_path / "my.wakeband"), *quickly]) == 0
    assert "Alerts are on 'closed'" in capsys.readouterr().err


def test_without_kept_eeg_no_manifest_is_written(tmp_path, capsys):
    write_run(tmp_path / "log", FALSE)
    assert review(tmp_path / "log", "--manifest", tmp_path / "manifest.csv") == 2
    assert "--keep-eeg" in capsys.readouterr().err
    assert not (tmp_path / "manifest.csv").exists()
