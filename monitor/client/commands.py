"""Sending a command to a bed, and learning what became of it.

A broker drops what its access list refuses without a word, so only the command's own answer shows success.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ...stream.messages import Command, Event
from ...stream.mqtt.subscriber import Subscriber
from .state import BedState

PATIENCE_S = 6.0
_REMEMBERED = 1000


class Outcome(NamedTuple):
    """`sent` is all that can be known of a bed whose release answers no command. `unconfirmed` may yet be done."""

    state: Literal["done", "refused", "sent", "unconfirmed", "unreachable"]
    answer: Event | None = None

    @property
    def reason(self) -> str:
        """Why it was refused."""
        return str(self.answer.data.get("reason", "")) if self.answer else ""


@dataclass
class Request:
    bed: BedState
    command: Command
    then: Callable[[Outcome], object]
    rewinds: int
    """The bed's, by which a change of person is seen."""
    sent_at: float
    resent: bool = False
    outcome: Outcome | None = None

    def settle(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.then(outcome)


def new_id() -> str:
    return secrets.token_hex(12)


class CommandClient:
    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._requests: dict[tuple[str, str], Request] = {}  # By bed and id, the oldest first.

    def send(self, bed: BedState, command: Command, then: Callable[[Outcome], object] = lambda _: None) -> Request:
        """Send a command, and call `then` with its outcome, and again if an answer comes late.

        A command with the id of an earlier one is that one again, and is not sent if that is done or under way.
        """
        key = (bed.name, command.id or new_id())
        earlier = self._requests.get(key)
        if earlier and (earlier.outcome is None or self.is_done(bed, command.id)):
            return earlier
        command = replace(command, id=key[1] if bed.answers_commands else None)
        request = self._requests[key] = Request(bed, command, then, bed.rewinds, bed.now)
        if len(self._requests) > _REMEMBERED:
            del self._requests[next(iter(self._requests))]
        if not self._transmit(request):
            request.settle(Outcome("unreachable"))
        elif not bed.answers_commands:
            request.settle(Outcome("sent"))
        return request

    def is_done(self, bed: BedState, command_id: str | None) -> bool:
        request = self._requests.get((bed.name, command_id or ""))
        return bool(request and request.outcome and request.outcome.state in ("done", "sent"))

    def hear(self, bed: BedState, event: Event) -> None:
        request = self._requests.get((bed.name, event.reply_to or ""))
        if request and not (request.outcome and request.outcome.answer):
            request.settle(Outcome("done" if event.ok else "refused", event))

    def tick(self, now: float) -> None:
        """Send once more what has waited for half its time, unless the person has changed, and give up on the rest."""
        for request in [request for request in self._requests.values() if request.outcome is None]:
            waited_s = now - request.sent_at
            if waited_s > PATIENCE_S:
                request.settle(Outcome("unconfirmed"))
            elif waited_s > PATIENCE_S / 2 and not request.resent and request.bed.rewinds == request.rewinds:
                request.resent = self._transmit(request)

    def _transmit(self, request: Request) -> bool:
        action = str(request.command.__struct_config__.tag)
        return request.bed.knows(action) and self._subscriber.send(request.bed.name, request.command)
