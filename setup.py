"""The parts of the build that pyproject.toml cannot state: the kernels and the sub-packages."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

KERNELS = Path("cython_ext/wakeband_kernels")
ROOTS = [".", "trainer", "edge", "firmware_bridge", "cython_ext"]
# Fused multiply-add is off so that ARM rounds as x86 does.
GCC_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off", "-Wno-unused-const-variable"]
# `make sanitize` sets this, for a slow build that checks every access to memory.
SANITIZE = os.environ.get("WAKEBAND_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
if SANITIZE:
    GCC_FLAGS += ["-O1", "-g", "-fno-wrapv", *SANITIZERS]

# The stable ABI: one wheel serves Python 3.11 and later, so every release of Raspberry Pi OS.
core = Extension(
    "wakeband_kernels._core",
    sources=[(KERNELS / "_core.pyx").as_posix()],
    include_dirs=[KERNELS.as_posix()],
    depends=[path.as_posix() for path in sorted(KERNELS.rglob("*.h"))],
    extra_compile_args=["/O2"] if sys.platform == "win32" else GCC_FLAGS,
    extra_link_args=SANITIZERS if SANITIZE else [],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
)

setup(
    packages=[name for root in ROOTS for name in find_packages(root, include=["wakeband*"])],
    ext_modules=cythonize(
        [core],
        build_dir="build/sanitize/cython" if SANITIZE else "build/cython",
        language_level=3,
        compiler_directives={
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "show_performance_hints": not SANITIZE,
        },
    ),
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
