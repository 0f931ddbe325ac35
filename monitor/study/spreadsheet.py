"""A small table with a header, read as people and spreadsheets save it."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from ...devices.files.eegfile import naming_errors
from ...devices.files.table.cells import is_number, plain
from ...devices.files.text import decode, is_comment, small_text, split_rows
from ...stream.errors import EntrowatchError
from ..offline.batch import listed

_DELIMITERS = "\t,;|"
_MISSING = re.compile(r"(?i)|n/?a|n\.a\.?|nan|null|none|missing|unknown|[-–—?.]|--|#.*[!?A]")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def key(text: str) -> str:
    """Normalise a column's name, so that `Participant ID` and `participant_id` are equal."""
    folded = normalize("NFKC", text).casefold()
    return re.sub(r"[\s_.#-]+", "", folded) or folded


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


@dataclass(frozen=True)
class Spreadsheet:
    name: str
    header: list[str]
    lines: list[int]
    """Each row's line in the file."""
    rows: list[list[str]]

    def find(self, names: Iterable[str]) -> int | None:
        """Return the column of the first of these names that the table has."""
        for name in names:
            found = [k for k, cell in enumerate(self.header) if cell == name]
            found = found or [k for k, cell in enumerate(self.header) if key(cell) == key(name)]
            if any(self.cells(k) != self.cells(found[0]) for k in found):
                raise EntrowatchError(f"{self.name} has {len(found)} columns named {name}. Rename all but one.")
            if found:
                return found[0]
        return None

    def column(self, name: str, flag: str) -> int:
        found = self.find([name])
        if found is None:
            have = listed([cell for cell in self.header if cell], 30)
            raise EntrowatchError(f"{flag}: {self.name} has no column {name!r}. Its columns are {have}.")
        return found

    def cells(self, column: int | None) -> list[str]:
        return [row[column] if column is not None else "" for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column is meant to hold numbers, even if some are mistyped."""
        cells = [cell for cell in self.cells(column) if not is_missing(cell)]
        return 2 * sum(bool(re.match(r"[-+<>]?[.,]?\d", plain(cell))) for cell in cells) > len(cells)

    def numbers(self, column: int) -> list[float]:
        """Read a column of numbers with a decimal point or comma. A missing value is NaN."""
        cells = ["" if is_missing(cell) else plain(cell) for cell in self.cells(column)]
        marks = {mark for cell in cells for mark in ".," if mark in cell and not _THOUSANDS.fullmatch(cell)}
        for line, cell in zip(self.lines, cells, strict=True):
            where = f"{self.name}, line {line}: {self.header[column]} is {cell!r}"
            if cell and not (is_number(cell) and abs(float(cell.replace(",", "."))) < 1e100):
                raise EntrowatchError(f"{where}, not a plain number. Correct it, or leave it empty.")
            if _THOUSANDS.fullmatch(cell) and cell[-4] not in (marks or {"."}):
                raise EntrowatchError(f"{where}, which can be read two ways. Save it with a decimal point only.")
        return [float(cell.replace(",", ".")) if cell else math.nan for cell in cells]


def read_sheet(path: Path, known_columns: Sequence[str]) -> Spreadsheet:
    """Read the table. Its header is the first line that names one of `known_columns`, and decides the delimiter."""
    lines = small_text(path, "Give a CSV or TSV with a row for each recording, such as participants.tsv.")
    wanted = {key(name) for name in known_columns}
    for at, line in enumerate(lines[:50]):
        splits = {mark: split_rows([line], mark)[0][1] for mark in _DELIMITERS}
        splits = {mark: cells for mark, cells in splits.items() if wanted & set(map(key, cells))}
        if splits and not _is_title(splits, lines[at + 1 : at + 50], wanted):
            return _below(path.name, lines, at, max(splits, key=lambda mark: len(splits[mark])))
    raise EntrowatchError(
        f"{path.name} has no `file` or `participant_id` column. Give it a header with one of the two, and "
        "separate the columns by commas, semicolons or tabs."
    )


def encoding_notes(path: Path) -> list[str]:
    """Return a note if the file is not UTF-8, since it was then read as Windows-1252."""
    with naming_errors(path):
        data = path.read_bytes()
    if b"\0" in data or decode(data) == data.decode(errors="replace"):
        return []
    return [f"{path.name} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."]


def _is_title(splits: dict[str, list[str]], later: list[str], wanted: set[str]) -> bool:
    """Tell whether a line such as `File;cohort.xlsx` stands above the real header, which has more names."""

    def names(cells: list[str]) -> int:
        return sum(map(bool, cells)) if wanted & set(map(key, cells)) else 0

    own = max(map(names, splits.values()))
    return any(names(split_rows([line], mark)[0][1]) > own for line in later for mark in _DELIMITERS)


def _below(name: str, lines: list[str], at: int, delimiter: str) -> Spreadsheet:
    (_, header), *rest = split_rows(lines[at:], delimiter)
    rest = [(at + start + 1, cells) for start, cells in rest if any(cells) and cells != header]
    rest = [(line, cells) for line, cells in rest if not is_comment(cells)]
    widths = Counter(len(cells) for _, cells in rest)
    for line, cells in rest:
        if any(cell.count(delimiter) >= max(len(header) - 1, 1) and "\n" in cell for cell in cells):
            raise EntrowatchError(f"{name}, line {line}: a quotation mark is never closed. Close or remove it.")
        if any(cells[len(header) :]):
            if list(widths) == [len(header) + 1]:  # R writes row names with no heading.
                header = ["", *header]
                continue
            raise EntrowatchError(
                f"{name}, line {line} has {len(cells)} cells, but the header has {len(header)}. "
                f"Put quotation marks around a value that holds {delimiter!r}."
            )
    if not rest:
        raise EntrowatchError(f"{name} has no rows under its header. Add one for each recording.")
    rows = [(cells + [""] * len(header))[: len(header)] for _, cells in rest]
    return Spreadsheet(name, header, [line for line, _ in rest], rows)


Sheet = Spreadsheet  # Its released name.
