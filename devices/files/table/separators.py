"""Find a table's delimiter, decimal mark and thousands separator."""

import re

from ....stream.errors import EntrowatchError
from .cells import SPACES, Notation, is_grouped, is_number, is_value, plain, split

# In order of preference. Under ", " a bare comma is the decimal mark, as OpenBCI GUI writes in some locales.
_DELIMITERS = ("\t", ";", "|", ",", ", ", SPACES)
_PAIR = re.compile(r"\s*(?P<left>[-+]?\d+),(?P<right>\d+)\s*")
_LETTER = re.compile(r"[^\W\deE]")  # Any letter but the E of an exponent.
_LEADING_ZERO = re.compile(r"0\d+")


def find_delimiter(data: list[str], first_lines: list[str]) -> str:
    few = data[:: 1 + len(data) // 50]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _coverage(few, delimiter))
    return "," if delimiter == SPACES and _are_two_columns(data, first_lines) else delimiter


def _coverage(lines: list[str], delimiter: str) -> int:
    """Count the characters, other than blanks, that end up in values when the lines are split at a delimiter."""
    cells = [cell for line in lines for cell in split(line, delimiter)]
    values = [cell for cell in cells if is_value(cell)]
    leaves_one_column = len(cells) < 1.5 * len(lines)
    if leaves_one_column:
        if delimiter != SPACES:
            return -1
        # 512,498,530 is three cells rather than one number.
        values = [cell for cell in values if cell.count(",") + cell.count(".") <= 1]
    return sum(len(cell.replace(" ", "")) for cell in values)


def _are_two_columns(data: list[str], first_lines: list[str]) -> bool:
    """Tell whether lines such as `12,34` are two whole numbers, rather than one with a decimal comma."""
    pairs = list(filter(None, map(_PAIR.fullmatch, data)))
    if 2 * len(pairs) < len(data):
        return False
    worded = [line for line in first_lines if _LETTER.search(line)]
    has_two_names = worded and len(split(worded[-1], ",")) == 2 and ", " not in worded[-1]
    if has_two_names:
        return True
    only_a_decimal = any(pair["left"] == "-0" or _LEADING_ZERO.match(pair["right"]) for pair in pairs)
    if only_a_decimal or len(pairs) < 0.98 * len(data):
        return False
    rights = {pair["right"] for pair in pairs}
    if max(map(len, rights)) == 1:
        return len(rights) < 8  # A single decimal would take nearly every digit.
    if len(pairs) < 50:  # Decimals begin with a zero in only one row of ten.
        raise EntrowatchError(
            f"{pairs[0][0].strip()!r} may be two columns, or one number with a decimal comma. "
            "Add a row of column names."
        )
    return True


def find_notation(delimiter: str, columns: list[list[str]]) -> Notation:
    cells = [plain(cell) for column in columns for cell in column]
    cells = [cell for cell in cells if is_number(cell) or is_grouped(cell, ".") or is_grouped(cell, ",")]
    # A cell is evidence for a decimal mark if it can't be read with the other: 0,5 or 1.234,5 but not 1,234.
    for_point = sum("." in cell and not is_grouped(cell, ",") for cell in cells)
    for_comma = sum("," in cell and not is_grouped(cell, ".") for cell in cells)
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and not (for_point or for_comma) and all(cell.count(",") == 1 for cell in with_comma):
        if any(map(_has_comma_in_some, columns)):
            raise EntrowatchError(
                f"The comma in {with_comma[0]!r} may mark decimals or thousands. "
                "Save the table with decimal points and no thousands separator."
            )
        return Notation(delimiter, decimal=",")
    # Some columns, such as the time, may have points beside the others' commas.
    some_commas_suffice = delimiter != "," and for_comma > 0 and for_point <= 50 * for_comma
    if for_comma > for_point or some_commas_suffice:
        grouped = not for_point and any("." in cell and is_grouped(cell, ",") for cell in cells)
        return Notation(delimiter, decimal=",", grouped=grouped)
    grouped = not for_comma and any(is_grouped(cell, ".") for cell in with_comma)
    return Notation(delimiter, decimal=".", grouped=grouped)


def _has_comma_in_some(column: list[str]) -> bool:
    """Tell whether only some numbers have a comma, as with thousands. Three decimals would put one in all."""
    return {"," in cell for cell in column if is_number(cell)} == {True, False}


def refuse_split_decimals(columns: list[tuple[str, ...]]) -> None:
    """Refuse a comma that is both delimiter and decimal mark, which leaves cells such as `05` and no points."""
    cells = [cell for column in columns for cell in column]
    padded = sum(bool(_LEADING_ZERO.fullmatch(cell)) for cell in cells)
    if not any("." in cell for cell in cells) and len(cells) / 200 < padded < len(cells) / 10:
        raise split_decimals_error()


def split_decimals_error() -> EntrowatchError:
    return EntrowatchError(
        "Commas seem both to separate the columns and to mark the decimals. "
        "Save the table with semicolons between columns, or with decimal points."
    )
