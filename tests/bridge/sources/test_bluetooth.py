"""A Muse and a Ganglion through unmodified bleak, against the stand-in for BlueZ."""

import asyncio
import shlex
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from tests.support.bluetooth import ELECTRODES, emulated, headset, need_bluetooth, performance_of
from tests.support.outputs import wait_until
from tests.support.streams import reading
from wakeband_bridge.errors import InputError, MissingExtraError
from wakeband_bridge.files import open_recording
from wakeband_bridge.sources import SourceOptions, bluetooth, muse, open_source
from wakeband_bridge.sources.device import Unavailable
from wakeband_bridge.stream import Chunk, StreamInfo

MUSE, GANGLION = "muse:Muse-1234", "ganglion:Ganglion 1.3 (1234)"


@pytest.fixture(autouse=True)
def _bluetooth():
    need_bluetooth()


def connected(spec, wanted=None, **options):
    """A connection without the supervisor. A search is repeated, as the machine may be busy."""
    source = open_source(spec, SourceOptions(**options)) if isinstance(spec, str) else spec
    for _ in range(60):
        try:
            return closing(source.connect(wanted, threading.Event()))
        except Unavailable as error:
            if "Cannot find" not in str(error):
                raise
    raise AssertionError(f"{spec} was never found")


def diagnosis(spec, words):
    """The lines of the first diagnosis that holds these words, and last its failure, if any."""

    def lines():
        found = []
        try:
            found.extend(open_source(spec).diagnose())
        except Unavailable as error:
            found.append(str(error))
        return words in "".join(found) and found

    return wait_until(lines)


def first_samples(connection, n_times):
    blocks, deadline = [], time.monotonic() + 60
    while sum(block.n_times for block in blocks) < n_times:
        assert time.monotonic() < deadline
        time.sleep(0.05)
        blocks += connection.read()
    assert not any(block.lost or block.gap for block in blocks)
    return np.hstack([block.samples for block in blocks])[:, :n_times]


def open_files():
    return len(list(Path("/proc/self/fd").iterdir()))


def spec_of(peripheral):
    return f"{'ganglion' if 'Ganglion' in peripheral.name else 'muse'}:{peripheral.address}"


def n_compared(model):
    """Enough samples for the model's counter to wrap."""
    return 1100 if model == "athena" else 450


class WideNoise:
    """A performance that uses every bit and reaches both rails, as EEG would not. It is short."""

    def __init__(self, model):
        self.rate, self.electrodes = performance_of(model).rate, ELECTRODES
        noise = np.random.default_rng(0).uniform(-1, 1, (4, 40_000))
        widest = {"ganglion-3": 17_000, "ganglion-2": 115}.get(model, 1100)
        self._rest, self._n_left = noise * widest, n_compared(model) + 400

    def take(self, n_times):
        taken, self._rest = self._rest[:, :n_times], self._rest[:, n_times:]
        self._n_left -= n_times
        if self._n_left < 0:
            self.rate = 0  # so that a driver that has finished costs no more CPU
        return taken


def test_every_model_reads_as_with_brainflows_own_driver_sample_for_sample(tmp_path):
    pytest.importorskip("brainflow")
    # The model, BrainFlow's board and its other_info, and whether the accelerometer is on.
    cases = [
        ("muse-2016", "MUSE_2016_BOARD", "", False),
        ("muse-2", "MUSE_2_BOARD", "", False),
        ("muse-s", "MUSE_S_BOARD", "", False),
        ("athena", "MUSE_S_ATHENA_BOARD", "", False),
        ("athena", "MUSE_S_ATHENA_BOARD", "p21", False),
        *[
            (f"ganglion-{firmware}", "GANGLION_NATIVE_BOARD", "fw:auto", accelerometer)
            for firmware in (2, 3)
            for accelerometer in (False, True)
        ],
    ]
    script = Path(__file__).with_name("brainflow_reference.py")

    def bus(model, accelerometer):
        peripheral = headset(model)
        peripheral.signal, peripheral.accelerometer = WideNoise(model), accelerometer
        return emulated(peripheral, speed=12)

    def read(model, accelerometer):
        with bus(model, accelerometer) as bluez, connected(spec_of(bluez.headsets[0])) as link:
            return first_samples(link, n_compared(model) + 12)

    with ExitStack() as stack:
        words = [sys.executable, script]
        for index, (model, board, other_info, accelerometer) in enumerate(cases):
            bluez = stack.enter_context(bus(model, accelerometer))
            out = tmp_path / f"{index}.npy"
            words += [bluez.address, board, other_info, str(n_compared(model)), out]
        drivers = stack.enter_context(subprocess.Popen(words))
        stack.callback(drivers.kill)
        ours = {case: read(*case) for case in {(case[0], case[3]) for case in cases}}
        assert drivers.wait(180) == 0

    for index, (model, _, _, accelerometer) in enumerate(cases):
        theirs = np.load(tmp_path / f"{index}.npy")
        assert np.ptp(theirs) > 200
        # BrainFlow drops an older Muse's first packet, and we drop the first of firmware 3's
        # that has a sample's id. With the accelerometer on, the half-empty one before it has none.
        skipped = 12 * model.startswith("muse")
        theirs = theirs[:, 2 * (model == "ganglion-3") :]
        expected = ours[model, accelerometer][:, skipped : skipped + theirs.shape[1]]
        # It keeps a Ganglion's scale in single precision.
        np.testing.assert_allclose(expected, theirs, 1e-7, 1e-9, err_msg=model)


@pytest.mark.parametrize(
    ("model", "name", "rail", "commands"),
    [
        ("muse-2016", "the Muse 2016 (Muse-1234)", 999.5, "h v1 p21 s d h"),
        ("muse-2", "the Muse 2 (Muse-1234)", 999.5, "h v1 p21 s d h"),
        ("muse-s", "the Muse S (MuseS-1234)", 999.5, "h v1 p21 s d h"),
        ("athena", "the Muse S Athena (MuseS-1234)", 724.8, "v6 s h p21 s dc001 dc001 L1 s h"),
        ("ganglion-2", "the Ganglion (Ganglion-1234, firmware 2)", 14_117.65, "s b s"),
        ("ganglion-3", "the Ganglion (Ganglion 1.3 (1234), firmware 3)", 14_117.65, "s b s"),
    ],
)
def test_each_model_is_detected_read_and_stopped(model, name, rail, commands):
    options = {"channels": ELECTRODES} if "ganglion" in model else {}
    with emulated(model, speed=4) as bluez:
        (peripheral,) = bluez.headsets
        with connected(spec_of(peripheral).lower(), ("TP10", "AF7"), **options) as link:
            samples = first_samples(link, 240)
        assert not peripheral.streaming
    assert (link.info.name, link.info.channels) == (name, ("AF7", "TP10"))
    assert link.info.rate == peripheral.signal.rate
    assert link.info.coupling == (0.38 if "Ganglion" in name else 1.5)
    np.testing.assert_allclose(link.info.rails, [(-rail, rail)] * 2, atol=0.01)
    played = performance_of(model).take(241)[[1, 3], model == "ganglion-3" :][:, :240]
    np.testing.assert_allclose(samples, played, atol=0.25)
    assert peripheral.commands == commands.split()


def test_a_real_muse_recording_comes_through_unchanged(data):
    recording = open_recording(data / "muse" / "subjecta-relaxed-1.csv")
    rows = [recording.info.channels.index(name) for name in ELECTRODES]
    truth = np.hstack([chunk.samples for chunk in recording.chunks()])[rows, :2000]
    with emulated("muse-2", speed=12, recordings=[recording]), connected(MUSE) as link:
        np.testing.assert_allclose(first_samples(link, 2000), truth, atol=0.001)


def test_losses_reach_the_reader_as_a_timed_gap_or_as_nan_on_one_electrode():
    with emulated("muse-2", speed=4, faults=["drop", "skip"]), reading(MUSE) as reader:
        chunk = reader.until(Chunk, lambda chunk: np.isnan(chunk.samples).any())
        assert np.isnan(chunk.samples).any(axis=1).tolist() == [False, True, False, False]
        reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")


def test_it_recovers_from_each_failure_of_the_link_and_names_the_cure():
    cures = {
        "off": "Cannot find the Muse 2 (Muse-1234). Switch it on",
        "blocked": "rfkill unblock",
        "unplug": "no Bluetooth LE adapter",
        "denied": "usermod -aG bluetooth",
    }
    with emulated("muse-2") as bluez, reading(MUSE) as reader:
        reader.until(Chunk)
        for fault, cure in cures.items():
            bluez.faults.begin(fault)
            bluez.faults.begin("off")
            reader.silence(cure)
            bluez.faults.clear()
        reader.until(StreamInfo)
        assert reader.until(Chunk).gap


def test_a_crashed_bluetooth_service_is_started_by_the_next_call_and_nothing_leaks():
    source = open_source(GANGLION)
    source.reconnect_after = 0.5
    with emulated("ganglion-3") as bluez, reading(source) as reader:
        reader.until(Chunk)
        before = open_files()
        bluez.faults.begin("crash")
        wait_until(lambda: not bluez.headsets[0].streaming)
        bluez.faults.clear()
        reader.until(StreamInfo)
        reader.until(Chunk)
        assert open_files() <= before


def test_a_service_that_cannot_start_blames_the_adapter_and_an_absent_one_says_so():
    with emulated("muse-2", faults=["unplug"]) as bluez, reading(MUSE) as reader:
        reader.silence("does not start, most likely for lack of an adapter")
        bluez.service_file.unlink()
        reader.silence("systemctl enable --now bluetooth")
        bluez.faults.clear()
        reader.until(Chunk)


@pytest.mark.parametrize("model", ["muse-2016", "athena", "ganglion-3"])
def test_it_starts_with_its_real_pauses(model):
    with emulated(model, real_pauses=True) as bluez, reading(spec_of(bluez.headsets[0])) as reader:
        assert reader.unbroken(24).std(axis=1).min() > 0


def test_a_muse_in_its_bootloader_is_rebooted_after_each_charge():
    with emulated("muse-2016", faults=["bootloader"]) as bluez, reading(MUSE) as reader:
        reader.silence("was in its bootloader, and is restarting")
        reader.until(Chunk)
        bluez.headsets[0]._has_rebooted = False
        bluez.faults.begin("off")
        reader.silence()
        bluez.faults.clear()
        bluez.faults.begin("bootloader")
        reader.until(Chunk)
    assert bluez.headsets[0].commands.count("*1") == 2


def test_a_muse_that_stays_in_its_bootloader_is_rebooted_once_and_then_needs_its_app():
    stuck, source = headset("muse-2016"), open_source(MUSE)
    with emulated(stuck, faults=["bootloader"]):
        for advice in ["is restarting", "once with the Muse app", "once with the Muse app"]:
            stuck._has_rebooted = False
            with pytest.raises(Unavailable, match=advice):
                connected(source)
    assert stuck.commands.count("*1") == 1


def test_keep_alives_hold_a_link_that_drops_without_them(monkeypatch):
    peripheral = headset("muse-2")
    with emulated(peripheral):
        with reading(MUSE) as reader:
            reader.until(Chunk)
            peripheral.idle_seconds = 0.1
            peripheral.write(muse._CONTROL, b"\x02s\n", set())
            reader.silence("link to the Muse 2 (Muse-1234) broke")
        assert "k" not in peripheral.commands
        peripheral.idle_seconds = 600
        monkeypatch.setattr(muse, "_KEEP_ALIVE_SECONDS", 0.05)
        with reading(MUSE) as reader:
            reader.until(Chunk, lambda _: peripheral.commands.count("k") >= 3)
            assert peripheral.streaming


def test_the_source_that_it_suggests_survives_a_shell(caplog):
    far, near = headset("ganglion-3", serial=1), headset("ganglion-3", serial=2)
    far.rssi = -80
    with emulated(far, near), connected("ganglion"):
        suggested = caplog.text.partition("--source ")[2].partition(".\n")[0]
    assert shlex.quote(suggested) == suggested == f"ganglion:{near.address}"


def test_it_takes_the_nearest_headset_and_then_never_another(caplog):
    far, near = headset("muse-2", serial=1), headset("muse-s", serial=2)
    far.rssi, near.rssi = -80, -50
    source = open_source("muse")
    with emulated(far, near), connected(source) as link:
        assert "MuseS-0002" in link.info.name
    assert "Several headsets are in range: MuseS-0002, Muse-0001" in caplog.text
    with emulated(far), pytest.raises(Unavailable, match=r"Cannot find .*MuseS-0002"):
        source.connect(None, threading.Event())
    assert far.commands == []


def test_a_headset_that_a_killed_monitor_left_connected_is_taken_over(caplog):
    program = (
        "import os, time; from tests.support.streams import Chunk, reading\n"
        f"with reading({MUSE!r}) as reader: reader.until(Chunk); os._exit(0)"
    )
    with emulated("muse-2") as bluez:
        subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[3], check=True)
        assert bluez.headsets[0].streaming
        with reading("muse") as reader:
            reader.unbroken(48)
    assert "Muse-1234 is already connected" in caplog.text


@pytest.mark.parametrize("model", ["muse-2", "athena"])
def test_the_battery_is_followed_and_blamed_once_the_headset_is_gone(model):
    with emulated(model, speed=4) as bluez:
        source = open_source(spec_of(bluez.headsets[0]))
        with reading(source) as reader:
            reader.until(Chunk, lambda _: source.battery == 85)
            bluez.faults.begin("battery")
            reader.until(Chunk, lambda _: source.battery == 8)
            bluez.faults.begin("off")
            reader.silence("whose battery was at 8%. Charge it.")
            assert source.battery is None


def test_diagnosis_lists_what_is_in_range_even_if_none_is_the_one():
    stranger = headset("muse-2")
    stranger.name = "Muse-\x1b[2J"
    with emulated(stranger, "ganglion-3"):
        *lines, failure = diagnosis("muse:Muse-BEEF", "in range")
    assert lines == ["Bluetooth is on", "in range: Muse-[2J (00:55:DA:B0:12:34, -60 dBm)"]
    assert "Cannot find the Muse Muse-BEEF" in failure


def test_what_waiting_cannot_cure_is_an_input_error():
    with emulated("ganglion-3") as bluez:
        with pytest.raises(InputError, match=r"is 'Ganglion 1\.3 \(1234\)', and no Muse"):
            connected(f"muse:{bluez.headsets[0].address}")
        assert "already connected" not in "".join(diagnosis("ganglion", "in range"))
        bluez.faults.begin("denied")
        with pytest.raises(InputError, match="may not use Bluetooth"):
            connected("ganglion")


@pytest.mark.parametrize(
    ("spec", "options", "complaint"),
    [
        ("muse", {}, "lacks O1, which the model reads.*--headset muse"),
        ("ganglion", {}, "lacks O1.*Ch1, Ch2, Ch3, Ch4.*--channels"),
        ("ganglion", {"channels": ("O1", "O2", "C3", "C4", "Cz")}, "A Ganglion has 4"),
        ("ganglion:/dev/ttyACM0", {}, "write brainflow:ganglion:/dev/ttyACM0"),
        ("muse:/dev/ttyACM0", {}, "write brainflow:muse_2:/dev/ttyACM0"),
    ],
)
def test_a_wrong_set_up_is_refused_without_any_radio(spec, options, complaint):
    with pytest.raises(InputError, match=complaint):
        open_source(spec, SourceOptions(**options)).possible_streams(("O1",))


def test_a_missing_bus_or_extra_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    with pytest.raises(Unavailable, match="apt install bluez"):
        connected("muse")
    with pytest.raises(Unavailable, match=r"nothing listens on .*odd, name"):
        connected("muse", bluetooth_bus=tmp_path / "odd, name")
    monkeypatch.setitem(sys.modules, "bleak", None)
    with pytest.raises(MissingExtraError, match=r"\[bluetooth\]"):
        open_source("ganglion")


def test_a_search_ends_when_it_is_cancelled(monkeypatch):
    monkeypatch.setattr(bluetooth, "_SCAN_SECONDS", 3600)
    monkeypatch.setattr(bluetooth, "_HUNG_SECONDS", 3600)
    cancel = threading.Event()
    threading.Timer(0.3, cancel.set).start()
    with emulated("muse-2", faults=["off"], real_pauses=True), pytest.raises(Unavailable):
        open_source("muse").connect(None, cancel)


def test_it_can_be_read_from_inside_an_event_loop_as_in_a_notebook():
    async def read():
        with reading(GANGLION) as reader:
            return reader.unbroken(20).shape

    with emulated("ganglion-3"):
        assert asyncio.run(read()) == (4, 20)
