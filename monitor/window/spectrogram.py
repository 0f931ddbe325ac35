"""The EEG's spectrum over time, with the spectral edge drawn on it."""

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QImage, QLinearGradient, QPainter

from ...stream.readings import SPECTRUM_HZ
from ..client.trends import Array, Points
from . import theme
from .plot import colour_map, pen
from .timeplot import TimePlot
from .widgets import write

# Fixed, so that a colour means the same at every bed and hour.
_LOW_DB = -15
_HIGH_DB = 25


class SpectrogramPlot(TimePlot):
    def __init__(self) -> None:
        super().__init__()
        self.levels: Array = np.empty((SPECTRUM_HZ, 0))
        """The levels in dB for each column of pixels, with NaN where there is no reading."""
        self._image = QImage()
        self.setCacheMode(self.CacheModeFlag.CacheNone)
        self.edge = self.curve(pen(theme.TEXT, 1))
        self.box.setYRange(0, SPECTRUM_HZ, padding=0.09)
        for side in ("left", "bottom"):
            self.item.getAxis(side).setGrid(False)
        self.item.getAxis("left").setTicks([[(0, "0"), (10, "10"), (20, "20"), (30, "30"), (40, "Hz")]])

    def draw(self, points: Points) -> None:
        start, end = self.box.viewRange()[0]
        self.levels = _columns(points, start, end, max(int(self.area().width()), 1)).T
        shades = np.nan_to_num((self.levels[::-1] - _LOW_DB) / (_HIGH_DB - _LOW_DB)).clip(0, 1)
        pixels = colour_map("inferno")[(255 * shades).astype(np.uint8)]
        pixels[np.isnan(self.levels[::-1])] = 0
        self._image = QImage(pixels.tobytes(), pixels.shape[1], SPECTRUM_HZ, QImage.Format.Format_RGBA8888).copy()
        edge, reliable = points.line("sef95", None)
        onward = np.r_[points.joined() & reliable[:-1] & reliable[1:], False][: len(edge)]
        self.edge.setData(points.times[reliable], edge[reliable].astype(float), connect=onward[reliable])
        self.viewport().update()

    def drawBackground(self, painter: QPainter, rect: QRectF) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        super().drawBackground(painter, rect)
        area = self.area()
        top = self.pixel(0, SPECTRUM_HZ).y()
        bottom = self.pixel(0, 0).y()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(QRectF(area.left(), top, area.width(), bottom - top), self._image)

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        strip = QRectF(area.right() + 5, area.top() + 6, 6, area.height() - 12)
        gradient = QLinearGradient(strip.bottomLeft(), strip.topLeft())
        for stop in range(9):
            gradient.setColorAt(stop / 8, QColor(*colour_map("inferno")[stop * 255 // 8].tolist()))
        painter.fillRect(strip, gradient)
        for text, y in (
            (f"{_HIGH_DB}", strip.top()),
            ("dB", strip.center().y() - 6),
            (f"−{-_LOW_DB}", strip.bottom() - 12),
        ):
            write(painter, QRectF(strip.right() + 4, y, 28, 12), text, 11, theme.MUTED)
        super().annotate(painter, area)


def _columns(points: Points, start: float, end: float, count: int) -> Array:
    """Return the nearest reading's spectrum for each of `count` columns, or NaN in a gap."""
    if not len(points.times):
        return np.full((count, SPECTRUM_HZ), np.nan)
    times = start + (np.arange(count) + 0.5) * (end - start) / count
    nearest = np.searchsorted((points.times[:-1] + points.times[1:]) / 2, times)
    near = np.abs(points.times[nearest] - times) <= 1.1 * np.maximum(points.steps[nearest], (end - start) / count)
    return np.where(near[:, None], points.spectra[nearest], np.nan)
