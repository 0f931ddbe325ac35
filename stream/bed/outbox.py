"""Puts what a bed decides into effects, in the order that makes it safe: saved, then stored, then published."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from ..arrays import Samples
from ..events import make_event
from ..messages import Event, Message, Status, iso_time
from ..readings import Reading
from ..source import Arrival
from .effects import Effect, Move, Publish, Save, Store, UseFolder
from .inputs import PendingEvent
from .state import Record, new_id

HEARTBEAT_S = 2.0
_MOST_ANSWERS = 100


class Outbox:
    """Collects the effects of one input.

    `place` takes an event's seconds into the run, or None for the present, and returns its Unix time and those seconds.
    """

    def __init__(self, answers: tuple[Event, ...], place: Callable[[float | None], tuple[float, float]]) -> None:
        self.answers = answers
        self.run = new_id()
        """The run that events belong to."""
        self.samples: list[Samples] = []
        self.messages: list[Reading | Event] = []
        self._place = place
        self._effects: list[Effect] = []
        self._saved: Record | None = None
        self._events_in_run = 0
        self._published: dict[type, Message] = {}
        self._status_key: Status | None = None
        self._status_at = -math.inf

    def begin_run(self, name: str) -> None:
        if name != self.run:
            self.run = name
            self._events_in_run = 0

    def add(self, *effects: Effect) -> None:
        self._effects += effects

    def take_effects(self) -> list[Effect]:
        effects = self._effects
        self._effects = []
        return effects

    def event(self, happened: PendingEvent, seconds: float | None = None, time: float | None = None) -> Event:
        """Make the run's next event: at a position in the run, at a Unix time, or else now."""
        placed_time, seconds = self._place(seconds)
        self._events_in_run += 1
        return make_event(happened.code, happened.data, time or placed_time, seconds, self.run, self._events_in_run - 1)

    def log(self, *news: PendingEvent, seconds: float | None = None, time: float | None = None) -> None:
        self.messages += [self.event(happened, seconds, time) for happened in news]

    def answer(self, event: Event, command_id: str | None) -> Event:
        """Make an event the answer to a command. It is saved with the record, and is given again to a repeat."""
        event = replace(event, reply_to=command_id, ok=event.code != "refused")
        if command_id:
            self.answers = (*self.answers[-_MOST_ANSWERS:], event)
        self._saved = None
        return event

    def commit(self, record: Record) -> None:
        if record != self._saved:
            self._save(record, None, ())
        self._store()

    def commit_and_switch(self, record: Record, move: Move | None, after: list[Event]) -> None:
        """Commit, and then change the folder. The events `after` go to the new one, with the next commit."""
        self._save(record, move, tuple(after))
        self._store()
        self.add(UseFolder(move))
        self.messages += after

    def publish_if_changed(self, message: Message) -> None:
        before = self._published.get(type(message))
        self._published[type(message)] = message
        if message is not before and message != before:
            self.add(Publish(message))

    def publish_status(self, status: Status, now: Arrival) -> None:
        """Publish the status at once if more than its counters has changed, and otherwise every 2 s."""
        key = replace(status, recorded_s=0.0, suppressed_s=0.0, dropped=0, malformed=0)
        if key != self._status_key or now.steady_s - self._status_at >= HEARTBEAT_S:
            self._status_key = key
            self._status_at = now.steady_s
            self.add(Publish(replace(status, time=iso_time(now.unix_s))))

    def _save(self, record: Record, move: Move | None, after: tuple[Event, ...]) -> None:
        self._saved = record
        events = tuple(message for message in self.messages if isinstance(message, Event))
        self.add(Save(record, events, move, after))

    def _store(self) -> None:
        if self.samples or self.messages:
            self.add(Store(self.samples, self.messages))
            self.samples = []
            self.messages = []
