"""What the band on a trend stands for. A recording's own spread says little about another day's."""

import math
from typing import NamedTuple

from ...stream.days.periods import bounds_at
from ...stream.days.usual import Comparison
from ...stream.messages import Level, unix_time
from ..client import words
from ..client.state import BedState


class Band(NamedTuple):
    levels: list[Level | None]
    """Each lead's level. The band is the mean ± 2 SD."""
    legend: str


def band(bed: BedState, measure: str, now: float) -> Band:
    """Return the usual range of the days or nights, or if there is none, the baseline while it is fresh.

    One recording's own spread says little about another day's.
    """
    if bed.periods:
        found = _of_days(bed.comparison, bounds_at(now, None).part, measure, bed.channels)
        if any(found.levels) or bed.baseline_is_stale:
            return found
    taken = words.moment(unix_time(bed.baseline.time), now)
    legend = f"band: baseline{taken and f' taken {taken}'}, ± 2 SD" if bed.baseline.channels else ""
    return Band([bed.level(measure, name) for name in bed.channels], legend)


def _of_days(comparison: Comparison, part: str, measure: str, leads: tuple[str, ...]) -> Band:
    ranges = [comparison.usual(part, measure, lead) for lead in leads]
    levels = [Level((r.low + r.high) / 2, (r.high - r.low) / 4) if math.isfinite(r.low) else None for r in ranges]
    if any(levels):
        return Band(levels, f"band: the usual range of a {part}'s median")
    needed = min((found.days_needed for found in ranges), default=0)
    return Band(levels, f"a usual range needs {words.count(needed, f'more {part}')}")
