"""Permutation entropy (Bandt and Pompe 2002), of one signal or of a sliding window."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..source import Floats
from ._checks import as_signal, whole
from ._lanes import kernel

Counts = NDArray[np.int64]


def permutation_entropy(
    x: ArrayLike, order: int = 5, lag: int = 1, normalize: bool = True, *, mask: ArrayLike | None = None
) -> float:
    """The Shannon entropy of ordinal patterns, divided by ln(order!), or else in nats.

    Of two equal values the earlier counts as smaller. A pattern with a sample that is NaN, infinite or True
    in `mask` is left out. The result is NaN for a constant, and for under a fifth as many patterns as there
    are kinds (24 at order 5) or under two, since the value would then only reflect the signal's length.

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
    """`permutation_entropy` at each of `lags`, by default those of Frantzidis et al."""
    signal, order = as_signal(x, mask), whole("order", order, 2, 7)
    steps = np.array([min(whole("lag", lag, 1), len(signal) + 1) for lag in lags], dtype=np.int64)
    kinds = math.factorial(order)
    return _by_lag(signal, order, steps, kinds) / (math.log(kinds) if normalize else 1)


@kernel
def _by_lag(x: Floats, order: int, lags: Counts, kinds: int) -> Floats:
    result = np.full(len(lags), np.nan)
    if _varies(x):
        for k in range(len(lags)):
            counts = np.zeros(kinds + 1, np.int64)
            _tally(x, order, lags[k], counts, 1)
            result[k] = _entropy(counts[:-1])
    return result


@kernel
def _tally(x: Floats, order: int, lag: int, counts: Counts, weight: int) -> None:
    """Add each pattern of x to `counts`, whose last place takes the unusable ones.

    A pattern's number has a digit for each sample: how many later samples are smaller. Sample i's digit in
    base `base` is its digit in the base before plus one comparison, so each base is one vectorised pass.
    """
    n = len(x) - (order - 1) * lag
    if n <= 0:
        return
    unusable = np.int32(len(counts) - 1)
    digits, codes = np.zeros(len(x), np.int32), np.zeros(n, np.int32)
    worth = np.int32(1)
    for base in range(1, order + 1):
        later = x[(base - 1) * lag :]
        for i in range(len(later)):
            digits[i] += later[i] < x[i]
        own, sample = digits[(order - base) * lag :], x[(order - base) * lag :]
        for i in range(n):
            codes[i] += np.int32(own[i] * worth) if sample[i] == sample[i] else unusable
        worth = np.int32(worth * max(base, 1))
    for i in range(n):
        counts[np.uintp(min(codes[i], unusable))] += weight


@kernel
def _entropy(counts: Counts) -> float:
    total = counts.sum()
    if total < max(2, len(counts) / 5):
        return np.nan
    entropy = 0.0
    for count in counts:
        if count:
            entropy -= count / total * np.log(count / total)
    return entropy


@kernel
def _varies(x: Floats) -> bool:
    first = np.nan
    for value in x:
        if value < first or value > first:
            return True
        first = value if value == value else first
    return False


class SlidingPE:
    """Normalised PE of a window: patterns that came are added, and those that left subtracted."""

    def __init__(self, order: int, lag: int) -> None:
        self._order, self._lag = order, lag
        self._counts = np.zeros(math.factorial(order) + 1, np.int64)

    def slide(self, x: Floats, hop: int) -> float:
        """Move from window x[:-hop], which starts out all NaN, to x[hop:]. A pattern must fit in it."""
        span = (self._order - 1) * self._lag
        _tally(x[-hop - span :], self._order, self._lag, self._counts, 1)
        _tally(x[: hop + span], self._order, self._lag, self._counts, -1)
        return _entropy(self._counts[:-1]) / math.log(len(self._counts) - 1) if _varies(x[hop:]) else math.nan
