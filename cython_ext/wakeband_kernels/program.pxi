# The steps that the selected features need, run in order on each window.
#
# Steps read and write two arenas: `series` has the floats (windows, wavelet coefficients and
# phasors) and `values` the doubles (spectra and terms).

cpdef enum Kernel:
    SIGNAL
    APPROXIMATION
    DETAIL
    PHASORS
    SPECTRUM
    BAND_POWER
    SPECTRAL_ENTROPY
    SPECTRAL_CENTRE
    CROSS_SPECTRUM
    PHASE_LOCKING
    MOMENTS
    HJORTH
    OUTLINE
    TEAGER
    HISTOGRAM
    PERIOD
    LYAPUNOV
    RESIDUAL


cdef struct Step:
    int kernel
    int first  # where its inputs start
    int second
    int length  # of the first input, if that is a series
    int low  # its bins; for SPECTRUM a slice of the list of bins, for SIGNAL the row to mix by
    int high
    int target  # where its outputs start


@cython.final
cdef class Program:
    cdef const int[:, ::1] steps
    cdef const int[::1] bins
    cdef const float[:, ::1] mixing, wavelets
    cdef const float[:, :, ::1] synthesis
    cdef Welch welch
    cdef Recipes recipes
    cdef int length, stride
    cdef int64_t resets  # of the stream, when its spectra were last computed
    cdef float[::1] series, scratch
    cdef double[::1] values

    def __init__(
        self, *, steps, bins, mixing, wavelets, synthesis, Welch welch, Recipes recipes,
        int length, int n_series, int n_values,
    ):
        """A row of `steps` is a Step. `series` opens with each channel's filtered window of
        `length` samples and its padding, for an even number of channels.
        """
        self.steps = steps
        self.bins = bins
        self.mixing = mixing
        self.wavelets = wavelets
        self.synthesis = synthesis
        self.welch = welch
        self.recipes = recipes
        self.length = length
        self.stride = length + PADDING
        self.series = np.zeros(n_series, np.float32)
        self.scratch = np.zeros(length + 2 * PADDING, np.float32)
        self.values = np.zeros(n_values + 1)

    cdef inline float* window(self, int channel) noexcept nogil:
        return &self.series[channel * self.stride]

    cdef void run(self, int64_t end) noexcept nogil:
        """Compute the features of the windows that end at sample `end`."""
        cdef Py_ssize_t i
        self.welch.move_to(end)
        for i in range(self.steps.shape[0]):
            self.run_step(<const Step*>&self.steps[i, 0])
        self.recipes.run(&self.values[0])

    cdef inline void run_step(self, const Step* step) noexcept nogil:
        cdef float* series = &self.series[0]
        cdef float* scratch = &self.scratch[0]
        cdef double* values = &self.values[0]
        cdef int kernel = step.kernel, first = step.first, target = step.target
        cdef int n = step.length, low = step.low, high = step.high
        if kernel == SIGNAL:
            self.mix(low, series + target)
        elif kernel == APPROXIMATION:
            halve(series + first, n, &self.wavelets[0, 0], scratch, series + target)
        elif kernel == DETAIL:
            halve(series + first, n, &self.wavelets[1, 0], scratch, series + target)
        elif kernel == PHASORS:
            unit_phasors(
                self.welch, values + first, low, high, &self.synthesis[0, 0, 0], series + target
            )
        elif kernel == SPECTRUM:
            self.welch.transform(series + first, n, &self.bins[low], high - low, values + target)
        elif kernel == BAND_POWER:
            values[target] = self.welch.power(values + first, low, high)
        elif kernel == SPECTRAL_ENTROPY:
            values[target] = self.welch.entropy(values + first, low, high)
        elif kernel == SPECTRAL_CENTRE:
            self.welch.locate(values + first, low, high, values + target)
        elif kernel == CROSS_SPECTRUM:
            cross_spectrum(
                self.welch, values + first, values + step.second, low, high, values + target
            )
        elif kernel == RESIDUAL:
            regress_out(self.welch, values + first, values + step.second, low, high, values + target)
        elif kernel == PHASE_LOCKING:
            values[target] = phase_locking(self.welch, series + first, series + step.second)
        elif kernel == MOMENTS:
            moments(series + first, n, values + target)
        elif kernel == HJORTH:
            hjorth(series + first, n, values + target)
        elif kernel == OUTLINE:
            outline(series + first, n, values + target)
        elif kernel == TEAGER:
            values[target] = teager_energy(series + first, n)
        elif kernel == HISTOGRAM:
            amplitude_entropies(series + first, n, values + target)
        elif kernel == PERIOD:
            values[target] = dominant_period(series + first, n, self.welch.length, scratch)
        elif kernel == LYAPUNOV:
            values[target] = lyapunov_exponent(series + first, n, self.welch.length, scratch)

    cdef void mix(self, int row, float* out) noexcept nogil:
        """Apply a row of the spatial filter. It commutes with the filters in time."""
        cdef const float* window
        cdef f4 weight
        cdef int channel, length = self.length, i
        memset(out, 0, self.stride * sizeof(float))
        for channel in range(self.mixing.shape[1]):
            window = self.window(channel)
            weight = f4_all(self.mixing[row, channel])
            for i in range(0, length, 4):
                f4_store(out + i, f4_muladd(f4_load(out + i), weight, f4_load(window + i)))
