"""Detrending as a stream: each sample gets its final value once."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..measures.detrenders import detrender
from ..measures.kernels import kernel
from ..settings import Settings


def context_s(settings: Settings) -> int:
    """Return the seconds that each pass sees. The high-pass and the polynomial need a longer stretch than EMD."""
    return max(8, int(settings.window_s)) if settings.detrend in ("highpass", "polynomial") else 8


class StreamedDetrend:
    """Detrends the context each second, and fades from the last pass to this one: a Hann overlap-add of 2 s."""

    def __init__(self, settings: Settings, rate: float) -> None:
        self._detrend = detrender(settings, rate, short=True)
        self._blends = settings.detrend != "none"
        self._earlier = np.empty((0, 0))

    def push(self, context: Floats, start: int, stop: int, next_stop: int) -> None:
        """Detrend each lead in place. It is final from `start` to `stop`, and after the next call up to `next_stop`."""
        for row in context:
            row[:] = self._detrend(row)
        if self._blends and self._earlier.shape[1] == stop - start:
            _fade_in(context, start, self._earlier, _falling(stop - start))
        self._earlier = context[:, stop:next_stop].copy()


@lru_cache(maxsize=4)
def _falling(n: int) -> Floats:
    return (1 + np.cos(np.pi * (np.arange(n) + 0.5) / n)) / 2


@kernel
def _fade_in(later: Floats, start: int, earlier: Floats, weights: Floats) -> None:
    for lead in range(len(later)):
        row = later[lead, start:]
        for i in range(len(weights)):
            if earlier[lead, i] == earlier[lead, i]:
                row[i] += (earlier[lead, i] - row[i]) * weights[i]
