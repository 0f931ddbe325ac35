"""Find where a table's data begins, and which of the lines above it hold the columns' names and units."""

import re
from typing import NamedTuple

from ....stream.errors import EntrowatchError
from ....stream.source.channels import is_site
from ....stream.source.units import microvolts_per, split_unit
from .cells import SPACES, is_missing, is_value, split
from .separators import split_decimals_error

_COMMENT = "#%/* \t"
_SETTING = re.compile(r"=|: |^[A-Za-z ]{4,}:")
_OPENSIGNALS_TITLE = ('{"', "EndOfHeader", "OpenSignals Text")
_NAME_WITH_BLANKS = re.compile(r"(?i)(?:(?:eeg|right|left|ch|channel) )?\S+(?: [(\[]\S+)?")
_SURE_AFTER_ROWS = 10


class Body(NamedTuple):
    """What is known of the data from a sample of its rows."""

    delimiter: str
    rows: list[list[str]]
    valued: list[int]
    """The columns that mostly hold numbers, dates or times."""
    least: int
    """The least number of cells in a whole row."""


class Heading(NamedTuple):
    title: list[str]
    labels: list[str]
    units: list[str]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def find_first_row(lines: list[str], body: Body) -> int | None:
    """Return the index of the first line of data that no row of names follows."""
    first = None
    rows_since = 0
    for index, line in enumerate(lines):
        cells = split(line, body.delimiter)
        if not any(cells) or len(cells) < body.least:
            continue
        telling = [cells[at] for at in body.valued if at < len(cells) and cells[at]]
        values = sum(map(_stands_for_a_value, telling))
        numbers_the_columns = first is None and _counts_columns(cells)
        if _is_data(telling, values, body) and not numbers_the_columns:
            first = index if first is None else first
            rows_since += 1
            if rows_since == _SURE_AFTER_ROWS:
                break
        elif 2 * values < len(telling):
            repeats_the_heading = line.strip() in map(str.strip, lines[: first or 0])
            if not repeats_the_heading:
                first = None
                rows_since = 0
    return first


def _stands_for_a_value(cell: str) -> bool:
    """Tell whether a cell is a value or marks a missing one. Dashes do not count, since they underline names."""
    return is_value(cell) or (is_missing(cell) and bool(cell.strip("-")))


def _is_data(telling: list[str], values: int, body: Body) -> bool:
    """Tell whether a row is data. It may hold a damaged cell, but a title row such as `Rate,256,,` must not pass."""
    if not values:
        return False
    mostly_values = 2 * values > len(body.valued)
    return values == len(telling) or (mostly_values and (values > 2 or is_value(telling[0])))


def _counts_columns(cells: list[str]) -> bool:
    """Tell whether a row holds pandas' default names: 0, 1, 2 and so on, perhaps after a nameless index."""
    named = cells if cells[0] else cells[1:]
    counts = ([str(number) for number in range(first, first + len(named))] for first in (0, 1))
    return len(named) > 1 and named in counts


def read_heading(above: list[str], body: Body) -> Heading:
    """Find the names, in the lowest line that could hold them, and any units in a line beneath."""
    units: list[str] = []
    for index, line in reversed(list(enumerate(above))):
        cells = _names(line.lstrip(_COMMENT.replace(body.delimiter, "")), body)
        words = [cell for cell in cells if re.search(r"\w", cell)]
        if _is_title(line, words, body):
            continue
        has_sites = any(map(is_site, words))
        if not units and not has_sites and any(map(microvolts_per, words)):
            units = [cell.strip("()[]") for cell in cells]
            continue
        if 2 * sum(map(is_value, words)) >= len(words) and not _counts_columns(cells):
            continue
        # Rows of types or rates may stand between the electrodes' names and the data.
        if not has_sites and any(_names_sites(earlier, body) for earlier in above[:index][-3:]):
            continue
        labels = _as_labels(cells, len(words), is_comment(line), body)
        if labels:
            return Heading(title=above[:index] + above[index + 1 :], labels=labels, units=units)
    return Heading(title=above, labels=[], units=units)


def _is_title(line: str, words: list[str], body: Body) -> bool:
    if not words or line.lstrip(_COMMENT).startswith(_OPENSIGNALS_TITLE):
        return True
    settings = sum(bool(_SETTING.search(word)) for word in words)
    has_one_column = len(body.rows[0]) == 1
    return 2 * settings >= len(words) or (has_one_column and not _names_a_lead(line.strip(_COMMENT + '"')))


def _as_labels(cells: list[str], n_words: int, commented: bool, body: Body) -> list[str] | None:
    """Return a line's cells as names, or None if they don't fit. A comment or spaced words may be a sentence."""
    may_be_prose = commented or body.delimiter == SPACES
    to_be_named = sum(at < body.least for at in body.valued)
    if len(cells) >= body.least and 2 * n_words >= to_be_named:
        if may_be_prose and len(cells) > len(body.rows[0]):
            return None
        last_name = max(at for at, cell in enumerate(cells) if cell)
        return cells[: last_name + 1]
    if n_words > 1 and 2 * len(cells) >= body.least and not may_be_prose:
        return _fit_too_few(cells, body)
    return None


def _names(line: str, body: Body) -> list[str]:
    """Split a row of names, whose delimiter may differ from the data's, and whose names may hold blanks."""
    cells = split(line, "," if body.delimiter == ", " else body.delimiter)
    if len(cells) != body.least and (body.delimiter == SPACES or len(cells) == 1):
        ways = [re.split(r"\s{2,}|\t", line.strip()), *(split(line, other) for other in ",;\t")]
        if body.delimiter == SPACES:
            ways.append(_NAME_WITH_BLANKS.findall(line))
        cells = next((way for way in ways if len(way) == body.least), cells)
    return [cell.strip("'").strip() for cell in cells]


def _fit_too_few(names: list[str], body: Body) -> list[str]:
    """Fit names to rows that have more cells. Raise an error unless the extra one is R's column of row numbers."""
    nameless = body.least - len(names)
    if nameless == 1 and _are_numbered(body.rows) and not re.search(r"(?i)time|index|sample|count", names[0]):
        return ["Row", *names]
    has_points = any("." in cell for row in body.rows for cell in row)
    if nameless > 1 and body.delimiter == "," and not has_points:
        raise split_decimals_error()
    raise EntrowatchError(
        f"The row of names ({', '.join(names[:4])[:60]}, ...) has {len(names)} cells, but the data has "
        f"{body.least}, so the names cannot be matched to columns. Give each column a name."
    )


def _are_numbered(rows: list[list[str]]) -> bool:
    numbers = [int(row[0]) for row in rows if row and row[0].isdecimal() and len(row[0]) < 12]
    return len(numbers) == len(rows) and numbers == sorted(set(numbers))


def _names_sites(line: str, body: Body) -> bool:
    cells = _names(line, body)
    return len(cells) >= body.least and 3 * sum(map(is_site, cells)) >= body.least


def _names_a_lead(line: str) -> bool:
    """Tell whether the line above a lone column is its name, rather than a title."""
    name, unit = split_unit(line)
    return bool(unit or is_site(name) or re.fullmatch(r"(?i)[\w.-]+|(?:e[eckmo]g|ch|channel) \w+", name))
