"""Days are the unit of a long recording, and a day is judged only against the same person's other days."""

import math
from collections.abc import Sequence
from functools import cache
from statistics import fmean, median, stdev
from typing import Literal, NamedTuple

from ..measures.table import LARGEST, declared
from ..messages import DECIMALS, Period

FEWEST_DAYS = 3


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

    The range is a t prediction interval: of the logarithms, unless the measure can be zero or negative.
    """
    row = declared(measure)
    alike = [other for other in periods if other.part == period.part]
    alike += [] if any(other is period for other in alike) else [period]
    levels = _levels(alike, measure, lead)
    as_value = math.exp if row.by_ratio else float
    value = as_value(next(level for other, level in zip(alike, levels, strict=True) if other is period))
    by_date: dict[str, list[float]] = {}
    for other, level in zip(alike, levels, strict=True):
        if other.date != period.date and math.isfinite(level) and counts(alike, other):
            by_date.setdefault(other.date, []).append(level)
    days = [median(of_one_date) for of_one_date in by_date.values()]
    if len(days) < FEWEST_DAYS:
        return Usual(value, days_needed=FEWEST_DAYS - len(days))
    reach = t_quantile(0.975, len(days) - 1) * stdev(days) * math.sqrt(1 + 1 / len(days))
    # Days that are all alike, as with no suppression at all, must not make the least change unusual.
    reach = min(reach, 10) if row.by_ratio else max(reach, row.hysteresis or 10**-DECIMALS)
    low, high = as_value(fmean(days) - reach), as_value(fmean(days) + reach)
    return Usual(min(max(value, row.low), row.high), max(low, row.low), min(high, row.high))


@cache
def t_quantile(share: float, freedom: int) -> float:
    """Return the value below which a share, over a half, of Student's t distribution lies."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _share_within(angle, freedom) < 2 * share - 1 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _share_within(angle: float, freedom: int) -> float:
    """Return the share of the t distribution within ±√freedom · tan(angle), by its finite series of cosines."""
    odd = freedom % 2
    term = math.cos(angle) if odd else 1.0
    total = 0.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * total) if odd else math.sin(angle) * total


def judged(periods: Sequence[Period], period: Period, measure: str, lead: str | None = None) -> Usual:
    """As `usual`, but with nothing for a period that does not count."""
    return usual(periods, period, measure, lead) if counts(periods, period) else Usual()


def counts(periods: Sequence[Period], period: Period) -> bool:
    """A night's first hours are not like a whole night, so a night needs half the usable time of the best."""
    if period.part != "night":
        return True
    return period.usable_s >= max((other.usable_s for other in periods if other.part == "night"), default=0) / 2


def _levels(periods: Sequence[Period], measure: str, lead: str | None) -> list[float]:
    """Return each period's value, or its logarithm if the measure goes by ratios.

    Leads weigh by their usable time. Each counts by its distance from its own mean, so losing one moves nothing.
    """
    as_level, lowest = (math.log, 0) if declared(measure).by_ratio else (float, -LARGEST)
    rows = [
        {
            name: (as_level(summary.medians[measure]), summary.usable_s)
            for name, summary in period.leads.items()
            if lead in (None, name)
            and lowest < summary.medians.get(measure, math.nan) < LARGEST
            and summary.usable_s > 0
        }
        for period in periods
    ]
    names = {name for row in rows for name in row}
    if not names:
        return [math.nan] * len(rows)
    means = {name: fmean(row[name][0] for row in rows if name in row) for name in names}
    level = fmean(means.values(), [sum(row[name][1] for row in rows if name in row) for name in means])
    shifts = [
        fmean([own - means[name] for name, (own, _) in row.items()], [usable_s for _, usable_s in row.values()])
        if row
        else math.nan
        for row in rows
    ]
    return [level + shift for shift in shifts]
