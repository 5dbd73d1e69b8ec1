"""A Debian computer in QEMU, with no network, a USB speaker, an empty jack and a Cyton's dongle.

Its clock counts instructions, and its Cyton follows that clock. So a busy host makes it slow, but
never late.
"""

import itertools
import json
import os
import shlex
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from io import FileIO
from unittest import mock

import numpy as np

from wakeband_bridge.emulators import cyton
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS

PATIENCE = 1800
"""Seconds for any one step. QEMU emulates every instruction, perhaps on a busy machine."""
RATE = 48_000
_FRAME = 1200
_CONSOLE = "console=ttyS0 quiet systemd.show_status=1"
_QUICKER = (
    "acpi=off mitigations=off init_on_alloc=0 cryptomgr.notests audit=0 apparmor=0 selinux=0 "
    "systemd.condition-needs-update=0 systemd.mask=getty.target systemd.mask=timers.target"
)
_TICKS = "while read -r now _ </proc/uptime; do echo $now; read -t 0.1 <&1; done"
_DEVICES = {
    "speaker": "usb-audio,id=speaker,audiodev=speaker,buffer=98304",
    "dongle": "usb-serial,id=dongle,chardev=dongle,always-plugged=on",
}


def notes(samples):
    """Give the pitch of each steady, pure tone. Speech has none."""
    frames = samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME)
    power = np.abs(np.fft.rfft(frames * np.hanning(_FRAME), 4 * _FRAME)) ** 2
    pitches = []
    for row in power:
        peak = row.argmax()
        pure = row[max(peak - 6, 0) : peak + 7].sum() > 0.7 * row.sum() > 1e7
        pitches.append(int(peak) * RATE // (4 * _FRAME) if pure else 0)
    return [pitch for pitch, _ in itertools.groupby(pitches) if pitch]


def holds(pitches, rhythm):
    """Whether the rhythm's tones are among them in order. A starved speaker may split a tone."""
    names = sorted({tone.pitch for tone in rhythm})

    def spell(some):
        return "".join(
            next((chr(97 + at) for at, name in enumerate(names) if abs(pitch - name) < 15), "")
            for pitch in some
        )

    left = iter(spell(pitches))
    return all(letter in left for letter in spell(tone.pitch for tone in rhythm))


class Guest:
    def __init__(self, folder, wearer, shell, monitor, clock):
        self.wearer = wearer
        self._folder, self._shell, self._monitor, self._clock = folder, shell, monitor, clock
        self._uptime = 0.0
        self._recorded = bytearray()
        self._heard_up_to = 0

    def run(self, command, *, check=True):
        """Run a command as root, and give what it printed."""
        self._shell.write(f'( {command}\n) </dev/null 2>&1; printf "\\n@@ $?\\n"\n')
        self._shell.flush()
        output, status = self._answer()
        print(f"$ {command}\n{output}".strip())
        assert not (check and status), output
        return output

    def pull_out(self, device):
        self._tell(f"device_del {device}")

    def plug_in(self, device):
        self._tell(f"device_add {_DEVICES[device]}")

    def listen(self):
        """Forget what has been heard so far."""
        self._heard_up_to = len(self._recorded) // 4 * 4

    def heard(self):
        sound = self._recorded[self._heard_up_to : len(self._recorded) // 4 * 4]
        return notes(np.frombuffer(sound, np.int16)[::2].astype(float))

    def hears(self, *rhythms):
        """Wait until the USB speaker has played one of these since `listen`."""
        self.until(lambda: any(holds(self.heard(), each) for each in rhythms), self.heard)

    def logs(self, condition):
        """Wait for a line of the service's log, from its newest on, that meets the condition."""
        log = "/var/log/wakeband/decisions.jsonl"
        first = max(int(self.run(f"wc -l <{log}")), 1)

        def lines():
            text = self.run(f"head -n $(wc -l <{log}) {log} | tail -n +{first}")
            return list(map(json.loads, text.splitlines()))

        self.until(lambda: any(map(condition, lines())), lines)

    def until(self, condition, evidence=str):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                self.run("journalctl -b -u wakeband -n 60 --no-pager", check=False)
                raise AssertionError(f"it never happened: {evidence()}")
            time.sleep(3)

    def _answer(self):
        lines = []
        for line in self._shell:
            if line.startswith("@@ "):
                return "".join(lines).strip(), int(line[3:])
            lines.append(line)
        raise AssertionError(f"QEMU has ended. See {self._folder / 'console.txt'}")

    def _tell(self, command):
        self._monitor.write(f"{command}\n")
        self._monitor.flush()

    def monotonic(self):
        return self._uptime

    def _follow_clock(self):
        for line in self._clock:
            if line.endswith("\n"):
                self._uptime = float(line)

    def _record(self, pipe):
        while sound := pipe.read(1 << 16):
            self._recorded += sound


@contextmanager
def booted(boot, folder, *, writable=True):
    """Start the card in the folder `boot`. The end of the block cuts the power."""
    [kernel], [initrd] = (boot.glob(f"root/boot/{name}-*") for name in ("vmlinuz", "initrd.img"))
    # QEMU starts its file anew for each speaker that is plugged in, so that is a pipe.
    os.mkfifo(speaker := folder / "speaker")
    port = folder / "cyton"
    options = f"root=/dev/vda {'rw' if writable else 'ro'} {_CONSOLE} {_QUICKER}"
    with ExitStack() as stack:
        pipe = stack.enter_context(FileIO(os.open(speaker, os.O_RDONLY | os.O_NONBLOCK)))
        held_open = os.open(speaker, os.O_WRONLY)
        os.set_blocking(pipe.fileno(), True)
        ours, theirs = zip(*(socket.socketpair() for _ in range(3)), strict=True)
        shell, monitor, clock = (each.fileno() for each in theirs)
        command = f"""qemu-system-x86_64 -accel tcg -icount shift=1 -cpu Nehalem -smp 1
            -m 512 -nic none -nodefaults -display none -no-reboot
            -kernel '{kernel}' -initrd '{initrd}' -append '{options}'
            -drive 'file={boot}/card.img,format=raw,if=virtio,cache=unsafe'
            -serial 'file:{folder}/console.txt'
            -chardev socket,id=shell,fd={shell} -serial chardev:shell
            -chardev socket,id=clock,fd={clock} -serial chardev:clock
            -chardev socket,id=monitor,fd={monitor} -mon monitor
            -audiodev none,id=jack -device ES1370,audiodev=jack -device qemu-xhci
            -audiodev 'wav,id=speaker,path={speaker},out.frequency={RATE}'
            -chardev 'serial,id=dongle,path={port}'
            -device {_DEVICES["speaker"]} -device {_DEVICES["dongle"]}"""
        files = [stack.enter_context(stack.enter_context(each).makefile("rw")) for each in ours]
        eeg = EmulatedSignal(HEADSETS["cyton"].electrodes, HEADSETS["cyton"].rate, nodding=True)
        eeg.wearer.act("open")
        guest = Guest(folder, eeg.wearer, *files)
        ours[0].settimeout(PATIENCE)
        stack.enter_context(mock.patch.object(cyton, "time", guest))
        board = stack.enter_context(cyton.CytonEmulator(port, eeg))
        board.link.relay = lambda written, *_, **__: written  # its polls are finer than the ticks
        with (folder / "qemu.txt").open("w") as errors:
            descriptors = shell, monitor, clock
            qemu = subprocess.Popen(shlex.split(command), pass_fds=descriptors, stderr=errors)
        for each in theirs:
            each.close()
        with ThreadPoolExecutor() as pool:
            pool.submit(guest._record, pipe)
            pool.submit(guest._follow_clock)
            try:
                guest._answer()
                guest.run(f"stty -F /dev/ttyS2 raw; bash -c '{_TICKS}' 1<>/dev/ttyS2 2>&- &")
                yield guest
            finally:
                qemu.kill()
                qemu.wait()
                os.close(held_open)
