import hashlib
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import trustme

from tests.support.bundles import small_bundle
from tests.support.outputs import mock_pins
from tests.support.tools import need, unavailable
from wakeband._cli import main
from wakeband_edge.bundle import builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.outputs.log import SERVICE_LOG
from wakeband_edge.runtime import builtin_copies
from wakeband_edge.runtime.builtin_copies import original_of
from wakeband_edge.runtime.settings import load_settings
from wakeband_edge.runtime.store import Store
from wakeband_edge.service import install as installer
from wakeband_edge.service import settings_file
from wakeband_edge.service.pairing import qr_code

FIXTURES = Path(__file__).parents[2] / "fixtures"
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
    assert Bundle.load(settings.bundles[0]).fingerprint == small_bundle().fingerprint
    assert (root / "etc/wakeband/secrets.env").stat().st_mode & 0o777 == 0o600


def again(root, *words):
    return main(["service", "install", *map(str, words), "--root", str(root)])


def test_installing_again_and_uninstalling_keep_the_users_files(root):
    settings, secrets = (root / "etc/wakeband" / name for name in ("wakeband.toml", "secrets.env"))
    settings.write_text(f"# mine\nmute_seconds = 9\n{settings.read_text()}")
    secrets.write_text("# mine")
    before = settings.read_text()
    assert install(root, root.parent / "new.wakeband") == 0
    assert main(["service", "uninstall", "--root", str(root)]) == 0
    assert (settings.read_text(), secrets.read_text()) == (before, "# mine")
    assert {path.parent.name for path in root.rglob("*") if not path.is_dir()} == {"wakeband"}


def test_a_second_install_applies_its_flags_and_keeps_the_rest(root):
    path = root / "etc/wakeband/wakeband.toml"
    path.write_text(f"mute_seconds = 9  # mine\n{path.read_text()}")
    path.chmod(0o640)
    assert again(root, "--source=cyton:/dev/cyton", "--buzzer=18", "--keep-eeg") == 0
    assert load_settings(path).source_options.channels == ("AF7", "none", "TP9")
    assert load_settings(path).log.keep_eeg
    assert again(root, "--source=sim", "--button=24", "--no-keep-eeg") == 0
    settings = load_settings(path)
    assert (settings.source, settings.source_options.channels) == ("sim", None)
    assert (settings.gpio.buzzer, settings.gpio.button, settings.log.keep_eeg) == (18, 24, False)
    assert ("= 9  # mine" in path.read_text(), path.stat().st_mode & 0o777) == (True, 0o640)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_releases_settings_load_and_take_new_flags(root, version):
    path = root / "etc/wakeband/wakeband.toml"
    shutil.copy(FIXTURES / f"service-v{version}/wakeband.toml", path)
    before = load_settings(path)
    assert (before.source, before.log.path, before.log.compact) == ("muse", SERVICE_LOG, None)
    assert again(root, "--source=sim", "--button=24") == 0
    after = load_settings(path)
    assert (after.source, after.gpio.button) == ("sim", 24)
    assert (after.bundles, after.log, after.web) == (before.bundles, before.log, before.web)


def as_an_earlier_release(root, content):
    """Leave the files as an install of 0.2.0 or 0.3.0 did."""
    shutil.copy(FIXTURES / "service-v2/wakeband.toml", root / "etc/wakeband")
    (root / "etc/wakeband/builtin-copies.json").unlink(missing_ok=True)
    (copy := root / "etc/wakeband/model.wakeband").write_bytes(content)
    return copy


def running(root):
    with closing(
        Store(load_settings(root / "etc/wakeband/wakeband.toml"), unattended=True)
    ) as kept:
        return [bundle.fingerprint for bundle in kept.load().bundles]


@pytest.mark.parametrize("release", ["e8c73e3", "19ca07d"])
def test_each_model_that_an_earlier_release_installed_is_known(root, release):
    for name, path in builtin.builtin_bundles().items():
        show = ["git", "show", f"{release}:edge/wakeband_edge/models/{path.name}"]
        if (shipped := subprocess.run(show, cwd=FIXTURES, capture_output=True)).returncode:
            pytest.skip("this checkout lacks the history")
        assert original_of(as_an_earlier_release(root, shipped.stdout)) == Path(name)
        old = Bundle.from_bytes(shipped.stdout)
        assert old.fingerprint in builtin.RETIRED or not old.baseline_seconds


def test_an_earlier_releases_copy_gives_way_to_the_installed_model(root, monkeypatch):
    old, new = small_bundle().to_bytes(), builtin.bundle_path("builtin:eyes-muse")
    known = {hashlib.sha256(old).hexdigest(): "builtin:eyes-muse"}
    monkeypatch.setattr(builtin_copies, "_BEFORE_THE_RECORD", known)
    copy = as_an_earlier_release(root, old)
    assert running(root) == [Bundle.load(new).fingerprint]
    assert again(root) == 0
    assert copy.read_bytes() == new.read_bytes()
    # The same file is the user's own once they name it.
    assert again(root, root.parent / "new.wakeband") == again(root) == 0
    assert (copy.read_bytes(), running(root)) == (old, [small_bundle().fingerprint])


def test_a_later_release_renews_a_built_in_model_and_no_other(root, monkeypatch):
    (folder := root.parent / "models").mkdir()
    monkeypatch.setattr(builtin, "FOLDER", folder)
    first, second, mine = (small_bundle(channels=c) for c in [("AF7",), ("TP9",), ("TP9", "AF7")])
    first.save(folder / "eyes.wakeband")
    assert again(root, root.parent / "new.wakeband", "builtin:eyes") == 0
    second.save(folder / "eyes.wakeband")
    expected = [small_bundle().fingerprint, second.fingerprint]
    assert running(root) == expected
    assert again(root) == 0
    assert running(root) == expected
    mine.save(root / "etc/wakeband/model-2.wakeband")
    assert again(root) == 0
    assert running(root) == [expected[0], mine.fingerprint]


def test_the_rule_sets_the_dongles_latency_and_no_other_adapters(root, tmp_path):
    """The real udev, on the tree that the kernel's FTDI driver makes."""
    for port, product in enumerate(["6015", "6001"]):
        device = tmp_path / "sys/devices/usb1" / f"1-{port}"
        for folder, bus, driver in [
            (device, "usb", "usb"),
            (device / "interface", "usb", "ftdi_sio"),
            (serial := device / "interface" / f"ttyUSB{port}", "usb-serial", "ftdi_sio"),
        ]:
            (drivers := tmp_path / f"sys/bus/{bus}/drivers/{driver}").mkdir(
                parents=True, exist_ok=True
            )
            folder.mkdir(parents=True)
            (folder / "uevent").write_text(f"DRIVER={driver}\n")
            (folder / "subsystem").symlink_to(os.path.relpath(drivers.parents[1], folder))
            (folder / "driver").symlink_to(os.path.relpath(drivers, folder))
        (device / "idVendor").write_text("0403\n")
        (device / "idProduct").write_text(f"{product}\n")
        (serial / "latency_timer").write_text("16\n")
        script = (
            "mount --bind sys /sys && mount --bind root/etc/udev/rules.d /lib/udev/rules.d && "
            'echo mounted && "$0" test "$1"'
        )
        result = subprocess.run(
            [
                need("unshare"),
                "-rm",
                "sh",
                "-c",
                script,
                need("udevadm"),
                f"/{serial.relative_to(tmp_path)}",
            ],
            cwd=tmp_path,
            env=os.environ | {"SYSTEMD_DEVICE_VERIFY_SYSFS": "0"},
            capture_output=True,
            text=True,
        )
        if "mounted" not in result.stdout:
            unavailable("no private mounts can be made")
        assert ("latency_timer' writing '1'" in result.stderr) == (product == "6015")


def test_several_bundles_are_installed_and_one_replaces_them(root):
    small_bundle(channels=("TP9",)).save(other := root.parent / "other.wakeband")
    for given, channels in [
        ([root.parent / "new.wakeband", other], [("AF7", "TP9"), ("TP9",)]),
        ([other], [("TP9",)]),
    ]:
        assert again(root, *given) == 0
        copies = load_settings(root / "etc/wakeband/wakeband.toml").bundles
        assert [Bundle.load(path).channels for path in copies] == channels


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("[log", "--web"),
        ("\0" * 9, "--web"),
        ("gpio = 3", "--led=4"),
        ("", "--buzzer=99"),
        ("", "--web=pi:80"),
    ],
)
def test_a_mistake_in_the_settings_or_the_flags_changes_nothing(root, capsys, text, flag):
    def contents():
        return {path: path.read_bytes() for path in (root / "etc/wakeband").iterdir()}

    path = root / "etc/wakeband/wakeband.toml"
    path.write_text(f"{text}\n{path.read_text()}")
    before = contents()
    assert again(root, flag) == 2
    assert contents() == before


def test_a_first_install_needs_a_bundle_and_a_source(tmp_path, capsys):
    assert again(tmp_path, "--web") == 2
    assert "needs a BUNDLE and --source" in capsys.readouterr().err


def test_the_page_gets_a_lasting_private_token_and_a_qr_code(root, capsys):
    (root / "etc/hostname").write_text("cab\n")
    (secrets := root / "etc/wakeband/secrets.env").write_text("OTHER=1")
    assert again(root, "--web") == again(root, "--web=9000") == again(root, "--web") == 0
    [token] = re.findall(r"^OTHER=1\nWAKEBAND_WEB_TOKEN=(\S{24})\n\Z", secrets.read_text())
    output, url = capsys.readouterr().out, f"http://cab.local:9000/?token={token}"
    assert output.endswith(f"{qr_code(url, coloured=False)}\n{url}\n")
    assert load_settings(secrets.with_name("wakeband.toml")).web.address == "0.0.0.0:9000"
    assert secrets.stat().st_mode & 0o777 == 0o600


def test_the_unit_may_unblock_bluetooth_and_starts_if_it_cannot(root):
    unit = (root / UNIT).read_text()
    assert "\nExecStartPre=-+/usr/sbin/rfkill unblock bluetooth\n" in unit
    assert "\nDeviceAllow=/dev/rfkill rw\n" in unit


def test_a_stop_leaves_it_to_the_monitor_to_end_its_player(root):
    assert "\nKillMode=mixed\n" in (root / UNIT).read_text()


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
    assert again(root, root.parent / "other.wakeband") == 2
    assert "lacks C3, O1" in capsys.readouterr().err
    assert Bundle.load(root / "etc/wakeband/model.wakeband").channels == ("AF7", "TP9")


def test_a_real_install_tests_the_alarms_between_stopping_and_starting(
    tmp_path, monkeypatch, capsys
):
    """The system is a folder, and its programs are only noted."""
    small_bundle().save(tmp_path / "mine.wakeband")
    monkeypatch.setattr(builtin, "FOLDER", tmp_path)
    monkeypatch.setenv("PATH", "")
    calls, log = [], tmp_path / "log"

    def run(*words):
        calls.append((*words[:2], len(pins.pin(18).states) > 1))
        if "restart" in words:
            log.write_text('{"t": 1, "failed_outputs": {"GPIO": "permission denied"}}\n')

    for name, value in {
        "SYSTEM": tmp_path / "root",
        "_HIDDEN_FROM_SERVICE": (),
        "_CHIRP_SECONDS": 0,
        "_check_system": lambda: None,
        "_run": run,
    }.items():
        monkeypatch.setattr(installer, name, value)
    # The page's usual port and the system's log are not this test's to take.
    text = settings_file._TEMPLATE.read_text().replace(":8765", ":0")
    (tmp_path / "template").write_text(text.replace(str(SERVICE_LOG), str(log)))
    monkeypatch.setattr(settings_file, "_TEMPLATE", tmp_path / "template")
    with mock_pins() as pins:
        assert main(["service", "install", "builtin:mine", "--source", "sim", "--buzzer=18"]) == 0
    assert calls[-2:] == [("systemctl", "stop", False), ("systemctl", "restart", True)]
    assert "FAILED   sound      Sound needs one of aplay" in (output := capsys.readouterr().out)
    assert "FAILED   service    GPIO: permission denied" in output
    settings = load_settings(tmp_path / "root/etc/wakeband/wakeband.toml")
    assert (settings.gpio.buzzer, Bundle.load(settings.bundles[0]).channels) == (18, ("AF7", "TP9"))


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
