"""Layouts of each device's tables beyond the public samples."""

import numpy as np
import pytest

from tests.support.recordings import (
    EPOCH,
    MUSE,
    eeg,
    gaps_of,
    muse_text,
    said,
    samples_of,
    saved,
    spans_of,
    table_text,
)
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS

INDEX = np.arange(1200)


def test_bluemuse_stamps_milliseconds(tmp_path):
    recording = open_recording(
        saved(tmp_path, muse_text(eeg(4, 1200), (EPOCH + INDEX / 256) * 1e3))
    )
    assert (recording.info.rate, recording.warnings) == (256, ())


def test_muselsl_record_direct_has_an_index_first_and_timestamps_last(tmp_path):
    samples = eeg(4, 1200)
    columns = {
        "": INDEX,
        **dict(zip(MUSE, samples, strict=True)),
        "timestamps": EPOCH + INDEX / 256,
    }
    recording = open_recording(saved(tmp_path, table_text(columns)))
    assert (recording.format, recording.info.rate) == ("muse-lsl", 256)
    np.testing.assert_array_equal(samples_of(recording), samples)


def test_a_muse_at_another_rate_is_read_at_that_rate_and_says_so(tmp_path):
    recording = open_recording(saved(tmp_path, muse_text(eeg(4, 1200), EPOCH + INDEX / 220)))
    assert recording.info.rate == 220
    assert "about 220 Hz" in said(recording)


def test_rails_are_dropped_where_values_lie_far_beyond_them(tmp_path):
    assert open_recording(saved(tmp_path, muse_text(eeg()))).info.rails
    assert open_recording(saved(tmp_path, muse_text(eeg() + 1400))).info.rails is None


def test_mind_monitors_events_and_short_rows_are_passed_over(tmp_path):
    samples = (eeg(4, 1200) + 800).round(3)
    lines = ["TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,HSI_TP9,Elements"]
    for index, row in enumerate(samples.T):
        stamp = f"2024-01-02 10:00:{index // 12 * 12 / 256:06.3f}"
        if index % 100 == 0:
            lines.append(f"{stamp},,,,,,,,/muse/elements/blink")
        lines.append(f"{stamp},-Infinity,{','.join(map(str, row))},790.1,1.0")
    recording = open_recording(saved(tmp_path, "\n".join(lines)))
    assert (recording.format, recording.info.rate, recording.warnings) == ("Mind Monitor", 256, ())
    np.testing.assert_array_equal(samples_of(recording), samples)


def openbci_text(samples, rate, counts, *, tail="", title=""):
    rows = (
        f"{n}, {', '.join(f'{v:.3f}' for v in row)}{tail}\n"
        for n, row in zip(counts, samples.T, strict=True)
    )
    return f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {rate:.1f} Hz\n{title}{''.join(rows)}"


@pytest.mark.parametrize(("decimal", "tail"), [(".", ""), (",", ", 0.00, 0.00, 0.00")])
@pytest.mark.parametrize(
    ("n_channels", "rate", "counts"),
    [(4, 200, INDEX % 201), (8, 250, INDEX % 256), (16, 125, INDEX * 2 % 256)],
    ids=["Ganglion", "Cyton", "Daisy"],
)
def test_early_openbci_files_do_not_count_their_channels(
    tmp_path, n_channels, rate, counts, decimal, tail
):
    samples = eeg(n_channels, 1200)
    text = openbci_text(samples, rate, counts, tail=tail).replace(".", decimal)
    recording = open_recording(saved(tmp_path, text))
    assert (recording.info.rate, gaps_of(recording)) == (rate, [])
    np.testing.assert_array_equal(samples_of(recording), samples)


def test_a_boards_wiring_is_assumed_aloud_unless_it_is_given(tmp_path):
    samples = eeg(8, 1200)
    path = saved(tmp_path, openbci_text(samples, 250, INDEX % 256))
    assert "standard wiring is assumed" in said(open_recording(path))
    recording = open_recording(path, channels=["O2", "-", "T3", *"-----"])
    assert (recording.info.channels, recording.warnings) == (("O2", "T7"), ())
    np.testing.assert_array_equal(samples_of(recording), samples[[0, 2]])
    with pytest.raises(InputError, match="2 channels were named, but it has 8"):
        open_recording(path, channels=["O1", "O2"])


def test_galeas_muscle_and_eye_channels_are_not_eeg(tmp_path):
    samples = eeg(4, 1200)
    title = "Sample Index, EMG Channel 0, EOG Channel 0, EEG Channel 0, EEG Channel 1\n"
    path = saved(tmp_path, openbci_text(samples, 250, INDEX % 256, title=title))
    np.testing.assert_array_equal(samples_of(open_recording(path)), samples[2:])


def test_emotivpro_loses_samples_by_its_counter_and_has_markers(tmp_path):
    kept = np.delete(INDEX, range(500, 503))
    names = HEADSETS["insight"].electrodes
    columns = {
        "Timestamp": EPOCH + kept / 128,
        "EEG.Counter": kept % 128 * 1.0,
        "EEG.Interpolated": kept * 0.0,
        **{f"EEG.{name}": row + 4200 for name, row in zip(names, eeg(5, len(kept)), strict=True)},
        "EEG.RawCq": kept % 500 * 1.0,
        "MarkerValueInt": ["7" if index == 640 else "" for index in kept],
        **{f"CQ.{name}": kept * 0 + 4 for name in names},
    }
    title = "title:a, headset type:INSIGHT, sampling rate:eeg_128;mot_64, samples:1197\n"
    recording = open_recording(saved(tmp_path, title + table_text(columns)))
    assert (recording.format, recording.info.channels) == ("Emotiv", names)
    assert gaps_of(recording) == [(500, 503 / 128)]
    assert spans_of(recording) == [("7", 5, 9.38)]


BRAINFLOW_COUNTS = {
    "CYTON_BOARD": INDEX % 256,
    "CYTON_DAISY_BOARD": INDEX * 2 % 256,
    "GANGLION_NATIVE_BOARD": INDEX // 2 % 100 + 100,
    "MUSE_2016_BOARD": INDEX // 12,
    "MUSE_2_BOARD": (INDEX // 12 + 65_500) % 65_536,
    "SYNTHETIC_BOARD": INDEX % 256,
}


@pytest.mark.filterwarnings("ignore:pkg_resources is deprecated")  # BrainFlow, on Python 3.11
@pytest.mark.parametrize("name", BRAINFLOW_COUNTS)
def test_a_dump_is_read_as_brainflow_describes_its_board(tmp_path, name):
    brainflow = pytest.importorskip("brainflow")
    board = brainflow.BoardShim.get_board_descr(brainflow.BoardIds[name])
    rows, rate = board["eeg_channels"], board["sampling_rate"]
    table = np.zeros((board["num_rows"], 1200))
    table[0], table[rows] = BRAINFLOW_COUNTS[name], eeg(len(rows), 1200)
    table[board["timestamp_channel"]] = EPOCH + INDEX / rate
    table[board.get("battery_channel", [])] = 90
    table = np.ascontiguousarray(np.delete(table, range(600, 624), axis=1))
    brainflow.DataFilter.write_file(table, str(tmp_path / "dump.csv"), "w")
    recording = open_recording(tmp_path / "dump.csv")
    assert (recording.info.rate, gaps_of(recording)) == (rate, [(600, pytest.approx(624 / rate))])
    assert ",".join(recording.info.channels) == board.get("eeg_names", "Ch1,Ch2,Ch3,Ch4")
    np.testing.assert_allclose(samples_of(recording), table[rows])


def test_mind_monitors_markers_are_labels_and_its_other_events_are_not(tmp_path):
    events = {
        0: "/Marker/3",
        256: "/Marker/1",
        300: "/muse/event/connected Muse-1",
        512: "/Marker/2",
    }
    lines = ["TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,HeadBandOn,Elements"]
    for index, row in enumerate(eeg(4, 1024).T + 800):
        stamp = f"2024-01-02 10:00:{index / 256:06.3f}"
        if index in events:
            lines += [f"{stamp},,,,,,{events[index]}", f"{stamp},,,,,,/muse/elements/blink"]
        lines.append(f"{stamp},{','.join(map('{:.3f}'.format, row))},1")
    recording = open_recording(saved(tmp_path, "\n".join(lines)))
    assert spans_of(recording) == [("/Marker/3", 0, 1), ("/Marker/1", 1, 2), ("/Marker/2", 2, 4)]


MUSE_LOGS = {
    "Muse Direct in columns": (
        "timestamps,eeg_1,eeg_2,eeg_3,eeg_4,eeg_5,eeg_6,acc_1,blink\n",
        "{t:.4f},{values},NaN,NaN,,\n",
        "{t:.4f},,,,,,,0.98,\n",
    ),
    "Muse Direct reordered": (
        "EEG 6,EEG 5,Timestamps,EEG 1,EEG 2,EEG 3,EEG 4\n",
        "NaN,NaN,{t:.4f},{values}\n",
        "",
    ),
    "Muse Direct in packets": (
        "Timestamp,PacketType,Data\n",
        '{us:.0f},EEG,"{values}"\n',
        '{us:.0f},HSI_PRECISION,"1,1,1,1"\n',
    ),
    "Muse Lab": (
        "timestamp,osc_address,osc_type,osc_data\n",
        '{us:.0f},/lab/eeg,ffff,"{values}"\n',
        '{us:.0f},/lab/acc,fff,"0.1,0.0,1.0"\n',
    ),
    "Muse Lab with spare inputs, unquoted": (
        "timestamp,osc_address,osc_type,osc_data\n",
        "{t:.4f},Person0/eeg,ffffff,{values},NaN,NaN\n",
        "{t:.4f},Person0/elements/blink,i,1\n",
    ),
    "Muse Lab reordered": (
        "osc_data,osc_type,osc_address,timestamp,notes\n",
        '"{values}",ffff,/lab/eeg,{t:.4f},fine\n',
        "",
    ),
    "muse-player": (
        '1700000000.0, /muse/config, \'{"a": 1, "b": 2}\'\n',
        "{t:.6f}, /muse/eeg, {values}, 1.5, nan\n",
        "{t:.6f}, /muse/eeg/quantization, 1, 1, 1, 1\n{t:.6f}, /muse/acc, 1.0, 980.0, 2.0\n",
    ),
}


def muse_log(kind, samples):
    text, own, other = MUSE_LOGS[kind]
    for index, row in enumerate(samples.T):
        time = EPOCH + index / 256
        line = own + other * (index % 3 == 0)
        text += line.format(t=time, us=time * 1e6, values=",".join(map(str, row)))
    return text


@pytest.mark.parametrize(
    ("kind", "channels"),
    [*dict.fromkeys(MUSE_LOGS).items(), ("Muse Direct in columns", MUSE), ("muse-player", MUSE)],
)
def test_only_the_eeg_rows_of_a_muses_log_are_samples(tmp_path, kind, channels):
    samples = eeg(4, 400)
    recording = open_recording(saved(tmp_path, muse_log(kind, samples)), channels=channels)
    assert kind.startswith(recording.format)
    assert (recording.info.channels, recording.info.rate, recording.warnings) == (MUSE, 256, ())
    np.testing.assert_array_equal(samples_of(recording), samples)


@pytest.mark.parametrize("channels", ["time - TP9 - AF8 TP10 - -", "TP9 - AF8 TP10 - -"])
def test_muse_players_columns_may_be_named_and_its_markers_are_labels(tmp_path, channels):
    marker = f"{EPOCH + 1:.6f}, /Marker/1, 1\n{EPOCH + 1:.6f}, /muse/eeg,"
    text = muse_log("muse-player", eeg()).replace(f"{EPOCH + 1:.6f}, /muse/eeg,", marker)
    recording = open_recording(saved(tmp_path, text), channels=channels)
    np.testing.assert_array_equal(samples_of(recording), eeg()[[0, 2, 3]])
    assert spans_of(recording) == [("/Marker/1", 1, 4)]


def test_numbered_columns_of_another_device_are_not_a_muses(tmp_path):
    columns = {f"eeg_{number}": row for number, row in enumerate(eeg(6, 1200), 1)}
    text = table_text({"timestamps": EPOCH + INDEX / 250} | columns)
    assert open_recording(saved(tmp_path, text)).info.channels[-1] == "Ch6"


def test_emokit_pairs_each_value_with_a_quality(tmp_path):
    samples = eeg(2, 1200).round()
    columns = {"Timestamp": [f"2017-03-01 10:00:{n / 128:09.6f}" for n in INDEX]}
    for name, row in zip(("F3", "O1"), samples, strict=True):
        columns |= {f"{name} Value": row.astype(int), f"{name} Quality": INDEX * 0 + 8}
    columns |= {"X Value": INDEX // 600, "Y Value": INDEX // 600, "Z Value": "?" * 1200}
    recording = open_recording(saved(tmp_path, table_text(columns)))
    assert (recording.info.channels, recording.info.rate) == (("F3", "O1"), 128)
    assert (recording.annotations, recording.warnings) == ((), ())
    np.testing.assert_array_equal(samples_of(recording), samples)


@pytest.mark.parametrize(("n_channels", "erased"), [(8, b"\xff"), (16, b"\0")])
def test_a_cytons_sd_card_holds_hexadecimal_counts(tmp_path, n_channels, erased):
    counts = np.random.default_rng(0).integers(-2000, 2000, (n_channels, 700))
    counts[0, :2] = 2**23 - 1, -(2**23)
    text = "%STOP AT\n0000A1B2\n"
    for index, row in enumerate(counts.T):
        text += "%START AT\n0000B000\n%STOP AT\n0000C000\n" * (index == 300)
        text += f"{(index if index < 300 else index - 300) % 256:02X},"
        text += ",".join(f"{value & 0xFFFFFF:06X}" for value in row)
        text += ",FFF0,0010,1F40\n" if index % 10 == 0 else "\n"
    text += "90,0001\n%Total time mS:\n00001234\n%block, uS\n00000012,00000C00\n"
    recording = open_recording(saved(tmp_path, text.encode() + erased * 300_000, "OBCI_01.TXT"))
    assert (recording.info.rate, gaps_of(recording)) == (250, [(300, 1.2)])
    np.testing.assert_allclose(samples_of(recording), counts * 187_500 / (2**23 - 1), atol=1e-6)


def sd_card(folder, footer):
    rows = (f"{n % 256:02X}" + f",{n % 7 * 90:06X}" * 8 + "\n" for n in range(400))
    return saved(folder, "".join(rows) + f"\n%SamplingFreq:\n{footer}\n" + "\0" * 300_000)


@pytest.mark.parametrize(("footer", "rate"), [("000FA", 250), ("001F4", 500), ("007D0", 2000)])
def test_an_sd_cards_footer_states_its_rate(tmp_path, footer, rate):
    recording = open_recording(sd_card(tmp_path, footer))
    assert (recording.info.rate, "Hz is assumed" in said(recording)) == (rate, False)
    with pytest.raises(InputError, match=f"states a rate of {rate} Hz"):
        open_recording(sd_card(tmp_path, footer), rate=1000)


def test_without_a_footer_an_sd_cards_rate_is_assumed_aloud_or_given(tmp_path):
    assert "250 Hz is assumed" in said(open_recording(sd_card(tmp_path, "")))
    assert open_recording(sd_card(tmp_path, ""), rate=1000).info.rate == 1000


def test_muse_labs_markers_are_labels_and_a_second_muse_is_named(tmp_path):
    row = f"{(EPOCH + 1) * 1e6:.0f},/lab/"
    more = f'{row}marker,s,"rest"\n{row[:-4]}other/eeg,ffff,"1,2,3,4"\n{row}eeg'
    text = muse_log("Muse Lab", eeg()[:, :1000]).replace(f"{row}eeg", more)
    text = text.replace("/lab/acc,fff", "/other/eeg,fff", 1)
    recording = open_recording(saved(tmp_path, text))
    assert (spans_of(recording), recording.n_samples) == ([("rest", 1, 3.91)], 1000)
    assert "and not '/other/eeg'" in said(recording)


@pytest.mark.parametrize(
    ("row", "tool"),
    [
        (
            "2025-01-01T10:00:00+00:00\t273e0013-4c4d-454d-96be-f03bac821358\t" + "d7" * 99,
            "OpenMuse",
        ),
        ("2017-03-01 10:00:00.250000" + ",0b1011" * 32, "emokit"),
        ("0b1" + ",0b11111111" * 31, "emokit"),
        ("2017-03-01 10:00:00.250000" + ",17,255" * 16, "emokit"),
    ],
    ids=["OpenMuse", "encrypted", "encrypted without times", "decrypted"],
)
def test_raw_packets_are_refused_with_the_tool_that_decodes_them(tmp_path, row, tool):
    with pytest.raises(InputError, match=f"packets.*{tool}"):
        open_recording(saved(tmp_path, f"{row}\n" * 50))


def test_the_table_that_openmuse_decodes_is_read(tmp_path):
    named = {f"EEG_{name}": row for name, row in zip(MUSE, eeg(4, 1200), strict=True)}
    text = table_text({"": INDEX, "time": INDEX / 256, **named, "AUX_1": INDEX * 0.5 % 7})
    assert open_recording(saved(tmp_path, text)).info.channels == MUSE
