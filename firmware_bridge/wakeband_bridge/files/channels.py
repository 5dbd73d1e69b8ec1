"""Find which of a file's signals are EEG, and name their electrodes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_bridge.electrodes import (
    LEAVE_OUT,
    electrode_name,
    is_numbered,
    numbered_name,
    numbered_names,
)
from wakeband_bridge.files.options import MAX_CHANNELS, ReadOptions, setting
from wakeband_bridge.text import listed

_NEVER_EEG = re.compile(
    r"(?<![a-z])(?:e[ckom]g|[hvlr]eog|aux|acc\w*|gyro\w*|mag\w*|ppg|gsr|eda|resp\w*|temp\w*|pol"
    r"|spo2|sao2|pulse|battery\w*|cq|eq|hsi|quality|status|trig\w*|stim?|marker\w*|events?|count\w*"
    r"|index|time\w*|interpolated?|annotations|delta|theta|alpha|beta|gamma)(?![a-z])",
    re.IGNORECASE,
)
_LETTERED = re.compile(r"([A-Za-z])0?(\d{1,3})")
_PAST_THE_SITES = 16


@dataclass(frozen=True)
class ChannelSelection:
    """The signals that are read as EEG, and their electrodes."""

    indices: tuple[int, ...]
    """Positions among the labels that were offered."""
    names: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def select_channels(labels: Sequence[str], options: ReadOptions) -> ChannelSelection:
    """Return the EEG among a file's signals, by their labels or by the names that the user gave."""
    found = _recognised(labels)
    if options.channels is None and not found:
        raise options.refuse(
            f"none of its signals is named as an electrode (it has {quoted(labels)}). "
            f"If they are EEG, name them in order with {setting('channels')}."
        )
    if options.channels is None:
        return _distinct(found, labels, options)
    given = _given_names(options.channels, options)
    positions = {name: index for index, name in reversed(found.items())}
    if set(given) <= set(positions):
        return _distinct({positions[name]: name for name in given}, labels, options)
    possible = [index for index, label in enumerate(labels) if not is_never_eeg(label)]
    for indices in (list(found), possible, range(len(labels))):
        if len(indices) == len(given):
            named = dict(zip(indices, given, strict=True))
            return _renamed(named, found, labels, options)
    candidates = [labels[index] for index in found or possible]
    raise options.refuse(
        f"{len(given)} channels were named, but it has {len(candidates)} ({quoted(candidates)}). "
        f"With {setting('channels')}, name each in order; write {LEAVE_OUT} to leave one out."
    )


def select_inputs(wiring: Sequence[str], options: ReadOptions) -> ChannelSelection:
    """Name a board's inputs as the user says, or else by its usual wiring."""
    inputs = numbered_names(len(wiring))
    if options.channels is not None or is_numbered(wiring[0]):
        return select_channels(inputs, options)
    warning = (
        f"It does not name its electrodes, so the standard wiring is assumed: {' '.join(wiring)}. "
        f"If yours differs, give it with {setting('channels')}."
    )
    return ChannelSelection(tuple(range(len(wiring))), tuple(wiring), (warning,))


def is_never_eeg(label: str) -> bool:
    return _NEVER_EEG.search(label) is not None


def quoted(labels: Sequence[str]) -> str:
    return listed(repr(label[:24]) for label in labels) or "none"


def _recognised(labels: Sequence[str]) -> dict[int, str]:
    lettered = {i: match for i, label in enumerate(labels) if (match := _LETTERED.fullmatch(label))}
    sockets = {(match[1].upper(), int(match[2])) for match in lettered.values()}
    if any({(bank, _PAST_THE_SITES - 1), (bank, _PAST_THE_SITES)} <= sockets for bank in "CFP"):
        # Banks such as BioSemi's A1 to D32, where C3 is a socket and not the site of that name.
        return {index: numbered_name(number + 1) for number, index in enumerate(lettered)}
    names = {index: name for index, label in enumerate(labels) if (name := electrode_name(label))}
    if sites := {index: name for index, name in names.items() if not is_numbered(name)}:
        # Dense nets number every sensor but the reference; elsewhere numbers are spare inputs.
        return names if len(sites) == 1 and len(names) > _PAST_THE_SITES else sites
    if numbered_name(0) in names.values():
        return {index: numbered_name(number + 1) for number, index in enumerate(names)}
    if not names:
        plain = [index for index, label in enumerate(labels) if label.strip().upper() == "EEG"]
        return {index: numbered_name(number + 1) for number, index in enumerate(plain)}
    return names


def _given_names(channels: Sequence[str], options: ReadOptions) -> list[str]:
    names = []
    for label in channels:
        name = electrode_name(label)
        if name is None and label != LEAVE_OUT and not is_never_eeg(label):
            raise options.refuse(
                f"{label!r} is not an electrode. With {setting('channels')}, give names such as "
                f"Fp1, T7 or Ch1; write {LEAVE_OUT} to leave a channel out."
            )
        if name is not None and name in names:
            raise options.refuse(f"{name} is named twice in {setting('channels')}. Name it once.")
        names.append(name or LEAVE_OUT)
    return names


def _renamed(
    given: dict[int, str], found: dict[int, str], labels: Sequence[str], options: ReadOptions
) -> ChannelSelection:
    names = {index: name for index, name in given.items() if name != LEAVE_OUT}
    if not names:
        raise options.refuse(f"{setting('channels')} leaves out every channel. Name at least one.")
    changes = [
        f"{labels[index]} is taken as {name}"
        for index, name in names.items()
        if is_never_eeg(labels[index])
        or (found.get(index, name) != name and not is_numbered(found[index]))
    ]
    warnings = (
        [f"The given channels replace its own names: {', '.join(changes)}."] if changes else []
    )
    return _limited(names, warnings, options)


def _distinct(
    found: dict[int, str], labels: Sequence[str], options: ReadOptions
) -> ChannelSelection:
    first: dict[str, int] = {}
    repeats = [labels[i] for i, name in found.items() if first.setdefault(name, i) != i]
    warnings = []
    if repeats:
        warnings.append(f"Left out, as each repeats an earlier electrode: {quoted(repeats)}.")
    if options.channels is None and any(map(is_numbered, first)):
        warnings.append(
            "It does not say where its electrodes were, so they are numbered. "
            f"To name them, use {setting('channels')}."
        )
    return _limited({index: name for name, index in first.items()}, warnings, options)


def _limited(names: dict[int, str], warnings: list[str], options: ReadOptions) -> ChannelSelection:
    if len(names) > MAX_CHANNELS:
        raise options.refuse(
            f"it has {len(names)} EEG channels, and the limit is {MAX_CHANNELS}. "
            "Export fewer, and check that each column is an electrode and each row a sample."
        )
    return ChannelSelection(tuple(names), tuple(names.values()), tuple(warnings))
