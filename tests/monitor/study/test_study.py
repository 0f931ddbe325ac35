import csv
import json
import shutil

import edfio
import numpy as np
import pytest
from entrowatch.monitor.study import study
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream.source.hints import Hints
from scipy.signal import lfilter
from support.commands import finish

SLOW = "=<b>$slow$"


def write_edf(path, seed, slowness, seconds=21):
    """Noise whose O1 is smoother, and so of lower entropy, the greater the slowness."""
    noise = np.random.default_rng(seed).normal(0, 8, (2, seconds * 128))
    leads = {"O1": lfilter([1], [1, -slowness], noise[0]), "Fp1": noise[1]}
    edfio.Edf([edfio.EdfSignal(x, 128, label=name, physical_dimension="uV") for name, x in leads.items()]).write(path)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Twelve people with two visits each. The first six are slower, and a score follows O1."""
    folder, lines = tmp_path_factory.mktemp("cohort"), ["participant_id;visit;Group;Score;Age;file"]
    for person in range(12):
        for visit in (2, 1):
            slowness = 0.6 * (person < 6) + 0.025 * person * (visit == 2)
            write_edf(folder / f"{person}-{visit}.edf", 2 * person + visit, slowness)
            cells = [f"p{person}", visit, SLOW if person < 6 else "C", 30 - 20 * slowness, 60 + person % 5]
            lines.append(";".join([*map(str, cells), f"{person}-{visit}.edf"]))
    (folder / "table.csv").write_text("\n".join(lines))
    return folder / "table.csv"


def run(table, out, protocol="abasolo", group="Group", compare=(SLOW, "C"), score=None):
    return study(table, out, protocol, group, compare if group else None, score, (), Settings(), Hints(), 1, None)


def rows(path, **wanted):
    with path.open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_the_command_writes_every_table_and_the_page(table, tmp_path):
    flags = [
        "--group",
        "group",
        "--compare",
        f"{SLOW},C",
        "--score",
        "score",
        "--covariates",
        "Age",
        "--jobs",
        1,
    ]
    code, _, err = finish("study", table, "--protocol", "abasolo", "--out", tmp_path, *flags)
    assert code == 0 and "Warning" not in err
    (o1,) = rows(tmp_path / "groups.csv", measure="sampen", channel="O1")
    assert (o1["n_a"], o1["n_b"], o1["auc"], o1["cv_auc"], o1["direction"]) == ("6", "6", "1", "1", "lower")
    assert float(o1["p_unadjusted"]) == pytest.approx(2 / 924)  # Twelve people, not 24 recordings.
    assert [(row["channel"], row["hairless"]) for row in rows(tmp_path / "leads.csv")] == [
        ("O1", "no"),
        ("Fp1", "yes"),
    ]
    (pooled,) = rows(tmp_path / "correlations.csv", sample="all", measure="sampen", channel="O1")
    (change,) = rows(tmp_path / "changes.csv", measure="sampen", channel="O1")
    assert pooled["n"] == change["n"] == "12" and float(pooled["r_partial"]) > 0.9 and float(change["rho"]) > 0
    features = rows(tmp_path / "features.csv", channel="O1")
    assert len(features) == 24 and (features[0]["file"], features[0]["group"]) == ("0-1.edf", f"'{SLOW}")
    page = (tmp_path / "study.html").read_text()
    assert "<b>" not in page and "=&lt;b&gt;$slow$ against C" in page and "Change against change" in page


def test_bad_files_and_copies_are_left_out_and_a_rerun_leaves_no_stale_table(table, tmp_path, capsys):
    (table.parent / "bad.edf").write_text("x")
    shutil.copy(table.parent / "0-1.edf", table.parent / "copy.edf")
    extra = "".join(f"\n{name};1;C;1;1;{name}.edf" for name in ("bad", "copy", "absent"))
    (wider := table.with_name("wider.csv")).write_text(table.read_text() + extra)
    assert run(wider, tmp_path, "frantzidis") == 1
    left_out = {row["participant_id"]: row["reason"] for row in rows(tmp_path / "left_out.csv")}
    assert left_out.pop("bad").startswith("bad.edf")
    assert left_out == {"copy": "the same EEG as line 3", "absent": "no file at absent.edf"}
    assert {row["channel"] for row in rows(tmp_path / "selection.csv")} == {"O1"}
    assert [float(row["cv_auc"]) > 0.9 for row in rows(tmp_path / "models.csv")] == [True] * 3

    assert run(table, tmp_path, "frantzidis", group=None) == 0
    assert "Resuming: 24 of 24" in capsys.readouterr().err
    tables = json.loads((tmp_path / "study.json").read_text())["tables"]
    assert sorted(path.stem for path in tmp_path.glob("*.csv")) == tables == ["features", "pca"]


def test_the_smallest_cohort_gets_what_it_can_support(table, tmp_path):
    lines = table.read_text().split("\n")
    (small := table.with_name("small.csv")).write_text("\n".join(lines[:1] + lines[9:17]))
    assert run(small, tmp_path, score="Score") == 0
    (o1,) = rows(tmp_path / "groups.csv", measure="sampen", channel="O1")
    assert (o1["auc"], o1["cv_auc"]) == ("1", "")
    assert "Cross-validation needs 3 people in each group" in (tmp_path / "study.html").read_text()
    small.write_text("\n".join(lines[:1] + lines[9:15]))
    with pytest.raises(EntrowatchError, match="Group C has 1 person"):
        run(small, tmp_path)


def test_the_table_is_never_overwritten(table):
    shutil.copy(table, named := table.with_name("groups.csv"))
    with pytest.raises(EntrowatchError, match="would overwrite the input"):
        run(named, table.parent)


def test_the_page_leads_with_the_auc_that_was_not_picked_after_looking(table, tmp_path):
    run(table, tmp_path)
    held_out = float(rows(tmp_path / "models.csv", model="best single feature")[0]["cv_auc"])
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    lead = page[page.index("AUC for people held out") :]
    assert f"{held_out:.2f}" in lead[:120]
    assert page.index("AUC") == page.index("AUC for people held out")


def test_having_nothing_to_compare_is_said_before_any_file_is_analysed(table, tmp_path):
    code, _, err = finish("study", table, "--protocol", "abasolo", "--out", tmp_path, "--jobs", 1)
    assert code == 0
    assert err.startswith("With no --group or --score")
