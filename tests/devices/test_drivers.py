"""BrainFlow's real drivers, against stand-ins."""

import platform
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from entrowatch.devices import bluetooth, headsets
from entrowatch.devices.headsets import Headset
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream.arrays import Samples
from entrowatch.stream.pipeline import Pipeline
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.timing.clocks import arrival_now
from support.outlets import connected, read_samples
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
    assert Headset(Hints(headset="muse-2"), address)._params.mac_address == "00:55:DA:B0:1A:2B"
    monkeypatch.setattr(sys, "platform", "win32")
    assert bluetooth.system_address(address) == "00:55:da:b0:1a:2b"


@pytest.mark.parametrize(("has_bus", "cause"), [(False, "no Bluetooth service"), (True, "no Bluetooth adapter")])
def test_what_the_machine_lacks_for_bluetooth_is_named(monkeypatch, tmp_path, has_bus, cause):
    monkeypatch.delenv("DBUS_SYSTEM_BUS_ADDRESS", raising=False)
    monkeypatch.setattr(bluetooth, "_BUS", tmp_path if has_bus else tmp_path / "none")
    monkeypatch.setattr(bluetooth, "_ADAPTERS", tmp_path)
    headset = Headset(Hints(headset="muse-2"))
    headset._explain("BOARD_NOT_READY_ERROR")
    assert cause in headset.waiting_for
    assert "in range" not in headset.waiting_for


def test_a_missing_library_is_named(tmp_path):
    assert "libsimpleble-c.so" in bluetooth.what_is_lacking(tmp_path)


def test_an_arm_machine_is_told_to_build_brainflow(monkeypatch):
    def wrong_processor():
        raise OSError("cannot open shared object file")

    monkeypatch.setattr(headsets._load_brainflow().BoardShim, "disable_board_logger", wrong_processor)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(EntrowatchError, match=r"no libraries for aarch64\. Build"):
        Headset(Hints(headset="muse-2"))
