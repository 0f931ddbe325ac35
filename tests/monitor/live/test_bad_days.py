"""Nothing outside the bed can stop it, and nothing is lost in silence: through the real commands."""

import json
import os
import pty
import signal
import subprocess
import termios
import time

import numpy as np
import psutil
import pytest
from entrowatch.stream.recording.archive import Archive
from support.brokers import Embedded, Listener, eventually
from support.commands import PROGRAM, Command, finish, made_up_edf
from support.folders import record, samples_of
from support.outlets import Outlet
from support.signals import eeg_like


@pytest.fixture
def server():
    with Embedded() as running:
        yield running


@pytest.fixture
def listener(server):
    with Listener(server.port) as running:
        yield running


def watch(server, *flags):
    return Command("watch", "--headless", "--broker", server.url, *flags)


def alarms(listener):
    return {alarm["id"]: alarm["text"] for message in listener.on("alarms")[-1:] for alarm in message["alarms"]}


def more_readings(listener, count=3):
    before = len(listener.on("readings"))
    eventually(lambda: len(listener.on("readings")) >= before + count, 120)


def test_a_stream_that_sends_at_another_rate_raises_an_alarm_that_names_the_flag(server, listener):
    with Outlet(fs=256) as outlet, watch(server) as watcher:
        outlet.fs = 200
        outlet.run()
        assert "--fs" in eventually(lambda: alarms(listener).get("wrong-rate"), 120)
        more_readings(listener, 6)
        assert watcher.wait(signal.SIGTERM) == 0
    assert max(reading["channels"]["O1"]["quality"] for reading in listener.on("readings")) < 50


def test_a_frozen_process_drains_its_backlog(server, listener, tmp_path):
    with Outlet().run(), watch(server, "--record", tmp_path) as watcher:
        more_readings(listener)
        watcher.process.send_signal(signal.SIGSTOP)
        time.sleep(22)
        watcher.process.send_signal(signal.SIGCONT)
        more_readings(listener, 26)
        assert watcher.wait(signal.SIGTERM) == 0
    with Archive(tmp_path) as archive:
        assert [event.text for event in archive.events() if event.kind != "alarm"] == []
    assert np.isfinite(samples_of(tmp_path)).all()
    assert samples_of(tmp_path).shape[1] > 28 * 256


def test_the_pace_of_slow_chunks_is_learnt(server, listener, tmp_path):
    with Outlet() as outlet, watch(server, "--record", tmp_path) as watcher:
        eventually(lambda: listener.on("config"), 120)
        first = outlet.clock()
        for k in range(4):
            time.sleep(max(0, first + 5 * (k + 1) - outlet.clock()))
            outlet.push(5 * 256, first + 5 * k + np.arange(5 * 256) / 256)
        eventually(lambda: len(listener.on("readings")) >= 17)
        assert watcher.wait(signal.SIGTERM) == 0
    assert [event["text"] for event in listener.on("events")].count("Alarm: No signal") == 1
    assert len(list(tmp_path.glob("*.bdf"))) == 1
    assert samples_of(tmp_path).shape[1] == 20 * 256


def test_a_source_that_returns_without_the_reference_is_waited_for_and_a_new_id_is_questioned(server, listener):
    with watch(server, "--reference", "Cz") as watcher:
        with Outlet(labels=("O1", "Cz")).run():
            more_readings(listener, 1)
        with Outlet(labels=("O1", "O2")).run():
            assert "--reference" in eventually(lambda: alarms(listener).get("source"))
            assert listener.state() == "waiting"
        with Outlet(labels=("O1", "Cz"), source_id="another").run():
            eventually(lambda: listener.state() == "running" and "source" not in alarms(listener))
            assert "Same person?" in eventually(lambda: alarms(listener).get("same-person"))
        assert watcher.wait(signal.SIGTERM) == 0


def test_a_second_watch_publishes_nothing_and_a_bed_that_has_left_can_be_retired(server, listener, tmp_path):
    file = made_up_edf(tmp_path)
    with watch(server, file, "--loop", "--home-assistant") as first:
        more_readings(listener, 1)
        with watch(server, file) as second:
            assert second.wait() == 1
        assert len({status["run"] for status in listener.on("status")}) == 1
        assert len(listener.on("baseline")) == 1
        assert "is running" in finish("retire", "bed-1", "--broker", server.url)[2]
        assert first.wait(signal.SIGTERM) == 0
    assert finish("retire", "bed-1", "--broker", server.url)[0] == 0
    with Listener(server.port) as late:
        late.send("last", "{}")
        assert [message.topic for message in eventually(lambda: late.messages)] == ["last"]


def test_home_assistant_gets_no_backlog(server, listener, tmp_path):
    record(tmp_path / "eeg", eeg_like(30), ["O1"], run="old")
    with watch(server, made_up_edf(tmp_path), "--record", tmp_path / "eeg", "--home-assistant") as watcher:
        eventually(lambda: sum(r["run"] == "old" for r in listener.on("readings")) == 30, 120)
        more_readings(listener, 2)
        assert watcher.wait(signal.SIGTERM) == 0
    (state_topic,) = {sensor["state_topic"] for sensor in listener.on("config") if "state_topic" in sensor}
    runs = {json.loads(message.payload)["run"] for message in listener.messages if message.topic == state_topic}
    assert len(runs) == 1
    assert "old" not in runs


def test_a_blocked_terminal_holds_up_no_bed(server, listener, tmp_path):
    ours, theirs = pty.openpty()
    flags = ["--headless", "--loop", "--speed", "10", "--sampen-low", "9", "--alarm-after", "30"]
    command = [PROGRAM, "watch", made_up_edf(tmp_path), "--broker", server.url, *flags]
    termios.tcflow(theirs, termios.TCOOFF)  # As Ctrl-S does.
    with subprocess.Popen(command, stdout=theirs, stderr=theirs) as process:
        try:
            eventually(lambda: alarms(listener), 120)
            more_readings(listener, 20)
        finally:
            process.kill()
    os.close(ours)
    os.close(theirs)


def test_a_recording_outlives_its_window(server, listener, tmp_path):
    flags = ["--loop", "--speed", "4", "--broker", server.url, "--record", tmp_path / "eeg"]
    with Command("watch", made_up_edf(tmp_path), *flags) as watcher:
        more_readings(listener)
        children = psutil.Process(watcher.process.pid).children()
        (window,) = (child for child in children if "python" in child.name())
        window.kill()
        eventually(lambda: "goes on without the window" in watcher.err and "sampen=" in watcher.out)
        more_readings(listener)
        assert listener.on("status")[-1]["recording"] == "on"
        assert watcher.wait(signal.SIGINT) == 0


def test_a_recording_folder_is_watched_for_a_while_with_its_window(server, tmp_path):
    record(tmp_path / "eeg", eeg_like(60), ["O1"])
    flags = ["--duration", "3", "--broker", server.url, "--screenshot", tmp_path / "window.png"]
    assert finish("watch", tmp_path / "eeg", *flags, "--record", tmp_path / "again")[0] == 0
    assert (tmp_path / "window.png").stat().st_size > 10_000
    assert samples_of(tmp_path / "again").shape[1] > 256


def test_the_demo_is_not_recorded_into_a_persons_folder(tmp_path):
    record(tmp_path, eeg_like(5), ["O1"])
    code, _, err = finish("demo", "--headless", "--record", tmp_path)
    assert code == 1
    assert "holds a person's EEG" in err
