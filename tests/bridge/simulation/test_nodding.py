import numpy as np
import pytest
from scipy.signal import butter, lfilter, welch
from scipy.stats import skew

import wakeband
from tests.support.bundles import small_bundle
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import NoddingWearer
from wakeband_bridge.sources import open_source, stream_events
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.signal.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings

BANDS = [(1, 4), (4, 8), (8, 13), (13, 30)]


def band_powers(samples, rate=256):
    hertz, power = welch(samples, rate, nperseg=round(2 * rate))
    return np.array([power[..., (low <= hertz) & (hertz < high)].sum(-1) for low, high in BANDS])


def open_and_closed(seed, channels, reference=None):
    wearer = NoddingWearer(seed, channels=channels, reference=reference)
    return wearer.samples(30, 0), wearer.samples(33, 1)[:, 3 * 256 :]


@pytest.mark.parametrize("seed", range(4))
def test_closing_the_eyes_stops_blinks_and_raises_alpha_most_at_the_back(seed):
    opened, closed = open_and_closed(seed, ("Fp1", "T7", "O1"))
    front, side, back = band_powers(closed)[2] / band_powers(opened)[2]
    assert back > max(3, side, front)
    assert side > 1.3
    assert np.ptp(opened[0]) > 1.5 * np.ptp(closed[0])
    assert np.median(closed[0]) - np.median(opened[0]) > 300  # a DC amplifier holds the step


def test_a_muse_sees_blinks_upside_down_behind_the_ears_and_a_pair_is_a_difference():
    behind_the_ear = open_and_closed(0, ("TP9",), "Fpz")[0]
    assert skew(behind_the_ear[0]) < -0.5
    pair, first, second = open_and_closed(0, ("Pz_Oz", "Pz", "Oz"))[0]
    np.testing.assert_allclose(pair, first - second, atol=1e-9)


@pytest.mark.parametrize("headset", HEADSETS.values(), ids=HEADSETS)
def test_an_emulated_wearer_nods_off_and_passes_the_gate(headset):
    rate, electrodes = headset.rate, headset.electrodes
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


@pytest.mark.parametrize("state", [0, 1], ids=["open", "closed"])
@pytest.mark.parametrize(("site", "reference"), [("O1", None), ("T9", "Fpz"), ("AF7", "Fpz")])
def test_band_powers_are_within_the_range_of_real_people(data, site, reference, state):
    real = []
    for path in sorted((data / "eyes").glob(f"*-{('open', 'closed')[state]}.edf"))[:24]:
        recording = open_recording(path)
        samples = np.hstack([chunk.samples for chunk in recording.chunks()])
        rows = dict(zip(recording.info.channels, samples, strict=True))
        trace, rate = rows[site] - rows.get(reference, 0), recording.info.rate
        if reference:  # a Muse's
            trace = lfilter(*butter(1, 1.5, "high", fs=rate), trace)
        real.append(band_powers(trace, rate))
    people = [band_powers(open_and_closed(seed, [site], reference)[state][0]) for seed in range(9)]
    low, high = np.percentile(real, [10, 90], axis=0)
    typical = np.median(people, axis=0)
    assert ((low < typical) & (typical < high)).all(), (low, typical, high)
