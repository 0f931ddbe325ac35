"""The summary of each day and night, kept up to date for a bed's screens."""

import math
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from ..days.daybook import Daybook, Settled
from ..errors import EntrowatchError
from ..messages import Days, Period
from ..recording.recorder import Recorder
from .desk import Desk

_SUMMARY_S = 60.0
_MOST_UNSUMMED = 2000  # Readings, for a replay that is faster than the clock.
_SHOWN_S = 31 * 86400
_MOST_LEAD_SUMMARIES = 8000  # Which keeps the message under its size limit.


class Summaries:
    """Reads the folder's days on a thread of its own, each minute and when told that they have changed."""

    def __init__(self, folder: Path | None) -> None:
        self.days = Days(())
        self._settled: Settled | None = None
        self._kept: Settled | None = None
        self._daybook = folder and Daybook(folder)
        self._desk: Desk[tuple[Daybook, float]] = Desk("summary of the days", self._sum_up, most_waiting=1)
        self._asked_at = -math.inf
        self._unsummed = 0

    def read_from(self, folder: Path | None) -> None:
        """From its start."""
        self._daybook = folder and Daybook(folder)
        self.days = Days(())
        self._settled = self._kept = None
        self.outdate()

    def outdate(self) -> None:
        self._asked_at = -math.inf

    def count_reading(self) -> None:
        self._unsummed += 1

    def refresh_if_due(self, live: bool, recorder: Recorder | None) -> None:
        """A `live` bed's days go on to the present; a replay's end with its last reading."""
        due = time.monotonic() - self._asked_at > _SUMMARY_S or self._unsummed > _MOST_UNSUMMED
        if due and self._daybook and self._desk.ask((self._daybook, time.time() if live else -math.inf)):
            self._asked_at = time.monotonic()
            self._unsummed = 0
        if recorder and self._settled is not self._kept:
            self._kept = self._settled
            recorder.remember("days", msgspec.to_builtins(self._kept))

    def finish(self, live: bool) -> None:
        """Once more, with all that there is."""
        if self._desk.close() and self._daybook:
            with suppress(EntrowatchError):
                self._sum_up((self._daybook, time.time() if live else -math.inf))

    def close(self) -> None:
        self._desk.close()

    def _sum_up(self, request: tuple[Daybook, float]) -> None:
        daybook, now = request
        periods = daybook.periods(now)
        settled = daybook.settled(periods)
        if daybook is self._daybook:
            self.days = Days(_recent(periods))
            if settled != self._settled:
                self._settled = settled


def _recent(periods: list[Period]) -> tuple[Period, ...]:
    recent = [period for period in periods if period.start > periods[-1].start - _SHOWN_S]
    leads = max((len(period.leads) for period in recent), default=0)
    return tuple(recent[-(_MOST_LEAD_SUMMARIES // max(leads, 1)) :])
