"""Comparisons, rankings and labellings in words, for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from wakeband._commands._layout import table, wrapped
from wakeband_trainer.analysis.doubtful import DISPUTED_SHARE
from wakeband_trainer.evaluation.cautions import THRESHOLD_LABELS, label_cautions
from wakeband_trainer.evaluation.presenter import figure, number
from wakeband_trainer.evaluation.schema import Json

_LEAKY = "leaky_shuffled_balanced_accuracy"
_MOST_FEATURES = 15


def comparison_summary(scores: Json) -> str:
    rows = scores["methods"]
    leaky = any(row[_LEAKY] is not None for row in rows)
    cells = [_method_cells(row, leaky) for row in rows]
    lead = (
        f"All are scored alike, on {scores['protocol_description']}. Brackets are "
        f"95% intervals; chance is {scores['chance']:.2f}."
    )
    legend = (
        f"Gain is over {scores['against']}, with p from a paired test over {scores['units']} "
        f"{scores['unit']}, corrected for the number of methods. Features, electrodes, cost and "
        f"search time are means over the folds. Limits are electrodes/features. The cost, "
        f"without the classifier's, is predicted for {scores['cost_device']}."
    )
    if leaky:
        legend += " LEAKY scores shuffle overlapping windows, and are for comparison only."
    grid = table([list(cells[0]), *(list(own.values()) for own in cells)])
    return _paragraphs([wrapped("", lead), grid, wrapped("", legend), *_winners(rows)], scores)


def ranking_summary(ranking: Json) -> str:
    parts = [_channels(ranking), _features(ranking), *_people(ranking), *_recordings(ranking)]
    return _paragraphs(parts, ranking)


def labelling_summary(seconds: Mapping[Path, Mapping[str, float]]) -> str:
    rows = [[str(path), *(f"{s:.0f} s" for s in own.values())] for path, own in seconds.items()]
    warnings = {"warnings": label_cautions(THRESHOLD_LABELS)}
    return _paragraphs([table([["Recording", *THRESHOLD_LABELS], *rows])], warnings)


def _method_cells(row: Json, leaky: bool) -> dict[str, str]:
    limits = "/".join(str(row[key] or "-") for key in ("max_channels", "max_features"))
    p_value = row["p_value"]
    return {
        "Method": row["method"],
        "Balanced accuracy": "failed" if row["error"] else figure(row, "balanced_accuracy"),
        **({"LEAKY": number(row[_LEAKY])} if leaky else {}),
        "Smoothed": number(row["smoothed_balanced_accuracy"]),
        "Coverage": number(row["coverage"]),
        "Gain": number(row["difference"], "+z.2f"),
        "p": "<0.001" if p_value is not None and p_value < 0.001 else number(p_value, ".3f"),
        "Limits": "exempt" if row["exempt"] else limits,
        "Features": number(row["features"], ".1f"),
        "Electrodes": number(row["channels"], ".1f"),
        "us a hop": number(row["cost"], ".1f"),
        "Search s": number(row["search_seconds"]),
    }


def _winners(rows: Iterable[Json]) -> Iterator[str]:
    scored = sorted(
        (row for row in rows if not row["error"]), key=lambda row: -row["balanced_accuracy"]
    )
    yield f"{scored[0]['method']} scores highest. To export it:\n  {scored[0]['command']}"
    limited = [row for row in scored if not row["exempt"] and row["max_channels"]]
    if limited and limited[0] is not scored[0]:
        yield (
            f"{limited[0]['method']} scores highest within the limit on electrodes:\n"
            f"  {limited[0]['command']}"
        )


def _channels(ranking: Json) -> str:
    rows = [["Electrode", "Balanced accuracy", "Coverage", "ANOVA F", "Place by F"]]
    rows += [
        [row["channel"], figure(row, "balanced_accuracy"), number(row["coverage"]), *anova]
        for row, anova in _with_anova(ranking["channels"])
    ]
    lead = (
        f"Each electrode alone, scored on {ranking['protocol_description']} (chance "
        f"{ranking['chance']:.2f}), and the F of its best feature:"
    )
    return f"{wrapped('', lead)}\n{table(rows)}"


def _features(ranking: Json) -> str:
    features = ranking["features"]
    best = _with_anova(features)[:_MOST_FEATURES]
    rows = [[row["feature"], number(row["auc"]), *anova] for row, anova in best]
    grid = table([["Feature", "AUC", "ANOVA F", "Place by F"], *rows])
    return f"The best {len(rows)} of {len(features)} features by AUC (--json has all):\n{grid}"


def _with_anova(rows: Sequence[Json]) -> list[tuple[Json, list[str]]]:
    """Pair each row with the cells for its F statistic and for its place by that."""
    order = sorted(range(len(rows)), key=lambda index: -(rows[index]["anova_f"] or 0))
    places = {index: str(place) for place, index in enumerate(order, start=1)}
    return [(row, [number(row["anova_f"], ".1f"), places[at]]) for at, row in enumerate(rows)]


def _people(ranking: Json) -> Iterator[str]:
    if not (people := ranking["people"]):
        return
    rows = [["Person", "Best electrodes", "Best feature", "AUC"]]
    for name, own in people.items():
        best = ", ".join(f"{each} {own['channels'][each]:.2f}" for each in own["best_channels"])
        feature = own["best_features"][0]
        rows.append([name, best, feature["feature"], number(feature["auc"])])
    yield f"Each person, on held-out sessions or blocks of their own:\n{table(rows)}"
    if len(people) > 1:
        common = ranking["common_channels"]
        shared = [row["channel"] for row in common if row["people"] == len(people)]
        counts = ", ".join(f"{row['channel']} ({row['people']})" for row in common)
        yield wrapped(
            "",
            f"Among the best of all {len(people)} people: {', '.join(shared) or 'none'}. "
            f"Most often among the best: {counts}.",
        )


def _recordings(ranking: Json) -> Iterator[str]:
    found = ranking["recordings"]
    if found["balanced_accuracy"] is not None:
        lead = (
            f"Doubtful recordings, of which a model trained without them (balanced accuracy "
            f"{figure(found, 'balanced_accuracy')}) disputes {DISPUTED_SHARE:.0%} or more:"
        )
        rows = [
            [row["path"], row["label"], row["looks_like"], f"{row['disputed_share']:.0%}"]
            for row in found["doubtful"]
        ]
        grid = table([["Recording", "Label", "Looks like", "Disputed"], *rows])
        yield f"{wrapped('', lead)}\n{grid if rows else 'none'}"
    if found["unjudged"]:
        yield wrapped(
            "",
            "These recordings could not be judged, as they have too little good signal or no "
            f"other recording has their label: {', '.join(found['unjudged'])}.",
        )


def _paragraphs(parts: Iterable[str], result: Json) -> str:
    return "\n\n".join([*parts, *(wrapped("Warning: ", text) for text in result["warnings"])])
