# The eye network's inputs: four electrodes are brought to one rate, and then measured in frames.

cdef enum:
    EYE_CHANNELS = 4
    MOST_EYE_SECTIONS = 12
    LARGEST_JUMP = 8000  # microvolts between samples, which only a corrupt one exceeds
    FRAME_SAMPLES = 8
    # A channel's measures in a frame. The first are the pulse trace, at two samples each.
    LEVEL = 4
    SLOW_LEVEL = 5
    THETA = 6  # and then alpha and beta
    NOISE = 9
    MISSING = 10
    EYE_MEASURES = 11


cdef inline double run_biquads(const double* c, double* state, int count, double x) noexcept nogil:
    """Pass a sample through sections of b0, b1, b2, a1, a2, each with two values of state."""
    cdef double y
    for _ in range(count):
        y = c[0] * x + state[0]
        state[0] = c[1] * x - c[3] * y + state[1]
        state[1] = c[2] * x - c[4] * y
        x = y
        c += 5
        state += 2
    return x


cdef struct ResampledChannel:
    double state[2 * MOST_EYE_SECTIONS]
    double offset, before, latest
    int n_missing, n_unsettled, end


@cython.final
cdef class EyeResampler:
    cdef const double[:, ::1] sections
    cdef const int[::1] rows
    cdef double[:, ::1] history
    cdef double[::1] scratch
    cdef double step
    cdef int longest_filled, n_history, n_settling
    cdef int64_t n_inputs, n_outputs
    cdef ResampledChannel channels[EYE_CHANNELS]

    def __init__(
        self,
        const double[:, ::1] sections,
        const int[::1] rows,
        double step,
        int longest_filled,
        int n_history,
        int n_settling,
    ):
        """Filter these four `rows` of the input. Output j lies at input j * step.

        Up to `longest_filled` missing or corrupt inputs in a row are predicted from the last
        `n_history`. Further ones give NaN, and so do the first `n_settling` inputs after them.
        """
        cdef int channel
        self.sections, self.rows, self.step = sections, rows, step
        self.longest_filled, self.n_history, self.n_settling = longest_filled, n_history, n_settling
        self.history = np.zeros((EYE_CHANNELS, 2 * n_history + longest_filled + 1))
        self.scratch = np.zeros(2 * n_history)
        for channel in range(EYE_CHANNELS):
            self.channels[channel].n_missing = longest_filled + 1
            self.channels[channel].before = self.channels[channel].latest = NAN

    def run(
        self, const double[:, :] samples, Py_ssize_t count, double[:, ::1] out, Py_ssize_t position
    ):
        """Write the outputs of the first `count` samples to `out` from `position`. Return the end."""
        cdef Py_ssize_t i
        cdef int channel
        cdef double age
        cdef ResampledChannel* own
        with nogil:
            for i in range(count):
                for channel in range(EYE_CHANNELS):
                    self.take(channel, samples[self.rows[channel], i])
                while self.n_outputs * self.step <= self.n_inputs:
                    age = self.n_inputs - self.n_outputs * self.step
                    for channel in range(EYE_CHANNELS):
                        own = &self.channels[channel]
                        out[channel, position] = own.latest + age * (own.before - own.latest)
                    position += 1
                    self.n_outputs += 1
                self.n_inputs += 1
        return position

    cdef inline void take(self, int channel, double x) noexcept nogil:
        cdef ResampledChannel* own = &self.channels[channel]
        cdef double* past = &self.history[channel, 0]
        cdef int n = self.n_history
        own.before, own.latest = own.latest, NAN
        if own.n_missing > self.longest_filled:
            if not abs(x) < 1e9:
                return
            memset(own.state, 0, sizeof(own.state))
            memset(past, 0, n * sizeof(double))
            own.offset, own.end, own.n_missing, own.n_unsettled = x, n, 0, self.n_settling
        if abs(x - own.offset - past[own.end - 1]) < LARGEST_JUMP:  # false for NaN
            past[own.end], own.n_missing = x - own.offset, 0
            if own.end >= 2 * n:
                memmove(past, past + own.end - n, (n + 1) * sizeof(double))
                own.end = n
        else:
            if not own.n_missing:
                fill_gap(past + own.end, self.longest_filled, n, False, &self.scratch[0])
            own.n_missing += 1
            if own.n_missing > self.longest_filled:
                return
        # The tiny constant keeps a flat input from decaying into slow subnormal numbers.
        x = run_biquads(&self.sections[0, 0], own.state, self.sections.shape[0], past[own.end] + 1e-9)
        own.end += 1
        if own.n_unsettled:
            own.n_unsettled -= 1
        else:
            own.latest = x + own.offset


cdef struct MeasuredChannel:
    double state[2 * MOST_EYE_SECTIONS]
    double sums[EYE_MEASURES]
    double powers[3]
    double offset, held, noise
    int n_missing


@cython.final
cdef class EyeFeatures:
    cdef const double[:, ::1] sections
    cdef const int[::1] kept
    cdef float[::1] recent
    cdef double gain
    cdef int longest_held, phase
    cdef float measures[EYE_CHANNELS * EYE_MEASURES + 1]
    cdef MeasuredChannel channels[EYE_CHANNELS]

    def __init__(
        self,
        const double[:, ::1] sections,
        const int[::1] kept,
        int n_frames,
        double gain,
        double constant,
        int longest_held,
    ):
        """A frame is the `kept` ones of each channel's measures and then the `constant`.

        A row is the last `n_frames` frames. The 11 `sections` are a DC blocker; the shelves of the
        slow level, the level and the pulse trace; that trace's low-pass; and two for each band.
        NaN repeats the last sample. After more than `longest_held`, a new offset is no step.
        """
        cdef int channel
        self.sections, self.kept, self.gain, self.longest_held = sections, kept, gain, longest_held
        self.recent = np.zeros(n_frames * kept.shape[0], np.float32)
        self.measures[EYE_CHANNELS * EYE_MEASURES] = constant
        for channel in range(EYE_CHANNELS):
            self.channels[channel].n_missing = longest_held + 1
            self.channels[channel].noise = 6

    def run(self, const double[:, ::1] samples, Py_ssize_t count, float[:, ::1] rows):
        """Take the first `count` samples, and write a row for each frame. Return how many."""
        cdef Py_ssize_t i, n_rows = 0
        cdef int channel, k, width = self.kept.shape[0], older = self.recent.shape[0] - width
        cdef float* recent = &self.recent[0]
        with nogil:
            for i in range(count):
                for channel in range(EYE_CHANNELS):
                    self.take(&self.channels[channel], samples[channel, i])
                self.phase += 1
                if self.phase < FRAME_SAMPLES:
                    continue
                self.phase = 0
                for channel in range(EYE_CHANNELS):
                    finish_frame(&self.channels[channel], &self.measures[channel * EYE_MEASURES])
                memmove(recent, recent + width, older * sizeof(float))
                for k in range(width):
                    recent[older + k] = self.measures[self.kept[k]]
                memcpy(&rows[n_rows, 0], recent, (older + width) * sizeof(float))
                n_rows += 1
        return n_rows

    cdef inline void take(self, MeasuredChannel* own, double x) noexcept nogil:
        cdef const double* c = &self.sections[0, 0]
        cdef double* state = own.state
        cdef double y
        cdef int band
        if isfinite(x):
            if own.n_missing > self.longest_held:
                own.offset = x - own.held
            own.held, own.n_missing = x - own.offset, 0
        else:
            own.n_missing = min(own.n_missing, self.longest_held) + 1
            own.sums[MISSING] += 1
        # The tiny step keeps a flat input from decaying into slow subnormal numbers.
        x = run_biquads(c, state, 1, self.gain * own.held + 1e-9 * self.phase)
        own.sums[SLOW_LEVEL] += run_biquads(c + 5, state + 2, 1, x)
        own.sums[LEVEL] += run_biquads(c + 10, state + 4, 1, x)
        x = run_biquads(c + 15, state + 6, 1, x)
        own.sums[self.phase // 2] += run_biquads(c + 20, state + 8, 1, x)
        for band in range(3):
            y = run_biquads(c + 25 + 10 * band, state + 10 + 4 * band, 2, x)
            own.sums[THETA + band] += y * y


cdef inline float compressed(double x) noexcept nogil:
    """The inverse hyperbolic sine: linear for small values, and logarithmic for large ones."""
    cdef float size = logf(abs(x) + sqrt(x * x + 1))
    return size if x > 0 else -size


cdef void finish_frame(MeasuredChannel* own, float* out) noexcept nogil:
    """Turn a frame's sums, in microvolts, into measures of about unit size."""
    cdef int k
    for k in range(LEVEL):
        out[k] = compressed(own.sums[k] / (2 * 30))
        # A running median, which settles in a few seconds and which blinks hardly move.
        if not own.sums[MISSING]:
            own.noise *= 1.02 if abs(own.sums[k]) / 2 > own.noise or own.noise < 0.1 else 1 / 1.02
    out[LEVEL] = compressed(own.sums[LEVEL] / (FRAME_SAMPLES * 60))
    out[SLOW_LEVEL] = compressed(own.sums[SLOW_LEVEL] / (FRAME_SAMPLES * 120))
    for k in range(3):
        own.powers[k] += 0.4 * (own.sums[THETA + k] / FRAME_SAMPLES - own.powers[k])
        out[THETA + k] = (logf(own.powers[k] + 0.3) - 3) / 2
    out[NOISE] = logf(own.noise / 8)
    out[MISSING] = own.sums[MISSING] / FRAME_SAMPLES
    memset(own.sums, 0, sizeof(own.sums))
