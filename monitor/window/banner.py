"""The strip that shows alarms. It keeps its place when there are none, so that nothing below it moves."""

import math
from collections.abc import Callable

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QHBoxLayout

from ...stream.messages import Alarm, unix_time
from . import theme, words
from .state import tone_of
from .widgets import Painted, button, fill, width_of, write


def describe(alarm: Alarm) -> str:
    notes = [f"since {since}"] if (since := words.clock(unix_time(alarm.since), "%H:%M")) else []
    notes += ["now passed"] * (not alarm.active) + ["suspended: poor signal"] * (alarm.suspended and alarm.active)
    notes += ["acknowledged"] * alarm.acknowledged
    return f"{alarm.text}  ·  {', '.join(notes)}" if notes else alarm.text


class Banner(Painted):
    def __init__(
        self, acknowledge: Callable[[], None], pause: Callable[[], None], list_all: Callable[[], None]
    ) -> None:
        super().__init__()
        self.setFixedHeight(42)
        self.more = button("", "List the alarms and events (L)", list_all)
        self.acknowledge = button("Acknowledge", "Acknowledge this bed's alarms, in every window (A)", acknowledge)
        self.pause = button("Pause sound", "Silence this window for 2 minutes (P)", pause)
        self.pause.setMinimumWidth(width_of("Sound paused 0:00", 13) + 28)
        row = QHBoxLayout(self)
        row.setContentsMargins(6, 0, 6, 0)
        row.setSpacing(6)
        row.addStretch()
        for one in (self.more, self.acknowledge, self.pause):
            row.addWidget(one)

    def refresh(self, alarms: list[tuple[str, Alarm]], calm: str, paused_s: float) -> None:
        """`alarms` are the most urgent first, each with its bed's name where that needs saying."""
        left_s = math.ceil(paused_s)
        self.pause.setText(f"Sound paused {left_s // 60}:{left_s % 60:02}" if left_s else "Pause sound")
        self.more.setText(f"{len(alarms) - 1} more")
        self.more.setVisible(len(alarms) > 1)
        self.acknowledge.setVisible(urgent := bool(alarms) and not alarms[0][1].acknowledged)
        if alarms:
            bed, alarm = alarms[0]
            kind, text = alarm.kind.upper(), f"{bed}  ·  " * bool(bed) + describe(alarm)
            self.present((kind, text, theme.TONES[tone_of(alarm)], urgent, len(alarms) > 1))
        else:
            self.present(("", calm, theme.MUTED, False, False))
        self.setAccessibleName(self.shown[1])

    def draw(self, painter: QPainter, box: QRectF) -> None:
        kind, text, colour, urgent, _ = self.shown
        fill(painter, box, colour if kind else theme.CARD, 8, 0.16 if kind and not urgent else 1)
        edge = min(one.x() for one in (self.more, self.acknowledge, self.pause) if not one.isHidden())
        line, ink = QRectF(12, 0, edge - 24, box.height()), theme.BACKGROUND if urgent else colour
        if kind:
            tag = QRectF(line.x(), 10, width_of(kind, 12, True) + 16, box.height() - 20)
            fill(painter, tag, ink)
            write(painter, tag.adjusted(8, 0, 0, 0), kind, 12, colour if urgent else theme.BACKGROUND, bold=True)
            line.setLeft(tag.right() + 12)
        size = 14 if not kind else 19 if width_of(text, 19, True) <= line.width() else 14
        write(painter, line, text, size, ink, bold=bool(kind))
