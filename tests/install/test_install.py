import json
import zipfile

import pytest

from tests.support.bundles import small_bundle
from tests.support.environments import Environment, dependencies
from wakeband_bridge.simulation import write_study

# `make versions` runs it from the wheel at its full size.
SMALL_DEMO = """
import functools
from wakeband import _training_api as api
from wakeband._cli import main
from wakeband._commands import demo
demo._PEOPLE, demo._SECONDS = 3, 20
api.train = functools.partial(api.train, search="mrmr", features=["bands"], robustness="off")
raise SystemExit(main())
"""


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path / "environment")


def test_the_wheel_holds_each_file_of_the_packages_and_serves_later_pythons(repository, wheel):
    wanted = {
        path.relative_to(marker.parents[1]).as_posix()
        for marker in [*repository.glob("wakeband/py.typed"), *repository.glob("*/*/py.typed")]
        for path in marker.parent.rglob("*")
        if path.is_file() and path.suffix not in (".pyx", ".pxi", ".h")
    }
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == wanted | {"wakeband_kernels/_core.abi3.so"}
    assert "-cp311-abi3-" in wheel.name


def test_the_base_install_runs_a_bundle_without_scipy_or_scikit_learn(environment, wheel, tmp_path):
    environment.borrow(dependencies("wakeband"))
    environment.install("--no-compile", wheel)
    for library in ("scipy", "sklearn", "pandas", "matplotlib"):
        assert not (environment.packages / library).exists()
    bundle, manifest = tmp_path / "a.wakeband", write_study(tmp_path, people=1, seconds=20, seed=0)
    small_bundle().save(bundle)
    [recording] = tmp_path.glob("*overloaded.edf")

    result = environment.run("wakeband", "run", bundle, f"--source=file:{recording}", "--json")
    assert "overloaded" in {json.loads(line)["label"] for line in result.stdout.splitlines()}
    assert "train" in environment.run("wakeband", "--help").stdout
    for words in (["demo"], ["train", manifest, "--out", tmp_path / "b.wakeband"]):
        assert "[train]" in environment.run("wakeband", *words, status=2).stderr


def test_the_wheel_runs_the_demo(environment, wheel):
    environment.borrow(dependencies("wakeband", ["train"]))
    environment.install("--no-compile", f"{wheel}[train]")
    output = environment.run("python", "-c", SMALL_DEMO, "demo", "--keep", "demo").stdout
    assert "SIMULATED" in output
    alerts = [line for line in output.splitlines() if " ALERT " in line]
    assert alerts[0].startswith("0:01:")  # only once the load has begun
    assert (environment.folder / "demo" / "report.html").exists()


def test_a_git_url_gives_a_first_alert(environment, repository, tmp_path, monkeypatch):
    # Optimising takes most of the compiler's time, and the wheel's tests cover its result.
    (compiler := tmp_path / "cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    environment.borrow({"setuptools", "Cython", *dependencies("wakeband", ["train"])})
    environment.install(
        "--no-build-isolation",
        "--check-build-dependencies",
        "--no-cache-dir",
        "--no-compile",
        f"wakeband[train] @ git+{repository.as_uri()}",
    )
    output = environment.run("wakeband", "run", "builtin:eyes-muse", "--source=sim:60").stdout
    assert " ALERT " in output
