"""The readings over time, with the events."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ...stream.arrays import Floats
from ...stream.causes import RELIABLE
from ..output.console import short
from ..output.page import COLOURS, GREY
from .clock import lasting
from .days import is_night
from .hypnogram import STAGES, Hypnogram
from .recording import Recording, TimedNote
from .sheet import ALL_LEADS, FEW_LEADS, Sheet, counted, label_of, lead_groups, legend, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 700
_MOST_NUMBERED = 30
_MOST_ROWS = 40
_MOST_MARKS = 1000
_CLOCK_FROM_S = 4 * 3600


class _Grid:
    """Equal bins of time, and their places along the axis."""

    def __init__(self, recording: Recording) -> None:
        self.series = series = recording.series
        self.span_s = series.end - series.start
        step_s = float(series.steps_s.max())
        self.bin_s = step_s * np.ceil(self.span_s / step_s / _MOST_POINTS)
        self.count = max(1, int(np.ceil(self.span_s / self.bin_s - 0.01)))
        self.by_clock = recording.dated and self.span_s >= _CLOCK_FROM_S
        self.unit, self._unit_s = next(
            unit
            for unit in (("Hours", 3600), ("Minutes", 60), ("Seconds", 1))
            if self.span_s >= 4 * unit[1] or unit[1] == 1
        )
        self.edges = series.start + self.bin_s * np.arange(self.count + 1)
        self.x = self.place(self.edges[1:] - (self.bin_s - step_s) / 2)

    def place(self, times: Floats) -> Floats:
        """Convert times to places along the axis. Matplotlib's dates are days since 1970."""
        return times / 86400 if self.by_clock else (times - self.series.start) / self._unit_s

    def means(self, ends: Floats, values: Floats) -> Floats:
        nudged = ends - self.series.start - self.series.steps_s.min() / 2
        bins = np.clip(nudged // self.bin_s, 0, self.count - 1).astype(int)
        counts = np.bincount(bins, minlength=self.count)
        return np.bincount(bins, values, self.count) / np.where(counts, counts, np.nan)

    def of(self, measure: str, leads: list[str]) -> Floats:
        track = self.series.track(measure, leads)
        return self.means(track.ends, track.values)


def trends(sheet: Sheet, recording: Recording, hypnogram: Hypnogram | None) -> None:
    series = recording.series
    grid = _Grid(recording)
    marks = [item for item in recording.timed_notes if item.kind == "mark"]
    if series.reliable_leads():
        sheet.heading("Trends and events")
        _figure(sheet, recording, grid, hypnogram, marks)
    elif recording.timed_notes:
        sheet.heading("Events")
    _events(sheet, recording, marks)


def _figure(
    sheet: Sheet, recording: Recording, grid: _Grid, hypnogram: Hypnogram | None, marks: list[TimedNote]
) -> None:
    series = recording.series
    lines = lead_groups(recording.series)
    measures = recording.series.shown()
    many = len(series.reliable_leads()) > FEW_LEADS and bool(measures)
    heights = ([0.8] if hypnogram else []) + [0.95 if many else 1.25] * len(measures)
    heights += [min(0.09 * len(series.leads) + 0.1, 1.9)] * many + [0.55]
    caption = f"Each point is the {lasting(series.window_s)} window that ends there"
    if grid.bin_s > series.steps_s.max():
        caption += f", averaged over {lasting(grid.bin_s)}"
    caption += ". A line breaks where no reading is reliable."
    if many:
        caption += " The lines are means over the leads, and the bands span the middle 80% of them."
    caption += (" Nights are shaded." if grid.by_clock else "") + (
        " The ticks at the top are marked events." if marks else ""
    )
    with sheet.page.figure(caption, sum(heights) + 0.75) as figure:
        panels = list(figure.subplots(len(heights), 1, sharex=True, height_ratios=heights, squeeze=False)[:, 0])
        rest = iter(panels)
        drawn = {}
        if hypnogram:
            _stages(next(rest), grid, hypnogram)
        for measure in measures:
            axes = next(rest)
            for (label, leads), colour in zip(lines.items(), COLOURS, strict=False):
                drawn[label] = _line(axes, grid.x, grid.of(measure, leads), colour)
            if many:
                each = np.array([grid.of(measure, [lead]) for lead in series.reliable_leads()])
                known = np.isfinite(each).any(axis=0)
                band = np.full((2, grid.count), np.nan)
                band[:, known] = np.nanpercentile(each[:, known], (10, 90), axis=0)
                axes.fill_between(grid.x, *band, color=COLOURS[0], alpha=0.18, linewidth=0)
            axes.set_ylabel(label_of(measure))
            axes.grid(axis="y")
        if many:
            _heatmap(next(rest), grid, measures[0])
        _quality(next(rest), grid, lines)
        if len(series.leads) > 1 and drawn and not many:
            legend(figure, drawn)
        _time_axis(sheet, panels, grid)
        _marks(panels, grid, marks)
        figure.align_ylabels()


def _line(axes: "Axes", x: Floats, y: Floats, colour: str) -> object:
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(x[alone], y[alone], ".", color=colour, markersize=3)
    return axes.plot(x, y, color=colour, linewidth=1)[0]


def _stages(axes: "Axes", grid: _Grid, hypnogram: Hypnogram) -> None:
    starts = grid.place(hypnogram.starts)
    ends = grid.place(hypnogram.ends)
    stages = hypnogram.stages
    joined = hypnogram.starts[1:] - hypnogram.ends[:-1] < 1
    axes.vlines(starts[1:][joined], stages[:-1][joined], stages[1:][joined], color=GREY, linewidth=0.4)
    axes.hlines(stages, starts, ends, color="black", linewidth=2)
    axes.set_yticks(range(len(STAGES)), STAGES)
    axes.set_ylim(len(STAGES) - 0.5, -0.5)


def _heatmap(axes: "Axes", grid: _Grid, measure: str) -> None:
    leads = grid.series.leads
    each = np.array([grid.of(measure, [lead]) for lead in leads])
    low, high = np.nanpercentile(each, (1, 99))
    extent = (*grid.place(grid.edges[[0, -1]]), len(leads) - 0.5, -0.5)
    image = axes.imshow(each, aspect="auto", extent=extent, interpolation="nearest", vmin=low, vmax=high, zorder=2)
    every = -(-len(leads) // 21)
    axes.set_yticks(range(0, len(leads), every), [short(lead, 10) for lead in leads[::every]], fontsize=6)
    axes.tick_params(axis="y", length=0)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.018, 1)), label=label_of(measure))


def _quality(axes: "Axes", grid: _Grid, lines: dict[str, list[str]]) -> None:
    series = grid.series
    for (label, leads), colour in zip(lines.items(), COLOURS, strict=False):
        columns = slice(None) if label == ALL_LEADS and len(leads) > 1 else [series.leads.index(leads[0])]
        _line(axes, grid.x, grid.means(series.ends, series.quality[:, columns].mean(axis=1)), colour)
    axes.axhline(RELIABLE, color=GREY, linewidth=0.6, linestyle=":")
    axes.set(ylim=(0, 106), yticks=(0, RELIABLE, 100), ylabel="Quality, %")


def _time_axis(sheet: Sheet, panels: list["Axes"], grid: _Grid) -> None:
    from matplotlib import dates

    bottom = panels[-1]
    bottom.set_xlim(*grid.place(np.array([grid.series.start, grid.series.end])))
    if not grid.by_clock:
        bottom.set_xlabel(f"{grid.unit} from the start")
        return
    locator = dates.AutoDateLocator(sheet.clock.zone, minticks=3, maxticks=8)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    bottom.xaxis.set_major_locator(locator)
    zero = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    bottom.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, sheet.clock.zone, formats, zero_formats=zero, show_offset=False)
    )
    if grid.span_s < 45 * 86400:
        times = np.arange(grid.series.start // 900, grid.series.end // 900 + 2) * 900
        night = is_night(sheet.clock.wall(times))
        for axes in panels:
            edges = grid.place(times[np.flatnonzero(np.diff(night[:-1], prepend=False, append=False))])
            for start, end in edges.reshape(-1, 2):
                axes.axvspan(start, end, color="#eceef3", linewidth=0, zorder=0)


def _marks(panels: list["Axes"], grid: _Grid, marks: list[TimedNote]) -> None:
    if not marks:
        return
    places = grid.place(np.array([mark.time for mark in marks]))
    top = panels[0]
    left, right = top.get_xlim()
    places = np.clip(places, left, right)
    ticks = np.unique(np.round((places - left) / (right - left), 3))
    top.plot(
        ticks,
        np.full(len(ticks), 1.03),
        "|",
        color="black",
        markersize=4,
        transform=top.transAxes,
        clip_on=False,
    )
    if len(marks) <= _MOST_NUMBERED:
        free = -np.inf
        for k, place in enumerate(places, 1):
            for axes in panels:
                axes.axvline(place, color=GREY, linewidth=0.5, linestyle="--", zorder=1)
            if place >= free:
                top.text(
                    place,
                    1.07,
                    str(k),
                    ha="center",
                    va="bottom",
                    fontsize=7,
                    transform=top.get_xaxis_transform(),
                )
                free = place + 0.022 * (right - left)


def list_marks(sheet: Sheet, marks: Sequence[TimedNote], when: Callable[[float], str] | None = None) -> None:
    """List the times of each mark's text. A text that comes as often as a stream's markers do is only counted."""
    times: dict[str, list[float]] = {}
    for mark in marks:
        times.setdefault(mark.text, []).append(mark.time)
    lines = []
    for text, own in list(times.items())[:_MOST_MARKS]:
        moments = [sheet.clock.at(time) for time in own[:_MOST_MARKS]]
        by_day = groupby(moments, lambda moment: f"{moment.day} {moment:%b}")
        told = "; ".join(f"{day} {', '.join(f'{moment:%H:%M}' for moment in of_day)}" for day, of_day in by_day)
        told = ", ".join(map(when, own[:_MOST_MARKS])) if when else told
        is_many = len(own) > _MOST_MARKS or len(own) > _MOST_ROWS * len({moment.date() for moment in moments}) * 3
        lines.append(f"“{text}”{f' ({len(own)} times)' * (len(own) > 1)}" + ("." if is_many else f": {told}."))
    sheet.page.bullets(lines + [f"And {len(times) - _MOST_MARKS} more texts."] * (len(times) > _MOST_MARKS))


def _events(sheet: Sheet, recording: Recording, marks: list[TimedNote]) -> None:
    others = [item for item in recording.timed_notes if item.kind != "mark"]
    shown = marks * (len(marks) <= _MOST_ROWS) + others * (len(others) <= _MOST_ROWS)
    numbers = iter(range(1, len(marks) + 1))
    rows = [
        [
            f"Mark {next(numbers)}" if item.kind == "mark" else item.kind.capitalize(),
            sheet.when(recording, item.time),
            item.text,
        ]
        for item in sorted(shown, key=lambda item: item.time)
    ]
    if rows:
        sheet.page.table(["Event", "Time", "Text"], rows)
    if len(marks) > _MOST_ROWS:
        list_marks(sheet, marks, None if recording.dated else lambda time: sheet.when(recording, time))
    if len(others) > _MOST_ROWS:
        kinds = Counter(item.kind for item in others).most_common()
        counts = listed([counted(count, f"{kind} event") for kind, count in kinds])
        sheet.page.paragraph(f"There are {counts}, too many to list.")
