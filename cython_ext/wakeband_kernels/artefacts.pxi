# How much eye and muscle activity a filtered window may hold, as logarithms of microvolts.
#
# `stride` is the analysis rate over 128 Hz.

cdef inline float eye_level(const float* x, int n, int stride) noexcept nogil:
    """The range of the means over an eighth of a second, which keep little above 5 Hz.

    The means are a sixteenth of a second apart, and the last one ends where the window does.
    """
    cdef int half = 8 * stride, start = n % half, i
    cdef float low = INFINITY, high = -INFINITY, older = 0, newer
    cdef f4 total
    while start < n:
        total = f4_load(x + start)
        for i in range(4, half, 4):
            total = f4_add(total, f4_load(x + start + i))
        newer = f4_sum(total)
        if start >= half:
            low = min(low, older + newer)
            high = max(high, older + newer)
        older = newer
        start += half
    return logf(<float>((high - low) / (2 * half) + TINY))


cdef inline float muscle_level(const float* x, int n, int stride) noexcept nogil:
    """The RMS behind zeros at 0 and 10 Hz, so that alpha does not count. The gain is 1 at 35 Hz."""
    cdef f4 tap = f4_all(<float>(1 + 2 * cos(2 * M_PI * 10 / 128))), power = f4_all(0), left
    cdef int count = n - 3 * stride, i
    for i in range(0, count, 4):
        left = f4_muladd(
            f4_sub(f4_load(x + i + 3 * stride), f4_load(x + i)),
            tap,
            f4_sub(f4_load(x + i + stride), f4_load(x + i + 2 * stride)),
        )
        left = f4_keep(left, count - i)
        power = f4_muladd(power, left, left)
    return logf(<float>(sqrt(f4_sum(power) / count) / 3.115 + TINY))
