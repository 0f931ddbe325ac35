"""Every table of a study, and why any is missing."""

from dataclasses import dataclass, field

import numpy as np

from ...stream.arrays import Floats
from ...stream.source.channels import modern_name, numbered_by_bank
from ..offline.analyze import ALL_LEADS
from . import groups, models, scores
from .cohort import Cohort
from .correction import Row
from .people import Feature, Flags, People, varies
from .roc import FEWEST_FOR_FOLDS, Validation

EVERYBODY = "all"
NOTHING_TO_COMPARE = "With no --group or --score, there is nothing to compare the features with."
_HAIRLESS = ("Fp1", "Fp2", "Fpz", "AF7", "AF8", "TP9", "TP10", "A1", "A2", "M1", "M2")


@dataclass
class Findings:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def examine(cohort: Cohort, people: People, protocol: str) -> Findings:
    found = Findings()
    leads = {lead: {"channel": lead} for lead in people.leads}
    samples = {EVERYBODY: people}
    if cohort.compare:
        _groups(found, leads, cohort, people, people.groups == cohort.compare[0], protocol)
        samples |= {f"group {name}": people.only(people.groups == name) for name in cohort.compare}
    if cohort.score:
        _scores(found, leads, cohort, samples)
    found.tables["pca"] = [row for name, sample in samples.items() for row in scores.components(sample, name)]
    found.tables["leads"] = _ranked(list(leads.values()))
    if not cohort.compare and not cohort.score:
        found.notes.append(NOTHING_TO_COMPARE)
    return found


def title(feature: Feature) -> str:
    return f"{feature[0]} at {feature[1]}" if feature[1] != ALL_LEADS else f"{feature[0]}, mean of the leads"


def _groups(
    found: Findings, leads: dict[str, Row], cohort: Cohort, people: People, first: Flags, protocol: str
) -> None:
    validation = Validation.of(people.x, first)
    tables = found.tables
    rows = tables["groups"] = groups.compare_features(people, first, validation)
    scored = [cohort.score] if cohort.score else []
    columns = np.column_stack([people.score[:, None][:, : len(scored)], people.covariates])
    tables["demographics"] = groups.demographics([*scored, *cohort.covariates], columns, first)
    usable = models.well_covered(people.x) & [row["auc"] is not None for row in rows]

    def best(chosen: Flags) -> tuple[Feature, Row]:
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
    if not usable.any():
        found.notes.append("No feature is there for four people in five, so there are no models or ranking.")
        return
    feature, figures = best(usable)
    tables["models"] = [{"model": "best single feature", "terms": title(feature), **figures}]
    smaller = min(first.sum(), (~first).sum())
    if smaller < FEWEST_FOR_FOLDS:
        found.notes.append(f"Cross-validation needs {FEWEST_FOR_FOLDS} people in each group.")
    if smaller >= models.FEWEST_FOR_LOGISTIC:
        x, names = _candidates(cohort, people, usable)
        chosen, figures = models.judge_logistic(models.forward_logistic, x, first)
        terms = [names[k] for k in chosen]
        tables["models"].append({"model": "forward logistic regression", "terms": "; ".join(terms), **figures})
        tables["logistic"] = models.odds_ratios(terms, x[:, chosen], first)
    else:
        found.notes.append(f"Forward logistic regression needs {models.FEWEST_FOR_LOGISTIC} people in each group.")
    if protocol == "frantzidis":
        among = np.flatnonzero(usable & [channel != ALL_LEADS for _, channel in people.features])
        tables["selection"] = groups.frantzidis_selection(people, first, among)
        chosen, figures = models.judge_logistic(
            lambda x, y: groups.frantzidis_chosen(x, y).tolist(), people.x[:, among], first
        )
        tables["models"].append({"model": "Frantzidis's selection", "terms": f"{len(chosen)} features", **figures})


def _scores(found: Findings, leads: dict[str, Row], cohort: Cohort, samples: dict[str, People]) -> None:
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
            x, names = _candidates(cohort, people, usable)
            chosen, figures = models.judge_linear(models.stepwise_linear, x, people.score)
            terms = "; ".join(names[k] for k in chosen)
            tables.setdefault("stepwise", []).append({"sample": name, "n": len(x), "terms": terms, **figures})
        for lead, row in leads.items() if name == EVERYBODY else ():
            own = np.flatnonzero(usable & [channel == lead for _, channel in people.features])
            if len(own):
                chosen, figures = models.judge_linear(models.best_correlated, people.x[:, own], people.score)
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


def _candidates(cohort: Cohort, people: People, usable: Flags) -> tuple[Floats, list[str]]:
    names = [title(people.features[k]) for k in np.flatnonzero(usable)]
    return np.column_stack([people.x[:, usable], people.covariates]), [*names, *cohort.covariates]


def _ranked(leads: list[Row]) -> list[Row]:
    """By what each lead alone achieves on people held out: for the groups if any, else for the score."""
    for by in ("cv_auc", "auc", "cv_r2"):
        rated = [row for row in leads if np.isfinite(row.get(by, np.nan))]
        if rated:
            rated.sort(key=lambda row: -row[by])
            return [
                {"rank": rank, **row, "hairless": "yes" if _is_hairless(row["channel"], leads) else "no"}
                for rank, row in enumerate(rated, 1)
            ]
    return []


def _is_hairless(channel: str, leads: list[Row]) -> bool:
    return modern_name(channel) in _HAIRLESS and not numbered_by_bank([row["channel"] for row in leads])
