"""Install the monitor as a systemd service that starts at boot.

It refuses a bundle that cannot work with the source, and sounds a test alarm. The settings are in
/etc/wakeband/wakeband.toml, and start with sound switched on. A second install changes what its
arguments name, and keeps the rest.

examples:
  sudo /opt/wakeband/bin/wakeband service install model.wakeband --source cyton:/dev/cyton
  sudo /opt/wakeband/bin/wakeband service install model.wakeband --source muse --buzzer 18
  sudo /opt/wakeband/bin/wakeband service install --web --button 24
  wakeband service install model.wakeband --source sim --root preview
  sudo /opt/wakeband/bin/wakeband service uninstall
"""

import argparse
import sys
from pathlib import Path

from wakeband._commands._source_flags import add_source_arguments
from wakeband._commands.doctor import describe
from wakeband._commands.run import BUNDLE_HELP, PINS, add_recording_arguments, given_settings
from wakeband_edge.service.install import install, uninstall
from wakeband_edge.service.pairing import qr_code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    install = actions.add_parser("install", help="install and start it", allow_abbrev=False)
    install.add_argument("bundles", nargs="*", type=Path, metavar="BUNDLE", help=BUNDLE_HELP)
    add_source_arguments(install, required=False)
    install.add_argument(
        "--web",
        nargs="?",
        const={},
        dest="web.address",
        metavar="[IP:]PORT",
        help="open the live page to a phone, and print its address (default 0.0.0.0:8765)",
    )
    add_recording_arguments(install)
    for flag, key, kind, placeholder, text in PINS:
        install.add_argument(flag, dest=key, type=kind, metavar=placeholder, help=text)
    uninstall = actions.add_parser(
        "uninstall", help="stop and remove it, keeping settings and logs", allow_abbrev=False
    )
    for action in (install, uninstall):
        action.add_argument(
            "--root",
            type=Path,
            metavar="DIR",
            help="only change files below DIR, and leave the running system alone",
        )


def run(arguments: argparse.Namespace) -> None:
    settings = (arguments.root or Path("/")) / "etc/wakeband"
    if arguments.action == "uninstall":
        uninstall(arguments.root)
        print(f"Removed the service. Its settings remain in {settings}.")
        return
    findings, urls = install(given_settings(arguments), arguments.root)
    for finding in findings:
        print(describe(finding))
    if any(finding.result == "failed" for finding in findings):
        print("The monitor runs all the same, and keeps trying whatever failed.")
    print(f"Installed the service. Choose its outputs in {settings / 'wakeband.toml'}.")
    if urls:
        print("\nOpen the live page on a phone in the same network. The address is its key.")
        if (sys.stdout.encoding or "").lower().startswith("utf"):
            print(qr_code(urls[0], coloured=sys.stdout.isatty()))
        print("\n".join(urls))
