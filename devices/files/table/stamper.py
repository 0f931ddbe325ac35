"""Stamp a table's rows block by block, and leave room for the samples that its counter shows to be lost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....stream.arrays import Flags, Floats
from ....stream.source import Marker
from ..rate import RATE_TOLERANCE, SLOWEST_SHARE, Part, off_rate_parts
from ..times import DAY_S

# A longer loss shows in the stamps themselves, as a gap.
_LONGEST_FILL_S = 1.0
# The most lost samples to restore for each row of a block, which bounds the memory that a damaged counter can claim.
_MOST_FILLED = 3
_LONGEST_SKIP_S = 7 * DAY_S
_COUNTED_TOGETHER = 33  # The number of rows over which a counter's disorder is judged.


@dataclass(frozen=True)
class Count:
    """A column that counts samples."""

    step: float
    cycle: int | None
    """The number of samples after which it starts again, if it does."""

    def lost(self, counts: Floats, last: float = np.nan) -> Floats:
        """Return how many samples the counter skips before each row."""
        steps = np.diff(np.where(np.abs(counts) < 1e15, counts, np.nan), prepend=last) / self.step
        pairs = steps[:-1] + steps[1:]
        if self.cycle:
            steps = steps % self.cycle
            pairs = pairs % self.cycle
        # One wrong value between two that agree is damage, not a loss.
        around_damage = pairs == 2
        steps[:-1][around_damage] = 1
        steps[1:][around_damage] = 1
        return np.where((steps > 1) & (steps % 1 == 0) & ~self.disordered(counts), steps - 1, 0)

    def disordered(self, counts: Floats) -> Flags:
        """Flag the rows around which the counter keeps repeating or running back, as when a radio link fails."""
        if len(counts) < _COUNTED_TOGETHER:
            return np.zeros(len(counts), bool)
        steps = np.diff(counts, prepend=np.nan) / self.step
        if self.cycle:
            steps = (steps + self.cycle // 2) % self.cycle - self.cycle // 2
        return np.convolve(steps <= 0, np.ones(_COUNTED_TOGETHER), "same") > 3


@dataclass(frozen=True)
class Timing:
    fs: float
    unit_s: float | None = None
    """The seconds in one unit of the time column. None if stamps are computed from the count."""
    shift_s: float = 0.0
    """The seconds to add to every stamp."""
    dated: bool = False
    wall_clock: bool = False
    """Whether the times are written clock times, which jump at midnight and for daylight saving."""
    burst_s: float = 0.0
    """The time from one burst of rows to the next, where they are stamped in bursts."""
    on_grid: bool = False
    """Whether the stamps are so even that a longer step can only be lost rows."""
    polled: bool = False
    """Whether repeated rows are dropped."""
    rate_stated: bool = False
    """Whether the rate is the file's or its device's own, and not only measured."""
    count: Count | None = None
    counts_in_time_column: bool = False
    notes: tuple[str, ...] = ()


def lie_on_grid(steps: Floats) -> bool:
    """Tell whether steps, in samples, are nearly all one and otherwise whole. Rounding may blur each a little."""
    whole = np.round(steps)
    if not whole.size or np.mean(whole == 1) < 0.85:
        return False
    return bool(np.all((whole >= 1) & (np.abs(steps - whole) < 0.3)))


def off_rate(stamps: Floats, timing: Timing) -> list[Part]:
    """Return the parts of a block whose rows do not come at the table's rate."""
    if timing.unit_s is None:
        return []
    slowest = SLOWEST_SHARE if timing.rate_stated else 1 - RATE_TOLERANCE
    return off_rate_parts(stamps, timing.fs, timing.burst_s, slowest, timing.polled)


def undo_clock_changes(stamps: Floats) -> tuple[Floats, Floats]:
    """Remove a wall clock's jumps at midnight and for daylight saving. Return the readings and each row's jump."""
    rows = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[rows])
    turns = np.zeros(len(stamps))
    after_step = rows[1:]
    midnight = (steps < -DAY_S / 2 - 2) & (stamps[after_step] < DAY_S)
    turns[after_step[midnight]] = -DAY_S
    # A clock that only reads to twelve turns back by half a day.
    for turn in (-3600, 3600, -DAY_S / 2):
        turns[after_step[np.abs(steps - turn) < 2]] = turn
    return stamps - np.cumsum(turns), turns


class Stamper:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._last_stamp = self._last_reading = self._last_count = np.nan
        self._turned_s = 0.0
        self._position = -1.0

    def stamp(
        self, times: Floats | None, counts: Floats | None, rows: int
    ) -> tuple[Floats, NDArray[np.intp], list[Marker]]:
        """Return the stamps of the next rows and of lost samples among them, each row's index in those, and markers."""
        timing = self._timing
        lost = self._lost(times if timing.counts_in_time_column else counts, rows)
        if times is None or timing.unit_s is None:
            return self._counted(lost), np.arange(rows), []
        stamps, markers = self._read(times * timing.unit_s + timing.shift_s)
        before = np.append(self._last_stamp, stamps[:-1])
        self._last_stamp = stamps[-1]
        fill = self._to_fill(lost, stamps - before)
        places = np.cumsum(1 + fill) - 1
        filled = np.repeat(stamps, 1 + fill)
        for row in np.flatnonzero(fill):
            due = before[row] + np.arange(1, fill[row] + 1) / timing.fs
            filled[places[row] - fill[row] : places[row]] = np.minimum(due, stamps[row])
        return filled, places, markers

    def _counted(self, lost: Floats) -> Floats:
        """Compute stamps from the count of samples alone. Lost samples leave a gap in them."""
        timing = self._timing
        lost[lost > _LONGEST_SKIP_S * timing.fs] = 0
        positions = self._position + np.cumsum(1 + lost)
        self._position = positions[-1]
        return timing.shift_s + positions / timing.fs

    def _to_fill(self, lost: Floats, steps_s: Floats) -> NDArray[np.intp]:
        """Return how many samples to restore before each row."""
        timing = self._timing
        steps = steps_s * timing.fs
        if timing.on_grid and timing.count is None and lie_on_grid(steps[steps < timing.fs]):
            lost = np.maximum(np.round(steps) - 1, 0)
        # A counter that restarts, or a damaged one, also skips. The stamps must leave room for the loss.
        room_s = np.minimum(steps_s + 2 * timing.burst_s, _LONGEST_FILL_S)
        fill = np.where(lost / timing.fs <= room_s, lost, 0).astype(np.intp)
        if fill.sum() > _MOST_FILLED * len(fill) + timing.fs:
            fill[:] = 0
        return fill

    def _read(self, readings: Floats) -> tuple[Floats, list[Marker]]:
        """Compute stamps from the time column, with an estimate for each unreadable cell."""
        readings = np.where(np.abs(readings) < 1e12, readings, np.nan)
        known = np.flatnonzero(np.isfinite(readings))
        rows = np.arange(len(readings))
        if not known.size:
            return np.nan_to_num(self._last_stamp) + (rows + 1) / self._timing.fs, []
        turns = np.zeros(len(readings))
        if self._timing.wall_clock:
            _, turns = undo_clock_changes(np.append(self._last_reading, readings))
            turns = turns[1:]
            self._last_reading = readings[known[-1]]
            readings = readings - self._turned_s - np.cumsum(turns)
            self._turned_s += turns.sum()
        known_so_far = np.searchsorted(known, rows, side="right")
        nearest = known[np.maximum(known_so_far - 1, 0)]  # The last known row, or else the first.
        stamps = readings[nearest] + (rows - nearest) / self._timing.fs
        changes = np.flatnonzero(np.abs(turns) == 3600) if self._timing.dated else ()
        return stamps, [
            Marker(
                float(stamps[row]), f"The clock went {'back' if turns[row] < 0 else 'forward'} an hour", incidental=True
            )
            for row in changes
        ]

    def _lost(self, counts: Floats | None, rows: int) -> Floats:
        if counts is None or self._timing.count is None:
            return np.zeros(rows)
        lost = self._timing.count.lost(counts, self._last_count)
        self._last_count = counts[-1]
        return lost
