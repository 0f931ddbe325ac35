"""Real windows on a real broker, with beds that say what a test tells them to."""

import time
from contextlib import ExitStack

import numpy as np
from entrowatch.monitor.window.window import Window
from entrowatch.stream.messages import Config, Status, Waveform, iso_time
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.mqtt.subscriber import Subscriber
from entrowatch.stream.readings import ChannelReading, Reading
from entrowatch.stream.timing.clocks import arrival_now
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QApplication, QDialog, QMenu

from .beds import fed_bed
from .brokers import Embedded

START = 1_772_331_240.0
_PATIENCE_S = 40
FOUR = ("TP9", "AF7", "AF8", "TP10")


def lead(sampen=1.5, pe=0.9, quality=100, reason=None, **others):
    return ChannelReading(sampen, pe, quality, reason, **others)


def reading(seq, channels=FOUR, run="a", start=START, mse=None, every=None, **leads):
    """Every lead is `every`, but for those named."""
    values = {name: leads.get(name, every or lead()) for name in channels}
    return Reading(time=iso_time(start + seq), seconds=seq, run=run, seq=seq, channels=values, mse=mse)


def config(channels=FOUR, run="a", origin="live", source="Headset", **settings):
    return Config(run, "0", source, origin, 256, tuple(channels), 3, {"hop_s": 1, "window_s": 30} | settings)


def waveform(kind, seconds, samples, fs=256, run="a"):
    return Waveform(run, kind, seconds, fs, len(samples), np.asarray(samples, "<f4").tobytes())


class Rig(ExitStack):
    """The windows' clock stands still until `skip`, so that no test depends on the machine's speed."""

    def __init__(self, qtbot):
        super().__init__()
        self.qtbot, self.now, self.windows, self.tended = qtbot, 0.0, [], []
        self.server, self._serving = Embedded(), self.enter_context(ExitStack())
        self.broker = Broker(url=self.server.url)
        self.start_broker()

    def start_broker(self):
        self._serving.enter_context(self.server)

    def stop_broker(self):
        self._serving.close()

    def publisher(self, name="bed-1"):
        publisher = self.enter_context(Publisher(self.broker, name))
        self.until(lambda: publisher.connected)
        return publisher

    def bed(self, name="bed-1", status=None, **about):
        publisher = self.publisher(name)
        publisher.publish(config(**about))
        publisher.publish(status or Status("running"))
        self.until(lambda: not publisher.waiting)
        return publisher

    def real_bed(self, folder=None, channels=("O1", "O2"), limits=None, name="bed-1", **more):
        """A real Bed on the broker, which is tended whenever the rig waits."""
        feed = self.enter_context(
            fed_bed(
                folder,
                channels,
                limits=limits,
                publisher=self.publisher(name),
                **{"clock": lambda: arrival_now(0.0)} | more,
            )
        )
        self.tended.append(feed)
        return feed

    def window(self, bed="bed-1"):
        subscriber = self.enter_context(Subscriber(self.broker, bed))
        window = Window(subscriber, bed, lambda: self.now)
        window.timer.stop()
        window.show()
        self.callback(window.deleteLater)
        self.callback(window.close)
        self.windows.append(window)
        self.until(lambda: subscriber.tried.is_set())
        return window

    def running(self, first=None, **about):
        """A bed, and a window that shows its first reading."""
        bed, window = self.bed(**about), self.window()
        self.until(lambda: window.bedside.bed.config and window.bedside.bed.status)
        bed.publish(first or reading(1, about.get("channels", FOUR)))
        self.until(lambda: window.bedside.bed.current)
        return bed, window

    def until(self, condition, each=lambda: None):
        """The condition's value, once it is true and the windows show it."""
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            each()
            self.settle()
            if value := condition():
                self.settle()
                return value
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    def settle(self):
        for feed in self.tended:
            feed.tick()
        for window in self.windows:
            window.catch_up()
        QApplication.processEvents()

    def skip(self, seconds):
        self.now += seconds
        self.settle()

    def command(self, publisher, kind):
        return self.until(lambda: [one for one in publisher.commands() if isinstance(one, kind)])[-1]

    def click(self, widget, at=None):
        """An entry of the header's menu is reached through that menu."""
        assert widget.isVisible()
        if isinstance(widget, QAction):
            menu = widget.parent()
            if not menu.isVisible():
                self.click(menu.parent().more)
            widget, at = menu, menu.actionGeometry(widget).center().toPointF()
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, **({"pos": at.toPoint()} if at else {}))
        self.settle()

    def press(self, widget, *keys):
        for key in keys:
            self.qtbot.keyClick(widget, getattr(Qt.Key, f"Key_{key}"))
            self.settle()


def dialog_of(window):
    (dialog,) = [one for one in window.findChildren(QDialog) if one.isVisible()]
    return dialog


def listed_events(window):
    """Return the alarms in force, and then each row of the open list of events."""
    rows = window.event_list.rows
    items = map(rows.topLevelItem, range(rows.topLevelItemCount()))
    return [window.event_list.in_force.toPlainText(), *(" | ".join(map(item.text, range(3))) for item in items)]


def choose(rig, window, label, large=False):
    """Click an entry of the trend's menu of measures, and tell whether it could be chosen."""
    rig.click(window.bedside.trend.lanes_button)
    (top,) = [one for one in window.findChildren(QMenu) if one.isVisible()]
    menu = top.large if large else top
    (action,) = [one for one in menu.actions() if one.text() == label]
    enabled = action.isEnabled()
    if large:
        top.setActiveAction(menu.menuAction())
    rig.qtbot.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
    if not enabled:
        top.close()
    rig.settle()
    return enabled


def number(window, measure="sampen"):
    return window.bedside.trend.numbers[measure].shown


def banner(window):
    return window.banner.shown.text
