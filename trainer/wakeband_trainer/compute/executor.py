"""Run batches of jobs with a cache and a progress bar."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from wakeband_bridge.errors import InputError
from wakeband_trainer.compute.cache import Arrays, Cache, default_folder
from wakeband_trainer.compute.runner import Report, connect_to_cluster, run_tasks

Shared = TypeVar("Shared")
Job = TypeVar("Job")

_BAR = "{desc:<28} {percentage:3.0f}%|{bar:26}| {elapsed} elapsed, {remaining} left"
_SECONDS_BETWEEN_LOGGED_UPDATES = 15.0


@dataclass(frozen=True)
class Executor:
    """Run the jobs whose results are not cached. None of its settings changes a result."""

    workers: int = 1
    cache: Cache = field(default_factory=lambda: Cache(None))
    progress: bool = False
    client: Any = None
    """A Dask client, which takes the place of the workers."""

    def compute(
        self,
        title: str,
        function: Callable[[Shared, Job, Report], Arrays],
        shared: Shared,
        jobs: Mapping[str, Job],
    ) -> Iterator[tuple[str, Arrays]]:
        """Yield each job's cache key and result, in any order. Each is stored as it finishes."""
        missing = []
        for key in jobs:
            if (stored := self.cache.get(key)) is None:
                missing.append(key)
            else:
                yield key, stored
        if not missing:
            return
        if len(missing) < len(jobs):
            title += f" ({len(jobs) - len(missing)} of {len(jobs)} cached)"
        with self._reporting(title, len(missing)) as report:
            tasks = [functools.partial(function, shared, jobs[key]) for key in missing]
            for index, result in run_tasks(tasks, report, self.workers, self.client):
                self.cache.put(missing[index], result)
                report(index, 1.0)
                yield missing[index], result
        self.cache.trim()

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
