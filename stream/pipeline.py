"""A source's chunks through the timeline and the Analyzer. Live and offline both go this way."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from .analyzer import Analyzer
from .causes import Causes
from .messages import EventKind, iso_time
from .readings import Reading
from .settings import Settings
from .source import Chunk, Floats, SourceInfo
from .timeline import ClockStep, Gap, Item, Mark, Timeline


@dataclass(frozen=True)
class Samples:
    """Raw samples, placed: `position` counts the samples and the gaps before them."""

    position: int
    samples: Floats


@dataclass(frozen=True)
class Note:
    """Something for the log of events."""

    seconds: float
    kind: EventKind
    text: str


Output = Reading | Samples | Gap | Note


class Pipeline:
    """Readings get `run`, and a `time` if the source is dated or `started` gives its first sample's time."""

    def __init__(
        self,
        info: SourceInfo,
        settings: Settings,
        threads: int | None = None,
        run: str | None = None,
        started: float | None = None,
        on_cleaned: Callable[[float, Floats, Causes], None] | None = None,
    ) -> None:
        self.info, self.run, self._started = info, run, started
        self._new_analyzer = lambda: Analyzer(
            info.fs, info.channels, settings=settings, threads=threads, on_cleaned=on_cleaned
        )
        self._begin()

    def _begin(self) -> None:
        self.analyzer, self._timeline = self._new_analyzer(), Timeline(self.info.fs, self.info.exact)
        self.position = 0
        """Samples so far, gaps included."""
        self._shift = 0.0 if self.info.dated else None

    def push(self, chunk: Chunk) -> list[Output]:
        outputs = []
        if chunk.restart and self.position:
            outputs = self.finish()
            self._begin()
        return outputs + self._route(self._timeline.push(chunk))

    def release(self) -> list[Output]:
        """When the samples stop: what the timeline holds back. More may be pushed later."""
        return self._route(self._timeline.finish())

    def finish(self) -> list[Output]:
        """At the end: that, and the readings that the delay holds back."""
        return self.release() + self._stamped(self.analyzer.finish())

    def time_at(self, seconds: float) -> float | None:
        """The Unix time of a recent position, if that can be known."""
        return None if self._shift is None or not self.position else self._timeline.stamp_at(seconds) + self._shift

    def _route(self, items: list[Item]) -> list[Output]:
        outputs: list[Output] = []
        for item in items:
            if isinstance(item, Gap):
                self.position += item.n_samples
                outputs += [
                    item,
                    Note(item.seconds, "gap", f"No samples for {item.n_samples / self.info.fs:.2f} s"),
                ]
                outputs += self._stamped(self.analyzer.gap(item.n_samples))
            elif isinstance(item, ClockStep):
                outputs.append(Note(item.seconds, "clock", f"The source's clock stepped by {item.step_s:+.1f} s"))
            elif isinstance(item, Mark):
                outputs.append(Note(item.seconds, "mark", item.text))
            else:
                if self._shift is None and self._started is not None:
                    self._shift = self._started - self._timeline.stamp_at(0.0)
                outputs.append(Samples(self.position, item))
                self.position += item.shape[1]
                outputs += self._stamped(self.analyzer.push(item))
        return outputs

    def _stamped(self, readings: list[Reading]) -> list[Output]:
        times = (self.time_at(reading.seconds) for reading in readings)
        return [
            replace(reading, run=self.run, time=None if time is None else iso_time(time))
            for reading, time in zip(readings, times, strict=True)
        ]
