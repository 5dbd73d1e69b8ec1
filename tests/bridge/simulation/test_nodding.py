import numpy as np
import pytest
from scipy.signal import butter, lfilter, welch
from scipy.stats import skew

import wakeband
from tests.support.bundles import small_bundle
from tests.support.recordings import samples_of
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import NoddingWearer, eyes
from wakeband_bridge.sources import open_source, stream_events
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings

BANDS = [(1, 4), (4, 8), (8, 13), (13, 30)]


def band_powers(samples, rate=256):
    hertz, power = welch(samples, rate, nperseg=round(2 * rate))
    return np.array([power[..., (low <= hertz) & (hertz < high)].sum(-1) for low, high in BANDS])


def open_and_closed(seed, channels, reference=None):
    coupling = 1.5 if reference else 0  # a Muse's, or a laboratory's
    wearer = NoddingWearer(seed, channels=channels, reference=reference, coupling=coupling)
    return wearer.samples(30, 0), wearer.samples(33, 1)[:, 3 * 256 :]


@pytest.mark.parametrize("seed", range(4))
def test_closing_the_eyes_stops_blinks_and_raises_alpha_most_at_the_back(seed):
    opened, closed = open_and_closed(seed, ("Fp1", "T7", "O1"))
    front, side, back = band_powers(closed)[2] / band_powers(opened)[2]
    assert back > max(3, side, front)
    assert side > 1.3
    assert np.ptp(opened[0]) > 1.5 * np.ptp(closed[0])
    assert np.median(closed[0]) - np.median(opened[0]) < -250  # a DC amplifier holds the step


def test_a_muse_sees_blinks_upside_down_behind_the_ears_and_a_pair_is_a_difference():
    behind_the_ear = open_and_closed(0, ("TP9",), "Fpz")[0]
    assert skew(behind_the_ear[0]) < -0.5
    pair, first, second = open_and_closed(0, ("Pz_Oz", "Pz", "Oz"))[0]
    np.testing.assert_allclose(pair, first - second, atol=1e-9)


@pytest.mark.parametrize("name", ["muse", "cyton", "daisy", "epoc", "insight"])
def test_an_emulated_wearer_nods_off_and_passes_the_gate(name):
    rate, electrodes = HEADSETS[name].rate, HEADSETS[name].electrodes
    samples = EmulatedSignal(electrodes, rate, nodding=True).take(90 * rate)
    spans = np.array([samples[:, start * rate : (start + 18) * rate] for start in (20, 47, 70)])
    before, during, after = band_powers(spans, rate)[2].sum(axis=1)
    assert during > 1.3 * max(before, after)
    gate = Extractor([], SignalSettings(), StreamInfo(rate, electrodes), electrodes=electrodes)
    assert not gate.extract([Chunk(samples, 0.0)])[2].any()


@pytest.mark.parametrize(("label", "nods"), [("closed", True), ("Eyes closed", True), ("x", False)])
def test_the_labels_decide_whether_the_wearer_nods_off(label, nods):
    source = open_source("sim:60")
    source.act_out(["rest", label], {})
    _, *chunks = stream_events(source, wanted=["O1"])
    samples = np.hstack([chunk.samples for chunk in chunks])
    ratio = band_powers(samples[0, 47 * 256 :])[2] / band_powers(samples[0, : 45 * 256])[2]
    assert (ratio > 3) == nods


@pytest.mark.parametrize(
    ("label", "montage", "against_fpz"),
    [("closed", [], True), ("load", ["Fpz was subtracted."], True), ("load", [], False)],
)
def test_the_wearer_has_the_reference_that_the_bundle_was_trained_on(label, montage, against_fpz):
    source = open_source("sim:40")
    source.act_out(["rest", label], {"headset": "muse", "montage": montage})
    _, *chunks = stream_events(source, wanted=["TP9"])
    samples = np.hstack([chunk.samples for chunk in chunks])
    assert (skew(samples[0]) < -0.5) == against_fpz  # blinks then point down


def test_a_run_tells_the_wearer_its_bundles_labels():
    def verdicts(*labels):
        decisions = wakeband.run(small_bundle(labels=labels), "sim:10")
        return [each.probabilities[labels[0]] for each in decisions if each.probabilities]

    assert verdicts("calm", "busy") == verdicts("rest", "load") != verdicts("open", "closed")


def test_band_powers_are_within_the_range_of_real_people(data):
    wirings = [("O1", None), ("T9", "Fpz"), ("AF7", "Fpz")]

    def real(path):
        recording = open_recording(path)
        rows = dict(zip(recording.info.channels, samples_of(recording), strict=True))
        traces = np.array([rows[site] - rows.get(reference, 0) for site, reference in wirings])
        rate = recording.info.rate
        traces[1:] = lfilter(*butter(1, 1.5, "high", fs=rate), traces[1:])  # as a Muse does
        return band_powers(traces, rate)

    def simulated(seed):
        pairs = [open_and_closed(seed, [site], reference) for site, reference in wirings]
        return [band_powers(np.vstack(traces)) for traces in zip(*pairs, strict=True)]

    typical = np.median([simulated(seed) for seed in range(9)], axis=0)
    for state, powers in zip(("open", "closed"), typical, strict=True):
        paths = sorted((data / "eyes").glob(f"*-{state}.edf"))[:24]
        low, high = np.percentile([real(path) for path in paths], [10, 90], axis=0)
        assert ((low < powers) & (powers < high)).all(), (state, low, powers, high)


def acted(*script, seconds=30):
    """What the eyes-muse model decides about an emulated Muse's wearer who follows a script."""
    electrodes = HEADSETS["muse"].electrodes
    signal = EmulatedSignal(electrodes, 256, nodding=True)
    for at, action in script:
        signal.wearer.act(action, at)
    samples = signal.take(256 * seconds)
    return list(
        wakeband.run("builtin:eyes-muse", samples, rate=256, channels=electrodes, unit="uV")
    )


def test_a_scripted_closure_alerts_and_glances_do_not():
    glances = [(12 + 5 * index, target) for index, target in enumerate(eyes.GLANCES)]
    decisions = acted(*glances, (30, "closed"), (35, "open"), seconds=55)
    alerting = [each.t for each in decisions if each.alert_level]
    assert 32 <= min(alerting) <= 33
    assert 35 <= max(alerting) <= 36  # and no nod at 45 s


def test_a_headset_that_is_taken_off_is_unworn_until_it_is_put_on():
    decisions = {each.t: each for each in acted((5, "take_off"), (20, "put_on"))}
    assert [decisions[t].worn for t in (4, 15, 29)] == [True, False, True]
    assert not any(each.alert_level for each in decisions.values())


def test_a_prompt_moves_the_eyes_at_once_and_an_unknown_action_is_refused():
    source = open_source("sim:3")
    source.act_out(["open", "closed"], {})
    events = stream_events(source, wanted=["Fp1"])
    next(events), next(events)
    source.prompt("long_blink")
    assert np.median(next(events).samples) < -200
    with pytest.raises(InputError, match="cannot act 'sneeze'"):
        NoddingWearer(0).act("sneeze")


@pytest.mark.parametrize("decay", [0, 0.001, 0.3])
def test_the_low_pass_is_a_plain_recursion(decay):
    x, kept = np.random.default_rng(0).normal(size=500), np.exp(-decay)
    expected = lfilter([1 - kept], [1, -kept], x, zi=[3 * kept])[0]
    np.testing.assert_allclose(eyes.low_passed(x, decay, 3), expected, atol=1e-9)


def test_driving_glances_all_return():
    moves = eyes.driving_glances(120, np.random.default_rng(0))
    level = eyes.level_of(moves, np.arange(0, 120.1, 0.1))
    assert (np.ptp(level, axis=1) > 0.8).all()
    np.testing.assert_allclose(level[:, -1], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("headset", "site", "least", "most"),
    [("muse", "TP9", -280, -130), ("cyton", "Fp1", -700, -200), ("epoc", "AF3", 150, 400)],
)
def test_a_closing_has_the_size_and_sign_of_real_ones(headset, site, least, most):
    peaks = []
    wiring = {"reference": HEADSETS[headset].reference, "coupling": HEADSETS[headset].coupling}
    for seed in range(9):
        wearer = NoddingWearer(seed, channels=[site], **wiring)
        wearer.act("closed", 0.1)
        trace = wearer.samples(0.6)[0]
        trace = np.convolve(trace - trace[:25].mean(), np.ones(25) / 25)
        peaks.append(trace[np.abs(trace).argmax()])
    assert least < np.median(peaks) < most
