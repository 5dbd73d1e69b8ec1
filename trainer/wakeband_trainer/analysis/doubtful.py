"""Find the recordings whose label is disputed by a model that was trained without them."""

import dataclasses

import numpy as np

from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.folds import N_FOLDS, Fold, Split
from wakeband_trainer.evaluation.schema import Json
from wakeband_trainer.evaluation.scores import confusion_by, headline_scores
from wakeband_trainer.training.nested import cross_validate
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study

DISPUTED_SHARE = 0.8
_LEAST_SECONDS = 5.0
_JUDGE_SCORES = ("balanced_accuracy", "balanced_accuracy_interval")


def find_doubtful_recordings(
    study: Study, recipe: Recipe, split: Split, executor: Executor
) -> Json:
    """Return the disputed and the unjudged recordings, with the score of the judging model."""
    windows, paths = study.table.windows, [str(entry.path) for entry in study.manifest.entries]
    apart = dataclasses.replace(split, folds=_whole_recordings(windows, split))
    if not apart.folds:
        return {**dict.fromkeys(_JUDGE_SCORES), "doubtful": [], "unjudged": paths}
    streams = cross_validate(study, recipe, apart, executor, "Doubtful recordings").streams()
    counts = confusion_by(windows, streams, windows.recording)
    judged = counts.sum(axis=2) * windows.hop >= _LEAST_SECONDS
    doubtful = []
    for recording, label in np.argwhere(judged):
        verdicts = counts[recording, label]
        if (disputed := 1 - verdicts[label] / verdicts.sum()) >= DISPUTED_SHARE:
            doubtful.append(
                {
                    "path": paths[recording],
                    "subject": study.manifest.entries[recording].spans[0].subject,
                    "label": windows.labels[label],
                    "looks_like": windows.labels[verdicts.argmax()],
                    "disputed_share": float(disputed),
                    "windows": int(verdicts.sum()),
                }
            )
    labelled = np.unique(windows.recording[windows.labelled])
    scores = dict(headline_scores(windows, streams, split.units))
    return {
        **{name: scores[name] for name in _JUDGE_SCORES},
        "doubtful": sorted(doubtful, key=lambda found: found["disputed_share"], reverse=True),
        "unjudged": [paths[index] for index in labelled if not judged[index].any()],
    }


def _whole_recordings(windows: Windows, split: Split) -> tuple[Fold, ...]:
    """Make folds that hold out whole recordings, unless the split's own folds already do."""
    recording, rows = windows.recording, windows.labelled
    if not any(np.isin(recording[fold.test], recording[fold.train]).any() for fold in split.folds):
        return split.folds
    numbers = np.unique(recording[rows])
    # One at a time costs a search each, so only where larger groups would take a whole label.
    groups = [numbers[index::N_FOLDS] for index in range(min(N_FOLDS, len(numbers)))]
    folds = []
    while groups:
        held = np.isin(recording[rows], group := groups.pop())
        if len(np.unique(windows.label[rows[~held]])) == len(windows.labels):
            folds.append(Fold(rows[~held], rows[held]))
        elif len(group) > 1:
            groups += np.split(group, len(group))
    return tuple(folds)
