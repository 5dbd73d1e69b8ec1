"""Run jobs through joblib: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import functools
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from wakeband_bridge.errors import InputError, require
from wakeband_trainer.compute.cache import Arrays, code_version

Report = Callable[[float], None]
"""Called with the share of one job that is done."""
Task = Callable[[Report], Arrays]

_POLL_SECONDS = 0.25
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_PACKAGES = ("wakeband_bridge", "wakeband_edge", "wakeband_trainer")


def run_tasks(
    tasks: Sequence[Task], report: Callable[[int, float], None], workers: int, client: Any = None
) -> Iterator[tuple[int, Arrays]]:
    """Yield each task's index and result as it finishes. `report` takes an index and a share.

    `workers` is a number of processes, or -1 for one a core. A Dask `client` takes their place.
    """
    if client is None and (workers == 1 or len(tasks) <= 1):
        for index, task in enumerate(tasks):
            yield index, task(functools.partial(report, index))
        return
    import joblib  # only here, because `evaluate` runs on the base install

    with contextlib.ExitStack() as stack:
        if client is None:
            path = stack.enter_context(_progress_file(len(tasks), report))
        else:
            path, workers = None, -1
            stack.enter_context(joblib.parallel_config("dask", client=client))
        parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from parallel(joblib.delayed(_work)(*each, path) for each in enumerate(tasks))


def _work(index: int, task: Task, path: Path | None) -> tuple[int, Arrays]:
    if path is None:
        return index, task(lambda share: None)
    shares = np.memmap(path, dtype=np.float64, mode="r+")
    return index, task(functools.partial(shares.__setitem__, index))


@contextlib.contextmanager
def _progress_file(count: int, report: Callable[[int, float], None]) -> Iterator[Path]:
    """Relay the shares that workers write to a file, since joblib reports only finished jobs."""
    with tempfile.TemporaryDirectory(prefix="wakeband-", ignore_cleanup_errors=True) as folder:
        path, finished = Path(folder, "progress"), threading.Event()
        shares = np.memmap(path, dtype=np.float64, mode="w+", shape=count)

        def relay() -> None:
            while not finished.wait(_POLL_SECONDS):
                for index in np.flatnonzero(shares).tolist():
                    report(index, float(shares[index]))

        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        try:
            yield path
        finally:
            finished.set()
            thread.join()


@contextlib.contextmanager
def connect_to_cluster(address: str) -> Iterator[Any]:
    """Open a Dask client, once the scheduler has workers that run this version of wakeband."""
    dask = require("distributed", extra="cluster", purpose="--cluster")
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            builds = set(client.run(_build).values())
        except (TimeoutError, ImportError) as error:
            raise InputError(
                f"{address}: has no worker that can train ({error}). Install wakeband's 'cluster' "
                f"extra on each machine, and run `dask worker {address} --nthreads 1` there."
            ) from None
        if builds != {_build()}:
            raise InputError(
                f"{address}: a worker runs another version of wakeband than this machine. "
                "Install the same one everywhere, and restart the workers."
            )
        yield client


def _build() -> tuple[str, str]:
    return version("wakeband"), code_version(*_PACKAGES)
