"""The eye models under what no recording holds: a driver's looks, slow lids, and a whole day.

usage: python -m benchmarks.eyelids [--hours N]

Synthetic movements are added to real waking recordings of people from whom no model learnt.
"""

import argparse
import dataclasses
import logging
import math

import numpy as np

import wakeband
from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from benchmarks.models import print_catches, print_false_alerts, watch
from wakeband_bridge.simulation import eyes
from wakeband_edge.eyelids.features import CONTEXT, frames_of, resampled

_CLOSED_FOR = 6


def with_moves(trial, model, moves):
    """Add synthetic movements, in the size of the headset's typical blink, through its coupling."""
    rate, samples = trial.info.rate, trial.samples.copy()
    level = eyes.level_of(moves, np.arange(samples.shape[1]) / rate)
    leak = 2 * math.pi * model.coupling / rate
    vertical, horizontal = (row - eyes.low_passed(row, leak) for row in level)
    for name, side in zip(model.electrodes, (-0.3, 0.3), strict=True):
        wave = (model.sign or -1) * model.size * (vertical + side * horizontal)
        samples[trial.info.channels.index(name)] += wave
    return dataclasses.replace(trial, samples=samples)


def pauses(decisions):
    """List times at least 20 s apart, after which the wearer does not blink during a closure."""
    times = np.array([each.t for each in decisions])
    blinks = times[1:][np.diff([each.blinks.blinks_so_far for each in decisions]) > 0]
    found = [0.0]
    for t in times[:-20].tolist():
        if t > found[-1] + 20 and not ((blinks > t - 1) & (blinks < t + _CLOSED_FOR)).any():
            found.append(t)
    return found[1:]


def road(headset, trials):
    bundle, rng = wakeband.Bundle.load(f"builtin:eyes-{headset}"), np.random.default_rng(0)
    runs = [(trial, watch(bundle, trial)) for trial in trials]
    runs = [(trial, own[-1].t, pauses(own)) for trial, own in runs if own]
    for target in eyes.GLANCES:
        glancing = (
            with_moves(trial, bundle.eyelids, eyes.driving_glances(end, rng, [target]))
            for trial, end, _ in runs
        )
        print_false_alerts(f"{headset}, {target}", bundle, glancing)
    for seconds in (0.15, 0.5, 1, 3):
        closing = []
        for trial, _, starts in runs:
            spans = tuple((t, t + _CLOSED_FOR) for t in starts)
            moves = [m for a, b in spans for m in (*eyes.closing(a, seconds), *eyes.opening(b))]
            moved = with_moves(trial, bundle.eyelids, moves)
            closing.append(dataclasses.replace(moved, closures=spans))
        print_catches(f"{headset}, lids that close in {seconds:g} s", bundle, closing)


def drift(trial, hours):
    """Repeat a real recording, and compare the network's answers at its third and last turn."""
    model = wakeband.Bundle.load("builtin:eyes-epoc").eyelids
    samples = trial.samples[[trial.info.channels.index(name) for name in model.channels]]
    rows = frames_of(resampled(samples, trial.info.rate), model.coupling, model.gain, CONTEXT)
    state, turns = model.network.first_state, []
    for _ in range(math.ceil(hours * 36_000 / len(rows))):
        answers, state = model.network.run(rows, state)
        turns = [*turns[:3], answers]
    print(
        f"  after {hours:g} h, no answer differs by over {np.abs(turns[2] - turns[-1]).max():.0e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=24, help="how long the day is")
    hours, data = parser.parse_args().hours, data_folder()
    logging.disable(logging.WARNING)
    drift(next(eye_trials.real_closures(data, "epoc-closures", aside=False)), max(hours, 1))
    one_of_each = {each.person: each for each in eye_trials.awake(data, "muse-awake", aside=True)}
    road("muse", one_of_each.values())
    road("cyton", eye_trials.at_work(data, aside=True, headset="cyton"))
    road("epoc", eye_trials.awake(data, "epoc-eyes", aside=True))


if __name__ == "__main__":
    main()
