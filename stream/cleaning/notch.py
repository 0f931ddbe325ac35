"""Mains removal that neither rings nor minds missing samples."""

import numpy as np

from ..arrays import Floats
from ..causes import USABLE, Causes
from ..measures.kernels import empty, inlined, kernel, zeros


class Notch:
    """Estimates the mains sine around each sample, from usable samples within 0.5 s, and subtracts it.

    On a clean signal this is a zero-phase notch, 2.5 Hz wide at -3 dB. Unlike a recursive filter it has no
    state for a pop or a NaN to poison, and nothing to settle after a gap.
    """

    def __init__(self, fs: float, mains: str, size: int) -> None:
        named = (50.0, 60.0) if mains in ("both", "off") else (float(mains),)
        named += tuple(2 * hz for hz in named)  # On dry electrodes this harmonic can outweigh the EEG.
        self._turns = np.array([2 * np.pi * hz / fs for hz in named if hz < fs / 2 - 1.5])
        phases = np.outer(self._turns, np.arange(size))
        self._cos = np.cos(phases)
        self._sin = np.sin(phases)
        self._half = round(fs / 4)

    def __call__(self, x: Floats, causes: Causes) -> Floats:
        """Return x, of shape (leads, size), without mains."""
        return _without_mains(x, causes, self._turns, self._cos, self._sin, self._half)


@inlined
def _smooth(a: Floats, b: Floats, half: int, sums_a: Floats, sums_b: Floats) -> None:
    """Smooth two series in place with a triangular window, which is two moving sums in a row.

    It is a second difference of the twice repeated running sums, which start with 2 * half zeros.
    """
    n = len(a)
    width = 2 * half
    once_a = once_b = twice_a = twice_b = 0.0
    later_a = sums_a[width:]
    later_b = sums_b[width:]
    for i in range(n):
        twice_a += once_a
        twice_b += once_b
        later_a[i] = twice_a
        later_b[i] = twice_b
        once_a += a[i]
        once_b += b[i]
    for i in range(np.uintp(n), np.uintp(n + width)):
        twice_a += once_a
        twice_b += once_b
        later_a[i] = twice_a
        later_b[i] = twice_b
    for series, sums in ((a, sums_a), (b, sums_b)):
        middle = sums[width:]
        after = sums[2 * width :]
        for i in range(n):
            series[i] = after[i] - 2 * middle[i] + sums[i]


@kernel
def _without_mains(x: Floats, causes: Causes, turns: Floats, cos: Floats, sin: Floats, half: int) -> Floats:
    """Subtract the mains. It is estimated from first differences, which no offset or step across a gap reaches."""
    n = x.shape[1]
    notched = x.copy()
    known = zeros(n, np.bool_)
    weight = empty(n)
    real = zeros(n)
    imaginary = empty(n)
    sums = zeros((2, n + 4 * half))
    for lead, y in enumerate(notched):
        why = causes[lead]
        for i in range(n - 1):
            known[i] = (why[i] == USABLE) & (why[i + 1] == USABLE)
        for i in range(n):
            weight[i] = known[i]
        _smooth(weight, real, half, sums[0], sums[1])
        for i in range(n):
            weight[i] = 1 / max(weight[i], half * half)  # With little to go on, the estimate shrinks to nothing.
        for k, turn in enumerate(turns):
            c = cos[k]
            s = sin[k]
            real[n - 1] = imaginary[n - 1] = 0.0
            for i in range(n - 1):
                step = y[i + 1] - y[i]
                step = step if known[i] else 0.0
                real[i] = step * c[i]
                imaginary[i] = step * s[i]
            _smooth(real, imaginary, half, sums[0], sums[1])
            cotangent = 1 / np.tan(turn / 2)  # Undoes the difference's gain and phase.
            for i in range(n):
                in_phase = real[i] * c[i] + imaginary[i] * s[i]
                quadrature = real[i] * s[i] - imaginary[i] * c[i]
                y[i] -= (cotangent * quadrature - in_phase) * weight[i]
    return notched
