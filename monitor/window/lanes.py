"""EEG traces in lanes, one for each lead, with unusable stretches shaded."""

from collections.abc import Callable, Iterable

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter, QPainterPath, QWheelEvent
from PySide6.QtWidgets import QGraphicsPathItem, QScrollBar

from ..client.trends import Array
from . import theme
from .plot import Plot, notice, pen
from .widgets import RIGHT, width_of, write

SCALES_UV = (5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_LEAST_LANE = 17
_LEAST_SCALE_UV = 50
_MOST_PIXELS_A_UV = 0.9  # Unless the user asks for more. A microvolt of noise must look flat, not like EEG.
_TRACE = "#b9c7d6"


class Lanes(Plot):
    """EEG lanes. The axes stand still and the traces slide, so a frame with no new samples only moves a picture."""

    def __init__(self, clicked: Callable[[int], None], turned: Callable[[QWheelEvent], None]) -> None:
        super().__init__(44, 8, top=0)
        self._clicked = clicked
        self._turned = turned
        self.names: list[tuple[str, str]] = []
        self.scale_uv = 100
        self.own_scale = False
        self.span_s = 0
        self.empty_text: tuple[str, str] = ("", theme.MUTED)
        self.shade = QGraphicsPathItem()
        self.shade.setPen(Qt.PenStyle.NoPen)
        self.shade.setBrush(theme.colour(theme.TONES["warning"], 0.17))
        self.box.addItem(self.shade, ignoreBounds=True)
        self.traces = self.curve(pen(_TRACE))
        self.chosen = self.curve(pen(theme.MEASURES["sampen"]))
        self.item.getAxis("left").setTicks([[]])

    def lay_out(self, names: list[tuple[str, str]], span_s: int, forwards: bool = False) -> None:
        """Set the lanes' names and span. Seconds count back from the right edge, or `forwards` from the left."""
        if (names, span_s) == (self.names, self.span_s):
            return
        self.names = names
        self.span_s = span_s
        widest = max((width_of(name, 12, True) for name, _ in names), default=0)
        self.item.getAxis("left").setWidth(min(widest, 90) + 8)
        labels = [(-s, f"+{span_s - s} s" if forwards else f"−{s} s") for s in range(span_s + 1)]
        labels = [
            (at, text if at % (2 if span_s <= 20 else 5) == 0 and -span_s < at < 0 else "") for at, text in labels
        ]
        self.item.getAxis("bottom").setTicks([labels])
        self.box.setRange(xRange=(-span_s, 0), yRange=(0.4 - max(len(names), 1), 0.6), padding=0)
        self.viewport().update()

    def in_view(self, total: int, scroll_bar: QScrollBar) -> slice:
        """Return the leads that fit in the plot, and set the scroll bar to match."""
        fit = min(total, max(1, (self.height() - 20) // _LEAST_LANE))
        scroll_bar.setVisible(fit < total)
        scroll_bar.setPageStep(fit)
        scroll_bar.setMaximum(total - fit)
        return slice(scroll_bar.value(), scroll_bar.value() + fit)

    def magnify(self, steps: int) -> None:
        index = min(max(SCALES_UV.index(self.scale_uv) - steps, 0), len(SCALES_UV) - 1)
        self.scale_uv = SCALES_UV[index]
        self.own_scale = True

    def fit_scale(self, samples: Array) -> None:
        """Choose a scale at which a typical lead fits its lane, unless the user has chosen one."""
        known = np.isfinite(samples)
        if self.own_scale or known.sum(axis=1).max(initial=0) < 100:
            return
        sizes = [np.percentile(np.abs(row[ok]), 90) for row, ok in zip(samples, known, strict=True) if ok.any()]
        wanted = float(np.median(sizes)) * (5 if 1 < len(samples) <= 8 else 3)
        least = max(_LEAST_SCALE_UV, self.area().height() / (len(samples) + 0.2) / _MOST_PIXELS_A_UV)
        if self.scale_uv < least or not 0.35 * self.scale_uv <= wanted <= 1.4 * self.scale_uv:
            self.scale_uv = next((s for s in SCALES_UV if 1.15 * s >= wanted and s >= least), SCALES_UV[-1])

    def show_samples(self, seconds: Array, samples: Array, lead: str | None) -> None:
        """Draw samples, given as (lanes, n) in µV, at `seconds` relative to the right edge."""
        known = np.isfinite(samples)
        reach = 0.6 if len(samples) == 1 else 1.0
        heights = (samples / self.scale_uv).clip(-reach, reach) - np.arange(len(samples))[:, None]
        onward = known & np.roll(known, -1, axis=1)
        onward[:, -1:] = False
        chosen = np.array([name == lead for name, _ in self.names], bool)[:, None]
        x = np.broadcast_to(seconds, samples.shape)
        for curve, used in ((self.traces, known & ~chosen), (self.chosen, known & chosen)):
            curve.setData(x[used], heights[used], connect=onward[used], skipFiniteCheck=True)

    def show_unusable(self, stretches: Iterable[tuple[int, float, float]]) -> None:
        """Shade the stretches, each given as its lane, start and end."""
        path = QPainterPath()
        for row, start, stop in stretches:
            path.addRect(start, -row - 0.5, stop - start, 1)
        self.shade.setPath(path)

    def clear_traces(self) -> None:
        self.traces.clear()
        self.chosen.clear()
        self.show_unusable(())

    def say(self, text: str, colour: str = theme.MUTED) -> None:
        """Show why there are no traces, or with no text, show the traces."""
        if (text, colour) != self.empty_text:
            self.empty_text = (text, colour)
            self.viewport().update()

    def slide(self, seconds: float) -> None:
        """Shift the traces by whole pixels, as they are a cached picture."""
        pixel_s = self.span_s / max(self.area().width(), 1)
        for item in (self.shade, self.traces, self.chosen):
            item.setX(round(seconds / pixel_s) * pixel_s)

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        lane = area.height() / (len(self.names) + 0.2)
        for row, (name, colour) in enumerate(self.names):
            box = QRectF(0, area.top() + (row + 0.1) * lane, area.left() - 6, lane)
            write(painter, box, name, 12, colour, RIGHT, bold=True)
        if self.empty_text[0]:
            painter.fillRect(area, theme.colour(theme.CARD, 0.8))
            notice(painter, area, self.empty_text[0], 16, self.empty_text[1])
            return
        # A bar of at most about 40 pixels, in the corner below the traces' newest end.
        part = next((part for part in (1, 0.5, 0.2) if part * lane <= 44), 0.1)
        foot = QPointF(area.right() + 6, area.bottom() + 17)
        painter.setPen(pen(theme.TEXT, 2))
        painter.drawLine(foot, foot - QPointF(0, part * lane))
        write(painter, QRectF(foot.x() - 66, foot.y() - 13, 60, 14), f"{part * self.scale_uv:g} µV", 12, align=RIGHT)

    def mousePressEvent(self, ev: QMouseEvent) -> None:
        row = (ev.position().y() - self.area().top()) / self.area().height() * (len(self.names) + 0.2) - 0.1
        if 0 <= row < len(self.names):
            self._clicked(int(row))

    def wheelEvent(self, ev: QWheelEvent) -> None:
        self._turned(ev)
