# From raw samples to features.
#
# Samples wait until they complete a block, and blocks end where windows do, so the way in which
# a stream is cut into chunks cannot change a result.

@cython.final
cdef class Engine:
    cdef readonly bint ready  # whether the last call completed a window
    cdef readonly bint faulty  # whether that window has a fault
    cdef readonly bint filled  # whether lost samples were filled in for it
    cdef readonly bint unworn  # whether no electrode touches the skin
    cdef readonly double elapsed  # seconds from the last reset to its end
    cdef Gate gate
    cdef Resampler resampler
    cdef Cascade cascade
    cdef Program program
    cdef const int[::1] rows
    cdef uint8_t[::1] faults
    cdef float[:, ::1] levels
    cdef double[:, ::1] raw
    cdef int n_rows, n_channels, lead_in, waiting, wanted
    cdef double rate, window, hop
    cdef int64_t block, n_inputs, n_outputs

    def __init__(
        self, *, Gate gate, Resampler resampler, Cascade cascade, Program program,
        rows, int n_rows, double rate, double window, double hop, faults, levels,
    ):
        """The channels are `rows` of chunks that have `n_rows`.

        Verdicts go to `faults`, and the levels of eye and muscle activity to the two rows of
        `levels`.
        """
        self.gate = gate
        self.resampler = resampler
        self.cascade = cascade
        self.program = program
        self.rows = rows
        self.n_rows = n_rows
        self.n_channels = len(rows)
        self.rate = rate
        self.window = window
        self.hop = hop
        self.faults = faults
        self.levels = levels
        # The first block takes what is left of a window that is no whole number of hops.
        self.lead_in = <int>(window / hop + 1e-9) - 1
        most_inputs = <int>(self.block_end(0) * rate) + 3
        self.raw = np.zeros((self.n_channels, gate.history + most_inputs))
        gate.allocate(program.welch.length)
        resampler.allocate(self.n_channels, most_inputs, program.length)
        cascade.allocate(self.n_channels, program.length)
        self.reset()

    def reset(self):
        """Forget every sample so far."""
        cdef int channel
        self.block = self.n_inputs = self.n_outputs = self.waiting = 0
        self.wanted = self.block_size()
        self.gate.reset()
        self.program.welch.reset()
        self.program.resets += 1
        for channel in range(self.n_channels):
            self.stop(channel)

    def advance(self, samples, Py_ssize_t position):
        """Take float64 `samples` from column `position` until a window is ready or they run out.

        Returns the position of the first column not taken.
        """
        cdef Py_buffer view
        PyObject_GetBuffer(samples, &view, PyBUF_STRIDES)
        try:
            if view.ndim != 2 or view.shape[0] != self.n_rows or view.itemsize != sizeof(double):
                raise ValueError(f"Expected float64 samples with {self.n_rows} rows.")
            with nogil:
                self.ready = False
                while 0 <= position < view.shape[1] and not self.ready:
                    position += self.take(&view, position)
                    if self.waiting == self.wanted:
                        self.finish_block()
        finally:
            PyBuffer_Release(&view)
        return position

    def run(self, Program program):
        """Run a further program, for the same channels and settings, on the latest window."""
        memcpy(
            program.window(0),
            self.program.window(0),
            self.n_channels * program.stride * sizeof(float),
        )
        if program.resets != self.program.resets:
            program.resets = self.program.resets
            program.welch.reset()
        program.run(self.n_outputs)

    cdef inline double block_end(self, int64_t block) noexcept nogil:
        return self.window + (block - self.lead_in) * self.hop

    cdef inline int block_size(self) noexcept nogil:
        return <int64_t>ceil(self.block_end(self.block) * self.rate - 1e-4) - self.n_inputs

    cdef int take(self, const Py_buffer* view, Py_ssize_t position) noexcept nogil:
        cdef int count = min(view.shape[1] - position, self.wanted - self.waiting), channel, i
        cdef Py_ssize_t stride = view.strides[1]
        cdef const char* source
        cdef double* target
        for channel in range(self.n_channels):
            source = <const char*>view.buf + self.rows[channel] * view.strides[0] + position * stride
            target = &self.raw[channel, self.gate.history + self.waiting]
            if stride == sizeof(double):
                memcpy(target, source, count * sizeof(double))
            else:
                for i in range(count):
                    memcpy(target + i, source + i * stride, sizeof(double))
        self.waiting += count
        return count

    cdef void stop(self, int channel) noexcept nogil:
        self.resampler.stop(channel)
        self.cascade.stop(channel)

    cdef void finish_block(self) noexcept nogil:
        cdef double end = self.block_end(self.block)
        cdef int count = <int64_t>floor(end * self.program.welch.length + 0.5) - self.n_outputs
        self.filter_block(min(count, self.program.length))
        self.n_inputs += self.waiting
        self.n_outputs += count
        if self.block >= self.lead_in:
            self.elapsed = end
            self.finish_window()
        self.block += 1
        self.waiting = 0
        self.wanted = self.block_size()

    cdef void filter_block(self, int count) noexcept nogil:
        """Move each window on by `count` samples."""
        cdef int kept = self.program.length - count, channel, pair
        cdef double mean
        cdef double* raw
        cdef float* window
        self.resampler.plan(self.n_inputs, self.n_outputs, count)
        for channel in range(self.n_channels):
            raw = &self.raw[channel, self.gate.history]
            window = self.program.window(channel)
            memmove(window, window + count, kept * sizeof(float))
            if self.gate.admit(channel, self.block, raw, self.waiting, &mean):
                self.resampler.run(channel, raw, self.waiting, mean, window + kept)
                self.gate.judge_noise(channel, window + kept, count)
            else:
                # A bad block would ring in the filters long after it had left the window.
                self.stop(channel)
                memset(window + kept, 0, count * sizeof(float))
        for pair in range((self.n_channels + 1) // 2):
            self.cascade.run(
                pair,
                self.program.window(2 * pair) + kept,
                self.program.window(2 * pair + 1) + kept,
                count,
            )

    cdef void finish_window(self) noexcept nogil:
        cdef int second = self.program.welch.length, length = self.program.length, channel
        cdef const float* window
        self.ready = True
        self.faulty = self.filled = False
        for channel in range(self.n_channels):
            window = self.program.window(channel)
            self.faults[channel] = self.gate.judge_window(channel, window, length, second // 2)
            self.levels[0, channel] = eye_level(window, length, second // 128)
            self.levels[1, channel] = muscle_level(window, length, second // 128)
            self.filled |= self.gate.filled_in_window(channel) > 0
            self.faulty |= self.faults[channel] != GOOD
        self.faulty |= mark_shared(
            &self.faults[0], self.n_channels, self.program.window(0), self.program.stride, length,
            second // 2, self.gate.limits.shared_difference,
        )
        self.unworn = self.faulty and self.gate.is_unworn(&self.faults[0])
        self.program.run(self.n_outputs)
