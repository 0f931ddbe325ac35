"""Recording folders, written by the real Recorder."""

import resource
import subprocess
from contextlib import contextmanager

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream.arrays import Samples
from entrowatch.stream.messages import Config, Event, encode, iso_time
from entrowatch.stream.pipeline import Note, Pipeline
from entrowatch.stream.readings import Reading
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.settings import Settings
from entrowatch.stream.source import Chunk, Marker, SourceInfo

MIDNIGHT = 1772323200.0  # 2026-03-01T00:00Z
QUICK = Settings(window_s=10, measures=("sampen", "pe"))


def config_of(run, fs, channels, settings):
    return Config(run, "0", "A. Name", "replay", fs, tuple(channels), settings.delay_s, settings.stored())


def record(folder, x, channels, fs=256, run="a", start=MIDNIGHT, settings=QUICK, marks=(), gap=None, rotate_s=3600):
    """Analyse and store one run. `marks` are (seconds, text), and `gap` is (at, length) in seconds."""
    stamps = start + np.arange(x.shape[1]) / fs
    if gap:
        stamps[round(gap[0] * fs) :] += gap[1]
    pipeline = Pipeline(SourceInfo("", "test", fs, tuple(channels), exact=True), settings, run=run)
    recorder = Recorder(folder, rotate_s=rotate_s)
    recorder.begin(config_of(run, fs, channels, settings), pipeline.time_at)
    markers = tuple(Marker(start + seconds, text) for seconds, text in marks)
    outputs = pipeline.push(Chunk(x, stamps, markers)) + pipeline.finish()
    notes = [output for output in outputs if isinstance(output, Note)]
    messages = [output for output in outputs if isinstance(output, Reading)]
    messages += [Event(iso_time(start + n.seconds), n.seconds, run, k, n.kind, n.text) for k, n in enumerate(notes)]
    recorder.store([o for o in outputs if isinstance(o, Samples)], [(m, encode(m)) for m in messages])
    assert not recorder.problem
    recorder.close()
    return [message for message in messages if isinstance(message, Reading)]


def store(folder, readings, channels, run="a", start=MIDNIGHT, settings=QUICK, marks=()):
    """Store ready-made readings, (seconds, {name: ChannelReading}), with no EEG."""
    recorder = Recorder(folder)
    recorder.begin(config_of(run, 256, channels, settings), lambda seconds: start + seconds)
    messages = [
        Reading(time=iso_time(start + seconds), seconds=seconds, run=run, seq=k, channels=leads)
        for k, (seconds, leads) in enumerate(readings)
    ]
    messages += [Event(iso_time(start + at), at, run, k, "mark", text) for k, (at, text) in enumerate(marks)]
    recorder.store([], [(message, encode(message)) for message in messages])
    assert not recorder.problem
    recorder.close()


def samples_of(folder):
    return np.hstack([chunk.samples for chunk in open_file(folder).chunks()])


def by_three_libraries(path):
    """Each one's samples and annotations."""
    raw, bdf = mne.io.read_raw_bdf(path, verbose="error"), edfio.read_bdf(path)
    yield raw.get_data() * 1e6, list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    yield np.array([signal.data for signal in bdf.signals]), [(note.onset, note.text) for note in bdf.annotations]
    with pyedflib.EdfReader(str(path)) as reader:
        onsets, _, texts = reader.readAnnotations()
        samples = np.array([reader.readSignal(k) for k in range(reader.signals_in_file)])
        yield samples, list(zip(onsets, texts, strict=True))


@contextmanager
def no_room():
    """Every write to a file fails, for real."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def mounted(place):
    done = subprocess.run(["mount", "-t", "tmpfs", "none", place], capture_output=True)
    if done.returncode:
        pytest.skip("this user may not mount a disk")
    try:
        yield
    finally:
        subprocess.run(["umount", "-l", place], check=True)
