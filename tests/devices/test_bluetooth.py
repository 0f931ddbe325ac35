"""BrainFlow's real Bluetooth drivers, against a stand-in for BlueZ."""

import asyncio
import gc
import itertools
import random
import subprocess
import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest
from entrowatch.devices import bluetooth, headsets
from entrowatch.devices.counters import MuseRows
from entrowatch.devices.headsets import Headset
from entrowatch.stream import EntrowatchError
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.timing.clocks import arrival_now
from entrowatch.stream.timing.timeline import Gap, Timeline
from support.bluez import BlueZ, PrivateBus
from support.brokers import eventually
from support.outlets import connected, read_samples
from support.radios import Athena, Ganglion, Muse, locate, worn_muse


@pytest.fixture
def rig(monkeypatch):
    """Gives BlueZ with some headsets, and a function that opens one."""
    with ExitStack() as stack:

        def start(*radios, bus=BlueZ):
            bluez = stack.enter_context(bus(*radios))
            monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.environment["DBUS_SYSTEM_BUS_ADDRESS"])
            return bluez, lambda model, *address, **more: stack.enter_context(
                closing(Headset(Hints(headset=model), *address, **more))
            )

        yield start


def says(headset, words):
    for _ in range(40):
        assert not headset.connect()
        if words in headset.waiting_for:
            return True
    raise AssertionError(headset.waiting_for)


def placed(headset, info, seconds):
    """What the timeline makes of the headset's chunks, with NaN for what it finds to be lost."""
    timeline, pieces = Timeline(info.fs, counter=info.counter), []
    while sum(piece.shape[1] for piece in pieces) < seconds * info.fs:
        chunk = headset.read()
        for item in timeline.push(replace(chunk, arrival=arrival_now(0))) if chunk else ():
            assert isinstance(item, Gap | np.ndarray), item
            pieces.append(np.full((4, item.n_samples), np.nan) if isinstance(item, Gap) else item)
    return np.hstack(pieces)


def assert_whole(samples, radio):
    start = locate(samples, radio)
    sent = radio.sent[:, start : start + samples.shape[1]]
    assert not sent.all()
    assert np.array_equal(np.isfinite(samples), sent)


def test_an_athena_that_is_called_a_muse_s_is_dim_placed_by_its_counter_and_remembered(rig, recordings):
    athena = Athena(recordings / "athena/p1035.txt")
    athena.loses = lambda packet: packet % 25 == 20
    _, opened = rig(athena)
    headset = opened("muse-s", bed="home")
    info = connected(headset)
    assert info.name == "MuseAthena"
    assert_whole(placed(headset, info, 9), athena)
    assert headset.battery == 86
    assert [command for command in athena.commands if command.startswith("p1")] == ["p1035"]
    headset.close()
    links = athena.links
    assert connected(opened("muse-s", bed="home")) == info
    assert athena.links == links + 1


def test_an_athenas_battery_of_90_percent_and_its_blocks_of_two_samples(rig, recordings):
    athena = Athena(recordings / "athena/battery-90.txt")
    athena.loses = lambda packet: packet % 50 == 30
    headset = rig(athena)[1]("athena")
    assert_whole(placed(headset, connected(headset), 3), athena)
    assert headset.battery == 90


def test_a_muse_s_that_is_called_an_athena_is_taken_by_its_name_in_any_case(rig, recordings):
    muse = Muse(worn_muse(recordings), "MuseS-9F00")
    headset = rig(muse, Muse(worn_muse(recordings, 2)))[1]("muse-athena", "muses-9f00")
    info = connected(headset)
    assert (info.name, info.identity) == ("MuseS", f"39 {muse.address}")
    gc.collect()
    assert locate(read_samples(headset, 256)[0], muse) > 0


@pytest.mark.parametrize(("firmware", "states_version"), [(2, True), (2, False), (3, True)])
def test_a_ganglion_gives_the_true_microvolts_with_either_firmware(rig, recordings, firmware, states_version):
    ganglion = Ganglion(worn_muse(recordings)[:, :20_000], firmware, states_version)
    ganglion.loses = lambda packet: packet in (130, 201, 202)
    headset = rig(ganglion)[1]("ganglion")
    assert_whole(placed(headset, connected(headset), 4), ganglion)


def test_a_ganglion_whose_version_was_missed_once_is_not_taken_for_the_old_firmware(rig, recordings):
    ganglion = Ganglion(worn_muse(recordings)[:, :20_000], firmware=3)
    whole = ganglion.values
    ganglion.values = Ganglion(ganglion.eeg, firmware=3, states_version=False).values
    headset = rig(ganglion)[1]("ganglion")
    while ganglion.links < 2:
        assert not headset.connect()
    eventually(lambda: "b" in ganglion.commands)
    ganglion.values = whole
    connected(headset)
    assert locate(read_samples(headset, 200)[0], ganglion) > 0


@pytest.mark.parametrize("seed", range(20))
def test_a_muses_leads_stay_in_step_whichever_notifications_are_lost(seed):
    chance, rows, heard, blocks = random.Random(seed), MuseRows(), {}, []
    for packet, lead in itertools.product(range(65_400, 65_700), (3, 2, 0, 1)):
        if chance.random() < 0.1:
            continue
        rows.hear(lead, (packet % 2**16).to_bytes(2))
        heard[lead] = packet % 2**16
        if len(heard) == 4:  # As BrainFlow does. Each lead's samples hold their packet's number.
            blocks.append(np.repeat([[heard[lead]], *([heard[k]] for k in range(4))], 12, axis=1).astype(float))
            heard = {}
    given = np.hstack(blocks)
    cuts = sorted(chance.sample(range(given.shape[1]), 50))
    mended = np.hstack([rows.mend(piece) for piece in np.split(given, cuts, axis=1)])
    assert (np.diff((mended[0, ::12] - 65_400) % 2**16) > 0).all()
    for lead in range(1, 5):
        known = np.isfinite(mended[lead])
        assert np.array_equal(mended[lead, known], mended[0, known])
        assert known.sum() >= given.shape[1] - 12 * 4


def test_two_headsets_are_a_choice_and_one_in_use_is_left_alone(rig, recordings):
    ours, theirs = Muse(worn_muse(recordings)), Muse(worn_muse(recordings, 2), "Muse-77EE")
    _, opened = rig(ours, theirs)
    with pytest.raises(EntrowatchError, match=r"in range: .*Muse-77EE.*--address"):
        connected(opened("muse"))
    first = opened("muse", ours.address.lower())
    connected(first)
    assert says(opened("muse", ours.address), "Another program on this computer is using it")
    assert [one.in_use for one in bluetooth.headsets_in_range()] == [True, False]
    assert (ours.links, theirs.links) == (1, 0)


def test_each_fault_of_bluetooth_is_named_and_a_search_or_a_link_that_never_returns_is_given_up(
    rig, recordings, monkeypatch
):
    muse = Muse(worn_muse(recordings))
    bluez, opened = rig(muse)
    headset = opened("muse", muse.address)
    bluez.powered = False
    assert says(headset, "Bluetooth is switched off")
    bluez.has_adapter = False
    assert says(headset, "no Bluetooth adapter")
    bluez.unanswered = {"Connect"}
    bluez.has_adapter = bluez.powered = True
    assert says(headset, "Its driver hung, and is started again")
    bluez.unanswered = {"StartNotify"}
    with monkeypatch.context() as patch:
        patch.setattr(headsets, "_OPEN_S", 3.0)
        assert says(headset, "Connecting to")
        assert says(headset, "Its driver hung")
    bluez.unanswered = set()
    connected(headset)
    bluez.unanswered = {"StartDiscovery"}
    monkeypatch.setattr(bluetooth, "_ANSWER_S", -2.5)
    with pytest.raises(EntrowatchError, match="Bluetooth does not answer"):
        bluetooth.headsets_in_range()


def test_a_computer_with_no_bluez_or_no_bus_is_told_so(rig, monkeypatch, tmp_path):
    rig(bus=PrivateBus)
    for _ in range(2):
        with pytest.raises(EntrowatchError, match="no Bluetooth service"):
            bluetooth.headsets_in_range()
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")


def test_the_search_of_windows_and_macos_finds_a_headset_and_names_a_fault(rig, recordings):
    """bleak has one interface on every system, and here it too talks to BlueZ."""
    bluez, _ = rig(Muse(worn_muse(recordings)))
    code = (
        "import asyncio, entrowatch.devices.bluetooth as b; print(asyncio.run(b._look_with_bleak(bool))[0].describe())"
    )
    assert "Muse-1A2B  ·  Muse 2" in subprocess.check_output([sys.executable, "-c", code], text=True)
    bluez.powered = False
    assert "is switched off" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


def test_a_refusal_by_macos_says_where_to_allow_it(monkeypatch):
    from bleak import BleakScanner, exc

    async def refuse(_):
        raise exc.BleakBluetoothNotAvailableError("denied", exc.BleakBluetoothNotAvailableReason.DENIED_BY_USER)

    monkeypatch.setattr(BleakScanner, "start", refuse)
    with pytest.raises(EntrowatchError, match="Privacy & Security"):
        asyncio.run(bluetooth._look_with_bleak(bool))
