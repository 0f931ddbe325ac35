"""One measure over time: every lead faintly, the chosen lead or the mean in colour, and the usual band behind them."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPainterPath, QPolygonF
from PySide6.QtWidgets import QGraphicsPathItem

from ...stream.bed.alarm_lines import sort_of
from ...stream.days.periods import bounds_at
from ...stream.days.usual import Comparison
from ...stream.measures.table import declared
from ...stream.messages import Event, Level, unix_time
from ..client import words
from ..client.state import BedState
from ..client.trends import Array, Flags, Points, mean_of
from . import theme
from .plot import pen, restyle
from .timeplot import TimePlot
from .widgets import LEFT, RIGHT, fill, steady_range, width_of, write

_MOST_NAMED = 8
_MOST_FLAGS = 24
_LONGEST_LABEL = 240
_LABEL_ROWS = 2
_NAMED = ("mark", "signal")  # The kinds of event whose text stands on the trend.
_MOST_FAINT_POINTS = 6000
_DOTS = Qt.PenStyle.DotLine
_DASHES = Qt.PenStyle.DashLine


class Band(NamedTuple):
    levels: list[Level | None]
    """Each lead's level. The band is the mean ± 2 SD."""
    legend: str


def usual_band(bed: BedState, measure: str, now: float) -> Band:
    """Return the usual range of the days or nights, or if there is none, the baseline while it is fresh.

    One recording's own spread says little about another day's.
    """
    if bed.periods:
        found = _band_of_days(bed.comparison, bounds_at(now, None).part, measure, bed.channels)
        if any(found.levels) or bed.baseline_is_stale:
            return found
    taken = words.moment(unix_time(bed.baseline.time), now)
    legend = f"band: baseline{taken and f' taken {taken}'}, ± 2 SD" if bed.baseline.channels else ""
    return Band([bed.level(measure, name) for name in bed.channels], legend)


def _band_of_days(comparison: Comparison, part: str, measure: str, leads: tuple[str, ...]) -> Band:
    ranges = [comparison.usual(part, measure, lead) for lead in leads]
    levels = [Level((r.low + r.high) / 2, (r.high - r.low) / 4) if math.isfinite(r.low) else None for r in ranges]
    if any(levels):
        return Band(levels, f"band: the usual range of a {part}'s median")
    needed = min((found.days_needed for found in ranges), default=0)
    return Band(levels, f"a usual range needs {words.count(needed, f'more {part}')}")


class TrendPlot(TimePlot):
    def __init__(self, measure: str) -> None:
        super().__init__()
        self.measure = measure
        self._row = declared(measure)
        colour = self._row.colour
        self.band = QGraphicsPathItem()
        self.band.setPen(Qt.PenStyle.NoPen)
        self.band.setBrush(theme.colour(colour, 0.17))
        self.box.addItem(self.band, ignoreBounds=True)
        self.faint = self.curve(pen(theme.FAINT))
        self.faint_unreliable = self.curve(pen(theme.FAINT, alpha=0.6, style=_DOTS))
        self.unreliable = self.curve(pen(theme.MUTED, style=_DOTS))
        self.line = self.curve(pen(colour, 2.2))
        self.sides = {side: self.curve(pen(ink)) for side, ink in theme.SIDES.items()}
        self.marks: Sequence[tuple[float, Event]] = ()
        self.limits: list[tuple[float, str]] = []
        """Each alarm limit's value and name."""
        self.leading = True
        """Whether this is the top plot, which labels the events."""
        self._range: tuple[float, float] | None = None
        self._names: list[tuple[float, str, str]] = []
        self._lone: list[tuple[float, float, bool]] = []

    def draw(
        self,
        points: Points,
        names: Sequence[str],
        lead: int | None,
        levels: Sequence[Level | None],
        pairs: Sequence[tuple[int, int]] = (),
    ) -> None:
        """Draw the points. With `pairs` of left and right leads, draw each side's mean in place of the mean of all."""
        points = points.having(self.measure)
        joined = points.joined()
        values, reliable = points.line(self.measure, lead)
        used, _ = points.members(self.measure, lead)
        # A step of the mean is no change in the EEG when many leads have just come or gone.
        alike = (used[:-1] != used[1:]).sum(axis=1) <= 0.2 * used[1:].sum(axis=1)
        sound = reliable[:-1] & reliable[1:] & alike
        _stroke(self.line, self.unreliable, points.times, values[:, None], sound[:, None], joined)
        linked = joined & np.isfinite(values[:-1] + values[1:]) & (sound | ~reliable[:-1] | ~reliable[1:])
        lone = np.isfinite(values) & ~(np.r_[False, linked] | np.r_[linked, False])[: len(values)]
        self._lone = list(zip(points.times[lone], values[lone], reliable[lone], strict=True))
        leads, trusted = points.leads(self.measure)
        self._draw_leads(points.times, leads, trusted, joined)
        self._names = []
        if len(names) > 1 and len(values):
            others = [(k, name) for k, name in enumerate(names) if k != lead and len(names) <= _MOST_NAMED]
            ends = [(leads[-1, k], name, theme.MUTED) for k, name in others]
            ends.append((values[-1], "mean" if lead is None else names[lead], self._row.colour))
            self._names = sorted(((float(y), name, ink) for y, name, ink in ends if math.isfinite(y)), reverse=True)
        for curve in (self.line, self.unreliable, self.faint, self.faint_unreliable):
            curve.setVisible(not pairs)
        for curve in self.sides.values():
            curve.setVisible(bool(pairs))
        if pairs:
            self._draw_sides(points, pairs)
        seen = [*_extremes(values[reliable] if reliable.any() else values), *_extremes(values[-1:])]
        seen += _extremes(values if self._row.also_valid_in else leads[trusted])
        seen += self._draw_band(points.times, used & reliable[:, None], lead, levels)
        if seen:
            least = words.least_range(self.measure, min(seen), max(seen))
            reach = 1.5 * max(max(seen) - min(seen), least)
            seen += [limit for limit, _ in self.limits if min(seen) - reach < limit < max(seen) + reach]
            self._range = steady_range(self._range, min(seen), max(seen), least)
        low, high = self._range or (0.0, min(self._row.high, 2.0))
        self.show_range(low, high, self._row.low)
        # A line that mostly runs up and down is clearer thin, and far quicker to draw.
        travel = float(np.nansum(np.abs(np.diff(values)))) / (high - low) * self.area().height()
        restyle(self.line, pen(self._row.colour, 2.2 if travel < 12 * self.area().width() else 1))

    def _draw_sides(self, points: Points, pairs: Sequence[tuple[int, int]]) -> None:
        self._lone = []
        self._names = []
        for (side, curve), values in zip(self.sides.items(), points.sides(self.measure, pairs), strict=True):
            known = np.isfinite(values)
            onward = np.r_[points.joined() & known[1:], False][: len(values)]
            curve.setData(points.times[known], values[known].astype(float), connect=onward[known])
            self._names += [(float(values[known][-1]), side, theme.SIDES[side])] if known.any() else []
        self._names.sort(reverse=True)

    def _draw_band(self, times: Array, used: Flags, lead: int | None, levels: Sequence[Level | None]) -> list[float]:
        """Draw the baseline of the leads that make the line at each moment. Return its extremes."""
        edges = np.array([(v.mean - 2 * v.sd, v.mean + 2 * v.sd) if v else (np.nan, np.nan) for v in levels])
        known = np.array([bool(level) and lead in (None, k) for k, level in enumerate(levels)], bool)
        self.band.setVisible(bool(known.any()))
        if not known.any():
            self.band.setPath(QPainterPath())
            return []
        kept = np.any(used & known, axis=1)
        times, used = (times[kept], used[kept] & known) if kept.any() else (np.zeros(1), known[None])
        changes = np.r_[True, np.any(used[1:] != used[:-1], axis=1)]
        start, end = self.box.viewRange()[0]
        x = np.repeat(np.r_[start, times[changes][1:], end], 2)[1:-1]
        low, high = (np.repeat(mean_of(edge, used[changes]), 2) for edge in edges.T)
        self.band.setPath(pg.arrayToQPath(np.r_[x, x[::-1]], np.r_[low, high[::-1]]))
        return [float(low.min()), float(high.max())]

    def _draw_leads(self, times: Array, leads: Array, trusted: Flags, joined: Flags) -> None:
        if leads.shape[1] < 2 or not len(times):
            self.faint.clear()
            self.faint_unreliable.clear()
            return
        start, end = self.box.viewRange()[0]
        grid_s = (end - start) * leads.shape[1] / _MOST_FAINT_POINTS  # By time, so that the lines hold still.
        kept = np.union1d(np.unique(times // grid_s, return_index=True)[1], [len(times) - 1])
        unbroken = np.diff(np.r_[0, np.cumsum(~joined)][kept]) == 0
        self.faint.setPen(pen(theme.FAINT, alpha=min(1, 2.4 / math.sqrt(leads.shape[1]))))
        sound = trusted[kept[:-1]] & trusted[kept[1:]]
        _stroke(self.faint, self.faint_unreliable, times[kept], leads[kept], sound, unbroken)

    def annotate(self, painter: QPainter, area: QRectF) -> None:
        self._name_lines(painter, area)
        painter.setClipRect(area)
        self._draw_limits(painter, area)
        for when, value, reliable in self._lone:
            at = self.pixel(when, float(value))
            colour = self._row.colour if reliable else theme.MUTED
            fill(painter, QRectF(at.x() - 1.5, at.y() - 1.5, 3, 3), colour, 1.5)
        self._flag_events(painter, area)
        super().annotate(painter, area)

    def _draw_limits(self, painter: QPainter, area: QRectF) -> None:
        """Draw the alarm limits. One that is off the scale is named at the edge beyond which it lies."""
        painter.setPen(pen(theme.TONES["alarm"], alpha=0.8, style=_DASHES))
        heights = [self.pixel(0, limit).y() for limit, _ in self.limits]
        for y in heights:
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
        above = [name for y, (_, name) in zip(heights, self.limits, strict=True) if y < area.top()]
        below = [name for y, (_, name) in zip(heights, self.limits, strict=True) if y > area.bottom()]
        labels = [(y, name) for y, (_, name) in zip(heights, self.limits, strict=True) if name not in above + below]
        labels += [(area.top(), f"▲ {', '.join(above)}")] if above else []
        labels += [(area.bottom(), f"▼ {', '.join(below)}")] if below else []
        placed: list[QRectF] = []
        for y, name in labels:
            box = QRectF(area.left() + 3, min(max(y - 7, area.top()), area.bottom() - 14), width_of(name, 11) + 6, 14)
            for other in placed:
                if box.intersects(other):
                    box.moveLeft(other.right() + 4)
            placed.append(box)
            fill(painter, box, theme.CARD, 3)
            write(painter, box.adjusted(3, 0, 0, 0), name, 11, theme.TONES["alarm"])

    def _name_lines(self, painter: QPainter, area: QRectF) -> None:
        """Write each name beside its line's end, moved only enough to keep the names apart."""
        if max(len(self._names), 2 if self.sides["left"].isVisible() else _MOST_NAMED) * 12 > area.height():
            return
        rows: list[float] = []
        for value, _, _ in self._names:
            rows.append(max(self.pixel(0, value).y(), rows[-1] + 12 if rows else area.top() + 4))
        floor = area.bottom() - 4
        for row, (_, name, colour) in zip(reversed(rows), reversed(self._names), strict=True):
            write(painter, QRectF(area.right() + 4, min(row, floor) - 6, 40, 12), name, 11, colour)
            floor = min(row, floor) - 12

    def flagged_texts(self) -> set[str]:
        """Return the rarest marks' texts, as many as keep the trend readable: a dose, but not a crowd of triggers."""
        counts = Counter(event.text for _, event in self.marks if event.kind in _NAMED).most_common()[::-1]
        totals = accumulate(count for _, count in counts)
        return {text for (text, _), total in zip(counts, totals, strict=True) if total <= _MOST_FLAGS}

    def labels(self) -> list[tuple[QRectF, Event]]:
        """Return the labels that fit beside their lines: marks before the signal's events, and the newest first."""
        area = self.area()
        flagged = self.flagged_texts()
        named = [(when, event) for when, event in self.marks if event.kind in _NAMED and event.text in flagged]
        placed: list[tuple[QRectF, Event]] = []
        for when, event in sorted(named, key=lambda pair: (pair[1].kind != "mark", -pair[0])):
            x = self._line_at(when)
            width = min(width_of(event.text, 12) + 10, _LONGEST_LABEL)
            # The side does not depend on the text, so that close marks' labels keep their order.
            left = x if x + _LONGEST_LABEL <= area.right() else max(x - width, area.left())
            for row in range(_LABEL_ROWS):
                box = QRectF(left, area.top() + 20 * row, width, 18)
                if not any(box.adjusted(-2, 0, 2, 0).intersects(other) for other, _ in placed):
                    placed.append((box, event))
                    break
        return placed

    def _line_at(self, when: float) -> float:
        return round(self.pixel(when, 0).x()) + 0.5

    def unlabelled(self) -> int:
        """Count the marks whose text finds no room."""
        return sum(event.kind == "mark" for _, event in self.marks) - sum(
            one.kind == "mark" for _, one in self.labels()
        )

    def _flag_events(self, painter: QPainter, area: QRectF) -> None:
        """Give a mark a line and its text, a finding an orange triangle, and a technical alarm a yellow tick."""
        drawn = set()
        flagged = self.flagged_texts()
        for when, event in reversed(self.marks):
            x = self._line_at(when)
            sort = "other" if event.code in ("alarm-cleared", "alarm-acknowledged", "notice-raised") else sort_of(event)
            has_line = event.kind in _NAMED and event.text in flagged
            if (x, sort, has_line) in drawn:
                continue
            drawn.add((x, sort, has_line))
            colour = theme.EVENTS[sort]
            if has_line:
                painter.setPen(pen(colour, alpha=0.55, style=_DASHES))
                painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            if self.leading and sort == "finding":
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(theme.colour(colour))
                foot = area.bottom()
                painter.drawPolygon(QPolygonF([QPointF(x - 6, foot), QPointF(x + 6, foot), QPointF(x, foot - 12)]))
            elif self.leading and not has_line:
                height = 4 if sort == "other" else 9
                fill(painter, QRectF(x - 1, area.bottom() - height, 2, height), colour, 0)
        for box, event in self.labels() if self.leading else ():
            fill(painter, box, theme.RULE, 3)
            write(painter, box.adjusted(5, 0, -4, 0), event.text, 12, theme.EVENTS[sort_of(event)], LEFT)
        if self.leading and (count := self.unlabelled()):
            text = f"+{words.count(count, 'mark')}: press L"
            box = QRectF(area.right() - width_of(text, 12) - 8, area.bottom() - 32, width_of(text, 12) + 8, 18)
            fill(painter, box, theme.RULE, 3)
            write(painter, box.adjusted(0, 0, -4, 0), text, 12, theme.TEXT, RIGHT)


def _extremes(values: Array) -> list[float]:
    values = values[np.isfinite(values)]
    return [float(values.min()), float(values.max())] if len(values) else []


def _stroke(
    solid: pg.PlotCurveItem, dotted: pg.PlotCurveItem, times: Array, values: Array, firm: Flags, joined: Flags
) -> None:
    """Draw (points, leads), solid over the steps that are `firm`, and broken at gaps and undefined values."""
    known = np.isfinite(values)
    linked = np.zeros(values.shape, bool)
    sound = np.zeros(values.shape, bool)
    linked[:-1] = joined[:, None] & known[:-1] & known[1:]
    sound[:-1] = firm
    x = np.tile(times, values.shape[1])
    y = values.T.ravel()
    for curve, onward in ((solid, (linked & sound).T.ravel()), (dotted, (linked & ~sound).T.ravel())):
        used = onward | np.roll(onward, 1)
        curve.setData(x[used], y[used].astype(float), connect=onward[used], skipFiniteCheck=True)
