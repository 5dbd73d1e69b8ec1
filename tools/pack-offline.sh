#!/bin/sh
# Packs an aarch64 WHEEL, its dependencies and an installer into OUT/wakeband-offline.tar.
#
# usage: sh tools/pack-offline.sh PYTHON WHEEL EXTRAS OUT
set -eu

python=$1 wheel=$2 extras=$3 out=$4
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
pack=$scratch/wakeband-offline

# Raspberry Pi OS Bookworm has Python 3.11, and Trixie has 3.13. pip reads conditions on the version
# for the Python that runs it, so a newer one would leave out what bleak needs on 3.11.
for version in 3.11 3.13; do
    sh tools/pip-for-arm.sh "$python" $version download --dest "$pack/wheels" \
        pip typing-extensions "${wheel}[$extras]"
done

echo "wakeband[$extras]" >"$pack/requirements.txt"
cp edge/deploy/install-offline.sh "$pack/install.sh"
cp -R edge/deploy/examples "$pack"
mkdir -p "$out"
tar -cf "$out/wakeband-offline.tar" -C "$scratch" wakeband-offline
echo "Wrote $out/wakeband-offline.tar. On the Pi, unpack it and run: sudo sh wakeband-offline/install.sh"
