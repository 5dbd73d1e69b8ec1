"""What a source can be told besides its name."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SourceOptions:
    """Each field is a flag, and a key of the settings file's [source] table."""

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
