import subprocess
import sys

import pytest
from entrowatch.monitor import window
from entrowatch.monitor.client import words
from entrowatch.monitor.window.keys import BINDINGS
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.messages import Acknowledge, AddMark, Alarm, Alarms, Status
from entrowatch.stream.mqtt.subscriber import Subscriber
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QPlainTextEdit
from support.commands import Command
from support.screens import dialog_of

linux = pytest.mark.skipif(sys.platform != "linux", reason="it is about X11")


def test_importing_the_package_does_not_import_qt():
    code = "import sys, entrowatch.monitor.window; print('PySide6' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@linux
@pytest.mark.parametrize(
    ("environment", "reason"),
    [
        ({"QT_QPA_PLATFORM": "offscreen"}, None),
        ({}, "There is no display"),
        ({"QT_QPA_PLATFORM": "nonsense"}, "Qt has no platform 'nonsense'"),
        ({"DISPLAY": "not a display"}, "Qt "),
    ],
)
def test_unavailable_gives_the_reason_where_qt_would_abort(monkeypatch, environment, reason):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY", "XDG_SESSION_TYPE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert window.unavailable() is None if reason is None else window.unavailable().startswith(reason)


def test_show_ends_when_told_and_saves_a_png(rig, tmp_path):
    with Subscriber(rig.broker, "bed-1") as subscriber:
        window.show(subscriber, "bed-1", lambda: True, tmp_path / "shot.png")
        with pytest.raises(EntrowatchError, match=r"Can't save .*shot\.png: No such file"):
            window.show(subscriber, "bed-1", lambda: True, tmp_path / "absent" / "shot.png")
    assert QImage(str(tmp_path / "shot.png")).width() == 1280


def test_an_error_closes_the_window_rather_than_leave_it_looking_live(rig):
    with Subscriber(rig.broker, None) as subscriber, pytest.raises(ZeroDivisionError):
        window.show(subscriber, None, lambda: 1 / 0, None)


def test_every_key_is_listed_in_the_window(rig):
    shown = rig.window()
    rig.press(shown, "Question")
    listed = dialog_of(shown).findChild(QPlainTextEdit).toPlainText()
    for explanation in words.EXPLANATIONS.values():
        assert explanation in listed
    for binding in BINDINGS:
        assert binding.meaning in listed


@linux
def test_on_a_real_x_server_a_click_opens_a_bed_and_keys_reach_it(rig, x11, tmp_path):
    def click_the_tile():
        bed.publish(Status("running"))
        x11("mousemove", "200", "250", "click", "1")

    bed = rig.bed()
    bed.publish(Alarms((Alarm("x", "technical", "No signal", ""),)))
    flags = ("--broker", rig.broker.url, "--screenshot", tmp_path / "x.png")
    with Command("view", *flags, **x11.environment) as view:
        x11.wait_for("^Ward")
        main = rig.until(lambda: x11("search", "--name", "^bed-1").split(), click_the_tile)[0]
        x11("windowfocus", "--sync", main, "key", "a")
        assert rig.command(bed, Acknowledge).ids == ("x",)
        x11("key", "m")
        x11("windowfocus", "--sync", x11.wait_for("^Mark an event"), "type", "awake")
        x11("key", "Return")
        assert rig.command(bed, AddMark).text == "awake"
        x11("windowfocus", "--sync", main, "key", "ctrl+w")
        assert view.wait() == 0
    assert QImage(str(tmp_path / "x.png")).width() == 1280
