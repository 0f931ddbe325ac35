"""One bed's side of MQTT: what it says, in what order, and what it is told."""

import asyncio
import threading
import time
from collections import deque
from typing import NamedTuple

import aiomqtt

from ..messages import Command, History, Message, Status, Waveform, encode
from . import topics
from .address import Broker
from .link import Link

_BATCH = 50
_BACKLOG_WAIT_S = 2.0  # After an outage, subscribers need a moment to come back too.


class Parcel(NamedTuple):
    leaf: str
    payload: bytes
    key: int | None = None
    """Its number in the recording's database, which keeps it until it is delivered."""


class Publisher(Link):
    """`publish` never blocks. Readings and events go at least once, current ones before the backlog."""

    def __init__(self, broker: Broker, bed: str, queue_bytes: int = 2**24) -> None:
        self.bed = topics.check_bed(bed)
        super().__init__(broker, aiomqtt.Will(topics.topic(bed, "status"), encode(Status("offline")), 1, True))
        self.dropped = 0
        self._heard: deque[tuple[float, str, bool]] = deque(maxlen=8)  # Live statuses: when, run, and if first.
        self._there_first: str | None = None
        self._lock, self._queue_bytes, self._bytes = threading.Lock(), queue_bytes, 0
        self._retained: dict[str, bytes] = {}
        self._changed: dict[str, bytes] = {}
        self._current: deque[Parcel] = deque()
        self._backlog: deque[Parcel] = deque()
        self._sending: list[Parcel] = []
        self._fleeting: deque[Parcel] = deque(maxlen=64)
        self._delivered: list[int] = []
        self._commands: deque[Command] = deque()
        self._backlog_from = 0.0

    def publish(self, message: Message) -> None:
        leaf, payload = topics.leaf_of(message), encode(message)
        if leaf in topics.RETAINED:
            self.retain(topics.topic(self.bed, leaf), payload)
        elif not isinstance(message, Waveform | History):
            self.send(Parcel(leaf, payload))
        elif self.connected:
            self._fleeting.append(Parcel(leaf, payload))
            self._signal(self._wake)

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker, also after the broker restarts."""
        with self._lock:
            self._retained[topic] = self._changed[topic] = payload
        self._signal(self._wake)

    def send(self, parcel: Parcel, old: bool = False) -> None:
        with self._lock:
            (self._backlog if old else self._current).append(parcel)
            self._bytes += len(parcel.payload)
            if not self.connected and self.tried.is_set():
                self._shelve()
            while self._bytes > self._queue_bytes and (self._backlog or self._current):
                oldest = (self._backlog or self._current).popleft()
                self._bytes -= len(oldest.payload)
                self.dropped += oldest.key is None
        self._signal(self._wake)

    @property
    def waiting(self) -> int:
        """Messages that the broker has yet to acknowledge."""
        with self._lock:
            return len(self._current) + len(self._backlog) + len(self._sending) + len(self._changed)

    @property
    def wants_backlog(self) -> bool:
        return self.connected and not self.waiting and time.monotonic() >= self._backlog_from

    @property
    def owed(self) -> int:
        """Readings and events among them."""
        with self._lock:
            return len(self._current) + len(self._backlog) + sum(bool(parcel.leaf) for parcel in self._sending)

    def rivals(self, own_runs: list[str]) -> dict[str, bool]:
        """Other runs that are publishing as this bed, and whether each was there first."""
        lately = time.monotonic() - 10
        return {run: first for at, run, first in self._heard.copy() if at > lately and run not in own_runs}

    def delivered(self) -> list[int]:
        """The keys acknowledged since the last call."""
        with self._lock:
            keys, self._delivered = self._delivered, []
        return keys

    def commands(self) -> list[Command]:
        return [self._commands.popleft() for _ in range(len(self._commands))]

    def _shelve(self) -> None:
        """All but the newest become backlog. What the database holds need not be held here."""
        while len(self._current) > 1:
            parcel = self._current.popleft()
            if parcel.key is None:
                self._backlog.append(parcel)
            else:
                self._bytes -= len(parcel.payload)

    def _offline(self) -> None:
        with self._lock:
            super()._offline()
            unsure = [parcel for parcel in self._sending if parcel.leaf in ("readings", "events")]
            self._bytes += sum(len(parcel.payload) for parcel in unsure)
            self._current.extendleft(reversed(unsure))
            self._sending = []
            self._fleeting.clear()
            self._shelve()

    async def _converse(self, client: aiomqtt.Client) -> None:
        await client.subscribe([(topics.topic(self.bed, leaf), 1) for leaf in ("commands", "status")])
        with self._lock:
            self._changed = dict(self._retained)
            if outage := self.tried.is_set():
                self._shelve()
            self._backlog_from = time.monotonic() + (_BACKLOG_WAIT_S if outage else 0)
            self._online()
        while True:
            self._wake.clear()
            if not await self._send_some(client):
                timer = asyncio.get_running_loop().call_later(0.5, self._wake.set)
                await self._wake.wait()
                timer.cancel()

    async def _send_some(self, client: aiomqtt.Client) -> bool:
        with self._lock:
            changed, self._changed = self._changed, {}
            queue = self._current if self._current or time.monotonic() < self._backlog_from else self._backlog
            parcels = [queue.popleft() for _ in range(min(len(queue), _BATCH))]
            self._bytes -= sum(len(parcel.payload) for parcel in parcels)
            self._sending = parcels + [Parcel("", b"")] * len(changed)
        fleeting = [self._fleeting.popleft() for _ in range(len(self._fleeting))]
        sends = [client.publish(topic, payload, 1, True) for topic, payload in changed.items()]
        sends += [client.publish(topics.topic(self.bed, p.leaf), p.payload, 1) for p in parcels]
        sends += [client.publish(topics.topic(self.bed, p.leaf), p.payload, 0) for p in fleeting]
        await asyncio.gather(*sends)
        with self._lock:
            self._delivered += [parcel.key for parcel in parcels if parcel.key is not None]
            self._sending = []
        return bool(sends)

    def _receive(self, message: aiomqtt.Message) -> None:
        decoded = topics.decode(message.topic.value, bytes(message.payload))
        if decoded is None or len(self._commands) >= 1000:
            self.malformed += 1
        elif not isinstance(content := decoded[1], Status):
            if not message.retain:  # A retained command would run again at every connection.
                self._commands.append(content)
        elif content.run and content.state != "offline":
            if message.retain:
                self._there_first = content.run
            else:
                self._heard.append((time.monotonic(), content.run, content.run == self._there_first))
