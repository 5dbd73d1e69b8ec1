"""Manifests in workbooks, and what spreadsheets leave in them."""

import zipfile
from datetime import time

import openpyxl
import pytest

from tests.support.manifests import load, refusal, spans, timeline
from wakeband_bridge.errors import InputError
from wakeband_trainer.data.manifest import append_rows, load_manifest

HEADINGS = ["path", "subject", "label", "start", "end", "notes"]


def workbook(folder, *rows, shown="h:mm", merge=None, other=None, iso_dates=False):
    book = openpyxl.Workbook(iso_dates=iso_dates)
    for cell, value in (other or {"A1": "Notes on the study"}).items():
        book.active[cell] = value
    sheet = book.create_sheet("Recordings")
    for row in [HEADINGS, *rows]:
        sheet.append(row)
    for cell in (cell for row in sheet for cell in row if isinstance(cell.value, time)):
        cell.number_format = shown
    if merge:
        sheet.merge_cells(merge)
    book.save(folder / "study.xlsx")
    return folder / "study.xlsx"


def times_in(path):
    return [span[1:] for span in timeline(load_manifest(path, scoring=True))]


def test_merged_cells_speak_for_each_row_and_a_typed_time_stays_as_typed(folder, caplog):
    path = workbook(
        folder,
        ["a.edf", 1, "rest", 1.234, time(0, 0, 30, 500_000)],
        ["b.edf", None, "müde", None, time(1, 30)],  # what typing 1:30 gives
        merge="B2:B3",
    )
    assert spans(load_manifest(path)) == [
        ("a.edf", "1", "1", "rest", 1.234, 30.5),
        ("b.edf", "1", "1", "müde", 0, 90),
    ]
    assert "read as minutes and seconds" in caplog.text


@pytest.mark.parametrize("shown", ["HH:MM:SS", "h:mm", "[h]:mm", "MM:SS", "[mm]:ss", "h:mm AM/PM"])
def test_a_time_is_its_value_however_it_is_shown(folder, caplog, shown):
    path = workbook(folder, ["a.edf", 1, "rest", time(0, 1), time(0, 1, 5)], shown=shown)
    assert (times_in(path), "minutes" in caplog.text) == ([(60, 65)], False)


def test_a_time_a_little_past_the_end_is_not_made_sixty_times_smaller(folder):
    with pytest.raises(InputError, match="end is 120 s"):
        times_in(workbook(folder, ["a.edf", 1, "rest", 0, time(0, 2)]))


def test_only_a_formula_that_is_needed_must_have_a_value(folder):
    with pytest.raises(InputError, match="formula in D2 has never been worked out"):
        times_in(workbook(folder, ["a.edf", 1, "rest", "=2*5"]))
    other = {"A1": "=1+1", "XFD1000000": 1}
    assert times_in(workbook(folder, ["a.edf", 1, "rest", 5, 9, "=2*5"], other=other)) == [(5, 9)]


def test_a_second_sheet_with_the_headings_is_named(folder, caplog):
    other = {"A1": "path", "B1": "label", "A2": "b.edf", "B2": "rest"}
    assert times_in(workbook(folder, ["a.edf", 1, "rest", 5, 9], other=other)) == [(0, 100)]
    assert "and not 'Recordings'" in caplog.text


def test_a_strict_workbook_reads_as_an_ordinary_one(folder):
    path = workbook(folder, ["a.edf", 1, "rest", 5, time(0, 1, 5)], iso_dates=True)
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(folder / "strict.xlsx", "w") as strict:
        for name in plain.namelist():
            text = plain.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            strict.writestr(name, text)
    assert times_in(folder / "strict.xlsx") == [(5, 65)]


@pytest.mark.parametrize(
    "error", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!", "Err:502"]
)
@pytest.mark.parametrize("column", ["label", "subject", "session", "duration"])
def test_a_spreadsheets_error_is_no_value(folder, column, error):
    row = {"path": "a.edf", "label": "rest", column: error}
    message = refusal(folder, f"{','.join(row)}\n{','.join(row.values())}\n", scoring=True)
    assert all(part in message for part in ("row 2", column, error))


def test_a_name_may_begin_with_a_hash_and_one_like_no_value_is_named(folder, caplog):
    assert load(folder, "path,label\na.edf,#1\nb.edf,NA\n").labels == ("#1", "NA")
    assert "'NA' is read as a label" in caplog.text


def test_a_workbook_is_never_written_to(folder):
    path = workbook(folder, ["a.edf", 1, "rest"])
    content = path.read_bytes()
    with pytest.raises(InputError, match="Save it as CSV"):
        append_rows(path, [{"path": "b.edf", "label": "load"}])
    assert path.read_bytes() == content
