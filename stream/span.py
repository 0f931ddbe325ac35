"""Part of a recording, as `--start` and `--duration` choose it, through the same Pipeline as the whole."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .causes import Causes
from .errors import EntrowatchError
from .pipeline import Output, Pipeline
from .settings import Settings
from .source import Chunk, Floats, SourceInfo
from .timeline import Gap, Item

_MEMORY_S = 140.0  # Artefacts are judged against the last two minutes.
_AFTER_S = 6.0  # Cleaning looks this far ahead at most.


@dataclass(frozen=True)
class Span:
    """Seconds from the first sample. In a recording folder they count from the start of each run."""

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


class SpanPipeline(Pipeline):
    """Passes over samples too far from the span to matter, so that within it the output is the whole's."""

    def __init__(
        self,
        info: SourceInfo,
        settings: Settings,
        span: Span,
        threads: int | None = None,
        on_cleaned: Callable[[float, Floats, Causes], None] | None = None,
    ) -> None:
        super().__init__(info, settings, threads, on_cleaned=on_cleaned)
        self._first = (span.start_s - _MEMORY_S - 2 * settings.window_s) * info.fs
        self._last = (span.end_s + _AFTER_S) * info.fs

    def through(self, chunks: Iterable[Chunk]) -> Iterator[list[Output]]:
        """The output of each chunk, to the end of the span or of the chunks."""
        for chunk in chunks:
            yield self.push(chunk)
            if self.position > self._last:
                break
        yield self.finish()

    def _route(self, items: list[Item]) -> list[Output]:
        outputs = []
        for item in items:
            if isinstance(item, np.ndarray) and self.position + item.shape[1] < self._first:
                item = Gap(self.position / self.info.fs, item.shape[1])
            outputs += super()._route([item])
        return outputs


def runs(info: SourceInfo, chunks: Iterable[Chunk]) -> Iterator[Iterable[Chunk]]:
    """The chunks of each run in turn. Only a recording folder has several, so only it is read to its end."""
    if info.format != "recording folder":
        return iter([chunks])
    number = 0

    def run_of(chunk: Chunk) -> int:
        nonlocal number
        number += chunk.restart
        return number

    return (run for _, run in groupby(chunks, run_of))
