"""Format a study's results as text."""

import math
from collections.abc import Sequence

from ..output.page import UNDEFINED, number
from .cohort import Cohort
from .correction import ResultRow
from .findings import Findings, title


def by_p(rows: Sequence[ResultRow]) -> list[ResultRow]:
    return sorted(
        (row for row in rows if math.isfinite(row["p"] if row.get("p") is not None else math.nan)),
        key=lambda row: row["p"],
    )


def as_partial(rows: Sequence[ResultRow]) -> list[ResultRow]:
    """Replace each correlation by the one with the covariates held fixed. The unadjusted one becomes `plain`."""
    return [
        row
        | {"plain": row.get("r", row.get("rho")), "r_low": None, "r_high": None, "n": row.get("n_partial", row["n"])}
        | {name: row.get(f"{name}_partial", math.nan) for name in ("r", "rho", "p")}
        | {name: row.get(name.replace("p_", "p_partial_"), math.nan) for name in ("p_fdr", "p_bonferroni")}
        for row in rows
    ]


def headline(cohort: Cohort, found: Findings) -> str:
    """State the main result with its uncertainty, or nothing if there is none."""
    held = f", with {', '.join(cohort.covariates)} held fixed" if cohort.covariates else ""
    best = next(iter(found.tables.get("models", ())), {})
    if cohort.compare and "cv_auc_p" in best:
        change = " by its change between the conditions" if cohort.conditions else ""
        return (
            f"The best single feature tells {cohort.compare[0]} from {cohort.compare[1]}{change} with a held-out AUC "
            f"of {number(best['cv_auc'], 2)} (95% interval {interval(best['cv_auc_low'], best['cv_auc_high'])}; "
            f"permutation p = {number(best['cv_auc_p'])}){held}."
        )
    rows = by_p(found.tables.get("paired", ()))
    if cohort.conditions and rows and not cohort.compare:
        top = rows[0]
        verdict = "" if top["p_family"] < 0.05 else "No difference stands out from chance. "
        return (
            f"{verdict}Of {len(rows):,} features in {top['n']} people, the clearest is {name_of(top)}: "
            f"{cohort.conditions[0]} less {cohort.conditions[1]} is {with_bounds(top)}{held}. "
            f"Allowing for the search, its permutation p is {number(top['p_family'], 4)}."
        )
    return ""


def with_bounds(row: ResultRow, label: str = "95% interval ") -> str:
    """Format a difference and its interval, with three digits of the larger bound."""
    values = [row[f"difference{end}"] for end in ("", "_low", "_high")]
    decimals = max(0, 2 - math.floor(math.log10(max(map(abs, values)))))
    middle, low, high = (number(value, decimals) for value in values)
    return f"{middle} ({label}{low} to {high})"


def significance_summary(rows: Sequence[ResultRow], verb: str) -> str:
    raw, corrected = (sum(row[column] < 0.05 for row in rows) for column in ("p", "p_fdr"))
    return (
        f"Of {len(rows):,} features, {raw:,} {verb} at p < 0.05, where chance gives about "
        f"{0.05 * len(rows):.0f}. At a false discovery rate (FDR) of 5%, that leaves {corrected or 'none'}."
    )


def name_of(row: ResultRow) -> str:
    return title((row["measure"], row["channel"]))


def mean_and_sd(row: ResultRow, group: str) -> str:
    mean = row.get(f"mean_{group}")
    if mean is None:
        return UNDEFINED
    decimals = 1 if abs(mean) >= 10 else 3
    return f"{number(mean, decimals)} ± {number(row[f'sd_{group}'], decimals)}"


def p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else number(p)


def interval(low: float | None, high: float | None) -> str:
    return f"{number(low, 2)} to {number(high, 2)}" if low is not None and math.isfinite(low) else UNDEFINED


def with_interval(row: ResultRow, column: str) -> str:
    limits = interval(row[f"{column}_low"], row[f"{column}_high"])
    return number(row[column], 2) + (f" ({limits})" if limits != UNDEFINED else "")


def setting(value: object) -> str:
    if isinstance(value, tuple):
        items = [setting(item) for item in value]
        return ", ".join(items if len(items) < 8 else [*items[:2], "…", items[-1]])
    return "off" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
