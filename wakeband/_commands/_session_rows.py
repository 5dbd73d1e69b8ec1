"""The rows that `record` adds to a manifest, which must agree with those that it has."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from wakeband_bridge.errors import InputError, explaining
from wakeband_bridge.text import read_text
from wakeband_edge.guide.recorder import SavedSpan
from wakeband_trainer.data.manifest import BASELINE_LABEL, append_rows, name_key
from wakeband_trainer.data.manifest.cells import Problems
from wakeband_trainer.data.manifest.sheet import read_sheet

_USUAL_BASELINE = 60.0


class SessionRows:
    """Adds one session's rows to a manifest, after checking that they fit the others."""

    def __init__(
        self, manifest: Path, subject: str, session: str | None, labels: Sequence[str]
    ) -> None:
        self.manifest, self.subject = manifest, subject
        self.listed: Sequence[SavedSpan] = ()
        self._order = [BASELINE_LABEL, *labels]
        self._earlier = read_rows(manifest)
        self._labels = [name_key(row["label"]) for row in self._earlier]
        self.session = self._settle_session(session)

    @property
    def recording(self) -> Path:
        """A name beside the manifest that no file or row has."""
        stem = re.sub(r"[^\w-]+", "_", f"{self.subject[:40]}-{self.session[:20]}").lstrip("-_")
        names = (f"{stem}{f'-{n}' * (n > 1)}.edf" for n in itertools.count(1))
        named = {row["path"].casefold() for row in self._earlier}
        paths = (self.manifest.with_name(name) for name in names if name.casefold() not in named)
        return next(path for path in paths if not path.exists())

    def has_label(self, label: str) -> bool:
        return name_key(label) in (*self._labels, *(name_key(each.label) for each in self.listed))

    def settle_baseline(self, seconds: float | None) -> float:
        """Choose the baseline's length. All sessions of a manifest have one, or none has."""
        others_have = BASELINE_LABEL in self._labels
        if seconds is None:
            return _USUAL_BASELINE if others_have or not self._earlier else 0.0
        if self._earlier and bool(seconds) != others_have:
            raise InputError(
                f"{self.manifest}: its sessions have {'a' if others_have else 'no'} baseline, and "
                "a new one must be like them. Leave out --baseline, or name another --manifest."
            )
        return seconds

    def list_spans(self, spans: Sequence[SavedSpan]) -> None:
        """Write the spans so far, unless that would change the label that `train` alerts on."""
        spans = sorted(spans, key=lambda span: self._order.index(span.label))
        earlier = [label for label in self._labels if label != BASELINE_LABEL]
        if not spans or (
            earlier[-1:] == [name_key(self._order[-1])] and spans[-1].label != self._order[-1]
        ):
            return
        who = {"subject": self.subject, "session": self.session}
        rows = [{**vars(span), **who, "path": span.path.name} for span in spans]
        try:
            append_rows(self.manifest, rows, replace=True)
        except InputError as error:
            raise InputError(
                f"{error} {spans[0].path} keeps its labels: a row with the label * reads them."
            ) from error
        self.listed = spans

    def _settle_session(self, session: str | None) -> str:
        if not all(name_key(row.get("subject", "")) for row in self._earlier):
            raise self._lacks("subject", "some rows")
        own = [row for row in self._earlier if name_key(row["subject"]) == name_key(self.subject)]
        taken = {name_key(row.get("session", "")) for row in own}
        if "" in taken:
            raise self._lacks("session", f"some rows of {self.subject!r}")
        if session is None:
            return next(name for name in map(str, itertools.count(1)) if name not in taken)
        if name_key(session) in taken:
            raise InputError(
                f"{self.manifest}: {self.subject!r} already has a session {session!r}. Give "
                "another, or leave out --session for the next number."
            )
        return session

    def _lacks(self, column: str, rows: str) -> InputError:
        return InputError(
            f"{self.manifest}: {rows} name no {column}, so new rows could not be told from them. "
            f"Fill in a column `{column}`, or name another --manifest."
        )


def read_rows(manifest: Path) -> list[dict[str, str]]:
    if manifest.suffix.lower() in (".edf", ".bdf"):
        raise InputError(f"{manifest}: a manifest is a table. Give a name like manifest.csv.")
    with explaining(f"{manifest.parent}: cannot be made", "Choose another folder."):
        manifest.parent.mkdir(parents=True, exist_ok=True)
    append_rows(manifest, [])
    if not manifest.exists() or not read_text(manifest).strip():
        return []
    problems = Problems(manifest)
    rows = list(read_sheet(manifest).rows(problems).values())
    problems.raise_any()
    return rows
