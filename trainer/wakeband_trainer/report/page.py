"""Render the report's page from its templates."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from wakeband_trainer.evaluation.cautions import LONG_IN_FALSE_ALERT
from wakeband_trainer.report import charts, tables, wording
from wakeband_trainer.report.head_map import head_map
from wakeband_trainer.report.timelines import timelines
from wakeband_trainer.training.front import Point
from wakeband_trainer.training.train import Training

# Okabe and Ito's colours, which colour-blind readers can tell apart. The last serves all the rest.
_ALERT_COLOUR = "#e69f00"
_LABEL_COLOURS = ("#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#f0e442", "#566573")


def render_report(training: Training, points: Sequence[Point]) -> str:
    """Render the whole page. `points` is the Pareto front of `training`, or empty."""
    bundle, table, outcome = training.bundle, training.study.table, training.outcome
    scores, windows = dict(bundle.scores), table.windows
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
        verdict=wording.verdict_on(scores, unseen_people=training.split.unseen_people),
        head=head_map(table.electrodes, bundle.channels),
        places=tables.features_by_place(bundle),
        broadband=tables.broadband_electrodes(bundle),
        feature_choices=tables.feature_choices(training),
        electrode_choices=tables.electrode_choices(training),
        people=people,
        faults=tables.electrode_faults(training),
        timelines=timelines(windows, outcome.streams(), [person.name for person in people]),
        colours=_colours(bundle.labels, bundle.alert.label),
        models=models,
        has_front=bool(points),
        charts=charts,
        long_in_false_alert=LONG_IN_FALSE_ALERT,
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
        number=wording.number,
        interval=wording.interval,
        share=wording.share,
        counted=wording.counted,
        listed=wording.listed,
    )
    return environment


def _finalize(value: object) -> object:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return wording.showable(str(value)) if is_text else value
