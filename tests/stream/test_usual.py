"""The usual range of measures that can be zero or negative."""

import numpy as np
import pytest
from entrowatch.stream.days.usual import Comparison, t_quantile
from entrowatch.stream.days.wording import against_the_baseline, main_measure
from entrowatch.stream.messages import LeadSummary, Period
from scipy import stats


def days(measure, values):
    leads = ({"O1": LeadSummary(100, {measure: value, "sampen": 1.0})} for value in values)
    return [Period(f"2026-03-{day:02}", "day", 0, 0, 100, 100, {}, each) for day, each in enumerate(leads, 1)]


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 5, 10, 29, 365])
def test_the_t_quantile_is_scipys(freedom):
    for share in (0.6, 0.975, 0.999):
        assert t_quantile(share, freedom) == pytest.approx(stats.t.ppf(share, freedom), rel=1e-9)


@pytest.mark.parametrize("measure", ["slope2", "lz"])
def test_one_unchanged_day_in_20_lies_outside_though_the_values_straddle_zero(measure):
    series = [days(measure, values) for values in np.random.default_rng(0).normal(0, 0.02, (1500, 6)).tolist()]
    assert np.mean([Comparison(one).judge(one[-1], measure).side != "within" for one in series]) == pytest.approx(
        0.05, abs=0.015
    )


@pytest.mark.parametrize(("last", "side"), [(0, "within"), (0.005, "within"), (0.3, "above")])
def test_after_days_with_no_suppression_a_trace_is_usual_and_much_is_not(last, side):
    periods = days("suppression", [0, 0, 0, 0, last])
    found = Comparison(periods).judge(periods[-1], "suppression")
    assert (found.value, found.low, found.side) == (pytest.approx(last), 0, side)


def test_a_day_is_told_by_its_entropy_unless_another_measure_is_named():
    periods = days("alpha", [4000, 4100, 3900, 4000, 900])
    assert main_measure(periods) == "sampen"
    assert against_the_baseline(Comparison(periods), periods[-1], "alpha").startswith(
        "Alpha power was 900.0 µV², below the usual range"
    )
