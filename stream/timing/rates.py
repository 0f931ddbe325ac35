"""Whether a live source sends at the rate that it states."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

# The seconds in a span, and the error that four spans in a row must show: a large one soon, a small one later.
_SCALES = ((1.5, 0.03), (6.0, 0.01))
_SPANS = 5
_POINTS_A_SPAN = 4
_FASTEST_LIVE = 2.5  # What arrives faster than this many times its rate is a replay, or a backlog.


class RateCheck:
    """Counts samples against their stamps and against their arrival. Where the two disagree, arrival decides."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._by_stamps = [_Slope(*scale) for scale in _SCALES]
        self._by_arrival = [_Slope(*scale) for scale in _SCALES]
        self._lowest_lag_s = math.inf
        self._ahead = False

    def stamped(self, count: int, stamp: float) -> None:
        """Note the stamp at which `count` samples have come, those that are known to be lost included."""
        for slope in self._by_stamps:
            slope.add(count / self._fs, stamp)

    def arrived(self, count: int, steady_s: float) -> None:
        lag_s = steady_s - count / self._fs
        self._lowest_lag_s = min(self._lowest_lag_s, lag_s)
        self._ahead = lag_s < self._lowest_lag_s + 0.5  # And not merely catching up.
        for slope in self._by_arrival:
            slope.add(count / self._fs, steady_s)

    def contradiction_hz(self) -> float | None:
        """Return the rate that the evidence shows, or None unless it differs from the stated one."""
        for stamps, arrival in zip(self._by_stamps, self._by_arrival, strict=True):
            if arrival.ratio == 1:
                continue
            if arrival.ratio < 1 or (arrival.ratio < _FASTEST_LIVE and self._ahead):
                return self._fs * arrival.ratio
            if stamps.ratio != 1 and 0.1 < stamps.ratio < 10:
                return self._fs * stamps.ratio
        return None


class _Lag(NamedTuple):
    lag_s: float
    seconds: float
    """The length of the samples so far, at the stated rate."""


class _Slope:
    """Follows the floor of the lag from span to span. A wrong rate moves it alike in each, as nothing else does."""

    def __init__(self, span_s: float, error: float) -> None:
        self._span_s = span_s
        self._error = error
        self._floors: deque[_Lag] = deque(maxlen=_SPANS)  # The lowest of each span.
        self._open: list[_Lag] = []
        self.ratio = math.nan
        """The true rate over the stated one: 1 where they agree, and NaN until that is known."""

    def add(self, seconds: float, clock_s: float) -> None:
        if not math.isfinite(clock_s):
            return
        self._open.append(_Lag(lag_s=clock_s - seconds, seconds=seconds))
        if len(self._open) < _POINTS_A_SPAN or seconds - self._open[0].seconds < self._span_s:
            return
        self._floors.append(min(self._open))
        self._open = []
        if len(self._floors) == _SPANS:
            self._judge()

    def _judge(self) -> None:
        rises_s = [later.lag_s - earlier.lag_s for earlier, later in pairwise(self._floors)]
        sizes_s = sorted(map(abs, rises_s))
        stated_s = self._floors[-1].seconds - self._floors[0].seconds
        least_s = self._error * stated_s / (_SPANS - 1)
        one_way = min(rises_s) > 0 or max(rises_s) < 0
        alike = sizes_s[-1] < 2 * sizes_s[0]
        if one_way and alike and sizes_s[0] > least_s:
            true_s = stated_s + self._floors[-1].lag_s - self._floors[0].lag_s
            self.ratio = stated_s / max(true_s, 1e-9)
        elif sizes_s[2] < 0.6 * least_s:  # Three spans of the four agree.
            self.ratio = 1.0
