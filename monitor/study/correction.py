"""Corrections for testing many features."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.stats.multitest import multipletests

ResultRow = dict[str, Any]


def correct(rows: Sequence[ResultRow], p: str, to: str, method: str, within: Sequence[str] = ()) -> None:
    """Add the column `to`. Rows that agree in the columns `within` are one family of tests."""
    families: dict[tuple[Any, ...], list[ResultRow]] = {}
    for row in rows:
        row[to] = np.nan
        if np.isfinite(row.get(p, np.nan)):
            families.setdefault(tuple(row[column] for column in within), []).append(row)
    for family in families.values():
        corrected = np.asarray(multipletests([row[p] for row in family], method=method)[1])
        for row, value in zip(family, corrected.tolist(), strict=True):
            row[to] = value
