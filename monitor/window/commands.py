"""Sends the user's commands to a bed, with a confirmation beforehand and a report of the outcome."""

import math
import time
from collections.abc import Callable
from functools import partial

from msgspec.structs import replace
from PySide6.QtWidgets import QWidget

from ...stream.bed.setup import LONGEST_CODE
from ...stream.days.periods import next_night
from ...stream.messages import (
    Acknowledge,
    Command,
    Event,
    Mute,
    NewPerson,
    Rest,
    ResumePerson,
    SetBaseline,
    SetLimits,
    SetRecording,
    SetSubject,
    StartCheck,
    TakeBack,
)
from ..client import words
from ..client.commands import CommandClient, Outcome, SentCommand, new_id
from ..client.state import SAME_PERSON, BedState
from . import dialogs
from .limits import ask_for_limits
from .marking import ask_for_a_mark

_DOUBLE_CLICK_S = 1.5


class Commands:
    """The window's commands. Each applies to the bed and the person that were open when its dialog opened."""

    def __init__(self, window: QWidget, client: CommandClient, say: Callable[[str], None]) -> None:
        self._window = window
        self._client = client
        self._say = say
        self._toggled: dict[tuple[str, type], SentCommand] = {}  # The last request, by bed and kind of command.

    def mark(self, bed: BedState, now: float) -> None:
        ask_for_a_mark(self._window, bed, now, self.mark_sender(bed))

    def mark_sender(self, bed: BedState) -> Callable[[Command], None]:
        return self._sender(bed, "The mark")

    def correct(self, bed: BedState, mark: Event) -> None:
        ask_for_a_mark(self._window, bed, 0.0, self._sender(bed, "The correction"), mark)

    def take_back(self, bed: BedState, mark: Event) -> None:
        send = partial(self._sender(bed, "The request"), TakeBack(mark.key))
        question = f"Take back “{mark.text}”? It stays in the log, and is shown nowhere else."
        dialogs.confirm(self._window, "Take back a mark", question, "Take back", send)

    def subject(self, bed: BedState) -> None:
        send = self._sender(bed, "The study code")
        question = f"The study's code for the person at {bed.name}, such as S017. Give a code, not a name."
        dialogs.ask_text(
            self._window, "Study code", question, "Set", lambda text: send(SetSubject(text)), bed.subject, LONGEST_CODE
        )

    def resume_person(self, bed: BedState) -> None:
        send = partial(self._sender(bed, "The request"), ResumePerson())
        question = (
            f"Has the same person been at {bed.name} all along? Their code, baseline and limits come back, and all that"
            " was recorded since New person joins their folder. This can't be undone."
        )
        dialogs.confirm(self._window, "Take back New person", question, "Same person", send)

    def baseline(self, bed: BedState) -> None:
        send = self._sender(bed, "The request for a baseline")
        length = words.duration(bed.setting("baseline_s") or 0)
        question = f"Replace the baseline of {bed.name} with its latest {length} of reliable signal?"
        if bed.in_doubt:
            question += " This also says that the EEG of the other source is the same person's."
        dialogs.confirm(self._window, "Set the baseline", question, "Set baseline", partial(send, SetBaseline()))

    def limits(self, bed: BedState) -> None:
        send = self._sender(bed, "The change of limits")
        if bed.config:
            ask_for_limits(self._window, bed, lambda changes: send(SetLimits.of(changes)) if changes else None)

    def record(self, bed: BedState) -> None:
        if bed.status and bed.status.recording != "off":
            stop = partial(self._sender(bed, "The request"), SetRecording(on=False))
            question = f"Stop recording at {bed.name}? Monitoring goes on, but its EEG will not be kept."
            dialogs.confirm(self._window, "Stop recording", question, "Stop", stop)
        else:
            self._toggle(bed, "The request", SetRecording(on=True))

    def check(self, bed: BedState) -> None:
        self._toggle(bed, "The request", StartCheck(on=not bed.can_cancel_check))

    def rest(self, bed: BedState) -> None:
        resting = bed.status is not None and bed.status.rest_until is not None
        self._toggle(bed, "The request", Rest(None if resting else next_night(time.time())))

    def mute(self, bed: BedState, lead: str) -> None:
        if lead in bed.muted:
            self._toggle(bed, "The request", Mute(lead, on=False))
        else:
            mute = partial(self._sender(bed, "The request"), Mute(lead))
            question = f"Mute {lead} at {bed.name}? It raises no alarm of any kind until it is unmuted."
            dialogs.confirm(self._window, "Mute a lead", question, "Mute", mute)

    def new_person(self, bed: BedState) -> None:
        send = self._sender(bed, "The change of person")
        question = (
            f"Is another person now at {bed.name}? The baseline, the trend and the alarms end, and the limits go"
            " back to those of the start. What was recorded is kept, and any recording goes on in a new folder."
        )
        dialogs.confirm(self._window, "New person", question, "New person", partial(send, NewPerson()))

    def same_person(self, bed: BedState) -> None:
        yes = partial(self._sender(bed, "The answer"), Acknowledge((SAME_PERSON,)))
        question = f"Is the same person still at {bed.name}? The EEG of the other source then joins their record."
        dialogs.confirm(self._window, "Same person", question, "Same person", yes)

    def show_outcome(self, bed: BedState, what: str, outcome: Outcome) -> None:
        event = outcome.answer
        if outcome.state == "refused":
            dialogs.show_text(self._window, "Refused", words.sentence(outcome.reason))
        elif event:
            self._say(f"Marked: {event.text}" if event.kind == "mark" else words.of_event(event))
        elif outcome.state == "sent":
            self._say(f"{what} was sent. The older release at {bed.name} confirms nothing")
        elif outcome.state == "unreachable":
            dialogs.show_text(self._window, "Not sent", f"{what} was not sent, as {bed.name} can't be reached.")
        else:
            text = f"{what} was not confirmed by {bed.name}. This login may be one that can only look."
            dialogs.show_text(self._window, "Not confirmed", text)

    def _toggle(self, bed: BedState, what: str, command: Command) -> None:
        """Send the command of a button that turns into its opposite, unless this is the second of two clicks."""
        key = (bed.name, type(command))
        last = self._toggled.get(key)
        waited_s = bed.now - last.sent_at if last else math.inf
        if not last or (last.outcome and waited_s >= _DOUBLE_CLICK_S):
            self._toggled[key] = self._client.send(bed, command, partial(self.show_outcome, bed, what))

    def _sender(self, bed: BedState, what: str) -> Callable[[Command], None]:
        """Return the function that sends one dialog's command, only once however often it is called."""
        resets = bed.resets
        command_id = new_id()

        def send(command: Command) -> None:
            if bed.resets != resets:
                dialogs.show_text(self._window, "Not sent", f"{what} was not sent, as {bed.name} has a new person.")
            else:
                self._client.send(bed, replace(command, id=command_id), partial(self.show_outcome, bed, what))

        return send
