"""A measure over the head, seen from above with the nose at the top."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QLinearGradient, QMouseEvent, QPainter, QPainterPath

from ...stream.source.channels import numbered_by_bank
from ..client.state import BedState
from ..client.trends import Array
from ..output.positions import Position, covers_the_head, position
from . import theme
from .plot import colour_map, notice, pen
from .widgets import CENTRE, ButtonGroup, Card, Painted, steady_range, width_of, write

MAPS = (("exp(SampEn)", "sampen", 0.6), ("SampEn", "sampen", 0.2), ("PE", "pe", 0.03))
"""Each map's name, its measure, and the least range of its colours."""
_CROWD = 12  # From this many electrodes on, their discs shrink.
_GRID = 64
_REACH = 0.4  # No colour is drawn further than this from an electrode. 10-20 neighbours are as far apart.
_BAR = 46


@lru_cache(maxsize=4)
def _spread(places: tuple[Position, ...]) -> tuple[Array, Array]:
    """Return each pixel's weights on the electrodes, and its opacity."""
    from scipy.interpolate import RBFInterpolator
    from scipy.spatial.distance import cdist

    axis = (np.arange(_GRID) + 0.5) / _GRID * 2 - 1
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    spline = RBFInterpolator(places, np.eye(len(places)), kernel="multiquadric", epsilon=10, smoothing=1e-4)
    nearest = cdist(pixels, np.array(places)).min(axis=1)
    return spline(pixels).astype(np.float32), ((_REACH - nearest) / 0.05).clip(0, 1)


class Head(Painted):
    def __init__(self, choose: Callable[[str], None]) -> None:
        super().__init__()
        self._choose = choose
        self.places: dict[str, Position] = {}
        self.setMinimumSize(150, 100)

    @property
    def has_surface(self) -> bool:
        return covers_the_head(tuple(self.places[name] for name in self.shown[0]))

    def _frame(self) -> tuple[QPointF, float]:
        width = self.width() - _BAR
        reach = max([1.1, *(abs(x) + 0.16 for x, _ in self.places.values())])
        radius = min(width / 2 / reach, self.height() / 2.18)
        return QPointF(width / 2, self.height() / 2 + radius * 0.05), radius

    def spot(self, name: str) -> QPointF:
        centre, radius = self._frame()
        x, y = self.places[name]
        return centre + QPointF(x * radius, -y * radius)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        values, (low, high), chosen, empty_text = self.shown
        centre, radius = self._frame()
        head = QPainterPath()
        head.addEllipse(centre, radius, radius)
        self._outline(painter, head, centre, radius)
        shades = {name: (value - low) / (high - low) for name, value in values.items()}
        if self.has_surface:
            weights, opacity = _spread(tuple(self.places[name] for name in shades))
            known = np.array(list(shades.values()), np.float32)
            surface = np.einsum("ij,j", weights, known).clip(known.min(), known.max())
            pixels = colour_map("viridis")[(surface * 255).clip(0, 255).astype(int)]
            pixels[:, 3] = opacity * 255
            painter.save()
            painter.setClipPath(head)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(head.boundingRect(), QImage(pixels.data, _GRID, _GRID, QImage.Format.Format_RGBA8888))
            painter.restore()
        painter.strokePath(head, pen(theme.MUTED, 1.6))
        for name in self.places if values else ():
            self._electrode(painter, name, shades.get(name), name == chosen, radius)
        if values:
            self._colour_bar(painter, QRectF(box.right() - _BAR + 4, centre.y() - radius * 0.8, 8, radius * 1.6))
        else:
            notice(painter, box.adjusted(0, 0, -_BAR, 0), empty_text)

    def _outline(self, painter: QPainter, head: QPainterPath, centre: QPointF, radius: float) -> None:
        painter.setPen(pen(theme.MUTED, 1.6))
        nose = [(-0.13, -0.99), (0, -1.12), (0.13, -0.99)]
        painter.drawPolyline([centre + QPointF(x, y) * radius for x, y in nose])
        for side in (-1, 1):
            painter.drawEllipse(centre + QPointF(side * radius, 0), radius * 0.08, radius * 0.19)
        painter.fillPath(head, QColor(theme.RAISED))

    def _electrode(self, painter: QPainter, name: str, shade: float | None, chosen: bool, radius: float) -> None:
        at = self.spot(name)
        few = len(self.places) < _CROWD and not self.has_surface
        size = radius * (0.16 if few else 0.02 if self.has_surface else 0.3 / math.sqrt(len(self.places)))
        if shade is None:  # A cross, as it has no reliable value.
            arm = max(3, size * 0.4)
            for stroke in (pen(theme.BACKGROUND, 4), pen(theme.TONES["warning"], 1.5)):
                painter.setPen(stroke)
                for slant in (arm, -arm):
                    painter.drawLine(at + QPointF(arm, slant), at - QPointF(arm, slant))
        else:
            painter.setPen(pen(theme.TEXT if not self.has_surface else theme.BACKGROUND, alpha=0.6))
            painter.setBrush(QColor(theme.TEXT) if self.has_surface else _colour(shade))
            painter.drawEllipse(at, size, size)
        if chosen:
            painter.setPen(pen(theme.TEXT, 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawEllipse(at, size + 4, size + 4)
        if len(self.places) <= 8:  # Towards the middle of the head.
            x, y = self.places[name]
            beside = QPointF(-math.copysign(size + 5 + width_of(name, 11) / 2, x), 0)
            label = at + (beside if abs(x) > abs(y) else QPointF(0, math.copysign(size + 10, y)))
            write(painter, QRectF(label.x() - 30, label.y() - 7, 60, 14), name, 11, theme.TEXT, CENTRE)

    def _colour_bar(self, painter: QPainter, strip: QRectF) -> None:
        low, high = self.shown[1]
        gradient = QLinearGradient(strip.bottomLeft(), strip.topLeft())
        for stop in range(17):
            gradient.setColorAt(stop / 16, _colour(stop / 16))
        painter.fillRect(strip, gradient)
        decimals = 1 if high - low > 1.9 else 2 if high - low > 0.15 else 3
        for part in (0, 0.5, 1):
            line = QRectF(strip.right() + 4, strip.bottom() - part * strip.height() - 7, 34, 14)
            write(painter, line, f"{low + part * (high - low):.{decimals}f}", 11, theme.MUTED)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        away = {name: (self.spot(name) - event.position()).manhattanLength() for name in self.places}
        if away and away[nearest := min(away, key=away.__getitem__)] < 24:
            self._choose(nearest)


class HeadCard(Card):
    def __init__(self, bed: BedState, choose: Callable[[str], None]) -> None:
        super().__init__("Map")
        self._bed = bed
        self.index = 0
        self._lead = None
        self._range: tuple[float, float] | None = None
        self.maps = ButtonGroup([name for name, _, _ in MAPS], "What is mapped (H)", self.choose_map)
        self.head.setSpacing(0)
        self.head.addWidget(self.maps)
        self.map = Head(choose)
        self.body.addWidget(self.map, 1)

    def _offered(self) -> list[int]:
        return [k for k, (_, measure, _) in enumerate(MAPS) if self._bed.computes(measure)]

    def configure(self) -> bool:
        """Place the bed's leads on the head. Return whether there is anything to map."""
        names = () if numbered_by_bank(self._bed.channels) else self._bed.channels
        self.map.places = {name: place for name in names if (place := position(name))}
        offered = self._offered()
        for k, one in enumerate(self.maps.buttons):
            one.setVisible(k in offered)
        self.map.shown = None
        self.choose_map(self.index if self.index in offered else next(iter(offered), 0))
        return bool(offered and self.map.places)

    def next_map(self) -> None:
        offered = self._offered()
        if offered:
            self.choose_map(next((k for k in offered if k > self.index), offered[0]))

    def choose_map(self, index: int) -> None:
        self.index = index
        self._range = None
        self.maps.mark(index)
        self.refresh(self._lead)

    def refresh(self, lead: str | None) -> None:
        self._lead = lead
        _, measure, least = MAPS[self.index]
        values, reliable = self._bed.values(measure, None)
        values = {name: value for name, value in values.items() if reliable and name in self.map.places}
        if self.index == 0:
            values = {name: math.exp(min(value, 20)) for name, value in values.items()}
        if values:
            self._range = steady_range(self._range, min(values.values()), max(values.values()), least)
        empty_text = "No reliable lead" if self._bed.current else "No data"
        self.map.present((values, self._range or (0.0, 1.0), lead, empty_text))


def _colour(shade: float) -> QColor:
    return QColor(*colour_map("viridis")[int(min(max(shade, 0), 1) * 255)].tolist())
