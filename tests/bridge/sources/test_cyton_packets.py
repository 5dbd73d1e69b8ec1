import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wakeband_bridge.sources.cyton.protocol import Decoder

MICROVOLTS_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
# Samples made of headers and footers, which a careless parser would lock on to.
DECOYS = [int.from_bytes(word, signed=True) for word in (b"\xa0\xa0\xa0", b"\xc0\xa0\xc0")]


def packet(counter, counts, footer=0xC0, aux=bytes(6)):
    samples = b"".join(int(count).to_bytes(3, signed=True) for count in counts)
    return bytes([0xA0, counter % 256]) + samples + aux + bytes([footer])


@functools.cache
def stream(n_packets, seed=0, first=10):
    """Packets whose first input holds their index, and their counts."""
    random = np.random.default_rng(seed)
    counts = random.integers(-(2**23), 2**23, (n_packets, 8))
    counts = np.where(
        random.random(counts.shape) < 0.3, random.choice(DECOYS, counts.shape), counts
    )
    counts[:, 0] = np.arange(n_packets)
    return [packet(first + index, row) for index, row in enumerate(counts)], counts.T


def decode(data, *, daisy=False, piece=4096):
    decoder = Decoder(range(16 if daisy else 8), daisy=daisy)
    pieces = (data[start : start + piece] for start in range(0, len(data), piece))
    return [block for each in pieces for block in decoder.push(each)]


def counts_of(blocks):
    return np.round(np.hstack([block.samples for block in blocks]) / MICROVOLTS_PER_COUNT)


@pytest.mark.parametrize("gain", [1, 8, 24])
def test_counts_are_signed_and_scaled_by_the_gain(gain):
    counts = [0, 1, -1, 2**23 - 1, -(2**23), 256, -65536, 5]
    data = b"".join(packet(counter, counts) for counter in range(4))
    (block,) = Decoder([7, 3, 4, 2], daisy=False, gain=gain).push(data)
    full_scale = 4.5e6 / gain
    expected = [5 * full_scale / 8388607, full_scale, -full_scale, -full_scale / 8388607]
    np.testing.assert_allclose(block.samples[:, 0], expected, rtol=2e-7)


@pytest.mark.parametrize("piece", [1, 32, 33, 500, 100_000])
def test_how_the_bytes_arrive_changes_nothing(piece):
    packets, counts = stream(700)
    blocks = decode(b"".join(packets), piece=piece)
    np.testing.assert_array_equal(counts_of(blocks), counts[:, :-1])
    assert not any(block.lost for block in blocks)


def test_the_boards_own_timestamps_are_passed_over():
    stamps = [bytes(2) + (2**32 - 1 - 4000 * index).to_bytes(4) for index in range(9)]
    data = b"".join(packet(n, [n] * 8, 0xC3 + n % 4, stamp) for n, stamp in enumerate(stamps))
    assert counts_of(decode(data))[0].tolist() == list(range(8))


@pytest.mark.parametrize("daisy", [False, True])
@pytest.mark.parametrize("missing", [1, 2, 12, 24, 250])
@pytest.mark.parametrize("start", [20, 21, 240])
def test_lost_samples_are_counted_and_a_daisys_halves_never_mix(daisy, missing, start):
    packets, _ = stream(600)
    before, *_, after = blocks = decode(
        b"".join(packets[:start] + packets[start + missing :]), daisy=daisy, piece=10**6
    )
    resumed = next(block for block in blocks if block.lost)
    step = counts_of([resumed])[0, 0] - counts_of([before])[0, -1]
    assert resumed.lost == step / (1 + daisy) - 1
    assert counts_of([after])[0, -1] >= 597
    if daisy:
        counts = counts_of(blocks)
        assert (counts[0] == counts[8] + 1).all()
        assert (counts[8] % 2 == 0).all()


def test_a_daisys_first_packet_is_left_out():
    packets, counts = stream(9, first=0)
    (block,) = decode(b"".join(packets), daisy=True)
    assert block.lost == 0
    expected = np.vstack([counts[:, 3:8:2], counts[:, 2:8:2]])
    np.testing.assert_array_equal(counts_of([block]), expected)


NOISE = st.binary(max_size=80) | st.lists(st.sampled_from(b"\xa0\xc0\x01$"), max_size=80).map(bytes)
DAMAGE = st.tuples(st.integers(0, 200 * 33), st.integers(0, 400), NOISE)


@given(st.lists(DAMAGE, max_size=4), st.integers(0, 3), st.integers(1, 3000), st.booleans())
def test_damage_never_gives_a_false_sample_or_an_unmarked_gap(damages, seed, piece, daisy):
    packets, counts = stream(300, seed)
    data = b"".join(packets)
    for place, removed, added in damages:
        # Bytes that are only changed in place cannot be told from samples.
        if len(added) != removed:
            data = data[:place] + added + data[place + removed :]
    blocks = decode(data, daisy=daisy, piece=piece)
    expected = None
    for block in blocks:
        found = counts_of([block])
        first = int(found[0, 0])
        indices = first + np.arange(found.shape[1]) * (1 + daisy)
        np.testing.assert_array_equal(found[:8], counts[:, indices])
        if daisy:
            np.testing.assert_array_equal(found[8:], counts[:, indices - 1])
        assert expected is None or (first == expected) == (block.lost == 0)
        expected = indices[-1] + 1 + daisy
    assert expected >= 299


@given(st.lists(NOISE, max_size=30), st.booleans())
def test_the_stream_is_found_again_after_any_bytes(pieces, daisy):
    packets, counts = stream(20)
    blocks = decode(b"".join(pieces + packets), daisy=daisy, piece=50)
    np.testing.assert_array_equal(counts_of(blocks)[:8, -1], counts[:, 17 if daisy else 18])
