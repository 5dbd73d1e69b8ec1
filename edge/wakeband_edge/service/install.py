"""Install and remove the systemd service."""

import dataclasses
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from secrets import token_urlsafe
from typing import Any

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import Source, open_source
from wakeband_bridge.text import read_text
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.runtime.builtin_copies import RECORD, original_of, record_of
from wakeband_edge.runtime.doctor import Finding, check_link, check_outputs, check_pair
from wakeband_edge.runtime.settings import RunSettings, load_settings
from wakeband_edge.service.pairing import page_urls
from wakeband_edge.service.settings_file import copy_names, with_flags
from wakeband_edge.web.server import TOKEN_VARIABLE

SYSTEM = Path("/")
SECRETS = "secrets.env"
_NOT_INHERITED = ("WAKEBAND_", "EMOTIV_", "XDG_RUNTIME_DIR", "PULSE_SERVER")
_FILES = Path(__file__).parent / "files"
_HIDDEN_FROM_SERVICE = ("/home", "/root", "/tmp", "/var/tmp", "/run/user")
_UNIT = "etc/systemd/system/wakeband.service"
_USER = "etc/sysusers.d/wakeband.conf"
_ENABLED = "etc/systemd/system/multi-user.target.wants/wakeband.service"
_SYSTEM_FILES = {
    _UNIT: "wakeband.service",
    _USER: "wakeband.sysusers",
    "usr/local/lib/wakeband/restarts.sh": "restarts.sh",
    "etc/udev/rules.d/99-wakeband-cyton.rules": "99-wakeband-cyton.rules",
    "etc/systemd/system/bluetooth.service.d/wakeband.conf": "bluetooth.conf",
}
_CHIRP_SECONDS = 4.0
"""Time for the service to play its first sound, and to log a failure of that."""
_log = logging.getLogger(__name__)


def install(flags: Mapping[str, Any], root: Path | None) -> tuple[list[Finding], list[str]]:
    """Install the service, or change it by these flags. Nothing is written unless it could start.

    With a `root`, only write files below it: its system does the rest when it boots. Return what
    the checks of this system found, and the live page's addresses if the flags asked for it.
    """
    if root is None:
        _check_system()
    python = _interpreter(for_this_system=root is None)
    top = root or SYSTEM
    folder = top / "etc/wakeband"
    path, secrets = folder / "wakeband.toml", folder / SECRETS
    given: tuple[Path, ...] = flags.get("bundles", ())
    if not (path.exists() or (given and "source.name" in flags)):
        raise InputError("A first install needs a BUNDLE and --source. Give both.")
    text = with_flags(path, flags)
    settings = load_settings(path, text=text)
    # The service's bundles, with where each comes from. A copy of a built-in model is renewed.
    places = [folder / name for name in copy_names(given)] or settings.bundles
    origins = [original_of(each) for each in given or places]
    old_secrets = read_text(secrets).rstrip("\n") if secrets.exists() else ""
    new_secret, urls = "", []
    with service_environment(secrets):
        bundles = [Bundle.load(each) for each in origins]
        monitor = Monitor(bundles, alert=settings.alert)
        source = open_source(settings.source, settings.source_options)
        check_pair(monitor, source)
        if settings.web and "web.address" in flags:
            if not (settings.web.token_file or os.environ.get(TOKEN_VARIABLE)):
                os.environ[TOKEN_VARIABLE] = token_urlsafe(18)
                new_secret = f"\n{TOKEN_VARIABLE}={os.environ[TOKEN_VARIABLE]}\n"
            urls = page_urls(settings.web, root)
    if root is None:
        _check_readable(settings, folder)
    if not settings.audible:
        _log.warning("%s has no alarm that can be heard. Add a line that says [sound].", path)
    contents = {each: bundle_path(each).read_bytes() for each in origins}
    try:
        for name, template in _SYSTEM_FILES.items():
            content = (_FILES / template).read_text("utf-8").replace("@PYTHON@", python)
            _write(top / name, content.encode())
        for place, origin in zip(places, origins, strict=True):
            if place != origin:
                _write(place, contents[origin])
        _write(folder / RECORD, record_of(contents))
        if new_secret or not secrets.exists():
            _write(secrets, (old_secrets + new_secret).lstrip("\n").encode(), mode=0o600)
        _rewrite(path, text.encode())
        (top / _ENABLED).parent.mkdir(exist_ok=True)
        (top / _ENABLED).unlink(missing_ok=True)
        (top / _ENABLED).symlink_to(f"/{_UNIT}")
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Check the folder's rights."
        ) from None
    return ([] if root else _start(path, monitor, source)), urls


def _start(path: Path, monitor: Monitor, source: Source) -> list[Finding]:
    """Try the link and the outputs as root, start the service, and ask it how they work for it."""
    _run("systemd-sysusers", f"/{_USER}")
    _run("udevadm", "control", "--reload")
    _run("udevadm", "trigger", "--settle", "--action=add", "-s", "usb-serial", "-s", "tty")
    _run("systemctl", "daemon-reload")
    _run("systemctl", "stop", "wakeband.service")  # it would hold the port and the pins
    try:
        settings = load_settings(path)
        with service_environment(path.with_name(SECRETS)):
            # The log's folder is the unit's to make.
            outputs = dataclasses.replace(settings, log=None)
            findings = [*check_link(source), *check_outputs(outputs, monitor)]
        before = settings.log and _last_line(settings.log.path)
    finally:
        _run("systemctl", "restart", "wakeband.service")
    if settings.log:
        time.sleep(_CHIRP_SECONDS)
        findings += _own_findings(_last_line(settings.log.path), before)
    return findings


def _last_line(log: Path) -> dict[str, Any] | None:
    try:
        with log.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 2**14, 0))
            return dict(json.loads(file.read().splitlines()[-1]))
    except (OSError, ValueError, IndexError):
        return None


def _own_findings(line: dict[str, Any] | None, before: object) -> list[Finding]:
    """Read the service's newest line. Unlike root's trials, it shows the service's own rights."""
    if line is None or line == before:
        text = "it has logged nothing yet. See why with: journalctl -u wakeband -n 20"
        return [Finding("warning", "service", text)]
    failures = line.get("failed_outputs", {}).items()
    failed = [Finding("failed", "service", f"{name}: {why}") for name, why in failures]
    return failed or [Finding("ok", "service", "it runs, and reports no failed output")]


def _check_readable(settings: RunSettings, folder: Path) -> None:
    for value in vars(settings.source_options).values():
        if isinstance(value, Path):
            _check_visible(value.resolve(), f"Move the file into {folder}.")
            if value.is_file() and value.stat().st_uid == 0 and not value.stat().st_mode & 0o044:
                raise InputError(
                    f"{value}: only root may read it, and the service is not root. Put secrets "
                    f"into {folder / SECRETS} and leave the flag out, or make the file readable."
                )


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


def uninstall(root: Path | None) -> None:
    """Stop and remove the service. Its settings, bundles, logs and user stay."""
    top = root or SYSTEM
    if not (top / _UNIT).exists():
        raise InputError(f"{top / _UNIT}: does not exist, so there is nothing to remove.")
    if root is None:
        _check_system()
        _run("systemctl", "stop", "wakeband.service")
    for name in (_ENABLED, *_SYSTEM_FILES):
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


def _write(path: Path, content: bytes, mode: int = 0o644) -> None:
    for folder in reversed(path.parents):
        if not folder.is_dir():
            folder.mkdir()
            folder.chmod(0o755)
    before = os.umask(0o777 & ~mode)  # so that a secret is never readable, even for a moment
    try:
        write_atomically(path, content)
    finally:
        os.umask(before)


def _rewrite(path: Path, content: bytes) -> None:
    """Write a file that its owner may have linked elsewhere, or hidden from other users."""
    if not path.exists():
        _write(path, content)
    elif path.read_bytes() != content:
        before = path.stat()
        _write(path.resolve(), content, before.st_mode & 0o777)
        if hasattr(os, "chown"):
            os.chown(path, before.st_uid, before.st_gid)


def _run(*words: str) -> None:
    try:
        subprocess.run(words, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise InputError(
            f"`{' '.join(words)}` failed ({error}). See why with: journalctl -u wakeband -n 20"
        ) from None
