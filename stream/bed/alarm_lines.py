"""Alarms as a person reads them: one line for one cause, however many leads it has reached."""

import re
from collections.abc import Iterable
from statistics import fmean

from msgspec.structs import replace

from ..messages import Alarm

_MOST_NAMED = 3
_PERCENT = re.compile(r"\d+(\.\d+)?%")


def merged(alarms: Iterable[Alarm]) -> list[Alarm]:
    """In the order of each cause's first alarm. A line is as urgent as its most urgent lead.

    >>> fell = [Alarm(f"pe-change:E{k}", "trend", f"E{k}: PE fell {k}% from baseline", "", f"E{k}", change=-k)
    ...         for k in (36, 37, 39, 40)]
    >>> [alarm.text for alarm in merged(fell)]
    ['PE fell 38% from baseline, 4 leads']
    """
    groups: dict[tuple[str, str], list[Alarm]] = {}
    for alarm in alarms:
        cause = (cause_of(alarm.id), _PERCENT.sub("", _trouble(alarm))) if alarm.channel else (alarm.id, "")
        groups.setdefault(cause, []).append(alarm)
    return [group[0] if len(group) == 1 else _as_one(group) for group in groups.values()]


def cause_of(alarm_id: str) -> str:
    """Without its lead."""
    return alarm_id.partition(":")[0]


def percent(change: float) -> str:
    size = abs(change)
    return f"{size:.0f}%" if size >= 9.95 else f"{size:.1f}%"


def _trouble(alarm: Alarm) -> str:
    return alarm.text.removeprefix(f"{alarm.channel}: ")


def _as_one(group: list[Alarm]) -> Alarm:
    """Leads on which it has passed are left out of the count while it lasts on others."""
    members = [alarm for alarm in group if alarm.active] or group
    trouble = _trouble(members[0])
    changes = [alarm.change for alarm in members if alarm.change is not None]
    if changes:
        trouble = _PERCENT.sub(percent(fmean(changes)), trouble)
    if len(members) <= _MOST_NAMED:
        text = f"{', '.join(alarm.channel or '' for alarm in members)}: {trouble}"
    else:
        what, stop, advice = trouble.partition(". ")
        text = f"{what[:1].upper()}{what[1:]}, {len(members)} leads{stop}{advice}"
    return replace(
        members[0],
        text=text,
        since=min(alarm.since for alarm in group),
        acknowledged=all(alarm.acknowledged for alarm in group),
        suspended=all(alarm.suspended for alarm in members),
    )
