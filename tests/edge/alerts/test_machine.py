import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.manual import PROJECT
from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.monitor.alarm import TRANSITIONS, Alarm, Evidence, SignalWatch
from wakeband_edge.monitor.decision import Decision

HIGH, BETWEEN, LOW = 0.9, 0.6, 0.1


class Machine(Alarm):
    """An alarm behind a trigger, as a monitor with one detector has them."""

    def __init__(self, settings):
        super().__init__(settings)
        self.trigger = settings.trigger()
        self.told = []

    def update(self, t, score):
        standing = self.trigger.update(t, math.nan if score is None else score, 0)
        self.step(t, {"load": Evidence(("load",) * standing, score is not None)}, False, True)
        decision = Decision(t, "ok")
        self.report(decision, False, False)
        self.acknowledged = decision.acknowledged
        self.told += decision.events
        return decision.alert_level


def machine(**settings):
    return Machine(AlertSettings("load", **{"clear_after": 0, **settings}))


def feed(alerts, scores, start=0):
    return [alerts.update(start + index, score) for index, score in enumerate(scores)]


def test_an_alert_waits_for_the_minimum_duration_and_a_dip_restarts_the_wait():
    assert feed(machine(), [HIGH] * 3 + [BETWEEN] + [HIGH] * 4) == [0] * 7 + [1]


def test_an_alert_clears_only_below_the_lower_threshold():
    assert feed(machine(min_duration=0), [HIGH, BETWEEN, LOW, BETWEEN]) == [1, 1, 0, 0]


def test_an_alert_outlasts_a_short_dip_and_keeps_its_level():
    alerts = machine(min_duration=0, clear_after=3, escalate_after=2)
    scores = [HIGH] * 3 + [LOW] * 3 + [BETWEEN] + [LOW] * 4
    assert feed(alerts, scores) == [1, 1, 2, 2, 3, 3, 3, 3, 3, 3, 0]


def test_by_default_an_alert_clears_more_slowly_than_it_rises():
    assert AlertSettings("load").clear_after > AlertSettings("load").min_duration


def signal_warnings(*spells):
    """Give the times at which the low tone is due, in spells of (seconds, state) at 1 Hz."""
    watch, heard = SignalWatch(), []
    states = [state for seconds, state in spells for _ in range(seconds)]
    for t, state in enumerate(states, start=1):
        decision = Decision(t, state)
        watch.follow(decision, 1, blind=state != "ok", off=state == "no_signal", patience=20)
        heard += [t] * decision.signal_warning
    return heard


def test_a_lost_signal_is_heard_at_once_and_a_bad_one_when_it_has_mostly_lasted():
    assert signal_warnings((2, "ok"), (2, "no_signal"), (2, "ok")) == [3, 4]
    assert signal_warnings((4, "bad_signal"), (9, "ok"), (6, "bad_signal")) == [18, 19]
    assert signal_warnings((4, "bad_signal"), (1, "ok"), (2, "bad_signal")) == [7]


def test_a_headset_that_is_still_connecting_is_no_lost_signal():
    assert signal_warnings((15, "no_signal"), (2, "bad_signal"), (5, "ok")) == []


def test_a_blink_pauses_the_wait_and_a_long_loss_restarts_it():
    assert feed(machine(), [HIGH, HIGH, None, None, HIGH, HIGH]) == [0] * 5 + [1]
    assert feed(machine(), [HIGH] * 3 + [None] * 20 + [HIGH] * 4) == [0] * 26 + [1]


def test_an_unacknowledged_alert_escalates_even_without_signal():
    levels = feed(machine(min_duration=0, escalate_after=2), [HIGH] + [None] * 7)
    assert levels == [1, 1, 2, 2, 3, 3, 3, 3]


def test_an_acknowledged_alert_stops_rising_and_later_comes_back():
    alerts = machine(min_duration=0, escalate_after=2, remind_after=10)
    alerts.update(0, HIGH)
    alerts.acknowledge()
    assert feed(alerts, [HIGH] * 9, start=1) == [1] * 9
    alerts.acknowledge()  # a stuck button must not put the reminder off
    assert alerts.acknowledged
    assert feed(alerts, [HIGH] * 3, start=10) == [1, 1, 1]
    assert feed(alerts, [HIGH, LOW], start=13) == [2, 0]
    assert alerts.told == ["alert", "acknowledged", "reminder", "escalated", "cleared"]


def test_an_acknowledgement_never_covers_a_later_alert():
    alerts = machine(min_duration=0)
    alerts.acknowledge()
    alerts.update(0, HIGH)
    assert not alerts.acknowledged
    alerts.acknowledge()
    feed(alerts, [LOW, HIGH], start=1)
    assert (alerts.level, alerts.acknowledged) == (1, False)


def test_a_mute_keeps_monitoring_and_ends_by_itself():
    alerts = machine()
    alerts.update(100, LOW)
    alerts.mute(5)
    assert feed(alerts, [HIGH] * 4, start=101)[-1] == 1
    assert alerts.muted
    alerts.update(105, None)
    assert not alerts.muted
    with pytest.raises(InputError, match="0 to 3600"):
        alerts.mute(math.inf)


def test_an_average_that_starts_afresh_after_a_long_loss_does_not_clear_the_alert():
    levels = feed(machine(min_duration=0, smoothing=2), [HIGH] + [None] * 30 + [0.33] * 4)
    assert [bool(level) for level in levels[-4:]] == [True, True, True, False]


def test_a_successor_carries_on_the_alert_until_its_score_has_settled():
    old, new = machine(min_duration=0).trigger, machine(smoothing=1).trigger
    old.update(50, HIGH, 0)
    new.take_over(old, True)
    assert [new.update(t, LOW, 0) for t in (51, 52)] == [True, False]


@given(st.lists(st.one_of(st.none(), st.floats(0, 1)), max_size=200))
def test_only_a_low_score_lowers_the_level_and_only_a_high_one_raises_an_alert(scores):
    alerts, before = machine(min_duration=1, escalate_after=3), 0
    for t, score in enumerate(scores):
        level = alerts.update(t, score)
        assert level >= before or (level == 0 and score < 0.5)
        assert before or not level or score > 0.7
        before = level


@pytest.mark.parametrize(
    "wrong",
    [
        {"smoothing": -1},
        {"raise_above": 1},
        {"raise_above": math.nan},
        {"clear_below": 0.8},
        {"clear_below": 0},
        {"min_duration": math.inf},
        {"escalate_after": 0},
        {"remind_after": 0},
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        AlertSettings("load", **wrong)


def test_an_alert_needs_a_label():
    with pytest.raises(InputError, match="label is empty"):
        AlertSettings("")


def test_the_manuals_table_has_each_transition_that_is_an_event():
    table = (PROJECT / "docs/alerts.md").read_text().split("|---|---|---|---|---|\n")[1]
    told, stages = set(), []
    for row in table.split("\n\n")[0].splitlines():
        first, _, _, after, event = (cell.strip(" `") for cell in row.split("|")[1:-1])
        stages = re.split(", | OR ", first.upper()) if first else stages
        told |= {(stage, re.split("[,.]", after)[0].upper(), event) for stage in stages}
    made = {
        (stage.name, after.name if after else "THE SAME STAGE", event)
        for stages, _, after, event in TRANSITIONS
        for stage in stages
        if event
    }
    assert told == made
