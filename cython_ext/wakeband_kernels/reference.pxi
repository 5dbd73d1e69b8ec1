# Telling a loose reference from a scalp.
#
# Each input is measured against the reference, so what a loose one picks up appears on all of them
# alike. Electrodes on a scalp also agree during a blink or a jolt, but not between them.


cdef bint is_copy(
    const float* x, const float* y, int n, int piece, double difference
) noexcept nogil:
    """Whether in every `piece` of samples the RMS of y - x is within that share of x's."""
    cdef int start = 0, first, i
    cdef float left
    while start < n:
        first = min(start, n - piece)
        left = difference * difference * sum_of_products(x + first, x + first, piece)
        for i in range(first, first + piece):
            left -= (y[i] - x[i]) * (y[i] - x[i])
            if left < 0:  # EEG ends here within a few samples
                return False
        start += piece
    return True


cdef bint mark_shared(
    uint8_t* faults, int n_channels, const float* windows, int stride, int n, int piece,
    double difference,
) noexcept nogil:
    """Mark the channels that carry one signal, if they outnumber the other good ones.

    It takes three, as two may be neighbours that sweat or gel has joined, which still show EEG.
    A floating reference makes every channel seem to float, so those are compared too.
    """
    cdef int n_good = 0, n_copies, needed, first, other, marking
    for first in range(n_channels):
        n_good += faults[first] == GOOD
    needed = max(n_good // 2 + 1, 3)
    for first in range(n_channels - needed + 1):
        if faults[first] != GOOD and faults[first] != FLOATING:
            continue
        for marking in range(2):
            n_copies = 1
            for other in range(first + 1, n_channels):
                if (faults[other] == GOOD or faults[other] == FLOATING) and is_copy(
                    windows + first * stride, windows + other * stride, n, piece, difference
                ):
                    n_copies += 1
                    if marking:
                        faults[other] = SHARED
            if n_copies < needed:
                break
        else:
            faults[first] = SHARED
            return True
    return False
