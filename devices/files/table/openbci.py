"""The columns of OpenBCI GUI's text files: in every version a sample index, the channels, and then other inputs."""

import re
from dataclasses import replace

import numpy as np

from ....stream.errors import EntrowatchError
from ....stream.source.channels import is_site
from .columns import Column

_BOARD_SIZES = (4, 8, 16)  # A Ganglion, a Cyton and a Daisy, which up to three further inputs may follow.


def own_columns(columns: list[Column], title: str) -> list[Column]:
    named = [column.index for column in columns if re.match(r"(?i)(exg|eeg) channel \d", column.label)]
    leads = named or list(range(1, _count_leads(columns, title) + 1))
    result = []
    for column in columns:
        if column.index in leads:
            label = column.label if is_site(column.label) else f"Ch{leads.index(column.index) + 1}"
            column = replace(column, label=label, role="signal")
        elif column.index == 0:
            column = replace(column, label="Sample Index", role="counter" if column.role == "counter" else "other")
        elif _is_another_input(column):
            column = replace(column, role="other")
        result.append(column)
    return result


def _count_leads(columns: list[Column], title: str) -> int:
    stated = re.search(r"number of channels\W*(\d{1,3})", title)
    inputs = sum(column.role not in ("time", "clock", "date") for column in columns[1:])
    largest_board = max((size for size in _BOARD_SIZES if size <= inputs), default=inputs)
    count = int(stated[1]) if stated else largest_board
    if not 0 < count < len(columns):
        raise EntrowatchError(
            f"Its heading states {count} channels, but its rows have {len(columns)} cells. "
            "Use the file as OpenBCI GUI wrote it."
        )
    return count


def _is_another_input(column: Column) -> bool:
    """Tell whether a column is an auxiliary input. One may rise as time does, but the GUI stamps in Unix time."""
    if column.role == "time":
        return not np.nanmax(column.values, initial=0) > 1e8
    return column.role in ("signal", "counter")
