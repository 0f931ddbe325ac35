"""Every table of a study, and why any is missing."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...stream.arrays import Flags, Floats
from ...stream.errors import EntrowatchError
from ...stream.source.channels import modern_name, numbered_by_bank
from ..offline.analyze import ALL_LEADS
from ..offline.batch import listed
from . import groups, models, scores
from .cohort import Cohort
from .correction import ResultRow
from .groups import FEWEST_PAIRED
from .linear import without
from .people import Feature, People, varies
from .roc import FEWEST_FOR_FOLDS, Validation, best_auc_uncertainty

EVERYBODY = "all"
NOTHING_TO_COMPARE = "With no --group or --score, and no --within, there is nothing to compare the features with."
_HAIRLESS = ("Fp1", "Fp2", "Fpz", "AF7", "AF8", "TP9", "TP10", "A1", "A2", "M1", "M2")


@dataclass
class Findings:
    tables: dict[str, list[ResultRow]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def check_numbers(cohort: Cohort) -> None:
    """Refuse a study that has too few people for its comparison."""
    people = len({visit.person for visit in cohort.visits})
    if cohort.conditions and people < FEWEST_PAIRED:
        raise EntrowatchError(
            f"A paired study needs {FEWEST_PAIRED} people with usable EEG in both {' and '.join(cohort.conditions)}, "
            f"and there {'is 1' if people == 1 else f'are {people}'}. One person's recordings and trials count once."
        )
    if not people:
        raise EntrowatchError(f"No recording of {cohort.table.name} is left to study. See the reasons above.")
    for name in cohort.compare or ():
        n = len({visit.person for visit in cohort.visits if visit.group == name})
        if n < groups.FEWEST_IN_A_GROUP:
            raise EntrowatchError(
                f"Group {name} has {n} {'person' if n == 1 else 'people'} with a usable recording, and a "
                f"comparison needs {groups.FEWEST_IN_A_GROUP}. One person's recordings count once."
            )


def adjusted(people: People) -> People:
    """Take out of each feature what the covariates predict."""
    return replace(people, x=without(people.nuisance, people.x)) if people.nuisance.size else people


def examine(cohort: Cohort, people: People, protocol: str | None, with_models: bool = True) -> Findings:
    """Make the tables. Without `with_models`, only those with a row for each feature, and the best single one."""
    found = Findings()
    incomplete = ~people.complete
    if incomplete.any():
        who = listed(people.only(incomplete).ids)
        found.notes.append(f"A covariate is missing, so these are left out of every adjusted comparison: {who}.")
        if incomplete.all():
            raise EntrowatchError(f"Nobody has all of {listed(cohort.covariates)}. Take one out of --covariates.")
    if cohort.conditions:
        found.tables["paired"] = groups.compare_conditions(people.only(~incomplete))
    leads = {lead: {"channel": lead} for lead in people.leads}
    samples = {EVERYBODY: people}
    if cohort.compare:
        _groups(found, leads, cohort, people, people.only(~incomplete), with_models, protocol)
        samples |= {f"group {name}": people.only(people.groups == name) for name in cohort.compare}
    for table, what in (("paired", "conditions"), ("groups", "groups")):
        rows = found.tables.get(table)
        if rows and cohort.covariates and not any(np.isfinite(row["difference"]) for row in rows):
            found.notes.append(f"The {what} can't be told from the covariates, or there are too few people for them.")
    if not with_models:
        if cohort.score:
            found.tables["correlations"] = scores.correlations(people, EVERYBODY)
        return found
    if cohort.score:
        _scores(found, leads, cohort, samples)
    found.tables["pca"] = [row for name, sample in samples.items() for row in scores.components(sample, name)]
    found.tables["leads"] = _ranked(list(leads.values()))
    if not (cohort.compare or cohort.score or cohort.conditions):
        found.notes.append(NOTHING_TO_COMPARE)
    return found


def title(feature: Feature) -> str:
    return f"{feature[0]} at {feature[1]}" if feature[1] != ALL_LEADS else f"{feature[0]}, mean of the leads"


def _groups(
    found: Findings,
    leads: dict[str, ResultRow],
    cohort: Cohort,
    everybody: People,
    complete: People,
    with_models: bool,
    protocol: str | None,
) -> None:
    """Compare the groups. `complete` are those who have every covariate."""
    positive = (cohort.compare or ("",))[0]
    tables = found.tables
    scored = [cohort.score] if cohort.score else []
    columns = np.column_stack([everybody.score[:, None][:, : len(scored)], everybody.covariates])
    tables["demographics"] = groups.demographics([*scored, *cohort.covariates], columns, everybody.groups == positive)
    first = complete.groups == positive
    if min(first.sum(), (~first).sum()) < groups.FEWEST_IN_A_GROUP:
        raise EntrowatchError(f"A group has under {groups.FEWEST_IN_A_GROUP} people with every covariate.")
    people = adjusted(complete)
    validation = Validation.of(people.x, first)
    rows = tables["groups"] = groups.compare_features(complete, first, validation, people.x)
    usable = models.well_covered(people.x) & [row["auc"] is not None for row in rows]

    def best(chosen: Flags) -> tuple[Feature, ResultRow]:
        among = np.flatnonzero(chosen)
        top = max(among, key=lambda k: rows[k]["auc"])
        cv_auc, cv_accuracy = validation.of_the_best(among)
        auc = rows[top]["auc"]
        accuracy = rows[top]["accuracy"]
        return people.features[top], {
            "auc": auc,
            "cv_auc": cv_auc,
            "accuracy": accuracy,
            "cv_accuracy": cv_accuracy,
        }

    for lead, row in leads.items():
        own = usable & [channel == lead for _, channel in people.features]
        if own.any():
            feature, figures = best(own)
            row |= {"measure": feature[0], **figures}
    if not models.well_covered(people.x).any():
        found.notes.append("No feature is there for four people in five, so there are no models or ranking.")
    if not usable.any():
        return
    feature, figures = best(usable)
    figures |= best_auc_uncertainty(people.x[:, usable], first)
    tables["models"] = [{"model": "best single feature", "terms": title(feature), **figures}]
    smaller = min(first.sum(), (~first).sum())
    if smaller < FEWEST_FOR_FOLDS:
        found.notes.append(f"Cross-validation needs {FEWEST_FOR_FOLDS} people in each group.")
    if not with_models:
        return
    if smaller >= models.FEWEST_FOR_LOGISTIC:
        x, names = _candidates(people, usable, ())
        chosen, figures = models.judge_logistic(models.forward_logistic, x, first)
        terms = [names[k] for k in chosen]
        tables["models"].append({"model": "forward logistic regression", "terms": "; ".join(terms), **figures})
        tables["logistic"] = models.odds_ratios(terms, x[:, chosen], first)
    else:
        found.notes.append(f"Forward logistic regression needs {models.FEWEST_FOR_LOGISTIC} people in each group.")
    if protocol == "frantzidis":
        among = np.flatnonzero(usable & [channel != ALL_LEADS for _, channel in people.features])
        tables["selection"] = groups.frantzidis_selection(complete, first, among, people.x)
        chosen, figures = models.judge_logistic(
            lambda x, y: groups.frantzidis_chosen(x, y).tolist(), people.x[:, among], first
        )
        tables["models"].append({"model": "Frantzidis's selection", "terms": f"{len(chosen)} features", **figures})


def _scores(found: Findings, leads: dict[str, ResultRow], cohort: Cohort, samples: dict[str, People]) -> None:
    tables = found.tables
    for name, sample in samples.items():
        people = sample.only(np.isfinite(sample.score))
        if len(people.ids) < scores.FEWEST_PAIRS or not varies(people.score):
            why = "is the same for all" if len(people.ids) >= scores.FEWEST_PAIRS else "is known for under 4"
            who = "the people" if name == EVERYBODY else name
            found.notes.append(f"{cohort.score} {why} of {who}, so nothing is correlated with it there.")
            continue
        tables.setdefault("correlations", []).extend(scores.correlations(people, name))
        tables.setdefault("regression", []).extend(scores.backward_regressions(people, cohort.covariates, name))
        usable = models.well_covered(people.x)
        if len(people.ids) >= models.FEWEST_FOR_LINEAR and usable.any():
            x, names = _candidates(people, usable, cohort.covariates)
            chosen, figures = models.judge_linear(models.stepwise_linear, x, people.score)
            terms = "; ".join(names[k] for k in chosen)
            tables.setdefault("stepwise", []).append({"sample": name, "n": len(x), "terms": terms, **figures})
        people = adjusted(people.only(people.complete))
        score = without(people.nuisance, people.score[:, None])[:, 0]
        for lead, row in leads.items() if name == EVERYBODY and len(score) >= scores.FEWEST_PAIRS else ():
            own = np.flatnonzero(usable & [channel == lead for _, channel in people.features])
            if len(own):
                chosen, figures = models.judge_linear(models.best_correlated, people.x[:, own], score)
                row |= {"score_measure": people.features[own[chosen[0]]][0], **figures}
    if "correlations" in tables and "stepwise" not in tables:
        found.notes.append(f"Stepwise regression over all features needs {models.FEWEST_FOR_LINEAR} people.")
    tables["changes"] = scores.changes(samples[EVERYBODY])
    if not tables["changes"]:
        followed = int(np.isfinite(samples[EVERYBODY].score_change).sum())
        found.notes.append(
            f"Change against change needs {scores.FEWEST_PAIRS} people with {cohort.score} at two visits, "
            + ("and differing changes." if followed >= scores.FEWEST_PAIRS else f"but there are {followed}.")
        )


def _candidates(people: People, usable: Flags, covariates: tuple[str, ...]) -> tuple[Floats, list[str]]:
    names = [title(people.features[k]) for k in np.flatnonzero(usable)]
    return np.column_stack([people.x[:, usable], people.covariates[:, : len(covariates)]]), [*names, *covariates]


def _ranked(leads: list[ResultRow]) -> list[ResultRow]:
    """Rank the leads by their held-out performance: on the groups if there are any, and otherwise on the score."""
    for by in ("cv_auc", "auc", "cv_r2"):
        rated = [row for row in leads if np.isfinite(row.get(by, np.nan))]
        if rated:
            rated.sort(key=lambda row: -row[by])
            return [
                {"rank": rank, **row, "hairless": "yes" if _is_hairless(row["channel"], leads) else "no"}
                for rank, row in enumerate(rated, 1)
            ]
    return []


def _is_hairless(channel: str, leads: list[ResultRow]) -> bool:
    return modern_name(channel) in _HAIRLESS and not numbered_by_bank([row["channel"] for row in leads])
