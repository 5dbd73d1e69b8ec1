# Measuring mains hum at 50 and 60 Hz, and keeping it from ringing in filters that start afresh.

cdef enum:
    N_HARMONICS = 3  # the fundamental and two more
    N_NOISE_TAPS = 2 * N_HARMONICS + 2

# Seconds of a block from which hum is fitted, and in which the fit then fades by a factor of e.
cdef double FITTED_SECONDS = 0.2
cdef double FADING_SECONDS = 10


cdef struct Phasor:
    double real
    double imaginary


cdef struct Canceller:
    Phasor values[N_HARMONICS]  # at the next sample
    Phasor turns[N_HARMONICS]  # from one sample to the next
    int n_harmonics


ctypedef fused sample:
    float
    double


cdef inline d2 hum_powers(const sample* x, int n, double mean, double rate) noexcept nogil:
    """The power at 50 and at 60 Hz, by Goertzel's recurrence with one in each lane."""
    cdef d2 twice_cosine = d2_pair(2 * cos(2 * M_PI * 50 / rate), 2 * cos(2 * M_PI * 60 / rate))
    cdef d2 newer = d2_all(0), older = newer, newest
    cdef Py_ssize_t i
    for i in range(n):
        newest = d2_muladd(d2_sub(d2_all(x[i] - mean), older), twice_cosine, newer)
        older = newer
        newer = newest
    return d2_muladd(d2_mul(older, older), newer, d2_sub(newer, d2_mul(twice_cosine, older)))


cdef inline double hum_amplitude(const sample* x, int n, double mean, double rate) noexcept nogil:
    """The larger amplitude of 50 and 60 Hz."""
    cdef d2 power = hum_powers(x, n, mean, rate)
    return 2 * sqrt(max(d2_first(power), d2_second(power), 0.0)) / n


cdef noise_taps(double rate, int n_harmonics):
    """Filters with zeros at 0 Hz and the harmonics of 50 and of 60 Hz, that keep white noise's RMS.

    The shape is (N_NOISE_TAPS, 2).
    """
    filters = np.zeros((N_NOISE_TAPS, 2))
    for lane, hertz in enumerate((50, 60)):
        taps = np.array([1.0, -1.0])
        for harmonic in range(1, n_harmonics + 1):
            taps = np.convolve(taps, [1, -2 * cos(2 * M_PI * harmonic * hertz / rate), 1])
        filters[: len(taps), lane] = taps / np.linalg.norm(taps)
    return filters


cdef inline double noise_rms(const double* x, int first, int n, const double* taps) noexcept nogil:
    """The RMS of the white noise that would leave as much behind `noise_taps` in x[first:n]."""
    cdef d2 power = d2_all(0), left
    cdef Py_ssize_t i, lag
    for i in range(first, n):
        left = d2_all(0)
        for lag in range(N_NOISE_TAPS):
            left = d2_muladd(left, d2_load(taps + 2 * lag), d2_all((x + i - lag)[0]))
        power = d2_muladd(power, left, left)
    return sqrt(min(d2_first(power), d2_second(power)) / max(n - first, 1))


cdef double fit_hum(
    Canceller* canceller, const double* x, int n, double mean, double rate
) noexcept nogil:
    """Fit the hum at the start of a block, and return the amplitude of its fundamental."""
    cdef d2 power = hum_powers(x, n, mean, rate)
    cdef double hertz = 50 if d2_first(power) > d2_second(power) else 60
    cdef double fading = 1 - 1 / (FADING_SECONDS * rate), angle, weighted
    cdef int length = <int>(FITTED_SECONDS * rate), harmonic, i
    cdef Phasor* value
    memset(canceller, 0, sizeof(Canceller))
    if n < length:
        return 0
    for harmonic in range(N_HARMONICS):
        angle = 2 * M_PI * (harmonic + 1) * hertz / rate
        if angle >= M_PI:
            break
        value = canceller.values + harmonic
        for i in range(length):
            weighted = 2 * (x[i] - mean) * (1 - cos(2 * M_PI * i / length)) / length
            value.real += weighted * cos(angle * i)
            value.imaginary -= weighted * sin(angle * i)
        canceller.turns[harmonic] = Phasor(fading * cos(angle), fading * sin(angle))
        canceller.n_harmonics += 1
    return hypot(canceller.values[0].real, canceller.values[0].imaginary)


cdef void cancel_hum(Canceller* canceller, double* x, int n) noexcept nogil:
    """Subtract the fading fit, so that the notches meet the hum too gradually to ring.

    If the hum drifts or ends, what is subtracted in vain lies at the centre of a notch.
    """
    cdef Phasor value, turn
    cdef int harmonic, i
    for harmonic in range(canceller.n_harmonics):
        value, turn = canceller.values[harmonic], canceller.turns[harmonic]
        for i in range(n):
            x[i] -= value.real
            value = Phasor(
                value.real * turn.real - value.imaginary * turn.imaginary,
                value.real * turn.imaginary + value.imaginary * turn.real,
            )
        canceller.values[harmonic] = value
    if hypot(canceller.values[0].real, canceller.values[0].imaginary) < 0.1:
        canceller.n_harmonics = 0
