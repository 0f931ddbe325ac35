"""Days are the unit of a long recording, and a day is judged only against the same person's other days."""

import math
from collections.abc import Sequence
from statistics import fmean, median, stdev
from typing import Literal, NamedTuple

from ..messages import Period

FEWEST_DAYS = 3
_HIGHEST = {"pe": 1.0}


class Usual(NamedTuple):
    """A period's value, and the range in which 95% of an unchanged person's would lie. NaN is for not known."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    days_needed: int = 0

    @property
    def side(self) -> Literal["below", "above", "within", ""]:
        if math.isnan(self.value + self.low):
            return ""
        return "below" if self.value < self.low else "above" if self.value > self.high else "within"


def usual(periods: Sequence[Period], period: Period, measure: str, lead: str | None = None) -> Usual:
    """Against the periods of its kind on other dates. With no `lead`, of all leads together.

    The range is a t prediction interval of the logarithms, so it never reaches below zero.
    """
    from scipy.special import stdtrit

    alike = [other for other in periods if other.part == period.part]
    alike += [] if any(other is period for other in alike) else [period]
    values = _values(alike, measure, lead)
    value = next(value for other, value in zip(alike, values, strict=True) if other is period)
    by_date: dict[str, list[float]] = {}
    for other, theirs in zip(alike, values, strict=True):
        if other.date != period.date and theirs > 0 and counts(alike, other):
            by_date.setdefault(other.date, []).append(math.log(theirs))
    logs = [median(of_one_date) for of_one_date in by_date.values()]
    if len(logs) < FEWEST_DAYS:
        return Usual(value, days_needed=FEWEST_DAYS - len(logs))
    reach = min(float(stdtrit(len(logs) - 1, 0.975)) * stdev(logs) * math.sqrt(1 + 1 / len(logs)), 10)
    high = min(math.exp(fmean(logs) + reach), _HIGHEST.get(measure, math.inf))
    return Usual(value, math.exp(fmean(logs) - reach), high)


def judged(periods: Sequence[Period], period: Period, measure: str, lead: str | None = None) -> Usual:
    """As `usual`, but with nothing for a period that does not count."""
    return usual(periods, period, measure, lead) if counts(periods, period) else Usual()


def counts(periods: Sequence[Period], period: Period) -> bool:
    """A night's first hours are not like a whole night, so a night needs half the usable time of the best."""
    if period.part != "night":
        return True
    return period.usable_s >= max((other.usable_s for other in periods if other.part == "night"), default=0) / 2


def _values(periods: Sequence[Period], measure: str, lead: str | None) -> list[float]:
    """Leads weigh by their usable time. Each counts by its ratio to its own mean, so losing one moves nothing."""
    rows = [
        {
            name: (math.log(summary.medians[measure]), summary.usable_s)
            for name, summary in period.leads.items()
            if lead in (None, name) and 0 < summary.medians.get(measure, 0) < 1000 and summary.usable_s > 0
        }
        for period in periods
    ]
    names = {name for row in rows for name in row}
    if not names:
        return [math.nan] * len(rows)
    means = {name: fmean(row[name][0] for row in rows if name in row) for name in names}
    level = fmean(means.values(), [sum(row[name][1] for row in rows if name in row) for name in means])
    shifts = [
        fmean([log - means[name] for name, (log, _) in row.items()], [usable_s for _, usable_s in row.values()])
        if row
        else math.nan
        for row in rows
    ]
    return [math.exp(level + shift) for shift in shifts]
