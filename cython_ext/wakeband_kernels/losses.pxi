# Filling in a few lost samples by linear prediction.
#
# A straight line across the gap would cut a piece out of the mains hum, which can be a hundred
# times the EEG, and the notch lets such a cut through. Prediction carries hum and rhythms across.

cdef enum:
    MOST_POLES = 32
    LEAST_HISTORY = 8


cdef void fit_burg(double* forward, double* backward, int n, int order, double* a) noexcept nogil:
    """Give a[0..order] of the whitening filter, by Burg's method.

    `forward` and `backward` both hold the n samples, and are overwritten.
    """
    cdef double cross, power, reflection, ahead, low, high
    cdef int stage, i
    a[0] = 1
    for stage in range(1, order + 1):
        cross = power = 0
        for i in range(stage, n):
            cross += forward[i] * backward[i - 1]
            power += forward[i] * forward[i] + backward[i - 1] * backward[i - 1]
        reflection = -2 * cross / (power + TINY)
        for i in range(n - 1, stage - 1, -1):
            ahead = forward[i]
            forward[i] = ahead + reflection * backward[i - 1]
            backward[i] = backward[i - 1] + reflection * ahead
        a[stage] = 0
        for i in range(stage // 2 + 1):
            low, high = a[i], a[stage - i]
            a[i] = low + reflection * high
            a[stage - i] = high + reflection * low


cdef void fill_gap(double* x, int n, int n_before, bint closed, double* scratch) noexcept nogil:
    """Write x[0..n-1] from the samples before them. If `closed`, lead on to x[n].

    It predicts the steps between samples, so that offset and drift need no poles. `scratch` holds
    twice `n_before` doubles.
    """
    cdef double a[MOST_POLES + 1]
    cdef int order = min(n_before // 3, <int>MOST_POLES), i, lag
    cdef const double* past = x - n_before
    cdef double value = 0, miss
    for i in range(n_before - 1):
        scratch[i] = scratch[n_before + i] = past[i + 1] - past[i]
    fit_burg(scratch, scratch + n_before, n_before - 1, order, a)
    for i in range(n + closed):
        value = x[i - 1]
        for lag in range(1, order + 1):
            value -= a[lag] * (x[i - lag] - x[i - lag - 1])
        if i < n:
            x[i] = value
    if closed:
        miss = x[n] - value
        for i in range(n):
            x[i] += miss * (i + 1) / (n + 1)
