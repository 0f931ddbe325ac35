"""Which measures have a lane in the trend, and which is the large number. The choice outlasts the window."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import platformdirs
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QWidget

from ...stream.errors import EntrowatchError
from ...stream.measures.table import declared, leading
from ..client.state import BedState
from ..output.atomic import atomic_write
from . import dialogs, theme

MOST_LANES = 4
SUPPRESSION_SHOWN_S = 20
_unsaved: dict[Path, list[str]] = {}  # A choice that could not be written still holds in this window.


def _path() -> Path:
    return platformdirs.user_config_path("entrowatch", appauthor=False) / "lanes.json"


def _remembered() -> list[str]:
    if _path() in _unsaved:
        return _unsaved[_path()]
    try:
        names = json.loads(_path().read_bytes())
    except (OSError, ValueError):
        return []
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


def chosen_lanes(bed: BedState) -> list[str]:
    """Return those of a bed's measures that were chosen, the large number first.

    The usual ones are a SampEn and a PE, and suppression once the person has had some.
    """
    chosen = [name for name in dict.fromkeys(_remembered()) if name in bed.measures][:MOST_LANES]
    return chosen or list(
        dict.fromkeys(leading(bed.measures) + ["suppression"] * (bed.suppressed_s >= SUPPRESSION_SHOWN_S))
    )


class LaneMenu(QMenu):
    def __init__(self, parent: QWidget, bed: BedState, changed: Callable[[], None]) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._parent = parent
        self._changed = changed
        measures = bed.measures
        lanes = chosen_lanes(bed)
        elsewhere = [name for name in _remembered() if name not in measures]  # Chosen at another bed.
        self.large = self.addMenu("The large number")
        self.addAction("The usual lanes", partial(self._choose, []))
        self.addSeparator()
        for measure in measures:
            others = [name for name in lanes if name != measure]
            toggled = others if measure in lanes else [*lanes, measure]
            lane = self._offer(self, measure, measure in lanes, [*toggled, *elsewhere])
            lane.setEnabled(0 < len(toggled) <= MOST_LANES)
            self._offer(self.large, measure, measure == lanes[0], [measure, *others[: MOST_LANES - 1], *elsewhere])
        for menu in (self, self.large):
            menu.setFont(theme.font(13))
            menu.setToolTipsVisible(True)

    def _offer(self, menu: QMenu, measure: str, checked: bool, then: list[str]) -> QAction:
        row = declared(measure)
        action = menu.addAction(row.label, partial(self._choose, then))
        action.setToolTip(row.meaning)
        action.setCheckable(True)
        action.setChecked(checked)
        return action

    def _choose(self, lanes: list[str]) -> None:
        path = _path()
        try:
            with atomic_write(path) as file:
                json.dump(lanes, file)
            _unsaved.pop(path, None)
        except EntrowatchError:
            if path not in _unsaved:
                text = f"{path} can't be written, so the choice lasts only until the window is closed."
                dialogs.show_text(self._parent, "Not remembered", text)
            _unsaved[path] = lanes
        self._changed()
