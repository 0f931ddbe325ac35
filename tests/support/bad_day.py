"""A live source and a machine that go wrong in every known way, on a simulated clock, and the audit of the folder."""

import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace
from unittest import mock

import numpy as np
from entrowatch.stream.bed.inputs import Stalled
from entrowatch.stream.messages import Acknowledge, Event
from entrowatch.stream.recording import recorder
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.bdf import BdfReader
from entrowatch.stream.source import Arrival, Chunk, Marker

from .beds import START, fed_bed
from .folders import no_room
from .signals import eeg_like

FS, PACKET = 256, 32
LEADS = ("O1", "pages", "places")  # The last two spell each sample's number.
EEG = eeg_like(600)[0]
TOLERANCE_S = 0.1


class BadDay:
    """Each fault is a method that gives the words by which it must be named, or None if it must cost nothing."""

    def __init__(self, folder, seed):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.now = START  # The true time.
        self.arrived = START
        self.machine_off_s = 1000 - START  # It boots in 1970.
        self.stamps_off_s = self.waited_s = 0.0
        self.times, self.made = [], 0  # Of every sample, sent or not.
        self.unsent, self.excused, self.unnamed, self.marks = [], [], [], 0
        self.gaps_while_stopped = []
        self.identity = "first"
        self.stack = ExitStack()

    def run(self, seconds):
        """Counts the faults."""
        faults, count = [name for name in dir(self) if name.startswith("fault_")], 0
        with mock.patch.object(recorder, "_RETRY_S", 0.0), self.stack:
            self.start()
            self.send(100)
            self.machine_off_s = 0.0
            self.named("the machine's clock", "dated anew", lambda: self.send(20))
            while self.now < START + seconds:
                for name in self.rng.permutation(faults):
                    self.send(self.rng.integers(45, 90))
                    before = len(self.feed.heard)
                    self.named(name, getattr(self, name)(), lambda: self.send(45), before)
                    count += 1
        return count

    def named(self, name, words, afterwards, before=0):
        afterwards()
        heard = self.feed.heard[0 if self.restarted else before :]
        texts = [message.text for message in heard if isinstance(message, Event)]
        if words:
            self.unnamed += [] if any(words in text for text in texts) else [name]
        elif noise := [text for text in texts if "No samples" in text or "clock" in text or "--fs" in text]:
            self.unnamed.append(f"{name} was taken for: {noise[0]}")
        self.restarted = False
        del self.feed.heard[:]

    def start(self):
        self.arrived = self.now
        about = {"exact": False, "identity": self.identity}
        self.feed, self.restarted = (
            self.stack.enter_context(fed_bed(self.folder, LEADS, about=about, clock=self.clock)),
            True,
        )

    def clock(self):
        return Arrival(float(self.arrived + self.machine_off_s), float(self.arrived - START))

    def make(self, seconds, rate=FS):
        count = round(seconds * rate / PACKET) * PACKET
        numbers, times = self.made + np.arange(count), self.now + np.arange(count) / rate
        self.times.append(times)
        self.made += count
        self.now += count / rate
        return numbers, times

    def deliver(self, numbers, times, at, markers=(), wild=False):
        samples = np.array([EEG[numbers % len(EEG)], numbers // 4096, numbers % 4096], dtype=float)
        samples[0, 0] += 5e6 * wild
        at += self.rng.uniform(0.004, 0.02)
        self.arrived = at
        arrival = Arrival(at + self.machine_off_s, at - START, self.waited_s)
        self.feed.send(Chunk(samples, times + self.machine_off_s + self.stamps_off_s, markers, arrival=arrival))
        self.waited_s = 0.0

    def send(self, seconds, rate=FS, lose=lambda numbers: numbers < 0, size=2 * PACKET):
        numbers, times = self.make(seconds, rate)
        self.unsent.append(numbers[lost := lose(numbers)])
        for k in range(0, len(numbers), size):
            if (kept := ~lost[k : k + size]).any():
                self.deliver(numbers[k : k + size][kept], times[k : k + size][kept], times[k : k + size][-1])

    def silence(self, seconds):
        self.now += seconds
        self.waited_s = seconds
        self.arrived = self.now
        self.feed.send(Stalled())

    def fault_every_twelfth_sample_lost(self):
        self.send(15, lose=lambda numbers: numbers % 12 == 0)
        return "being lost"

    def fault_a_dropout(self):
        self.silence(self.rng.uniform(4, 60))
        return "No samples for"

    def fault_a_pause_that_the_stamps_miss(self):
        self.silence(15)
        self.stamps_off_s -= 15
        return "No samples for 1"

    def fault_stamps_leap_two_days(self):
        self.stamps_off_s += 2 * 86400
        self.send(5)
        self.stamps_off_s -= 2 * 86400
        return "clock stepped by +172800"

    def fault_stamps_step_back(self):
        self.stamps_off_s -= 5
        return "clock stepped by -5"

    def fault_our_own_freeze(self):
        numbers, times = self.make(self.rng.integers(8, 120))
        for k in range(0, len(numbers), 4 * FS):
            self.deliver(numbers[k : k + 4 * FS], times[k : k + 4 * FS], self.now)

    def fault_slow_chunks(self):
        for _ in range(4):
            numbers, times = self.make(length_s := self.rng.integers(5, 22))
            self.waited_s = float(length_s)
            for k in range(0, len(numbers), 4 * FS):
                self.deliver(numbers[k : k + 4 * FS], times[k : k + 4 * FS], self.now)

    def fault_a_wrong_rate(self):
        began = self.now
        self.send(30, rate=200)
        self.excused.append((began, self.now + 45))  # Stored, but only evenly between the file's two ends.
        return "--fs"

    def fault_another_source_id(self):
        self.silence(6)
        self.identity += "'"
        self.feed.connect(replace(self.feed.info, identity=self.identity))
        self.send(2)
        self.feed.send(Acknowledge(("same-person",)))
        return "Same person?"

    def fault_thirty_marks_a_second(self):
        numbers, times = self.make(10)
        for k in range(0, len(numbers), FS):
            markers = tuple(Marker(stamp, "trigger") for stamp in times[k : k + 240 : 8])
            self.deliver(numbers[k : k + FS], times[k : k + FS], times[k + FS - 1], markers)
            self.marks += len(markers)
        return "trigger"

    def fault_a_wild_sample(self):
        numbers, times = self.make(0.25)
        self.deliver(numbers, times, self.now, wild=True)

    def fault_a_full_disk(self):
        began = self.made
        with no_room():
            self.send(10)
        self.gaps_while_stopped.append((began - 2 * FS, self.made + FS))
        return "Recording stopped"

    def fault_a_restart_on_a_zeroed_page(self):
        self.stack.close()
        with closing(sqlite3.connect(self.folder / "entrowatch.db")) as database:
            (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'readings_by_time'").fetchone()
        with (self.folder / "entrowatch.db").open("r+b") as file:
            file.seek((page - 1) * 512)
            file.write(bytes(512))
        for earlier in self.folder.glob("damaged-*"):
            earlier.unlink()
        self.now += 20
        self.stamps_off_s = 0.0
        self.start()
        return "database was damaged"

    def fault_a_power_cut_that_loses_a_rename(self):
        self.stack.close()
        last = max(self.folder.glob("*.bdf"))
        last.rename(last.with_suffix(".part"))
        self.now += 60
        self.stamps_off_s = 0.0
        self.start()
        return "Recording restarted"

    def audit(self):
        """Counts of samples, and of all that is wrong."""
        true_times = np.concatenate(self.times)
        copies, errors_s = np.zeros(self.made, np.int8), np.zeros(self.made, np.float32)
        with Archive(self.folder) as archive:
            marks = sum(event.text == "trigger" for event in archive.events())
            for file in archive.files():
                _, pages, places = np.hstack([np.empty((3, 0)), *BdfReader(file.path).pieces(file.samples)])
                known = np.isfinite(places)
                numbers = np.rint(4096 * np.rint(pages[known]) + places[known]).astype(int)
                np.add.at(copies, numbers, 1)
                times = np.linspace(file.start, file.end, file.samples, endpoint=False)
                errors_s[numbers] = np.abs(times[known] - true_times[numbers])
        sent, may_lack = np.ones(self.made, bool), np.zeros(self.made, bool)
        sent[np.concatenate(self.unsent)] = False
        for start, stop in self.gaps_while_stopped:
            may_lack[start:stop] = True
        for start, stop in self.excused:
            errors_s[np.searchsorted(true_times, start) : np.searchsorted(true_times, stop)] = 0
        return {
            "sent": int(sent.sum()),
            "in a marked gap": int((sent & may_lack & (copies == 0)).sum()),
            "largest error of time, s": round(float(errors_s.max()), 3),
            "wrong": {
                "missing": int((sent & ~may_lack & (copies == 0)).sum()),
                "stored twice": int((copies > 1).sum()),
                "at a wrong time": int((errors_s > TOLERANCE_S).sum()),
                "marks missing": self.marks - marks,
                "faults not named": self.unnamed,
            },
        }
