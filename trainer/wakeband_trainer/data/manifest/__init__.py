"""Manifests, the tables that list recordings with their subjects and labels."""

from wakeband_trainer.data.manifest.cells import BASELINE_LABEL, name_key
from wakeband_trainer.data.manifest.manifest import Manifest, load_manifest
from wakeband_trainer.data.manifest.spans import Entry, Span
from wakeband_trainer.data.manifest.writing import append_rows

__all__ = [
    "BASELINE_LABEL",
    "Entry",
    "Manifest",
    "Span",
    "append_rows",
    "load_manifest",
    "name_key",
]
