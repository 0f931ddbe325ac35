"""What the user tells a bed: the question beforehand, the command, and whether the bed confirmed it."""

import math
import time
from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from ...stream.days.periods import next_night
from ...stream.messages import (
    REFUSED,
    AddMark,
    Command,
    Event,
    NewPerson,
    Rest,
    SetBaseline,
    SetLimits,
    SetRecording,
    StartCheck,
)
from ...stream.mqtt.subscriber import Subscriber
from ..client import words
from ..client.state import BedState
from . import dialogs
from .limits import ask_for_limits

_PATIENCE_S = 6.0


class Orders:
    """A question is about the bed and the person that were open when it was asked."""

    def __init__(self, window: QWidget, subscriber: Subscriber, say: Callable[[str], None]) -> None:
        self._window = window
        self._subscriber = subscriber
        self._say = say
        self._awaited: tuple[BedState, str, str] | None = None  # The bed, what was sent, and its event's kind.
        self._deadline = math.inf
        self._confirmed = False

    def mark(self, bed: BedState) -> None:
        tell = self._teller(bed, "The mark", "mark")
        question = f"What is happening at {bed.name}? It is marked when you confirm."
        dialogs.ask_text(self._window, "Mark an event", question, "Mark", lambda text: tell(AddMark(text or "Mark")))

    def baseline(self, bed: BedState) -> None:
        tell = self._teller(bed, "The request for a baseline", "baseline")
        length = words.duration(bed.setting("baseline_s") or 0)
        question = f"Replace the baseline of {bed.name} with its latest {length} of reliable signal?"
        dialogs.confirm(self._window, "Set the baseline", question, "Set baseline", partial(tell, SetBaseline()))

    def limits(self, bed: BedState) -> None:
        tell = self._teller(bed, "The change of limits", "command")
        if bed.config:
            ask_for_limits(self._window, bed, lambda changes: tell(SetLimits.of(changes)) if changes else None)

    def record(self, bed: BedState) -> None:
        tell = self._teller(bed, "The request", "recording")
        if bed.status and bed.status.recording != "off":
            question = f"Stop recording at {bed.name}? Monitoring goes on, but its EEG will not be kept."
            dialogs.confirm(self._window, "Stop recording", question, "Stop", partial(tell, SetRecording(on=False)))
        else:
            tell(SetRecording(on=True))

    def check(self, bed: BedState) -> None:
        self._teller(bed, "The request for a check", "check")(StartCheck())

    def rest(self, bed: BedState) -> None:
        resting = bed.status is not None and bed.status.rest_until is not None
        self._teller(bed, "The request", "break")(Rest(None if resting else next_night(time.time())))

    def new_person(self, bed: BedState) -> None:
        tell = self._teller(bed, "The change of person", "command")
        question = (
            f"Is another person now at {bed.name}? The baseline, the trend and the alarms end, and the limits go"
            " back to those of the start. What was recorded is kept, and any recording goes on in a new folder."
        )
        dialogs.confirm(self._window, "New person", question, "New person", partial(tell, NewPerson()))

    def _teller(self, bed: BedState, what: str, kind: str) -> Callable[[Command], None]:
        rewinds = bed.rewinds

        def tell(command: Command) -> None:
            if bed.rewinds != rewinds:
                dialogs.show_text(self._window, "Not sent", f"{what} was not sent, as {bed.name} has a new person.")
            elif bed.reachable and self._subscriber.send(bed.name, command):
                self.await_event(bed, what, kind)
            else:
                dialogs.show_text(self._window, "Not sent", f"{what} was not sent, as {bed.name} can't be reached.")

        return tell

    def await_event(self, bed: BedState, what: str, kind: str) -> None:
        """A broker drops what its access list refuses without a word, so only the bed's event shows success."""
        self._awaited = (bed, what, kind)
        self._deadline = bed.now + _PATIENCE_S
        self._confirmed = False

    def hear(self, bed: BedState, event: Event) -> None:
        if self._awaited and bed is self._awaited[0]:
            if event.kind == "command" and event.text.startswith(REFUSED):
                self._awaited = None
                dialogs.show_text(self._window, "Refused", words.plain(event.text.removeprefix(REFUSED)))
            elif event.kind == self._awaited[2] and not self._confirmed:
                self._confirmed = True  # A refusal of a part of it may yet follow.
                self._say(f"Marked: {event.text}" if event.kind == "mark" else words.of_event(event))

    def give_up_if_overdue(self, now: float) -> None:
        if self._awaited and now > self._deadline:
            bed, what, _ = self._awaited
            self._awaited = None
            if not self._confirmed:
                text = f"{what} was not confirmed by {bed.name}. This login may be one that can only look."
                dialogs.show_text(self._window, "Not confirmed", text)
