"""Whatever a file holds, it is read consistently or refused by name."""

import io
import os
import tracemalloc
import zipfile

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.recordings import eeg, muse_text, saved, table_text, xdf_stream
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording

SAMPLES = eeg(4, 120)
TIMES = np.arange(120) / 60


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def edf(samples, rate=60):
    signals = [edfio.EdfSignal(row, rate, label=f"F{n}") for n, row in enumerate(samples, 1)]
    notes = [edfio.EdfAnnotation(0.5, 0.2, "BAD_ACQ_SKIP"), edfio.EdfAnnotation(1, None, "calm")]
    return edfio.Edf(signals, annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")


def openbci():
    rows = (
        f"{n}, {', '.join(map(str, row))}, 12:00:{n / 200:06.3f}\n"
        for n, row in enumerate(SAMPLES.T)
    )
    return f"%OpenBCI Raw EEG Data\n%Sample Rate = 200 Hz\n{''.join(rows)}".encode()


SEEDS = {
    "muse": muse_text(SAMPLES).encode(),
    "labelled": table_text({"t": TIMES, "Cz": SAMPLES[0], "label": "ab" * 60}, ";").encode(
        "utf-16"
    ),
    "openbci": openbci(),
    "edf": edf(SAMPLES[:2]),
    "zip": zipped({"a.csv": muse_text(SAMPLES)}),
    "xdf": b"XDF:"
    + xdf_stream(1, "EEG", 60, TIMES, SAMPLES)
    + xdf_stream(2, "Markers", 0, [1], ["a"]),
}
PIECES = st.binary(max_size=4) | st.sampled_from(
    [b"\n", b",", b";", b'"', b"-", b"nan", b"1e308", b"99999999", b"\0", b"\x14", b"\xff" * 4]
)
EDIT = st.tuples(st.floats(0, 1), PIECES, st.sampled_from([None, 0, 9, 10**6]))
EDITS = st.lists(EDIT, min_size=1, max_size=4)


def mutated(content, edits):
    for place, piece, removed in edits:
        at = int(place**3 * len(content))  # mostly in the header
        content = (
            content[:at] + piece + content[at + (len(piece) if removed is None else removed) :]
        )
    return content


def assert_consistent_or_refused(path):
    try:
        recording = open_recording(path)
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017 (either outcome is allowed)
        return
    info, end, count = recording.info, 0.0, 0
    for chunk in recording.chunks():
        assert chunk.samples.shape[0] == len(set(info.channels)) > 0
        assert chunk.time >= end - 1e-6 if chunk.gap else chunk.time == pytest.approx(end)
        end = chunk.time + chunk.samples.shape[1] / info.rate
        count += chunk.samples.shape[1]
    assert (count, end) == (recording.n_samples, pytest.approx(recording.duration))
    assert all(0 <= span.start < span.end <= recording.duration for span in recording.annotations)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SEEDS)
@given(edits=EDITS)
def test_a_damaged_file_is_read_consistently_or_refused(tmp_path_factory, kind, edits):
    assert_consistent_or_refused(
        saved(tmp_path_factory.getbasetemp(), mutated(SEEDS[kind], edits), kind)
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: bytes(range(256)) * 9, "not a recording of a known format"),
        (lambda: b"\x1f\x8b\x08" + bytes(40), "gzip"),
        (lambda: zipped({"[Content_Types].xml": "", "sheet1.xml": ""}), "workbook"),
        (lambda: zipped({"a.csv": "", "b.csv": ""}), "zip of 2 files"),
        (lambda: zipped(dict.fromkeys(map(str, range(6000)), "")), "zip of many files"),
        (lambda: SEEDS["zip"][:-40], "damaged, cut off"),
        (lambda: zipped({"a.csv": b"1,2\n" * 5_000_000}), "expands more than 200 times"),
        (lambda: b"1," * 5_000_000, "line is longer"),
        (lambda: (b"1," * 5000 + b"\n") * 400, "4096 columns"),
        (lambda: table_text({f"ch{n}": [1.0, 2.0] for n in range(600)}), "limit is 512"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit_the_refusal_takes_little_memory(tmp_path, make, cause):
    path = saved(tmp_path, make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"recording.csv.*{cause}"):
            open_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_what_is_not_a_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"pipe": "a pipe", "": "a folder", "absent": "does not exist"}.items():
        with pytest.raises(InputError, match=cause):
            open_recording(tmp_path / name)


# Short files fill these, as tracing makes reading ten times slower.
SMALL_BUFFERS = {
    "edf._BATCH_BYTES": 2**13,
    "recording._PROBE_SECONDS": 5,
    "tables.cells._BATCH_CHARACTERS": 2**13,
    "tables.preview._LINES": 50,
    "timestamps._BATCH": 2**10,
    "timestamps._LOOKAHEAD": 2**8,
}


@pytest.mark.parametrize(
    "write", [muse_text, lambda samples: edf(samples, 256)], ids=["CSV", "EDF"]
)
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, write):
    for name, size in SMALL_BUFFERS.items():
        monkeypatch.setattr(f"wakeband_bridge.files.{name}", size)
    open_recording(saved(tmp_path, write(eeg())))  # what is imported or compiled once
    peaks = []
    for seconds in (15, 135):
        path = saved(tmp_path, write(eeg(4, 256 * seconds)))
        tracemalloc.start()
        try:
            recording = open_recording(path)
            assert (
                sum(chunk.samples.shape[1] for chunk in recording.chunks()) == recording.n_samples
            )
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 50_000
