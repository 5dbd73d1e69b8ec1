"""Draw the plots that have axes, as inline SVG. They hold no text of the user's."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wakeband_trainer.report.tables import ComparedModel, Kind

_INK, _FAINT, _RULE, _GREY = "#14202b", "#566573", "#e3e8ec", "#9aa7b2"
_BLUE, _VERMILION = "#0072b2", "#d55e00"
_MOST_CURVES = 24
_MOST_STEPS = 200
_DODGE = 1.07
_STYLE = {
    "figure.figsize": (4.6, 3.1),
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",
    "font.size": 10.5,
    "text.color": _INK,
    "axes.labelcolor": _FAINT,
    "axes.edgecolor": _GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": _RULE,
    "xtick.color": _FAINT,
    "ytick.color": _FAINT,
    "legend.frameon": False,
    "legend.fontsize": 10,
}
_MARKS: dict[Kind, dict[str, Any]] = {
    "off the front": {"marker": "o", "color": _GREY, "markerfacecolor": "white"},
    "on the front": {"marker": "o", "color": _BLUE},
    "all features": {"marker": "s", "color": _INK},
    "exported model": {"marker": "D", "color": _VERMILION, "markersize": 7},
}


def convergence_chart(final: Sequence[float], folds: Sequence[Sequence[float]]) -> Markup:
    alt = (
        f"The search's loss, which is not accuracy, by step. The final search went from "
        f"{final[0]:.3f} to {final[-1]:.3f} in {len(final)} steps."
    )
    with _axes(alt) as axes:
        for index, history in enumerate(filter(None, folds[:_MOST_CURVES])):
            _curve(axes, history, color=_GREY, linewidth=1, label=None if index else "each fold")
        _curve(axes, final, color=_BLUE, linewidth=2.2, label="final search")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
        axes.set(xlabel="Step of the search", ylabel="Search's loss (lower is better)")
        return _svg(axes, alt)


def electrodes_chart(models: Sequence[ComparedModel], chance: float) -> Markup:
    counts = [model.electrodes for model in models]
    places = []
    for index, count in enumerate(counts):  # models of one size stand side by side
        places.append(
            count * _DODGE ** (counts[:index].count(count) - (counts.count(count) - 1) / 2)
        )
    return _front_chart(models, places, chance, "Electrodes", sorted(set(counts)))


def cost_chart(models: Sequence[ComparedModel], chance: float) -> Markup:
    costs = [model.cost for model in models]
    low, high = min(costs) / 1.1, max(costs) * 1.1
    steps = (1, 2, 5) if high / low < 200 else (1,)
    locator = ticker.LogLocator(subs=steps) if high / low > 8 else ticker.MaxNLocator(5)
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    return _front_chart(models, costs, chance, "Predicted µs of CPU a decision", ticks)


def _front_chart(
    models: Sequence[ComparedModel],
    places: Sequence[float],
    chance: float,
    measure: str,
    ticks: Sequence[float],
) -> Markup:
    alt = f"Balanced accuracy with 95% intervals. Across: {measure}. The table has the figures."
    with _axes(alt) as axes:
        axes.axhline(chance, color=_FAINT, linewidth=1, linestyle="--", label="chance")
        for kind, mark in _MARKS.items():
            for place, model in zip(places, models, strict=True):
                if model.kind == kind and (score := model.scores["balanced_accuracy"]) is not None:
                    bounds = model.scores["balanced_accuracy_interval"] or ()
                    axes.plot([place] * len(bounds), bounds, color=mark["color"], linewidth=1)
                    axes.plot(place, score, linestyle="", label=kind, **mark)
        axes.set(xscale="log", xlabel=measure, ylabel="Balanced accuracy")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.set_xlim(min(places) / 1.2, max(places) * 1.2)
        axes.set_ylim(min(axes.get_ylim()[0], chance - 0.05), 1.02)
        return _svg(axes, alt)


def _curve(axes: Axes, history: Sequence[float], **look: Any) -> None:
    steps = np.unique(np.linspace(0, len(history) - 1, _MOST_STEPS).round().astype(int))
    axes.plot(steps + 1, np.array(history)[steps], marker="o" if len(steps) == 1 else "", **look)


@contextmanager
def _axes(salt: str) -> Iterator[Axes]:
    """Make axes that ignore the user's Matplotlib settings. The salt makes ids repeatable."""
    with style.context({**_STYLE, "svg.hashsalt": salt}, after_reset=True):
        yield Figure().add_subplot()


def _svg(axes: Axes, alt: str) -> Markup:
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.figure.legend(once.values(), once, loc="outside upper center", ncols=3, columnspacing=1)
    drawn = io.StringIO()
    axes.figure.canvas.print_figure(drawn, format="svg")
    found = re.search(r'(viewBox="[^"]*").*?</style>\s*</defs>(.*)', drawn.getvalue(), re.DOTALL)
    assert found, "Matplotlib starts with metadata and a style, which would apply to the whole page"
    body = re.sub(r'<g id="[^"]*"', "<g", found[2])  # every figure numbers its groups alike
    body = re.sub(r"\s+", " ", body)
    return Markup(f'<svg class="chart" role="img" aria-label="{escape(alt)}" {found[1]}>{body}')
