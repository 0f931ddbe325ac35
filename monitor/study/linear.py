"""One effect in a linear model, with covariates held fixed: a difference between groups, or within people.

`y` has a row for each person, with NaN where a value is missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.special import stdtr
from statsmodels.regression.linear_model import OLS

from ...stream.arrays import Flags, Floats
from .correction import ResultRow
from .people import varies

SHUFFLES = 1999
_SHUFFLES_AT_ONCE = 250


@dataclass(frozen=True)
class LinearModel:
    term: Floats
    """The column whose coefficient is the effect."""
    centred: Floats
    """Covariates that are held at their mean."""
    fixed: Floats
    """Further columns, which are held at zero."""
    paired: bool

    @classmethod
    def between(cls, first: Flags, covariates: Floats) -> "LinearModel":
        return cls(term=first.astype(np.float64), centred=covariates, fixed=np.ones((len(first), 1)), paired=False)

    @classmethod
    def within(cls, covariates: Floats, their_changes: Floats) -> "LinearModel":
        """Model the mean of each person's difference, where no covariate differs between the two conditions."""
        return cls(term=np.ones(len(covariates)), centred=covariates, fixed=their_changes, paired=True)

    def effect(self, y: Floats) -> ResultRow:
        """Return the effect with its 95% interval and t-test, or nothing if the data can't give one."""
        rows = self._complete(np.isfinite(y))
        design = self._design(rows)
        if design is None:
            return {}
        fit = OLS(y[rows], design).fit()
        if not fit.ssr > 1e-18 * (y[rows] @ y[rows]):
            return {}
        low, high = fit.conf_int()[0]
        leverage = (orth(design) ** 2).sum(axis=1)
        robust = fit.get_robustcov_results("HC3", use_t=True) if leverage.max() < 1 - 1e-9 else None
        return {
            "difference": fit.params[0],
            "difference_low": low,
            "difference_high": high,
            "t": fit.tvalues[0],
            "p": fit.pvalues[0],
            "p_robust": robust.pvalues[0] if robust else np.nan,
        }

    def family_p(self, y: Floats) -> Floats:
        """Return, for each column, how often the largest |t| of all the columns reaches its own under shuffling.

        What the covariates leave is shuffled between people, or its signs are within people (Freedman and Lane).
        Sizes are compared as p values, since columns with missing values have fewer degrees of freedom.
        """
        draws = np.random.default_rng(0).random((SHUFFLES, len(y)))
        own = np.full(y.shape[1], np.nan)
        least = np.ones(SHUFFLES)
        patterns, pattern_of = np.unique(np.isfinite(y).T, axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            rows = self._complete(pattern)
            design = self._design(rows)
            if design is None:
                continue
            columns = np.flatnonzero(pattern_of.ravel() == k)
            others = design[:, 1:]
            values = y[rows][:, columns]
            left = values - others @ (others.T @ values)
            moves = (left**2).sum(axis=0) > 1e-18 * (values**2).sum(axis=0)
            if not moves.any():
                continue
            left = left[:, moves]
            term = design[:, 0] - others @ (others.T @ design[:, 0])
            basis = np.column_stack([term / np.linalg.norm(term), others])
            freedom = len(basis) - basis.shape[1]
            own[columns[moves]] = _two_sided(_t_squared(basis[None], left)[0], freedom)
            for start in range(0, SHUFFLES, _SHUFFLES_AT_ONCE):
                some = slice(start, start + _SHUFFLES_AT_ONCE)
                drawn = draws[some][:, rows]
                bases = basis * np.sign(drawn - 0.5)[:, :, None] if self.paired else basis[drawn.argsort(axis=1)]
                least[some] = np.fmin(least[some], _two_sided(_t_squared(bases, left).max(axis=1), freedom))
        reached = (least[:, None] <= own * (1 + 1e-7)).sum(axis=0)
        return np.where(np.isfinite(own), (1 + reached) / (1 + SHUFFLES), np.nan)

    def _complete(self, known: Flags) -> Flags:
        return known & np.isfinite(self.centred).all(axis=1) & np.isfinite(self.fixed).all(axis=1)

    def _design(self, rows: Flags) -> Floats | None:
        """Return the term and an orthonormal basis of the rest, or None if the effect can't be told from the rest."""
        if rows.sum() < 2:
            return None
        term = self.term[rows]
        others = _basis(np.column_stack([self.fixed[rows], _centred(self.centred[rows])]))
        apart = np.linalg.norm(term - others @ (others.T @ term)) > 1e-6
        return np.column_stack([term, others]) if apart and len(term) > others.shape[1] + 1 else None


def without(covariates: Floats, y: Floats) -> Floats:
    """Take out of each column what the covariates predict, and keep its mean. The groups play no part in this."""
    adjusted = np.full(y.shape, np.nan)
    for k, column in enumerate(y.T):
        rows = np.isfinite(column) & np.isfinite(covariates).all(axis=1)
        if rows.any():
            basis = _basis(_centred(covariates[rows]))
            adjusted[rows, k] = column[rows] - basis @ (basis.T @ column[rows])
    return adjusted


def _centred(columns: Floats) -> Floats:
    varying = columns[:, np.array([varies(column) for column in columns.T], bool)]
    return varying - varying.mean(axis=0)


def _basis(columns: Floats) -> Floats:
    sizes = np.linalg.norm(columns, axis=0)
    return orth(columns[:, sizes > 0] / sizes[sizes > 0], 1e-9) if sizes.any() else columns[:, :0]


def _t_squared(bases: Floats, y: Floats) -> Floats:
    """Return t² of the first term as (shuffles, columns), for bases of (shuffles, people, terms)."""
    parts = (bases.transpose(0, 2, 1) @ y) ** 2
    total = (y**2).sum(axis=0)
    unexplained = np.maximum(total - parts.sum(axis=1), 1e-14 * total)
    return parts[:, 0] / unexplained * (bases.shape[1] - bases.shape[2])


def _two_sided(t_squared: Floats, freedom: int) -> Floats:
    return 2 * stdtr(freedom, -np.sqrt(t_squared))
