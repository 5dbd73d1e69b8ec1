"""The options for reading a recording, and the limits of what is read."""

from dataclasses import dataclass

from wakeband_bridge.errors import InputError

MIN_RATE = 50
MAX_RATE = 50_000
MAX_CHANNELS = 512
MAX_COLUMNS = 4096
"""Columns of a table or signals of a binary file, EEG or not."""
MAX_GAPS = 200_000
MAX_GAP_SECONDS = 7 * 86_400
MAX_ANNOTATIONS = 200_000

MAX_FILE_BYTES = 64 * 2**30
MAX_LOADED_BYTES = 2 * 2**30
"""For EEGLAB, whose files MNE may read into memory whole."""
MAX_RECORD_BYTES = 32 * 2**20
"""A data record of EDF, or a chunk of XDF."""
MAX_LINE_CHARACTERS = 2**17
MAX_ZIP_RATIO = 200


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file that does not describe itself."""

    name: str
    """What messages call the recording."""
    rate: float | None = None
    channels: tuple[str, ...] | None = None
    unit: str | None = None

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")


def setting(name: str) -> str:
    """Name a reading option for a message, both as a flag and as a manifest column."""
    return f"--{name} or the manifest's `{name}` column"
