"""The shipped models in a whole monitor, on a simulated wearer to whom anything may happen."""

import functools
import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from wakeband import Bundle
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import NoddingWearer
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.monitor.monitor import Monitor

RATE, STEP = 128, 0.125
MUTE_SECONDS, LAST_SECONDS = 10, 45
LIDS = ("closed", "droop", "open")
GAPS = {"short gap": STEP, "gap": 0.5, "long gap": 8, "break": 30}
MISHAPS = (*GAPS, "jolt", "pop")
CONTROLS = ("press", "mute", "recalibrate")


class Drive(NamedTuple):
    headset: str
    wearer: int
    alpha: bool
    plan: list
    """Pairs of the seconds to wait and what then happens."""

    @property
    def story(self):
        times = np.cumsum([wait for wait, _ in self.plan]).tolist()
        return [(t, action) for t, (_, action) in zip(times, self.plan, strict=True)]

    def times_of(self, *actions):
        return [t for t, action in self.story if action in actions]

    def closures(self):
        """Yield the start and the end of each, and whether the lids fell briskly."""
        start = None
        for t, action in [*self.story, (math.inf, "open")]:
            if action in ("closed", "droop") and start is None:
                start, brisk = t, action == "closed"
            elif action == "open" and start is not None:
                yield start, t, brisk
                start = None


@functools.cache
def bundle_of(headset):
    return Bundle.load(f"builtin:eyes-{headset}")


def signal(drive):
    bundle, headset = bundle_of(drive.headset), HEADSETS[drive.headset]
    wiring = {"reference": headset.reference, "coupling": headset.coupling}
    wearer = NoddingWearer(drive.wearer, rate=RATE, channels=bundle.channels, **wiring)
    if not drive.alpha:
        wearer._closed_gain[:] = 1
    for t, action in [(0, "open"), *drive.story]:
        if action in LIDS:
            wearer.act(action, t)
    samples = np.array(wearer.samples(drive.story[-1][0] + LAST_SECONDS), float)
    times, one_side = np.arange(samples.shape[1]) / RATE, bundle.eyelids.electrodes[0]
    for t in drive.times_of("jolt"):
        phase = np.clip((times - t) / 0.4, 0, 1)
        samples += 400 * np.sin(4 * np.pi * phase) * np.sin(np.pi * phase) ** 2
    for t in drive.times_of("pop"):  # as large as an opening, and in its direction
        pop = (times > t) * np.exp(-np.abs(times - t) / 0.15)
        samples[bundle.channels.index(one_side)] -= 300 * (bundle.eyelids.sign or -1) * pop
    return samples


def decide(drive):
    bundle, samples = bundle_of(drive.headset), signal(drive)
    monitor, decisions, gap, lost_until = Monitor(bundle), [], None, 0
    monitor.handle(StreamInfo(RATE, bundle.channels))
    controls = monitor.acknowledge, lambda: monitor.mute(MUTE_SECONDS), monitor.recalibrate
    controls, story = dict(zip(CONTROLS, controls, strict=True)), dict(drive.story)
    for t in np.arange(0, samples.shape[1] / RATE, STEP).tolist():
        if story.get(t) in controls:
            controls[story[t]]()
        lost_until = max(lost_until, t + GAPS.get(story.get(t), 0))
        if t < lost_until:
            gap = "samples lost"
        else:
            part = samples[:, round(t * RATE) : round((t + STEP) * RATE)]
            decisions += monitor.handle(Chunk(part, t, gap))
            gap = None
    return decisions


def check_no_ok_follows_an_alerted_closing(drive, during):
    """Only a wearer who recalibrates and then keeps pressing is believed without a blink."""
    alerted = next((each.t for each in during if "alert" in each.events), math.inf)
    anew = min((t for t in drive.times_of("recalibrate") if t >= alerted), default=math.inf)
    believed = min(
        (t for t in drive.times_of("press", "recalibrate") if t > anew), default=math.inf
    )
    assert [each.t for each in during if alerted < each.t < believed and each.state == "ok"] == []


def check_it_sounds_within_40_s(drive, start, during):
    quiet_since, answers = start, drive.times_of("press", "recalibrate")
    for each in during:
        if each.urgent or each.state == "no_signal":
            quiet_since = each.t
        assert each.t - max([quiet_since, *(t for t in answers if t < each.t)]) <= 40
        assert each.alarm == (each.urgent and not each.muted)


def check_a_plain_closure_sounds_at_once(drive, start, during):
    """Whatever was pressed or missed before it."""
    disturbed = [t for t in drive.times_of(*CONTROLS, *LIDS) if start - 1 < t < start + 6]
    spoilt = [t for t, action in drive.story if action in (*MISHAPS, "recalibrate")]
    lost = dict(drive.story)
    near = [t for t in spoilt if start - 3 - GAPS.get(lost[t], 0) < t < start + 6]
    if disturbed == [start] and not near and start > 3:
        assert any(each.alarm or each.muted for each in during if each.t <= start + 6)


WAITS = st.sampled_from([0.5, 1, 2, 3, 5, 8, 13, 25, 45])
ACTIONS = st.sampled_from(LIDS) | st.just("closed") | st.sampled_from(MISHAPS + CONTROLS)
DRIVES = st.builds(
    Drive,
    st.sampled_from(["muse", "cyton", "epoc", "insight"]),
    st.integers(0, 20),
    st.booleans(),
    st.lists(st.tuples(WAITS, ACTIONS), min_size=3, max_size=9),
)


def muse(*plan, alpha=False):
    return Drive("muse", 1, alpha, list(plan))


@settings(max_examples=30)
@given(DRIVES)
@example(muse((30, "closed"), (4, "gap"), (0.25, "open"), (0.75, "press"), (1, "closed")))
@example(muse((30, "closed"), (6, "jolt"), (6, "pop"), (3, "press"), (150, "press")))
@example(muse((30, "closed"), (1, "short gap"), (45, "break")))
@example(muse((6, "droop"), (40, "recalibrate"), alpha=True))
def test_no_sleeper_is_let_go(drive):
    decisions = decide(drive)
    for start, end, brisk in drive.closures():
        during = [each for each in decisions if start < each.t <= end]
        check_no_ok_follows_an_alerted_closing(drive, during)
        check_it_sounds_within_40_s(drive, start, during)
        if brisk:
            check_a_plain_closure_sounds_at_once(drive, start, during)


@pytest.mark.parametrize("mishap", ["jolt", "pop"])
@pytest.mark.parametrize("headset", ["muse", "cyton", "epoc", "insight"])
def test_a_jolt_or_a_pop_at_one_electrode_is_no_opening_and_a_real_one_is(headset, mishap):
    plan = [(30, "closed"), (6, mishap), (12, mishap), (20, "open")]
    told = [(d.t, event) for d in decide(Drive(headset, 2, False, plan)) for event in d.events]
    assert [event for _, event in told] == ["alert", "escalated", "escalated", "cleared"]
    assert 68 < told[-1][0] <= 72
