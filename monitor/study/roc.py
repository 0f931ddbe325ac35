"""ROC analysis of every feature at once, since cross-validation repeats it thousands of times.

`x` is (people, features) with NaN where missing, and `first` marks the people of the first group.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, rankdata
from sklearn.model_selection import RepeatedStratifiedKFold

from ...stream.arrays import Floats
from .people import Flags, mean_of

FOLDS = 5
REPEATS = 4
FEWEST_FOR_FOLDS = 3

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
