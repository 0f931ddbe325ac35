"""Transients: moments of a window that are far larger than its calm ones, as small eye movements are.

They are too small to be masked as artefacts. But they widen the SD, and with it SampEn's tolerance.
"""

import numpy as np

from ..arrays import Floats
from .kernels import empty, summing, zeros

_BLOCK_S = 0.1
_CALM = 0.2  # The quantile of the blocks' sizes that the others are compared with.
_ALWAYS_KEPT = 0.4  # What fills most of a window is no transient.


def without_transients(window: Floats, rate: float, factor: float) -> Floats:
    """Return the window with NaN in each block whose size is over `factor` times the calm one.

    Blocks are counted back from the window's end. A block's size is its rms together with its two neighbours.
    """
    block = max(1, round(_BLOCK_S * rate))
    powers = _powers(window, block)
    ordered = np.sort(powers[powers == powers])
    if not len(ordered):
        return window
    most = max(factor**2 * ordered[int(_CALM * len(ordered))], ordered[int(_ALWAYS_KEPT * len(ordered))])
    calm = window.copy()
    calm[::-1][(powers > most).repeat(block)[: len(window)]] = np.nan
    return calm


@summing
def _powers(x: Floats, block: int) -> Floats:
    """Return the mean square of each block with its neighbours, from the last on, or NaN for one with no samples."""
    powers = empty(-(-len(x) // block))
    totals = zeros((2, len(powers) + 2))  # Counts and sums of squares, with an empty block at each end.
    for k in range(len(powers)):
        count = squares = 0.0
        for value in x[max(len(x) - (k + 1) * block, 0) : len(x) - k * block]:
            count += 1.0 if value == value else 0.0
            squares += value * value if value == value else 0.0
        totals[0, k + 1] = count
        totals[1, k + 1] = squares
    for k in range(len(powers)):
        count = totals[0, k] + totals[0, k + 1] + totals[0, k + 2]
        squares = totals[1, k] + totals[1, k + 1] + totals[1, k + 2]
        powers[k] = squares / count if totals[0, k + 1] else np.nan
    return powers
