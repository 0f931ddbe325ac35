"""A recording folder as a bed that has ended, so that a screen can look through it and correct it.

Only the marks and the study code can be corrected. What a correction replaces stays in the log.
"""

import threading
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..comparable import stored_settings
from ..days.periods import MARKS_REACH_S
from ..errors import EntrowatchError
from ..events import make_event
from ..messages import AddMark, AskEeg, AskHistory, Command, Event, SetSubject, Status, TakeBack, iso_time, unix_time
from ..mqtt.address import Broker
from ..mqtt.publisher import Publisher
from ..recording.archive import Archive
from ..recording.recorder import Recorder
from .commands import data_of_mark, milestone_of
from .outbox import HEARTBEAT_S
from .past import Past
from .setup import checked_code
from .state import Person, new_id, person_in

_CORRECTIONS = ("mark", "unmark", "subject")


class Reopened:
    """Serves a folder over MQTT. It writes only to make a correction, so the folder may still be recorded to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with Archive(folder) as archive:
            configs = archive.configs()
            if not configs or archive.latest_time() is None:
                raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
            since = min((file.start for file in archive.files()), default=None)
            until = max(archive.last_time("readings"), *(file.end for file in archive.files()), since or 0)
            person = person_in(archive.recall, configs[-1], since) or Person()
        last = configs[-1]
        self._amender = _Amender(folder, person, (since or until, until))
        self._baseline, _ = person.baseline_for(stored_settings(last.settings), last)
        origin = "simulated" if last.origin == "simulated" else "replay"
        self._config = replace(last, source="A recording", origin=origin, settings=last.settings | person.limits)
        self._status = Status(
            state="offline",
            detail="This is a recording. Click the trend to see its EEG",
            since=None if since is None else iso_time(since),
            answering=True,
            actions=("history", "eeg", *_CORRECTIONS),
            suppressed_s=person.suppressed_s,
            home=person.at_home,
            editable=True,
        )

    def serve(self, broker: Broker, bed: str, stop: threading.Event) -> None:
        with Publisher(broker, bed) as publisher:
            past = Past(self._config.settings, publisher.publish, self._folder, self._folder)
            past.trend.channels = self._config.channels
            publisher.publish(self._config)
            if self._baseline:
                publisher.publish(self._baseline)
            next_status = 0.0
            while not stop.wait(0.02):
                if time.monotonic() >= next_status:
                    next_status = time.monotonic() + HEARTBEAT_S
                    publisher.publish(
                        replace(self._status, time=iso_time(time.time()), subject=self._amender.person.subject)
                    )
                days = past.days.refresh(time.monotonic(), now=None, recorder=None, plan=self._amender.person.plan)
                if days:
                    publisher.publish(days)
                for command in publisher.commands():
                    if isinstance(command, AskHistory | AskEeg):
                        past.ask(command)
                        continue
                    for event in self._amender.carry_out(command):
                        publisher.publish(event)
                    past.days.invalidate()
                    next_status = 0.0
            past.close()


class _Amender:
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
