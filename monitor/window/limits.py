"""The dialog for a bed's alarm limits."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QScrollArea, QVBoxLayout, QWidget

from ...stream.bed.limits import KINDS, Limits, limit_option
from ...stream.errors import EntrowatchError
from ...stream.measures.table import declared
from ...stream.setting_fields import Option, options_of
from ..client import words
from ..client.state import BedState
from . import dialogs, theme
from .lane_choice import chosen_lanes

_HEADINGS = ("Below", "Above", "From baseline, %")
_WIDTHS = (180, 70, 100, 100, 125)
_DELAY = "alarm_after_s"


def ask_for_limits(parent: QWidget, bed: BedState, callback: Callable[[dict[str, float | None]], None]) -> None:
    """Open the dialog. `callback` gets only the limits that were changed, so that another window's changes stand."""
    form = _Form(bed)
    question = dialogs.label(f"An alarm is raised when a lead of {bed.name} stays beyond a limit. Empty means off.")
    dialog = dialogs.open_dialog(parent, "Alarm limits", [question, form, form.problem], "Set limits", form.is_valid)
    dialog.accepted.connect(lambda: callback(form.changes()))
    next(iter(form.fields.values())).setFocus()


class _Form(QWidget):
    """A row for each measure: first those that are shown or have a limit, and the rest below them."""

    def __init__(self, bed: BedState) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit] = {}
        self.problem = dialogs.label("")
        self.problem.setStyleSheet(f"color: {theme.TONES['warning']}")
        self._options: dict[str, Option] = {}
        self._opened_with: dict[str, str] = {}
        limited = [measure for measure in bed.measures if any(value is not None for value in bed.limits(measure))]
        rows = QWidget()
        lines = QVBoxLayout(rows)
        lines.setContentsMargins(0, 0, 0, 0)
        for measure in dict.fromkeys([*chosen_lanes(bed), *limited, *bed.measures]):
            limits = zip(KINDS, bed.limits(measure), strict=True)
            fields = [self._field(f"{measure}_{kind}", limit_option(measure, kind), value) for kind, value in limits]
            now = words.number(measure, bed.figure(measure).value)
            lines.addLayout(_line(words.title(measure), now, *fields))
        lines.addStretch()
        scroller = QScrollArea(widgetResizable=True)
        scroller.setObjectName("rows")
        scroller.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(rows)
        scroller.setMinimumHeight(290)
        delay = next(option for item, option in options_of(Limits) if item.name == _DELAY)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(_line("", "Now", *_HEADINGS))
        column.addWidget(scroller, 1)
        column.addLayout(_line("Seconds before an alarm", "", self._field(_DELAY, delay, bed.setting(_DELAY))))
        self.setMinimumWidth(sum(_WIDTHS) + 50)

    def _field(self, name: str, option: Option, value: float | None) -> QLineEdit:
        self._options[name] = option
        self._opened_with[name] = "" if value is None else f"{value:g}"
        field = self.fields[name] = QLineEdit(self._opened_with[name], maxLength=12)
        field.setObjectName(name)
        field.setFont(theme.font(14))
        field.setMinimumHeight(32)
        field.setPlaceholderText("" if name == _DELAY else "off")
        field.setAccessibleName(_title(name))
        return field

    def changes(self) -> dict[str, float | None]:
        values = self._values()
        return {name: values[name] for name, field in self.fields.items() if field.text() != self._opened_with[name]}

    def is_valid(self) -> bool:
        try:
            Limits().changed(self._values())
        except EntrowatchError as error:
            self.problem.setText(str(error))
            return False
        return True

    def _values(self) -> dict[str, float | None]:
        return {name: self._value(name) for name in self.fields}

    def _value(self, name: str) -> float | None:
        text = self.fields[name].text().strip(" %").replace(",", ".").replace("−", "-")
        option = self._options[name]
        try:
            return option.parse(text) if text or name == _DELAY else None
        except EntrowatchError as error:
            raise EntrowatchError(_title(name) + str(error).removeprefix(f"--{option.flag}")) from None


def _line(*cells: str | QWidget) -> QHBoxLayout:
    line = QHBoxLayout()
    for cell, width in zip(cells, _WIDTHS, strict=False):
        widget = dialogs.label(cell, wrap=False) if isinstance(cell, str) else cell
        widget.setFixedWidth(width)
        line.addWidget(widget)
    line.addStretch()
    return line


def _title(name: str) -> str:
    measure, _, kind = name.rpartition("_")
    return f"{declared(measure).label}'s {kind} limit" if kind in KINDS else "The time before an alarm"
