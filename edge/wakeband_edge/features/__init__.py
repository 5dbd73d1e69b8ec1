"""Features: their names, their sets, the recipe of each, and their extraction."""

from wakeband_edge.features.catalogue import electrodes_read, parse_feature
from wakeband_edge.features.recipe import Feature
from wakeband_edge.features.sets import FEATURE_SETS, PAPER_BANDS, feature_names
from wakeband_edge.signal.filters import usable_frequency

__all__ = [
    "FEATURE_SETS",
    "PAPER_BANDS",
    "Feature",
    "electrodes_read",
    "feature_names",
    "parse_feature",
    "usable_frequency",
]
