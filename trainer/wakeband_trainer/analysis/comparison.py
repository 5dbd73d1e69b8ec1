"""Score several methods on the same folds, and test whether they differ."""

import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import permutation_test

from wakeband_bridge.errors import InputError
from wakeband_edge.features import electrodes_read
from wakeband_trainer.analysis.methods import Method
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.cautions import window_cautions
from wakeband_trainer.evaluation.folds import Fold, Split, make_split, natural_unit
from wakeband_trainer.evaluation.schema import Json, as_json
from wakeband_trainer.evaluation.scores import balanced_accuracy, confusion_by, window_scores
from wakeband_trainer.training.nested import cross_validate, leaky_score
from wakeband_trainer.training.study import Study, prepare_study

FIGURES = (
    "balanced_accuracy",
    "balanced_accuracy_interval",
    "smoothed_balanced_accuracy",
    "smoothed_balanced_accuracy_interval",
    "leaky_shuffled_balanced_accuracy",
    "coverage",
    "difference",
    "p_value",
    "features",
    "channels",
    "cost",
    "search_seconds",
)
_SELECTION_BIAS = (
    "Picking the winner flatters its score, as these same folds chose it. Confirm it on new "
    "recordings with `wakeband evaluate`."
)

LEVEL = 0.05
_SWAPS = 9999
"""The number of random permutations. With up to 13 units, the test is exact."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    scores: Json
    """Plain JSON, with a row under `methods` for each method, failed or not."""
    failures: dict[str, Exception]


@dataclass(frozen=True)
class _Result:
    figures: Json
    seconds: Doubles
    """The confusion of each unit, in seconds so that methods with different hops weigh alike."""


def compare(
    manifest: Manifest, methods: Sequence[Method], executor: Executor, *, shuffled: bool = False
) -> Comparison:
    """Score each method. One that fails is noted and the rest go on; if all do, this raises."""
    results: dict[str, _Result] = {}
    failures: dict[str, Exception] = {}
    shared: tuple[Split, Windows] | None = None
    by_hop = sorted(methods, key=lambda method: method.recipe.signal.hop)
    for number, method in enumerate(by_hop, start=1):
        _log.info("Method %d of %d: %s", number, len(methods), method.name)
        try:
            study = prepare_study(manifest, method.recipe, executor)
            windows, recipe = study.table.windows, method.recipe
            shared = shared or (make_split(windows, recipe.protocol, recipe.seed), windows)
            split = transfer_split(*shared, windows)
            results[method.name] = _score(study, method, split, shared[0], executor, shuffled)
        except Exception as error:
            failures[method.name] = error
            _log.warning("%s failed: %s", method.name, _reason(error))
    if not results or shared is None:
        raise failures[methods[0].name]
    scored = {method.name: results[method.name] for method in methods if method.name in results}
    tests = _paired_tests(scored, methods[0].recipe.seed)
    rows = [
        _row(method, {**results[method.name].figures, **tests.get(method.name, {})})
        if method.name in results
        else _row(method, {"error": _reason(failures[method.name])})
        for method in methods
    ]
    return Comparison(as_json(_overview(*shared, methods[0], rows)), failures)


def _score(
    study: Study, method: Method, split: Split, shared: Split, executor: Executor, shuffled: bool
) -> _Result:
    table, windows, recipe = study.table, study.table.windows, method.recipe
    validation = cross_validate(study, recipe, split, executor, method.name)
    streams = validation.streams()
    scores = as_json(window_scores(windows, streams, split.units))
    if scores["balanced_accuracy"] is None:
        raise InputError(
            f"{study.manifest.path}: no held-out window passed the quality gate at the chosen "
            "electrodes. Leave out the poor ones with --electrodes."
        )
    names = validation.selections
    reads = np.array(
        [np.isin(table.electrodes, electrodes_read(own, table.signal)) for own in names]
    )
    figures = {
        **{name: value for name, value in scores.items() if name in FIGURES},
        "features": np.mean([len(own) for own in names]),
        "channels": reads.sum(axis=1).mean(),
        "cost": np.mean([recipe.costs.predict(own, table.signal) for own in names]),
        "search_seconds": np.mean(validation.search_seconds),
        "warnings": window_cautions(table, np.flatnonzero(reads.any(axis=0)), scores),
    }
    if shuffled:
        score = leaky_score(study, recipe, executor, f"{method.name}, shuffled")
        figures["leaky_shuffled_balanced_accuracy"] = score
    seconds = windows.hop * confusion_by(windows, streams, split.units)
    absent = shared.units.max() + 1 - len(seconds)
    return _Result(figures, np.pad(seconds, ((0, absent), (0, 0), (0, 0))))


def _paired_tests(results: dict[str, _Result], seed: int) -> dict[str, Json]:
    """Test each method against the first, with Holm's correction."""
    (_, first), *others = results.items()
    p_values = holm([paired_p_value(first.seconds, other.seconds, seed) for _, other in others])
    return {
        name: {
            "difference": other.figures["balanced_accuracy"] - first.figures["balanced_accuracy"],
            "p_value": p_value,
        }
        for (name, other), p_value in zip(others, p_values, strict=True)
    }


def _row(method: Method, found: Json) -> Json:
    recipe = method.recipe
    return {
        "method": method.name,
        "classifier": recipe.classifier,
        "exempt": method.exempt,
        "max_channels": recipe.max_channels,
        "max_features": recipe.max_features,
        "max_cost": recipe.max_cost,
        **dict.fromkeys(FIGURES),
        "warnings": [],
        "error": None,
        **found,
    }


def _overview(split: Split, windows: Windows, first: Method, rows: list[Json]) -> Json:
    scored = [row for row in rows if row["error"] is None]
    best = max(scored, key=lambda row: row["balanced_accuracy"])
    unit, n_units = natural_unit(windows, windows.labelled), int(split.units.max()) + 1
    return {
        "protocol": split.protocol,
        "protocol_description": split.description,
        "labels": windows.labels,
        "chance": 1 / len(windows.labels),
        "unit": unit,
        "units": n_units,
        "cost_device": first.recipe.costs.device,
        "against": scored[0]["method"],
        "best": best["method"],
        "methods": rows,
        "warnings": [*best["warnings"], *_cautions(unit, n_units, len(scored) - 1)],
    }


def _cautions(unit: str, n_units: int, n_comparisons: int) -> Iterator[str]:
    if not n_comparisons:
        return
    if n_units < (needed := units_needed(n_comparisons)):
        yield (
            f"{n_units} {unit} are too few for the paired test: no difference can reach p = "
            f"{LEVEL:g} with fewer than {needed}. A large p here does not mean that two methods "
            "are alike."
        )
    if unit != "people":
        yield f"The test pairs {unit}, so it says nothing of which method suits a new person."
    yield _SELECTION_BIAS


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def transfer_split(split: Split, source: Windows, target: Windows) -> Split:
    """Put each window of `target` where `split` put the window of `source` that ends with it.

    Both come from one manifest, and `source` has the shorter hop. Splitting each afresh would
    move the edges of blocks, and deal the people anew if one had no window at the longer hop.
    """
    twin = _nearest(source, target)
    agrees = source.label[twin] == target.label

    def carried(rows: Indices) -> Indices:
        return np.flatnonzero(np.isin(twin, rows) & agrees)

    folds = [Fold(carried(fold.train), carried(fold.test)) for fold in split.folds]
    return dataclasses.replace(
        split,
        folds=tuple(fold for fold in folds if len(fold.test)),
        units=np.where(agrees, split.units[twin], -1),
    )


def _nearest(source: Windows, target: Windows) -> Indices:
    stride = 2 * max(source.time.max(), target.time.max())
    clock = source.time + stride * source.recording
    midpoints = (clock[:-1] + clock[1:]) / 2
    return np.asarray(np.searchsorted(midpoints, target.time + stride * target.recording))


def paired_p_value(first: Doubles, second: Doubles, seed: int) -> float:
    """Test a difference in balanced accuracy, two-sided, by permuting whole units' results.

    Each array is a method's confusion, of shape (n_units, true label, predicted label).
    """
    both, units = np.concatenate([first, second]), np.arange(len(first))

    def difference(ours: Indices, theirs: Indices) -> float:
        gap = balanced_accuracy(both[ours].sum(axis=0))
        gap -= balanced_accuracy(both[theirs].sum(axis=0))
        return 0.0 if math.isnan(gap) else round(gap, 12)  # so that ties count as ties

    if len(units) < 2:
        return 1.0
    result = permutation_test(
        (units, units + len(units)),
        difference,
        permutation_type="samples",
        vectorized=False,
        n_resamples=_SWAPS,
        random_state=np.random.default_rng(seed),
    )
    return float(result.pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Apply Holm's correction, which bounds the chance of any false finding among the tests."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return [min(1.0, float(value)) for value in corrected]


def units_needed(n_comparisons: int) -> int:
    """Return the fewest units with which a method that wins on all can reach significance."""
    return math.ceil(math.log2(2 * n_comparisons / LEVEL))
