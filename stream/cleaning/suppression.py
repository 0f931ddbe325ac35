"""Stretches of at least 0.5 s that stay within ±5 µV. `quiet` decides which of them are truly suppression."""

import numpy as np

from ..arrays import Floats
from ..causes import MEASURED, SUPPRESSED, Traits
from ..measures.kernels import kernel, summing

_WITHIN_UV = 5.0
_SHORTEST_S = 0.5
_STEPS_A_SECOND = 16
LAG_S = 0.5  # The notch is exact only this far from the newest sample.


@kernel
def mark_suppression(x: Floats, traits: Traits, fs: float) -> None:
    """Mark each quiet stretch that ends in one second. That second ends `LAG_S` before the notched leads x do."""
    size = int(_SHORTEST_S * fs + 0.5)
    for lead in range(len(x)):
        for step in range(_STEPS_A_SECOND):
            stop = x.shape[1] - int((LAG_S + step / _STEPS_A_SECOND) * fs)
            stretch = traits[lead, stop - size : stop]
            if _stays_near_a_line(x[lead, stop - size : stop], stretch):
                for i in range(size):
                    if stretch[i] & MEASURED:
                        stretch[i] |= SUPPRESSED


@summing
def _stays_near_a_line(x: Floats, traits: Traits) -> bool:
    """Say whether x stays near its own least-squares line. So neither an offset nor a drift hides suppression."""
    n = sum_t = sum_x = sum_tt = sum_tx = 0.0
    for t in range(len(x)):
        measured = traits[t] & MEASURED != 0
        time = float(np.int32(t)) if measured else 0.0
        value = x[t]
        value = value if measured else 0.0
        n += 1.0 if measured else 0.0
        sum_t += time
        sum_x += value
        sum_tt += time * time
        sum_tx += time * value
    if n < 0.8 * len(x):
        return False
    slope = (n * sum_tx - sum_t * sum_x) / (n * sum_tt - sum_t * sum_t)
    level = (sum_x - slope * sum_t) / n
    for t in range(len(x)):  # noqa: SIM110 - numba has no generators
        if traits[t] & MEASURED and abs(x[t] - level - slope * t) > _WITHIN_UV:
            return False
    return True
