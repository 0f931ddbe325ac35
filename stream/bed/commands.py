"""Carries out what the screens tell a bed, no faster than it can bear, and logs it."""

import math
import time
from collections.abc import Iterable
from typing import Protocol

from ..days.usual import MARKS_REACH_S
from ..errors import EntrowatchError
from ..events import describe_limit
from ..messages import (
    REFUSED,
    Acknowledge,
    AddMark,
    AskEeg,
    AskHistory,
    Command,
    EventKind,
    NewPerson,
    Rest,
    SetBaseline,
    SetLimits,
    SetRecording,
    StartCheck,
    State,
    TakeBack,
    unix_time,
)
from ..mqtt.publisher import Publisher
from .past import Past
from .record_switch import RecordSwitch
from .routine import Routine

_AT_A_TIME = 20  # Between two chunks of EEG.
# Of all but marks, acknowledgements and requests.
_CHANGES_IN_A_ROW = 20
_CHANGE_EVERY_S = 1.0
_AHEAD_S = 120.0  # A phone's clock may be a little fast.
_REVIEW_S = 60.0  # Requests for EEG within this of the last are the same review.


class Controls(Protocol):
    """What a command can work on a bed. Each may raise EntrowatchError."""

    state: State
    past: Past
    routine: Routine
    switch: RecordSwitch

    def now(self) -> float: ...
    def mark(self, text: str, at: float | None, undoes: str | None = None) -> None: ...
    def rest(self, until: float | None) -> None: ...
    def event(self, kind: EventKind, text: str) -> None: ...
    def acknowledge(self, ids: Iterable[str] | None) -> None: ...
    def new_baseline(self) -> None: ...
    def set_limits(self, changes: dict[str, float | None]) -> None: ...
    def start_recording(self) -> None: ...
    def stop_recording(self) -> None: ...
    def new_person(self) -> None: ...


class Commands:
    def __init__(self, bed: Controls, publisher: Publisher) -> None:
        self._bed = bed
        self._publisher = publisher
        self._allowed_from = -math.inf
        self._reviewed_at = -math.inf

    def obey_some(self) -> None:
        for command in self._publisher.commands(_AT_A_TIME):
            self.obey(command)

    def obey(self, command: Command) -> None:
        try:
            if not self._take(command):
                self._publisher.malformed += 1
        except EntrowatchError as error:
            self._bed.event("command", f"{REFUSED}{error}")

    def _take(self, command: Command) -> bool:
        """False for one too many."""
        bed = self._bed
        if isinstance(command, AskHistory | AskEeg):
            self._note_review(command)
            return bed.past.ask(command)
        if isinstance(command, Acknowledge):
            bed.acknowledge(command.ids)
        elif isinstance(command, AddMark) and bed.state != "offline":
            self._refuse_if_out_of_reach(command.at)
            bed.mark(command.text, command.at)
        elif not self._is_allowed():
            return False
        elif bed.state == "offline":
            raise EntrowatchError("the monitoring has ended")
        else:
            self._change(command)
        return True

    def _change(self, command: Command) -> None:
        bed = self._bed
        if isinstance(command, SetBaseline):
            bed.new_baseline()
        elif isinstance(command, SetLimits):
            changes = command.changes()
            bed.set_limits(changes)
            told = "; ".join(describe_limit(name, value) for name, value in changes.items())
            bed.event("command", f"Limits: {told or 'unchanged'}")
        elif isinstance(command, SetRecording) and command.on:
            bed.start_recording()
        elif isinstance(command, SetRecording):
            bed.stop_recording()
        elif isinstance(command, NewPerson):
            bed.new_person()
        elif isinstance(command, Rest):
            bed.rest(command.until)
        elif isinstance(command, StartCheck):
            bed.routine.start_check(bed.switch.recorder)
        elif isinstance(command, TakeBack):
            self._take_back(command.key)

    def _take_back(self, key: str) -> None:
        """The mark stays in the log, and is left out wherever marks are shown."""
        run, _, seq = key.rpartition(":")
        recorder = self._bed.switch.recorder
        mark = self._bed.past.trend.unrecorded_event(key)
        if recorder and not mark and seq.isascii() and seq.isdigit() and len(seq) < 16:
            mark = recorder.event(run, int(seq))
        if not mark or mark.kind != "mark":
            raise EntrowatchError("there is no such mark")
        self._refuse_if_out_of_reach(unix_time(mark.time))
        self._bed.mark(f"A mark was taken back: {mark.text}", None, undoes=mark.key)

    def _refuse_if_out_of_reach(self, at: float | None) -> None:
        if at is not None and not -_AHEAD_S <= self._bed.now() - at <= MARKS_REACH_S:
            raise EntrowatchError("a mark's time must lie within the last two days")

    def _is_allowed(self) -> bool:
        now = time.monotonic()
        allowed_from = max(self._allowed_from, now - _CHANGES_IN_A_ROW * _CHANGE_EVERY_S) + _CHANGE_EVERY_S
        if allowed_from <= now:
            self._allowed_from = allowed_from
        return allowed_from <= now

    def _note_review(self, request: AskHistory | AskEeg) -> None:
        if isinstance(request, AskEeg):
            if time.monotonic() - self._reviewed_at > _REVIEW_S:
                self._bed.event("command", "The stored EEG was reviewed")
            self._reviewed_at = time.monotonic()
