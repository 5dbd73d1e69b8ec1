import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.outputs import wait_until
from wakeband._cli import main
from wakeband_bridge.files import open_recording
from wakeband_edge.monitor.monitor import Monitor
from wakeband_trainer.data.manifest import load_manifest

FIXTURE = Path(__file__).parents[1] / "fixtures/recording-v1"
SIM = ["record", "--channels", "AF7,TP9", "--source"]
SHORT = ["--seconds", "8", "--rounds", "1"]
MANIFEST = Path("manifest.csv")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, limits or a pty")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


SHORT_LEAD_IN = (
    "import sys, wakeband._cli as cli, wakeband_edge.guide.session as session;"
    "session.LEAD_IN = 0.2; sys.exit(cli.main())"
)


@contextmanager
def running(*words, **options):
    start = ["-c", SHORT_LEAD_IN] if "sim" in words else ["-m", "wakeband"]
    with subprocess.Popen([sys.executable, *start, *words], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def spans(entry):
    return [(span.label, span.start, span.end) for span in entry.spans]


def test_rows_and_annotations_label_what_the_wearer_did():
    assert main([*SIM, "sim:300", "--seconds", "30", "--rounds", "2", "--baseline", "10"]) == 0
    manifest = load_manifest(MANIFEST)
    (entry,) = manifest.entries
    recording = entry.recording
    assert [span.label for span in entry.spans] == ["baseline", "rest", "load", "rest", "load"]
    assert [(mark.label, mark.start, mark.end) for mark in recording.annotations] == spans(entry)
    assert manifest.last_label == "load"

    monitor = Monitor(small_bundle())
    decisions = [
        each for event in [recording.info, *recording.chunks()] for each in monitor.handle(event)
    ]
    loads = [
        np.mean(
            [each.probabilities["overloaded"] for each in decisions if start + 2 < each.t < end]
        )
        for _, start, end in spans(entry)
    ]
    assert max(loads[0], loads[1], loads[3]) < min(loads[2], loads[4])


def test_n_back_blocks_are_balanced_and_their_answers_kept(capsys):
    assert main([*SIM, "sim:300", "--task", "n-back", "--seconds", "20", "--baseline", "0"]) == 0
    manifest = load_manifest(MANIFEST)
    order = "".join(span.label[0] for span in manifest.entries[0].spans)
    assert (order, manifest.last_label) == ("eooeoeeo", "overload")
    easy, hard = json.loads(Path("me-1.answers.json").read_text())["levels"]
    assert (easy["back"], hard["back"], easy["targets"], hard["targets"]) == (0, 2, 8, 8)
    assert "warning: Nothing was pressed" in capsys.readouterr().err


def test_the_prompts_reach_the_speaker(tmp_path, monkeypatch):
    Path("aplay").write_text(f"#!/bin/sh\necho played >> {tmp_path}/heard")
    Path("aplay").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main([*SIM, "sim:120", *SHORT]) == 0
    assert not Path("heard").exists()
    assert main([*SIM, "sim:120", *SHORT, "--sound", "--wearer", "1"]) == 0
    assert Path("heard").exists()


def test_sessions_are_numbered_and_names_stay_text():
    for subject in ("=Zoë/../x", "=Zoë/../x", "bob"):
        words = ["--manifest", "new/m.csv", "--subject", subject, "--label", "+a", "--label", "b,c"]
        assert (
            main([*SIM, "sim:120", *SHORT, *words, "--wearer", str(len(list(Path().rglob("*"))))])
            == 0
        )
    manifest = load_manifest("new/m.csv")
    who = [(entry.spans[0].subject, entry.spans[0].session) for entry in manifest.entries]
    assert who == [("=Zoë/../x", "1"), ("=Zoë/../x", "2"), ("bob", "1")]
    assert manifest.labels == ("+a", "b,c")
    assert {entry.path.parent.name for entry in manifest.entries} == {"new"}


def test_the_first_format_still_loads_and_a_later_session_leaves_it_alone():
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)
    assert main([*SIM, "sim:120", *SHORT, "--wearer", "1"]) == 0
    assert MANIFEST.read_text().startswith((FIXTURE / MANIFEST).read_text())
    assert Path("me-1.edf").read_bytes() == (FIXTURE / "me-1.edf").read_bytes()
    old, new = load_manifest(MANIFEST).entries
    assert spans(old) == [("baseline", 7, 11), ("rest", 16, 20), ("load", 25, 29)]
    assert (old.recording.info.channels, old.rate, old.recording.duration) == (
        ("AF7", "TP9"),
        256,
        29,
    )
    assert all(5 < chunk.samples.std() < 50 for chunk in old.recording.chunks())
    assert new.spans[0].session == "2"


@pytest.mark.parametrize(("seconds", "n_entries"), [(22, 1), (34, 2), (45, 2)])
def test_a_session_cut_short_never_changes_the_label_to_alert_on(seconds, n_entries):
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)
    main([*SIM, f"sim:{seconds}", "--baseline", "4", "--seconds", "6", "--wearer", "1"])
    manifest = load_manifest(MANIFEST)
    assert (manifest.last_label, len(manifest.entries)) == ("load", n_entries)
    assert open_recording("me-2.edf").duration == seconds


@pytest.mark.parametrize(
    ("rows", "words", "complaint"),
    [
        ("path,label\na.edf,rest\n", [], "no subject"),
        ("path,subject,label\na.edf,Me,rest\n", [], "no session"),
        ("path,subject,session,label\na.edf,me,01,rest\n", ["--session", "1"], "already has"),
        ("path,subject,label\na.edf,ann,rest\n", ["--baseline", "30"], "no baseline"),
        ("my notes\n", [], "headings"),
        ("", ["--label", "Baseline"], "own meaning"),
        ("", ["--label", "a", "--label", "A"], "twice"),
        ("", ["--label", "=Drive."], "give a name"),
        ("", ["--seconds", "nan"], "--seconds"),
        ("", ["--baseline", "-1"], "--baseline"),
        ("", ["--rounds", "0"], "--rounds"),
        ("", ["--subject", " "], "--subject"),
        ("", ["--back", "3"], "Add --task n-back"),
        ("", ["--task", "n-back", "--back", "0"], "--back"),
        ("", ["--task", "n-back", "--seconds", "8"], "with this --back"),
        ("", ["--task", "n-back", "--label", "hard"], "twice with just a name"),
    ],
)
def test_what_would_spoil_the_manifest_is_refused_before_recording(rows, words, complaint, capsys):
    MANIFEST.write_text(rows)
    assert main([*SIM, "sim:200", *words]) == 2
    assert complaint in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == [rows]


def test_labels_outlive_a_manifest_that_cannot_be_written(monkeypatch, capsys):
    def locked(*_):
        raise PermissionError(13, "locked by a spreadsheet")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        assert main([*SIM, "sim:120", *SHORT]) == 2
    assert "me-1.edf keeps its labels" in capsys.readouterr().err
    MANIFEST.write_text("path,label\nme-1.edf,*\n")
    assert load_manifest(MANIFEST).labels == ("rest", "load")


@posix
def test_a_kill_keeps_the_block_under_way():
    with running(*SIM, "sim", "--no-sound", "--baseline", "0", stdin=subprocess.DEVNULL) as process:
        wait_until(MANIFEST.exists)
        process.kill()
    (entry,) = load_manifest(MANIFEST, scoring=True).entries
    ((label, start, end),) = spans(entry)
    assert label == "rest"
    assert start + 2.9 < end <= entry.recording.duration


@posix
def test_a_full_disk_stops_with_one_message_and_a_sound_manifest():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    words = [*SIM, "sim:300", "--baseline", "0", "--seconds", "10"]
    with running(*words, stderr=subprocess.PIPE, text=True, preexec_fn=limit) as process:
        messages = process.communicate()[1]
    assert process.returncode == 2
    assert "cannot be written" in messages.splitlines()[-1]
    (entry,) = load_manifest(MANIFEST).entries
    assert spans(entry) == [("rest", 7, 17), ("load", 22, 32)]


@posix
def test_on_a_terminal_sums_are_typed_and_ctrl_c_keeps_the_recording():
    import termios

    ours, theirs = os.openpty()
    modes = termios.tcgetattr(theirs)

    def read_until(pattern):
        screen = ""
        while not (found := re.search(pattern, screen)):
            assert select.select([ours], [], [], 60)[0], screen
            screen += os.read(ours, 4096).decode()
        return found

    words = [*SIM, "sim", "--no-sound", "--baseline", "0", "--label", "load"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with running(*words, **streams, env=os.environ | {"TERM": "xterm"}) as process:
        first, second = read_until(r"(\d+) - (\d+) = _").groups()
        os.write(ours, f"{int(first) - int(second)}\n".encode())
        read_until(r"Right\.")
        read_until(r"0:(5[0-6]|[0-4]\d) left")
        process.send_signal(signal.SIGINT)
        read_until(r"Sums: 1 of \d right(?s:.*)Added to manifest")
        assert process.wait(60) == 0
    assert termios.tcgetattr(theirs) == modes
    os.close(ours)
    os.close(theirs)
    (entry,) = load_manifest(MANIFEST, scoring=True).entries
    assert entry.recording.annotations[0].end == pytest.approx(entry.spans[0].end, abs=0.01)


def test_a_saved_stream_replays_to_the_same_decisions(capfd):
    small_bundle().save(Path("model.wakeband"))
    lines = []
    for words in (["sim:20", "--save-stream", "drive.edf"], ["file:drive.edf"]):
        assert main(["run", "model.wakeband", "--json", "--source", *words]) == 0
        lines.append([json.loads(line) for line in capfd.readouterr().out.splitlines()])
    assert len(open_recording("drive.edf").info.channels) > 2
    for live, replayed in zip(*lines, strict=True):
        assert replayed["t"] == live["t"]
        assert replayed["probabilities"] == pytest.approx(live["probabilities"], abs=0.02)


@posix
def test_a_full_disk_does_not_stop_the_monitor():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    small_bundle().save(Path("model.wakeband"))
    words = ["run", "model.wakeband", "--source", "sim", "--json", "--save-stream", "drive.edf"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with running(*words, **streams, preexec_fn=limit) as process:
        assert any("cannot be written" in line for line in process.stdout)
        assert any('"state": "ok"' in line for line in process.stdout)
        process.terminate()
        assert process.wait(60) == 0
