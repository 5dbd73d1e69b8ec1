"""Acknowledging, muting and recalibrating from the terminal."""

import contextlib
import logging
import os
import signal
import sys
import threading

from wakeband_edge.outputs.output import Controls

_log = logging.getLogger(__name__)


def listen_to_keyboard(controls: Controls) -> None:
    if sys.stdin is not None and sys.stdin.isatty():
        _log.info(
            "Enter acknowledges an alert; m and Enter mutes or unmutes; "
            "r and Enter recalibrates; Ctrl-C stops."
        )
        threading.Thread(target=_read, args=(controls,), name="keyboard", daemon=True).start()


def _read(controls: Controls) -> None:
    if sys.platform != "win32":
        # Otherwise a read by a background job would suspend the whole monitor.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})
    with contextlib.suppress(OSError):
        while line := os.read(sys.stdin.fileno(), 1024):
            if line.strip().lower() == b"m":
                controls.set_muted(not controls.muted)
            elif line.strip().lower() == b"r":
                if not controls.recalibrate():
                    _log.info("This bundle has no baseline, so there is nothing to recalibrate.")
            else:
                controls.acknowledge()
