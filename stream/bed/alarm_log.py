"""Alarms as lines for the log of events. Leads cross a limit one by one, and must not get a line each."""

from typing import NamedTuple

from msgspec.structs import replace

from ..messages import Alarm
from .alarm_lines import cause_of, merged

_GATHERING_S = 30.0


class _Followers(NamedTuple):
    """The alarms of one cause that came after the first was told of."""

    verb: str
    until_s: float
    alarms: list[Alarm]


class AlarmLog:
    """The first lead is told of at once, and those that follow it together."""

    def __init__(self) -> None:
        self._due: dict[str, list[Alarm]] = {}  # By verb.
        self._gathering: dict[str, _Followers] = {}  # By cause.
        self._now_s = 0.0

    def add(self, verb: str, alarm: Alarm) -> None:
        alarm = replace(alarm, active=True)
        cause = cause_of(alarm.id)
        followers = self._gathering.get(cause)
        until_s = self._now_s + _GATHERING_S
        if followers and followers.verb == verb and followers.until_s < until_s:  # Not in the first one's own hop.
            followers.alarms.append(alarm)
            return
        self._release(cause)
        self._due.setdefault(verb, []).append(alarm)
        if alarm.kind == "trend" and verb != "Acknowledged":
            self._gathering[cause] = _Followers(verb, until_s, alarms=[])

    def advance(self, seconds: float) -> None:
        """By the signal's time."""
        self._now_s += seconds
        for cause, followers in list(self._gathering.items()):
            if followers.until_s <= self._now_s:
                self._release(cause)

    def flush(self) -> None:
        self.advance(_GATHERING_S)

    def lines(self) -> list[str]:
        due = self._due
        self._due = {}
        return [f"{verb}: {line.text}" for verb, alarms in due.items() for line in merged(alarms)]

    def _release(self, cause: str) -> None:
        followers = self._gathering.pop(cause, None)
        if followers and followers.alarms:
            self._due.setdefault(followers.verb, []).extend(followers.alarms)
