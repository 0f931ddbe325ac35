"""Starting with no arguments, and staying open at a file's end, on a real X server."""

import signal
import threading

import platformdirs
import psutil
import pytest
from entrowatch.devices.captions import CAPTIONS
from entrowatch.monitor.live.start import headsets_to_offer, resistance_fitting
from entrowatch.monitor.window.fitting import _Head
from entrowatch.monitor.window.start import StartScreen
from entrowatch.stream.bed.reopened import Reopened
from entrowatch.stream.messages import AskEeg, SetLimits, encode
from PySide6.QtWidgets import QFileDialog, QLineEdit
from support.beds import START, fed_bed
from support.bluez import BlueZ
from support.brokers import Listener, eventually
from support.commands import Command, finish, made_up_edf
from support.radios import Ganglion, Muse, worn_muse
from support.screens import dialog_of
from support.signals import eeg_like


@pytest.fixture
def start(rig):
    def opened(streams=dict, problem="", in_range=dict):
        screen = StartScreen(streams, ["muse-2", "cyton"], problem, in_range, resistance_fitting)
        screen.show()
        rig.callback(screen.close)
        return screen

    return opened


def test_two_streams_are_a_choice_and_neither_is_chosen_for_the_user(rig, start):
    screen = start(lambda: {"uid-1": "Muse, left", "uid-2": "Muse, right"})
    rig.until(lambda: screen.streams.count() == 2)
    assert not screen.buttons["stream"].isEnabled()
    rig.click(screen.streams.viewport(), screen.streams.visualItemRect(screen.streams.item(1)).toRectF().center())
    rig.until(screen.buttons["stream"].isEnabled)
    rig.click(screen.buttons["stream"])
    folder = platformdirs.user_data_path("entrowatch") / "bed-1"
    assert screen.chosen == ["watch", "--bed=bed-1", "--stream=uid-2", f"--record={folder}"]


def test_a_headset_in_range_is_chosen_with_no_typing(rig, start, recordings, monkeypatch):
    ours = Muse(worn_muse(recordings), "MuseS-9F00")
    with BlueZ(Muse(worn_muse(recordings)), ours) as bluez:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.environment["DBUS_SYSTEM_BUS_ADDRESS"])
        screen = start(in_range=headsets_to_offer)
        rig.until(lambda: screen.in_range.count() == 2)
        assert not screen.buttons["in range"].isEnabled()
        row = screen.in_range.item(1)
        assert row.text().startswith("MuseS-9F00  ·  Muse S or Athena")
        rig.click(screen.in_range.viewport(), screen.in_range.visualItemRect(row).toRectF().center())
        rig.until(screen.buttons["in range"].isEnabled)
        rig.click(screen.buttons["in range"])
        screen.in_range.search.join()
    assert screen.chosen[:4] == ["watch", "--bed=bed-1", "--headset=muse-s", f"--address={ours.address}"]


def test_a_ganglion_is_fitted_by_its_resistances_and_released_before_monitoring(rig, start, recordings, monkeypatch):
    ganglion = Ganglion(worn_muse(recordings), firmware=3)
    ganglion.kilohms[2] = 400
    with BlueZ(ganglion) as bluez:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.environment["DBUS_SYSTEM_BUS_ADDRESS"])
        screen = start(in_range=headsets_to_offer)
        rig.until(screen.in_range.count)
        screen.in_range.setCurrentRow(0)
        rig.until(screen.buttons["in range"].isEnabled)
        rig.click(screen.buttons["in range"])
        drawing = screen.findChild(_Head)
        rig.until(lambda: drawing.shown and drawing.shown.word == "4 of 5 good")
        assert drawing.shown.advice[0].startswith("Ch3: Over 50 kΩ. Clean the skin")
        assert [one.name for one in drawing.shown.electrodes if one.tone == "warning"] == ["Ch3"]
        ganglion.kilohms[2] = 8
        rig.until(lambda: drawing.shown.tone == "good")
        ganglion.on = False
        rig.until(lambda: drawing.shown.word == "Not known")
        ganglion.on = True
        rig.until(lambda: drawing.shown.tone == "good")
        assert not screen.chosen
        rig.press(dialog_of(screen), "Return")
        eventually(lambda: not ganglion.connected)
        screen.in_range.search.join()
    assert screen.chosen[:4] == ["watch", "--bed=bed-1", "--headset=ganglion", f"--address={ganglion.address}"]


def test_a_headset_is_chosen_with_its_port(rig, start):
    screen = start()
    rig.press(screen.headset, "Down")
    rig.qtbot.keyClicks(screen.address, "COM3")
    rig.press(screen.record, "Space")
    rig.click(screen.buttons["headset"])
    assert screen.chosen == ["watch", "--bed=bed-1", "--headset=cyton", "--address=COM3"]


@pytest.mark.parametrize(("kind", "command"), [("file", "watch"), ("recording", "view")])
def test_a_file_or_a_recording_is_picked(rig, start, tmp_path, kind, command):
    path = made_up_edf(tmp_path, 5) if kind == "file" else tmp_path
    screen = start()
    rig.click(screen.buttons[kind])
    field = screen.findChild(QFileDialog).findChild(QLineEdit)
    rig.qtbot.keyClicks(field, str(path))
    screen.findChild(QFileDialog).accept()
    assert (screen.chosen[0], screen.chosen[-1]) == (command, str(path))


def test_a_problem_is_shown_with_no_flag(start):
    assert start(problem="a.csv states no rate. Give it with --fs.").problem.text() == "a.csv states no rate."


def test_no_arguments_lead_to_the_start_screen_and_a_failed_choice_back_to_it(rig, x11):
    with Command(**x11.environment) as program:
        first = x11.wait_for("^Start")
        screens = psutil.Process(program.process.pid).children()
        cyton_with_no_port = ["Tab", "Tab", "Tab", *["Down"] * 4, "Tab", "Tab", "space"]
        x11("windowfocus", "--sync", first, "key", *cyton_with_no_port)
        (again,) = eventually(lambda: set(psutil.Process(program.process.pid).children()) - set(screens))
        x11.wait_for("^Start")
        again.terminate()
        assert program.wait() == 1
        assert "needs a serial port" in program.err


def test_with_no_display_no_arguments_give_the_help():
    _, out, err = finish(QT_QPA_PLATFORM="", DISPLAY="", WAYLAND_DISPLAY="")
    assert "Usage" in out + err


def test_at_a_files_end_the_window_stays_and_the_bed_still_gives_its_eeg(rig, x11, tmp_path):
    flags = ("--speed", "max", "--broker", rig.broker.url)
    with (
        Listener(rig.server.port) as listener,
        Command("watch", made_up_edf(tmp_path), *flags, **x11.environment) as watch,
    ):
        eventually(lambda: any(status["answering"] for status in listener.on("status")), 120)
        listener.send("entrowatch/v1/bed-1/commands", encode(AskEeg("x")))
        assert eventually(lambda: listener.on("eeg/x"))[0]["channels"] == ["O1", "O2"]
        x11("windowfocus", "--sync", x11.wait_for("^bed-1"), "key", "ctrl+w")
        assert watch.wait() == 0
        eventually(lambda: not listener.on("status")[-1]["answering"])


def test_a_recording_begun_on_screen_outlives_its_window(rig, x11, tmp_path):
    flags = ("--loop", "--broker", rig.broker.url)
    with (
        Listener(rig.server.port) as listener,
        Command("watch", made_up_edf(tmp_path), *flags, **x11.environment) as watch,
    ):
        main = x11.wait_for("^bed-1")
        eventually(lambda: len(listener.on("readings")) > 1, 120)
        x11("windowfocus", "--sync", main, "key", "r")
        eventually(lambda: sum(status["recording"] == "on" for status in listener.on("status")) > 1)
        x11("key", "ctrl+w")
        x11("windowfocus", "--sync", x11.wait_for("^Close the window"), "key", "Return")
        eventually(lambda: "goes on without the window" in watch.err)
        assert listener.on("status")[-1]["recording"] == "on"
        assert watch.wait(signal.SIGINT) == 0


def test_a_recording_folder_is_looked_through_whole(rig, tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(700), size=2560)
        feed.send(SetLimits(sampen_high=2.9))
    stop = threading.Event()
    serving = threading.Thread(target=Reopened(tmp_path).serve, args=(rig.broker, "bed-1", stop))
    serving.start()
    rig.callback(serving.join)
    rig.callback(stop.set)
    window = rig.window()
    trend, review = window.bedside.trend, window.bedside.review
    rig.until(lambda: trend.trends.oldest < START + 5)
    assert trend.stretch()[0] <= START
    rig.until(lambda: 2.9 in [value for value, _ in trend.plots[trend.lanes[0]].limits])
    rig.click(trend.plots[trend.lanes[0]].viewport())
    rig.until(lambda: review.causes.text)
    assert not window.header.buttons["record"].isVisible()
    assert finish("view", tmp_path, "--duration", "1", "--screenshot", tmp_path / "x.png")[0] == 0


def test_the_demo_captions_each_spell_and_alarms_with_no_dip_before_it(rig):
    with (
        Listener(rig.server.port) as listener,
        Command("demo", "--headless", "--speed", "30", "--broker", rig.broker.url),
    ):
        window = rig.window("demo")
        rig.until(lambda: window.bedside.trend.caption.text in CAPTIONS.values())
        eventually(lambda: "Suppression" in [event["text"] for event in listener.on("events")])
    events = listener.on("events")
    marks = {event["text"]: event["seconds"] for event in events if event["kind"] == "mark"}
    alarm_s = next(event["seconds"] for event in events if "Band SampEn fell" in event["text"])
    assert marks.keys() == CAPTIONS.keys()
    assert marks["Slowing"] < alarm_s < marks["A lead off"]
    opening = [one for one in listener.on("readings") if 5 < one["seconds"] < marks["Slowing"]]
    means = [sum(lead["sampen_band"] for lead in one["channels"].values()) for one in opening]
    assert min(means) > 0.93 * max(means)


def test_the_demos_help_gives_its_own_defaults():
    shown = " ".join(finish("demo", "--help", COLUMNS="200")[1].split())
    for text in ("make a baseline. Default: 25.", "must stay out. Default: 10.", "in topics. Default: demo."):
        assert text in shown
