"""Features that each work alone, tried together with a restart, a kill, Record, New person and a disk that goes."""

import json
import shutil
import sqlite3
import time
import tracemalloc
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
import pytest
from entrowatch.stream import Reading, Settings
from entrowatch.stream.bed import effects, history
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.comparable import stored_settings
from entrowatch.stream.days import folder as folder_days
from entrowatch.stream.days import wording
from entrowatch.stream.days.folder import FolderDays
from entrowatch.stream.days.lost_time import BREAK, IN_DOUBT, NO_SIGNAL, NOT_RUNNING
from entrowatch.stream.days.periods import next_night
from entrowatch.stream.messages import (
    Acknowledge,
    AddMark,
    Alarms,
    AskHistory,
    Baseline,
    Config,
    Days,
    Event,
    NewPerson,
    Rest,
    SetLimits,
    SetRecording,
    unix_time,
)
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.source import Marker
from support.beds import fed_bed
from support.brokers import eventually
from support.commands import ROOT
from support.folders import mounted, samples_of
from support.signals import eeg_like

HOUR, DAY = 3600, 86400
LATE = datetime(2026, 3, 1, 23).timestamp()
QUICK = Settings(window_s=4, hop_s=2, measures=("sampen", "pe"), resample_hz=None, detrend="none")
HOME = {"settings": QUICK, "fs": 64, "start": LATE}


def worn(seconds, seed=0):
    return eeg_like(seconds, 64, 1, seed)


def events_in(folder, **which):
    with Archive(folder) as archive:
        return archive.events(**which)


def nights_of(periods):
    return {one.date: one.leads["O1"].medians["pe"] for one in periods if one.part == "night" and one.leads}


def lost_s(feed, cause):
    return sum(period.lost_s.get(cause, 0) for period in feed.days())


def twelve_nights(folder, **more):
    with fed_bed(folder, **HOME, **more) as feed:
        for night in range(12):
            feed.push(worn(40, night), gap_s=DAY - 40 if night else 0)
            feed.days()
    return nights_of(feed.of(Days)[-1].periods)


def again(folder, after_s, **more):
    return fed_bed(folder, **HOME | {"start": LATE + after_s} | more)


@pytest.fixture
def zone(monkeypatch):
    def move_to(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield move_to
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("keep_days", [None, 60 / DAY])
def test_one_start_with_other_settings_erases_no_night_and_no_baseline(tmp_path, keep_days):
    kept = {"keep_days": keep_days, "limits": Limits(baseline_s=4)}
    before = twelve_nights(tmp_path, **kept)
    with again(tmp_path, 12 * DAY, settings=replace(QUICK, mains="50"), **kept) as feed:
        feed.push(worn(40))
        assert list(nights_of(feed.days())) == ["2026-03-13"]
        feed.wait(700)
    with again(tmp_path, 13 * DAY, **kept) as feed:
        feed.push(worn(10))
        assert len(before) == 12
        assert nights_of(feed.days()[:-1]) == before
        assert unix_time(feed.of(Baseline)[-1].time) < LATE + 60
    assert (len(list(tmp_path.glob("*.bdf"))) < 6) == bool(keep_days)


@pytest.mark.parametrize("name", ["Asia/Taipei", "America/Los_Angeles"])
def test_a_restart_in_another_zone_keeps_every_night(tmp_path, zone, name):
    before = twelve_nights(tmp_path)
    zone(name)
    with again(tmp_path, 11 * DAY + 20 * HOUR) as feed:
        feed.push(worn(4))
        periods = feed.days()
    assert nights_of(periods[:-1]) == before
    assert len({(period.date, period.part) for period in periods}) == len(periods)
    assert nights_of(FolderDays(tmp_path).periods()[:-1]) == before


@pytest.mark.parametrize("killed", [False, True])
def test_a_break_ends_when_it_was_to_though_the_computer_is_off(tmp_path, killed):
    with fed_bed(tmp_path, **HOME) as feed:
        feed.push(worn(40))
        feed.send(Rest(until := next_night(feed.clock.unix_s)))
        feed.lose()
        if killed:
            feed.kill()
    with again(tmp_path, 5 * DAY + 10 * HOUR) as feed:
        nights = [period for period in feed.days() if period.part == "night"]
        assert lost_s(feed, BREAK) == pytest.approx(until - LATE - 40, abs=5)
    assert [wording.was_a_break(night) for night in nights[1:]] == [False] * 5
    assert [night.lost_s for night in nights[2:]] == [{NOT_RUNNING: 9 * HOUR}] * 4


def test_the_time_after_a_kill_is_not_blamed_on_the_signal(tmp_path):
    with fed_bed(tmp_path, **HOME) as feed:
        feed.push(worn(20))
        feed.lose()
        feed.wait(600)
        feed.push(worn(20), gap_s=600)
        feed.lose()
        feed.wait(HOUR)
        feed.kill()
    raised, cleared, _ = (event for event in feed.of(Event) if event.data.get("ids") == ["no-signal"])
    assert unix_time(cleared.time) - unix_time(raised.time) == pytest.approx(600, abs=3)
    with again(tmp_path, 640 + 9 * HOUR) as feed:
        feed.push(worn(20))
        assert lost_s(feed, NO_SIGNAL) == pytest.approx(600 + HOUR, abs=70)
        assert lost_s(feed, NOT_RUNNING) == pytest.approx(8 * HOUR, abs=70)


def test_a_break_that_was_ended_while_recording_was_off_stays_ended(tmp_path):
    with fed_bed(tmp_path, **HOME) as feed:
        feed.push(worn(5))
        for command in (Rest(LATE + DAY), SetRecording(False), Rest(None), SetRecording(True)):
            feed.send(command)
    with again(tmp_path, 60) as feed:
        feed.lose()
        assert (feed.status().rest_until, feed.alarms()) == (None, ["no-signal"])


@pytest.mark.parametrize("named", [True, False])
def test_whether_to_record_outlasts_a_kill_and_so_does_a_mark_made_while_off(tmp_path, named):
    folder = tmp_path if named else None
    with fed_bed(folder, **HOME) as feed:
        for command in (SetRecording(True), SetRecording(False), AddMark("a dose")):
            feed.send(command)
        used = feed.status().folder
        feed.kill()
    with again(folder, 60) as feed:
        assert feed.status().recording == "off"
        feed.send(SetRecording(True))
        feed.kill()
    with again(folder, 120) as feed:
        assert (feed.status().recording, feed.status().folder) == ("on", used)
    assert [mark.text for mark in events_in(Path(used), marks=True)] == ["a dose"]


def test_after_a_kill_at_the_first_word_of_a_new_person_they_get_a_new_folder(tmp_path, monkeypatch):
    first = tmp_path / "eeg"
    with fed_bed(first, **HOME) as feed:
        feed.push(worn(10))

        def carry_out(effect, real=feed.runner.carry_out):
            if isinstance(effect, effects.Store) and any(isinstance(one, Event) for one in effect.messages):
                raise KeyboardInterrupt
            real(effect)

        monkeypatch.setattr(feed.runner, "carry_out", carry_out)
        with pytest.raises(KeyboardInterrupt):
            feed.send(NewPerson())
        feed.kill()
    with again(first, 60) as feed:
        feed.push(worn(7))
        second = Path(feed.status().folder)
    assert [samples_of(folder).shape[1] / 64 for folder in (first, second)] == [10, 7]
    assert events_in(first)[-1].code == "person-ended"


def test_the_present_person_goes_on_when_an_ended_folder_is_moved_away(tmp_path):
    first = tmp_path / "eeg"
    with fed_bed(first, **HOME) as feed:
        feed.push(worn(10))
        feed.send(NewPerson())
        feed.send(SetLimits(pe_high=0.1, alarm_after_s=1))
        feed.push(worn(20))
        second = feed.status().folder
    first.rename(tmp_path / "archive")
    with again(first, 60) as feed:
        assert (feed.status().folder, feed.alarms()) == (second, ["pe-high:O1"])
        assert feed.of(Config)[-1].settings["pe_high"] == 0.1
    assert not first.exists()


def test_a_folder_that_was_deleted_between_two_starts_takes_its_person_with_it(tmp_path):
    with fed_bed(tmp_path / "eeg", limits=Limits(baseline_s=4), **HOME) as feed:
        feed.push(worn(20))
        assert feed.of(Baseline)[-1].channels
    shutil.rmtree(tmp_path / "eeg")
    with again(tmp_path / "eeg", 60) as feed:
        assert (feed.status().since, feed.of(Baseline)[-1].channels) == (None, {})


@pytest.mark.parametrize("then", ["a restart", "off and on", "new person", "new person and a restart"])
@pytest.mark.parametrize("inside", ["eeg", ""])
def test_a_disk_that_is_unmounted_is_waited_for(tmp_path, then, inside):
    disk = tmp_path / "disk"
    disk.mkdir()
    with ExitStack() as stack:
        with mounted(disk):
            feed = stack.enter_context(fed_bed(disk / inside, **HOME))
            feed.push(worn(5))
        feed.push(worn(5))
        if "new person" in then:
            feed.send(NewPerson())
        feed.send(SetLimits(pe_low=0.3))
        if then == "off and on":
            feed.send(SetRecording(False))
            feed.send(SetRecording(True))
        if "restart" in then:
            stack.close()
            feed = stack.enter_context(again(disk / inside, 10))
        feed.push(worn(5))
        assert (feed.status().recording, feed.alarms()) == ("stopped", ["recording-stopped"])
        assert "new person" not in then or all(one.alarms for one in feed.of(Alarms)[1:])
        assert list(tmp_path.rglob("*")) == [disk]
        with mounted(disk):
            feed.wait(7, step_s=3.5)
            feed.push(worn(4), gap_s=7)
            assert (feed.status().recording, feed.alarms()) == ("on", [])
            assert feed.of(Config)[-1].settings["pe_low"] == 0.3
            folder = Path(feed.status().folder)
            stack.close()
            assert samples_of(folder).shape[1] == 4 * 64
            assert (folder == disk / inside) == ("new person" not in then)


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("answer", ["same", "new", "the first is back"])
def test_eeg_from_another_source_counts_for_nobody_and_then_goes_with_the_answer(tmp_path, answer, restarted):
    first = tmp_path / "eeg"
    with ExitStack() as stack:
        feed = stack.enter_context(fed_bed(first, about={"identity": "A"}, **HOME))
        feed.push(worn(30))
        feed.connect(replace(feed.info, identity="B"))
        feed.push(worn(40, seed=1))
        feed.send(AddMark("in doubt"))
        feed.send(Acknowledge())
        if restarted:
            feed.kill()
            stack.close()
            feed = stack.enter_context(again(first, 70, about={"identity": "B"}))
        apart = Path(feed.status().folder)
        assert feed.alarms() == ["same-person"]
        assert samples_of(first).shape[1] == 30 * 64
        assert lost_s(feed, IN_DOUBT) == pytest.approx(40, abs=1)
        if answer == "the first is back":
            feed.connect(replace(feed.info, identity="A"))
        else:
            feed.send(Acknowledge(("same-person",)) if answer == "same" else NewPerson())
        feed.push(worn(10, seed=2))
        assert feed.alarms() == []
        assert restarted or (lost_s(feed, IN_DOUBT) > 5) == (answer == "the first is back")
    found = {
        folder: (samples_of(folder).shape[1] / 64, len(events_in(folder, marks=True))) for folder in tmp_path.iterdir()
    }
    expected = {
        "same": {first: (80, 1)},
        "new": {first: (30, 0), apart: (50, 1)},
        "the first is back": {first: (40, 0), apart: (40, 1)},
    }
    assert found == expected[answer]


def test_a_clock_that_leaps_ahead_leaves_right_times_alone(tmp_path):
    with fed_bed(tmp_path, **HOME) as feed:
        feed.push(worn(20))
        feed.send(AddMark("a dose"))
        feed.clock.unix_s += 8 * HOUR
        feed.tick()
        feed.push(worn(20), gap_s=8 * HOUR)
        assert lost_s(feed, NOT_RUNNING) == pytest.approx(8 * HOUR, abs=10)
    assert unix_time(events_in(tmp_path, marks=True)[0].time) == LATE + 20


def test_the_first_recording_begins_with_what_is_still_in_memory_but_a_later_one_does_not():
    with fed_bed(**HOME) as feed:
        feed.push(worn(30))
        feed.send(AddMark("a dose"))
        for on in (True, False, True):
            feed.send(SetRecording(on))
            feed.push(worn(10))
        folder = Path(feed.status().folder)
    assert samples_of(folder) == pytest.approx(np.hstack([worn(30), worn(10), worn(10)]), abs=0.01)
    assert [(mark.text, mark.seconds) for mark in events_in(folder, marks=True)] == [("a dose", 30)]
    with Archive(folder) as archive:
        assert [reading.seconds for reading in archive.readings()][:15] == list(range(2, 32, 2))


@pytest.mark.parametrize("recorded", [False, True])
def test_every_event_can_be_reached_and_marks_come_first(tmp_path, monkeypatch, recorded):
    monkeypatch.setattr(history, "_MOST_EVENTS", 100)
    with fed_bed(tmp_path if recorded else None, **HOME) as feed:
        feed.push(worn(5))
        feed.send(AddMark("a dose"))
        for k in range(380):
            feed.clock.advance(1)
            feed.push(worn(1))
            feed.send(SetLimits(pe_low=k / 1000))
        trend = feed.runner.past.trend
        pages = [trend.answer(AskHistory("x", HOUR))]
        while until := pages[-1].more_events_until:
            pages.append(trend.answer(AskHistory("x", HOUR, until=until)))
    assert "a dose" in [event.text for event in pages[0].events]
    assert len({event.key for page in pages for event in page.events if event.code == "limits-changed"}) == 380


@pytest.mark.parametrize("command", [AddMark("a dose", id="tap"), NewPerson(id="tap"), Rest(LATE + DAY, id="tap")])
def test_a_command_that_comes_again_is_answered_again_and_carried_out_once(tmp_path, command):
    with fed_bed(tmp_path / "eeg", **HOME) as first:
        first.push(worn(5))
        first.send(command)
        first.send(command)
        first.kill()
    with again(tmp_path / "eeg", 60) as second:
        second.send(command)
    answers = [event for feed in (first, second) for event in feed.of(Event) if event.reply_to == "tap"]
    assert answers == [answers[0]] * 3 and answers[0].ok
    stored = [event for folder in tmp_path.iterdir() for event in events_in(folder) if event.code == answers[0].code]
    assert stored == answers[:1]


def test_a_refusal_is_data():
    with fed_bed(**HOME) as feed:
        feed.send(SetLimits.of({"nothing_low": 1}, id="a"))
        feed.send(AddMark("  ", id="b"))
        feed.send(AddMark("early", LATE + HOUR, id="c"))
    assert [(event.reply_to, event.ok, event.code) for event in feed.of(Event)] == [
        (k, False, "refused") for k in "abc"
    ]
    assert "future" in feed.of(Event)[-1].data["reason"]


def test_a_refresh_reads_only_what_is_new_and_markers_take_no_memory(tmp_path, monkeypatch):
    def markers(first):
        return tuple(Marker(first + k / 100, f"trigger {k}") for k in range(1000))

    twelve_nights(tmp_path)
    read = []
    add = folder_days._Sums.add
    monkeypatch.setattr(folder_days._Sums, "add", lambda *given: read.append(given[2]) or add(*given))
    with again(tmp_path, 11 * DAY + 100) as feed:
        feed.push(worn(10), markers=markers(feed.stamp))
        feed.days()
        assert min(read) > LATE + 11 * DAY - HOUR
        read.clear()
        for _ in range(5):
            feed.push(worn(10), markers=markers(feed.stamp))
        feed.days()
        assert len(read) == 25
    tracemalloc.start()
    days = FolderDays(tmp_path)
    assert len(days.periods()[-1].marks) == 50
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held_bytes < 500_000  # The 6,000 markers would take ten times that.


def test_a_fault_in_a_worker_is_logged_and_shown_and_it_goes_on(monkeypatch, caplog):
    with fed_bed(**HOME) as feed:
        feed.push(worn(10))
        answers = []
        monkeypatch.setattr(feed.runner.past, "_reply", answers.append)
        with monkeypatch.context() as broken:
            broken.setattr(history, "_thinned", lambda *_: 1 / 0)
            feed.send(AskHistory("x", 60))
            eventually(lambda: feed.tick() or "fault" in feed.codes())
        feed.send(AskHistory("y", 60))
        eventually(lambda: answers)
    assert "ZeroDivisionError" in caplog.text
    assert answers[0].id == "y"


def test_a_folder_of_6301006_opens_whole_and_goes_on(tmp_path, zone):
    zone("UTC")
    folder = shutil.copytree(ROOT / "tests/stream/recording/release-6301006", tmp_path / "copy")
    expected = json.loads((folder / "expected.json").read_text())
    with Archive(folder) as archive:
        assert list(archive.readings()) == msgspec.convert(expected["readings"], list[Reading])
        assert [event.text for event in archive.events()] == expected["events"]
        end = archive.latest_time()
    x = samples_of(folder)
    assert (x.shape[1], np.nansum(np.abs(x))) == (expected["samples"], expected["sum"])
    with closing(sqlite3.connect(folder / "entrowatch.db")) as database, database:
        database.execute("DELETE FROM readings WHERE time < ?", (end - 4.5 * DAY,))  # As --keep-days does.
    with Archive(folder) as archive:
        settings = stored_settings(archive.runs()[-1].settings)
    same = {"fs": 64, "settings": settings, "about": {"identity": "Muse 1"}}
    with fed_bed(folder, start=end + 60, **same) as feed:
        assert feed.status().rest_until and feed.of(Baseline)[-1].channels
        assert (feed.alarms(), feed.of(Config)[-1].settings["sampen_low"]) == (["sampen-low:O1"], 3)
    with fed_bed(folder, start=end + 3 * DAY, **same) as feed:
        periods = feed.days()
    assert nights_of(periods) == pytest.approx({date: one["pe"] for date, one in expected["medians"].items()}, abs=1e-5)
    assert [mark.text for mark in periods[0].marks] == ["a dose"]
    assert (
        "sef95"
        in next(period for period in periods if period.date == "2026-03-02" and period.leads).leads["O1"].medians
    )
    assert periods[-3].lost_s == {NOT_RUNNING: 9 * HOUR}


def test_the_bed_has_no_clock_disk_socket_or_thread():
    pure = "bed machines outbox person commands clock_steps alarms episodes baseline breaks run waveforms state"
    for name in pure.split():
        text = (ROOT / f"stream/bed/{name}.py").read_text(encoding="utf-8")
        banned = ("time", "os", "threading", "socket", "pathlib", "logging", "..mqtt", "..recording", ".storage")
        assert [one for one in banned if f"import {one}\n" in text or f"from {one}" in text] == [], name
