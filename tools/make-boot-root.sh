#!/bin/sh
# Makes a Debian 12 for x86-64 that can boot, with the packages that docs/first-alarm.md installs.
#
# usage: sh tools/make-boot-root.sh ROOT
set -eu

if [ "$(id -u)" != 0 ] || [ "$(uname -m)" != x86_64 ]; then
    echo "error: this needs root, on an x86-64 computer." >&2
    exit 2
fi
for tool in mmdebstrap mke2fs qemu-system-x86_64; do
    if ! command -v "$tool" >/dev/null; then
        echo "error: $tool is missing. On Debian, install it with:" >&2
        echo "  apt-get install mmdebstrap debian-archive-keyring e2fsprogs qemu-system-x86" >&2
        exit 2
    fi
done

root=$(realpath -m "$1")
draft=$root.draft
rm -rf --one-file-system "$root" "$draft" # an interrupted run may have left /proc or /sys mounted
mkdir -p "$draft"
packages=$(sed -n 's/^sudo apt-get install //p' docs/first-alarm.md)
echo "Making a Debian root, which takes a few minutes."
# An initrd with only the disk's drivers is much quicker to make and to start.
# shellcheck disable=SC2016
mmdebstrap --quiet --variant=minbase --dpkgopt=force-unsafe-io --include="$packages" \
    --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d" && cd "$1/etc/initramfs-tools" &&
        echo MODULES=list >conf.d/few && printf "%s\n" virtio_pci virtio_blk ext4 crc32c >modules' \
    --include=systemd,systemd-sysv,udev,dbus,kmod,linux-image-amd64 bookworm "$draft"
chroot "$draft" python3 -m venv /opt/wakeband
ln -s /opt/wakeband/bin/wakeband "$draft/usr/local/bin/wakeband"

# The tests type into a shell on the second serial port.
cat >"$draft/etc/systemd/system/shell.service" <<'UNIT'
[Service]
ExecStart=/bin/sh -c 'exec <>/dev/ttyS1 >&0 2>&0; stty raw -echo; echo "@@ 0"; cat | sh'
UNIT
mkdir -p "$draft/etc/systemd/system/multi-user.target.wants"
ln -s ../shell.service "$draft/etc/systemd/system/multi-user.target.wants"
mv "$draft" "$root"
