"""The working tree as a fresh repository, and the wheel that its sdist builds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.tools import need, unavailable

CHECKOUT = Path(__file__).parents[2]


def pytest_collection_modifyitems(items):
    """Each of these may compile the kernels or wait for that, which is slow on a busy machine."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.timeout(3600))


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """A copy without what git ignores, so that no build product of the checkout can help."""
    if not (CHECKOUT / ".git").exists():
        unavailable("this is no git checkout")
    git, copy = need("git"), tmp_path_factory.mktemp("repository")
    listing = [git, "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-n", "--no-gpg-sign", "-mAll"]):
        subprocess.run([git, *words], cwd=copy, check=True, stdout=subprocess.DEVNULL)
    return copy


@pytest.fixture(scope="session")
def wheel(repository, tmp_path_factory):
    """Built once, by whichever of pytest's workers asks first, unless WAKEBAND_WHEEL names it."""
    if built := os.environ.get("WAKEBAND_WHEEL"):
        return Path(built)
    fcntl, base = pytest.importorskip("fcntl"), tmp_path_factory.getbasetemp()
    out = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "dist"
    with out.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not any(out.glob("*.whl")):
            build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", out]
            subprocess.run(build, cwd=repository, check=True, stdout=subprocess.DEVNULL)
    [path] = out.glob("*.whl")
    return path
