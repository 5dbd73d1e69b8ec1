#!/bin/sh
# Unpacks Debian PACKAGES, separated by commas, and all that they need into a new FOLDER.
#
# usage: sh tools/unpack-debian.sh SUITE ARCHITECTURE PACKAGES FOLDER
set -eu

suite=$1 architecture=$2 packages=$3 folder=$4
rm -rf "$folder"
mkdir -p "$folder"
if [ "$(id -u)" = 0 ]; then mode=root; else mode=chrootless; fi
mmdebstrap --quiet --mode=$mode --variant=extract --architectures="$architecture" \
    --include="$packages" "$suite" "$folder"
