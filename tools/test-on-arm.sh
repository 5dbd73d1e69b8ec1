#!/bin/sh
# Runs the kernel, edge and bridge tests in the emulated environment ARM/env.
#
# usage: sh tools/test-on-arm.sh ARM [PYTEST-ARGUMENTS...]
set -eu

arm=$(realpath "$1")
shift

# Left out, as they need what the emulated Pi lacks: a browser driver, and BrainFlow.
set -- "$@" \
    --ignore tests/edge/web/test_page.py \
    --deselect tests/bridge/emulators/test_cyton_emulator.py::test_brainflows_driver \
    --deselect 'tests/edge/runtime/test_run_settings.py::test_the_example_set_ups_load[cockpit]'

# Left out, as emulated Python cannot keep up with the accelerated Emotiv stream.
set -- "$@" --ignore tests/bridge/sources/test_emotiv.py

# Left out for time: the longest tests of plain Python, and the soak's tests of itself.
set -- "$@" \
    --ignore tests/bridge/files/test_columns.py \
    --ignore tests/bridge/files/test_public_files.py \
    --ignore tests/bridge/files/test_timing.py \
    --ignore tests/bridge/files/test_untrusted.py \
    --ignore tests/bridge/simulation \
    --deselect tests/edge/monitor/test_baseline.py::test_a_change_of_gain \
    --deselect tests/edge/monitor/test_baseline.py::test_a_slide_of_twenty_minutes \
    --deselect tests/edge/bundle/test_bundle.py::test_any_value_in_any_field \
    --deselect tests/edge/runtime/test_soak.py::test_a_broken_monitor_fails \
    --deselect tests/edge/runtime/test_soak.py::test_a_lax_gate_fails \
    --deselect tests/edge/runtime/test_soak.py::test_leaks_fail

# Left out for time: Bluetooth's recoveries and searches. Every model is still read and stopped.
set -- "$@" --deselect tests/bridge/sources/test_bluetooth_packets.py::test_a_muses_electrodes
for name in it_ the_battery a_headset_that a_real a_search diagnosis what_waiting; do
    set -- "$@" --deselect "tests/bridge/sources/test_bluetooth.py::test_$name"
done

export PYTHONPATH="$arm/test-libraries" PYTHONDONTWRITEBYTECODE=
exec "$arm/env/bin/python" -m pytest -n auto --dist worksteal -p no:cacheprovider \
    tests/kernels tests/edge tests/bridge "$@"
