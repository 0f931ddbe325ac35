"""A Hypothesis state machine over the real bed and real folders, on a made-up clock, beside a model of the truth.

Each stretch of EEG that may be another person's sits on a level of its own, by which its samples are known again.
"""

import os
import shutil
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream import messages as m
from entrowatch.stream.bed import inputs
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.days import lost_time
from entrowatch.stream.recording import folders
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.bdf import BdfReader
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from .beds import START, Clock, fed_bed
from .signals import eeg_like

FS, LEVEL_UV, HOUR = 64, 1000, 3600
EEG = eeg_like(200, FS)
USUAL = Settings(window_s=4, hop_s=2, measures=("pe",), pe_order=3, pe_lag=1, resample_hz=None, detrend="none")
TOLERANCE_S = 25  # For each change of cause.
CAUSES = (lost_time.NO_SIGNAL, lost_time.NOT_RUNNING, lost_time.BREAK, lost_time.SWITCHED_OFF, lost_time.STOPPED)
KILLS = st.none() | st.integers(0, 12)
COMMANDS = "mark unmark limits mute break end-break check baseline acknowledge on off new-person same-person history"
COMMANDS += " correct subject resume-person"


class Killed(BaseException):
    pass


class Truth:
    """Of one person."""

    def __init__(self, since, source):
        self.since, self.sources, self.folder = since, {source}, None
        self.levels, self.marks, self.gone_marks = set(), {}, set()
        self.limit, self.muted, self.break_until = None, False, 0.0
        self.lost_s, self.changes, self.values = Counter(), 1, set()
        self.is_exact = True  # False if the time before New person went with a doubt.
        self.subject, self.saw_1970 = None, False

    def take_over(self, other):
        self.sources |= other.sources
        self.levels |= other.levels
        self.marks |= other.marks
        self.gone_marks |= other.gone_marks


class BedMachine(RuleBasedStateMachine):
    steps = 0

    def __init__(self):
        super().__init__()
        self.stack, self.running = ExitStack(), ExitStack()
        self.top = Path(self.stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        self.disk, self.away = self.top / "disk", False
        self.disk.mkdir()
        ismount = os.path.ismount
        self.stack.callback(time.tzset)
        self.stack.enter_context(mock.patch.dict(os.environ, XDG_DATA_HOME=str(self.top / "data")))
        self.stack.enter_context(
            mock.patch("os.path.ismount", lambda path: not self.away if Path(path) == self.disk else ismount(path))
        )
        self.stack.enter_context(mock.patch("os.fsync"))  # A kill loses nothing that was written.
        self.stack.push(self.running)
        self.clock, self.settings = Clock(START), USUAL
        stamp = mock.Mock(strftime=lambda form: time.strftime(form, time.gmtime(self.clock.unix_s)))
        self.stack.enter_context(mock.patch.object(folders, "time", stamp))  # Folders are named by the time.
        self.source, self.level, self.recording = "A", 0, True
        self.people, self.doubt, self.sent = [Truth(START, "A")], None, []
        self.person.levels.add(0)

    @property
    def person(self):
        return self.people[-1]

    @initialize(deletes=st.booleans())
    def begin(self, deletes):
        self.keep_days = 30 / 86400 if deletes else None
        self.start()
        self.eeg(30)

    def start(self):
        about = {"identity": self.source}
        bed = fed_bed(
            self.disk / "eeg",
            fs=FS,
            settings=self.settings,
            limits=Limits(baseline_s=4),
            about=about,
            clock=self.clock,
            keep_days=self.keep_days,
        )
        self.feed = self.running.enter_context(bed)
        self.person.changes += 1

    def stop(self, killed):
        if killed:
            self.feed.kill()
        self.running.close()

    def with_a_kill(self, after_effects, work):
        """Do the work. If it is killed on the way, start again and do it once more, as a screen sends again."""
        runner, left = self.feed.runner, [after_effects]

        def carry_out(effect, real=runner.carry_out):
            if left[0] == 0:
                raise Killed
            left[0] = left[0] and left[0] - 1
            real(effect)

        try:
            with mock.patch.object(runner, "carry_out", carry_out):
                return work()
        except Killed:
            self.stop(killed=True)
            self.clock.advance(0.01)
            self.start()
            return work()

    def passes(self, seconds, cause):
        """Note where time goes in which there is no EEG to record."""
        person = self.person
        outranked = lost_time.STOPPED if self.away and self.recording and cause != lost_time.NOT_RUNNING else None
        outranked = outranked or (None if self.recording else lost_time.SWITCHED_OFF)
        resting_s = 0 if outranked else min(max(person.break_until - self.clock.unix_s, 0), seconds)
        person.lost_s[lost_time.BREAK] += resting_s
        person.lost_s[outranked or cause] += seconds - resting_s
        person.changes += 1

    @rule(seconds=st.sampled_from([5, 12, 30]))
    def eeg(self, seconds):
        feed = self.feed
        status = feed.status()
        first = self.steps * 7 % 150 * FS
        x = EEG[:, first : first + seconds * FS] + LEVEL_UV * self.level
        if self.away or not self.recording or self.doubt:
            self.passes(seconds, "perhaps none")
        feed.stamp = feed.stamp if feed.status().state == "running" else self.clock.unix_s
        feed.push(x, gap_s=self.clock.unix_s - feed.stamp, size=4 * FS)
        if status.recording == feed.status().recording == "on":
            with Archive(Path(feed.status().folder)) as archive:
                assert max(file.end for file in archive.files()) > self.clock.unix_s - 2.5

    @rule(seconds=st.sampled_from([10, HOUR, 9 * HOUR, 50 * HOUR]), lost=st.booleans())
    def silence(self, seconds, lost):
        self.passes(seconds, lost_time.NO_SIGNAL)
        self.feed.send(inputs.Searching("Lost") if lost else inputs.Stalled())
        resting_s = self.person.break_until - self.clock.unix_s + 1  # A real bed ticks as a break ends.
        for part_s in (resting_s, seconds - resting_s) if 0 < resting_s < seconds else (seconds,):
            self.feed.wait(part_s, step_s=5 * HOUR)

    @rule(source=st.sampled_from("ABC"), kill=KILLS)
    def another_source(self, source, kill):
        self.silence(10, lost=True)
        self.source = source
        if source in self.person.sources and self.doubt:
            self.doubt = None
            self.person.levels.add(self.next_level())
        elif source not in self.person.sources and not self.doubt:
            self.doubt = Truth(self.clock.unix_s, source)
            self.doubt.levels.add(self.next_level())
        self.with_a_kill(kill, lambda: self.feed.connect(replace(self.feed.info, identity=source)))

    def next_level(self):
        self.level += 1
        return self.level

    @rule(name=st.sampled_from(COMMANDS.split()), number=st.integers(1, 9), kill=KILLS)
    def command(self, name, number, kill):
        key = f"c{len(self.sent)}"
        owner = self.doubt or self.person
        until = self.clock.unix_s + number * 4 * HOUR
        command = {
            "mark": m.AddMark(f"mark {key}", id=key),
            "unmark": m.TakeBack(next(reversed(owner.marks.values()), "none:0"), id=key),
            "correct": m.AddMark(f"mark {key}", id=key, replaces=next(reversed(owner.marks.values()), "none:0")),
            "subject": m.SetSubject(f"S{number}", id=key),
            "resume-person": m.ResumePerson(id=key),
            "limits": m.SetLimits(pe_low=number / 10, id=key),
            "mute": m.Mute("O1", number % 2 == 0, id=key),
            "break": m.Rest(until, id=key),
            "end-break": m.Rest(None, id=key),
            "check": m.StartCheck(number > 2, id=key),
            "baseline": m.StartCheck(id=key) if self.doubt else m.SetBaseline(id=key),
            "acknowledge": m.Acknowledge(id=key),
            "on": m.SetRecording(True, id=key),
            "off": m.SetRecording(False, id=key),
            "new-person": m.NewPerson(id=key),
            "same-person": m.Acknowledge(("same-person",), id=key),
            "history": m.AskHistory(key, 3600),
        }[name]
        self.wait_for_the_rate_limit()
        self.with_a_kill(kill, lambda: self.feed.send(command))
        if name == "history":
            return
        answer = self.answer_to(key)
        self.sent.append((command, answer))
        assert answer.ok or name in ("unmark", "correct", "check", "baseline", "subject", "resume-person"), answer
        if answer.ok:
            self.confirmed(name, command, answer)

    def wait_for_the_rate_limit(self):
        self.clock.advance(1.0)
        self.person.changes += 0.1

    def answer_to(self, key):
        return next(event for event in reversed(self.feed.of(m.Event)) if event.reply_to == key)

    def confirmed(self, name, command, answer):
        person, owner = self.person, self.doubt or self.person
        if name in ("unmark", "correct"):
            owner.gone_marks.add(owner.marks.popitem()[0])
        if name in ("mark", "correct"):
            owner.marks[command.text] = answer.key
        elif name == "subject":
            person.subject = command.subject
        elif name == "resume-person":
            self.people.pop()
            self.person.take_over(person)
            self.person.break_until, self.person.is_exact = person.break_until, False
        elif name == "limits":
            person.limit = command.pe_low
        elif name == "mute":
            person.muted = command.on
        elif name in ("break", "end-break"):
            person.break_until = command.until or 0.0
        elif name in ("on", "off"):
            self.recording = command.on
        elif name == "new-person":
            self.people.append(self.doubt or Truth(self.clock.unix_s, self.source))
            self.person.sources, self.doubt = {self.source}, None
            self.person.is_exact = owner is person
            self.person.levels.add(self.next_level())
        elif name == "same-person" and self.doubt:
            owner.sources = {self.source}
            person.take_over(owner)
            self.doubt = None

    @precondition(lambda self: self.sent)
    @rule(which=st.integers(1, 20))
    def repeat(self, which):
        command, answer = self.sent[-min(which, len(self.sent))]
        before = len(self.feed.heard)
        self.feed.send(command)
        assert [event.key for event in self.feed.heard[before:] if getattr(event, "reply_to", None)] == [answer.key]

    @rule(
        killed=st.booleans(),
        seconds=st.sampled_from([5, 8 * HOUR, 100 * HOUR]),
        mains=st.sampled_from(["both", "both", "50"]),
        zone=st.sampled_from(["UTC", "UTC", "Asia/Taipei", "America/New_York"]),
    )
    def restart(self, killed, seconds, mains, zone):
        self.stop(killed)
        self.passes(seconds, lost_time.NOT_RUNNING)
        self.clock.advance(seconds)
        self.settings = replace(USUAL, mains=mains)
        os.environ["TZ"] = zone
        time.tzset()
        self.start()

    @precondition(lambda self: self.recording and not self.away)
    @rule(killed=st.booleans())
    def boot_in_1970(self, killed):
        self.stop(killed)
        self.person.saw_1970 = True
        wrong_by_s = 1e6 - self.clock.unix_s
        self.clock.unix_s += wrong_by_s
        self.start()
        self.feed.stamp = self.clock.unix_s
        self.feed.push(EEG[:, : 12 * FS] + LEVEL_UV * self.level, size=4 * FS)
        self.clock.unix_s -= wrong_by_s
        self.feed.stamp -= wrong_by_s
        self.feed.tick()

    @rule(seconds=st.sampled_from([30, 8 * HOUR]))
    def clock_leaps_ahead(self, seconds):
        self.passes(seconds, lost_time.STOPPED if self.away and self.recording else lost_time.NOT_RUNNING)
        self.person.is_exact &= not (self.away and self.doubt)  # Two causes are true, and either may be named.
        self.clock.unix_s += seconds
        self.feed.tick()

    @rule()
    def disk_goes_or_returns(self):
        self.feed.runner.sum_up_days()  # So that the worker has no file open meanwhile.
        if self.away:
            self.disk.rmdir()  # Which fails if anything has landed beneath it.
            (self.top / "away").rename(self.disk)
        else:
            self.disk.rename(self.top / "away")
            self.disk.mkdir()
        self.away = not self.away
        self.person.changes += 1
        self.feed.wait(7, step_s=3.5)

    @invariant()
    def what_was_confirmed_is_so(self):
        type(self).steps += 1
        person, status = self.person, self.feed.status()
        person.folder = self.feed.runner.storage.folder
        assert self.feed.of(m.Config)[-1].settings["pe_low"] == person.limit
        assert status.subject == (None if self.doubt else person.subject)
        assert status.muted == ("O1",) * person.muted
        resting = person.break_until > self.clock.unix_s
        if resting and status.rest_until is None and "break-ended" in self.feed.codes():  # The headset is back.
            person.break_until = 0.0
        else:
            assert status.rest_until == (m.iso_time(person.break_until) if resting else None)
        assert status.recording == ("off" if not self.recording else "stopped" if self.away else "on")
        assert ("recording-stopped" in self.feed.alarms()) == (status.recording == "stopped")
        assert ("same-person" in self.feed.alarms()) == bool(self.doubt)
        assert not (self.away and list(self.disk.iterdir()))

    @precondition(lambda self: self.recording and not (self.away or self.doubt))
    @rule()
    def the_days_are_true(self):
        self.eeg(12)
        person = self.person
        periods = [period for period in self.feed.days() if period.part != "check"]
        is_young = self.clock.unix_s - person.since < 30 * 86400  # A longer pause has no periods.
        assert not is_young or all(one.end == other.start for one, other in pairwise(periods))
        assert len({(period.date, period.part) for period in periods}) == len(periods)
        if self.settings == USUAL:
            values = {
                period.start for period in periods if period.over and any(one.medians for one in period.leads.values())
            }
            assert {start for start in person.values if start >= periods[0].start} <= values
            person.values |= values
        if self.keep_days:
            return
        for period in periods[1:-1]:
            assert abs(period.usable_s + sum(period.lost_s.values()) - (period.end - period.start)) < 8, period
        is_whole = is_young and periods[0].start <= person.since
        if is_whole and person.is_exact:
            lead_in_s = person.since - periods[0].start
            for cause in CAUSES:
                found_s = sum(period.lost_s.get(cause, 0) for period in periods)
                if cause == lost_time.NOT_RUNNING and found_s - person.lost_s[cause] > lead_in_s / 2:
                    found_s -= lead_in_s * person.saw_1970  # Its first period may then be counted from its start.
                assert abs(found_s - person.lost_s[cause]) <= TOLERANCE_S * person.changes, (
                    cause,
                    found_s,
                    person.lost_s,
                )

    def teardown(self):
        with self.stack:
            if hasattr(self, "feed"):
                self.settle()
                self.running.close()
                self.each_folder_holds_one_person()
        shutil.rmtree(self.top, ignore_errors=True)

    def settle(self):
        if self.away:
            self.disk_goes_or_returns()
        self.command("on", 1, None)
        self.what_was_confirmed_is_so()
        if not self.doubt:
            self.the_days_are_true()

    def each_folder_holds_one_person(self):
        """The name of a folder that was never made may be given again."""
        last_by_folder = {person.folder: person for person in self.people}
        assert not any(person.marks for person in self.people if last_by_folder[person.folder] is not person)
        for person in last_by_folder.values():
            levels, marks = set(), []
            if (person.folder / "entrowatch.db").exists():
                with Archive(person.folder) as archive:
                    marks = [event.text for event in archive.events(marks=True)]
                    for file in archive.files():
                        for x in BdfReader(file.path).pieces(file.samples):
                            levels |= set(np.rint(x[np.isfinite(x)] / LEVEL_UV).astype(int).tolist())
            assert levels <= person.levels
            assert len(marks) == len(set(marks))
            assert set(marks) <= set(person.marks) if self.keep_days else set(marks) == set(person.marks)
