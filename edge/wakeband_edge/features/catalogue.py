"""Parse a feature's name, ELECTRODES.MEASURE, into its recipe."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache

from wakeband_bridge.errors import InputError
from wakeband_edge.features.measures import FAMILIES
from wakeband_edge.features.recipe import Feature, Measure
from wakeband_edge.signal.settings import SignalSettings

_FORMS = {
    "": "one electrode, as in F3",
    "-": "{} different electrodes, as in F3-F4",
    "+": "different electrodes, as in AF3+AF4",
}


def measures(settings: SignalSettings) -> Mapping[str, Measure]:
    """Return every measure that these settings allow, by name."""
    return _measures(settings.window, settings.passband, tuple(settings.bands.items()))


def parse_feature(name: str, settings: SignalSettings) -> Feature:
    return _feature(name, *_split(name, measures(settings), settings))


def electrodes_read(features: Iterable[str], settings: SignalSettings) -> tuple[str, ...]:
    """Return the electrodes that a source must have, in order of first use."""
    known = measures(settings)
    named = dict.fromkeys(
        channel for name in features for channel in _split(name, known, settings)[0]
    )
    return settings.spatial.electrodes if settings.spatial and named else tuple(named)


@lru_cache(maxsize=2048)  # training builds an extractor for each recording and disturbance
def _feature(name: str, channels: tuple[str, ...], measure: Measure) -> Feature:
    return Feature(name, channels, measure.bands, measure.max_frequency, measure.recipe(*channels))


@lru_cache(maxsize=16)
def _measures(
    window: float,
    passband: tuple[float, float],
    bands: tuple[tuple[str, tuple[float, float]], ...],
) -> Mapping[str, Measure]:
    settings = SignalSettings(window=window, passband=passband, bands=dict(bands))
    found: dict[str, Measure] = {}
    for family in FAMILIES:
        for measure in family(settings):
            if measure.name in found:
                raise InputError(
                    f"A band cannot be called {measure.name!r}, which is the name of another "
                    "feature. Rename the band."
                )
            found[measure.name] = measure
    return found


def _split(
    name: str, known: Mapping[str, Measure], settings: SignalSettings
) -> tuple[tuple[str, ...], Measure]:
    place, _, suffix = name.rpartition(".")
    measure = known.get(suffix)
    if measure is None:
        raise InputError(f"Unknown feature {name!r:.80}. {_advice(suffix, known, settings)}")
    channels = tuple(place.split(measure.joiner)) if measure.joiner else (place,)
    repeats, most = len(set(channels)) < len(channels), measure.most_electrodes
    if not all(channels) or repeats or (measure.joiner == "-" and not 2 <= len(channels) <= most):
        form = _FORMS[measure.joiner].format("two" if most == 2 else f"2 to {most}")
        raise InputError(f"The feature {name!r:.80} must start with {form}.{suffix}.")
    if settings.spatial and not set(channels) <= set(settings.spatial.electrodes):
        raise InputError(
            f"The feature {name!r:.80} reads an electrode outside the spatial filter, which has "
            f"{', '.join(settings.spatial.electrodes)}."
        )
    return channels, measure


def _advice(suffix: str, known: Mapping[str, Measure], settings: SignalSettings) -> str:
    if suffix in settings.bands:
        low, high = settings.passband
        return f"Its band lies outside the passband of {low:g} to {high:g} Hz. Widen that."
    if close := get_close_matches(suffix[:80], known, 3):
        return f"The nearest names end in {', '.join(close)}."
    return "Names look like F3.alpha, F3.theta/alpha or F3-F4.alpha_coherence."
