"""Runs isolated_lsl.py in a network namespace, as LSL announces itself to the whole network."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.tools import need, unavailable

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("pylsl"), reason="needs pylsl")

CONFIGURATION = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
[lab]
KnownPeers = {127.0.0.1}
"""


def run_isolated(tmp_path, selection, file):
    script = f'{need("ip")} link set lo up && exec "$@"'
    isolated = [need("unshare"), "--map-root-user", "--net", "sh", "-c", script, "sh"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        unavailable("network namespaces are not allowed")
    (tmp_path / "lsl_api.cfg").write_text(CONFIGURATION)
    tests = [file, "-k", selection, f"--basetemp={tmp_path / 'inner'}"]
    options = ["-q", "-p", "no:cacheprovider", "-p", "pytest_timeout", "--timeout=90"]
    variables = {"LSLAPICFG": tmp_path / "lsl_api.cfg", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(
        [*isolated, sys.executable, "-m", "pytest", *tests, *options],
        env={**os.environ, **variables, "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )


def test_outlets_and_their_faults(tmp_path):
    done = run_isolated(tmp_path, "test", Path(__file__).with_name("isolated_lsl.py"))
    assert done.returncode == 0, done.stdout + done.stderr


def test_mne_lsl_s_library_is_found_without_a_variable(tmp_path):
    """A pylsl that, as on ARM, has no library of its own."""
    (tmp_path / "pylsl.py").write_text(
        "import os\nif not (library := os.environ.get('PYLSL_LIB')): raise RuntimeError"
    )
    script = "from wakeband_bridge.sources.lsl import load_pylsl; print(load_pylsl().library)"
    run = {"args": [sys.executable, "-c", script], "cwd": tmp_path, "capture_output": True}
    (tmp_path / "mne_lsl/lsl/lib").mkdir(parents=True)
    (tmp_path / "mne_lsl/__init__.py").touch()
    assert b"pip install --no-deps mne-lsl" in subprocess.run(**run).stderr
    (tmp_path / "mne_lsl/lsl/lib/liblsl.so.1.17.7").touch()
    assert subprocess.run(**run).stdout.endswith(b"mne_lsl/lsl/lib/liblsl.so.1.17.7\n")
