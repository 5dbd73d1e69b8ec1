"""The system's Chromium, headless and kept off the network."""

import os
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.tools import need

PLAIN_HOST = "pi.test"
"""A name for loopback that the browser takes for insecure, as it does a Pi's."""
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    program = need("chromium")
    with sync_playwright() as playwright:
        # The live page would otherwise ask the desktop's screen saver to wait.
        variables = {**os.environ, "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS, env=variables)
        try:
            yield browser
        finally:
            browser.close()
