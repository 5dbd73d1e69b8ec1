import re
import zipfile

import numpy as np
import pytest

from tests.support.recordings import (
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

SAMPLES = eeg()
TEXT = muse_text(SAMPLES)
HEADER, BODY = TEXT.split("\n", 1)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
NAMED = dict(zip(MUSE, SAMPLES, strict=True))

WAYS_OF_SAVING = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-le"),
    "legacy code page": f"Müdigkeit, März\n{TEXT}".replace("AF7", "AF7 (µV)").encode("cp1252"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "doubled line ends": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands marked": EUROPEAN.replace("1700000", "1.700.000."),
    "separator line": f"sep=;\n{EUROPEAN}",
    "spaces": f"{HEADER.replace('Right ', '')}\n{BODY}".replace(",", "   "),
    "case and stray spaces": f"{HEADER.swapcase().replace(',', ' , ')}\n{BODY.replace(',', ', ')}",
    "titles": f"Session 3,,,,,\n2024,5,17,,,\nSubject,F3,,,,\n,,,,,\n{TEXT}",
    "commented header": f"# made by NumPy\n# {TEXT}",
    "empty rows": TEXT.replace("\n", "\n,,,,,\n\n", 40) + ",,,,,\n",
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "row of units": f"{HEADER}\ns,uV,uV,uV,uV,uV\n{BODY}",
    "R's row numbers": HEADER + "".join(f'\n"{i}",{r}' for i, r in enumerate(BODY.split(), 1)),
    "zeros from a power cut": TEXT + "\0" * 5000,
}


@pytest.mark.parametrize("way", WAYS_OF_SAVING)
def test_every_way_of_saving_gives_the_same_recording(tmp_path, way):
    recording = open_recording(saved(tmp_path, WAYS_OF_SAVING[way]))
    assert (recording.info.rate, recording.info.channels, recording.warnings) == (256, MUSE, ())
    np.testing.assert_array_equal(samples_of(recording), SAMPLES)


def test_a_zip_with_a_macs_extra_files_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day/a.csv", TEXT)
        archive.writestr("__MACOSX/day/._a.csv", b"\0\5")
        archive.writestr("readme.txt", "notes")
    np.testing.assert_array_equal(samples_of(open_recording(tmp_path / "a.zip")), SAMPLES)


def test_a_table_cut_anywhere_in_its_last_row_keeps_the_rows_before(tmp_path):
    text = table_text({"TP9": SAMPLES[0, :400], "TP10": SAMPLES[3, :400] - 100})
    for cut in range(2, len(text.split()[-1]) + 1):
        recording = open_recording(saved(tmp_path, text[:-cut]), rate=256)
        assert recording.n_samples == 399
        assert "cut off in line 401" in said(recording)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#DIV/0!", "oops", "1.2.3"])
def test_a_bad_cell_becomes_nan_and_its_line_is_named(tmp_path, cell):
    column = SAMPLES[0].tolist()
    column[500] = cell
    recording = open_recording(saved(tmp_path, table_text(NAMED | {"TP9": column})), rate=256)
    assert np.argwhere(np.isnan(samples_of(recording))).tolist() == [[0, 500]]
    assert "line 502" in said(recording)


def test_rows_that_ran_together_are_not_taken_as_values(tmp_path):
    lines = TEXT.splitlines()
    lines[600:602] = [lines[600][:25] + lines[601]]
    recording = open_recording(saved(tmp_path, "\n".join(lines)))
    assert np.isnan(samples_of(recording)[:, 599]).all()


def test_joined_files_and_a_row_of_totals_keep_only_samples(tmp_path):
    recording = open_recording(saved(tmp_path, f"{TEXT}\ufeff{TEXT}Total,1,2,3,4,5\n"))
    np.testing.assert_array_equal(samples_of(recording), np.hstack([SAMPLES, SAMPLES]))
    assert gaps_of(recording) == [(1024, 4.0)]
    assert "skipped: 2, first in line 1026" in said(recording)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace(".", ","), "decimal commas"),
        (table_text(NAMED | {"AF7": [""] * 1024}), "lack a number.*line 2"),
        (table_text({"a": SAMPLES[0], "b": SAMPLES[1]}), "'a', 'b'.*--channels"),
        (BODY, "no header.*--channels.*--rate"),
        (HEADER, "no samples"),
        ("\n".join([HEADER, *reversed(BODY.split())]), "not in order"),
        ("\n".join(f"{n}," + ",".join(map(str, v)) for n, v in NAMED.items()), "transpose"),
    ],
    ids=lambda value: value[:12],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"recording.csv.*{cause}"):
        open_recording(saved(tmp_path, text), rate=256)


@pytest.mark.parametrize(
    "channels", [["time", *MUSE, "-"], [*MUSE, "-"], "tp9 af7, af8;tp10 AUX"], ids=str
)
def test_the_user_names_the_columns_of_a_table_without_a_header(tmp_path, channels):
    recording = open_recording(saved(tmp_path, BODY), channels=channels)
    assert (recording.info.rate, recording.info.channels) == (256, MUSE)
    np.testing.assert_array_equal(samples_of(recording), SAMPLES)


def test_a_single_column_is_a_recording(tmp_path):
    path = saved(tmp_path, table_text({"raw": SAMPLES[0]}))
    recording = open_recording(path, rate=512, channels=["Fp1"])
    np.testing.assert_array_equal(samples_of(recording), SAMPLES[:1])


@pytest.mark.parametrize("title", ["# Sampling rate: 200 Hz", "fs=200", "Sample Rate (Hz),200,,"])
def test_a_title_may_state_the_rate(tmp_path, title):
    assert open_recording(saved(tmp_path, f"{title}\n{table_text(NAMED)}")).info.rate == 200


@pytest.mark.parametrize("name", ["label", " Class", "drowsy"])
@pytest.mark.parametrize("labels", [("calm", "très las"), ("0", "1"), ("T1", "T2")])
def test_a_label_column_gives_spans(tmp_path, name, labels):
    column = [labels[0]] * 256 + [labels[1]] * 768
    recording = open_recording(saved(tmp_path, table_text({name: column} | NAMED)), rate=256)
    assert recording.info.channels == MUSE
    assert spans_of(recording) == [(labels[0], 0, 1), (labels[1], 1, 4)]


def test_a_marker_lasts_until_the_next_and_a_held_one_as_long_as_it_is_held(tmp_path):
    markers = np.zeros(1024)
    markers[[64, 256]] = 1, 2
    markers[512:768] = 3
    recording = open_recording(saved(tmp_path, table_text(NAMED | {"Marker0": markers})), rate=256)
    assert spans_of(recording) == [("1", 0.25, 1), ("2", 1, 2), ("3", 2, 3)]


def test_a_file_that_changes_after_opening_gives_what_was_checked_or_an_error(tmp_path):
    recording = open_recording(saved(tmp_path, TEXT))
    saved(tmp_path, TEXT + BODY)
    np.testing.assert_array_equal(samples_of(recording), SAMPLES)
    saved(tmp_path, TEXT[:5000])
    with pytest.raises(InputError, match="became shorter"):
        samples_of(recording)


def test_a_label_cut_short_is_not_a_new_label(tmp_path):
    text = table_text(NAMED | {"label": ["overloaded"] * 1023 + ["ok"]})
    assert open_recording(saved(tmp_path, text.rstrip()), rate=256).n_samples == 1024
    recording = open_recording(saved(tmp_path, text.replace("ok\n", "overl")), rate=256)
    assert spans_of(recording) == [("overloaded", 0, 4)]


def test_a_legacy_letter_far_down_is_kept(tmp_path):
    text = table_text(NAMED | {"label": ["calm"] * 768 + ["müde"] * 256})
    recording = open_recording(saved(tmp_path, text.encode("cp1252")), rate=256)
    assert recording.annotations[1].label == "müde"


def test_totals_and_comments_are_no_samples_where_times_are_text(tmp_path):
    text = table_text({"time": [f"10:00:{n / 256:06.3f}" for n in range(1024)]} | NAMED)
    for ending in ("Total,1,2,3,4\n", "#10:00:04.000,1,2,3,4\n"):
        recording = open_recording(saved(tmp_path, text + ending))
        np.testing.assert_array_equal(samples_of(recording), SAMPLES)
