"""Render the report's page from its templates."""

import re
from collections.abc import Sequence
from typing import cast

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from wakeband_bridge.text import listed
from wakeband_trainer.evaluation import presenter, verdict
from wakeband_trainer.evaluation.schema import Scores
from wakeband_trainer.report import charts, tables
from wakeband_trainer.report.head_map import head_map
from wakeband_trainer.report.timelines import timelines
from wakeband_trainer.training.front import Point
from wakeband_trainer.training.train import Training

# Okabe and Ito's colours, which colour-blind readers can tell apart. The last serves all the rest.
_ALERT_COLOUR = "#e69f00"
_LABEL_COLOURS = ("#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#f0e442", "#566573")
# Controls, overrides of the writing direction, and the undecodable bytes of file names.
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def render_report(training: Training, points: Sequence[Point]) -> str:
    """Render the whole page. `points` is the Pareto front of `training`, or empty."""
    bundle, table, validation = training.bundle, training.study.table, training.validation
    scores, windows = cast(Scores, bundle.scores), table.windows
    people, models = tables.people_by_score(training), tables.compared_models(bundle, points)
    template = _environment().get_template("page.html")
    return template.render(
        training=training,
        bundle=bundle,
        recipe=training.recipe,
        scores=scores,
        table=table,
        manifest=training.study.manifest.path.name,
        n_folds=len(training.split.folds),
        n_scored_recordings=len(set(windows.recording[windows.labelled].tolist())),
        conclusion=verdict.conclude(scores, has_baseline=bool(bundle.baseline_seconds)),
        findings=verdict.findings(scores),
        head=head_map(table.electrodes, bundle.channels),
        places=tables.features_by_place(bundle),
        broadband=tables.broadband_electrodes(bundle),
        feature_choices=tables.feature_choices(training),
        electrode_choices=tables.electrode_choices(training),
        people=people,
        faults=tables.electrode_faults(training),
        timelines=timelines(windows, validation.streams(), [person.name for person in people]),
        colours=_colours(bundle.labels, bundle.alert.label),
        models=models,
        has_front=bool(points),
        charts=charts,
        presenter=presenter,
    )


def _colours(labels: Sequence[str], alert_label: str) -> dict[str, str]:
    others = iter(_LABEL_COLOURS)
    return {
        label: _ALERT_COLOUR if label == alert_label else next(others, _LABEL_COLOURS[-1])
        for label in labels
    }


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=presenter.number,
        interval=lambda *given: " to ".join(presenter.bounds(*given)),
        share=presenter.share,
        counted=presenter.counted,
        listed=lambda names, most=64: listed(names, most),
    )
    return environment


def _finalize(value: object) -> object:
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    return _UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], value)
