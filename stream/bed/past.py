"""One person's past, as the screens ask for it: the trend, the EEG behind it, and the days.

All of it is worked out on one other thread, so that nothing here delays a reading.
"""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from concurrent import futures
from pathlib import Path
from typing import Any, Literal, TypeVar

from ..arrays import Samples
from ..days.course import Plan
from ..days.folder import FolderDays
from ..errors import EntrowatchError
from ..measures.table import computed
from ..messages import AskEeg, AskHistory, Days, Event, Message
from ..readings import Reading
from ..recording.recorder import Recorder
from .history import TrendStore
from .stored_eeg import KEPT_S, EegStore

T = TypeVar("T")
log = logging.getLogger("entrowatch")
_MOST_WAITING = {"history": 64, "stored EEG": 8}
_FAULT_EVERY_S = 600.0  # One job's faults are logged no more often.
_SUMMARY_S = 60.0
_MOST_UNSUMMED = 2000  # So many readings also force a refresh, as in a fast replay.
_SLICE_S = 0.5  # Summing up pauses this often, so that requests are answered.
_LAST_SUMMARY_S = 5.0


class Worker:
    """Runs jobs in turn. It rests for as long as it has worked, and so takes half a core at most."""

    def __init__(self) -> None:
        self.faults: deque[tuple[str, str]] = deque(maxlen=20)
        """The job's name and the error, for each unexpected failure."""
        self._executor = futures.ThreadPoolExecutor(1, "past")
        self._closing = threading.Event()
        self._rested_at = 0.0

    def submit(self, job: str, work: Callable[[], T]) -> "futures.Future[T | None]":
        """Queue a job. Its result is None if it fails."""
        return self._executor.submit(self._run, job, work)

    def _run(self, job: str, work: Callable[[], T]) -> T | None:
        self._closing.wait(self._rested_at - time.monotonic())
        began = time.monotonic()
        try:
            return work()
        except (EntrowatchError, OSError) as error:
            log.info("The %s could not be read. %s", job, error)
        except Exception as error:
            log.debug("The %s failed.", job, exc_info=True)
            self.faults.append((job, repr(error)))
        finally:
            self._rested_at = 2 * time.monotonic() - began
        return None

    def close(self) -> None:
        self._closing.set()
        self._executor.shutdown(cancel_futures=True)


class LiveDays:
    """Keeps the message `days` up to date: each minute, and when told that the days have changed."""

    def __init__(self, worker: Worker, folder: Path | None) -> None:
        self._worker = worker
        self._published: Days | None = None
        self.read_from(folder)

    def read_from(self, folder: Path | None) -> None:
        """Drop the summaries in memory, and read a folder from its start."""
        self._folder = folder and FolderDays(folder)
        self._job: futures.Future[Days | Literal["paused"] | None] | None = None
        self._plan = Plan()
        self._days = Days(())
        self.invalidate()

    def invalidate(self) -> None:
        """Make the next `refresh` sum up the days again."""
        self._asked_s = -math.inf
        self._unsummed = 0

    def count_reading(self) -> None:
        """Note a reading that is not yet summed up. Enough of them bring the next refresh forward."""
        self._unsummed += 1

    def refresh(
        self, steady_s: float, now: float | None, recorder: Recorder | None, plan: Plan, wait: bool = False
    ) -> Days | None:
        """Return the message if it has changed. With no `now`, the days end with the last thing recorded."""
        if plan != self._plan:  # A job under way uses the old plan.
            self._plan = plan
            self._job = None
            self.invalidate()
        if wait:
            self._collect(recorder, _LAST_SUMMARY_S)
            self.invalidate()
        due = steady_s - self._asked_s > _SUMMARY_S or self._unsummed > _MOST_UNSUMMED
        if due and not self._job and (folder := self._folder):
            self._asked_s = steady_s
            self._unsummed = 0
            until = time.monotonic() + _LAST_SUMMARY_S if wait else None
            self._job = self._worker.submit("days", lambda: _refresh_days(folder, now, plan, until))
        self._collect(recorder, 2 * _LAST_SUMMARY_S if wait else 0)
        if self._days is self._published:
            return None
        changed = self._days != self._published
        self._published = self._days
        return self._days if changed else None

    def _collect(self, recorder: Recorder | None, timeout_s: float) -> None:
        if not (self._job and self._folder and (self._job.done() or futures.wait([self._job], timeout_s).done)):
            return
        refreshed = self._job.result()
        self._job = None
        if refreshed:
            if recorder:
                self._folder.save(recorder)
            if isinstance(refreshed, Days):
                self._days = refreshed
            else:
                self.invalidate()


class Past:
    """Answers for one person's past.

    `folder` is where the EEG goes, and `own_folder` is the person's. They differ while the source is in doubt.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        reply: Callable[[Message], None],
        folder: Path | None,
        own_folder: Path | None,
        unstored: Iterable[Event] = (),
    ) -> None:
        self._hop_s = settings["hop_s"]
        self._measures = computed(settings)
        self._reply = reply
        self._worker = Worker()
        self._waiting: list[tuple[str, futures.Future[None]]] = []
        self._logged_s: dict[str, float] = {}
        self.days = LiveDays(self._worker, None)
        self._own_folder = None
        self.read_from(folder, own_folder, forget=True)
        for event in unstored:
            self.trend.add(event, stored=False)

    def read_from(self, folder: Path | None, own_folder: Path | None, forget: bool) -> None:
        """Read these folders from now on. With `forget`, drop all that is in memory."""
        if forget:
            self.trend = TrendStore(self._hop_s, self._measures, folder)
            self.eeg = EegStore(folder)
            self._readings: deque[tuple[Reading, bytes]] = deque(maxlen=math.ceil(KEPT_S / self._hop_s))
        self.trend.folder = folder
        self.eeg.folder = folder
        if forget or own_folder != self._own_folder:
            self.days.read_from(own_folder)
        self._own_folder = own_folder
        self.days.invalidate()

    def add(self, message: Reading | Event, payload: bytes | None, stored: bool) -> None:
        """Take what was published. A reading with its `payload` is kept for a recording that may yet begin."""
        self.trend.add(message, stored)
        if isinstance(message, Reading):
            self.days.count_reading()
            if payload:
                header = Reading(
                    time=message.time, seconds=message.seconds, run=message.run, seq=message.seq, channels={}
                )
                self._readings.append((header, payload))
        elif message.ok or message.kind in ("check", "break"):
            self.days.invalidate()

    def unrecorded(self, run: str) -> tuple[list[Samples], list[tuple[Reading | Event, bytes]]]:
        """Return a run's last minutes of EEG and readings, for a recording that begins now."""
        readings: list[tuple[Reading | Event, bytes]] = [pair for pair in self._readings if pair[0].run == run]
        self._readings.clear()
        return self.eeg.latest(run), readings

    def ask(self, request: AskHistory | AskEeg) -> bool:
        """Queue a request. Return False if too many are waiting."""
        job = "stored EEG" if isinstance(request, AskEeg) else "history"
        self._waiting = [(name, future) for name, future in self._waiting if not future.done()]
        if Counter(name for name, _ in self._waiting)[job] >= _MOST_WAITING[job]:
            return False
        self._waiting.append((job, self._worker.submit(job, lambda: self._answer(request))))
        return True

    def faults(self, steady_s: float) -> list[tuple[str, dict[str, Any]]]:
        """Return an event's code and data for each job that has failed, but not each time that it fails again."""
        news = []
        while self._worker.faults:
            job, error = self._worker.faults.popleft()
            if steady_s - self._logged_s.get(job, -math.inf) > _FAULT_EVERY_S:
                self._logged_s[job] = steady_s
                news.append(("fault", {"job": f"the {job}", "error": error[:200]}))
        return news

    def close(self) -> None:
        self._worker.close()

    def _answer(self, request: AskHistory | AskEeg) -> None:
        trend = self.trend
        answer = self.eeg.answer(request) if isinstance(request, AskEeg) else trend.answer(request)
        if trend is self.trend:  # Otherwise the person has changed meanwhile.
            self._reply(answer)


def _refresh_days(folder: FolderDays, now: float | None, plan: Plan, until: float | None) -> Days | Literal["paused"]:
    deadline = until or time.monotonic() + _SLICE_S
    return folder.message(plan) if folder.refresh(now, lambda: time.monotonic() > deadline) else "paused"
