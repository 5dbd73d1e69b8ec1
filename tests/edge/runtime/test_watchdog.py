import os
import socket
import threading

import pytest

from tests.support.bundles import small_bundle
from tests.support.outputs import Unread
from wakeband_bridge.stream import Silence
from wakeband_edge.runtime import loop
from wakeband_edge.runtime.settings import RunSettings


@pytest.mark.parametrize("prefix", ["", "@"])
def test_only_the_deciding_loop_feeds_the_watchdog(tmp_path, monkeypatch, prefix):
    small_bundle().save(tmp_path / "model.wakeband")
    monkeypatch.chdir(tmp_path)
    name = f"wakeband-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", prefix + name)
    monkeypatch.setenv("WATCHDOG_USEC", "4")

    def stream_events(*_, **__):
        assert systemd.recv(99) == b"READY=1"
        for t in range(3):
            with pytest.raises(TimeoutError):  # the loop hangs here
                systemd.recv(99)
            yield Silence(t, "the headset is off")
            assert systemd.recv(99) == b"WATCHDOG=1"

    monkeypatch.setattr(loop, "stream_events", stream_events)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(prefix.replace("@", "\0") + name)
        systemd.settimeout(0.1)
        settings = RunSettings((tmp_path / "model.wakeband",), "")
        loop.run_monitor(settings, Unread(live=True), threading.Event())
        assert systemd.recv(99) == b"STOPPING=1"
