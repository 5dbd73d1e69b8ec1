import dataclasses
import io
import json
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bundles import ROBUST, field, linear_onnx, robust_bundle, small_bundle
from wakeband import Bundle, InputError
from wakeband_edge.bundle import archive


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "model.wakeband"
    small_bundle().save(path)
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.wakeband"


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def edited(content, member, change):
    members = members_of(content)
    fields = json.loads(members[member])
    change(fields)
    return archive.pack({**members, member: json.dumps(fields).encode()})


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError) as caught:
        Bundle.load(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_a_bundle_reads_back_and_saves_the_same_bytes(content, path):
    path.write_bytes(content)
    bundle = Bundle.load(path)
    assert bundle.to_dict() == small_bundle().to_dict()
    assert bundle.band_mask == dict.fromkeys(("AF7", "TP9"), ["theta", "alpha", "beta"])  # noqa: RUF024
    bundle.save(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("member", "change", "cause"),
    [
        ("bundle.json", lambda f: f.update(format_version=5), "Upgrade wakeband"),
        ("bundle.json", lambda f: f["kinds"].update(calm="bored"), "kind is one of"),
        ("bundle.json", lambda f: f["kinds"].pop("calm"), "'calm' in 'kinds'"),
        ("bundle.json", lambda f: f.update(channels=["TP9", "AF7"]), "channels disagree"),
        ("bundle.json", lambda f: f["band_mask"]["AF7"].pop(), "band mask disagrees"),
        ("bundle.json", lambda f: f["features"].append("AF7.nonsense"), "Unknown feature"),
        ("bundle.json", lambda f: f["features"].insert(0, f["features"].pop(1)), "another value"),
        ("bundle.json", lambda f: f["signal"].update(passband=[6, 45]), "another value"),
        ("bundle.json", lambda f: f["signal"].update(window=1e9), "Give 1 to 60"),
        ("bundle.json", lambda f: f["alert"].update(label="other"), "'other' is not among"),
        ("bundle.json", lambda f: f["alert"].update(raise_above=1), "no score exceeds"),
        ("bundle.json", lambda f: f.update(baseline_seconds=-5), "a baseline lasts"),
        ("selftest.json", lambda f: [row.reverse() for row in f["probabilities"]], "probabilities"),
        ("selftest.json", lambda f: f.update(rate=20), "too long"),
        ("selftest.json", lambda f: f.update(rate=1e9), "no rate for EEG"),
    ],
)
def test_an_edited_bundle_is_refused_with_the_cause(content, path, member, change, cause):
    assert cause in refusal(path, edited(content, member, change))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (linear_onnx(np.ones((5, 2)), np.ones(2)), "lists 4 features"),
        (linear_onnx(np.ones((4, 3)), np.ones(3)), "lists 2 labels"),
        (linear_onnx(np.ones((4, 2)), np.ones(2)), "other probabilities"),
        (linear_onnx(np.ones((4, 2)), np.ones(2), activation="Loop"), "uses 'Loop'"),
        (linear_onnx(np.ones((4, 2)), np.ones(2), in_weights=field(14, 1)), "outside files"),
        (
            linear_onnx(np.ones((4, 2)), np.ones(2), in_weights=field(13, field(1, "location"))),
            "outside files",
        ),
        (b"\xff" * 40, "not an ONNX file"),
    ],
    ids=range(7),
)
def test_another_model_is_refused_with_the_cause(content, path, model, cause):
    assert cause in refusal(path, archive.pack({**members_of(content), "model.onnx": model}))


def test_fallbacks_limits_and_drift_read_back(path):
    robust_bundle().save(path)
    assert members_of(path.read_bytes()) == members_of(ROBUST.read_bytes())


def first(fields):
    return fields["fallbacks"][0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: f.pop("fallbacks"), "'fallbacks' in bundle.json must be a list"),
        (lambda f: f["fallbacks"].insert(0, 3), "an item of 'fallbacks' in bundle.json is not"),
        (lambda f: f["fallbacks"].append(first(f)), "lacks fallback-9.onnx"),
        (lambda f: f.update(fallbacks=3 * f["fallbacks"]), "at most 16 fallbacks, not 24"),
        (lambda f: f["fallbacks"].pop(), "'probabilities' in selftest.json must be"),
        (lambda f: first(f).update(raise_above=1), "raise_above lies between 0 and 1, not at 1"),
        (lambda f: first(f).update(without="O1"), "'without' in an item of 'fallbacks'"),
        (lambda f: first(f).update(features=[]), "1 to 20000 features, not 0"),
        (lambda f: first(f)["features"].append("Pz.alpha"), "other electrodes"),
        (lambda f: first(f)["features"].append("C4.nonsense"), "Unknown feature"),
        (lambda f: first(f)["features"].append("C4.alpha_rel"), "fallback-1.onnx takes"),
        (lambda f: first(f)["limits"].update(O1=[1]), "'O1' in 'limits' in an item of"),
        (lambda f: f.update(limits=None), "'limits' in bundle.json must be a table"),
        (lambda f: f["limits"].update(O1=["high", 1]), "'O1' in 'limits' in bundle.json must be"),
        (
            lambda f: f["drift"]["weights"][0].pop(),
            "'weights' in 'drift' in bundle.json must be 1 x",
        ),
        (lambda f: f["drift"]["directions"][0].__setitem__(0, 1e30), "its drift holds a number"),
    ],
)
def test_edited_fallbacks_limits_or_drift_are_refused_with_the_cause(path, change, cause):
    assert cause in refusal(path, edited(ROBUST.read_bytes(), "bundle.json", change))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (linear_onnx(np.ones((6, 2)), np.ones(2)), "other probabilities"),
        (
            linear_onnx(np.ones((6, 2)), np.ones(2), activation="Loop"),
            "fallback-2.onnx uses 'Loop'",
        ),
        (b"\xff" * 40, "fallback-2.onnx is not an ONNX file"),
    ],
    ids=range(3),
)
def test_a_fallback_is_checked_like_the_main_model(path, model, cause):
    members = {**members_of(ROBUST.read_bytes()), "fallback-2.onnx": model}
    assert cause in refusal(path, archive.pack(members))


def test_a_damaged_container_is_refused_with_the_cause(content, path):
    members = members_of(content)
    assert "empty" in refusal(path, b"")
    assert "not a zip" in refusal(path, b"path,label\n")
    assert "truncated" in refusal(path, content[:-40])
    assert "lacks selftest.json" in refusal(path, archive.pack(dict(list(members.items())[:2])))
    swollen = archive.pack({**members, "bundle.json": b" " * 5 * archive.MEGABYTE})
    assert "limit of 4 MB" in refusal(path, swollen)
    crowd = archive.pack({**members, **{str(index): b"" for index in range(70)}})
    assert "more than 64 files" in refusal(path, crowd)


@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(content, tmp_path_factory, place, flip):
    path, changed = tmp_path_factory.getbasetemp() / "flipped.wakeband", bytearray(content)
    changed[int(place * len(content))] ^= flip
    path.write_bytes(changed)
    try:
        bundle = Bundle.load(path)
    except InputError:
        return
    assert bundle.to_bytes() == small_bundle().to_bytes()


@pytest.mark.parametrize("make", [small_bundle, robust_bundle])
@given(data=st.data())
def test_any_value_in_any_field_loads_or_is_refused(make, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "odd.wakeband"
    plain = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
    odd = st.recursive(plain, lambda inner: st.lists(inner, max_size=3), max_leaves=4)

    def change(fields):
        keys = sorted(fields) if isinstance(fields, dict) else range(len(fields))
        key = data.draw(st.sampled_from(keys))
        if isinstance(fields[key], dict | list) and fields[key] and data.draw(st.booleans()):
            change(fields[key])
        else:
            fields[key] = data.draw(odd)

    member = data.draw(st.sampled_from(["bundle.json", "selftest.json"]))
    path.write_bytes(edited(make().to_bytes(), member, change))
    try:
        assert Bundle.load(path).fingerprint == make().fingerprint
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017


def test_a_failed_write_leaves_the_earlier_bundle(content, path, monkeypatch):
    path.write_bytes(content)
    broken = dataclasses.replace(small_bundle().models[0], onnx=b"\xff")
    with pytest.raises(InputError, match="would not load"):
        dataclasses.replace(small_bundle(), models=(broken,)).save(path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        small_bundle(labels=("a", "b")).save(path)
    assert path.read_bytes() == content
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("label", "guessed"),
    [
        *((label, "eyes_closed") for label in ("closed", "eyes_closed", "Eyes shut")),
        *((label, "sleep") for label in ("drowsy", "asleep", "closed-loop task")),
        *((label, "other") for label in ("overloaded", "zu")),
    ],
)
def test_an_older_bundle_gets_its_kinds_from_its_labels_and_a_new_one_states_them(label, guessed):
    bundle = dataclasses.replace(small_bundle(labels=("calm", label)), kinds={label: "sleep"})
    for version, kind in [(3, guessed), (4, "sleep")]:
        stored = dataclasses.replace(bundle, format_version=version).to_bytes()
        assert list(map(Bundle.from_bytes(stored).kind_of, bundle.labels)) == ["other", kind]
