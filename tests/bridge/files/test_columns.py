"""What a table's columns are taken for is checked against their cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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

N = 512
INDEX = np.arange(N)
SAMPLES = eeg(4, N)
NAMED = dict(zip(MUSE, SAMPLES, strict=True))
HALVES = ["rest"] * 256 + ["load"] * 256
NOISE = eeg(4, N, seed=1)
PULSES = np.select([INDEX == 64, INDEX == 384], [1, 2])
OTHERS = {
    "": INDEX,
    "Unnamed: 0": INDEX + 1,
    "Sample Index": INDEX % 256,
    "count": INDEX // 100,
    "timestamps": EPOCH + INDEX / 256,
    "Time (ms)": INDEX * 1000 / 256,
    "clock time": [f"2024-01-02 10:00:{n / 256:06.3f}" for n in INDEX],
    "reaction time": np.abs(NOISE[0]) / 50,
    "time on task": 0.5 + INDEX // 200,
    "Right AUX": NOISE[1],
    "ECG": NOISE[2] * 50,
    "X": NOISE[2].round().astype(int),
    "Y": NOISE[3].round().astype(int),
    "P300": INDEX // 300,
    "AF7 Quality": INDEX * 0 + 8,
    "Alpha_TP9": ["NaN"] * 300 + list(NOISE[0, 300:]),
    "Battery": INDEX * 0 + 90,
    "Marker0": PULSES,
    "event": ["go" if n == 100 else "" for n in INDEX],
    "Trigger": NOISE[3],
    "label": HALVES,
    "stage": ["T1"] * 256 + ["T2"] * 256,
    "connection state": ["connected"] * N,
    "notes": ["eyes open; seated"] * N,
    "empty": [""] * N,
}


def read(folder, text, **options):
    return open_recording(saved(folder, text), **options)


def with_extra_cells(text, cells, first=0):
    header, *rows = text.splitlines()
    rows[first:] = [f"{row},{cell}" for row, cell in zip(rows[first:], cells[first:], strict=True)]
    return "\n".join([header, *rows, ""])


@settings(max_examples=25)
@given(
    names=st.lists(st.sampled_from(list(OTHERS)), unique=True, max_size=12).flatmap(
        lambda others: st.permutations([*MUSE, *others])
    ),
    delimiter=st.sampled_from(",\t"),
    whole=st.booleans(),
)
def test_other_columns_never_change_an_electrodes_samples(
    tmp_path_factory, names, delimiter, whole
):
    electrodes = {name: row.astype(int) if whole else row for name, row in NAMED.items()}
    text = table_text({name: (OTHERS | electrodes)[name] for name in names}, delimiter)
    recording = read(tmp_path_factory.getbasetemp(), text, rate=256)
    assert recording.info.channels == tuple(name for name in names if name in MUSE)
    np.testing.assert_array_equal(
        samples_of(recording), [electrodes[name] for name in recording.info.channels]
    )
    assert gaps_of(recording) == []


@settings(max_examples=25)
@given(
    names=st.lists(st.sampled_from(list(OTHERS)[1:-1]), unique=True, max_size=3).flatmap(
        lambda others: st.permutations([*MUSE, *others])
    ),
    unnamed=st.sampled_from(["row numbers", "Marker0", "label", "Right AUX", "Sample Index"]),
)
def test_a_column_without_a_name_never_shifts_the_others(tmp_path_factory, names, unnamed):
    text = table_text({name: (OTHERS | NAMED)[name] for name in names})
    if unnamed == "row numbers":
        header, *rows = text.splitlines()
        text = "\n".join([header, *(f"{n},{row}" for n, row in enumerate(rows, 1)), ""])
    else:
        text = with_extra_cells(text, OTHERS[unnamed])
    try:
        recording = read(tmp_path_factory.getbasetemp(), text, rate=256)
    except InputError as error:
        assert "unclear which is which" in str(error)  # noqa: PT017 (either outcome is allowed)
    else:
        np.testing.assert_array_equal(
            samples_of(recording), [NAMED[name] for name in recording.info.channels]
        )


@pytest.mark.parametrize("first", [0, 13, 350])
def test_rows_that_gain_a_last_cell_keep_their_columns(tmp_path, first):
    recording = read(tmp_path, with_extra_cells(muse_text(SAMPLES), PULSES, first))
    assert recording.info.rate == 256
    np.testing.assert_array_equal(samples_of(recording), SAMPLES)
    assert spans_of(recording) == [("1", 0.25, 1.5), ("2", 1.5, 2)][first > 64 :]
    assert "header does not name" in said(recording)


def test_a_name_missing_from_the_middle_of_a_header_is_refused(tmp_path):
    text = table_text({"Cz": NOISE[0], "n": INDEX} | NAMED).replace("n,", "", 1)
    with pytest.raises(InputError, match="names 5 columns, but its rows have 6"):
        read(tmp_path, text, rate=256)


def test_a_clock_is_not_taken_as_an_electrode_on_the_users_word(tmp_path):
    body = table_text({"t": EPOCH + INDEX / 256, "a": SAMPLES[0]}).split("\n", 1)[1]
    with pytest.raises(InputError, match="column 1 is a counter or a clock, and cannot be F3"):
        read(tmp_path, body, rate=256, channels=["F3", "F4"])


def test_the_advice_for_an_empty_electrode_reads_the_others_rightly(tmp_path):
    text = table_text(NAMED | {"AF7": [""] * N})
    with pytest.raises(InputError, match=r"lack a number for AF7.*with - for that one"):
        read(tmp_path, text, rate=256)
    recording = read(tmp_path, text, rate=256, channels="TP9 - AF8 TP10")
    np.testing.assert_array_equal(samples_of(recording), SAMPLES[[0, 2, 3]])


STEPS = INDEX // 128


@pytest.mark.parametrize(
    "others",
    [
        {"X": STEPS, "Y": STEPS},
        {"state": STEPS, "class": STEPS},
        {"drowsy": STEPS},
        {"target": NOISE[0]},
    ],
    ids=str,
)
def test_a_column_that_says_it_is_the_label_wins(tmp_path, others):
    recording = read(tmp_path, table_text(others | NAMED | {"Label": HALVES}), rate=256)
    assert spans_of(recording) == [("rest", 0, 1), ("load", 1, 2)]


@pytest.mark.parametrize(
    "names", ["X Y", "Connection_State", "HeadBandOn", "battery_state", "packets_lost", "GyroY"]
)
def test_motion_counters_and_connection_states_are_never_labels(tmp_path, names):
    text = table_text(NAMED | dict.fromkeys(names.split(), STEPS))
    recording = read(tmp_path, text, rate=256)
    assert (recording.annotations, recording.warnings) == ((), ())


@pytest.mark.parametrize("names", [("class", "condition"), ("drowsy", "eyes")])
def test_two_candidates_get_a_question(tmp_path, names):
    recording = read(tmp_path, table_text(NAMED | dict.fromkeys(names, STEPS)), rate=256)
    assert recording.annotations == ()
    assert f"Which column holds the labels: {names[0]!r}, {names[1]!r}?" in said(recording)


@pytest.mark.parametrize("name", ["Marker Value", "Marker Column", "event_type", "label"])
@pytest.mark.parametrize("texts", [("rest", "load"), ("1", "0")])
def test_a_sparse_column_holds_markers_and_zero_is_one(tmp_path, name, texts):
    cells = [{64: texts[0], 384: texts[1]}.get(n, "") for n in INDEX]
    recording = read(tmp_path, table_text(NAMED | {name: cells}), rate=256)
    assert spans_of(recording) == [(texts[0], 0.25, 1.5), (texts[1], 1.5, 2)]


def test_each_column_of_markers_keeps_its_own_spans(tmp_path):
    text = table_text(NAMED | {name: OTHERS[name] for name in ("Marker0", "event", "Trigger")})
    recording = read(tmp_path, text, rate=256)
    assert spans_of(recording) == [("1", 0.25, 1.5), ("go", 0.39, 2), ("2", 1.5, 2)]
    assert "No labels are taken from the column 'Trigger'" in said(recording)


@pytest.mark.parametrize("first", [0, N - 1])
def test_labels_in_a_legacy_code_page_get_a_warning(tmp_path, first):
    text = table_text(NAMED | {"label": ["rest"] * first + ["покой"] * (N - first)})
    assert "not UTF-8" in said(read(tmp_path, text.encode("cp1251"), rate=256))
    assert read(tmp_path, text, rate=256).warnings == ()
