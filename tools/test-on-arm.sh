#!/bin/sh
# Runs the tests whose results can depend on the processor in the emulated environment ARM/env.
#
# usage: sh tools/test-on-arm.sh ARM [PYTEST-ARGUMENTS...]
set -eu

arm=$(realpath "$1")
shift

# Emulation is ten times slower, so plain Python, such as the monitor's logic, is left to x86.
# So are the real recordings.
unset WAKEBAND_DATA
export PYTHONPATH="$arm/test-libraries" PYTHONDONTWRITEBYTECODE=
exec "$arm/env/bin/python" -m pytest -n auto --dist worksteal -p no:cacheprovider \
    tests/kernels tests/edge/bundle/test_stored_versions.py tests/bridge/sources/test_*_packets.py \
    --deselect tests/bridge/sources/test_bluetooth_packets.py::test_a_muses_electrodes "$@"
