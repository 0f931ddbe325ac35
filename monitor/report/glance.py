"""The report's first screen: a few plain sentences, each night or visit, and the trend over the weeks."""

import csv
import math
from collections.abc import Sequence
from datetime import date
from typing import TextIO

import numpy as np

from ...stream.days import wording as nights
from ...stream.days.usual import Usual, counts, judged
from ...stream.measures.table import MEASURES, declared, in_order
from ...stream.messages import Period
from ..output.page import COLOURS, UNDEFINED
from ..output.tables import safe_cell
from .sheet import Sheet, counted, label_of, short, with_range

_KINDS = {"night": "Night", "check": "Check", "visit": "Visit", "day": "Day"}
_WORN_S = 60
_A_NIGHT_S = 1800


def at_a_glance(sheet: Sheet, periods: Sequence[Period], asked: Sequence[str] = ()) -> None:
    """Tell of the first measure asked for, and draw each. Unasked, those are the main entropy and a user's own."""
    by_kind = _by_kind(periods)
    every = nights.measures_of(periods)
    main = nights.main_measure(periods)
    measures = [name for name in asked if name in every]
    measures = measures or sorted(
        (name for name in every if name == main or name not in MEASURES), key=lambda name: name != main
    )
    measure = next(iter(measures), None)
    sheet.page.section("At a glance")
    for kind, own in by_kind.items():
        sheet.page.paragraph(" ".join(_sentences(kind, own, periods, measure)))
    for kind, own in by_kind.items():
        if len(own) > 1:
            _table(sheet, kind, own, periods, measure)
    for name in measures:
        drawn = {kind: own for kind, own in by_kind.items() if _with_a_value(own, periods, name)[1:]}
        if drawn and all(period.date[:1].isdigit() for period in periods):
            _figure(sheet, drawn, periods, name)
    _every_measure(sheet, by_kind, periods)


def _every_measure(sheet: Sheet, by_kind: dict[str, list[Period]], periods: Sequence[Period]) -> None:
    """Tabulate each measure for the latest period of each kind that has several."""
    measures = nights.measures_of(periods)
    known = ([one for one in own if counts(periods, one) and nights.measures_of([one])] for own in by_kind.values())
    latest = [own[-1] for own in known if len(own) > 1]
    if latest:
        columns = [f"{_KINDS[period.part]} of {nights.day_name(period)}" for period in latest]
        rows = [
            [label_of(name), *(with_range(judged(periods, one, name), name) for one in latest)] for name in measures
        ]
        caption = (
            "The latest median of every measure, with its usual range once there are enough other days. "
            "One in 20 falls outside by chance, so among so many some will."
        )
        sheet.page.table(["Measure", *columns], rows, caption)


def write_table(file: TextIO, periods: Sequence[Period]) -> None:
    writer = csv.writer(file)
    writer.writerow(["date", "channel", "measure", "value", "low", "high", "usable_s", "part"])
    for period in periods:
        for lead, summary in period.leads.items():
            for measure in in_order(summary.medians):
                found = judged(periods, period, measure, lead)
                cells = [period.date, lead, measure, summary.medians[measure], found.low, found.high]
                writer.writerow([*map(safe_cell, cells), f"{summary.usable_s:.0f}", period.part])


def _by_kind(periods: Sequence[Period]) -> dict[str, list[Period]]:
    """Where nights are recorded, the ones that failed are listed too."""
    worn = {kind: [one for one in periods if one.part == kind and one.worn_s >= _WORN_S] for kind in _KINDS}
    worn["visit"] = [period for period in periods if period.part == "visit"]
    if any(night.worn_s >= _A_NIGHT_S for night in worn["night"]):
        worn["night"] = [
            one for one in periods if one.part == "night" and one.usable_s + sum(one.lost_s.values()) >= _WORN_S
        ]
        worn["day"] = [day for day in worn["day"] if day.worn_s >= 4 * _A_NIGHT_S]
    return {kind: own for kind, own in worn.items() if own}


def _with_a_value(own: list[Period], periods: Sequence[Period], measure: str | None) -> list[Period]:
    return [period for period in own if measure and math.isfinite(judged(periods, period, measure).value)]


def _sentences(kind: str, own: list[Period], periods: Sequence[Period], measure: str | None) -> list[str]:
    usable = nights.hours(sum(period.usable_s for period in own))
    sentences = [f"{counted(len(own), kind)}, with {usable} of usable EEG in all."]
    if kind == "night" and any(night.worn_s >= _A_NIGHT_S for night in own):
        planned = [night for night in own if not nights.was_a_break(night)]
        failed = sum(not nights.went_well(night) for night in planned)
        sentences.append(f"{len(planned) - failed} went well, and {failed} lost a third or more of the night.")
    last = next(reversed(_with_a_value(own, periods, measure)), None)
    if last and measure:
        sentences.append(f"The latest with a value is that of {nights.day_name(last)}.")
        sentences.append(nights.comparison(periods, last, measure))
        ranges = [found for period in own if (found := judged(periods, period, measure)).side]
        if ranges:
            outside = sum(found.side != "within" for found in ranges)
            sentences.append(f"Of {len(ranges)} that can be judged, {outside} lay outside the range of the others.")
        latest = judged(periods, last, measure)
        if latest.side:
            sentences.append(f"{_smallest_change(latest, measure)} can't be told from the usual variation.")
    return sentences


def _smallest_change(found: Usual, measure: str) -> str:
    row = declared(measure)
    if row.by_ratio:
        return f"A fall of less than about {1 - math.sqrt(found.low / found.high):.0%}"
    # The lower end may have been cut off at zero.
    reach = (found.high - found.low) / (1 if found.low <= row.low else 2)
    return f"A change of less than about {row.text(reach)}"


def _table(sheet: Sheet, kind: str, own: list[Period], periods: Sequence[Period], measure: str | None) -> None:
    rows = []
    for period in own:
        value = with_range(judged(periods, period, measure), measure) if measure else UNDEFINED
        of_its_date = [one for one in periods if one.date == period.date] if kind == "night" else [period]
        marks = [short(mark.text, 30) for one in of_its_date for mark in one.marks]
        lost = nights.losses(period) if kind == "night" else ""
        rows.append(
            [
                nights.day_name(period) if kind != "visit" else period.date,
                nights.hours(period.worn_s),
                nights.hours(period.usable_s),
                value,
                lost,
                ", ".join(marks[:3]) + (f" and {len(marks) - 3} more" if len(marks) > 3 else ""),
            ]
        )
    columns = [_KINDS[kind], "Worn", "Usable EEG", f"{label_of(measure or 'sampen')} (usual range)", "Lost to", "Marks"]
    kept = [k for k in range(len(columns)) if any(row[k] for row in rows)]
    sheet.page.table([columns[k] for k in kept], [[row[k] for k in kept] for row in rows])


def _figure(sheet: Sheet, by_kind: dict[str, list[Period]], periods: Sequence[Period], measure: str) -> None:
    from matplotlib import dates

    caption = (
        f"The median {label_of(measure)} of each, with leads weighted by their usable time. "
        "A bar is the usual range, from the others of its kind."
    )
    with sheet.page.figure(caption, 0.5 + 1.5 * len(by_kind)) as figure:
        panels = figure.subplots(len(by_kind), 1, sharex=True, squeeze=False)[:, 0]
        for axes, (kind, own) in zip(panels, by_kind.items(), strict=True):
            x = dates.date2num([date.fromisoformat(period.date) for period in own])
            values, lows, highs, _ = np.array([judged(periods, period, measure) for period in own]).T
            level = np.nanmean(values)
            axes.vlines(x, lows, highs, color=COLOURS[0], alpha=0.2, linewidth=7)
            axes.plot(x, values, "o", color=COLOURS[0], markersize=4)
            axes.set(title=f"{_KINDS[kind]}s", ylabel=label_of(measure))
            reach = (declared(measure).least_range or 0.3 * abs(level)) / 2  # So that noise is no trend.
            axes.update_datalim([(min(x) - 1, level - reach), (max(x) + 1, level + reach)])
            axes.autoscale_view()
            axes.grid(axis="y")
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        panels[-1].xaxis.set_major_locator(locator)
        panels[-1].xaxis.set_major_formatter(dates.DateFormatter("%d %b %Y"))
