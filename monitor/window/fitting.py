"""Each electrode's contact on a drawing of the head, for putting a headset on."""

import math
import threading
from collections.abc import Callable, Generator
from contextlib import closing

from PySide6.QtCore import QPointF, QRectF, QTimer
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from ..client import words
from ..client.fitting import Fit, fit_by_resistance, fit_of
from ..client.state import BedState
from ..output.positions import position
from . import dialogs, theme
from .plot import pen
from .widgets import CENTRE, WRAPPED, Card, Painted, button, font_size_for, write

_REACH = 1.4  # The drawing's half-width in head radii, with room for the electrodes behind the ears.
_GOOD_FOR_S = 10.0
_LONGEST_S = 180.0


class _Head(Painted):
    shown: Fit

    def draw(self, painter: QPainter, box: QRectF) -> None:
        fit = self.shown
        unit = min(box.height() / 2.4, box.width() / (3.5 * _REACH))
        centre = QPointF(_REACH * unit + 8, box.height() / 2 + 0.05 * unit)
        if fit.on_a_head:
            painter.setPen(pen(theme.FAINT, 1.5))
            painter.drawEllipse(centre, unit, unit)
            painter.drawPolyline([centre + QPointF(x, -y) * unit for x, y in ((-0.14, 0.99), (0, 1.17), (0.14, 0.99))])
            for side, text in ((-1, "Left"), (1, "Right")):
                corner = centre + QPointF(side * 1.05, -1.0) * unit
                write(painter, QRectF(corner.x() - 30, corner.y() - 8, 60, 16), text, 12, theme.MUTED, CENTRE)
        radius = fit.radius * unit
        for name, x, y, tone in fit.electrodes:
            spot = centre + QPointF(x, -y) * unit
            is_poor = tone == "warning"  # It is filled, so that colour is not the only sign.
            painter.setPen(pen(theme.TONES[tone], 2))
            painter.setBrush(theme.colour(theme.TONES[tone] if is_poor else theme.CARD))
            painter.drawEllipse(spot, radius, radius)
            size = font_size_for(name, 1.7 * radius, 18, bold=True)
            if size >= 7:
                dot = QRectF(spot.x() - radius, spot.y() - radius, 2 * radius, 2 * radius)
                write(painter, dot, name, size, theme.BACKGROUND if is_poor else theme.TEXT, CENTRE, bold=True)
        text = box.adjusted(2 * centre.x() + 16, max(centre.y() - 1.2 * unit, 0), 0, 0)
        write(painter, QRectF(text.x(), text.y(), text.width(), 40), fit.word, 28, theme.TONES[fit.tone], bold=True)
        painter.setFont(theme.font(18))
        painter.setPen(theme.colour(theme.TEXT))
        painter.drawText(text.adjusted(0, 46, 0, 0), WRAPPED, "\n".join(fit.advice))


class FittingCard(Card):
    """The fitting, in the trend's place. If it opened by itself, it closes once the headset fits, or after a while."""

    def __init__(self, bed: BedState) -> None:
        super().__init__("Fitting")
        self._bed = bed
        self.opens_by_itself = False
        """Whether the card opens, once, when a person's EEG first comes."""
        self._closes_at = math.inf
        self._poor_at = math.inf
        self.drawing = _Head()
        self.body.addWidget(self.drawing, 1)
        self.note.set("The last two seconds, seen from above")
        self.done = button("Done", "Close this (C)", self.toggle, flat=True)
        self.head.addWidget(self.done)
        self.hide()

    def toggle(self) -> None:
        self.opens_by_itself = False
        self._closes_at = math.inf
        self.setVisible(self.isHidden())
        self.refresh()

    def refresh(self) -> None:
        bed = self._bed
        if self.opens_by_itself and bed.config and bed.config.origin == "live" and bed.status and bed.status.contact:
            self.toggle()
            self._closes_at = bed.now + _LONGEST_S
            self._poor_at = bed.now
        if self.isHidden():
            return
        fit = fit_of(bed, position)
        self.drawing.present(fit)
        if fit.tone != "good":
            self._poor_at = bed.now
        is_over = bed.ended or bed.now >= min(self._closes_at, self._poor_at + _GOOD_FOR_S)
        if is_over and math.isfinite(self._closes_at):
            self.toggle()


def open_fitting(parent: QWidget, fits: Generator[Fit, None, None], start: Callable[[], None]) -> None:
    """Show a headset's resistances before monitoring. The headset is released before `start` is called."""
    latest = fit_by_resistance({}, "Connecting.")
    closed = threading.Event()

    def follow() -> None:
        nonlocal latest
        try:
            with closing(fits):
                while not closed.is_set():
                    latest = next(fits)
        except Exception as error:  # The last fit must not stay on show as if it were live.
            latest = fit_by_resistance({}, words.plain(str(error)))

    def finish(accepted: int) -> None:
        closed.set()
        thread.join()
        if accepted:
            start()

    drawing = _Head()
    drawing.setMinimumSize(680, 280)
    note = dialogs.label("The resistance of each electrode. No EEG is recorded until monitoring starts.")
    dialog = dialogs.open_dialog(parent, "Fitting", [note, drawing], "Start monitoring")
    dialog.finished.connect(finish)
    timer = QTimer(dialog, interval=100)
    timer.timeout.connect(lambda: drawing.present(latest))
    timer.start()
    thread = threading.Thread(target=follow, name="resistances", daemon=True)
    thread.start()
