"""Colours and type. Hues are from Okabe and Ito's colour-blind safe set, and none carries a meaning alone."""

from contextlib import suppress
from functools import lru_cache

from PySide6.QtGui import QColor, QFont, QFontDatabase

from ...stream.measures import table
from ..client.words import Tone

BACKGROUND = "#0a0e13"
CARD = "#121820"
RAISED = "#1d2631"
RULE = "#2b3644"
TEXT = "#e9eef4"
MUTED = "#9aa8b8"
FAINT = "#5f6e80"
MEASURES = {name: measure.colour for name, measure in table.MEASURES.items()}
TONES: dict[Tone, str] = {"good": "#2fc59b", "quiet": MUTED, "warning": "#f0d442", "alarm": "#ff6f3c"}
ORIGIN = "#c3b1ff"  # The label on replayed or simulated data.
PAST = "#f5b971"  # Whatever is shown of the past where the present is expected.
EVENTS = {"mark": TEXT, "finding": TONES["alarm"], "technical": TONES["warning"], "other": MUTED}
SIDES = {"left": "#56b4e9", "right": "#e69f00"}
GAP = 8
_FAMILIES = ("Inter", "Segoe UI", "Helvetica Neue", "Roboto", "Liberation Sans", "Noto Sans")

STYLE = f"""
QWidget {{ color: {TEXT}; }}
#window, #tiles, QScrollArea {{ background: {BACKGROUND}; border: none; }}
#card {{ background: {CARD}; border-radius: 8px; }}
#past {{ background: {CARD}; border: 2px solid {PAST}; border-radius: 8px; }}
QDialog, QToolTip {{ background: {CARD}; color: {TEXT}; }}
QToolTip {{ border: 1px solid {RULE}; padding: 4px; }}
QPushButton {{ background: {RAISED}; border: 1px solid {RULE}; border-radius: 6px; padding: 6px 12px; }}
QPushButton:hover, QPushButton:default {{ border-color: {MUTED}; }}
QPushButton:disabled {{ color: {FAINT}; }}
#choice {{ background: none; border: none; color: {MUTED}; padding: 3px 7px; border-radius: 5px; }}
#choice:hover {{ color: {TEXT}; }}
#choice:checked {{ background: {RULE}; color: {TEXT}; }}
QLineEdit, QPlainTextEdit, QListWidget, QTreeWidget, QComboBox, QDateTimeEdit {{
    background: {BACKGROUND}; border: 1px solid {RULE}; padding: 6px; }}
QFileDialog QAbstractItemView, QComboBox QAbstractItemView, QHeaderView::section, QMenu {{ background: {BACKGROUND}; }}
QDateTimeEdit:disabled {{ color: {FAINT}; }}
QTreeWidget::item:selected {{ background: {RULE}; }}
QCheckBox::indicator {{ width: 14px; height: 14px; border: 1px solid {MUTED}; border-radius: 3px; }}
QCheckBox::indicator:checked {{ background: {MEASURES["sampen_band"]}; }}
QMenu {{ border: 1px solid {RULE}; padding: 4px; }}
QMenu::item:selected {{ background: {RULE}; }}
QMenu::item:disabled {{ color: {FAINT}; }}
#rows, #rows > QWidget > QWidget {{ background: {CARD}; }}
QListWidget::item {{ padding: 6px; }}
QListWidget::item:disabled {{ color: {FAINT}; }}
QScrollBar:vertical {{ background: {RAISED}; border: none; border-radius: 4px; width: 8px; margin: 0; }}
QScrollBar::handle:vertical {{ background: {FAINT}; border-radius: 4px; min-height: 24px; }}
QScrollBar::add-page:vertical, QScrollBar::sub-page:vertical {{ background: transparent; }}
QScrollBar::add-line:vertical, QScrollBar::sub-line:vertical {{ border: none; height: 0; }}
"""


@lru_cache(maxsize=256)
def font(pixels: int, bold: bool = False) -> QFont:
    installed = QFontDatabase.families()
    result = QFont(next((family for family in _FAMILIES if family in installed), QFont().family()))
    result.setPixelSize(max(pixels, 1))
    result.setBold(bold)
    with suppress(TypeError):  # PySide6 6.8, the last for Debian 12 on ARM, can't make a Tag.
        result.setFeature(QFont.Tag("tnum"), 1)  # Digits of one width, so that numbers hold still.
    return result


@lru_cache(maxsize=256)
def colour(name: str, alpha: float = 1.0) -> QColor:
    result = QColor(name)
    result.setAlphaF(alpha)
    return result
