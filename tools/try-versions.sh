#!/bin/sh
# Installs WHEEL with its trainer into a new environment, and runs the demo and a built-in model.
# RESOLUTION is "highest" or "lowest-direct": which of the versions that the wheel allows are taken.
#
# usage: sh tools/try-versions.sh UV PYTHON RESOLUTION WHEEL
set -eu

uv=$1 python=$2 resolution=$3 wheel=$4
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export UV_SYSTEM_CERTS=1 WAKEBAND_CACHE="$scratch/cache" PYTHONDONTWRITEBYTECODE=

"$python" -m venv --without-pip "$scratch/env"
bin=$scratch/env/bin
# uv lowers only what it is asked for by name, so the wheel's own requirements are named too.
"$uv" pip install --quiet --python "$bin/python" --resolution "$resolution" --only-binary :all: \
    --requirements pyproject.toml --extra train "$wheel"
"$bin/python" --version
"$uv" pip freeze --quiet --python "$bin/python" | grep -E '^(numpy|onnx|scikit-learn|skl2onnx)' | xargs

cd "$scratch"
"$bin/wakeband" demo >demo.txt
"$bin/wakeband" run builtin:eyes-muse --source sim:60 >builtin.txt
for output in demo.txt builtin.txt; do
    grep -m 1 ' ALERT ' $output || { cat $output; exit 1; }
done
