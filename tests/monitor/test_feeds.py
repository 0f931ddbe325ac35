"""Live EEG for researchers: the loops of a script, the LSL output, and all that a lab's stream carries."""

import math
import re
import signal
import subprocess
import sys
import threading
import time
from itertools import islice

import edfio
import entrowatch
import mne
import numpy as np
import pytest
from entrowatch.stream.lsl.library import configure
from entrowatch.stream.messages import unix_time
from entrowatch.stream.recording.archive import Archive
from support.brokers import Embedded, Listener, eventually, free_port
from support.commands import ROOT, Command, finish, made_up_edf
from support.outlets import Outlet
from support.signals import eeg_like

FEEDBACK = {"window_s": 2, "hop_s": 0.25, "delay_s": 0}
FLAGS = ("--window", 2, "--hop", 0.25, "--delay", 0)


def test_the_feedback_loop_of_the_manual_works_as_written(tmp_path):
    section = (ROOT / "docs/analysing.md").read_text(encoding="utf-8").partition("## Live, from a script")[2]
    code = re.search(r"```py\n(.*?)```", section, re.DOTALL)[1]
    with Command("replay", made_up_edf(tmp_path, 8), "--name", "Amp", "--speed", 8):
        done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert len(lines) == 32
    assert lines[0] == "warming up"
    assert re.fullmatch(r"\d{10}\.\d\d #+", lines[-1])


def test_a_loop_gets_a_stream_in_unix_time_and_leaving_it_releases_everything():
    with Outlet("Amp").run() as outlet:
        before, began = set(threading.enumerate()), time.time()
        for reading in entrowatch.live("Amp", channels=["O2"], **FEEDBACK):
            if reading.seconds == 2:
                break
        assert began < reading.time < time.time() + 0.1
        assert (list(reading.channels), reading.seq) == (["O2"], 7)
        assert reading.channels["O2"].amplitude == pytest.approx(20, rel=0.25)
        assert set(threading.enumerate()) <= before
        eventually(lambda: not outlet.lsl.have_consumers())


def test_a_loop_gets_a_headset():
    pytest.importorskip("brainflow")
    for _ in range(2):  # BrainFlow refuses a board that is still held.
        readings = list(islice(entrowatch.live(headset="synthetic", **FEEDBACK), 2))
        assert [reading.seconds for reading in readings] == [0.25, 0.5]


def test_a_stream_that_returns_as_another_starts_a_new_run_and_one_that_stays_away_is_an_error():
    with Outlet("Amp", source_id="first").run():
        readings = entrowatch.live("Amp", timeout_s=4, **FEEDBACK)
        first = next(readings)
    with Outlet("Amp", source_id="second").run():
        assert next(reading for reading in readings if reading.run != first.run).seq == 0
    with Outlet("Pulse", kind="PPG"), pytest.raises(entrowatch.EntrowatchError, match=r"No EEG came for 4 s.*'Pulse'"):
        list(readings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: entrowatch.live(delay=0), "Did you mean 'delay_s'"),
        (lambda: entrowatch.live(hop_s=60), "hop_s .* is longer than window_s"),
        (lambda: entrowatch.live(fs=-1), "fs must be"),
        (lambda: entrowatch.live(timeout_s=0), "timeout_s"),
        (lambda: entrowatch.subscribe("bed/1"), "MQTT topics reserve"),
        (lambda: entrowatch.subscribe(broker="http://here"), "broker must look like"),
        (lambda: next(entrowatch.subscribe(broker=f"127.0.0.1:{free_port()}", timeout_s=0.3)), "'bed-1' was not heard"),
    ],
)
def test_a_mistake_is_named_as_python_spells_it(call, message):
    with pytest.raises(entrowatch.EntrowatchError, match=message):
        call()


def test_a_subscriber_gets_what_the_analyzer_gives_and_its_loop_ends_with_the_bed(tmp_path):
    file = made_up_edf(tmp_path, 6)
    x = np.array([lead.data for lead in edfio.read_edf(file).signals])
    with Embedded() as server, Command("watch", file, "--headless", "--broker", server.url, "--speed", 4, *FLAGS):
        heard = list(entrowatch.subscribe(broker=server.url, timeout_s=300))
    expected = entrowatch.Analyzer(256, ["O1", "O2"], **FEEDBACK).push(x)
    assert [reading.seq for reading in heard] == list(range(24))
    assert math.isnan(heard[0].channels["O1"].sampen_band)
    for ours, theirs in zip(heard, expected, strict=True):
        for name in ("sampen_band", "pe", "alpha_rel", "slope1", "quality"):
            value = getattr(theirs.channels["O2"], name)
            assert getattr(ours.channels["O2"], name) == pytest.approx(value, abs=1e-5, nan_ok=True)
    assert heard[-1].time - heard[0].time == pytest.approx(5.75, abs=0.01)


def lab_outlet(name):
    """EEG, an EOG between them, breathing and a trigger channel, in volts."""
    pylsl = configure(False)
    info = pylsl.StreamInfo(name, "", 5, 256, "double64", name)
    channels = info.desc().append_child("channels")
    for label, kind in (("O1", "eeg"), ("VEOG", "eog"), ("O2", "eeg"), ("belt", "resp"), ("STI 014", "stim")):
        channel = channels.append_child("channel")
        for key, value in (("label", label), ("type", kind), ("unit", "0")):
            channel.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


@pytest.mark.parametrize("clock", ["lsl", "unix"])
def test_a_labs_stream_is_recorded_whole_and_its_readings_are_offered_on_its_clock(tmp_path, clock):
    pylsl, outlet, folder = configure(False), lab_outlet(clock), tmp_path / "recording"
    flags = ("--stream", clock, "--record", folder, "--lsl-out", *FLAGS)
    rows = np.vstack([eeg_like(5, channels=4) * 1e-6, np.zeros(1280)])
    rows[3] *= 100
    rows[4, 512:520] = 7
    with (
        Embedded() as server,
        Listener(server.port) as listener,
        Command("watch", "--headless", "--broker", server.url, *flags) as watcher,
    ):
        assert outlet.wait_for_consumers(120)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "entrowatch bed-1", timeout=120)[0])
        labels = inlet.info(20).get_channel_labels()
        inlet.open_stream(20)
        stamps = (pylsl.local_clock() if clock == "lsl" else time.time()) - 5 + np.arange(1280) / 256
        outlet.push_chunk(np.ascontiguousarray(rows.T), stamps.tolist())
        offered = [inlet.pull_sample(300) for _ in range(20)]
        assert watcher.wait(signal.SIGTERM) == 0
        assert "anyone who can reach this machine" in watcher.err
        readings, events = listener.on("readings"), listener.on("events")

    assert [stamp for _, stamp in offered] == pytest.approx(stamps[0] + np.arange(1, 21) / 4, abs=0.025, rel=0)
    last = dict(zip(labels, offered[-1][0], strict=True))
    assert list(readings[-1]["channels"]) == ["O1", "O2"]
    assert last["O2_sampen_band"] == pytest.approx(readings[-1]["channels"]["O2"]["sampen_band"], abs=1e-5)
    assert last["O2_quality"] == 100

    (mark,) = [event for event in events if event["kind"] == "mark"]
    assert (mark["text"], mark["seconds"]) == ("STI 014: 7", pytest.approx(2, abs=0.004))
    assert unix_time(mark["time"]) == pytest.approx(unix_time(readings[7]["time"]), abs=0.004, rel=0)

    with Archive(folder) as archive:
        (file,) = archive.files()
    recorded = {one.label: one for one in edfio.read_bdf(file.path).signals}
    assert list(recorded) == mne.io.read_raw_bdf(file.path).ch_names == ["O1", "O2", "VEOG", "RESP belt"]
    assert recorded["VEOG"].data == pytest.approx(rows[1] * 1e6, abs=0.002)
    assert recorded["RESP belt"].physical_dimension == "V"
    assert recorded["RESP belt"].data == pytest.approx(rows[3], abs=2e-7)
    assert finish("export", folder, "--out", tmp_path / "bids")[0] == 0
    listed = next((tmp_path / "bids").rglob("*_channels.tsv")).read_text(encoding="utf-8").splitlines()[1:]
    assert [line.split("\t")[1] for line in listed] == ["EEG", "EEG", "EOG", "RESP"]
    for source, settings in ((folder, {}), (file.path, FEEDBACK)):
        table = entrowatch.analyze(source, **settings)
        assert table.channel.tolist() == ["O1", "O2"] * 20
        assert table.sampen.iloc[-1] == pytest.approx(readings[-1]["channels"]["O2"]["sampen"], abs=0.01)
