"""The sums of one day, night or check: the time worn, usable and lost, and the medians."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Literal

import numpy as np
from msgspec.structs import replace

from ..causes import GAP, LEAD_OFF, MOVEMENT, MUSCLE, REASONS, RELIABLE, SUPPRESSION, WARMING_UP
from ..measures.table import trusted_value
from ..messages import EARLIEST, LATEST, Event, LeadSummary, Period, unix_time
from ..readings import ChannelReading, Reading
from .lost_time import BREAK, NO_SIGNAL, NOT_RUNNING, Absence, absences, causes_between
from .periods import Bounds, bounds_at

OFF = "a lead off"
MOST_MARKS = 50
_LOSS_BY_REASON = {
    REASONS[GAP]: NO_SIGNAL,
    REASONS[MOVEMENT]: "movement",
    REASONS[MUSCLE]: "muscle",
    REASONS[WARMING_UP]: "warming up",
    SUPPRESSION: "suppression",
} | dict.fromkeys(LEAD_OFF, OFF)
_FEWEST_S = 20  # A median needs this much time of reliable readings.
_MOST_KEPT = 8000  # With more readings than this, the medians use every second one.
_MOST_KEPT_OF_ALL_LEADS = 40_000
_JITTER = 0.25  # A reading that is late by less than this share of a hop leaves no lost time before it.


class Medians:
    """Each lead's median of each measure, over readings that can be compared with each other."""

    def __init__(self, measures: Sequence[str] = ()) -> None:
        self._measures = list(measures)
        self._usable_s: dict[str, float] = defaultdict(float)
        self._valued_s: dict[str, float] = defaultdict(float)  # Also counts the time in which some values hold.
        self._values: dict[str, array[float]] = defaultdict(lambda: array("f"))  # By lead, a row for each reading.
        self.count = 0
        self._stride = 1

    def include(self, measures: Sequence[str]) -> None:
        """Keep these measures too, from now on."""
        added = [measure for measure in measures if measure not in self._measures]
        for name in self._values:
            wider = np.pad(self._table(name), ((0, 0), (0, len(added))), constant_values=np.nan)
            self._values[name] = array("f", wider.tobytes())
        self._measures += added

    def add(self, reading: Reading, hop_s: float) -> None:
        self.count += 1
        for name, lead in reading.channels.items():
            cause = _cause(lead)
            reliable = cause is None
            if reliable or cause == _LOSS_BY_REASON[SUPPRESSION]:
                self._usable_s[name] += hop_s * reliable
                self._valued_s[name] += hop_s
                if self.count % self._stride == 0:
                    self._values[name].extend([trusted_value(lead, measure) for measure in self._measures])
        if self.count >= min(_MOST_KEPT, _MOST_KEPT_OF_ALL_LEADS // len(reading.channels)) * self._stride:
            self._stride *= 2
            self._values.update({name: array("f", self._table(name)[::2].tobytes()) for name in self._values})

    def leads(self) -> dict[str, LeadSummary]:
        return {name: LeadSummary(round(usable_s, 1), self._medians(name)) for name, usable_s in self._usable_s.items()}

    def _medians(self, name: str) -> dict[str, float]:
        """Return a lead's medians. A measure that only the reliable readings have needs enough of those."""
        medians = {}
        table = self._table(name)
        for measure, column in zip(self._measures, table.T, strict=True):
            values = column[np.isfinite(column)]
            covered_s = self._valued_s[name] if len(values) == len(table) else self._usable_s[name]
            if len(values) and covered_s >= _FEWEST_S:
                medians[measure] = round(float(np.median(values)), 6)
        return medians

    def _table(self, name: str) -> np.ndarray:
        return np.array(self._values[name], np.float32).reshape(-1, len(self._measures))


class Hours:
    """Accounts for each second of a period once. A reading stands for the hop before it, shared among its leads."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds
        self._worn_s: dict[str | None, float] = defaultdict(float)  # By what spoilt it, or None if usable.
        # Unbroken stretches of readings: start, end, and the shares of the leads that are off, and without signal.
        self._stretches: list[list[float]] = []
        self._run: str | None = None
        self._last = -np.inf

    def add(self, reading: Reading, time: float, hop_s: float) -> bool:
        """Take the next reading in time. Return whether it is this period's, and no other run has covered it."""
        behind_s = time - hop_s - self._last
        if not reading.channels or (reading.run != self._run and behind_s < -hop_s / 2):
            return False
        start = max(self._last if behind_s < _JITTER * hop_s else time - hop_s, self.bounds.start)
        end = min(time, self.bounds.end)
        self._run = reading.run
        self._last = time
        if end > start:
            self._cover(start, end, reading.channels.values())
        return self.bounds.start <= time - hop_s / 2 < self.bounds.end

    def _cover(self, start: float, end: float, leads: Iterable[ChannelReading]) -> None:
        causes = [_cause(lead) for lead in leads]
        for cause in causes:
            if cause not in (OFF, NO_SIGNAL):
                self._worn_s[cause] += (end - start) / len(causes)
        shares = [causes.count(OFF) / len(causes), causes.count(NO_SIGNAL) / len(causes)]
        if self._stretches and self._stretches[-1][1:] == [start, *shares]:
            self._stretches[-1][1] = end
        else:
            self._stretches.append([start, end, *shares])

    def period(self, part: Literal["day", "night", "check"], first: float, now: float, absent: list[Absence]) -> Period:
        """Sum up the time from `first` to `now`, without the leads' values."""
        lost_s = self._absent_s(max(first, self.bounds.start), min(now, self.bounds.end), absent)
        lost_s |= {cause: seconds for cause, seconds in self._worn_s.items() if cause}
        ranked = sorted(lost_s.items(), key=lambda item: -item[1])
        return Period(
            date=self.bounds.date,
            part=part,
            start=self.bounds.start,
            end=self.bounds.end,
            worn_s=round(sum(self._worn_s.values()), 1),
            usable_s=round(self._worn_s.get(None, 0.0), 1),
            lost_s={cause: round(seconds, 1) for cause, seconds in ranked if seconds >= 1},
            leads={},
            over=now >= self.bounds.end,
        )

    def _absent_s(self, start: float, end: float, absent: list[Absence]) -> dict[str, float]:
        """Give the time in which nothing was worn, by cause. A lead that is off during a break counts for the break."""
        lost_s: dict[str, float] = defaultdict(float)
        if end <= start:
            return lost_s
        edges, causes = causes_between(absent, start, end)
        table = np.array(self._stretches or [[start, start, 0, 0]])
        lengths_s = table[:, 1] - table[:, 0]

        def within_each_piece(seconds: np.ndarray) -> list[float]:
            totals = np.cumsum(seconds)
            return np.diff(np.interp(edges, table[:, :2].ravel(), np.c_[totals - seconds, totals].ravel())).tolist()

        covered, off, silent = (within_each_piece(lengths_s * share) for share in (1, table[:, 2], table[:, 3]))
        for k, cause in enumerate(causes):
            lost_s[cause or NOT_RUNNING] += float(edges[k + 1] - edges[k]) - covered[k]
            lost_s[BREAK if cause == BREAK else OFF] += off[k]
            lost_s[cause if cause in (BREAK, NOT_RUNNING) else NO_SIGNAL] += silent[k]
        return lost_s


class FileDays:
    """The days of one run whose readings come in order of time, such as a file's."""

    def __init__(self, measures: Sequence[str], hop_s: float, zone: tzinfo | None) -> None:
        self._measures = measures
        self._hop_s = hop_s
        self._zone = zone
        self._sums: list[tuple[Hours, Medians]] = []
        self._events: list[Event] = []
        self._first = self._last = np.nan

    def add(self, message: Reading | Event) -> None:
        time = unix_time(message.time)
        if isinstance(message, Event):
            self._events.append(message)
        elif EARLIEST < time < LATEST:
            self._first = self._first if self._sums else time - self._hop_s
            self._last = time
            self._add(message, time)

    def _add(self, reading: Reading, time: float) -> None:
        while not self._sums or self._sums[-1][0].bounds.end < time:
            is_near = self._sums and time - self._sums[-1][0].bounds.end < 31 * 86400
            bounds = bounds_at(self._sums[-1][0].bounds.end if is_near else time - self._hop_s / 2, self._zone)
            if self._sums and bounds == self._sums[-1][0].bounds:
                break
            self._sums.append((Hours(bounds), Medians(self._measures)))
        for hours, medians in self._sums[-2:]:
            if hours.bounds.end > time - self._hop_s and hours.add(reading, time, self._hop_s):
                medians.add(reading, self._hop_s)

    def periods(self) -> list[Period]:
        events = sorted(self._events, key=lambda event: event.time)
        absent, _ = absences(events, {}, self._first, self._last)
        periods = []
        for hours, medians in self._sums:
            _, part, start, end = hours.bounds
            marks = [event for event in events if event.kind == "mark" and start <= unix_time(event.time) < end]
            period = hours.period(part, self._first, self._last, absent)
            periods.append(replace(period, leads=medians.leads(), marks=tuple(marks[-MOST_MARKS:])))
        return periods


def _cause(lead: ChannelReading) -> str | None:
    """Return why a lead is unusable, or None. No signal or no contact just now outranks the window's own reason."""
    if lead.fault in LEAD_OFF or lead.fault == REASONS[GAP]:
        return _LOSS_BY_REASON[lead.fault]
    return None if lead.quality >= RELIABLE else _LOSS_BY_REASON.get(lead.reason, "poor contact")
