"""All the scores of a set of streams, whether from folds or from a finished bundle."""

from collections.abc import Mapping, Sequence

import numpy as np

from wakeband_trainer.arrays import Indices
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.evaluation.alerts import alert_scores
from wakeband_trainer.evaluation.cautions import cautions
from wakeband_trainer.evaluation.road_test import road_test_scores
from wakeband_trainer.evaluation.schema import Scores, as_json
from wakeband_trainer.evaluation.scores import gate_reasons, window_scores
from wakeband_trainer.evaluation.streams import Streams


def assess(
    table: FeatureTable,
    electrodes: Sequence[str],
    streams: Mapping[str, Sequence[Streams]],
    units: Indices,
    budget: float | None,
) -> Scores:
    """Score the streams of each road test condition. Artefacts are looked for on `electrodes`."""
    windows, clean = table.windows, streams["none"][0]
    read = np.flatnonzero(np.isin(table.electrodes, electrodes))
    scores: Scores = {
        **window_scores(windows, clean, units),  # type: ignore[typeddict-item]  # optional keys
        "smoothing": float(np.median([alert.smoothing for alert in clean.alerts])),
        "faults": gate_reasons(
            table.faults[np.ix_(windows.labelled, read)], [table.electrodes[at] for at in read]
        ),
        "alerts": alert_scores(windows, clean, units, budget),
        "road_test": road_test_scores(windows, streams, units),
        "warnings": [],
    }
    scores = as_json(scores)
    scores["warnings"] = cautions(table, read, scores)
    return scores
