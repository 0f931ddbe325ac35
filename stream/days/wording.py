"""Days and nights in plain words, the same on the page, in the window, in a notice and in the report."""

import math
from collections.abc import Sequence
from datetime import date

from ..measures.table import ENTROPIES, declared, in_order
from ..messages import Period
from .lost_time import BREAK
from .usual import Comparison

_WELL = 2 / 3  # The share of a night, less any planned break, that must be usable.
_WORTH_TELLING = 0.03  # The least share of a period that a loss must take to be named.
_NOUNS = {"day": "day", "night": "night", "check": "check", "visit": "day"}


def hours(seconds: float) -> str:
    """Format a duration in hours and minutes.

    >>> hours(0), hours(95), hours(7200), hours(25_000)
    ('0 min', '2 min', '2 h', '6 h 57 min')
    """
    whole, minutes = divmod(round(seconds / 60), 60)
    if not whole:
        return f"{minutes} min"
    return f"{whole} h {minutes} min" if minutes else f"{whole} h"


def day_name(period: Period) -> str:
    try:
        day = date.fromisoformat(period.date)
    except ValueError:
        return period.date
    return f"{day:%a} {day.day} {day:%b}"


def last_night(periods: Sequence[Period]) -> Period | None:
    """Return the latest night that is over."""
    return next((period for period in reversed(periods) if period.part == "night" and period.over), None)


def was_a_break(period: Period) -> bool:
    return period.lost_s.get(BREAK, 0) >= 0.9 * (period.usable_s + sum(period.lost_s.values())) > 0


def went_well(period: Period) -> bool:
    """Tell whether enough of a period was usable. Time before the recording began counts against it."""
    planned_s = period.end - period.start - period.lost_s.get(BREAK, 0)
    return period.usable_s >= _WELL * max(planned_s, 3600)


def has_failed(period: Period) -> bool:
    """Tell whether a night did not go well. One that is not over has not failed yet."""
    return period.over and not went_well(period)


def headline(period: Period) -> str:
    if was_a_break(period):
        return "A planned break"
    if period.part == "check":  # Its readings cover less than its length, as each needs a whole window of it.
        return f"{min(period.usable_s / max(period.end - period.start, 1), 1):.0%} usable"
    return f"{hours(period.usable_s)} usable" if period.usable_s >= 30 else "Nothing usable"


def losses(period: Period) -> str:
    """List the main causes of lost time, the largest first."""
    least_s = max(30, _WORTH_TELLING * (period.usable_s + sum(period.lost_s.values())))
    return "; ".join(f"{cause}, {hours(seconds)}" for cause, seconds in period.lost_s.items() if seconds >= least_s)


def account(period: Period) -> str:
    """Describe the time worn and the time lost, to follow the headline."""
    worn = f"Worn for {hours(period.worn_s)}." if period.worn_s >= 30 else "Not worn."
    lost = losses(period)
    return f"{worn} Lost: {lost}." if lost else worn


def measures_of(periods: Sequence[Period]) -> list[str]:
    """List the measures that any period has a median of."""
    return in_order(name for period in periods for lead in period.leads.values() for name in lead.medians)


def main_measure(periods: Sequence[Period]) -> str | None:
    """Return the first entropy that most periods have, or with no entropy the first such measure."""
    every = measures_of(periods)
    names = [name for name in every if name in ENTROPIES] or every
    counts = {name: sum(any(name in lead.medians for lead in one.leads.values()) for one in periods) for name in names}
    return next((name for name, count in counts.items() if 2 * count >= max(counts.values())), None)


def against_the_baseline(comparison: Comparison, period: Period, measure: str | None = None) -> str:
    """Say how one period compares, and claim no more than the earlier ones can bear."""
    measure = measure or main_measure(comparison.periods)
    found = comparison.judge(period, measure or "")
    if not measure or math.isnan(found.value):
        return "It has too little usable EEG to be compared."
    row = declared(measure)
    value = f"{row.label} was {row.text(found.value)} {row.unit}".rstrip()
    if found.days_needed:
        return f"{value}. It has no usual range yet: {more_needed(found.days_needed, period.part)}."
    where = f"{found.side} the usual range, {row.text(found.low)} to {row.text(found.high)}"
    chance = "" if found.side == "within" else " One in 20 falls outside by chance, and it is no diagnosis."
    return f"{value}, {where}.{chance}"


def noun(part: str, count: int = 2) -> str:
    return _NOUNS[part] + "s" * (count != 1)


def more_needed(count: int, part: str) -> str:
    """Say how many more periods it takes.

    >>> more_needed(1, "night"), more_needed(4, "visit")
    ('1 more night is needed', '4 more days are needed')
    """
    return f"{count} more {noun(part, count)} {'is' if count == 1 else 'are'} needed"
