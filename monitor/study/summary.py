"""The study's page: the main results of the tables, and how far to trust them."""

import math
from collections.abc import Sequence

from ...stream.protocols import LAGS, SCALES
from ..analyze import ALL_LEADS
from ..batch import listed
from ..headmap import placed
from ..job import Recipe
from ..page import UNDEFINED, Page, number
from . import figures
from .cohort import Cohort, by_reason
from .correction import Row
from .findings import EVERYBODY, Findings, title
from .groups import FRANTZIDIS_GAP
from .people import People
from .roc import FOLDS, REPEATS

_SHOWN = 10
_MAIN_MEASURES = ("sampen", "slope1", "slope2", "alpha_theta", "spectral_entropy", "pe_4", "pe", "pe_8")
_MAIN_MEASURES += ("alpha_power", "alpha_correlation", "ds", "se")
_CURVES = {
    ("Scale", "SampEn"): {scale: "sampen" if scale == 1 else f"mse_{scale}" for scale in SCALES},
    ("Lag, in samples at 500 Hz", "PE"): {lag: "pe" if lag == 6 else f"pe_{lag}" for lag in LAGS},
}


def study_page(cohort: Cohort, people: People, found: Findings, recipe: Recipe, warnings: list[str]) -> Page:
    record = recipe.record()
    page = Page("Cohort study", f"{cohort.table.name}, by the {record['protocol']} protocol")
    _cohort(page, cohort, people, found)
    if cohort.compare:
        _groups(page, cohort.compare, people, found)
    if found.tables.get("correlations"):
        _scores(page, cohort, people, found)
    if found.tables["leads"]:
        _leads(page, cohort, found.tables["leads"])
    if rows := [row for row in found.tables["pca"] if row["measure"] in _MAIN_MEASURES]:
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
    page.paragraph(
        f"The steps follow {record['paper'].rstrip('.?')}. A value is the mean over a lead's clean epochs."
    )
    page.facts((name, _setting(value)) for name, value in record["parameters"].items())
    if warnings:
        page.subsection("Notes on the recordings")
        page.bullets(warnings[:30] + ["The rest are in study.json."] * (len(warnings) > 30))
    return page


def _cohort(page: Page, cohort: Cohort, people: People, found: Findings) -> None:
    page.section("People")
    sizes = [(f"Group {name}", int((people.groups == name).sum())) for name in cohort.compare or ()]
    recordings = sum(len(visit.paths) for visit in cohort.visits)
    page.facts(
        [("People", len(people.ids)), *sizes, ("Recordings", recordings), ("Leads", len(people.leads))]
    )
    if recordings > len(people.ids):
        page.paragraph("A person's recordings are averaged, so that each person counts once.")
    if cohort.compare and (rows := found.tables["demographics"]):
        page.table(
            ["", *cohort.compare, "Mann-Whitney p"],
            [[row["column"], _mean(row, "a"), _mean(row, "b"), _p(row.get("p"))] for row in rows],
            "Mean ± SD. A difference here can explain one in the EEG.",
        )
    page.bullets(
        f"Left out, {why}: {listed(names, 100)}." for why, names in by_reason(cohort.left_out).items()
    )
    for note in found.notes:
        page.note(note)


def _groups(page: Page, pair: tuple[str, str], people: People, found: Findings) -> None:
    page.section(f"{pair[0]} against {pair[1]}")
    if not (rows := _by_p(found.tables["groups"])):
        page.note("No feature has values for two people in each group.")
        return
    page.paragraph(_tally(rows, "differ by Mann-Whitney's test"))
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
            with page.figure(
                "Each group's mean over people and leads, with its 95% interval.", 2.5
            ) as figure:
                figures.curves(figure, people, pair, steps, labels)
    page.table(
        ["Feature", *pair, "g", "p", "FDR p", "AUC (95%)", "CV AUC"],
        [
            [
                _name(r),
                _mean(r, "a"),
                _mean(r, "b"),
                number(r.get("hedges_g"), 2),
                _p(r["p"]),
                _p(r["p_fdr"]),
                _ranged(r, "auc"),
                number(r["cv_auc"], 2),
            ]
            for r in rows[:_SHOWN]
        ],
        "The smallest p values. Picked from many, these rows flatter even the cross-validated (CV) AUC.",
    )
    top = rows[0]
    with page.figure(f"{_name(top)}: each person, the threshold, and the ROC curve.", 2.7) as figure:
        figures.separation(figure, people, pair, top)
    labelled = {"Sensitivity": "sensitivity", "Specificity": "specificity", "PPV": "ppv", "NPV": "npv"}
    labelled |= {"LR+": "lr_positive", "LR−": "lr_negative"}
    page.facts(
        [
            ("Threshold", f"{top['threshold']:.4g}".replace("-", "−")),
            ("Accuracy", f"{number(top['accuracy'], 2)}; CV {number(top['cv_accuracy'], 2)}"),
            *((label, _ranged(top, column)) for label, column in labelled.items()),
        ]
    )
    page.paragraph(
        f"{pair[0]} counts as positive, and brackets hold 95% intervals. The threshold describes this sample "
        "only, and the predictive values hold only for its mix of the groups."
    )
    _models(page, found)


def _models(page: Page, found: Findings) -> None:
    if rows := found.tables.get("models"):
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
    if rows := found.tables.get("logistic"):
        page.table(
            ["Term", "Odds ratio", "95% interval", "p"],
            [
                [r["term"], r["odds_ratio"], _interval(r.get("low"), r.get("high")), _p(r.get("p"))]
                for r in rows
            ],
            "The logistic model, for a rise of one SD. Its intervals and p take no account of the selection. "
            "A dash means that the terms separate the groups completely.",
        )
    if (rows := found.tables.get("selection")) is not None:
        passed = sum(row["p_t_bonferroni"] < 0.05 for row in rows)
        page.paragraph(
            f"Frantzidis's selection: {len(rows)} features have group means over {FRANTZIDIS_GAP} apart in "
            f"log10, and {passed} of them pass a t-test at 0.05 after Bonferroni's correction among them."
        )


def _scores(page: Page, cohort: Cohort, people: People, found: Findings) -> None:
    score, pair, table = cohort.score or "", cohort.compare or (), found.tables["correlations"]
    page.section(f"Features against {score}")
    for sample in dict.fromkeys(row["sample"] for row in table):
        own = [row for row in table if row["sample"] == sample]
        if not (rows := _by_p(own)):
            continue
        if pair:
            page.subsection("Both groups together" if sample == EVERYBODY else f"Within {sample}")
        pooled = " A difference between the groups alone can cause this." * (
            bool(pair) and sample == EVERYBODY
        )
        page.paragraph(_tally(rows, f"correlate with {score} by Pearson's test") + pooled)
        _maps(page, people, own, "r", "Pearson's r", f"Correlation with {score}.")
        partial = ["Partial r"] * bool(cohort.covariates)
        page.table(
            ["Feature", "People", "r (95%)", "p", "FDR p", "Spearman", *partial],
            [
                [_name(r), r["n"], _ranged(r, "r"), _p(r["p"]), _p(r["p_fdr"]), number(r["rho"], 2)]
                + [number(r.get("r_partial"), 2)] * len(partial)
                for r in rows[: _SHOWN // 2]
            ],
            "The smallest p values." + f" Partial r holds {listed(cohort.covariates)} fixed." * len(partial),
        )
        if sample == EVERYBODY:
            with page.figure("The strongest correlation. A dot is a person.", 2.6, 4.6) as figure:
                figures.scatter(figure, people, pair, rows[0], score, change=False)
    if rows := found.tables.get("stepwise"):
        page.subsection("Stepwise regression")
        page.table(
            ["Sample", "People", "Terms", "R²", "CV R²"],
            [
                [r["sample"], r["n"], r["terms"] or "none", number(r["r2"], 2), number(r["cv_r2"], 2)]
                for r in rows
            ],
            "The terms are chosen anew in each fold. A CV R² below 0 is worse than guessing the mean.",
        )
    if rows := _by_p(found.tables.get("changes", [])):
        page.subsection("Change against change")
        page.paragraph(_tally(rows, f"change with {score} from first visit to last, by Spearman's test"))
        page.table(
            ["Feature", "People", "Spearman", "p", "FDR p"],
            [
                [_name(r), r["n"], number(r["rho"], 2), _p(r["p"]), _p(r["p_fdr"])]
                for r in rows[: _SHOWN // 2]
            ],
        )
        with page.figure("The strongest of these. A dot is a person.", 2.6, 4.6) as figure:
            figures.scatter(figure, people, pair, rows[0], score, change=True)


def _leads(page: Page, cohort: Cohort, rows: list[Row]) -> None:
    page.section("Which single lead")
    fitted, chance, label = ("auc", 0.5, "AUC") if "auc" in rows[0] else ("r2", 0.0, "R²")

    def named(row: Row) -> str:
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


def _maps(page: Page, people: People, rows: list[Row], value: str, label: str, caption: str) -> None:
    main = [measure for measure in _MAIN_MEASURES if measure in people.measures] or people.measures[:4]
    if len(placed(people.leads)) > 1:
        height_in = 2.0 * math.ceil(len(main) / figures.MAPS_IN_A_ROW)
        caption += " A ring marks p under 0.05 after Holm's correction over the leads."
        with page.figure(caption, height_in, min(7.2, 1.2 + 2 * len(main))) as figure:
            by_measure = {measure: [row for row in rows if row["measure"] == measure] for measure in main}
            figures.maps(figure, by_measure, value, "p_holm", label)


def _by_p(rows: Sequence[Row]) -> list[Row]:
    return sorted((row for row in rows if row.get("p") is not None), key=lambda row: row["p"])


def _tally(rows: Sequence[Row], verb: str) -> str:
    raw, corrected = (sum(row[column] < 0.05 for row in rows) for column in ("p", "p_fdr"))
    return (
        f"Of {len(rows):,} features, {raw:,} {verb} at p < 0.05, where chance gives about "
        f"{0.05 * len(rows):.0f}. {corrected:,} remain at a false discovery rate (FDR) of 5%."
    )


def _name(row: Row) -> str:
    return title((row["measure"], row["channel"]))


def _mean(row: Row, group: str) -> str:
    if (mean := row.get(f"mean_{group}")) is None:
        return UNDEFINED
    decimals = 1 if abs(mean) >= 10 else 3
    return f"{number(mean, decimals)} ± {number(row[f'sd_{group}'], decimals)}"


def _p(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else number(p)


def _interval(low: float | None, high: float | None) -> str:
    return f"{number(low, 2)} to {number(high, 2)}" if low is not None and math.isfinite(low) else UNDEFINED


def _ranged(row: Row, column: str) -> str:
    interval = _interval(row[f"{column}_low"], row[f"{column}_high"])
    return number(row[column], 2) + f" ({interval})" * (interval != UNDEFINED)


def _setting(value: object) -> str:
    if isinstance(value, tuple):
        items = [_setting(item) for item in value]
        return ", ".join(items if len(items) < 8 else [*items[:2], "…", items[-1]])
    return "off" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
