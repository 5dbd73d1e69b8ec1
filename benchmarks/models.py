"""The built-in models as they ship, run by the monitor on people who had no part in making them.

usage: python -m benchmarks.models [--chosen] [NAME ...]

With --chosen it runs the other people, who trained the models or guided the choice of options.
"""

import argparse
import itertools
import logging
import math
import statistics
from collections import Counter, defaultdict

import wakeband
from benchmarks import eye_trials, eyelids
from benchmarks.accuracy import data_folder
from tools.build_models import EYES, MODELS
from tools.model_data import read_rows
from wakeband_trainer.evaluation.intervals import poisson_interval


def watch(bundle, trial):
    info = trial.info
    return list(wakeband.run(bundle, trial.samples, rate=info.rate, channels=info.channels))


def onsets(decisions):
    pairs = itertools.pairwise(decisions)
    return [now for before, now in pairs if now.alert_level and not before.alert_level]


def alert_spans(decisions):
    """The first and last time of each alert."""
    runs = itertools.groupby(decisions, lambda decision: decision.alert_level > 0)
    return [(own[0].t, own[-1].t) for alerting, run in runs if alerting and (own := list(run))]


def print_catches(title, bundle, trials):
    """An alert that already stood when the eyes closed is no catch."""
    delays, others = [], 0
    for trial in trials:
        own, further = trial.catches([first for first, _ in alert_spans(watch(bundle, trial))])
        delays += own
        others += further
    caught = [delay for delay in delays if delay < math.inf]
    within = [sum(delay <= seconds for delay in caught) for seconds in (3, 10)]
    print(
        f"  {title}: of {len(delays)}, {within[0]} within 3 s, {within[1]} within 10 s and "
        f"{len(caught)} in all (median {statistics.median(caught or [math.nan]):.1f} s); "
        f"{others} other alerts",
        flush=True,
    )


def print_false_alerts(title, bundle, trials):
    """Only time that was watched counts. The interval leaves out that alerts cluster in wearers."""
    wearers = defaultdict(Counter)
    for trial in trials:
        decisions = watch(bundle, trial)
        states = Counter(decision.state for decision in decisions)
        wearers[trial.person].update(
            states,
            alerts=len(onsets(decisions)),
            by_eyelids=sum("eyelids" in each.detector for each in onsets(decisions)),
            hours=(states["ok"] + states["alert"]) * bundle.signal.hop / 3600,
        )
    total = sum(wearers.values(), Counter())
    count, hours, watched = total["alerts"], total["hours"], total["ok"] + total["alert"]
    low, high = (bound / hours for bound in poisson_interval(count))
    worst = max(wearers.values(), key=lambda own: own["alerts"] / (own["hours"] or math.inf))
    print(
        f"  {title}: {count} in {hours:.2f} h ({total['by_eyelids']} by the eyelids), "
        f"{count / hours:.1f} an hour ({low:.1f} to {high:.1f}); worst of {len(wearers)} wearers "
        f"{worst['alerts']} in {60 * worst['hours']:.0f} min; "
        f"in alert {total['alert'] / watched:.1%}; "
        f"bad signal {total['bad_signal'] / (watched + total['bad_signal']):.0%}",
        flush=True,
    )


def print_waking(title, bundle, rows):
    print_false_alerts(title, bundle, eye_trials.whole_files(rows))


def print_eye_model(bundle, headset, data, aside):
    def real(name):
        print_catches(f"{name}, spliced", bundle, eye_trials.spliced(data, name, aside=aside))
        print_false_alerts(f"{name}, open", bundle, eye_trials.awake(data, name, aside=aside))

    if headset == "muse":
        print_catches("long blinks, held", bundle, eyelids.held_blinks(data, aside=aside))
        print_false_alerts("ordinary blinks", bundle, eyelids.ordinary_blinks(data, aside=aside))
        real("muse-eyes")
        for name in ("muse-awake", "athena"):
            print_false_alerts(name, bundle, eye_trials.awake(data, name, aside=aside))
    elif headset == "cyton":
        print_catches("closures on a cue", bundle, eye_trials.cyton_closures(data, aside=aside))
    elif headset == "epoc":
        print_catches("one wearer's real closures", bundle, eyelids.epoc_closures(data))
        real("epoc-eyes")
        print_waking("nback, with its rests", bundle, read_rows(data / "nback/manifest.csv"))
    derived = {"aside": aside, "headset": EYES[headset]["headset"]}
    print_catches("the cap, spliced", bundle, eye_trials.spliced(data, "eyes", **derived))
    print_false_alerts("the cap at work", bundle, eye_trials.at_work(data, **derived))
    if headset == "muse":  # without its high-pass, a blink has the shape of a closure
        trials = eye_trials.at_work(data, high_pass=bundle.eyelids.coupling, **derived)
        print_false_alerts("the cap at work, through a Muse's high-pass", bundle, trials)


def print_held_out(bundle):
    """The scores from training, where each person was held out once. They leave the eyelids out."""
    scores, alerts = bundle.scores, bundle.scores["alerts"]
    print(
        f"  reads {', '.join(bundle.channels)}\n"
        f"  folds: {scores['balanced_accuracy']:.3f} a window; of {alerts['episodes']} episodes, "
        f"{alerts['caught_within_10_s']} caught within 10 s and {alerts['episodes_caught']} in "
        f"all, median delay {alerts['median_delay']} s; {alerts['false_alerts']} false alerts "
        f"in {alerts['calm_hours']:.2f} h"
    )
    print_road_test(scores["road_test"])


def print_road_test(conditions):
    for name, own in conditions.items():
        print(
            f"    {name:<22}in false alert {own['time_in_false_alert'] or 0:4.0%}, caught "
            f"{own['episodes_caught'] / own['episodes']:4.0%}, a verdict {own['coverage']:4.0%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODELS))
    parser.add_argument("--chosen", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.names or MODELS:
        bundle = wakeband.Bundle.load(f"builtin:{name}")
        print(name)
        print_held_out(bundle)
        if name.startswith("eyes-"):
            print_eye_model(bundle, name.removeprefix("eyes-"), data_folder(), not arguments.chosen)


if __name__ == "__main__":
    main()
