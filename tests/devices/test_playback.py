import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
from entrowatch.devices.playback import Playback
from entrowatch.devices.simulator import simulate
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source import Chunk, Marker, SourceEnded, SourceInfo
from support.outlets import read_samples, read_until

STAMPS = 1e9 + np.arange(256) / 256 + 86400 * (np.arange(256) >= 100)
WHOLE = Chunk(np.arange(256.0)[None], STAMPS, (Marker(STAMPS[200], "dose"),))


def recording(*chunks):
    return SimpleNamespace(info=SourceInfo("a.edf", "EDF", 256, ("O1",)), chunks=lambda: iter(chunks))


@pytest.mark.parametrize("speed", [2, 50, math.inf])
def test_a_file_comes_whole_with_its_own_stamps_no_sooner_than_its_pace(speed):
    playback = Playback(recording(WHOLE), speed)
    assert playback.connect().origin == "replay"
    started = time.monotonic()
    chunks = read_until(playback, lambda chunks: sum(len(chunk.stamps) for chunk in chunks) == 256)
    assert time.monotonic() - started >= 0.99 / speed
    assert np.array_equal(np.concatenate([chunk.stamps for chunk in chunks]), STAMPS)
    assert np.array_equal(np.hstack([chunk.samples for chunk in chunks]), WHOLE.samples)
    (marked,) = [chunk for chunk in chunks if chunk.markers]
    assert marked.markers == WHOLE.markers
    assert 200 in marked.samples
    with pytest.raises(SourceEnded):
        playback.read()


def test_loops_join_without_a_seam():
    playback = Playback(recording(WHOLE), math.inf, loop=True)
    first, second, third = (playback.read() for _ in range(3))
    assert second.stamps[0] - first.stamps[-1] == third.stamps[0] - second.stamps[-1] == 1 / 256
    assert third.markers == (Marker(third.stamps[200], "dose"),)


def test_looping_nothing_ends():
    with pytest.raises(SourceEnded):
        Playback(recording(), loop=True).read()


def test_a_simulated_head_start_ends_now():
    playback = Playback(simulate(), head_start_s=600)
    assert playback.connect().dated
    before = time.time()
    _, stamps = read_samples(playback, 600 * 256)
    assert before - 0.01 <= stamps[-1] <= time.time() + 0.01


@pytest.mark.parametrize("speed", [0, -1, math.nan])
def test_an_impossible_speed_is_refused(speed):
    with pytest.raises(EntrowatchError, match="--speed"):
        Playback(simulate(), speed)
