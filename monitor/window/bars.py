"""The bars above and below the panels: which bed, what kind of data, and the state of each link."""

import time
from collections.abc import Callable, Collection, Mapping

from PySide6.QtWidgets import QHBoxLayout, QWidget

from ...stream.mqtt.subscriber import Subscriber
from . import theme, words
from .state import BedState
from .tile import ORIGINS
from .widgets import Chip, Text, button

_BUTTONS = {
    "ward": ("‹ Ward", "Back to all beds (Esc)"),
    "details": ("Details", "The simple screen or every panel (D)"),
    "mark": ("Mark event", "Note an event on the timeline (M)"),
    "baseline": ("Set baseline", "Take the latest minutes as the baseline (B)"),
    "save": ("Save PNG", "Save a picture of the window (S)"),
    "keys": ("Keys", "List the keys (?)"),
}


class Header(QWidget):
    def __init__(self, actions: Mapping[str, Callable[[], None]]) -> None:
        super().__init__()
        self.name, self.source = Text("", 24, bold=True), Text("", 13, stretch=True)
        self.name.setMaximumWidth(340)
        self.state, self.origin, self.clock = Chip(), Chip(), Text("", 20, bold=True)
        self.buttons = {name: button(*texts, actions[name]) for name, texts in _BUTTONS.items()}
        back, *others = self.buttons.values()
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        row.setSpacing(8)
        for part in (back, self.name, self.state, self.origin, self.source, *others, self.clock):
            row.addWidget(part, part is self.source)

    def refresh(self, bed: BedState | None, beds: Collection[BedState], in_ward: bool, connected: bool) -> None:
        self.clock.set(time.strftime(" %H:%M:%S"), theme.TEXT)
        self.name.set(bed.name if bed else "Ward", theme.TEXT)
        origins = {ORIGINS.get(one.config.origin, "") for one in ([bed] if bed else beds) if one.config}
        self.origin.set(origin := origins.pop() if len(origins) == 1 else "", theme.ORIGIN)
        self.origin.setVisible(bool(origin))
        if bed:
            word, tone, _ = bed.condition
            config = bed.config
            source = config and f"{config.source}  ·  {words.count(len(config.channels), 'lead')}  ·  {config.fs:g} Hz"
            self.source.set(source or "")
        else:
            running = sum(one.condition.tone == "good" for one in beds)
            word, tone = (
                f"{running} of {len(beds)} running",
                "good" if beds and running == len(beds) else "quiet",
            )
            word, tone = (word, tone) if connected else ("No broker", "warning")
            self.source.set("Click a bed to open it" * bool(beds))
        self.state.set(word, theme.TONES[tone])
        self.buttons["ward"].setVisible(in_ward and bed is not None)
        self.buttons["details"].setVisible(bed is not None and len(bed.channels) == 1)
        for name in ("mark", "baseline"):
            self.buttons[name].setVisible(bed is not None)
            self.buttons[name].setEnabled(bed is not None and bed.reachable)


class Footer(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.stream, self.broker, self.recording, self.delay = (Text("", 12) for _ in range(4))
        self.message, self.purpose = Text("", 12, stretch=True), Text("Research use only", 12, bold=True)
        self.purpose.setMinimumWidth(self.purpose.sizeHint().width())
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        row.setSpacing(22)
        for part in (self.stream, self.broker, self.recording, self.delay, self.message, self.purpose):
            row.addWidget(part, part is self.message)

    def refresh(self, bed: BedState | None, subscriber: Subscriber, message: str) -> None:
        warning, status = theme.TONES["warning"], bed.status if bed and bed.reachable else None
        linked = subscriber.connected
        self.broker.set(f"Broker: {subscriber.broker}{', lost' * (not linked)}", theme.MUTED if linked else warning)
        for part in (self.stream, self.recording, self.delay):
            part.setVisible(bed is not None)
        if bed:
            unknown = "ended" if bed.ended else "not known"
            state = status.state if status else unknown
            self.stream.set(f"Stream: {state}", theme.MUTED if state in ("running", "ended") else warning)
            text = status.recording if status else "off" if bed.ended else unknown
            if status and status.recording != "off":
                text += f", {words.duration(status.recorded_s)}" + ", disk nearly full" * status.disk_low
            amiss = status and (status.recording == "stopped" or status.disk_low)
            self.recording.set(f"Recording: {text}", warning if amiss else theme.MUTED)
            window_s = bed.setting("window_s")
            self.delay.set(
                f"Delay: {bed.config.delay_s:g} s after a {window_s:g} s window" if bed.config and window_s else ""
            )
        malformed = subscriber.malformed + (status.malformed if status else 0)
        losses = [f"{status.dropped} lost in an outage"] if status and status.dropped else []
        losses += [f"{malformed} malformed"] * bool(malformed)
        self.message.set(
            message or ("Messages: " + ", ".join(losses)) * bool(losses), theme.TEXT if message else warning
        )
