"""Each electrode's quality, and what to do about a poor one."""

import math
from collections.abc import Callable

from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QMouseEvent, QPainter

from ..client import words
from ..client.state import BedState
from ..client.words import LeadVerdict
from . import theme
from .plot import pen
from .widgets import CENTRE, RIGHT, Card, Painted, bar, button, fill, font_size_for, literal, width_of, write

_MOST_ROWS = 6
_ROW = 38
_LINE = 18
_TALLEST_GRID = 150


class Electrodes(Painted):
    """A row for each of a few electrodes; for more, a grid, with the faults in words below it."""

    def __init__(self, choose: Callable[[str], None]) -> None:
        super().__init__()
        self._choose = choose
        self.shown = ([], None)

    def cells(self) -> dict[str, QRectF]:
        names = [name for name, _, _ in self.shown[0]]
        width = self.width()
        if len(names) <= _MOST_ROWS:
            return {name: QRectF(0, k * _ROW, width, _ROW - 2) for k, name in enumerate(names)}
        rows = math.ceil(len(names) / max(1, width // 38))
        if rows * 20 > _TALLEST_GRID:
            rows = math.ceil(math.sqrt(len(names) * _TALLEST_GRID / width * 1.6))
        columns = math.ceil(len(names) / rows)
        across = (width + 3) / columns
        down = min(27 if rows < 4 else 22, _TALLEST_GRID / rows)
        return {
            name: QRectF(k % columns * across, k // columns * down, across - 3, down - 3)
            for k, name in enumerate(names)
        }

    def needed_height(self) -> int:
        cells = self.cells()
        bottom = max((cell.bottom() for cell in cells.values()), default=_ROW)
        return int(bottom) + (2 * _LINE + 6) * (len(cells) > _MOST_ROWS)

    def remarks(self) -> list[tuple[str, str]]:
        """Return lines and their colours: for the chosen lead, and then for the faulty leads, grouped by cause."""
        leads, chosen = self.shown
        faults: dict[LeadVerdict, list[str]] = {}
        lines = []
        for name, quality, verdict in leads:
            if name == chosen and quality is not None:
                lines.append((f"{name}: {quality}% usable. {_sentence(verdict) * bool(verdict.cause)}", theme.TEXT))
            elif verdict.muted:
                faults.setdefault(LeadVerdict("", "quiet", "Muted", "No alarm is raised."), []).append(name)
            elif verdict.cause and verdict.tone != "quiet":
                faults.setdefault(verdict._replace(word=""), []).append(name)
        for verdict, names in sorted(faults.items(), key=lambda item: (item[0].tone != "warning", -len(item[1]))):
            who = words.some(names)
            lines.append(
                (f"{who}: {_sentence(verdict)}", theme.TONES["warning"] if verdict.tone == "warning" else theme.TEXT)
            )
        if not lines:
            tones = {verdict.tone for _, _, verdict in leads}
            waiting = next((verdict for _, _, verdict in leads if verdict.tone != "good"), None)
            text = "Every electrode has a good signal." if tones == {"good"} or not waiting else _sentence(waiting)
            lines.append((text, theme.MUTED))
        if len(lines) == 1:
            lines.append(
                ("Click it again for the mean." if chosen else "Click a lead to follow it alone.", theme.FAINT)
            )
        return lines

    def draw(self, painter: QPainter, box: QRectF) -> None:
        leads, chosen = self.shown
        cells = self.cells()
        if not leads:
            write(painter, box, "Not known until the EEG comes", 13, theme.MUTED, CENTRE)
        name_width = min(max((width_of(name, 14, True) for name in cells), default=0), 110) + 18
        for name, quality, verdict in leads:
            cell = cells[name]
            colour = theme.TONES[verdict.tone]
            if len(leads) <= _MOST_ROWS:
                if name == chosen:
                    fill(painter, cell, theme.RAISED)
                write(painter, QRectF(6, cell.y(), name_width - 12, cell.height()), name, 14, bold=True)
                line = cell.adjusted(name_width, 2, -6, -12)
                write(painter, line, "" if quality is None else f"{quality}%", 13, theme.MUTED, RIGHT)
                text = _sentence(verdict)
                line = line.adjusted(0, 0, -40, 0)
                write(painter, line, text, max(11, font_size_for(text, line.width(), 13)), colour)
                bar(painter, QRectF(line.x(), line.bottom() + 2, line.width() + 40, 4), (quality or 0) / 100, colour)
                continue
            poor = verdict.tone == "warning"
            fill(painter, cell, colour if poor else theme.RAISED, 3)
            if cell.height() >= 15:
                size = max(9, font_size_for(name, cell.width() - 2, 11, poor))
                ink = theme.BACKGROUND if poor else theme.MUTED if quality is None else theme.TEXT
                write(painter, cell.adjusted(0, 0, 0, -3), name, size, ink, CENTRE, poor)
            done = QRectF(cell.x() + 3, cell.bottom() - 4, (cell.width() - 6) * (quality or 0) / 100, 2)
            fill(painter, done, theme.BACKGROUND if poor else colour, 1)
            if verdict.muted:
                painter.setPen(pen(theme.MUTED))
                painter.drawLine(cell.bottomLeft(), cell.topRight())
            if name == chosen:
                painter.setPen(pen(theme.TEXT, 1.5))
                painter.setBrush(theme.colour(theme.TEXT, 0))
                painter.drawRoundedRect(cell.adjusted(1, 1, -1, -1), 3, 3)
        if len(leads) > _MOST_ROWS:
            for k, (text, colour) in enumerate(self.remarks()[:2]):
                line = QRectF(0, box.bottom() - (2 - k) * _LINE, box.width(), _LINE)
                write(painter, line, text, max(11, font_size_for(text, line.width(), 13)), colour)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for name, cell in self.cells().items():
            if cell.contains(event.position()):
                self._choose(name)


class ElectrodeCard(Card):
    mute_wanted = Signal()

    def __init__(self, bed: BedState, choose: Callable[[str], None], fit: Callable[[], None]) -> None:
        super().__init__("Electrodes")
        self._bed = bed
        self.electrodes = Electrodes(choose)
        self.body.addWidget(self.electrodes)
        hint = "A muted lead raises no alarm (U)"
        self.mute = button("Mute", hint, self.mute_wanted.emit, flat=True)
        self.fit = button("Fit", "Each electrode's contact, on a drawing of the head (C)", fit, flat=True)
        self.head.addWidget(self.fit)
        self.head.addWidget(self.mute)

    def refresh(self, lead: str | None) -> None:
        bed = self._bed
        leads = [(name, bed.lead(name)) for name in bed.channels]
        rows = [(name, one and min(max(one.quality, 0), 100), bed.verdict(name)) for name, one in leads]
        muted = f"{words.some(bed.muted)} muted" if bed.muted else ""
        self.note.set(", ".join(filter(None, [bed.count_of_good, muted])))
        lead_to_mute = bed.channels[0] if len(bed.channels) == 1 else lead
        self.mute.setVisible(bed.answers_commands)
        name = literal((lead_to_mute or "a lead")[:12])
        self.mute.setText(f"Unmute {name}" if lead_to_mute in bed.muted else f"Mute {name}")
        self.electrodes.present((rows, lead))
        self.electrodes.setFixedHeight(self.electrodes.needed_height())


def _sentence(verdict: LeadVerdict) -> str:
    return f"{verdict.cause}. {verdict.advice}" if verdict.cause else verdict.word
