"""A table with no names as a word of one letter a column, by which `known_devices` describes its layout."""

import numpy as np

from ..times import is_unix_time
from .columns import Column, is_lively, typical_step

_EMOTIV_LEVEL = (3000, 5500)  # The middle of Emotiv's range in µV, give or take an electrode's offset.
_NANOVOLT_STEP = 100


def shape_of(columns: list[Column]) -> str:
    """Describe a table with no names by one letter for each column, as the patterns in `known_devices` do.

    `x` is text or nothing, `u` Unix time, `e` a signal at Emotiv's level, `n` whole numbers that move as
    nanovolts do, `w` other whole numbers, and `f` anything else.
    """
    return "".join(map(_letter, columns))


def is_whole(column: Column) -> bool:
    return not np.any(column.values[np.isfinite(column.values)] % 1)


def _letter(column: Column) -> str:
    values = column.values[np.isfinite(column.values)]
    if not values.size:
        return "x"
    level = float(np.median(values))
    if column.role == "time" and any(is_unix_time(level / 1000**power) for power in range(4)):
        return "u"
    if _EMOTIV_LEVEL[0] < level < _EMOTIV_LEVEL[1] and is_lively(values) and typical_step(values) < _NANOVOLT_STEP:
        return "e"
    if is_whole(column):
        return "n" if typical_step(values) > _NANOVOLT_STEP else "w"
    return "f"
