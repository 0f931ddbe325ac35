"""Why there are no readings at a time, as the events tell it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..messages import Event, unix_time

NOT_RUNNING = "the recorder was not running"
IN_DOUBT = "another source, not confirmed as this person"
NO_SIGNAL = "no signal"
BREAK = "a planned break"
SWITCHED_OFF = "recording was off"
STOPPED = "recording had stopped"
_CAUSES = {  # By the kind of absence. A later one outranks an earlier one.
    "doubt": IN_DOUBT,
    "gap": NO_SIGNAL,
    "no-signal": NO_SIGNAL,
    "not-running": NOT_RUNNING,
    "break": BREAK,
    "off": SWITCHED_OFF,
    "recording-stopped": STOPPED,
}
_ALARMS = ("no-signal", "recording-stopped")
_OPENS = {
    "source-in-doubt": "doubt",
    "break-started": "break",
    "recording-off": "off",
    "not-running": "not-running",
    "recorder-stopped": "not-running",
}
_CLOSES = {
    "source-confirmed": ("doubt",),
    "source-returned": ("doubt",),
    "break-ended": ("break",),
    "recording-on": ("off",),
    "recorder-stopped": _ALARMS,  # They died with the process.
    "recorder-started": ("not-running",),
}
_UNTIL_FURTHER_NOTICE = 1e11
_EVENT_LAG_S = 15.0  # An event comes a little after the last reading before it.

Ongoing = dict[str, float]
"""The absences in force, by kind, each with the time at which it ends by itself."""


class Absence(NamedTuple):
    kind: str
    start: float
    end: float


def absences(events: Iterable[Event], before: Ongoing, start: float, end: float) -> tuple[list[Absence], Ongoing]:
    """Return the absences from `start` to `end`, and those still in force then. The events are in order of time."""
    found = []
    in_force = {kind: Absence(kind, start, until) for kind, until in before.items()}
    for event in events:
        at = unix_time(event.time)
        opened = _opened_by(event, at)
        for kind in (*_closed_by(event), *([opened.kind] if opened else [])):
            if kind in in_force:
                found.append(in_force[kind]._replace(end=min(at, in_force.pop(kind).end)))
        if opened:
            in_force[opened.kind] = opened
    return found + list(in_force.values()), {kind: one.end for kind, one in in_force.items() if one.end > end}


def bears_on_lost_time(event: Event) -> bool:
    """Tell whether an event begins or ends an absence."""
    return bool(_opened_by(event, 0.0) or set(_closed_by(event)) & set(_CAUSES))


def _opened_by(event: Event, at: float) -> Absence | None:
    data = event.data
    if event.code == "gap":
        return Absence("gap", at, at + data["length_s"])
    if event.code == "alarm-raised" and data["ids"][0] in _ALARMS:
        return Absence(data["ids"][0], min(at, data.get("since", at)), _UNTIL_FURTHER_NOTICE)
    if event.code in _OPENS:
        return Absence(_OPENS[event.code], at, data.get("until", _UNTIL_FURTHER_NOTICE))
    return None


def _closed_by(event: Event) -> tuple[str, ...]:
    if event.code == "alarm-cleared":
        return tuple(event.data["ids"])
    if event.code == "recorder-started" and event.data.get("afresh"):
        return (*_ALARMS, "off")
    return _CLOSES.get(event.code or "", ())


def causes_between(found: list[Absence], start: float, end: float) -> tuple[Floats, list[str | None]]:
    """Cut a span where the cause changes. Return the edges, and each piece's cause, or None where none is known."""
    times = [time for one in found for time in (one.start - _EVENT_LAG_S, one.start, one.end)]
    edges = np.unique(np.clip([start, end, *times], start, end))
    kinds = list(_CAUSES)
    ranks = np.zeros(len(edges) - 1, int)
    for one in found:
        early, first, last = np.searchsorted(edges, np.clip([one.start - _EVENT_LAG_S, one.start, one.end], start, end))
        rank = kinds.index(one.kind) + 1
        if one.kind != "break":
            ranks[early:first] = np.maximum(ranks[early:first], rank)
        ranks[first:last] = np.maximum(ranks[first:last], rank + len(kinds))
    causes = [None, *_CAUSES.values(), *_CAUSES.values()]
    return edges, [causes[rank] for rank in ranks]
