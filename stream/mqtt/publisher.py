"""One bed's side of MQTT: publishing its messages, and receiving its commands."""

import asyncio
import logging
import math
import threading
import time
from collections import deque
from typing import NamedTuple

import aiomqtt

from ..messages import Command, History, Message, Status, StoredEeg, Waveform, encode
from . import topics
from .address import Broker
from .connection import Connection

log = logging.getLogger("entrowatch")
_BATCH = 50
_MOST_COMMANDS = 20_000  # The most commands that may wait for the bed,
_MOST_COMMAND_BYTES = 2**22  # and their size.
_BACKLOG_WAIT_S = 2.0  # After an outage, subscribers need a moment to come back too.
_ECHO_S = 5.0
_STALL_S = 2.0  # A round of sending that takes longer was held up.
_REPEAT_S = 2.0  # Two beds under one name must not answer each other without end.
_RIVAL_S = 10.0
_AT_LEAST_ONCE = ("readings", "events")


class Outgoing(NamedTuple):
    leaf: str
    payload: bytes
    key: int | None = None
    """The message's key in the recording's database, which keeps it until it is delivered."""


class Publisher(Connection):
    """Publishes without blocking. Readings and events go at least once, current ones before the backlog.

    A broker acknowledges even what its access list refuses, so a message is delivered only once it is heard back.
    """

    def __init__(self, broker: Broker, bed: str, queue_bytes: int = 2**24) -> None:
        self.bed = topics.check_bed(bed)
        super().__init__(broker, aiomqtt.Will(topics.topic(bed, "status"), encode(Status("offline")), 1, True))
        self.dropped = 0
        self._own_runs: deque[str | None] = deque(maxlen=8)
        self._rival_heard_at = self._repeated_at = -math.inf
        self._must_repeat = False
        self._in_flight: dict[bytes, tuple[Outgoing, float]] = {}  # By payload, with when each was sent.
        self._no_echo = False
        self._lock = threading.Lock()
        self._queue_bytes = queue_bytes
        self._bytes = 0
        self._retained: dict[str, bytes] = {}
        self._changed: dict[str, bytes] = {}
        self._current: deque[Outgoing] = deque()
        self._backlog: deque[Outgoing] = deque()
        self._retaining = 0
        self._now_or_never: deque[Outgoing] = deque(maxlen=64)
        self._delivered: list[int] = []
        self._commands: deque[tuple[Command, int]] = deque()  # Each with its size.
        self._command_bytes = 0
        self._overflowing = False
        self._round_at = -math.inf
        self._busy_at = -math.inf  # When an echo last had cause to be late.
        self._echoed_up_to = -math.inf  # When the latest message that has come back was sent.
        self._backlog_from = 0.0

    def publish(self, message: Message) -> None:
        leaf = topics.leaf_of(message)
        payload = encode(message)
        if isinstance(message, Status) and message.run not in self._own_runs:
            self._own_runs.append(message.run)
        if leaf in topics.RETAINED:
            self.retain(topics.topic(self.bed, leaf), payload)
        elif not isinstance(message, Waveform | History | StoredEeg):
            self.send(Outgoing(leaf, payload))
        else:
            self.send_now_or_never(Outgoing(leaf, payload))

    def send_now_or_never(self, outgoing: Outgoing) -> None:
        if self.connected:
            self._now_or_never.append(outgoing)
            self._signal(self._wake)

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker, also after the broker restarts."""
        with self._lock:
            self._retained[topic] = self._changed[topic] = payload
        self._signal(self._wake)

    def send(self, outgoing: Outgoing, old: bool = False) -> None:
        with self._lock:
            (self._backlog if old else self._current).append(outgoing)
            self._bytes += len(outgoing.payload)
            if not self.connected and self.tried.is_set():
                self._move_to_backlog()
            while self._bytes > self._queue_bytes and (self._backlog or self._current):
                oldest = (self._backlog or self._current).popleft()
                self._bytes -= len(oldest.payload)
                self.dropped += oldest.key is None
        self._signal(self._wake)

    @property
    def waiting(self) -> int:
        """The number of messages that the broker has yet to pass on."""
        with self._lock:
            return len(self._current) + len(self._backlog) + len(self._in_flight) + len(self._changed) + self._retaining

    @property
    def getting_through(self) -> bool:
        return self.connected and not self._no_echo

    @property
    def wants_backlog(self) -> bool:
        return self.getting_through and not self.waiting and time.monotonic() >= self._backlog_from

    @property
    def undelivered(self) -> int:
        """The number of readings and events that the broker has yet to pass on."""
        with self._lock:
            return len(self._current) + len(self._backlog) + len(self._in_flight)

    owed = undelivered  # Its released name.

    @property
    def has_rival(self) -> bool:
        """Whether another run is publishing as this bed."""
        return time.monotonic() - self._rival_heard_at < _RIVAL_S

    def delivered(self) -> list[int]:
        """Return the keys of the messages delivered since the last call."""
        with self._lock:
            keys = self._delivered
            self._delivered = []
        return keys

    def forget_keys(self) -> None:
        """Drop the keys of a database that has been closed, as they would be mistaken for the next one's."""
        with self._lock:
            self._delivered = []
            self._current = deque(outgoing._replace(key=None) for outgoing in self._current)
            self._backlog = deque(outgoing._replace(key=None) for outgoing in self._backlog)
            self._in_flight = {
                text: (outgoing._replace(key=None), at) for text, (outgoing, at) in self._in_flight.items()
            }

    def commands(self, most: int = _MOST_COMMANDS) -> list[Command]:
        """Take the oldest commands that wait."""
        with self._lock:
            taken = [self._commands.popleft() for _ in range(min(len(self._commands), most))]
            self._command_bytes -= sum(size for _, size in taken)
            self._overflowing &= bool(self._commands)
        return [command for command, _ in taken]

    def _move_to_backlog(self) -> None:
        """Move all but the newest message to the backlog. Drop those that the database holds."""
        while len(self._current) > 1:
            outgoing = self._current.popleft()
            if outgoing.key is None:
                self._backlog.append(outgoing)
            else:
                self._bytes -= len(outgoing.payload)

    def _offline(self) -> None:
        with self._lock:
            super()._offline()
            unsure = [outgoing for outgoing, _ in self._in_flight.values()]
            self._bytes += sum(len(outgoing.payload) for outgoing in unsure)
            self._current.extendleft(reversed(unsure))
            self._in_flight.clear()
            self._retaining = 0
            self._no_echo = False
            self._now_or_never.clear()
            self._move_to_backlog()

    async def _communicate(self, client: aiomqtt.Client) -> None:
        await client.subscribe(
            [(topics.topic(self.bed, leaf), 1) for leaf in (*topics.INBOUND, "status", *_AT_LEAST_ONCE)]
        )
        with self._lock:
            self._changed = dict(self._retained)
            outage = self.tried.is_set()
            if outage:
                self._move_to_backlog()
            self._backlog_from = time.monotonic() + (_BACKLOG_WAIT_S if outage else 0)
            self._online()
        while True:
            self._wake.clear()
            if not await self._send_some(client):
                timer = asyncio.get_running_loop().call_later(0.5, self._wake.set)
                await self._wake.wait()
                timer.cancel()

    async def _send_some(self, client: aiomqtt.Client) -> bool:
        now = time.monotonic()
        with self._lock:
            self._requeue_the_overdue(now)
            if self._must_repeat and now - self._repeated_at > _REPEAT_S:
                self._changed = dict(self._retained)
                self._must_repeat = False
                self._repeated_at = now
            changed = self._changed
            self._changed = {}
            self._retaining = len(changed)
            queue = self._current if self._current or self._no_echo or now < self._backlog_from else self._backlog
            batch = [queue.popleft() for _ in range(min(len(queue), _BATCH))]
            self._bytes -= sum(len(outgoing.payload) for outgoing in batch)
            self._in_flight |= {outgoing.payload: (outgoing, now) for outgoing in batch}
        now_or_never = [self._now_or_never.popleft() for _ in range(len(self._now_or_never))]
        sends = [client.publish(topic, payload, 1, True) for topic, payload in changed.items()]
        sends += [client.publish(topics.topic(self.bed, p.leaf), p.payload, 1) for p in batch]
        sends += [client.publish(topics.topic(self.bed, p.leaf), p.payload, 0) for p in now_or_never]
        await asyncio.gather(*sends)
        self._retaining = 0
        return bool(sends)

    def _requeue_the_overdue(self, now: float) -> None:
        """Find the messages that the broker withholds: later ones have come back, or all has long been quiet."""
        if now - self._round_at > _STALL_S:
            self._busy_at = now
        self._round_at = now
        due_by = (now if now - self._busy_at > _ECHO_S else self._echoed_up_to) - _ECHO_S
        for outgoing in [outgoing for outgoing, sent_at in self._in_flight.values() if sent_at < due_by]:
            del self._in_flight[outgoing.payload]
            if outgoing.key is None:
                self._backlog.append(outgoing)
                self._bytes += len(outgoing.payload)
            self._no_echo = True
            self.problem = (
                f"{self.broker} takes this bed's messages but does not pass them on. Its access list must let"
                f" this user read and write {topics.topic(self.bed, '#')}."
            )

    def _receive(self, message: aiomqtt.Message) -> None:
        payload = bytes(message.payload)
        if message.topic.value.rpartition("/")[2] in _AT_LEAST_ONCE:
            self._take_echo(payload)
            return
        decoded = topics.decode(message.topic.value, payload)
        if decoded is None:
            self.malformed += 1
        elif message.retain:  # A retained command would run again at every connection.
            return
        elif not isinstance(content := decoded[1], Status):
            self._queue_command(content, len(payload))
        elif content.run not in self._own_runs:  # Another may have overwritten what we have retained.
            self._must_repeat = True
            self._rival_heard_at = -math.inf if content.state == "offline" else time.monotonic()

    def _queue_command(self, command: Command, size: int) -> None:
        """Queue a command for the bed. One that finds no room gets no answer, so its sender can try again."""
        with self._lock:
            self._busy_at = time.monotonic()
            if len(self._commands) < _MOST_COMMANDS and self._command_bytes + size <= _MOST_COMMAND_BYTES:
                self._commands.append((command, size))
                self._command_bytes += size
                return
            self.malformed += 1
            if not self._overflowing:
                log.warning("%s: commands come faster than they are carried out, and some are dropped.", self.bed)
            self._overflowing = True

    def _take_echo(self, payload: bytes) -> None:
        with self._lock:
            outgoing, sent_at = self._in_flight.pop(payload, (None, -math.inf))
            if outgoing:
                self._busy_at = time.monotonic()
                self._echoed_up_to = max(self._echoed_up_to, sent_at)
            if outgoing and outgoing.key is not None:
                self._delivered.append(outgoing.key)
            if outgoing and self._no_echo:
                self._no_echo = False
                self.problem = ""
                self._must_repeat = True
