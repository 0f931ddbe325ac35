"""The past trend for a late viewer: from the recording, and from memory for what was not recorded."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..measures.table import declared, trusted_value, value_of
from ..messages import TREND_FIELDS, AskHistory, Event, History, Trend, unix_time
from ..readings import ChannelReading, Reading, Spectrum
from ..recording.archive import Archive

_STEPS_S = (0.0, 10.0, 60.0, 420.0)  # Each keeps 1500 points, so the last reaches back 7 days.
_POINTS_KEPT = 1500
_MOST_VALUES = 180_000  # This keeps an answer under the size limit.
_SPECTRUM_AS_VALUES = 20
_MOST_EVENTS = 1000
_MOST_EVENT_BYTES = 400_000
_EVENT_BYTES = 300  # An event's size without its text, which its data may repeat.


class _Point(NamedTuple):
    time: float
    channels: tuple[str, ...]
    fields: tuple[str, ...]
    values: NDArray[np.float32]
    """An array of (channels, fields)."""
    spectrum: Spectrum | None


class TrendStore:
    """Keeps the readings and events that were not recorded, and answers for history, also on another thread."""

    def __init__(self, hop_s: float, measures: Sequence[str], folder: Path | None) -> None:
        self._hop_s = hop_s
        self.folder = folder
        self.channels: tuple[str, ...] = ()
        self._fields = ("quality", *measures)
        self._tiers: list[deque[_Point]] = [deque(maxlen=_POINTS_KEPT) for _ in _STEPS_S]
        self._marks: deque[Event] = deque(maxlen=5000)
        self._other_events: deque[Event] = deque(maxlen=5000)

    def add(self, message: Reading | Event, stored: bool) -> None:
        if isinstance(message, Reading) and tuple(message.channels) != self.channels:
            self.channels = tuple(message.channels)
        if stored:
            return
        if isinstance(message, Event):
            (self._marks if message.kind == "mark" else self._other_events).append(message)
            return
        point = _point(message, self.channels, self._fields)
        for step_s, tier in zip(_STEPS_S, self._tiers, strict=True):
            if not step_s or not tier or point.time // step_s != tier[-1].time // step_s:
                tier.append(point)

    def answer(self, request: AskHistory) -> History:
        fields = tuple(dict.fromkeys((*TREND_FIELDS, *request.measures)))
        most = max(1, min(request.points, _MOST_VALUES // (len(self.channels) * len(fields) + _SPECTRUM_AS_VALUES)))
        step_s = max(request.span_s / most, self._hop_s)
        tiers = [list(tier) for tier in self._tiers]
        end = request.until if request.until is not None else self._latest_time(tiers[0])
        start = end - request.span_s
        events_end = request.until or math.inf  # Events go on while there is no signal.

        reaching = [k for k, tier in enumerate(tiers) if len(tier) < _POINTS_KEPT or tier[0].time <= start]
        level = min(reaching, default=len(tiers) - 1)
        points = [point for point in tiers[level] if start <= point.time <= end]
        if points:
            step_s = max(step_s, _STEPS_S[level])
        # At one point a hop, every reading is wanted, however its time falls on the grid.
        grid_s = step_s if step_s > self._hop_s else step_s / 2
        unstored = [*list(self._marks), *list(self._other_events)]
        events = [event for event in unstored if start <= unix_time(event.time) <= events_end]
        if self.folder and self.folder.exists():
            with Archive(self.folder, eeg_only=True) as archive:
                points += [_point(one, tuple(one.channels), fields) for one in archive.thinned(start, end, grid_s)]
                for marks in (True, False):
                    events += archive.events(start, events_end, _MOST_EVENTS + 1, marks)
        undone = {event.undoes for event in unstored}
        events, more_until = _events_that_fit([event for event in events if event.key not in undone])
        points = _thinned(points, grid_s)[-most:]
        return History(
            id=request.id,
            step_s=step_s,
            times=[point.time for point in points],
            channels=_trends(points, fields),
            events=events,
            spectra=[point.spectrum for point in points],
            more_events_until=more_until,
        )

    def _latest_time(self, in_memory: list[_Point]) -> float:
        times = [point.time for point in in_memory[-1:]]
        if self.folder and self.folder.exists():
            with Archive(self.folder, eeg_only=True) as archive:
                times.append(archive.latest_time() or 0.0)
        return max(times, default=0.0)


def _events_that_fit(events: list[Event]) -> tuple[list[Event], float | None]:
    """Return the newest events that fit in an answer, marks first, and the time of the newest that does not."""
    by_key = {event.key: event for event in events}
    ranked = sorted(by_key.values(), key=lambda event: (event.kind == "mark", event.time, event.seq), reverse=True)
    sizes = np.cumsum([_EVENT_BYTES + 2 * len(event.text.encode()) for event in ranked])
    count = min(_MOST_EVENTS, int(np.searchsorted(sizes, _MOST_EVENT_BYTES)))
    more_until = max((unix_time(event.time) for event in ranked[count:]), default=None)
    return sorted(ranked[:count], key=lambda event: (event.time, event.seq)), more_until


def _point(reading: Reading, channels: tuple[str, ...], fields: tuple[str, ...]) -> _Point:
    values = [[_value(lead, name) for name in fields] for lead in reading.channels.values()]
    with np.errstate(over="ignore"):
        return _Point(unix_time(reading.time), channels, fields, np.array(values, np.float32), reading.spectrum)


def _value(lead: ChannelReading, name: str) -> float | None:
    """Return a lead's value for the trend.

    A trend carries no reasons, so a measure that can be valid at a low quality is given only where it is valid.
    """
    if name == "quality":
        return lead.quality
    return trusted_value(lead, name) if declared(name).also_valid_in else value_of(lead, name)


def _thinned(points: Iterable[_Point], step_s: float) -> list[_Point]:
    firsts: dict[float, _Point] = {}
    for point in points:
        firsts.setdefault(math.floor(point.time / step_s), point)
    return [firsts[step] for step in sorted(firsts)]


def _trends(points: list[_Point], fields: tuple[str, ...]) -> dict[str, Trend]:
    """Give the trend of each channel that is in use at the span's end."""
    names = points[-1].channels if points else ()
    table = np.full((len(names), len(fields), len(points)), np.nan)
    layouts: dict[tuple[tuple[str, ...], tuple[str, ...]], list[int]] = {}
    for k, point in enumerate(points):
        layouts.setdefault((point.channels, point.fields), []).append(k)
    for (channels, held), places in layouts.items():
        values = np.stack([points[k].values for k in places], axis=-1)
        for name in set(channels) & set(names):
            for field in set(held) & set(fields):
                table[names.index(name), fields.index(field), places] = values[channels.index(name), held.index(field)]
    trends = {}
    for name, rows in zip(names, table.round(4), strict=True):
        series = dict(zip(fields, rows, strict=True))
        trends[name] = Trend(
            sampen=series.pop("sampen").tolist(),
            pe=series.pop("pe").tolist(),
            quality=np.nan_to_num(series.pop("quality")).astype(int).tolist(),
            sampen_band=series.pop("sampen_band").tolist(),
            sef95=series.pop("sef95").round(1).tolist(),
            others={field: row.tolist() for field, row in series.items()},
        )
    return trends
