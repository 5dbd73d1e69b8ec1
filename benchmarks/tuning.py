"""Whether tuning the eyelid detector on one of a person's recordings helps on their others.

usage: python -m benchmarks.tuning

It is the reason why `wakeband calibrate` tests the alarm and tunes nothing.
"""

import dataclasses
import itertools
import logging
import statistics
from collections import Counter, defaultdict

from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from benchmarks.eyelids import bundle_of, held_blinks, onsets, ordinary_blinks, watch

_TEST_SECONDS = 60


def score(trial, hops):
    delays, others = trial.catches(onsets(hops))
    return Counter(
        closures=len(delays),
        caught=sum(delay <= 3 for delay in delays),
        others=others,
        minutes=trial.samples.shape[1] / trial.info.rate / 60,
    )


def first_minute(trial):
    start = max(trial.closures[0][0] - 5, 0) if trial.closures else 0
    end = start + _TEST_SECONDS
    closures = tuple((a - start, b - start) for a, b in trial.closures if b < end)
    span = slice(round(start * trial.info.rate), round(end * trial.info.rate))
    return dataclasses.replace(trial, samples=trial.samples[:, span], closures=closures)


def tunings(headset, trial, blinking):
    """Return each way to tune, as a model and stored blinks, from a minute of each recording."""
    model, trial = bundle_of(headset).eyelids, first_minute(trial)
    ways = {
        "untuned": (model, None),
        "sign and size of blinks": (model, watch(headset, first_minute(blinking), model)[1].learnt),
    }
    if trial.closures:
        events = [each for _, status in watch(headset, trial, model)[0] for each in status.events]
        heights = [each.height for each in events if each.kind == "closing"] or [model.size]
        sized = dataclasses.replace(model, size=statistics.median(heights) / 1.5)
        models = [dataclasses.replace(model, threshold=model.threshold * k) for k in (1, 0.7, 0.4)]
        best = max(models, key=lambda each: score(trial, watch(headset, trial, each)[0])["caught"])
        ways |= {"size of closures": (sized, None), "threshold": (best, None)}
    return ways


def compare(title, headset, trials, *, blinking=(), every=True):
    """Tune on each of a person's recordings in turn, or only on the first."""
    totals, people = defaultdict(Counter), set()
    blinking = list(blinking)
    for person, group in itertools.groupby(trials, lambda trial: trial.person):
        own = list(group)
        first, *waking = [each for each in blinking if each.person == person] or [None]
        for tuned_on in own if every else own[:1]:
            ways = tunings(headset, tuned_on, first or tuned_on)
            for trial in (each for each in own + waking if each is not tuned_on):
                people.add(person)
                for way, (model, learnt) in ways.items():
                    totals[way].update(score(trial, watch(headset, trial, model, learnt)[0]))
    print(f"{title}, {len(people)} wearer(s)")
    for way, total in totals.items():
        print(
            f"  {way:24} {total['caught']} of {total['closures']} within 3 s; "
            f"{total['others']} other alerts in {total['minutes']:.0f} min"
        )


def main():
    logging.disable(logging.WARNING)
    data, chosen = data_folder(), {"aside": False}
    blinks = ordinary_blinks(data, **chosen)
    compare("Muse, spliced closures", "muse", held_blinks(data, **chosen), blinking=blinks)
    compare("Cyton, closures on a cue", "cyton", eye_trials.cyton_closures(data, **chosen))
    awake = sorted(eye_trials.awake(data, "muse-awake", **chosen), key=lambda trial: trial.person)
    compare("Muse, awake", "muse", awake, every=False)


if __name__ == "__main__":
    main()
