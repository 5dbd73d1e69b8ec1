from pathlib import Path

from tests.bridge.sources.test_lsl import pytestmark, run_isolated  # noqa: F401


def test_the_streams_reach_a_real_inlet(tmp_path):
    done = run_isolated(tmp_path, "test", file=Path(__file__).with_name("isolated_lsl_output.py"))
    assert "2 passed" in done.stdout, done.stdout + done.stderr
