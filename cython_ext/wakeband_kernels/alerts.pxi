# From one window's probabilities to an alert. The monitor steps these; the trainer replays them.

cdef double ROUNDING = 1e-6
# A smoother starts afresh after this many time constants without a value.
cdef double SMOOTHER_MEMORY = 5
# Seconds without a score after which progress toward the minimum duration is dropped.
cdef double TRIGGER_MEMORY = 10
# Time constants that a smoother takes to say something of the wearer again.
cdef double SETTLING = 2
# A threshold must stay within reach, however far a fallback model shifts it.
cdef double HIGHEST_SHIFTED = 0.99


@cython.final
cdef class Smoother:
    """The exponential average of each label's probability, and of the thresholds' shift.

    It starts from even odds, so that no single window can raise an alert. A short loss of signal
    pauses it, and a long one starts it afresh.
    """

    cdef readonly double shift
    cdef double[::1] average
    cdef double weight, step, memory, last_time

    def __init__(self, int n_labels, double time_constant, double hop):
        self.average = np.zeros(n_labels)
        self.weight = -expm1(-hop / time_constant) if time_constant else 1
        self.memory = SMOOTHER_MEMORY * time_constant + hop
        self.last_time = -INFINITY

    cdef inline void move_to(self, double t, double shift, double weight) noexcept nogil:
        if not 0 <= t - self.last_time <= self.memory:
            self.average[:] = 1.0 / self.average.shape[0]
            self.shift = shift
        self.last_time = t
        self.step = self.weight * weight
        self.shift += self.step * (shift - self.shift)

    cdef inline double take(self, Py_ssize_t label, double probability) noexcept nogil:
        self.average[label] += self.step * (probability - self.average[label])
        return self.average[label]

    def update(self, double t, list probabilities, double shift=0, double weight=1):
        """Take a window's probabilities and its model's weight, and return the averages."""
        self.move_to(t, shift, weight)
        return [self.take(label, probabilities[label]) for label in range(self.average.shape[0])]

    def take_over(self, Smoother other):
        """Carry on from the averages of another smoother of as many labels."""
        self.average[:] = other.average
        self.shift = other.shift
        self.last_time = other.last_time

    def replay(
        self,
        const double[::1] times,
        const double[:, ::1] probabilities,
        const double[::1] shifts,
        const double[::1] weights=None,
    ):
        """The averages and shifts after each window. Rows of NaN stay so.

        A time that is no later than the one before it starts a new stream.
        """
        smoothed = np.full((times.shape[0], self.average.shape[0]), np.nan)
        smoothed_shifts = np.zeros(times.shape[0])
        cdef double[:, ::1] out = smoothed
        cdef double[::1] out_shifts = smoothed_shifts
        cdef Py_ssize_t i, label
        for i in range(times.shape[0]):
            if i == 0 or times[i] <= times[i - 1]:
                self.last_time = -INFINITY
            if isfinite(probabilities[i, 0]):
                self.move_to(times[i], shifts[i], 1 if weights is None else weights[i])
                out_shifts[i] = self.shift
                for label in range(out.shape[1]):
                    out[i, label] = self.take(label, probabilities[i, label])
        return smoothed, smoothed_shifts


@cython.final
cdef class Trigger:
    """Hysteresis with a minimum duration in each direction: whether an alert stands."""

    cdef double raise_above, clear_below, min_duration, clear_after, settling
    cdef double now, last_scored, time_above, time_below, held_until
    cdef bint active

    def __init__(
        self,
        double raise_above,
        double clear_below,
        double min_duration,
        double smoothing,
        double clear_after=0,
    ):
        self.raise_above = raise_above
        self.clear_below = clear_below
        self.min_duration = min_duration
        self.clear_after = clear_after
        self.settling = SETTLING * smoothing
        self.restart()

    cdef void restart(self) noexcept nogil:
        self.active = False
        self.now = self.last_scored = 0
        self.time_above = self.time_below = -1
        self.held_until = -INFINITY

    cpdef bint update(self, double t, double score, double shift) noexcept:
        """Take the smoothed score, or NaN if nothing was classified.

        `shift` is added to the upper threshold, and half of it to the lower one.
        """
        cdef double upper = min(self.raise_above + shift, max(self.raise_above, HIGHEST_SHIFTED))
        if not isfinite(score):
            if t - self.last_scored > TRIGGER_MEMORY:
                self.time_above = self.time_below = -1
            if t - self.last_scored > self.settling:
                # The average may start afresh, and its first low values say nothing of the wearer.
                self.held_until = t + self.settling
        elif self.active:
            if score >= min(self.clear_below + shift / 2, upper):
                self.time_below = -1
            else:
                self.time_below = self.time_below + t - self.now if self.time_below >= 0 else 0
                self.active = self.time_below < self.clear_after - ROUNDING or t < self.held_until
        elif score > upper:
            self.time_above = self.time_above + t - self.now if self.time_above >= 0 else 0
            if self.time_above >= self.min_duration - ROUNDING:
                self.active = True
                self.time_above = self.time_below = -1
                self.held_until = -INFINITY
        else:
            self.time_above = -1
        if isfinite(score):
            self.last_scored = t
        self.now = t
        return self.active

    def take_over(self, Trigger other, bint settle):
        """Carry on from another. With `settle`, its alert stands until this score has settled."""
        self.active = other.active
        self.now = other.now
        self.last_scored = other.last_scored
        self.time_above = other.time_above
        self.time_below = other.time_below
        self.held_until = other.now + self.settling if settle else other.held_until

    def replay(self, const double[::1] times, const double[::1] scores, const double[::1] shifts):
        """Whether an alert stands after each window. Streams start as for a Smoother."""
        alerting = np.zeros(times.shape[0], np.uint8)
        cdef uint8_t[::1] out = alerting
        cdef Py_ssize_t i
        for i in range(times.shape[0]):
            if i == 0 or times[i] <= times[i - 1]:
                self.restart()
            out[i] = self.update(times[i], scores[i], shifts[i])
        return alerting.view(np.bool_)
