"""Small recordings in several formats, and what was read from them."""

import struct

import numpy as np

from wakeband_bridge.files.edf_writer import Saver

MUSE = ("TP9", "AF7", "AF8", "TP10")
EPOCH = 1_700_000_000.0


def eeg(n_channels=4, n_times=1024, seed=0):
    """Microvolts with three decimals, so that text holds them exactly."""
    return np.random.default_rng(seed).normal(0, 20, (n_channels, n_times)).round(3)


def table_text(columns, delimiter=","):
    """`columns` maps each name to its cells; floats get three decimals."""
    cells = [[f"{c:.3f}" if isinstance(c, float) else str(c) for c in v] for v in columns.values()]
    return "".join(f"{delimiter.join(row)}\n" for row in (columns, *zip(*cells, strict=True)))


def muse_text(samples, times=None):
    times = EPOCH + np.arange(samples.shape[1]) / 256 if times is None else times
    named = dict(zip(MUSE, samples, strict=True))
    return table_text({"timestamps": times, **named, "Right AUX": samples[0] * 2})


def saved(folder, content, name="recording.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_stream(path, *events):
    with Saver(path, live=False) as saver:
        for event in events:
            saver.add(event)


def samples_of(recording):
    return np.hstack([chunk.samples for chunk in recording.chunks()])


def gaps_of(recording):
    """For each chunk that follows a gap, its first sample's index and time."""
    gaps, position = [], 0
    for chunk in recording.chunks():
        if chunk.gap:
            gaps.append((position, chunk.time))
        position += chunk.samples.shape[1]
    return gaps


def spans_of(recording):
    return [(a.label, round(a.start, 2), round(a.end, 2)) for a in recording.annotations]


def said(recording):
    return " ".join(recording.warnings)


def xdf_stream(number, kind, rate, times, values, *, labels=(), unit="microvolts", offset=0.0):
    """The chunks of one stream: float32 of shape (n_channels, n_times), or a list of markers."""

    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    textual = isinstance(values, list)
    described = "".join(f"<channel><label>{x}</label><unit>{unit}</unit></channel>" for x in labels)
    header = (
        f"<info><name>stream {number}</name><type>{kind}</type>"
        f"<channel_count>{1 if textual else len(values)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate>"
        f"<channel_format>{'string' if textual else 'float32'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    if textual:
        bodies = [bytes([1, len(text.encode())]) + text.encode() for text in values]
    else:
        bodies = [sample.astype("<f4").tobytes() for sample in values.T]
    rows = [struct.pack("<Bd", 8, t - offset) + body for t, body in zip(times, bodies, strict=True)]
    content = chunk(2, header.encode())
    # With two measurements of the clock, pyxdf spends a thousand steps on fitting a line.
    for time in (times[0], times[0] + 5) if offset else times[:1]:
        content += chunk(4, struct.pack("<dd", time - offset, offset))
    for start in range(0, len(rows), 128):
        part = rows[start : start + 128]
        content += chunk(3, struct.pack("<BI", 4, len(part)) + b"".join(part))
    return content
