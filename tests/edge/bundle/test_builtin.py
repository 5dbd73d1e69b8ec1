"""The models that ship, as they are in the package."""

import re
from pathlib import Path

import numpy as np
import pytest

import wakeband
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation.nodding import CLOSED_SECONDS, OPEN_SECONDS
from wakeband_edge.bundle.builtin import builtin_bundles

CARDS = Path(__file__).parents[3] / "docs/models.md"


def alerting(decisions):
    return [decision.t for decision in decisions if decision.alert_level]


@pytest.mark.parametrize("headset", ["muse", "cyton", "epoc", "insight"])
def test_an_eye_model_fits_its_headset_and_alerts_while_the_simulated_wearer_nods(headset):
    bundle = wakeband.Bundle.load(f"builtin:eyes-{headset}")
    assert (set(bundle.labels), bundle.alert.label) == ({"open", "closed"}, "closed")
    assert bundle.eyelids
    assert 0 < bundle.baseline_seconds <= 30
    assert set(bundle.channels) <= set(HEADSETS[headset].electrodes)
    times = alerting(wakeband.run(bundle, "sim:80"))
    # An EPOC's eyelids need a high probability, and leave many closures to alpha.
    assert OPEN_SECONDS < min(times) <= OPEN_SECONDS + (10 if headset == "epoc" else 3)
    assert max(times) < OPEN_SECONDS + CLOSED_SECONDS + 10


def test_the_cyton_model_fits_the_four_inputs_of_a_ganglion():
    assert set(wakeband.Bundle.load("builtin:eyes-cyton").channels) <= {"Fp1", "Fp2", "O1", "O2"}


@pytest.mark.parametrize("name", ["a-relaxed-1", "c-concentrating-2"])
def test_the_muse_model_says_that_floating_inputs_are_unworn_and_never_ok(data, name):
    floating = np.loadtxt(data / f"muse/subject{name}.csv", delimiter=",", skiprows=1, usecols=5)
    samples = np.array([np.roll(floating, 2500 * index) for index in range(4)])
    channels = HEADSETS["muse"].electrodes
    decisions = list(wakeband.run("builtin:eyes-muse", samples, rate=256, channels=channels))
    assert np.mean([each.state in ("ok", "alert") for each in decisions]) <= 0.05
    assert (decisions[-1].state, decisions[-1].worn) == ("bad_signal", False)


def test_the_sleep_model_reads_one_pair_and_needs_no_baseline():
    bundle = wakeband.Bundle.load("builtin:sleep-onset")
    assert (set(bundle.labels), bundle.alert.label) == ({"awake", "drowsy"}, "drowsy")
    assert (bundle.channels, bundle.baseline_seconds) == (("Fpz_Cz",), 0)


@pytest.mark.parametrize("name", builtin_bundles())
def test_a_model_credits_its_data_and_its_card_has_its_scores(name):
    bundle = wakeband.Bundle.load(name)
    assert "ODC-By" in bundle.training["credit"]
    section = rf"^## {name}\n(?s:.*?)^## "
    [card] = re.findall(rf"^\| `{name}`.*|{section}", CARDS.read_text(), re.MULTILINE)
    assert f"{bundle.scores['balanced_accuracy']:.2f}" in card
    assert all(channel in card for channel in bundle.channels)


def test_a_real_cyton_wearer_is_alerted_for_closed_eyes_but_not_for_blinks_or_clenches(data):
    path = data / "formats/openbci-blinks-jaw-alpha.txt"
    times = alerting(wakeband.run("builtin:eyes-cyton", path))
    assert 18 < min(times) <= 21  # the eyes are closed from 18 s to 76 s
    assert len(times) > 0.8 * (76 - 20) / 0.5
    assert max(times) < 83
