"""One bed of the ward: its numbers, a sparkline, its quality and its alarm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent, QPainter, QTransform

from ...stream.messages import History, Message, unix_time
from ...stream.readings import Reading
from . import theme, words
from .plot import pen
from .state import BedState, tone_of
from .trends import Trends
from .widgets import RIGHT, Painted, bar, fill, fitting, width_of, write

SPARK_S, SPARK_POINTS = 600.0, 120
ORIGINS = {"replay": "REPLAY", "simulated": "SIMULATED"}


class Shown(NamedTuple):
    numbers: tuple[tuple[str, str, str, str], ...]
    """Each measure, its value, its colour and its change."""
    origin: str
    quality: int | None
    leads: str
    foot: str
    colour: str
    urgent: bool
    """An alarm that nobody has acknowledged."""
    alarmed: bool
    spark: tuple[int, bool]


class Tile(Painted):
    def __init__(self, bed: BedState, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        self.bed, self._open = bed, open_bed
        self.trends, self._run = self._no_trends(), None
        self._seen = None
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def _no_trends(self) -> Trends:
        return Trends(self.bed.channels, max(SPARK_S / SPARK_POINTS, self.bed.hop_s), 0, SPARK_POINTS + 8)

    def take(self, message: Message) -> None:
        if self.trends.channels != self.bed.channels:
            self.trends = self._no_trends()
        if isinstance(message, Reading):
            if message is self.bed.latest and message.run != self._run:
                if self._run and unix_time(message.time) < self.trends.newest - 10:
                    self.trends = self._no_trends()
                self._run = message.run
            self.trends.add(message)
        elif isinstance(message, History) and len(message.times) <= SPARK_POINTS:
            self.trends.merge(message)

    def refresh(self) -> None:
        bed, alarms, condition = self.bed, self.bed.alarms, self.bed.condition
        age = "" if bed.current or not bed.age_text else words.duration(bed.age_s)
        recording = bed.status.recording if bed.status else "off"
        if (seen := (bed.revision, self.trends.revision, alarms, condition, age, recording)) == self._seen:
            return
        self._seen = seen
        numbers = []
        for measure in filter(bed.computes, words.NAMES):
            figure = bed.figure(measure)
            value, colour = words.number(measure, figure.value), theme.MEASURES[measure]
            if figure.reliable:
                numbers.append(
                    (measure, value, colour, "" if figure.change is None else words.change(figure.change))
                )
            else:
                numbers.append((measure, f"({value})" if figure.leads else value, theme.FAINT, ""))
        leads = list(reading.channels.values()) if (reading := bed.current) else []
        quality = sum(min(max(lead.quality, 0), 100) for lead in leads) // len(leads) if leads else None
        good = sum(words.judge(lead).tone == "good" for lead in leads)
        foot, tone = condition.word + "  ·  recording" * (recording == "on" and bool(leads)), condition.tone
        if alarms:
            foot, tone = alarms[0].text + f"  +{len(alarms) - 1}" * (len(alarms) > 1), tone_of(alarms[0])
        self.present(
            Shown(
                tuple(numbers),
                ORIGINS.get(bed.config.origin, "") if bed.config else "",
                quality,
                f"{good} of {len(leads)} good" if leads else f"{age} old" if age else "",
                foot,
                theme.TONES[tone],
                bool(alarms) and not alarms[0].acknowledged,
                bool(alarms),
                (self.trends.revision, bool(leads)),
            )
        )
        self.setAccessibleName(f"{bed.name}: {foot}")

    def draw(self, painter: QPainter, box: QRectF) -> None:
        shown: Shown = self.shown
        unit = min(box.height() / 118, box.width() / 152, 3.2)
        small, margin = min(11 * unit**0.5, 18), 7 * unit
        fill(painter, box, theme.CARD, 8)
        foot = QRectF(0, box.bottom() - small * 2, box.width(), small * 2)
        if shown.alarmed:
            fill(painter, foot, shown.colour, 8, 1 if shown.urgent else 0.16)
            if shown.urgent:
                fill(painter, foot.adjusted(0, 0, 0, -small), shown.colour, 0)
        if shown.urgent or self.hasFocus():
            painter.setPen(pen(theme.TEXT if self.hasFocus() else shown.colour, 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(box.adjusted(1, 1, -1, -1), 7, 7)
        inner, ink = (
            box.adjusted(margin, margin * 0.6, -margin, 0),
            theme.BACKGROUND if shown.urgent else shown.colour,
        )
        size = max(10, fitting(shown.foot, inner.width(), small, shown.alarmed))
        write(painter, foot.adjusted(margin, 0, -margin, 0), shown.foot, size, ink, bold=shown.alarmed)
        line = QRectF(inner.x(), inner.y(), inner.width(), 16 * unit**0.8)
        origin = shown.origin if unit > 1.3 or shown.origin != "SIMULATED" else "SIM"
        used = write(painter, line, origin, small * 0.85, theme.MUTED, RIGHT, bold=True)
        write(painter, line.adjusted(0, 0, -used - 4, 0), self.bed.name, 13 * unit**0.7, bold=True)
        top = self._numbers(
            painter, QRectF(inner.x(), line.bottom() + 2 * unit, inner.width(), 0), unit, small
        )
        line = QRectF(inner.x(), foot.top() - small * 1.25 - 1, inner.width(), small * 1.25)
        used = write(painter, line, shown.leads, small * 0.92, theme.MUTED, RIGHT)
        if shown.quality is not None:
            strip = QRectF(line.x(), line.center().y() - small / 7, line.width() - used - 8, small / 3.5)
            bar(
                painter, strip, shown.quality / 100, theme.TONES["good" if shown.quality >= 50 else "warning"]
            )
        self._spark(painter, QRectF(inner.x(), top + 2 * unit, inner.width(), line.top() - top - 4 * unit))

    def _numbers(self, painter: QPainter, box: QRectF, unit: float, small: float) -> float:
        """Returns how far down they reach."""
        width = box.width() / 2
        large = fitting("0.000", width - 2, 25 * unit, bold=True)
        for k, (measure, value, colour, change) in enumerate(self.shown.numbers):
            line = QRectF(box.x() + k * width, box.y(), width, large)
            write(painter, line, value, fitting(value, width - 2, large, True), colour, bold=True)
            line = QRectF(line.x(), line.bottom(), width, small * 1.2)
            name = words.NAMES[measure]
            if width_of(f"{name}  {change}", small) > width - 4:
                name = "SE" if measure == "sampen" and change else name
            used = write(painter, line, name, small * 0.92, theme.MUTED)
            write(painter, line.adjusted(used + small * 0.4, 0, 0, 0), change, small * 0.92, bold=unit > 1.3)
        return box.y() + large + small * 1.2

    def _spark(self, painter: QPainter, box: QRectF) -> None:
        if not self.shown.numbers or not np.isfinite(end := self.trends.newest):
            return
        measure = self.shown.numbers[0][0]
        points = self.trends.between(end - SPARK_S, end, SPARK_POINTS)
        points = points.pick(points.times >= end - SPARK_S)
        values, reliable = points.line(measure, None)
        if reliable.sum() < 2:
            return
        level = self.bed.level(measure, None)
        seen = [
            float(values[reliable].min()),
            float(values[reliable].max()),
            *([level.mean] if level else []),
        ]
        middle, span = (
            (min(seen) + max(seen)) / 2,
            max(max(seen) - min(seen), 0.2 if measure == "sampen" else 0.03),
        )
        shown_s = max(end - float(points.times[0]), 60.0)
        place = QTransform(box.width() / shown_s, 0, 0, -box.height() / span, box.right(), box.center().y())
        if level:
            painter.setPen(pen(theme.FAINT, style=Qt.PenStyle.DashLine))
            y = box.center().y() - (level.mean - middle) * box.height() / span
            painter.drawLine(int(box.left()), int(y), int(box.right()), int(y))
        onward = np.r_[points.joined() & reliable[:-1] & reliable[1:], False]
        path = pg.arrayToQPath(points.times[reliable] - end, values[reliable] - middle, onward[reliable])  # pyright: ignore[reportArgumentType]
        colour = theme.MEASURES[measure] if self.shown.spark[1] else theme.FAINT
        painter.strokePath(place.map(path), pen(colour, 2 if box.height() > 40 else 1))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.rect().contains(event.position().toPoint()):
            self._open(self.bed.name)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Space):
            self._open(self.bed.name)
        else:
            event.ignore()
