import pytest

from tests.support.studies import only_as_recorded


@pytest.fixture(scope="module", autouse=True)
def _short_road_test():
    """No test of a command reads the road test's other rows, which the trainer's tests cover."""
    with only_as_recorded():
        yield
