"""The short report: whether the person has changed, how the recording went, and what was marked."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TextIO

from msgspec.structs import replace

from ...stream.days import wording as nights
from ...stream.days.course import LeftOut, Plan, by_date, course_of
from ...stream.days.usual import Comparison
from ...stream.measures.table import MEASURES, in_order
from ...stream.messages import Course, Period
from ..output.page import UNDEFINED
from ..output.tables import safe_cell
from . import course as opening
from .sheet import Sheet, counted, label_of, listed, with_range

_KINDS = {"night": "Night", "check": "Check", "visit": "Visit", "day": "Day"}
_WORN_S = 60
_A_NIGHT_S = 1800
_LATEST = 7  # The number of periods that the short report lists.


@dataclass(frozen=True)
class Weeks:
    """One person's periods, compared with their baseline."""

    comparison: Comparison
    course: Course | None

    @classmethod
    def of(cls, periods: Sequence[Period], plan: Plan, left_out: Sequence[LeftOut] = ()) -> "Weeks":
        course = course_of(periods, plan, left_out, finished=True)
        return cls(Comparison(periods, course and course.baseline), course)


def at_a_glance(sheet: Sheet, weeks: Weeks, asked: Sequence[str], split: date | None, full: bool) -> None:
    """Describe the first measure asked for, and draw each. The default is the main entropy and a user's own."""
    comparison, course = weeks.comparison, weeks.course
    by_kind = _by_kind(comparison.periods)
    every = nights.measures_of(comparison.periods)
    main = nights.main_measure(comparison.periods)
    measures = [name for name in asked if name in every]
    unasked = [*filter(None, [main]), *(name for name in every if name not in MEASURES)]
    measures = measures or list(dict.fromkeys(unasked))
    measure = next(iter(measures), None)
    sheet.page.section("At a glance")
    if course:
        opening.opening(sheet, course)
        if split:
            opening.before_and_after(sheet, course, split)
        for name in (name for name in measures if name not in course.values):
            usual = comparison.usual(course.part, name)
            ranges = {} if usual.days_needed else {name: (usual.low, usual.high)}
            opening.draw(sheet, replace(course, values={name: by_date(comparison, course.part, name)}, usual=ranges))
    sheet.page.paragraph(" ".join(_sentences(by_kind, comparison, course, measure)))
    for kind, own in by_kind.items():
        if len(own) > 1 and (full or not course or kind == course.part):
            _table(sheet, kind, own if full or kind == "visit" else own[-_LATEST:], comparison, measure)
    if full:
        _every_measure(sheet, by_kind, comparison)


def _every_measure(sheet: Sheet, by_kind: dict[str, list[Period]], comparison: Comparison) -> None:
    """Tabulate each measure for the latest period of each kind that has several."""
    known = ([one for one in own if comparison.counts(one)] for own in by_kind.values())
    latest = [own[-1] for own in known if len(own) > 1]
    if latest:
        columns = [f"{_KINDS[period.part]} of {nights.day_name(period)}" for period in latest]
        rows = [
            [label_of(name), *(with_range(comparison.judge(one, name), name) for one in latest)]
            for name in nights.measures_of(comparison.periods)
        ]
        caption = (
            "The latest median of every measure, with its usual range once there are enough earlier days. "
            "One in 20 falls outside by chance, so among so many some will."
        )
        sheet.page.table(["Measure", *columns], rows, caption)


def write_table(file: TextIO, comparison: Comparison) -> None:
    writer = csv.writer(file)
    writer.writerow(["date", "channel", "measure", "value", "low", "high", "usable_s", "part"])
    for period in comparison.periods:
        for lead, summary in period.leads.items():
            for measure in in_order(summary.medians):
                found = comparison.judge(period, measure, lead)
                cells = [period.date, lead, measure, summary.medians[measure], found.low, found.high]
                writer.writerow([*map(safe_cell, cells), f"{summary.usable_s:.0f}", period.part])


def _by_kind(periods: Sequence[Period]) -> dict[str, list[Period]]:
    """Group the periods that are worth a row. If nights are recorded, failed nights are included."""
    worn = {kind: [one for one in periods if one.part == kind and one.worn_s >= _WORN_S] for kind in _KINDS}
    worn["visit"] = [period for period in periods if period.part == "visit"]
    if any(night.worn_s >= _A_NIGHT_S for night in worn["night"]):
        worn["night"] = [
            one for one in periods if one.part == "night" and one.usable_s + sum(one.lost_s.values()) >= _WORN_S
        ]
        worn["day"] = [day for day in worn["day"] if day.worn_s >= 4 * _A_NIGHT_S]
    return {kind: own for kind, own in worn.items() if own}


def _sentences(
    by_kind: dict[str, list[Period]], comparison: Comparison, course: Course | None, measure: str | None
) -> list[str]:
    if not by_kind:
        return []
    usable = nights.hours(sum(period.usable_s for period in comparison.periods if period.part != "check"))
    kinds = listed([counted(len(own), kind) for kind, own in by_kind.items()])
    sentences = [f"{kinds}, with {usable} of usable EEG in all."] if len(comparison.periods) > 1 else []
    if any(night.worn_s >= _A_NIGHT_S for night in by_kind.get("night", ())):
        sentences += _of_nights(by_kind["night"])
    own = by_kind.get(course.part if course else "") or next(iter(by_kind.values()))
    last = next((one for one in reversed(own) if measure and math.isfinite(comparison.value(one, measure))), None)
    if last and len(own) > 1:
        sentences.append(f"The latest with a value is that of {nights.day_name(last)}.")
    if last:
        sentences.append(nights.against_the_baseline(comparison, last, measure))
    return sentences


def _of_nights(own: list[Period]) -> list[str]:
    planned = [night for night in own if not nights.was_a_break(night)]
    failed = [night for night in planned if nights.has_failed(night)]
    well = sum(map(nights.went_well, planned))
    sentences = [f"{well} went well, and {len(failed)} lost a third or more of the night."] * bool(well or failed)
    if len(own) > _LATEST and failed:
        sentences.append(f"Those were the nights of {listed([nights.day_name(night) for night in failed])}.")
    if well + len(failed) < len(planned):
        sentences.append(f"The night of {nights.day_name(own[-1])} has {nights.hours(own[-1].usable_s)} so far.")
    return sentences


def _table(sheet: Sheet, kind: str, own: list[Period], comparison: Comparison, measure: str | None) -> None:
    rows = [
        [
            period.date if kind == "visit" else nights.day_name(period) + ("" if period.over else ", so far"),
            nights.hours(period.worn_s) if kind != "check" else "",
            nights.hours(period.usable_s) if kind != "check" else nights.headline(period),
            with_range(comparison.judge(period, measure), measure) if measure else UNDEFINED,
            nights.losses(period) if kind == "night" else "",
        ]
        for period in own
    ]
    columns = [_KINDS[kind], "Worn", "Usable EEG", f"{label_of(measure or 'sampen')} (usual range)", "Lost to"]
    kept = [k for k in range(len(columns)) if any(row[k] for row in rows)]
    sheet.page.table([columns[k] for k in kept], [[row[k] for k in kept] for row in rows])
