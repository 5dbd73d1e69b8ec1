"""The road test: models of eegmat with a baseline, under synthetic and real artefacts.

Name `synthetic` or `real` to run only that part. The folds are those of `accuracy`.
"""

import logging
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, find_peaks, resample_poly, sosfiltfilt

import wakeband
from benchmarks.accuracy import HOP, data_folder
from benchmarks.models import alert_spans, print_road_test
from tools.model_data import read_rows
from wakeband_bridge.files import open_recording
from wakeband_trainer.compute.executor import open_executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.evaluation.road_test import road_test_scores
from wakeband_trainer.training.nested import (
    cross_validate,
    fit_fold,
    run_folds,
    with_fold_residuals,
)
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

SEEDS = range(3)
RATE = 500
BASELINE_SECONDS = 30
OPTIONS = {"hop": HOP, "alert_on": "load"}


def synthetic(data, executor):
    """Training's own road test, added up over several splits of the people."""
    manifest = load_manifest(data / "eegmat/manifest-baseline.csv")
    study, totals = prepare_study(manifest, make_recipe(**OPTIONS), executor), defaultdict(Counter)
    delays = []
    for seed in SEEDS:
        split = make_split(study.table.windows, "people", seed)
        recipe = make_recipe(**OPTIONS, seed=seed)
        streams = cross_validate(study, recipe, split, executor, road_test=True).conditions
        for name, own in road_test_scores(study.table.windows, streams, split.units).items():
            keys = "time_in_false_alert", "episodes", "episodes_caught", "coverage"
            totals[name].update({key: own[key] / len(SEEDS) for key in keys})
            delays += [own["median_delay"]] if name == "none" else []
    print(f"  median delay as recorded, for each split: {delays} s")
    print_road_test(totals)


def samples_of(path, channels):
    recording = open_recording(Path(path))
    rows = [recording.info.channels.index(name) for name in channels]
    samples = np.hstack([chunk.samples[rows] for chunk in recording.chunks()])
    return resample_poly(samples - samples[:, :1], RATE, round(recording.info.rate), axis=1)


def filtered(samples, band):
    return sosfiltfilt(butter(4, band, "bandpass", fs=RATE, output="sos"), samples)


def real_blinks(data, channels):
    """Each person's mean blink in the eyes set, with its own spread over the scalp."""
    taper = np.minimum(1, 4 * np.bartlett(RATE))
    for row in read_rows(data / "eyes/manifest.csv"):
        if row["label"] == "open":
            samples = filtered(samples_of(row["path"], ("Fp1", *channels)), (0.3, 20))
            peaks = find_peaks(samples[0, RATE:-RATE], 100, distance=RATE)[0] + RATE
            if len(peaks) >= 10:
                mean = np.mean([samples[1:, at - 200 : at + 300] for at in peaks], axis=0)
                yield (mean - np.median(mean, axis=1, keepdims=True)) * taper


def real_clenches(data):
    """The muscle activity of the Cyton recording's jaw clenches, on its eight electrodes."""
    path = data / "formats/openbci-blinks-jaw-alpha.txt"
    samples = filtered(samples_of(path, open_recording(path).info.channels), (15, 45))[:, RATE:]
    level = np.sqrt(uniform_filter1d((samples**2).mean(axis=0), RATE // 2))
    peaks = find_peaks(level[RATE:-RATE], 2.5 * np.median(level), distance=RATE)[0] + RATE
    return [samples[:, at - RATE // 2 : at + RATE // 2] * np.hanning(RATE) ** 0.5 for at in peaks]


def with_events(samples, events, per_minute, rng):
    samples, seconds = samples.copy(), samples.shape[1] / RATE
    count = round((seconds - BASELINE_SECONDS) * per_minute / 60)
    for start in rng.integers(BASELINE_SECONDS * RATE, samples.shape[1] - RATE, count):
        event = events[rng.integers(len(events))]
        samples[:, start : start + RATE] += event[np.arange(len(samples)) % len(event)]
    return samples


def real(data, executor):
    """The exported bundles in the live monitor, with other people's artefacts added."""
    recipe, rng = make_recipe(**OPTIONS), np.random.default_rng(0)
    study = prepare_study(load_manifest(data / "eegmat/manifest-baseline.csv"), recipe, executor)
    windows, channels = study.table.windows, study.manifest.channels
    blinks, clenches = list(real_blinks(data, channels)), real_clenches(data)
    rows, totals = read_rows(data / "eegmat/manifest.csv"), defaultdict(Counter)
    folds = make_split(windows, "people", 0).folds
    study = with_fold_residuals(study, recipe, folds, executor)
    results = run_folds("Folds", fit_fold, study, recipe, folds, executor)
    for fold, result in zip(folds, results, strict=True):
        bundle = wakeband.Bundle.from_bytes(result["bundle"].tobytes())
        for person in np.unique(windows.person[fold.test]):
            own = {row["label"]: row for row in rows if row["subject"] == windows.people[person]}
            rest, load = (
                samples_of(row["path"], channels)[:, : round(float(row["end"]) * RATE)]
                for row in (own["rest"], own["load"])
            )
            clean, change = np.hstack([rest, load + rest[:, -1:]]), rest.shape[1] / RATE
            conditions = {
                "none": clean,
                "17 blinks a minute": with_events(clean, [blinks[person % len(blinks)]], 17, rng),
                "10 clenches a minute": with_events(clean, clenches, 10, rng),
            }
            for name, samples in conditions.items():
                decisions = wakeband.run(bundle, samples, rate=RATE, channels=channels, unit="uV")
                decisions = [each for each in decisions if each.t > BASELINE_SECONDS]
                share = {
                    "time_in_false_alert": np.mean(
                        [each.alert_level > 0 for each in decisions if each.t <= change]
                    ),
                    "episodes": 1,
                    "episodes_caught": any(first > change for first, _ in alert_spans(decisions)),
                    "coverage": np.mean([each.score is not None for each in decisions]),
                }
                totals[name].update({k: v / len(windows.people) for k, v in share.items()})
    print(f"  {len(blinks)} people's blinks and {len(clenches)} clenches")
    print_road_test(totals)


def main(names):
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (synthetic, real)}
    with open_executor(jobs=1) as executor:
        for name in names or parts:
            print(name, flush=True)
            parts[name](data_folder(), executor)


if __name__ == "__main__":
    main(sys.argv[1:])
