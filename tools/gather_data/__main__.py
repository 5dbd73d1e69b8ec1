"""Build the folders of recordings that the benchmarks read. See docs/datasets.md.

usage: python -m tools.gather_data DATA [NAME ...]

Downloads go to DATA/downloads/NAME. A set that has its manifest is left alone.
"""

import logging
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from urllib.parse import unquote_plus

from tools.gather_data import sets
from tools.model_data import Row, read_table, write_rows
from wakeband_bridge.errors import InputError
from wakeband_trainer.datasets import physionet
from wakeband_trainer.datasets.download import download

_GITHUB = "https://github.com/{}.git".format
_ZENODO = "https://zenodo.org/records/1252141/files/{}".format
_OPENBCI_SAMPLE = (
    "https://raw.githubusercontent.com/OpenBCI/OpenBCI_GUI/0a99b447caea83406079b56359f9f6aea171e92d"
    "/OpenBCI_GUI/data/EEG_Sample_Data/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
)
_EYE_STATE = "https://archive.ics.uci.edu/static/public/264/eeg+eye+state.zip"
_LARGEST_DOWNLOAD = 2**30
_log = logging.getLogger(__name__)


def eegmat(source: Path, folder: Path) -> Iterable[Row]:
    """Keep the two people in three on whom the benchmarks report."""
    tables = {path: read_table(path) for path in physionet.eegmat(source, folder, None, None)}
    for path, rows in tables.items():
        write_rows(path, [row for row in rows if int(row["subject"][1:]) % 3 != 2])
    return read_table(folder / "manifest.csv")


def sleep_onset(source: Path, folder: Path) -> Iterable[Row]:
    return read_table(physionet.sleep_edf(source, folder, None, 14)[0])


def daytime(source: Path, folder: Path) -> Iterable[Row]:
    nights = source.with_name("sleep-onset")
    physionet.sleep_edf(nights, nights, None, 3)
    return sets.daytime(nights, folder)


# Each set's builder, and what it needs fetched. Those from PhysioNet fetch their own.
SETS: dict[str, tuple[Callable[[Path, Path], Iterable[Row]], list[str]]] = {
    "eyes": (partial(sets.cap, sets.CAP_PEOPLE, {1: "open", 2: "closed"}), []),
    "eyes-task": (partial(sets.cap, sets.CAP_PEOPLE[1:16], dict.fromkeys((3, 8, 12), "open")), []),
    "eegmat": (eegmat, []),
    "sleep-onset": (sleep_onset, []),
    "daytime": (daytime, []),
    "epoc-eyes": (
        sets.epoc_eyes,
        [_ZENODO("metadata_guineabissau.csv"), _ZENODO("EEGs_Guinea-Bissau.zip")],
    ),
    "epoc-closures": (sets.epoc_closures, []),  # its publisher asks for an account
    "muse-awake": (sets.muse_awake, [_GITHUB("NeuroTechX/eeg-notebooks_v0.1")]),
    "muse-eyes": (sets.muse_eyes, [_GITHUB("6661647a77616e/Muse-Dataset")]),
    "muse": (sets.muse_states, [_GITHUB("jordan-bird/eeg-feature-generation")]),
    "athena": (sets.athena, [_GITHUB("Desmondgtx/Muse_EEG")]),
    "nback": (sets.nback, [_GITHUB("uiseongshin/EEG_cognitive_load")]),
    "closures": (
        sets.closures,
        [_GITHUB("researchacademy/bci-tutorial"), _GITHUB("Kelvin9811/EEG-Blink-dataset")],
    ),
    "gaze": (sets.gaze, [_GITHUB("DEYIF/EOG_HCI_BME2024")]),
    "hum": (sets.hum, [_GITHUB("Luab/EEGDataset")]),
    "formats": (sets.formats, [_OPENBCI_SAMPLE, _EYE_STATE]),
}


def fetch(urls: list[str], source: Path) -> None:
    """Clone or download whatever `source` lacks. A lone repository is cloned to `source` itself."""
    for url in urls:
        path = source / unquote_plus(url.rpartition("/")[2])
        if path.suffix == ".git":
            clone = path.with_suffix("") if urls[1:] else source
            if not clone.exists():
                subprocess.run(["git", "clone", "--depth", "1", url, clone], check=True)
            continue
        if not path.exists():
            download(url, path, limit=_LARGEST_DOWNLOAD)
        if path.suffix == ".zip":
            shutil.unpack_archive(path, source)


def main(data: Path, names: list[str]) -> list[str]:
    """Build the named sets, or all. Return the names of those that failed."""
    failed = []
    for name in names or SETS:
        (build, urls), folder, source = SETS[name], data / name, data / "downloads" / name
        if (folder / "manifest.csv").exists():
            continue
        _log.info("Building %s", name)
        try:
            fetch(urls, source)
            folder.mkdir(parents=True, exist_ok=True)
            write_rows(folder / "manifest.csv", list(build(source, folder)))
        except (InputError, OSError, subprocess.CalledProcessError) as error:
            _log.error("%s: %s", name, error)
            failed.append(name)
    return failed


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-") or set(sys.argv[2:]) - set(SETS):
        sys.exit(f"{__doc__}\nNames: {' '.join(SETS)}")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    if failures := main(Path(sys.argv[1]), sys.argv[2:]):
        sys.exit(f"Not built: {' '.join(failures)}")
