"""A source's chunks through the timeline and the Analyzer. Live and offline both go this way."""

import dataclasses
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from msgspec.structs import replace

from .analyzer import Analyzer
from .arrays import Floats, Others, Samples
from .causes import MASKED, USABLE, Causes
from .errors import EntrowatchError
from .events import CODES, text_of
from .messages import EventKind, iso_time
from .readings import Reading
from .settings import Settings
from .source import Chunk, SourceInfo
from .source.channels import numbered_by_bank
from .timing.timeline import ClockStep, Gap, Item, Loss, Mark, Rate, Timeline

_log = logging.getLogger("entrowatch")
_MEMORY_S = 140.0  # Artefacts are judged against the last two minutes.
_LONGEST_STEP_S = 0.27  # Four to a second, with room for rounding.
_AFTER_S = 6.0  # Cleaning looks this far ahead at most.
_BETWEEN_LOSS_NOTES_S = 600.0  # Losses that go on are logged this often.
_BETWEEN_LOSSES_S = 60.0  # After this long without, a loss is news again.
_SPREADING_S = 5.0  # An episode's leads are counted for this long.
_BETWEEN_EPISODES_S = 30.0


@dataclass(frozen=True)
class Span:
    """The part of a source to analyse, in seconds from its first sample, or in a folder from the start of each run."""

    start_s: float = 0.0
    duration_s: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.start_s < 1e9:
            raise EntrowatchError(f"--start must be 0 or more seconds into the file, not {self.start_s:g}.")
        if self.duration_s is not None and not 0 < self.duration_s < 1e9:
            raise EntrowatchError(f"--duration must be a number of seconds above 0, not {self.duration_s:g}.")

    @property
    def end_s(self) -> float:
        return math.inf if self.duration_s is None else self.start_s + self.duration_s

    def check_start(self, name: str, length_s: float) -> None:
        if self.start_s and self.start_s >= length_s:
            raise EntrowatchError(
                f"{name} ends at {length_s:.1f} s, before --start {self.start_s:g}. Choose an earlier start."
            )


WHOLE = Span()


@dataclass(frozen=True)
class Note:
    """An event to log, at a position in the run."""

    seconds: float
    code: str
    data: dict[str, Any]

    @property
    def kind(self) -> EventKind:
        return CODES[self.code][0]

    @property
    def text(self) -> str:
        return text_of(self.code, self.data)


Output = Reading | Samples | Gap | Note


class _RhythmicNotes:
    """Makes one note for each episode of large rhythmic activity, once the leads that it reaches are known."""

    def __init__(self) -> None:
        self._leads: set[str] = set()
        self._began_s = self._last_s = -math.inf

    def add(self, reading: Reading) -> list[Note]:
        leads = {name for name, lead in reading.channels.items() if lead.rhythmic}
        if leads:
            if reading.seconds - self._last_s > _BETWEEN_EPISODES_S:
                self._began_s = reading.seconds
            if self._began_s > -math.inf:
                self._leads |= leads
            self._last_s = reading.seconds
        return self.close() if reading.seconds >= self._began_s + _SPREADING_S else []

    def close(self) -> list[Note]:
        count = len(self._leads)
        began_s = self._began_s
        self._leads = set()
        self._began_s = -math.inf
        return [Note(began_s, "rhythmic-activity", {"leads": count})] if count else []


class Pipeline:
    """Turns chunks into placed samples, readings, gaps and notes.

    Readings get `run`, and a `time` if the source is dated or `started` gives its first sample's time. Samples too far
    from `span` to matter are skipped, so that within it the output is that of the whole. Until `ready()`, samples are
    placed and put out, but their analysis waits. With `skip_slow`, as at a bed, a user's slow measure skips readings.
    `on_warning` is told of one that fails.
    """

    def __init__(
        self,
        info: SourceInfo,
        settings: Settings,
        threads: int | None = None,
        run: str | None = None,
        started: float | None = None,
        on_cleaned: Callable[[float, Floats, Causes], None] | None = None,
        span: Span = WHOLE,
        ready: Callable[[], bool] = lambda: True,
        skip_slow: bool = False,
        on_warning: Callable[[str], None] = _log.warning,
    ) -> None:
        self.info = info
        self.run = run
        self._started = started
        self._ready = ready
        self._postponed: deque[Callable[[], list[Reading]]] = deque()
        self._new_analyzer = partial(
            Analyzer,
            info.fs,
            info.channels,
            settings=settings,
            threads=threads,
            on_cleaned=on_cleaned,
            skip_slow=skip_slow,
            on_warning=on_warning,
        )
        _check_ears(info, settings)
        self._first_needed = (span.start_s - _MEMORY_S - 2 * settings.window_s) * info.fs
        self._last_needed = (span.end_s + _AFTER_S) * info.fs
        self._begin()

    def _begin(self) -> None:
        try:
            self.analyzer = self._new_analyzer()
        except EntrowatchError as error:
            raise EntrowatchError(error.for_command) from None
        self._timeline = Timeline(self.info.fs, self.info.exact, self.info.counter)
        self._rhythmic = _RhythmicNotes()
        self.wrong_rate_hz: float | None = None
        """The rate at which samples come, while that is not the stated one. They are masked meanwhile."""
        self._lost = 0  # The samples lost since the last note.
        self._noted_loss_s = self._last_loss_s = -math.inf
        self.position = 0
        """The number of samples so far, gaps included."""
        self._to_unix_s = 0.0 if self.info.dated else None  # What to add to a stamp.

    def push(self, chunk: Chunk) -> list[Output]:
        outputs = []
        if chunk.restart and self.position:
            outputs = self.finish()
            self._begin()
        return outputs + self._route(self._timeline.push(self._with_other_rows(chunk)))

    def _with_other_rows(self, chunk: Chunk) -> Chunk:
        """Put the other channels under the EEG, so that the timeline places both alike."""
        if not self.info.others:
            return chunk
        others = chunk.others.samples if chunk.others else np.full((len(self.info.others), len(chunk.stamps)), np.nan)
        return dataclasses.replace(chunk, samples=np.vstack([chunk.samples, others]))

    def through(self, chunks: Iterable[Chunk]) -> Iterator[list[Output]]:
        """Yield the output of each chunk, to the end of the span or of the chunks."""
        for chunk in chunks:
            yield self.push(chunk)
            if self.position > self._last_needed:
                break
        yield self.finish()

    def release(self) -> list[Output]:
        """Flush what the timeline holds back, for when the samples stop. More may be pushed later."""
        return self._route(self._timeline.finish())

    def finish(self) -> list[Output]:
        """Flush the timeline, and the readings that the delay holds back. Call this at the end."""
        return self.release() + self._analyse(self.analyzer.finish) + self._rhythmic.close()

    def samples_to_next_step(self) -> int:
        """Return how many samples to wait for: an equal part of those to the next reading, so that a trace moves."""
        left = self.analyzer._samples_until_due()
        steps = max(1, math.ceil(left / (_LONGEST_STEP_S * self.info.fs)))
        return max(1, math.ceil(left / steps))

    def time_at(self, seconds: float) -> float | None:
        """Return the Unix time of a recent position, or None if it can't be known."""
        if self._to_unix_s is None or not self.position:
            return None
        return float(self._timeline.stamp_at(seconds) + self._to_unix_s)

    def _route(self, items: list[Item]) -> list[Output]:
        outputs: list[Output] = []
        for item in items:
            if isinstance(item, Loss):
                outputs += self._note_loss(item)
                rows = len(self.info.channels) + len(self.info.others)
                outputs += self._take_samples(np.full((rows, item.n_samples), np.nan))
            elif isinstance(item, Gap):
                outputs += self._take_gap(item)
            elif isinstance(item, ClockStep):
                outputs.append(
                    Note(item.seconds, "clock-stepped", {"step_s": float(item.step_s), "machine": bool(item.machine)})
                )
            elif isinstance(item, Rate):
                self.wrong_rate_hz = item.hz
            elif isinstance(item, Mark):
                outputs.append(Note(item.seconds, "mark", {"text": item.text}))
            else:
                outputs += self._take_samples(item)
        return outputs

    def _take_samples(self, rows: Floats) -> list[Output]:
        samples = rows[: len(self.info.channels)]
        count = samples.shape[1]
        if self.position + count < self._first_needed:
            return self._take_gap(Gap(self.position / self.info.fs, count))
        if self._to_unix_s is None and self._started is not None:
            self._to_unix_s = self._started - self._timeline.stamp_at(0.0)
        others = Others(self.info.others, rows[len(samples) :]) if self.info.others else None
        placed = Samples(self.position, samples, others)
        causes = self._causes(samples)
        self.position += count
        return [placed, *self._analyse(partial(self.analyzer._push_checked, samples, causes))]

    def _take_gap(self, gap: Gap) -> list[Output]:
        self.position += gap.n_samples
        note = Note(gap.seconds, "gap", {"length_s": round(float(gap.n_samples / self.info.fs), 4)})
        return [gap, note, *self._analyse(partial(self.analyzer.gap, gap.n_samples))]

    def _causes(self, samples: Floats) -> Causes:
        causes = np.full(samples.shape, MASKED if self.wrong_rate_hz else USABLE, np.uint8)
        if self.info.mask:
            causes[self.info.mask(self.position, self.position + samples.shape[1])] = MASKED
        return causes

    def _note_loss(self, loss: Loss) -> list[Note]:
        self._lost += loss.n_samples
        goes_on = loss.seconds - self._last_loss_s < _BETWEEN_LOSSES_S
        self._last_loss_s = loss.seconds
        if goes_on and loss.seconds - self._noted_loss_s < _BETWEEN_LOSS_NOTES_S:
            return []
        lost = self._lost
        self._lost = 0
        self._noted_loss_s = loss.seconds
        return [Note(loss.seconds, "samples-lost", {"count": int(lost)})]

    def _analyse(self, step: Callable[[], list[Reading]]) -> list[Output]:
        self._postponed.append(step)
        outputs: list[Output] = []
        while self._postponed and self._ready():
            outputs += self._stamped(self._postponed.popleft()())
        return outputs

    def _stamped(self, readings: list[Reading]) -> list[Output]:
        outputs: list[Output] = []
        for reading in readings:
            time = self.time_at(reading.seconds)
            outputs.append(replace(reading, run=self.run, time=None if time is None else iso_time(time)))
            outputs += self._rhythmic.add(reading)
        return outputs


def _check_ears(info: SourceInfo, settings: Settings) -> None:
    linked = (settings.reference or "").lower().replace("_", "-") == "linked-ears"
    if linked and {"A1", "A2"} <= set(info.channels) and numbered_by_bank(info.channels + info.left_out):
        raise EntrowatchError(
            f"{info.name} names its channels by socket, so A1 and A2 are not the ears. "
            "Give --reference one channel, or average."
        )


def runs(info: SourceInfo, chunks: Iterable[Chunk]) -> Iterator[Iterable[Chunk]]:
    """Yield the chunks of each run in turn. Only a recording folder has several, so only it is read to its end."""
    if info.format != "recording folder":
        return iter([chunks])
    number = 0

    def run_of(chunk: Chunk) -> int:
        nonlocal number
        number += chunk.restart
        return number

    return (run for _, run in groupby(chunks, run_of))
