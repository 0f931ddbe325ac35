"""A row for each annotated condition and lead: the mean of the reliable windows that lie wholly within it."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...devices.files import EegFile
from ...stream.causes import RELIABLE
from ...stream.errors import EntrowatchError
from ...stream.messages import unix_time
from ...stream.recording.bdf import PADDING
from ...stream.source import Labelled, Marker
from ...stream.timing.timeline import Mark, Timeline

_NOT_VALUES = ("file", "time", "seconds", "channel", "quality", "reason", "epoch")
_SLACK_S = 0.05
_SHORTEST_S = 0.5  # A label that lasts for less is a trigger's pulse, and counts as having no length.


@dataclass(frozen=True, order=True)
class _Stretch:
    start_s: float
    end_s: float


def summary_columns(window_columns: Sequence[str]) -> list[str]:
    values = [column for column in window_columns if column not in _NOT_VALUES]
    return ["file", "annotation", "channel", *values[:2], "quality", "reason", "windows", *values[2:]]


class Conditions:
    """An annotation with no length lasts until the next. Stretches of one name that touch are joined."""

    def __init__(self, recording: EegFile, window_s: float) -> None:
        self._info = recording.info
        self._window_s = window_s
        # A recording folder's seconds start again with each run, so its windows are placed by their time.
        self._by_time = recording.info.format == "recording folder"
        markers, labelled = _annotations(recording, self._by_time)
        self._stretches = _stretches(markers, labelled)
        if not markers or not self._stretches:
            raise EntrowatchError(f"{self._info.name} has no annotations or markers to group by. Leave out --by.")

    def notes(self, adjustable: bool) -> list[str]:
        brief = [name for name in self._stretches if self._longest_s(name) + _SLACK_S < self._window_s]
        if not brief:
            return []
        names = ", ".join(map(repr, brief[:5])) + (" and others" if len(brief) > 5 else "")
        advice = " Use a shorter --window." if adjustable else ""
        return [f"No window of {self._window_s:g} s fits into {names}.{advice}"]

    def summarise(self, label: str, columns: Sequence[str], rows: Iterable[list[Any]]) -> Iterator[list[Any]]:
        names = [column for column in columns if column not in _NOT_VALUES]
        tallies = {name: {lead: _Tally(len(names)) for lead in self._info.channels} for name in self._stretches}
        for row in rows:
            cells = dict(zip(columns, row, strict=True))
            if cells.get("epoch", 0) is None or cells["seconds"] < self._window_s - _SLACK_S:
                continue
            end_s = unix_time(cells["time"]) if self._by_time else cells["seconds"]
            for name in self._holding(end_s):
                tallies[name][cells["channel"]].add(cells, names)
        order = summary_columns(columns)
        for name, by_lead in tallies.items():
            for lead, tally in by_lead.items():
                cells = {"file": label, "annotation": name, "channel": lead, **tally.cells(names)}
                yield [cells[column] for column in order]

    def _holding(self, end_s: float) -> Iterator[str]:
        for name, stretches in self._stretches.items():
            before = bisect_right(stretches, end_s - self._window_s + _SLACK_S, key=lambda stretch: stretch.start_s)
            if before and end_s <= stretches[before - 1].end_s + _SLACK_S:
                yield name

    def _longest_s(self, name: str) -> float:
        return max(stretch.end_s - stretch.start_s for stretch in self._stretches[name])


class _Tally:
    """One lead's windows in one condition."""

    def __init__(self, size: int) -> None:
        self._sums = np.zeros(size)
        self._counts = np.zeros(size)
        self._qualities: list[int] = []
        self._reasons: Counter[str] = Counter()

    def add(self, cells: dict[str, Any], names: Sequence[str]) -> None:
        self._qualities.append(cells["quality"])
        if cells["quality"] < RELIABLE:
            self._reasons[cells["reason"]] += 1
            return
        values = np.array([cells[name] for name in names], np.float64)
        self._sums += np.nan_to_num(values)
        self._counts += np.isfinite(values)

    def cells(self, names: Sequence[str]) -> dict[str, Any]:
        windows = len(self._qualities) - self._reasons.total()
        reason = None
        if not windows:
            reason = self._reasons.most_common(1)[0][0] if self._reasons else "no window fits"
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        quality = round(np.mean(self._qualities)) if self._qualities else 0
        return dict(zip(names, means.tolist(), strict=True)) | {
            "quality": quality,
            "reason": reason,
            "windows": windows,
        }


def _annotations(recording: EegFile, by_time: bool) -> tuple[list[Marker], list[Labelled]]:
    """With stamps turned into seconds from the first sample, unless `by_time`."""
    if not recording.info.exact:
        return _through_the_timeline(recording)
    markers: list[Marker] = []
    labelled: list[Labelled] = []
    first = 0.0 if by_time else None
    for chunk in recording.chunks():
        markers += chunk.markers
        labelled += chunk.labelled
        if first is None and len(chunk.stamps):
            first = float(chunk.stamps[0])
    origin = first or 0.0
    return (
        [replace(marker, stamp=marker.stamp - origin) for marker in markers],
        [replace(label, stamp=label.stamp - origin) for label in labelled],
    )


def _through_the_timeline(recording: EegFile) -> tuple[list[Marker], list[Labelled]]:
    """Ragged stamps are placed as the analysis will place them. Each one goes in as a marker named by a number."""
    timeline = Timeline(recording.info.fs)
    seconds: list[float] = []
    markers: list[tuple[int, str]] = []
    labelled: list[tuple[int, int, str]] = []
    pending: list[Marker] = []

    def numbered(stamp: float) -> int:
        pending.append(Marker(stamp, str(len(seconds))))
        seconds.append(math.nan)
        return len(seconds) - 1

    def place(items: Iterable[Any]) -> None:
        for item in items:
            if isinstance(item, Mark):
                seconds[int(item.text)] = item.seconds

    for chunk in recording.chunks():
        markers += [(numbered(marker.stamp), marker.text) for marker in chunk.markers]
        labelled += [(numbered(x.stamp), numbered(x.stamp + x.duration_s), x.text) for x in chunk.labelled]
        place(timeline.push(replace(chunk, markers=tuple(pending))))
        pending.clear()
    place(timeline.finish())
    return (
        [Marker(seconds[at], text) for at, text in markers],
        [Labelled(seconds[start], seconds[end] - seconds[start], text) for start, end, text in labelled],
    )


def _stretches(markers: list[Marker], labelled: list[Labelled]) -> dict[str, list[_Stretch]]:
    """Each condition's, in the order of time. What MNE calls bad, and its splices, are no conditions."""
    by_name: dict[str, list[_Stretch]] = defaultdict(list)
    for label in labelled:
        by_name[label.text].append(_Stretch(label.stamp, label.stamp + label.duration_s))
    lasting = {name for name, own in by_name.items() if any(s.end_s - s.start_s >= _SHORTEST_S for s in _joined(own))}
    by_name = defaultdict(list, {name: by_name[name] for name in lasting})
    marks = {PADDING} - {label.text for label in labelled}  # Padding has a length, and somebody's mark has none.
    markers = [marker for marker in markers if marker.text in marks or not _is_bookkeeping(marker.text)]
    starts = [*sorted(marker.stamp for marker in markers), math.inf]
    for marker in markers:
        if marker.text not in lasting:
            following = starts[bisect_right(starts, marker.stamp + _SLACK_S)]
            by_name[marker.text].append(_Stretch(marker.stamp, following))
    joined = {name: _joined(own) for name, own in by_name.items() if name in marks or not _is_bookkeeping(name)}
    return dict(sorted(joined.items(), key=lambda item: (item[1][0], item[0])))


def _is_bookkeeping(text: str) -> bool:
    return text.lower().startswith(("bad_", "bad boundary", "edge boundary", "new segment")) or text == "boundary"


def _joined(stretches: list[_Stretch]) -> list[_Stretch]:
    joined: list[_Stretch] = []
    for stretch in sorted(stretches):
        if joined and stretch.start_s <= joined[-1].end_s + _SLACK_S:
            earlier = joined.pop()
            stretch = _Stretch(earlier.start_s, max(earlier.end_s, stretch.end_s))
        joined.append(stretch)
    return joined
