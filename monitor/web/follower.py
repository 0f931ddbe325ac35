"""Follows the beds for the page: their last hour and their marks, and the answer to a command."""

import asyncio
import time

from ...stream.messages import AddMark, Command, Event, History, Message, Rest, StartCheck, TakeBack
from ...stream.mqtt.subscriber import Subscriber
from ...stream.readings import Reading
from ..client import words
from ..client.beds import Beds
from ..client.commands import TIMEOUT_S, Outcome
from ..client.events import EventLog
from ..client.state import BedState
from ..client.trends import Trends

TREND_S = 3600.0
TREND_POINTS = 180
_MOST_MARKS = 200
_WITHOUT_AN_ANSWER = {
    "sent": "Sent. This recorder's older release confirms nothing.",
    "unreachable": "Not done: the recorder can't be reached.",
    "unconfirmed": "The recorder did not confirm it. This page may be one that can only look.",
}


class Recent:
    """The last hour's trend and the recent events of one bed and person."""

    def __init__(self, bed: BedState) -> None:
        self.key = (bed.channels, bed.resets)
        self.trends = Trends(bed.channels, max(TREND_S / TREND_POINTS, bed.hop_s), 0, TREND_POINTS + 8)
        self.events = EventLog(bed, _MOST_MARKS)
        self.connection: object = None

    def take(self, bed: BedState, message: Message) -> None:
        if isinstance(message, Reading):
            self.trends.add(message, bed.since)
        elif isinstance(message, History):
            self.trends.merge(message, bed.history_since)
            self.events.add(message.events)
        elif isinstance(message, Event):
            self.events.add([message])


class Follower:
    def __init__(self, subscriber: Subscriber, only: str | None) -> None:
        self._subscriber = subscriber
        self.beds = Beds(subscriber, time.monotonic())
        self._recent: dict[str, Recent] = {}
        subscriber.follow_waveforms(())
        if only:
            self.beds.get(only)

    def recent(self, bed: BedState) -> Recent:
        if bed.name not in self._recent or self._recent[bed.name].key != (bed.channels, bed.resets):
            self._recent[bed.name] = Recent(bed)
        return self._recent[bed.name]

    def poll(self) -> None:
        self.beds.poll(time.monotonic(), self._hear)
        for bed in self.beds.present:
            recent = self.recent(bed)
            connection = self.beds.connection_to(bed)
            if connection and connection != recent.connection:
                self._subscriber.ask_history(bed.name, TREND_S, TREND_POINTS)
            recent.connection = connection

    def _hear(self, bed: BedState, message: Message) -> None:
        self.recent(bed).take(bed, message)

    async def send(self, bed: BedState, command: Command) -> tuple[Outcome, str]:
        """Send a command, and return its outcome with the text to show."""
        request = self.beds.commands.send(bed, command)
        deadline = time.monotonic() + TIMEOUT_S + 1
        while request.outcome is None and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        outcome = request.outcome or Outcome("unconfirmed")
        if outcome.state == "refused":
            return outcome, f"Not done: {words.plain(outcome.reason).rstrip('.')}."
        if outcome.answer:
            return outcome, _confirmation(request.command, outcome.answer)
        return outcome, _WITHOUT_AN_ANSWER[outcome.state]


def _confirmation(command: Command, event: Event) -> str:
    match command:
        case AddMark():
            return f"Marked: {event.text}"
        case StartCheck(on=True):
            return "The check starts once the contact is good."
        case Rest(until=float(until)):
            return f"{words.on_a_break(until)}."
        case TakeBack():
            return "The mark was taken back."
    return words.sentence(event.text)
