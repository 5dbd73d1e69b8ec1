import numpy as np
import pytest

from tests.support.signal_path import CHANNELS, eeg, extract, times
from wakeband_edge.features import feature_names
from wakeband_edge.signal.quality import Fault
from wakeband_edge.signal.settings import SignalSettings


def bump(t, centre, width):
    return np.exp(-(((t - centre) / width) ** 2) / 2)


def hum(t, hertz=50):
    return np.sin(2 * np.pi * hertz * t + 1)


def noise(t, rms):
    return np.random.default_rng(0).normal(0, rms, len(t))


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
    "muscle": lambda x, t: x + noise(t, 60),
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
def test_strong_mains_over_real_eeg_costs_only_the_windows_in_which_the_notches_start(rate, hertz):
    found = verdicts(lambda x, t: 0.7 * x + 1400 * hum(t, hertz), rate)
    assert {t: fault for t, fault in found.items() if fault} == dict.fromkeys((2, 2.5), Fault.MAINS)


@RATES
@pytest.mark.parametrize("hertz", [50.03, 59.97])
def test_strong_mains_that_is_accepted_leaves_the_features_as_they_were(rate, hertz):
    settings = SignalSettings(mains=(50, 50, 60))  # the notches that training gives a bundle
    names = feature_names(["bands", "time"], CHANNELS, settings)
    quiet = 0.7 * eeg(rate)
    _, found, faults = extract(names, quiet + 1400 * hum(times(rate), hertz), rate, settings)
    assert not faults[2:].any()
    np.testing.assert_allclose(found[4:], extract(names, quiet, rate, settings)[1][4:], atol=0.05)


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
