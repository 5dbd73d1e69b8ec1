"""Normalise the names of electrodes, however a file or a device spells them."""

import re

LEAVE_OUT = "-"

_ROWS = {
    "I N OI CB": (1, 2),
    "O": (1, 2, 9, 10),
    "C FC CP FFC FCC CCP CPP": range(1, 7),
    "FT TP FFT FTT TTP TPP": range(7, 11),
    "T": (1, 2, 7, 8, 9, 10),
    "Fp AF F P PO AFp AFF PPO POO": range(1, 11),
}
_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_SITES = _OLD_NAMES | {
    name.lower(): name
    for rows, numbers in _ROWS.items()
    for row in rows.split()
    for name in (f"{row}z", *(f"{row}{number}{half}" for number in numbers for half in ("", "h")))
    if name not in ("Tz", "N1", "N2")
}

_REFERENCE = re.compile(r"(ref\d?|r|le|re|ar|av|avg|average|car|cms|gnd|g2|[am][12]|a12|m12)+")
_UNIT = re.compile(
    r"\s*[(\[](?:[^()\[\]]{0,6}v(?:olts?)?|raw|eeg|ref|counts|a\.?u\.?)[)\]]$"
    r"|[\s_/]+(?:in )?(?:[uµμmn]?v|(?:micro|milli)?volts?)$"
)
_PREFIX = re.compile(r"^(?:(?:eeg|raw)[\s._:-]*)+")
_NUMBERED = re.compile(r"(?:(?:eeg|exg)[\s._-]*)?(?:eeg|exg|channel|chan|ch|e)[\s._#-]*(\d{1,4})")
_LONGEST_LABEL = 80


def electrode_name(label: str) -> str | None:
    """Normalise the name of an EEG signal. Return None if the label names anything else.

    Sites of the 10-5 system get their modern names: "EEG T3-Ref" is T7. A signal between two
    scalp sites is "Fpz_Cz", and one that has only a number is "Ch1". Ears and mastoids are
    references, not signals.
    """
    if len(label) > _LONGEST_LABEL:
        return None
    text = _UNIT.sub("", label.strip(" \t\0'\"\N{NO-BREAK SPACE}").lower()).rstrip(". ")
    if numbered := _NUMBERED.fullmatch(text):
        return numbered_name(int(numbered[1]))
    site, *others = re.split(r"[\s._:/+-]+", _PREFIX.sub("", text))
    if site not in _SITES:
        return None
    others = [part for part in others if part not in ("eeg", "raw", "value")]
    if all(_REFERENCE.fullmatch(part) for part in others):
        return _SITES[site]
    if len(others) == 1 and others[0] in _SITES:
        return f"{_SITES[site]}_{_SITES[others[0]]}"
    return None


def numbered_name(number: int) -> str:
    """Return the name of an EEG input whose place on the head is unknown. Inputs count from 1."""
    return f"Ch{number}"


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(numbered_name(index + 1) for index in range(count))


def is_numbered(name: str) -> bool:
    return name.startswith("Ch")


def parse_channels(text: str) -> tuple[str, ...]:
    """Split a typed list of channels at commas, semicolons or bars, or else at spaces."""
    names = re.split("[,;|]", text) if re.search("[,;|]", text) else text.split()
    return tuple(name.strip() for name in names)


def is_unused(label: str) -> bool:
    """Whether an entry in a list of channels says to leave that input out."""
    return label.strip().lower() in ("", LEAVE_OUT, "none")
