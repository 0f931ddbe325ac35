"""Gives codes to the events that older releases stored with only a text.

This is the only code that reads an event's text. It is frozen, since those texts can no longer change.
"""

import re
from typing import Any

from msgspec.structs import replace

from ..messages import Event, unix_time

_GAP = re.compile(r"No samples for ([\d.]+) s")
_BREAK = "A planned break, until "
_BY_OPENING: dict[str, tuple[str, dict[str, Any]]] = {
    "Alarm: No signal": ("alarm-raised", {"ids": ["no-signal"]}),
    "Cleared: No signal": ("alarm-cleared", {"ids": ["no-signal"]}),
    "Alarm: Recording stopped": ("alarm-raised", {"ids": ["recording-stopped"]}),
    "Cleared: Recording stopped": ("alarm-cleared", {"ids": ["recording-stopped"]}),
    "Recording was switched off": ("recording-off", {}),
    "Recording was switched on": ("recording-on", {}),
    "The break is over": ("break-ended", {}),
    "The check is done": ("check-done", {}),
}


def with_code(event: Event) -> Event:
    """Return an event with its code and data, if it is a mark or bears on a day's summary."""
    if event.code:
        return event
    code, data = _read(event)
    return replace(event, code=code, data=data)


def _read(event: Event) -> tuple[str | None, dict[str, Any]]:
    if event.kind == "mark":
        return "mark", {}
    if event.undoes:
        return "mark-taken-back", {}
    if gap := _GAP.fullmatch(event.text):
        return "gap", {"length_s": float(gap[1])}
    if event.text.startswith(_BREAK):
        return "break-started", {"until": unix_time(event.text.removeprefix(_BREAK))}
    if event.text.startswith("Recording restarted"):  # Each start was then with no alarm, and with recording on.
        return "recorder-started", {"afresh": True}
    return next((found for opening, found in _BY_OPENING.items() if event.text.startswith(opening)), (None, {}))
