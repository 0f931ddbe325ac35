"""The bars above and below the panels: which bed, what kind of data, and the state of each link."""

import time
from collections.abc import Callable, Collection, Mapping

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QHBoxLayout, QMenu, QPushButton, QWidget

from ...stream.mqtt.subscriber import Subscriber
from ..client import words
from ..client.state import BedState, Condition
from . import theme
from .widgets import Chip, Text, button

_BUTTONS = {
    "ward": ("‹ Ward", "Back to all beds (Esc)"),
    "mark": ("Mark", "Note an event on the timeline (M)"),
    "check": ("Check", "Three minutes of rest with eyes closed, as this day's point"),
    "rest": (
        "Done for tonight",
        "No alarms for the signal until the headset is back on, or two hours into the next night",
    ),
    "handover": ("Handover", "One printable page on the last 8 hours, or on the trend's span if that is longer"),
    "record": ("Record", "Start or stop recording (R)"),
}
_MENU = {
    "alarms": "Alarms and events\tL",
    "details": "The home screen, or every panel\tD",
    "subject": "Study code…",
    "limits": "Alarm limits…\tT",
    "baseline": "A new baseline…\tB",
    "new-person": "New person…",
    "resume-person": "Take back New person…",
    "remove": "Remove this bed…",
    "help": "Help\t?",
}
_COMMANDS = ("mark", "check", "rest", "limits", "baseline", "record", "subject", "new-person", "resume-person")


class TopBar(QWidget):
    def __init__(self, actions: Mapping[str, Callable[[], None]]) -> None:
        super().__init__()
        self.name = Text("", 24, bold=True)
        self.name.setMaximumWidth(220)
        self.subject = Text("", 20, bold=True)
        self.subject.setMaximumWidth(200)
        self.since = Text("", 13, stretch=True)
        self.state = Chip()
        self.origin = Chip()
        self.unrecorded = Chip()
        self.unrecorded.set("Not recording", theme.TONES["warning"])
        self.clock = Text("", 20, bold=True)
        shown = {name: button(*texts, actions[name]) for name, texts in _BUTTONS.items()}
        self.menu = QMenu(self)
        self.menu.setFont(theme.font(14))
        self.more = button("More ▾", "", lambda: self.menu.popup(self.mapToGlobal(self.more.geometry().bottomLeft())))
        rare = {name: self.menu.addAction(text, actions[name]) for name, text in _MENU.items()}
        self.buttons: dict[str, QPushButton | QAction] = {**shown, **rare}
        back, *others = shown.values()
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        row.setSpacing(6)
        about = (self.name, self.subject, self.state, self.origin, self.unrecorded, self.since)
        for part in (back, *about, *others, self.more, self.clock):
            row.addWidget(part, part is self.since)

    def refresh(self, bed: BedState | None, beds: Collection[BedState], in_ward: bool, connected: bool) -> None:
        self.clock.set(time.strftime(" %H:%M:%S"), theme.TEXT)
        self.name.set(bed.name if bed else "Ward", theme.TEXT)
        self.subject.set(f" {bed.subject} " if bed and bed.subject else "", theme.MEASURES["sampen"])
        self.unrecorded.setVisible(bed is not None and bed.is_unrecorded)
        origins = {words.ORIGINS.get(one.config.origin, "") for one in ([bed] if bed else beds) if one.config}
        origin = origins.pop() if len(origins) == 1 else ""
        self.origin.set(origin, theme.ORIGIN)
        self.origin.setVisible(bool(origin))
        word, tone, _ = bed.condition if bed else _of_the_ward(beds, connected)
        self.state.set(word, theme.TONES[tone])
        if bed:
            since = words.moment(bed.since, time.time())
            self.since.set(since and f"{'From' if bed.ended else 'Since'} {since}")
        else:
            self.since.set("Click a bed to open it" if beds else "")
        offered = _offered(bed, in_ward) if bed else {}
        for name, one in self.buttons.items():
            one.setVisible(offered.get(name, name in ("alarms", "help")))
        if bed:
            self._label_buttons(bed)

    def _label_buttons(self, bed: BedState) -> None:
        for name in _COMMANDS:
            self.buttons[name].setEnabled(bed.accepts(name) and (name != "limits" or bool(bed.config)))
        self.buttons["handover"].setEnabled(bed.accepts("history") and bool(bed.config))
        self.buttons["check"].setText("Cancel check" if bed.can_cancel_check else "Check")
        self.buttons["rest"].setText("End the break" if bed.status and bed.status.rest_until else "Done for tonight")
        self.buttons["record"].setText("● Recording" if bed.status and bed.status.recording != "off" else "Record")


def _offered(bed: BedState, in_ward: bool) -> dict[str, bool]:
    """Return which buttons are shown. A break or a check that was begun elsewhere can always be ended."""
    has_left = bed.ended or bed.lost
    offered = {name: not has_left or bed.accepts(name) for name in _COMMANDS}
    offered["check"] &= bed.at_home or bed.can_cancel_check
    offered["rest"] &= bed.at_home or bool(bed.status and bed.status.rest_until)
    offered["resume-person"] &= bool(bed.status and bed.status.can_resume)
    return offered | {
        "ward": in_ward,
        "handover": not bed.at_home,
        "details": bed.at_home,
        "remove": in_ward and has_left and not bed.answering,
    }


def _of_the_ward(beds: Collection[BedState], connected: bool) -> Condition:
    if not connected:
        return Condition("No broker", "warning")
    running = sum(bed.condition.tone == "good" for bed in beds)
    return Condition(f"{running} of {len(beds)} running", "good" if beds and running == len(beds) else "quiet")


class BottomBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.stream, self.broker, self.recording, self.delay = (Text("", 12) for _ in range(4))
        self.message = Text("", 12, stretch=True)
        self.purpose = Text("Research use only", 12, bold=True)
        self.purpose.setMinimumWidth(self.purpose.sizeHint().width())
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        row.setSpacing(22)
        for part in (self.stream, self.broker, self.recording, self.delay, self.message, self.purpose):
            row.addWidget(part, part is self.message)

    def refresh(self, bed: BedState | None, subscriber: Subscriber, message: str) -> None:
        warning = theme.TONES["warning"]
        status = bed.status if bed and bed.reachable else None
        linked = subscriber.connected
        self.broker.setVisible(bed is None or not linked)
        self.broker.set(f"Broker: {subscriber.broker}{'' if linked else ', lost'}", theme.MUTED if linked else warning)
        for part in (self.stream, self.recording, self.delay):
            part.setVisible(bed is not None)
        if bed:
            config = bed.config
            source = config and f"{config.source[:40]}, {words.count(len(config.channels), 'lead')}, {config.fs:g} Hz"
            battery = f", battery {status.battery}%" if status and status.battery is not None else ""
            self.stream.set(f"{source}{battery}" if source else "No source yet")
            text = status.recording if status else "off" if bed.ended else "not known"
            if status and status.recording != "off":
                text += f", {words.duration(status.recorded_s)}" + (", disk nearly full" if status.disk_low else "")
            amiss = status and (status.recording == "stopped" or status.disk_low)
            self.recording.set(f"Recording: {text}", warning if amiss else theme.MUTED)
            window_s = bed.setting("window_s")
            self.delay.set(
                f"Delay: {bed.config.delay_s:g} s after a {window_s:g} s window" if bed.config and window_s else ""
            )
        malformed = subscriber.malformed + (status.malformed if status else 0)
        losses = [f"{status.dropped} lost in an outage"] if status and status.dropped else []
        if malformed:
            losses.append(f"{malformed} malformed")
        if message:
            self.message.set(message, theme.TEXT)
        elif losses:
            self.message.set(f"Messages: {', '.join(losses)}", warning)
        else:
            folder = bed and bed.status and bed.status.folder
            self.message.set(f"Saved in {folder}" if folder else "")
