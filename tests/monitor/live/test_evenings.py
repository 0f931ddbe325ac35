"""A home's evenings, through `entrowatch watch --headset`, BrainFlow's real drivers and a stand-in for BlueZ."""

import os
import signal
import socket
import subprocess
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import psutil
import pytest
from entrowatch.monitor.cli.flags import read_config
from entrowatch.stream.messages import unix_time
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.bdf import BdfReader
from support.bluez import BlueZ
from support.brokers import Embedded, Listener, eventually
from support.commands import PROGRAM, Command
from support.radios import Athena, Ganglion, Muse, locate, worn_muse


class Home(ExitStack):
    def __init__(self, folder, model, *radios):
        super().__init__()
        self.folder = folder
        self.bluez = self.enter_context(BlueZ(*radios))
        broker = self.enter_context(Embedded())
        self.listener = self.enter_context(Listener(broker.port))
        self._flags = ("--headset", model, "--record", folder, "--broker", broker.url, "--measures", "pe")

    def start(self, **environment):
        command = Command("watch", "--headless", *self._flags, **self.bluez.environment, **environment)
        self.watch = self.enter_context(command)

    @property
    def status(self):
        return [{}, *self.listener.on("status")][-1]

    def says(self, words):
        eventually(lambda: words in self.status.get("detail", ""))

    def records(self, seconds):
        eventually(lambda: self.status.get("state") == "running")
        until = self.status["recorded_s"] + seconds
        eventually(lambda: self.status["recorded_s"] >= until)

    def driver(self):
        (driver,) = [one for one in psutil.Process(self.watch.process.pid).children() if "driver" in str(one.cmdline())]
        return driver


def assert_stored_once_or_in_a_marked_gap(folder, radio, links):
    """Return each file, and where it lies in the headset's EEG."""
    with Archive(folder) as archive:
        files, events = archive.files(), archive.events()
    times_stored = np.zeros(radio.eeg.shape, int)
    whole = radio.sent.all(axis=0)
    # BrainFlow also spoils the packets beside one of which it has only some leads.
    beside_a_part = np.convolve(radio.sent.any(axis=0) & ~whole, np.ones(25), "same") > 0
    starts = []
    for file in files:
        samples = np.hstack(list(BdfReader(file.path).pieces(file.samples)))
        starts.append(locate(samples, radio))
        span = slice(starts[-1], starts[-1] + samples.shape[1])
        assert (np.isfinite(samples) == radio.sent[:, span])[:, ~beside_a_part[span]].all()
        times_stored[:, span] += np.isfinite(samples)
    assert times_stored.max() == 1
    assert starts == sorted(starts)
    assert len(files) == radio.links == links
    marked = [unix_time(event.time) for event in events if event.code in ("gap", "recording-restarted")]
    for before, after in pairwise(files):
        assert any(before.end - 1 <= time <= after.start + 1 for time in marked)
    assert "samples-lost" in [event.code for event in events]
    assert not {"source-in-doubt", "clock-stepped", "fault"} & {event.code for event in events}
    assert not [event.text for event in events if "wrong-rate" in event.data.get("ids", ())]
    return list(zip(files, starts, strict=True))


def test_a_muse_through_an_evening_of_troubles_beside_a_neighbours(tmp_path, recordings):
    ours = Muse(np.hstack([worn_muse(recordings), worn_muse(recordings, 1)]))
    theirs = Muse(worn_muse(recordings, 2), "Muse-77EE")
    ours.on = theirs.on = False
    ours.loses = lambda packet, lead: packet % 50 == 10 or (packet % 17 == 8 and lead == packet % 4)
    with Home(tmp_path, "muse-2", ours, theirs) as home:
        home.start()
        home.says("Check that it is on")
        ours.on = True
        home.records(4)

        ours.on, theirs.on = False, True
        home.says("In range is Muse-77EE")
        ours.on = True
        home.records(2)

        driver = home.driver()
        driver.suspend()  # Else it would let go of the headset.
        home.watch.wait(signal.SIGKILL)
        driver.kill()
        eventually(lambda: home.status["state"] == "offline")
        assert ours.connected
        home.start()
        home.records(2)

        home.bluez.has_adapter = False
        home.says("no Bluetooth adapter")
        home.bluez.has_adapter = True
        home.records(2)

        home.driver().kill()
        eventually(lambda: home.status["state"] == "waiting")
        home.records(2)
        assert home.watch.wait(signal.SIGTERM) == 0
        eventually(lambda: not ours.connected)
    assert theirs.links == 0
    for file, start in assert_stored_once_or_in_a_marked_gap(tmp_path, ours, links=5):
        assert file.start == pytest.approx(ours.began + start / ours.fs, abs=1)


def test_an_athena_loses_packets_runs_flat_and_is_charged_while_the_watchdog_is_fed(tmp_path, recordings):
    athena = Athena(recordings / "athena/p1035.txt")
    athena.battery = 3
    athena.loses = lambda packet: packet % 50 == 20
    with Home(tmp_path / "eeg", "athena", athena) as home, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(30)
        home.start(NOTIFY_SOCKET=str(tmp_path / "notify"), WATCHDOG_USEC="180000000")
        home.records(8)
        assert home.status["battery"] == 3
        athena.on = False
        home.says("Its battery was at 3%. Charge it.")
        athena.battery, athena.on = 90, True
        home.records(2)
        assert home.status["battery"] == 90
        assert [systemd.recv(99) for _ in range(8)].count(b"WATCHDOG=1") > 4  # systemd's own tools write there too.
        assert home.watch.wait(signal.SIGTERM) == 0
    assert_stored_once_or_in_a_marked_gap(tmp_path / "eeg", athena, links=2)


def test_a_ganglion_is_let_go_when_only_the_recorder_is_killed(tmp_path, recordings):
    ganglion = Ganglion(worn_muse(recordings), firmware=2)
    ganglion.loses = lambda packet: packet % 150 == 80
    with Home(tmp_path, "ganglion", ganglion) as home:
        home.start()
        home.records(3)
        home.watch.wait(signal.SIGKILL)
        eventually(lambda: not ganglion.connected and home.status["state"] == "offline")
        home.start()
        home.records(2)
        assert home.watch.wait(signal.SIGTERM) == 0
    assert_stored_once_or_in_a_marked_gap(tmp_path, ganglion, links=2)


def test_setting_up_lists_the_headsets_in_range_and_keeps_the_chosen_ones_address(tmp_path, recordings):
    ours = Athena(recordings / "athena/battery-90.txt")
    with BlueZ(Muse(worn_muse(recordings)), ours) as bluez:
        environment = os.environ | bluez.environment | {"XDG_CONFIG_HOME": str(tmp_path)}
        answers = f"\n2\n{tmp_path}/eeg\n\n"  # With two in range, an empty answer chooses none.
        done = subprocess.run([PROGRAM, "setup-home"], input=answers, env=environment, capture_output=True, text=True)
    assert "2  MuseS-3C4D  ·  Muse S or Athena" in done.stderr
    config = read_config(tmp_path / "entrowatch/home.toml")
    assert (config["headset"], config["address"]) == ("muse-s", ours.address)
    assert "WatchdogSec=" in (tmp_path / "systemd/user/entrowatch.service").read_text()
