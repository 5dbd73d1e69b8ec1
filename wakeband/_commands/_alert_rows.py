"""The rows that `review` adds to a manifest, for the EEG that was kept around alerts."""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from wakeband._commands._session_rows import SessionRows, read_rows
from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.text import read_bytes
from wakeband_edge.review.charts import open_clip
from wakeband_edge.review.drives import PastAlert, PastDrive, Review
from wakeband_trainer.data.manifest import BASELINE_LABEL, append_rows, name_key

_BEFORE_FALSE = 15.0
"""Seconds that led up to a false alert. What follows it is the wearer's start at the alarm."""
_BEFORE_TRUE = 2.0
_SHORTEST = 2.0
_OPPOSITES = {"closed": ("open", "closed")}
Row = dict[str, object]
_log = logging.getLogger(__name__)


def add_alert_rows(
    review: Review, manifest: Path, subject: str | None, label: str | None, unmarked: bool
) -> None:
    """Add a row for each chosen alert, and copy its EEG to where the log's limit spares it."""
    earlier = read_rows(manifest)
    subject = subject or _only_subject(manifest, earlier)
    SessionRows(manifest, subject, None, ())  # refuses a manifest that new sessions do not fit
    labels = {name_key(row["label"]): row["label"] for row in earlier}
    needs_baseline = labels.pop(BASELINE_LABEL, None) is not None
    listed = {row["path"] for row in earlier}
    rows: dict[Path, Row] = {}
    chosen = list(_chosen(review, unmarked))
    if not earlier:
        needs_baseline = all(_baseline_of(alert).exists() for _, alert, _ in chosen)
    for drive, alert, not_before in chosen:
        assert alert.eeg is not None
        if labels and not {name_key(alert.label), "*"} & labels.keys():
            _log.warning("Left out an alert for %r, a label that %s lacks.", alert.label, manifest)
            continue
        name = (
            (label or _other_label(alert, labels.values())) if alert.marked_false else alert.label
        )
        try:
            spans = {alert.eeg: (name, *_span(alert, not_before))}
            if needs_baseline:
                baseline = _baseline_of(alert)
                spans[baseline] = (BASELINE_LABEL, 0.0, open_recording(baseline).duration)
        except InputError as error:
            _log.warning("Left out the alert of %s. %s", drive.clock.date(alert.clock), error)
            continue
        number = alert.eeg.name.partition("-")[0]
        session = f"drive-{(drive.clock.date(drive.start) or '')[:10]}-{int(number)}"
        for clip, span in spans.items():
            path = f"{session}-{clip.name.partition('-')[2]}"
            if path not in listed:
                cells = dict(zip(("label", "start", "end"), span, strict=True))
                rows[clip] = {"path": path, "subject": subject, "session": session, **cells}
    for clip, row in rows.items():
        write_atomically(manifest.with_name(str(row["path"])), read_bytes(clip))
    # `train` alerts on the label of the last row.
    alert_labels = {alert.label for drive in review.drives for alert in drive.alerts}
    ordered = sorted(rows.values(), key=lambda row: row["label"] in alert_labels)
    append_rows(manifest, ordered, on_top=True)
    count = sum(row["label"] != BASELINE_LABEL for row in ordered)
    _log.info("Added %d alert%s to %s.", count, "s" * (count != 1), manifest)
    if count and not labels and len({row["label"] for row in ordered} - {BASELINE_LABEL}) < 2:
        _log.warning(
            "It has one label, and `train` needs two. Add a session with `wakeband record`."
        )


def _chosen(review: Review, unmarked: bool) -> Iterator[tuple[PastDrive, PastAlert, float]]:
    """Yield each alert to add, with its drive and the time until which others had stood."""
    found = False
    for drive in review.drives:
        quiet_since = -math.inf
        for alert in drive.alerts:
            if alert.eeg and (alert.marked_false or unmarked):
                found = True
                yield drive, alert, quiet_since
            quiet_since = max(quiet_since, alert.t + alert.seconds)
    if not found:
        raise InputError(
            f"No alert {'' if unmarked else 'that was marked false '}has its EEG kept, so there is "
            "nothing to add. The monitor keeps EEG only with --keep-eeg."
        )


def _baseline_of(alert: PastAlert) -> Path:
    assert alert.eeg is not None
    return alert.eeg.with_name(f"{alert.eeg.name.partition('-')[0]}-baseline.bdf")


def _span(alert: PastAlert, not_before: float) -> tuple[float, float]:
    assert alert.eeg is not None
    recording, at = open_clip(alert.eeg)
    before, after = (_BEFORE_FALSE, 0.0) if alert.marked_false else (_BEFORE_TRUE, alert.seconds)
    start = max(at - min(before, alert.t - not_before), 0.0)
    end = min(at + after, recording.duration)
    if end - start < _SHORTEST:
        raise InputError("It follows another alert too closely.")
    return round(start, 2), round(end, 2)


def _only_subject(manifest: Path, rows: list[dict[str, str]]) -> str:
    subjects = {name_key(row["subject"]): row["subject"] for row in rows if row.get("subject")}
    if len(subjects) > 1:
        raise InputError(f"{manifest}: has several subjects. Name the wearer with --subject.")
    return next(iter(subjects.values()), "me")


def _other_label(alert: PastAlert, in_manifest: Iterable[str]) -> str:
    for labels in (in_manifest, alert.labels, _OPPOSITES.get(alert.label, ())):
        others = [each for each in labels if name_key(each) not in (name_key(alert.label), "*")]
        if len(others) == 1:
            return others[0]
        if others:
            break
    raise InputError(f"Say with --label what the wearer was when {alert.label!r} was false.")
