"""Refuse logs of a headset's raw packets, and name the tool that decodes them."""

import re

from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.tables.cells import TextFile
from wakeband_bridge.files.tables.preview import first_lines

_EMOKIT = "Replay it through emokit with `write_values=True`, and use its emotiv_values file."
_BYTE = r"(?:25[0-5]|2[0-4]\d|1?\d?\d)"
_KINDS = {
    r"(?i)273e00[0-9a-f]{2}-4c4d-[0-9a-f-]{22}\W+[0-9a-f]{20}": (
        "a Muse's raw Bluetooth packets, as OpenMuse records them. Decode them with "
        "`OpenMuse.decode_rawdata`, and save its EEG table as CSV."
    ),
    r"(?:0b[01]{1,8}\W+){16}": f"an Emotiv's encrypted packets, as emokit saves them. {_EMOKIT}",
    rf"^[\d-]{{10}} [\d:.]{{8,15}}(?:,{_BYTE}){{32}}$": (
        f"the bytes of an Emotiv's packets, as emokit saves them. {_EMOKIT}"
    ),
}


def refuse_undecoded(text: TextFile, options: ReadOptions) -> None:
    lines = [line[:400].strip() for line in first_lines(text)[:40] if line.strip()]
    for pattern, problem in _KINDS.items():
        if 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines):
            raise options.refuse(f"it holds {problem}")
