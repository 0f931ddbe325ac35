"""The order of a signal's usable samples, and their ranks."""

import numpy as np
from numpy.typing import NDArray

from ..source import Floats
from ._lanes import kernel

Indices = NDArray[np.intp]


def sorted_usable(x: Floats) -> Indices:
    """Sorting integers that end in their own index is quicker than an argsort, and nearly always right."""
    index_bits = (1 << len(x).bit_length()) - 1
    keys = _keys(x, x.view(np.int64), index_bits)
    keys.sort()
    if _unpack_in_order(x, keys, index_bits):
        return keys
    return keys[x[keys].argsort()]  # Some values differ only in the bits that the index took.


@kernel
def _keys(x: Floats, bits: NDArray[np.int64], index_bits: int) -> Indices:
    keys, n = np.empty(len(x), np.intp), 0
    for i in range(len(x)):
        rising = bits[i] ^ ((bits[i] >> 63) & 0x7FFF_FFFF_FFFF_FFFF)  # Negative floats run backwards.
        keys[np.uintp(n)] = (rising & ~index_bits) | i
        n += x[i] == x[i]
    return keys[:n]


@kernel
def _unpack_in_order(x: Floats, keys: Indices, index_bits: int) -> bool:
    in_order, last = True, -np.inf
    for k in range(len(keys)):
        keys[k] &= index_bits
        value = x[np.uintp(keys[k])]
        in_order, last = in_order & (last <= value), value
    return in_order


@kernel
def ranks(x: Floats, order: Indices) -> NDArray[np.uint16]:
    """For under 2**16 samples. Equal values get equal ranks, and an unusable sample gets 0."""
    result, rank, last = np.zeros(len(x), np.uint16), 0, np.nan
    for i in order:
        rank += x[np.uintp(i)] > last
        result[np.uintp(i)], last = rank, x[np.uintp(i)]
    return result
