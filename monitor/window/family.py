"""The home screen's answers, side by side."""

import textwrap

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from ..client import answers
from ..client.state import BedState
from . import theme
from .widgets import Painted, fill, font_size_for, width_of, write

_SHARES = (0.32, 0.26, 0.42)


class Answers(Painted):
    def refresh(self, bed: BedState) -> None:
        self.present((answers.signal(bed), answers.recording(bed), answers.last_night(bed)))

    def draw(self, painter: QPainter, box: QRectF) -> None:
        left = 0.0
        height = box.height()
        for answer, share in zip(self.shown, _SHARES, strict=True):
            card = QRectF(left, 0, share * (box.width() - 2 * theme.GAP), height)
            left = card.right() + theme.GAP
            fill(painter, card, theme.CARD, 8)
            x = card.x() + 12
            room = card.width() - 24
            small = max(14, height * 0.115)
            write(painter, QRectF(x, height * 0.06, room, height * 0.18), answer.question, small, bold=True)
            size = font_size_for(answer.word, room, height * 0.34, bold=True)
            write(
                painter,
                QRectF(x, height * 0.24, room, height * 0.4),
                answer.word,
                size,
                theme.TONES[answer.tone],
                bold=True,
            )
            letters = int(0.92 * len(answer.remark) * room / width_of(answer.remark, small))
            for row, line in enumerate(textwrap.wrap(answer.remark, max(letters, 10), max_lines=2, placeholder="…")):
                write(painter, QRectF(x, height * (0.65 + 0.15 * row), room, height * 0.15), line, small, theme.MUTED)
