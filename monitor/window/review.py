"""The stored EEG of a past moment, a page at a time. It gives way to the live EEG by itself."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QScrollBar

from ...stream.messages import StoredEeg
from ..client import words
from ..client.montage import AVERAGE, REFERENTIAL, derivations, derive, montages
from ..client.state import BedState
from ..client.trends import Array
from . import theme
from .lanes import SCALES_UV, Lanes
from .traces import ViewFilter
from .widgets import Card, Text, button

IDLE_S = 60.0
_SETTLING_S = 3  # Extra EEG before the page, in which the display's filter settles.
_TIMEOUT_S = 10.0
_DRAWN_HZ = 256
_LONGER_IF_LARGE = 3
_PAGES_S = (5, 10, 15, 20, 30)
_BANDS_HZ = ((0.5, 40), (0.5, 70), (1, 30), (1, 15), (5, 40))


class ReviewCard(Card):
    def __init__(
        self,
        bed: BedState,
        ask: Callable[[float, float], str],
        go_live: Callable[[], None],
        changed: Callable[[], None],
    ) -> None:
        super().__init__("PAST")
        self.setObjectName("past")
        self._bed = bed
        self._ask = ask
        self._go_live = go_live
        self.until: float | None = None
        """The page's end, in Unix time."""
        self.span_s = 10
        self.montage = REFERENTIAL
        self.band_hz = _BANDS_HZ[0]
        self.fills_the_window = False
        self._changed = changed
        self._asked: tuple[str, float] | None = None  # One request at a time: its id and its `until`.
        self._asked_at = self._touched_at = -math.inf
        self._page: tuple[float, StoredEeg] | None = None
        self._drawn = None
        self._turned = 0
        self.earlier = button("‹", "The page before (Left)", lambda: self.page(-1), flat=True)
        self.later = button("›", "The next page (Right)", lambda: self.page(1), flat=True)
        self.live = button("Back to live", "Show the live EEG (Esc)", go_live, flat=True)
        self.live.setStyleSheet(f"color: {theme.PAST}")
        self.enlarge = button("Enlarge", "Fill the window, with montages and filters", self._toggle_size, flat=True)
        self.choices = {
            "montage": self._choice([], lambda k: setattr(self, "montage", montages(bed.channels)[k])),
            "page": self._choice([f"{seconds} s" for seconds in _PAGES_S], self._choose_page),
            "gain": self._choice(["Automatic gain", *(f"{uv} µV a lane" for uv in SCALES_UV)], self._choose_gain),
            "filter": self._choice([f"{low:g}–{high:g} Hz" for low, high in _BANDS_HZ], self._choose_band),
        }
        self.choices["page"].setCurrentIndex(_PAGES_S.index(self.span_s))
        for one in (*self.choices.values(), self.earlier, self.later, self.enlarge, self.live):
            self.head.addWidget(one)
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        self.lanes = Lanes(lambda _: None, self._turn)
        self.causes = Text("", 12, stretch=True)
        self.countdown = Text("", 12)
        row = QHBoxLayout()
        row.addWidget(self.lanes, 1)
        row.addWidget(self.scroll_bar)
        self.body.addLayout(row, 1)
        foot = QHBoxLayout()
        foot.addWidget(self.causes, 1)
        foot.addWidget(self.countdown)
        self.body.addLayout(foot)

    @property
    def active(self) -> bool:
        return self.until is not None

    @property
    def stretch(self) -> tuple[float, float] | None:
        return None if self.until is None else (self.until - self.span_s, self.until)

    def _choice(self, texts: list[str], choose: Callable[[int], None]) -> QComboBox:
        def chosen(index: int) -> None:
            choose(index)
            self._touched_at = self._bed.now
            self._changed()

        box = QComboBox(sizeAdjustPolicy=QComboBox.SizeAdjustPolicy.AdjustToContents)
        box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        box.setFont(theme.font(12))
        box.hide()
        box.addItems(texts)
        box.activated.connect(chosen)
        return box

    def _choose_page(self, index: int) -> None:
        middle = sum(self.stretch or (0, 0)) / 2
        self.span_s = _PAGES_S[index]
        self._page = self._asked = None
        self.open_at(middle)

    def _choose_gain(self, index: int) -> None:
        self.lanes.own_scale = index > 0
        self.lanes.scale_uv = SCALES_UV[index - 1] if index else 100

    def _choose_band(self, index: int) -> None:
        self.band_hz = _BANDS_HZ[index]

    def _toggle_size(self) -> None:
        self.fills_the_window = not self.fills_the_window
        self._touched_at = self._bed.now
        self._changed()

    def _show_choices(self) -> None:
        offered = montages(self._bed.channels)
        box = self.choices["montage"]
        if offered != [box.itemText(k) for k in range(box.count())]:
            self.montage = REFERENTIAL
            box.clear()
            box.addItems(offered)
        self.choices["gain"].setCurrentIndex(SCALES_UV.index(self.lanes.scale_uv) + 1 if self.lanes.own_scale else 0)
        for box in self.choices.values():
            box.setVisible(self.fills_the_window)
        self.head.setSpacing(8 if self.fills_the_window else 0)  # The small panel has no room to spare.
        self.enlarge.setText("Shrink" if self.fills_the_window else "Enlarge")

    def open_at(self, moment: float) -> None:
        self._turn_to(round(moment + self.span_s / 2))

    def page(self, steps: int) -> None:
        if self.until is not None:
            self._turn_to(self.until + steps * self.span_s)

    def end(self) -> None:
        self.until = self._page = self._asked = self._drawn = None
        self.fills_the_window = False

    def _turn_to(self, until: float) -> None:
        self.until = min(max(until, -1e11), 1e11)
        self._touched_at = self._bed.now

    def _turn(self, event: QWheelEvent) -> None:
        """Turn a page for each notch of the wheel. A touchpad sends a notch in many small parts."""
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
        self._show_choices()
        left_s = IDLE_S * (_LONGER_IF_LARGE if self.fills_the_window else 1) - (bed.now - self._touched_at)
        if left_s <= 0 and not bed.ended:
            self._go_live()
            return
        self.title.set(f"PAST  {words.clock(self.until - self.span_s, '%d %b %H:%M:%S').lstrip('0')}", theme.PAST)
        self.countdown.set("" if bed.ended else f"live in {math.ceil(left_s)} s", theme.PAST)
        self.live.setText("Close" if bed.ended else "Back to live")
        if self._page and self._page[0] == self.until:
            self._draw(self._page[1], lead)
        else:
            self._fetch(self.until)

    def _fetch(self, until: float) -> None:
        """Request a page, and clear the last one so that it is not shown under the wrong time."""
        bed = self._bed
        self.lanes.clear_traces()
        self.causes.set("")
        self._drawn = None
        overdue = self._asked is not None and bed.now - self._asked_at > _TIMEOUT_S
        if not bed.accepts("eeg"):
            self.lanes.say("This bed can't give its EEG now", theme.TONES["warning"])
        elif overdue and self._asked and self._asked[1] == until:
            self.lanes.say("No answer. This login may be one that can only look", theme.TONES["warning"])
        elif overdue or not self._asked:
            self._asked = (self._ask(until, self.span_s + _SETTLING_S), until)
            self._asked_at = bed.now
            self.lanes.say("Fetching the EEG")

    def _draw(self, eeg: StoredEeg, lead: str | None) -> None:
        montage = self.montage if self.montage in montages(eeg.channels) else REFERENTIAL
        every = derivations(eeg.channels, montage)
        rows = every[self.lanes.in_view(len(every), self.scroll_bar)]
        key = (eeg.id, rows, montage, self.band_hz, lead, self.lanes.scale_uv, self.lanes.own_scale, self.lanes.size())
        if key == self._drawn:
            return
        self._drawn = key
        colours = [theme.MEASURES["sampen"] if row.name == lead else theme.MUTED for row in rows]
        self.lanes.lay_out([(row.name, colour) for row, colour in zip(rows, colours, strict=True)], self.span_s, True)
        if not eeg.samples or eeg.fs < 4:
            self.lanes.say("No EEG is kept of this moment")
            return
        self.lanes.say("")
        end_s = self.span_s + _SETTLING_S
        samples = np.frombuffer(eeg.samples, "<f4").reshape(len(eeg.channels), -1).astype(float)
        samples = ViewFilter(eeg.fs, len(samples), *self.band_hz)(np.where(np.abs(samples) < 1e9, samples, np.nan))
        unusable = [one for one in eeg.unusable if one[2] > _SETTLING_S]
        averaged = _leads_to_average(samples, unusable) if montage == AVERAGE else []
        step = max(1, int(eeg.fs / (_DRAWN_HZ if self.fills_the_window else _DRAWN_HZ / 2)))
        traces = derive(samples, rows, averaged)[:, ::step]
        seconds = np.arange(traces.shape[1]) * step / eeg.fs - end_s
        shown = seconds >= -self.span_s
        self.lanes.fit_scale(traces[:, shown])
        self.lanes.show_samples(seconds[shown], traces[:, shown], lead)
        shaded = [(k, one) for k, row in enumerate(rows) for one in unusable if one[0] in (row.lead, row.less)]
        self.lanes.show_unusable((k, start - end_s, stop - end_s) for k, (_, start, stop, _) in shaded)
        causes = ", ".join(dict.fromkeys(one[-1] for _, one in shaded))
        remarks = [f"Shaded, and left out: {causes}" if causes else "All of this page was usable"]
        remarks += [f"against the average of {len(averaged)} leads"] * bool(averaged)
        remarks += ["{:g}–{:g} Hz".format(*self.band_hz)] * (self.band_hz != _BANDS_HZ[0])
        self.causes.set("  ·  ".join(remarks))


def _leads_to_average(samples: Array, unusable: list[tuple[int, float, float, str]]) -> list[int]:
    """Return the leads that are clean enough on this page to be averaged, or all if fewer than two are."""
    spoilt_s = np.zeros(len(samples))
    for lead, start, stop, _ in unusable:
        spoilt_s[lead % len(samples)] += stop - start
    present = np.flatnonzero(np.isfinite(samples).any(axis=1))
    fit = [int(lead) for lead in present if spoilt_s[lead] <= np.median(spoilt_s) + 1]
    return fit if len(fit) > 1 else list(range(len(samples)))
