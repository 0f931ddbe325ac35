"""The smooth map between positions on the timeline and the clock that stamped the samples."""

import math
from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

_KEEP_S = 660.0
_KEEP_KNOTS = 1000
_EXACT_DRIFT_S = 0.005
_GAIN = 0.2
_SLEW = 0.1
_LOOSE_SLEW = 0.8
_LONGEST_EASED_S = 600.0


class _Knot(NamedTuple):
    position: float
    """The position on the timeline, in samples."""
    floor: float
    eased_s: float
    """How much of the clock's steps the times have taken up."""


_position_of = attrgetter("position")


class ClockMap:
    """A line through knots a second apart, each holding the floor of the lag (stamp minus position).

    Knots are laid ahead of the samples, so the past never changes once the first second is over. Time
    never runs back: after the clock is set back by minutes or less, it runs 10% slow until the two agree;
    after more, such as the end of daylight saving, it carries on by the old clock.
    """

    def __init__(self, fs: float, exact: bool) -> None:
        self._fs = fs
        self._exact = exact
        self._block = max(1, round(fs))
        self._position = 0
        self._open = np.empty(0)  # The lags of the second that is not complete yet.
        self._last_floor = math.nan
        self._provisional = 0.0  # The floor, until there is a knot.
        self._knots: list[_Knot] = []
        self._stepped_s = 0.0
        self._to_ease_s = 0.0
        self.loose = False
        """Whether the rate is in doubt, so that times must follow the stamps however they run."""

    def stamp_at(self, seconds: float) -> float:
        knot = self._at(seconds * self._fs)
        return seconds + knot.floor + knot.eased_s

    def seconds_at(self, stamp: float) -> float:
        """Return the position of a stamp from the clock as it is now set."""
        stamp -= self._stepped_s
        seconds = stamp - self._at(self._position).floor
        for _ in range(8):
            seconds = stamp - self._at(seconds * self._fs).floor
        return seconds

    def advance(self, lags: Floats) -> None:
        """Take the next samples' lags, which are NaN until a first stamp is known."""
        self._position += len(lags)
        if self._exact:
            self._follow_exactly(lags)
        else:
            self._follow_the_floor(lags)

    def _follow_exactly(self, lags: Floats) -> None:
        if not self._knots and not np.isnan(lags).all():
            first_lag = float(lags[~np.isnan(lags)][0])
            self._knots.append(_Knot(position=0, floor=first_lag, eased_s=0.0))
        # A recording folder's stamps carry the device's drift, far too slowly to look like a gap.
        if self._knots and len(lags) and abs(lags[-1] - self._knots[-1].floor) > _EXACT_DRIFT_S:
            self._knots.append(self._knots[-1]._replace(position=self._position, floor=float(lags[-1])))

    def _follow_the_floor(self, lags: Floats) -> None:
        lags = np.concatenate([self._open, lags])
        whole = len(lags) // self._block * self._block
        self._open = lags[whole:].copy()
        end = self._position - len(lags)
        for floor in np.fmin.reduce(lags[:whole].reshape(-1, self._block), axis=1).tolist():
            end += self._block
            if not math.isnan(floor):
                self._lay_knot(end, floor)
        if not self._knots and not np.isnan(self._open).all():
            self._provisional = float(np.nanmin(self._open))

    def skip(self, missing: int, missing_s: float) -> None:
        """Pass over a gap, which lasted `missing_s` before it was rounded to samples."""
        rounding_s = missing_s - missing / self._fs
        self._bend(length=missing, floor_by=rounding_s if self._exact else 0.0)
        self._position += missing

    def step(self, step_s: float) -> None:
        """Note that the stamps' clock was set."""
        self._stepped_s += step_s
        self.follow(step_s)

    def follow(self, step_s: float) -> None:
        """Let the times take up a step."""
        if step_s > 0:
            self._bend(eased_by=step_s)
        elif not self._exact and step_s > -_LONGEST_EASED_S:
            self._to_ease_s += step_s

    def forget(self) -> None:
        """Disregard the stamps so far."""
        self._open.fill(math.nan)
        self._last_floor = math.nan
        self._knots.clear()

    def trim(self) -> None:
        if len(self._knots) > 2 * _KEEP_KNOTS:
            old = bisect_left(self._knots, self._position - _KEEP_S * self._fs, key=_position_of) - 1
            del self._knots[: max(0, min(old, len(self._knots) - _KEEP_KNOTS))]

    def _lay_knot(self, now: int, floor: float) -> None:
        """Add a knot a second ahead, part of the way to the lower floor of the last two seconds."""
        if not self._knots:
            self._knots.append(_Knot(position=now, floor=floor, eased_s=0.0))
        last = self._knots[-1]
        target = self._last_floor if self._last_floor < floor else floor
        self._last_floor = floor
        most_s = (_LOOSE_SLEW if self.loose else _SLEW) * self._block / self._fs
        move_s = min(max(_GAIN * (target - last.floor), -most_s), most_s)
        ease_s = max(self._to_ease_s, -_SLEW * self._block / self._fs)
        self._to_ease_s -= ease_s
        self._knots.append(_Knot(position=now + self._block, floor=last.floor + move_s, eased_s=last.eased_s + ease_s))

    def _bend(self, length: int = 0, floor_by: float = 0.0, eased_by: float = 0.0) -> None:
        """Pin the line at the present, and move what lies ahead."""
        here = self._at(self._position)._replace(position=self._position)
        ahead = bisect_right(self._knots, self._position, key=_position_of)
        moved = [
            _Knot(position=knot.position + length, floor=knot.floor + floor_by, eased_s=knot.eased_s + eased_by)
            for knot in [here, *self._knots[ahead:]]
        ]
        self._knots[ahead:] = [here, *moved]

    def _at(self, position: float) -> _Knot:
        """Interpolate between the knots. Beyond them, return the nearest."""
        if not self._knots:
            return _Knot(position, floor=self._provisional, eased_s=0.0)
        index = bisect_right(self._knots, position, key=_position_of)
        if index == 0:
            return self._knots[0]
        before = self._knots[index - 1]
        if index == len(self._knots):
            return before
        after = self._knots[index]
        part = (position - before.position) / (after.position - before.position)
        return _Knot(
            position,
            floor=before.floor + part * (after.floor - before.floor),
            eased_s=before.eased_s + part * (after.eased_s - before.eased_s),
        )
