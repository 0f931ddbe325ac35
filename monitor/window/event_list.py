"""The list of the alarms in force, and of all the open bed's events."""

from collections.abc import Callable, Mapping
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from ...stream.bed.alarm_lines import alarm_spans, sort_of
from ...stream.messages import Event, unix_time
from ..client import words
from ..client.events import EventFetcher
from . import dialogs, theme
from .widgets import button

_FILTERS = {"Everything": None, "Marks": "mark", "Findings": "finding", "Technical alarms": "technical"}
_KEY = Qt.ItemDataRole.UserRole
_NEEDS = {"Show its EEG": "eeg", "Correct…": "subject", "Take back…": "unmark"}  # Corrections came with study codes.


class EventList:
    """A dialog that grows as the events come. `actions` are what its buttons do with the chosen event."""

    def __init__(
        self,
        window: QWidget,
        heading: list[str],
        fetcher: EventFetcher | None,
        actions: Mapping[str, Callable[[Event], None]],
    ) -> None:
        self.fetcher = fetcher
        self._seen: object = None
        self._actions = actions
        self.in_force = dialogs.page_of_lines()
        self.in_force.setPlainText("\n".join(heading))
        self.sort = QComboBox()
        self.sort.addItems(list(_FILTERS))
        self.search = QLineEdit(placeholderText="Find")
        self.count = dialogs.label("", wrap=False)
        self.rows = QTreeWidget()
        self.rows.setRootIsDecorated(False)
        self.rows.setUniformRowHeights(True)
        self.rows.setHeaderLabels(["Time", "Lasted", "Event"])
        self.rows.setMinimumSize(900, 360)
        self.rows.setColumnWidth(0, 150)
        self.buttons = {name: button(name, "", partial(self._act, name)) for name in _NEEDS}
        self.earlier = button("Fetch earlier events", "", fetcher.fetch_more if fetcher else lambda: None)
        parts: list[QWidget] = [self.in_force]
        if fetcher:
            self.in_force.setFixedHeight(min(30 + 19 * len(heading), 130))
            parts += [_row(self.sort, self.search, self.count), self.rows, _row(*self.buttons.values(), self.earlier)]
        self._dialog = dialogs.open_dialog(window, "Alarms and events", parts, None)
        self.is_open = True
        self._dialog.finished.connect(lambda _: setattr(self, "is_open", False))
        self.rows.itemDoubleClicked.connect(lambda *_: self._act("Show its EEG"))
        self.rows.itemSelectionChanged.connect(self._enable_buttons)
        for changed in (self.sort.currentIndexChanged, self.search.textChanged):
            changed.connect(lambda _: self.refresh())
        self.refresh()

    def refresh(self) -> None:
        fetcher = self.fetcher
        if not (self.is_open and fetcher):
            return
        sort = _FILTERS[self.sort.currentText()]
        sought = self.search.text().casefold()
        seen = (fetcher.log.revision, fetcher.is_busy, fetcher.is_complete, sort, sought)
        if seen == self._seen:
            return
        self._seen = seen
        events = [event for _, event in fetcher.log.newest_first()]
        shown = [one for one in events if sort in (None, sort_of(one)) and sought in words.of_event(one).casefold()]
        state = "" if fetcher.is_complete else ", more are coming" if fetcher.is_busy else ", and there may be more"
        self.count.setText(f"{len(shown)} of {words.count(len(events), 'event')}{state}")
        self.earlier.setVisible(not (fetcher.is_complete or fetcher.is_busy))
        self._fill(shown, {span.raised.key: span.end for span in alarm_spans(events)})

    def _fill(self, events: list[Event], ends: dict[str, float | None]) -> None:
        chosen = self._chosen()
        place = self.rows.verticalScrollBar().value()
        self.rows.clear()
        for event in events:
            at = unix_time(event.time)
            end = ends.get(event.key)
            lasted = "" if event.key not in ends else "not cleared" if end is None else words.duration(end - at)
            row = QTreeWidgetItem(self.rows, [words.clock(at, "%d %b %H:%M:%S"), lasted, words.of_event(event)])
            row.setData(0, _KEY, event.key)
            row.setForeground(2, theme.colour(theme.EVENTS[sort_of(event)]))
            row.setSelected(chosen is not None and chosen.key == event.key)
        self.rows.verticalScrollBar().setValue(place)
        self._enable_buttons()

    def _chosen(self) -> Event | None:
        known = self.fetcher.log.by_key if self.fetcher else {}
        keys = [row.data(0, _KEY) for row in self.rows.selectedItems()]
        return next((known[key][1] for key in keys if key in known), None)

    def _enable_buttons(self) -> None:
        chosen = self._chosen()
        for name, action in _NEEDS.items():
            suits = chosen is not None and (action == "eeg" or chosen.kind == "mark")
            self.buttons[name].setEnabled(suits and self.fetcher is not None and self.fetcher.bed.accepts(action))

    def _act(self, name: str) -> None:
        chosen = self._chosen()
        if chosen and self.buttons[name].isEnabled():
            self._dialog.close()
            self._actions[_NEEDS[name]](chosen)


def _row(*parts: QWidget) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(part)
    layout.addStretch()
    return row
