# The eyelid detector's loops: filtering two electrodes, and finding and measuring their pulses.

cdef enum:
    EYELID_SECTIONS = 3
    NOISE_LAG = 4
    LARGEST_JUMP = 8000  # microvolts between samples, which only a corrupt one exceeds
    MOST_BASELINE_SAMPLES = 128


cdef struct EyelidSide:
    double state[EYELID_SECTIONS][2]
    double offset, held, before, latest, noise
    double recent[NOISE_LAG]
    int64_t n_missing


@cython.final
cdef class EyelidFilter:
    cdef const double[:, ::1] sections
    cdef double step, noise_rise, noise_fall
    cdef int64_t longest_held, n_inputs, n_outputs
    cdef EyelidSide sides[2]

    def __init__(
        self,
        const double[:, ::1] sections,
        double step,
        int64_t longest_held,
        double noise_quantile,
        double noise_speed,
    ):
        """Each of the three `sections` is b0, b1, b2, a1, a2. Output j lies at input j * step.

        A missing or corrupt input repeats the last one. After more than `longest_held`, that side
        starts afresh, so that a new offset is no step.
        """
        cdef int side
        self.sections = sections
        self.step = step
        self.longest_held = longest_held
        self.noise_rise = 1 + noise_speed * noise_quantile
        self.noise_fall = 1 - noise_speed * (1 - noise_quantile)
        for side in range(2):
            self.sides[side].n_missing = longest_held + 1
            self.sides[side].noise = 3

    def noise(self):
        """Return for each side a running quantile of its change over NOISE_LAG outputs."""
        return self.sides[0].noise, self.sides[1].noise

    def run(self, const double[:, :] samples, double[:, ::1] out, Py_ssize_t position):
        """Filter samples of shape (2, n_times) into `out` from `position`. Return the new end."""
        cdef Py_ssize_t i
        cdef int side
        cdef double age
        with nogil:
            for i in range(samples.shape[1]):
                for side in range(2):
                    self.take(&self.sides[side], samples[side, i])
                while self.n_outputs * self.step <= self.n_inputs:
                    age = self.n_inputs - self.n_outputs * self.step
                    for side in range(2):
                        out[side, position] = self.give(&self.sides[side], age)
                    position += 1
                    self.n_outputs += 1
                self.n_inputs += 1
        return position

    cdef inline void take(self, EyelidSide* side, double x) noexcept nogil:
        cdef const double* c
        cdef double y
        cdef int k
        cdef bint afresh = side.n_missing > self.longest_held
        if abs(x - side.offset - side.held) < (1e9 if afresh else LARGEST_JUMP):  # false for NaN
            if afresh:
                memset(side.state, 0, sizeof(side.state))
                side.offset = x
            side.held = x - side.offset
            side.n_missing = 0
        else:
            side.n_missing += 1
        x = side.held + 1e-9  # keeps a flat input from decaying into slow subnormal numbers
        for k in range(EYELID_SECTIONS):
            c = &self.sections[k, 0]
            y = c[0] * x + side.state[k][0]
            side.state[k][0] = c[1] * x - c[3] * y + side.state[k][1]
            side.state[k][1] = c[2] * x - c[4] * y
            x = y
        side.before = side.latest
        side.latest = x

    cdef inline double give(self, EyelidSide* side, double age) noexcept nogil:
        cdef double y = side.latest + age * (side.before - side.latest)
        cdef double* earlier = &side.recent[self.n_outputs % NOISE_LAG]
        if abs(y - earlier[0]) > side.noise:
            side.noise *= self.noise_rise
        elif side.noise > 0.5:
            side.noise *= self.noise_fall
        earlier[0] = y
        return y


cdef double median_of(const double* a, const double* b, int n) noexcept nogil:
    """The median of the mean of two series, by insertion."""
    cdef double ordered[MOST_BASELINE_SAMPLES]
    cdef double value
    cdef int i, j
    for i in range(n):
        value = (a[i] + b[i]) / 2
        j = i
        while j > 0 and ordered[j - 1] > value:
            ordered[j] = ordered[j - 1]
            j -= 1
        ordered[j] = value
    return ordered[n // 2]


def find_pulses(
    const double[::1] left,
    const double[::1] right,
    Py_ssize_t start,
    Py_ssize_t stop,
    int before,
    int after,
    int reach,
    double least,
):
    """List the indices from `start` to `stop` at which the mean of the sides has a pulse.

    A pulse is the extreme within `reach` samples, and lies at least `least` beyond the median of
    the samples from `before` it to `after` it.
    """
    cdef Py_ssize_t i, j
    cdef double value, sign
    found = []
    for i in range(start, stop):
        value = left[i] + right[i]
        sign = 1 if value > left[i - 1] + right[i - 1] else -1
        for j in range(1, reach + 1):
            if sign * (value - left[i - j] - right[i - j]) <= 0:
                break
            if sign * (value - left[i + j] - right[i + j]) < 0:
                break
        else:
            value = value / 2 - median_of(&left[i - before], &right[i - before], before + after + 1)
            if sign * value >= least:
                found.append(i)
    return found


def measure_pulse(
    const double[::1] left,
    const double[::1] right,
    int before,
    int after,
    double leak,
    double[:, ::1] shape,
):
    """Measure the pulse at index `before`. Return its peak, height, width and asymmetry.

    `shape` (3, n_times) receives the mean of the sides, half their difference, and the level,
    which is the mean with a high-pass of `leak` a sample undone. All are divided by the peak.
    The height is how far the level moves, with the peak's sign. The width counts the samples
    for which it stays beyond half of that. The asymmetry is 0 for equal sides, and 1 for one alone.
    """
    cdef int n = left.shape[0], span = before + after + 1, onset = before, end = before, i
    cdef double middle = median_of(&left[0], &right[0], span)
    cdef double apart = median_of(&left[0], &left[0], span) - median_of(&right[0], &right[0], span)
    cdef double peak = (left[before] + right[before]) / 2 - middle
    cdef double total = 0, height = 0, width = 0, power = 0, cross = 0, origin
    if abs(peak) < 1e-3:
        peak = 1e-3
    for i in range(n):
        shape[0, i] = ((left[i] + right[i]) / 2 - middle) / peak
        shape[1, i] = (left[i] - right[i] - apart) / 2 / peak
        shape[2, i] = shape[0, i] + leak * (total + shape[0, i] / 2)
        total += shape[0, i]
    while onset > before - after and shape[0, onset] > 0.1:
        onset -= 1
    while end < before + after and shape[0, end] > 0.03:
        end += 1
    origin = shape[2, onset]
    for i in range(n):
        shape[2, i] -= origin
    for i in range(onset, end + 1):
        height = max(height, shape[2, i])
        power += shape[0, i] * shape[0, i]
        cross += shape[0, i] * shape[1, i]
    height = max(height, 0.5)
    for i in range(onset + 1, n):
        # The share of this step that lies above half the height.
        total = max(shape[2, i], shape[2, i - 1]) - height / 2
        if total > 0:
            width += total / max(total, abs(shape[2, i] - shape[2, i - 1]))
        elif i > end:
            break
    return peak, height * peak, width, abs(cross) / max(power, 1e-9)
