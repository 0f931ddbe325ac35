"""Phases, scores and the baseline's days: across a restart, Record off, New person and recomputing."""

import shutil
from datetime import date

import pytest
from entrowatch.stream import Settings
from entrowatch.stream.days.folder import FolderDays
from entrowatch.stream.messages import (
    AddMark,
    Course,
    DateSpan,
    Days,
    Event,
    Finding,
    NewPerson,
    SetBaselineDays,
    SetRecording,
    TakeBack,
)
from support.beds import START, fed_bed
from support.commands import ROOT, finish
from support.signals import eeg_like

WEEK = DateSpan(date(2026, 3, 1), date(2026, 3, 7))


def course_of(feed):
    feed.days()
    return feed.of(Days)[-1].course


def test_they_outlast_a_kill_and_record_off_but_not_the_person(tmp_path):
    with fed_bed(tmp_path / "eeg") as feed:
        feed.push(eeg_like(5))
        feed.send(AddMark("MMSE", START - 90 * 86400, role="score", value=24))
        feed.send(SetRecording(on=False))
        feed.send(AddMark("10 mg", role="phase"))
        feed.send(SetBaselineDays(WEEK))
        feed.kill()
    with fed_bed(tmp_path / "eeg", start=START + 100) as feed:
        course = course_of(feed)
        assert [(one.role, one.text) for one in course.milestones] == [("score", "MMSE 24"), ("phase", "10 mg")]
        assert course.baseline_was_chosen
        feed.send(TakeBack(course.milestones[0].key))
        assert [one.text for one in course_of(feed).milestones] == ["10 mg"]
        feed.send(NewPerson())
        feed.send(SetRecording(on=True))
        feed.push(eeg_like(5))
        assert (course_of(feed).milestones, course_of(feed).baseline_was_chosen) == ((), False)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (AddMark("MMSE", role="score"), "a score needs a number"),
        (AddMark("10 mg", START + 86400, role="phase"), "can't lie in the future"),
        (AddMark("10 mg", 0, role="phase"), "the last ten years"),
        (SetBaselineDays(DateSpan(WEEK.last, WEEK.first)), "a baseline takes 3 to 31 days"),
    ],
)
def test_what_makes_no_sense_is_refused(command, reason):
    with fed_bed() as feed:
        feed.send(command)
    assert reason in feed.of(Event)[-1].data["reason"]


def test_one_change_is_told_once_whichever_measure_shows_it_and_the_opposite_is_news(tmp_path):
    def found(measure, percent):
        finding = Finding(measure, "step", WEEK.first, percent, percent, percent)
        return Course("night", "It moved.", finding=finding, values={measure: {WEEK.last: 1.0}})

    told = []
    for k, course in enumerate([found("sampen_band", -20), found("theta_rel", 30), found("sampen_band", 20)]):
        with fed_bed(tmp_path, start=START + 100 * k) as feed:
            feed.push(eeg_like(2))
            feed.send(course)
            feed.send(course)
        told.append(feed.codes().count("change-found"))
    assert told == [1, 0, 1]


def test_recomputed_days_equal_those_of_a_bed_with_todays_settings_and_the_old_values_stay(tmp_path):
    x = eeg_like(80, channels=2)
    x[:, ::900] += 60
    periods = []
    for name, factor in (("old", None), ("new", 1.2)):
        with fed_bed(tmp_path / name, ["O1", "O2"], settings=Settings(transient_factor=factor)) as feed:
            feed.push(x[:, : 40 * 256], size=999)
            feed.push(x[:, 40 * 256 :], gap_s=7, size=999)
        periods.append(feed.of(Days)[-1].periods[0])
    before, expected = periods
    code, _, err = finish("recompute", tmp_path / "old", "--transients", "1.2")
    assert (code, "Recomputed 1 " in err, "--transients 1.2 against off" in err) == (0, True, True)
    days = FolderDays(tmp_path / "old")
    [again] = days.periods(like=feed.runner._run.config)
    for name, lead in expected.leads.items():
        assert again.leads[name].medians == pytest.approx(lead.medians, rel=5e-3, abs=3e-3)
    assert days.periods()[0].leads == before.leads != again.leads
    assert "nothing to recompute" in finish("recompute", tmp_path / "old", "--transients", "1.2")[2]


def test_a_released_folder_is_recomputed_with_todays_defaults_and_lost_eeg_is_said(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stream/recording/release-6301006", tmp_path / "copy")
    lost = shutil.copytree(folder, tmp_path / "lost")
    code, _, err = finish("recompute", folder)
    assert (code, "--transients 2.5 against off" in err) == (0, True)
    for path in lost.glob("*.bdf"):
        path.unlink()
    code, _, err = finish("recompute", lost)
    assert (code, "was not recomputed" in err) == (1, True)
    assert "is not a recording folder" in finish("recompute", tmp_path / "none")[2]
