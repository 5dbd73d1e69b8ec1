"""The built-in models as they ship, run by the whole monitor on real recordings.

usage: python -m benchmarks.models [--trained] [NAME ...]

It runs the people from whom no model learnt. With --trained it runs the others.
"""

import argparse
import itertools
import logging
import math
import statistics
from collections import Counter, defaultdict

import wakeband
from benchmarks import eye_trials
from benchmarks.accuracy import data_folder
from tools.build_models import EYES, MODELS
from tools.model_data import read_rows
from wakeband_bridge.stream import Chunk
from wakeband_edge.monitor.monitor import Monitor
from wakeband_trainer.evaluation.intervals import poisson_interval


def watch(bundle, trial):
    """Play a trial. The wearer answers each vigilance check at once, unless their eyes are shut."""
    monitor, decisions, rate = Monitor(bundle), [], trial.info.rate
    monitor.handle(trial.info)
    for first in range(0, trial.samples.shape[1], count := round(rate)):
        decisions += monitor.handle(Chunk(trial.samples[:, first : first + count], first / rate))
        if decisions and decisions[-1].vigilance and trial.is_open(decisions[-1].t):
            monitor.acknowledge()
    return decisions


def alert_spans(decisions):
    """The first and last time of each alert."""
    runs = itertools.groupby(decisions, lambda decision: decision.alert_level > 0)
    return [(own[0].t, own[-1].t) for alerting, run in runs if alerting and (own := list(run))]


def print_catches(title, bundle, trials):
    """An alert that already stood when the eyes closed is no catch."""
    delays, others, endings, closed = [], 0, [], []
    for trial in trials:
        spans = alert_spans(decisions := watch(bundle, trial))
        own, further = trial.catches([first for first, _ in spans])
        delays += own
        others += further
        endings += [b - t for t in trial.openings for a, b in spans if a <= t <= b + 1]
        closed += [d for a, b in trial.closures for d in decisions if a + 3 < d.t < b]
    caught = [delay for delay in delays if delay < math.inf]
    within = [sum(delay <= seconds for delay in caught) for seconds in (3, 10)]
    ended = f"{sum(each < 4 for each in endings)} of {len(endings)} end within 4 s; "
    print(
        f"  {title}: of {len(delays)}, {within[0]} within 3 s, {within[1]} within 10 s and "
        f"{len(caught)} in all (median {statistics.median(caught or [math.nan]):.1f} s); "
        f"after 3 s, ok {statistics.fmean(each.state == 'ok' for each in closed):.0%} and "
        f"sounding {statistics.fmean(each.alarm for each in closed):.0%} of the time; "
        f"{ended if endings else ''}{others} other alerts",
        flush=True,
    )


def print_false_alerts(title, bundle, trials):
    """Only time that was watched counts. The interval leaves out that alerts cluster in wearers."""
    wearers, hop = defaultdict(Counter), bundle.signal.hop / 3600
    for trial in trials:
        own = wearers[trial.person]
        for each in watch(bundle, trial):
            lids = each.detectors[0]
            own.update(each.events + each.advice, all_hours=hop)
            own["hours"] += hop * (each.state not in ("bad_signal", "no_signal"))
            own["alert_hours"] += hop * (each.state == "alert")
            own["blind_hours"] += hop * (lids.state == "bad_signal")
            own["by_eyelids"] += lids.alerting and "alert" in each.events
    total = sum(wearers.values(), Counter())
    count, hours = total["alert"], total["hours"]
    low, high = (bound / hours for bound in poisson_interval(count))
    worst = max(wearers.values(), key=lambda own: own["alert"] / (own["hours"] or math.inf))
    print(
        f"  {title}: {count} in {hours:.2f} h ({total['by_eyelids']} by the eyelids), "
        f"{count / hours:.1f} an hour ({low:.1f} to {high:.1f}); worst of {len(wearers)} wearers "
        f"{worst['alert']} in {60 * worst['hours']:.0f} min; "
        f"in alert {total['alert_hours'] / hours:.1%}; "
        f"{total['vigilance_check'] / hours:.0f} checks an hour; "
        f"eyelids blind {total['blind_hours'] / total['all_hours']:.0%}; "
        f"{total['take_a_break']} take_a_break",
        flush=True,
    )


def print_looks(bundle, data):
    alerts, blocks = Counter(), Counter()
    for trial, rows in eye_trials.gaze(data):
        spans = alert_spans(watch(bundle, trial))
        for row in rows:
            blocks[row["label"]] += 1
            alerts[row["label"]] += sum(
                float(row["start"]) < a <= float(row["end"]) for a, _ in spans
            )
    looks = (
        f"{alerts[way]} for {blocks[way] * eye_trials.LOOKS_A_BLOCK} looks {way}"
        for way in ("down", "up", "side")
    )
    print(f"  gaze: {', '.join(looks)}; {alerts['closed']} for {blocks['closed']} closures")


def print_eye_model(bundle, headset, data, aside):
    def unlearnt(trials, *names):
        """No model learns from these sets, so all their people count."""
        return [*trials(data, *names, aside=False), *trials(data, *names, aside=True)] * aside

    catches, waking = {}, {}
    if headset == "muse":
        catches["long blinks, held"] = unlearnt(eye_trials.held_blinks)
        catches["muse-eyes, spliced"] = unlearnt(eye_trials.spliced, "muse-eyes")
        waking["ordinary blinks"] = unlearnt(eye_trials.ordinary_blinks)
        waking["muse-eyes, open"] = unlearnt(eye_trials.awake, "muse-eyes")
        waking["athena"] = unlearnt(eye_trials.awake, "athena")
        waking["muse-awake"] = eye_trials.awake(data, "muse-awake", aside=aside)
    elif headset == "cyton":
        catches["closures on a cue"] = unlearnt(eye_trials.real_closures, "closures")
        if aside:
            print_looks(bundle, data)
    elif headset == "epoc":
        if aside:
            for title, unseen in (("looked at", False), ("never looked at", True)):
                trials = eye_trials.real_closures(data, "epoc-closures", aside=unseen)
                catches[f"epoc-closures, {title}"] = trials
            catches["one wearer, filmed"] = eye_trials.filmed_closures(data)
            rows = read_rows(data / "nback/manifest.csv")
            waking["nback, with its rests"] = eye_trials.whole_files(rows)
        catches["epoc-eyes, spliced"] = eye_trials.spliced(data, "epoc-eyes", aside=aside)
        waking["epoc-eyes, open"] = eye_trials.awake(data, "epoc-eyes", aside=aside)
    derived = {"aside": aside, "headset": EYES[headset]["headset"]}
    catches["the cap, spliced"] = eye_trials.spliced(data, "eyes", **derived)
    waking["the cap at work"] = eye_trials.at_work(data, **derived)
    for report, sets in ((print_catches, catches), (print_false_alerts, waking)):
        for title, trials in sets.items():
            if trials:
                report(title, bundle, trials)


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
    parser.add_argument("--trained", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.names or MODELS:
        bundle = wakeband.Bundle.load(f"builtin:{name}")
        print(name)
        print_held_out(bundle)
        if name.startswith("eyes-"):
            print_eye_model(
                bundle, name.removeprefix("eyes-"), data_folder(), not arguments.trained
            )


if __name__ == "__main__":
    main()
