"""CSV that a spreadsheet opens safely."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TextIO

from ...stream.measures.table import SLOPE_SCALES, computed, in_order, value_of
from ...stream.messages import DECIMALS, Event
from ...stream.readings import BAND_FIELDS, CONTEXT_FIELDS, Reading

# The released order of the columns. Any other measure comes after these, in the table's order.
_BEFORE_THE_CURVE = ("spectral_entropy", *BAND_FIELDS, "slope1", "slope2")
_AFTER_THE_CURVE = ("sampen_band", *CONTEXT_FIELDS)
VALUE_COLUMNS = ("label", "value", "unit")
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")  # A terminal would obey them.


def safe_cell(value: Any) -> str:
    """Format a cell. Undefined is empty, and text that would run as a formula gets an apostrophe before it."""
    if isinstance(value, float):
        return f"{value:.{DECIMALS}f}" if math.isfinite(value) else ""
    if isinstance(value, str):
        value = _CONTROLS.sub(" ", value)
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) or value[:1] in ("\t", "\r") else value
    return "" if value is None else str(value)


def safe_row(columns: Sequence[str], values: Iterable[Any]) -> list[str]:
    """Format a row with `safe_cell`, except for `seconds`, which needs no fixed decimals."""
    pairs = zip(columns, values, strict=True)
    return [repr(round(value, 6)) if column == "seconds" else safe_cell(value) for column, value in pairs]


def value_cells(event: Event) -> list[str | float]:
    """Return a mark's `VALUE_COLUMNS`. They are empty for one with no value, and for any other event."""
    data = event.data if event.kind == "mark" else {}
    cells = (data.get(column) for column in VALUE_COLUMNS)
    return [cell if isinstance(cell, int | float) else safe_cell(cell) for cell in cells]


class ReadingColumns:
    """One row for each reading and channel, with a column for each measure that any of the runs gives."""

    def __init__(self, *runs: Mapping[str, Any]) -> None:
        """Take each run's stored settings."""
        names = in_order(name for settings in runs for name in computed(settings))
        scales = max((run.get("mse_scales", SLOPE_SCALES) for run in runs if "slope1" in computed(run)), default=0)
        self._scales = scales
        self._first = ["sampen", "pe", "quality", "reason", *(name for name in _BEFORE_THE_CURVE if name in names)]
        self._last = [name for name in dict.fromkeys([*_AFTER_THE_CURVE, *names]) if name in names]
        self._last = [name for name in self._last if name not in self._first]
        curve = [f"mse_{scale}" for scale in range(1, scales + 1)]
        self.columns = ["file", "time", "seconds", "channel", *self._first, *curve, *self._last]

    def rows(self, file: str, reading: Reading) -> Iterator[list[Any]]:
        for name, lead in reading.channels.items():
            curve = (lead.mse or ())[: self._scales]
            row = [file, reading.time, reading.seconds, name]
            row += [getattr(lead, field) for field in self._first]
            row += [*curve, *[None] * (self._scales - len(curve))]
            row += [value_of(lead, measure) for measure in self._last]
            yield row


class ReadingTable(ReadingColumns):
    """Writes the rows of readings as CSV."""

    def __init__(self, file: TextIO, *runs: Mapping[str, Any], last: Mapping[str, str] | None = None) -> None:
        """Write the header. `last` gives further columns, each with the text that it has in every row."""
        super().__init__(*runs)
        self._last_cells = [safe_cell(text) for text in (last or {}).values()]
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow([*self.columns, *(last or {})])

    def add(self, file: str, reading: Reading) -> None:
        self._writer.writerows(safe_row(self.columns, row) + self._last_cells for row in self.rows(file, reading))
