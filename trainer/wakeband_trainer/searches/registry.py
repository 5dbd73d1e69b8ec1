"""The searches by name."""

from wakeband_trainer.searches.ga import HybridGa
from wakeband_trainer.searches.galoris import Galoris
from wakeband_trainer.searches.greedy import beam, keep_all, mrmr, mutual_information
from wakeband_trainer.searches.levels import CrossLevel, mono_level
from wakeband_trainer.searches.mrmr_pso import MrmrPso
from wakeband_trainer.searches.problem import Search
from wakeband_trainer.searches.pso import IndexPso

SEARCHES: dict[str, Search] = {
    "beam": beam,
    "ga": HybridGa(),
    "mrmr-pso": MrmrPso(),
    "galoris": Galoris(),
    "pso": IndexPso(),
    "cross-level": CrossLevel(),
    "mono-level": mono_level,
    "mrmr": mrmr,
    "mutual-information": mutual_information,
    "none": keep_all,
}

_IN_PRESETS: dict[tuple[str | None, str], Search] = {
    ("sheikhian", "ga"): HybridGa(paper_loss=True, patience=40),
    ("hag", "mrmr-pso"): MrmrPso(paper_loss=True, patience=200),
}


def find_search(name: str, preset: str | None = None) -> Search:
    """Return the search of that name. Under its paper's preset, it has the paper's loss."""
    return _IN_PRESETS.get((preset, name), SEARCHES[name])
