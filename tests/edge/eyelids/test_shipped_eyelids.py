import pytest

import wakeband
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation.nodding import NoddingWearer


@pytest.mark.parametrize("headset", ["muse", "cyton"])
def test_most_closures_right_after_a_blink_alert_within_three_seconds(headset):
    bundle, caught = wakeband.Bundle.load(f"builtin:eyes-{headset}"), 0
    for seed in range(12):
        wearer = NoddingWearer(
            seed, channels=bundle.channels, reference=HEADSETS[headset].reference
        )
        wearer.act("blink", 20)
        wearer.act("closed", 20.2)
        decisions = wakeband.run(bundle, wearer.samples(24, 0), rate=256, channels=bundle.channels)
        caught += 20.2 < min((each.t for each in decisions if each.alert_level), default=0) <= 23.2
    assert caught >= 8
