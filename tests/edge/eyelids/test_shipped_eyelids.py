"""The built-in eye models in the whole monitor."""

from itertools import groupby

import pytest

import wakeband
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation.nodding import NoddingWearer


def alerts(decisions):
    runs = groupby(decisions, lambda each: each.alert_level > 0)
    return [(own[0].t, own[-1].t) for on, run in runs if on and (own := list(run))]


def delay(found, start):
    return min((first - start for first, _ in found if first > start), default=99)


@pytest.mark.parametrize("name", ["muse", "cyton", "epoc", "insight"])
def test_a_simulated_closure_right_after_a_blink_alerts_until_the_eyes_open(name):
    bundle, headset = wakeband.Bundle.load(f"builtin:eyes-{name}"), HEADSETS[name]
    for seed in range(6):
        wearer = NoddingWearer(
            seed, channels=bundle.channels, reference=headset.reference, coupling=headset.coupling
        )
        for action, at in (("blink", 20), ("closed", 20.6), ("open", 30)):
            wearer.act(action, at)
        samples = wearer.samples(36, 0)
        [(first, last)] = alerts(wakeband.run(bundle, samples, rate=256, channels=bundle.channels))
        assert (22.5 <= first <= 24, 30 <= last <= 32) == (True, True), (seed, first, last)


@pytest.mark.parametrize(
    ("file", "model"),
    [
        ("04-hum-and-lost-packets.zip", "muse"),
        ("05-ganglion.zip", "cyton"),
        ("07-road-sway.edf", "muse"),
        ("08-band-slides-up.edf", "muse"),
    ],
)
def test_a_disturbed_closure_alerts_or_the_eyelids_show_as_blind(data, file, model):
    options = {"channels": ["Fp1", "Fp2", "O1", "O2"]} if model == "cyton" else {}
    decisions = list(wakeband.run(f"builtin:eyes-{model}", data / "faults/drive" / file, **options))
    for start in (36, 49, 62, 75, 88):
        lids = [each.detectors[0] for each in decisions if start + 2 < each.t <= start + 5]
        assert any(each.alerting for each in lids) or all(each.state != "ok" for each in lids), (
            start
        )


def test_a_real_cyton_wearer_who_never_blinks_is_alerted_for_closed_eyes_only(data):
    found = alerts(wakeband.run("builtin:eyes-cyton", data / "closures/cyton-s2-1.bdf"))
    starts = 5.78, 15.96, 26.13, 36.34, 46.29, 56.48
    assert sum(delay(found, start) <= 3 for start in starts) >= 5
    assert all(any(0 < first - start < 5.5 for start in starts) for first, _ in found)


def test_real_closings_in_an_epoc_alert_and_stay_on(data):
    found = alerts(wakeband.run("builtin:eyes-epoc", data / "epoc-closures/d06.edf"))
    for start, end in ((119.59, 150.0), (250.16, 280.47)):
        assert any(0 < first - start <= 3 and -0.5 <= last - end <= 4 for first, last in found)
    assert max(delay(found, start) for start in (66.49, 167.61)) <= 3
    # The network misses this closing, which rides on a large drift. The rhythms still show it.
    assert delay(found, 207.16) < 30
