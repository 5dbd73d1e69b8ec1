"""Draw a drive's timeline, and the EEG around an alert, as SVG."""

from html import escape
from pathlib import Path

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, open_recording
from wakeband_edge.outputs.clips import ALERT_MARK
from wakeband_edge.review import wording
from wakeband_edge.review.drives import PastDrive

_WIDTH = 1000
_SHOWN = (-10.0, 5.0)
"""Seconds around an alert."""
_TRACE_POINTS = 250
_MOST_TRACES = 4
_COLOURS = 4
_SMALLEST_SPAN = 50.0
"""Microvolts, so that a flat trace looks flat."""


def _svg(height: int, title: str, paths: list[tuple[str, str]]) -> str:
    body = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths if path)
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height}" preserveAspectRatio="none" role="img" '
        f'aria-label="{escape(title)}">{body}</svg>'
    )


def _box(left: float, right: float, top: float = 0, bottom: float = 100) -> str:
    return f"M{left:.0f} {top:.0f}H{right:.0f}V{bottom:.0f}H{left:.0f}Z"


def timeline(drive: PastDrive) -> str:
    """Draw the scores over what was not watched, with the alerts above and long blinks below."""
    bins, width, seconds = drive.timeline.bins, drive.timeline.width, max(drive.seconds, 1.0)

    def x(t: float) -> float:
        return min(_WIDTH * t / seconds, _WIDTH)

    blind, blinks, lines = "", "", dict[str, str]()
    most = max([3, *(each.long_blinks for each in bins.values())])
    for index in range(min(int(np.ceil(seconds / width)), _WIDTH)):
        start, end, each = index * width, min((index + 1) * width, seconds), bins.get(index)
        left, right = x(start), x(end)
        if (share := each.watched / (end - start) if each else 0) < 0.95:
            blind += _box(left, right, 100 * share)
        if each and each.long_blinks:
            blinks += _box(left, max(right, left + 6), 130 - 24 * each.long_blinks / most, 130)
        for name, score in each.peaks.items() if each else ():
            joined = index - 1 in bins and name in bins[index - 1].peaks
            step = f"{'L' if joined else 'M'}{left:.0f} {98 - 94 * min(score, 1):.0f}H{right:.0f}"
            lines[name] = lines.get(name, "") + step
    alerts = {"alert": "", "false": ""}
    for alert in drive.alerts:
        left = min(x(alert.t - drive.t), _WIDTH - 10)
        right = max(x(alert.t - drive.t + alert.seconds), left + 10)
        alerts["false" if alert.marked_false else "alert"] += _box(left, right, 0, 100)
    scores = [(f"line c{n % _COLOURS}", path) for n, path in enumerate(lines.values())]
    paths = [("blind", blind), *scores, *alerts.items(), ("blinks", blinks)]
    names = ["not watched", *(f"{name} score" for name in lines), "alert", "marked false"]
    legend = "".join(
        f'<li><i class="{kind}"></i>{escape(name)}</li>'
        for (kind, path), name in zip(paths, [*names, "long blinks"], strict=True)
        if path
    )
    chart = _svg(
        130, "Scores, alerts and long blinks over the drive", [("axis", "M0 100H1000"), *paths]
    )
    ticks = "".join(f"<span>{wording.duration(seconds * n / 2)}</span>" for n in range(3))
    return (
        f'<figure class="timeline">{chart}<div class="ticks">{ticks}</div>'
        f'<ul class="legend">{legend}</ul></figure>'
    )


def open_clip(path: Path) -> tuple[Recording, float]:
    """Open a kept clip, and return it with the time in it of the alert."""
    recording = open_recording(path)
    for annotation in recording.annotations:
        if annotation.label == ALERT_MARK:
            return recording, annotation.end
    raise InputError(f"{path}: marks no alert.")


def traces(path: Path) -> str:
    """Draw the first electrodes of a clip, unfiltered but for their offset and slope."""
    try:
        recording, alert_at = open_clip(path)
        chunks = list(recording.chunks())
    except InputError:
        return '<p class="faint">Its EEG cannot be read.</p>'
    info, (first, last) = recording.info, _SHOWN
    times = np.concatenate([c.time + np.arange(c.samples.shape[1]) / info.rate for c in chunks])
    columns = np.floor((times - alert_at - first) / (last - first) * _TRACE_POINTS).astype(int)
    inside = (columns >= 0) & (columns < _TRACE_POINTS)
    counts = np.bincount(columns[inside], minlength=_TRACE_POINTS)
    filled = np.flatnonzero(counts)
    if len(filled) < 2:
        return '<p class="faint">Its EEG is missing.</p>'
    # Eyelids show at the front of the head, and alpha at the back.
    order = sorted(range(len(info.channels)), key=lambda row: _rank(info.channels[row]))
    samples, rows = np.hstack([chunk.samples for chunk in chunks]), {}
    for row in sorted(order[:_MOST_TRACES]):
        sums = np.bincount(columns[inside], np.nan_to_num(samples[row, inside]), _TRACE_POINTS)
        means = sums[filled] / counts[filled]
        rows[info.channels[row]] = means - np.polyval(np.polyfit(filled, means, 1), filled)
    moves = np.where(np.diff(filled, prepend=-2) > 1, "M", " ")
    mark = f"M{_WIDTH * first / (first - last):.0f} 0V100"
    html = ""
    for name, values in rows.items():
        span = max(np.ptp(values), _SMALLEST_SPAN)
        ys = 50 - 92 * (values - (values.max() + values.min()) / 2) / span
        points = zip(moves, filled * _WIDTH // _TRACE_POINTS, ys, strict=True)
        line = "".join(f"{move}{x} {y:.0f}" for move, x, y in points)
        html += f"<b>{escape(name)}<small>{span:.0f} µV</small></b>" + _svg(
            100, f"EEG at {name}", [("mark", mark), ("eeg", line)]
        )
    caption = f"From {-first:g} s before the alert to {last:g} s after."
    return f'<figure class="traces">{html}<figcaption>{caption}</figcaption></figure>'


def _rank(electrode: str) -> int:
    return 0 if electrode.startswith(("Fp", "AF")) else 1 if electrode.startswith("O") else 2
