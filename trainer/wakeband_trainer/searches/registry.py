"""The searches by name."""

from wakeband_trainer.searches.ga import HybridGa
from wakeband_trainer.searches.galoris import Galoris
from wakeband_trainer.searches.greedy import Beam, KeepAll, Mrmr, MutualInformation
from wakeband_trainer.searches.levels import CrossLevel, MonoLevel
from wakeband_trainer.searches.mrmr_pso import MrmrPso
from wakeband_trainer.searches.problem import Search
from wakeband_trainer.searches.pso import IndexPso

SEARCHES: dict[str, Search] = {
    "beam": Beam(),
    "ga": HybridGa(),
    "mrmr-pso": MrmrPso(),
    "galoris": Galoris(),
    "pso": IndexPso(),
    "cross-level": CrossLevel(),
    "mono-level": MonoLevel(),
    "mrmr": Mrmr(),
    "mutual-information": MutualInformation(),
    "none": KeepAll(),
}

_IN_PRESETS: dict[tuple[str | None, str], Search] = {
    ("sheikhian", "ga"): HybridGa(paper_loss=True, patience=40),
    ("hag", "mrmr-pso"): MrmrPso(paper_loss=True, patience=200),
}


def find_search(name: str, preset: str | None = None) -> Search:
    """Return the search of that name. Under its paper's preset, it has the paper's loss."""
    return _IN_PRESETS.get((preset, name), SEARCHES[name])
