"""Rows that a logger wrote again, because it asked the headset faster than samples came."""

import numpy as np

from ....stream.arrays import Flags, Floats

_LONGEST_RUN = 8  # A longer one is a flat signal.


def repeated(samples: Floats, before: Floats | None = None) -> Flags:
    """Flag each sample of (channels, n) that equals the one before on every channel."""
    first = np.full((len(samples), 1), np.nan) if before is None else before[:, None]
    return np.asarray((np.diff(samples, prepend=first) == 0).all(axis=0))


def surplus_share(samples: Floats) -> float:
    """Return the share of repeated rows, or 0 unless it is far more than chance gives at this resolution."""
    again = repeated(samples)
    if len(again) < 100 or again.mean() < 0.01:
        return 0.0
    runs = np.diff(np.flatnonzero(np.append(~again, True))) - 1
    share = float(runs[runs <= _LONGEST_RUN].sum() / len(again))
    chance = np.prod([_chance_of_a_repeat(channel) for channel in samples])
    return share if share > max(0.01, 3 * chance) else 0.0


def _chance_of_a_repeat(channel: Floats) -> float:
    """Estimate the chance of a repeat from that of a step to the next level. Rounding spaces levels unevenly."""
    levels = np.unique(channel[np.isfinite(channel)], return_inverse=True)[1]
    steps = np.abs(np.diff(levels))
    steps = steps[steps > 0]
    return float(np.mean(steps == 1) / 2) if steps.size else 1.0
