import json
import threading

import pytest

from tests.support.outputs import HOSTILE, Recorder, decision, dispatching, wait_until, watching
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.console import Console, describe
from wakeband_edge.outputs.dispatcher import CAPACITY
from wakeband_edge.outputs.log import RotatingLog
from wakeband_edge.outputs.notice import EventTracker
from wakeband_edge.outputs.settings import LogSettings


class Blocked(Recorder):
    name = "the blocked one"

    def __init__(self):
        super().__init__()
        self.release = threading.Event()

    def send(self, notice):
        self.release.wait()
        super().send(notice)


class Failing(Recorder):
    def __init__(self, failures):
        super().__init__()
        self.failures = failures

    def send(self, notice):
        if self.failures:
            self.failures -= 1
            raise OSError("no route")
        super().send(notice)


def test_a_new_state_is_an_event_that_comes_before_the_alarms():
    tracker = EventTracker()
    story = [
        (decision(0, "calibrating"), ("calibrating",)),
        (decision(1), ("monitoring",)),
        (decision(2), ()),
        (decision(3, "alert", events=("alert",)), ("alert",)),
        (decision(4, "no_signal", events=("escalated",)), ("no_signal", "escalated")),
    ]
    for each, events in story:
        assert tracker.notice_for(each, watching()).events == events


def test_a_blocked_output_delays_nobody_keeps_its_alerts_and_reports_the_rest(caplog):
    blocked, healthy = Blocked(), Recorder()
    count = 3 * CAPACITY
    with dispatching(blocked, healthy) as publish:
        for t in range(count):
            publish(t, "alert" if t == 10 else ("ok", "bad_signal")[t % 2])
            if t % 500 == 0:
                wait_until(lambda t=t: len(healthy.notices) > t)
        wait_until(lambda: len(healthy.notices) == count)
        blocked.release.set()
    assert len(blocked.notices) <= CAPACITY + 2
    assert {"alert", "cleared", "stopped"} <= set(blocked.events)
    assert f"the blocked one: {count + 1 - len(blocked.notices)} message(s) were" in caplog.text


def test_a_recording_waits_for_a_slow_output_and_loses_nothing():
    slow = Blocked()
    threading.Timer(0.3, slow.release.set).start()
    with dispatching(slow, finite=True) as publish:
        for t in range(3 * CAPACITY):
            publish(t)
    assert [each.decision.t for each in slow.notices[:-1]] == list(range(3 * CAPACITY))


def test_a_recording_whose_results_cannot_be_written_is_an_error():
    with dispatching(Failing(1), finite=True) as publish, pytest.raises(InputError, match="route"):
        [publish(t) for t in range(3 * CAPACITY)]


def test_an_alert_is_retried_in_order_and_the_trouble_told_once(caplog):
    failing = Failing(2)
    with dispatching(failing) as publish:
        publish(0, "alert")
        publish(1)
        wait_until(lambda: "cleared" in failing.events)
    assert failing.events == ["monitoring", "alert", "cleared", "stopped"]
    assert caplog.text.count("no route") == 1


def test_the_console_tells_changes_and_obeys_no_label(capfd):
    with dispatching(Console(live=False), finite=True, bundle_info=watching(HOSTILE)) as publish:
        publish(0)
        publish(1)
        publish(3725, "alert")
        publish(3726, "no_signal", alert_level=1)
    lines = capfd.readouterr().out.splitlines()
    assert [line.split()[1] for line in lines] == ["OK", "ALERT", "NO", "STOPPED"]
    assert lines[1].startswith("1:02:05")
    assert "stands" in lines[2]
    assert r"</script>\x1b[2J\n" in lines[1]


def test_the_log_stays_within_its_limit_and_keeps_the_newest_lines(tmp_path):
    path = tmp_path / "log.jsonl"
    log = RotatingLog(LogSettings(path, max_megabytes=0.02))
    with dispatching(log, finite=True, bundle_info=watching(HOSTILE)) as publish:
        for t in range(500):
            publish(t)
    parts = sorted(tmp_path.iterdir(), reverse=True)
    assert 15_000 < sum(part.stat().st_size for part in parts) <= 20_000
    *lines, last = [json.loads(line) for part in parts for line in part.read_text().splitlines()]
    assert [line["t"] for line in lines] == list(range(500 - len(lines), 500))
    assert (last["state"], last["alert_label"]) == ("stopped", HOSTILE)


def test_the_log_goes_on_after_a_torn_line_but_never_takes_over_another_file(tmp_path):
    path = tmp_path / "log.jsonl"
    path.write_text('{"t": 1.0, "sta')
    with dispatching(RotatingLog(LogSettings(path)), finite=True) as publish:
        publish(7)
    assert json.loads(path.read_text().splitlines()[1])["t"] == 7
    path.write_text("path,label\n")
    with pytest.raises(InputError, match="no wakeband log"):
        RotatingLog(LogSettings(path))


def test_blinks_do_not_flood_the_console_but_a_lasting_workaround_is_told(capfd):
    recorder = Recorder()
    with dispatching(Console(live=False), recorder, finite=True) as publish:
        for t in range(600):
            blink = ("blink repaired at Fp1",) * (t % 4 < 2)
            publish(t, workarounds=blink + ("without O1",) * (100 <= t < 200))
    told = [(each.decision.t, *each.events) for each in recorder.notices if each.events]
    assert told[1:-1] == [(110, "degraded"), (229, "restored")]
    assert recorder.notices[150].status()["workarounds"] == ["without O1"]
    lines = capfd.readouterr().out.splitlines()
    assert len(lines) == 5
    assert lines[0].endswith("blink repaired at Fp1")
    assert lines[1].endswith("without O1")


def test_a_draining_battery_warns_twice_however_its_reading_wavers():
    tracker, levels = EventTracker(), [40, 15, 16, 14.6, None, 15, 5, 6, 4, 80, 12]
    notices = [tracker.notice_for(decision(0), watching(), {}, level) for level in levels]
    assert [each.battery for each in notices if "battery_low" in each.events] == [15, 5, 12]
    assert [each.battery_low for each in notices] == [False, *[True] * 8, False, True]
    assert describe(notices[0]).endswith("battery 40%")
    assert describe(notices[3]).endswith("battery low, 15%")
