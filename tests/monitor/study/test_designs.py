"""Paired and adjusted studies, against statsmodels and SciPy, and on labels that mean nothing."""

import csv
import json
import re
from itertools import product

import entrowatch
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from entrowatch import EntrowatchError, study
from entrowatch.monitor.study import roc
from entrowatch.monitor.study.linear import LinearModel
from entrowatch.monitor.study.roc import Validation
from scipy import stats
from statsmodels.stats.multitest import multipletests
from support.commands import ROOT, finish
from support.datasets import write_dataset

EFFECT = ["difference", "difference_low", "difference_high", "t", "p"]


def made_up(people=16, seed=0):
    """Two windows for each person, condition and lead. Patients are older, and only age and the eyes act."""
    random = np.random.default_rng(seed)
    rows = []
    for person in range(people):
        patient = person % 2
        age = 60 + 9 * patient + random.normal(0, 4)
        about = {
            "subject": f"{person:02}",
            "Group": ["control", "patient"][patient],
            "Age": age,
            "MMSE": 30 - person % 7,
        }
        about["Sex"] = "FM"[person // 2 % 2]
        for condition in ("closed", "open"):
            about |= {"condition": condition, "Hour": random.uniform(8, 17)}
            for channel, _ in product(("O1", "O2"), range(2)):
                values = 2 - 0.02 * age + 0.1 * (condition == "open") + random.normal(0, 0.05, 2)
                rows.append(about | {"channel": channel, "sampen_band": values[0], "lz": values[1], "quality": 100})
    return pd.DataFrame(rows)


TABLE = made_up()
CLOSED = TABLE[TABLE.condition == "closed"]


def at_o1(results):
    return results.set_index(["measure", "channel"]).loc["sampen_band", "O1"]


def by_person(table):
    columns = {name: "first" for name in ("Group", "Age", "Sex", "Hour", "MMSE")} | {"sampen_band": "mean"}
    return table[table.channel == "O1"].groupby("subject").agg(columns)


def differences():
    closed, opened = (by_person(TABLE[TABLE.condition == name]) for name in ("closed", "open"))
    return closed.assign(change=closed.sampen_band - opened.sampen_band, later=closed.Hour - opened.Hour)


def effect_in(formula, data, term):
    fit = smf.ols(formula, data).fit()
    return [fit.params[term], *fit.conf_int().loc[term], fit.tvalues[term], fit.pvalues[term]]


def test_a_paired_study_is_scipys_paired_test_on_the_reliable_rows():
    spoilt = pd.concat([TABLE, TABLE[TABLE.condition == "open"].assign(sampen_band=9.0, quality=49)])
    results = study(spoilt.sample(frac=1, random_state=0), within="condition", measures=["sampen_band", "lz"])
    change = differences().change
    wanted = stats.ttest_1samp(change, 0)
    found = at_o1(results)
    assert list(found[EFFECT]) == pytest.approx([change.mean(), *wanted.confidence_interval(), *wanted[:2]])
    assert (found.n, found.p_wilcoxon) == (16, pytest.approx(stats.wilcoxon(change).pvalue))
    assert list(results.p_fdr) == pytest.approx(multipletests(results.p, method="fdr_bh")[1])
    assert "closed less open is −0.1" in results.attrs["headline"]
    assert "95% interval" in results.attrs["headline"]
    shuffled = TABLE.assign(condition=np.random.default_rng(0).permutation(TABLE.condition))
    shuffled = shuffled.groupby("subject").filter(lambda own: own.condition.nunique() == 2)
    assert study(shuffled, within="condition").attrs["headline"].startswith("No difference stands out")
    turned = study(TABLE, within="condition", compare=["OPEN", "closed"])
    assert at_o1(turned).difference == pytest.approx(-found.difference)


def test_covariates_adjust_a_paired_study_whether_or_not_they_change():
    found = at_o1(study(TABLE, within="condition", covariates=["age", "Hour"]))
    data = differences().eval("middle = Hour - later / 2")
    assert list(found[EFFECT]) == pytest.approx(
        effect_in("change ~ center(Age) + center(middle) + later", data, "Intercept")
    )


def test_covariates_adjust_the_groups_so_that_age_alone_is_no_finding():
    plain = study(CLOSED, group="Group", compare=["patient", "control"])
    adjusted = study(CLOSED, group="Group", compare=["patient", "control"], covariates=["Age", "Sex"])
    formula, term = "sampen_band ~ Group + Age + Sex", "Group[T.patient]"
    found = at_o1(adjusted)
    assert list(found[EFFECT]) == pytest.approx(effect_in(formula, by_person(CLOSED), term))
    assert found.p_welch == pytest.approx(
        smf.ols(formula, by_person(CLOSED)).fit(cov_type="HC3", use_t=True).pvalues[term]
    )
    assert found.p_unadjusted == at_o1(plain).p < 0.01
    assert adjusted.p_fdr.min() > 0.05
    assert at_o1(plain).auc > 0.9 > 0.75 > found.auc
    assert "permutation p = 0.0" in plain.attrs["headline"]
    assert "permutation p = 0.0" not in adjusted.attrs["headline"]


def test_groups_or_a_score_with_conditions_are_tested_on_each_persons_difference():
    found = at_o1(study(TABLE, within="condition", group="Group", compare=["patient", "control"], covariates=["Age"]))
    assert list(found[EFFECT]) == pytest.approx(effect_in("change ~ Group + Age", differences(), "Group[T.patient]"))
    found = at_o1(study(TABLE, within="condition", score="MMSE", covariates=["Age"]))
    assert found.r == pytest.approx(stats.pearsonr(differences().change, differences().MMSE)[0])
    assert found.p_partial == pytest.approx(effect_in("MMSE ~ change + Age", differences(), "change")[-1])


def test_a_lead_that_one_condition_lacks_does_not_shift_the_mean_of_the_leads():
    table = TABLE.assign(sampen_band=TABLE.sampen_band + (TABLE.channel == "O2"))
    results = study(table[(table.channel == "O1") | (table.condition == "open")], within="condition")
    assert results.set_index("channel").difference["mean"] == pytest.approx(differences().change.mean())


def test_whoever_is_left_out_is_named():
    table = TABLE.assign(Age=TABLE.Age.mask(TABLE.subject == "03"))
    table.loc[(table.subject == "05") & (table.condition == "open"), "quality"] = 0
    with pytest.warns(UserWarning, match="Left out|covariate is missing") as warned:
        assert at_o1(study(table, within="condition", covariates=["Age"])).n == 14
    assert {str(warning.message)[-3:-1] for warning in warned} == {"03", "05"}
    with pytest.warns(UserWarning, match="rows of different `condition` are averaged"):
        study(TABLE, group="Group")


def test_a_covariate_that_is_the_group_gives_no_p():
    with pytest.warns(UserWarning, match="can't be told from the covariates"):
        results = study(CLOSED.assign(Ward=CLOSED.Group), group="Group", covariates=["Ward"])
    assert results.p.isna().all()
    assert results.attrs["headline"] == ""


def test_the_spelling_of_one_cell_does_not_turn_the_groups_round():
    table = CLOSED.assign(Group=CLOSED.Group.mask(CLOSED.subject == "01", "PATIENT"))
    pd.testing.assert_frame_equal(study(table, group="Group"), study(CLOSED, group="Group"))
    assert study(table, group="Group").attrs["design"]["compare"] == ("control", "patient")


def test_the_family_p_is_that_of_every_flip_of_the_signs():
    y = np.random.default_rng(1).normal(0.7, 1, (8, 5))
    y[0, 1] = np.nan
    least = [
        stats.ttest_1samp(y * np.array(signs)[:, None], 0, nan_policy="omit").pvalue.min()
        for signs in product((1, -1), repeat=8)
    ]
    own = stats.ttest_1samp(y, 0, nan_policy="omit").pvalue
    found = LinearModel.within(np.empty((8, 0)), np.empty((8, 0))).family_p(y)
    assert found == pytest.approx([np.mean(np.array(least) <= p + 1e-12) for p in own], abs=0.03)


@pytest.mark.parametrize("paired", [False, True])
def test_labels_that_mean_nothing_are_found_one_time_in_twenty(paired):
    random = np.random.default_rng(0)
    first = np.arange(14) % 2 == 0
    single = []
    family = []
    for _ in range(150):
        age = random.normal(0, 1, (14, 1)) + first[:, None]
        y = (0 if paired else age) + random.normal(0, 1, (14, 1)) + random.normal(0, 1, (14, 6))
        model = LinearModel.within(age, np.empty((14, 0))) if paired else LinearModel.between(first, age)
        single.append(model.effect(y[:, 0])["p"] < 0.05)
        family.append(model.family_p(y).min() < 0.05)
    assert 0.01 < np.mean(single) < 0.1
    assert 0.01 < np.mean(family) < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_the_shuffled_search_is_the_cross_validation_itself(seed):
    random = np.random.default_rng(seed)
    x = random.normal(0, 1, (15, 30)).round(1)
    x[random.random(x.shape) < 0.05] = np.nan
    first = np.arange(15) < 7
    order = random.permutation(15)
    wanted = Validation.of(x[order], first).of_the_best(np.arange(30))[0]
    assert roc._Search(x, first).held_out_auc(order) == pytest.approx(wanted)


def test_a_perfect_auc_from_six_against_six_is_uncertain():
    first = np.arange(12) < 6
    x = np.random.default_rng(0).normal(0, 1, (12, 100))
    x[:, 0] += 9 * first
    found = roc.best_auc_uncertainty(x, first)
    assert found["cv_auc_low"] < 0.7
    assert 0.002 < found["cv_auc_p"] < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give `group`, `within` or `score`"),
        ({"within": "eyes"}, "no column 'eyes'.*subject, Group"),
        ({"within": "Group"}, "needs 3 people with usable EEG in both"),
        ({"group": "condition"}, "use `within`"),
        ({"within": "condition", "measures": ["Sex"]}, "must hold numbers"),
        ({"within": "condition", "compare": ["open", "shut"]}, "in condition 'shut'"),
        ({"within": "condition", "covariates": "condition"}, "take it out of `covariates`"),
        ({"within": "condition", "table": "table.csv"}, "must be a DataFrame"),
    ],
)
def test_an_error_names_the_argument(arguments, message):
    with pytest.raises(EntrowatchError, match=message) as refusal:
        study(**{"table": TABLE} | arguments)
    assert "--" not in str(refusal.value)


def spread(x, fs):
    return np.nanstd(x)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = write_dataset(tmp_path_factory.mktemp("bids") / "eyes")
    events = root / "sub-02/ses-open/eeg/sub-02_ses-open_task-rest_events.tsv"
    events.write_text("onset\tduration\ttrial_type\n0\t10\tBAD_asleep\n")
    return root


def test_the_manuals_paired_study_runs_as_written(root, monkeypatch, capsys):
    guide = (ROOT / "docs/analysing.md").read_text(encoding="utf-8")
    code = re.search(r"## A paired study from BIDS.*?```py\n(.*?)```", guide, re.DOTALL)[1]
    monkeypatch.chdir(root.parent)
    names = {}
    exec(code, names)
    by_measure = names["results"].groupby("measure")
    assert by_measure.difference_high.max()["sampen_band"] < 0 < by_measure.difference_low.min()["alpha_rel"]
    assert "with Age held fixed" in capsys.readouterr().out


def test_the_command_and_python_agree_on_a_paired_study_of_a_dataset(root, tmp_path):
    (tmp_path / "own.py").write_text("import numpy\ndef spread(x, fs):\n    return numpy.nanstd(x)\n")
    flags = ["--within", "session", "--task", "rest", "--covariates", "Age", "--window", 5, "--hop", 5, "--jobs", 1]
    flags += ["--measures", "sampen_band", "--extra", f"{tmp_path / 'own.py'}:spread"]
    code, _, err = finish("study", root, *flags, "--out", tmp_path / "out")
    assert code == 0, err
    options = {"window_s": 5, "hop_s": 5, "measures": ["sampen_band"], "extra": {"spread": spread}}
    results = study(entrowatch.analyze(root, task="rest", **options), within="session", covariates=["Age"])
    written = pd.read_csv(tmp_path / "out/paired.csv").dropna(subset="p")
    both = written.merge(results, on=["measure", "channel"])
    assert {"sampen_band", "spread"} <= set(both.measure)
    main = both[both.measure.isin(["sampen_band", "spread"])]
    np.testing.assert_allclose(main[["difference_x", "p_x"]], main[["difference_y", "p_y"]], rtol=1e-2, atol=1e-5)
    with (tmp_path / "out/features.csv").open() as file:
        windows = {
            (r["participant_id"], r["condition"]): r["epochs"] for r in csv.DictReader(file) if r["channel"] == "O1"
        }
    assert (windows["sub-02", "open"], windows["sub-02", "closed"]) == ("2", "4")
    assert json.loads((tmp_path / "out/study.json").read_text())["headline"] in err
    assert "closed against open, within people" in (tmp_path / "out/study.html").read_text()
    for result in (results, tmp_path / "out"):
        assert "tested by the intercept of a linear model with Age" in entrowatch.methods(result)
