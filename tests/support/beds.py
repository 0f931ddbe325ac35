"""A real bed on a real folder, fed by hand, on a made-up clock and with no broker to talk to."""

from contextlib import contextmanager

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream.bed import inputs
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.bed.runner import BedRunner
from entrowatch.stream.bed.storage import Storage
from entrowatch.stream.messages import Alarms, Days, Event, Status
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.source import Arrival, Chunk, SourceInfo

START = 1_772_331_247.25
_ABOUT = {"name": "A Person's headset", "exact": True}


class Clock:
    """It moves only when told to."""

    def __init__(self, unix_s=START):
        self.unix_s, self.steady_s = unix_s, 1000.0

    def __call__(self):
        return Arrival(self.unix_s, self.steady_s)

    def advance(self, seconds):
        self.unix_s += float(seconds)
        self.steady_s += float(seconds)


class Feed:
    """With no `clock`, the bed's follows the samples."""

    def __init__(self, runner, heard, info, start, clock):
        self.runner, self.heard, self.info, self.fs, self.stamp, self.clock = runner, heard, info, info.fs, start, clock

    @property
    def recorder(self):
        return self.runner.storage.recorder

    def push(self, x, gap_s=0.0, size=100, markers=()):
        stamps = self.stamp + gap_s + np.arange(x.shape[1]) / self.fs
        self.stamp += gap_s + x.shape[1] / self.fs
        for k in range(0, x.shape[1], size):
            if isinstance(self.clock, Clock):
                self.clock.advance(max(stamps[k : k + size][-1] + 1 / self.fs - self.clock.unix_s, 0))
            self.send(Chunk(x[:, k : k + size], stamps[k : k + size], markers if k == 0 else ()))

    def send(self, given):
        """Give the bed a command or any other input."""
        self.runner.send(given)
        self.tick()

    def tick(self):
        self.runner.tick()

    def connect(self, info):
        self.runner.connect(info)
        self.info, self.fs = info, info.fs

    def lose(self):
        self.send(inputs.Searching("The source was lost"))

    def wait(self, seconds, step_s=30.0):
        """Let the made-up clock run with no samples."""
        for left_s in np.arange(seconds, 0, -step_s):
            self.clock.advance(float(min(left_s, step_s)))
            self.tick()

    def days(self):
        self.runner.sum_up_days()
        return self.of(Days)[-1].periods

    def of(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def status(self):
        self.tick()
        return self.of(Status)[-1]

    def alarms(self):
        """The ids of those in force."""
        return [alarm.id for alarm in self.of(Alarms)[-1].alarms]

    def texts(self, kind):
        return [event.text for event in self.of(Event) if event.kind == kind]

    def codes(self):
        return [event.code for event in self.of(Event)]

    def kill(self):
        """Let go of the files as a killed process does, with nothing more written."""
        self.runner.past.close()
        self.runner.storage.close = lambda: None
        self.runner.finish = lambda: None
        self.runner.send = lambda _: None
        if recorder := self.recorder:
            recorder._database.close()
            recorder._lock.release()
            if recorder._raw and recorder._raw._file:
                recorder._raw._file._file.close()
            self.runner.storage.recorder = None


@contextmanager
def fed_bed(
    folder=None,
    channels=("O1",),
    fs=256,
    start=START,
    limits=None,
    settings=None,
    about=None,
    publisher=None,
    clock=None,
    connected=True,
    keep_days=None,
    rotate_s=3600,
    setup=None,
):
    heard, clock = [], clock or Clock(start)
    settings = settings or Settings(measures=("sampen", "pe"))
    publisher = publisher or Publisher(Broker(), "test")
    storage = Storage(publisher.bed, folder, keep_days, resumes=True, rotate_s=rotate_s)
    try:
        runner = BedRunner(settings, limits or Limits(), publisher, storage, heard.append, clock=clock, setup=setup)
    except BaseException:
        storage.close_folder()
        raise
    info = SourceInfo(format="test", fs=fs, channels=tuple(channels), **_ABOUT | (about or {}))
    feed = Feed(runner, heard, info, start, clock)
    try:
        feed.tick()
        if connected:
            feed.connect(info)
        yield feed
    finally:
        runner.finish()
        runner.send(inputs.SignOff("Stopped"))
        runner.close()
