"""The report's opening, which says whether the person has changed, with its chart and the table of changes."""

import csv
import math
from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING, Literal, TextIO

from ...stream.days import wording
from ...stream.days.changes import Change, DailySeries
from ...stream.days.chart import Panel, chart_of
from ...stream.days.course import NAMED, by_date, interval, size_of
from ...stream.days.usual import Comparison
from ...stream.messages import Course
from ..output.console import printable
from ..output.page import COLOURS, GREY, UNDEFINED, WIDTH_IN
from ..output.tables import safe_cell
from .sheet import Sheet, label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("part", "channel", "measure", "kind", "since", "percent", "low", "high", "found", "days_needed")
_LETTERS_AN_INCH = 14
_PHONE_IN = 3.7
ChangeTest = tuple[str, str, str, Change]
"""A kind of period, a lead, a measure, and one test of their values."""


def opening(sheet: Sheet, course: Course) -> None:
    sheet.page.lead(course.sentence)
    if course.caveat:
        sheet.page.note(course.caveat)
    draw(sheet, course)
    sheet.page.bullets(course.remarks)


def draw(sheet: Sheet, course: Course) -> None:
    _draw(sheet, course, WIDTH_IN, "wide")
    _draw(sheet, course, _PHONE_IN, "narrow")


def _draw(sheet: Sheet, course: Course, width_in: float, only: Literal["wide", "narrow"]) -> None:
    chart = chart_of(course, int(_LETTERS_AN_INCH * (width_in - 0.6)))
    if not chart:
        return
    with sheet.page.figure(chart.legend, 0.4 + 0.15 * chart.rows + 1.2 * len(chart.panels), width_in, only) as figure:
        panels = figure.subplots(len(chart.panels), 1, sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(panels, chart.panels, strict=True):
            _panel(axes, panel)
        for label in chart.labels:
            colour = COLOURS[1] if label.role == "phase" else "black"
            for axes in panels if label.role == "phase" else ():
                axes.axvline(label.x, color=colour, linewidth=0.9, linestyle="--")
            panels[0].plot(label.x, 1, "v", color=colour, markersize=4, clip_on=False)
            panels[0].text(label.left, 1.06 + 0.13 * label.row, printable(label.text), color=colour)
        panels[-1].plot(chart.marks, [0.025] * len(chart.marks), "|", color=GREY, markersize=4)
        panels[-1].set_xticks([x for x, _ in chart.dates], [text for _, text in chart.dates])


def _panel(axes: "Axes", panel: Panel) -> None:
    for hollow in (True, False):
        places = [(x, y) for x, y, in_baseline in panel.points if in_baseline == hollow]
        face = "white" if hollow else COLOURS[0]
        axes.scatter([x for x, _ in places], [y for _, y in places], 12, face, edgecolors=COLOURS[0], zorder=3)
    if panel.band:
        axes.axhspan(*panel.band, color=COLOURS[0], alpha=0.12, linewidth=0)
    if panel.changed_from is not None:
        axes.axvspan(panel.changed_from, 1, color=COLOURS[4], alpha=0.1, linewidth=0)
    axes.set_yticks([y for y, _ in panel.ticks], [text for _, text in panel.ticks])
    axes.set(xlim=(0, 1), ylim=(0, 1), ylabel=panel.title)


def before_and_after(sheet: Sheet, course: Course, split: date) -> None:
    """Compare all the days from a date on with all those before."""
    rows = []
    for measure, values in course.values.items():
        change = DailySeries(values, len(NAMED)).split(split)
        counts = [sum((day >= split) == after for day in values) for after in (False, True)]
        if change.days_needed:
            result = [UNDEFINED, f"Too few: {wording.more_needed(change.days_needed, course.part)}"]
        else:
            verdict = "A clear difference" if change.found else "No clear difference"
            result = [f"{size_of(change.percent)} ({interval(change)})", verdict]
        rows.append([label_of(measure), *counts, *result])
    kind = wording.noun(course.part).capitalize()
    sheet.page.table(
        ["Measure", f"{kind} before", f"{kind} after", "After (95% interval)", "Result"],
        rows,
        f"Before and after {split.day} {split:%B %Y}. A difference does not show what caused it.",
    )


def every_change(comparison: Comparison, splits: list[date], since: date) -> Iterator[ChangeTest]:
    """Test each kind of period, lead and measure. An empty lead stands for all of them together."""
    for part in dict.fromkeys(period.part for period in comparison.periods):
        own = [period for period in comparison.periods if period.part == part]
        leads = list(dict.fromkeys(lead for period in own for lead in period.leads))
        for lead in [""] * (len(leads) > 1) + leads:
            for measure in wording.measures_of(own):
                values = by_date(comparison, part, measure, lead or None)
                if values:
                    later = DailySeries({day: value for day, value in values.items() if day >= since}, len(NAMED))
                    changes = [*later.changes(), *map(DailySeries(values, len(NAMED)).split, splits)]
                    yield from ((part, lead, measure, change) for change in changes)


def write_changes(file: TextIO, changes: list[ChangeTest]) -> None:
    writer = csv.writer(file)
    writer.writerow(_COLUMNS)
    for part, lead, measure, change in changes:
        sizes = (f"{size:.2f}" if math.isfinite(size) else "" for size in (change.percent, change.low, change.high))
        writer.writerow(
            [part, safe_cell(lead), measure, change.kind, change.since, *sizes, change.found, change.days_needed]
        )


def other_changes(sheet: Sheet, changes: list[ChangeTest]) -> None:
    """List the changes found in any measure or lead, with a warning that so many tests find some by chance."""
    tested = {row[:3] for row in changes if not row[3].days_needed}
    if not tested:
        return
    best: dict[tuple[str, str, str, bool], Change] = {}
    for part, lead, measure, change in sorted(
        (row for row in changes if row[3].found), key=lambda row: row[3].strength
    ):
        best[part, lead, measure, change.kind == "split"] = change
    sheet.page.section("Lasting changes in every measure and lead")
    sheet.page.paragraph(
        f"{len(tested)} series were tested. About one in 30 shows a change by chance alone, and they are not"
        " independent, so these are no findings by themselves."
    )
    rows = [
        [part, lead or "All", label_of(measure), change.kind, change.since, size_of(change.percent), interval(change)]
        for (part, lead, measure, _), change in sorted(best.items())
        if math.isfinite(change.percent)
    ]
    if rows:
        sheet.page.table(["Of", "Lead", "Measure", "Kind", "Since", "Size", "95% interval"], rows)
