"""From a recording, through an emulator or a driver and `wakeband run`, to an alert."""

import signal
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy.signal import welch

from tests.support.bundles import small_bundle
from tests.support.headsets import (
    emulate_command,
    muse_bundle,
    muse_table,
    playback,
    running,
    trained_bundle,
)
from wakeband._cli import main
from wakeband_bridge.files import open_recording
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, StreamInfo

AS_MUSE = ("--brainflow", "master_board=muse_2")


@contextmanager
def emulating(*arguments):
    """`wakeband emulate`. Gives the words that it prints for --source."""
    pytest.importorskip("trustme")
    with emulate_command(*arguments) as (process, source):
        assert source[source.index("--emotiv-url") + 1].startswith("wss://127.0.0.1:")
        yield source
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0


def test_a_bundle_for_the_epoc_alerts_on_a_real_recording_through_cortex(tmp_path, data):
    rest, load = (data / "eegmat" / f"Subject00_{part}.edf" for part in (1, 2))
    bundle = trained_bundle(tmp_path, "epoc", rest=rest, load=load)
    with emulating("epoc", load, "--speed", 8) as source, running(bundle, *source) as run:
        assert run.until("alert")["smoothed_label"] == "load"


def test_a_loose_emotiv_electrode_is_named(tmp_path):
    bundle = tmp_path / "small.wakeband"
    small_bundle(channels=("AF3", "T7")).save(bundle)
    arguments = ("insight", "--speed", 4, "--fault", "loose:T7")
    with emulating(*arguments) as source, running(bundle, *source) as run:
        run.until("bad_signal", "T7: ")
    assert {line["state"] for line in run.lines} <= {"no_signal", "bad_signal"}


@pytest.mark.parametrize(
    "flags", [("--port", "/tmp/x"), ("--port", "99999"), ("--channels", "F3"), ("--fault", "x")]
)
def test_the_cortex_emulator_refuses_wrong_flags(flags, capsys):
    pytest.importorskip("trustme")
    assert main(["emulate", "epoc", *flags]) == 2
    assert flags[0].lstrip("-") in capsys.readouterr().err


def test_a_real_muse_recording_alerts_through_brainflow(tmp_path, data):
    pytest.importorskip("brainflow")
    bundle, recording = muse_bundle(data, tmp_path)
    samples = np.hstack([chunk.samples for chunk in open_recording(recording).chunks()])
    source = playback(tmp_path / "muse.tsv", muse_table(samples, speed=10))
    with running(bundle, source, *AS_MUSE) as run:
        assert run.until("alert")["smoothed_label"] == "relaxed"


def test_a_muse_alerts_names_a_loose_electrode_and_falls_silent(tmp_path):
    pytest.importorskip("brainflow")
    small_bundle().save(tmp_path / "small.wakeband")
    samples = Wearer(0).samples(40, 1)
    samples[1, 34 * 256 :] = -1000
    source = playback(tmp_path / "muse.tsv", muse_table(samples, speed=20))
    with running(tmp_path / "small.wakeband", source, *AS_MUSE) as run:
        run.until("alert")
        run.until("bad_signal", "AF7: railed")
        run.until("no_signal", "no samples")


@pytest.mark.parametrize("headset", ["cyton", "epoc"])
def test_an_emulators_wearer_obeys_prompts(headset):
    with emulate_command(headset, "--speed", 2) as (_, words):
        flags = zip(words[1::2], words[2::2], strict=True)
        options = SourceOptions.among({flag[2:].replace("-", "_"): value for flag, value in flags})
        source = open_source(words[0], options)
        source.prompt("closed")
        with closing(stream_events(source, wanted=["O1"])) as events:
            row, rate, heard = 0, 1, []
            for event in events:
                if isinstance(event, StreamInfo):
                    row, rate = event.channels.index("O1"), round(event.rate)
                elif isinstance(event, Chunk):
                    heard += event.samples[row].tolist()
                if len(heard) >= 5 * rate:
                    break
    hertz, power = welch(np.array(heard[-3 * rate :]), rate, nperseg=rate)
    assert (
        power[(hertz >= 9) & (hertz <= 11)].mean() > 3 * power[(hertz >= 5) & (hertz <= 7)].mean()
    )
