"""Compare the EEG before and after each mark, such as a dose."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..output.console import short
from ..output.page import COLOURS, GREY, number
from .clock import lasting
from .intervals import LEAST_WINDOWS, Estimate, Track, across, level
from .recording import Recording
from .sheet import (
    INTERVALS,
    Sheet,
    counted,
    decimals_of,
    in_groups,
    label_of,
    lead_groups,
    legend,
    listed,
    with_interval,
)

_REACH_S = 3600.0
_MOST_DRAWN = 30


class MarkSpan(NamedTuple):
    """A mark, and the stretch that it is judged on: as far as the next mark each way, and an hour at most."""

    number: int
    text: str
    start: float
    time: float
    end: float

    def of(self, track: Track) -> tuple[Track, Track]:
        return track.within(self.start, self.time), track.within(self.time, self.end)

    def judged(self, track: Track) -> bool:
        return min(side.covered_s() for side in self.of(track)) >= LEAST_WINDOWS * track.window_s

    def change(self, track: Track) -> Estimate:
        before, after = self.of(track)
        return level(after).minus(level(before)) if self.judged(track) else Estimate()


def mark_spans(recording: Recording) -> list[MarkSpan]:
    """Return each mark's stretch. Marks within a window of each other, such as two drugs, don't limit each other."""
    marks = [item for item in recording.timed_notes if item.kind == "mark"]
    times = [-math.inf, *(mark.time for mark in marks), math.inf]
    near_s = recording.series.window_s
    found = []
    for k, (time, _, text) in enumerate(marks, 1):
        previous = times[bisect_left(times, time - near_s) - 1]
        following = times[bisect_right(times, time + near_s)]
        found.append(
            MarkSpan(
                number=k,
                text=text,
                start=max(previous, time - _REACH_S),
                time=time,
                end=min(following, time + _REACH_S),
            )
        )
    return found


Changes = dict[tuple[str, str], list[Estimate]]


def marks(sheet: Sheet, recording: Recording) -> None:
    series = recording.series
    measures = recording.series.shown()
    lines = lead_groups(recording.series)
    if not measures or not (every := mark_spans(recording)):
        return
    tracks = {(label, measure): series.track(measure, leads) for label, leads in lines.items() for measure in measures}
    judged = [span for span in every if any(map(span.judged, tracks.values()))]
    skipped = [str(span.number) for span in sorted(set(every) - set(judged))]
    if skipped:
        which = "every mark" if not judged else f"mark{'s' if len(skipped) > 1 else ''} {listed(skipped)}"
        needed = lasting(LEAST_WINDOWS * series.window_s)
        sheet.leave_out(
            f"Before against after for {which}",
            f"each side needs {needed} of reliable EEG, clear of other marks",
        )
    if not judged:
        return
    changes = {key: [span.change(track) for span in judged] for key, track in tracks.items()}
    sheet.heading("Before and after each mark")
    sheet.page.paragraph(
        "Each side is up to an hour, and stops at the next mark. Windows that span the mark are not used. "
        "A change does not show that the event caused it: falling asleep, waking and moving all change the "
        "entropy, and a daily dose keeps step with them."
    )
    for group in in_groups(measures):
        if len(judged) <= _MOST_DRAWN:
            _figure(sheet, judged, changes, list(lines), group)
        _repeats(sheet, judged, changes, list(lines), group)
        _table(sheet, judged, changes, tracks, group, several=len(series.leads) > 1)


def _table(
    sheet: Sheet,
    judged: list[MarkSpan],
    changes: Changes,
    tracks: dict[tuple[str, str], Track],
    measures: list[str],
    several: bool,
) -> None:
    lines = dict.fromkeys(label for label, _ in tracks)
    rows = []
    for k, span in enumerate(judged):
        for label in lines:
            used = " / ".join(lasting(side.covered_s()) for side in span.of(tracks[label, measures[0]]))
            row = [f"{span.number}. {short(span.text, 60)}", *[label] * several, used]
            for measure in measures:
                before = span.of(tracks[label, measure])[0].mean()
                row += [
                    number(before, decimals_of(measure)),
                    with_interval(changes[label, measure][k], measure, True),
                ]
            rows.append(row)
    columns = [f"{label_of(measure)} {part}" for measure in measures for part in ("before", "change")]
    sheet.page.table(
        ["Mark", *["Lead"] * several, "EEG before / after", *columns],
        rows,
        f"After minus before. {INTERVALS} They are not corrected for the number of marks.",
    )


def _figure(sheet: Sheet, judged: list[MarkSpan], changes: Changes, labels: list[str], measures: list[str]) -> None:
    height = 0.85 + min(len(judged) * (0.1 + 0.08 * len(labels)), 7)
    with sheet.page.figure("After minus before, with 95% intervals.", max(height, 1.3)) as figure:
        panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
        drawn = {}
        for axes, measure in zip(panels, measures, strict=True):
            for place, (label, colour) in enumerate(zip(labels, COLOURS, strict=False)):
                values, margins = np.array([(e.value, e.margin) for e in changes[label, measure]]).T
                y = np.arange(len(judged)) + (place - (len(labels) - 1) / 2) * 0.7 / len(labels)
                axes.hlines(y, values - margins, values + margins, color=colour, linewidth=1)
                drawn[label] = axes.plot(values, y, "o", color=colour, markersize=3.5)[0]
            axes.axvline(0, color=GREY, linewidth=0.7)
            axes.set_title(f"Change in {label_of(measure)}")
            axes.locator_params(axis="x", nbins=5)
        panels[0].set_yticks(range(len(judged)), [f"{span.number}. {short(span.text, 26)}" for span in judged])
        panels[0].set_ylim(len(judged) - 0.5, -0.5)
        if len(labels) > 1:
            legend(figure, drawn)


def _repeats(sheet: Sheet, judged: list[MarkSpan], changes: Changes, labels: list[str], measures: list[str]) -> None:
    """Tabulate the marks that recur. Of occasions that share EEG, and so are not independent, the first counts."""
    alike: dict[str, list[int]] = defaultdict(list)
    for k, span in enumerate(judged):
        earlier = alike[" ".join(span.text.casefold().split())]
        if not earlier or judged[earlier[-1]].end <= span.start:
            earlier.append(k)
    rows = []
    for occasions in alike.values():
        for label in labels:
            each = [[changes[label, measure][k].value for k in occasions] for measure in measures]
            count = int(np.isfinite(each[0]).sum())
            if count >= 3:
                pooled = [with_interval(across(values), m, True) for values, m in zip(each, measures, strict=True)]
                rows.append([short(judged[occasions[0]].text, 60), label, counted(count, "time"), *pooled])
    if rows:
        sheet.page.table(
            ["Mark", "Lead", "Counted", *(f"{label_of(measure)} change" for measure in measures)],
            rows,
            "Marks that recur: the mean change, with a 95% interval across the occasions that share no EEG.",
        )
