import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wakeband_bridge.counters import CounterPattern
from wakeband_bridge.sources.device import Block
from wakeband_bridge.sources.losses import CounterLosses, Shortfall, TimestampLosses

RATE = 256
cuts = st.lists(st.integers(0, 1200), max_size=6).map(sorted)


def split(losses, indices, marks, at=()):
    """Each sample's value is its index. Returns the blocks of reads that are cut `at`."""
    parts = zip(np.split(indices.astype(float), at), np.split(marks.astype(float), at), strict=True)
    return [block for values, part in parts for block in losses.split(values[np.newaxis], part)]


def restored_indices(blocks):
    position, indices = 0, []
    for block in blocks:
        position += block.lost
        indices += range(position, position := position + block.samples.shape[1])
    return indices


@given(
    counting=st.sampled_from(
        [
            CounterPattern(256),
            CounterPattern(256, 2),
            CounterPattern(2**16, 1, 12),
            CounterPattern(100, 1, 2),
        ]
    ),
    first=st.integers(0, 2**16),
    missing=st.sets(st.integers(1, 98), max_size=30),
    at=cuts,
)
def test_a_counter_places_every_sample_however_reads_are_cut(counting, first, missing, at):
    indices = np.arange(100 * counting.repeat)
    indices = indices[~np.isin(indices // counting.repeat, list(missing))]
    counters = (first + indices // counting.repeat) * counting.step % counting.modulus
    blocks = split(CounterLosses(counting, RATE), indices, counters, at)
    assert restored_indices(blocks) == indices.tolist()
    assert np.hstack([block.samples[0] for block in blocks]).tolist() == indices.tolist()


def test_a_daisy_sample_with_a_stale_half_is_lost():
    blocks = split(CounterLosses(CounterPattern(256, 2), 125), np.arange(4), np.array([0, 2, 2, 6]))
    assert [(block.lost, block.samples.tolist()) for block in blocks] == [(0, [[0, 1]]), (1, [[3]])]


def test_a_counter_that_steps_back_is_a_gap_that_takes_no_time():
    counters = np.array([500, 501, np.nan, 3, 4])
    blocks = split(CounterLosses(CounterPattern(2**16, 1, 12), RATE), np.arange(5), counters)
    assert [(block.lost, block.gap) for block in blocks[1:]] == [(0, "the sample counter jumped")]


@given(origin=st.sampled_from([0.1, 5e4, 1.8e9]), drift=st.floats(0.999, 1.001), at=cuts)
def test_timestamps_show_a_lost_block_on_any_clock(origin, drift, at):
    indices = np.delete(np.arange(1200), np.r_[240:252, 900:924])
    seconds = (origin + indices / RATE * drift).round(3)
    assert restored_indices(split(TimestampLosses(RATE), indices, seconds, at)) == indices.tolist()


@pytest.mark.parametrize("spread", [True, False])
def test_stamps_of_arrival_are_no_losses_once_their_jitter_is_known(spread):
    indices = np.arange(12 * 1280)
    arrivals = (indices // 12 * 12 / RATE) + np.random.default_rng(0).uniform(0, 0.04, 1280).repeat(
        12
    )
    seconds = arrivals + spread * (indices % 12) / RATE + 0.3 * (indices >= 12_000)
    blocks = split(TimestampLosses(RATE), indices, seconds, np.arange(64, len(indices), 64))
    assert [b.samples[0, 0] for b in blocks if b.lost and b.samples[0, 0] > RATE] == [12_000]


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_clock_that_is_set_is_one_gap_and_hides_no_later_loss(jump):
    indices = np.delete(np.arange(600), np.r_[400:412])
    blocks = split(TimestampLosses(RATE), indices, 5000 + indices / RATE + jump * (indices >= 200))
    assert [(b.lost, b.gap) for b in blocks[1:]] == [(0, "the timestamps jumped"), (12, None)]


@pytest.mark.parametrize(("per_read", "flagged"), [(64, False), (62, False), (50, True), (6, True)])
def test_a_stream_well_under_its_rate_is_flagged(per_read, flagged):
    shortfall = Shortfall(RATE)
    gaps = [shortfall.mark([Block(np.zeros((1, per_read)))], n / 4)[0].gap for n in range(80)]
    expected = f"only {4 * per_read} of 256 samples a second arrive" if flagged else None
    assert set(gaps[40:]) == {expected}


def test_a_damaged_count_within_a_read_loses_nothing():
    counters = np.arange(400) % 256
    counters[[150, 152]] = 7, 201
    blocks = split(CounterLosses(CounterPattern(256), RATE), np.arange(400), counters, [150])
    assert restored_indices(blocks) == list(range(400))
