"""The recipes and kernel steps that features are made of. Features share their equal steps."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from wakeband_kernels._core import Kernel, Scale

OUTPUTS = {
    Kernel.BAND_POWER: ("power",),
    Kernel.SPECTRAL_ENTROPY: ("spectral_entropy",),
    Kernel.SPECTRAL_CENTRE: ("peak_frequency", "mean_frequency"),
    Kernel.CROSS_SPECTRUM: ("correlation", "coherence", "bipolar"),
    Kernel.PHASE_LOCKING: ("plv",),
    Kernel.MOMENTS: ("mean", "activity", "sd", "energy", "skewness", "kurtosis"),
    Kernel.HJORTH: ("mobility", "complexity"),
    Kernel.OUTLINE: ("peak_to_peak", "line_length", "katz"),
    Kernel.TEAGER: ("teager",),
    Kernel.HISTOGRAM: ("shannon_entropy", "renyi_entropy"),
    Kernel.PERIOD: ("period",),
    Kernel.LYAPUNOV: ("lyapunov",),
}
"""The numbers that each kernel gives, in its order. The other kernels only feed further steps."""


class Step(NamedTuple):
    """One run of a kernel in each window."""

    kernel: Kernel
    inputs: tuple["Step", ...] = ()
    bins: range = range(0)
    """The frequencies that it reads from its inputs, if those are spectra."""
    electrode: str = ""
    """The electrode of a SIGNAL step, which has no inputs."""


class Term(NamedTuple):
    step: Step
    output: str
    weight: float = 1.0


class FeatureRecipe(NamedTuple):
    """A feature's formula: the sum of the terms `above` over the sum of any `below`, on a scale."""

    scale: Scale
    above: tuple[Term, ...]
    below: tuple[Term, ...] = ()


@dataclass(frozen=True, eq=False)
class Measure:
    """The part of a feature's name after the dot, which applies to any electrodes."""

    name: str
    recipe: Callable[..., FeatureRecipe]
    """Makes the recipe for the electrodes that it is called with."""
    max_frequency: float
    bands: tuple[str, ...] = ()
    joiner: str = ""
    """What stands between electrodes: nothing for one, "-" for a pair, "+" for a group."""
    most_electrodes: int = 2
    """How many electrodes "-" may join."""


@dataclass(frozen=True, eq=False)
class Feature:
    """A measure applied to particular electrodes, such as F3.alpha.

    It compares by identity, since hashing its recipe would take as long as compiling it.
    """

    name: str
    channels: tuple[str, ...]
    """The electrodes that it names."""
    bands: tuple[str, ...]
    max_frequency: float
    recipe: FeatureRecipe

    @property
    def min_frequency(self) -> float:
        """The lowest bin that it reads, or 0 for a feature of the whole window."""
        return min((step.bins.start for step in in_order([self]) if step.bins), default=0)


def signal(electrode: str) -> Step:
    """Return the step that gives an electrode's filtered window."""
    return Step(Kernel.SIGNAL, electrode=electrode)


def spectrum(electrode: str) -> Step:
    return Step(Kernel.SPECTRUM, (signal(electrode),))


def in_order(features: Iterable[Feature]) -> list[Step]:
    """Return the steps that the features need, each once and after its inputs."""
    steps: dict[Step, None] = {}

    def add(step: Step) -> None:
        if step not in steps:
            for source in step.inputs:
                add(source)
            steps[step] = None

    for feature in features:
        for term in (*feature.recipe.above, *feature.recipe.below):
            add(term.step)
    return list(steps)
