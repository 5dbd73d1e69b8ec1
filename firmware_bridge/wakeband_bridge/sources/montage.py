"""Parse and check which electrode sits on which of a board's inputs."""

from collections.abc import Sequence

from wakeband_bridge.electrodes import electrode_name, is_unused
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.source import Wanted

Montage = tuple[str | None, ...]
"""An electrode for each input, or None where nothing is plugged in."""


def parse_montage(labels: Sequence[str]) -> Montage:
    """Read --channels, in which `none` marks an unused input."""
    montage: list[str | None] = []
    for label in labels:
        name = None
        if not is_unused(label):
            name = electrode_name(label)
            if name is None:
                raise InputError(
                    f"--channels: {label!r} is no electrode. Give names such as Fp1 in the order "
                    "of the inputs, and `none` for an input that is not used."
                )
            if name in montage:
                raise InputError(f"--channels: {name} is named twice. Give each input its own.")
        montage.append(name)
    if not any(montage):
        raise InputError("--channels names no electrode. Give a list such as Fp1,Fp2,none,C4.")
    return tuple(montage)


def check_inputs(montage: Montage, count: int, board: str) -> None:
    """Refuse a montage that names more than the `count` inputs of a board."""
    if len(montage) > count:
        raise InputError(f"--channels names {len(montage)} inputs. {board} has {count}.")


def choose_inputs(montage: Montage, wanted: Wanted, device: str) -> dict[int, str]:
    """Return the inputs to read, counted from 0, and their electrodes."""
    wired = {index: name for index, name in enumerate(montage) if name}
    if missing := [name for name in wanted or () if name not in montage]:
        raise InputError(
            f"{device}: lacks {', '.join(missing)}, which the model reads. Its inputs are taken "
            f"to be {', '.join(name or 'none' for name in montage)}. If it is wired otherwise, "
            "say so with --channels; or train for it with --headset."
        )
    return {index: name for index, name in wired.items() if not wanted or name in wanted}
