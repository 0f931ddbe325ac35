"""The trends and their numbers, and the stretch of time that they show."""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from PySide6.QtGui import QAction, QResizeEvent
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ...devices.captions import CAPTIONS
from ...stream.measures.table import declared, leading
from ...stream.messages import Event, History, Message
from ...stream.readings import Reading
from ..client import words
from ..client.events import EventLog
from ..client.montage import left_and_right
from ..client.state import BedState
from ..client.trends import Trends
from . import theme
from .lane_choice import LaneMenu, chosen_lanes
from .numbers import LargeNumber, SmallFigure
from .spectrogram import SpectrogramPlot
from .timeplot import TimePlot
from .trendplot import Band, TrendPlot, usual_band
from .widgets import ButtonGroup, Card, Text, button

SPANS = {"5 min": 300.0, "30 min": 1800.0, "2 h": 7200.0, "8 h": 28800.0, "24 h": 86400.0, "7 d": 604800.0}
_SHORTEST_S = 60.0
_FIRST_S = 300.0
_LONGEST_S = 604800.0
_POINTS = 800
_ASK_AGAIN_S = 10.0
_BESIDE = ("fast_share", "suppression", "amplitude")


class TrendCard(Card):
    def __init__(
        self,
        bed: BedState,
        ask: Callable[[float, int, float | None, tuple[str, ...]], str],
        review: Callable[[float], None],
        go_live: Callable[[], None],
    ) -> None:
        super().__init__("Trend")
        self._bed = bed
        self._ask = ask
        self._review = review
        self._go_live = go_live
        self._home_screen = False
        self.by_side = False
        """Whether each lane shows the left and the right leads' means, and not the mean of all."""
        self.trends = Trends((), 1.0, _LONGEST_S)
        self._log = EventLog(bed)
        self.span_s = _FIRST_S
        self.until: float | None = None
        """The end of the stretch, or None to follow the present."""
        self._growing = True
        self._lead: str | None = None
        self._resets = bed.resets
        self._drawn = None
        self._undrawn: list[Callable[[], None]] = []
        self._bands: dict[str, Band] = {}
        self._bands_key = None
        self._pointer = math.nan
        self._points = self.trends.between(0, 1, 1)
        self._asked: str | None = None
        self._ask_at = self._changed_at = -math.inf
        self.now_button = button("Back to now", "Follow the present (N)", go_live, flat=True)
        self.now_button.setStyleSheet(f"color: {theme.PAST}")
        self.spans = ButtonGroup(list(SPANS), "The trend's span (1 to 6)", self.choose_span)
        self.head.addWidget(self.now_button)
        self.head.addWidget(self.spans)
        self.lanes_button = button("Measures ▾", "Choose the lanes and the large number", self.choose_lanes, flat=True)
        self.head.addWidget(self.lanes_button)
        self.caption = Text("", 15, bold=True, stretch=True)
        self.body.addWidget(self.caption)
        self.lanes: list[str] = []
        """The measures that are shown, the large number's first."""
        self.plots: dict[str, TrendPlot] = {}
        self.numbers: dict[str, LargeNumber] = {}
        self.spectrogram = SpectrogramPlot()
        self.figures = {field: SmallFigure(field) for field in (*_BESIDE, "sef95")}
        self._rows: dict[TimePlot, tuple[QWidget, QVBoxLayout]] = {}
        self._add_row(self.spectrogram, self.figures["sef95"])
        self._beside = QWidget()
        beside = QHBoxLayout(self._beside)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.setSpacing(0)
        for field, share in zip(_BESIDE, (3, 4, 4), strict=True):
            beside.addWidget(self.figures[field], share)
        self._beside.setFixedHeight(42)
        self.configure()

    def _time_plots(self) -> list[TimePlot]:
        return [*(self.plots[measure] for measure in self.lanes), self.spectrogram]

    def _add_row(self, plot: TimePlot, number: QWidget) -> None:
        row = QWidget()
        column = QVBoxLayout()
        column.addWidget(number, 1)
        across = QHBoxLayout(row)
        across.setContentsMargins(0, 0, 0, 0)
        across.addWidget(plot, 1)
        across.addLayout(column)
        self.body.addWidget(row, 1)
        self._rows[plot] = (row, column)
        plot.zoomed.connect(self.zoom)
        plot.dragged.connect(self.pan)
        plot.pointed.connect(self._point)
        plot.clicked.connect(lambda part: self._review(self.stretch()[0] + part * self.span_s))
        plot.double_clicked.connect(self._go_live)

    def configure(self, home_screen: bool = False) -> None:
        """Lay out the chosen lanes. With `home_screen`, only the large number has one."""
        bed = self._bed
        self._home_screen = home_screen
        chosen = chosen_lanes(bed)
        self.lanes = chosen[:1] if home_screen else chosen
        # The usual measures are always kept, so that going back to them loses nothing.
        wanted = {*chosen, *leading(bed.measures), "sef95"}
        same_signal = (bed.channels, bed.hop_s) == (self.trends.channels, self.trends.step_s)
        if not same_signal or not wanted <= set(self.trends.measures):
            self.trends = Trends(bed.channels, bed.hop_s, _LONGEST_S, measures=sorted(wanted))
        for measure in self.lanes:
            if measure not in self.plots:
                self.plots[measure] = TrendPlot(measure)
                self.numbers[measure] = LargeNumber(measure)
                self._add_row(self.plots[measure], self.numbers[measure])
        self._arrange(has_spectra=bed.setting("band_hz") is not None)  # Older beds and folders have none.
        self._drawn = None
        self.want_history()

    def _arrange(self, has_spectra: bool) -> None:
        shown = self._time_plots() if has_spectra else self._time_plots()[:-1]
        for plot, (row, _) in self._rows.items():
            row.setVisible(plot in shown)
        for plot in shown:
            row = self._rows[plot][0]
            stretch = 11
            if isinstance(plot, TrendPlot):
                plot.leading = plot is shown[0]
                large = self.numbers[plot.measure].large = plot.leading or len(shown) < 3
                stretch = 20 if large else 13 if len(self.lanes) == 2 else 8
            plot.show_clock(plot is shown[-1])
            self.body.removeWidget(row)
            self.body.addWidget(row, stretch)
        self._rows[self.spectrogram if self._home_screen else shown[0]][1].addWidget(self._beside)
        self.figures["sef95"].setVisible(not self._home_screen)
        self._beside.setVisible(has_spectra)
        self._size_numbers()

    def choose_lanes(self) -> None:
        menu = LaneMenu(self, self._bed, self._lanes_changed)
        if left_and_right(self._bed.channels):
            sides = QAction("Left against right", menu, checkable=True, checked=self.by_side)
            sides.toggled.connect(self._show_sides)
            menu.insertAction(menu.actions()[1], sides)
        menu.popup(self.lanes_button.mapToGlobal(self.lanes_button.rect().bottomLeft()))

    def _show_sides(self, on: bool) -> None:
        self.by_side = on
        self.draw()

    def _lanes_changed(self) -> None:
        self.configure(self._home_screen)
        self.refresh(self._lead)

    def want_history(self, after_s: float = 0.0) -> None:
        self._ask_at = self._bed.now + after_s

    def take(self, message: Message) -> None:
        if self._resets != self._bed.resets:
            self.trends = Trends(self._bed.channels, self._bed.hop_s, _LONGEST_S, measures=self.trends.measures)
            self._log = EventLog(self._bed)
            self._resets = self._bed.resets
            self.until = None
            self._drawn = None
            self._asked = None
            self.want_history()
        if isinstance(message, Reading):
            self.trends.add(message, self._bed.since)
        elif isinstance(message, History):
            self.trends.merge(message, self._bed.history_since)
            self._note(message.events)
            if message.id == self._asked:
                self._asked = None
                self._ask_at = math.inf
        elif isinstance(message, Event):
            self._note([message])

    @property
    def events(self) -> dict[str, tuple[float, Event]]:
        return self._log.by_key

    def _note(self, events: list[Event]) -> None:
        self._log.add(events)
        self._drawn = None

    def present(self) -> float:
        """Return the time of the right edge. It moves on when readings stop, so that the line is seen to end."""
        bed = self._bed
        if not math.isfinite(self.trends.newest):
            return float(int(time.time()))
        waited_s = int(bed.age_s) if math.isfinite(bed.age_s) and not (bed.current or bed.ended) else 0
        return self.trends.newest + waited_s + min(bed.config.delay_s if bed.config else 0, 10) + 1

    def stretch(self) -> tuple[float, float]:
        end = self.present() if self.until is None else self.until
        return end - self.span_s, end

    def choose_span(self, index: int) -> None:
        self._set_range(list(SPANS.values())[index], self.until)

    def follow(self) -> None:
        self._set_range(self.span_s, None)

    def bring_into_view(self, moment: float) -> None:
        start, end = self.stretch()
        if not start <= moment <= end:
            self._set_range(self.span_s, moment + self.span_s / 2)

    def zoom(self, factor: float, about: float = 1.0) -> None:
        span_s = min(max(self.span_s * factor, _SHORTEST_S), _LONGEST_S)
        keep_up = self.until is None and about > 0.85
        self._set_range(span_s, None if keep_up else self.stretch()[1] + (1 - about) * (span_s - self.span_s))

    def pan(self, part: float) -> None:
        self._set_range(self.span_s, self.stretch()[1] + part * self.span_s)

    def _set_range(self, span_s: float, until: float | None) -> None:
        self.span_s = span_s
        self._growing = False
        self._drawn = None
        self._asked = None
        present = self.present()
        self.until = None if until is None or until >= present else max(until, present - 366 * 86400)
        self.want_history(0.2)
        self.draw()

    def refresh(self, lead: str | None) -> None:
        bed = self._bed
        changed = lead != self._lead
        self._lead = lead
        for number in (*(self.numbers[measure] for measure in self.lanes), *self.figures.values()):
            number.refresh(bed, lead)
        self._show_caption()
        if bed.now >= self._ask_at and bed.accepts("history") and bed.config:
            until = None if self.until is None else min(max(self.until, -1e11), 1e11)
            span_s = max(self.span_s, _FIRST_S) if self._growing else self.span_s
            self._asked = self._ask(span_s, _POINTS, until, self.trends.measures)
            self._ask_at = bed.now + _ASK_AGAIN_S
        # A long span moves by less than a pixel in many seconds.
        if changed or self._drawn is None or bed.now - self._changed_at >= min(max(self.span_s / 4000, 0.45), 3):
            self._plan()

    def _show_caption(self) -> None:
        """Show the caption for the simulator's latest mark."""
        simulated = self._bed.config is not None and self._bed.config.origin == "simulated"
        events = self.events.values() if simulated else ()
        spells = [(when, event.text) for when, event in events if event.kind == "mark" and event.text in CAPTIONS]
        self.caption.set(CAPTIONS[max(spells)[1]] if spells else "", theme.ORIGIN)
        self.caption.setVisible(bool(spells) and not self._bed.ended)

    def mark_reviewed(self, stretch: tuple[float, float] | None) -> None:
        for plot in self._time_plots():
            if plot.reviewed != stretch:
                plot.reviewed = stretch
                plot.viewport().update()

    def draw(self) -> None:
        self._plan()
        while self._undrawn:
            self.draw_next()

    def draw_next(self) -> None:
        """Draw one of the pending plots, so that no single frame takes long."""
        if self._undrawn:
            self._undrawn.pop(0)()

    def _plan(self) -> None:
        if self._growing:
            self._grow()
        bed = self._bed
        start, end = self.stretch()
        key = (
            self.trends.revision,
            start,
            end,
            self._lead,
            self.by_side,
            bed.baseline,
            bed.periods,
            self.spectrogram.width(),
        )
        if key == self._drawn:
            return
        self._drawn = key
        self._changed_at = bed.now
        self._points = self.trends.between(start, end, min(max(self.width() * 2 // 3, 400), _POINTS))
        self._undrawn = [partial(self._draw_plot, plot, start, end) for plot in self._time_plots()]
        self._undrawn.append(lambda: self._point(self._pointer))
        self.spans.mark(next((k for k, span in enumerate(SPANS.values()) if span == self.span_s), None))
        self.now_button.setVisible(self.until is not None)

    def _grow(self) -> None:
        """Fit the span to the data: by whole minutes for a young trend, and all of a bed that has ended."""
        whole = self._bed.answering and math.isfinite(self._bed.since) and math.isfinite(self.trends.newest)
        minutes = math.ceil(max(self.present() - (self._bed.since if whole else self.trends.oldest), _SHORTEST_S) / 60)
        span_s = min(60.0 * minutes, _LONGEST_S if whole else _FIRST_S)
        if span_s > max(self.span_s, _FIRST_S):
            self.want_history()
        self.span_s = span_s

    def _draw_plot(self, plot: TimePlot, start: float, end: float) -> None:
        plot.span(start, end)
        if isinstance(plot, SpectrogramPlot):
            plot.draw(self._points)
        elif isinstance(plot, TrendPlot):
            plot.marks = sorted((pair for pair in self.events.values() if start <= pair[0] <= end), key=lambda p: p[0])
            plot.limits = self._limits(plot.measure)
            levels = self._band(plot.measure).levels
            pairs = left_and_right(self.trends.channels) if self.by_side else []
            plot.draw(self._points, self.trends.channels, self._column(), levels, pairs)
            empty = not np.isfinite(self._points.leads(plot.measure)[0]).any()
            plot.empty_text = "" if not empty else "No values in this stretch" if self.until else "No values yet"

    def _limits(self, measure: str) -> list[tuple[float, str]]:
        bed = self._bed
        low, high, change = bed.limits(measure)
        limits = [(value, f"{name} {value:g}") for value, name in ((low, "low"), (high, "high")) if value is not None]
        levels = [
            level.mean for name in bed.channels if self._lead in (None, name) and (level := bed.level(measure, name))
        ]
        if change is not None and levels:
            baseline = bed.figure(measure, self._lead).baseline or sum(levels) / len(levels)
            if baseline > 0:
                limits.append((baseline * (1 - change / 100), f"−{change:g}%"))
                limits.append((baseline * (1 + change / 100), f"+{change:g}%"))
        return limits

    def _column(self) -> int | None:
        return self.trends.channels.index(self._lead) if self._lead in self.trends.channels else None

    def _point(self, part: float) -> None:
        """Show the values and the events under the cursor, or the legend if the cursor is outside the plot."""
        self._pointer = part
        start, end = self.stretch()
        if math.isnan(part):
            self._put_cursor(None, {})
            self.note.set(self._legend(start, end))
            return
        when = start + part * self.span_s
        values = {}
        parts = []
        times = self._points.times
        near = int(np.abs(times - when).argmin()) if len(times) else None
        if near is not None and abs(times[near] - when) <= max(self._points.steps[near], self.span_s / 200):
            when = float(times[near])
            for measure in self.lanes:
                (value,), (reliable,) = self._points.pick(np.array([near])).line(measure, self._column())
                values[measure] = float(value)
                if math.isfinite(value):
                    text = f"{declared(measure).label} {words.number(measure, value)}"
                    parts.append(text if reliable else f"{text} (unreliable)")
        self._put_cursor(when, values)
        close = [words.of_event(e) for at, e in self.plots[self.lanes[0]].marks if abs(at - when) <= self.span_s / 120]
        moment = words.clock(when, "%H:%M:%S" if self.span_s < 80000 else "%d %b %H:%M")
        self.note.set("  ·  ".join([moment, *(parts or ["no value"]), *close[-2:]]), theme.TEXT)

    def _put_cursor(self, when: float | None, values: dict[str, float]) -> None:
        for name, plot in zip([*self.lanes, ""], self._time_plots(), strict=True):
            cursor_at = None if when is None else (when, values.get(name, math.nan))
            if cursor_at != plot.cursor_at:
                plot.cursor_at = cursor_at
                plot.viewport().update()

    def _legend(self, start: float, end: float) -> str:
        days = " to ".join(dict.fromkeys(words.clock(moment, "%d %b %Y").lstrip("0") for moment in (start, end)))
        legend = self._band(self.lanes[0]).legend
        return f"{days}  ·  {legend}" if legend else days

    def _band(self, measure: str) -> Band:
        bed = self._bed
        now = self.present()
        key = (bed.comparison, bed.baseline, bed.baseline_is_stale, bed.channels, now // 60)
        if key != self._bands_key:
            self._bands_key = key
            self._bands = {}
        if measure not in self._bands:
            self._bands[measure] = usual_band(bed, measure, now)
        return self._bands[measure]

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._size_numbers()
        self._drawn = None

    def _size_numbers(self) -> None:
        for part in (*self.numbers.values(), self.figures["sef95"], self._beside):
            part.setFixedWidth(int(max(245, min(self.width() * 0.3, self.height() * 0.7))))
