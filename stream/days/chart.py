"""Lays out the chart of all the weeks, for the page, the window and the report to draw.

Coordinates run from 0 to 1: x from the left, and y from the bottom of a panel.
"""

import math
from datetime import date, timedelta
from typing import NamedTuple

from ..measures.table import declared
from ..messages import Course
from . import wording
from .course import day_name

_MOST_ROWS = 3
_LONGEST_LABEL = 24
_HALF_A_DAY = 0.5


class Panel(NamedTuple):
    title: str
    points: list[tuple[float, float, bool]]
    """Each day's x and y, and whether it is in the baseline."""
    band: tuple[float, float] | None
    """The usual range."""
    ticks: list[tuple[float, str]]
    changed_from: float | None


class Label(NamedTuple):
    """A phase or a score."""

    role: str
    x: float
    text: str
    """The text to draw, which is empty if there is no room."""
    left: float
    row: int


class Chart(NamedTuple):
    panels: list[Panel]
    dates: list[tuple[float, str]]
    labels: list[Label]
    rows: int
    """The number of rows of labels above the first panel."""
    marks: list[float]
    legend: str


def chart_of(course: Course, letters: int) -> Chart | None:
    """Lay out a chart that is `letters` characters wide. Return None if there is too little to draw."""
    days = sorted({day for values in course.values.values() for day in values})
    if len(days) < 2:
        return None
    near = [one.date for one in course.milestones if days[0] - timedelta(31) <= one.date <= days[-1] + timedelta(31)]
    first, last = min(days + near), max(days + near)
    margin = 1 + (last - first).days / 60

    def x_of(day: date, shift: float = 0.0) -> float:
        return round(((day - first).days + shift + margin) / ((last - first).days + 2 * margin), 4)

    panels = []
    for measure, values in course.values.items():
        finding = course.finding if course.finding and course.finding.measure == measure else None
        points = [
            (x_of(day), value, _is_baseline(course, day)) for day, value in values.items() if math.isfinite(value)
        ]
        if points:
            changed_from = finding and max(x_of(finding.since, -_HALF_A_DAY), 0)
            panels.append(_panel(measure, points, course.usual.get(measure), changed_from))
    shown = [one for one in course.milestones if first <= one.date <= last]
    labels = _labels(
        [(one.role, x_of(one.date, -_HALF_A_DAY * (one.role == "phase")), one.text) for one in shown], letters
    )
    marks = [x_of(day) for day in course.marked if first <= day <= last]
    dates = [(x_of(day), text) for day, text in _dates(first, last, letters)]
    rows = max((label.row + 1 for label in labels), default=0)
    return Chart(panels, dates, labels, rows, marks, _legend(course, last, bool(marks)))


def _is_baseline(course: Course, day: date) -> bool:
    return course.baseline is not None and course.baseline.first <= day <= course.baseline.last


def _panel(
    measure: str, points: list[tuple[float, float, bool]], usual: tuple[float, float] | None, changed_from: float | None
) -> Panel:
    row = declared(measure)
    values = [value for _, value, _ in points]
    middle = (min(values) + max(values)) / 2
    reach = max(max(values) - min(values), 0.3 * abs(middle)) / 2 or 1.0  # So that noise is no trend.
    low, high = middle - reach, middle + reach
    if usual:  # The range of a few days can be so wide that it would flatten the points.
        low, high = max(min(low, usual[0]), low - 2 * reach), min(max(high, usual[1]), high + 2 * reach)

    def y_of(value: float) -> float:
        return round(min(max(0.08 + 0.84 * (value - low) / (high - low), 0), 1), 3)

    unit = 10 ** math.floor(math.log10((high - low) / 3))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= (high - low) / 3.5)
    ticks = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return Panel(
        title=f"{row.label}, {row.unit}" if row.unit else row.label,
        points=[(x, y_of(value), in_baseline) for x, value, in_baseline in points],
        band=usual and (y_of(usual[0]), y_of(usual[1])),
        ticks=[(y_of(tick), f"{tick:z.4g}".replace("-", "−")) for tick in ticks],
        changed_from=changed_from,
    )


def _labels(milestones: list[tuple[str, float, str]], letters: int) -> list[Label]:
    """Put each text in the lowest row where it meets no other."""
    free_from = [0.0] * _MOST_ROWS
    labels = []
    for role, x, text in milestones:
        text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
        width = (len(text) + 1) / letters
        left = min(max(x - width / 2, 0), 1 - width)
        row = next((k for k, free in enumerate(free_from) if free <= left), None)
        if row is not None:
            free_from[row] = left + width
        labels.append(Label(role, x, "" if row is None else text, round(left, 4), row or 0))
    return labels


def _dates(first: date, last: date, letters: int) -> list[tuple[date, str]]:
    """Choose evenly spaced dates, few enough that none overlap."""
    length = (last - first).days
    form = "%b" if length < 300 else "%b %Y"
    room = max(letters // (10 if length < 300 else 15), 1)
    step = next((days for days in (1, 2, 7, 14) if length < room * days), 28 * math.ceil((length + 1) / room / 28))
    days = (first + timedelta(k) for k in range(0, length + 1, step))
    return [(day, f"{day.day} {day:{form}}") for day in days]


def _legend(course: Course, today: date, has_marks: bool) -> str:
    legend = f"A point for each {wording.noun(course.part, 1)}."
    if course.baseline and course.usual:
        first, last = (day_name(day, today) for day in (course.baseline.first, course.baseline.last))
        legend += f" The band is the usual range, from the baseline of {first} to {last} (hollow points)."
    return legend + " Ticks at the foot are days with a mark, such as a dose." * has_marks
