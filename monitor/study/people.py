"""Reduce recordings to one row of features for each person, which is the unit of all the statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...stream.arrays import Flags, Floats
from ...stream.protocols.papers import SHARED_COLUMNS, Values
from ...stream.source.channels import modern_name
from ..offline.analyze import ALL_LEADS
from .cohort import Cohort, Visit

Feature = tuple[str, str]
"""A measure and a channel."""
Means = Mapping[str, Values]

_SAME_AS_ANOTHER = ("mse_1", "pe_6", "pe_log10_")  # These equal sampen, pe, and each PE on another scale.


@dataclass(frozen=True)
class People:
    """The people of a study. Arrays have a row for each person, with NaN where a value is missing."""

    ids: list[str]
    groups: NDArray[np.str_]
    features: list[Feature]
    x: Floats
    score: Floats
    covariates: Floats
    x_change: Floats
    """Each feature's change from the first visit with a score to the last."""
    score_change: Floats
    x_first: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """In a paired study, the first condition's values. `x` is then those less the second's."""
    covariate_change: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """In a paired study, the same difference of each covariate that has one."""

    @property
    def nuisance(self) -> Floats:
        """All the columns that are adjusted for."""
        return (
            np.column_stack([self.covariates, self.covariate_change]) if self.covariate_change.size else self.covariates
        )

    @property
    def complete(self) -> Flags:
        """Whether each person has every covariate."""
        return np.asarray(np.isfinite(self.nuisance).all(axis=1))

    def only(self, chosen: Flags) -> "People":
        ids = [person for person, kept in zip(self.ids, chosen, strict=True) if kept]
        arrays = {
            name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray) and len(value)
        }
        return replace(self, ids=ids, **arrays)

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(measure for measure, _ in self.features))

    @property
    def leads(self) -> list[str]:
        return [lead for lead in dict.fromkeys(lead for _, lead in self.features) if lead != ALL_LEADS]


def tested(columns: Sequence[str]) -> list[str]:
    """Return the measures to test, without those that are another measure under a second name."""
    twins = (*_SAME_AS_ANOTHER[:2], *SHARED_COLUMNS)
    return [name for name in columns if name not in twins and not name.startswith(_SAME_AS_ANOTHER[2])]


def one_name_a_site(means: Mapping[Path, Means]) -> dict[str, str]:
    """Return each lead's name in the study: where files say T3 and T7, whichever comes first."""
    first: dict[str, str] = {}
    return {lead: first.setdefault(modern_name(lead), lead) for leads in means.values() for lead in leads}


def gather(visits: Sequence[Visit], means: Mapping[Path, Means], measures: Sequence[str]) -> People:
    """Average each person's values over their visits, and each visit's over its recordings."""
    names = one_name_a_site(means)
    channels = sorted(dict.fromkeys(names.values()), key=lambda lead: lead == ALL_LEADS)
    features = [(measure, channel) for measure in measures for channel in channels]

    def row(path: Path) -> list[float]:
        leads = {names[lead]: values for lead, values in means[path].items()}
        return [leads.get(channel, {}).get(measure, np.nan) for measure, channel in features]

    by_person: dict[str, list[Visit]] = {}
    for visit in visits:
        by_person.setdefault(visit.person, []).append(visit)
    rows = []
    changes = []
    for own in by_person.values():
        table = np.array([[v.score, *v.covariates, *mean_of(np.array([row(p) for p in v.paths]))] for v in own])
        scored = table[np.isfinite(table[:, 0])]
        rows.append(mean_of(table))
        changes.append(scored[-1] - scored[0] if len(scored) > 1 else np.full(table.shape[1], np.nan))
    values = np.array(rows)
    change = np.array(changes)
    first = 1 + len(visits[0].covariates)
    known = np.flatnonzero(np.isfinite(values[:, first:]).any(axis=0))
    return People(
        ids=list(by_person),
        groups=np.array([own[0].group for own in by_person.values()]),
        features=[features[k] for k in known],
        x=values[:, first:][:, known],
        score=values[:, 0],
        covariates=values[:, 1:first],
        x_change=change[:, first:][:, known],
        score_change=change[:, 0],
    )


def people_of(cohort: Cohort, means: Mapping[Path, Means], measures: Sequence[str]) -> People:
    if cohort.conditions:
        return _gather_pairs(cohort.visits, means, measures, cohort.conditions)
    return gather(cohort.visits, means, measures)


def _gather_pairs(
    visits: Sequence[Visit], means: Mapping[Path, Means], measures: Sequence[str], conditions: tuple[str, str]
) -> People:
    """Take each person's first condition less their second. Everybody must have both."""
    everybody = gather(visits, means, measures)
    in_order = sorted(visits, key=lambda visit: everybody.ids.index(visit.person))
    first, second = (gather([v for v in in_order if v.condition == name], means, measures) for name in conditions)

    def values(people: People) -> Floats:
        columns = dict(zip(people.features, people.x.T, strict=True))
        return np.array([columns.get(feature, np.full(len(people.x), np.nan)) for feature in everybody.features]).T

    x_first = values(first)
    x = x_first - values(second)
    x_first[np.isnan(x)] = np.nan
    # A lead that is there in only one condition would shift the mean of the leads.
    for k, (measure, channel) in enumerate(everybody.features):
        leads = [name == measure and lead != ALL_LEADS for name, lead in everybody.features]
        if channel == ALL_LEADS and any(leads):
            x[:, k] = mean_of(x[:, leads].T)
            x_first[:, k] = mean_of(x_first[:, leads].T)
    change = first.covariates - second.covariates
    change[np.abs(change) < 1e-9 * np.abs(first.covariates)] = 0
    return replace(
        everybody,
        x=x,
        x_first=x_first,
        covariates=(first.covariates + second.covariates) / 2,
        covariate_change=change[:, np.nan_to_num(change).any(axis=0)],
    )


def mean_of(rows: Floats) -> Floats:
    """Return each column's mean over its values, and NaN if it has none."""
    counts = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(counts, counts, np.nan)


def varies(x: Floats) -> bool:
    """Tell whether values differ by more than rounding."""
    return len(x) > 1 and bool(np.ptp(x) > 1e-9 * np.abs(x).max())
