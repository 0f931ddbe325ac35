"""Split lines into cells, and convert cells to numbers."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from ....stream.arrays import Floats
from ....stream.source.units import microvolts_per
from ..times import DATE, MOMENT

SPACES = " "
"""The delimiter that stands for any run of blanks."""
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_DATE = re.compile(DATE)
_MISSING = re.compile(r"(?i)|[-+]?(?:nan|inf|infinity)|n/?a|null|none|[-?.]|--|#.*[!?A]|ampsat|short|err(?:or)?")
_DASHES = str.maketrans("−–", "--")
_WITH_UNIT = re.compile(r"(.*\d) ?(\D{1,3})")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_grouped(cell: str, decimal: str) -> bool:
    """Tell whether a cell could be a number with separators between its thousands."""
    return bool(_GROUPED[decimal].fullmatch(plain(cell)))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number without grouping, with either decimal mark."""
    return bool(_NUMBER.fullmatch(plain(cell)))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time, in any notation."""
    return (
        is_number(cell)
        or bool(MOMENT.fullmatch(cell))
        or is_date(cell)
        or is_grouped(cell, ".")
        or is_grouped(cell, ",")
    )


def plain(cell: str) -> str:
    """Strip a number of what typesetting and spreadsheets add: a true minus sign, quotes, `µV`."""
    cell = (cell if cell.isascii() else normalize("NFKC", cell).translate(_DASHES)).strip(" \t'\"=")
    if cell[-1:] in "Vv" and (match := _WITH_UNIT.fullmatch(cell)) and microvolts_per(match[2]) == 1:
        return match[1]
    return cell


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's trimmed cells. A quoted cell never continues on the next line."""
    if '"' in line:
        if delimiter == SPACES:
            return [cell.strip('"').strip() for cell in re.findall(r'"[^"]*"|\S+', line)]
        with suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True))]
    return line.split() if delimiter == SPACES else [cell.strip() for cell in line.split(delimiter)]


@dataclass(frozen=True)
class Notation:
    """How a table writes its cells."""

    delimiter: str
    decimal: str = "."
    grouped: bool = False

    def numbers(self, cells: Sequence[str]) -> Floats:
        """Convert the cells to numbers, with NaN for each that is not one."""
        if not self.grouped:
            with suppress(ValueError):
                if self.decimal == ",":
                    return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
                return np.array([float(cell or "nan") for cell in cells])
        return np.array([self._number(cell) for cell in cells], np.float64)

    def _number(self, cell: str) -> float:
        cell = plain(cell)
        lone_mark = self.decimal not in cell and cell.count(",") + cell.count(".") == 1
        if (self.grouped or not lone_mark) and _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        try:
            return float(cell.replace(self.decimal, "."))
        except ValueError:
            return math.nan
