"""Two conditions compared within people, feature by feature."""

from typing import Any

import numpy as np
from scipy import stats

from .correction import Row, correct
from .linear import Model
from .people import People

FEWEST_PAIRED = 3
_TESTED = ("difference", "difference_low", "difference_high", "t", "p")


def compare_conditions(people: People) -> list[Row]:
    """Return a row for each feature. `people.x` holds the first condition less the second."""
    model = Model.within(people.covariates, people.covariate_change)
    family = model.family_p(people.x)
    rows = []
    for k, (measure, channel) in enumerate(people.features):
        known = np.isfinite(people.x[:, k])
        differences = people.x[known, k]
        row: Row = {"measure": measure, "channel": channel, "n": len(differences)}
        row |= dict.fromkeys(("mean_a", "mean_b", *_TESTED, "cohen_dz", "p_wilcoxon"), np.nan)
        if len(differences):
            row["mean_a"] = people.x_first[known, k].mean()
            row["mean_b"] = row["mean_a"] - differences.mean()
        effect = model.effect(people.x[:, k]) if len(differences) >= FEWEST_PAIRED else {}
        if effect:
            row |= {name: effect[name] for name in _TESTED}
            row["cohen_dz"] = effect["difference"] / differences.std(ddof=1)
        if effect and not people.nuisance.size:
            ranked: Any = stats.wilcoxon(differences)
            row["p_wilcoxon"] = ranked.pvalue
        rows.append(row | {"p_family": family[k] if effect else np.nan})
    correct(rows, "p", "p_bonferroni", "bonferroni", within=["measure"])
    correct(rows, "p", "p_fdr", "fdr_bh")
    return rows
