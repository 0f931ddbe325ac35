"""What a step of this machine's clock means for the times that it gave before."""

import math
from typing import NamedTuple

from ..source import Arrival
from ..timing.timeline import clock_set_by_s

_LARGE_S = 600.0  # Times carry on smoothly after a smaller step back.
_EARLIEST = 1735689600.0  # The start of 2025. A clock that reads less has not been set.


class Step(NamedTuple):
    by_s: float
    wrong_runs: tuple[str, ...] | None
    """The runs that the clock has dated, if it was plainly wrong, and otherwise None."""
    until: float
    """What the clock read before the step."""
    since: float
    """What the clock read when it began to date those runs."""

    def corrected(self, time: float | None) -> float | None:
        """Correct a time, if it is one that this clock gave."""
        return time + self.by_s if time and self.since - _LARGE_S <= time <= self.until else time


class ClockSteps:
    """Detects steps of the clock, and decides whether the times that it gave before were wrong.

    A clock that leaps ahead may well have been right, as a paused virtual machine's was. It was plainly wrong only if
    it read a time before 2025 or before EEG that was recorded earlier, or if it gave times that now lie in the future.
    """

    def __init__(self, now: Arrival) -> None:
        self.runs: list[str] = []
        """The runs that the clock has dated since its last step."""
        self.known_until = -math.inf
        """The latest time that an earlier clock gave."""
        self._last = now
        self._since = now.unix_s

    def check(self, now: Arrival) -> Step | None:
        """Return the step since the last call, if there was one that needs a new run."""
        by_s = clock_set_by_s(self._last, now)
        self._last = now
        if -_LARGE_S < by_s <= 0:
            return None
        floor = max(_EARLIEST, self.known_until - _LARGE_S)
        right_now = self._since + by_s >= floor
        was_wrong = abs(by_s) >= _LARGE_S and right_now and (by_s < 0 or self._since < floor)
        step = Step(by_s, tuple(self.runs) if was_wrong else None, now.unix_s - by_s, self._since)
        if was_wrong or abs(by_s) < _LARGE_S:
            self._since += by_s * was_wrong
        else:
            self.known_until = max(self.known_until, now.unix_s - by_s)
            self.runs = []
            self._since = now.unix_s
        return step
