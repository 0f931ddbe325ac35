"""Judges a jump in the lags: whether their floor has moved, and by how much. `timeline.py` defines both words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

HOLD_S = 1.0
JITTER_S = 10.0
_LONGEST_BURST_S = 30.0
_FLOOR_S = 2.0
# For a gap the floor must move by this much: the least for clean stamps, the most for ragged ones.
LEAST_S = 0.0875
_MOST_S = 0.75
_SMALLEST_STEP_S = 0.4875
# A smaller move is a loss only if it is sudden, and either a packet's length or a whole number of samples.
_SUDDEN_S = 0.25
_LEAST_PACKET_S = 0.02
_PRECISE = 0.2  # Of a sample.


@dataclass(frozen=True)
class Dip:
    """Stamps that fell below the floor and came back."""

    length: int
    floor: float


class Floors:
    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._hold = max(2, round(HOLD_S * fs))
        self._back = max(2, round(_FLOOR_S * fs))
        self._near = max(2, round(_SUDDEN_S * fs))
        self.remembered = max(self._back, round(JITTER_S * fs))
        """How many lags must come before those that are judged."""

    def suspects(self, lags: Floats, first: int) -> NDArray[np.intp]:
        """Return where the lag jumps, without the many jumps that plainly leave the floor where it was."""
        steps = lags[first:] - lags[first - 1 : -1]
        jumps = np.flatnonzero((steps > (1 - _PRECISE) / self._fs) | (steps < -LEAST_S))
        at = jumps + first
        steps = steps[jumps]
        if not len(at):
            return at
        reached_by_two = np.append(np.maximum(lags[:-1], lags[1:]), np.inf)
        floor_before = _lowest(lags, np.maximum(at - self._back, 0), at)
        floor_after = _lowest(reached_by_two, at, np.minimum(at + self._hold - 1, len(lags)))
        moves = np.where(steps > 0, floor_after - floor_before, floor_before - lags[at])
        large = (np.abs(steps) > LEAST_S) & (moves > LEAST_S)
        nearby = np.maximum(at - self._near, 0)
        low = _lowest(lags, nearby, at)
        high = -_lowest(-lags, nearby, at)
        sudden = (steps > 0) & (floor_after - low > np.maximum(0.75 * (high - low), 0.5 / self._fs))
        return at[large | sudden]

    def move(self, lags: Floats, at: int, final: bool) -> float | Dip | None:
        """Return how far the floor moved at a jump: 0 if not at all, a Dip if it came back, or None if too early."""
        before = lags[max(0, at - round(JITTER_S * self._fs)) : at]
        before = before[~np.isnan(before)]
        after, complete = self._evidence(lags[at:])
        complete |= final
        if len(after) == 1:
            return Dip(1, _floor(before[-self._back :])) if complete else None
        step = lags[at] - lags[at - 1]
        return self._rise(before, after, step, complete) if step > 0 else self._drop(before, after, complete)

    def _evidence(self, lags: Floats) -> tuple[Floats, bool]:
        """Return the lags by which to judge a jump, and whether enough of them have come."""
        after = lags[: max(self._hold, round(_LONGEST_BURST_S * self._fs))]
        # A burst after a stall comes all at once, so the hold is timed by the stamps too.
        elapsed_s = after - after[0] + np.arange(len(after)) / self._fs
        ends = np.flatnonzero(elapsed_s[self._hold - 1 :] >= 0.9 * HOLD_S)
        if len(ends):
            return after[: self._hold + ends[0]], True
        return after, len(after) < len(lags)

    def _rise(self, before: Floats, after: Floats, step: float, complete: bool) -> float | None:
        move = _floor(after) - _floor(before[-self._back :])
        if step <= LEAST_S or move <= _tolerance(before, after):
            move = self._loss(before, after[: self._hold])
            if complete and move > LEAST_S:  # It belongs to a stall, or to a gap that follows.
                return 0.0
        return move if complete or not move else None

    def _drop(self, before: Floats, after: Floats, complete: bool) -> float | Dip | None:
        floor = _floor(before[-self._back :])
        back_at = np.flatnonzero(after >= floor - _tolerance(before))
        if len(back_at):
            return Dip(int(back_at[0]), floor) if back_at[0] else 0.0
        if not complete:
            return None
        move = _floor(after) - floor
        return move if move < -_SMALLEST_STEP_S else 0.0

    def _loss(self, before: Floats, after: Floats) -> float:
        """Return a move too small for a gap if the stamps are steady enough to prove it, and otherwise 0."""
        sample_s = 1 / self._fs
        near = before[-self._near :]
        move = _floor(after) - _floor(near)
        if not max(0.75 * float(np.ptp(near)), sample_s / 2) < move:
            return 0.0
        fall = _fall(before)
        if fall < _PRECISE * sample_s:  # Stamps this precise show a whole number of lost samples.
            step = float(after[0] - before[-1])
            whole = abs(step / sample_s - round(step / sample_s)) < _PRECISE
            if whole and move > step - _PRECISE * sample_s and _fall(after) < _PRECISE * sample_s:
                return step
        blocks = len(before) // self._near  # Others must move further than their floor has wandered.
        if blocks < 4:
            return 0.0
        floors = before[-blocks * self._near :].reshape(blocks, -1).min(axis=1)
        wander = float((np.maximum.accumulate(floors) - floors).max())
        return move if move > max(_LEAST_PACKET_S, 0.75 * fall, 2 * wander) else 0.0


def _floor(lags: Floats) -> float:
    """Return the lowest lag that two neighbours reach, so that no lone stamp sets it."""
    return float(np.maximum(lags[:-1], lags[1:]).min() if len(lags) > 1 else lags[0])


def _lowest(values: Floats, starts: NDArray[np.intp], stops: NDArray[np.intp]) -> Floats:
    """Return the minimum of each values[start:stop]."""
    return np.fmin.reduceat(np.append(values, np.inf), np.column_stack([starts, stops]).ravel())[::2]


def _fall(lags: Floats) -> float:
    """Return the furthest that the lag has fallen back."""
    peaks = np.maximum.accumulate(np.minimum(lags[:-1], lags[1:]))
    return float((peaks - np.maximum(lags[:-1], lags[1:])).max(initial=0.0))


def _tolerance(*stretches: Floats) -> float:
    """Return how far the floor may seem to move by chance."""
    return min(max(0.75 * max(map(_fall, stretches)), LEAST_S), _MOST_S)
