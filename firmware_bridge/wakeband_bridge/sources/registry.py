"""Open a source from its name, such as `cyton:/dev/ttyUSB0`, and its options."""

import dataclasses
import importlib
import logging
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.source import Source

# Each kind is a module of this package, imported on demand. It has `create(address, options)`,
# and in `OPTIONS` the names of the options that it reads.
_FORMS = {
    "file": "file:PATH",
    "sim": "sim[:SECONDS]",
    "muse": "muse[:ADDRESS or NAME]",
    "ganglion": "ganglion[:ADDRESS or NAME]",
    "cyton": "cyton:PORT",
    "brainflow": "brainflow:BOARD[:PORT]",
    "emotiv": "emotiv[:HEADSET]",
    "lsl": "lsl[:NAME]",
}
SOURCE_FORMS = ", ".join(_FORMS.values())
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class SourceOptions:
    """The options of all sources. Each is a flag, and a key of the settings' [source] table."""

    realtime: bool = False
    """Play a recording at its own speed."""
    rate: float | None = None
    """Samples a second, for a file that does not say."""
    channels: tuple[str, ...] | None = None
    """The electrode on each of a board's inputs, or in each of a file's columns."""
    unit: str | None = None
    gain: int | None = None
    wearer: int | None = None
    """Which simulated person wears the simulated headset."""
    brainflow: tuple[str, ...] | None = None
    """BrainFlow's input parameters, each as KEY=VALUE."""
    emotiv_ca: Path | None = None
    emotiv_credentials: Path | None = None
    emotiv_url: str | None = None
    bluetooth_bus: Path | None = None
    """The socket of an emulator's D-Bus, to use in place of the system's."""


def open_source(spec: str, options: SourceOptions | None = None) -> Source:
    """Check a source's name and options. Nothing connects until its events are read."""
    options = options or SourceOptions()
    kind, _, address = spec.partition(":")
    kind = kind.strip().lower()
    if kind not in _FORMS or "\0" in address:
        raise InputError(f"{spec!r} is no source. {_advice(spec)}")
    module = importlib.import_module(f"{__package__}.{kind}")
    source: Source = module.create(address, options)
    for field in dataclasses.fields(options):
        if field.name not in module.OPTIONS and getattr(options, field.name) != field.default:
            _log.warning("--%s has no effect on %s.", field.name.replace("_", "-"), spec)
    return source


def _advice(spec: str) -> str:
    if spec.startswith("/dev/") or spec.upper().rstrip("0123456789") == "COM":
        return f"For a Cyton on that port, write cyton:{spec}."
    if Path(spec).suffix and spec.isprintable():
        return f"For a recording, write file:{spec}."
    return f"Choose from {SOURCE_FORMS}."
