import json

import pytest

from tests.support.bundles import small_bundle
from wakeband._cli import main
from wakeband_bridge.sources.sim import SimulatedHeadset

MUSE = ["calibrate", "builtin:eyes-muse", "--source"]


@pytest.mark.parametrize("headset", ["muse", "cyton"])
def test_a_wearer_who_obeys_passes_and_the_log_has_no_alert(tmp_path, capfd, headset):
    log, profile = tmp_path / "log.jsonl", tmp_path / "me.json"
    words = ["--json", "--log", str(log), "--save-profile", str(profile)]
    assert main(["calibrate", f"builtin:eyes-{headset}", "--source", "sim:120", *words]) == 0
    first, *_, result = map(json.loads, capfd.readouterr().out.splitlines())
    assert "must be parked" in first["prompt"]["text"]
    assert (result["outcome"], len(result["delays"])) == ("passed", 4)
    assert result["blinks_seen"] >= 2
    assert 2 <= min(filter(None, result["delays"])) <= 3.5
    events = [
        event for line in log.read_text().splitlines() for event in json.loads(line)["events"]
    ]
    assert "calibration_passed" in events
    assert not {"alert", "take_a_break"} & set(events)
    assert profile.exists()


def test_closures_that_do_not_show_fail_plainly(monkeypatch, capfd):
    obey = SimulatedHeadset.prompt
    monkeypatch.setattr(SimulatedHeadset, "prompt", lambda wearer, _: obey(wearer, "open"))
    assert main([*MUSE, "sim:120"]) == 2
    assert "does not work on you. It caught 0 of 4" in capfd.readouterr().err


def test_the_alarm_goes_on_for_a_wearer_who_never_opens_their_eyes_again(monkeypatch, capfd):
    obey = SimulatedHeadset.prompt

    def fall_asleep(wearer, label):
        obey(wearer, "closed" if wearer.level else label)

    monkeypatch.setattr(SimulatedHeadset, "prompt", fall_asleep)
    assert main([*MUSE, "sim:120"]) == 2
    printed = capfd.readouterr()
    assert "did not see your eyes open" in printed.err
    assert "level 2" in printed.out


def test_what_cannot_be_tested_is_refused(tmp_path, capfd):
    assert main([*MUSE, "sim:30"]) == 2
    assert "ended before the test did" in capfd.readouterr().err
    small_bundle().save(tmp_path / "load.wakeband")
    assert main(["calibrate", str(tmp_path / "load.wakeband"), "--source", "sim:30"]) == 2
    assert "does not watch the eyes" in capfd.readouterr().err
