#!/bin/sh
# Installs WHEEL into BOOT/root with the extras of docs/first-alarm.md, and packs BOOT/card.img.
#
# usage: sh tools/make-boot-card.sh PYTHON BOOT WHEEL
set -eu

python=$1 root=$2/root card=$2/card.img wheel=$3
extras=$(sed -n 's/^sudo .*pip install "\.\(\[.*\]\)"/\1/p' docs/first-alarm.md)

rm -f "$card" "$root"/wheels/wakeband-*
"$python" -m pip --quiet download --dest "$root/wheels" --python-version 3.11 --only-binary :all: \
    typing-extensions "$wheel$extras"
pip() { chroot "$root" /opt/wakeband/bin/pip --quiet --isolated "$@"; }
pip uninstall --yes wakeband 2>/dev/null
pip install --no-index --find-links /wheels "wakeband$extras"

# QEMU's FTDI adapter has another product ID than the Cyton's dongle.
sed -i s/6015/6001/ "$root"/opt/wakeband/lib/*/site-packages/wakeband_edge/service/files/*.rules
mke2fs -q -t ext4 -E lazy_itable_init=0 -d "$root" "$card" 2G >/dev/null
