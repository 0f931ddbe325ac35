"""Days of recording: the profile over 24 hours, and day against night."""

import math
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.arrays import Floats
from ...stream.days.periods import EVENING_H, MORNING_H
from ...stream.measures.table import declared
from ..output.page import COLOURS, GREY, number
from .clock import Clock
from .intervals import Estimate, Track, across, level
from .recording import Recording
from .sheet import ALL_LEADS, INTERVALS, Sheet, decimals_of, in_groups, label_of, lead_groups, legend, with_interval

_LEAST_HOURS = 12  # A profile needs readings in this many of the 24 hours.
_LEAST_OF_AN_HOUR_S = 300.0
_LEAST_OF_A_HALF_S = 3600.0
_PROFILE_NEEDS = f"a profile needs reliable readings in {_LEAST_HOURS} of the 24 hours"
_COMPARISON_NEEDS = "a comparison needs an hour of reliable readings by day and one by night"
_HOURS = {
    "xlim": (0, 24),
    "xticks": range(0, 25, 6),
    "xticklabels": ["00:00", "06:00", "12:00", "18:00", "24:00"],
}


class DayAndNight(NamedTuple):
    day: float
    night: float
    change: Estimate
    pairs: int
    """The number of days behind the interval, or 0 if it comes from the variation within them."""


def is_night(wall: Floats) -> NDArray[np.bool_]:
    hour = wall % 86400 / 3600
    return (hour < MORNING_H) | (hour >= EVENING_H)


def hourly(track: Track, clock: Clock) -> tuple[NDArray[np.int64], Floats]:
    """Return the days, counted from 1970, and the means of their 24 hours; NaN for an hour with too little."""
    wall = clock.wall(track.ends - track.window_s / 2)
    numbers, day = np.unique(wall // 86400, return_inverse=True)
    cells = 24 * day + (wall % 86400 // 3600).astype(int)
    return numbers.astype(np.int64), _means(track, cells, 24 * len(numbers), _LEAST_OF_AN_HOUR_S).reshape(-1, 24)


def day_and_night(track: Track, clock: Clock) -> DayAndNight | None:
    """Compare each day with the night after it. From three such pairs on, the interval is across the pairs."""
    wall = clock.wall(track.ends - track.window_s / 2)
    night = is_night(wall)
    if min(track.steps_s[night].sum(), track.steps_s[~night].sum()) < _LEAST_OF_A_HALF_S:
        return None
    numbers, day = np.unique((wall - MORNING_H * 3600) // 86400, return_inverse=True)
    pairs = _means(track, 2 * day + night, 2 * len(numbers), _LEAST_OF_A_HALF_S).reshape(-1, 2)
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) >= 3:
        days, nights = pairs.T
        return DayAndNight(day=days.mean(), night=nights.mean(), change=across(nights - days), pairs=len(pairs))
    by_day = level(track.where(~night))
    by_night = level(track.where(night))
    return DayAndNight(day=by_day.value, night=by_night.value, change=by_night.minus(by_day), pairs=0)


def _means(track: Track, cells: NDArray[np.int64], count: int, least_s: float) -> Floats:
    seconds = np.bincount(cells, track.steps_s, count)
    return np.bincount(cells, track.steps_s * track.values, count) / np.where(seconds >= least_s, seconds, np.nan)


def days(sheet: Sheet, recording: Recording) -> None:
    series = recording.series
    measures = recording.series.shown()
    what = "The 24-hour profile and day against night"
    if not measures:
        return
    if not recording.dated:
        sheet.leave_out(what, "the recording has no time of day")
        return
    all_leads = series.track(measures[0], series.reliable_leads())
    _, hourly_means = hourly(all_leads, sheet.clock)
    hours_seen = np.isfinite(hourly_means).any(axis=0).sum()
    has_profile = hours_seen >= _LEAST_HOURS
    has_comparison = day_and_night(all_leads, sheet.clock) is not None
    if not (has_profile or has_comparison):
        sheet.leave_out(what, f"{_PROFILE_NEEDS}, and {_COMPARISON_NEEDS}")
        return
    if not has_profile:
        sheet.leave_out("The 24-hour profile", _PROFILE_NEEDS)
    if not has_comparison:
        sheet.leave_out("Day against night", _COMPARISON_NEEDS)

    sheet.heading("Around the clock")
    if has_profile:
        for group in in_groups(measures):
            _profile(sheet, recording, group)
        _calendar(
            sheet, all_leads, label_of(measures[0]) + (", mean of leads" if len(series.reliable_leads()) > 1 else "")
        )
    if has_comparison:
        for group in in_groups(measures):
            _table(sheet, recording, group)


def _profile(sheet: Sheet, recording: Recording, measures: list[str]) -> None:
    series = recording.series
    lines = lead_groups(recording.series)
    drawn = {}
    x = np.arange(24) + 0.5
    caption = (
        f"The mean of each hour of the day, in {sheet.clock.name}, with the night shaded. The band is a 95% "
        "interval across days, for hours seen on three days or more."
        + (" Thin lines are single days." if len(lines) == 1 else "")
    )
    with sheet.page.figure(caption, 2.6) as figure:
        for axes, measure in zip(figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True):
            for (label, leads), colour in zip(lines.items(), COLOURS, strict=False):
                _, table = hourly(series.track(measure, leads), sheet.clock)
                by_hour = [across(hour) for hour in table.T]
                mean = np.array([estimate.value for estimate in by_hour])
                margin = np.array([estimate.margin for estimate in by_hour])
                if len(lines) == 1 and len(table):
                    axes.plot(x, table.T, color=GREY, linewidth=0.4, alpha=0.5)
                low, high = np.clip([mean - margin, mean + margin], declared(measure).low, declared(measure).high)
                axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
                drawn[label] = axes.plot(x, mean, color=colour, marker="o", markersize=2.5, linewidth=1.5)[0]
            for start, end in ((0, MORNING_H), (EVENING_H, 24)):
                axes.axvspan(start, end, color="#eceef3", linewidth=0, zorder=0)
            axes.set(title=label_of(measure), **_HOURS)
        if len(series.leads) > 1:
            legend(figure, drawn)


def _calendar(sheet: Sheet, track: Track, label: str) -> None:
    numbers, table = hourly(track, sheet.clock)
    seen = np.isfinite(table).any(axis=1)
    numbers = numbers[seen]
    table = table[seen]
    if len(table) < 3:
        return
    caption = "Each hour of each day with readings. An hour with under 5 reliable minutes is blank."
    with sheet.page.figure(caption, 0.6 + min(0.2 * len(table), 5)) as figure:
        axes = figure.subplots()
        every = math.ceil(len(table) / 31)
        image = axes.imshow(table, aspect="auto", extent=(0, 24, len(table) - 0.5, -0.5), interpolation="nearest")
        names = [f"{date(1970, 1, 1) + timedelta(days=int(n)):%a %d %b}" for n in numbers[::every]]
        axes.set_yticks(range(0, len(table), every), names)
        axes.set(**_HOURS)
        figure.colorbar(image, label=label, pad=0.02, aspect=14)


def _table(sheet: Sheet, recording: Recording, measures: list[str]) -> None:
    series = recording.series
    rows = []
    pair_counts = []
    reliable_leads = series.reliable_leads()
    groups = ([(ALL_LEADS, reliable_leads)] if len(reliable_leads) > 1 else []) + [
        (lead, [lead]) for lead in reliable_leads
    ]
    for label, leads in groups:
        row = [label]
        pairs = []
        for measure in measures:
            found = day_and_night(series.track(measure, leads), sheet.clock)
            if found:
                row += [number(value, decimals_of(measure)) for value in (found.day, found.night)]
                row.append(with_interval(found.change, measure, signed=True))
                pairs.append(found.pairs)
            else:
                row += [number(None)] * 3
        pair_counts += pairs
        rows.append([*row, min(pairs, default=0) or None])
    caption = f"Day is {MORNING_H:02}:00 to {EVENING_H}:00. "
    if any(pair_counts):
        caption += "Each day is paired with the night after it, and the 95% interval is across those days. "
    if not all(pair_counts):
        caption += f"With under three whole days, the difference describes these hours only, not a habit. {INTERVALS}"
    columns = [f"{label_of(m)}, {part}" for m in measures for part in ("day", "night", "night − day")]
    if any(pair_counts):
        sheet.page.table(["Lead", *columns, "Days"], rows, caption)
    else:
        sheet.page.table(["Lead", *columns], [row[:-1] for row in rows], caption)
