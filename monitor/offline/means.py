"""The mean of one lead's reliable windows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...stream.causes import RELIABLE, TOO_FEW_MATCHES

_NOT_VALUES = ("file", "time", "seconds", "channel", "quality", "reason", "epoch")


def value_columns(window_columns: Sequence[str]) -> list[str]:
    return [column for column in window_columns if column not in _NOT_VALUES]


def mean_columns(window_columns: Sequence[str]) -> list[str]:
    """List the columns of a `Mean`, in their released order."""
    values = value_columns(window_columns)
    return [*values[:2], "quality", "reason", "windows", *values[2:]]


class Mean:
    def __init__(self, window_columns: Sequence[str]) -> None:
        self._names = value_columns(window_columns)
        self._sums = np.zeros(len(self._names))
        self._counts = np.zeros(len(self._names))
        self._seen = 0
        self._quality = 0
        self._reasons: Counter[str] = Counter()  # Counts the unreliable windows by reason.
        self._undefined = 0

    @property
    def windows(self) -> int:
        return self._seen - self._reasons.total()

    def add(self, cells: Mapping[str, Any]) -> None:
        self._seen += 1
        self._quality += cells["quality"]
        if cells["quality"] < RELIABLE:
            self._reasons[cells["reason"]] += 1
            return
        values = np.array([cells[name] for name in self._names], np.float64)
        known = np.isfinite(values)
        self._sums[known] += values[known]
        self._counts += known
        self._undefined += cells["reason"] == TOO_FEW_MATCHES

    def values(self) -> dict[str, float]:
        """Return each measure that any reliable window has."""
        each = zip(self._names, self._sums.tolist(), self._counts.tolist(), strict=True)
        return {name: total / count for name, total, count in each if count}

    def cells(self, if_no_window: str) -> dict[str, Any]:
        """Return the row. Where there is no value, `reason` says why."""
        values = self.values()
        reason = None
        if not self.windows:
            reason = self._reasons.most_common(1)[0][0] if self._reasons else if_no_window
        elif self._undefined == self.windows and not {"sampen", "sampen_band"} & set(values):
            reason = TOO_FEW_MATCHES
        quality = round(self._quality / max(self._seen, 1))
        return (
            dict.fromkeys(self._names, np.nan)
            | values
            | {"quality": quality, "reason": reason, "windows": self.windows}
        )
