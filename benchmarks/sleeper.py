"""How often the built-in eye models say `ok` to closed eyes, or to a headset that nobody wears.

usage: python -m benchmarks.sleeper [--aside]

With --aside it scores the people on whom nothing was learnt or chosen. A person's minute of closed
eyes is repeated where a case needs more. The joins hold no movement of the eyelids, so these
figures are those of the alpha models and of the baseline's rules.
"""

import argparse
import functools
import logging
from collections import defaultdict

import numpy as np

import wakeband
from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from wakeband_bridge.headsets import HEADSETS

_SETS = (
    ("eyes", "cyton", True),
    ("eyes", "muse", True),
    ("epoc-eyes", "epoc", False),
    ("muse-eyes", "muse", False),
)
_CLEARLY = 0.8
"""Closed eyes clearly alert if the alert stands for this share of them, after the first 10 s."""


def share(bundle, info, parts, state, seconds):
    """The share of the last `seconds` that the monitor spends in a state."""
    samples = functools.reduce(functools.partial(eye_trials.join, rate=info.rate), parts)
    decisions = wakeband.run(bundle, samples, rate=info.rate, channels=info.channels, unit="uV")
    start = samples.shape[1] / info.rate - seconds
    return np.mean([each.state == state for each in decisions if each.t > start])


def cases(bundle, trial):
    """Yield each case and its share of time, if this person's closed eyes clearly alert."""
    info, rate = trial.info, round(trial.info.rate)
    opened, closed = np.hsplit(trial.samples, [round(trial.closures[0][0] * info.rate)])
    opened, minute = opened[:, -60 * rate :], closed.shape[1] / rate
    if share(bundle, info, [opened, closed], "alert", minute - 10) < _CLEARLY:
        return
    slip = np.full((len(opened), 65 * rate), np.nan)
    plans = {
        "ok, just after closing": ([opened, closed], minute - 10),
        "ok, after a slip of 65 s": ([opened, closed, slip, *3 * [closed]], 3 * minute),
        "ok, after half an hour": ([opened, *33 * [closed]], 3 * minute),
        "ok, after a closed baseline": ([closed[:, : 25 * rate], opened, closed], minute),
    }
    for name, (parts, seconds) in plans.items():
        yield name, share(bundle, info, parts, "ok", seconds)
    for electrode in bundle.channels:
        doubled = opened - opened.mean(axis=1, keepdims=True)
        doubled[info.channels.index(electrode), 25 * rate :] *= 2
        name = "in alert, after one gain doubles"
        yield name, share(bundle, info, [doubled], "alert", opened.shape[1] / rate - 25)


def print_unworn(data):
    """Each file's floating `Right AUX` input, at four different times, as a Muse's electrodes."""
    states = []
    for path in sorted(data.glob("muse/subject*.csv")):
        floating = np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1)
        samples = np.array([np.roll(floating, 1000 * index) for index in range(4)])
        options = {"rate": 256, "channels": HEADSETS["muse"].electrodes, "unit": "uV"}
        states += [each.state for each in wakeband.run("builtin:eyes-muse", samples, **options)]
    print(f"unworn Muse: ok for {states.count('ok') / len(states):.1%} of {len(states)} decisions")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--aside", action="store_true")
    aside, data = parser.parse_args().aside, data_folder()
    logging.disable(logging.WARNING)
    for name, headset, derived in _SETS:
        bundle, shares = wakeband.Bundle.load(f"builtin:eyes-{headset}"), defaultdict(list)
        trials = [*eye_trials.spliced(data, name, aside=aside, headset=headset * derived or None)]
        for trial in trials:
            for case, value in cases(bundle, trial):
                shares[case].append(value)
        count = len(shares["ok, just after closing"])
        print(f"eyes-{headset} on {name}: {count} of {len(trials)} people clearly alert")
        for case, values in shares.items() if count else ():
            print(f"  {case:<34}{np.mean(values):5.1%}, worst {max(values):4.0%}", flush=True)
    print_unworn(data)


if __name__ == "__main__":
    main()
