"""Brings the stamps of an XDF file's streams onto one clock."""

from array import array
from bisect import bisect

import numpy as np

from ...stream.arrays import Floats
from .times import is_unix_time

SAME_CLOCK_S = 60.0
"""Times that lie further apart than this, though written together, are on different clocks."""
_RESET_S = 1.0  # Clock offsets that differ by more than this belong to different runs of the clock.
_MOST_SCATTER_S = 1.5


class Clock:
    """Maps one stream's stamps onto the recorder's clock, with a fitted line for each run between clock resets."""

    def __init__(self, offsets: "array[float]") -> None:
        """Fit the lines. `offsets` holds triples: the byte position, the stream's time, and the offset."""
        table = np.array(offsets).reshape(-1, 3)
        table = table[np.isfinite(table).all(axis=1)]
        resets = (np.diff(table[:, 1]) < 0) | (np.abs(np.diff(table[:, 2])) > _RESET_S)
        runs = np.split(table, np.flatnonzero(resets) + 1) if len(table) else []
        # A lone offset among longer runs is a slow reply, not a reset.
        runs = [run for run in runs if len(run) > 1] or runs
        self._starts = [run[0, 0] for run in runs]
        self.checks = np.column_stack([table[:, 0], table[:, 1] + table[:, 2]])
        """For each offset, its byte position and its time on the recorder's clock."""
        self._lines = [_line(run[:, 1], run[:, 2]) for run in runs]

    def correct(self, stamps: Floats, at: int) -> Floats:
        """Map stamps found at byte `at`. The first stamps after a reset lie in the file before its first offset."""
        if not self._lines or not stamps.size or is_unix_time(stamps[0]):
            return stamps
        run = bisect(self._starts, at)
        first, last, level, slope = np.array(self._lines[max(0, run - 2) : run + 1]).T[:, :, None]
        nearest = np.clip(stamps, first, last)
        # Of two runs that both cover a stamp, the one that was going on in the file is right.
        distance = np.abs(stamps - nearest) + 5.0 * (np.arange(len(first)) != min(run, 2) - 1)[:, None]
        offsets = level + slope * (nearest - first)
        return stamps + offsets[distance.argmin(axis=0), np.arange(len(stamps))]


def _line(times: Floats, offsets: Floats) -> tuple[float, float, float, float]:
    """Return the first and last time, and the level and slope of a line through medians, which outliers don't move."""
    half = len(times) // 2
    spans = times[len(times) - half :] - times[:half]
    slope = (
        float(np.median((offsets[len(times) - half :] - offsets[:half]) / spans)) if half > 2 and spans.all() else 0.0
    )
    return times[0], times[-1], float(np.median(offsets - slope * (times - times[0]))), slope


def in_seconds(stamps: Floats) -> Floats:
    """Convert Unix time in milli-, micro- or nanoseconds, as a live stream may also have it."""
    first = next((stamp for stamp in stamps if stamp == stamp), 0.0)
    return stamps / next((unit for unit in (1e3, 1e6, 1e9) if is_unix_time(first / unit)), 1.0)


def distance_by_order(checks: Floats, written: Floats) -> float | None:
    """Return what to add to the recorder's clock to get a stream's, or None if the file's order does not tell.

    A recorder writes samples and clock offsets as they come. So the stream's last stamp before an offset is that
    offset's time, or a little earlier. Both arguments have rows of a byte position and a time.
    """
    before = np.searchsorted(written[:, 0], checks[:, 0]) - 1
    amid = (before >= 0) & (before < len(written) - 1)
    distances = written[before[amid], 1] - checks[amid, 1]
    if len(np.unique(before[amid])) < 2:
        return None
    low, high = np.quantile(distances, [0.1, 0.9])
    return float(high) if high - low < _MOST_SCATTER_S else None
