"""Compares leads: one whose slow waves follow those of a worn lead is worn too, however faint it is."""

import numpy as np

from ..arrays import Final, Floats
from ..causes import NOISE

_SECONDS = 8
_FEWEST_SECONDS = 4
_MEANS_A_SECOND = 16  # They hold what lies below 8 Hz.
_LEAST_CORRELATION = 0.4  # Noise reaches it in one second of 15, and so in most of 8 once in 20,000.


class Neighbours:
    """Takes the final seconds of all the leads, so the result does not depend on how threads shared them."""

    def __init__(self, leads: int) -> None:
        self._recent = np.full((leads, _SECONDS, _MEANS_A_SECOND), np.nan)
        self._seconds = 0

    def clear_false_noise(self, final: Final) -> None:
        """Take in a second, and remove the trait NOISE from each lead that follows a lead without that trait."""
        block = final.samples.shape[1] // _MEANS_A_SECOND
        blocks = final.samples[:, : block * _MEANS_A_SECOND].reshape(len(self._recent), _MEANS_A_SECOND, block)
        self._recent[:, self._seconds % _SECONDS] = blocks.sum(axis=2)
        self._seconds += 1
        doubted = (final.traits & NOISE).any(axis=1)
        if doubted.all() or not doubted.any():
            return
        shapes = _shapes(self._recent)
        for lead in np.flatnonzero(doubted):
            if _follows_any(shapes[lead], shapes[~doubted]):
                final.traits[lead] &= ~np.uint8(NOISE)


def _shapes(seconds: Floats) -> Floats:
    """Return each second without its straight line, at unit length. Drift would make leads alike by chance."""
    ramp = np.arange(_MEANS_A_SECOND) - (_MEANS_A_SECOND - 1) / 2
    slopes = (seconds * ramp).sum(axis=-1, keepdims=True) / (ramp * ramp).sum()
    levelled = seconds - seconds.mean(axis=-1, keepdims=True) - slopes * ramp
    return levelled / (np.linalg.norm(levelled, axis=-1, keepdims=True) + 1e-12)


def _follows_any(lead: Floats, others: Floats) -> bool:
    """Say whether the lead correlates with one other in most of the seconds that both have."""
    correlations = (others * lead).sum(axis=-1)
    known = np.isfinite(correlations).sum(axis=1)
    alike = (correlations > _LEAST_CORRELATION).sum(axis=1)
    return bool(((alike >= _FEWEST_SECONDS) & (2 * alike > known)).any())
