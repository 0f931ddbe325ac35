"""Follows the beds for the page: their last hour and their marks, and the answer to a command."""

import asyncio
import time

from ...stream.messages import REFUSED, AddMark, Command, Event, History, Message, Rest, StartCheck
from ...stream.mqtt.subscriber import Subscriber
from ...stream.readings import Reading
from ..client import words
from ..client.beds import Beds
from ..client.state import BedState
from ..client.trends import Trends

TREND_S = 3600.0
TREND_POINTS = 180
_MOST_MARKS = 200
_PATIENCE_S = 6.0


class Recent:
    """Of one bed and person."""

    def __init__(self, bed: BedState) -> None:
        self.key = (bed.channels, bed.rewinds)
        self.trends = Trends(bed.channels, max(TREND_S / TREND_POINTS, bed.hop_s), 0, TREND_POINTS + 8)
        self.marks: dict[str, Event] = {}
        self.undone: set[str] = set()
        self.contact: object = None

    def take(self, bed: BedState, message: Message) -> None:
        if isinstance(message, Reading):
            self.trends.add(message, bed.since)
        elif isinstance(message, History):
            self.trends.merge(message)
        events = message.events if isinstance(message, History) else [message] if isinstance(message, Event) else []
        for event in events:
            if event.undoes:
                self.undone.add(event.undoes)
            elif event.kind == "mark":
                self.marks[event.key] = event
        while len(self.marks) > _MOST_MARKS:
            del self.marks[next(iter(self.marks))]


class Follower:
    def __init__(self, subscriber: Subscriber, only: str | None) -> None:
        self._subscriber = subscriber
        self.beds = Beds(subscriber, time.monotonic())
        self._recent: dict[str, Recent] = {}
        self._awaited: dict[asyncio.Future[Event], tuple[str, str]] = {}
        subscriber.follow_waveforms(())
        if only:
            self.beds.get(only)

    def recent(self, bed: BedState) -> Recent:
        if bed.name not in self._recent or self._recent[bed.name].key != (bed.channels, bed.rewinds):
            self._recent[bed.name] = Recent(bed)
        return self._recent[bed.name]

    def poll(self) -> None:
        self.beds.poll(time.monotonic(), self._hear)
        for bed in self.beds.present:
            recent = self.recent(bed)
            contact = (self.beds.connected_at, bed.config.run) if bed.knows("history") and bed.config else None
            if contact and contact != recent.contact:
                self._subscriber.ask_history(bed.name, TREND_S, TREND_POINTS)
            recent.contact = contact

    def _hear(self, bed: BedState, message: Message) -> None:
        self.recent(bed).take(bed, message)
        if isinstance(message, Event):
            for answer, (name, kind) in self._awaited.items():
                refused = message.kind == "command" and message.text.startswith(REFUSED)
                if name == bed.name and (message.kind == kind or refused) and not answer.done():
                    answer.set_result(message)

    async def tell(self, bed: BedState, command: Command, kind: str) -> tuple[bool, str]:
        """Whether the bed confirmed it with an event of this kind, and what to say."""
        if not (bed.knows(str(command.__struct_config__.tag)) and self._subscriber.send(bed.name, command)):
            return False, "Not done: the recorder can't be reached."
        answer: asyncio.Future[Event] = asyncio.get_running_loop().create_future()
        self._awaited[answer] = (bed.name, kind)
        try:
            event = await asyncio.wait_for(answer, _PATIENCE_S)
        except TimeoutError:
            return False, "The recorder did not confirm it. This page may be one that can only look."
        finally:
            del self._awaited[answer]
        if event.kind == "command" and event.text.startswith(REFUSED):
            return False, f"Not done: {words.plain(event.text.removeprefix(REFUSED))}."
        return True, _confirmation(command, event)


def _confirmation(command: Command, event: Event) -> str:
    match command:
        case AddMark():
            return f"Marked: {event.text}"
        case StartCheck():
            return "The check has started."
        case Rest(until=float(until)):
            return f"{words.on_a_break(until)}."
        case Rest():
            return "The break is over."
    return "Done."
