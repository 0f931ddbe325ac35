"""Panels that share one place, of which one shows."""

from collections.abc import Callable, Mapping

from PySide6.QtWidgets import QHBoxLayout, QStackedLayout, QVBoxLayout, QWidget

from .widgets import ButtonGroup


class Tabs(QWidget):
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
