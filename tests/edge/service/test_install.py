import os
import subprocess
import sys

import pytest
import trustme

from tests.support.bundles import small_bundle
from tests.support.outputs import mock_pins
from tests.support.tools import need
from wakeband._cli import main
from wakeband_edge.bundle import builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.runtime.settings import load_settings
from wakeband_edge.service import install as installer

UNIT = "etc/systemd/system/wakeband.service"
SOURCE = 'cyton:/dev/Zoë\'s "cap" %h'


def install(root, bundle, *flags):
    flags = flags or ("--source", SOURCE, "--channels", "AF7,none,TP9")
    return main(["service", "install", str(bundle), *flags, "--root", str(root)])


@pytest.fixture
def root(tmp_path, monkeypatch):
    small_bundle().save(tmp_path / "new.wakeband")
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "run", lambda *_, **__: pytest.fail("it touched the system"))
        assert install(tmp_path / "root", tmp_path / "new.wakeband") == 0
    return tmp_path / "root"


def tool(name, *words):
    return subprocess.run([need(name), *words], capture_output=True, text=True, check=True)


def test_systemd_finds_nothing_wrong_with_the_unit_and_rates_it_hardened(root):
    assert "wakeband" not in tool("systemd-analyze", "verify", root / UNIT).stderr
    tool("systemd-analyze", "security", "--offline=true", "--threshold=25", root / UNIT)
    assert f"ExecStart={sys.executable} " in (root / UNIT).read_text()
    assert tool("systemctl", f"--root={root}", "is-enabled", "wakeband").stdout == "enabled\n"


def test_the_user_gets_serial_bluetooth_and_gpio_access(root):
    tool("systemd-sysusers", f"--root={root}")
    groups = [line.split(":") for line in (root / "etc/group").read_text().splitlines()]
    assert {"dialout", "bluetooth", "gpio"} <= {each[0] for each in groups if each[3] == "wakeband"}


def test_the_settings_load_and_secrets_are_private(root):
    settings = load_settings(root / "etc/wakeband/wakeband.toml")
    assert settings.source == SOURCE
    assert settings.source_options.channels == ("AF7", "none", "TP9")
    assert settings.sound
    assert Bundle.load(settings.bundle).fingerprint == small_bundle().fingerprint
    assert (root / "etc/wakeband/secrets.env").stat().st_mode & 0o777 == 0o600


def test_installing_again_and_uninstalling_keep_the_users_files(root):
    edited = [root / "etc/wakeband" / name for name in ("wakeband.toml", "secrets.env")]
    for path in edited:
        path.write_text("# mine")
    assert install(root, root.parent / "new.wakeband") == 0
    assert main(["service", "uninstall", "--root", str(root)]) == 0
    assert [path.read_text() for path in edited] == ["# mine"] * 2
    assert {path.parent.name for path in root.rglob("*") if not path.is_dir()} == {"wakeband"}


def test_a_broken_bundle_installs_nothing(tmp_path):
    (tmp_path / "torn.wakeband").write_bytes(b"PK")
    assert install(tmp_path / "root", tmp_path / "torn.wakeband") == 2
    assert not (tmp_path / "root").exists()


@pytest.mark.parametrize("source", ["muse", "ganglion", "brainflow:muse_s"])
def test_a_bundle_that_cannot_work_with_the_source_installs_nothing(tmp_path, capsys, source):
    pytest.importorskip("brainflow" if "brainflow" in source else "bleak")
    small_bundle(channels=("C3", "O1")).save(tmp_path / "cyton.wakeband")
    assert install(tmp_path / "root", tmp_path / "cyton.wakeband", "--source", source) == 2
    assert "--channels" in (error := capsys.readouterr().err) or "lacks C3, O1" in error
    assert not (tmp_path / "root").exists()


def test_a_second_install_is_checked_against_the_source_that_is_kept(root, capsys):
    small_bundle(channels=("C3", "O1")).save(root.parent / "other.wakeband")
    assert install(root, root.parent / "other.wakeband", "--source", "sim") == 2
    assert "lacks C3, O1" in capsys.readouterr().err
    assert Bundle.load(root / "etc/wakeband/model.wakeband").channels == ("AF7", "TP9")


def test_a_real_install_tests_the_alarms_between_stopping_and_starting(
    tmp_path, monkeypatch, capsys
):
    """The system is a folder, and its programs are only noted."""
    small_bundle().save(tmp_path / "mine.wakeband")
    monkeypatch.setattr(builtin, "FOLDER", tmp_path)
    monkeypatch.setenv("PATH", "")
    calls = []
    for name, value in {
        "SYSTEM": tmp_path / "root",
        "_HIDDEN_FROM_SERVICE": (),
        "_check_system": lambda: None,
        "_run": lambda *words: calls.append((*words[:2], len(pins.pin(18).states) > 1)),
    }.items():
        monkeypatch.setattr(installer, name, value)
    # The page's usual port is not this test's to take.
    template = installer._template
    monkeypatch.setattr(installer, "_template", lambda name: template(name).replace(":8765", ":0"))
    with mock_pins() as pins:
        assert main(["service", "install", "builtin:mine", "--source", "sim", "--buzzer=18"]) == 0
    assert calls[-2:] == [("systemctl", "stop", False), ("systemctl", "restart", True)]
    assert "FAILED   sound      Sound needs one of aplay" in capsys.readouterr().out
    settings = load_settings(tmp_path / "root/etc/wakeband/wakeband.toml")
    assert (settings.gpio.buzzer, Bundle.load(settings.bundle).channels) == (18, ("AF7", "TP9"))


@pytest.mark.skipif(os.geteuid() != 0, reason="the file must belong to root")
def test_a_file_that_only_root_can_read_installs_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(installer, "SYSTEM", tmp_path / "root")
    monkeypatch.setattr(installer, "_HIDDEN_FROM_SERVICE", ())
    monkeypatch.setattr(installer, "_check_system", lambda: None)
    monkeypatch.setattr(installer, "_run", lambda *words: pytest.fail(f"ran {words}"))
    (secrets := tmp_path / "cortex.env").touch(0o600)
    secrets.write_text("EMOTIV_CLIENT_ID=a\nEMOTIV_CLIENT_SECRET=b\n")
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    flags = [f"--emotiv-credentials={secrets}", f"--emotiv-ca={tmp_path / 'ca.pem'}"]
    assert main(["service", "install", "builtin:eyes-epoc", "--source=emotiv", *flags]) == 2
    assert "only root may read it" in capsys.readouterr().err
    assert not (tmp_path / "root").exists()
