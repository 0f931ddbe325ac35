"""The rules that a command must meet: the rate limit, and what a mark may hold and how old it may be."""

import math
from datetime import date
from typing import Any

from ..days.periods import MARKS_REACH_S, bounds_at
from ..errors import EntrowatchError
from ..messages import Acknowledge, AddMark, Command, Event, Milestone, unix_time

_CHANGES_IN_A_ROW = 20
_AHEAD_S = 120.0  # A phone's clock may be a little fast.
_MILESTONES_REACH_S = 3653 * 86400


class RateLimit:
    """Allows a burst of commands, and then one a second. Marks and acknowledgements are always allowed."""

    def __init__(self) -> None:
        self.dropped = 0
        self._allowed_from = -math.inf

    def allows(self, command: Command, steady_s: float) -> bool:
        if isinstance(command, AddMark | Acknowledge):
            return True
        allowed_from = max(self._allowed_from, steady_s - _CHANGES_IN_A_ROW) + 1
        if allowed_from > steady_s:
            self.dropped += 1
            return False
        self._allowed_from = allowed_from
        return True


def data_of_mark(command: AddMark) -> dict[str, Any]:
    """Return the data of a new mark's event. Raise EntrowatchError if it can't be made."""
    if not command.text.strip():
        raise EntrowatchError("a mark needs some text")
    if command.role == "score" and command.value is None:
        raise EntrowatchError("a score needs a number")
    return {name: getattr(command, name) for name in ("text", "value", "unit", "role", "replaces")}


def milestone_of(mark: Event) -> Milestone | None:
    role = mark.data.get("role")
    return role and Milestone(mark.key, date.fromisoformat(bounds_at(unix_time(mark.time), None).date), role, mark.text)


def age_of_mark_s(command: AddMark, now: float) -> float:
    """Return how long ago a new mark's event happened. Raise EntrowatchError if that is out of reach."""
    age_s = 0.0 if command.at is None else now - command.at
    if age_s < -_AHEAD_S:
        raise EntrowatchError("a mark's time can't lie in the future")
    if command.role and age_s > _MILESTONES_REACH_S:
        raise EntrowatchError("its date must lie within the last ten years")
    if age_s > MARKS_REACH_S and not command.role:
        raise EntrowatchError("a mark's time must lie within the last two days")
    return age_s


def mark_to_take_back(found: Event | None, now: float) -> Event:
    """Return the event that was found. Raise EntrowatchError unless it is a mark that can be taken back."""
    if not found or found.kind != "mark":
        raise EntrowatchError("there is no such mark")
    if now - unix_time(found.time) > MARKS_REACH_S:
        raise EntrowatchError("a mark can be taken back only for two days")
    return found
