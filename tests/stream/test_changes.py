"""Finding lasting change, and what is said of it."""

from datetime import date, timedelta

import entrowatch
import numpy as np
import pandas as pd
import pytest
from entrowatch.stream.days.changes import DailySeries
from entrowatch.stream.days.course import LeftOut, Plan, course_of
from entrowatch.stream.days.usual import Comparison
from entrowatch.stream.messages import DateSpan, LeadSummary, Milestone, Period
from support import courses
from support.courses import FIRST, daily, share, slide, step


def rng(seed=0):
    return np.random.default_rng(seed)


def nights(factors, sd=0.04, **others):
    """`others` gives further medians, the usable time or a new source, as functions of the night's number."""
    periods = []
    for day, value in daily(rng(), factors, sd=sd, missing=0).items():
        k = (day - FIRST).days
        more = {name: of(k) for name, of in others.items()}
        usable_s, new_source, lead = more.pop("usable_s", 25000), more.pop("new_source", False), more.pop("lead", "AF7")
        leads = {lead: LeadSummary(usable_s, {"sampen_band": value, **more})}
        periods.append(Period(day.isoformat(), "night", k, k + 1, 28000, usable_s, {}, leads, new_source=new_source))
    return periods


@pytest.mark.parametrize("likeness", [0.0, 0.3, 0.7])
def test_a_fit_equals_generalised_least_squares_with_the_whole_covariance(likeness):
    series = DailySeries(daily(rng(), step(-10), missing=0.3))
    shape = (np.arange(len(series.dates)) >= 12).astype(float)
    weights = np.linalg.inv(likeness ** np.abs(series._days[:, None] - series._days))
    design = np.c_[np.ones_like(shape), shape]
    covariance = np.linalg.inv(design.T @ weights @ design)
    fitted = covariance @ design.T @ weights @ series._levels
    left = series._levels - design @ fitted
    error = np.sqrt(left @ weights @ left / (len(shape) - 2) * covariance[1, 1])
    assert series._best_fit(shape[None], likeness)[1:4] == pytest.approx((*fitted, error))


def test_the_error_rates_are_about_those_promised():
    assert share(courses.ever_found, np.ones(90), 60) <= 0.1
    assert share(courses.ever_found, step(-20), 100) >= 0.9
    assert share(courses.ever_found, slide(-25), 100) >= 0.9
    assert share(courses.found_at_the_split, step(-10, 21, 42), 300) >= 0.85
    assert share(courses.found_at_the_split, np.ones(42), 300) <= 0.07


@pytest.mark.parametrize("spell", [slice(-1, None), slice(-3, -1), slice(30, 44)])
def test_a_wild_night_or_a_spell_that_has_passed_is_no_lasting_change(spell):
    factors = np.ones(70)
    factors[spell] = 0.5
    assert not any(change.found for change in DailySeries(daily(rng(), factors, missing=0)).changes())


def test_find_changes_gives_a_row_for_each_test():
    series = pd.Series(daily(rng(), step(-20, 21, 42), sd=0.03))
    table = entrowatch.find_changes(series, split="2026-01-26").set_index("kind")
    assert list(table.index) == ["step", "slope", "split"]
    assert list(table.columns)[:5] == ["since", "percent", "low", "high", "found"]
    for row in (table.loc["step"], table.loc["split"]):
        assert row.found and row.low < -20 < row.high < -15
        assert abs(row.since - pd.Timestamp("2026-01-26")) <= pd.Timedelta(days=1)
    for index in (pd.to_datetime(series.index).tz_localize("Asia/Taipei"), series.index.map(str)):
        shuffled = series.set_axis(index).sample(frac=1, random_state=0)
        assert entrowatch.find_changes(shuffled).percent.tolist() == table.percent.tolist()[:2]


@pytest.mark.parametrize(("values", "needed"), [([], 14), ([1, np.nan, np.inf, 2], 12), ([0.0] * 30, 0), ([7] * 30, 0)])
def test_too_few_days_or_a_constant_show_nothing(values, needed):
    table = entrowatch.find_changes(pd.Series(values, pd.date_range("2026-01-01", periods=len(values)), float))
    assert (table.found.tolist(), table.days_needed.tolist()) == ([False] * 2, [needed] * 2)


@pytest.mark.parametrize(
    ("series", "split", "cause"),
    [
        ([1.0], None, "must be a pandas Series"),
        (pd.Series([1.0]), None, "index must give dates"),
        (pd.Series(["low"], [date(2026, 1, 1)]), None, "must hold numbers"),
        (pd.Series([1.0], [date(2026, 1, 1)]), "soon", "split must give dates"),
    ],
)
def test_what_is_no_series_of_days_is_refused(series, split, cause):
    with pytest.raises(entrowatch.EntrowatchError, match=cause):
        entrowatch.find_changes(series, split)


@pytest.mark.parametrize("at", [9, 21])
def test_a_change_that_lasts_does_not_widen_the_usual_range(at):
    periods = nights(step(-30, at, at + 21), sd=0.06)
    comparison = Comparison(periods, course_of(periods, Plan()).baseline)
    assert [comparison.judge(night, "sampen_band").side for night in periods[-7:]] == ["below"] * 7
    assert comparison.usual("night", "sampen_band") == Comparison(periods[:at]).usual("night", "sampen_band")


def test_other_baseline_days_are_what_later_ones_are_compared_with():
    periods = nights(step(-20, 21, 60))
    chosen = DateSpan(FIRST + timedelta(25), FIRST + timedelta(35))
    assert course_of(periods, Plan()).sentence.endswith("% lower since 26 January.")
    course = course_of(periods, Plan(chosen))
    assert course.sentence.startswith("No lasting change since 30 January; one of")
    assert course.baseline == chosen
    assert course.usual["sampen_band"][0] < 0.64 < course.usual["sampen_band"][1] < 0.75


@pytest.mark.parametrize(
    ("others", "said"),
    [
        ({"fast_share": lambda k: 0.04 if k < 21 else 0.12}, "more muscle (by 200%)"),
        ({"amplitude": lambda k: 20 if k < 21 else 10}, "a smaller amplitude (by 50%)"),
        ({"usable_s": lambda k: 28000 if k < 21 else 16800}, "less usable time (by 40%)"),
        ({"new_source": lambda k: k == 20}, "another headset or stream on 25 January"),
        ({"new_source": lambda k: k == 5, "fast_share": lambda k: 0.004 if k < 21 else 0.002}, None),
    ],
)
def test_what_came_with_a_change_is_named(others, said):
    caveat = course_of(nights(step(-20, 21, 42), **others), Plan()).caveat
    assert caveat == (f"It came with {said}. So it may come from the recording, and not the brain." if said else "")


def test_a_rise_in_theta_alone_is_told_and_one_in_another_measure_is_not():
    def rising(k):
        return 0.2 if k < 21 else 0.3

    assert course_of(nights(np.ones(42), theta_rel=rising), Plan()).sentence.startswith("Relative theta is about 50% h")
    assert course_of(nights(np.ones(42), delta_rel=rising), Plan()).finding is None


def test_a_phase_is_judged_once_it_has_lasted_three_weeks():
    plan = Plan(milestones=(Milestone("a:1", FIRST + timedelta(21), "phase", "10 mg"),))
    periods = nights(step(-12, 21, 42))
    assert course_of(periods[:35], plan).remarks[-1].endswith("Before and after will be compared in 7 days.")
    told = course_of(periods, plan).remarks[-1]
    assert told.startswith("“10 mg” began on 26 January. In its first weeks, Band SampEn was 1")
    assert told.endswith("That does not show that it was the cause.")


def test_no_change_is_claimed_only_for_the_days_that_were_seen():
    periods = nights(np.ones(50))
    failed = [Period(one.date, "night", one.start, one.end, 0, 0, {}, {}) for one in periods]
    assert " up to 3 February; " in course_of(periods[:30] + failed[30:], Plan()).sentence
    course = course_of(failed[:30] + periods[30:], Plan(), [LeftOut(one, False) for one in periods[:30]])
    assert course.sentence.startswith("No lasting change since 4 February")
    assert "30 nights. They can't be recomputed" in course.caveat


def test_nights_that_have_just_left_the_range_are_told_of_though_not_as_lasting():
    course = course_of(nights(step(-20, 30, 33)), Plan())
    assert course.finding or "In the last 3 nights, Band SampEn lay below its usual range" in course.remarks[-1]
