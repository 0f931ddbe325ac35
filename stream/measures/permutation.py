"""Permutation entropy (Bandt and Pompe 2002), of one signal or of a sliding window."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from .buffers import varies
from .checks import as_signal, whole
from .kernels import empty, kernel, zeros
from .vectors import load, store, unpack

Counts = NDArray[np.int64]


def permutation_entropy(
    x: ArrayLike, order: int = 5, lag: int = 1, normalize: bool = True, *, mask: ArrayLike | None = None
) -> float:
    """Return the Shannon entropy of the ordinal patterns, divided by ln(order!) or else in nats.

    Of two equal values the earlier counts as smaller. A pattern with a sample that is NaN, infinite or True
    in `mask` is left out. The result is NaN for a constant, and for under a fifth as many patterns as there
    are kinds (24 at order 5) or under two, since the value would then only reflect the signal's length.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    order : int
        The samples in a pattern, from 2 to 7.
    lag : int
        The step between them, in samples.
    normalize : bool
        Whether to divide by ln(order!).
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    float
        From 0 to 1, if normalised.

    References
    ----------
    Bandt and Pompe (2002), Phys Rev Lett 88:174102.

    Examples
    --------
    >>> round(permutation_entropy([4, 7, 9, 10, 6, 11, 3], order=3, normalize=False) / math.log(2), 3)
    1.522
    """
    return float(permutation_entropy_by_lag(x, [lag], order, normalize, mask=mask)[0])


def permutation_entropy_by_lag(
    x: ArrayLike,
    lags: Iterable[int] = range(2, 51, 2),
    order: int = 5,
    normalize: bool = True,
    *,
    mask: ArrayLike | None = None,
) -> Floats:
    """Return `permutation_entropy` at each of `lags`, by default those of Frantzidis et al.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    lags : iterable of int
        The steps between a pattern's samples.
    order : int
        The samples in a pattern, from 2 to 7.
    normalize : bool
        Whether to divide by ln(order!).
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    array
        A value for each lag.

    References
    ----------
    Bandt and Pompe (2002), Phys Rev Lett 88:174102.

    Examples
    --------
    >>> permutation_entropy_by_lag([0, 1] * 20 + [0], lags=[1, 2], order=2).tolist()
    [1.0, 0.0]
    """
    signal = as_signal(x, mask)
    order = whole("order", order, 2, 7)
    steps = np.array([min(whole("lag", lag, 1), len(signal) + 1) for lag in lags], dtype=np.int64)
    kinds = math.factorial(order)
    entropies = _entropies(_patterns(signal, order, steps, kinds))
    return entropies / (math.log(kinds) if normalize else 1) if varies(signal) else entropies * np.nan


@kernel
def _patterns(x: Floats, order: int, lags: Counts, kinds: int) -> Counts:
    """Count how often each pattern occurs, in a row for each lag.

    A pattern's number has a digit for each sample: how many later samples are smaller. Sample i's digit in
    one base is its digit in the base before plus one comparison, so each base is one pass over vectors.
    """
    n = len(x)
    unusable = np.uint16(kinds)
    padded = zeros(n + 32)
    penalty = zeros(n + 32, np.uint16)
    for i in range(n):
        padded[i] = x[i]
        penalty[i] = 0 if x[i] == x[i] else kinds
    counts = zeros((len(lags), kinds), np.int64)
    for row in range(len(lags)):
        digits = zeros(n + 32, np.uint16)
        codes = penalty.copy()
        worth = 1
        for base in range(2, order + 1):  # A pattern's number gathers at its last sample.
            reach = (base - 1) * lags[row]
            for i in range(0, n - reach, 32):
                smaller = load(padded, i + reach) < load(padded, i)
                for k in range(8, 32, 8):  # A vector holds 32 digits, but only 8 values.
                    smaller |= (load(padded, i + reach + k) < load(padded, i + k)) << k
                digit = load(digits, i) + unpack(smaller)
                store(digits, i, digit)
                store(codes, i + reach, load(codes, i + reach) + digit * worth + load(penalty, i))
            worth *= base
        numbers = codes[(order - 1) * lags[row] : n]
        for i in range(len(numbers)):  # Four tallies for each pattern, so that a run of one doesn't stall.
            numbers[i] = 4 * min(numbers[i], unusable) + (i & 3)
        tallies = zeros(4 * kinds + 4, np.uint32)
        for i in range(len(numbers)):
            tallies[numbers[i]] += 1
        for k in range(4 * kinds):
            counts[row, k >> 2] += tallies[k]
    return counts


@kernel
def _entropies(counts: Counts) -> Floats:
    """Return the entropy of each row of counts, or NaN where there are too few."""
    result = empty(len(counts))
    for row in range(len(counts)):
        total = 0
        for count in counts[row]:
            total += count
        entropy = 0.0
        for count in counts[row]:
            if count:
                entropy -= count / total * np.log(count / total)
        result[row] = entropy if total >= max(2, counts.shape[1] / 5) else np.nan
    return result


class SlidingPE:
    """Normalised PE of a window: patterns that came are added, and those that left subtracted."""

    def __init__(self, order: int, lag: int) -> None:
        self._order = order
        self._lags = np.array([lag], np.int64)
        self._counts = np.zeros((1, math.factorial(order)), np.int64)

    def slide(self, x: Floats, hop: int) -> float:
        """Move from window x[:-hop], which starts out all NaN, to x[hop:]. A pattern must fit in it."""
        return _slide(x, hop, self._order, self._lags, self._counts)


@kernel
def _slide(x: Floats, hop: int, order: int, lags: Counts, counts: Counts) -> float:
    kinds = counts.shape[1]
    reach = hop + (order - 1) * lags[0]
    came = _patterns(x[-reach:], order, lags, kinds)
    left = _patterns(x[:reach], order, lags, kinds)
    for kind in range(kinds):
        counts[0, kind] += came[0, kind] - left[0, kind]
    return _entropies(counts)[0] / np.log(kinds) if varies(x[hop:]) else np.nan
