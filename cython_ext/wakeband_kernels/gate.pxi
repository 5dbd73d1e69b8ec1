# The quality gate. It sees each block of raw samples and fills in short losses, and then it sees
# each filtered window.

from libc.math cimport NAN, hypot, sin

include "hum.pxi"
include "floating.pxi"
include "reference.pxi"

# Seconds for which the filters ring when strong hum sets in. An open input could pass for EEG then.
cdef double RINGING = 1


cpdef enum Verdict:
    GOOD
    NOT_FINITE
    RAILED
    FLAT
    MAINS
    SPIKE
    MOVEMENT
    FLOATING
    SHARED


cdef struct Limits:  # wakeband_edge.signal.quality explains each
    double filled_seconds
    double filled_share
    double history_seconds
    double flat_seconds
    double flat_range
    double clipped_seconds
    double clipped_range
    double spike_step
    double spike_ratio
    double noise_rms
    double raw_range
    double movement_range
    double movement_rms
    double mains_amplitude
    double mains_ratio
    double mains_leak
    double clipped_hum
    double clipped_margin
    double open_rms
    double resting_seconds
    double shared_difference
    NoiseLimits floating


cdef struct Survey:
    double low
    double high
    double total
    double total_step
    double least_step
    double most_step


cdef struct Contact:
    double last  # the sample before this block
    int64_t run  # how many times in a row it has been repeated
    int known  # good samples in a row before this block, as far as they are kept
    int missing  # samples in a row that were lost at the end of the block before
    int64_t resting  # samples in a row of blocks that lay wholly at a rail
    int held  # windows that `verdict` still spoils
    Verdict verdict
    double clipped_at[2]  # the low and the high value at which hum was last cut off, or NaN
    Canceller canceller


cdef inline Survey survey_block(const double* x, int n) noexcept nogil:
    """Steps are taken from x[-1] on."""
    cdef int odd = n & 1
    cdef Py_ssize_t i
    cdef double first_step = abs(x[0] - (x - 1)[0])
    cdef d2 low = d2_all(x[0]), high = low, least = d2_all(first_step), most = least
    cdef d2 total = d2_pair(odd * x[0], 0), steps = d2_pair(odd * first_step, 0), value, step
    cdef Survey survey
    for i in range(odd, n, 2):
        value = d2_load(x + i)
        step = d2_abs(d2_sub(value, d2_load(x + i - 1)))
        low = d2_min(low, value)
        high = d2_max(high, value)
        total = d2_add(total, value)
        least = d2_min(least, step)
        most = d2_max(most, step)
        steps = d2_add(steps, step)
    survey.low = min(d2_first(low), d2_second(low))
    survey.high = max(d2_first(high), d2_second(high))
    survey.total = d2_sum(total)
    survey.total_step = d2_sum(steps)
    survey.least_step = min(d2_first(least), d2_second(least))
    survey.most_step = max(d2_first(most), d2_second(most))
    return survey


@cython.final
cdef class Gate:
    cdef Limits limits
    cdef double rate
    cdef int span, history
    cdef const double[:, ::1] rails
    cdef const double[:, :, ::1] noise_taps
    cdef FloatingTest floating
    cdef double[:, ::1] hum
    cdef int[:, ::1] filled
    cdef double[::1] scratch
    cdef uint8_t[::1] storage
    cdef Contact* contacts

    def __init__(self, Limits limits, const double[:, ::1] rails, double rate, int span):
        """`rails` has shape (n_channels, 2). A window overlaps `span` blocks."""
        self.limits = limits
        self.rails = rails
        self.rate = rate
        self.span = span
        self.noise_taps = np.array([noise_taps(rate, 1), noise_taps(rate, N_HARMONICS)])
        self.history = max(<int>(limits.history_seconds * rate), 6 * LEAST_HISTORY)
        self.hum = np.zeros((rails.shape[0], span))
        self.filled = np.zeros((rails.shape[0], span), np.intc)
        self.scratch = np.zeros(2 * self.history)
        self.storage = np.zeros(rails.shape[0] * sizeof(Contact), np.uint8)
        self.contacts = <Contact*>&self.storage[0]

    cdef allocate(self, int analysis_rate):
        self.floating = FloatingTest(self.limits.floating, self.rails.shape[0], analysis_rate)

    cdef void reset(self) noexcept nogil:
        cdef int channel
        memset(self.contacts, 0, self.storage.shape[0])
        for channel in range(self.rails.shape[0]):
            self.contacts[channel].clipped_at[0] = self.contacts[channel].clipped_at[1] = NAN
        self.floating.reset()
        self.hum[:, :] = 0
        self.filled[:, :] = 0

    cdef bint admit(
        self, int channel, int64_t block, double* x, int n, double* mean
    ) noexcept nogil:
        """Whether a raw block is fit to be filtered. Fills in lost samples, and gives the `mean`.

        The `history` doubles before x are the gate's to keep from block to block.
        """
        cdef Contact* contact = self.contacts + channel
        cdef double* hum = &self.hum[channel, block % self.span]
        cdef double hum_before = self.hum[channel, (block + self.span - 1) % self.span]
        cdef Survey survey
        cdef Verdict verdict
        cdef bint ringing, starting = not contact.known
        if starting:
            (x - 1)[0] = x[0]
        survey = survey_block(x, n)
        self.filled[channel, block % self.span] = 0
        if isfinite(survey.total):
            contact.missing = 0
        else:
            self.filled[channel, block % self.span] = self.fill(contact, x, n)
            survey = survey_block(x, n)
        mean[0] = survey.total / n
        hum[0] = 0
        if survey.high - survey.low > 2 * self.limits.clipped_hum:
            hum[0] = hum_amplitude(x, n, mean[0], self.rate)
        verdict = self.judge_block(channel, x, n, &survey, hum[0])
        contact.last = x[n - 1]
        if survey.high <= self.rails[channel, 0] or survey.low >= self.rails[channel, 1]:
            contact.resting += n
        else:
            contact.resting = 0
        contact.known = min(contact.known + n, self.history) if verdict == GOOD else 0
        memmove(x - self.history, x + n - self.history, self.history * sizeof(double))
        if verdict != GOOD:
            contact.verdict = verdict
            contact.held = self.span
            contact.canceller.n_harmonics = 0
            self.floating.skip(channel)
            return False
        ringing = hum[0] > self.limits.mains_amplitude and (starting or hum[0] > 2 * hum_before)
        if ringing and starting:
            # Hum that sets in within the block is not what the block's start shows.
            ringing = abs(fit_hum(&contact.canceller, x, n, mean[0], self.rate) / hum[0] - 1) > 0.1
        cancel_hum(&contact.canceller, x, n)
        if ringing:
            contact.verdict = MAINS
            contact.held = self.span + <int>(RINGING * self.rate / (n + 1))
        elif contact.held:
            contact.held -= 1
        return True

    cdef void judge_noise(self, int channel, const float* x, int n) noexcept nogil:
        """Look for a floating input in an admitted block, resampled but not yet filtered."""
        cdef Contact* contact = self.contacts + channel
        if self.floating.push(channel, x, n):
            contact.verdict = FLOATING
            contact.held = max(contact.held, self.span)

    cdef bint is_unworn(self, const uint8_t* faults) noexcept nogil:
        """Whether every input floats or rests at a rail, or half do and hum swamps the others.

        Hum alone is no proof, as it also drives dry electrodes on a head to their rails.
        """
        cdef int n_open = 0, n_channels = self.rails.shape[0], channel
        for channel in range(n_channels):
            if (
                faults[channel] == FLOATING
                or self.contacts[channel].resting >= self.limits.resting_seconds * self.rate
            ):
                n_open += 1
            elif faults[channel] != MAINS and faults[channel] != RAILED:
                return False
        return 2 * n_open >= n_channels

    cdef int fill(self, Contact* contact, double* x, int n) noexcept nogil:
        """Fill in each short run of values that are not finite, and count the samples.

        It stops at a run that is too long or has too little before it, which spoils the block.
        """
        cdef int start = 0, end, known, count = 0
        while start < n:
            if isfinite(x[start]):
                contact.missing = 0
                start += 1
                continue
            end = start
            while end < n and not isfinite(x[end]):
                end += 1
            contact.missing += end - start
            known = min(contact.known + start, self.history)
            if contact.missing > self.limits.filled_seconds * self.rate or known < LEAST_HISTORY:
                contact.missing = 0
                return 0
            fill_gap(x + start, end - start, known, end < n, &self.scratch[0])
            count += end - start
            start = end
        return count

    cdef int filled_in_window(self, int channel) noexcept nogil:
        cdef int count = 0, i
        for i in range(self.span):
            count += self.filled[channel, i]
        return count

    cdef Verdict judge_block(
        self, int channel, const double* x, int n, const Survey* survey, double hum
    ) noexcept nogil:
        cdef Contact* contact = self.contacts + channel
        cdef Verdict verdict = GOOD
        # A lone spike makes two large steps, which must not count as usual.
        cdef double usual_step = max(survey.total_step - 2 * survey.most_step, 0.0) / max(n - 2, 1)
        cdef int first = max(N_NOISE_TAPS - 1 - contact.known, 0)
        if survey.least_step == 0:
            verdict = self.judge_repeats(contact, x, n, survey)
        else:
            contact.run = 0
        if not isfinite(survey.total):
            return NOT_FINITE
        if survey.low <= self.rails[channel, 0] or survey.high >= self.rails[channel, 1]:
            return RAILED
        if verdict != GOOD:
            return verdict
        if hum > self.limits.clipped_hum and self.is_clipped_hum(contact, x, n, survey):
            return RAILED
        if survey.most_step > self.limits.spike_step + self.limits.spike_ratio * usual_step:
            return SPIKE
        if survey.high - survey.low > self.limits.raw_range:
            return MAINS if 4 * hum > survey.high - survey.low else MOVEMENT
        if (
            survey.most_step > self.limits.noise_rms
            and noise_rms(x, first, n, &self.noise_taps[0, 0, 0]) > self.limits.noise_rms
            and noise_rms(x, first, n, &self.noise_taps[1, 0, 0]) > self.limits.noise_rms
        ):
            return MAINS if 4 * hum > survey.high - survey.low else SPIKE
        return GOOD

    cdef bint is_clipped_hum(
        self, Contact* contact, const double* x, int n, const Survey* survey
    ) noexcept nogil:
        """Hum touches an unknown rail for too few samples in a row to look stuck.

        But its peaks share one value, which is then remembered as a rail.
        """
        cdef double extreme
        cdef int side, at, near, i
        cdef bint clipped = False
        for side in range(2):
            extreme = survey.high if side else survey.low
            at = near = 0
            for i in range(n):
                at += x[i] == extreme
                near += abs(x[i] - extreme) < self.limits.clipped_margin
            if at >= 4 and 2 * at > near:
                contact.clipped_at[side] = extreme
            clipped |= extreme == contact.clipped_at[side]
        return clipped

    cdef Verdict judge_repeats(
        self, Contact* contact, const double* x, int n, const Survey* survey
    ) noexcept nogil:
        cdef double previous = contact.last
        cdef int64_t run = contact.run, longest = 0
        cdef int stuck = 0, i
        for i in range(n):
            run = (run + 1) * (x[i] == previous)
            previous = x[i]
            if run >= 2:
                longest = max(longest, run)
                stuck += previous == survey.low or previous == survey.high
        contact.run = run
        if longest + 1 >= self.limits.flat_seconds * self.rate:
            return FLAT
        if (
            stuck >= max(self.limits.clipped_seconds * self.rate, 3.0)
            and survey.high - survey.low > self.limits.clipped_range
        ):
            return RAILED
        return GOOD

    cdef Verdict judge_window(self, int channel, const float* x, int n, int piece) noexcept nogil:
        """Judge the filtered window, any `piece` samples of which must show some activity."""
        cdef float low = INFINITY, high = -INFINITY, quietest = INFINITY
        cdef double hum = 0, rms
        cdef Extent extent
        cdef int i = 0
        if self.contacts[channel].held:
            return self.contacts[channel].verdict
        if self.filled_in_window(channel) > self.limits.filled_share * self.rate * n / (2 * piece):
            return NOT_FINITE
        while i < n:
            extent = extent_of(x + min(i, n - piece), piece)
            low = min(low, extent.low)
            high = max(high, extent.high)
            quietest = min(quietest, extent.high - extent.low)
            i += piece
        for i in range(self.span):
            hum = max(hum, self.hum[channel, i])
        rms = sqrt(sum_of_products(x, x, n) / n)
        if hum > self.limits.mains_amplitude and self.is_swamped(x, n, 2 * piece, hum):
            return MAINS
        if high - low > self.limits.movement_range or not rms <= self.limits.movement_rms:
            return MOVEMENT
        if quietest < self.limits.flat_range:
            return FLAT
        return GOOD

    cdef bint is_swamped(self, const float* x, int n, double rate, double hum) noexcept nogil:
        """Whether the filters left mostly hum, or too little beside it to come from a scalp."""
        # The window's first half may hold the click with which the filters started.
        x += n // 2
        n -= n // 2
        cdef double rms = sqrt(sum_of_products(x, x, n) / n)
        cdef double leak = hum_amplitude(x, n, 0, rate) / sqrt(2)
        cdef double rest = sqrt(max(rms * rms - leak * leak, 0.0))
        return (
            leak > self.limits.mains_leak * rest
            or hum > self.limits.mains_ratio * rest
            or rest < self.limits.open_rms
        )
