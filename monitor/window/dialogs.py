"""Small dialogs. None blocks, so the window behind it keeps updating."""

from collections.abc import Callable, Iterable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from . import theme

_Role = QDialogButtonBox.ButtonRole


def ask_text(
    parent: QWidget, title: str, question: str, accept: str, callback: Callable[[str], None], text: str, longest: int
) -> None:
    field = QLineEdit(text, maxLength=longest)
    dialog = open_dialog(parent, title, [label(question), field], accept)
    dialog.accepted.connect(lambda: callback(field.text().strip()))
    field.setFocus()


def confirm(parent: QWidget, title: str, question: str, accept: str, callback: Callable[[], None]) -> None:
    open_dialog(parent, title, [label(question)], accept).accepted.connect(callback)


def choose(parent: QWidget, title: str, question: str, answers: Mapping[str, Callable[[], None]]) -> None:
    """Ask a question with a button for each answer. The first is the default."""
    first, *others = answers
    dialog = open_dialog(parent, title, [label(question)], first)
    dialog.accepted.connect(answers[first])
    buttons = dialog.findChildren(QDialogButtonBox)[0]
    for answer in others:
        other = buttons.addButton(answer, _Role.DestructiveRole)
        other.setFont(buttons.font())
        other.clicked.connect(dialog.reject)
        other.clicked.connect(lambda _=False, callback=answers[answer]: callback())
        other.show()
    dialog.setMinimumWidth(max(dialog.minimumWidth(), buttons.sizeHint().width() + 24))
    dialog.adjustSize()


def show_text(parent: QWidget, title: str, text: str) -> None:
    open_dialog(parent, title, [label(text)], None)


def show_lines(parent: QWidget, title: str, lines: Iterable[str]) -> None:
    page = page_of_lines()
    page.setPlainText("\n".join(lines))
    open_dialog(parent, title, [page], None)


def page_of_lines() -> QPlainTextEdit:
    page = QPlainTextEdit()
    page.setReadOnly(True)
    page.setTabStopDistance(150)
    page.setMinimumSize(900, 480)
    return page


def label(text: str, wrap: bool = True) -> QLabel:
    result = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    result.setFont(theme.font(14))
    return result


def open_dialog(
    parent: QWidget, title: str, parts: list[QWidget], accept: str | None, is_valid: Callable[[], bool] = lambda: True
) -> QDialog:
    dialog = QDialog(parent)
    buttons = QDialogButtonBox()
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setMinimumWidth(max(440, *(part.minimumWidth() + 24 for part in parts)))
    if accept:
        buttons.addButton(accept, _Role.AcceptRole).setDefault(True)
    buttons.addButton("Cancel" if accept else "Close", _Role.RejectRole)
    buttons.accepted.connect(lambda: dialog.accept() if is_valid() else None)
    buttons.rejected.connect(dialog.reject)
    column = QVBoxLayout(dialog)
    column.setSpacing(12)
    for part in (*parts, buttons):
        part.setFont(theme.font(14))
        column.addWidget(part)
    dialog.open()
    return dialog
