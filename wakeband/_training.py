"""Training from end to end, as the command and the Python API both do it."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wakeband_bridge.atomic import check_writable, write_atomically
from wakeband_bridge.errors import InputError, require
from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest, load_manifest

if TYPE_CHECKING:
    from wakeband_trainer.training.front import Point

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Destinations:
    """The paths to which a training writes its bundle, its report and its front."""

    bundle: Path | None = None
    report: Path | None = None
    front: Path | None = None

    def check(self, manifest: Manifest) -> None:
        """Refuse a destination before the long work, and never let one replace an input."""
        inputs = [manifest.path, *(entry.path for entry in manifest.entries)]
        check_destinations([self.bundle, self.report], inputs)
        if self.front and not self.front.is_dir():
            if self.front.exists() or self.front in (self.bundle, self.report):
                raise InputError(f"{self.front}: is a file. Give --front a folder.")
            check_writable(self.front)


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Path | str]) -> None:
    taken = {os.path.realpath(path) for path in inputs}
    for path in filter(None, outputs):
        check_writable(path)
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: is already an input or another output. Choose another name.")
        taken.add(os.path.realpath(path))


def require_trainer(purpose: str = "Training") -> None:
    for module in ("sklearn", "skl2onnx", "tqdm", "jinja2", "matplotlib"):
        require(module, extra="train", purpose=purpose)


def train_and_write(
    manifest: Manifest | Path,
    destinations: Destinations,
    options: Mapping[str, Any],
    executor: Executor,
    *,
    shuffled: bool = False,
) -> "tuple[Bundle, list[Point]]":
    from wakeband_trainer.training.front import trace_front
    from wakeband_trainer.training.presets import make_recipe
    from wakeband_trainer.training.study import prepare_study
    from wakeband_trainer.training.train import train

    recipe = make_recipe(**options)
    if destinations.front and recipe.mixes_electrodes:
        raise InputError(
            "An average reference and blink removal read every electrode, so there is no front "
            "of fewer. Drop --front, or add --reference recorded --blinks keep."
        )
    if not isinstance(manifest, Manifest):
        manifest = load_manifest(manifest)
    destinations.check(manifest)
    study = prepare_study(manifest, recipe, executor)
    _log.info(
        "Choosing among %d features of %d electrodes, on %d windows. Alerts are on %r.",
        len(study.table.names),
        len(study.table.electrodes),
        len(study.table.windows.labelled),
        study.alert.label,
    )
    training = train(study, recipe, executor, shuffled=shuffled)
    if destinations.bundle:
        training.bundle.save(destinations.bundle)
    points = []
    if destinations.front:
        points = trace_front(training, executor)
        destinations.front.mkdir(exist_ok=True)
        for point in points:
            point.bundle.save(destinations.front / f"{point.name}.wakeband")
    if destinations.report:
        from wakeband_trainer.report.page import render_report

        write_atomically(destinations.report, render_report(training, points).encode())
    return training.bundle, points
