"""One printable page on a span of time: who, the trends, suppression, the marks, and the alarms by cause.

It is made from a bed's answer to a request for history, so the window and `report` give the same page.
"""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...stream.arrays import Floats
from ...stream.bed.alarm_lines import AlarmSpan, alarm_spans, sort_of
from ...stream.causes import RELIABLE
from ...stream.measures.table import declared, leading, suppressed_share
from ...stream.messages import Event, History, unix_time
from ...stream.readings import SPECTRUM_HZ
from .console import short
from .page import COLOURS, GREY, Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 1500
_MOST_MARKS = 60
_MOST_NUMBERED = 25
_ENDS_S = 120.0  # How much reliable time gives the value at the start, and that at the end.
_MOST_CAUSES = 8
_CAUSES = {
    "suppression": "Suppression",
    "lead-off": "A lead off, or no EEG",
    "poor-quality": "No usable lead",
    "no-signal": "No signal",
    "same-person": "Another source",
}


class Handover(NamedTuple):
    name: str
    """The name of the bed or the recording."""
    subject: str | None
    origin: str
    start: float
    end: float
    measures: Sequence[str]
    """All the measures that the bed computes."""
    history: History
    local: Callable[[float], datetime]


def wanted(measures: Sequence[str]) -> tuple[str, ...]:
    """Return the measures to request in the history."""
    return (*leading(measures), "suppression")


def page_of(handover: Handover) -> Page:
    start, end = handover.local(handover.start), handover.local(handover.end)
    span = f"{start:%a %d %b %Y, %H:%M} to {end:{'%H:%M' if start.date() == end.date() else '%a %d %b, %H:%M'}}"
    who = f"Study code {handover.subject}" if handover.subject else "No study code"
    page = Page("Handover", f"{who}  ·  {handover.name}  ·  {span} {end.tzname()}")
    if handover.origin == "simulated":
        page.note("SIMULATED: the EEG comes from no person.")
    events = handover.history.events
    marks = [one for one in events if one.kind == "mark" and handover.start <= unix_time(one.time) <= handover.end]
    if handover.history.times:
        trends = _TrendFigure(handover)
        page.facts(trends.facts())
        trends.draw(page, marks)
    else:
        page.note("There are no readings in this span.")
    _list_marks(page, handover, marks)
    _list_alarms(page, handover)
    if handover.history.more_events_until is not None:
        page.note(f"Events before {handover.local(handover.history.more_events_until):%d %b %H:%M} may be left out.")
    return page


class _TrendFigure:
    def __init__(self, handover: Handover) -> None:
        self._handover = handover
        self._times = np.array(handover.history.times)
        self._step_s = handover.history.step_s
        self._reliable = self._by_lead("quality") >= RELIABLE
        self._shown = leading(handover.measures)

    def _by_lead(self, name: str) -> Floats:
        empty = [None] * len(self._times)
        return np.array([trend.of(name) or empty for trend in self._handover.history.channels.values()], float)

    def _mean(self, measure: str) -> Floats:
        values = self._by_lead(measure)
        used = np.isfinite(values) & (self._reliable | bool(declared(measure).also_valid_in))
        return np.where(used, values, 0).sum(axis=0) / np.where(used.any(axis=0), used.sum(axis=0), np.nan)

    def facts(self) -> list[tuple[str, str]]:
        length_s = self._handover.end - self._handover.start
        suppressed = sum(suppressed_share(shares.tolist()) for shares in self._by_lead("suppression").T)
        usable_s = self._step_s * self._reliable.mean(axis=0).sum()
        facts = [
            ("Span", _lasting(length_s)),
            ("Usable EEG, mean of leads", _lasting(min(usable_s, length_s))),
            ("Suppression", _lasting(self._step_s * suppressed) if suppressed else "None seen"),
        ]
        for measure in self._shown[:1]:
            values = self._mean(measure)
            values = values[np.isfinite(values)]
            if len(values) >= 10:
                count = min(math.ceil(_ENDS_S / self._step_s), len(values) // 2)
                row = declared(measure)
                first, last = (row.text(np.median(end)) for end in (values[:count], values[-count:]))
                facts.append((f"{row.label}, start and end", f"{first}, {last}"))
        return facts

    def draw(self, page: Page, marks: list[Event]) -> None:
        leads = list(self._handover.history.channels)
        which = leads[0] if len(leads) == 1 else f"the mean of the reliable leads, of {len(leads)}"
        caption = f"The trends are of {which}. A line breaks where nothing is reliable, as in suppression."
        with page.figure(caption + " Numbers are marks." * (0 < len(marks) <= _MOST_NUMBERED), 4.1) as figure:
            heights = [1.3] + [0.9] * (len(self._shown) - 1) + [0.7, 1.2]
            panels = list(figure.subplots(len(heights), 1, sharex=True, height_ratios=heights))
            for axes, measure, colour in zip(panels, [*self._shown, "suppression"], COLOURS, strict=False):
                self._line(axes, measure, colour)
            panels[-2].set(ylim=(-0.05, 1.05), yticks=(0, 1), yticklabels=("0%", "100%"))
            self._spectrogram(panels[-1])
            self._time_axis(panels[-1])
            self._number(panels, marks)
            figure.align_ylabels()

    def _line(self, axes: "Axes", measure: str, colour: str) -> None:
        gaps = np.flatnonzero(np.diff(self._times) > 2.2 * self._step_s) + 1
        values = self._mean(measure)
        axes.plot(np.insert(self._times, gaps, np.nan), np.insert(values, gaps, np.nan), color=colour, linewidth=0.9)
        if np.isfinite(values).any():
            reach = (declared(measure).least_range or 0) / 2
            axes.update_datalim([(self._times[0], np.nanmean(values) + side * reach) for side in (-1, 1)])
        axes.set_ylabel(declared(measure).label)
        axes.grid(axis="y")

    def _spectrogram(self, axes: "Axes") -> None:
        start, end = self._handover.start, self._handover.end
        spectra = self._handover.history.spectra or [None] * len(self._times)
        levels = np.array([spectrum or [None] * SPECTRUM_HZ for spectrum in spectra], float)
        columns = np.linspace(start, end, POINTS)
        nearest = np.searchsorted(self._times, columns).clip(max=len(self._times) - 1)
        image = np.where(np.abs(self._times[nearest] - columns)[:, None] <= 2.2 * self._step_s, levels[nearest], np.nan)
        extent = (start, end, 0, SPECTRUM_HZ)
        drawn = axes.imshow(image.T, "inferno", aspect="auto", origin="lower", extent=extent, vmin=-15, vmax=25)
        axes.figure.colorbar(drawn, cax=axes.inset_axes((1.01, 0, 0.015, 1)), label="dB")
        axes.set_ylabel("Hz")

    def _time_axis(self, axes: "Axes") -> None:
        start, end, local = self._handover.start, self._handover.end, self._handover.local
        steps_s = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
        step_s = next((one for one in steps_s if end - start <= 9 * one), 86400 * math.ceil((end - start) / 7e5))
        offset = local(end).utcoffset()
        offset_s = offset.total_seconds() if offset else 0
        ticks = np.arange(math.ceil((start + offset_s) / step_s) * step_s - offset_s, end, step_s)
        form = "%H:%M" if end - start <= 86400 else "%d %b\n%H:%M"
        axes.set_xticks(ticks, [f"{local(tick):{form}}" for tick in ticks])
        axes.set_xlim(start, end)

    def _number(self, panels: list["Axes"], marks: list[Event]) -> None:
        top = panels[0]
        free = -math.inf
        for k, mark in enumerate(marks[:POINTS], 1):
            at = unix_time(mark.time)
            top.plot(at, 1, "|", color="black", markersize=5, transform=top.get_xaxis_transform(), clip_on=False)
            if len(marks) <= _MOST_NUMBERED:
                for axes in panels[:-1]:
                    axes.axvline(at, color=GREY, linewidth=0.5, linestyle="--")
                if at >= free:
                    top.text(at, 1.06, str(k), ha="center", fontsize=7, transform=top.get_xaxis_transform())
                    free = at + 0.022 * (self._handover.end - self._handover.start)


def _list_marks(page: Page, handover: Handover, marks: list[Event]) -> None:
    page.subsection("Marks")
    numbered = len(marks) <= _MOST_NUMBERED
    longest = max(30, 1500 // max(min(len(marks), _MOST_MARKS), 1))
    lines = [
        f"{f'({k}) ' * numbered}{_clock(handover, unix_time(mark.time))} {short(mark.text, longest)}"
        for k, mark in enumerate(marks[-_MOST_MARKS:], 1)
    ]
    earlier = [f"{len(marks) - _MOST_MARKS} earlier ones are not listed"] * (len(marks) > _MOST_MARKS)
    page.paragraph("  ·  ".join(earlier + lines) or "None.")


def _list_alarms(page: Page, handover: Handover) -> None:
    by_cause: dict[str, list[AlarmSpan]] = {}
    for span in alarm_spans(handover.history.events):
        overlaps = unix_time(span.raised.time) <= handover.end and (span.end or math.inf) >= handover.start
        if overlaps and span.raised.code == "alarm-raised":
            by_cause.setdefault(span.cause, []).append(span)
    ranked = sorted(by_cause.values(), key=lambda own: (sort_of(own[0].raised) != "finding", -len(own)))
    page.subsection("Alarms")
    uncoded = sum(event.kind == "alarm" and not event.code for event in handover.history.events)
    if ranked:
        page.table(
            ["Cause", "Kind", "Alarms", "Shown for", "From"], [_row(handover, own) for own in ranked[:_MOST_CAUSES]]
        )
        page.paragraph("An alarm is shown for longer than its cause lasts, and a trend alarm until it is acknowledged.")
    if len(ranked) > _MOST_CAUSES:
        page.paragraph(f"{len(ranked) - _MOST_CAUSES} rarer causes are not listed.")
    if uncoded:
        page.paragraph(f"An older release logged {uncoded} more entries on alarms, which can't be grouped.")
    elif not ranked:
        page.paragraph("None were logged.")


def _row(handover: Handover, own: list[AlarmSpan]) -> list[str]:
    """Return the table's row for one cause. Overlapping alarms share their end, and count once towards the time."""
    starts_by_end: dict[float, float] = {}
    for span in own:
        end = min(span.end or math.inf, handover.end)
        starts_by_end.setdefault(end, max(unix_time(span.raised.time), handover.start))
    times = [_clock(handover, unix_time(span.raised.time)) for span in own]
    when = ", ".join(times if len(times) <= 5 else [*times[:3], "…", times[-1]])
    is_finding = sort_of(own[0].raised) == "finding"
    return [
        _CAUSES.get(own[0].cause) or _name_of(own[0].cause, is_finding),
        "Trend" if is_finding else "Technical",
        str(len(own)),
        _lasting(sum(end - start for end, start in starts_by_end.items())),
        when + "; not cleared" * ((own[-1].end or math.inf) > handover.end),
    ]


def _name_of(cause: str, is_a_limit: bool) -> str:
    measure, _, kind = cause.rpartition("-")
    return f"{declared(measure).label} {kind}" if is_a_limit else cause.replace("-", " ").capitalize()


def _clock(handover: Handover, at: float) -> str:
    is_plain = handover.end - handover.start <= 86400 and at >= handover.start - 3600
    return f"{handover.local(at):{'%H:%M' if is_plain else '%d %b %H:%M'}}"


def _lasting(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min" if seconds >= 60 else f"{seconds:.0f} s"
