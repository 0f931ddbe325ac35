"""A viewer's side of MQTT."""

import uuid
from collections import deque
from collections.abc import Iterable

import aiomqtt

from ..messages import AskEeg, AskHistory, Command, Event, History, Message, Status, StoredEeg, Waveform, encode
from . import topics
from .address import Broker
from .connection import Connection

_LEAVES = (*topics.RETAINED, "readings", "events")
_MOST_UNSENT = 10_000


class Subscriber(Connection):
    """Follows one bed, or with None all of them. If nobody polls, the oldest messages are dropped."""

    def __init__(self, broker: Broker, bed: str | None) -> None:
        super().__init__(broker)
        self._bed = "+" if bed is None else topics.check_bed(bed)
        self._followed = frozenset(() if bed is None else (bed,))
        self._reply = uuid.uuid4().hex[:12]
        self._asked = 0
        self._retained: dict[str, tuple[str, Message]] = {}
        self._readings: deque[tuple[str, Message]] = deque(maxlen=4000)
        self._events: deque[tuple[str, Message]] = deque(maxlen=_MOST_UNSENT)  # Readings never push an answer out.
        self._bulky: deque[tuple[str, Message]] = deque(maxlen=400)
        self._outbox: deque[tuple[str, Command]] = deque()
        self._replies: deque[str] = deque()
        self._to_clear: deque[str] = deque()
        self._taking_requests: set[str] = set()  # Older beds take them only as commands.
        self.retired: set[str] = set()
        """The beds whose status was cleared since they were last heard."""

    def poll(self) -> list[tuple[str, Message]]:
        """Return the messages since the last call, each with its bed. A retained topic gives only its latest."""
        self.check()
        messages = [self._retained.pop(name) for name in list(self._retained)]
        for queue in (self._readings, self._events, self._bulky):
            messages += [queue.popleft() for _ in range(len(queue))]
        return messages

    def send(self, bed: str, command: Command) -> bool:
        """Send a command. Return False, and send nothing, without a connection or while too many wait."""
        accepted = self.connected and len(self._outbox) < _MOST_UNSENT
        if accepted:
            self._outbox.append((topics.check_bed(bed), command))
            self._signal(self._wake)
        return accepted

    @property
    def unsent(self) -> int:
        """The number of commands that the broker has yet to take."""
        return len(self._outbox)

    def ask_history(self, bed: str, span_s: float, points: int = 1000, until: float | None = None) -> str:
        """Ask for the trend, and return the request's id. If the bed answers, a History comes through `poll`."""
        request = AskHistory(self._new_id(), span_s, points, until)
        self.send(bed, request)
        return request.id

    def ask_eeg(self, bed: str, until: float, span_s: float) -> str:
        """Ask for EEG, and return the request's id. If the bed answers, a StoredEeg comes through `poll`."""
        request = AskEeg(self._new_id(), until, span_s)
        self.send(bed, request)
        return request.id

    def _new_id(self) -> str:
        self._asked += 1
        return f"{self._reply}-{self._asked}"

    def clear(self, retained_topics: Iterable[str]) -> None:
        self._to_clear.extend(retained_topics)
        self._signal(self._wake)

    def follow_waveforms(self, beds: Iterable[str]) -> None:
        self._followed = frozenset(map(topics.check_bed, beds))
        self._signal(self._wake)

    async def _communicate(self, client: aiomqtt.Client) -> None:
        await client.subscribe([(topics.topic(self._bed, leaf), 1) for leaf in _LEAVES])
        following: frozenset[str] = frozenset()
        self._replies.clear()
        while True:
            self._wake.clear()
            wanted = self._followed
            for bed in wanted - following:
                await client.subscribe(topics.topic(bed, "waveform"))
            for bed in following - wanted:
                await client.unsubscribe(topics.topic(bed, "waveform"))
            following = wanted
            self._online()
            names = [self._to_clear.popleft() for _ in range(len(self._to_clear))]
            if names:
                for name in reversed(names):  # The status last, as the sign that it is done.
                    await client.publish(name, b"", 1, retain=True)
            while self._outbox:
                await self._send(client, *self._outbox[0])
                self._outbox.popleft()
            await self._wake.wait()

    async def _send(self, client: aiomqtt.Client, bed: str, command: Command) -> None:
        if isinstance(command, AskHistory | AskEeg):  # Only this answer, not those to other viewers.
            self._replies.append(topics.topic(bed, f"{command.__struct_config__.tag}/{command.id}"))
            await client.subscribe(self._replies[-1])
            if len(self._replies) > 200:
                await client.unsubscribe(self._replies.popleft())
        leaf = "requests" if isinstance(command, AskHistory) and bed in self._taking_requests else "commands"
        await client.publish(topics.topic(bed, leaf), encode(command), 1)

    def _offline(self) -> None:
        """Drop the unsent commands, since after an outage they might reach another person."""
        super()._offline()
        self._outbox.clear()

    def _receive(self, message: aiomqtt.Message) -> None:
        name = message.topic.value
        decoded = topics.decode(name, bytes(message.payload))
        if decoded is None:
            self.malformed += bool(message.payload)  # An empty one only clears a retained message.
            if not message.payload and name.endswith("/status"):
                self.retired.add(name.split("/")[-2])
        elif name.rpartition("/")[2] in topics.RETAINED:
            self._retained[name] = decoded
            bed, content = decoded
            self.retired.discard(bed)
            if isinstance(content, Status):
                (self._taking_requests.add if content.actions else self._taking_requests.discard)(bed)
        elif isinstance(decoded[1], Waveform | History | StoredEeg):
            self._bulky.append(decoded)
        else:
            (self._events if isinstance(decoded[1], Event) else self._readings).append(decoded)
