"""The strip that shows alarms. It keeps its place when there are none, so that nothing below it moves."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec.structs import replace
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter
from PySide6.QtWidgets import QHBoxLayout

from ...stream.messages import Alarm, unix_time
from ..client import words
from ..client.state import SAME_PERSON, is_urgent, tone_of, wants_acknowledging
from . import theme
from .plot import pen
from .widgets import RIGHT, Painted, button, fill, width_of, write


class _Strip(NamedTuple):
    tag: str
    text: str
    colour: str
    urgent: bool = False
    buttons: int = 0


def describe(alarm: Alarm) -> str:
    notes = []
    since = words.clock(unix_time(alarm.since), "%H:%M")
    if since:
        notes.append(f"since {since}" if alarm.active else f"at {since}")
    if not alarm.active:
        notes.append("now passed")
    elif alarm.suspended:
        notes.append("suspended: poor signal")
    if alarm.acknowledged and alarm.sounds:
        notes.append("silenced" if alarm.id == SAME_PERSON else "acknowledged")
    text = "The EEG comes from another source. Is it the same person?" if alarm.id == SAME_PERSON else alarm.text
    return f"{text}  ·  {', '.join(notes)}" if notes else text


class OtherBedAlarm(Painted):
    """Another bed's alarm. A click only opens that bed, so that nobody acknowledges a bed that they can't see."""

    def __init__(self, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        self._open = open_bed
        self._bed = ""
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip("Open that bed (O)")

    def refresh(self, alarms: list[tuple[str, Alarm]]) -> None:
        self.setVisible(bool(alarms))
        self._bed = alarms[0][0] if alarms else ""
        if alarms:
            bed, alarm = alarms[0]
            others = len({name for name, _ in alarms}) - 1
            tag = f"+{words.count(others, 'bed')}  ›" if others else "›"
            text = f"{bed}  ·  {describe(replace(alarm, since=''))}"
            self.present(_Strip(tag, text, theme.TONES[tone_of(alarm)], is_urgent(alarm)))
            self.setAccessibleName(text)

    def follow(self) -> None:
        if self._bed:
            self._open(self._bed)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        shown: _Strip = self.shown
        fill(painter, box, shown.colour, 8, 0.16)
        if shown.urgent:
            painter.setPen(pen(shown.colour, 2))
            painter.drawRoundedRect(box.adjusted(1, 1, -1, -1), 7, 7)
        line = box.adjusted(12, 0, -12, 0)
        used = write(painter, line, shown.tag, 15, shown.colour, RIGHT, bold=True)
        write(painter, line.adjusted(0, 0, -used - 10, 0), shown.text, 15, shown.colour, bold=True)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.follow()


class Banner(Painted):
    """The open bed's alarms."""

    def __init__(self, actions: Mapping[str, Callable[[], None]]) -> None:
        super().__init__()
        self.setFixedHeight(42)
        self.more = button("", "List the alarms and events (L)", actions["alarms"])
        self.acknowledge = button(
            "Acknowledge", "Acknowledge this bed's alarms, in every window (A)", actions["acknowledge"]
        )
        self.same_person = button("Same person", "The other source's EEG is this person's", actions["same-person"])
        self.new_person = button("Another person", "The other source's EEG begins a new record", actions["new-person"])
        self.pause = button("Pause sound", "Silence this window for 2 minutes (P)", actions["pause"])
        self.pause.setMinimumWidth(width_of("Sound paused 0:00", 13) + 28)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 0, 6, 0)
        row.setSpacing(6)
        row.addStretch()
        self._buttons = (self.same_person, self.new_person, self.more, self.acknowledge, self.pause)
        for one in self._buttons:
            row.addWidget(one)

    def refresh(self, alarms: list[Alarm], no_alarm_text: str, paused_s: float, asks: bool) -> None:
        """Show the first of `alarms`, or else `no_alarm_text`. With `asks`, offer the answers to "Same person?"."""
        self.same_person.setVisible(asks)
        self.new_person.setVisible(asks)
        left_s = math.ceil(paused_s)
        self.pause.setText(f"Sound paused {left_s // 60}:{left_s % 60:02}" if left_s else "Pause sound")
        self.more.setText(f"{len(alarms) - 1} more")
        self.more.setVisible(len(alarms) > 1)
        self.acknowledge.setVisible(any(map(wants_acknowledging, alarms)))
        if alarms:
            alarm = alarms[0]
            tag = "PASSED" if not alarm.active else alarm.kind.upper() if alarm.sounds else "NOTICE"
            buttons = sum(one.isHidden() for one in self._buttons)
            self.present(
                _Strip(
                    tag=tag,
                    text=describe(alarm),
                    colour=theme.TONES[tone_of(alarm)],
                    urgent=is_urgent(alarm),
                    buttons=buttons,
                )
            )
        else:
            self.present(_Strip("", no_alarm_text, theme.MUTED))
        self.setAccessibleName(self.shown.text)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        tag, text, colour, urgent, _ = self.shown
        fill(painter, box, colour if tag else theme.CARD, 8, 0.16 if tag and not urgent else 1)
        edge = min(one.x() for one in self._buttons if not one.isHidden())
        line = QRectF(12, 0, edge - 24, box.height())
        ink = theme.BACKGROUND if urgent else colour
        if tag:
            label = QRectF(line.x(), 10, width_of(tag, 12, True) + 16, box.height() - 20)
            fill(painter, label, ink)
            write(painter, label.adjusted(8, 0, 0, 0), tag, 12, colour if urgent else theme.BACKGROUND, bold=True)
            line.setLeft(label.right() + 12)
        size = 19 if urgent and width_of(text, 19, True) <= line.width() else 14
        write(painter, line, text, size, ink, bold=bool(tag))
