"""The stored EEG of a past moment, a page at a time. It gives way to the live EEG by itself."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QHBoxLayout, QScrollBar

from ...stream.messages import StoredEeg
from ..client import words
from ..client.state import BedState
from . import theme
from .lanes import Lanes
from .traces import ViewFilter
from .widgets import Card, Text, button

IDLE_S = 60.0
_SETTLING_S = 3  # Asked for before the page, for the display's filter.
_PATIENCE_S = 10.0
_DRAWN_HZ = 128


class ReviewCard(Card):
    def __init__(self, bed: BedState, ask: Callable[[float, float], str], go_live: Callable[[], None]) -> None:
        super().__init__("PAST")
        self.setObjectName("past")
        self._bed = bed
        self._ask = ask
        self._go_live = go_live
        self.until: float | None = None
        """The page's end, in Unix time."""
        self.span_s = 10
        self._asked: tuple[str, float] | None = None  # One request at a time: its id and its `until`.
        self._asked_at = self._touched_at = -math.inf
        self._page: tuple[float, StoredEeg] | None = None
        self._drawn = None
        self._turned = 0
        self.earlier = button("‹", "The page before (Left)", lambda: self.page(-1), flat=True)
        self.later = button("›", "The next page (Right)", lambda: self.page(1), flat=True)
        self.live = button("Back to live", "Show the live EEG (Esc)", go_live, flat=True)
        self.live.setStyleSheet(f"color: {theme.PAST}")
        for one in (self.earlier, self.later, self.live):
            self.head.addWidget(one)
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        self.lanes = Lanes(lambda _: None, self._turn)
        self.causes = Text("", 12, stretch=True)
        row = QHBoxLayout()
        row.addWidget(self.lanes, 1)
        row.addWidget(self.scroll_bar)
        self.body.addLayout(row, 1)
        self.body.addWidget(self.causes)

    @property
    def active(self) -> bool:
        return self.until is not None

    @property
    def stretch(self) -> tuple[float, float] | None:
        return None if self.until is None else (self.until - self.span_s, self.until)

    def open_at(self, moment: float, span_s: int) -> None:
        self.span_s = span_s
        self._turn_to(round(moment + span_s / 2))

    def page(self, steps: int) -> None:
        if self.until is not None:
            self._turn_to(self.until + steps * self.span_s)

    def end(self) -> None:
        self.until = self._page = self._asked = self._drawn = None

    def _turn_to(self, until: float) -> None:
        self.until = min(max(until, -1e11), 1e11)
        self._touched_at = self._bed.now

    def _turn(self, event: QWheelEvent) -> None:
        """A touchpad sends a notch in many small parts."""
        self._turned -= event.angleDelta().y()
        steps = int(self._turned / 120)
        self._turned -= 120 * steps
        self.page(steps)

    def take(self, answer: StoredEeg) -> None:
        if self._asked and answer.id == self._asked[0]:
            self._page = (self._asked[1], answer)
            self._asked = None

    def refresh(self, lead: str | None) -> None:
        bed = self._bed
        if self.until is None:
            return
        left_s = IDLE_S - (bed.now - self._touched_at)
        if left_s <= 0 and not bed.ended:
            self._go_live()
            return
        self.title.set(f"PAST  {words.clock(self.until - self.span_s, '%d %b %H:%M:%S').lstrip('0')}", theme.PAST)
        self.note.set("" if bed.ended else f"live in {math.ceil(left_s)} s")
        self.live.setText("Close" if bed.ended else "Back to live")
        if self._page and self._page[0] == self.until:
            self._draw(self._page[1], lead)
        else:
            self._fetch(self.until)

    def _fetch(self, until: float) -> None:
        """The last page is not left standing under another's time."""
        bed = self._bed
        self.lanes.wipe()
        self.causes.set("")
        self._drawn = None
        overdue = self._asked is not None and bed.now - self._asked_at > _PATIENCE_S
        if not bed.knows("eeg"):
            self.lanes.say("This bed can't give its EEG now", theme.TONES["warning"])
        elif overdue and self._asked and self._asked[1] == until:
            self.lanes.say("No answer. This login may be one that can only look", theme.TONES["warning"])
        elif overdue or not self._asked:
            self._asked = (self._ask(until, self.span_s + _SETTLING_S), until)
            self._asked_at = bed.now
            self.lanes.say("Fetching the EEG")

    def _draw(self, eeg: StoredEeg, lead: str | None) -> None:
        leads = self.lanes.in_view(len(eeg.channels), self.scroll_bar)
        key = (eeg.id, leads, lead, self.lanes.scale_uv, self.lanes.height())
        if key == self._drawn:
            return
        self._drawn = key
        names = eeg.channels[leads]
        colours = [theme.MEASURES["sampen"] if name == lead else theme.MUTED for name in names]
        self.lanes.lay_out(list(zip(names, colours, strict=True)), self.span_s, forwards=True)
        if not eeg.samples or eeg.fs < 4:
            self.lanes.say("No EEG is kept of this moment")
            return
        self.lanes.say("")
        end_s = self.span_s + _SETTLING_S
        samples = np.frombuffer(eeg.samples, "<f4").reshape(len(eeg.channels), -1)[leads].astype(float)
        step = max(1, int(eeg.fs / _DRAWN_HZ))
        filtered = ViewFilter(eeg.fs, len(names))(np.where(np.abs(samples) < 1e9, samples, np.nan))[:, ::step]
        seconds = np.arange(filtered.shape[1]) * step / eeg.fs - end_s
        shown = seconds >= -self.span_s
        self.lanes.fit_scale(filtered[:, shown])
        self.lanes.show_samples(seconds[shown], filtered[:, shown], lead)
        stretches = [one for one in eeg.unusable if leads.start <= one[0] < leads.stop and one[2] > _SETTLING_S]
        self.lanes.show_unusable((row - leads.start, start - end_s, stop - end_s) for row, start, stop, _ in stretches)
        causes = ", ".join(dict.fromkeys(cause for *_, cause in stretches))
        self.causes.set(f"Shaded, and left out: {causes}" if causes else "All of this page was usable")
