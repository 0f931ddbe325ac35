"""All that a bed says, in order: each reading and event is stored before it is published."""

import logging
import time
from collections.abc import Callable

from msgspec.structs import replace

from ..arrays import Samples
from ..messages import MAX_TEXT, Event, EventKind, Message, Status, encode, iso_time
from ..mqtt import topics
from ..mqtt.publisher import Parcel, Publisher
from ..readings import Reading
from ..recording.recorder import Recorder
from .history import Historian

log = logging.getLogger("entrowatch")
_HEARTBEAT_S = 2.0
Stored = list[tuple[Reading | Event, Parcel]]


class Outbox:
    def __init__(self, publisher: Publisher, listen: Callable[[Message], None]) -> None:
        self._publisher = publisher
        self._listen = listen
        self.batch: list[Reading | Event] = []
        self._run = ""
        self._events_in_run = 0
        self._said: dict[type, Message] = {}
        self._status_key: Status | None = None
        self._status_at = 0.0

    def add_event(
        self, run: str, when: str, seconds: float, kind: EventKind, text: str, undoes: str | None = None
    ) -> None:
        text = text[:MAX_TEXT].encode(errors="replace").decode()
        seq = self._events_in_run if run == self._run else 0
        self._run = run
        self._events_in_run = seq + 1
        self.batch.append(
            Event(time=when, seconds=round(float(seconds), 4), run=run, seq=seq, kind=kind, text=text, undoes=undoes)
        )
        log.log(logging.WARNING if kind in ("alarm", "recording") else logging.INFO, "%s", text)

    def is_news(self, message: Message) -> bool:
        said = self._said.get(type(message))
        if message is not said and message == said:
            self._said[type(message)] = message  # The next comparison is then of identity alone.
        return message is not self._said.get(type(message))

    def store(self, recorder: Recorder | None, samples: list[Samples]) -> Stored:
        """Empty the batch into the recording."""
        encoded = [(message, encode(message)) for message in self.batch]
        self.batch = []
        keys = recorder.store(samples, encoded) if recorder else [None] * len(encoded)
        pairs = zip(encoded, keys, strict=True)
        return [(message, Parcel(topics.leaf_of(message), payload, key)) for (message, payload), key in pairs]

    def publish(self, stored: Stored, historian: Historian) -> None:
        for message, parcel in stored:
            self._publisher.send(parcel)
            historian.add(message, stored=parcel.key is not None)
            self._listen(message)

    def beat(self, status: Status) -> None:
        """At once if more than its counts has changed, and otherwise every 2 s."""
        key = replace(status, recorded_s=0.0, dropped=0, malformed=0)
        if key != self._status_key or time.monotonic() - self._status_at >= _HEARTBEAT_S:
            self._status_key = key
            self._status_at = time.monotonic()
            self.say(replace(status, time=iso_time(time.time())))

    def say(self, message: Message) -> None:
        self._said[type(message)] = message
        self._publisher.publish(message)
        self._listen(message)
