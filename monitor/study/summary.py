"""The study's page: the main results of the tables, and how far to trust them."""

import math

from ...stream.protocols.papers import LAGS, SCALES
from ..offline.analysis import Recipe
from ..offline.analyze import ALL_LEADS
from ..offline.batch import listed
from ..output.headmap import placed
from ..output.page import Page, number
from . import figures
from .cohort import Cohort, by_reason
from .correction import ResultRow
from .findings import EVERYBODY, Findings, adjusted
from .groups import FRANTZIDIS_GAP
from .people import People
from .roc import FOLDS, REPEATS
from .wording import (
    as_partial,
    by_p,
    headline,
    interval,
    mean_and_sd,
    name_of,
    p_value,
    setting,
    significance_summary,
    with_bounds,
    with_interval,
)

_SHOWN = 10
_P_VALUES = ("p", "p_fdr", "p_family")
_MAIN_MEASURES = ("sampen_band", "sampen", "slope1", "slope2", "alpha_theta", "spectral_entropy", "pe_4", "pe", "pe_8")
_MAIN_MEASURES += ("alpha_power", "alpha_correlation", "ds", "se")
_CURVES = {
    ("Scale", "SampEn"): {scale: "sampen" if scale == 1 else f"mse_{scale}" for scale in SCALES},
    ("Lag, in samples at 500 Hz", "PE"): {lag: "pe" if lag == 6 else f"pe_{lag}" for lag in LAGS},
}


def study_page(cohort: Cohort, people: People, found: Findings, recipe: Recipe, warnings: list[str]) -> Page:
    record = recipe.record()
    method = f"the {recipe.protocol} protocol" if recipe.protocol else "sliding windows"
    page = Page("Cohort study", f"{cohort.table.name}, by {method}")
    _headline(page, cohort, found)
    _cohort(page, cohort, people, found)
    if cohort.conditions:
        _paired(page, cohort, cohort.conditions, people, found)
    if cohort.compare:
        _groups(page, cohort, cohort.compare, adjusted(people), found)
    if found.tables.get("correlations"):
        _scores(page, cohort, people, found)
    if found.tables["leads"]:
        _leads(page, cohort, found.tables["leads"])
    rows = [row for row in found.tables["pca"] if row["measure"] in _MAIN_MEASURES]
    if rows:
        page.section("How alike the leads are")
        page.table(
            ["Measure", "Sample", "People", "Leads", "First component", "Second", "Eigenvalues over 1"],
            [
                [
                    r["measure"],
                    r["sample"],
                    r["n"],
                    r["leads"],
                    f"{r['first_share']:.0%}",
                    f"{r['second_share']:.0%}",
                    r["components_over_1"],
                ]
                for r in rows
            ],
            "PCA over the leads: the share of the variance. With a large first share, more leads add little.",
        )
    page.section("Parameters")
    if recipe.protocol:
        page.paragraph(
            f"The steps follow {record['paper'].rstrip('.?')}. A value is the mean over a lead's clean epochs."
        )
    else:
        page.paragraph("A value is the mean over a lead's reliable windows.")
    page.facts([*((name, setting(value)) for name, value in record["parameters"].items()), ("build", recipe.build)])
    if warnings:
        page.subsection("Notes on the recordings")
        page.bullets(warnings[:30] + (["The rest are in study.json."] if len(warnings) > 30 else []))
    return page


def _headline(page: Page, cohort: Cohort, found: Findings) -> None:
    """Add the one result that allows for the search through many features."""
    sentence = headline(cohort, found)
    if not sentence:
        return
    page.section("Main result")
    if not cohort.compare:
        page.paragraph(f"{sentence} It was picked after seeing everybody, so its size flatters it.")
        return
    best = found.tables["models"][0]
    page.facts(
        [("AUC for people held out", with_interval(best, "cv_auc")), ("Permutation p", number(best["cv_auc_p"]))]
    )
    page.paragraph(
        f"{sentence} The feature is chosen anew inside each fold, and tried on the people left out. 0.5 is chance, "
        "and 1 is perfect. p is the share of shuffles of the groups in which the same search does as well. The "
        "figures for single features further down were picked after seeing everybody, so they flatter."
    )


def _paired(page: Page, cohort: Cohort, pair: tuple[str, str], people: People, found: Findings) -> None:
    page.section(f"{pair[0]} against {pair[1]}, within people")
    rows = by_p(found.tables["paired"])
    if not rows:
        page.note("No feature can be compared.")
        return
    page.paragraph(significance_summary(rows, f"differ by a paired t-test{_held(cohort)}"))
    caption = f"Effect sizes: red where {pair[0]} is higher than {pair[1]}, blue where it is lower."
    _maps(page, people, found.tables["paired"], "cohen_dz", "Cohen's dz", caption)
    page.table(
        ["Feature", "People", *pair, "Difference (95%)", "p", "FDR p", "Family p"],
        [
            [name_of(r), r["n"], r["mean_a"], r["mean_b"], with_bounds(r, ""), *(p_value(r[p]) for p in _P_VALUES)]
            for r in rows[:_SHOWN]
        ],
        "The smallest p values. The family p allows for all the features, by shuffling.",
    )
    with page.figure(f"{name_of(rows[0])}. A line is a person.", 2.6, 3.6) as figure:
        figures.pairs(figure, people, pair, rows[0])
    if cohort.compare or cohort.score:
        page.note(f"From here on, a feature is each person's {pair[0]} less their {pair[1]}.")


def _held(cohort: Cohort) -> str:
    return f", with {listed(cohort.covariates)} held fixed," if cohort.covariates else ""


def _cohort(page: Page, cohort: Cohort, people: People, found: Findings) -> None:
    page.section("People")
    sizes = [(f"Group {name}", int((people.groups == name).sum())) for name in cohort.compare or ()]
    recordings = sum(len(visit.paths) for visit in cohort.visits)
    page.facts([*(sizes or [("People", len(people.ids))]), ("Recordings", recordings), ("Leads", len(people.leads))])
    if recordings > len(people.ids) * (2 if cohort.conditions else 1):
        page.paragraph("A person's recordings are averaged, so that each person counts once.")
    if cohort.compare and (rows := found.tables["demographics"]):
        page.table(
            ["", *cohort.compare, "Mann-Whitney p"],
            [[row["column"], mean_and_sd(row, "a"), mean_and_sd(row, "b"), p_value(row.get("p"))] for row in rows],
            "Mean ± SD. A difference here can explain one in the EEG.",
        )
    page.bullets(f"Left out, {why}: {listed(names)}." for why, names in by_reason(cohort.left_out).items())
    for note in found.notes:
        page.note(note)


def _groups(page: Page, cohort: Cohort, pair: tuple[str, str], people: People, found: Findings) -> None:
    page.section(f"{pair[0]} against {pair[1]}")
    rows = by_p(found.tables["groups"])
    if not rows:
        page.note("No feature has values for two people in each group.")
        return
    _models(page, found)
    page.subsection("Feature by feature")
    page.paragraph(
        significance_summary(
            rows, f"differ in a linear model{_held(cohort)}" if cohort.covariates else "differ by Mann-Whitney's test"
        )
    )
    _maps(
        page,
        people,
        found.tables["groups"],
        "hedges_g",
        "Hedges's g",
        f"Effect sizes: red where {pair[0]} is higher than {pair[1]}, blue where it is lower.",
    )
    for labels, measures in _CURVES.items():
        channel = ALL_LEADS if len(people.leads) > 1 else people.leads[0]
        steps = {k: (name, channel) for k, name in measures.items() if (name, channel) in people.features}
        if len(steps) > 1:
            with page.figure("Each group's mean over people and leads, with its 95% interval.", 2.5) as figure:
                figures.curves(figure, people, pair, steps, labels)
    page.table(
        ["Feature", *pair, "g", "p", "FDR p", "AUC (95%)", "CV AUC"],
        [
            [
                name_of(r),
                mean_and_sd(r, "a"),
                mean_and_sd(r, "b"),
                number(r.get("hedges_g"), 2),
                p_value(r["p"]),
                p_value(r["p_fdr"]),
                with_interval(r, "auc"),
                number(r["cv_auc"], 2),
            ]
            for r in rows[:_SHOWN]
        ],
        "The smallest p values. Picked from many, these rows flatter even the cross-validated (CV) AUC."
        + (" The means are as measured, and all else is adjusted." if cohort.covariates else ""),
    )
    top = rows[0]
    with page.figure(f"{name_of(top)}: each person, the threshold, and the ROC curve.", 2.7) as figure:
        figures.separation(figure, people, pair, top)
    labelled = {"Sensitivity": "sensitivity", "Specificity": "specificity", "PPV": "ppv", "NPV": "npv"}
    labelled |= {"LR+": "lr_positive", "LR−": "lr_negative"}
    page.facts(
        [
            ("Threshold", f"{top['threshold']:.4g}".replace("-", "−")),
            ("Accuracy", f"{number(top['accuracy'], 2)}; CV {number(top['cv_accuracy'], 2)}"),
            *((label, with_interval(top, column)) for label, column in labelled.items()),
        ]
    )
    page.paragraph(
        f"{pair[0]} counts as positive, and brackets hold 95% intervals. The threshold describes this sample "
        "only, and the predictive values hold only for its mix of the groups."
    )


def _models(page: Page, found: Findings) -> None:
    rows = found.tables.get("models")
    if rows:
        page.subsection("What would hold for new people")
        page.table(
            ["Model", "Terms", "AUC", "CV AUC", "Accuracy", "CV accuracy"],
            [
                [
                    r["model"],
                    r["terms"] or "none",
                    *(number(r[c], 2) for c in ("auc", "cv_auc", "accuracy", "cv_accuracy")),
                ]
                for r in rows
            ],
            f"Cross-validation: up to {FOLDS} folds of people, {REPEATS} times, with the terms chosen anew "
            "in each. An AUC of 0.5 is chance.",
        )
    rows = found.tables.get("logistic")
    if rows:
        page.table(
            ["Term", "Odds ratio", "95% interval", "p"],
            [[r["term"], r["odds_ratio"], interval(r.get("low"), r.get("high")), p_value(r.get("p"))] for r in rows],
            "The logistic model, for a rise of one SD. Its intervals and p take no account of the selection. "
            "A dash means that the terms separate the groups completely.",
        )
    rows = found.tables.get("selection")
    if rows is not None:
        passed = sum(row["p_t_bonferroni"] < 0.05 for row in rows)
        page.paragraph(
            f"Frantzidis's selection: {len(rows)} features have group means over {FRANTZIDIS_GAP} apart in "
            f"log10, and {passed} of them pass a t-test at 0.05 after Bonferroni's correction among them."
        )


def _scores(page: Page, cohort: Cohort, people: People, found: Findings) -> None:
    score = cohort.score or ""
    pair = cohort.compare or ()
    table = found.tables["correlations"]
    page.section(f"Features against {score}")
    for sample in dict.fromkeys(row["sample"] for row in table):
        own = [row for row in table if row["sample"] == sample]
        own = as_partial(own) if cohort.covariates else own
        rows = by_p(own)
        if not rows:
            continue
        if pair:
            page.subsection("Both groups together" if sample == EVERYBODY else f"Within {sample}")
        pooled = " A difference between the groups alone can cause this." if bool(pair) and sample == EVERYBODY else ""
        page.paragraph(significance_summary(rows, f"correlate with {score} by Pearson's test{_held(cohort)}") + pooled)
        _maps(page, people, own, "r", "Pearson's r", f"Correlation with {score}.")
        other, column = ("Unadjusted r", "plain") if cohort.covariates else ("Spearman", "rho")
        page.table(
            ["Feature", "People", "Partial r" if cohort.covariates else "r (95%)", "p", "FDR p", other],
            [
                [
                    name_of(r),
                    r["n"],
                    with_interval(r, "r"),
                    p_value(r["p"]),
                    p_value(r["p_fdr"]),
                    number(r[column], 2),
                ]
                for r in rows[: _SHOWN // 2]
            ],
            "The smallest p values.",
        )
        if sample == EVERYBODY:
            with page.figure("The strongest correlation. A dot is a person.", 2.6, 4.6) as figure:
                figures.scatter(figure, people, pair, rows[0], score, change=False)
    rows = found.tables.get("stepwise")
    if rows:
        page.subsection("Stepwise regression")
        page.table(
            ["Sample", "People", "Terms", "R²", "CV R²"],
            [[r["sample"], r["n"], r["terms"] or "none", number(r["r2"], 2), number(r["cv_r2"], 2)] for r in rows],
            "The terms are chosen anew in each fold. A CV R² below 0 is worse than guessing the mean.",
        )
    rows = found.tables.get("changes", [])
    rows = by_p(as_partial(rows) if cohort.covariates else rows)
    if rows:
        page.subsection("Change against change")
        page.paragraph(
            significance_summary(
                rows, f"change with {score} from first visit to last, by Spearman's test{_held(cohort)}"
            )
        )
        page.table(
            ["Feature", "People", "Spearman", "p", "FDR p"],
            [
                [name_of(r), r["n"], number(r["rho"], 2), p_value(r["p"]), p_value(r["p_fdr"])]
                for r in rows[: _SHOWN // 2]
            ],
        )
        with page.figure("The strongest of these. A dot is a person.", 2.6, 4.6) as figure:
            figures.scatter(figure, people, pair, rows[0], score, change=True)


def _leads(page: Page, cohort: Cohort, rows: list[ResultRow]) -> None:
    page.section("Which single lead")
    fitted, chance, label = ("auc", 0.5, "AUC") if "auc" in rows[0] else ("r2", 0.0, "R²")

    def named(row: ResultRow) -> str:
        return f"{row['channel']} (cross-validated {label} {number(row[f'cv_{fitted}'], 2)})"

    hairless = [row for row in rows if row["hairless"] == "yes"]
    page.paragraph(
        f"{named(rows[0])} comes first."
        + "".join(f" Of the sites without hair, {named(row)} does." for row in hairless[:1])
        + " Leads close in rank can swap places in another sample, and a home headset's reference and "
        "electrodes differ from those of these recordings."
    )
    goal = "telling the groups apart" if fitted == "auc" else f"predicting {cohort.score}"
    with page.figure(f"Each lead's best measure at {goal}. The dashed line is chance.", 2.5) as figure:
        figures.ranking(figure, rows[:40], fitted, chance, label)


def _maps(page: Page, people: People, rows: list[ResultRow], value: str, label: str, caption: str) -> None:
    main = [measure for measure in _MAIN_MEASURES if measure in people.measures] or people.measures[:4]
    if len(placed(people.leads)) > 1:
        height_in = 2.0 * math.ceil(len(main) / figures.MAPS_IN_A_ROW)
        caption += " A ring marks p under 0.05 after Bonferroni's correction over the leads."
        with page.figure(caption, height_in, min(7.2, 1.2 + 2 * len(main))) as figure:
            by_measure = {measure: [row for row in rows if row["measure"] == measure] for measure in main}
            figures.maps(figure, by_measure, value, "p_bonferroni", label)
