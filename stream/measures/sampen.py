"""Sample entropy (Richman and Moorman 2000), of one signal or of a sliding window."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from . import _match_changes, _matches
from ._sorting import Indices, sorted_usable
from .buffers import varies
from .checks import as_signal, positive, whole
from .kernels import kernel, summing
from .transients import without_transients


def sample_entropy(x: ArrayLike, m: int = 2, r: float = 0.15, *, mask: ArrayLike | None = None) -> float:
    """Return -ln(A/B), where B pairs of templates match over m samples and A of them over m + 1.

    A match is a Chebyshev distance of at most r times the population SD. Samples that are NaN, infinite or
    True in `mask` are left out of the SD, and so is each template that touches one. The result is NaN when
    A or B is 0, or the signal is constant.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    m : int
        The length of a template.
    r : float
        The tolerance, as a fraction of the signal's SD.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    float
        In nats.

    References
    ----------
    Richman and Moorman (2000), Am J Physiol Heart Circ Physiol 278:H2039.

    Examples
    --------
    >>> round(sample_entropy([1, 2, 1, 2, 1, 3], m=1), 4)  # B = 3 + 1, A = 1 + 1
    0.6931
    """
    signal = as_signal(x, mask)
    edges = np.array([0, len(signal)])
    return entropies_within(signal, edges, whole("m", m, 1), tolerance(signal, positive("r", r)))[0]


@kernel
def tolerance(x: Floats, r: float) -> float:
    """Return r times the SD of the usable samples, or NaN if they don't vary."""
    return r * deviation(x) if varies(x) else np.nan


def entropies_within(x: Floats, edges: Indices, m: int, distance: float) -> list[float]:
    """Return the SampEn of each x[edges[k] : edges[k + 1]], at an absolute tolerance."""
    if not math.isfinite(distance):
        return [math.nan] * (len(edges) - 1)
    orders, order_edges = sorted_usable(x, edges)
    orders = orders.astype(_matches.rank_type(np.diff(edges).max(initial=0)))
    entropies = []
    for (start, stop), (first, end) in zip(pairwise(edges.tolist()), pairwise(order_edges.tolist()), strict=True):
        counts = _matches.count(x[start:stop], orders[first:end], m, distance) if end - first > m + 1 else (0, 0)
        entropies.append(_from_counts(*counts))
    return entropies


def _from_counts(a: int, b: int) -> float:
    return math.log(b / a) if a else math.nan


@summing
def deviation(x: Floats) -> float:
    """Return the SD of the usable samples, without copying them."""
    n = 0
    total = squares = 0.0
    for i in range(len(x)):
        n += x[i] == x[i]
        total += x[i] if x[i] == x[i] else 0.0
    mean = total / n
    for i in range(len(x)):
        squares += (x[i] - mean) ** 2 if x[i] == x[i] else 0.0
    return np.sqrt(squares / n)


class SlidingSampEn:
    """SampEn of a window, exact at every step, with r following the window's SD.

    The window stays sorted. Its counts are updated from the templates that left, those that came, and the
    pairs that the change of r moved across the line; or, when that is more work, counted anew.
    """

    def __init__(self, m: int, r: float) -> None:
        self._m = m
        self._r = r
        self._order = np.empty(0, np.uint16)
        self._distance = math.nan
        self._a = self._b = 0

    def slide(self, x: Floats, hop: int) -> float:
        """Move from window x[:-hop], which starts out all NaN, to x[hop:]."""
        size = len(x) - hop
        window = x[hop:]
        order = self._order.astype(_matches.rank_type(len(x)), copy=False)
        order_of_x, self._order = _match_changes.merge(x, order, x[size:].argsort())
        old = self._distance
        new = self._distance = tolerance(window, self._r)
        if not math.isfinite(new) or not new:
            return math.nan
        can_update = hop < size - self._m and self._m <= _match_changes.LONGEST_M
        if can_update and self._update_pays(size, hop, abs(new - old) / new):
            a, b = _match_changes.change(x, order_of_x, self._m, hop, old, new)
            self._a += a
            self._b += b
        else:
            self._a, self._b = _matches.count(window, self._order, self._m, new)
        return _from_counts(self._a, self._b)

    @staticmethod
    def _update_pays(size: int, hop: int, r_change: float) -> bool:
        """Say whether an update is cheaper than a recount, by measured costs. It never is if `r_change` is NaN."""
        return 1200 + 14 * hop + 72 * r_change * size < size


class SlidingCalmSampEn:
    """SampEn of a window without its transients, exact at every step.

    The transients depend on the whole window, so the matches are counted anew. The window stays sorted.
    """

    def __init__(self, m: int, r: float, rate: float, factor: float) -> None:
        self._m = m
        self._r = r
        self._rate = rate
        self._factor = factor
        self._order = np.empty(0, np.uint16)

    def slide(self, x: Floats, hop: int) -> float:
        """Move from window x[:-hop], which starts out all NaN, to x[hop:]."""
        order = self._order.astype(_matches.rank_type(len(x)), copy=False)
        _, self._order = _match_changes.merge(x, order, x[len(x) - hop :].argsort())
        calm = without_transients(x[hop:], self._rate, self._factor)
        distance = tolerance(calm, self._r)
        if not math.isfinite(distance) or not distance:
            return math.nan
        kept = self._order.compress(np.isfinite(calm).take(self._order))
        return _from_counts(*_matches.count(calm, kept, self._m, distance))


def compile_sliding(size: float) -> None:
    """Load every kernel that a window of this size may come to need. Which ones it does depends on its signal."""
    x = np.random.default_rng(0).normal(size=64)
    for rank_type in {np.uint16, _matches.rank_type(2 * size)}:
        order, _ = _match_changes.merge(x, np.empty(0, rank_type), x.argsort())
        _match_changes.change(x, order, 2, 1, 1.0, 1.0)
        _matches.count(x, order, 2, 1.0)
