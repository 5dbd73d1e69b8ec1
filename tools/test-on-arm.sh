#!/bin/sh
# Runs the tests whose results can depend on the processor in the emulated environment ARM/env.
#
# usage: sh tools/test-on-arm.sh ARM [PYTEST-ARGUMENTS...]
set -eu

arm=$(realpath "$1")
shift

# Emulation is ten times slower, so plain Python, such as the readers of tables, is left to x86.
# So are the longest tests of the monitor, and Bluetooth's recoveries and searches.
set -- "$@" \
    --deselect tests/edge/bundle/test_bundle.py::test_any_value_in_any_field \
    --ignore tests/edge/monitor/test_baseline.py \
    --ignore tests/edge/monitor/test_eyes.py \
    --ignore tests/edge/monitor/test_sleeper.py \
    --deselect tests/bridge/sources/test_bluetooth_packets.py::test_a_muses_electrodes
for name in it_ the_battery a_headset_that a_real a_search diagnosis what_waiting; do
    set -- "$@" --deselect "tests/bridge/sources/test_bluetooth.py::test_$name"
done

export PYTHONPATH="$arm/test-libraries" PYTHONDONTWRITEBYTECODE=
exec "$arm/env/bin/python" -m pytest -n auto --dist worksteal -p no:cacheprovider \
    tests/kernels tests/edge/bundle tests/edge/monitor tests/bridge/files/test_edf.py \
    tests/bridge/sources/test_bluetooth*.py tests/bridge/sources/test_cyton*.py "$@"
