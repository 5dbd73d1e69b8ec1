# cython: wraparound=False, cdivision=True, auto_pickle=False
# setup.py switches the bounds checks off, except for `make sanitize`.
"""The streaming signal path. Its classes trust their arguments, which wakeband_edge validates.

Buffers are allocated on construction. A hop allocates nothing and runs without the GIL.
"""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, M_PI, ceil, cos, expm1, floor, isfinite, log, logf, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "vectors.pxi"
include "losses.pxi"
include "artefacts.pxi"
include "gate.pxi"
include "resampler.pxi"
include "cascade.pxi"
include "spectrum.pxi"
include "coupling.pxi"
include "statistics.pxi"
include "dynamics.pxi"
include "wavelet.pxi"
include "recipes.pxi"
include "program.pxi"
include "engine.pxi"
include "alerts.pxi"
include "eyelids.pxi"
