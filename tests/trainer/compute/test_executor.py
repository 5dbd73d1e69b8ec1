import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client

import wakeband
from tests.support.broker import free_port
from tests.support.outputs import wait_until
from tests.support.studies import planted_manifest
from wakeband_trainer.compute.cache import Cache
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.training import nested

pytestmark = pytest.mark.usefixtures("no_road_test")
OPTIONS = {"search": "ga", "features": "bands", "max_channels": 1, "max_features": 3}


@pytest.fixture(scope="module")
def manifest():
    return planted_manifest(tone=3, people=3, seconds=12)


@pytest.fixture(scope="module")
def expected(manifest, tmp_path_factory):
    path = tmp_path_factory.mktemp("serial") / "model.wakeband"
    wakeband.train(manifest, path, jobs=1, cache=False, **OPTIONS)
    return path.read_bytes()


def test_other_processes_give_and_cache_each_jobs_result_in_order(tmp_path):
    """That a whole training gives the same bytes in other processes is tested on a cluster."""

    def work(job, progress):
        progress(0.5)
        time.sleep(0.3 if job == 0 else 0)  # so that the first job does not finish first
        return {"job": np.array(job), "process": np.array(os.getpid())}

    jobs, cache = {f"key{job}": job for job in range(4)}, Cache(tmp_path)
    results = Executor(2, cache, progress=True).compute("Jobs", work, jobs)
    assert [(key, own["job"]) for key, own in results.items()] == list(jobs.items())
    assert os.getpid() not in [own["process"] for own in results.values()]
    assert [cache.get(key)["job"] for key in jobs] == list(jobs.values())


def test_an_interrupted_run_resumes_from_its_finished_folds(
    manifest, expected, tmp_path, monkeypatch
):
    monkeypatch.setenv("WAKEBAND_CACHE", str(tmp_path / "cache"))
    fit, fitted, path = nested.fit, [], tmp_path / "model.wakeband"

    def counted(*arguments):
        fitted.append(None)
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(nested, "fit", counted)
    with pytest.raises(KeyboardInterrupt):
        wakeband.train(manifest, path, jobs=1, **OPTIONS)
    wakeband.train(manifest, path, jobs=1, **OPTIONS)
    assert len(fitted) == 4 + 1  # three folds, the final fit, and the one that was interrupted
    assert path.read_bytes() == expected


def test_the_cache_follows_content_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("WAKEBAND_CACHE", str(tmp_path))

    def score(tone):
        manifest = planted_manifest(people=2, tone=tone)
        quick = {"classifier": "pnn", "search": "mrmr", "features": "bands"}
        return wakeband.train(manifest, jobs=1, max_features=2, robustness="off", **quick).scores[
            "balanced_accuracy"
        ]

    noise = score(0)
    assert score(8) > noise + 0.2
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-30])
    assert score(0) == noise


def test_a_renamed_label_is_not_taken_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WAKEBAND_CACHE", str(tmp_path))
    quick = {"classifier": "pnn", "search": "mrmr", "features": "bands", "robustness": "off"}
    for labels in (("rest", "load"), ("calm", "load")):
        manifest = planted_manifest(people=2, labels=labels)
        assert wakeband.train(manifest, jobs=1, **quick).labels == labels


def test_the_cache_drops_what_was_used_longest_ago(tmp_path):
    cache = Cache(tmp_path)
    (tmp_path / "notes.txt").write_text("not ours")
    for age, key in enumerate("abc"):
        cache.put(key, {"values": bytearray(1000)})
        os.utime(next(tmp_path.glob(f"{key}.*")), (age, age))
    cache.get("a")
    cache.trim(max_bytes=3000)
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == ["a", "c", "n"]


def test_a_cluster_gives_the_same_bytes_also_when_a_worker_is_killed(manifest, expected, tmp_path):
    port, path = free_port(), tmp_path / "model.wakeband"
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        workers = [
            start("worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
            for name in "ab"
        ]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        found = client.scheduler_info()["workers"]
        victim = next(key for key, worker in found.items() if worker["name"] == "a")

        def kill_in_mid_job():
            wait_until(lambda: any("work" in key for key in client.processing()[victim]), 120)
            workers[0].kill()

        killer = threading.Thread(target=kill_in_mid_job)
        killer.start()
        wakeband.train(manifest, path, cluster=address, cache=False, **OPTIONS)
        killer.join()
        assert workers[0].poll() is not None
    assert path.read_bytes() == expected
