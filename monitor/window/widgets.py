"""The parts that panels are built from. All text is drawn with `write`, which never takes it for HTML."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QFontMetrics, QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QHBoxLayout, QPushButton, QSizePolicy, QStackedLayout, QVBoxLayout, QWidget

from . import theme

_LINE = Qt.AlignmentFlag.AlignVCenter.value | Qt.TextFlag.TextDontClip.value | Qt.TextFlag.TextSingleLine.value
LEFT = _LINE | Qt.AlignmentFlag.AlignLeft.value
CENTRE = _LINE | Qt.AlignmentFlag.AlignHCenter.value
RIGHT = _LINE | Qt.AlignmentFlag.AlignRight.value
WRAPPED = Qt.TextFlag.TextWordWrap.value | Qt.AlignmentFlag.AlignTop.value


@lru_cache(maxsize=2048)
def width_of(text: str, pixels: float, bold: bool = False) -> int:
    return QFontMetrics(theme.font(round(pixels), bold)).horizontalAdvance(text) + 1


def font_size_for(text: str, width: float, pixels: float, bold: bool = False) -> int:
    """Return the largest font size up to `pixels` at which the text fits the width."""
    size = int(min(pixels, pixels * width / width_of(text, pixels, bold)))
    while size > 1 and width_of(text, size, bold) > width:
        size -= 1
    return size


def write(
    painter: QPainter,
    box: QRectF,
    text: str,
    pixels: float = 13,
    colour: str = theme.TEXT,
    align: int = LEFT,
    bold: bool = False,
) -> int:
    """Draw one line, shortened with an ellipsis if needed. Return its width."""
    painter.setFont(theme.font(round(pixels), bold))
    painter.setPen(theme.colour(colour))
    width = width_of(text, pixels, bold)
    if width > box.width() + 1:
        text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
    painter.drawText(box, align, text)
    return min(width, int(box.width()))


def fill(painter: QPainter, box: QRectF, colour: str, radius: float = 4, alpha: float = 1.0) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(theme.colour(colour, alpha))
    painter.drawRoundedRect(box, radius, radius)


def bar(painter: QPainter, box: QRectF, part: float, colour: str) -> None:
    fill(painter, box, theme.RULE, box.height() / 2)
    if part > 0:
        done = QRectF(box.x(), box.y(), box.width() * min(part, 1), box.height())
        fill(painter, done, colour, box.height() / 2)


def round_step(least: float) -> float:
    """Round up to the next of 1, 2, 5, 10, 20 and so on."""
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least * 0.999)


def steady_range(held: tuple[float, float] | None, low: float, high: float, least: float) -> tuple[float, float]:
    """Return round limits around the values. Keep those `held` while they suit, so that the scale rarely changes."""
    span = max(high - low, least)
    if held and held[0] <= low and high <= held[1] and held[1] - held[0] <= 2.2 * span:
        return held
    step = round_step(span / 10)
    middle = (low + high) / 2
    return math.floor((middle - 0.52 * span) / step) * step, math.ceil((middle + 0.52 * span) / step) * step


class Painted(QWidget):
    """A widget that draws `shown`, and repaints only when that changes."""

    shown: Any = None

    def present(self, shown: Any) -> None:
        if shown != self.shown:
            self.shown = shown
            self.update()

    def draw(self, painter: QPainter, box: QRectF) -> None:
        raise NotImplementedError

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.shown is not None:
            with QPainter(self) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self.draw(painter, QRectF(self.rect()))


class Text(Painted):
    """A line that takes the room it needs, or with `stretch` the room that is left."""

    def __init__(self, text: str = "", pixels: int = 13, bold: bool = False, stretch: bool = False) -> None:
        super().__init__()
        self._pixels = pixels
        self._bold = bold
        self._padding = 0
        across = QSizePolicy.Policy.Ignored if stretch else QSizePolicy.Policy.Maximum
        self.setSizePolicy(across, QSizePolicy.Policy.Fixed)
        self.text = ""
        self.set(text, theme.TEXT if bold else theme.MUTED)

    def set(self, text: str, colour: str = theme.MUTED) -> None:
        if text != self.text:
            self.text = text
            self.setAccessibleName(text)
            if self.sizePolicy().horizontalPolicy() != QSizePolicy.Policy.Ignored:
                self.updateGeometry()
        self.present((text, colour))

    def sizeHint(self) -> QSize:
        width = width_of(self.text, self._pixels, self._bold) + self._padding
        return QSize(width, self._pixels + 8 + self._padding // 4)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        write(painter, box, self.text, self._pixels, self.shown[1], bold=self._bold)


class Chip(Text):
    """A state, as a word on its colour."""

    def __init__(self) -> None:
        super().__init__("", 14, bold=True)
        self._padding = 22
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        fill(painter, box, self.shown[1], box.height() / 2, 0.16)
        write(painter, box, self.text, 14, self.shown[1], CENTRE, bold=True)


def literal(text: str) -> str:
    """Keep a button or a menu from taking an ampersand for a shortcut."""
    return text.replace("&", "&&")


def button(text: str, hint: str, action: Callable[[], object], flat: bool = False) -> QPushButton:
    """Make a button that takes no focus, so that keys always reach the window."""
    result = QPushButton(text)
    result.setObjectName("choice" if flat else "")
    result.setFont(theme.font(12 if flat else 13))
    result.setToolTip(hint)
    result.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    result.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    result.clicked.connect(lambda: action())
    return result


class ButtonGroup(QWidget):
    """Buttons of which at most one is down."""

    def __init__(self, labels: Sequence[str], hint: str, choose: Callable[[int], None]) -> None:
        super().__init__()
        self.buttons = [button(text, hint, lambda k=k: choose(k), flat=True) for k, text in enumerate(labels)]
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(0)
        for one in self.buttons:
            one.setCheckable(True)
            row.addWidget(one)

    def mark(self, chosen: int | None) -> None:
        for k, one in enumerate(self.buttons):
            one.setChecked(k == chosen)


class Card(QFrame):
    """A panel with a title, a note beside it, and room for controls."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.title = Text(title, 14, bold=True)
        self.note = Text("", 12, stretch=True)
        self.head = QHBoxLayout()
        self.body = QVBoxLayout(self)
        self.head.setSpacing(8)
        self.head.addWidget(self.title)
        self.head.addWidget(self.note, 1)
        self.body.setContentsMargins(12, 8, 12, 8)
        self.body.setSpacing(4)
        self.body.addLayout(self.head)


class Tabs(QWidget):
    """Panels that share one place, of which one is shown."""

    def __init__(self, panels: Mapping[str, QWidget], turned: Callable[[], None]) -> None:
        super().__init__()
        self._turned = turned
        self._offered = [0]
        self._stack = QStackedLayout()
        for panel in panels.values():
            self._stack.addWidget(panel)
        self.choice = ButtonGroup(list(panels), "What is shown here (V)", self.choose)
        self.choice.mark(0)
        strip = QHBoxLayout()
        strip.addWidget(self.choice)
        strip.addStretch()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        column.addLayout(strip)
        column.addLayout(self._stack, 1)

    def offer(self, offered: list[bool]) -> None:
        """Set which panels can be chosen. The first must always be among them."""
        self._offered = [index for index, is_offered in enumerate(offered) if is_offered]
        for one, is_offered in zip(self.choice.buttons, offered, strict=True):
            one.setVisible(is_offered)
        self.choice.setVisible(len(self._offered) > 1)
        if self._stack.currentIndex() not in self._offered:
            self.choose(0)

    def choose(self, index: int) -> None:
        if index in self._offered:
            self._stack.setCurrentIndex(index)
            self.choice.mark(index)
            self._turned()

    def turn(self) -> None:
        self.choose(next((index for index in self._offered if index > self._stack.currentIndex()), 0))
