"""Save and load a wearer's baseline, so that the next run need not learn one."""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import check_writable, write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.bundle import archive
from wakeband_edge.bundle.builtin import RETIRED
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.features import parse_feature
from wakeband_edge.fields import Fields, NewerFormatError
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
_Means = Mapping[str, float]
_Row = NDArray[np.float32]
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Profile:
    """The mean of each feature over a wearer's baseline, for the bundles that were running.

    `wakeband.run` writes one if it is given `save_profile`. Given as `profile`, it spares that
    wearer the wait for a new baseline.
    """

    bundle_fingerprint: str
    means: Mapping[str, float] = field(repr=False)
    others: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    """The means for any further bundles, by their fingerprints."""
    origin: str = field(default="The profile", compare=False)

    @classmethod
    def from_rows(cls, bundles: Sequence[Bundle], rows: Sequence[_Row | None]) -> Self | None:
        """Make a profile from a row of means in each bundle's layout. None if there is no row."""
        found = {}
        for bundle, row in zip(bundles, rows, strict=True):
            if row is not None:
                every = dict(zip(bundle.layout.names, row.tolist(), strict=True))
                found[bundle.fingerprint] = {name: every[name] for name in _names(bundle)}
        if not found:
            return None
        first = next(iter(found))
        return cls(first, found.pop(first), found)

    def rows_for(self, bundles: Sequence[Bundle]) -> list[_Row | None]:
        """Return the means for each bundle that it has them for. It must have some."""
        if not any(each.baseline_seconds for each in bundles):
            raise InputError(
                f"{self.origin}: this bundle was trained without baseline rows, so it takes no "
                "profile. Run it without one."
            )
        rows = [self._row_for(each) for each in bundles]
        if self.is_retired(bundles):
            _log.warning(
                "%s: was made for an earlier built-in model, so the baseline is learnt anew. %s",
                self.origin,
                _CURE,
            )
        elif all(row is None for row in rows):
            raise InputError(f"{self.origin}: was made for another bundle. {_CURE}")
        return rows

    def is_retired(self, bundles: Sequence[Bundle]) -> bool:
        """Whether it was made for a built-in model that no longer ships, and is not among these."""
        own = self.bundle_fingerprint
        return own in RETIRED and all(each.fingerprint != own for each in bundles)

    def _row_for(self, bundle: Bundle) -> _Row | None:
        means = {**self.others, self.bundle_fingerprint: self.means}.get(bundle.fingerprint)
        if not bundle.baseline_seconds or means is None or set(means) != set(_names(bundle)):
            return None
        features = set(bundle.layout.features)
        for name, mean in means.items():
            scale = parse_feature(name, bundle.signal).recipe.scale if name in features else None
            low, high = _POSSIBLE_MEANS[Scale.LOG if scale is None else scale]
            if not low <= mean <= high:
                raise InputError(
                    f"{self.origin}: its mean of {name} is {mean:g}, which no EEG could give. "
                    f"{_CURE}"
                )
        return np.array([means.get(name, 0.0) for name in bundle.layout.names], np.float32)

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
            **({"others": self.others} if self.others else {}),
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
            means = fields.get("means", _Means)
            others = fields.get("others", Mapping[str, _Means]) if fields.has("others") else {}
            largest = max(
                (abs(mean) for own in (means, *others.values()) for mean in own.values()), default=0
            )
            if largest > _POSSIBLE_MEANS[Scale.LINEAR][1]:
                raise InputError("it holds a mean that no EEG could give")
            return cls(fields.text("bundle"), means, others, origin=str(path))
        except NewerFormatError as error:
            raise InputError(f"{path}: {error}. Upgrade wakeband on this machine.") from None
        except InputError as error:
            raise InputError(
                f"{path}: not a usable profile: {str(error).rstrip('.')}. {_CURE}"
            ) from None


def _names(bundle: Bundle) -> tuple[str, ...]:
    """List the values that a profile holds. For format 1 it has no artefact levels."""
    return bundle.layout.names if bundle.robust_baseline else bundle.features
