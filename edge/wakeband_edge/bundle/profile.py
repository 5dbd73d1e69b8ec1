"""Save and load a wearer's baseline, so that the next run need not calibrate."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import check_writable, write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.bundle import archive
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.fields import Fields, NewerFormatError
from wakeband_edge.features import parse_feature
from wakeband_kernels._core import Scale

FORMAT_VERSION = 1
_MAX_BYTES = 4 * archive.MEGABYTE
# What a window that passes the gate can give: under 1,000 uV from peak to peak, and not flat.
_POSSIBLE_MEANS = {
    Scale.LOG: (-20.0, 18.0),
    Scale.FISHER: (-5.0, 5.0),
    Scale.LOGIT: (-9.3, 9.3),
    Scale.LINEAR: (-1e5, 1e5),
}
_CURE = "Make one with `wakeband run BUNDLE --source SRC --save-profile PATH`."


@dataclass(frozen=True)
class Profile:
    """The mean of each feature over a wearer's baseline, valid for one bundle.

    `wakeband.run` writes one if it is given `save_profile`. Given as `profile`, it spares that
    wearer the calibration.
    """

    bundle_fingerprint: str
    means: Mapping[str, float] = field(repr=False)
    origin: str = field(default="The profile", compare=False)

    @classmethod
    def from_row(cls, bundle: Bundle, means: NDArray[np.float32]) -> Self:
        """Make a profile from the means of a row in the bundle's layout."""
        every = dict(zip(bundle.layout.names, means.tolist(), strict=True))
        return cls(bundle.fingerprint, {name: every[name] for name in _names(bundle)})

    def row_for(self, bundle: Bundle) -> NDArray[np.float32]:
        self.check_fits(bundle)
        return np.array([self.means.get(name, 0.0) for name in bundle.layout.names], np.float32)

    def check_fits(self, bundle: Bundle) -> None:
        if not bundle.baseline_seconds:
            raise InputError(
                f"{self.origin}: this bundle was trained without baseline rows, so it takes no "
                "profile. Run it without one."
            )
        if self.bundle_fingerprint != bundle.fingerprint or set(self.means) != set(_names(bundle)):
            raise InputError(f"{self.origin}: was made for another bundle. {_CURE}")
        features = set(bundle.layout.features)
        for name, mean in self.means.items():
            scale = parse_feature(name, bundle.signal).recipe.scale if name in features else None
            low, high = _POSSIBLE_MEANS[Scale.LOG if scale is None else scale]
            if not low <= mean <= high:
                raise InputError(
                    f"{self.origin}: its mean of {name} is {mean:g}, which no EEG could give. "
                    f"{_CURE}"
                )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the profile to a file.

        Parameters
        ----------
        path
            The file to write. If that fails, `InputError` is raised and an earlier file is kept.
        """
        content = {
            "format": "wakeband-profile",
            "format_version": FORMAT_VERSION,
            "bundle": self.bundle_fingerprint,
            "means": dict(self.means),
        }
        write_atomically(Path(path), json.dumps(content, indent=1, allow_nan=False).encode())

    @classmethod
    def check_destination(cls, path: Path) -> None:
        """Refuse a place that cannot be written, or that holds anything but an earlier profile."""
        check_writable(path)
        if path.exists() and path.stat().st_size:
            try:
                cls.load(path)
            except InputError:
                raise InputError(
                    f"{path}: exists and is no profile. Choose another name."
                ) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved profile.

        Parameters
        ----------
        path
            A file that `save` or `wakeband run --save-profile` wrote.

        Raises
        ------
        InputError
            If the file is no profile, is damaged, or needs a newer wakeband.
        """
        try:
            fields = Fields.parse(archive.read_limited(Path(path), _MAX_BYTES), "the file")
            fields.check_version("profile", FORMAT_VERSION)
            section = fields.section("means")
            means = {name: section.number(name) for name in section.content}
            if any(abs(mean) > _POSSIBLE_MEANS[Scale.LINEAR][1] for mean in means.values()):
                raise InputError("it holds a mean that no EEG could give")
            return cls(fields.text("bundle"), means, origin=str(path))
        except NewerFormatError as error:
            raise InputError(f"{path}: {error}. Upgrade wakeband on this machine.") from None
        except InputError as error:
            raise InputError(f"{path}: not a usable profile: {error}. {_CURE}") from None


def _names(bundle: Bundle) -> tuple[str, ...]:
    """List the values that a profile holds. For format 1 it has no artefact levels."""
    return bundle.layout.names if bundle.robust_baseline else bundle.features
