"""A rough timing of this device, for tests that read no measured time."""

from contextlib import contextmanager
from unittest import mock

from wakeband_edge.cost import measure


@contextmanager
def one_round_of_timing():
    time_trials = measure.time_trials
    with mock.patch.object(measure, "time_trials", lambda trials, rounds: time_trials(trials, 1)):
        yield
