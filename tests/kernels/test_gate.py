import dataclasses

import numpy as np
import pytest
from scipy import signal

from tests.support.signal_path import CHANNELS, DEFAULTS, eeg, extract, times
from wakeband_bridge.files import open_recording
from wakeband_edge.features import feature_names
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.quality import Fault
from wakeband_edge.signal.settings import SignalSettings


def bump(t, centre, width):
    return np.exp(-(((t - centre) / width) ** 2) / 2)


def hum(t, hertz=50):
    return np.sin(2 * np.pi * hertz * t + 1)


def noise(t, rms):
    return np.random.default_rng(0).normal(0, rms, len(t))


def muscle(t, rms):
    """Steady, with most of its power above 20 Hz."""
    return signal.sosfilt(signal.butter(2, 20, "high", fs=1 / t[1], output="sos"), noise(t, rms))


def real_hum(t, hertz):
    return hum(t, hertz) + 0.25 * hum(t, 2 * hertz) + 0.1 * hum(t, 3 * hertz)


def during(t, start, end):
    return (t >= start) & (t < end)


FAULTS = {
    "nan": (Fault.NOT_FINITE, lambda x, t: np.where(during(t, 3.6, 3.75), np.nan, x)),
    "dead": (Fault.FLAT, lambda x, t: 0 * x),
    "briefly stuck": (Fault.FLAT, lambda x, t: np.where(during(t, 3.38, 3.62), 5, x)),
    "shorted": (Fault.FLAT, lambda x, t: x / 100),
    "clipped": (Fault.RAILED, lambda x, t: np.minimum(x + 700 * bump(t, 3.7, 0.05), 400)),
    "spike": (Fault.SPIKE, lambda x, t: x + 500 * (t == t[t >= 3.7][0])),
    "pop between hops": (Fault.SPIKE, lambda x, t: x + 600 * (t >= 3.5)),
    "garbage at the end": (Fault.SPIKE, lambda x, t: x + noise(t, 500) * during(t, 3.8, 4)),
    "jolt": (Fault.MOVEMENT, lambda x, t: x + 2000 * bump(t, 3.2, 0.1)),
    "shaking": (Fault.MOVEMENT, lambda x, t: x + 400 * hum(t, 3)),
    "open input": (Fault.MAINS, lambda x, t: 2000 * hum(t) + noise(t, 1.5)),
    "clipped hum": (Fault.RAILED, lambda x, t: np.clip(x + 3000 * hum(t), -1000, 1000)),
    "many short losses": (Fault.NOT_FINITE, lambda x, t: np.where(t % 0.25 > 0.19, np.nan, x)),
    "60 Hz": (Fault.MAINS, lambda x, t: x + 50_000 * hum(t, 60)),
}
ORDINARY = {
    "blinks": lambda x, t: x + sum(500 * bump(t, at, 0.06) for at in (1, 3.1, 3.9, 6.5)),
    "dry electrode": lambda x, t: x + 550 * hum(t, 60) + 60_000 + 300 * t,
    "quiet and coarse": lambda x, t: np.round(x / 4 / 0.5) * 0.5,
    "a lost packet": lambda x, t: np.where(during(t, 3.45, 3.55), np.nan, x),
    "muscle": lambda x, t: x + muscle(t, 60),
    "mains with a harmonic": lambda x, t: x + 750 * hum(t, 49.8) + 100 * hum(t, 149.4),
}
RATES = pytest.mark.parametrize("rate", [125, 256, 500])


def verdicts(spoil, rate, rails=None):
    samples = eeg(rate)
    samples[0] = spoil(samples[0], times(rate))
    t, _, faults = extract([], samples, rate, rails=rails)
    assert not faults[:, 1:].any()
    return dict(zip(t, faults[:, 0], strict=True))


@RATES
@pytest.mark.parametrize(("fault", "spoil"), FAULTS.values(), ids=FAULTS)
def test_each_fault_is_named(fault, spoil, rate):
    found = verdicts(spoil, rate)
    assert [found[t] for t in (4, 4.5, 5)] == [fault] * 3


@RATES
@pytest.mark.parametrize("spoil", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_signals_pass(spoil, rate):
    assert set(verdicts(spoil, rate).values()) == {Fault.GOOD}


@RATES
@pytest.mark.parametrize("hertz", [50.03, 59.97])
def test_strong_mains_over_eeg_costs_no_window(rate, hertz):
    assert not any(verdicts(lambda x, t: 0.7 * x + 1400 * hum(t, hertz), rate).values())


@pytest.mark.parametrize("rate", [250, 256, 500])
@pytest.mark.parametrize("hertz", [49.97, 60.02])
def test_the_harmonics_of_strong_mains_are_not_taken_for_noise(rate, hertz):
    assert not any(verdicts(lambda x, t: x + 1400 * real_hum(t, hertz), rate).values())


@RATES
@pytest.mark.parametrize("onset", [0.2, 0.3, 3.2])
def test_windows_are_refused_while_the_notches_ring_with_hum_that_sets_in(rate, onset):
    found = verdicts(lambda x, t: x + 2500 * hum(t) * (t >= onset), rate)
    assert found[np.ceil(2 * onset) / 2 + 1.5]
    assert not found[8]


@pytest.mark.parametrize("limit", [600, 725, 745])
def test_hum_that_clips_below_the_stated_rails_or_without_any_is_refused(limit):
    for rails in (None, ((-1000, 1000),) * 3):
        found = verdicts(lambda x, t: np.clip(x + 780 * hum(t, 49.88), -limit, limit), 256, rails)
        assert set(found.values()) == {Fault.RAILED}


def test_coarse_hum_whose_peaks_repeat_is_not_taken_for_clipped():
    assert not any(verdicts(lambda x, t: np.round(x / 4 + 500 * hum(t)), 250).values())


@RATES
@pytest.mark.parametrize("hertz", [50.03, 59.97])
def test_strong_mains_that_is_accepted_leaves_the_features_as_they_were(rate, hertz):
    settings = SignalSettings(mains=(50, 50, 60))  # the notches that training gives a bundle
    names = feature_names(["bands", "time"], CHANNELS, settings)
    quiet = 0.7 * eeg(rate)
    _, found, faults = extract(names, quiet + 1400 * hum(times(rate), hertz), rate, settings)
    assert not faults.any()
    np.testing.assert_allclose(found[4:], extract(names, quiet, rate, settings)[1][4:], atol=0.05)
    alpha = extract(["O1.alpha"], quiet + 1400 * hum(times(rate), hertz), rate, settings)[1]
    np.testing.assert_allclose(alpha, extract(["O1.alpha"], quiet, rate, settings)[1], atol=0.2)


@RATES
@pytest.mark.parametrize("hertz", [50.03, 59.97])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, t, mains: 1400 * mains + noise(t, 1),
        lambda x, t, mains: 9000 * mains + noise(t, 5),
        lambda x, t, mains: np.clip(x + 2500 * mains, -1500, 1500),
        lambda x, t, mains: np.minimum(x + 2500 * mains, 1000),
    ],
    ids=["open input", "noisy open input", "clipped", "clipped on one side"],
)
def test_no_window_of_an_open_input_or_of_clipped_hum_passes(rate, hertz, spoil):
    found = verdicts(lambda x, t: spoil(x, t, hum(t, hertz)), rate)
    assert set(found.values()) <= {Fault.MAINS, Fault.RAILED, Fault.SPIKE}


@RATES
@pytest.mark.parametrize("onset", [3, 3.2, 3.4])
@pytest.mark.parametrize("amplitude", [1400, 9000])
def test_the_ringing_of_an_input_that_comes_open_does_not_pass_for_eeg(rate, onset, amplitude):
    found = verdicts(lambda x, t: np.where(t < onset, x, amplitude * hum(t) + noise(t, 1)), rate)
    assert all(fault for t, fault in found.items() if t >= 4)


def test_touching_a_known_rail_spoils_the_windows_that_hold_it():
    found = verdicts(lambda x, t: x + 300 * bump(t, 3.2, 0.05), 256, ((-250, 250),) * 3)
    assert {t: fault for t, fault in found.items() if fault} == dict.fromkeys(
        (3.5, 4, 4.5, 5), Fault.RAILED
    )


def test_the_spikes_of_a_real_headset_spoil_only_their_own_windows(data):
    table = np.loadtxt(data / "formats/emotiv-eye-state.csv", delimiter=",", skiprows=1)
    t, _, faults = extract([], table[:, :3].T, 128)
    spikes = np.flatnonzero(np.abs(table[:, :14] - 4200).max(axis=1) > 1500) / 128
    holds_one = ((t[:, None] > spikes) & (t[:, None] - 2 <= spikes)).any(axis=1)
    assert holds_one.sum() == 16
    np.testing.assert_array_equal(faults.any(axis=1), holds_one)


def test_a_real_cyton_passes_with_its_offsets_and_mains(data):
    path = data / "formats/openbci-v4.txt"
    samples = np.loadtxt(path, delimiter=",", comments="%", usecols=(1, 2, 3)).T
    assert extract([], samples, 250)[2].tolist() == [[Fault.GOOD] * 3] * 17


def faults_of(recording, settings=DEFAULTS, **changes):
    info = dataclasses.replace(recording.info, **changes)
    return Extractor([], settings, info, electrodes=info.channels).extract(recording.chunks())[2]


@pytest.mark.parametrize("number", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "settings",
    [DEFAULTS, SignalSettings(hop=2), SignalSettings(passband=(4, 30), mains=(50, 50, 60))],
    ids=["check", "inspect", "training"],
)
def test_real_eeg_under_real_mains_is_used(data, number, settings):
    recording = open_recording(
        data / f"hum/cyton-{number}.txt", channels=["Fp1", "Fp2", *["none"] * 6]
    )
    assert faults_of(recording, settings).any(axis=1).mean() <= 0.1


def test_a_real_athena_that_clips_below_its_assumed_rails_is_refused(data):
    faults = faults_of(open_recording(data / "faults/open/01a-athena-muselsl-clipped.csv"))
    assert np.unique(faults, axis=0).tolist() == [[Fault.RAILED, 0, Fault.RAILED, Fault.RAILED]]


@pytest.mark.parametrize("name", ["a02-phone", "a02-reading", "a08-phone"])
def test_real_clipped_hum_is_found_as_well_without_the_rails_as_with_them(data, name):
    recording = open_recording(data / f"athena/{name}.edf")
    stated, unstated = faults_of(recording) > 0, faults_of(recording, rails=None) > 0
    assert stated.mean() > 0.2
    assert (stated != unstated).mean() < 0.01
