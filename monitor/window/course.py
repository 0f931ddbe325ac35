"""The home screen's first card: whether the person has changed, and the chart of all the weeks."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPen

from ...stream.days.chart import Chart, Panel, chart_of
from ...stream.messages import Course
from ..client import answers
from ..client.state import BedState
from . import theme
from .widgets import CENTRE, RIGHT, WRAPPED, Painted, fill, write

_WORDS_SHARE = 0.36
_SMALL = 12
_ROW = 15
_BLUE = theme.MEASURES["sampen_band"]


class CourseCard(Painted):
    def refresh(self, bed: BedState) -> None:
        self.present(bed.course)

    def draw(self, painter: QPainter, box: QRectF) -> None:
        course: Course = self.shown
        fill(painter, box, theme.CARD, 8)
        inner = box.adjusted(12, 8, -12, -6)
        area = inner.adjusted(_WORDS_SHARE * inner.width() + 50, 0, 0, 0)
        chart = chart_of(course, int(area.width() / 7))
        words = QRectF(inner.x(), inner.y(), inner.width() * (_WORDS_SHARE if chart else 1), inner.height())
        colour = theme.TONES["warning"] if answers.course_tone(course) == "warning" else theme.TEXT
        texts = [(course.sentence, 21, colour), (course.caveat, 13, theme.TEXT)]
        texts += [(text, _SMALL, theme.MUTED) for text in (*course.remarks, chart.legend if chart else "")]
        for text, pixels, colour in (one for one in texts if one[0]):
            painter.setFont(theme.font(pixels, bold=pixels > 20))
            painter.setPen(theme.colour(colour))
            height = painter.boundingRect(words, WRAPPED, text).height()
            if height <= words.height():
                painter.drawText(words, WRAPPED, text)
                words.setTop(words.top() + height + 4)
        if chart:
            _draw_chart(painter, area, chart)


def _draw_chart(painter: QPainter, area: QRectF, chart: Chart) -> None:
    plots = area.adjusted(0, _ROW * chart.rows, 0, -_ROW)
    height = plots.height() / len(chart.panels)
    for k, panel in enumerate(chart.panels):
        _draw_panel(painter, QRectF(plots.x(), plots.y() + k * height + _ROW, plots.width(), height - _ROW - 4), panel)

    def at(x: float) -> float:
        return area.x() + x * area.width()

    for x, text in chart.dates:
        write(painter, QRectF(at(x) - 45, plots.bottom(), 90, _ROW), text, _SMALL, theme.MUTED, CENTRE)
    painter.setPen(theme.colour(theme.MUTED))
    for x in chart.marks:
        painter.drawLine(QPointF(at(x), plots.bottom() - 8), QPointF(at(x), plots.bottom() - 4))
    for label in chart.labels:
        colour = theme.PAST if label.role == "phase" else theme.TEXT
        painter.setPen(QPen(theme.colour(colour), 1, Qt.PenStyle.DashLine))
        foot = plots.bottom() - 4 if label.role == "phase" else plots.top() + _ROW + 6
        painter.drawLine(QPointF(at(label.x), plots.top()), QPointF(at(label.x), foot))
        line = QRectF(at(label.left), plots.top() - _ROW * (label.row + 1), area.right() - at(label.left), _ROW)
        write(painter, line, label.text, _SMALL, colour)


def _draw_panel(painter: QPainter, box: QRectF, panel: Panel) -> None:
    def at(x: float, y: float) -> QPointF:
        return QPointF(box.x() + x * box.width(), box.bottom() - y * box.height())

    fill(painter, box, theme.BACKGROUND, 3)
    if panel.band:
        fill(painter, QRectF(at(0, panel.band[1]), at(1, panel.band[0])), _BLUE, 0, 0.16)
    if panel.changed_from is not None:
        fill(painter, QRectF(at(panel.changed_from, 1), at(1, 0)), theme.TONES["warning"], 0, 0.08)
    for y, text in panel.ticks:
        write(painter, QRectF(box.x() - 46, at(0, y).y() - 6, 42, 12), text, 11, theme.MUTED, RIGHT)
    painter.setPen(theme.colour(_BLUE))
    for x, y, in_baseline in panel.points:
        painter.setBrush(theme.colour(theme.BACKGROUND if in_baseline else _BLUE))
        painter.drawEllipse(at(x, y), 2.5, 2.5)
    write(painter, QRectF(box.x(), box.y() - _ROW, box.width(), _ROW), panel.title, _SMALL, theme.MUTED)
