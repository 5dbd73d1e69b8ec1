"""The downloaded data sets, against a server on loopback that stands in for PhysioNet."""

import csv
import hashlib
import http.server
import shutil
import threading

import edfio
import pytest

from tests.support.manifests import spans, write_edf
from wakeband._cli import main
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.datasets import download

NAMES = [f"Subject0{person}_{task}.edf" for person in (0, 1) for task in (1, 2)]
SUMS = "SHA256SUMS.txt"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        mirror, name = self.server, self.path.removeprefix("/files/")
        mirror.requests.append(name)
        fault = mirror.faults[name].pop(0) if mirror.faults.get(name) else None
        content = mirror.files.get(name)
        if fault == "busy" or content is None:
            self.send_error(503 if fault else 404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: 1000 if fault == "cut" else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        files = {
            name: write_edf(tmp_path / "source" / name, seed, seconds=62 - seed).read_bytes()
            for seed, name in enumerate(NAMES)
        }
        publish(server, files, also_listed=["subject-info.csv", "../Subject09_1.edf"])
        server.requests, server.faults = [], {}
        server.folder = tmp_path / "eegmat"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def publish(mirror, files, also_listed=()):
    listed = files | dict.fromkeys(also_listed, b"")
    sums = [f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in listed.items()]
    mirror.files = files | {SUMS: "".join(sums).encode()}


def fetch(mirror, *flags, folder=None, name="eegmat"):
    url = f"http://127.0.0.1:{mirror.server_port}/files/"
    return main(["dataset", name, str(folder or mirror.folder), "--mirror", url, *flags])


def is_whole(mirror):
    held = {path.name: path.read_bytes() for path in mirror.folder.glob("S*")}
    return held == mirror.files


def test_one_command_gives_both_manifests(mirror, capsys):
    assert fetch(mirror) == 0
    assert is_whole(mirror)
    assert mirror.requests == [SUMS, *NAMES]
    plain, baseline = map(load_manifest, capsys.readouterr().out.splitlines())
    assert spans(plain)[2:] == [
        ("Subject01_1.edf", "s01", "1", "rest", 0, 58),
        ("Subject01_2.edf", "s01", "1", "load", 0, 57),
    ]
    assert [span[3:] for span in spans(baseline)[:3]] == [
        ("baseline", 0, 30),
        ("rest", 30, 60),
        ("load", 0, 59),
    ]
    assert len({(mirror.folder / name).stat().st_mode for name in (*NAMES, "manifest.csv")}) == 1
    assert plain.last_label == baseline.last_label == "load"


def test_a_second_run_needs_no_network_and_keeps_the_users_edits(mirror):
    fetch(mirror)
    mirror.requests.clear()
    manifest = mirror.folder / "manifest.csv"
    written = manifest.read_text()
    manifest.write_text(written + "# mine\n")
    assert fetch(mirror) == 0
    assert not mirror.requests
    assert {path.name: path.read_text() for path in mirror.folder.glob("manifest.*")} == {
        "manifest.csv": written,
        "manifest.1.csv": written + "# mine\n",
    }


def test_a_bad_connection_is_tried_again(mirror):
    mirror.faults[NAMES[1]] = ["cut", "busy"]
    assert fetch(mirror) == 0
    assert mirror.requests.count(NAMES[1]) == 3
    assert is_whole(mirror)


def test_a_later_run_goes_on_where_one_gave_up(mirror, capsys):
    mirror.faults[NAMES[2]] = ["busy", "busy", "cut"]
    assert fetch(mirror) == 2
    assert "run the same command again" in capsys.readouterr().err
    assert sorted(path.name for path in mirror.folder.iterdir()) == [SUMS, *NAMES[:2]]
    mirror.requests.clear()
    assert fetch(mirror) == 0
    assert mirror.requests == NAMES[2:]
    assert is_whole(mirror)


def test_a_wrong_checksum_is_never_kept(mirror, capsys):
    mirror.files[NAMES[0]] += b"!"
    assert fetch(mirror) == 2
    assert "does not match its published checksum" in capsys.readouterr().err
    assert [path.name for path in mirror.folder.iterdir()] == [SUMS]


def test_a_changed_recording_is_reported_and_not_overwritten(mirror, capsys):
    fetch(mirror)
    (mirror.folder / NAMES[0]).write_bytes(b"mine")
    assert fetch(mirror) == 2
    assert f"does not match {NAMES[0]}" in capsys.readouterr().err
    assert (mirror.folder / NAMES[0]).read_bytes() == b"mine"


def test_a_sign_in_page_is_not_kept_as_the_checksums(mirror, capsys):
    mirror.files[SUMS] = b"<html>Welcome to the hotel</html>"
    assert fetch(mirror) == 2
    assert "sign in" in capsys.readouterr().err
    assert not list(mirror.folder.iterdir())


def test_a_missing_file_is_not_asked_for_twice(mirror, capsys):
    del mirror.files[NAMES[0]]
    assert fetch(mirror) == 2
    assert "Not Found" in capsys.readouterr().err
    assert mirror.requests.count(NAMES[0]) == 1


def test_an_endless_download_is_stopped(mirror, monkeypatch, capsys):
    monkeypatch.setattr(download, "MAX_BYTES", 5000)
    assert fetch(mirror) == 2
    assert "is larger than" in capsys.readouterr().err


def test_an_own_copy_is_used_as_it_is(mirror, tmp_path):
    assert fetch(mirror, "--out", str(tmp_path / "out"), folder=tmp_path) == 0
    assert not mirror.requests
    assert len(load_manifest(tmp_path / "out/manifest-baseline.csv").entries) == 4
    assert sorted(path.name for path in (tmp_path / "source").iterdir()) == NAMES


def test_the_real_recordings_give_the_reference_manifests(mirror, data, tmp_path):
    assert fetch(mirror, "--out", str(tmp_path), folder=data / "eegmat") == 0
    for name in ("manifest.csv", "manifest-baseline.csv"):
        assert spans(load_manifest(tmp_path / name)) == spans(load_manifest(data / "eegmat" / name))


def test_eegmmidb_takes_only_runs_one_and_two_of_the_people_asked_for(mirror, tmp_path, capsys):
    names = [f"S00{person}/S00{person}R0{run}.edf" for person in (1, 2) for run in (1, 2, 3)]
    options = {"seconds": 31, "annotations": [(0, 30.2, "T0")]}
    paths = [write_edf(tmp_path / name, seed, **options) for seed, name in enumerate(names)]
    publish(mirror, {name: path.read_bytes() for name, path in zip(names, paths, strict=True)})
    assert fetch(mirror, "--people", "1", name="eegmmidb") == 0
    assert mirror.requests == [SUMS, *names[:2]]
    plain, baseline = map(load_manifest, capsys.readouterr().out.splitlines())
    assert spans(plain) == [
        ("S001R01.edf", "S001", "1", "open", 0, 30.2),
        ("S001R02.edf", "S001", "1", "closed", 0, 30.2),
    ]
    assert spans(baseline)[0][3:] == ("baseline", 0, 20)
    assert fetch(mirror, name="eegmmidb") == 0
    assert mirror.requests[3:] == names[3:5]
    assert (mirror.folder / names[4]).read_bytes() == paths[4].read_bytes()


def test_the_real_eegmmidb_runs_end_before_their_padding(mirror, data, tmp_path):
    assert fetch(mirror, "--out", str(tmp_path), folder=data / "eegmmidb", name="eegmmidb") == 0
    manifest = load_manifest(tmp_path / "manifest.csv")
    assert [span[3:] for span in spans(manifest)] == [("open", 0, 60.2), ("closed", 0, 60.2)]
    assert not mirror.requests


def write_night(folder, seconds):
    options = {"channels": ("EEG Fpz-Cz", "EEG Pz-Oz"), "rate": 100, "seconds": seconds}
    return write_edf(folder / "SC4072E0-PSG.edf", 0, **options)


def stages(manifest):
    rows = csv.DictReader(manifest.read_text().splitlines())
    return [(row["label"], row["stage"], float(row["start"]), float(row["end"])) for row in rows]


@pytest.fixture
def night(mirror, tmp_path):
    scored = [(0, 2000, "W"), (2000, 60, "1"), (2060, 90, "2"), (2150, 600, "3"), (2750, 30, "?")]
    scored += [(2780, 120, "R"), (2900, 9000, "W")]
    marks = [edfio.EdfAnnotation(*times, f"Sleep stage {name}") for *times, name in scored]
    files = {
        "sleep-cassette/SC4072E0-PSG.edf": write_night(tmp_path, 4000).read_bytes(),
        "sleep-cassette/SC4072EH-Hypnogram.edf": edfio.Edf([], annotations=marks).to_bytes(),
    }
    publish(mirror, files, also_listed=["sleep-telemetry/ST7011J0-PSG.edf"])
    assert fetch(mirror, name="sleep-edf") == 0
    return mirror.folder


def test_sleep_edf_labels_waking_and_light_sleep_all_night_and_around_sleep_onset(night):
    drowsy = [("drowsy", "N1", 2000, 2060), ("drowsy", "N2", 2060, 2150)]
    for name, first, last in [("manifest.csv", 0, 4000), ("manifest-onset.csv", 200, 3800)]:
        awake = [("awake", "W", first, 2000), ("awake", "W", 2900, last)]
        assert stages(night / name) == awake + drowsy
        manifest = load_manifest(night / name)
        assert (manifest.channels, manifest.last_label) == (("Fpz_Cz", "Pz_Oz"), "drowsy")
        assert spans(manifest)[0][1:3] == ("p07", "2")


@pytest.mark.parametrize(
    ("kept", "complaint"),
    [(None, "hypnogram is missing"), (0, "as a hypnogram"), (-20, "as a hypnogram")],
)
def test_a_night_needs_its_whole_hypnogram(mirror, night, capsys, kept, complaint):
    (night / SUMS).unlink()
    [path] = night.rglob("*Hypnogram.edf")
    path.unlink() if kept is None else path.write_bytes(path.read_bytes()[:kept])
    assert fetch(mirror, name="sleep-edf") == 2
    assert complaint in capsys.readouterr().err


def test_a_real_hypnogram_gives_the_spans_of_the_reference_manifest(mirror, data, tmp_path):
    write_night(tmp_path, 32_500)
    shutil.copy(data / "formats/annotations-only.edf", tmp_path / "SC4072EC-Hypnogram.edf")
    assert fetch(mirror, folder=tmp_path, name="sleep-edf") == 0
    # The reference keeps 5 s of every 30 s, from half an hour before sleep begins at 30,630 s.
    reference = csv.DictReader((data / "sleep-onset/manifest.csv").read_text().splitlines())
    assert sorted(stages(tmp_path / "manifest-onset.csv")) == sorted(
        (row["label"], row["stage"], *(28_830 + 6 * float(row[key]) for key in ("start", "end")))
        for row in reference
        if row["path"] == "p00-1.edf"
    )
