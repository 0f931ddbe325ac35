"""A block of a table's lines as columns, whole or damaged."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....stream.arrays import Floats
from ....stream.errors import EntrowatchError
from .cells import SPACES, is_missing, is_value, split
from .layout import Layout, only_eeg

_OWN_DELIMITER = "\x1f"
_SUMMARY = re.compile(r"(?i)(?:totals?|sum|summe|mean|average|median|min|max|sd|std):?")
_WORDS = re.compile(r"[^\W\d]{2}")


class TableRows:
    """The rows among some lines, all brought to the layout's width.

    Empty lines, comments and repeated headings are dropped. Extra cells at the end are ignored. A row that
    lacks cells, or is two rows run together, becomes a row of NaN, because its values may have shifted.
    """

    def __init__(self, lines: list[str], layout: Layout, first_line: int, unended: bool = False) -> None:
        self._layout = layout
        self._source = lines
        self._first_line = first_line
        lines = only_eeg(lines, layout.eeg_lines)
        if unended and lines and _is_cut(lines, layout):
            lines = lines[:-1]
        lines, self._delimiter = _plainly_delimited(lines, layout.notation.delimiter)
        self._lines = self._even(lines)

    def __len__(self) -> int:
        return len(self._lines)

    def cells(self, column: int) -> list[str]:
        """Return one column as trimmed text."""
        if column == self._layout.width - 1:
            return [line.rpartition(self._delimiter)[2].strip() for line in self._lines]
        return [line.split(self._delimiter, column + 1)[column].strip() for line in self._lines]

    def sample(self, column: int) -> list[str]:
        """Return a column's cells in some rows spread over the block."""
        return [cells[column].strip() for cells in self._some_rows]

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Return an array of (columns, rows), with NaN for a cell that is not a number."""
        notation = self._layout.notation
        if not self._lines or not columns:
            return np.empty((len(columns), len(self._lines)))
        if not notation.grouped:
            with suppress(ValueError):
                return self._load(self._with_points, columns, np.float64)
        return np.array([notation.numbers(cells.tolist()) for cells in self._load(self._lines, columns, object)])

    def refuse_unreadable(self, column: int, values: Floats) -> None:
        """Refuse a column with many unreadable cells, which means a misread notation. A few are only missing values."""
        missing = np.flatnonzero(np.isnan(values))
        many = max(5, len(values) / 50)
        if len(missing) < many:
            return
        cells = self.cells(column)
        bad = [cells[row] for row in missing if re.search(r"\d", cells[row]) and not is_missing(cells[row])]
        if len(bad) >= many:
            line = next((at for at, line in enumerate(self._source) if bad[0] in line), 0) + self._first_line
            raise EntrowatchError(
                f"Line {line + 1} has {bad[0][:40]!r} in column {column + 1}, which cannot be read, and "
                f"{len(bad) - 1} more like it follow. Export the table again, with one notation throughout."
            )

    @cached_property
    def _some_rows(self) -> list[list[str]]:
        odd_stride = len(self._lines) // 100 | 1
        return [line.split(self._delimiter) for line in self._lines[::odd_stride]]

    @cached_property
    def _with_points(self) -> list[str]:
        if self._layout.notation.decimal == ".":
            return self._lines
        return [line.replace(",", ".") for line in self._lines]

    def _load(self, lines: list[str], columns: Sequence[int], dtype: type) -> NDArray:
        return np.loadtxt(lines, dtype, comments=None, delimiter=self._delimiter, usecols=columns, ndmin=2).T

    def _even(self, lines: list[str]) -> list[str]:
        """Bring each row to the table's width."""
        delimiter = self._delimiter
        width = self._layout.width
        least = self._layout.least
        even = []
        for line in lines:
            count = line.count(delimiter) + 1
            starts_with_a_number = line[:4].strip("-+. ")[:1].isdecimal()
            if least <= count <= width and starts_with_a_number:
                even.append(line + delimiter * (width - count))
                continue
            repaired = self._repair(line.split(delimiter))
            if repaired is not None:
                even.append(delimiter.join(repaired))
        return even

    def _repair(self, cells: list[str]) -> list[str] | None:
        """Return the cells of an unusual line at the table's width, or None if it is not a row."""
        width = self._layout.width
        least = self._layout.least
        filled = [cell.strip() for cell in cells if cell.strip()]
        if not any(re.search(r"[\w?]", cell) for cell in filled):
            return None
        if self._is_prose(filled, whole=len(cells) >= least and bool(cells[least - 1].strip())):
            return None
        in_two_rows = 2 * least - 1  # With no line end between them, two cells merge.
        run_together = len(cells) >= in_two_rows > width + 1 and sum(map(is_value, filled)) >= in_two_rows - 1
        if len(cells) < least or run_together:
            return ["nan"] * least + [""] * (width - least)
        return (cells + [""] * width)[:width]

    def _is_prose(self, filled: list[str], whole: bool) -> bool:
        """Tell whether a line is a comment, a repeated heading or a footer, rather than a damaged sample."""
        first = filled[0]
        if is_value(first) or is_missing(first):
            return False
        if first[0] in "#%" or _SUMMARY.fullmatch(first) or first in self._layout.labels:
            return True
        if self._layout.least == 1:
            return bool(_WORDS.search(first))
        return not any(map(is_value, filled)) or (not whole and bool(_WORDS.search(first)))


def _plainly_delimited(lines: list[str], delimiter: str) -> tuple[list[str], str]:
    """Rewrite the lines with no quotes and a one-character delimiter. Return them and that delimiter."""
    if delimiter == ", ":
        lines = [line.replace(", ", ";") for line in lines]
        delimiter = ";"
    if delimiter != SPACES and '"' not in "".join(lines):
        return lines, delimiter
    # A lone "" is how CSV writes a missing value in a table of one column.
    return ["nan" if line == '""' else _OWN_DELIMITER.join(split(line, delimiter)) for line in lines], _OWN_DELIMITER


def _is_cut(lines: list[str], layout: Layout) -> bool:
    """Tell whether a last line with no line end stops early: it lacks cells, or digits that all others have."""
    *others, last = (split(line, layout.notation.delimiter) for line in lines[-200:])
    if len(last) < layout.least:
        return True
    ends = [row[len(last) - 1] for row in others if len(row) >= len(last)]

    def decimals(cell: str) -> int:
        return len(cell.partition(layout.notation.decimal)[2])

    return bool(ends) and any(size(last[-1]) < min(map(size, ends)) for size in (len, decimals))
