import csv

import pytest

from tests.support.studies import once, only_as_recorded
from tests.trainer.report.names import LABELS, PEOPLE, file_name
from wakeband_bridge.simulation import write_study
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.training.front import trace_front
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study
from wakeband_trainer.training.train import train


def train_with_front(folder):
    """On a simulated study in which every name is awkward."""
    manifest = write_study(folder, people=3, seconds=20, seed=0)
    with manifest.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    with manifest.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["path", "subject", "label"])
        for index, row in enumerate(rows):
            (manifest.parent / row["path"]).rename(manifest.parent / file_name(index))
            writer.writerow([file_name(index), PEOPLE[index // 2], LABELS[index % 2]])
    recipe = make_recipe(
        search="mrmr", classifier="pnn", features="bands", hop=1, max_channels=2, max_features=4
    )
    study = prepare_study(load_manifest(manifest), recipe, Executor())
    with only_as_recorded("electrode_off"):
        training = train(study, recipe, Executor(), shuffled=True)
    with only_as_recorded():
        return training, trace_front(training, Executor())


@pytest.fixture(scope="package")
def trained(tmp_path_factory):
    return once(tmp_path_factory, "report", train_with_front)


@pytest.fixture(scope="package")
def training(trained):
    return trained[0]


@pytest.fixture(scope="package")
def points(trained):
    return trained[1]
