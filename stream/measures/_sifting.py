"""Kernels of empirical mode decomposition: extrema, cubic-spline envelopes, and the sift."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .kernels import empty, kernel, summing, zeros
from .vectors import load, lowest_one, store

SIFTS = 10  # A fixed number keeps EMD a dyadic filter bank, whatever the unit (Wu and Huang 2009).
_MIRRORED = 4  # Knots beyond each end: two for each envelope.
_ROOM = 96  # Slack behind each array, for whole vectors and the mirrored knots.
_RAMP = np.arange(8.0)


@kernel
def _extrema(h: Floats, n: int, at: Floats, value: Floats) -> int:
    """Write the turning points from place _MIRRORED on, and count them. Maxima and minima alternate.

    The slopes of 56 samples at a time become the bits of a word. A level stretch keeps the slope before it.
    """
    start = 0
    while start < n - 1 and h[start + 1] == h[start]:
        start += 1
    k = _MIRRORED
    was_rising = np.int64(h[start + 1] > h[start])
    for base in range(start, n - 1, 56):
        rising = falling = 0
        for shift in range(0, 56, 8):
            here = load(h, base + shift)
            after = load(h, base + shift + 1)
            rising |= (here < after) << shift
            falling |= (after < here) << shift
        inside = (1 << min(56, n - 1 - base)) - 1
        level = inside & ~(rising | falling)
        while level:
            rising |= (rising << 1 | was_rising) & level & -level
            level &= level - 1
        turns = (rising ^ (rising << 1 | was_rising)) & inside
        was_rising = rising >> 55
        while turns:
            i = base + lowest_one(turns)
            at[np.uintp(k)] = i
            value[np.uintp(k)] = h[np.uintp(i)]
            k += 1
            turns &= turns - 1
    return k - _MIRRORED


@kernel
def _mirror(at: Floats, value: Floats, last: int, out: int, count: int, end: float, end_value: float) -> None:
    """Add knots beyond the outermost extremum, `last`, in the direction `out` (Rilling et al. 2003).

    The mirror stands at that extremum if the end sample lies between the envelopes and the images reach past
    the end. Otherwise it stands at the end sample, which becomes a knot.
    """
    between = (end_value - value[last - out]) * (value[last] - value[last - out]) > 0
    if count > _MIRRORED and between and (2 * at[last] - at[last - 3 * out] - end) * out > 0:
        for k in range(1, _MIRRORED + 1):
            at[last + k * out] = 2 * at[last] - at[last - k * out]
            value[last + k * out] = value[last - k * out]
    else:
        at[last + out] = end
        value[last + out] = end_value
        for k in range(_MIRRORED - 1):
            source = last - k * out
            at[last + (k + 2) * out] = 2 * end - at[source]
            value[last + (k + 2) * out] = value[source]


@kernel
def _mean_envelope(work: NDArray[np.float64], knots: int) -> None:
    """Write to rows 6 to 9 the cubic of the envelopes' mean after each knot. The knots are in rows 0 and 1.

    One natural spline runs through the even knots and one through the odd. Their tridiagonal systems are
    solved together, so that each hides the other's divisions.
    """
    at = work[0]
    value = work[1]
    gap = work[2]
    slope = work[3]
    ratio = work[4]
    bend = work[5]
    at[knots : knots + 16] = at[knots - 1] + 1
    value[knots : knots + 16] = 0.0
    for k in range(0, knots, 8):
        width = load(at, k + 2) - load(at, k)
        store(gap, k, width)
        store(slope, k, (load(value, k + 2) - load(value, k)) / width)

    ratio_2 = ratio_1 = bend_2 = bend_1 = 0.0  # `bend` is half the second derivative.
    for k in range(np.uintp(2), np.uintp(knots - 2)):
        before = np.uintp(k - np.uintp(2))
        scale = 1 / (2 * (gap[before] + gap[k]) - gap[before] * ratio_2)
        ratio_2 = ratio_1
        ratio_1 = gap[k] * scale
        bend_2, bend_1 = bend_1, (3 * (slope[k] - slope[before]) - gap[before] * bend_2) * scale
        ratio[k] = ratio_1
        bend[k] = bend_1
    bend[:2] = 0.0
    bend[knots - 2 : knots + 16] = 0.0
    bend_2 = bend_1 = 0.0
    for back in range(knots - 3, 1, -1):
        k = np.uintp(back)
        bend_2, bend_1 = bend_1, bend[k] - ratio[k] * bend_2
        bend[k] = bend_1

    for k in range(0, knots - 2, 8):  # Each spline's own cubic, in place of `slope` and `ratio`.
        width = load(gap, k)
        here = load(bend, k)
        after = load(bend, k + 2)
        store(slope, k, load(slope, k) - width * (here + here + after) * (1 / 3))
        store(ratio, k, (after - here) / (width * 3.0))
    c0 = work[6]
    c1 = work[7]
    c2 = work[8]
    c3 = work[9]
    for k in range(1, knots - 2, 8):  # Its mean with the other spline's, whose origin moves to this knot.
        t = load(at, k) - load(at, k - 1)
        b = load(slope, k - 1)
        c = load(bend, k - 1)
        d = load(ratio, k - 1)
        store(c0, k, (load(value, k) + load(value, k - 1) + t * (b + t * (c + t * d))) * 0.5)
        store(c1, k, (load(slope, k) + b + t * (c + c + t * d * 3.0)) * 0.5)
        store(c2, k, (load(bend, k) + c + t * d * 3.0) * 0.5)
        store(c3, k, (load(ratio, k) + d) * 0.5)


@kernel
def _sift(h: Floats, out: Floats, n: int, work: NDArray[np.float64]) -> bool:
    """Write h less the mean of its envelopes to `out`. Return False if h has too few extrema for envelopes."""
    at = work[0]
    value = work[1]
    count = _extrema(h, n, at, value)
    if count < 3:
        return False
    _mirror(at, value, _MIRRORED, -1, count, 0.0, h[0])
    _mirror(at, value, _MIRRORED + count - 1, 1, count, n - 1.0, h[n - 1])
    knots = count + 2 * _MIRRORED
    _mean_envelope(work, knots)
    c0 = work[6]
    c1 = work[7]
    c2 = work[8]
    c3 = work[9]
    ramp = load(_RAMP, 0)
    for k in range(np.uintp(1), np.uintp(knots - 2)):
        # Whole vectors run past the next knot, whose own cubic then overwrites the excess.
        i = max(np.intp(at[k]), 0)
        stop = min(np.intp(at[k + np.uintp(1)]), n)
        t = ramp + (i - at[k])
        a = c0[k]
        b = c1[k]
        c = c2[k]
        d = c3[k]
        while i < stop:
            store(out, i, load(h, i) - (a + t * (b + t * (c + t * d))))
            t = t + 8.0
            i += 8
    return True


@kernel
def crossings(x: Floats) -> int:
    count = 0
    after = x[1:]
    for i in range(len(after)):
        count += (x[i] < 0) != (after[i] < 0)
    return count


@summing
def _spread(x: Floats) -> float:
    """Return a size that is zero only for a constant. It is quicker to find than the range."""
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i] - x[0])
    return total


@kernel
def decompose(x: Floats, modes: NDArray[np.float64], most: int, slowest: float) -> tuple[int, Floats]:
    """Take up to `most` modes from x, fastest first, and return their number and what is left.

    It stops before the first mode with under `slowest` cycles a sample. Modes go to the rows of `modes`,
    as far as it has any.
    """
    n = len(x)
    rest = zeros(n + _ROOM)
    mode = zeros(n + _ROOM)
    spare = zeros(n + _ROOM)
    for i in range(n):
        rest[i] = x[i]
    if n < 5:
        return 0, rest[:n]
    work = empty((10, n + _ROOM))
    rounding = 1e-10 * _spread(x)
    for found in range(most):
        if _spread(rest[:n]) <= rounding or not _sift(rest, mode, n, work):
            return found, rest[:n]
        for _ in range(SIFTS - 1):
            if not _sift(mode, spare, n, work):
                break
            mode, spare = spare, mode
        if crossings(mode[:n]) < 2 * slowest * n:
            return found, rest[:n]
        for i in range(n):
            rest[i] -= mode[i]
        if found < len(modes):
            for i in range(n):
                modes[found, i] = mode[i]
    return most, rest[:n]
