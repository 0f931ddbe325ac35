"""A pyqtgraph plot in the window's style, with a layer on top for plain text."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QPainter, QPen

from . import theme
from .widgets import CENTRE, fill, width_of, write


def pen(colour: str, width: float = 1, alpha: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    result = QPen(theme.colour(colour, alpha), width, style, Qt.PenCapStyle.RoundCap)
    result.setCosmetic(True)
    return result


class Plot(pg.GraphicsView):
    """pyqtgraph's own labels are HTML and its mouse moves both axes, so subclasses do these themselves."""

    def __init__(self, left: int, right: int, bottom: pg.AxisItem | None = None, top: int = 4) -> None:
        super().__init__(background=theme.CARD)
        self.item: Any = pg.PlotItem(axisItems={"bottom": bottom} if bottom else None, enableMenu=False)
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
        curve = pg.PlotCurveItem(pen=stroke, antialias=True)
        if stroke.widthF() > 1 and stroke.style() == Qt.PenStyle.SolidLine:
            curve.setSegmentedLineMode("on")  # Qt strokes a long, wide path very slowly.
        self.box.addItem(curve, ignoreBounds=True)
        return curve

    def area(self) -> QRectF:
        return self.box.sceneBoundingRect()

    def pixel(self, x: float, y: float) -> QPointF:
        (left, right), (low, high) = self.box.viewRange()
        area = self.area()
        across, up = (x - left) / (right - left), (y - low) / (high - low)
        return QPointF(area.left() + across * area.width(), area.bottom() - up * area.height())

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        raise NotImplementedError

    def drawForeground(self, painter: QPainter, rect: QRectF | QRect) -> None:
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.annotate(painter, self.area())
        painter.restore()


def notice(painter: QPainter, area: QRectF, text: str, pixels: int = 13, colour: str = theme.MUTED) -> None:
    """Says in the middle of a panel why it has nothing to show."""
    box = QRectF(0, 0, min(width_of(text, pixels) + 24, area.width()), pixels + 16)
    box.moveCenter(area.center())
    fill(painter, box, theme.RAISED, 6)
    write(painter, box, text, pixels, colour, CENTRE)
