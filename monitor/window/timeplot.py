"""A plot along the clock: its ticks, its cursor, and what the mouse does on it."""

import math
import time

from PySide6.QtCore import QEvent, QPointF, QRectF, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QWheelEvent

from ..client import words
from . import theme
from .plot import Plot, notice, pen
from .widgets import fill

_TICKS_S = (10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800)
_CLICK_PIXELS = 4


class TimePlot(Plot):
    zoomed = Signal(float, float)
    """The signal for a zoom, with its factor and its centre as a fraction of the width."""
    dragged = Signal(float)
    pointed = Signal(float)
    """The signal for the pointer's position as a fraction of the width, which is NaN when it leaves."""
    clicked = Signal(float)
    double_clicked = Signal()

    def __init__(self) -> None:
        super().__init__(46, 44, top=2)
        self.cursor_at: tuple[float, float] | None = None
        self.reviewed: tuple[float, float] | None = None
        """The stretch whose EEG is on show."""
        self.empty_text = ""
        self._grip: float | None = None
        self._dragging = False
        self.setMouseTracking(True)

    def show_clock(self, on: bool) -> None:
        axis = self.item.getAxis("bottom")
        axis.setStyle(showValues=on)
        axis.setHeight(20 if on else 6)

    def span(self, start: float, end: float) -> None:
        """Set the time range. Ticks fall on round local times, and midnight is labelled with its date."""
        pixel_s = (end - start) / max(self.area().width(), 100)
        step = next((s for s in _TICKS_S if s / pixel_s >= (85 if s < 60 else 62)), _TICKS_S[-1])
        offset = time.localtime(end).tm_gmtoff if words.clock(end) else 0
        first = math.ceil((start + 26 * pixel_s + offset) / step) * step - offset
        ticks = []
        for at in range(first, int(end - (26 if step < 60 else 18) * pixel_s), step):
            form = "%H:%M:%S" if step < 60 else "%H:%M" if (at + offset) % 86400 else "%d %b"
            ticks.append((at, words.clock(at + 7200 * (form == "%d %b"), form)))  # Past any change of clocks.
        self.item.getAxis("bottom").setTicks([ticks])
        self.box.setXRange(start, end, padding=0)

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        painter.setClipRect(area)
        if self.reviewed:
            left, right = (self.pixel(when, 0).x() for when in self.reviewed)
            fill(painter, QRectF(left - 1, area.top(), right - left + 2, area.height()), theme.PAST, 0, 0.35)
        if self.cursor_at:
            when, value = self.cursor_at
            x = self.pixel(when, 0).x()
            painter.setPen(pen(theme.TEXT, alpha=0.7))
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            if math.isfinite(value):
                fill(painter, QRectF(x - 4, self.pixel(when, value).y() - 4, 8, 8), theme.TEXT, 4)
        if self.empty_text:
            notice(painter, area, self.empty_text)

    def _part(self, event: QMouseEvent | QWheelEvent) -> float:
        return (event.position().x() - self.area().left()) / self.area().width()

    def wheelEvent(self, ev: QWheelEvent) -> None:
        self.zoomed.emit(0.8 ** (ev.angleDelta().y() / 120), min(max(self._part(ev), 0), 1))

    def mousePressEvent(self, ev: QMouseEvent) -> None:
        self._grip = self._part(ev)
        self._dragging = False

    def mouseReleaseEvent(self, ev: QMouseEvent) -> None:
        if self._grip is not None and not self._dragging and 0 <= self._grip <= 1:
            self.clicked.emit(self._grip)
        self._grip = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.double_clicked.emit()

    def mouseMoveEvent(self, ev: QMouseEvent) -> None:
        part = self._part(ev)
        if self._grip is not None and (self._dragging or abs(self._grip - part) * self.area().width() > _CLICK_PIXELS):
            self.dragged.emit(self._grip - part)
            self._grip = part
            self._dragging = True
        self.pointed.emit(part if 0 <= part <= 1 else math.nan)

    def leaveEvent(self, ev: QEvent) -> None:
        self.pointed.emit(math.nan)
