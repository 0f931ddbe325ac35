"""The answer to "has this person changed?", from all of their days.

The answer rests on two measures that are named beforehand, on one kind of period, and on all leads together.
So there are few tests, and their error rates hold for the answer as a whole.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from statistics import median
from typing import NamedTuple

from ..measures.table import declared
from ..messages import Course, DateSpan, Finding, Milestone, Part, Period
from . import wording
from .changes import FEWEST_DAYS, Change, DailySeries
from .usual import BASELINE_DAYS, Comparison

NAMED = ("sampen_band", "theta_rel")
_PARTS: tuple[Part, ...] = ("night", "check", "day", "visit")  # In order of preference.
_A_NIGHT_S = 1800
_PHASE = timedelta(21)  # A phase is judged once, on so many days, as a look every day would find more by chance.
_BEFORE_A_PHASE = timedelta(42)
_NEAR = timedelta(4)  # The date of a step is known no better.
_OLD = timedelta(4)
_SHIFT_STRENGTH = 3.0
_SHIFT_PERCENT = 15
_MUSCLE_SHIFT = 0.02  # A share of the power above 30 Hz. A smaller one is EEG, and moves with any slowing.
_IN_A_ROW = 3
_MOST_SHOWN = 1100  # Days.


class Plan(NamedTuple):
    """What was decided about a person's days."""

    baseline: DateSpan | None = None
    milestones: tuple[Milestone, ...] = ()


class LeftOut(NamedTuple):
    """A period whose values were measured another way, and so can't be compared."""

    period: Period
    can_be_recomputed: bool


def course_of(
    periods: Sequence[Period], plan: Plan, left_out: Sequence[LeftOut] = (), finished: bool = False
) -> Course | None:
    """Say how a person's nights, days, checks or visits have changed. Return None if any has no date.

    A period that is not over counts only if the recording has `finished`.
    """
    if not periods or not all(_date_of(period) for period in periods):
        return None
    return _CourseBuilder(periods, plan, left_out, finished).course()


def by_date(comparison: Comparison, part: str, measure: str, lead: str | None = None) -> dict[date, float]:
    """Return the daily values of one kind of period."""
    values: dict[date, list[float]] = {}
    for period in comparison.periods:
        day = _date_of(period) if period.part == part else None
        if day and math.isfinite(value := comparison.value(period, measure, lead)):
            values.setdefault(day, []).append(value)
    return {day: median(of_one_date) for day, of_one_date in values.items()}


def size_of(percent: float) -> str:
    """Put a change into words.

    >>> size_of(-18.4)
    '18% lower'
    """
    return f"{abs(percent):.0f}% {'lower' if percent < 0 else 'higher'}"


def day_name(day: date, today: date) -> str:
    """Name a date, with its year only if it is not of the last ten months."""
    return f"{day.day} {day:%B}" + (f" {day.year}" if abs(today - day).days > 300 else "")


class _CourseBuilder:
    def __init__(self, periods: Sequence[Period], plan: Plan, left_out: Sequence[LeftOut], finished: bool) -> None:
        self._plan = plan
        self._every = periods
        self._today = max(filter(None, map(_date_of, periods)))
        self._comparison = Comparison([period for period in periods if period.over or finished])
        self._part: Part = _main_part(periods, self._comparison, left_out)
        self._left_out = [one for one in left_out if one.period.part == self._part]
        self._own = [one for one in self._comparison.periods if one.part == self._part and self._comparison.counts(one)]
        present = wording.measures_of(self._own)
        measures = [name for name in NAMED if name in present]
        if NAMED[0] not in measures:
            measures = list(dict.fromkeys(filter(None, [wording.main_measure(self._own), *measures])))
        self._values = {measure: by_date(self._comparison, self._part, measure) for measure in measures}
        self._since = plan.baseline.first if plan.baseline else date.min
        self._series = {measure: self._between(values, self._since) for measure, values in self._values.items()}
        self._dates = next(iter(self._series.values())).dates if self._series else []

    def course(self) -> Course:
        found = self._found()
        comparison = Comparison(self._comparison.periods, self._plan.baseline or self._first_days(found))
        days = sorted(filter(None, map(_date_of, comparison.baseline(self._part))))
        ranges = {measure: comparison.usual(self._part, measure) for measure in self._values}
        remarks = [*self._finding_remarks(found)] if found else [*self._no_finding_remarks(comparison)]
        remarks += self._phase_remarks()
        marked = {_date_of(one) for one in self._every if any("role" not in mark.data for mark in one.marks)}
        return Course(
            part=self._part,
            sentence=self._sentence(found),
            caveat=" ".join([*(self._confounder_caveat(found[0][1]) if found else ()), *self._left_out_caveat()]),
            remarks=tuple(remarks),
            finding=_finding(*found[0]) if found else None,
            values={
                measure: {day: round(value, 4) for day, value in list(values.items())[-_MOST_SHOWN:]}
                for measure, values in self._values.items()
            },
            usual={measure: (round(one.low, 4), round(one.high, 4)) for measure, one in ranges.items() if one.low > 0},
            baseline=DateSpan(days[0], days[-1]) if days else None,
            baseline_was_chosen=self._plan.baseline is not None,
            milestones=tuple(sorted(self._plan.milestones, key=lambda milestone: milestone.date)),
            marked=tuple(sorted(filter(None, marked))[-_MOST_SHOWN:]),
            outdated=sum(one.can_be_recomputed for one in self._left_out),
        )

    @staticmethod
    def _between(values: dict[date, float], first: date, stop: date = date.max) -> DailySeries:
        return DailySeries({day: value for day, value in values.items() if first <= day < stop}, len(NAMED))

    def _found(self) -> list[tuple[str, Change]]:
        """Return the lasting change of each measure that has one: at a date unknown, or else since a phase began."""
        found = []
        for measure, series in self._series.items():
            changes = [change for change in series.changes() if change.found]
            if not changes:
                begun = (day for day, _, split in self._phases(measure) if split.found and day > self._since)
                changes = [change for change in map(series.split, begun) if change.found]
            if changes and math.isfinite((best := max(changes, key=lambda change: change.strength)).percent):
                found.append((measure, best))
        return found

    def _phases(self, measure: str) -> Iterator[tuple[date, str, Change]]:
        """Compare the first weeks of each phase with the weeks before it, as far as its neighbours allow."""
        texts: dict[date, list[str]] = {}
        for phase in sorted(self._plan.milestones, key=lambda milestone: milestone.date):
            if phase.role == "phase":
                texts.setdefault(phase.date, []).append(f"“{phase.text}”")
        starts = [date.min, *texts, date.max]
        for earlier, day, later in zip(starts, starts[1:], starts[2:], strict=False):
            stop = min(day + _PHASE, later)
            waits = (stop - max(self._today, max(self._values[measure]) + timedelta(1))).days
            series = self._between(self._values[measure], max(earlier, day - _BEFORE_A_PHASE), stop)
            change = Change("split", days_needed=waits) if waits > 0 else series.split(day)
            yield day, " and ".join(texts[day]), change

    def _first_days(self, found: list[tuple[str, Change]]) -> DateSpan | None:
        """Return the first two weeks, or less if a step came within them."""
        stop = min((change.since for _, change in found if change.since and change.kind != "slope"), default=date.max)
        days = [day for day in self._dates[:BASELINE_DAYS] if day < stop]
        return DateSpan(days[0], days[-1]) if days else None

    def _name(self, day: date | None) -> str:
        return day_name(day or self._today, self._today)

    def _counted(self, count: int) -> str:
        return f"{count} {wording.noun(self._part, count)}"

    def _sentence(self, found: list[tuple[str, Change]]) -> str:
        if len(self._dates) < FEWEST_DAYS:
            return f"Too early to tell: {wording.more_needed(FEWEST_DAYS - len(self._dates), self._part)}."
        is_old = self._today - self._dates[-1] > _OLD
        if found:
            told = self._describe(*found[0])
            return f"{told}, as of {self._name(self._dates[-1])}." if is_old else f"{told}."
        is_cut = self._plan.baseline or any(one.period.date < self._dates[0].isoformat() for one in self._left_out)
        span = f" since {self._name(self._dates[0])}" if is_cut else ""
        span += f" up to {self._name(self._dates[-1])}" if is_old else ""
        smallest = next(iter(self._series.values())).smallest_shown()
        reach = f"; one of {max(math.ceil(smallest), 1)}% or more would show" if math.isfinite(smallest) else ""
        return f"No lasting change{span}{reach}."

    def _describe(self, measure: str, change: Change) -> str:
        how = "is" if change.kind != "slope" else f"has {'fallen' if change.percent < 0 else 'risen'} steadily:"
        return f"{declared(measure).label} {how} about {size_of(change.percent)} since {self._name(change.since)}"

    def _finding_remarks(self, found: list[tuple[str, Change]]) -> Iterator[str]:
        change = found[0][1]
        yield f"The true change is likely {interval(change)}. This rests on {self._counted(len(self._dates))}."
        yield from (f"{self._describe(*other)}." for other in found[1:])
        yield "It is no diagnosis: sleep, illness, medicine and the electrode's place can all move the EEG."

    def _confounder_caveat(self, change: Change) -> Iterator[str]:
        """Yield a warning if the equipment, muscle, amplitude or usable time changed along with the EEG."""
        confounders = ", and with ".join([*self._new_equipment(change), *self._shifts(change)])
        if confounders:
            yield f"It came with {confounders}. So it may come from the recording, and not the brain."

    def _new_equipment(self, change: Change) -> Iterator[str]:
        """Name what was changed between the last day before a step and its first, or at any time in a slope."""
        assert change.since
        first = min(change.since - _NEAR, max((day for day in self._dates if day < change.since), default=date.max))
        last = self._today if change.kind == "slope" else change.since + _NEAR
        for period in self._every:
            if period.new_source and (day := _date_of(period)) and first <= day <= last:
                yield f"another headset or stream on {self._name(day)}"
                break
        before, after = (
            _usual_leads([period for period in self._own if (period.date < change.since.isoformat()) == is_before])
            for is_before in (True, False)
        )
        if before and after and before != after:
            yield "other leads"

    def _shifts(self, change: Change) -> Iterator[str]:
        usable = {day: period.usable_s for period in self._own if (day := _date_of(period))}
        for values, least, more, less in (
            (by_date(self._comparison, self._part, "fast_share"), _MUSCLE_SHIFT, "more muscle", "less muscle"),
            (by_date(self._comparison, self._part, "amplitude"), 0, "a larger amplitude", "a smaller amplitude"),
            (usable, 0, "more usable time", "less usable time"),
        ):
            shift = self._between(values, self._since).along(change)
            is_clear = shift.strength > _SHIFT_STRENGTH and abs(shift.percent) > _SHIFT_PERCENT
            if is_clear and abs(shift.percent) / 100 * median(list(values.values())[:BASELINE_DAYS]) >= least:
                yield f"{more if shift.percent > 0 else less} (by {abs(shift.percent):.0f}%)"

    def _no_finding_remarks(self, comparison: Comparison) -> Iterator[str]:
        if len(self._dates) >= FEWEST_DAYS:
            labels = " and ".join(declared(measure).label for measure in self._series)
            yield f"This rests on {labels} of {self._counted(len(self._dates))} since {self._name(self._dates[0])}."
        for measure in list(self._series)[:1]:
            sides = {comparison.judge(period, measure).side for period in self._own[-_IN_A_ROW:]}
            if len(self._own) > _IN_A_ROW and sides in ({"below"}, {"above"}):
                yield (
                    f"In the last {self._counted(_IN_A_ROW)}, {declared(measure).label} lay {sides.pop()} its usual"
                    " range. More are needed to tell whether that lasts."
                )

    def _phase_remarks(self) -> Iterator[str]:
        by_measure = [[(measure, *phase) for phase in self._phases(measure)] for measure in self._series]
        for results in zip(*by_measure, strict=True):
            _, day, text, first = results[0]
            opening = f"{text} began on {self._name(day)}."
            if not first.since:
                wait = "tomorrow" if first.days_needed == 1 else f"in {first.days_needed} days"
                yield f"{opening} Before and after will be compared {wait}."
            elif first.days_needed:
                yield f"{opening} There are too few {wording.noun(self._part)} before or after it to compare."
            else:
                told = [(measure, change) for measure, *_, change in results if change.found]
                yield f"{opening} {_after_a_phase(told, results[0][0], first)}"

    def _left_out_caveat(self) -> Iterator[str]:
        for can_be_recomputed, advice in (
            (True, "To include them, run “entrowatch recompute” on the recording's folder."),
            (False, "They can't be recomputed: their EEG was deleted, or came from another kind of source."),
        ):
            count = sum(one.can_be_recomputed == can_be_recomputed for one in self._left_out)
            if count:
                yield f"Left out, as measured another way: {self._counted(count)}. {advice}"


def _after_a_phase(found: list[tuple[str, Change]], main: str, of_main: Change) -> str:
    if not found:
        return f"Its first weeks don't differ clearly from those before: {declared(main).label}, {interval(of_main)}."
    told = (f"{declared(name).label} was {size_of(one.percent)} (likely {interval(one)})" for name, one in found)
    return f"In its first weeks, {' and '.join(told)}. That does not show that it was the cause."


def interval(change: Change) -> str:
    """Put a change's interval into words."""
    if change.low * change.high <= 0:
        return f"{size_of(change.low)} to {size_of(change.high)}"
    least, most = sorted((change.low, change.high), key=abs)
    return f"{abs(least):.0f} to {size_of(most)}"


def _finding(measure: str, change: Change) -> Finding:
    assert change.since
    percent, low, high = (round(value, 1) for value in (change.percent, change.low, change.high))
    return Finding(measure, change.kind, change.since, percent, low, high)


def _main_part(every: Sequence[Period], comparison: Comparison, left_out: Sequence[LeftOut]) -> Part:
    """Choose the kind of period that the answer rests on: by the number of days, and never by their values."""
    counted = [one for one in comparison.periods if comparison.counts(one)]
    counted += [one.period for one in left_out]
    counted = [one for one in counted if one.part != "night" or one.usable_s >= _A_NIGHT_S]
    days = {part: len({one.date for one in counted if one.part == part}) for part in _PARTS}
    if not counted:  # Go by what is being recorded.
        days = {part: sum(one.worn_s for one in every if one.part == part) for part in _PARTS}
    return next(part for part in _PARTS if 2 * days[part] >= max(days.values()))


def _usual_leads(periods: list[Period]) -> set[str]:
    """Return the leads that most of these periods have values of."""
    names = [name for period in periods for name, lead in period.leads.items() if lead.medians]
    return {name for name in set(names) if 2 * names.count(name) > len(periods)}


def _date_of(period: Period) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(period.date)
    return None
