#!/bin/sh
# Installs or upgrades wakeband from the wheels beside this script. It needs no network.
#
# usage: sudo sh install.sh [ENVIRONMENT]
set -eu

environment=${1:-/opt/wakeband}
python=${PYTHON:-python3}
pack=$(dirname "$0")

fail() {
    echo "error: $1" >&2
    exit 2
}

[ -d "$pack/wheels" ] || fail "$pack has no wheels. Run the copy that 'make offline' packs."
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) or
    sys.implementation._multiarch != "aarch64-linux-gnu")' ||
    fail "these wheels need Python 3.11 or later on 64-bit ARM. Use 64-bit Raspberry Pi OS."

# The service runs as a user of its own, who must be able to read all of this.
umask 022
{ mkdir -p "$environment" && [ -w "$environment" ]; } 2>/dev/null ||
    fail "cannot write to $environment. Run the same command with sudo."

# pip runs from its wheel, as the system may have none.
"$python" -m venv --without-pip "$environment"
set -- "$pack"/wheels/pip-*.whl
"$environment/bin/python" "$1/pip" install --quiet --no-index --find-links "$pack/wheels" \
    --force-reinstall pip --requirement "$pack/requirements.txt"
version=$("$environment/bin/wakeband" --version)
echo "Installed $version. Next:"
echo "  $environment/bin/wakeband check --source muse    # or ganglion, or cyton:/dev/ttyUSB0"
echo "  sudo $environment/bin/wakeband service install model.wakeband --source muse"
