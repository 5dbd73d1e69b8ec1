import numpy as np
import pytest

import wakeband
from tests.support.signal_path import DEFAULTS, eeg, times
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.guide.contact import ContactMeter
from wakeband_edge.outputs.cues import describe_faults
from wakeband_edge.signal.quality import Fault

RATE = 250
NAMES = ("Fp1", "Fp2", "O1", "O2", "C3", "C4", "P7", "P8")


def inputs(kinds, seconds=8):
    """A row for each letter: a copy of one noise, EEG of its own, or a flat line."""
    own = eeg(RATE, seconds, len(kinds) + 1)
    common = 2 * own[-1] + 300 * np.sin(2 * np.pi * 60 * times(RATE, seconds))
    amplifiers = np.random.default_rng(0).normal(0, 0.5, own.shape)
    rows = [
        {"c": common + amplifiers[at] + 900 * at, "e": own[at], "f": 0 * common}[kind]
        for at, kind in enumerate(kinds)
    ]
    return np.array(rows)


def shared(samples):
    info = StreamInfo(RATE, NAMES[: len(samples)])
    faults = Extractor([], DEFAULTS, info, electrodes=info.channels).extract([Chunk(samples, 0)])[2]
    return faults == Fault.SHARED


@pytest.mark.parametrize("kinds", ["ccc", "cccc", "eccc", "cfcfcfff", "eeecfccc", "cccccccc"])
def test_copies_on_most_inputs_are_a_loose_reference(kinds):
    assert (shared(inputs(kinds)) == [kind == "c" for kind in kinds]).all()


@pytest.mark.parametrize("kinds", ["cc", "ccee", "ccff", "ecececee"])
def test_a_few_joined_neighbours_are_not(kinds):
    assert not shared(inputs(kinds)).any()


def test_a_jolt_and_hum_on_every_input_are_not():
    t = times(RATE)
    jolt = 450 * np.sin(2 * np.pi * 5 * t) * np.exp(-(((t - 4) / 0.3) ** 2))
    assert not shared(inputs("eeee") / 4 + jolt + 500 * np.sin(2 * np.pi * 50 * t)).any()


def test_run_check_and_inspect_advise_checking_the_reference():
    samples, layout = inputs("cccc", 30), {"rate": RATE, "channels": NAMES[:4]}
    decisions = list(wakeband.run("builtin:eyes-cyton", samples, **layout))
    meter = ContactMeter()
    meter.handle(StreamInfo(RATE, NAMES[:4]))
    for each in (*decisions, *meter.handle(Chunk(samples, 0))):
        assert (each.state, "check the reference" in each.reason) == ("bad_signal", True)
    assert describe_faults(decisions[-1].faults) == "The reference has no contact."
    facts = wakeband.inspect(samples, **layout)
    assert (facts["good_windows"], facts["faults"]["O1"]) == (0, {Fault.SHARED.reason: 15})


@pytest.mark.parametrize(
    "name", ["formats/openbci-blinks-jaw-alpha.txt", "eyes/S007-open.edf", "epoc-eyes/g74.edf"]
)
def test_real_eeg_with_blinks_or_joined_electrodes_is_no_loose_reference(data, name):
    recording = open_recording(data / name)
    gate = Extractor([], DEFAULTS, recording.info, electrodes=recording.info.channels)
    faults = gate.extract(recording.chunks())[2]
    assert (faults == Fault.GOOD).any()
    assert Fault.SHARED not in faults
