"""Sorts the usable samples of several signals at once."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .kernels import empty, full, kernel, zeros

Indices = NDArray[np.intp]


def sorted_usable(x: Floats, edges: Indices) -> tuple[Indices, Indices]:
    """Return the argsort of each x[edges[k] : edges[k + 1]] without NaN, end to end, and the edges between them.

    One sort of integers does it: each holds the signal's number, the first bits of a value, and its index.
    """
    index_bits = len(x).bit_length()
    keys, order_edges = _keys(x, x.view(np.int64), edges, len(edges).bit_length() + 1, index_bits)
    keys.sort()
    for k in np.flatnonzero(~_unpack(x, edges, keys, order_edges, index_bits)):
        order = keys[order_edges[k] : order_edges[k + 1]]  # Some values differ only in the bits left out.
        order[:] = order[x[edges[k] + order].argsort()]
    return keys, order_edges


@kernel
def _keys(
    x: Floats, bits: NDArray[np.int64], edges: Indices, number_bits: int, index_bits: int
) -> tuple[Indices, Indices]:
    keys = empty(len(x), np.intp)
    order_edges = zeros(len(edges), np.intp)
    n = 0
    for number in range(len(edges) - 1):
        values = x[edges[number] : edges[number + 1]]
        patterns = bits[edges[number] :]
        for i in range(len(values)):
            rising = patterns[i] ^ ((patterns[i] >> 63) & 0x7FFF_FFFF_FFFF_FFFF)  # Negative floats run backwards.
            value_bits = rising >> (number_bits + index_bits) << index_bits
            keys[np.uintp(n)] = (number << (64 - number_bits)) + value_bits + i
            n += values[i] == values[i]
        order_edges[number + 1] = n
    return keys[:n], order_edges


@kernel
def _unpack(x: Floats, edges: Indices, keys: Indices, order_edges: Indices, index_bits: int) -> NDArray[np.bool_]:
    """Leave only the index in each key, and say which signals that puts in order."""
    in_order = full(len(edges) - 1, True, np.bool_)
    for number in range(len(in_order)):
        values = x[edges[number] :]
        order = keys[order_edges[number] : order_edges[number + 1]]
        last = -np.inf
        rising = True
        for k in range(len(order)):
            order[k] &= (1 << index_bits) - 1
            value = values[np.uintp(order[k])]
            rising &= last <= value
            last = value
        in_order[number] = rising
    return in_order
