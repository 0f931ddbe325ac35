"""The main window, which polls for messages each frame and switches between the ward and a bed."""

import math
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QBuffer, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QHBoxLayout, QStackedLayout, QVBoxLayout, QWidget

from ...stream.errors import EntrowatchError
from ...stream.messages import Command, Event, History, Message, unix_time
from ...stream.mqtt.subscriber import Subscriber
from ..client import words
from ..client.beds import Beds
from ..client.events import EventFetcher
from ..client.state import BedState, is_urgent, rank, tone_of
from . import dialogs, theme
from .banner import Banner, OtherBedAlarm, describe
from .bars import BottomBar, TopBar
from .bedside import Bedside
from .commands import Commands
from .event_list import EventList
from .handover import SHIFT_S, HandoverMaker
from .keys import BINDINGS
from .marking import QuickMarks
from .sound import Sound
from .tile import SPARK_POINTS, SPARK_S
from .ward import Ward

FRAME_MS = 28
_REFRESH_S = 0.2  # For everything but the moving EEG.
_MESSAGE_S = 8.0


class Window(QWidget):
    def __init__(self, subscriber: Subscriber, bed: str | None, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._subscriber = subscriber
        self._clock = clock
        self.beds = Beds(subscriber, clock())
        self.sound = Sound()
        self.bedside: Bedside | None = None
        self.ward = Ward(self.open_bed, self.beds) if bed is None else None
        self.asks_before_closing = False
        """Whether closing the window would stop its beds, and so any recording."""
        self.stop_was_chosen = False
        self._commands = Commands(self, self.beds.commands, self._say)
        self.event_list: EventList | None = None
        self._handover = HandoverMaker(subscriber, self._say, partial(dialogs.show_text, self, "No handover"))
        self._connections: dict[str, object] = {}
        self._refreshed_at = -math.inf
        self._message = ("", -math.inf)
        self._actions: dict[str, Callable[[], None]] = {
            "acknowledge": self.acknowledge,
            "alarms": self.list_alarms,
            "back": self.go_back,
            "baseline": partial(self._if_accepted, "baseline", self._commands.baseline),
            "check": partial(self._if_accepted, "check", self._commands.check),
            "details": self.toggle_details,
            "full screen": self.toggle_full_screen,
            "help": self.show_help,
            "limits": partial(self._if_accepted, "limits", self._commands.limits),
            "other-bed": lambda: self.other_bed_alarm.follow(),
            "mark": partial(self._if_accepted, "mark", self._mark),
            "handover": self.hand_over,
            "subject": partial(self._if_accepted, "subject", self._commands.subject),
            "resume-person": partial(self._if_accepted, "resume-person", self._commands.resume_person),
            "mute": self.mute,
            "new-person": partial(self._if_accepted, "new-person", self._commands.new_person),
            "pause": self.pause_sound,
            "record": partial(self._if_accepted, "record", self._commands.record),
            "remove": self.remove_bed,
            "rest": partial(self._if_accepted, "rest", self._commands.rest),
            "same-person": partial(self._if_accepted, "acknowledge", self._commands.same_person),
            "save": self.save_here,
            "ward": self.open_ward,
        }
        self.header = TopBar(self._actions)
        self.banner = Banner(self._actions)
        self.quick_marks = QuickMarks(self._mark_sender)
        self.other_bed_alarm = OtherBedAlarm(self.open_bed)
        self.footer = BottomBar()
        self._pages = QStackedLayout()
        self._lay_out()
        if self.ward:
            self._pages.addWidget(self.ward)
            self.open_ward()
        elif bed is not None:
            self.open_bed(bed)
        self.timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.frame)
        self.timer.start(FRAME_MS)

    def _lay_out(self) -> None:
        strip = QHBoxLayout()
        strip.addWidget(self.other_bed_alarm, 3)
        strip.addWidget(self.banner, 7)
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 8, 10, 4)
        column.setSpacing(theme.GAP - 2)
        column.addWidget(self.header)
        column.addLayout(strip)
        column.addLayout(self._pages, 1)
        column.addWidget(self.quick_marks)
        column.addWidget(self.footer)
        column.setSizeConstraint(QVBoxLayout.SizeConstraint.SetNoConstraint)
        self._strip = strip
        self.setObjectName("window")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(theme.STYLE)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocus()
        self.setMinimumSize(1100, 620)
        self.resize(1280, 720)

    @property
    def _bed(self) -> BedState | None:
        return self.bedside.bed if self.bedside else None

    def frame(self) -> None:
        self.beds.poll(self._clock(), self.hear)
        if self.beds.now - self._refreshed_at >= _REFRESH_S:
            self.refresh()
        elif self.bedside:
            self.bedside.trend.draw_next()
        if self.bedside:
            self.bedside.eeg.advance()

    def catch_up(self) -> None:
        """Show everything that has come, without waiting for its turn."""
        self.beds.poll(self._clock(), self.hear)
        for _ in range(2):  # The second time, panels have their sizes.
            self.refresh()
            QApplication.sendPostedEvents()
        if self.bedside:
            self.bedside.trend.draw()
            self.bedside.eeg.advance(at_once=True)

    def hear(self, bed: BedState, message: Message) -> None:
        fetcher = self.event_list and self.event_list.fetcher
        if isinstance(message, History) and ((fetcher and fetcher.take(message)) or self._handover.take(message)):
            return
        if isinstance(message, Event) and fetcher and bed is fetcher.bed:
            fetcher.log.add([message])
        if self.ward:
            self.ward.take(bed, message)
        if self.bedside and bed is self.bedside.bed:
            self.bedside.take(message)
        if isinstance(message, Event) and message.kind == "check" and bed is self._bed:
            self.sound.chime()  # For someone whose eyes are closed.

    def refresh(self) -> None:
        now = self._refreshed_at = self.beds.now
        self._request_missed_history()
        self._handover.refresh(now)
        self.quick_marks.refresh(self._bed)
        if self.event_list and not self.event_list.is_open:
            self.event_list = None
        if self.event_list:
            self.event_list.refresh()
        page = self.bedside or self.ward
        if page:
            page.refresh()
        own = self.beds.own_alarms(self._bed)
        others = self.beds.other_alarms(self._bed)
        self.other_bed_alarm.refresh(others)
        self._strip.setStretch(0, 3 if self._bed or own else 20)
        bed = self._bed
        asks = bed is not None and bed.in_doubt and bed.reachable
        shown = [alarm for alarm in own if alarm.sounds] if bed and bed.has_news else own
        self.banner.refresh(shown, self._no_alarm_text(bed, bool(others)), self.sound.paused_s(now), asks)
        urgent = sorted(filter(is_urgent, [*own, *(alarm for _, alarm in others)]), key=rank)
        self.sound.play_if_due(now, tone_of(urgent[0]) if urgent else None)
        self.header.refresh(self._bed, self.beds.present, self.ward is not None, self._subscriber.connected)
        message, said_at = self._message
        self.footer.refresh(self._bed, self._subscriber, message if now - said_at < _MESSAGE_S else "")

    def _request_missed_history(self) -> None:
        """Request each bed's history on first contact, after a reconnection, and for a new run."""
        for name, bed in self.beds.by_name.items():
            connection = self.beds.connection_to(bed)
            if connection and connection != self._connections.get(name):
                if self.ward:
                    self._subscriber.ask_history(name, SPARK_S, SPARK_POINTS)
                if self.bedside and bed is self.bedside.bed:
                    self.bedside.trend.want_history()
            self._connections[name] = connection

    def _no_alarm_text(self, bed: BedState | None, others_alarm: bool) -> str:
        if self.beds.connected_at is None:
            return words.plain(self._subscriber.problem)
        if bed is None:
            return "" if others_alarm else "No alarms"
        if bed.reachable and bed.status and bed.status.check:
            return bed.status.check.text
        word, tone, detail = bed.condition
        if tone != "good":
            return f"{word}  ·  {detail}" if detail else word
        if bed.status and bed.status.rest_until:
            return "On a break  ·  the signal raises no alarm"
        armed = any(limit is not None for measure in bed.measures for limit in bed.limits(measure))
        muted = f"  ·  {words.some(bed.muted)} muted" if bed.muted else ""
        return f"No alarms  ·  trend alarms are {'on' if armed else 'off'}{muted}"

    def open_bed(self, name: str) -> None:
        self._close_bed()
        self.bedside = Bedside(self.beds.get(name), self._subscriber)
        self.bedside.electrodes.mute_wanted.connect(self.mute)
        self._pages.addWidget(self.bedside)
        self._pages.setCurrentWidget(self.bedside)
        self._switch_to(name, [name])

    def open_ward(self) -> None:
        if self.ward:
            self._close_bed()
            self._switch_to("Ward", [])

    def go_back(self) -> None:
        if self.bedside and self.bedside.review.active:
            self.bedside.go_live()
        else:
            self.open_ward()

    def _close_bed(self) -> None:
        if self.bedside:
            self._pages.removeWidget(self.bedside)
            self.bedside.deleteLater()
            self.bedside = None

    def _switch_to(self, title: str, followed: list[str]) -> None:
        self._subscriber.follow_waveforms(followed)
        self.setWindowTitle(f"{title} – entrowatch")
        self.setFocus()
        self.refresh()

    def acknowledge(self) -> None:
        bed = self._bed
        self.beds.acknowledge(bed, lambda outcome: bed and self._commands.show_outcome(bed, "The request", outcome))
        self.refresh()

    def mute(self) -> None:
        """Mute or unmute the lead that is followed, or the only one."""
        if self.bedside:
            channels = self.bedside.bed.channels
            lead = self.bedside.lead or (channels[0] if len(channels) == 1 else None)
            if lead:
                self._if_accepted("mute", partial(self._commands.mute, lead=lead))
            else:
                self._say("First click the lead that is to be muted")

    def pause_sound(self) -> None:
        self.sound.toggle_pause(self.beds.now)
        self.refresh()

    def _if_accepted(self, action: str, ask: Callable[[BedState], None]) -> None:
        if self._bed and self._bed.accepts(action):
            ask(self._bed)

    def remove_bed(self) -> None:
        bed = self._bed
        if bed:
            question = (
                f"Take {bed.name} off the ward, with its alarms? Its recording stays. It returns if it runs again."
            )
            dialogs.confirm(self, "Remove the bed", question, "Remove", partial(self._remove, bed))

    def _remove(self, bed: BedState) -> None:
        if bed.ended or bed.lost:
            self.beds.remove(bed)
            self.open_ward()

    def _say(self, text: str) -> None:
        self._message = (text, self.beds.now)

    def toggle_details(self) -> None:
        if self.bedside:
            self.bedside.toggle_details()
            self.refresh()

    def toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def show_help(self) -> None:
        numbers = [f"{words.TITLES[name]}\t{text}" for name, text in words.EXPLANATIONS.items()]
        keys = [f"{binding.label}\t{binding.meaning}" for binding in BINDINGS]
        dialogs.show_lines(self, "Help", [*numbers, "", "Click the trend to see the EEG of that moment.", "", *keys])

    def list_alarms(self) -> None:
        alarms = [(self._bed.name if self._bed else "", alarm) for alarm in self.beds.own_alarms(self._bed)]
        lines = [f"{name}\t{describe(alarm)}" for name, alarm in alarms + self.beds.other_alarms(self._bed)]
        lines = [f"Alarms at {time.strftime('%H:%M:%S')}", *(lines or ["None"])]
        fetcher = None
        actions = {}
        if self.bedside:
            known = [event for _, event in self.bedside.trend.events.values()]
            fetcher = EventFetcher(self.bedside.bed, self._subscriber, known)
            actions = {
                "eeg": partial(self._show_eeg_of, self.bedside),
                "subject": partial(self._commands.correct, self.bedside.bed),
                "unmark": partial(self._commands.take_back, self.bedside.bed),
            }
        self.event_list = EventList(self, lines, fetcher, actions)

    def _show_eeg_of(self, bedside: Bedside, event: Event) -> None:
        if bedside is self.bedside:
            bedside.jump_to(unix_time(event.time))

    def _mark(self, bed: BedState) -> None:
        if self.bedside:
            self._commands.mark(bed, self.bedside.moment_in_view())

    def _mark_sender(self) -> Callable[[Command], None]:
        return self._commands.mark_sender(self._bed) if self._bed else lambda _: None

    def hand_over(self) -> None:
        if self.bedside:
            trend = self.bedside.trend
            path = self._new_path("-handover.html")
            self._handover.begin(self.bedside.bed, max(SHIFT_S, trend.span_s), trend.stretch()[1], path)

    def _new_path(self, ending: str) -> Path:
        name = re.sub(r"[^\w-]+", "_", self.bedside.bed.name) if self.bedside else "ward"
        return Path(f"entrowatch-{name}-{time.strftime('%Y%m%d-%H%M%S')}{ending}")

    def save(self, path: Path) -> None:
        picture = QBuffer()
        self.grab().save(picture, "PNG")
        try:
            path.write_bytes(picture.data().data())
        except OSError as error:
            raise EntrowatchError(
                f"Can't save {path}: {error.strerror}. Choose a folder that you can write to."
            ) from None

    def save_here(self) -> None:
        path = self._new_path(".png")
        try:
            self.save(path)
        except EntrowatchError as error:
            dialogs.show_text(self, "Not saved", str(error))
        else:
            self._say(f"Saved {path}")
            self.refresh()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Close) or event.matches(QKeySequence.StandardKey.Quit):
            self.close()
        elif not event.modifiers() & (Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier):
            for binding in (binding for binding in BINDINGS if event.key() in binding.keys):
                if binding.action and not event.isAutoRepeat():
                    self._actions[binding.action]()
                elif binding.at_bed and self.bedside:
                    binding.at_bed(self.bedside, binding.keys.index(Qt.Key(event.key())))

    def closeEvent(self, event: QCloseEvent) -> None:
        recording = any(bed.status and bed.status.recording != "off" for bed in self.beds.by_name.values())
        if self.asks_before_closing and recording:
            event.ignore()
            answers = {
                "Go on without the window": partial(self._leave, False),
                "Stop recording": partial(self._leave, True),
            }
            dialogs.choose(self, "Close the window", "EEG is being recorded. What should happen to it?", answers)
            return
        self.timer.stop()
        self.sound.close()

    def _leave(self, stop: bool) -> None:
        self.asks_before_closing = False
        self.stop_was_chosen = stop
        self.close()
