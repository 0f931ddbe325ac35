"""Models that select among the features, each judged on people held out from its fit."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import RepeatedKFold
from statsmodels.discrete.discrete_model import Logit
from statsmodels.regression.linear_model import OLS

from ...stream.arrays import Flags, Floats
from .correction import ResultRow
from .people import mean_of
from .roc import FOLDS, REPEATS, area, folds

ENTER_P = 0.05
REMOVE_P = 0.10
PEOPLE_A_TERM = 10
FEWEST_FOR_LOGISTIC = 5
FEWEST_FOR_LINEAR = 10
_MOST_TERMS = 5
_LEAST_PRESENT = 0.8

Chooser = Callable[[Floats, np.ndarray], list[int]]
"""A function that chooses a model's columns from the training people's features and outcome."""


def well_covered(x: Floats) -> Flags:
    """Flag the features that most people have. One that few have could win a selection by luck."""
    return np.isfinite(x).mean(axis=0) >= _LEAST_PRESENT


def standardised(x: Floats, like: Floats) -> Floats:
    """Convert to SDs from the mean of `like`. A missing value becomes 0."""
    mean = mean_of(like)
    spread = np.sqrt(mean_of((like - mean) ** 2))
    return np.nan_to_num((x - mean) / np.where(spread > 1e-9 * np.abs(mean), spread, np.nan))


def forward_logistic(x: Floats, first: np.ndarray) -> list[int]:
    """Add the feature with the best score test while p < 0.05, up to the terms that the smaller group allows."""
    z = standardised(x, x)
    chosen = []
    while len(chosen) < _most_terms(min(first.sum(), (~first).sum())):
        statistic = score_tests(z[:, chosen], z, first)
        if chi2.sf(statistic.max(), 1) >= ENTER_P:
            break
        chosen.append(int(statistic.argmax()))
    return chosen


def score_tests(inside: Floats, candidates: Floats, first: Flags) -> Floats:
    """Return Rao's statistic for adding each candidate to a logistic model. One fit serves them all."""
    chance = expit(_log_odds(inside, first, inside, strength=1e6))
    root = np.sqrt(np.maximum(chance * (1 - chance), 1e-12))[:, None]
    new = _residuals(root * _with_constant(inside), root * candidates)
    information = (new**2).sum(axis=0)
    return ((first - chance) / root[:, 0] @ new) ** 2 / np.where(information > 1e-8, information, np.inf)


def stepwise_linear(x: Floats, score: np.ndarray) -> list[int]:
    """Enter the best feature at p < 0.05 and drop any whose p has risen over 0.10, until neither happens."""
    z = standardised(x, x)
    chosen = []
    for _ in range(2 * _MOST_TERMS):
        if len(chosen) >= _most_terms(len(score)):
            break
        design = _with_constant(z[:, chosen])
        new = _residuals(design, z)
        left = _residuals(design, score)
        sizes = (new**2).sum(axis=0)
        gains = (left @ new) ** 2 / np.where(sizes > 1e-8, sizes, np.inf)
        if not gains.max() > 1e-12 * score.var() > 0:
            break
        trial = [*chosen, int(gains.argmax())]
        p = np.asarray(OLS(score, _with_constant(z[:, trial])).fit().pvalues)[1:]
        if not p[-1] < ENTER_P:
            break
        chosen = [k for k, own in zip(trial, p, strict=True) if own <= REMOVE_P]
    return chosen


def best_correlated(x: Floats, score: np.ndarray) -> list[int]:
    return [int(np.abs((score - score.mean()) @ standardised(x, x)).argmax())]


def judge_logistic(choose: Chooser, x: Floats, first: Flags) -> tuple[list[int], ResultRow]:
    """Return the columns chosen from everybody, and AUC and accuracy: in sample, and choosing anew in each fold."""

    def judged(train: np.ndarray, test: np.ndarray) -> tuple[list[int], list[float]]:
        chosen = choose(x[train], first[train])
        seen = x[train][:, chosen]
        odds = _log_odds(standardised(seen, seen), first[train], standardised(x[test][:, chosen], seen))
        return chosen, [float(area(odds[:, None], first[test])[0]), float(np.mean((odds > 0) == first[test]))]

    everybody = np.arange(len(x))
    chosen, (auc, accuracy) = judged(everybody, everybody)
    cv_auc, cv_accuracy = mean_of(np.reshape([judged(*fold)[1] for fold in folds(first)], (-1, 2)))
    return chosen, {"auc": auc, "cv_auc": cv_auc, "accuracy": accuracy, "cv_accuracy": cv_accuracy}


def judge_linear(choose: Chooser, x: Floats, score: Floats) -> tuple[list[int], ResultRow]:
    """Do as `judge_logistic` does, with R². Held out, it is below 0 if the model does worse than the mean."""

    def predicted(train: np.ndarray, test: np.ndarray) -> tuple[list[int], Floats]:
        chosen = choose(x[train], score[train])
        if not chosen:
            return chosen, np.full(len(test), score[train].mean())
        seen = x[train][:, chosen]
        model = LinearRegression().fit(standardised(seen, seen), score[train])
        return chosen, model.predict(standardised(x[test][:, chosen], seen))

    everybody = np.arange(len(x))
    chosen, fitted = predicted(everybody, everybody)
    splits = list(RepeatedKFold(n_splits=min(FOLDS, len(x)), n_repeats=REPEATS, random_state=0).split(x))
    truth = np.concatenate([score[test] for _, test in splits])
    held_out = np.concatenate([predicted(*split)[1] for split in splits])
    return chosen, {"r2": r2_score(score, fitted), "cv_r2": r2_score(truth, held_out)}


def odds_ratios(names: Sequence[str], x: Floats, first: Flags) -> list[ResultRow]:
    """Return the odds ratios for a rise of one SD. There is none if the terms separate the groups completely."""
    rows: list[ResultRow] = [{"term": name, "odds_ratio": np.nan} for name in names]
    try:
        with warnings.catch_warnings(action="error"):
            fit = Logit(first.astype(float), _with_constant(standardised(x, x))).fit(disp=False)
            estimates = np.column_stack([np.exp(fit.params), np.exp(fit.conf_int()), fit.pvalues])[1:]
    except (Warning, np.linalg.LinAlgError):
        return rows
    columns = ("odds_ratio", "low", "high", "p")
    return [row | dict(zip(columns, values, strict=True)) for row, values in zip(rows, estimates, strict=True)]


def _log_odds(train: Floats, first: Flags, test: Floats, strength: float = 1.0) -> Floats:
    """Predict log odds. The default ridge keeps the fit defined for many features or fully separated groups."""
    if not train.shape[1]:
        return np.full(len(test), np.log(first.sum() / (~first).sum()))
    model = LogisticRegression(C=strength, tol=1e-6, max_iter=2000).fit(train, first)
    return np.asarray(model.decision_function(test))


def _most_terms(people: int) -> int:
    return min(max(people // PEOPLE_A_TERM, 1), _MOST_TERMS)


def _with_constant(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _residuals(design: Floats, x: Floats) -> Floats:
    """Return the residuals of x after least squares on the design."""
    return x - design @ np.linalg.lstsq(design, x)[0]
