"""A person's events as a screen keeps them, and fetching all of them from the bed."""

import math
from collections.abc import Iterable
from statistics import median_low

from ...stream.messages import AskHistory, Event, History, unix_time
from ...stream.mqtt.subscriber import Subscriber
from .commands import new_id
from .state import BedState

_LONGEST_S = 366 * 86400.0
_ANSWERS_AT_A_TIME = 8
_TIMEOUT_S = 10.0


class EventLog:
    """Keeps the newest `most` marks, and as many other events, so that neither crowds the other out."""

    def __init__(self, bed: BedState, most: int = 1000) -> None:
        self._bed = bed
        self._most = most
        self.revision = 0
        self.by_key: dict[str, tuple[float, Event]] = {}
        """Each event with its Unix time, by its key."""
        self._undone: dict[str, None] = {}  # The keys of marks that were taken back, the oldest first.

    def add(self, events: Iterable[Event]) -> None:
        """Add this person's events. Those of the present run are theirs, also from before their EEG begins."""
        bed = self._bed
        since = -math.inf if math.isnan(bed.since) else bed.since - 1
        run = bed.status and bed.status.run
        for event in events:
            self.revision += 1
            time = unix_time(event.time)
            if event.undoes:
                self._undone[event.undoes] = None
                self.by_key.pop(event.undoes, None)
            is_theirs = time >= since or (math.isfinite(time) and (bed.editable or event.run == run))
            ends_the_one_before = event.code in ("alarm-cleared", "person-ended") and abs(time - bed.since) < 0.01
            if is_theirs and not (ends_the_one_before or self.is_undone(event)):
                self.by_key[event.key] = (time, event)
        while len(self._undone) > self._most:
            del self._undone[next(iter(self._undone))]
        if len(self.by_key) > self._most:
            self._drop_the_oldest(marks=True)
            self._drop_the_oldest(marks=False)

    def is_undone(self, event: Event) -> bool:
        return event.key in self._undone

    def newest_first(self) -> list[tuple[float, Event]]:
        return sorted(self.by_key.values(), key=lambda pair: (pair[0], pair[1].seq), reverse=True)

    def _drop_the_oldest(self, marks: bool) -> None:
        timed = sorted((time, key) for key, (time, event) in self.by_key.items() if (event.kind == "mark") == marks)
        for _, key in timed[: -self._most]:
            del self.by_key[key]


class EventFetcher:
    """Fetches a bed's events of the last year, newest first, a few pages at a time."""

    def __init__(self, bed: BedState, subscriber: Subscriber, known: Iterable[Event]) -> None:
        self.bed = bed
        self._subscriber = subscriber
        self._resets = bed.resets
        self.log = EventLog(bed, most=10**9)
        self.log.add(known)
        self._spans: list[tuple[float, float]] = [(-math.inf, math.inf)]  # Yet to be asked for, the newest last.
        self._asked: set[str] = set()
        self._awaited = ""
        self._asked_at = -math.inf
        self._answers_left = 0
        self.fetch_more()

    @property
    def is_complete(self) -> bool:
        return not self._spans

    @property
    def is_busy(self) -> bool:
        return bool(self._awaited) and self.bed.now - self._asked_at < _TIMEOUT_S

    def fetch_more(self) -> None:
        self._answers_left = _ANSWERS_AT_A_TIME
        self._ask()

    def take(self, history: History) -> bool:
        """Handle an answer. Return False if it belongs to another request."""
        if history.id == self._awaited and self.bed.resets == self._resets:
            self.log.add(history.events)
            start, end = self._spans.pop()
            if history.more_events_until is not None:
                self._spans += _rest(start, end, history.more_events_until, history.events)
            self._answers_left -= 1
            self._ask()
        return history.id in self._asked

    def _ask(self) -> None:
        self._awaited = ""
        if self._spans and self._answers_left and self.bed.accepts("history") and self.bed.resets == self._resets:
            start, end = self._spans[-1]
            span_s = min(end - start + 0.002, _LONGEST_S)  # Times are given to the millisecond.
            request = AskHistory(new_id(), span_s, points=1, until=end + 0.001 if math.isfinite(end) else None)
            if self._subscriber.send(self.bed.name, request):
                self._asked.add(request.id)
                self._awaited = request.id
                self._asked_at = self.bed.now


def _rest(start: float, end: float, more_until: float, got: list[Event]) -> list[tuple[float, float]]:
    """Return the spans that still hold events. Marks come first in an answer, so many of them must be split up."""
    again = [time for event in got if start < (time := unix_time(event.time)) < more_until]
    if 2 * len(again) > len(got):
        middle = median_low(again)
        return [(start, middle), (middle, more_until)]
    return [(start, more_until if more_until < end else end - 0.002)] if end - start > 0.002 else []
