import numpy as np
import pytest
from scipy import signal

from tests.support.signal_path import CHANNELS, DEFAULTS, eeg, thermal_noise, times
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.quality import Fault
from wakeband_edge.signal.settings import SignalSettings

SECONDS = 30


def windows(samples, rate=256, settings=DEFAULTS, rails=None, step=None):
    names = (*CHANNELS, "O2")[: len(samples)]
    extractor = Extractor([], settings, StreamInfo(rate, names, rails), electrodes=names)
    step = step or samples.shape[1]
    chunks = [Chunk(samples[:, i : i + step], i / rate) for i in range(0, samples.shape[1], step)]
    return [window for chunk in chunks for window in extractor.push(chunk)]


def share_unworn(found):
    return np.mean([window.unworn for window in found])


@pytest.mark.parametrize("rate", [128, 250, 500])
@pytest.mark.parametrize(
    "settings",
    [DEFAULTS, SignalSettings(passband=(4, 30), hop=0.3), SignalSettings(passband=(1, 55))],
)
def test_floating_inputs_are_an_unworn_headset(rate, settings):
    found = windows(
        thermal_noise(rate) + 200 * np.sin(100 * np.pi * times(rate, SECONDS)), rate, settings
    )
    assert share_unworn(found) >= 0.95
    assert found[-1].faults == dict.fromkeys(CHANNELS, Fault.FLOATING.reason)


def test_one_floating_electrode_is_refused_alone():
    samples = eeg(256, SECONDS)
    samples[1] = thermal_noise(256)[0]
    found = windows(samples)
    assert share_unworn(found) == 0
    assert all(list(window.faults) == ["F4"] for window in found[4:])


@pytest.mark.parametrize(("rate", "microvolts"), [(128, 20), (256, 28)])
def test_white_noise_of_the_size_of_eeg_passes(rate, microvolts):
    samples = np.random.default_rng(0).normal(0, microvolts, (3, rate * SECONDS))
    assert not any(window.faults for window in windows(samples, rate))


def shaped(kind, hertz):
    return signal.sosfilt(
        signal.butter(3, hertz, kind, fs=256, output="sos"), thermal_noise(256, 1)
    )


T = times(256, SECONDS)
LOUD_BUT_WORN = {
    "a sleeper's alpha": lambda x: x + 40 * np.sin(20 * np.pi * T),
    "blinks": lambda x: x + 200 * np.exp(-(((T % 3 - 1) / 0.08) ** 2)),
    "steady muscle": lambda x: 2 * shaped("high", 20) + x / 4,
    "a steep spectrum": lambda x: x + 3 * shaped("low", 15),
    "bursts": lambda x: x * (1 + 5 * (T % 0.5 < 0.06)),
    "pauses": lambda x: x * np.where(T % 4 < 1, 0.1, 1),
    "an amplifier's own noise": lambda x: x / 2,
}


@pytest.mark.parametrize("change", LOUD_BUT_WORN.values(), ids=LOUD_BUT_WORN)
def test_any_sign_of_a_head_in_the_noise_keeps_an_electrode_in_use(change):
    found = windows(change(thermal_noise(256)))[16:]
    assert not any(Fault.FLOATING.reason in window.faults.values() for window in found)


def test_taking_the_headset_off_and_putting_it_on_are_seen_within_seconds():
    off = (T >= 5) & (T < 20)
    samples = np.where(off, thermal_noise(256), eeg(256, SECONDS) / 2)
    found = windows(samples)
    unworn = [window.t for window in found if window.unworn]
    assert 5 < unworn[0] <= 13
    assert 20 <= unworn[-1] <= 23
    assert windows(samples, step=37) == found


def test_inputs_that_rest_at_a_rail_are_unworn_but_hum_that_reaches_it_is_not():
    rails = ((-1000, 1000),) * 3
    resting = windows(np.full((3, 256 * 6), 1000.0), rails=rails)
    assert [window.t for window in resting if window.unworn] == [4, 4.5, 5, 5.5, 6]
    clipped = windows(
        np.clip(eeg(256, SECONDS) + 2000 * np.sin(100 * np.pi * T), -1000, 1000), rails=rails
    )
    assert all(len(window.faults) == 3 and not window.unworn for window in clipped)


@pytest.mark.parametrize("name", ["a-relaxed-1", "b-neutral-2", "d-concentrating-1"])
def test_the_unconnected_input_of_a_real_muse_is_unworn_and_its_wearer_is_not(data, name):
    table = np.loadtxt(data / f"muse/subject{name}.csv", delimiter=",", skiprows=1).T
    assert share_unworn(windows(np.array([np.roll(table[5], 2500 * i) for i in range(4)]))) >= 0.95
    assert not any(Fault.FLOATING.reason in each.faults.values() for each in windows(table[1:5]))


@pytest.mark.parametrize("path", ["athena/a01-tetris.edf", "muse-eyes/p01-1.edf"])
def test_real_wearers_with_noisy_contact_are_not_unworn(data, path):
    recording = open_recording(data / path)
    samples = np.hstack([chunk.samples for chunk in recording.chunks()])
    assert share_unworn(windows(samples, rails=recording.info.rails)) == 0
