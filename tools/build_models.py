"""Train the built-in models with the ordinary trainer. docs/models.md describes the data.

usage: python -m tools.build_models DATA [NAME ...]

The name `eyelids` trains the eye network for all four eye models. An eye model's own name
trains its alpha model, and keeps the network that it has.
"""

import dataclasses
import sys
import tempfile
from pathlib import Path
from typing import Any

import wakeband
from tools.model_data import Row, people, sleep_manifest, with_baselines, write_rows
from wakeband_edge.bundle.builtin import FOLDER

_EYES_CREDIT = (
    "EEG Motor Movement/Imagery Dataset 1.0.0 (Schalk et al., BCI2000), from PhysioNet, "
    "ODC-By 1.0. EEG from Guinea-Bissau (van Hees, Otte et al.), Zenodo record 1252141, CC BY 4.0. "
    "Muse recordings of NeuroTechX's eeg-notebooks, BSD 3-Clause."
)
_SLEEP_CREDIT = "Sleep-EDF Expanded 1.0.0 (Kemp et al. 2000), from PhysioNet, ODC-By 1.0."
_ALPHA: dict[str, Any] = {
    "alert_on": "closed",
    "search": "beam",
    # People at work have alpha too, but they also blink, which shows below 4 Hz.
    "passband": (1, 30),
    "bands": {
        "delta": (1, 4),
        "theta": (4, 7),
        "low_alpha": (7, 10),
        "high_alpha": (10, 13),
        "alpha": (8, 13),
        "low_beta": (13, 20),
        "beta": (20, 30),
    },
    "features": ("bands", "relative", "bipolar", "time"),
    "max_features": 16,
    # Alpha with open eyes comes in bursts. Waiting for it to last tells the two apart better than
    # a higher threshold or more smoothing does.
    "smoothing": 1,
    "min_duration": 5,
    # This is for alpha alone. In the monitor, blinks forestall most of these alerts.
    "false_alerts_per_hour": 3,
}
EYES: dict[str, dict[str, Any]] = {
    # Its electrodes are far from the visual cortex, and residuals cancel what they share.
    "muse": _ALPHA
    | {
        "headset": "muse",
        "features": (*_ALPHA["features"], "residual"),
        "max_features": 20,
        "min_duration": 7,
    },
    # A Ganglion has only four inputs.
    "cyton": _ALPHA | {"headset": "cyton", "electrodes": ["Fp1", "Fp2", "O1", "O2"]},
    # eyes-task has only these of its electrodes, and of its two references only the mastoid.
    "epoc": _ALPHA
    | {
        "headset": "epoc-mastoid",
        "electrodes": ["AF3", "AF4", "T7", "T8", "O1", "O2"],
        "features": (*_ALPHA["features"], "ratios", "correlation"),
        # Real wearers show less alpha than the cap, whose runs at work use nearly all of this.
        "false_alerts_per_hour": 8,
    },
    "insight": _ALPHA | {"headset": "insight", "min_duration": 7, "false_alerts_per_hour": 4},
}
ALPHA_ALERTS: dict[str, dict[str, Any]] = {
    "muse": {"min_duration": 22.0, "raise_above": 0.51, "clear_below": 0.5},
    "epoc": {"min_duration": 10.0},
}
"""What replaces the trained settings, so that both detectors keep one budget.

Each blink starts alpha's wait again, which training does not know. They were chosen on the cap, in
the whole monitor.
"""
_REAL_WEARERS = {"muse": ["muse-awake"], "epoc": ["epoc-eyes"]}
SLEEP: dict[str, Any] = {
    "alert_on": "drowsy",
    "electrodes": ["Fpz_Cz"],
    # Sleep comes on slowly, so a longer window costs nothing that matters.
    "window": 5,
    # Above 20 Hz it would learn stillness, and miss a sleeper with a tense jaw.
    "passband": (0.5, 20),
    "bands": {
        "slow": (0.5, 2),
        "delta": (2, 4),
        "low_theta": (4, 6),
        "high_theta": (6, 8),
        "alpha": (8, 11),
        "sigma": (11, 15),
        "low_beta": (15, 20),
    },
    # Without the fast activity, sleep shows only in small differences between neighbouring bands.
    # A search would drop all but one of them, and the default C would smooth them away.
    "features": ("bands", "relative", "time", "spectral"),
    "search": "none",
    "classifier_settings": {"C": 10},
}
MODELS = (*(f"eyes-{headset}" for headset in EYES), "sleep-onset")
NAMES = (*MODELS, "eyelids")


def alpha_rows(data: Path, headset: str) -> list[Row]:
    """The cap at rest and at work, and real wearers of the headset where a set has any."""
    sets = ["eyes", "eyes-task", *_REAL_WEARERS.get(headset, [])]
    rows = [row for name in sets for row in people(data, name)]
    return list(with_baselines(r | {"label": r["label"].replace("awake", "open")} for r in rows))


def _described(bundle: wakeband.Bundle, description: str, credit: str) -> wakeband.Bundle:
    facts = {**bundle.training, "description": description, "credit": credit}
    return dataclasses.replace(bundle, training=facts)


def build_alpha(data: Path, headset: str) -> None:
    path = FOLDER / f"eyes-{headset}.wakeband"
    eyelids = wakeband.Bundle.load(path).eyelids if path.exists() else None
    with tempfile.TemporaryDirectory() as scratch:
        manifest = write_rows(Path(scratch, f"eyes-{headset}.csv"), alpha_rows(data, headset))
        bundle = wakeband.train(manifest, progress=True, **EYES[headset])
    bundle = _described(bundle, "closed eyes, from the eyelids and from alpha", _EYES_CREDIT)
    alert = dataclasses.replace(bundle.alert, **ALPHA_ALERTS.get(headset, {}))
    dataclasses.replace(bundle, alert=alert, eyelids=eyelids).save(path)


def build_eyelids(data: Path) -> None:
    from tools.eye_network.training import train_eyelids  # only this part needs JAX

    for headset, eyelids in train_eyelids(data).items():
        path = FOLDER / f"eyes-{headset}.wakeband"
        dataclasses.replace(wakeband.Bundle.load(path), eyelids=eyelids).save(path)


def build_sleep(data: Path) -> None:
    bundle = wakeband.train(sleep_manifest(data), progress=True, **SLEEP)
    bundle = _described(bundle, "light sleep (stages N1 and N2)", _SLEEP_CREDIT)
    bundle.save(FOLDER / "sleep-onset.wakeband")


def main(data: Path, names: list[str]) -> None:
    for name in sorted(names or NAMES, key=NAMES.index):
        if name == "eyelids":
            build_eyelids(data)
        elif name == "sleep-onset":
            build_sleep(data)
        else:
            build_alpha(data, name.removeprefix("eyes-"))


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(NAMES):
        sys.exit(f"{__doc__}\nThe names are {', '.join(NAMES)}.")
    main(Path(sys.argv[1]), sys.argv[2:])
