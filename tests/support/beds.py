"""A real Bed, fed by hand and with no broker to talk to."""

from contextlib import contextmanager

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream.bed.bed import Bed
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Alarms, Event
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.source import Chunk, SourceInfo

START = 1_772_331_247.25
_ABOUT = {"name": "A Person's headset", "exact": True}


class Feed:
    def __init__(self, bed, recorder, heard, fs, start):
        self.bed, self.recorder, self.heard, self.fs, self.stamp = bed, recorder, heard, fs, start

    def push(self, x, gap_s=0.0, size=100, markers=()):
        stamps = self.stamp + gap_s + np.arange(x.shape[1]) / self.fs
        self.stamp += gap_s + x.shape[1] / self.fs
        for k in range(0, x.shape[1], size):
            self.bed.take(Chunk(x[:, k : k + size], stamps[k : k + size], markers if k == 0 else ()))
            self.bed.do_chores()

    def of(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def alarms(self):
        """The ids of those in force."""
        return [alarm.id for alarm in self.of(Alarms)[-1].alarms]

    def texts(self, kind):
        return [event.text for event in self.of(Event) if event.kind == kind]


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
    **recording,
):
    heard, recorder = [], Recorder(folder, **recording) if folder else None
    settings = settings or Settings(measures=("sampen", "pe"))
    bed = Bed(settings, limits or Limits(), publisher or Publisher(Broker(), "test"), recorder, heard.append)
    try:
        bed.connect(SourceInfo(format="test", fs=fs, channels=tuple(channels), **_ABOUT | (about or {})))
        yield Feed(bed, recorder, heard, fs, start)
    finally:
        bed.finish()
        bed.close()
