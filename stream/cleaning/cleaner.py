"""Cleans raw samples a second at a time: it marks faults, applies the reference and then runs `stages`."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Final, Floats
from ..causes import WARMING_UP, Causes
from ..measures.buffers import shift_in
from ..settings import Settings
from .detrend import context_s
from .faults import mark_faults
from .reference import Reference
from .stages import ContextIndices, Stages

LAG_S = 3  # When second k is complete, everything before k - 3 is final.


class Cleaner:
    """Works in whole seconds from the first sample, so the result can't depend on how samples were chunked.

    Each second, every stage runs on the last few seconds, and only a stretch well clear of the newest sample
    is kept. So an artefact is marked before any filter's output is final, and no filter has a memory of it.
    """

    def __init__(self, fs: float, channels: Sequence[str], settings: Settings) -> None:
        fs = float(fs)  # For an int, every kernel would be compiled again.
        self.fs = fs
        self.rate = settings.resample_hz or fs
        self._judges = bool(settings.artefact_factor)
        self._context_s = context_s(settings)
        size = math.ceil(self._context_s * fs)
        self._raw = np.full((len(channels), size), np.nan)
        self._causes = np.full(self._raw.shape, WARMING_UP, np.uint8)
        self._traits = np.zeros(self._raw.shape, np.uint8)
        self._coming = np.empty((len(channels), math.ceil(fs) + 1))  # The second that is not complete yet.
        self._coming_causes = np.empty(self._coming.shape, np.uint8)
        self._no_traits = np.zeros(self._coming.shape, np.uint8)
        self._reference = Reference(settings.reference, channels, size) if settings.reference else None
        self._stages = Stages(len(channels), fs, size, settings)
        self.second = 0
        """The number of whole seconds taken in."""
        self.received = 0
        """The number of samples taken in."""

    def push(self, samples: Floats, causes: Causes) -> Iterator[Final]:
        """Yield each second that becomes final, at the rate of analysis."""
        done = 0
        while done < samples.shape[1]:
            start = edge(self.second, self.fs)
            stop = edge(self.second + 1, self.fs)
            filled = self.received - start
            n = min(stop - self.received, samples.shape[1] - done)
            self._coming[:, filled : filled + n] = samples[:, done : done + n]
            self._coming_causes[:, filled : filled + n] = causes[:, done : done + n]
            done += n
            self.received += n
            if self.received == stop:
                self.second += 1
                final = self._advance(stop - start)
                if self.second > LAG_S:
                    yield final

    def skip(self, seconds: int) -> None:
        """Move the clock on by whole seconds and do nothing else. That is right only deep in a gap."""
        self.second += seconds
        self.received = edge(self.second, self.fs)

    def preview(self, until_s: int) -> list[Final]:
        """Return each second that is not final yet, up to `until_s`, as the samples so far would have it.

        A copy runs on through blanks, so nothing changes here.
        """
        twin = copy.deepcopy(self)
        filled = self.received - edge(self.second, self.fs)
        twin._mark_newest_faults(filled)
        seconds = []
        while twin.second < until_s + LAG_S:
            twin._coming[:, filled:] = np.nan
            twin._coming_causes[:, filled:] = WARMING_UP
            fresh = edge(twin.second + 1, self.fs) - edge(twin.second, self.fs)
            twin.skip(1)
            final = twin._advance(fresh, lacking=fresh - filled)
            filled = 0
            if twin.second > LAG_S:
                seconds.append(final)
        return seconds

    def _mark_newest_faults(self, filled: int) -> None:
        """Judge the second that ends with the newest sample, as some faults show only in a whole one."""
        if not filled:
            return
        raw = np.hstack([self._raw, self._coming[:, :filled]])
        causes = np.hstack([self._causes, self._coming_causes[:, :filled]])
        mark_faults(raw, causes, edge(1, self.fs), self.fs, self._judges)
        self._causes[:] = causes[:, :-filled]
        self._coming_causes[:, :filled] = causes[:, -filled:]

    def _advance(self, fresh: int, lacking: int = 0) -> Final:
        """Move the context on by the `fresh` samples of one second, and clean it. The last `lacking` are blanks."""
        shift_in(self._raw, self._coming, fresh)
        shift_in(self._causes, self._coming_causes, fresh)
        shift_in(self._traits, self._no_traits, fresh)
        if not lacking:
            mark_faults(self._raw, self._causes, fresh, self.fs, self._judges)
        raw = self._reference(self._raw, self._causes, fresh) if self._reference else self._raw
        return self._stages.clean(raw, self._causes, self._traits, self._indices(fresh, lacking))

    def _indices(self, fresh: int, lacking: int) -> ContextIndices:
        n_raw = self._raw.shape[1]
        resamples = self.rate != self.fs
        n_resampled = int(self._context_s * self.rate) if resamples else n_raw
        first_resampled = edge(self.second, self.rate) - n_resampled  # Both count from the first sample of all.
        first_raw = self.received - n_raw
        final_s = self.second - LAG_S - 1  # The start of the second that becomes final.
        return ContextIndices(
            fresh=fresh,
            lacking=lacking,
            unsettled=edge(LAG_S + 1, self.fs),
            final_raw=slice(edge(final_s, self.fs) - first_raw, edge(final_s + 1, self.fs) - first_raw),
            n_resampled=n_resampled,
            first_raw_position=first_resampled * self.fs / self.rate - first_raw if resamples else 0.0,
            final_start=edge(final_s, self.rate) - first_resampled,
            final_stop=edge(final_s + 1, self.rate) - first_resampled,
            next_stop=edge(final_s + 2, self.rate) - first_resampled,
        )


def edge(seconds: float, rate: float) -> int:
    """Return how many samples come before a time."""
    return math.ceil(seconds * rate - 1e-6)
