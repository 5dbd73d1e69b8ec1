#!/bin/sh
# Unpacks Debian 13's Python 3.13 for x86-64 into ROOT.
# ROOT/usr/bin/python3 then runs it with its own C library, and so does any environment made with it.
#
# usage: sh tools/make-trixie-root.sh ROOT
set -eu

root=$(realpath -m "$1")
draft=$root.draft
rm -rf "$root"
sh tools/unpack-debian.sh trixie amd64 python3.13,libstdc++6 "$draft"

# Python takes this script for its own program (--argv0), so its subprocesses start through it too.
libraries=$root/usr/lib/x86_64-linux-gnu
rm -f "$draft/usr/bin/python3"
cat >"$draft/usr/bin/python3" <<SCRIPT
#!/bin/sh
exec "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries" --argv0 "\$0" \\
    "$root/usr/bin/python3.13" "\$@"
SCRIPT
chmod +x "$draft/usr/bin/python3"
mv "$draft" "$root"
