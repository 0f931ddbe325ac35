"""Features against a score: correlations, regression lead by lead, change against change, and PCA."""

from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
from scipy import stats
from sklearn.decomposition import PCA
from statsmodels.regression.linear_model import OLS

from ...stream.arrays import Floats
from ..offline.analyze import ALL_LEADS
from .correction import ResultRow, correct
from .models import REMOVE_P, standardised, well_covered
from .people import People, varies

FEWEST_PAIRS = 4
_MOST_FOR_EXACT = 7  # Up to here Spearman's p comes from every permutation; the t approximation is too small.


def correlations(people: People, sample: str) -> list[ResultRow]:
    """Return Pearson's and Spearman's correlations, and Pearson's with the covariates held fixed."""
    rows = []
    for (measure, channel), x in zip(people.features, people.x.T, strict=True):
        row: ResultRow = {"sample": sample, "measure": measure, "channel": channel}
        both = _complete(x, people.score)
        row["n"] = len(both)
        if _can_correlate(both):
            pearson: Any = stats.pearsonr(*both.T)
            row |= {"r": pearson.statistic, "p": pearson.pvalue}
            row["r_low"], row["r_high"] = pearson.confidence_interval()
            row["rho"], row["p_rho"] = _spearman(both)
        rows.append(row | _partial(_complete(people.score, x, people.nuisance)))
    correct(rows, "p", "p_bonferroni", "bonferroni", within=["measure"])
    correct(rows, "p", "p_fdr", "fdr_bh")
    if people.covariates.size:
        correct(rows, "p_partial", "p_partial_fdr", "fdr_bh")
        correct(rows, "p_partial", "p_partial_bonferroni", "bonferroni", within=["measure"])
    return rows


def _partial(data: Floats) -> ResultRow:
    """Correlate the first two columns with the others held fixed, if there are others."""
    fit = _fit(data) if data.shape[1] > 2 else None
    if not fit:
        return {}
    t = fit.tvalues[1]
    return {"n_partial": int(fit.nobs), "r_partial": t / np.hypot(t, fit.df_resid**0.5), "p_partial": fit.pvalues[1]}


def backward_regressions(people: People, covariates: Sequence[str], sample: str) -> list[ResultRow]:
    """Regress the score on each feature and the covariates, dropping terms with p > 0.10, as Tsai 2014 does."""
    rows = []
    for (measure, channel), x in zip(people.features, people.x.T, strict=True):
        data = _complete(people.score, x, people.covariates)
        names = ["", *covariates]
        fit = _fit(data)
        if not fit:
            continue
        row = {"sample": sample, "measure": measure, "channel": channel, "n": len(data)}
        terms = [k for k in range(len(names)) if varies(data[:, k + 1])]
        while fit:
            if terms[0] == 0:  # Its last values in the model are the ones reported.
                row |= {"beta": fit.params[1], "p": fit.pvalues[1]}
            worst = int(np.argmax(fit.pvalues[1:]))
            if not fit.pvalues[1 + worst] > REMOVE_P:
                break
            del terms[worst]
            fit = _fit(data[:, [0, *(k + 1 for k in terms)]]) if terms else None
        row |= {"kept": "yes" if 0 in terms else "no", "r2": fit.rsquared if fit else 0.0}
        rows.append(row | {"covariates_kept": "; ".join(names[k] for k in terms if k)})
    correct(rows, "p", "p_fdr", "fdr_bh")
    return rows


def changes(people: People) -> list[ResultRow]:
    """Return Spearman's correlation of each feature's change with the score's. A person gives one change."""
    rows = []
    partial = []
    for (measure, channel), x in zip(people.features, people.x_change.T, strict=True):
        both = _complete(x, people.score_change)
        if _can_correlate(both):
            rho, p = _spearman(both)
            rows.append({"measure": measure, "channel": channel, "n": len(both), "rho": rho, "p": p})
            partial.append(
                _partial(np.asarray(stats.rankdata(_complete(people.score_change, x, people.nuisance), axis=0)))
            )
    correct(rows, "p", "p_bonferroni", "bonferroni", within=["measure"])
    correct(rows, "p", "p_fdr", "fdr_bh")
    if people.nuisance.size:
        for row, own in zip(rows, partial, strict=True):
            row |= {"rho_partial": own.get("r_partial", np.nan), "p_partial": own.get("p_partial", np.nan)}
        correct(rows, "p_partial", "p_partial_fdr", "fdr_bh")
    return rows


def components(people: People, sample: str) -> list[ResultRow]:
    """Run a PCA of each measure over the leads, standardised, among the people who have every lead."""
    rows = []
    covered = well_covered(people.x)
    for measure in people.measures:
        own = [name == measure and lead != ALL_LEADS for name, lead in people.features]
        x = people.x[:, covered & own]
        whole = np.isfinite(x).all(axis=1)
        z = standardised(x[whole], x[whole])
        if z.shape[1] < 2 or len(z) < FEWEST_PAIRS or not z.any():
            continue
        pca: Any = PCA(svd_solver="full").fit(z)
        shares = pca.explained_variance_ratio_
        row = {"sample": sample, "measure": measure, "n": len(z), "leads": z.shape[1]}
        row |= {"first_share": shares[0], "second_share": shares[1]}
        row["components_over_1"] = int((shares * z.shape[1] > 1).sum())
        first = z @ pca.components_[0] * (1 if pca.components_[0].sum() >= 0 else -1)
        both = _complete(first, people.score[whole])
        if _can_correlate(both):
            row["first_r"], row["first_p"] = stats.pearsonr(*both.T)
        rows.append(row)
    return rows


def _complete(*columns: Floats) -> Floats:
    table = np.column_stack(columns)
    return table[np.isfinite(table).all(axis=1)]


def _can_correlate(pairs: Floats) -> bool:
    return len(pairs) >= FEWEST_PAIRS and varies(pairs[:, 0]) and varies(pairs[:, 1])


def _spearman(pairs: Floats) -> tuple[float, float]:
    rho, p = np.asarray(stats.spearmanr(*pairs.T))
    if len(pairs) <= _MOST_FOR_EXACT:
        ranks = np.asarray(stats.zscore(stats.rankdata(pairs, axis=0)))
        sizes = np.abs(ranks[:, 0][_orders(len(pairs))] @ ranks[:, 1]) / len(pairs)
        p = np.mean(sizes >= abs(rho) - 1e-12)
    return float(rho), float(p)


@cache
def _orders(n: int) -> np.ndarray:
    return np.array(list(permutations(range(n))))


def _fit(data: Floats) -> Any:
    """Regress the first column on the others that vary, all standardised. Return None if the fit is undefined."""
    if not _can_correlate(data):
        return None
    z = standardised(data, data)
    z = z[:, z.any(axis=0)]
    design = np.column_stack([np.ones(len(z)), z[:, 1:]])
    if len(z) < design.shape[1] + 2 or np.linalg.matrix_rank(z[:, 1:], rtol=1e-8) < z.shape[1] - 1:
        return None
    fit = OLS(z[:, 0], design).fit()
    return fit if fit.ssr > 1e-20 else None
