"""Give a phone the live page: make its token, and show its address as a QR code."""

import io
import socket
import subprocess
from pathlib import Path
from urllib.parse import quote

import segno

from wakeband_edge.outputs.settings import WebSettings
from wakeband_edge.web.server import split_address, token_for

_LIGHT_ON_DARK, _RESET = "\x1b[97;40m", "\x1b[0m"


def page_urls(web: WebSettings, root: Path | None) -> list[str]:
    """List the page's addresses. The name comes first, as it holds on any network."""
    host, port = split_address(web.address)
    token = quote(token_for(host, web) or "", safe="")
    if host in ("0.0.0.0", "::"):
        hosts = [f"{_host_name(root)}.local", *([] if root else _own_addresses())]
    else:
        hosts = [f"[{host}]" if ":" in host else host]
    return [f"http://{each}:{port}/?token={token}" for each in hosts]


def _host_name(root: Path | None) -> str:
    file = root and root / "etc/hostname"
    name = file.read_text().strip() if file and file.is_file() else socket.gethostname()
    return name.partition(".")[0]


def _own_addresses() -> list[str]:
    try:
        listing = subprocess.run(["hostname", "-I"], capture_output=True, text=True, check=False)
    except OSError:
        return []
    return [address for address in listing.stdout.split() if ":" not in address]


def qr_code(url: str, *, coloured: bool) -> str:
    """Draw the code in block characters, which are its light parts. Colours keep them light."""
    drawing = io.StringIO()
    segno.make_qr(url).terminal(drawing, compact=True)
    lines = drawing.getvalue().splitlines()
    return "\n".join(f"{_LIGHT_ON_DARK}{line}{_RESET}" if coloured else line for line in lines)
