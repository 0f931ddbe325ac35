"""The order of each person's visits."""

import math
import re

import numpy as np

from ...devices.files.table.cells import is_number
from ...devices.files.times import readings_of
from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from .spreadsheet import Spreadsheet, is_missing

VISIT_COLUMNS = ("session_id", "session", "visit", "visit_id")
_DATE_COLUMNS = ("date", "acq_time")


def in_time(sheet: Spreadsheet, people: list[str], order_matters: bool) -> list[int]:
    """Order the rows: each person's by date, or by visit number if all have one, and otherwise as in the table."""
    visits = sheet.cells(sheet.find(VISIT_COLUMNS))
    rows_of: dict[str, list[int]] = {}
    for k, person in enumerate(people):
        rows_of.setdefault(person, []).append(k)
    for rows in rows_of.values():
        numbered = {k: found for k in rows if (found := re.fullmatch(r"(\D*)(\d{1,18})", visits[k]))}
        if len(numbered) == len(rows) and len({found[1].lower() for found in numbered.values()}) == 1:
            rows.sort(key={k: int(found[2]) for k, found in numbered.items()}.__getitem__)
    ordered = list(rows_of.values())
    if all(len(rows) == 1 for rows in ordered):
        return [rows[0] for rows in ordered]
    visit_column = sheet.find(VISIT_COLUMNS)
    if visit_column is not None:
        ordered = _by_date(sheet, visit_column, ordered, order_matters)
    date_column = sheet.find(_DATE_COLUMNS)
    if date_column is not None:
        if order_matters:
            _refuse_unreadable_dates(sheet, date_column)
        ordered = _by_date(sheet, date_column, ordered, order_matters)
    return [k for rows in ordered for k in rows]


def _dates(sheet: Spreadsheet, column: int) -> list[Floats]:
    """Return each way to read a column's dates. Plain numbers, such as years or serial days, are kept as they are."""
    cells = sheet.cells(column)
    if all(is_missing(cell) or is_number(cell) for cell in cells):
        return [np.array(sheet.numbers(column))]
    return readings_of([f"{cell}-01" if re.fullmatch(r"\d{4}-\d\d", cell) else cell for cell in cells])


def _refuse_unreadable_dates(sheet: Spreadsheet, column: int) -> None:
    for line, cell, date in zip(sheet.lines, sheet.cells(column), _dates(sheet, column)[0], strict=True):
        if math.isnan(date) and not is_missing(cell):
            raise EntrowatchError(f"{sheet.name}, line {line}: {cell!r} is not read as a date. Write it as 2024-03-10.")


def _by_date(sheet: Spreadsheet, column: int, ordered: list[list[int]], order_matters: bool) -> list[list[int]]:
    orders = [
        [sorted(rows, key=dates.__getitem__) if np.isfinite(dates[rows]).all() else rows for rows in ordered]
        for dates in _dates(sheet, column)
    ]
    for one, other in zip(orders[0], orders[-1], strict=True):
        if one != other and order_matters:
            cells = " and ".join(sheet.cells(column)[k] for k in sorted(one)[:3])
            raise EntrowatchError(
                f"{sheet.name}, line {sheet.lines[min(one)]}: the order of {cells} depends on whether the day or "
                "the month comes first. Write the dates as 2024-03-10."
            )
    return orders[0]
