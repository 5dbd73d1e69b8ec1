"""Run cached jobs through joblib: in this process, on this machine's cores, or on Dask."""

import contextlib
import functools
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wakeband_bridge.errors import InputError, require
from wakeband_trainer.compute.cache import Arrays, Cache, code_version, default_folder
from wakeband_trainer.searches.problem import Progress

_BAR = "{desc:<28} {percentage:3.0f}%|{bar:26}| {elapsed} elapsed, {remaining} left"
_SECONDS_BETWEEN_LOGGED_UPDATES = 15.0
_POLL_SECONDS = 0.25
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_PACKAGES = ("wakeband_bridge", "wakeband_edge", "wakeband_trainer")

Task = Callable[[Progress], Arrays]
_Job = TypeVar("_Job")


@dataclass(frozen=True)
class Executor:
    """Run the jobs whose results are not cached. None of its settings changes a result."""

    workers: int = 1
    cache: Cache = field(default_factory=lambda: Cache(None))
    progress: bool = False
    client: Any = None
    """A Dask client, which takes the place of the workers."""

    def compute(
        self, title: str, function: Callable[[_Job, Progress], Arrays], jobs: Mapping[str, _Job]
    ) -> dict[str, Arrays]:
        """Return each job's result under its cache key, in order. Each is cached as it finishes."""
        results = {key: stored for key in jobs if (stored := self.cache.get(key)) is not None}
        if not (missing := [key for key in jobs if key not in results]):
            return results
        if results:
            title += f" ({len(results)} of {len(jobs)} cached)"
        tasks = [functools.partial(function, jobs[key]) for key in missing]
        with self._reporting(title, len(tasks)) as report:
            finished: Iterator[tuple[int, Arrays]]
            if self.client is None and (self.workers == 1 or len(tasks) == 1):
                finished = ((i, task(functools.partial(report, i))) for i, task in enumerate(tasks))
            else:
                finished = _run_in_parallel(tasks, report, self.workers, self.client)
            for index, result in finished:
                results[missing[index]] = result
                self.cache.put(missing[index], result)
                report(index, 1.0)
        self.cache.trim()
        return {key: results[key] for key in jobs}

    @contextlib.contextmanager
    def _reporting(self, title: str, n_jobs: int) -> Iterator[Callable[[int, float], None]]:
        if not self.progress:
            yield lambda index, share: None
            return
        from tqdm import tqdm

        shares, lock = [0.0] * n_jobs, threading.Lock()
        interval = 0.2 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOGGED_UPDATES
        with tqdm(
            desc=title, total=1000, bar_format=_BAR, smoothing=0, miniters=1, mininterval=interval
        ) as bar:

            def report(index: int, share: float) -> None:
                with lock:
                    shares[index] = max(shares[index], min(share, 1.0))
                    bar.update(int(1000 * sum(shares) / n_jobs) - bar.n)

            yield report


@contextlib.contextmanager
def open_executor(
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    cache: bool = True,
    progress: bool = False,
) -> Iterator[Executor]:
    """Open an executor on a Dask cluster, on `jobs` cores of this machine, or on all of them."""
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs must be 1 or more, or -1 for all cores, not {jobs}.")
    store = Cache(default_folder() if cache else None)
    with contextlib.nullcontext() if cluster is None else connect_to_cluster(cluster) as client:
        yield Executor(jobs or -1, store, progress, client)


def _run_in_parallel(
    tasks: Sequence[Task], report: Callable[[int, float], None], workers: int, client: Any
) -> Iterator[tuple[int, Arrays]]:
    """Yield each task's index and result as it finishes. `report` takes an index and a share.

    `workers` is a number of processes, or -1 for one a core. A Dask `client` takes their place.
    """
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
