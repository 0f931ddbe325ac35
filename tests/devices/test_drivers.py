"""BrainFlow's real drivers, against stand-ins."""

import platform
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from entrowatch.devices import bluetooth
from entrowatch.devices.headsets import Headset
from entrowatch.devices.library import load_brainflow
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream.arrays import Samples
from entrowatch.stream.pipeline import Pipeline
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.timing.clocks import arrival_now
from entrowatch.stream.timing.packets import PacketLosses
from support.outlets import connected, read_samples, read_until
from support.standins import CYTON_UV, Crown, Cyton

crown = pytest.mark.xdist_group("port 9000")


@pytest.mark.parametrize(
    "lost", [lambda n: n % 10 == 5, lambda n: 500 <= n < 600, lambda n: 500 <= n < 900], ids=["10%", "0.4 s", "1.6 s"]
)
def test_a_cytons_samples_are_placed_by_its_counter(lost):
    with Cyton(lost) as cyton, closing(Headset(Hints(headset="cyton", channels=("O1",)), cyton.port)) as headset:
        pipeline, pieces = Pipeline(connected(headset), Settings(measures=["pe"])), []
        while pipeline.position < 1400:
            if chunk := headset.read():
                pieces += pipeline.push(replace(chunk, arrival=arrival_now(0)))
    offsets = [
        np.rint(piece.samples[0] / CYTON_UV) - piece.position - np.arange(piece.samples.shape[1])
        for piece in pieces
        if isinstance(piece, Samples)
    ]
    assert np.nanmin(np.hstack(offsets)) == np.nanmax(np.hstack(offsets))


def test_a_daisy_that_loses_either_half_of_a_sample_keeps_its_count_and_its_leads_in_step():
    lost = {200, 301, 400, 402, 510, 511}
    with Cyton(lost.__contains__) as cyton, closing(Headset(Hints(headset="daisy"), cyton.port)) as headset:
        info = connected(headset)
        losses = PacketLosses(info.counter, info.fs)
        chunks = read_until(headset, lambda chunks: sum(len(chunk.stamps) for chunk in chunks) > 300)
    counts = np.rint(np.hstack([losses.filled(chunk).samples for chunk in chunks]) / CYTON_UV)
    expected = counts[0, 0] // 2 + np.arange(counts.shape[1])
    expected[np.isin(expected, [number // 2 for number in lost])] = np.nan
    assert np.array_equal(counts // 2, np.tile(expected, (16, 1)), equal_nan=True)


@crown
def test_a_crowns_milliseconds_are_dated_and_a_later_crown_is_not_merged():
    with Crown("aaa", 1.0), closing(Headset(Hints(headset="crown"))) as headset:
        connected(headset)
        with Crown("bbb", 2.0):
            samples, stamps = read_samples(headset, 300)
    assert set(samples.ravel()) == {1.0}
    assert stamps[-1] == pytest.approx(time.time(), abs=20)
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 256, rel=0.01)


@crown
def test_two_crowns_are_refused_until_one_is_chosen():
    with Crown("aaa", 1.0), Crown("bbb", 2.0):
        with pytest.raises(EntrowatchError, match=r"2 Crowns: aaa, bbb.*--address"):
            connected(Headset(Hints(headset="crown")))
        with closing(Headset(Hints(headset="crown"), "bbb")) as headset:
            connected(headset)
            assert set(read_samples(headset, 100)[0].ravel()) == {2.0}


@pytest.mark.parametrize("address", ["00:55:da:b0:1a:2b", "00-55-DA-B0-1A-2B", "0055dab01A2B", " 0055.dab0.1a2b"])
def test_a_mac_address_may_be_spelt_in_any_way(address, monkeypatch):
    assert bluetooth.Sighting("00:55:DA:B0:1A:2B", "Muse-1A2B").is_called(address)
    monkeypatch.setattr(sys, "platform", "win32")
    assert bluetooth.system_address(address) == "00:55:da:b0:1a:2b"


def test_a_missing_library_is_named(tmp_path):
    assert "libsimpleble-c.so" in bluetooth.missing_library(tmp_path)


def test_an_arm_machine_is_told_to_build_brainflow(monkeypatch):
    def wrong_processor():
        raise OSError("cannot open shared object file")

    monkeypatch.setattr(load_brainflow().BoardShim, "disable_board_logger", wrong_processor)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(EntrowatchError, match=r"no libraries for aarch64\. Build"):
        Headset(Hints(headset="muse-2"))
