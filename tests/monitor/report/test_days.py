"""Days of stored readings, whose true profile and changes are known."""

import numpy as np
import pytest
from entrowatch.monitor.output.progress import Progress
from entrowatch.monitor.report import report, series
from entrowatch.monitor.report.clock import Clock, lasting
from entrowatch.monitor.report.days import day_and_night, hourly
from entrowatch.monitor.report.from_folder import from_folder
from entrowatch.monitor.report.intervals import Track
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.readings import ChannelReading
from entrowatch.stream.settings import Settings
from entrowatch.stream.source.hints import Hints
from support.folders import MIDNIGHT, store
from support.pages import ReadPage, numbers

SLOW = Settings(window_s=60, hop_s=60, measures=("sampen", "pe"))
DOSE, DAY = "dose <b>$x^$</b>", 86400


def lead(sampen, quality=100):
    return ChannelReading(float(sampen), 0.9, quality, None)


def minutes(count, **leads):
    return [(60.0 * k, {name: lead(value) for name, value in leads.items()}) for k in range(1, count + 1)]


def read(folder):
    return from_folder(folder, Settings(), Hints(), Clock("UTC"), Progress())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """In Taipei SampEn is 1.5 by day and 1.0 by night, and 0.2 higher for 2 h after each noon's dose."""
    folder, rng = tmp_path_factory.mktemp("days"), np.random.default_rng(0)
    seconds = np.arange(60.0, 4 * DAY + 1, 60)
    hour = (seconds - 30) / 3600 % 24
    values = np.where((hour >= 7) & (hour < 22), 1.5, 1.0) + 0.2 * ((hour >= 12) & (hour < 14))
    values += rng.normal(0, 0.02, len(values))
    readings = [
        (t, {"O1": lead(9, 30) if t % 600 == 0 else lead(v)}) for t, v in zip(seconds.tolist(), values, strict=True)
    ]
    marks = [(DAY * k + 12 * 3600.0, DOSE) for k in range(4)] + [(4.0 * DAY, "the end")]
    store(folder / "home", readings, ["O1"], start=MIDNIGHT - 8 * 3600, settings=SLOW, marks=marks)
    report([folder / "home"], folder / "r.html", Settings(), Hints(), None, "asia/taipei")
    return ReadPage((folder / "r.html").read_text())


def test_day_against_night_in_the_zone_given_without_unreliable_readings(page):
    row, day = page.table("SampEn, night")["O1"], 1.5 + 0.2 * 2 / 15
    assert numbers(row["SampEn, day"]) + numbers(row["SampEn, night"]) == pytest.approx([day, 1.0], abs=0.004)
    _, low, high = numbers(row["SampEn, night − day"])
    assert low <= 1.0 - day <= high < low + 0.03 and row["Days"] == "4"
    assert page.facts["Start"] == "2026-03-01 00:00:00" and page.figure("Wed 04 Mar")


def test_each_dose_and_all_doses_together(page):
    each = page.table("SampEn before")
    assert list(each) == [f"{k}. {DOSE}" for k in range(1, 5)] and page.figure(f"1. {DOSE}")
    for row in (*each.values(), page.table("Counted")[DOSE]):
        value, low, high = numbers(row["SampEn change"])
        assert 0.17 < low < value < high < 0.23


def test_what_the_folder_cannot_support_is_left_out_with_its_reason(page):
    for reason in (
        "Before against after for mark 5, because each side needs",
        "The MSE curve, because --measures excluded it",
        "the raw EEG is no longer in the folder",
        "Sleep stages, because there is no --hypnogram",
    ):
        assert reason in page.text
    assert "0.024" not in page.text and "b" not in page.tags


def test_hours_follow_the_wall_clock_when_daylight_saving_ends():
    clock, ends = Clock("Europe/Berlin"), 1792713600 + np.arange(60.0, 5 * DAY, 60)  # From 2026-10-23.
    values = np.array([clock.at(end - 30).hour for end in ends], float)
    track = Track(ends, np.full(len(ends), 60.0), np.full(len(ends), 60.0), values, 60.0)
    assert {clock.at(ends[k]).tzname() for k in (0, -1)} == {"CEST", "CET"}
    assert (hourly(track, clock)[1][1:-1] == np.arange(24)).all()
    assert day_and_night(track.where(ends < ends[0] + DAY), clock).pairs == 0
    assert day_and_night(track.where(values == 12), clock) is None


def test_runs_with_other_parameters_or_the_same_times_are_left_out(tmp_path):
    store(tmp_path, minutes(10, O1=5), ["O1"], "a", settings=Settings(window_s=60, hop_s=60, m=3))
    store(tmp_path, minutes(30, O1=1), ["O1"], "b", MIDNIGHT + 3600, SLOW)
    store(tmp_path, minutes(5, O1=7), ["O1"], "c", MIDNIGHT + 3600, SLOW, marks=[(60.0, "of the run left out")])
    found = read(tmp_path)
    assert found.series.by_lead("sampen") == {"O1": 1} and found.settings == SLOW and not found.timed_notes
    assert found.notes == [
        "Left out: 10 min from 2026-03-01 00:01:00, analysed with --sampen-m 3 against 2.",
        "Left out: 5 min from 2026-03-01 01:01:00, whose times another run also covers.",
    ]


def test_runs_with_other_leads_or_hops_are_joined_by_time_with_no_step(tmp_path):
    store(tmp_path, minutes(10, O1=1, O2=3, Cz=4), ["O1", "O2", "Cz"], "a", settings=SLOW)
    quicker = [(30.0 * k, {"O1": lead(1), "Cz": lead(6)}) for k in range(1, 21)]
    store(tmp_path, quicker, ["O1", "Cz"], "b", MIDNIGHT + DAY, Settings(window_s=60, hop_s=30))
    found = read(tmp_path).series
    assert found.by_lead("sampen") == {"O1": 1, "O2": 3, "Cz": 5} and found.recorded_s() == 1200
    assert found.track("sampen", ["O1", "O2"]).values.tolist() == pytest.approx([5 / 3] * 30), "O1 has twice the time"


def test_a_huge_recording_is_thinned_and_keeps_its_length(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "_MOST_VALUES", 1000)
    store(tmp_path, minutes(600, O1=1), ["O1"], settings=SLOW)
    found = read(tmp_path).series
    assert (len(found.ends), found.recorded_s(), found.start, found.thinned) == (100, 36000, MIDNIGHT, True)


@pytest.mark.parametrize(
    ("name", "hint"), [("London", "Europe/London"), ("../etc", "Asia/Taipei"), ("", "Asia/Taipei")]
)
def test_an_unknown_zone_gets_a_suggestion(name, hint):
    with pytest.raises(EntrowatchError, match=f"--timezone .* such as {hint}"):
        Clock(name)


def test_lengths_of_time():
    assert [lasting(s) for s in (61, 182, 3599, 5026, 7 * DAY)] == [
        "61 s",
        "3 min 2 s",
        "1 h",
        "1 h 24 min",
        "7 d",
    ]


def test_of_two_runs_that_overlap_only_the_overlap_is_left_out(tmp_path):
    readings = [(seconds, {"O1": ChannelReading(1.0, 0.9, 100, None)}) for seconds in range(1, 101)]
    store(tmp_path, readings, ["O1"], "a")
    store(tmp_path, readings, ["O1"], "b", MIDNIGHT + 90)
    found = from_folder(tmp_path, Settings(), Hints(), Clock("UTC"), Progress())
    assert (found.series.ends - MIDNIGHT).tolist() == list(range(1, 191))
