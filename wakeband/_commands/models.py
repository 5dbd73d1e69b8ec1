"""List the models that ship with wakeband.

Each works wherever a bundle is named. `wakeband inspect` gives a model's scores in full.

examples:
  wakeband models
  wakeband run builtin:eyes-muse --source sim
"""

import argparse
import json
from collections.abc import Mapping
from typing import Any

from wakeband._commands._layout import definitions
from wakeband_edge.bundle.builtin import builtin_bundles
from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.evaluation.presenter import figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(arguments: argparse.Namespace) -> None:
    models = [_facts(name) for name in builtin_bundles()]
    if arguments.json:
        print(json.dumps(models))
    else:
        print("\n\n".join(map(_summary, models)) or "This installation has no built-in models.")


def _facts(name: str) -> dict[str, Any]:
    bundle = Bundle.load(name)
    return {
        "name": name,
        "description": bundle.training.get("description"),
        "headset": bundle.training.get("headset"),
        "channels": list(bundle.channels),
        "labels": list(bundle.labels),
        "alert_on": bundle.alert.label,
        "baseline_seconds": bundle.baseline_seconds,
        "scores": dict(bundle.scores),
        "credit": bundle.training.get("credit"),
    }


def _summary(model: Mapping[str, Any]) -> str:
    scores, baseline = model["scores"], model["baseline_seconds"]
    rows = [
        ("Detects", model["description"]),
        ("Electrodes", ", ".join(name.replace("_", " against ") for name in model["channels"])),
        ("Baseline", f"the first {baseline:g} s" if baseline else "none"),
        (
            "Balanced accuracy",
            f"{figure(scores, 'balanced_accuracy')} a window, "
            f"{figure(scores, 'smoothed_balanced_accuracy')} smoothed",
        ),
        ("Scored on", scores.get("protocol_description")),
        ("Data", model["credit"]),
    ]
    return f"{model['name']}\n{definitions([(f'  {name}', text) for name, text in rows if text])}"
