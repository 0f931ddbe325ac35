"""Separate artefact-free epochs, cut from each lead as its cleaned samples stream past."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..causes import REASONS, USABLE, WARMING_UP, Causes
from ..cleaning.cleaner import edge
from ..errors import EntrowatchError
from ..pipeline import WHOLE, Pipeline, Span, runs
from ..settings import Settings
from ..source import Chunk, SourceInfo

_STEP_S = 0.25  # Epochs start on multiples of this, so that leads hit by one artefact stay in step.


@dataclass(frozen=True)
class Epoch:
    """A stretch that is the next epoch of one or more leads."""

    seconds: float
    """The epoch's end, from the first sample."""
    time: float | None
    """The epoch's end as Unix time, if the source is dated."""
    leads: tuple[int, ...]
    samples: Floats
    """Every channel over the stretch, with NaN where unusable. The rows in `leads` have none."""


class Epochs:
    """The epochs of a source, to be iterated once. Each lead takes its earliest clean stretches, and so gets the most.

    Samples are re-referenced and resampled to `rate`, but neither notched nor detrended.
    """

    def __init__(
        self,
        info: SourceInfo,
        chunks: Iterable[Chunk],
        settings: Settings,
        rate: float,
        epoch_s: float,
        span: Span = WHOLE,
    ) -> None:
        self._info = info
        self._chunks = chunks
        self._span = span
        self._rate = rate
        # The Analyzer is wanted for its cleaning alone, so it gets the least work that it takes.
        idle = {"measures": ("pe",), "window_s": 30, "hop_s": 30, "pe_order": 2, "pe_lag": 1, "m": 1}
        self._settings = replace(settings, detrend="none", mains="off", resample_hz=rate, **idle)
        self._size = round(epoch_s * rate)
        self._first = edge(span.start_s, rate)
        self._longest = np.zeros(len(info.channels), np.int64)
        self._cause_counts = np.zeros((len(info.channels), len(REASONS)), np.int64)
        self.counts = np.zeros(len(info.channels), np.int64)
        """Each lead's number of epochs so far."""
        self.end_s = 0.0
        """Where the span, or the recording, turned out to end."""
        self.end_time: float | None = None

    def __iter__(self) -> Iterator[Epoch]:
        length_s = 0.0
        for run in runs(self._info, self._chunks):
            length_s = max(length_s, (yield from self._run(run)))
        name = self._info.name
        start_s = self._span.start_s
        needed_s = self._size / self._rate
        self._span.check_start(name, length_s)
        if not self.counts.any() and (held_s := min(length_s, self._span.end_s) - start_s) < needed_s - 1e-6:
            since = f" from {start_s:g} s on" if start_s > 0 else ""
            raise EntrowatchError(
                f"{name} holds {int(held_s * 10 + 1e-6) / 10:g} s{since}, but this protocol needs "
                f"{needed_s:g} s for an epoch. Use a longer stretch, or analyze without --protocol."
            )

    def quality(self, lead: int) -> int:
        """Return the percentage of a lead's samples that were usable."""
        return int(100 * self._cause_counts[lead, USABLE] // max(self._cause_counts[lead].sum(), 1))

    def main_fault(self, lead: int) -> str:
        """Return what spoilt the most samples of a lead. If none was spoilt, blame the gaps between runs."""
        faults = self._cause_counts[lead, 1:]
        return str(REASONS[1 + faults.argmax()]) if faults.any() else "gap"

    def why_none(self, lead: int) -> str:
        """Explain why a lead has no epoch."""
        cause = self.main_fault(lead)
        longest_s = int(10 * self._longest[lead] / self._rate) / 10
        return f"no clean epoch: {cause}; the longest clean stretch is {longest_s:g} s"

    def _run(self, chunks: Iterable[Chunk]) -> Generator[Epoch, None, float]:
        """Yield one run's epochs, and return its length in seconds."""
        blocks: list[tuple[float, Floats, Causes]] = []
        pipeline = Pipeline(
            self._info, self._settings, threads=1, on_cleaned=lambda *block: blocks.append(block), span=self._span
        )
        self._recent = np.full((len(self.counts), self._size + edge(1, self._rate) + 1), np.nan)
        self._starts = np.full(len(self.counts), self._first)
        self._taken = self._first
        for _ in pipeline.through(chunks):
            end_s = min(pipeline.position / self._info.fs, self._span.end_s)
            for start_s, x, causes in blocks:
                position = edge(start_s, self._rate)
                inside = slice(max(self._first - position, 0), max(edge(end_s, self._rate) - position, 0))
                if x[:, inside].size:
                    x, causes = _fill_edges(x[:, inside], causes[:, inside])
                    for stop, leads, samples in self._take(position + inside.start, x, causes):
                        yield Epoch(stop / self._rate, pipeline.time_at(stop / self._rate), leads, samples)
            blocks.clear()
            self.end_s = end_s
            self.end_time = pipeline.time_at(end_s)
        return pipeline.position / self._info.fs

    def _take(self, position: int, x: Floats, causes: Causes) -> Iterator[tuple[int, tuple[int, ...], Floats]]:
        """Add up to a second of samples, and yield the epochs that they complete: one of each lead at most."""
        n = x.shape[1]
        recent = self._recent
        if position > self._taken:  # The middle of a long gap was skipped.
            recent[:] = np.nan
            self._starts[:] = self._on_step(position)
        recent[:, :-n] = recent[:, n:]
        recent[:, -n:] = x
        self._taken = position + n
        unusable = np.isnan(x)
        spoilt = unusable.any(axis=1)
        clean_to = position + np.where(spoilt, unusable.argmax(axis=1), n)
        self._longest = np.maximum(self._longest, clean_to - self._starts)
        stops = self._starts + self._size
        done = stops <= clean_to
        self._starts[done] += self._size
        self.counts[done] += 1
        self._cause_counts[~spoilt, USABLE] += n
        for lead in np.flatnonzero(spoilt):
            self._cause_counts[lead] += np.bincount(causes[lead], minlength=len(REASONS))
            self._starts[lead] = self._on_step(position + int(np.flatnonzero(unusable[lead])[-1]) + 1)
        for stop in sorted(set(stops[done].tolist())):
            last = recent.shape[1] - (self._taken - stop)
            leads = tuple(np.flatnonzero(done & (stops == stop)).tolist())
            yield stop, leads, recent[:, last - self._size : last].copy()

    def _on_step(self, position: int) -> int:
        return position + (self._first - position) % round(_STEP_S * self._rate)


def _fill_edges(x: Floats, causes: Causes) -> tuple[Floats, Causes]:
    """Fill a recording's outermost samples with the nearest. Resampling blanks them, which would cost an epoch."""
    outer = causes == WARMING_UP
    if outer.any():
        x = x.copy()
        causes = causes.copy()
        for lead in np.flatnonzero(outer.any(axis=1) & ~outer.all(axis=1)):
            inner = np.flatnonzero(~outer[lead])
            nearest = np.clip(np.arange(x.shape[1]), inner[0], inner[-1])
            x[lead] = x[lead, nearest]
            causes[lead] = causes[lead, nearest]
    return x, causes
