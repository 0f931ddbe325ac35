import csv
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import pytest
from entrowatch.monitor.report.intervals import Estimate
from entrowatch.monitor.report.sheet import with_interval
from entrowatch.stream import Settings
from entrowatch.stream.bed.state import Person
from entrowatch.stream.events import make_event
from entrowatch.stream.recording.recorder import Recorder
from support.commands import finish, made_up_edf
from support.days import from_day_to_day, staging_agreement
from support.folders import MIDNIGHT, store
from support.pages import ReadPage
from support.screens import lead


def reported(folder, *arguments):
    code, _, err = finish("report", *arguments, "--out", folder / "r.html", "--table", folder / "r.csv")
    assert code == 0, err
    with (folder / "r.csv").open() as table:
        return ReadPage((folder / "r.html").read_text()), list(csv.DictReader(table))


def test_an_unchanged_person_is_unchanged_and_slowing_shows(recordings):
    for same, slowed, _, count in from_day_to_day(recordings).values():
        assert count >= 30
        assert same <= 0.1
        assert slowed >= 0.6


def test_visits_are_judged_against_the_earlier_ones(recordings, tmp_path):
    visits = sorted(recordings.glob("days/person1-*.edf"))
    page, rows = reported(tmp_path, *visits, "--to", "2017-09-13", "--channels", "TP9", "--measures", "sampen_band")
    assert list(rows[0])[:7] == ["date", "channel", "measure", "value", "low", "high", "usable_s"]
    assert {row["measure"] for row in rows} == {"sampen_band", "suppression", "sef95", "amplitude", "fast_share"}
    rows = [row for row in rows if row["measure"] == "sampen_band"]
    assert [row["date"] for row in rows] == [path.stem[-10:] for path in visits[:5]]
    assert all(float(row["low"]) < float(row["value"]) < float(row["high"]) for row in rows[3:])
    assert [row["low"] for row in rows[:3]] == [""] * 3
    assert "within the usual range" in page.text


def test_a_folders_days_are_cut_by_date_and_too_few_claim_nothing(tmp_path):
    readings = [(86400 * day + 43200 + k, {"=O1": lead(1 + day / 10)}) for day in range(6) for k in range(100)]
    store(tmp_path / "home", readings, ["=O1"], start=MIDNIGHT)
    flags = ("--from", "2026-03-02", "--to", "2026-03-03", "--timezone", "UTC")
    page, rows = reported(tmp_path, tmp_path / "home", *flags)
    assert [(row["date"], row["channel"], row["value"], row["low"]) for row in rows if row["measure"] == "sampen"] == [
        ("2026-03-02", "'=O1", "1.100000", ""),
        ("2026-03-03", "'=O1", "1.200000", ""),
    ]
    assert "2 more days are needed" in page.text
    assert page.facts["Start"].startswith("2026-03-02")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--from", "March"), "--from must be a date"),
        (("--from", "2026-03-02", "--to", "2026-03-01"), "is after --to"),
        (("--table", "t.html"), "ends in .csv"),
        (("--changes", "t.txt"), "--changes needs a name of its own"),
        (("--split", "2026-03-02"), "need dates"),
        (("--baseline-days", "2026-03-02"), "a first and a last date"),
        (("--stages", "yes"), "--stages must be"),
        (("--from", "2026-03-02"), "has no date"),
    ],
)
def test_what_makes_no_sense_is_refused(tmp_path, flags, cause):
    code, _, err = finish("report", made_up_edf(tmp_path, 5), "--out", tmp_path / "r.html", *flags)
    assert code == 1
    assert cause in err


def test_no_interval_leaves_its_measures_range():
    assert with_interval(Estimate(0.98, 1.0, 5), "pe") == "0.9800 (0.0000 to 1.0000)"
    assert with_interval(Estimate(0.2, 1.0, 5), "sampen").startswith("0.200 (0.000 to")


def test_automatic_stages_agree_with_the_scored_ones(recordings):
    agreement, kappa, epochs = staging_agreement(recordings)
    assert epochs > 150
    assert agreement > 0.7
    assert kappa > 0.6


def test_automatic_stages_are_labelled_so(recordings, tmp_path):
    lines = (recordings / "sleep/single-lead-100hz.csv").read_text().splitlines()[:300_000]
    (tmp_path / "night.csv").write_text("\n".join(lines))
    flags = ("--fs", "100", "--hop", "10", "--measures", "pe", "--stages", "auto")
    page, _ = reported(tmp_path, tmp_path / "night.csv", *flags)
    assert "The stages are automatic" in page.text
    assert "N2" in page.table("Stage")


@pytest.mark.parametrize("at_home", [True, False])
def test_a_night_that_has_begun_has_not_failed_a_shift_is_no_night_and_there_is_one_zone(tmp_path, at_home):
    evening = datetime(2026, 3, 1, 22, tzinfo=ZoneInfo("Asia/Taipei")).timestamp()
    readings = [(60 * k, {"O1": lead()}) for k in range(1, 91)]
    store(tmp_path / "home", readings, ["O1"], start=evening, settings=Settings(window_s=60, hop_s=60))
    with closing(Recorder(tmp_path / "home")) as recorder:
        recorder.remember("person", msgspec.to_builtins(Person(at_home=at_home)))
        recorder.store_missing([make_event("break-started", {"until": evening + 7200}, evening + 5000, 5000, "a", 9)])
    page, _ = reported(tmp_path, tmp_path / "home", "--timezone", "Asia/Taipei")
    assert ("The night of Sun 1 Mar has 1 h 30 min so far." in page.text) == ("night" in page.text) == at_home
    assert "lost a third" not in page.text
    assert page.facts["Usable"].startswith("1 h 30 min")
    assert "A planned break, until 2026-03-02 00:00:00" in page.text
    assert "MSE" not in " ".join(page.texts["h2"])
