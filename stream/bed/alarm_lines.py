"""Alarms as a person reads them: one line for one cause, however many leads it has reached."""

import re
from collections.abc import Iterable
from statistics import fmean
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ..causes import NO_EEG, REASONS
from ..measures.table import declared
from ..messages import Alarm, Event, unix_time

Sort = Literal["mark", "finding", "technical", "other"]
_MOST_NAMED = 3
_LIMIT_CAUSE = re.compile(r"(?!disk-)\w+-(low|high|change)")


def merged(alarms: Iterable[Alarm]) -> list[Alarm]:
    """Merge the alarms of each cause into one, which is as urgent as its most urgent lead. Keep their order.

    >>> fell = [Alarm(f"pe-change:E{k}", "trend", "", "", f"E{k}", change=-k) for k in (36, 37, 39, 40)]
    >>> [alarm.text for alarm in merged(fell)]
    ['PE fell 38% from baseline, 4 leads']
    """
    groups: dict[object, list[Alarm]] = {}
    for alarm in alarms:
        can_merge = alarm.channel and any(known is not None for known in (alarm.cause, alarm.limit, alarm.change))
        groups.setdefault((episode_of(alarm), alarm.cause) if can_merge else alarm.id, []).append(alarm)
    return [group[0] if len(group) == 1 else _merge_group(group) for group in groups.values()]


def cause_of(alarm_id: str) -> str:
    """Return an alarm's id without its lead."""
    return alarm_id.partition(":")[0]


def episode_of(alarm: Alarm) -> tuple[str, bool]:
    """Return what the alarms of one episode share. A fall and a rise are different episodes."""
    return cause_of(alarm.id), (alarm.change or 0) < 0


def percent(change: float) -> str:
    size = abs(change)
    return f"{size:.0f}%" if size >= 9.95 else f"{size:.1f}%"


def worded(alarm: Alarm, leads: list[str] | None = None) -> Alarm:
    """Give a lead's alarm its text, made from its other fields."""
    leads = leads or [alarm.channel or ""]
    trouble, advice = _problem_and_advice(alarm)
    if len(leads) <= _MOST_NAMED:
        text = f"{', '.join(leads)}: {trouble}"
    else:
        text = f"{trouble[:1].upper()}{trouble[1:]}, {len(leads)} leads"
    return replace(alarm, text=f"{text}. {advice}" if advice else text)


def _problem_and_advice(alarm: Alarm) -> tuple[str, str]:
    """Return what is wrong, and what to do. Where the cause may lie in the brain, staff must look at the person."""
    name = cause_of(alarm.id)
    if name == "suppression":
        return "suppression, so entropy is not meaningful", "Look at the person"
    if name == "lead-off" and alarm.cause == REASONS[NO_EEG]:
        return "no EEG (lead off, or suppressed)", "Look at the person as well as the electrode"
    if name == "lead-off":
        return f"lead off ({alarm.cause})", ""
    if name == "poor-quality":
        return f"poor quality ({alarm.cause})", "No lead is usable: check the electrodes" if alarm.sounds else ""
    measure, _, kind = name.rpartition("-")
    label = declared(measure).label
    if alarm.change is not None:
        return f"{label} {'fell' if alarm.change < 0 else 'rose'} {percent(alarm.change)} from baseline", ""
    return f"{label} {'below' if kind == 'low' else 'above'} {alarm.limit:g}", ""


def _merge_group(group: list[Alarm]) -> Alarm:
    """Merge one cause's alarms. While it is active on some leads, those on which it has passed are not counted."""
    members = [alarm for alarm in group if alarm.active] or group
    changes = [alarm.change for alarm in members if alarm.change is not None]
    line = replace(
        members[0],
        since=min(alarm.since for alarm in group),
        acknowledged=all(alarm.acknowledged for alarm in group),
        suspended=all(alarm.suspended for alarm in members),
        sounds=any(alarm.sounds for alarm in members),
        change=fmean(changes) if changes else None,
    )
    return worded(line, [alarm.channel or "" for alarm in members])


class AlarmSpan(NamedTuple):
    """An alarm or a notice, from the event that raised it to the one that cleared it."""

    raised: Event
    cause: str
    end: float | None
    """The Unix time of its end, or None if it still lasts or its end was not logged."""


def alarm_spans(events: Iterable[Event]) -> list[AlarmSpan]:
    """Pair the events that raise and clear alarms. A stop of the recorder ends them all."""
    found: list[AlarmSpan] = []
    open_by_cause: dict[str, list[int]] = {}
    for event in sorted(events, key=lambda event: (event.time, event.seq)):
        cause = _cause_in(event)
        if event.code in ("alarm-raised", "notice-raised") and cause:
            open_by_cause.setdefault(cause, []).append(len(found))
            found.append(AlarmSpan(event, cause, None))
        elif event.code in ("alarm-cleared", "recorder-stopped"):
            for ended in [cause] if event.code == "alarm-cleared" else list(open_by_cause):
                for place in open_by_cause.pop(ended, ()):
                    found[place] = found[place]._replace(end=unix_time(event.time))
    return found


def sort_of(event: Event) -> Sort:
    """Tell whether an event is a user's mark, a finding about the person, a technical alarm, or something else."""
    if event.kind == "alarm":
        cause = _cause_in(event)
        return "finding" if cause == "suppression" or _LIMIT_CAUSE.fullmatch(cause) else "technical"
    return "mark" if event.kind == "mark" else "finding" if event.kind == "signal" else "other"


def _cause_in(event: Event) -> str:
    ids = event.data.get("ids")
    return cause_of(str(ids[0])) if isinstance(ids, list) and ids else ""
