# What two channels have in common within a band, from their spectra.

cdef void cross_spectrum(
    Welch welch, const double* first, const double* second, int low, int high, double* out
) noexcept nogil:
    """Give the coherency's real part and magnitude, and the power of first minus second."""
    cdef d2 aa = d2_all(0), bb = aa, ab = aa, crossed = aa, a, b
    cdef double real, imaginary, scale
    cdef Py_ssize_t start, i
    cdef int segment
    for segment in range(welch.n_segments):
        start = welch.start(segment)
        for i in range(start + 2 * low, start + 2 * high, 2):
            a = d2_load(first + i)
            b = d2_load(second + i)
            aa = d2_muladd(aa, a, a)
            bb = d2_muladd(bb, b, b)
            ab = d2_muladd(ab, a, b)
            crossed = d2_muladd(crossed, a, d2_swap(b))
    real = d2_sum(ab)
    imaginary = d2_second(crossed) - d2_first(crossed)
    scale = 1 / (sqrt(d2_sum(aa) * d2_sum(bb)) + TINY)
    out[0] = real * scale
    out[1] = sqrt(real * real + imaginary * imaginary) * scale
    out[2] = d2_sum(aa) + d2_sum(bb) - 2 * real


cdef void regress_out(
    Welch welch, const double* first, const double* second, int low, int high, double* out
) noexcept nogil:
    """Give the spectrum of first, less the real multiple of second that fits it best."""
    cdef d2 ab = d2_all(0), bb = ab, b, weight
    cdef Py_ssize_t start, i
    cdef int segment
    for segment in range(welch.n_segments):
        start = welch.start(segment)
        for i in range(start + 2 * low, start + 2 * high, 2):
            b = d2_load(second + i)
            ab = d2_muladd(ab, d2_load(first + i), b)
            bb = d2_muladd(bb, b, b)
    # Where an earlier step left only rounding errors of second, they must explain nothing.
    weight = d2_all(-d2_sum(ab) / (d2_sum(bb) + 1e-6))
    for segment in range(welch.n_segments):
        start = welch.start(segment)
        for i in range(start + 2 * low, start + 2 * high, 2):
            d2_store(out + i, d2_muladd(d2_load(first + i), weight, d2_load(second + i)))


cdef void unit_phasors(
    Welch welch, const double* spectrum, int low, int high, const float* synthesis, float* ring
) noexcept nogil:
    """The phase of the band's analytic signal, over the middle half of each new segment.

    The middle halves tile the window, and the taper leaves their phase alone. A slot of `ring`
    holds cosines, then sines, at every second sample; so does each bin's row of `synthesis`.
    """
    cdef int points = welch.length // 4, segment, i, k
    cdef const double* bins
    cdef float* out
    cdef f4 real, imaginary, cosine, sine, a, b, size
    for segment in range(welch.n_segments):
        if not welch.fresh[segment]:
            continue
        bins = spectrum + welch.start(segment)
        out = ring + 2 * points * welch.slots[segment]
        memset(out, 0, 2 * points * sizeof(float))
        for k in range(low, high):
            a = f4_all(<float>bins[2 * k])
            b = f4_all(<float>bins[2 * k + 1])
            for i in range(0, points, 4):
                cosine = f4_load(synthesis + 2 * points * k + i)
                sine = f4_load(synthesis + 2 * points * k + points + i)
                real = f4_sub(f4_mul(a, cosine), f4_mul(b, sine))
                imaginary = f4_muladd(f4_mul(a, sine), b, cosine)
                f4_store(out + i, f4_add(f4_load(out + i), real))
                f4_store(out + points + i, f4_add(f4_load(out + points + i), imaginary))
        for i in range(0, points, 4):
            real = f4_load(out + i)
            imaginary = f4_load(out + points + i)
            size = f4_muladd(f4_muladd(f4_all(<float>TINY), real, real), imaginary, imaginary)
            size = f4_sqrt(size)
            f4_store(out + i, f4_div(real, size))
            f4_store(out + points + i, f4_div(imaginary, size))


cdef double phase_locking(Welch welch, const float* first, const float* second) noexcept nogil:
    cdef int points = welch.length // 4, segment
    cdef double real = 0, imaginary = 0
    cdef const float* a
    cdef const float* b
    for segment in range(welch.n_segments):
        a = first + 2 * points * welch.slots[segment]
        b = second + 2 * points * welch.slots[segment]
        real += dot(a, b, 2 * points)
        imaginary += dot(a + points, b, points) - dot(a, b + points, points)
    return sqrt(real * real + imaginary * imaginary) / (points * welch.n_segments)
