"""Open a source from its name, such as `cyton:/dev/ttyUSB0`, and its options."""

import importlib
import logging
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.options import SourceOptions, flag_of
from wakeband_bridge.sources.source import Source

# Each kind is a module of this package, imported on demand. Its class takes an address and options.
_KINDS = {
    "file": ("RecordingSource", "file:PATH"),
    "sim": ("SimulatedHeadset", "sim[:SECONDS]"),
    "muse": ("Muse", "muse[:ADDRESS or NAME]"),
    "ganglion": ("Ganglion", "ganglion[:ADDRESS or NAME]"),
    "cyton": ("Cyton", "cyton:PORT"),
    "brainflow": ("BrainFlow", "brainflow:BOARD[:PORT]"),
    "emotiv": ("Emotiv", "emotiv[:HEADSET]"),
    "lsl": ("Lsl", "lsl[:NAME]"),
}
SOURCE_FORMS = ", ".join(form for _, form in _KINDS.values())
_log = logging.getLogger(__name__)


def open_source(spec: str, options: SourceOptions | None = None) -> Source:
    """Check a source's name and options. Nothing connects until its events are read."""
    options = options or SourceOptions()
    kind, _, address = spec.partition(":")
    kind = kind.strip().lower()
    if kind not in _KINDS or "\0" in address:
        raise InputError(f"{spec!r} is no source. {_advice(spec)}")
    module = importlib.import_module(f"{__package__}.{kind}")
    source: Source = getattr(module, _KINDS[kind][0])(address, options)
    port = Path(address.strip()) if kind == "cyton" else None
    source.found_by = port or options.bluetooth_bus or options.emotiv_ca
    for option in options.given():
        if kind not in option.metadata["read_by"]:
            _log.warning("%s has no effect on %s.", flag_of(option), spec)
    return source


def _advice(spec: str) -> str:
    if spec.startswith("/dev/") or spec.upper().rstrip("0123456789") == "COM":
        return f"For a Cyton on that port, write cyton:{spec}."
    if Path(spec).suffix and spec.isprintable():
        return f"For a recording, write file:{spec}."
    return f"Choose from {SOURCE_FORMS}."
