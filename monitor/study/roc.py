"""ROC analysis of every feature at once, since cross-validation repeats it thousands of times.

`x` is (people, features) with NaN where missing, and `first` marks the people of the first group.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm, rankdata
from sklearn.model_selection import RepeatedStratifiedKFold

from ...stream.arrays import Flags, Floats
from .correction import ResultRow
from .people import mean_of

FOLDS = 5
REPEATS = 4
FEWEST_FOR_FOLDS = 3
_SHUFFLES = 999
_FEWER_SHUFFLES = 199
_MOST_COMPARISONS = 2e9  # If all the shuffles would compare more pairs of values than this, fewer are made.
_AT_ONCE = 2_000_000

Fold = tuple[np.ndarray, np.ndarray]


def folds(first: Flags) -> list[Fold]:
    """Return seeded, stratified (training, test) indices. A row is a person, so nobody is on both sides."""
    smaller = int(min(first.sum(), (~first).sum()))
    if smaller < FEWEST_FOR_FOLDS:
        return []
    splitter = RepeatedStratifiedKFold(n_splits=min(FOLDS, smaller), n_repeats=REPEATS, random_state=0)
    return list(splitter.split(first, first))


def area(x: Floats, first: Flags) -> Floats:
    """Return the chance that someone of the first group has a higher value than someone of the second."""
    known = np.isfinite(x)
    n_first = known[first].sum(axis=0)
    n_second = known[~first].sum(axis=0)
    ranks = rankdata(np.where(known, x, np.inf), axis=0)
    wins = np.where(known, ranks, 0)[first].sum(axis=0) - n_first * (n_first + 1) / 2
    return wins / np.where(n_first * n_second, n_first * n_second, np.nan)


def area_interval(a: Floats, b: Floats) -> tuple[float, float]:
    """Return DeLong's 95% interval for the chance that a > b, or NaN if the groups don't overlap."""
    wins = (np.sign(a[:, None] - b) + 1) / 2
    variance = wins.mean(axis=1).var(ddof=1) / len(a) + wins.mean(axis=0).var(ddof=1) / len(b)
    if not variance > 0:
        return np.nan, np.nan
    low, high = np.clip(norm.interval(0.95, wins.mean(), np.sqrt(variance)), 0, 1)
    return float(low), float(high)


@dataclass(frozen=True)
class Thresholds:
    """For each feature, the rule that `sign * x > sign * threshold` means the first group."""

    auc: Floats
    sign: Floats
    threshold: Floats

    @classmethod
    def fit(cls, x: Floats, first: Flags) -> "Thresholds":
        """Put each threshold midway between two people, at the point nearest the ROC curve's top left corner."""
        raw = area(x, first)
        sign = np.where(raw < 0.5, -1.0, 1.0)
        order = np.argsort(x * sign, axis=0)
        values = np.take_along_axis(x * sign, order, axis=0)
        known = np.isfinite(values)
        missed = np.cumsum(first[order] & known, axis=0)
        cleared = np.cumsum(~first[order] & known, axis=0)
        distance = np.hypot(missed / np.maximum(missed[-1], 1), 1 - cleared / np.maximum(cleared[-1], 1))
        apart = values[:-1] < values[1:]
        best = np.where(apart, distance[:-1], np.inf).argmin(axis=0)
        columns = np.arange(x.shape[1])
        middle = (values[best, columns] + values[best + 1, columns]) / 2
        return cls(np.maximum(raw, 1 - raw), sign, np.where(np.isfinite(raw), sign * middle, np.nan))

    def right(self, x: Floats, first: Flags) -> Floats:
        """Return 1 where the rule puts a person in their own group, 0 where not, and NaN where it can't say."""
        margin = self.sign * (x - self.threshold)
        return np.where(np.isfinite(margin), (margin > 0) == first[:, None], np.nan)


@dataclass(frozen=True)
class Validation:
    """The results of cross-validation, as arrays of (folds, features)."""

    fitted_auc: Floats
    auc: Floats
    """The AUC on the people held out. `accuracy` is on those too."""
    accuracy: Floats

    @classmethod
    def of(cls, x: Floats, first: Flags) -> "Validation":
        """Cross-validate each feature. The direction and the threshold come from the training people alone."""
        rows = []
        for train, test in folds(first):
            rule = Thresholds.fit(x[train], first[train])
            held_out = area(x[test] * rule.sign, first[test])
            rows.append([rule.auc, held_out, mean_of(rule.right(x[test], first[test]))])
        return cls(*np.reshape(rows, (len(rows), 3, x.shape[1])).transpose(1, 0, 2))

    def of_the_best(self, columns: np.ndarray) -> tuple[float, float]:
        """Return the held-out AUC and accuracy of whichever of these features does best in each training set."""
        best = columns[np.nan_to_num(self.fitted_auc[:, columns]).round(9).argmax(axis=1)]
        each = np.arange(len(best))
        auc, accuracy = mean_of(np.column_stack([self.auc[each, best], self.accuracy[each, best]]))
        return float(auc), float(accuracy)


def best_auc_uncertainty(x: Floats, first: Flags) -> ResultRow:
    """Return a 95% interval and a permutation p for the held-out AUC of the best of the features.

    Both come from repeating the whole search on shuffled groups.
    """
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
    widening = max(1.0, float(by_chance.var()) / _auc_variance(0.5, n_a, n_b))
    low, high = _score_interval(found, n_a, n_b, widening)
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
            [
                _auc_above_chance(a[:, k : k + step], b[:, k : k + step], *self._train)
                for k in range(0, a.shape[1], step)
            ]
        )
        best = np.nan_to_num(np.abs(trained), nan=-1).round(9).argmax(axis=1)
        each = np.arange(len(best))
        held_out = _auc_above_chance(a[:, best], b[:, best], *self._test)[each, each]
        return float(mean_of((0.5 + np.where(trained[each, best] < 0, -held_out, held_out))[:, None])[0])


def _auc_above_chance(a: np.ndarray, b: np.ndarray, in_a: np.ndarray, in_b: np.ndarray) -> Floats:
    """Return the AUC less a half, as (folds, features), among the people whom each fold's row marks."""
    wins = (a[:, None] > b).astype(np.float32) - (a[:, None] < b)
    by_b = (in_a @ wins.reshape(len(a), -1)).reshape(len(in_a), len(b), -1)
    net = (in_b[:, None] @ by_b)[:, 0].astype(np.float64)
    pairs = (in_a @ np.isfinite(a)) * (in_b @ np.isfinite(b))
    return net / np.where(pairs, 2 * pairs, np.nan)


def _auc_variance(auc: float, n_a: int, n_b: int) -> float:
    """Return Hanley and McNeil's variance of an AUC, in Newcombe's symmetric form."""
    spread = (1 - auc) / (2 - auc) + auc / (1 + auc)
    return auc * (1 - auc) * (1 + ((n_a + n_b) / 2 - 1) * spread) / (n_a * n_b)


def _score_interval(auc: float, n_a: int, n_b: int, widening: float) -> tuple[float, float]:
    """Return the 95% score interval of an AUC. Unlike DeLong's, it has a width at an AUC of 1."""

    def excess(true: float) -> float:
        return (auc - true) ** 2 - float(norm.ppf(0.975)) ** 2 * widening * _auc_variance(true, n_a, n_b)

    inside = min(max(auc, 1e-6), 1 - 1e-6)
    low, high = (brentq(excess, end, inside) if excess(end) > 0 else end for end in (0.0, 1.0))
    return float(low), float(high)  # pyright: ignore[reportArgumentType]
