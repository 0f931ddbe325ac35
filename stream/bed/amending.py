"""Corrections to a finished recording: its marks and its study code. What they replace stays in the log."""

from contextlib import closing
from itertools import count
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..days.periods import MARKS_REACH_S
from ..errors import EntrowatchError
from ..events import make_event
from ..messages import AddMark, Command, Event, SetSubject, TakeBack, unix_time
from ..recording.archive import Archive
from ..recording.recorder import Recorder
from .commands import data_of_mark, milestone_of
from .setup import checked_code
from .state import Person, new_id

ACTIONS = ("mark", "unmark", "subject")


class Amender:
    """Applies commands to a finished recording. `span` is the recording's first and last time."""

    def __init__(self, folder: Path, person: Person, span: tuple[float, float]) -> None:
        self.person = person
        self._folder = folder
        self._span = span
        self._run = new_id()
        self._seqs = count()
        self._answers: dict[str | None, Event] = {}

    def carry_out(self, command: Command) -> list[Event]:
        """Store what a command asks, once, and return the events. The last is its answer."""
        if command.id and command.id in self._answers:
            return [self._answers[command.id]]
        try:
            person, events = self._changed(command)
            events[-1] = replace(events[-1], reply_to=command.id, ok=True)
            self._store(replace(person, revision=person.revision + 1), events)
        except EntrowatchError as error:
            return [replace(self._event("refused", {"reason": str(error)}), reply_to=command.id, ok=False)]
        self._answers[command.id] = events[-1]
        return events

    def _changed(self, command: Command) -> tuple[Person, list[Event]]:
        if isinstance(command, SetSubject):
            code = checked_code(command.subject)
            return replace(self.person, subject=code), [self._event("subject-set", {"subject": code})]
        if not isinstance(command, AddMark | TakeBack):
            raise EntrowatchError("the monitoring has ended")
        key = command.key if isinstance(command, TakeBack) else command.replaces
        events = [self._take_back(key)] if key else []
        milestones = [milestone for milestone in self.person.milestones if milestone.key != key]
        if isinstance(command, AddMark):
            at = self._span[1] if command.at is None else command.at
            if not command.role and not self._span[0] - MARKS_REACH_S <= at <= self._span[1] + MARKS_REACH_S:
                raise EntrowatchError("a mark's time must lie within two days of the recording")
            events.append(self._event("mark", data_of_mark(command), at))
            milestones += filter(None, [milestone_of(events[-1])])
        return replace(self.person, milestones=tuple(milestones)), events

    def _take_back(self, key: str) -> Event:
        """Make the event that takes a mark back. It gets the mark's time, so as not to lengthen the recording."""
        with Archive(self._folder) as archive:
            mark = archive.event(key)
            if not mark or mark.kind != "mark" or key in archive.taken_back(unix_time(mark.time)):
                raise EntrowatchError("there is no such mark")
        return replace(self._event("mark-taken-back", {"text": mark.text}, unix_time(mark.time)), undoes=key)

    def _event(self, code: str, data: dict[str, object], at: float | None = None) -> Event:
        return make_event(code, data, self._span[1] if at is None else at, 0.0, self._run, next(self._seqs))

    def _store(self, person: Person, events: list[Event]) -> None:
        with closing(Recorder(self._folder)) as recorder:
            recorder.remember("person", msgspec.to_builtins(person))
            if not recorder.store_missing(events):
                raise EntrowatchError(f"the folder can't be written: {recorder.problem}")
        self.person = person
