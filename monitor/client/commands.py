"""Sends commands to a bed, and tracks their outcomes.

A broker silently drops what its access list refuses, so only the command's own answer shows success.
"""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from msgspec.structs import replace

from ...stream.messages import Command, Event
from ...stream.mqtt.subscriber import Subscriber
from .state import BedState

TIMEOUT_S = 6.0
_REMEMBERED = 1000


class Outcome(NamedTuple):
    """What became of a command.

    `sent` is all that is known if the bed's release answers no command. An `unconfirmed` one may yet be carried out.
    """

    state: Literal["done", "refused", "sent", "unconfirmed", "unreachable"]
    answer: Event | None = None

    @property
    def reason(self) -> str:
        """The reason that the bed gave for refusing."""
        return str(self.answer.data.get("reason", "")) if self.answer else ""


@dataclass
class SentCommand:
    bed: BedState
    command: Command
    callback: Callable[[Outcome], object]
    resets: int
    """The bed's count of resets when the command was sent, which shows a later change of person."""
    sent_at: float
    resent: bool = False
    outcome: Outcome | None = None

    def settle(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.callback(outcome)


def new_id() -> str:
    return secrets.token_hex(12)


class CommandClient:
    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._requests: dict[tuple[str, str], SentCommand] = {}  # By bed and id, the oldest first.

    def send(
        self, bed: BedState, command: Command, callback: Callable[[Outcome], object] = lambda _: None
    ) -> SentCommand:
        """Send a command, and call `callback` with its outcome, and again if an answer comes late.

        A command with the id of an earlier one is a repeat, and is not sent if that one is done or under way.
        """
        key = (bed.name, command.id or new_id())
        earlier = self._requests.get(key)
        if earlier and (earlier.outcome is None or self.is_done(bed, command.id)):
            return earlier
        command = replace(command, id=key[1] if bed.answers_commands else None)
        request = self._requests[key] = SentCommand(bed, command, callback, bed.resets, bed.now)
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
        """Resend each command once at half the timeout, unless the person has changed, and give up at the timeout."""
        for request in [request for request in self._requests.values() if request.outcome is None]:
            waited_s = now - request.sent_at
            if waited_s > TIMEOUT_S:
                request.settle(Outcome("unconfirmed"))
            elif waited_s > TIMEOUT_S / 2 and not request.resent and request.bed.resets == request.resets:
                request.resent = self._transmit(request)

    def _transmit(self, request: SentCommand) -> bool:
        action = str(request.command.__struct_config__.tag)
        return request.bed.accepts(action) and self._subscriber.send(request.bed.name, request.command)
