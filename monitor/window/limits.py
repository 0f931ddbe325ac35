"""The dialog for a bed's alarm limits."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtWidgets import QGridLayout, QLineEdit, QWidget

from ...stream.bed.limits import Limits
from ...stream.errors import EntrowatchError
from ...stream.setting_fields import options_of
from ..client import words
from ..client.state import BedState
from . import dialogs, theme

_COLUMNS = {"low": "Below", "high": "Above", "change": "From baseline, %"}
_DELAY = "alarm_after_s"


def ask_for_limits(parent: QWidget, bed: BedState, then: Callable[[dict[str, float | None]], None]) -> None:
    """`then` gets only those that were changed, so that another window's changes stand."""
    form = _Form(bed)
    question = dialogs.label(f"An alarm is raised when a lead of {bed.name} stays beyond a limit. Empty means off.")
    dialog = dialogs.open_dialog(parent, "Alarm limits", [question, form, form.problem], "Set limits", form.is_sound)
    dialog.accepted.connect(lambda: then(form.changes()))
    next(iter(form.fields.values())).setFocus()


class _Form(QWidget):
    def __init__(self, bed: BedState) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit] = {}
        self.problem = dialogs.label("")
        self.problem.setStyleSheet(f"color: {theme.TONES['warning']}")
        self._bed = bed
        self._opened_with: dict[str, str] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        for column, heading in enumerate(["Now", *_COLUMNS.values()], 1):
            self._grid.addWidget(dialogs.label(heading, wrap=False), 0, column)
        for row, measure in enumerate(bed.trended, 1):
            self._grid.addWidget(dialogs.label(words.NAMES[measure], wrap=False), row, 0)
            self._grid.addWidget(dialogs.label(words.number(measure, bed.figure(measure).value)), row, 1)
            for column, kind in enumerate(_COLUMNS, 2):
                self._add_field(f"{measure}_{kind}", row, column)
        last = len(bed.trended) + 1
        self._grid.addWidget(dialogs.label("Seconds before an alarm", wrap=False), last, 0, 1, 2)
        self._add_field(_DELAY, last, 2)

    def _add_field(self, name: str, row: int, column: int) -> None:
        value = self._bed.setting(name)
        self._opened_with[name] = "" if value is None else f"{value:g}"
        field = self.fields[name] = QLineEdit(self._opened_with[name], maxLength=12)
        field.setObjectName(name)
        field.setPlaceholderText("" if name == _DELAY else "off")
        field.setAccessibleName(_title(name))
        self._grid.addWidget(field, row, column)

    def changes(self) -> dict[str, float | None]:
        values = self._values()
        return {name: values[name] for name, field in self.fields.items() if field.text() != self._opened_with[name]}

    def is_sound(self) -> bool:
        try:
            replace(Limits(), **self._values())
        except EntrowatchError as error:
            self.problem.setText(_in_words(str(error)))
            return False
        return True

    def _values(self) -> dict[str, float | None]:
        options = {item.name: option for item, option in options_of(Limits)}
        texts = {name: field.text().strip(" %").replace(",", ".") for name, field in self.fields.items()}
        return {name: options[name].parse(text) if text or name == _DELAY else None for name, text in texts.items()}


def _title(name: str) -> str:
    measure, _, kind = name.rpartition("_")
    return f"{words.NAMES[measure]}'s {kind} limit" if measure in words.NAMES else "The time before an alarm"


def _in_words(refusal: str) -> str:
    for item, option in options_of(Limits):
        refusal = refusal.replace(f"--{option.flag} ", f"{_title(item.name)} ")
    return refusal
