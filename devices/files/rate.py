"""The sampling rate behind a column of time stamps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Flags, Floats
from ...stream.source import Marker

_NOMINAL = np.array(
    [
        *(base * 2**doublings for base in (50, 64, 125) for doublings in range(9)),
        *(60, 120, 160, 220, 240, 300, 600, 1200, 2400, 2500, 5000, 10_000, 20_000),
    ]
)
_SLOWEST_HZ = 32
_LONGEST_BURST_S = 0.5  # Rows that were delivered together are stamped within this.
SLOWEST_SHARE = 0.75  # Lost packets can't explain a rate that is below this share of the stated one.
RATE_TOLERANCE = 0.05
_PART_S = 10.0


class Part(NamedTuple):
    """A range of rows, the rate that their stamps show, and its relative uncertainty."""

    rows: slice
    hz: float
    uncertainty: float


def mean_step(stamps: Floats, polled: bool = False) -> float:
    """Return the time from one sample to the next, despite jitter, bursts and gaps. It is 0 if time stands still.

    With `polled`, the stamps tick with a logger that asks faster than samples come, so a skipped tick is no loss.
    """
    rows = np.flatnonzero(np.isfinite(stamps))
    if len(rows) < 3:
        return 0.0
    stamps = stamps[rows] - stamps[rows[0]]
    steps = np.diff(stamps)
    overall = _slope_between_gaps(rows.astype(np.float64), stamps, steps)
    # Samples lost all through the file stretch that slope. Where the stamps are otherwise even, the even
    # steps tell the rate. Short steps mean bursts, and rule that out. The more even the stamps, the more loss is
    # believed: up to two samples in three.
    even = _even(steps)
    if not polled and even.mean() > 0.85 and np.mean(steps <= 0.45 * np.median(steps)) < 0.002:
        step = float(steps[even].mean())
        if overall / (3 if even.mean() > 0.98 else 1.3) < step < 0.998 * overall:
            return step
    return max(overall, 0.0)


def nominal_rate(measured: float, tolerance: float) -> float:
    """Return a usual rate within the relative `tolerance`, or else the measured one, rounded."""
    nearest = float(_NOMINAL[np.argmin(np.abs(_NOMINAL / measured - 1))])
    if abs(nearest / measured - 1) <= tolerance:
        return nearest
    if abs(round(measured) / measured - 1) <= tolerance / 6:
        return float(round(measured))
    return float(f"{measured:.5g}")


def is_usual_rate(fs: float) -> bool:
    return fs in _NOMINAL


def has_rate(stamps: Floats, rates: Sequence[float], tolerance: float) -> bool:
    """Tell whether stamps in seconds, milli-, micro- or nanoseconds advance at one of the rates."""
    step = mean_step(stamps)
    return any(abs(step * rate / 1000**power - 1) <= tolerance for rate in rates for power in range(4))


def burst_step(stamps: Floats) -> float:
    """Return the longest step that is usual: the time between bursts, or the clock's resolution."""
    steps = np.abs(np.diff(stamps[np.isfinite(stamps)]))
    if not steps.size:
        return 0.0
    if _run_evenly(steps):
        steps = steps[steps < 10 * np.median(steps)]
    parts = np.array_split(steps, int(np.clip(len(steps) // 64, 1, 15)))
    longest = [part.max() for part in parts if part.any()]
    return float(np.quantile(longest, 0.5, method="lower")) if longest else 0.0


def rate_uncertainty(hz: float, burst_s: float, rows: int) -> float:
    """Return the relative uncertainty of a measured rate. Uneven stamps over a short span give a large one."""
    raggedness = max(burst_s - 1 / hz, 0) / (rows / hz)
    least = 0.011 if burst_s > 1.6 / hz else 0.003
    return float(np.clip(2 * raggedness**1.5, least, 0.5))


def part_rates(stamps: Floats, rows_a_part: int, polled: bool) -> list[Part]:
    """Split stamps in seconds into parts, and return those that show a rate."""
    count = len(stamps) // rows_a_part
    parts = []
    for k in range(count):
        rows = slice(k * len(stamps) // count, (k + 1) * len(stamps) // count)
        own = stamps[rows]
        step = mean_step(own, polled)
        if step:
            parts.append(Part(rows, 1 / step, rate_uncertainty(1 / step, burst_step(own), len(own))))
    return parts


def off_rate_parts(stamps: Floats, fs: float, burst_s: float, slowest: float, polled: bool = False) -> list[Part]:
    """Return the parts that come too fast for `fs`, or more slowly than the share `slowest` of it."""
    rows_a_part = round(fs * max(2 * _PART_S, 10 * burst_s))
    fewest = round(fs * max(4.0, 10 * burst_s))
    return [
        part
        for part in part_rates(stamps, max(fewest, min(rows_a_part, len(stamps))), polled)
        if not slowest - part.uncertainty <= part.hz / fs <= 1 + RATE_TOLERANCE + part.uncertainty
    ]


def holds_for_a_stretch(stamps: Floats, fs: float) -> bool:
    """Tell whether a fifth of the stamps, and 20 s or more, come at a rate, whatever the others do."""
    parts = part_rates(stamps, round(_PART_S * fs), polled=False)
    keeping = sum(abs(part.hz / fs - 1) <= max(part.uncertainty, 0.011) for part in parts)
    return keeping >= max(2, len(parts) / 5)


def with_parts_blanked(
    samples: Floats, stamps: Floats, parts: Sequence[Part], fs: float
) -> tuple[Floats, Floats, list[Marker]]:
    """Replace each part by missing values for as long as it lasts, and add a marker that says so."""
    markers = []
    for part in reversed(parts):
        own = stamps[part.rows]
        first = float(np.nanmin(own[:9]))
        count = round((float(np.nanmax(own[-9:])) - first) * fs) + 1
        even = first + np.arange(count if 0 < count < 30 * len(own) else 1) / fs
        blank = np.full((len(samples), len(even)), np.nan)
        samples = np.hstack([samples[:, : part.rows.start], blank, samples[:, part.rows.stop :]])
        stamps = np.concatenate([stamps[: part.rows.start], even, stamps[part.rows.stop :]])
        markers.append(Marker(first, f"Left out: {part.hz:.3g} rows a second, not {fs:g}", incidental=True))
    return samples, stamps, markers


def _even(steps: Floats) -> Flags:
    usual = np.median(steps)
    return (steps > 0.45 * usual) & (steps < 1.55 * usual)


def _run_evenly(steps: Floats) -> bool:
    """Tell whether stamps advance evenly for longer than a burst takes, so that any long step is a gap."""
    step = float(np.median(steps))
    if not 0 < step < np.inf:
        return False
    step_s = step
    while step_s > 1 / _SLOWEST_HZ:  # The column's unit is not yet known.
        step_s /= 1000
    even = _even(steps)
    breaks = np.count_nonzero(~even)
    return even.mean() > 0.98 and len(steps) * step_s > _LONGEST_BURST_S * (breaks + 1)


def _slope_between_gaps(rows: Floats, stamps: Floats, steps: Floats) -> float:
    """Fit one least-squares slope to all the stretches between gaps, each with an offset of its own."""
    gaps = np.abs(steps) > 2.5 * burst_step(stamps)
    stretch = np.append(0, np.cumsum(gaps))
    # Of rows that came in a burst, only the last was stamped in time.
    mean = steps[~gaps].mean() if not gaps.all() else 0.0
    burst_ends = np.flatnonzero(~gaps & (steps > 4 * mean))
    if steps[burst_ends].sum() > 0.5 * steps[~gaps].sum() > 0 and len(burst_ends) > stretch[-1] + 2:
        rows = rows[burst_ends]
        stamps = stamps[burst_ends]
        stretch = np.unique(stretch[burst_ends], return_inverse=True)[1]
    sizes = np.bincount(stretch)
    x = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    y = stamps - (np.bincount(stretch, stamps) / sizes)[stretch]
    return float(x @ y / (x @ x)) if x.any() else 0.0
