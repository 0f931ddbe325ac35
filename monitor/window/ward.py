"""A tile for each bed. Each keeps its place, so that a click never lands on another than was meant."""

import math
import re
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QScrollArea, QVBoxLayout, QWidget

from ...stream.messages import Message
from ..client.beds import Beds
from ..client.state import BedState
from . import theme
from .tile import Tile
from .widgets import Text

_LEAST_WIDTH = 148
_LEAST_HEIGHT = 108
_MOST_WIDTH = 900
_MOST_HEIGHT = 560
_OPENING_S = 3.0  # The beds heard this soon after the first are put in order of name. Later ones take a free place.


class Ward(QScrollArea):
    def __init__(self, open_bed: Callable[[str], None], beds: Beds) -> None:
        super().__init__()
        self._open = open_bed
        self._beds = beds
        self.tiles: dict[str, Tile] = {}
        self.places: list[str | None] = []
        self._opened_at = math.inf
        self._canvas = QWidget()
        self._canvas.setObjectName("tiles")
        self.empty = Text("No bed has been heard on this broker yet.", 18)
        QVBoxLayout(self._canvas).addWidget(self.empty, 0, Qt.AlignmentFlag.AlignCenter)
        self.setWidget(self._canvas)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def take(self, bed: BedState, message: Message) -> None:
        self._tile_of(bed).take(message)

    def _tile_of(self, bed: BedState) -> Tile:
        if bed.name not in self.tiles:
            self.tiles[bed.name] = Tile(bed, self._open)
            self.tiles[bed.name].setParent(self._canvas)
            self._opened_at = min(self._opened_at, bed.now)
        return self.tiles[bed.name]

    def refresh(self) -> None:
        for bed in self._beds.present:
            self._tile_of(bed).refresh()
        places = self._places({bed.name for bed in self._beds.present})
        if places != self.places:
            self.places = places
            self._lay_out()

    def _places(self, names: set[str]) -> list[str | None]:
        newcomers = sorted(names - set(self.places), key=_natural)
        if newcomers and self._beds.now - self._opened_at < _OPENING_S:
            return [*sorted(names, key=_natural)]
        places = [name if name in names else None for name in self.places]
        for name in newcomers:
            if None in places:
                places[places.index(None)] = name
            else:
                places.append(name)
        return places

    def _lay_out(self) -> None:
        """Lay the tiles out in as many columns as make them largest. The ward scrolls before they get too small."""
        total = max(len(self.places), 1)
        gap = theme.GAP
        width = self.viewport().width() + gap
        height = self.viewport().height() + gap
        choices = range(1, max(1, min(total, width // (_LEAST_WIDTH + gap))) + 1)
        columns = max(choices, key=lambda n: min(width / n / 1.3, height / math.ceil(total / n)))
        rows = math.ceil(total / columns)
        across = min(width / columns, _MOST_WIDTH)
        down = min(max(height / rows, _LEAST_HEIGHT + gap), _MOST_HEIGHT)
        self._canvas.resize(width - gap, max(height, round(rows * down)) - gap)
        self.empty.setVisible(not any(self.places))
        for name, tile in self.tiles.items():
            tile.setVisible(name in self.places)
        before = None
        for k, name in enumerate(self.places):
            tile = self.tiles.get(name or "")
            if tile:
                row, column = divmod(k, columns)
                tile.setGeometry(round(column * across), round(row * down), round(across) - gap, round(down) - gap)
                if before:
                    QWidget.setTabOrder(before, tile)
                before = tile

    def resizeEvent(self, arg__1: QResizeEvent) -> None:
        super().resizeEvent(arg__1)
        self._lay_out()


def _natural(name: str) -> str:
    """Return a sort key that puts bed-2 before bed-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
