"""One day's, night's or check's sums: the time worn, usable and lost, and the medians."""

import math
from array import array
from collections import defaultdict
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from ..causes import GAP, LEAD_OFF, MOVEMENT, MUSCLE, REASONS, RELIABLE, SUPPRESSION, WARMING_UP
from ..messages import LeadSummary, Period
from ..readings import TRENDED, ChannelReading, Reading, defined
from .usual import BREAK, Bounds

OFF = "a lead off"
NOT_RUNNING = "the recorder was not running"
NO_SIGNAL = "no signal"
SWITCHED_OFF = "recording was off"
STOPPED = "recording had stopped"
_WHY_ABSENT = (NOT_RUNNING, NO_SIGNAL, BREAK, SWITCHED_OFF, STOPPED)  # A later one outranks an earlier one.
_WHY_SPOILT = {
    REASONS[GAP]: NO_SIGNAL,
    REASONS[MOVEMENT]: "movement",
    REASONS[MUSCLE]: "muscle",
    REASONS[WARMING_UP]: "warming up",
    SUPPRESSION: "suppression",
} | dict.fromkeys(LEAD_OFF, OFF)
_TOLD_AFTER_S = 15  # An alarm comes a little after its cause.
_FEWEST_S = 20  # Of reliable readings, for a median.
_MOST_VALUES = 8000  # Of a lead and measure. Beyond it, every second one is kept.


class Absence(NamedTuple):
    """A time for which the events say why there are no readings."""

    cause: str
    start: float
    end: float


class Tally:
    """A reading's hop is shared equally among its leads."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds
        minutes = math.ceil((bounds.end - bounds.start) / 60) + 1
        self._covered_s = [0.0] * minutes  # Of each minute, by readings that have a signal.
        self._off_s = [0.0] * minutes
        self._spoilt_s: dict[str, float] = defaultdict(float)  # By cause.
        self._usable_s = 0.0
        self._usable_by_lead: dict[str, float] = defaultdict(float)
        self._values: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("f"))  # By lead and measure.
        self._count = 0
        self._stride = 1  # The readings from one kept value to the next.

    def add(self, reading: Reading, time: float, hop_s: float, comparable: bool) -> None:
        minute = int((time - hop_s / 2 - self.bounds.start) / 60)
        minute = min(max(minute, 0), len(self._covered_s) - 1)
        share_s = hop_s / max(len(reading.channels), 1)
        self._count += 1
        for name, lead in reading.channels.items():
            cause = _cause(lead)
            if cause == NO_SIGNAL:
                continue
            self._covered_s[minute] += share_s
            if cause == OFF:
                self._off_s[minute] += share_s
            elif lead.quality < RELIABLE:
                self._spoilt_s[cause] += share_s
            else:
                self._usable_s += share_s
            if comparable and lead.quality >= RELIABLE:
                self._usable_by_lead[name] += hop_s
                self._keep_values(name, lead)
        if self._count >= _MOST_VALUES * self._stride:
            self._thin_values()
        if hop_s > 60:
            self._spread_back(minute, math.ceil(hop_s / 60))

    def _keep_values(self, name: str, lead: ChannelReading) -> None:
        if self._count % self._stride:
            return
        for measure in TRENDED:
            value = getattr(lead, measure)
            if defined(value):
                self._values[name, measure].append(value)

    def _thin_values(self) -> None:
        self._stride *= 2
        for values in self._values.values():
            del values[::2]

    def _spread_back(self, last_minute: int, minutes: int) -> None:
        """A long hop covers the minutes before its own too."""
        for minute in range(last_minute, max(last_minute - minutes, 0), -1):
            excess_s = max(self._covered_s[minute] - 60, 0)
            self._covered_s[minute] -= excess_s
            self._covered_s[minute - 1] += excess_s

    def period(
        self, part: Literal["day", "night", "check"], first: float, now: float, absences: list[Absence]
    ) -> Period:
        """Of the time from `first` to `now`."""
        lost_s = self._lost_s(first, now, absences)
        return Period(
            date=self.bounds.date,
            part=part,
            start=self.bounds.start,
            end=self.bounds.end,
            worn_s=round(self._usable_s + sum(self._spoilt_s.values()), 1),
            usable_s=round(self._usable_s, 1),
            lost_s={cause: round(seconds, 1) for cause, seconds in lost_s if seconds >= 1},
            leads={name: self._summary(name, usable_s) for name, usable_s in self._usable_by_lead.items()},
            over=now >= self.bounds.end,
        )

    def _lost_s(self, first: float, now: float, absences: list[Absence]) -> list[tuple[str, float]]:
        """By cause, the greatest first. A lead that is off during a break counts for the break."""
        edges = np.minimum(self.bounds.start + 60.0 * np.arange(len(self._covered_s) + 1), self.bounds.end)
        absent_s = (np.diff(edges.clip(first, now)) - self._covered_s).clip(min=0)
        why = np.zeros(len(absent_s), int)  # For each minute, a place in `_WHY_ABSENT`.
        resting = np.zeros(len(absent_s), bool)
        for absence in absences:
            during = (edges[1:] > absence.start - _TOLD_AFTER_S) & (edges[:-1] < absence.end)
            why[during] = np.maximum(why[during], _WHY_ABSENT.index(absence.cause))
            if absence.cause == BREAK:
                resting |= during
        by_cause_s = np.bincount(why, weights=absent_s, minlength=len(_WHY_ABSENT)).tolist()
        lost_s: dict[str, float] = defaultdict(float, zip(_WHY_ABSENT, by_cause_s, strict=True))
        for cause, seconds in self._spoilt_s.items():
            lost_s[cause] += seconds
        off_s = np.array(self._off_s)
        lost_s[OFF] += float(off_s[~resting].sum())
        lost_s[BREAK] += float(off_s[resting].sum())
        return sorted(lost_s.items(), key=lambda item: -item[1])

    def _summary(self, lead: str, usable_s: float) -> LeadSummary:
        measures = [measure for measure in TRENDED if self._values.get((lead, measure)) and usable_s >= _FEWEST_S]
        return LeadSummary(round(usable_s, 1), {name: round(median(self._values[lead, name]), 6) for name in measures})


def _cause(lead: ChannelReading) -> str:
    """What spoils it, if anything does. No signal or no contact just now outranks the window's own reason."""
    nothing_now = lead.fault in LEAD_OFF or lead.fault == REASONS[GAP]
    return _WHY_SPOILT.get(lead.fault if nothing_now else lead.reason, "poor contact")
