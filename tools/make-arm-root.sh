#!/bin/sh
# Unpacks Debian 12's Python for arm64, as Raspberry Pi OS Bookworm has it, into ROOT.
# ROOT/usr/bin/python3 then runs it under qemu, and so does any environment made with it.
#
# usage: sh tools/make-arm-root.sh ROOT
set -eu

for tool in mmdebstrap qemu-aarch64 aarch64-linux-gnu-gcc; do
    if ! command -v "$tool" >/dev/null; then
        echo "error: $tool is missing. On Debian, install it with:" >&2
        echo "  apt-get install mmdebstrap qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross" >&2
        exit 2
    fi
done

root=$(realpath -m "$1")
draft=$root.draft
rm -rf "$root"
sh tools/unpack-debian.sh bookworm arm64 python3.11,libpython3.11-dev,libstdc++6 "$draft"

# qemu prefers whatever exists below ROOT to the host's file, and these must be the host's.
rm -rf "${draft:?}/dev" "${draft:?}/etc" "${draft:?}/tmp" "${draft:?}/var" "${draft:?}/run"

# onnxruntime crashes on import unless this describes an ARM processor: here, a Pi 4's.
mkdir -p "$draft/proc"
for core in $(seq 0 $(($(nproc --all) - 1))); do
    printf '%s\t: %s\n' processor "$core" Features "fp asimd evtstrm crc32 cpuid" \
        "CPU implementer" 0x41 "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd08 \
        "CPU revision" 3
    echo
done >"$draft/proc/cpuinfo"

# Python takes this script for its own program (-0), so its subprocesses are emulated too.
rm -f "$draft/usr/bin/python3"
cat >"$draft/usr/bin/python3" <<SCRIPT
#!/bin/sh
exec "$(command -v qemu-aarch64)" -cpu cortex-a72 -L "$root" -0 "\$0" "$root/usr/bin/python3.11" "\$@"
SCRIPT
chmod +x "$draft/usr/bin/python3"
mv "$draft" "$root"
