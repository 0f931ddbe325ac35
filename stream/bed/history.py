"""The past trend for a late viewer: from the recording, and from memory for what was not recorded."""

import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..messages import AskHistory, Event, History, Trend, unix_time
from ..readings import Reading, Spectrum
from ..recording.archive import Archive

_STEPS_S = (0.0, 10.0, 60.0, 420.0)  # Each keeps 1500 points, so the last reaches back 7 days.
_POINTS_KEPT = 1500
_MOST_VALUES = 40_000  # Points times channels in one answer, which keeps it under the size limit.
_SPECTRUM_AS_CHANNELS = 4
_MOST_EVENTS = 300


class Point(NamedTuple):
    time: float
    channels: tuple[str, ...]
    values: NDArray[np.float32]
    """For each channel, in a Trend's order."""
    spectrum: Spectrum | None


class Historian:
    """`answer` may be called on another thread."""

    def __init__(self, hop_s: float, folder: Path | None) -> None:
        self._hop_s = hop_s
        self.folder = folder
        self.channels: tuple[str, ...] = ()
        self._tiers: list[deque[Point]] = [deque(maxlen=_POINTS_KEPT) for _ in _STEPS_S]
        self._events: deque[Event] = deque(maxlen=2000)

    def add(self, message: Reading | Event, stored: bool) -> None:
        if isinstance(message, Reading) and tuple(message.channels) != self.channels:
            self.channels = tuple(message.channels)
        if stored:
            return
        if isinstance(message, Event):
            self._events.append(message)
            return
        point = _point(message, self.channels)
        for step_s, tier in zip(_STEPS_S, self._tiers, strict=True):
            if not step_s or not tier or point.time // step_s != tier[-1].time // step_s:
                tier.append(point)

    def unrecorded_event(self, key: str) -> Event | None:
        return next((event for event in self._events if event.key == key), None)

    def answer(self, request: AskHistory) -> History:
        most = max(1, min(request.points, _MOST_VALUES // (len(self.channels) + _SPECTRUM_AS_CHANNELS)))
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
        events = [event for event in list(self._events) if start <= unix_time(event.time) <= events_end]
        if self.folder:
            with Archive(self.folder, eeg_only=True) as archive:
                points += [_point(reading, tuple(reading.channels)) for reading in archive.thinned(start, end, grid_s)]
                events += archive.events(start, events_end, _MOST_EVENTS)
        undone = {event.undoes for event in list(self._events)}
        events = sorted(
            (event for event in {one.key: one for one in events}.values() if event.key not in undone),
            key=lambda e: (e.time, e.seq),
        )
        return _history(request.id, step_s, _thinned(points, grid_s)[-most:], events[-_MOST_EVENTS:])

    def _latest_time(self, in_memory: list[Point]) -> float:
        times = [point.time for point in in_memory[-1:]]
        if self.folder:
            with Archive(self.folder, eeg_only=True) as archive:
                times.append(archive.latest_time() or 0.0)
        return max(times, default=0.0)


def _point(reading: Reading, channels: tuple[str, ...]) -> Point:
    values = [(lead.sampen, lead.pe, lead.quality, lead.sampen_band, lead.sef95) for lead in reading.channels.values()]
    return Point(unix_time(reading.time), channels, np.array(values, dtype=np.float32), reading.spectrum)


def _thinned(points: Iterable[Point], step_s: float) -> list[Point]:
    firsts: dict[float, Point] = {}
    for point in points:
        firsts.setdefault(math.floor(point.time / step_s), point)
    return [firsts[step] for step in sorted(firsts)]


def _history(key: str, step_s: float, points: list[Point], events: list[Event]) -> History:
    """Of the channels in use at the span's end."""
    names = points[-1].channels if points else ()
    table = np.full((len(names), 5, len(points)), np.nan)
    for k, (_, channels, values, _) in enumerate(points):
        if channels == names:
            table[:, :, k] = values
        else:
            for name in set(channels) & set(names):
                table[names.index(name), :, k] = values[channels.index(name)]
    trends = {
        name: Trend(
            sampen=sampen.tolist(),
            pe=pe.tolist(),
            quality=np.nan_to_num(quality).astype(int).tolist(),
            sampen_band=band.tolist(),
            sef95=sef95.round(1).tolist(),
        )
        for name, (sampen, pe, quality, band, sef95) in zip(names, table.round(4), strict=True)
    }
    return History(
        id=key,
        step_s=step_s,
        times=[point.time for point in points],
        channels=trends,
        events=events,
        spectra=[point.spectrum for point in points],
    )
