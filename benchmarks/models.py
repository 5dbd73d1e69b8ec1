"""The built-in models: their held-out scores, and their alerts on recordings from real headsets."""

import itertools
import logging
import sys
from pathlib import Path

import numpy as np

import wakeband
from benchmarks.accuracy import data_folder
from tools.build_models import NAMES, SLEEP, muse_wearers, read_rows, sleep_manifest
from wakeband_trainer.compute.executor import open_executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.evaluation.streams import runs_of
from wakeband_trainer.training.nested import cross_validate
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study


def alert_spans(decisions):
    """The first and last time of each alert."""
    runs = itertools.groupby(decisions, lambda decision: decision.alert_level > 0)
    return [(own[0].t, own[-1].t) for alerting, run in runs if alerting and (own := list(run))]


def print_waking(title, bundle, rows):
    """Run the monitor over recordings of people who are awake. Each calibrates at its start."""
    alerts = watched = in_alert = verdicts = 0
    for row in rows:
        decisions = list(wakeband.run(bundle, f"file:{row['path']}"))
        decisions = [each for each in decisions if each.state != "calibrating"]
        alerts += len(alert_spans(decisions))
        watched += len(decisions)
        verdicts += sum(each.score is not None for each in decisions)
        in_alert += sum(each.alert_level > 0 for each in decisions)
    hours = watched * bundle.signal.hop / 3600
    print(
        f"  {title}: {alerts} alerts in {hours:.1f} h ({alerts / hours:.1f} an hour), in alert "
        f"for {in_alert / watched:.1%} of the time, a verdict for {verdicts / watched:.0%}",
        flush=True,
    )


def print_held_out(bundle):
    scores, alerts, alert = bundle.scores, bundle.scores["alerts"], bundle.alert
    print(
        f"  {', '.join(bundle.channels)}; window {bundle.signal.window:g} s, smoothing "
        f"{alert.smoothing:g} s, minimum duration {alert.min_duration:g} s\n"
        f"  {scores['balanced_accuracy']:.3f} a window; of {alerts['episodes']} episodes, "
        f"{alerts['caught_within_10_s']} caught within 10 s and {alerts['episodes_caught']} in "
        f"all, median delay {alerts['median_delay']} s; {alerts['false_alerts']} false alerts "
        f"in {alerts['calm_hours']:.2f} h"
    )
    print_road_test(scores["road_test"])


def print_road_test(conditions):
    for name, own in conditions.items():
        print(
            f"  {name:<22}in false alert {own['time_in_false_alert'] or 0:4.0%}, caught "
            f"{own['episodes_caught'] / own['episodes']:4.0%}, a verdict {own['coverage']:4.0%}"
        )


def print_eye_state(bundle, path):
    """The file's last column is 1 while the eyes are closed."""
    closed = np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1)
    edges = np.array([(run.start, run.stop) for run in runs_of(closed > 0)]) / 128
    print(f"  {path.name}: closed for 2 s or more at", edges[np.diff(edges)[:, 0] >= 2].round(1))
    print("  alerts at", alert_spans(wakeband.run(bundle, path, rate=128)))


def print_stages(manifest):
    """The share of each sleep stage's held-out windows that is classified rightly."""
    recipe = make_recipe(**SLEEP)
    with open_executor() as executor:
        study = prepare_study(load_manifest(manifest), recipe, executor)
        windows = study.table.windows
        streams = cross_validate(
            study, recipe, make_split(windows, "people", 0), executor
        ).streams()
    ends, names = windows.time[streams.rows], np.array(windows.recordings)
    names, stages = names[windows.recording[streams.rows]], np.full(len(ends), "", object)
    for row in read_rows(manifest):
        inside = (float(row["start"]) + windows.length <= ends) & (ends <= float(row["end"]))
        stages[inside & (names == Path(row["path"]).name)] = row["stage"]
    right = streams.probabilities.argmax(axis=1) == windows.label[streams.rows]
    classified = np.isfinite(streams.probabilities[:, 0])
    shares = {stage: right[classified & (stages == stage)].mean() for stage in ("W", "N1", "N2")}
    print("  right a window:", ", ".join(f"{stage} {share:.3f}" for stage, share in shares.items()))
    print(f"  N1 alone against W: {(shares['W'] + shares['N1']) / 2:.3f}")


def main(names):
    logging.disable(logging.WARNING)
    data = data_folder()
    for name in names:
        bundle = wakeband.Bundle.load(f"builtin:{name}")
        print(name)
        print_held_out(bundle)
        if name == "eyes-muse":
            print_waking("muse-awake, people who set no threshold", bundle, muse_wearers(data)[1])
        elif name == "eyes-cyton":
            path = data / "formats/openbci-blinks-jaw-alpha.txt"
            print(f"  {path.name}: alerts at", alert_spans(wakeband.run(bundle, path)))
        elif name == "eyes-epoc":
            print_eye_state(bundle, data / "formats/emotiv-eye-state.csv")
        elif name == "sleep-onset":
            print_stages(sleep_manifest(data))


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
