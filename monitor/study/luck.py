"""How much of the best feature's held-out AUC is luck: the whole search, again on shuffled groups."""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm, rankdata

from ...stream.arrays import Floats
from .correction import Row
from .people import Flags, mean_of
from .roc import folds

_SHUFFLES = 999
_FEWER_SHUFFLES = 199
_MOST_COMPARISONS = 2e9  # If all the shuffles would compare more pairs of values than this, fewer are made.
_AT_ONCE = 2_000_000


def uncertainty(x: Floats, first: Flags) -> Row:
    """Return a 95% interval and a permutation p for the held-out AUC of the best of the features."""
    search = _Search(x, first)
    if not search.has_folds:
        return {}
    n_a = int(first.sum())
    n_b = len(first) - n_a
    shuffles = _SHUFFLES if n_a * n_b * x.shape[1] * _SHUFFLES <= _MOST_COMPARISONS else _FEWER_SHUFFLES
    random = np.random.default_rng(0)
    found = search.held_out_auc(np.arange(len(x)))
    by_chance = np.array([search.held_out_auc(random.permutation(len(x))) for _ in range(shuffles)])
    by_chance = by_chance[np.isfinite(by_chance)]
    if not (np.isfinite(found) and len(by_chance) > 1):
        return {}
    widening = max(1.0, float(by_chance.var()) / _variance(0.5, n_a, n_b))
    low, high = _interval(found, n_a, n_b, widening)
    p = (1 + (by_chance >= found - 1e-9).sum()) / (1 + len(by_chance))
    return {"cv_auc_low": low, "cv_auc_high": high, "cv_auc_p": float(p)}


class _Search:
    """Computes the AUC of `Validation.of_the_best` for all the folds in a few matrix products."""

    def __init__(self, x: Floats, first: Flags) -> None:
        self._first = first
        tests = [test for _, test in folds(first)]
        self.has_folds = bool(tests)
        held_out = np.array([np.isin(np.arange(len(x)), test) for test in tests], np.float32).reshape(-1, len(x))
        self._test = held_out[:, first], held_out[:, ~first]
        self._train = 1 - self._test[0], 1 - self._test[1]
        # Ranks compare as the values do, and take half the memory.
        self._ranks = np.where(np.isfinite(x), rankdata(np.nan_to_num(x), axis=0), np.nan).astype(np.float32)

    def held_out_auc(self, order: np.ndarray) -> float:
        """Return the held-out AUC, with the people put into the groups and folds in this `order`."""
        ranks = self._ranks[order]
        a = ranks[self._first]
        b = ranks[~self._first]
        step = max(1, _AT_ONCE // (len(a) * len(b)))
        trained = np.hstack(
            [_edge(a[:, k : k + step], b[:, k : k + step], *self._train) for k in range(0, a.shape[1], step)]
        )
        best = np.nan_to_num(np.abs(trained), nan=-1).round(9).argmax(axis=1)
        each = np.arange(len(best))
        held_out = _edge(a[:, best], b[:, best], *self._test)[each, each]
        return float(mean_of((0.5 + np.where(trained[each, best] < 0, -held_out, held_out))[:, None])[0])


def _edge(a: np.ndarray, b: np.ndarray, in_a: np.ndarray, in_b: np.ndarray) -> Floats:
    """Return the AUC less a half, as (folds, features), among the people whom each fold's row marks."""
    wins = (a[:, None] > b).astype(np.float32) - (a[:, None] < b)
    by_b = (in_a @ wins.reshape(len(a), -1)).reshape(len(in_a), len(b), -1)
    net = (in_b[:, None] @ by_b)[:, 0].astype(np.float64)
    pairs = (in_a @ np.isfinite(a)) * (in_b @ np.isfinite(b))
    return net / np.where(pairs, 2 * pairs, np.nan)


def _variance(auc: float, n_a: int, n_b: int) -> float:
    """Return Hanley and McNeil's variance of an AUC, in Newcombe's symmetric form."""
    spread = (1 - auc) / (2 - auc) + auc / (1 + auc)
    return auc * (1 - auc) * (1 + ((n_a + n_b) / 2 - 1) * spread) / (n_a * n_b)


def _interval(auc: float, n_a: int, n_b: int, widening: float) -> tuple[float, float]:
    """Return the 95% score interval of an AUC. Unlike DeLong's, it has a width at an AUC of 1."""

    def excess(true: float) -> float:
        return (auc - true) ** 2 - float(norm.ppf(0.975)) ** 2 * widening * _variance(true, n_a, n_b)

    inside = min(max(auc, 1e-6), 1 - 1e-6)
    low, high = (brentq(excess, end, inside) if excess(end) > 0 else end for end in (0.0, 1.0))
    return float(low), float(high)  # pyright: ignore[reportArgumentType]
