"""One bed of the ward: its numbers, a sparkline, its quality and its alarm."""

import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPainterPath, QTransform

from ...stream.causes import RELIABLE
from ...stream.measures.table import declared, leading
from ...stream.messages import History, Message
from ...stream.readings import Reading
from ..client import words
from ..client.state import BedState, is_urgent, tone_of
from ..client.trends import Trends
from . import theme
from .lane_choice import SUPPRESSION_SHOWN_S
from .plot import pen
from .widgets import RIGHT, Painted, bar, fill, font_size_for, width_of, write

SPARK_S = 600.0
SPARK_POINTS = 120


class Spark(NamedTuple):
    path: QPainterPath | None = None
    """The line, with x in seconds before its end and y in the measure's own values."""
    span_s: float = 0
    low: float = 0
    high: float = 0


class _Summary(NamedTuple):
    numbers: tuple[tuple[str, str, str, float | None], ...]
    """Each measure, its value, its colour and its change."""
    subject: str
    suppression: str
    origin: str
    quality: int | None
    leads: str
    remark: str
    good: words.Tone
    """The tone of a good signal."""
    foot: str
    colour: str
    urgent: bool
    """Whether there is an alarm that nobody has acknowledged."""
    alarmed: bool
    spark: Spark
    baseline: float | None


def _suppression(bed: BedState) -> str:
    now = bed.figure("suppression")
    parts = [f"{now.value:.0%}"] if now.reliable and now.value and now.value >= 0.1 else []
    parts += [f"{words.duration(bed.suppressed_s)} so far"] if bed.suppressed_s >= SUPPRESSION_SHOWN_S else []
    return f"Suppression {', '.join(parts)}" if parts else ""


def _remark(bed: BedState, is_told: bool) -> str:
    """Return what must stay visible while an alarm fills the tile's foot."""
    remarks = ["Not recording"] if bed.is_unrecorded and not is_told else []
    remarks += [f"{words.some(bed.muted)} muted"] if bed.muted else []
    return ", ".join(remarks)


class Tile(Painted):
    def __init__(self, bed: BedState, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        self.bed = bed
        self._open = open_bed
        self.trends = self._empty_trends()
        self._resets = bed.resets
        self._seen = None
        self._traced: tuple[object, Spark] = (None, Spark())
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def _empty_trends(self) -> Trends:
        step_s = max(SPARK_S / SPARK_POINTS, self.bed.hop_s)
        return Trends(self.bed.channels, step_s, 0, SPARK_POINTS + 8, leading(self.bed.measures)[:1])

    def take(self, message: Message) -> None:
        kept = (self.trends.channels, self._resets, list(self.trends.measures))
        if kept != (self.bed.channels, self.bed.resets, leading(self.bed.measures)[:1]):
            self.trends = self._empty_trends()
            self._resets = self.bed.resets
        if isinstance(message, Reading):
            self.trends.add(message, self.bed.since)
        elif isinstance(message, History) and len(message.times) <= SPARK_POINTS:
            self.trends.merge(message, self.bed.history_since)

    def refresh(self) -> None:
        bed = self.bed
        lines = self.bed.alarm_lines
        alarms = [alarm for alarm in lines if alarm.sounds]
        condition = self.bed.condition
        age = "" if bed.current or not bed.age_text else words.duration(bed.age_s)
        recording = bed.status.recording if bed.status else "off"
        seen = (bed.revision, self.trends.revision, lines, condition, age, recording, bed.subject, _suppression(bed))
        if seen == self._seen:
            return
        self._seen = seen
        numbers = []
        figures = {measure: bed.figure(measure) for measure in leading(bed.measures)}
        drawn = (self.trends, self.trends.revision)
        if drawn != self._traced[0]:
            self._traced = (drawn, self._trace(next(iter(figures))) if figures and self.trends.revision else Spark())
        for measure, figure in figures.items():
            value = words.number(measure, figure.value)
            colour = declared(measure).colour
            if figure.reliable:
                numbers.append((measure, value, colour, figure.change))
            elif bed.meaningless(measure, None):
                numbers.append((measure, words.DASHES, theme.FAINT, None))
            else:
                numbers.append((measure, f"({value})" if figure.leads else value, theme.FAINT, None))
        reading = bed.current
        leads = list(reading.channels.values()) if reading else []
        quality = sum(min(max(lead.quality, 0), 100) for lead in leads) // len(leads) if leads else None
        foot = "Recording" if recording == "on" and condition.tone == "good" else condition.word
        tone = condition.tone
        if bed.is_unrecorded and tone == "good":
            foot, tone = "Not recording", "warning"
        if alarms:
            foot = alarms[0].text + (", now passed" if not alarms[0].active else "")
            tone = tone_of(alarms[0])
            if len(alarms) > 1:
                foot += f" +{len(alarms) - 1}"
        elif lines and not bed.has_news:
            foot = lines[0].text
            tone = "quiet"
        self.present(
            _Summary(
                numbers=tuple(numbers),
                subject=bed.subject,
                suppression=_suppression(bed),
                origin=words.ORIGINS.get(bed.config.origin, "") if bed.config else "",
                quality=quality,
                leads=bed.count_of_good or (f"{age} old" if age else ""),
                remark=_remark(bed, is_told=not lines and condition.tone == "good"),
                good=bed.toned("good"),
                foot=foot,
                colour=theme.TONES[tone],
                urgent=bool(alarms) and is_urgent(alarms[0]),
                alarmed=bool(alarms),
                spark=self._traced[1],
                baseline=next((figure.baseline for figure in figures.values()), None),
            )
        )
        self.setAccessibleName(f"{bed.name}: {foot}")

    def draw(self, painter: QPainter, box: QRectF) -> None:
        shown: _Summary = self.shown
        unit = min(box.height() / 118, box.width() / 152, 3.2)
        small = min(11 * unit**0.5, 18)
        margin = 7 * unit
        fill(painter, box, theme.CARD, 8)
        inner = box.adjusted(margin, margin * 0.6, -margin, 0)
        line = QRectF(inner.x(), inner.y(), inner.width(), 16 * unit**0.8)
        origin = shown.origin if unit > 1.3 or shown.origin != "SIMULATED" else "SIM"
        used = write(painter, line, origin, small * 0.85, theme.ORIGIN, RIGHT, bold=True)
        line.adjust(0, 0, -used - 4, 0)
        used = write(painter, line, self.bed.name, 13 * unit**0.7, bold=True)
        write(
            painter, line.adjusted(used + small / 2, 0, 0, 0), shown.subject, 12 * unit**0.7, theme.MEASURES["sampen"]
        )
        top = self._numbers(painter, QRectF(inner.x(), line.bottom() + 2 * unit, inner.width(), 0), unit, small)
        if shown.suppression:
            line = QRectF(inner.x(), top, inner.width(), small * 1.2)
            size = font_size_for(shown.suppression, inner.width(), small * 0.92)
            write(painter, line, shown.suppression, size, theme.TONES["alarm"])
            top = line.bottom()
        bottom = self._foot(painter, box, margin, small) - 2 * unit - small / 3.5
        quality = shown.quality or 0
        colour = theme.TONES[shown.good if quality >= RELIABLE else "warning"]
        bar(painter, QRectF(inner.x(), bottom, inner.width(), small / 3.5), quality / 100, colour)
        self._spark(painter, QRectF(inner.x(), top + 4 * unit, inner.width(), bottom - top - 8 * unit))
        write(painter, QRectF(inner.x(), bottom - small * 1.3, inner.width(), small * 1.2), shown.remark, small)
        if shown.urgent or self.hasFocus():
            painter.setPen(pen(theme.TEXT if self.hasFocus() else shown.colour, 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(box.adjusted(1, 1, -1, -1), 7, 7)

    def _foot(self, painter: QPainter, box: QRectF, margin: float, small: float) -> float:
        """Draw the state or the alarm, on two lines if needed. Return the y of its top."""
        shown: _Summary = self.shown
        width = box.width() - 2 * margin
        lines = [shown.foot]
        size = small
        if width_of(shown.foot, small, shown.alarmed) > width:
            lines = textwrap.wrap(shown.foot, len(shown.foot) // 2 + 6, max_lines=2, placeholder="…") or [""]
            size = max(9, min(font_size_for(text, width, small * 0.92, shown.alarmed) for text in lines))
        foot = box.adjusted(0, box.height() - small * (1.8 if len(lines) == 1 else 2.5), 0, 0)
        if shown.alarmed:
            fill(painter, foot, shown.colour, 8, 1 if shown.urgent else 0.16)
        if shown.urgent:
            fill(painter, foot.adjusted(0, 0, 0, -small), shown.colour, 0)
        ink = theme.BACKGROUND if shown.urgent else shown.colour
        used = 0
        for k, text in enumerate(lines):
            line = QRectF(margin, foot.center().y() + (k - len(lines) / 2) * size * 1.15, width, size * 1.15)
            used = write(painter, line, text, size, ink, bold=shown.alarmed)
        if len(lines) == 1 and used + width_of(shown.leads, small) + 6 <= width:
            ink = theme.BACKGROUND if shown.urgent else theme.MUTED
            write(painter, foot.adjusted(0, 0, -margin, 0), shown.leads, small, ink, RIGHT)
        return foot.top()

    def _numbers(self, painter: QPainter, box: QRectF, unit: float, small: float) -> float:
        """Draw the first number large, and the others beside it. Return the y of their bottom."""
        large = font_size_for("0.000", box.width() * 0.44, 25 * unit, bold=True)
        for measure, value, colour, percent in self.shown.numbers[:1]:
            line = QRectF(box.x(), box.y(), box.width() * 0.42, large)
            write(painter, line, value, font_size_for(value, line.width(), large, True), colour, bold=True)
            line = QRectF(box.x(), line.bottom(), box.width(), small * 1.2)
            used = write(painter, line, declared(measure).label, small * 0.92, theme.MUTED)
            change = "" if percent is None else words.change(percent, brief=unit <= 1.3)
            write(painter, line.adjusted(used + small * 0.4, 0, 0, 0), change, small * 0.92, bold=unit > 1.3)
        for k, (measure, value, colour, _) in enumerate(self.shown.numbers[1:]):
            line = QRectF(box.x(), box.y() + k * large / 2, box.width(), large / 2)
            write(painter, line, f"{declared(measure).label} {value}", small * 0.92, colour, RIGHT)
        return box.y() + large + small * 1.2

    def _trace(self, measure: str) -> Spark:
        end = self.trends.newest
        points = self.trends.between(end - SPARK_S, end, SPARK_POINTS)
        points = points.pick(points.times >= end - SPARK_S).having(measure)
        values, reliable = points.line(measure, None)
        onward = np.r_[points.joined() & reliable[:-1] & reliable[1:], False][: len(values)]
        if not onward.any():
            return Spark()
        times = points.times[reliable] - points.times[-1]
        values = values[reliable]
        path = pg.arrayToQPath(times, values, onward[reliable])  # pyright: ignore[reportArgumentType]
        return Spark(path, max(-float(times[0]), 60.0), float(values.min()), float(values.max()))

    def _spark(self, painter: QPainter, box: QRectF) -> None:
        shown: _Summary = self.shown
        spark = shown.spark
        baseline = shown.baseline
        if spark.path is None or not shown.numbers:
            return
        measure = shown.numbers[0][0]
        low = min(spark.low, baseline or spark.low)
        high = max(spark.high, baseline or spark.high)
        up = box.height() / max(high - low, words.least_range(measure, low, high))
        zero = box.center().y() + up * (low + high) / 2
        if baseline:
            y = round(zero - up * baseline) + 0.5
            painter.setPen(pen(theme.FAINT, style=Qt.PenStyle.DashLine))
            painter.drawLine(QPointF(box.left(), y), QPointF(box.right(), y))
        place = QTransform(box.width() / spark.span_s, 0, 0, -up, box.right(), zero)
        colour = theme.FAINT if shown.quality is None else declared(measure).colour
        painter.strokePath(place.map(spark.path), pen(colour, 2 if box.height() > 40 else 1))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.rect().contains(event.position().toPoint()):
            self._open(self.bed.name)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Space):
            self._open(self.bed.name)
        else:
            event.ignore()
