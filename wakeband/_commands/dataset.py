"""Make a manifest for a public data set.

eegmat, eegmmidb and sleep-edf are downloaded from PhysioNet, unless DIR already holds them. If a
download breaks off, the same command goes on with the files that are missing. bids is any EEG
data set in BIDS form. deap, seed and stew are read from your own copy in DIR and converted to
EDF. The originals are never changed. The paths of the manifests are printed.

examples:
  wakeband dataset eegmmidb data/eyes
  wakeband train data/eyes/manifest.csv --headset muse --out eyes.wakeband

  wakeband dataset sleep-edf data/sleep --people 10
  wakeband dataset bids data/driving --label normal=awake --label fatigue=drowsy
  wakeband dataset deap /mnt/DEAP/data_preprocessed_python --out data/deap
"""

import argparse
import logging
import shlex
from pathlib import Path

from wakeband_bridge.errors import InputError

_PHYSIONET = ("eegmat", "eegmmidb", "sleep-edf")
_CREDITS = {
    "eegmat": "Zyma et al., Data 2019, 4(1):14; PhysioNet, doi:10.13026/C2JQ1P; licence ODC-By 1.0",
    "eegmmidb": "Schalk et al., BCI2000; PhysioNet eegmmidb 1.0.0; licence ODC-By 1.0",
    "sleep-edf": "Kemp et al., IEEE Transactions on Biomedical Engineering 2000, 47(9):1185-1194; "
    "PhysioNet, doi:10.13026/C2X676; licence ODC-By 1.0",
    "bids": "the authors that its dataset_description.json names",
    "deap": "Koelstra et al., IEEE Transactions on Affective Computing 2012, 3(1):18-31",
    "seed": "Zheng and Lu, IEEE Transactions on Autonomous Mental Development 2015, 7(3):162-175",
    "stew": "Lim, Sourina and Wang, IEEE Transactions on Neural Systems and Rehabilitation "
    "Engineering 2018, 26(11):2106-2114",
}
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", type=str.lower, choices=list(_CREDITS), metavar="NAME", help=", ".join(_CREDITS))
    add("folder", type=Path, metavar="DIR", help="where the data set is, or goes")
    add("--out", type=Path, metavar="FOLDER", help="for manifests and conversions (default: DIR)")
    add = parser.add_argument_group(", ".join(_PHYSIONET)).add_argument
    add("--mirror", metavar="URL", help="download from here instead of from PhysioNet")
    add("--people", type=int, metavar="N", help="take only the first N people")
    add = parser.add_argument_group("bids").add_argument
    add(
        "--label",
        action="append",
        metavar="EVENT[=LABEL]",
        help="keep this event, under this label; repeatable, and the last one alerts "
        "(default: all events). EVENT= ignores an event",
    )
    add(
        "--column",
        metavar="NAME",
        help="the column of events.tsv that names events (default: trial_type, else value); "
        "or task, ses, acq or run, to label whole recordings by that part of their names",
    )
    add("--task", metavar="NAME", help="take only the recordings of this task")


def run(arguments: argparse.Namespace) -> None:
    _check_flags(arguments)
    name, folder, out = arguments.name, arguments.folder, arguments.out or arguments.folder
    if name in _PHYSIONET:
        from wakeband_trainer.datasets import physionet

        prepare = getattr(physionet, name.replace("-", "_"))
        manifests = prepare(folder, out, arguments.mirror, arguments.people)
    elif name == "bids":
        from wakeband_trainer.datasets import bids

        manifests = bids.prepare(
            folder, out, column=arguments.column, labels=arguments.label or (), task=arguments.task
        )
    else:
        from wakeband_trainer.datasets import own_copies

        manifests = getattr(own_copies, name)(folder, out)
    _log.info("Cite: %s.", _CREDITS[name])
    first = manifests[-1 if name == "sleep-edf" else 0]  # whole nights are too much to start with
    _log.info("Next: wakeband train %s --out %s.wakeband", shlex.quote(str(first)), name)
    for manifest in manifests:
        print(manifest)


def _check_flags(arguments: argparse.Namespace) -> None:
    for names, flags in [
        (_PHYSIONET, ["mirror", "people"]),
        (["bids"], ["label", "column", "task"]),
    ]:
        for flag in flags:
            if arguments.name not in names and getattr(arguments, flag) is not None:
                raise InputError(f"--{flag} is only for {', '.join(names)}. Leave out --{flag}.")
    if arguments.people is not None and arguments.people < 1:
        raise InputError(f"--people is {arguments.people}. Give 1 or more.")
