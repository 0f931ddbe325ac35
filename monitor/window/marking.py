"""Making marks: the dialog for a new or a corrected one, and the row of one-click marks."""

import math
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QDateTime, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QDateTimeEdit, QHBoxLayout, QLineEdit, QMenu, QPushButton, QWidget

from ...stream.bed.setup import QuickMark
from ...stream.messages import MAX_TEXT, AddMark, Event, unix_time
from ..client.state import BedState
from . import dialogs, theme
from .widgets import Text, button, literal

_ROLES = {"An event": None, "The start of a phase, such as a new dose": "phase", "A score, such as an MMSE": "score"}


def ask_for_a_mark(
    parent: QWidget, bed: BedState, now: float, callback: Callable[[AddMark], None], old: Event | None = None
) -> None:
    """Ask for a new mark, or for the correction of an `old` one. `now` is the time that is offered."""
    data = old.data if old else {}
    text = QLineEdit(str(data.get("label", old.text if old else "")), maxLength=MAX_TEXT)
    value = QLineEdit(_shown(data.get("value")), maxLength=100, placeholderText="Its value, if it has one")
    role = QComboBox()
    role.addItems(list(_ROLES))
    role.setCurrentIndex(next((k for k, one in enumerate(_ROLES.values()) if one == data.get("role")), 0))
    earlier = QCheckBox("At another time")
    earlier.setChecked(old is not None or bed.ended)
    offered = unix_time(old.time) if old else now
    when = QDateTimeEdit(QDateTime.fromSecsSinceEpoch(int(offered)), displayFormat="yyyy-MM-dd  HH:mm:ss")
    when.setEnabled(earlier.isChecked())
    earlier.toggled.connect(when.setEnabled)
    question = "Correct the mark. Its first version stays in the log." if old else f"What happened at {bed.name}?"
    parts = [dialogs.label(question), text, *([value, role] if bed.accepts("subject") else ()), earlier, when]
    dialog = dialogs.open_dialog(parent, "Correct a mark" if old else "Mark an event", parts, "Save" if old else "Mark")

    def send() -> None:
        at = when.dateTime().toSecsSinceEpoch()
        mark = AddMark(
            text=text.text().strip() or "Mark",
            at=None if not earlier.isChecked() else offered if at == int(offered) else at,
            role=_ROLES[role.currentText()],  # pyright: ignore[reportArgumentType]
            value=_parsed(value.text()),
            unit=data.get("unit"),
            replaces=old and old.key,
        )
        callback(mark)

    dialog.accepted.connect(send)
    text.setFocus()


def _shown(value: object) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, int | float) else str(value)


def _parsed(text: str) -> float | str | None:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = math.nan
    return number if abs(number) <= 1e9 else text.strip() or None


class QuickMarks(QWidget):
    """The row of one-click marks. `sender` returns a function that sends one mark for the present person."""

    def __init__(self, sender: Callable[[], Callable[[AddMark], None]]) -> None:
        super().__init__()
        self._sender = sender
        self._texts: tuple[str, ...] = ()
        self.buttons: dict[str, QPushButton] = {}
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(4, 0, 4, 0)
        self._row.addWidget(Text("Mark", 13))
        self._row.addStretch()
        self.hide()

    def refresh(self, bed: BedState | None) -> None:
        texts = bed.status.marks[:12] if bed and bed.status and bed.reachable else ()
        if texts == self._texts:
            return
        self._texts = texts
        for old in self.buttons.values():
            old.deleteLater()
        self.buttons = {}
        for mark in map(QuickMark.of, texts):
            ending = " ▾" if mark.choices else "" if mark.unit is None else "…"
            self.buttons[mark.label] = button(literal(mark.label[:30]) + ending, "", partial(self._make, mark))
            self._row.insertWidget(self._row.count() - 1, self.buttons[mark.label])
        self.setVisible(bool(texts))

    def _make(self, mark: QuickMark) -> None:
        send = self._sender()
        if mark.choices:
            menu = QMenu(self)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            menu.setFont(theme.font(14))
            for choice in mark.choices:
                menu.addAction(literal(_shown(choice)), partial(send, AddMark(mark.label, value=choice)))
            menu.popup(self.mapToGlobal(self.buttons[mark.label].geometry().bottomLeft()))
        elif mark.unit is None:
            send(AddMark(mark.label))
        else:
            field = QLineEdit(maxLength=20)
            question = dialogs.label(f"{mark.label}{mark.unit and f', in {mark.unit}'}: give a number.")
            dialog = dialogs.open_dialog(
                self.window(), "Mark", [question, field], "Mark", lambda: isinstance(_parsed(field.text()), float)
            )
            dialog.accepted.connect(
                lambda: send(AddMark(mark.label, value=_parsed(field.text()), unit=mark.unit or None))
            )
            field.setFocus()
