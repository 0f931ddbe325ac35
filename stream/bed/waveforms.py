"""The EEG itself as messages, for a viewer to draw."""

import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from ..arrays import Floats, Samples
from ..messages import Waveform

_EVERY_S = 0.1
_AFTER_READING_S = 0.4
_MOST_VALUES = 200_000  # In one message, which keeps it under the size limit.
_MOST_A_SECOND = 40  # Detrended pieces. More only come from a replay too fast to watch.


class Waveforms:
    """Gathers raw samples into at most ten messages a second. A fast replay shows only the newest of them."""

    def __init__(self, run: str, fs: float, rate: float, publish: Callable[[Waveform], None]) -> None:
        self._run = run
        self._fs = fs
        self._rate = rate
        self._publish = publish
        self._held: list[Floats] = []
        self._final: list[tuple[float, Floats]] = []
        self._next_position = 0
        self._sent_at = 0.0
        self._second = 0
        self._pieces_this_second = 0

    def raw(self, piece: Samples) -> None:
        if piece.position != self._next_position:
            self._held = []
        self._held.append(piece.samples)
        self._next_position = piece.position + piece.samples.shape[1]

    def detrended(self, seconds: float, samples: Floats, _: object) -> None:
        second = int(time.monotonic())
        if second != self._second:
            self._second = second
            self._pieces_this_second = 0
        self._pieces_this_second += 1
        if self._pieces_this_second <= _MOST_A_SECOND and samples.size <= _MOST_VALUES:
            self._final.append((seconds, samples))

    def send(self, after_reading: bool, last: bool = False) -> None:
        """Right after a reading they wait a turn, so as not to slow its way to the broker."""
        now = time.monotonic()
        if not last and now - self._sent_at < (_AFTER_READING_S if after_reading else _EVERY_S):
            return
        if self._held:
            most = min(round(12 * self._fs), _MOST_VALUES // len(self._held[0]))
            samples = np.concatenate(self._held, axis=1)[:, -most:]
            seconds = (self._next_position - samples.shape[1]) / self._fs
            self._send("raw", seconds, self._fs, samples)
            self._held = []
            self._sent_at = now
        for seconds, samples in self._final:
            self._send("detrended", seconds, self._rate, samples)
        self._final = []

    def _send(self, kind: Literal["raw", "detrended"], seconds: float, fs: float, samples: Floats) -> None:
        packed = np.clip(samples, -1e30, 1e30).astype("<f4").tobytes()
        waveform = Waveform(run=self._run, kind=kind, seconds=seconds, fs=fs, n_channels=len(samples), samples=packed)
        self._publish(waveform)
