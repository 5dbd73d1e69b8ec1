"""The Muse's and the Ganglion's decoders, on packets worked by hand and on the emulators'."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bluetooth import headset, performance_of
from wakeband_bridge.sources.device import Unavailable
from wakeband_bridge.sources.ganglion import Firmware2Decoder, Firmware3Decoder
from wakeband_bridge.sources.muse import AthenaDecoder, MuseDecoder

ALL = [0, 1, 2, 3]
GANGLION_COUNT = 0.00186995


def laid_out(blocks):
    """The samples on their own time axis, with NaN where any are lost."""
    assert not any(block.gap for block in blocks)
    parts = [(np.full((len(b.samples), b.lost), np.nan), b.samples) for b in blocks]
    return np.hstack([part for pair in parts for part in pair])


def muse_packet(number, count):
    return bytearray((number % 2**16).to_bytes(2, "big") + bytes.fromhex(f"{count:03x}" * 12))


def athena_packet(*blocks):
    return bytearray(bytes([9 + sum(map(len, blocks))]) + bytes(8) + b"".join(blocks))


def athena_block(tag, counter, payload):
    return bytes([tag, counter, 0, 0, 0]) + payload


def sent(firmware, n_times, faults=()):
    size = firmware.samples_per_packet
    parts = (firmware.signal.take(size) for _ in range(n_times // size))
    return [bytearray(value) for part in parts for _, value in firmware.packets(part, set(faults))]


def decoded(decoder, packets):
    for packet in packets:
        decoder.receive(None, packet)
    return laid_out(decoder.take())


def test_a_muse_packet_worked_by_hand():
    decoder = MuseDecoder(1)
    decoder.receive(0, None, bytearray.fromhex("0007 000fff 800801 7ff123" + "800800" * 3))
    expected = [-1000, 999.51171875, 0, 0.48828125, -0.48828125, -857.91015625, *[0] * 6]
    assert laid_out(decoder.take()).tolist() == [expected]


@given(
    first=st.sampled_from([0, 30_000, 65_525]),
    lost=st.sets(st.tuples(st.integers(1, 19), st.integers(0, 3)), max_size=40),
    random=st.randoms(use_true_random=True),
)
def test_a_muses_electrodes_stay_in_step_whatever_is_lost_or_late(first, lost, random):
    truth = np.arange(25 * 4).reshape(25, 4)
    lags = [random.uniform(0, 2.5) for _ in ALL]
    arrivals = sorted((n + lags[row], n, row) for n in range(25) for row in ALL)
    decoder, blocks = MuseDecoder(4), []
    for _, n, row in arrivals:
        if (n, row) not in lost:
            decoder.receive(row, None, muse_packet(first + n, 2048 + truth[n, row]))
        if random.random() < 0.3:
            blocks += decoder.take()
    expected = truth * 125 / 256
    for place in lost:
        expected[place] = np.nan
    np.testing.assert_array_equal(laid_out(blocks + decoder.take()), expected.T.repeat(12, axis=1))


@pytest.mark.parametrize("packets_a_read", [1, 4, 100])
def test_a_packet_that_every_electrode_loses_is_counted_within_a_read_as_between_two(
    packets_a_read,
):
    decoder, blocks, numbers = MuseDecoder(2), [], [0, 1, 3, 4, 5, 9, 10]
    for count, number in enumerate(numbers, 1):
        for row in (0, 1):
            decoder.receive(row, None, muse_packet(65_533 + number, 2048 + number))
        if count % packets_a_read == 0:
            blocks += decoder.take()
    blocks += decoder.take()
    assert [block.lost for block in blocks if block.lost] == [12, 36]
    expected = [number * 125 / 256 if number in numbers else np.nan for number in range(11)]
    np.testing.assert_array_equal(laid_out(blocks), [np.repeat(expected, 12)] * 2)


def test_an_electrode_that_never_arrives_does_not_hold_up_the_others():
    decoder = MuseDecoder(2)
    for number in range(10):
        decoder.receive(0, None, muse_packet(number, 2048))
    samples = laid_out(decoder.take())
    assert samples.shape == (2, 6 * 12)
    assert (samples[0] == 0).all()
    assert np.isnan(samples[1]).all()


def test_a_muse_that_counts_afresh_leaves_a_gap_and_a_repeat_leaves_nothing():
    decoder, blocks = MuseDecoder(1), []
    for number in (5000, 5001, 5001, 0, 1):
        decoder.receive(0, None, muse_packet(number, 2048))
        blocks += decoder.take()
    assert [bool(block.gap) for block in blocks] == [False, False, True, False]


def test_a_muse_reports_its_battery_in_a_reply_and_in_telemetry():
    decoder = MuseDecoder(4)
    decoder.receive_reply(None, bytearray(b'\x0e{"sn":1,"bp":79999}'))
    assert decoder.battery is None
    decoder.receive_reply(None, bytearray(b'\x092,"rc":0}"bp":1,'))
    assert decoder.battery == 72
    decoder.receive_telemetry(None, bytearray.fromhex("0001 6500" + "00" * 16))
    assert decoder.battery == 50.5


def test_an_athena_packet_worked_by_hand():
    # Low bits first: 0, 16383, 8192 and 8193.
    sample = bytes.fromhex("00 c0 ff 0f 00 06 80")
    packet = athena_packet(athena_block(0x47, 9, bytes(36)), athena_block(0x11, 0, sample * 4))
    samples = decoded(AthenaDecoder(ALL), [packet])
    np.testing.assert_allclose(samples.T, [[-725.0443, 724.9557, 0, 0.0885]] * 4, atol=1e-4)


@pytest.mark.parametrize("preset", ["p21", "p1041"])
def test_an_athenas_losses_are_counted_across_the_counters_wrap(preset):
    firmware = headset("athena")
    firmware.preset = preset
    samples = decoded(AthenaDecoder([1, 3]), sent(firmware, 5 * 256, ["drop"]))
    truth = performance_of("athena").take(samples.shape[1])[[1, 3]]
    assert np.isnan(samples).sum(axis=1).tolist() == [60, 60]
    assert np.nanmax(abs(samples - truth)) < 0.045


def test_samples_follow_an_athenas_battery_block_only_if_the_packet_adds_up():
    battery = athena_block(0x88, 0, (85 * 256).to_bytes(20, "little"))
    eeg = athena_block(0x11, 0, bytes(28))
    decoder = AthenaDecoder(ALL)
    assert decoded(decoder, [athena_packet(battery, eeg)]).shape == (4, 4)
    decoder.receive(None, athena_packet(battery, eeg, b"\xff" * 150))
    assert (decoder.take(), decoder.battery) == ([], 85)


@pytest.mark.parametrize("scale", [256, 512])
def test_an_athenas_own_status_settles_the_scale_of_its_battery_blocks(scale):
    decoder = AthenaDecoder(ALL)
    decoder.receive_reply(None, bytearray(b'\x0c{"bp":41.02}'))
    for level in (41, 12):
        payload = (level * scale).to_bytes(20, "little")
        decoder.receive(None, athena_packet(athena_block(0x98, 0, payload)))
        assert decoder.battery == level


def test_an_athena_behind_a_small_mtu_is_explained():
    decoder = AthenaDecoder(ALL)
    for packet in sent(headset("athena"), 512):
        decoder.receive(None, packet[:20])
    with pytest.raises(Unavailable, match=r"cut to 20 bytes.*MTU"):
        decoder.take()


@pytest.mark.parametrize(("packet_id", "bits"), [(0, 18), (99, 18), (100, 19), (199, 19)])
def test_a_firmware_3_packet_worked_by_hand(packet_id, bits):
    digits = "0" + "1" * (bits - 2) + "0" + "1" + "0" * (bits - 2) + "1"  # largest, smallest
    digits += "0" * (bits - 2) + "10" + "1" * bits + "0" * 4 * bits  # 2, -2, and a sample of zeros
    packet = bytearray([packet_id]) + int(digits.ljust(152, "0"), 2).to_bytes(19, "big")
    step = 2 ** (24 - bits)
    counts = [[2**23 - 2 * step, -(2**23), 2 * step, -2 * step], [0] * 4]
    samples = decoded(Firmware3Decoder(ALL), [bytearray(20), packet])
    np.testing.assert_allclose(samples.T, np.array(counts) * GANGLION_COUNT, rtol=1e-6)


def test_the_first_packet_of_firmware_3_is_dropped_and_leaves_no_gap():
    packets = sent(headset("ganglion-3"), 21)
    assert [packet[0] for packet in packets[:3]] == [99, 100, 101]
    played = performance_of("ganglion-3").take(21)
    np.testing.assert_allclose(decoded(Firmware3Decoder(ALL), packets), played[:, 1:], atol=0.15)


def test_firmware_2_waits_for_a_whole_sample_and_then_subtracts():
    whole = bytearray.fromhex("00 0003e8 fffc18 000000 000000") + b"ABCDEFG"  # 1000, -1000
    digits = f"{100:019b}" + "0" * 3 * 19 + f"{2**19 - 39:019b}" + "0" * 3 * 19
    falls = int(digits, 2).to_bytes(19, "big")
    packets = [bytearray([200]) + falls, whole, bytearray([101]) + falls]
    samples = decoded(Firmware2Decoder([0, 1]), packets) / GANGLION_COUNT
    np.testing.assert_allclose(samples, [[1000, 900, 940], [-1000] * 3], rtol=1e-6)


def test_a_loss_on_firmware_2_leaves_no_step_and_fades_within_two_seconds():
    firmware, ramp = headset("ganglion-2"), np.arange(700.0) * 10
    rows = [firmware.packets(np.full((4, 1), value), set()) for value in ramp]
    packets = [bytearray(value) for row in rows for _, value in row]
    del packets[40:46]
    (samples,) = decoded(Firmware2Decoder([2]), packets)
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(79, 91))
    assert np.nanmax(abs(np.diff(samples))) < 11  # correcting at once would jump by 130
    np.testing.assert_allclose(samples[402:], ramp[402:], atol=0.5)


@pytest.mark.parametrize("firmware", ["2", "3"])
def test_a_ganglions_losses_are_counted_and_its_other_packets_ignored(firmware):
    packets = sent(headset(f"ganglion-{firmware}"), 600, ["drop", "cut"])
    packets[10:10] = [bytearray(b"\xc91234Z".ljust(20)), bytearray(b"\xcftext".ljust(20))]
    decoder = (Firmware2Decoder if firmware == "2" else Firmware3Decoder)(ALL)
    samples = decoded(decoder, packets)
    assert samples.shape[1] == (599 if firmware == "2" else 598)  # the last is half a packet
    assert np.isnan(samples[0]).sum() == 3 * 14


@given(st.lists(st.binary(max_size=60) | st.binary(min_size=20, max_size=20), max_size=15))
def test_no_notification_upsets_a_decoder(notifications):
    muse, athena = MuseDecoder(2), AthenaDecoder([0, 1])
    others = [athena, Firmware2Decoder([0, 1]), Firmware3Decoder([0, 1])]
    for index, data in enumerate(map(bytearray, notifications)):
        muse.receive(index % 2, None, data)
        muse.receive_telemetry(None, data)
        muse.receive_reply(None, data)
        for decoder in others:
            decoder.receive(None, data)
    for decoder in (muse, *others):
        assert all(len(block.samples) == 2 for block in decoder.take())
        assert decoder.battery is None or 0 <= decoder.battery <= 100
