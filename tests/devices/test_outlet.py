import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.devices.outlet import offer
from entrowatch.devices.playback import Playback
from entrowatch.devices.simulator import simulate
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.lsl.inlet import Inlet
from entrowatch.stream.source import Chunk, Marker, SourceInfo, SourceLost
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.timing.timeline import Gap, Mark, Timeline
from support.outlets import connected, read_samples


@contextmanager
def offered(source):
    stop, said = threading.Event(), []
    with ThreadPoolExecutor() as pool, closing(Inlet(Hints())) as inlet:
        done = pool.submit(offer, source, "Replay <1>", stop, say=said.append)
        try:
            yield inlet, said
        finally:
            stop.set()
            done.result()


def everything(inlet):
    try:
        while True:
            if chunk := inlet.read():
                yield chunk
    except SourceLost:
        return


def on_timeline(info, chunks):
    timeline = Timeline(info.fs, info.exact)
    items = [item for chunk in chunks for item in timeline.push(chunk)] + timeline.finish()
    marks = sorted((item.seconds, item.text) for item in items if isinstance(item, Mark))
    return (
        np.hstack([item for item in items if isinstance(item, np.ndarray)]),
        [item for item in items if isinstance(item, Gap)],
        marks,
    )


def assert_same_over_lsl(recording, speed):
    samples, gaps, marks = on_timeline(recording.info, recording.chunks())
    with offered(Playback(recording, speed)) as (inlet, said):
        info = connected(inlet)
        live_samples, live_gaps, live_marks = on_timeline(info, everything(inlet))
    assert (info.origin, info.channels, info.exact) == (
        "replay",
        recording.info.channels,
        recording.info.exact,
    )
    assert np.array_equal(live_samples, samples, equal_nan=True)
    assert live_gaps == gaps
    assert live_marks == [(pytest.approx(seconds, abs=1e-3), text) for seconds, text in marks]
    assert "no access control" in " ".join(said)
    return gaps, marks


def test_a_real_file_arrives_whole_at_speed_50(recordings):
    gaps, _ = assert_same_over_lsl(open_file(recordings / "muse/muselsl-a.csv", Hints()), 50)
    assert gaps == []


def test_tiny_gaps_nan_and_markers_survive_an_unpaced_replay():
    stamps = np.arange(120_000) / 256
    stamps[1000:] += 1 / 256
    stamps[5000:] += 3600
    samples = np.random.default_rng(0).normal(0, 20, (2, len(stamps)))
    samples[0, 7] = np.nan
    chunk = Chunk(samples, stamps, (Marker(0.0, "start"), Marker(stamps[-1], "µ end")))
    info = SourceInfo("night", "EDF", 256, ("O1", "Left & <right>"), dated=False, exact=True)
    gaps, marks = assert_same_over_lsl(SimpleNamespace(info=info, chunks=lambda: iter([chunk])), math.inf)
    assert (len(gaps), len(marks)) == (2, 2)


def test_simulated_eeg_says_so_and_its_head_start_lies_in_the_past():
    with offered(Playback(simulate(), head_start_s=30)) as (inlet, _):
        before = time.time()
        assert connected(inlet).origin == "simulated"
        _, stamps = read_samples(inlet, 30 * 256)
    assert before <= stamps[0] + 30 <= time.time()


def test_a_lost_source_is_reconnected_behind_the_same_outlet():
    class Flaky(Playback):
        reads = 0

        def connect(self):
            return replace(super().connect(), origin="live")

        def read(self):
            self.reads += 1
            if self.reads == 2:
                raise SourceLost("The battery is flat.")
            return super().read()

    with offered(Flaky(simulate())) as (inlet, said):
        assert connected(inlet).origin == "live"
        samples, _ = read_samples(inlet, 256)
    assert np.array_equal(samples[:, :256], next(simulate().chunks()).samples[:, :256])
    assert "The battery is flat. Reconnecting." in said


@pytest.mark.parametrize("name", ["", " ", "a\0b"])
def test_an_unusable_name_is_refused(name):
    with pytest.raises(EntrowatchError, match="--name"):
        offer(Playback(simulate()), name, threading.Event())
