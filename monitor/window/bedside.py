"""One bed's panels, laid out for its number of leads and the measures that it computes."""

from functools import partial

from PySide6.QtWidgets import QBoxLayout, QHBoxLayout, QStackedWidget, QVBoxLayout, QWidget

from ...stream.messages import AskHistory, Config, Message, StoredEeg, Waveform
from ...stream.mqtt.subscriber import Subscriber
from ..client import words
from ..client.commands import new_id
from ..client.state import BedState
from . import theme
from .bands import BandCard
from .course import CourseCard
from .eeg import EegCard
from .electrodes import ElectrodeCard
from .family import Answers
from .fitting import FittingCard
from .headcard import HeadCard
from .lane_choice import SUPPRESSION_SHOWN_S
from .multiscale import MseCard
from .review import ReviewCard
from .trendcard import TrendCard
from .widgets import Tabs

_EEG_TAB = 0
_MAP_TAB = 1


class Bedside(QWidget):
    def __init__(self, bed: BedState, subscriber: Subscriber) -> None:
        super().__init__()
        self.bed = bed
        self._subscriber = subscriber
        self.lead: str | None = None
        """The lead that the numbers, the trend and the bands follow, or None for the mean."""
        self._details = False
        self._config = bed.config
        self._resets = bed.resets
        self._seen = None
        self.course = CourseCard()
        self.answers = Answers()
        self.trend = TrendCard(bed, self._ask_history, self.look_at, self.go_live)
        self.eeg = EegCard(bed, self.choose)
        self.review = ReviewCard(bed, partial(subscriber.ask_eeg, bed.name), self.go_live, self.refresh)
        self.fitting = FittingCard(bed)
        self.electrodes = ElectrodeCard(bed, self.choose, self.fitting.toggle)
        self.head = HeadCard(bed, self.choose)
        self.mse = MseCard(bed)
        self.bands = BandCard(bed)
        for name, panel in {"quality": self.electrodes, "map": self.head, "mse": self.mse, "bands": self.bands}.items():
            panel.setToolTip(words.EXPLANATIONS[name])
        self._live_or_past = QStackedWidget()
        self._live_or_past.addWidget(self.eeg)
        self._live_or_past.addWidget(self.review)
        panels = {"EEG": self._live_or_past, "Map": self.head, "MSE": self.mse, "Bands": self.bands}
        self.tabs = Tabs(panels, self.refresh)
        self._left = QWidget()
        self._right = QWidget()
        _stack(QVBoxLayout(self._left), (self.course, 70), (self.answers, 26), (self.fitting, 74), (self.trend, 74))
        _stack(QVBoxLayout(self._right), (self.tabs, 1), (self.electrodes, 0))
        self._columns = QHBoxLayout(self)
        _stack(self._columns, (self._left, 1), (self._right, 1))
        self._arrange()

    def _ask_history(self, span_s: float, points: int, until: float | None, measures: tuple[str, ...]) -> str:
        request = AskHistory(new_id(), span_s, points, until, measures)
        self._subscriber.send(self.bed.name, request)
        return request.id

    @property
    def home_screen(self) -> bool:
        return self.bed.at_home and not self._details

    def toggle_details(self) -> None:
        self._details = not self._details
        self._arrange()

    def _arrange(self) -> None:
        bed = self.bed
        home_screen = self.home_screen
        extras = [self.head.configure(), bed.computes("mse"), bed.computes("bands") or bed.computes("spectral_entropy")]
        self.trend.configure(home_screen)
        self.tabs.offer([True, *(extra and not home_screen and bed.config is not None for extra in extras)])
        self.answers.setVisible(home_screen)
        self._columns.setDirection(
            QBoxLayout.Direction.TopToBottom if home_screen else QBoxLayout.Direction.LeftToRight
        )
        self._columns.setStretch(0, 73 if home_screen else 64)
        self._columns.setStretch(1, 27 if home_screen else 36)
        self._seen = None
        self._arranged_for = (home_screen, bed.suppressed_s >= SUPPRESSION_SHOWN_S)

    def take(self, message: Message) -> None:
        if self._resets != self.bed.resets:
            self._resets = self.bed.resets
            self.review.end()
        if isinstance(message, Waveform):
            self.eeg.take(message)
        elif isinstance(message, StoredEeg):
            self.review.take(message)
        elif not isinstance(message, Config):
            self.trend.take(message)
        elif message != self._config:
            if not self._config or message.run != self._config.run:
                self.eeg.configure()
            self._config = message
            self.lead = self.lead if self.lead in message.channels else None
            self._arrange()
            self.refresh()

    def choose(self, name: str | None) -> None:
        """Follow a lead, or go back to the mean if that lead is followed already."""
        self.lead = None if name == self.lead or len(self.bed.channels) < 2 else name
        self.refresh()

    def step_lead(self, step: int) -> None:
        order = [None, *self.bed.channels]
        self.choose(order[(order.index(self.lead) + step) % len(order)])

    def look_at(self, moment: float) -> None:
        self.review.open_at(moment)
        self.tabs.choose(_EEG_TAB)

    def jump_to(self, moment: float) -> None:
        """Show a moment's EEG, and bring it into the trend."""
        self.trend.bring_into_view(moment)
        self.look_at(moment)

    def moment_in_view(self) -> float:
        """Return the middle of the EEG that is being reviewed, or else the trend's present."""
        return sum(self.review.stretch) / 2 if self.review.stretch else self.trend.present()

    def page(self, steps: int) -> None:
        """Turn the review's page. Paging back from the live EEG begins a review."""
        if self.review.active:
            self.review.page(steps)
            self.refresh()
        elif steps < 0:
            self.look_at(self.trend.stretch()[1] - self.eeg.lanes.span_s)

    def step_time(self, step: int) -> None:
        if self.review.active:
            self.page(step)
        else:
            self.trend.pan(step / 4)

    def go_live(self) -> None:
        self.review.end()
        self.trend.follow()
        self.refresh()

    def magnify(self, steps: int) -> None:
        self.eeg.magnify(steps)
        self.review.lanes.scale_uv = self.eeg.lanes.scale_uv
        self.review.lanes.own_scale = True

    def next_map(self) -> None:
        if self.head.isVisible():
            self.head.next_map()
        self.tabs.choose(_MAP_TAB)

    def refresh(self) -> None:
        bed = self.bed
        if self._arranged_for != (self.home_screen, bed.suppressed_s >= SUPPRESSION_SHOWN_S):
            self._arrange()
        self.fitting.refresh()
        self.trend.setVisible(self.fitting.isHidden())
        self.review.refresh(self.lead)
        is_filled = self.review.active and self.review.fills_the_window
        self._left.setVisible(not is_filled)
        self.electrodes.setVisible(not (self.home_screen or is_filled))
        self._live_or_past.setCurrentWidget(self.review if self.review.active else self.eeg)
        self.trend.mark_reviewed(self.review.stretch)
        self.trend.refresh(self.lead)
        self.eeg.refresh(self.lead)
        has_weeks = (
            self.home_screen and bed.course is not None and any(len(days) > 1 for days in bed.course.values.values())
        )
        has_weeks &= self.fitting.isHidden()
        self.course.setVisible(has_weeks)
        self._right.setVisible(self.review.active or not has_weeks)  # The weeks take the place of the live EEG.
        if self.home_screen:
            self.course.refresh(bed)
            self.answers.refresh(bed)
            return
        if self.mse.isVisible():
            self.mse.refresh()
        panels = [panel for panel in (self.electrodes, self.head, self.bands) if not panel.isHidden()]
        seen = (bed.revision, bool(bed.current), self.lead, self.electrodes.width(), panels)
        if seen != self._seen:
            self._seen = seen
            for panel in panels:
                panel.refresh(self.lead)


def _stack(layout: QBoxLayout, *parts: tuple[QWidget, int]) -> None:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(theme.GAP)
    for widget, stretch in parts:
        layout.addWidget(widget, stretch)
