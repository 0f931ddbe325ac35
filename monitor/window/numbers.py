"""A measure's number, with its change from the baseline and its limits; and the figures that stand beside it."""

import math
from typing import NamedTuple

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from ...stream.measures.table import declared
from ...stream.readings import MUCH_MUSCLE
from ..client import words
from ..client.state import BedState
from . import theme
from .widgets import RIGHT, Painted, font_size_for, width_of, write

_FORMS = {"fast_share": "{:.0%}", "suppression": "{:.0%}", "amplitude": "{:.0f} µV", "sef95": "{:.1f} Hz"}
_NOTABLE = {"fast_share": MUCH_MUSCLE, "suppression": 0.1}


class _Number(NamedTuple):
    value: str
    colour: str
    scope: str
    change: str = ""
    remark: str = ""
    remark_colour: str = theme.MUTED
    limits: str = ""


class LargeNumber(Painted):
    def __init__(self, measure: str) -> None:
        super().__init__()
        self._measure = measure
        self._row = declared(measure)
        self.large = True
        """Whether the number is drawn large. If not, it takes three short lines."""
        self.setToolTip(self._row.meaning)

    def refresh(self, bed: BedState, lead: str | None) -> None:
        figure = bed.figure(self._measure, lead)
        total = len(bed.channels)
        value = words.number(self._measure, figure.value)
        if self._measure == "suppression" and figure.value is not None:
            value = _FORMS["suppression"].format(figure.value)
        warning = theme.TONES["warning"]
        scope = lead or (bed.channels[0] if total == 1 else "")
        if not scope and figure.leads:
            scope = f"mean of {total}" if figure.leads == total else f"mean, {figure.leads} of {total}"
        alarmed = any(a.kind == "trend" and a.active and a.id.startswith(f"{self._measure}-") for a in bed.alarms)
        colour = theme.TONES["alarm"] if alarmed else self._row.colour
        leads = [one for name in bed.values(self._measure, lead)[0] if (one := bed.lead(name))]
        meaningless = bed.meaningless(self._measure, lead)
        verdict = words.judge(bed.lead(lead or next(iter(bed.channels), "")))
        if not bed.current:
            old = bed.age_text
            remark = old or ("" if bed.ended else "no value yet")
            shown = _Number(value, theme.FAINT, scope, remark=remark, remark_colour=warning if old else theme.MUTED)
        elif figure.value is None and verdict.tone == "good":  # The signal is sound, but this measure gave no value.
            shown = _Number(value, theme.FAINT, scope, remark="no value")
        elif figure.value is None:
            remark = verdict.cause.lower() if scope or verdict.tone == "quiet" else "no usable lead"
            shown = _Number(value, theme.FAINT, scope, remark=remark, remark_colour=theme.TONES[verdict.tone])
        elif meaningless and not figure.reliable:
            remark = f"not meaningful: {meaningless}"
            shown = _Number(words.DASHES, theme.FAINT, scope, remark=remark, remark_colour=warning)
        elif not figure.reliable:
            why = ("warming up", theme.MUTED) if verdict.tone == "quiet" else ("unreliable: poor signal", warning)
            shown = _Number(f"({value})", theme.MUTED, scope, "", *why)
        elif figure.baseline is None:
            remark = "" if bed.baseline_is_stale or bed.in_doubt else "collecting a baseline"
            shown = _Number(value, colour, scope, remark=remark)
        else:
            percent = "" if figure.change is None else words.change(figure.change)
            remark = f"baseline {words.number(self._measure, figure.baseline)}"
            shown = _Number(value, colour, scope, change=percent, remark=remark)
        has_muscle = 2 * sum(map(words.has_muscle, leads)) >= len(leads)
        if figure.reliable and has_muscle and self._measure in ("sampen", "pe"):
            shown = shown._replace(remark="raised by muscle", remark_colour=warning)
        if self._measure == "suppression" and bed.suppressed_s:
            shown = shown._replace(
                change="", remark=f"{words.duration(bed.suppressed_s)} so far", remark_colour=theme.TEXT
            )
        low, high, change = bed.limits(self._measure)
        if change is not None and figure.baseline is not None and figure.baseline <= 0:
            shown = shown._replace(remark="no % alarm: baseline ≤ 0", remark_colour=warning)
            change = None
        self.present(shown._replace(limits=_limits(low, high, change)))
        self.setAccessibleName(f"{words.title(self._measure)} {shown.value} {shown.change} {shown.remark}")

    def draw(self, painter: QPainter, box: QRectF) -> None:
        shown: _Number = self.shown
        box = box.adjusted(10, 0, 0, 0)
        if not self.large:
            self._draw_small(painter, box)
            return
        large = font_size_for("0.000", box.width(), max(min(box.height() * 0.5, box.height() - 70), 20), bold=True)
        small = max(13, large * 0.17)
        top = box.center().y() - (large + small * 5.3) / 2
        line = QRectF(box.x(), top, box.width(), small * 1.8)
        name = words.title(self._measure)
        colour = self._row.colour
        used = write(painter, line, name, small * 1.35, colour, bold=True)
        write(painter, line.adjusted(used + 8, 0, 0, 0), shown.scope, small, theme.MUTED, RIGHT)
        line = QRectF(box.x(), line.bottom(), box.width(), large)
        write(painter, line, shown.value, font_size_for(shown.value, box.width(), large, True), shown.colour, bold=True)
        line = QRectF(box.x(), line.bottom(), box.width(), small * 2.2)
        if shown.change:
            size = font_size_for(shown.change, box.width() - width_of(shown.remark, small) - 8, small * 1.9, True)
            write(painter, line, shown.change, size, bold=True)
            write(painter, line, shown.remark, small, shown.remark_colour, RIGHT)
        else:
            write(
                painter, line, shown.remark, font_size_for(shown.remark, box.width(), small * 1.25), shown.remark_colour
            )
        self._draw_limits(painter, QRectF(box.x(), line.bottom(), box.width(), small * 1.3), small)

    def _draw_limits(self, painter: QPainter, line: QRectF, size: float) -> None:
        limits = self.shown.limits
        write(painter, line, limits or "no alarm limits", size, theme.TONES["alarm"] if limits else theme.FAINT)

    def _draw_small(self, painter: QPainter, box: QRectF) -> None:
        shown: _Number = self.shown
        size = min(box.height() * 0.36, box.width() * 0.15)
        small = max(13, size * 0.45)
        line = QRectF(
            box.x(), box.center().y() - (size + small * (2.7 if shown.limits else 1.6)) / 2, box.width(), size
        )
        used = write(painter, line, shown.value, size, shown.colour, RIGHT, bold=True)
        name = words.title(self._measure)
        room = line.adjusted(0, 0, -used - 6, 0)
        write(
            painter,
            room,
            name,
            max(font_size_for(name, room.width(), small * 1.2, True), 11),
            self._row.colour,
            bold=True,
        )
        line = QRectF(box.x(), line.bottom(), box.width(), small * 1.6)
        write(painter, line, shown.change, small, bold=True)
        write(painter, line, shown.remark, small, shown.remark_colour, RIGHT)
        if shown.limits:
            self._draw_limits(painter, QRectF(box.x(), line.bottom(), box.width(), small * 1.1), small - 1)


class SmallFigure(Painted):
    """A small figure for muscle, suppression, amplitude or the spectral edge."""

    def __init__(self, field: str) -> None:
        super().__init__()
        self._field = field
        self.setToolTip(words.EXPLANATIONS[field])

    def refresh(self, bed: BedState, lead: str | None) -> None:
        """Show the latest value. The spectral edge is always of all leads, like the spectrogram beside it."""
        figure = bed.figure(self._field, None if self._field == "sef95" else lead)
        if figure.value is None:
            self.present(("–", theme.FAINT))
        else:
            notable = figure.value > _NOTABLE.get(self._field, math.inf)
            colour = theme.TONES["warning"] if notable else theme.TEXT if figure.reliable else theme.MUTED
            self.present((_FORMS[self._field].format(figure.value), colour))
        self.setAccessibleName(f"{words.TITLES[self._field]} {self.shown[0]}")

    def draw(self, painter: QPainter, box: QRectF) -> None:
        value, colour = self.shown
        title = words.TITLES[self._field]
        box = QRectF(10, box.center().y() - 20, box.width() - 10, 40)
        if self._field == "sef95":
            write(painter, box.adjusted(0, 0, 0, -16), title, 16, bold=True)
            write(painter, box.adjusted(0, 0, 0, -16), value, 24, colour, RIGHT, bold=True)
            write(painter, box.adjusted(0, 26, 0, 0), "the white line; all leads", 13, theme.MUTED)
        else:
            write(painter, box.adjusted(0, 0, 0, -24), title, 12, theme.MUTED)
            write(painter, box.adjusted(0, 16, 0, 0), value, 19, colour, bold=True)


def _limits(low: float | None, high: float | None, change: float | None) -> str:
    forms = ((low, "< {:g}"), (high, "> {:g}"), (change, "± {:g}%"))
    parts = [form.format(value) for value, form in forms if value is not None]
    return f"alarm at {',  '.join(parts)}" if parts else ""
