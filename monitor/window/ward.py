"""A tile for each bed, those with alarms first."""

import math
import re
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QScrollArea, QVBoxLayout, QWidget

from . import theme
from .state import BedState, rank
from .tile import Tile
from .widgets import Text

_LEAST_WIDTH, _LEAST_HEIGHT = 148, 108
_MOST_WIDTH, _MOST_HEIGHT = 900, 560


class Ward(QScrollArea):
    def __init__(self, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        self._open = open_bed
        self.tiles: dict[str, Tile] = {}
        self.order: list[str] = []
        self._floor = QWidget()
        self._floor.setObjectName("tiles")
        self.empty = Text("No bed has been heard on this broker yet. Start one with entrowatch watch.", 18)
        QVBoxLayout(self._floor).addWidget(self.empty, 0, Qt.AlignmentFlag.AlignCenter)
        self.setWidget(self._floor)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def add(self, bed: BedState) -> None:
        tile = self.tiles[bed.name] = Tile(bed, self._open)
        tile.setParent(self._floor)

    def refresh(self) -> None:
        for tile in self.tiles.values():
            tile.refresh()
        if (order := sorted(self.tiles, key=lambda name: _place(self.tiles[name].bed))) != self.order:
            self.order = order
            self._lay_out()

    def _lay_out(self) -> None:
        """In as many columns as make tiles largest. The ward scrolls before they get too small."""
        total, gap = max(len(self.order), 1), theme.GAP
        width, height = self.viewport().width() + gap, self.viewport().height() + gap
        choices = range(1, max(1, min(total, width // (_LEAST_WIDTH + gap))) + 1)
        columns = max(choices, key=lambda n: min(width / n / 1.3, height / math.ceil(total / n)))
        rows = math.ceil(total / columns)
        across = min(width / columns, _MOST_WIDTH)
        down = min(max(height / rows, _LEAST_HEIGHT + gap), _MOST_HEIGHT)
        self._floor.resize(width - gap, max(height, round(rows * down)) - gap)
        self.empty.setVisible(not self.order)
        for k, name in enumerate(self.order):
            tile, x, y = self.tiles[name], k % columns * across, k // columns * down
            tile.setGeometry(round(x), round(y), round(across) - gap, round(down) - gap)
            tile.show()
            if k:
                QWidget.setTabOrder(self.tiles[self.order[k - 1]], tile)

    def resizeEvent(self, arg__1: QResizeEvent) -> None:
        super().resizeEvent(arg__1)
        self._lay_out()


def _place(bed: BedState) -> tuple[object, ...]:
    """By urgency, then by name with bed-2 before bed-10; beds that have ended come last."""
    alarms = bed.alarms
    name = re.sub(r"\d+", lambda digits: digits[0].zfill(12), bed.name.casefold())
    return (not alarms, rank(alarms[0]) if alarms else (), bed.ended, name)
