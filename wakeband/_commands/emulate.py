"""Stand in for a headset, to rehearse without hardware.

It plays the recordings over and over or, without any, a simulated wearer who closes their eyes
from 45 to 65 s of every 90 s. It prints the source to give to `run`, `check` or `record`, and
goes on until Ctrl-C. The simulated wearer obeys the prompts of `calibrate`.

faults, as KIND, KIND@START or KIND@START+SECONDS, counted from the emulator's start:
  silence           nothing arrives, but the port stays open
  off               the headset is switched off behind a live dongle, adapter or service
  unplug            the port or the Bluetooth adapter vanishes
  garbage, cut      stray bytes, or a packet cut short, once a second
  drop              12 samples go missing, once a second
  loose[:NAME]      an electrode comes off; without a name, all do

for muse and ganglion, which stream through an emulated Bluetooth service (no garbage):
  blocked, denied   Bluetooth is switched off, or this user may not use it
  crash             the Bluetooth service dies; after the fault, the next call starts it
  skip              a Muse before the Athena loses one of AF7's packets, once a second
  bootloader        a Muse before the Athena is in its bootloader until it is told to restart
  battery           a Muse's battery is at 8%

and for epoc and insight, which stream through an emulated Cortex service:
  interpolate       Cortex fills in 12 samples, once a second
  clock             timestamps jump by a day, once a second
  hang              Cortex sends and answers nothing, but its socket stays open
  unapproved        the app is not yet approved in EMOTIV Launcher
  refuse, quota     the subscription is refused, or the licence has no sessions left
  offline           Cortex has no internet, so it gives no first token and no more sessions

examples:
  wakeband emulate muse --model athena --fault off@30+5
  wakeband emulate ganglion --channels Fp1,Fp2,O1,O2
  wakeband emulate cyton --port /tmp/cyton
  wakeband emulate daisy rest.edf task.edf --fault unplug@30+5 --fault loose:Fp1@60+10
  wakeband emulate epoc --fault hang@20+5
"""

import argparse
import dataclasses
import logging
import os
import re
import shlex
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from wakeband._commands._source_flags import add_options
from wakeband_bridge.emulators import Emulator
from wakeband_bridge.emulators.faults import FaultSchedule, parse_fault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError, check_range
from wakeband_bridge.files import Recording
from wakeband_bridge.headsets import GANGLION, HEADSETS
from wakeband_bridge.prompts import receiving_prompts
from wakeband_bridge.simulation.nodding import ACTIONS
from wakeband_bridge.sources import SourceOptions
from wakeband_bridge.sources.file import open_with_warnings
from wakeband_bridge.sources.montage import Montage, check_inputs, parse_montage
from wakeband_bridge.stopping import stop_on_signals

_Started = tuple[Emulator, str, Path]
"""An emulator, the source that reads it, and the file by which that finds it."""
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("headset", choices=list(_EMULATORS), type=str.lower, help="what to emulate")
    add("recordings", nargs="*", type=Path, metavar="RECORDING", help="what to play, in order")
    add("--port", metavar="PORT", help="the path of a Cyton's port or a bus, or Cortex's TCP port")
    add(
        "--model",
        type=str.lower,
        help="a Muse's model: 2016, 2 (default), s, athena; a Ganglion's firmware: 2, 3 (default)",
    )
    add("--fault", action="append", default=[], metavar="FAULT", help="see below; repeatable")
    add("--speed", type=float, default=1.0, metavar="X", help="play X times as fast as real time")
    add_options(parser, only=("channels", "rate", "unit", "wearer"))
    add("--overloaded", action="store_true", help="they become overloaded instead of nodding off")


def run(arguments: argparse.Namespace) -> None:
    check_range("--speed", arguments.speed, 0.1, 100)
    if arguments.model and _EMULATORS[arguments.headset] is not _emulate_bluetooth:
        raise InputError(f"--model is for muse and ganglion. Leave it out for {arguments.headset}.")
    with stop_on_signals() as stop, ExitStack() as stack:
        signal = _signal(arguments)
        emulator, source, path = _EMULATORS[arguments.headset](arguments, signal, stack)
        receive = None
        if signal.wearer and hasattr(os, "mkfifo"):
            try:
                receive = stack.enter_context(receiving_prompts(path))
            except OSError as error:
                _log.warning("%s: %s.", error.filename or path, error.strerror)
        played = ", ".join(map(str, arguments.recordings)) or "a simulated wearer"
        _log.info("Emulating %s with %s, until Ctrl-C. Its --source is:", arguments.headset, played)
        if receive is None:
            _log.info("Nobody here hears prompts, so `wakeband calibrate` would fail.")
        print(source, flush=True)
        while emulator.running and not stop.wait(0 if receive else 0.5):
            for label in receive(0.5) if receive else ():
                if signal.wearer and label in ACTIONS:
                    signal.wearer.act(label)


def _emulate_cyton(
    arguments: argparse.Namespace, signal: EmulatedSignal, stack: ExitStack
) -> _Started:
    from wakeband_bridge.emulators import cyton

    faults = _faults(arguments, cyton.FAULTS, signal)
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="wakeband-"))
    port = Path(arguments.port or Path(folder, "cyton")).absolute()
    emulator = stack.enter_context(cyton.CytonEmulator(port, signal, faults, speed=arguments.speed))
    if arguments.channels:
        _log.info("A Cyton cannot tell its wiring: give its reader the same --channels.")
    return emulator, shlex.quote(f"cyton:{port}"), port


def _emulate_cortex(
    arguments: argparse.Namespace, signal: EmulatedSignal, stack: ExitStack
) -> _Started:
    from wakeband_bridge.emulators import cortex

    if arguments.channels:
        raise InputError(f"An {arguments.headset}'s electrodes are fixed. Leave out --channels.")
    port = arguments.port or "0"
    if not re.fullmatch("[0-9]{1,5}", port):
        raise InputError(f"--port is {port!r}. Give Cortex a TCP port's number, or leave it out.")
    faults = _faults(arguments, cortex.FAULTS, signal)
    emulator = cortex.CortexEmulator(signal, faults, port=int(port), speed=arguments.speed)
    stack.enter_context(emulator)
    files = ["--emotiv-ca", emulator.ca_file, "--emotiv-credentials", emulator.credentials_file]
    source = shlex.join(["emotiv", "--emotiv-url", emulator.url, *map(str, files)])
    return emulator, source, emulator.ca_file


def _emulate_bluetooth(
    arguments: argparse.Namespace, signal: EmulatedSignal, stack: ExitStack
) -> _Started:
    from wakeband_bridge.emulators.bluetooth import BlueZEmulator, emulated_ganglion, emulated_muse

    source = [arguments.headset]
    if arguments.headset == "ganglion":
        headset = emulated_ganglion(arguments.model or "3", signal)
        source += ["--channels", ",".join(name or "none" for name in signal.electrodes)]
    elif arguments.channels:
        raise InputError("A Muse's electrodes are fixed. Leave out --channels.")
    else:
        headset = emulated_muse(arguments.model or "2", signal)
    faults = _faults(arguments, headset.fault_kinds, signal)
    path = Path(arguments.port) if arguments.port else None
    bluez = stack.enter_context(BlueZEmulator([headset], faults, path=path, speed=arguments.speed))
    name = f"{headset.name} ({headset.address})"
    _log.info("Other programs find %s with DBUS_SYSTEM_BUS_ADDRESS=%s", name, bluez.address)
    return bluez, shlex.join([*source, "--bluetooth-bus", str(bluez.path)]), bluez.path


_EMULATORS = {
    "muse": _emulate_bluetooth,
    "ganglion": _emulate_bluetooth,
    "cyton": _emulate_cyton,
    "daisy": _emulate_cyton,
    "epoc": _emulate_cortex,
    "insight": _emulate_cortex,
}


def _signal(arguments: argparse.Namespace) -> EmulatedSignal:
    recordings = [_recording(path, arguments) for path in arguments.recordings]
    headset = HEADSETS.get(arguments.headset, GANGLION)
    return EmulatedSignal(
        _montage(arguments),
        headset.rate,
        recordings,
        wearer=arguments.wearer or 0,
        nodding=not arguments.overloaded,
        headset=headset,
    )


def _recording(path: Path, arguments: argparse.Namespace) -> Recording:
    options = SourceOptions(rate=arguments.rate, unit=arguments.unit)
    if arguments.channels:
        with suppress(InputError):  # a file with names of its own need not match the inputs
            wired = dataclasses.replace(options, channels=arguments.channels)
            return open_with_warnings(path, wired)
    return open_with_warnings(path, options)


def _montage(arguments: argparse.Namespace) -> Montage:
    # A Ganglion has no standard wiring. With a Muse's, a Muse's bundles can rehearse on it.
    standard = HEADSETS.get(arguments.headset, HEADSETS["muse"]).electrodes
    if arguments.channels is None:
        return standard
    montage = parse_montage(arguments.channels)
    check_inputs(montage, len(standard), f"A {arguments.headset}")
    return montage + (None,) * (len(standard) - len(montage))


def _faults(
    arguments: argparse.Namespace, kinds: tuple[str, ...], signal: EmulatedSignal
) -> FaultSchedule:
    electrodes = [name for name in signal.electrodes if name]
    return FaultSchedule(parse_fault(text, kinds, electrodes) for text in arguments.fault)
