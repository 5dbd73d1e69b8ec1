from datetime import UTC, datetime, timedelta
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.support.recordings import EPOCH, eeg, gaps_of, said, saved, table_text
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.sample_times import ExpectedRate
from wakeband_bridge.files.timestamps import TimingScan

MIDNIGHT = datetime(2024, 2, 1, tzinfo=UTC)


def timed(folder, stamps, name="time", **options):
    text = table_text({name: list(map(str, stamps)), "Cz": eeg(1, len(stamps))[0]})
    return open_recording(saved(folder, text), **options)


def surveyed(times=None, counts=None, rate=None, pieces=1):
    survey = TimingScan(ReadOptions("test", rate), ExpectedRate())
    for part in np.array_split(np.arange(len(counts if times is None else times)), pieces):
        survey.add(len(part), *(None if v is None else v[part] * 1.0 for v in (times, counts)))
    return survey.finish()


def in_bursts(times, size, delay, seed=0):
    """Each burst is stamped when its last sample arrives, which may be late."""
    last = np.minimum(np.arange(len(times)) // size * size + size - 1, len(times) - 1)
    lateness = np.random.default_rng(seed).exponential(delay, len(times))
    return np.maximum.accumulate((times + lateness)[last])


def as_text(pattern, digits=None):
    return lambda t: (MIDNIGHT + timedelta(seconds=t - 7)).strftime(pattern)[:digits]


CLOCKS = {
    "seconds": lambda t: round(t, 4),
    "hundredths": lambda t: round(t, 2),
    "milliseconds": lambda t: round(t * 1e3),
    "microseconds": lambda t: round(t * 1e6),
    "Unix seconds": lambda t: round(EPOCH + t, 3),
    "whole Unix seconds": lambda t: int(EPOCH + t + 0.3),
    "Unix milliseconds": lambda t: round((EPOCH + t) * 1e3),
    "Unix nanoseconds": lambda t: round((EPOCH + t) * 1e9),
    "Excel's days": lambda t: 45_000 + t / 86_400,
    "ISO": as_text("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": as_text("%d/%m/%Y %H:%M:%S.%f", -3),
    "twelve hours": as_text("%I:%M:%S.%f %p"),
    "Excel's minutes": as_text("%M:%S.%f", -5),
}
COARSE_CLOCKS = ("hundredths", "milliseconds", "whole Unix seconds", "Excel's minutes")


@pytest.mark.parametrize(
    ("clock", "rate"), [*product(CLOCKS, [256]), *product(COARSE_CLOCKS, [128, 250])]
)
def test_the_rate_comes_from_timestamps_of_any_kind(tmp_path, clock, rate):
    seconds = 60 if "whole" in clock else 12
    recording = timed(tmp_path, [CLOCKS[clock](index / rate) for index in range(seconds * rate)])
    assert (recording.info.rate, recording.warnings) == (rate, ())


@pytest.mark.parametrize(
    "stamps",
    [range(2000), ["1.7E+09"] * 2000, ["02/08/2021 16:18"] * 900 + ["02/08/2021 16:19"] * 1100],
    ids=["a count or milliseconds", "rounded by a spreadsheet", "whole minutes"],
)
def test_timestamps_that_settle_nothing_ask_for_the_rate(tmp_path, stamps):
    with pytest.raises(InputError, match=r"timestamps.*--rate"):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, rate=256).duration == 2000 / 256


def test_a_unit_in_the_header_settles_milliseconds(tmp_path):
    assert timed(tmp_path, range(2000), "Time (ms)").info.rate == 1000


def test_a_short_recording_with_coarse_timestamps_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="--rate"):
        timed(tmp_path, [int(EPOCH + index / 256) for index in range(1500)])


def test_an_unusual_rate_is_kept(tmp_path):
    assert timed(tmp_path, np.arange(2000) / 173.61).info.rate == 173.61


def test_a_given_rate_is_checked_against_the_timestamps(tmp_path):
    stamps = EPOCH + np.arange(2000) / 256
    assert timed(tmp_path, stamps, rate=256).warnings == ()
    assert "about 256 Hz" in said(timed(tmp_path, stamps, rate=250))
    with pytest.raises(InputError, match="about 256 Hz, not the 128 Hz given"):
        timed(tmp_path, stamps, rate=128)


@settings(max_examples=15)
@given(
    rate=st.sampled_from([128, 250, 256, 1000]),
    losses=st.dictionaries(
        st.integers(1, 899), st.sampled_from([3, 12, 256, 100_000]), max_size=30
    ),
    pieces=st.integers(1, 50),
)
def test_an_even_clock_shows_each_gap_exactly(rate, losses, pieces):
    steps = np.ones(90_000)
    steps[[100 * place for place in losses]] += list(losses.values())
    true = (np.cumsum(steps) - 1) / rate
    timeline = surveyed((EPOCH + true).round(4), pieces=pieces)
    indices = [gap.index for gap in timeline.gaps]
    assert (timeline.rate, indices) == (rate, sorted(100 * place for place in losses))
    np.testing.assert_allclose([gap.time for gap in timeline.gaps], true[indices], atol=0.01)


@pytest.mark.parametrize("size", [1, 12, 32, 120])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), drift=st.floats(-2e-3, 2e-3))
def test_bursts_are_not_gaps_and_do_not_hide_one(size, seed, drift):
    times = EPOCH + np.arange(48_000) / 250 * (1 + drift)
    assert surveyed(in_bursts(times, size, 0.02, seed)).gaps == ()
    times[19_200:] += 3
    timeline = surveyed(in_bursts(times, size, 0.02, seed))
    (gap,) = timeline.gaps
    assert (timeline.rate, gap.index, gap.seconds) == (250, 19_200, pytest.approx(3, abs=0.15))


def test_a_stall_whose_backlog_arrives_is_no_gap():
    times = EPOCH + np.arange(10_000) / 250
    times[1000:2000] = times[2000]
    timeline = surveyed(times)
    assert (timeline.rate, timeline.gaps) == (250, ())


@pytest.mark.parametrize("wild", [0, np.nan, 1e15])
@pytest.mark.parametrize("index", [0, 700, -1])
def test_one_wild_timestamp_changes_nothing(wild, index):
    times = EPOCH + np.arange(3000) / 250
    times[index] = wild
    timeline = surveyed(times)
    assert (timeline.rate, timeline.duration) == (250, 12)


def test_stream_time_never_runs_back_with_the_clock(tmp_path):
    stamps = EPOCH + np.arange(2048) / 256
    stamps[1024:] -= 3600
    assert gaps_of(timed(tmp_path, stamps)) == [(1024, 4.0)]


@pytest.mark.parametrize(
    ("step", "repeat", "modulus"),
    [(1, 1, 256), (2, 1, 256), (1, 1, 129), (1, 12, 65_536), (1, 1, 2**40)],
)
@settings(max_examples=20)
@given(start=st.integers(0, 70_000), place=st.integers(1, 990), lost=st.integers(1, 100))
def test_a_counter_shows_each_loss(step, repeat, modulus, start, place, lost):
    packets = np.arange(1000)
    packets[place:] += lost
    counts = np.repeat((start + packets) * step % modulus, repeat)
    assume(counts[place * repeat] or lost <= 8)  # or it is a restart
    (gap,) = surveyed(counts=counts, rate=256).gaps
    assert (gap.index, gap.seconds * 256) == (place * repeat, lost * repeat)


@pytest.mark.parametrize(
    ("step", "repeat", "modulus"), [(1, 1, 256), (2, 1, 256), (1, 2, 100), (1, 1, 2**40)]
)
@settings(max_examples=20)
@given(
    place=st.integers(30, 950),
    wrong=st.dictionaries(st.integers(0, 9), st.integers(0, 99), min_size=1),
)
def test_damaged_counts_lose_nothing(step, repeat, modulus, place, wrong):
    counts = (np.arange(1000) // repeat * step + 200) % modulus
    for offset, error in wrong.items():  # a count that is only a little off may be a real loss
        counts[place + offset] = (counts[place + offset] + 25 + error % 50) % modulus
    assert surveyed(counts=counts, rate=250).gaps == ()


@pytest.mark.parametrize("wrong", [0, 3, 174, 178, 255, 9999])
def test_one_wrong_count_loses_nothing(wrong):
    counts = np.arange(2000) % 256
    counts[1200] = wrong
    assert counted(in_bursts(EPOCH + np.arange(2000) / 250, 25, 0.001), counts).gaps == ()


def test_a_damaged_count_beside_a_real_loss_leaves_that_loss():
    counts = np.r_[0:1200, 1205:2000] % 256
    counts[1199] = 7
    (gap,) = surveyed(counts=counts, rate=250).gaps
    assert (gap.index, gap.seconds) == (1200, 5 / 250)


def test_the_clock_adds_the_cycles_that_a_counter_cannot_show():
    samples = np.r_[0:3000, 3512:6000, 6517:9000]
    timeline = surveyed(EPOCH + samples / 250, samples % 256)
    assert [(gap.index, round(gap.seconds * 250)) for gap in timeline.gaps] == [
        (3000, 512),
        (5488, 517),
    ]


def test_a_counter_overrules_a_small_step_of_the_clock():
    times = EPOCH + np.arange(6000) / 250
    times[3000:] += 0.1
    assert surveyed(times, np.arange(6000) % 256).gaps == ()


@given(
    size=st.sampled_from([4, 12]),
    lost=st.sampled_from([72, 120, 252, 360]),
    seed=st.integers(0, 1000),
)
def test_a_short_gap_among_bursts_does_not_lower_the_rate(size, lost, seed):
    timeline = surveyed(
        in_bursts(EPOCH + np.r_[0:1200, 1200 + lost : 3000] / 250, size, 0.01, seed)
    )
    (gap,) = timeline.gaps
    assert (timeline.rate, gap.index) == (250, 1200)
    assert gap.seconds == pytest.approx(lost / 250, abs=0.08)


def test_frequent_gaps_among_bursts_are_found_at_the_stated_rate():
    samples = np.flatnonzero(np.arange(12_000) % 360 < 300)
    timeline = surveyed(in_bursts(EPOCH + samples / 250, 12, 0.003), rate=250)
    assert [gap.index for gap in timeline.gaps] == list(range(300, len(samples), 300))
    assert timeline.rate_warnings == ()


@pytest.mark.parametrize("pause", [None, 0, 0.2, 3])
def test_a_counter_that_restarts_loses_only_the_time_that_the_clock_shows(pause):
    times = (
        None if pause is None else EPOCH + np.arange(2000) / 250 + pause * (np.arange(2000) >= 560)
    )
    (gap,) = surveyed(times, np.r_[0:560, 0:1440] % 256, rate=250).gaps
    assert (gap.index, gap.seconds) == (560, pytest.approx(pause or 0, abs=0.005))


@pytest.mark.parametrize("size", [1, 12, 120])
@pytest.mark.parametrize("n_samples", [380, 500, 1200])
def test_a_short_files_stated_rate_beats_a_noisy_estimate(size, n_samples):
    times = EPOCH + in_bursts(np.arange(n_samples) / 250, size, 0.01)
    times = np.r_[times[0] - 0.1 + np.arange(124) * 0.0008, times]  # a dongle's old samples
    survey = TimingScan(ReadOptions("test"), ExpectedRate(stated=250))
    survey.add(len(times), times)
    assert survey.finish().rate == 250


def counted(times, counts, stated=250):
    survey = TimingScan(ReadOptions("test"), ExpectedRate(stated=stated))
    survey.add(len(times), times, counts * 1.0)
    return survey.finish()


@pytest.mark.parametrize("size", [1, 4, 120])
@pytest.mark.parametrize("place", [240, 1080, 1800])
@pytest.mark.parametrize("step", [0.2, 0.45, 0.8, 1, 2, 5, 60, 3600, 4e7, -0.3, -1, -2, -3600])
def test_a_clock_that_is_set_while_the_counter_runs_on_loses_nothing(step, place, size):
    times = in_bursts(EPOCH + np.arange(2040) / 250, size, 0.001)
    times[place:] += step
    timeline = counted(times, np.arange(2040) % 256)
    assert (timeline.rate, timeline.gaps) == (250, ())
    assert abs(step) < 2 or "computer's clock" in timeline.warnings[-1]


@pytest.mark.parametrize("lost", [3, 256, 300, 2560])
def test_a_real_loss_is_a_gap_beside_a_stated_rate(lost):
    samples = np.r_[0:1200, 1200 + lost : 3000 + lost]
    timeline = counted(in_bursts(EPOCH + samples / 250, 4, 0.001), samples % 256)
    ((gap,), rate) = timeline.gaps, timeline.rate
    assert (rate, gap.index, gap.seconds) == (250, 1200, pytest.approx(lost / 250, abs=0.01))


@pytest.mark.parametrize(("shown", "rate"), [(230, 250), (270, 250), (125, 125), (1000, 1000)])
def test_a_counter_upholds_the_stated_rate_unless_no_clock_could_be_so_wrong(shown, rate):
    timeline = counted(EPOCH + np.arange(4000) / shown, np.arange(4000) % 256)
    assert (timeline.rate, timeline.gaps) == (rate, ())
    assert f"about {shown} Hz" in timeline.warnings[0]


def test_row_numbers_hide_no_gap():
    times = EPOCH + np.r_[0:1000, 1700:3000] / 250
    (gap,) = counted(times, np.arange(len(times))).gaps
    assert (gap.index, gap.seconds) == (1000, pytest.approx(2.8, abs=0.01))
