"""Find Cortex's address, the app's credentials and its saved token. No message holds a secret."""

import contextlib
import hashlib
import logging
import os
import re
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.text import parse_url, read_text

CLIENT_ID = "EMOTIV_CLIENT_ID"
CLIENT_SECRET = "EMOTIV_CLIENT_SECRET"
LICENSE = "EMOTIV_LICENSE"
DEBIT = "EMOTIV_DEBIT"
_QUOTES = "\"'\u2018\u2019\u201c\u201d"
_STALE_SECONDS = 30 * 86_400

_DEFAULT_URL = "wss://localhost:6868"
_WHERE = "Emotiv's is certificates/rootCA.pem in github.com/Emotiv/cortex-example."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Credentials:
    client_id: str = field(repr=False)
    client_secret: str = field(repr=False)
    license: str | None = field(default=None, repr=False)
    debit: int = 1
    """How many sessions to take from the licence when this computer has none left."""


class TokenFile:
    """Keeps the token between runs, for its owner alone, as a first one takes the internet."""

    def __init__(self, credentials: Credentials, url: str) -> None:
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        folder = Path(os.environ.get("STATE_DIRECTORY") or Path(home, "wakeband"), "cortex")
        app = f"{url} {credentials.client_id} {credentials.license}"
        self._path = folder / f"{hashlib.sha256(app.encode()).hexdigest()[:16]}.token"
        self._has_warned = False

    def load(self) -> str | None:
        try:
            token = self._path.read_text("ascii").strip()
        except (OSError, ValueError):
            return None
        return token if token and token.isprintable() else None

    def save(self, token: str) -> None:
        folder = self._path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o700)
            write_atomically(self._path, token.encode())
            self._path.chmod(0o600)
        except (OSError, InputError) as error:
            if not self._has_warned:
                _log.warning("emotiv: the next start will need the internet. %s", error)
            self._has_warned = True
        with contextlib.suppress(OSError):
            for other in folder.glob("*.token"):
                if time.time() - other.stat().st_mtime > _STALE_SECONDS:
                    other.unlink()


def load_credentials(path: Path | None) -> Credentials:
    """Read credentials from `NAME=value` lines in a file, or without one from the environment."""
    found = _read_variables(path) if path else os.environ
    values = {name: found.get(name, "").strip() for name in (CLIENT_ID, CLIENT_SECRET, LICENSE)}
    missing = " and ".join(name for name in (CLIENT_ID, CLIENT_SECRET) if not values[name])
    if missing and path:
        raise InputError(
            f"{path}: lacks {missing}. Write the two lines {CLIENT_ID}=... and {CLIENT_SECRET}=..."
        )
    if missing:
        raise InputError(
            f"emotiv: the environment lacks {missing}. Create a Cortex app in your account at "
            "emotiv.com, and put its ID and secret there or in a file given with "
            "--emotiv-credentials."
        )
    for name, value in values.items():
        if not (value.isascii() and value.isprintable()) or " " in value:
            raise InputError(
                f"{path or 'emotiv'}: {name} holds a space or a special character. "
                "Copy it again from your Cortex app's page."
            )
    debit = found.get(DEBIT, "").strip() or "1"
    if not re.fullmatch("[1-9][0-9]{0,2}", debit):
        raise InputError(f"{path or 'emotiv'}: {DEBIT} is no number of sessions. Give 1 to 999.")
    return Credentials(
        values[CLIENT_ID], values[CLIENT_SECRET], values[LICENSE] or None, int(debit)
    )


def _read_variables(path: Path) -> Mapping[str, str]:
    variables = {}
    for line in read_text(path).splitlines():
        name, _, value = line.strip().removeprefix("export ").partition("=")
        variables[name.strip().upper()] = value.partition(" #")[0].strip().strip(_QUOTES)
    return variables


@dataclass(frozen=True)
class Endpoint:
    url: str
    ca_file: Path
    tls: ssl.SSLContext


def find_endpoint(url: str | None, ca_file: Path | None) -> Endpoint:
    url = url or _DEFAULT_URL
    if parse_url(url, ["wss"]) is None or set(url) & set("@#"):
        raise InputError(  # without the address, which may hold a password
            "emotiv: --emotiv-url is not a usable address. Cortex speaks only TLS: "
            f"write it like {_DEFAULT_URL}"
        )
    if ca_file is None:
        raise InputError(f"emotiv: name the CA that vouches for Cortex with --emotiv-ca. {_WHERE}")
    return Endpoint(url, ca_file, _trusting_only(ca_file))


def _trusting_only(ca_file: Path) -> ssl.SSLContext:
    # Not create_default_context: from Python 3.13 it demands a keyUsage, which Emotiv's CA lacks.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    lines = (line.strip() for line in read_text(ca_file).splitlines())
    try:
        context.load_verify_locations(cadata="\n".join(filter(str.isascii, filter(None, lines))))
    except (ssl.SSLError, ValueError):
        raise InputError(f"{ca_file}: holds no certificate in PEM format. {_WHERE}") from None
    return context
