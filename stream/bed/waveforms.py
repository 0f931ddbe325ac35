"""The EEG itself as messages, for a viewer to draw."""

import math
from typing import Literal

import numpy as np

from ..arrays import Floats, Samples
from ..messages import Waveform

_EVERY_S = 0.1
_AFTER_READING_S = 0.4
_MOST_VALUES = 200_000  # This keeps a message under the size limit.
_MOST_A_SECOND = 40  # More detrended pieces than this come only from a replay that is too fast to watch.


class Waveforms:
    """Gathers raw samples into at most ten messages a second. A fast replay shows only the newest of them."""

    def __init__(self, run: str, fs: float, rate: float) -> None:
        self._run = run
        self._fs = fs
        self._rate = rate
        self._held: list[Floats] = []
        self._final: list[tuple[float, Floats]] = []
        self._next_position = 0
        self._sent_at = -math.inf
        self._second = 0
        self._pieces_this_second = 0

    def add_raw(self, piece: Samples) -> None:
        if piece.position != self._next_position:
            self._held = []
        self._held.append(piece.samples)
        self._next_position = piece.position + piece.samples.shape[1]

    def add_detrended(self, seconds: float, samples: Floats, _: object) -> None:
        self._pieces_this_second += 1
        if self._pieces_this_second <= _MOST_A_SECOND and samples.size <= _MOST_VALUES:
            self._final.append((seconds, samples))

    def due(self, steady_s: float, after_reading: bool = False, last: bool = False) -> list[Waveform]:
        """Return the messages to send now. Just after a reading they wait, so as not to delay it."""
        if int(steady_s) != self._second:
            self._second = int(steady_s)
            self._pieces_this_second = 0
        if not last and steady_s - self._sent_at < (_AFTER_READING_S if after_reading else _EVERY_S):
            return []
        messages = []
        if self._held:
            most = min(round(12 * self._fs), _MOST_VALUES // len(self._held[0]))
            samples = np.concatenate(self._held, axis=1)[:, -most:]
            seconds = (self._next_position - samples.shape[1]) / self._fs
            messages.append(self._message("raw", seconds, self._fs, samples))
            self._held = []
            self._sent_at = steady_s
        messages += [self._message("detrended", seconds, self._rate, samples) for seconds, samples in self._final]
        self._final = []
        return messages

    def _message(self, kind: Literal["raw", "detrended"], seconds: float, fs: float, samples: Floats) -> Waveform:
        packed = np.clip(samples, -1e30, 1e30).astype("<f4").tobytes()
        return Waveform(run=self._run, kind=kind, seconds=seconds, fs=fs, n_channels=len(samples), samples=packed)
