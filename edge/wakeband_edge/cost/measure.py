"""Measure this device's table of costs by timing varied workloads and fitting the prices."""

import platform
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.cost.table import KINDS, TYPICAL_RATE, CostTable, Workload
from wakeband_edge.features import feature_names
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.features.measures import MOST_IN_RESIDUAL
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter
from wakeband_kernels._core import INSTRUCTIONS

_ELECTRODES = tuple(f"E{number}" for number in range(8))
_SINGLES = (
    "delta beta spectral_entropy mean_frequency sd mobility line_length teager shannon_entropy "
    "period lyapunov d1_sd a4_sd"
)
_SETS = "bands ratios asymmetry coherence plv wavelet"

Trial = Callable[[], int]
"""Does some hops' work, and says how many."""

_HOPS = 16
# Long enough to span the ticks of a coarse CPU clock, which on Windows come every 16 ms.
_BATCH_SECONDS = 0.05 if sys.platform == "win32" else 0.002


def measure_costs(beside: Sequence[Trial] = ()) -> tuple[CostTable, list[float]]:
    """Measure the table of costs in a few seconds, and also time the trials `beside`.

    Those take turns with the table's own workloads, as a machine's speed can drift.
    """
    probes = list(_probes())
    times = time_trials([*(extraction_trial(*probe) for probe in probes), *beside], rounds=25)
    amounts = np.array([_amounts(*probe) for probe in probes])
    prices = fit_prices(amounts, np.array(times[: len(probes)])).tolist()
    rounded = {kind: float(f"{price:.4g}") for kind, price in zip(KINDS, prices, strict=True)}
    return CostTable(describe_device(), rounded), times[len(probes) :]


def describe_device() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    model = facts.get("Model") or facts.get("model name") or platform.system()
    return f"{model}, {platform.machine()} ({INSTRUCTIONS}), Python {platform.python_version()}"


def fit_prices(amounts: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fit non-negative prices that predict the times with the least relative error."""
    relative = amounts / times[:, None]
    scale = np.linalg.norm(relative, axis=0)
    kept = np.ones(len(scale), np.bool_)
    while True:
        prices = np.zeros(len(scale))
        prices[kept] = np.linalg.lstsq(
            (relative / scale)[:, kept], np.ones(len(times)), rcond=None
        )[0]
        if prices.min() >= 0:
            return np.asarray(prices / scale, np.float64)
        kept[prices.argmin()] = False


def _probes() -> Iterator[tuple[list[str], SignalSettings, StreamInfo]]:
    usual, long = SignalSettings(), SignalSettings(window=4)
    info = StreamInfo(TYPICAL_RATE, _ELECTRODES)
    for settings in (usual, long, SignalSettings(hop=1)):
        for rate in (125, 128, 256, 500):
            for electrodes in (_ELECTRODES[:2], _ELECTRODES):
                yield [], settings, StreamInfo(rate, electrodes)
    for settings in (usual, long):
        for measure in _SINGLES.split():
            yield [f"{name}.{measure}" for name in _ELECTRODES], settings, info
        for name in _SETS.split():
            yield feature_names([name], _ELECTRODES, settings), settings, info
        yield feature_names(["residual"], _ELECTRODES[:MOST_IN_RESIDUAL], settings), settings, info
    yield [f"E0-{name}.plv" for name in _ELECTRODES[1:]], usual, info
    identity = SpatialFilter(_ELECTRODES, tuple(map(tuple, np.eye(len(_ELECTRODES)).tolist())))
    yield [f"{name}.sd" for name in _ELECTRODES], SignalSettings(spatial=identity), info


def _amounts(features: list[str], settings: SignalSettings, info: StreamInfo) -> list[float]:
    workload = Workload(settings, info.rate)
    work = workload.of_electrodes(info.channels) | workload.of_all(features)
    totals = dict.fromkeys(KINDS, 0.0)
    for piece, amount in work.items():
        totals[piece.kind] += amount
    return list(totals.values())


def time_trials(trials: Sequence[Trial], rounds: int = 15) -> list[float]:
    """Time each trial in microseconds a hop. They take turns, so a slow spell falls on all."""
    times = np.empty((rounds, len(trials)))
    for trial in trials:
        trial()
    for row in times:
        for index, trial in enumerate(trials):
            hops, elapsed, start = 0, 0.0, time.process_time()
            while elapsed < _BATCH_SECONDS:
                hops += trial()
                elapsed = time.process_time() - start
            row[index] = elapsed / hops * 1e6
    # Interference only ever adds time.
    typical: list[float] = np.quantile(times, 0.2, axis=0).tolist()
    return typical


def noise_chunks(info: StreamInfo, settings: SignalSettings) -> list[Chunk]:
    """Make hop-long chunks of noise that passes the gate. They may be replayed in a loop."""
    edges = np.round(np.arange(_HOPS + 1) * settings.hop * info.rate).astype(int).tolist()
    noise = np.random.default_rng(0).normal(0, 20, (len(info.channels), edges[-1])).round(1)
    return [Chunk(noise[:, start:end].copy(), start / info.rate) for start, end in pairwise(edges)]


def extraction_trial(features: Sequence[str], settings: SignalSettings, info: StreamInfo) -> Trial:
    """Make a trial that gates and filters all the stream's electrodes, and computes features."""
    extractor = Extractor(features, settings, info, electrodes=info.channels)
    chunks = noise_chunks(info, settings)

    def trial() -> int:
        for chunk in chunks:
            for _ in extractor.push(chunk):
                pass
        return len(chunks)

    for _ in range(int(settings.window / settings.hop / _HOPS) + 1):
        trial()
    return trial
