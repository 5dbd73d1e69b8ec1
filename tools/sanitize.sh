#!/bin/sh
# Builds the kernels in FOLDER with bounds checks and sanitisers, and runs their tests there.
#
# usage: sh tools/sanitize.sh PYTHON FOLDER [PYTEST_ARGUMENT...]
set -eu
python=$1
folder=$(realpath -m "$2")
shift 2

WAKEBAND_SANITIZE=1 "$python" setup.py --quiet build_ext \
    --build-lib "$folder" --build-temp "$folder/temp"
cp cython_ext/wakeband_kernels/__init__.py "$folder/wakeband_kernels/"

# Python itself is built without AddressSanitizer, which must be loaded before any other library.
# It needs the C++ library at once too, to intercept the exceptions of onnxruntime and SciPy.
preload="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
checked() {
    LD_PRELOAD=$preload PYTHONMALLOC=malloc PYTHONPATH=$folder${PYTHONPATH:+:$PYTHONPATH} \
        ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 "$python" "$@"
}

loaded=$(checked -c 'from wakeband_kernels import _core; print(_core.__file__)')
case $loaded in
"$folder"/*) ;;
*)
    echo "Python loads $loaded, and not the build in $folder." >&2
    exit 1
    ;;
esac
# A sanitiser reports on standard error and ends the process, so pytest must not capture that.
checked -m pytest --capture=sys tests/kernels "$@"
