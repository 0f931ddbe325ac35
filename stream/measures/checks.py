"""Checks the arguments of the public measures."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import EntrowatchError

_WHOLE = (int, np.integer)


def as_signal(x: ArrayLike, mask: ArrayLike | None = None) -> Floats:
    """Return a float64 copy of one lead, with NaN wherever it is masked or not finite."""
    try:
        if np.iscomplexobj(x):
            raise TypeError("it is complex")
        signal = np.array(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise EntrowatchError(f"The signal must be real numbers: {error}.") from None
    if signal.ndim != 1:
        raise EntrowatchError(f"The signal must be one lead, a 1-D array, but has shape {signal.shape}.")
    signal[np.isinf(signal)] = np.nan
    if np.ma.isMaskedArray(x):
        signal[np.ma.getmaskarray(x)] = np.nan
    if mask is not None:
        if np.shape(mask) != signal.shape:
            raise EntrowatchError(f"The mask has shape {np.shape(mask)}, but the signal {signal.shape}.")
        signal[np.asarray(mask, dtype=bool)] = np.nan
    return signal


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return the argument as an int, or raise if it is not a whole number from `low` to `high`."""
    if not isinstance(value, _WHOLE) or isinstance(value, bool) or not low <= int(value) <= high:
        span = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
        raise EntrowatchError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """Return the argument as a float, or raise if it is not a finite number above 0."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise EntrowatchError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)
