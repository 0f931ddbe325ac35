import math
import sqlite3
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from entrowatch.stream import Settings
from entrowatch.stream.days.folder import FolderDays
from entrowatch.stream.days.lost_time import BREAK
from entrowatch.stream.days.periods import bounds_at, next_night
from entrowatch.stream.days.sums import FileDays
from entrowatch.stream.days.usual import Comparison
from entrowatch.stream.events import make_event
from entrowatch.stream.messages import (
    AddMark,
    Days,
    Event,
    LeadSummary,
    Period,
    Rest,
    StartCheck,
    Status,
    TakeBack,
    iso_time,
    unix_time,
)
from entrowatch.stream.readings import Reading
from entrowatch.stream.recording.archive import Archive
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.beds import START, fed_bed
from support.commands import ROOT
from support.screens import lead, reading
from support.signals import eeg_like

BERLIN = ZoneInfo("Europe/Berlin")
NOON = datetime(2026, 3, 1, 12).timestamp()


def night(day, usable_s=8 * 3600, **values):
    leads = {name: LeadSummary(usable_s, {"pe": value}) for name, value in values.items()}
    return Period(f"2026-03-{day:02}", "night", day, day + 1, usable_s, usable_s, {}, leads)


@pytest.mark.parametrize(("date", "hours"), [("2026-03-01", 9), ("2026-03-28", 8), ("2026-10-24", 10)])
def test_a_night_belongs_to_its_evening_and_follows_the_clock(date, hours):
    bounds = bounds_at(datetime.fromisoformat(f"{date}T22:00").replace(tzinfo=BERLIN).timestamp() + 7 * 3600, BERLIN)
    assert (bounds.date, bounds.part, (bounds.end - bounds.start) / 3600) == (date, "night", hours)


@pytest.mark.parametrize(("said", "until"), [((1, 6), (2, 0)), ((1, 9), (2, 0)), ((1, 20), (3, 0)), ((1, 23), (3, 0))])
def test_done_for_tonight_lasts_into_the_next_night(said, until):
    assert next_night(datetime(2026, 3, *said).timestamp()) == datetime(2026, 3, *until).timestamp()


@given(st.lists(st.floats(0.3, 0.9), min_size=4, max_size=12))
def test_the_usual_range_is_a_t_prediction_interval_of_the_earlier_days_within_the_measures_range(values):
    periods = [night(day, O1=value) for day, value in enumerate(values, 1)]
    logs = np.log(values[:-1])
    reach = stats.t.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) * math.sqrt(1 + 1 / len(logs))
    expected = (values[-1], math.exp(logs.mean() - reach), min(math.exp(logs.mean() + reach), 1))
    assert Comparison(periods).judge(periods[-1], "pe", "O1")[:3] == pytest.approx(expected)


def test_too_few_days_claim_nothing_and_a_short_night_neither_counts_nor_is_judged():
    periods = [night(1, O1=0.8), night(2, O1=0.81), night(3, 3600, O1=0.5), night(4, O1=0.79)]
    last, short = (Comparison(periods).judge(periods[k], "pe") for k in (3, 2))
    assert (last.days_needed, last.side, short.side) == (1, "", "")


def test_losing_a_lead_is_no_change():
    periods = [night(day, O1=0.5, Fp1=0.9) for day in range(1, 5)] + [night(5, O1=0.5)]
    comparison = Comparison(periods)
    assert comparison.value(periods[-1], "pe") == pytest.approx(comparison.value(periods[0], "pe"))


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.sampled_from(["good", "flat", "muscle", "none"]), st.integers(1, 300)), max_size=8),
)
def test_every_minute_is_accounted_for(spells):
    kinds = ["good", *(kind for kind, minutes in spells for _ in range(minutes)), "good"]
    leads = {"flat": lead(None, None, 0, "flat", fault="flat"), "muscle": lead(quality=30, reason="muscle")}
    days = FileDays(["sampen"], 60, None)
    for k in (k for k, kind in enumerate(kinds) if kind != "none"):
        days.add(reading(60 * (k + 1), ("O1",), start=NOON, every=leads.get(kinds[k], lead(k))))
    periods = days.periods()
    assert sum(period.usable_s for period in periods) == 60 * kinds.count("good")
    for cause, kind in {"a lead off": "flat", "muscle": "muscle", "the recorder was not running": "none"}.items():
        assert sum(period.lost_s.get(cause, 0) for period in periods) == 60 * kinds.count(kind)
    first_day = [k for k, kind in enumerate(kinds[:600]) if kind == "good"]
    assert periods[0].leads["O1"].medians["sampen"] == np.median(first_day)


def test_a_headset_left_running_in_a_break_is_no_lead_off():
    days = FileDays(["sampen"], 1, None)
    days.add(make_event("break-started", {"until": NOON + 400}, NOON, 0, "a", 0))
    for seq in range(1, 601):
        days.add(reading(seq, ("O1",), start=NOON, every=lead(None, None, 0, "flat", fault="flat")))
    assert days.periods()[0].lost_s == {BREAK: 400, "a lead off": 200}


def test_a_folder_of_format_1_has_days():
    (period,) = FolderDays(ROOT / "tests/stream/recording/format-1", ZoneInfo("UTC")).periods()
    assert (period.date, period.part) == ("2026-02-28", "night")
    assert 0 < period.usable_s <= period.worn_s


def test_days_outlive_their_readings_and_a_restart(tmp_path):
    quick = {"settings": Settings(window_s=4, measures=("pe",)), "about": {"origin": "replay"}, "start": NOON}
    with fed_bed(tmp_path, **quick) as feed:
        for day in range(6):
            feed.push(eeg_like(30), gap_s=86400 - 30 if day else 0)
    before = feed.of(Days)[-1].periods
    with closing(sqlite3.connect(tmp_path / "entrowatch.db")) as database, database:
        database.execute("DELETE FROM readings WHERE time < ?", (NOON + 86400 + 60,))
    after = FolderDays(tmp_path).periods()
    assert [(one.date, one.part, one.usable_s, one.leads) for one in after] == [
        (one.date, one.part, one.usable_s, one.leads) for one in before
    ]


def test_a_check_waits_for_contact_and_gives_one_point_a_day(tmp_path):
    with fed_bed(tmp_path, start=NOON, about={"origin": "replay"}) as feed:
        feed.send(StartCheck())
        feed.push(np.zeros((1, 40 * 256)))
        assert feed.of(Status)[-1].check.state == "waiting"
        feed.push(eeg_like(60))
        assert feed.of(Status)[-1].check.text.startswith("Close your eyes")
        feed.push(eeg_like(170))
        assert feed.of(Status)[-1].check.state == "done"
        feed.send(StartCheck())
        feed.push(eeg_like(200, seed=1))
        feed.send(StartCheck())
        feed.push(np.hstack([eeg_like(20), np.zeros((1, 120 * 256))]))
        assert feed.of(Status)[-1].check.state == "failed"
        (check,) = [period for period in feed.days() if period.part == "check"]
        inside = [one.channels["O1"].pe for one in feed.of(Reading) if check.start < unix_time(one.time) <= check.end]
    assert check.start > NOON + 270
    assert check.usable_s == len(inside) == 150
    assert check.leads["O1"].medians["pe"] == pytest.approx(np.median(inside), abs=1e-5)


def test_a_break_survives_a_restart_and_ends_when_the_headset_is_back(tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.send(Rest(START + 3600))
        feed.push(np.hstack([eeg_like(20), np.zeros((1, 30 * 256))]))
        assert feed.alarms() == []
    with fed_bed(tmp_path, start=START + 100) as feed:
        feed.lose()
        feed.tick()
        assert feed.alarms() == []
        feed.push(np.hstack([eeg_like(330), np.zeros((1, 15 * 256))]), size=1000)
        assert feed.alarms() == ["lead-off:O1"]


def test_a_mark_is_made_for_earlier_and_taken_back_within_two_days(tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(5))
        for command in (AddMark("kept", START - 3600), AddMark("wrong"), AddMark("old", START - 3 * 86400)):
            feed.send(command)
        feed.tick()
        for key in (feed.of(Event)[1].key, "x:" + "9" * 50):
            feed.send(TakeBack(key))
        feed.push(eeg_like(2))
    assert [text.partition(":")[0] for text in feed.texts("command")] == ["Refused", "A mark was taken back", "Refused"]
    with Archive(tmp_path) as archive:
        marks = [(event.text, event.time) for event in archive.events() if event.kind == "mark"]
    assert marks == [("kept", iso_time(START - 3600))]
