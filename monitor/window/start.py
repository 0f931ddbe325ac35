"""The start screen: a stream in sight, a headset, a file, a recording or the demo."""

import threading
from collections.abc import Callable

import platformdirs
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QApplication,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ...stream.errors import EntrowatchError
from ..client import words
from . import dialogs, theme
from .widgets import Card, Text, button

Streams = Callable[[], dict[str, str]]
_KEY = Qt.ItemDataRole.UserRole


def ask(streams: Streams, headsets: list[str], problem: str) -> list[str]:
    application = QApplication(["entrowatch"])
    application.setStyle("Fusion")
    screen = StartScreen(streams, headsets, problem)
    screen.show()
    application.exec()
    return screen.chosen


class StartScreen(QWidget):
    def __init__(self, streams: Streams, headsets: list[str], problem: str) -> None:
        super().__init__()
        self.chosen: list[str] = []
        self._in_sight: dict[str, str] | None = None
        self._trouble = ""
        self._closed = threading.Event()
        self.bed = QLineEdit("bed-1", maxLength=64)
        self.streams = QListWidget()
        self.streams.itemDoubleClicked.connect(lambda _: self._watch_stream())
        self.headset = QComboBox()
        self.headset.addItems(headsets)
        self.address = QLineEdit(placeholderText="Its port or address, if it needs one")
        self.problem = dialogs.label(words.plain(problem))
        self.problem.setStyleSheet(f"color: {theme.TONES['warning']}")
        self.problem.setVisible(bool(problem))
        self.buttons = {
            "stream": _button("Watch", self._watch_stream),
            "headset": _button("Connect", self._watch_headset),
            "file": _button("Play a file…", self._watch_file),
            "recording": _button("Look through a recording…", self._view_recording),
            "demo": _button("Try the demo", lambda: self._choose("demo")),
        }
        self._stream_card = _card("Streams in sight", self.streams, self.buttons["stream"])
        self._lay_out()
        self.setFocus()
        self._search = threading.Thread(target=self._look, args=(streams,), daemon=True)
        self._search.start()
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._list_streams)
        self._timer.start()
        self._list_streams()

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(20, 16, 20, 12)
        column.setSpacing(theme.GAP + 2)
        column.addWidget(Text("What shall entrowatch show?", 24, bold=True))
        column.addWidget(self.problem)
        column.addWidget(self._stream_card, 1)
        column.addWidget(_card("A headset", self.headset, self.address, self.buttons["headset"]))
        column.addWidget(_card("No live EEG", *(self.buttons[name] for name in ("file", "recording", "demo"))))
        column.addWidget(_card("This bed's name", self.bed))
        column.addWidget(Text("Research use only. It never states a diagnosis.", 12))
        self.setObjectName("window")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(theme.STYLE)
        self.setWindowTitle("Start – entrowatch")
        self.resize(720, 560)

    def _look(self, streams: Streams) -> None:
        """Each search takes a second."""
        try:
            while not self._closed.wait(0.05):
                self._in_sight = streams()
        except EntrowatchError as error:
            self._trouble = words.plain(str(error))

    def _list_streams(self) -> None:
        """Rows keep their places, and none is chosen for the user: a stream is a person."""
        in_sight = dict(self._in_sight or {})
        for row in range(self.streams.count()):
            item = self.streams.item(row)
            if in_sight.pop(item.data(_KEY), None) is None:
                item.setSelected(False)
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            else:
                item.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
        for key, text in in_sight.items():
            item = QListWidgetItem(text)
            item.setData(_KEY, key)
            self.streams.addItem(item)
        none = (
            "Looking…" if self._in_sight is None else "None yet. Start your headset's own program, and it will appear."
        )
        self._stream_card.note.set(self._trouble or ("Choose one." if self._in_sight else none))
        self.buttons["stream"].setEnabled(bool(self.streams.selectedItems()))

    def _watch_stream(self) -> None:
        for item in self.streams.selectedItems():
            self._watch(f"--stream={item.data(_KEY)}")

    def _watch_headset(self) -> None:
        address = self.address.text().strip()
        self._watch(f"--headset={self.headset.currentText()}", *([f"--address={address}"] if address else []))

    def _watch_file(self) -> None:
        dialog = QFileDialog(self, "Play a file", fileMode=QFileDialog.FileMode.ExistingFile)
        dialog.fileSelected.connect(lambda path: self._watch("--", path))
        dialog.open()

    def _view_recording(self) -> None:
        usual = str(platformdirs.user_data_path("entrowatch", appauthor=False))
        dialog = QFileDialog(self, "Look through a recording", usual, fileMode=QFileDialog.FileMode.Directory)
        dialog.fileSelected.connect(lambda path: self._choose("view", "--", path))
        dialog.open()

    def _watch(self, *arguments: str) -> None:
        self._choose("watch", f"--bed={self.bed.text().strip()}", *arguments)

    def _choose(self, *arguments: str) -> None:
        self.chosen = list(arguments)
        self.close()

    def closeEvent(self, event: object) -> None:
        self._timer.stop()
        self._closed.set()
        self._search.join(3)


def _button(text: str, action: Callable[[], None]) -> QPushButton:
    result = button(text, "", action)
    result.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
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
