"""Sums up each day and night from its readings and events: time worn, usable and lost, and the medians."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import tzinfo

from msgspec.structs import replace

from ..messages import Event, Period, unix_time
from ..readings import Reading
from .tally import NO_SIGNAL, STOPPED, SWITCHED_OFF, Absence, Tally
from .usual import BREAK, bounds_at

CHECK_S = 180
CHECK_DONE = "The check is done"
BREAK_BEGINS = "A planned break"
BREAK_ENDS = "The break is over"
_LONGEST_PAUSE_S = 31 * 86400  # Beyond it, the empty days between two readings are not listed.
_MOST_MARKS = 50
_GAP = re.compile(r"No samples for ([\d.]+) s")
# How the events begin that open and close each kind of absence.
_TOLD_BY = {
    NO_SIGNAL: ("Alarm: No signal", "Cleared: No signal"),
    BREAK: (BREAK_BEGINS, BREAK_ENDS),
    SWITCHED_OFF: ("Recording was switched off", "Recording was switched on"),
    STOPPED: ("Alarm: Recording stopped", "Cleared: Recording stopped"),
}


class Diary:
    """Readings and events may come in any order."""

    def __init__(self, zone: tzinfo | None = None) -> None:
        self._zone = zone
        self._tallies: dict[float, Tally] = {}
        self._latest: Tally | None = None
        self._checks: dict[str, Period] = {}
        self._events: list[tuple[float, Event]] = []
        self._undone: set[str] = set()
        self.first = math.inf
        self.last = -math.inf

    def add(self, reading: Reading, hop_s: float, comparable: bool = True) -> None:
        """One that is not `comparable` with the rest counts for the hours, and not for the medians."""
        time = unix_time(reading.time)
        if not 2e5 < time < 3e10:  # No calendar has a day for it.
            return
        middle = time - hop_s / 2
        if not (self._latest and self._latest.bounds.start <= middle < self._latest.bounds.end):
            self._latest = self._tally_at(middle)
        self._latest.add(reading, time, hop_s, comparable)
        self.first = min(self.first, time - hop_s)
        self.last = max(self.last, time)

    def note(self, event: Event) -> None:
        tells_of_absence = any(event.text.startswith(openings) for openings in _TOLD_BY.values())
        if event.undoes:
            self._undone.add(event.undoes)
        elif event.kind in ("mark", "gap", "break", "recording") or tells_of_absence:
            self._events.append((unix_time(event.time), event))

    def add_check(self, end: float, readings: Iterable[Reading], window_s: float, hop_s: float) -> None:
        """It replaces an earlier one of its day. `readings` must cover it."""
        tally = Tally(bounds_at(end, self._zone)._replace(start=end - CHECK_S + window_s, end=end))
        for reading in readings:
            time = unix_time(reading.time)
            if tally.bounds.start < time <= end:
                tally.add(reading, time, hop_s, comparable=True)
        self._checks[tally.bounds.date] = tally.period("check", first=-math.inf, now=end, absences=[])

    def periods(self, now: float = -math.inf, first: float = math.inf) -> list[Period]:
        """Oldest first, from `first` or the first reading to `now` or the last, with those that have none."""
        first = min(first, self.first)
        now = max(now, self.last)
        if first > now:
            return []
        self._events.sort(key=lambda pair: pair[0])
        absences = list(self._absences(now))
        marks = [(at, event) for at, event in self._events if event.kind == "mark" and event.key not in self._undone]
        found = list(self._checks.values())
        for tally in self._every_tally(first, now):
            _, part, start, end = tally.bounds
            during = [absence for absence in absences if absence.start < end and absence.end > start]
            own_marks = tuple(event for at, event in marks if start <= at < end)[-_MOST_MARKS:]
            found.append(replace(tally.period(part, first, now, during), marks=own_marks))
        return sorted(found, key=lambda period: period.start)

    def _tally_at(self, time: float) -> Tally:
        bounds = bounds_at(time, self._zone)
        if bounds.start not in self._tallies:
            self._tallies[bounds.start] = Tally(bounds)
        return self._tallies[bounds.start]

    def _every_tally(self, first: float, now: float) -> Iterator[Tally]:
        time = first
        for start in [*sorted(self._tallies), now]:
            if start - time > _LONGEST_PAUSE_S:
                time = start
            while time <= start and time < max(now, first + 1):
                bounds = bounds_at(time, self._zone)
                yield self._tallies.get(bounds.start) or Tally(bounds)
                time = bounds.end

    def _absences(self, now: float) -> Iterator[Absence]:
        open_since: dict[str, float] = {}  # By cause.
        for at, event in self._events:
            if event.kind == "mark":
                continue
            gap = _GAP.fullmatch(event.text)
            if gap:
                yield Absence(NO_SIGNAL, start=at, end=at + float(gap[1]))
            for cause, (begins, ends) in _TOLD_BY.items():
                ended_by_restart = event.text.startswith("Recording restarted") and cause != BREAK
                if cause in open_since and (event.text.startswith(ends) or ended_by_restart):
                    yield Absence(cause, start=open_since.pop(cause), end=at)
                elif event.text.startswith(begins):
                    open_since.setdefault(cause, at)
        for cause, start in open_since.items():
            yield Absence(cause, start=start, end=now)
