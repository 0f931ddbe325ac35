"""The start screen: a headset, a stream in sight, a file, a recording or the demo."""

import re
import threading
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import Any

import platformdirs
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QApplication,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ...stream.errors import EntrowatchError
from ..client import words
from ..client.fitting import Fit
from . import dialogs, theme
from .fitting import open_fitting
from .widgets import Card, Text, button, width_of

Streams = Callable[[], dict[str, str]]
Headsets = Callable[[], dict[tuple[str, ...], str]]
Fitter = Callable[[tuple[str, ...]], Generator[Fit, None, None] | None]
"""A function from a source's flags to its changing fit, or to None if that is known only from its EEG."""
_AFTER_TROUBLE_S = 2.0


def ask(streams: Streams, headsets: list[str], problem: str, in_range: Headsets, fitting: Fitter | None) -> list[str]:
    application = QApplication(["entrowatch"])
    application.setStyle("Fusion")
    screen = StartScreen(streams, headsets, problem, in_range, fitting)
    screen.show()
    application.exec()
    return screen.chosen


class _SearchList(QListWidget):
    """A list of search results. Rows keep their places, and none is preselected, as each may be another person's."""

    def __init__(self, search: Callable[[], dict[Any, str]], if_none: str, closed: threading.Event) -> None:
        super().__init__()
        self._if_none = if_none
        self._keys: list[Any] = []
        self._found: dict[Any, str] | None = None
        self._trouble = ""
        self.search = threading.Thread(target=self._keep_searching, args=(search, closed), daemon=True)
        self.search.start()

    @property
    def chosen(self) -> Any:
        return next((self._keys[self.row(item)] for item in self.selectedItems()), None)

    def _keep_searching(self, search: Callable[[], dict[Any, str]], closed: threading.Event) -> None:
        """Search until the screen is closed. Each search takes a second or a few."""
        while not closed.wait(_AFTER_TROUBLE_S if self._trouble else 0.05):
            try:
                self._found = search()
                self._trouble = ""
            except EntrowatchError as error:
                self._found = {}
                self._trouble = words.plain(str(error))

    def refresh(self) -> str:
        """Show what was last found, and return a note on it."""
        found = self._found or {}
        for key in found:
            if key not in self._keys:
                self._keys.append(key)
                self.addItem("")
        for row, key in enumerate(self._keys):
            item = self.item(row)
            if key in found:
                item.setText(found[key])
                item.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
            else:
                item.setSelected(False)
                item.setFlags(Qt.ItemFlag.NoItemFlags)
        return self._trouble or ("Choose one." if found else "Looking…" if self._found is None else self._if_none)


class StartScreen(QWidget):
    def __init__(
        self,
        streams: Streams,
        headsets: list[str],
        problem: str,
        in_range: Headsets = dict,
        fitting: Fitter | None = None,
    ) -> None:
        super().__init__()
        self.chosen: list[str] = []
        self._fitting = fitting
        self._closed = threading.Event()
        self.bed = QLineEdit("bed-1", maxLength=64)
        self.record = QCheckBox("Record a headset or a stream")
        self.record.setChecked(True)
        self.in_range = _SearchList(
            in_range, "None yet. Switch yours on, and close its app on any phone.", self._closed
        )
        self.in_range.itemDoubleClicked.connect(lambda _: self._watch_in_range())
        self.streams = _SearchList(
            streams, "None yet. Start your headset's own program, and it will appear.", self._closed
        )
        self.streams.itemDoubleClicked.connect(lambda _: self._watch_stream())
        self.headset = QComboBox()
        self.headset.addItems(headsets)
        self.address = QLineEdit(placeholderText="Its port or address, if it needs one")
        self.problem = dialogs.label(words.plain(problem))
        self.problem.setStyleSheet(f"color: {theme.TONES['warning']}")
        self.problem.setVisible(bool(problem))
        self.buttons = {
            "in range": _button("Connect", self._watch_in_range),
            "stream": _button("Watch", self._watch_stream),
            "headset": _button("Connect", self._watch_headset),
            "file": _button("Play a file…", self._watch_file),
            "recording": _button("Look through a recording…", self._view_recording),
            "demo": _button("Try the demo", lambda: self._choose("demo")),
        }
        self._lists = {"in range": self.in_range, "stream": self.streams}
        self._cards = {
            "in range": _card("Headsets in range", self.in_range, self.buttons["in range"]),
            "stream": _card("Streams in sight", self.streams, self.buttons["stream"]),
        }
        self._lay_out()
        self.setFocus()
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._refresh()

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(20, 16, 20, 12)
        column.setSpacing(theme.GAP + 2)
        column.addWidget(Text("What shall entrowatch show?", 24, bold=True))
        column.addWidget(self.problem)
        for card in self._cards.values():
            column.addWidget(card, 1)
        column.addWidget(_card("Another headset", self.headset, self.address, self.buttons["headset"]))
        column.addWidget(_card("No live EEG", *(self.buttons[name] for name in ("file", "recording", "demo"))))
        column.addWidget(_card("This bed's name", self.bed, self.record))
        column.addWidget(Text("Research use only. It never states a diagnosis.", 12))
        self.setObjectName("window")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(theme.STYLE)
        self.setWindowTitle("Start – entrowatch")
        self.resize(760, 660)

    def _refresh(self) -> None:
        for kind, card in self._cards.items():
            card.note.set(self._lists[kind].refresh())
            self.buttons[kind].setEnabled(self._lists[kind].chosen is not None)

    def _watch_stream(self) -> None:
        if self.streams.chosen is not None:
            self._watch_live(f"--stream={self.streams.chosen}")

    def _watch_in_range(self) -> None:
        if self.in_range.chosen is not None:
            self._watch_live(*self.in_range.chosen)

    def _watch_headset(self) -> None:
        address = self.address.text().strip()
        self._watch_live(f"--headset={self.headset.currentText()}", *([f"--address={address}"] if address else []))

    def _watch_file(self) -> None:
        dialog = QFileDialog(self, "Play a file", fileMode=QFileDialog.FileMode.ExistingFile)
        dialog.fileSelected.connect(lambda path: self._watch("--", path))
        dialog.open()

    def _view_recording(self) -> None:
        usual = str(_recordings())
        dialog = QFileDialog(self, "Look through a recording", usual, fileMode=QFileDialog.FileMode.Directory)
        dialog.fileSelected.connect(lambda path: self._choose("view", "--", path))
        dialog.open()

    def _watch_live(self, *arguments: str) -> None:
        """Watch a live source. A bed records to the same folder at each start, until New person gives it another."""
        folder = _recordings() / re.sub(r"[^\w-]+", "_", self.bed.text().strip())
        watch = partial(self._watch, *arguments, *([f"--record={folder}"] if self.record.isChecked() else []))
        fits = self._fitting and self._fitting(arguments)
        if fits:
            open_fitting(self, fits, watch)
        else:
            watch()

    def _watch(self, *arguments: str) -> None:
        self._choose("watch", f"--bed={self.bed.text().strip()}", *arguments)

    def _choose(self, *arguments: str) -> None:
        self.chosen = list(arguments)
        self.close()

    def closeEvent(self, event: object) -> None:
        self._timer.stop()
        self._closed.set()
        self.streams.search.join(3)


def _recordings() -> Path:
    return platformdirs.user_data_path("entrowatch", appauthor=False)


def _button(text: str, action: Callable[[], None]) -> QPushButton:
    result = button(text, "", action)
    result.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    result.setMinimumWidth(max(96, width_of(text, 14) + 28))  # The lists beside the short ones then line up.
    return result


def _card(title: str, *parts: QWidget) -> Card:
    card = Card(title)
    row = QHBoxLayout()
    for part in parts:
        part.setFont(theme.font(14))
        if isinstance(part, QPushButton):
            row.addWidget(part, 0, Qt.AlignmentFlag.AlignBottom)
        else:
            row.addWidget(part, 1)
    row.addStretch()
    card.body.addLayout(row, 1)
    return card
