"""A pyqtgraph plot in the window's style, with a layer on top for plain text."""

import math
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QPainter, QPen

from . import theme
from .widgets import CENTRE, fill, round_step, width_of, write


def pen(colour: str, width: float = 1, alpha: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    result = QPen(theme.colour(colour, alpha), width, style, Qt.PenCapStyle.RoundCap)
    result.setCosmetic(True)
    return result


@cache
def colour_map(name: str) -> np.ndarray:
    """Return a pyqtgraph colour map as 256 rows of RGBA."""
    return np.asarray(pg.colormap.get(name).getLookupTable(nPts=256, alpha=True))  # pyright: ignore[reportOptionalMemberAccess]


def restyle(curve: pg.PlotCurveItem, stroke: QPen) -> None:
    """Set a curve's pen. Qt strokes a long, wide path very slowly, so a wide line is drawn in segments."""
    curve.setPen(stroke)
    curve.setSegmentedLineMode("on" if stroke.widthF() > 1 and stroke.style() == Qt.PenStyle.SolidLine else "off")


def _tick_text(tick: float, decimals: int) -> str:
    text = f"{tick / 1000:g}k" if 10_000 <= abs(tick) < 1e6 else f"{tick:z.{decimals}f}"
    return (text if len(text) <= 7 else f"{tick:.1e}").replace("-", "−")


class Plot(pg.GraphicsView):
    """A plot whose subclasses draw labels and handle the mouse: pyqtgraph's labels are HTML, and it drags both axes."""

    def __init__(self, left: int, right: int, top: int) -> None:
        super().__init__(background=theme.CARD)
        self.item: Any = pg.PlotItem(enableMenu=False)
        self.box: Any = self.item.getViewBox()
        self.setCentralItem(self.item)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)
        self.setMinimumSize(120, 60)
        self.item.hideButtons()
        self.item.layout.setContentsMargins(0, top, right, 0)
        self.box.setMouseEnabled(False, False)
        self.box.disableAutoRange()
        for side in ("left", "bottom"):
            axis = self.item.getAxis(side)
            axis.setPen(pen(theme.CARD, alpha=0))
            axis.setTickPen(pen(theme.RULE))
            axis.setTextPen(pen(theme.MUTED))
            axis.setStyle(tickFont=theme.font(12), maxTickLevel=0, tickLength=0, tickAlpha=150)
            axis.enableAutoSIPrefix(False)
            axis.setGrid(150)
            axis.setZValue(-1000)
        self.item.getAxis("left").setWidth(left)
        self.item.getAxis("bottom").setHeight(20)

    def curve(self, stroke: QPen) -> Any:
        """Add a curve. It is cached as a picture, so that moving it or drawing over it costs little."""
        curve = pg.PlotCurveItem(antialias=True)
        curve.setCacheMode(curve.CacheMode.DeviceCoordinateCache)
        restyle(curve, stroke)
        self.box.addItem(curve, ignoreBounds=True)
        return curve

    def show_range(self, low: float, high: float, lowest: float = 0.0) -> None:
        """Set the vertical range, with a margin that keeps the outermost labels whole. No tick is below `lowest`."""
        height = max(self.area().height(), 50)
        step = round_step((high - low) / min(height / 22, 7))
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        ticks = np.arange(math.ceil(max(low, lowest) / step - 1e-6), math.floor(high / step + 1e-6) + 1) * step
        self.item.getAxis("left").setTicks([[(tick, _tick_text(tick, decimals)) for tick in ticks]])
        self.box.setYRange(low, high, padding=9 / (height - 18))

    def area(self) -> QRectF:
        return self.box.sceneBoundingRect()

    def pixel(self, x: float, y: float) -> QPointF:
        (left, right), (low, high) = self.box.viewRange()
        area = self.area()
        across = (x - left) / (right - left)
        up = (y - low) / (high - low)
        return QPointF(area.left() + across * area.width(), area.bottom() - up * area.height())

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        raise NotImplementedError

    def drawForeground(self, painter: QPainter, rect: QRectF | QRect) -> None:
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.annotate(painter, self.area())
        painter.restore()


def notice(painter: QPainter, area: QRectF, text: str, pixels: int = 13, colour: str = theme.MUTED) -> None:
    """Write in the middle of a panel why it has nothing to show."""
    box = QRectF(0, 0, min(width_of(text, pixels) + 24, area.width()), pixels + 16)
    box.moveCenter(area.center())
    fill(painter, box, theme.RAISED, 6)
    write(painter, box, text, pixels, colour, CENTRE)
