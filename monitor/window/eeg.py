"""The scrolling EEG, raw or detrended, or the reason why there is none."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QScrollBar

from ...stream.messages import Waveform
from ..client import words
from ..client.state import STALE_S, BedState
from . import dialogs, theme
from .lanes import Lanes
from .traces import HIGH_HZ, LOW_HZ, Trace
from .widgets import ButtonGroup, Card

KINDS = ("raw", "detrended")
_LAG_S = {"raw": 0.6, "detrended": 1.2}  # Buffered, so that the trace scrolls smoothly between messages.


class EegCard(Card):
    def __init__(self, bed: BedState, choose: Callable[[str], None]) -> None:
        super().__init__("EEG")
        self._bed = bed
        self.kind = "raw"
        self._traces: dict[str, Trace] = {}
        self._arrived: dict[str, float] = dict.fromkeys(KINDS, -math.inf)
        self._lead: str | None = None
        self._leads = slice(0, 0)
        self._head_s = 0.0
        self._end_s = -math.inf
        self._moved_at = bed.now
        self._scaled_at = -math.inf
        self._height = 0
        self._outdated = False
        self._reshaped = True
        self.kinds = ButtonGroup(["Raw", "Detrended"], "What is drawn (E)", self.choose_kind)
        self.kinds.mark(0)
        self.head.addWidget(self.kinds)
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        self.scroll_bar.valueChanged.connect(lambda _: self.refresh(self._lead))
        self.lanes = Lanes(lambda row: choose(bed.channels[self._leads][row]), self.scroll_bar.wheelEvent)
        self.advice = dialogs.label("")
        self.advice.setFont(theme.font(16))
        self.body.addWidget(self.advice)
        row = QHBoxLayout()
        row.addWidget(self.lanes, 1)
        row.addWidget(self.scroll_bar)
        self.body.addLayout(row, 1)

    def configure(self) -> None:
        self._traces = {}
        self._reshaped = True

    def take(self, piece: Waveform) -> None:
        config = self._bed.config
        if config and (piece.run, piece.n_channels) == (config.run, len(config.channels)) and Trace.can_hold(piece):
            if piece.kind not in self._traces or not self._traces[piece.kind].continues_with(piece):
                self._traces[piece.kind] = Trace(piece)
            self._traces[piece.kind].add(piece)
            self._arrived[piece.kind] = self._bed.now
            self._outdated = True

    def choose_kind(self, index: int) -> None:
        self.kind = KINDS[index]
        self._reshaped = True
        self.kinds.mark(index)
        self.refresh(self._lead)

    def magnify(self, steps: int) -> None:
        self.lanes.magnify(steps)
        self._reshaped = True

    def refresh(self, lead: str | None) -> None:
        bed = self._bed
        total = len(self._bed.channels)
        leads = self.lanes.in_view(total, self.scroll_bar)
        if lead != self._lead:
            self._lead = lead
            self._reshaped = True
            if lead in bed.channels and lead not in bed.channels[leads]:
                self.scroll_bar.setValue(bed.channels.index(lead) - self.scroll_bar.pageStep() // 2)
                leads = self.lanes.in_view(total, self.scroll_bar)
        if self._height != self.lanes.height():
            self._height = self.lanes.height()
            self._scaled_at = -math.inf
            self._reshaped = True
        span_s = 10 if self.width() > 600 else 8
        self._reshaped |= (leads, span_s) != (self._leads, self.lanes.span_s)
        self._leads = leads
        self.lanes.lay_out([(name, self._colour(name)) for name in bed.channels[leads]], span_s)
        delay_s = max(bed.config.delay_s, 3) if bed.config else 0  # Cleaning takes as long with --delay 0.
        note = f"{LOW_HZ:g}–{HIGH_HZ:g} Hz" if self.kind == "raw" else f"{delay_s + 1:g} s behind"
        scrolls = leads.stop - leads.start < total
        self.note.set(
            f"{note}  ·  " + (f"{leads.start + 1}–{leads.stop} of {total}" if scrolls else "shaded: unusable")
        )
        self._show_state()

    def _show_state(self) -> None:
        bed = self._bed
        condition = self._bed.condition
        age_s = bed.now - self._arrived[self.kind]
        waiting = bed.reachable and bed.status is not None and bed.status.state == "waiting"
        self.advice.setText(condition.detail if waiting else "")
        self.advice.setVisible(waiting)
        if bed.answering:
            self.lanes.say("Click the trend to see its EEG")
        elif self.kind not in self._traces:
            self.lanes.say("Waiting for EEG" if bed.reachable else condition.word)
        elif age_s > STALE_S or not bed.flowing:
            why = "No EEG" if condition.tone == "good" else condition.word
            self.lanes.say(f"{why}  ·  last EEG {words.duration(age_s)} ago", theme.TONES["warning"])
        else:
            self.lanes.say("")

    def _colour(self, name: str) -> str:
        if name == self._lead:
            return theme.MEASURES["sampen"]
        return theme.TONES["warning"] if words.judge(self._bed.lead(name)).tone == "warning" else theme.MUTED

    def advance(self, at_once: bool = False) -> None:
        """Scroll the traces by one frame. They are redrawn only when the samples already drawn run out."""
        now = self._bed.now
        trace = self._traces.get(self.kind)
        lag_s = _LAG_S[self.kind]
        passed_s = min(now - self._moved_at, 1.0)
        self._moved_at = now
        if trace is None or not self.lanes.names:
            if self._reshaped:
                self.lanes.clear_traces()
            self._reshaped = False
            self._end_s = -math.inf
            return
        buffered_s = trace.end_s - self._head_s
        self._head_s += passed_s * min(max(1 + (buffered_s / lag_s - 1) * 0.3, 0.7), 1.5)
        if at_once or not -1 < buffered_s < 3 * lag_s:
            self._head_s = trace.end_s - (0 if at_once else lag_s)
        self._head_s = min(self._head_s, trace.end_s)
        if self._reshaped or (self._outdated and (self._head_s >= self._end_s or buffered_s < 0)):
            self._draw(trace)
        self.lanes.slide(self._end_s - self._head_s)

    def _draw(self, trace: Trace) -> None:
        self._outdated = self._reshaped = False
        self._end_s = trace.end_s
        seconds, samples = trace.latest(self.lanes.span_s + trace.end_s - self._head_s + 0.1, self._leads)
        if self._bed.now - self._scaled_at >= 2 and np.isfinite(samples).sum(axis=1).max() >= 100:
            self._scaled_at = self._bed.now
            self.lanes.fit_scale(samples)
        self.lanes.show_samples(seconds - self._end_s, samples, self._lead)
        self.lanes.show_unusable(self._unusable())

    def _unusable(self) -> Iterable[tuple[int, float, float]]:
        trace = self._traces.get("detrended")
        if trace is None:
            return ()
        seconds, samples = trace.latest(self.lanes.span_s + 3, self._leads)
        rows, columns = np.nonzero(np.diff(np.isnan(samples), prepend=False, append=False))
        x = np.r_[seconds, trace.end_s][columns] - self._end_s
        return zip(rows[::2].tolist(), x[::2].tolist(), x[1::2].tolist(), strict=True)
