"""Two groups, or two conditions within people, compared feature by feature."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.meta_analysis import effectsize_smd
from statsmodels.stats.proportion import proportion_confint

from ...stream.arrays import Flags, Floats
from .correction import ResultRow, correct
from .linear import LinearModel
from .people import People, mean_of, varies
from .roc import Thresholds, Validation, area_interval

FEWEST_IN_A_GROUP = 2
FEWEST_PAIRED = 3
FRANTZIDIS_GAP = 0.0625  # The least difference between the groups' means of PE in log10.
PE_TO_LOG10 = math.log10(120)
_MOST_FOR_EXACT = 40  # The most people for an exact test, as in SPSS, which Tsai 2015's p values follow.
_SHUFFLES = 99_999
_TESTS = ("u", "p", "t", "p_t", "p_welch", "hedges_g")
_EFFECT = ("difference", "difference_low", "difference_high")
_LAST = (*_EFFECT, "p_unadjusted")
_LEADING = ("measure", "channel", "auc", "p", "p_bonferroni", "p_fdr", "direction", "cv_auc")
_PAIRED_COLUMNS = (*_EFFECT, "t", "p")


def difference(a: Floats, b: Floats) -> ResultRow:
    """Return the means, Mann-Whitney's test as `p`, Student's and Welch's t-tests, and Hedges's g of a less b."""
    a = a[np.isfinite(a)]
    b = b[np.isfinite(b)]
    row: ResultRow = {"n_a": len(a), "n_b": len(b)}
    if min(len(a), len(b)) < FEWEST_IN_A_GROUP:
        return row
    summary = a.mean(), a.std(ddof=1), len(a), b.mean(), b.std(ddof=1), len(b)
    row |= {"mean_a": summary[0], "sd_a": summary[1], "mean_b": summary[3], "sd_b": summary[4]}
    if varies(np.append(a, b)):
        row["u"], row["p"] = _mann_whitney(a, b)
    if varies(a) or varies(b):
        row["t"], row["p_t"] = stats.ttest_ind_from_stats(*summary)
        row["p_welch"] = stats.ttest_ind_from_stats(*summary, equal_var=False)[1]
        row["hedges_g"] = effectsize_smd(*summary)[0]
    return row


def adjusted_difference(x: Floats, first: Flags, covariates: Floats) -> ResultRow:
    """Return `difference`'s row, with the tests of a linear model that holds any covariates fixed, and its effect."""
    x = np.where(np.isfinite(covariates).all(axis=1), x, np.nan)
    row = difference(x[first], x[~first])
    effect = LinearModel.between(first, covariates).effect(x) if "p_t" in row else {}
    sizes = {name: effect.get(name, np.nan) for name in _EFFECT}
    if not covariates.size:
        return row | sizes
    sizes["p_unadjusted"] = row.get("p", np.nan)
    if not effect:
        return {name: value for name, value in row.items() if name not in _TESTS} | sizes
    summary = row["sd_a"], row["n_a"], 0.0, row["sd_b"], row["n_b"]
    tests = (np.nan, effect["p"], effect["t"], effect["p"], effect["p_robust"])
    return row | dict(zip(_TESTS, (*tests, effectsize_smd(effect["difference"], *summary)[0]), strict=True)) | sizes


def _mann_whitney(a: Floats, b: Floats) -> tuple[float, float]:
    """Return U and p. The exact distribution assumes no ties, so a permutation test is used if there are any."""
    both = np.append(a, b)
    if len(both) > _MOST_FOR_EXACT:
        return tuple(stats.mannwhitneyu(a, b, method="asymptotic"))
    u, p = stats.mannwhitneyu(a, b, method="exact")
    if len(np.unique(both)) == len(both):
        return u, p
    ranks = np.split(stats.rankdata(both), [len(a)])
    shuffled = stats.permutation_test(
        ranks, lambda first, _, axis: first.sum(axis), vectorized=True, n_resamples=_SHUFFLES, rng=0
    )
    return u, float(shuffled.pvalue)


def compare_features(
    people: People, first: Flags, validation: Validation, adjusted: Floats | None = None
) -> list[ResultRow]:
    """Return a row for each feature. The first group counts as positive, and the ROC analysis is of `adjusted`."""
    adjusted = people.x if adjusted is None else adjusted
    rule = Thresholds.fit(adjusted, first)
    right = rule.right(adjusted, first)
    cv_auc = mean_of(validation.auc)
    cv_accuracy = mean_of(validation.accuracy)
    rows = []
    for k, (measure, channel) in enumerate(people.features):
        x = adjusted[:, k]
        known = np.isfinite(x)
        a = x[first & known]
        b = x[~first & known]
        row = {"measure": measure, "channel": channel, **adjusted_difference(people.x[:, k], first, people.nuisance)}
        if "p" in row:
            row |= {"auc": rule.auc[k], "direction": "higher" if rule.sign[k] > 0 else "lower"}
            row["auc_low"], row["auc_high"] = area_interval(a * rule.sign[k], b * rule.sign[k])
            row |= {"threshold": rule.threshold[k], "accuracy": right[known, k].mean()}
            row |= {"cv_auc": cv_auc[k], "cv_accuracy": cv_accuracy[k]}
            row |= at_threshold(right[first & known, k].sum(), len(a), right[~first & known, k].sum(), len(b))
        rows.append(row)
    correct(rows, "p", "p_bonferroni", "bonferroni", within=["measure"])
    correct(rows, "p", "p_fdr", "fdr_bh")
    correct(rows, "p_t", "p_t_bonferroni", "bonferroni", within=["measure"])
    family = LinearModel.between(first, people.nuisance).family_p(people.x)
    return [
        {column: row.get(column) for column in _LEADING} | _newest_last(row) | {"p_family": p if "p" in row else np.nan}
        for row, p in zip(rows, family.tolist(), strict=True)
    ]


def _newest_last(row: ResultRow) -> ResultRow:
    return dict(sorted(row.items(), key=lambda item: item[0] in _LAST))


def at_threshold(found: float, n_a: int, cleared: float, n_b: int) -> ResultRow:
    """Return sensitivity, specificity, predictive values and likelihood ratios, with 95% intervals."""
    missed = n_a - found
    false = n_b - cleared
    row = {}
    shares = {
        "sensitivity": (found, n_a),
        "specificity": (cleared, n_b),
        "ppv": (found, found + false),
        "npv": (cleared, cleared + missed),
    }
    for name, (count, total) in shares.items():
        values = (count / total, *proportion_confint(count, total, method="wilson")) if total else [np.nan] * 3
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
    for name, (in_a, in_b) in {"lr_positive": (found, false), "lr_negative": (missed, cleared)}.items():
        interval = np.nan, np.nan
        if in_a and in_b:
            interval = Table2x2([[in_a, n_a - in_a], [in_b, n_b - in_b]], shift_zeros=False).riskratio_confint()
        ratio = (in_a / n_a) / (in_b / n_b) if in_b else np.nan
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), (ratio, *interval), strict=True))
    return row


def frantzidis_chosen(x: Floats, first: Flags) -> np.ndarray:
    """Return the columns of normalised PE whose group means lie over 0.0625 apart in log10."""
    return np.flatnonzero(np.abs(mean_of(x[first]) - mean_of(x[~first])) * PE_TO_LOG10 > FRANTZIDIS_GAP)


def frantzidis_selection(
    people: People, first: Flags, columns: np.ndarray, adjusted: Floats | None = None
) -> list[ResultRow]:
    """Return the paper's Tables I and II, in log10. As there, Bonferroni's correction counts only those chosen."""
    rows = []
    adjusted = people.x if adjusted is None else adjusted
    for k in columns[frantzidis_chosen(adjusted[:, columns], first)]:
        x = people.x[:, k] * PE_TO_LOG10
        measure, channel = people.features[k]
        rows.append({"measure": measure, "channel": channel, **adjusted_difference(x, first, people.nuisance)})
    correct(rows, "p_t", "p_t_bonferroni", "bonferroni")
    return list(map(_newest_last, rows))


def demographics(names: Sequence[str], values: Floats, first: Flags) -> list[ResultRow]:
    """Test whether the groups already differ in the score or a covariate."""
    return [{"column": name, **difference(x[first], x[~first])} for name, x in zip(names, values.T, strict=True)]


def compare_conditions(people: People) -> list[ResultRow]:
    """Return a row for each feature. `people.x` holds the first condition less the second."""
    model = LinearModel.within(people.covariates, people.covariate_change)
    family = model.family_p(people.x)
    rows = []
    for k, (measure, channel) in enumerate(people.features):
        known = np.isfinite(people.x[:, k])
        differences = people.x[known, k]
        row: ResultRow = {"measure": measure, "channel": channel, "n": len(differences)}
        row |= dict.fromkeys(("mean_a", "mean_b", *_PAIRED_COLUMNS, "cohen_dz", "p_wilcoxon"), np.nan)
        if len(differences):
            row["mean_a"] = people.x_first[known, k].mean()
            row["mean_b"] = row["mean_a"] - differences.mean()
        effect = model.effect(people.x[:, k]) if len(differences) >= FEWEST_PAIRED else {}
        if effect:
            row |= {name: effect[name] for name in _PAIRED_COLUMNS}
            row["cohen_dz"] = effect["difference"] / differences.std(ddof=1)
        if effect and not people.nuisance.size:
            ranked: Any = stats.wilcoxon(differences)
            row["p_wilcoxon"] = ranked.pvalue
        rows.append(row | {"p_family": family[k] if effect else np.nan})
    correct(rows, "p", "p_bonferroni", "bonferroni", within=["measure"])
    correct(rows, "p", "p_fdr", "fdr_bh")
    return rows
