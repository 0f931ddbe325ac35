"""The MSE curve and its two slopes, beside the baseline's."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from ...stream.readings import defined
from ..client.state import BedState
from ..client.trends import Array
from . import theme
from .plot import Plot, notice, pen
from .widgets import RIGHT, Card, Painted, steady_range, write

_SCALES = np.arange(1.0, 101.0)
_FITS = (slice(0, 5), slice(5, 20))
_NOW = pen(theme.MEASURES["sampen"], 2)
_THEN = pen(theme.MUTED, 1.3, style=Qt.PenStyle.DashLine)


class Curves(Plot):
    def __init__(self) -> None:
        super().__init__(32, 0, top=2)
        self.empty_text = ""
        self.baseline = self.curve(_THEN)
        self.now = self.curve(_NOW)
        self.fits = self.curve(pen(theme.TEXT, alpha=0.75))

    def show_scales(self, count: int) -> None:
        step = 5 * math.ceil(count / 25)
        self.item.getAxis("bottom").setTicks([[(scale, str(scale)) for scale in (1, *range(step, count + 1, step))]])
        self.box.setXRange(1 - 0.04 * count, 1.06 * count, padding=0)

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        if self.empty_text:
            notice(painter, area, self.empty_text)


class Slopes(Painted):
    """The table of slopes, which is also the legend."""

    def draw(self, painter: QPainter, box: QRectF) -> None:
        column = min(76, (box.width() - 80) / 2)
        rows = (("", "Slope 1–5", "Slope 6–20"), ("now", *self.shown[0]), ("baseline", *self.shown[1]))
        for k, (name, *cells) in enumerate(rows):
            y = 15 * k
            colour = theme.TEXT if k == 1 else theme.MUTED
            if k:
                painter.setPen(_NOW if k == 1 else _THEN)
                painter.drawLine(QPointF(2, y + 8), QPointF(18, y + 8))
            write(painter, QRectF(24, y, 60, 15), name, 12, colour)
            for place, text in enumerate(cells):
                cell = QRectF(box.right() - (2 - place) * column, y, column, 15)
                write(painter, cell, text, 12 if k else 11, colour, RIGHT, bold=k == 1)


class MseCard(Card):
    def __init__(self, bed: BedState) -> None:
        super().__init__("Multiscale entropy")
        self._bed = bed
        self._drawn = None
        self._range: tuple[float, float] | None = None
        self.curves = Curves()
        self.slopes = Slopes()
        self.slopes.setFixedHeight(46)
        self.body.setSpacing(0)
        self.body.addWidget(self.curves, 1)
        self.body.addWidget(self.slopes)

    def refresh(self) -> None:
        bed = self._bed
        mse = self._bed.mse
        curves = self.curves
        self.note.set("by scale, all leads" if len(bed.channels) > 1 and self.width() > 270 else "by scale")
        count = min(max(int(bed.setting("mse_scales") or 20), 5), len(_SCALES))
        key = (count, mse, bed.baseline.mse, bool(bed.current), curves.height())
        if key == self._drawn:
            return
        self._drawn = key
        curves.show_scales(count)
        now = _curve(mse.curve if mse else ())
        then = _curve(bed.baseline.mse or ())
        for curve, values in ((curves.now, now), (curves.baseline, then)):
            _set(curve, _SCALES, values)
        ends = np.array([[1, 5, np.nan], [6, 20, np.nan]])
        heights = np.array([np.polyval(_fit(now, part), x) for part, x in zip(_FITS, ends, strict=True)])
        _set(curves.fits, ends.ravel(), heights.ravel())
        known = np.r_[now, then][np.isfinite(np.r_[now, then])]
        if len(known):
            self._range = steady_range(self._range, float(known.min()), float(known.max()), 0.5)
        curves.show_range(*self._range or (0.0, 2.0))
        curves.empty_text = "" if np.isfinite(now).any() else "No curve yet" if bed.current else "No data"
        curves.viewport().update()
        slopes = (mse.slope1, mse.slope2) if mse else (None, None)
        self.slopes.present(([*map(_signed, slopes)], [_signed(_fit(then, part)[0]) for part in _FITS]))


def _set(curve: pg.PlotCurveItem, x: Array, y: Array) -> None:
    known = np.isfinite(y)
    onward = known & np.r_[known[1:], False]
    curve.setData(x[known], y[known], connect=onward[known])


def _curve(values: Sequence[float | None]) -> Array:
    curve = np.array([*values, *[None] * len(_SCALES)][: len(_SCALES)], dtype=float)
    return np.where(np.abs(curve) < 1000, curve, np.nan)


def _fit(curve: Array, part: slice) -> Array:
    return np.polyfit(_SCALES[part], curve[part], 1) if np.isfinite(curve[part]).all() else np.full(2, np.nan)


def _signed(slope: float | None) -> str:
    return f"{slope:+.3f}".replace("-", "−") if defined(slope) else "–"
