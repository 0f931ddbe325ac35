"""The shape of a table, from its first lines: delimiter, decimal mark, title rows, column names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from ....stream.errors import EntrowatchError
from .cells import Notation, is_missing, is_value, split
from .heading import Body, find_first_row, is_comment, read_heading
from .separators import find_delimiter, find_notation, refuse_split_decimals

MAX_COLUMNS = 2048
MAX_TITLE_LINES = 1000
_SAMPLE_CHARS = 48_000


@dataclass(frozen=True)
class Layout:
    notation: Notation
    title: tuple[str, ...]
    """The lines above the data, other than the names and units."""
    labels: tuple[str, ...]
    """A name for each column, empty where the file has none."""
    units: tuple[str, ...]
    first_row: int
    """The index of the first line of data."""
    least: int
    """The least number of cells in a whole row. A row with fewer is damaged."""
    six_decimals: bool
    """Whether every cell has exactly six decimals, as older versions of BrainFlow write them."""
    eeg_lines: str = ""
    """The pattern that begins a line of EEG, if there are other lines to skip."""

    @property
    def width(self) -> int:
        return len(self.labels)


def only_eeg(lines: list[str], eeg_lines: str) -> list[str]:
    """Blank the lines of other sensors, so that each line keeps its number."""
    if not eeg_lines:
        return lines
    is_eeg = re.compile(eeg_lines).match
    return [line if is_eeg(line) else "" for line in lines]


def find_layout(lines: list[str], eeg_lines: str = "") -> Layout:
    lines = only_eeg(lines, eeg_lines)
    sample = _sample_of_data(lines)
    delimiter = find_delimiter(sample, lines[:MAX_TITLE_LINES])
    rows = [split(line, delimiter) for line in sample]
    width = _usual_width(rows, len(lines))
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    filled = [[cell for cell in column if not is_missing(cell)] for column in columns]
    valued = [at for at, cells in enumerate(filled) if 2 * sum(map(is_value, cells)) > len(cells)]
    if not valued:
        raise _no_table()
    nearly_full = [at for at in valued if len(filled[at]) > 0.9 * len(rows)]
    least = 1 + max(nearly_full, default=valued[0])
    least = _width_at_first(lines, delimiter, least) or least
    notation = find_notation(delimiter, [filled[at] for at in valued])
    body = Body(delimiter=delimiter, rows=rows, valued=valued, least=least)
    first_row = find_first_row(lines[: MAX_TITLE_LINES + 20], body)
    if first_row is None:
        raise _no_table()
    heading = read_heading(lines[:first_row], body)
    if delimiter == "," and not any(heading.labels):
        refuse_split_decimals(columns)
    width = max(width, len(heading.labels))
    middle_row = rows[len(rows) // 2]
    return Layout(
        notation=notation,
        title=tuple(heading.title),
        labels=_one_for_each_column(heading.labels, width),
        units=_one_for_each_column(heading.units, width),
        first_row=first_row,
        least=least,
        six_decimals=all(re.fullmatch(r"-?\d+[.,]\d{6}", cell) for cell in middle_row),
        eeg_lines=eeg_lines,
    )


def _sample_of_data(lines: list[str]) -> list[str]:
    """Return a sample of the later lines, which are data since title rows come first."""
    with_digits = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not with_digits:
        raise _no_table()
    later = with_digits[min(len(with_digits) // 2, MAX_TITLE_LINES) :]
    line_length = len(later[len(later) // 2])
    count = max(5, min(400, _SAMPLE_CHARS // line_length))
    odd_stride = max(1, len(later) // count) | 1  # An odd stride samples both of two alternating kinds of row.
    return later[::odd_stride]


def _width_at_first(lines: list[str], delimiter: str, least: int) -> int | None:
    """Return the width of the names and the rows under them, if later rows gain a column, as one for markers."""
    rows = (split(line, delimiter) for line in lines[:MAX_TITLE_LINES] if line.strip())
    for names, first in pairwise(rows):
        if len(first) >= least and any(map(is_value, first)):
            break
        is_heading = all(names) and not any(map(is_value, names))
        if is_heading and 1 < len(names) == len(first) >= least - 2 and all(map(is_value, first)):
            return len(names)
    return None


def _usual_width(rows: list[list[str]], n_lines: int) -> int:
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MAX_COLUMNS or width > max(n_lines, 64):
        raise EntrowatchError(
            f"It has {width:,} columns, more than its rows or the limit of {MAX_COLUMNS:,}. "
            "Save the table with one row for each sample and one column for each channel."
        )
    return width


def _one_for_each_column(cells: list[str], width: int) -> tuple[str, ...]:
    return tuple(cells + [""] * width)[:width]


def _no_table() -> EntrowatchError:
    return EntrowatchError(
        "It holds no rows of numbers, and is in no other known format. "
        "Export the raw EEG as EDF, or as CSV with one row for each sample."
    )
