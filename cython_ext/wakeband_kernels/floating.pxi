# Telling a floating input from a scalp.
#
# An input that touches nothing shows the thermal noise of its own huge impedance: loud, nearly
# white, Gaussian and never pausing. A scalp's spectrum falls steeply or has peaks, muscle rises
# with frequency and comes in bursts, and blinks stand out below 5 Hz.

cdef enum:
    N_BINS = 20  # 2, 4, ... 40 Hz, from frames of half a second
    N_SLOW_BINS = 2  # those that eyes and movement fill; a line is fitted to the others
    FIRST_ALPHA_BIN = 3
    FIRST_FAST_BIN = 6
    N_FRAMES = 12
    LEAST_FRAMES = 4


cdef struct NoiseLimits:  # wakeband_edge.signal.quality explains each
    double quiet_density
    double least_density
    double slope
    double slope_spread
    double slow_excess
    double slow_excess_spread
    double roughness
    double roughness_spread
    double alpha_spread
    double kurtosis_spread
    double enter_within
    double leave_beyond


cdef struct Frame:
    float density[N_BINS]
    float second_moment  # of the steps between samples
    float fourth_moment


cdef struct Noise:
    Frame frames[N_FRAMES]
    int64_t n_frames
    int64_t n_loud  # frames in a row, up to the latest
    int waiting  # samples of the next frame
    bint floating


@cython.final
cdef class FloatingTest:
    """Judges the last six seconds of each channel, resampled but not yet filtered."""

    cdef NoiseLimits limits
    cdef int length
    cdef const float[:, ::1] basis
    cdef float[:, ::1] samples
    cdef uint8_t[::1] storage
    cdef Noise* channels

    def __init__(self, NoiseLimits limits, int n_channels, int analysis_rate):
        self.limits = limits
        self.length = analysis_rate // 2
        phases = 2 * np.pi * np.arange(self.length) / self.length
        taper = 1 - np.cos(phases)
        waves = taper * np.exp(1j * np.outer(np.arange(1, N_BINS + 1), phases))
        waves -= waves.mean(axis=1, keepdims=True)
        waves *= np.sqrt(2 / (analysis_rate * (taper @ taper)))
        self.basis = np.hstack([waves.real, waves.imag]).astype(np.float32)
        self.samples = np.zeros((n_channels, self.length + PADDING), np.float32)
        self.storage = np.zeros(n_channels * sizeof(Noise), np.uint8)
        self.channels = <Noise*>&self.storage[0]

    cdef void reset(self) noexcept nogil:
        memset(self.channels, 0, self.storage.shape[0])

    cdef void skip(self, int channel) noexcept nogil:
        """Let no frame reach across a block that was refused."""
        self.channels[channel].waiting = 0

    cdef bint push(self, int channel, const float* x, int n) noexcept nogil:
        """Take `n` more samples, and return whether the input now floats."""
        cdef Noise* noise = self.channels + channel
        cdef float* samples = &self.samples[channel, 0]
        cdef int count
        while n:
            count = min(n, self.length - noise.waiting)
            memcpy(samples + noise.waiting, x, count * sizeof(float))
            noise.waiting += count
            x += count
            n -= count
            if noise.waiting == self.length:
                noise.waiting = 0
                self.finish_frame(noise, samples)
        return noise.floating

    cdef void finish_frame(self, Noise* noise, const float* x) noexcept nogil:
        cdef bint loud = self.measure(x, noise.frames + noise.n_frames % N_FRAMES)
        cdef int count, n_floating = 0, channel
        cdef double limit = self.limits.enter_within
        noise.n_frames += 1
        noise.n_loud = noise.n_loud + 1 if loud else 0
        count = min(noise.n_frames, <int64_t>N_FRAMES)
        if noise.n_loud < count or count < LEAST_FRAMES:
            noise.floating = False
            return
        for channel in range(self.samples.shape[0]):
            n_floating += self.channels[channel].floating
        if noise.floating or 2 * n_floating >= self.samples.shape[0]:
            limit = self.limits.leave_beyond
        noise.floating = self.distance(noise, count) < limit

    cdef bint measure(self, const float* x, Frame* frame) noexcept nogil:
        """Return whether the frame is loud above 13 Hz. Only then is `frame` complete."""
        cdef int lag = self.length // 64, n_steps = self.length - lag, i
        cdef f4 second = f4_all(0), fourth = second, step
        cdef float real, imaginary, fast = 0
        for i in range(0, n_steps, 4):
            step = f4_keep(f4_sub(f4_load(x + i + lag), f4_load(x + i)), n_steps - i)
            step = f4_mul(step, step)
            second = f4_add(second, step)
            fourth = f4_muladd(fourth, step, step)
        frame.second_moment = f4_sum(second) / n_steps
        frame.fourth_moment = f4_sum(fourth) / n_steps
        # Even noise over the fast bins alone gives steps of 90 times its density. Most EEG ends here.
        if frame.second_moment < 90 * self.limits.quiet_density:
            return False
        for i in range(N_BINS):
            real = dot(x, &self.basis[i, 0], self.length)
            imaginary = dot(x, &self.basis[i, self.length], self.length)
            frame.density[i] = real * real + imaginary * imaginary
            if i >= FIRST_FAST_BIN:
                fast += frame.density[i]
        return fast >= (N_BINS - FIRST_FAST_BIN) * self.limits.quiet_density

    cdef double distance(self, const Noise* noise, int count) noexcept nogil:
        """How many spreads `count` frames lie from thermal noise, in their least likely respect."""
        cdef NoiseLimits* limits = &self.limits
        cdef float logs[N_BINS]
        cdef double second = 0, fourth = 0, level = 0, slope = 0, squares = 0, slow = 0, norm = 0
        cdef double place, roughness, alpha = 0, scatter = sqrt(<double>N_FRAMES / count)
        cdef int n_fitted = N_BINS - N_SLOW_BINS, i, j
        memset(logs, 0, sizeof(logs))
        for j in range(count):
            second += noise.frames[j].second_moment / count
            fourth += noise.frames[j].fourth_moment / count
            for i in range(N_BINS):
                logs[i] += noise.frames[j].density[i]
        for i in range(N_BINS):
            logs[i] = logf(<float>(logs[i] / count + TINY))
        for i in range(N_SLOW_BINS):
            slow += logs[i] / N_SLOW_BINS
        for i in range(N_SLOW_BINS, N_BINS):
            place = (i - N_SLOW_BINS) / (n_fitted - 1.0) - 0.5
            level += logs[i] / n_fitted
            slope += logs[i] * place
            norm += place * place
            squares += logs[i] * logs[i]
        slope /= norm
        if not level - slope / 2 > log(limits.least_density):
            return INFINITY
        for i in range(FIRST_ALPHA_BIN, FIRST_FAST_BIN):
            place = (i - N_SLOW_BINS) / (n_fitted - 1.0) - 0.5
            alpha += (logs[i] - level - slope * place) / (FIRST_FAST_BIN - FIRST_ALPHA_BIN)
        roughness = sqrt(max((squares - slope * slope * norm) / n_fitted - level * level, 0.0))
        # Strong hum lowers the kurtosis, so only an excess counts.
        return max(
            abs(slope - limits.slope) / limits.slope_spread,
            abs(slow - (level - slope / 2) - limits.slow_excess) / limits.slow_excess_spread,
            (roughness - limits.roughness * scatter) / limits.roughness_spread,
            alpha / limits.alpha_spread,
            (fourth / (second * second) - 3) / limits.kurtosis_spread,
        ) / scatter
