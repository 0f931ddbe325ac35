"""The band powers, and the other measures of the spectrum."""

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from ...stream.measures.table import declared
from ...stream.readings import BANDS_HZ
from ..client.state import BedState
from . import theme
from .widgets import RIGHT, Card, Painted, bar, write

_OTHERS = ("alpha_theta", "spectral_entropy")


class Bars(Painted):
    def draw(self, painter: QPainter, box: QRectF) -> None:
        bands, others, reliable = self.shown
        ink = theme.TEXT if reliable else theme.MUTED
        size = min(max(13, box.height() / 17), 16, max(13, box.width() / 17))
        row = (box.height() - len(others) * size * 1.4 - 2) / max(len(bands), 1)
        for k, (name, part, power) in enumerate(bands):
            line = QRectF(0, k * row + (row - size - 14) / 2, box.width(), size + 3)
            write(painter, line, name.capitalize(), size, theme.TEXT)
            write(painter, line, "–" if part is None else f"{part:.0%}", size, ink, RIGHT, bold=True)
            if power is not None:
                text = f"{power:.{0 if power >= 10 else 1}f} µV²"
                write(painter, line.adjusted(size * 3.2, 0, -size * 3.3, 0), text, size - 1, theme.MUTED, RIGHT)
            colour = "#8fa9c7" if reliable else theme.FAINT
            bar(painter, QRectF(0, line.bottom() + 2, box.width(), size * 0.4), part or 0, colour)
        for k, (name, value) in enumerate(others):
            line = QRectF(0, box.bottom() - (len(others) - k) * size * 1.4, box.width(), size * 1.4)
            write(painter, line, name, size - 1, theme.MUTED)
            write(painter, line, "–" if value is None else f"{value:.2f}", size, ink, RIGHT, bold=True)


class BandCard(Card):
    def __init__(self, bed: BedState) -> None:
        super().__init__("Bands")
        self._bed = bed
        self.bars = Bars()
        self.bars.setMinimumSize(140, 130)
        self.body.addWidget(self.bars, 1)

    def refresh(self, lead: str | None) -> None:
        bed = self._bed
        names = BANDS_HZ if bed.computes("bands") else ()
        bands = [(name, bed.figure(f"{name}_rel", lead).value, bed.figure(name, lead).value) for name in names]
        others = [(declared(name).label, bed.figure(name, lead)) for name in _OTHERS if name in bed.measures]
        reliable = any(figure.reliable for _, figure in others)
        doubtful = not reliable and any(figure.value is not None for _, figure in others)
        self.title.set("Bands" if names else "Spectrum", theme.TEXT)
        self.note.set("unreliable" if doubtful else lead or ("mean" if len(bed.channels) > 1 else ""))
        self.bars.present((bands, [(name, figure.value) for name, figure in others], reliable))
