"""The service under a real systemd, kernel and ALSA, judged by what its USB speaker plays.

`make boot` runs these in order on one card, each from where the one before left it.
"""

import os
import shlex
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.guest import booted, holds
from tests.support.manual import PROJECT, typed_commands
from wakeband_edge.outputs.rhythms import ALERTS, SIGNAL_TONE, STANDBY, STARTED, TEST, WATCHING

pytestmark = [
    pytest.mark.skipif("WAKEBAND_BOOT" not in os.environ, reason="`make boot` runs this"),
    pytest.mark.timeout(3600),
]

STEPS = typed_commands((PROJECT / "docs/first-alarm.md").read_text())
ALARM = (2 * ALERTS[1], ALERTS[2])
KILL = "systemctl kill --kill-whom=main wakeband -s"


class Pi:
    """Holds the computer that is switched on."""

    def __init__(self, folders):
        self._folders, self.power = folders, ExitStack()

    def boot(self, **options):
        self.power.close()
        boot, folder = Path(os.environ["WAKEBAND_BOOT"]), self._folders.mktemp("guest")
        self.guest = self.power.enter_context(booted(boot, folder, **options))
        return self.guest


@pytest.fixture(scope="module")
def pi(tmp_path_factory):
    with (pi := Pi(tmp_path_factory)).power:
        pi.boot()
        yield pi


@pytest.fixture
def guest(pi):
    pi.guest.listen()
    return pi.guest


def typed(start, containing):
    [words] = [each for each in STEPS if each[0] == start and containing in " ".join(each)]
    return shlex.join(["wakeband", *words])


def journal(guest):
    return guest.run("journalctl -b -u wakeband -o cat --no-pager")


def restart(guest):
    guest.listen()
    guest.run("systemctl restart wakeband")
    guest.hears(STARTED)


def hears_the_alarm(guest):
    guest.listen()
    guest.wearer.act("closed")
    guest.hears(*ALARM)
    guest.wearer.act("open")


def test_the_manuals_commands_lead_to_the_alarm(guest):
    assert "builtin:eyes-cyton" in guest.run(typed("models", ""))
    guest.until(lambda: guest.run("ls /dev/ttyUSB0 /proc/asound/card*/usbid 2>&- | wc -l") == "2")
    check = f"timeout --preserve-status -s INT 20 {typed('check', 'cyton:')}"
    assert "Fp1  good in 100% of windows" in guest.run(check)
    assert "\nReady" in guest.run(typed("doctor", "cyton:"))
    guest.hears(TEST)
    guest.run(typed("service", "cyton:"))
    assert guest.run("cat /sys/bus/usb-serial/devices/ttyUSB0/latency_timer") == "1"
    # The guest has no pins for a button.
    assert "?token=" in guest.run(typed("service", "--web").replace("--button 24", ""))
    guest.hears(STARTED + WATCHING)
    hears_the_alarm(guest)
    guest.run("""grep -c '"alert"' /var/log/wakeband/decisions.jsonl""")


@pytest.mark.parametrize("how", ["KILL", "STOP", "TERM"], ids=["crash", "hang", "stray signal"])
def test_its_death_is_heard_and_it_comes_back(guest, how):
    guest.run(f"{KILL} {how}")
    guest.hears(STANDBY + STARTED)
    assert how != "STOP" or "Watchdog timeout" in journal(guest)


def test_a_restart_by_hand_is_no_death(guest):
    restart(guest)
    assert not holds(guest.heard(), STANDBY)


def test_a_speaker_that_is_pulled_out_is_reported_and_used_again(guest):
    guest.pull_out("speaker")
    guest.logs(lambda line: "gone" in line.get("failed_outputs", {}).get("sound", ""))
    guest.plug_in("speaker")
    guest.logs(lambda line: line["state"] == "ok" and not line.get("failed_outputs"))
    hears_the_alarm(guest)


def test_a_dongle_that_is_pulled_out_is_heard_and_read_again(guest):
    guest.pull_out("dongle")
    guest.logs(lambda line: "Plug the dongle in" in (line.get("reason") or ""))
    guest.hears(SIGNAL_TONE)
    guest.plug_in("dongle")
    guest.logs(lambda line: line["state"] == "ok")
    assert guest.run("cat /sys/bus/usb-serial/devices/*/latency_timer") == "1"
    hears_the_alarm(guest)


def test_a_service_whose_python_is_gone_says_so_ever_more_rarely(guest):
    # The waits between starts must outlast this limit.
    drop_in = "/run/systemd/system/wakeband.service.d"
    guest.run(f"mkdir {drop_in}; printf '[Service]\\nTimeoutStartSec=20' >{drop_in}/short.conf")
    guest.run("systemctl daemon-reload; mv /opt/wakeband /opt/gone")
    guest.run("systemctl restart wakeband", check=False)
    guest.hears(STANDBY)
    guest.until(lambda: "starts again in 60 s" in journal(guest))
    assert "start-pre operation timed out" not in journal(guest)
    guest.run(f"mv /opt/gone /opt/wakeband; rm -r {drop_in}; systemctl daemon-reload")
    restart(guest)
    assert "starts again in 120 s" not in journal(guest)


def test_it_starts_and_alerts_on_a_full_card(guest):
    guest.run("truncate -s %4K /var/log/wakeband/decisions.jsonl")  # no room in its last block
    guest.run("fallocate -l 2G /filler; cat /dev/zero >/filler-2", check=False)
    restart(guest)
    guest.hears(WATCHING)
    hears_the_alarm(guest)
    assert "No space left on device" in journal(guest)
    guest.run("rm /filler*")
    guest.until(lambda: "the log works again" in journal(guest))


def test_it_alerts_on_a_card_that_turns_read_only(guest):
    # For the next boot, the card also damages its files, and loses the log's folder.
    guest.run("cd /etc/wakeband; for file in wakeband.toml model.*; do shred -n 1 $file; done")
    guest.run("mv /var/log/wakeband /var/log/lost; sync; echo u >/proc/sysrq-trigger")
    hears_the_alarm(guest)
    assert guest.run("findmnt -n -o OPTIONS /").startswith("ro,")


def test_it_boots_from_a_read_only_card_with_damaged_settings_and_bundle(pi):
    guest = pi.boot(writable=False)
    guest.hears(STARTED + WATCHING)
    hears_the_alarm(guest)
    assert guest.run("findmnt -n -o OPTIONS /").startswith("ro,")
    told = journal(guest)
    for once in "last good settings", "last good bundle", "warning: the log:":
        assert told.count(once) == 1
