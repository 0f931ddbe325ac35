"""Windows that start with a trial or a condition, and not on the recording's own grid.

The whole recording is cleaned as usual. Each stretch then has a sliding window of its own over the cleaned samples.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...stream.analyzer import Analyzer
from ...stream.arrays import Final
from ...stream.causes import GAP
from ...stream.cleaning.cleaner import edge
from ...stream.measures.own import OwnMeasures
from ...stream.measures.sliding import SlidingWindow
from ...stream.measures.table import needs_band
from ...stream.pipeline import Pipeline, Span, runs
from ...stream.readings import Reading
from ...stream.settings import Settings
from ...stream.source import Chunk, SourceInfo


@dataclass(frozen=True)
class Stretch:
    start_s: float
    end_s: float
    key: int | str
    """The trial or condition that it belongs to."""


@dataclass(frozen=True)
class StretchAnalysis:
    """Measures the stretches of one recording, and holds what they share."""

    info: SourceInfo
    settings: Settings
    threads: int | None
    warn: Callable[[str], None]

    @property
    def rate(self) -> float:
        return self.settings.resample_hz or self.info.fs

    def readings(
        self, chunks: Iterable[Chunk], run_lengths_s: Sequence[float], stretches: Sequence[Stretch], span: Span
    ) -> Iterator[tuple[int | str, Reading]]:
        """Yield each window that lies within a stretch and the span, with that stretch's key."""
        offset_s = 0.0
        for run, length_s in zip(runs(self.info, chunks), run_lengths_s, strict=False):
            last_s = min(span.end_s, length_s + 1 / self.info.fs)
            cut = [
                Stretch(max(one.start_s - offset_s, span.start_s), min(one.end_s - offset_s, last_s), one.key)
                for one in stretches
            ]
            fitting = [one for one in cut if one.end_s - one.start_s >= self.settings.window_s - 1 / self.rate]
            yield from self._run(run, sorted(fitting, key=lambda one: one.start_s))
            offset_s += length_s

    def _run(self, chunks: Iterable[Chunk], stretches: list[Stretch]) -> Iterator[tuple[int | str, Reading]]:
        # The Pipeline is made even with no stretch, since it checks the settings.
        start_s = stretches[0].start_s if stretches else 0.0
        end_s = max((one.end_s for one in stretches), default=1.0)
        pipeline = Pipeline(self.info, self.settings, 1, span=Span(start_s, end_s - start_s))
        tap = pipeline.analyzer = _Tap(self.info, self.settings, self.threads)
        waiting = deque(stretches)
        active: list[_Slider] = []
        for _ in pipeline.through(chunks) if stretches else ():
            while tap.cleaned:
                position, final = tap.cleaned.popleft()
                while waiting and waiting[0].start_s * self.rate < position + final.samples.shape[1]:
                    active.append(_Slider(waiting.popleft(), self))
                for slider in active:
                    yield from ((slider.key, reading) for reading in slider.take(position, final))
                active = [slider for slider in active if not slider.done]


class _Tap(Analyzer):
    """Cleans for the measures of `settings`, and keeps the cleaned samples. It measures as little as it can."""

    def __init__(self, info: SourceInfo, settings: Settings, threads: int | None) -> None:
        least: dict[str, Any] = {"pe_order": 2, "pe_lag": 1, "extra": (), "hop_s": settings.window_s}
        measures = ("pe_band",) if needs_band(settings.measures) else ("pe",)
        super().__init__(info.fs, info.channels, measures, settings=settings, threads=threads, **least)
        self.cleaned: deque[tuple[int, Final]] = deque()
        """Each with its position, at the rate of analysis."""

    def _keep_final(self, start_s: int, final: Final) -> None:
        super()._keep_final(start_s, final)
        self.cleaned.append((edge(start_s, self.rate), final))


class _Slider:
    """The sliding window of one stretch."""

    def __init__(self, stretch: Stretch, shared: StretchAnalysis) -> None:
        settings = shared.settings
        self.key = stretch.key
        self._shared = shared
        self._leads = len(shared.info.channels)
        self._size = round(settings.window_s * shared.rate)
        self._position = self._first = round(stretch.start_s * shared.rate)  # The next sample that it needs.
        self._last = max(round(stretch.end_s * shared.rate), self._first + self._size)
        self._hops_between_mse = max(1, round(settings.mse_every_s / settings.hop_s))
        self._count = 0
        self._entering: list[Final] = []
        # The first window enters in one hop.
        self._window = SlidingWindow(self._size, shared.rate, replace(settings, hop_s=settings.window_s), self._leads)
        self._own = OwnMeasures(settings, self._leads, shared.rate, False, shared.warn) if settings.extra else None

    @property
    def done(self) -> bool:
        return self._next_end() > self._last

    def take(self, position: int, final: Final) -> Iterator[Reading]:
        """Take the next cleaned samples, and yield readings. Samples that the cleaning skipped count as a gap."""
        stop = position + final.samples.shape[1]
        while not self.done and self._position < stop:
            if self._position < position:
                until = min(self._next_end(), position)
                self._entering.append(Final.blank((self._leads, until - self._position), GAP))
            else:
                until = min(self._next_end(), stop)
                self._entering.append(final.part(np.s_[:, self._position - position : until - position]))
            self._position = until
            if until == self._next_end():
                yield self._measure()

    def _next_end(self) -> int:
        return self._first + self._size + round(self._count * self._shared.settings.hop_s * self._shared.rate)

    def _measure(self) -> Reading:
        shared = self._shared
        entering = Final._make(np.concatenate(parts, axis=1) for parts in zip(*self._entering, strict=True))
        self._entering.clear()
        seconds = self._position / shared.rate
        with_mse = "mse" in shared.settings.measures and self._count % self._hops_between_mse == 0
        leads = self._window.slide(entering, with_mse)
        if self._own:
            leads = self._own.slide(entering.samples, seconds, leads)
        self._count += 1
        return Reading(seconds=seconds, seq=self._count, channels=dict(zip(shared.info.channels, leads, strict=True)))
