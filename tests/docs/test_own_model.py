"""The page on a model of one's own can be rehearsed, and `record` suggests its commands."""

import re
import shlex

import pytest

from tests.support.costs import one_round_of_timing
from tests.support.manual import PROJECT, typed_commands
from tests.support.studies import only_as_recorded
from wakeband._cli import main

_, *PARTS = re.split(r"^## ", (PROJECT / "docs/own-model.md").read_text(), flags=re.M)
_, TRAINING, RUNNING, REHEARSAL, EYES = map(typed_commands, PARTS)
QUICK = ["--search=mrmr", "--classifier=logistic", "--robustness=off", "--jobs=1"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def suggested(capfd):
    return shlex.split(re.findall(r"^Next: wakeband (.*)", capfd.readouterr().out, re.M)[-1])


@one_round_of_timing()
@only_as_recorded()
def test_the_rehearsal_leads_to_both_alerts_and_a_service(tmp_path, capfd):
    record, train, *runs, record_another, evaluate, bench, install = REHEARSAL
    short = ["--seconds", "20", "--rounds", "2", "--baseline", "20"]
    assert main([*record, *short]) == 0
    assert [suggested(capfd)] == [train] == TRAINING
    assert main([*train, *QUICK]) == 0
    for run, cause in zip(runs, ("overload", r"closed \(eyelids\)"), strict=True):
        assert set(run[: run.index("--source")]) <= set(RUNNING[0][:3])
        capfd.readouterr()
        assert main(run) == 0
        assert re.search(rf"ALERT +{cause} \d", capfd.readouterr().out)
    for words in ([*record_another, *short], evaluate, bench, install):
        assert main(words) == 0, words
    assert (tmp_path / "preview/etc/systemd/system/wakeband.service").exists()


def test_after_a_session_of_open_eyes_alone_the_suggestion_still_alerts_on_closed_ones(capfd):
    *records, train = EYES
    for wearer, words in enumerate(records):
        short = ["--source", "sim:200", "--seconds", "5", "--channels", "TP9,AF7"]
        assert main([*words, *short, "--wearer", str(wearer)]) == 0
        assert suggested(capfd) == train
