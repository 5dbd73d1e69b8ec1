"""Measure what a bundle costs on this device.

It times each hop on synthetic noise, in CPU time, and takes a few seconds.

examples:
  wakeband bench model.wakeband
  wakeband bench model.wakeband --save-costs pi.json
"""

import argparse
import json
import logging
from pathlib import Path

from wakeband_bridge.atomic import check_writable
from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.cost.bench import bench_bundle

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a file or builtin:NAME")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--save-costs",
        type=Path,
        metavar="PATH",
        help="save this device's table of costs, for a search that weighs them",
    )


def run(arguments: argparse.Namespace) -> None:
    bundle = Bundle.load(arguments.bundle)
    destination = arguments.save_costs
    if destination:
        check_writable(destination)
        if destination.exists() and destination.samefile(bundle_path(arguments.bundle)):
            raise InputError(f"{destination}: is the bundle. Save the costs under another name.")
    _log.info("Timing this device...")
    bench, costs = bench_bundle(bundle)
    if destination:
        costs.save(destination)
        _log.info("Saved its costs to %s", destination)
    if arguments.json:
        print(json.dumps(bench))
        return
    selected, step, everything = bench["features_us"], bench["step_us"], bench["all_features_us"]
    prediction = f"predicted {bench['predicted_features_us']:.1f}"
    saving = f"{everything / selected:.1f}x as much"
    rows = [
        (f"Selected features ({bench['n_features']})", selected, prediction),
        ("Model", bench["model_us"], ""),
        ("Whole step", step, f"{step / 1e6 / bench['hop']:.4%} of one core"),
        (f"All features ({bench['n_all_features']})", everything, saving),
    ]
    print(bench["device"])
    print("CPU time a {hop:g} s hop, for {n_channels} x {rate:g} Hz:".format_map(bench))
    for name, microseconds, remark in rows:
        print(f"  {name:<26}{microseconds:9.1f} us  {remark}".rstrip())
