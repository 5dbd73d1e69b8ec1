from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.manifests import spans, timeline
from wakeband_bridge.errors import InputError
from wakeband_trainer.data.manifest import append_rows, load_manifest

LOAD = {"path": Path("sub/c.edf"), "label": "load", "start": 1.125, "end": 20.5}


@pytest.fixture
def path(folder):
    return folder / "manifest.csv"


def test_a_new_manifest_has_the_columns_that_are_filled(path):
    append_rows(path, [{"label": "rest", "path": "a.edf", "session": None}, LOAD])
    assert path.read_text() == "path,label,start,end\na.edf,rest,,\nsub/c.edf,load,1.1250,20.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_users_way_of_saving_is_kept(path, encoding):
    saved = 'Étude;;;\r\nLabel;Notes;File;End\r\nrest;"très\r\ncalme";a.edf;9,5'
    path.write_bytes(saved.encode(encoding))
    append_rows(path, [LOAD])
    expected = saved.replace("End", "End;start") + "\r\nload;;sub/c.edf;20,5;1,1250\r\n"
    assert path.read_bytes() == expected.encode(encoding)
    assert timeline(load_manifest(path)) == [("rest", 0, 9.5), ("load", 1.125, 20.5)]


def test_a_code_page_gives_way_to_letters_that_it_lacks(path):
    path.write_bytes("path,label\na.edf,détente\n".encode("cp1252"))
    append_rows(path, [{"path": "b.edf", "label": "負荷"}])
    assert load_manifest(path).labels == ("détente", "負荷")


def test_replacing_drops_only_the_rows_of_the_same_recording(path):
    path.write_text('path,label,notes\nsub/c.edf,old,"two\nlines"\n# mine\na.edf,rest,\n')
    for end in (10, 30):
        append_rows(path, [{**LOAD, "end": end}], replace=True)
    assert timeline(load_manifest(path)) == [("rest", 0, 100), ("load", 1.125, 30)]
    assert "# mine" in path.read_text()


def test_without_rows_it_only_checks(path):
    append_rows(path, [])
    assert not path.exists()
    with pytest.raises(InputError, match="does not exist"):
        append_rows(path.parent / "nowhere/manifest.csv", [])


@pytest.mark.parametrize("rows", [[], [LOAD]])
def test_a_file_that_is_no_manifest_is_left_alone(path, rows):
    path.write_text("time,F3\n0,1\n")
    with pytest.raises(InputError, match="no row holds the headings"):
        append_rows(path, rows)
    assert path.read_text() == "time,F3\n0,1\n"


def test_a_formula_stays_text(path):
    append_rows(path, [{"path": "a.edf", "label": "=1+1"}, {"path": "b.edf", "label": "-2"}])
    assert ",'=1+1" in path.read_text()
    assert load_manifest(path).labels == ("=1+1", "-2")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.text("ab,;\t|\"'=#@ é", min_size=1).filter(lambda name: name == " ".join(name.split())),
    start=st.integers(0, 99_000),
    delimiter=st.sampled_from(",;\t"),
)
def test_what_is_appended_reads_back(path, name, start, delimiter):
    path.write_text(f"subject{delimiter}path{delimiter}label\n")
    append_rows(path, [{"path": "a.edf", "subject": name, "label": name, "start": start / 1000}])
    manifest = load_manifest(path, scoring=True)
    assert spans(manifest) == [("a.edf", name, "1", name, start / 1000, 100)]


def test_rows_on_top_leave_the_last_label_last(tmp_path):
    path = tmp_path / "manifest.csv"
    path.write_text("Study\npath,label\na.edf,closed\n")
    append_rows(path, [{"path": "b.edf", "label": "open"}], on_top=True)
    assert path.read_text() == "Study\npath,label\nb.edf,open\na.edf,closed\n"
