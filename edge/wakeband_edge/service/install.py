"""Install and remove the systemd service."""

import dataclasses
import json
import logging
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import open_source
from wakeband_bridge.text import read_text
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.runtime.doctor import Finding, check_link, check_outputs, check_pair
from wakeband_edge.runtime.settings import RunSettings, load_settings

SYSTEM = Path("/")
SECRETS = "secrets.env"
_NOT_INHERITED = ("WAKEBAND_", "EMOTIV_", "XDG_RUNTIME_DIR", "PULSE_SERVER")
_GPIO_EXAMPLE = "# [gpio]\n# buzzer = 18\n# led = 23\n# button = 24"
_FILES = Path(__file__).parent / "files"
_HIDDEN_FROM_SERVICE = ("/home", "/root", "/tmp", "/var/tmp", "/run/user")
_UNIT = "etc/systemd/system/wakeband.service"
_RULE = "etc/udev/rules.d/99-wakeband-cyton.rules"
_USER = "etc/sysusers.d/wakeband.conf"
_ENABLED = "etc/systemd/system/multi-user.target.wants/wakeband.service"
_log = logging.getLogger(__name__)


def install(flags: Mapping[str, object], root: Path | None) -> list[Finding]:
    """Install the service with these settings, and return what the checks of this system found.

    With a `root`, only write files below it: its system does the rest when it boots.
    """
    if root is None:
        _check_system()
    python = _interpreter(for_this_system=root is None)
    given = load_settings(None, flags)
    top = root or SYSTEM
    folder = top / "etc/wakeband"
    settings = folder / "wakeband.toml"
    coming = _coming_settings(given, settings)
    with service_environment(folder / SECRETS):
        Bundle.load(given.bundle)
        bundle = Bundle.load(coming.bundle)
        monitor = Monitor(bundle, alert=dataclasses.replace(bundle.alert, **coming.alert))
        source = open_source(coming.source, coming.source_options)
        check_pair(monitor, source)
    for value in vars(coming.source_options).values() if root is None else ():
        if isinstance(value, Path):
            _check_visible(value.resolve(), f"Move the file into {folder}.")
            if value.is_file() and value.stat().st_uid == 0 and not value.stat().st_mode & 0o044:
                raise InputError(
                    f"{value}: only root may read it, and the service is not root. Put secrets "
                    f"into {folder / SECRETS} and leave the flag out, or make the file readable."
                )
    try:
        _write(top / _UNIT, _template("wakeband.service").replace("@PYTHON@", python).encode())
        _write(top / _RULE, _template("99-wakeband-cyton.rules").encode())
        _write(top / _USER, _template("wakeband.sysusers").encode())
        _write(folder / "model.wakeband", bundle_path(given.bundle).read_bytes())
        if settings.exists():
            _log.warning("Kept %s as it is, with its source. Edit it to change that.", settings)
        else:
            _write(settings, _first_settings(flags).encode())
        if not (folder / SECRETS).exists():
            _write(folder / SECRETS, b"", mode=0o600)
        (top / _ENABLED).parent.mkdir(exist_ok=True)
        (top / _ENABLED).unlink(missing_ok=True)
        (top / _ENABLED).symlink_to(f"/{_UNIT}")
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Check the folder's rights."
        ) from None
    if root is not None:
        return []
    _run("systemd-sysusers", f"/{_USER}")
    _run("udevadm", "control", "--reload")
    _run("udevadm", "trigger", "--settle", "--action=add", "-s", "usb-serial", "-s", "tty")
    _run("systemctl", "daemon-reload")
    _run("systemctl", "stop", "wakeband.service")  # it would hold the port and the pins
    try:
        # The log's folder is systemd's to make.
        outputs = dataclasses.replace(load_settings(settings), log=None)
        with service_environment(folder / SECRETS):
            return [*check_link(source), *check_outputs(outputs, monitor)]
    finally:
        _run("systemctl", "restart", "wakeband.service")


@contextmanager
def service_environment(secrets: Path) -> Iterator[None]:
    """Set the variables as the service has them: its own secrets, and none of a login."""
    lines = read_text(secrets).splitlines() if secrets.exists() else []
    pairs = (re.fullmatch(r"\s*(\w+)\s*=\s*([\"']?)([^\0]*?)\2\s*", line) for line in lines)
    before = dict(os.environ)
    try:
        for name in before:
            if name.startswith(_NOT_INHERITED):
                del os.environ[name]
        os.environ.update({pair[1]: pair[3] for pair in pairs if pair})
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _coming_settings(given: RunSettings, path: Path) -> RunSettings:
    """Work out the settings that the service will have, as an earlier install's are kept."""
    if not path.exists():
        return given
    try:
        kept = load_settings(path)
    except InputError as error:
        _log.warning("The service cannot start until its settings are mended. %s", error)
        return given
    if not kept.audible:
        _log.warning("%s has no alarm that can be heard. Add a line that says [sound].", path)
    if kept.bundle != path.with_name("model.wakeband"):
        _log.warning("%s names another bundle, %s, which stays in use.", path, kept.bundle)
        return kept
    return dataclasses.replace(kept, bundle=given.bundle)


def _first_settings(flags: Mapping[str, object]) -> str:
    def table(name: str) -> str:
        return "\n".join(
            f"{key.partition('.')[2]} = {json.dumps(value, ensure_ascii=False, default=absolute)}"
            for key, value in flags.items()
            if key.startswith(f"{name}.")
        )

    def absolute(path: Path) -> str:
        return str(path.absolute())

    pins = table("gpio")
    text = _template("wakeband.toml").replace(
        "@GPIO@", f"[gpio]\n{pins}" if pins else _GPIO_EXAMPLE
    )
    return text.replace("@SOURCE@", table("source"))


def uninstall(root: Path | None) -> None:
    """Stop and remove the service. Its settings, bundles, logs and user stay."""
    top = root or SYSTEM
    if not (top / _UNIT).exists():
        raise InputError(f"{top / _UNIT}: does not exist, so there is nothing to remove.")
    if root is None:
        _check_system()
        _run("systemctl", "stop", "wakeband.service")
    for name in (_ENABLED, _UNIT, _RULE, _USER):
        (top / name).unlink(missing_ok=True)
    if root is None:
        _run("systemctl", "daemon-reload")


def _check_system() -> None:
    if sys.platform != "linux" or not shutil.which("systemctl"):
        raise InputError("The service needs Linux with systemd. Use `wakeband run` here instead.")
    if os.geteuid() != 0:
        raise InputError("Changing the service needs root. Run the same command with sudo.")


def _interpreter(*, for_this_system: bool) -> str:
    python = Path(sys.executable)
    if not re.fullmatch(r"[\w/.+-]+", str(python), re.ASCII):
        raise InputError(f"{python}: is no plain path for a unit. Install into /opt/wakeband.")
    for path in (python, python.resolve(), _FILES.resolve()) if for_this_system else ():
        _check_visible(
            path, "Install wakeband into /opt/wakeband, and run this command from there."
        )
    return str(python)


def _check_visible(path: Path, cure: str) -> None:
    if any(map(path.is_relative_to, _HIDDEN_FROM_SERVICE)):
        raise InputError(f"{path}: the service may not read home or temporary folders. {cure}")


def _template(name: str) -> str:
    return (_FILES / name).read_text("utf-8")


def _write(path: Path, content: bytes, mode: int = 0o644) -> None:
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True)
        path.parent.chmod(0o755)
    write_atomically(path, content)
    path.chmod(mode)


def _run(*words: str) -> None:
    try:
        subprocess.run(words, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(
            f"`{' '.join(words)}` failed ({error}). See why with: journalctl -u wakeband -n 20"
        ) from None
