"""The cells of a small table that a person or a spreadsheet saved, such as a hypnogram or a list of people."""

import csv
import re
from pathlib import Path
from unicodedata import normalize

from ...stream.errors import EntrowatchError
from .eegfile import naming_faults
from .text import read_lines

DELIMITERS = "\t;,|"
_MOST_LINES = 200_000
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'|'([-+=@\d].*)""")
_ERROR_CELL = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+)")


def small_text(path: Path, advice: str) -> list[str]:
    """Return a small file's lines, in whatever encoding. Excel's first line `sep=;` becomes empty."""
    with naming_faults(path):
        try:
            lines = read_lines(path, _MOST_LINES)
        except EntrowatchError as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            raise EntrowatchError(f"{cause}. {advice}") from None
    if lines and re.match(r'(?i)"?sep=.', lines[0]):
        lines[0] = ""
    return lines


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment or a ruled line. A spreadsheet's error cell, such as `#N/A`, is neither."""
    return bool(re.match(r"#(?!\d)|[-=: ]{3,}$", cells[0])) and not (_ERROR_CELL.fullmatch(cells[0]) and any(cells[1:]))


def split_rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Return each row's first line number, counted from 0, and its trimmed cells."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = 0
    try:
        for cells in reader:
            rows.append((start, [_tidy(cell) for cell in cells]))
            start = reader.line_num
    except csv.Error:
        rows.append((start, ["\n".join(lines[start:])]))
    return rows


def _tidy(cell: str) -> str:
    cell = normalize("NFC", cell).strip()
    wrapped = _WRAPPED.fullmatch(cell)
    return wrapped[wrapped.lastindex or 0].strip() if wrapped else cell
