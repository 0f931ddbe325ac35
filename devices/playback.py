"""Plays a file or the simulator at the pace of the clock."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..stream.errors import EntrowatchError
from ..stream.source import Chunk, Marker, SourceEnded, SourceInfo

_TICK_S = 1 / 32
_SILENCE_S = 0.2


class Playable(Protocol):
    @property
    def info(self) -> SourceInfo: ...

    def chunks(self) -> Iterator[Chunk]: ...


class Playback:
    """A recording as a source. The pace follows the count of samples, so gaps are not waited out.

    Stamps stay the recording's own. The first `head_start_s` come at once; simulated EEG, which has no date,
    is dated so that they end now.
    """

    def __init__(self, recording: Playable, speed: float = 1.0, loop: bool = False, head_start_s: float = 0.0) -> None:
        if not speed > 0:
            raise EntrowatchError(f"--speed must be above 0, not {speed:g}. Real time is 1.")
        self._recording = recording
        self._speed = speed
        self._loop = loop
        self._head_start_s = head_start_s
        self._fs = recording.info.fs
        self._undated = recording.info.origin == "simulated" and not recording.info.dated
        self._chunks = self._laps()
        self._rest: Chunk | None = None
        self._started: float | None = None
        self._played = 0

    def connect(self) -> SourceInfo:
        info = self._recording.info
        return replace(
            info,
            origin="replay" if info.origin == "live" else info.origin,
            dated=info.dated or self._undated,
            duration_s=None if self._loop else info.duration_s,
        )

    def read(self) -> Chunk | None:
        if self._started is None:
            self._started = time.monotonic()
        chunk = self._rest or next(self._chunks, None)
        if chunk is None:
            raise SourceEnded
        count = len(chunk.stamps)
        if self._speed < math.inf and count:
            count = min(count, self._due(self._started, count))
            if count <= 0:
                self._rest = chunk
                return None
        self._played += count
        if count == len(chunk.stamps):
            self._rest = None
            return chunk
        reached = [marker for marker in chunk.markers if marker.stamp < chunk.stamps[count]]
        ahead = tuple(marker for marker in chunk.markers if marker not in reached)
        self._rest = Chunk(chunk.samples[:, count:], chunk.stamps[count:], ahead)
        return Chunk(chunk.samples[:, :count], chunk.stamps[:count], tuple(reached))

    def close(self) -> None:
        self._chunks.close()
        self._rest = None

    def _due(self, started: float, most: int) -> int:
        """Wait for the next tick's samples, and return how many are due by then."""
        rate = self._fs * self._speed
        ahead = self._head_start_s * self._fs - self._played
        wanted = min(most, max(1, round(_TICK_S * rate)))
        wait_s = started + (wanted - ahead) / rate - time.monotonic()
        if wait_s > 0:
            time.sleep(min(wait_s, _SILENCE_S))
        return math.floor(ahead + (time.monotonic() - started) * rate + 1e-6)

    def _laps(self) -> Generator[Chunk, None, None]:
        shift_s = time.time() - self._head_start_s if self._undated else 0.0
        while True:
            first = end = math.nan
            count = 0
            for chunk in self._recording.chunks():
                known = np.flatnonzero(np.isfinite(chunk.stamps))
                if len(known):
                    if math.isnan(first):
                        first = chunk.stamps[known[0]] - (count + known[0]) / self._fs
                    end = chunk.stamps[known[-1]] - known[-1] / self._fs
                end += len(chunk.stamps) / self._fs
                count += len(chunk.stamps)
                markers = tuple(Marker(marker.stamp + shift_s, marker.text) for marker in chunk.markers)
                yield Chunk(chunk.samples, chunk.stamps + shift_s, markers)
            if not (self._loop and count):
                return
            shift_s += 0.0 if math.isnan(first) else float(end - first)


Recording = Playable  # The released name.
