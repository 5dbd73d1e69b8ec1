import pytest

from tests.support.studies import only_as_recorded, with_less_work


@pytest.fixture(scope="module")
def no_road_test():
    """For modules that train but look at no disturbance, which would take a third of their time."""
    with only_as_recorded():
        yield


@pytest.fixture(scope="module")
def less_work():
    with with_less_work():
        yield
