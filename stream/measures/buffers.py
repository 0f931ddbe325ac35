"""Kernels for the buffers that hold each lead's latest samples, and for their masks."""

import numpy as np
from numpy.typing import NDArray

from .kernels import kernel
from .vectors import load, ones


@kernel
def shift_in(buffer: NDArray, fresh: NDArray, n: int) -> None:
    """Move each row of `buffer` on by the first n values of that row of `fresh`."""
    kept = max(buffer.shape[1] - n, 0)
    for lead in range(len(buffer)):
        row = buffer[lead]
        later = row[n:]
        for i in range(kept):
            row[i] = later[i]
        end = row[kept:]
        newest = fresh[lead, n - len(end) :]
        for i in range(len(end)):
            end[i] = newest[i]


@kernel
def count_with(codes: NDArray[np.uint8], bits: int) -> int:
    """Count the codes that have any of these bits."""
    whole_vectors = len(codes) // 64 * 64
    count = 0
    for i in range(0, whole_vectors, 64):
        count += ones((load(codes, i) & bits) > 0)
    for i in range(whole_vectors, len(codes)):
        count += codes[i] & bits != 0
    return count


@kernel
def has_nan(x: NDArray[np.float64]) -> bool:
    found = False
    for i in range(len(x)):
        found |= x[i] != x[i]
    return found


@kernel
def varies(x: NDArray[np.float64]) -> bool:
    """Say whether the usable samples differ at all."""
    first = np.nan
    for value in x:
        if value < first or value > first:
            return True
        first = value if value == value else first
    return False
