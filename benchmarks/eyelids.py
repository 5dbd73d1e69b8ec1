"""The eyelid detector alone: real closures, false alerts on waking recordings, and a road test.

usage: python -m benchmarks.eyelids [--aside] [closures] [waking] [road]

With --aside it scores the people on whom nothing was learnt or chosen.
"""

import argparse
import dataclasses
import functools
import logging
import math
from collections import Counter, defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter1d

import wakeband
from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from benchmarks.eye_trials import Trial
from wakeband_bridge.files import open_recording
from wakeband_bridge.simulation import eyes
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.detector import EyelidDetector
from wakeband_edge.features.extractor import Extractor
from wakeband_trainer.evaluation.intervals import poisson_interval

_TRIAL_SAMPLES = 510  # of each blink in the Muse files
_LEAD_IN_SECONDS, _HELD_SECONDS = 30, 4
_WAKING = {"muse-awake": "muse", "athena": "muse", "muse-eyes": "muse", "epoc-eyes": "epoc"}


def _muse_files(data, length, aside):
    for path in sorted(data.glob(f"closures/muse-*-{length}-*.edf")):
        if ((person := path.name.split("-")[1]) != "k1") == aside:
            recording = open_recording(path)
            info = StreamInfo(recording.info.rate, recording.info.channels)
            yield Trial(person, info, np.hstack([chunk.samples for chunk in recording.chunks()]))


def ordinary_blinks(data, *, aside):
    """Real Muse recordings of 50 short blinks each."""
    return _muse_files(data, "short", aside)


def held_blinks(data, *, aside):
    """Real long blinks in a Muse, each held for 4 s more by splicing in the file's closed eyes.

    The same quiet signal leads in, so no ordinary blink shows the wearer's size beforehand.
    """
    for trial in _muse_files(data, "long", aside):
        rate, rows = trial.info.rate, [trial.info.channels.index(name) for name in ("TP9", "TP10")]
        blinks = []
        for end in range(_TRIAL_SAMPLES, trial.samples.shape[1] + 1, _TRIAL_SAMPLES):
            blink = trial.samples[:, end - _TRIAL_SAMPLES : end]
            lids = gaussian_filter1d(blink[rows].mean(axis=0), rate / 50)
            if lids.argmax() - lids.argmin() > rate / 2:
                blinks.append((blink, lids.argmin(), lids.argmax()))
        quiet = np.hstack(
            [x[:, a + round(0.28 * rate) : b - round(0.16 * rate)] for x, a, b in blinks]
        )
        parts, closures = [quiet.take(range(round(_LEAD_IN_SECONDS * rate)), 1, mode="wrap")], []
        for blink, closes, opens in blinks:
            start, cut = sum(part.shape[1] for part in parts), (2 * closes + 3 * opens) // 5
            held = quiet.take(start + np.arange(round(_HELD_SECONDS * rate)), 1, mode="wrap")
            parts += [blink[:, :cut], held, blink[:, cut:]]
            # The lids begin to fall a tenth of a second before the pulse peaks.
            closures.append(((start + closes) / rate - 0.1, (start + opens) / rate + _HELD_SECONDS))
        yield Trial(trial.person, trial.info, np.hstack(parts), tuple(closures))


def epoc_closures(data):
    """One EPOC wearer's closures of over 2 s, which the set's authors labelled from video."""
    path, rate = data / "formats/emotiv-eye-state.csv", 128
    table = np.genfromtxt(path, delimiter=",", names=True)
    *channels, label = table.dtype.names
    spans = np.flatnonzero(np.diff(table[label], prepend=0, append=0)).reshape(-1, 2) / rate
    closures = tuple((start, end) for start, end in spans if end - start > 2)
    samples = np.array([table[name] for name in channels])
    return [Trial("eye-state", StreamInfo(rate, tuple(channels)), samples, closures)]


@functools.cache
def bundle_of(headset):
    return wakeband.Bundle.load(f"builtin:eyes-{headset}")


def watch(headset, trial, model=None, learnt=None):
    """Run the gate and the eyelid detector. Return the hops' statuses, and the detector."""
    bundle, chunk = bundle_of(headset), Chunk(trial.samples, 0.0)
    model = model or bundle.eyelids
    detector = EyelidDetector(model, learnt=learnt)
    detector.connect(trial.info)
    detector.push(chunk)
    gate = Extractor([], bundle.signal, trial.info, electrodes=model.electrodes)
    return [(each.t, detector.status(each.t, each.faults)) for each in gate.push(chunk)], detector


def onsets(hops):
    before = [False, *(status.alerting for _, status in hops)]
    return [t for (t, now), was in zip(hops, before, strict=False) if now.alerting and not was]


def print_catches(title, headset, trials):
    delays, others = [], 0
    for trial in trials:
        own, further = trial.catches(onsets(watch(headset, trial)[0]))
        delays += own
        others += further
    within = [sum(delay <= seconds for delay in delays) for seconds in (3, 10)]
    print(
        f"  {title}: of {len(delays)}, {within[0]} within 3 s and {within[1]} within 10 s; "
        f"{others} other alerts"
    )


def print_false_alerts(title, headset, trials):
    """The interval is Poisson's, so it leaves out that alerts cluster in some wearers."""
    wearers = defaultdict(Counter)
    for trial in trials:
        hops = watch(headset, trial)[0]
        hours = bundle_of(headset).signal.hop / 3600
        wearers[trial.person].update(
            alerts=len(onsets(hops)),
            hours=hours * len(hops),
            blind=hours * sum(status.blind is not None for _, status in hops),
            breaks=sum(status.take_a_break for _, status in hops),
        )
    total = sum(wearers.values(), Counter())
    count, hours = total["alerts"], total["hours"]
    low, high = np.array(poisson_interval(count)) / hours
    worst = max(wearers.values(), key=lambda own: own["alerts"] / own["hours"])
    print(
        f"  {title}: {count} in {hours:.2f} h, {count / hours:.1f} an hour ({low:.1f} to "
        f"{high:.1f}); worst of {len(wearers)} wearers {worst['alerts']} in "
        f"{60 * worst['hours']:.0f} min; blind {total['blind'] / hours:.0%}; "
        f"{total['breaks']} take_a_break"
    )


def closures(data, aside):
    print_catches("Muse, long blinks held by splicing", "muse", held_blinks(data, aside=aside))
    print_catches("Cyton, on a cue", "cyton", eye_trials.cyton_closures(data, aside=aside))
    print_catches("EPOC, one wearer, never kept aside", "epoc", epoc_closures(data))
    print_false_alerts("Muse, ordinary blinks", "muse", ordinary_blinks(data, aside=aside))


def waking(data, aside):
    for name, headset in _WAKING.items():
        print_false_alerts(name, headset, eye_trials.awake(data, name, aside=aside))
    for headset in ("cyton", "muse", "epoc", "insight"):
        trials = eye_trials.at_work(data, aside=aside, headset=headset)
        print_false_alerts(f"eyes-task as a {headset}", headset, trials)


def with_moves(trial, model, learnt, moves):
    """Add synthetic movements, in the size of the wearer's own blinks, through the coupling."""
    rate, samples = trial.info.rate, trial.samples.copy()
    level = eyes.level_of(moves, np.arange(samples.shape[1]) / rate)
    leak = 2 * math.pi * model.coupling / rate
    vertical, horizontal = (row - eyes.low_passed(row, leak) for row in level)
    for name, side in zip(model.electrodes, (-0.3, 0.3), strict=True):
        wave = learnt["sign"] * learnt["size"] * (vertical + side * horizontal)
        samples[trial.info.channels.index(name)] += wave
    return dataclasses.replace(trial, samples=samples)


def pauses(hops, seconds):
    """List times at least 20 s apart after which the wearer does not blink for `seconds`."""
    events = np.array([event.t for _, status in hops for event in status.events])
    found = [0.0]
    for t, _ in hops[:-20]:
        if t > found[-1] + 20 and not ((events > t - 1) & (events < t + seconds)).any():
            found.append(t)
    return found[1:]


def road(data, aside):
    """Real waking recordings of people whose blinks were learnt, with synthetic movements added."""
    sets = {
        "muse": eye_trials.awake(data, "muse-awake", aside=aside),
        "cyton": eye_trials.at_work(data, aside=aside, headset="cyton"),
        "epoc": eye_trials.awake(data, "epoc-eyes", aside=aside),
    }
    for headset, trials in sets.items():
        model, rng = bundle_of(headset).eyelids, np.random.default_rng(0)
        runs = [(trial, *watch(headset, trial)) for trial in trials]
        runs = [(trial, hops, each.learnt) for trial, hops, each in runs if each.learnt]
        for target in eyes.GLANCES:
            glancing = (
                with_moves(trial, model, learnt, eyes.driving_glances(hops[-1][0], rng, [target]))
                for trial, hops, learnt in runs
            )
            print_false_alerts(f"{headset}, {target}", headset, glancing)
        for seconds in (0.15, 0.5, 1, 3):
            closing = []
            for trial, hops, learnt in runs:
                spans = tuple((t, t + 6) for t in pauses(hops, seconds + 2.5))
                moves = [m for a, b in spans for m in (*eyes.closing(a, seconds), *eyes.opening(b))]
                moved = with_moves(trial, model, learnt, moves)
                closing.append(dataclasses.replace(moved, closures=spans))
            print_catches(f"{headset}, lids that close in {seconds:g} s", headset, closing)


def main():
    parts = {part.__name__: part for part in (closures, waking, road)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--aside", action="store_true", help="score the people kept aside")
    parser.add_argument("names", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(parts):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(parts)}")
    logging.disable(logging.WARNING)
    for name in arguments.names or parts:
        print(name, flush=True)
        parts[name](data_folder(), arguments.aside)


if __name__ == "__main__":
    main()
