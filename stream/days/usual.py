"""A person's usual range. It comes from a baseline of earlier days, which later ones can't widen."""

import math
from collections.abc import Sequence
from functools import cache
from statistics import fmean, median, stdev
from typing import Literal, NamedTuple

from ..measures.table import LARGEST, declared
from ..messages import DECIMALS, DateSpan, Period

FEWEST_DAYS = 3
BASELINE_DAYS = 14
_Row = dict[str, tuple[float, float]]  # Each lead's level and usable time.


class Usual(NamedTuple):
    """A period's value, and the range in which 95% of an unchanged person's would lie. NaN means not known."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    days_needed: int = 0

    @property
    def side(self) -> Literal["below", "above", "within", ""]:
        if math.isnan(self.value + self.low):
            return ""
        return "below" if self.value < self.low else "above" if self.value > self.high else "within"


class Comparison:
    """Compares each period with the baseline's periods of its kind. Several on one date count as one day.

    `periods` are in order of time. The baseline is the first two weeks of each kind, unless a `span` has enough.
    A method that takes a `lead` goes by all leads together if it is given none.
    """

    def __init__(self, periods: Sequence[Period], span: DateSpan | None = None) -> None:
        self.periods = periods
        self._span = span
        self._places = {id(period): place for place, period in enumerate(periods)}
        self._levels: dict[tuple[str, str, str | None], dict[int, float]] = {}
        self._baselines: dict[str, list[Period]] = {}
        worn = [measured_s(period) for period in periods if period.part == "night" and period.leads]
        self._whole_night_s = max(worn[:BASELINE_DAYS], default=0.0)

    def counts(self, period: Period) -> bool:
        """Tell whether a period can be compared. A night needs half the usable time of the best of the first."""
        has_values = any(lead.medians for lead in period.leads.values())
        return has_values and (period.part != "night" or measured_s(period) >= self._whole_night_s / 2)

    def baseline(self, part: str) -> list[Period]:
        if part not in self._baselines:
            own = [period for period in self.periods if period.part == part and self.counts(period)]
            first, last = (day.isoformat() for day in (self._span.first, self._span.last)) if self._span else ("", "")
            dates = list(dict.fromkeys(period.date for period in own if period.date >= first))
            within = [day for day in dates if day <= last]
            chosen = set(within if len(within) >= FEWEST_DAYS else dates[:BASELINE_DAYS])
            self._baselines[part] = [period for period in own if period.date in chosen]
        return self._baselines[part]

    def value(self, period: Period, measure: str, lead: str | None = None) -> float:
        """Return a period's value, or NaN if it has none or does not count."""
        return _as_value(measure, self._levels_of(period.part, measure, lead).get(id(period), math.nan))

    def judge(self, period: Period, measure: str, lead: str | None = None) -> Usual:
        """Compare a period with the baseline. One that is in the baseline is compared with the days before it."""
        if not self.counts(period):
            return Usual()
        days = self.baseline(period.part)
        if any(day.date == period.date for day in days):
            place = self._places[id(period)]
            days = [day for day in days if day.date != period.date and self._places[id(day)] < place]
        return self._range(days, period.part, measure, lead)._replace(value=self.value(period, measure, lead))

    def usual(self, part: str, measure: str, lead: str | None = None) -> Usual:
        """Return the range for a period that is yet to come."""
        return self._range([day for day in self.baseline(part) if day.over], part, measure, lead)

    def _range(self, periods: list[Period], part: str, measure: str, lead: str | None) -> Usual:
        """Give a t prediction interval: of the logarithms, unless the measure can be zero or negative."""
        levels = self._levels_of(part, measure, lead)
        by_date: dict[str, list[float]] = {}
        for period in periods:
            if id(period) in levels:
                by_date.setdefault(period.date, []).append(levels[id(period)])
        days = [median(of_one_date) for of_one_date in by_date.values()]
        if len(days) < FEWEST_DAYS:
            return Usual(days_needed=FEWEST_DAYS - len(days))
        row = declared(measure)
        reach = t_quantile(0.975, len(days) - 1) * stdev(days) * math.sqrt(1 + 1 / len(days))
        # Days that are all alike, as with no suppression at all, must not make the least change unusual.
        reach = min(reach, 10) if row.by_ratio else max(reach, row.hysteresis or 10**-DECIMALS)
        return Usual(low=_as_value(measure, fmean(days) - reach), high=_as_value(measure, fmean(days) + reach))

    def _levels_of(self, part: str, measure: str, lead: str | None) -> dict[int, float]:
        """Return each period's value by its id, or the logarithm if the measure goes by ratios."""
        if (part, measure, lead) not in self._levels:
            own = (period for period in self.periods if period.part == part and self.counts(period))
            rows = {id(period): row for period in own if (row := _row(period, measure, lead))}
            self._levels[part, measure, lead] = dict(zip(rows, _joined(list(rows.values())), strict=True))
        return self._levels[part, measure, lead]


def measured_s(period: Period) -> float:
    """Return the usable time behind the medians of a period's best lead."""
    return max((lead.usable_s for lead in period.leads.values()), default=0.0)


def _as_value(measure: str, level: float) -> float:
    row = declared(measure)
    return level if math.isnan(level) else min(max(math.exp(level) if row.by_ratio else level, row.low), row.high)


def _row(period: Period, measure: str, lead: str | None) -> _Row:
    as_level, lowest = (math.log, 0) if declared(measure).by_ratio else (float, -LARGEST)
    return {
        name: (as_level(summary.medians[measure]), summary.usable_s)
        for name, summary in period.leads.items()
        if lead in (None, name) and lowest < summary.medians.get(measure, math.nan) < LARGEST and summary.usable_s > 0
    }


def _joined(rows: list[_Row]) -> list[float]:
    """Join the leads of each row, weighed by their usable time.

    Each lead counts by its distance from the others in its first days, so that losing or adding one moves nothing.
    """
    offsets: dict[str, float] = {}

    def level(row: _Row) -> float:
        known = [(own - offsets[name], usable_s) for name, (own, usable_s) in row.items() if name in offsets]
        return fmean(*zip(*known, strict=True)) if known else math.nan

    for name in dict.fromkeys(name for row in rows for name in sorted(row, key=lambda name: -row[name][1])):
        first = [row for row in rows if name in row][:BASELINE_DAYS]
        shared = [row[name][0] - level(row) for row in first if not offsets.keys().isdisjoint(row)]
        if not shared:  # It has taken another's place, and is taken to go on from that one's level.
            before = [level(row) for row in rows if not offsets.keys().isdisjoint(row)][-BASELINE_DAYS:]
            shared = [fmean(row[name][0] for row in first) - fmean(before) if before else 0.0]
        offsets[name] = fmean(shared)
    usual = fmean(*zip(*((offsets[name], s) for name, (_, s) in rows[0].items()), strict=True)) if rows else 0.0
    return [usual + level(row) for row in rows]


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
