#!/bin/sh
# Builds BrainFlow with Bluetooth LE, for the brainflow: sources on a Raspberry Pi:
# the library in BrainFlow's wheel is for x86-64 only.
#
# UNTRIED: it follows BrainFlow's build instructions, and has never been run on a Pi.
#
# usage: sudo sh build-brainflow.sh [ENVIRONMENT [VERSION]]
set -eu

environment=${1:-/opt/wakeband}
version=${2:-5.24.0}
python=$environment/bin/python
if [ ! -x "$python" ]; then
    echo "error: $python does not exist. Give the environment that holds wakeband." >&2
    exit 2
fi

apt-get update
apt-get install --yes build-essential cmake git pkg-config libdbus-1-dev bluez

# /tmp may be in memory, of which the compiler needs all.
sources=$(mktemp -d /var/tmp/brainflow.XXXXXX)
trap 'rm -rf "$sources"' EXIT
git clone --depth 1 --branch "$version" https://github.com/brainflow-dev/brainflow.git "$sources"
# Left alone, it calls itself 0.0.1, and pip would later replace it with the wheel for x86-64.
(cd "$sources" && "$python" tools/build.py --ble --brainflow-version "$version")
sed -i -E "s/version=['\"]0\.0\.1['\"]/version='$version'/" "$sources/python_package/setup.py"

# On Python 3.11 BrainFlow finds its library through pkg_resources, which setuptools 82 removed.
"$python" -m pip install "setuptools<82"
"$python" -m pip uninstall --yes brainflow
"$python" -m pip install "$sources/python_package"
"$python" -c 'from importlib.metadata import version; from brainflow import BoardShim; import sys
found = {version("brainflow"), BoardShim.get_version()}
if found != {sys.argv[1]}: sys.exit(f"error: the build calls itself {found}, not {sys.argv[1]}.")
print("BrainFlow", sys.argv[1], "loads")' "$version"
