"""Converts a stream's stamps, on whatever clock, to Unix time."""

import time
from collections.abc import Callable

import numpy as np

from ..arrays import Floats

_UNIX_S = 5e8
_SAME_CLOCK_S = 60.0
_MOVED_S = 0.02


class WallTime:
    """Learns from the first stamps whether they are Unix time, the LSL clock or a device's own, and in which unit.

    The LSL clock stands still during a suspend, so its distance from Unix time is measured again and again.
    A `steady` stream, such as a replay, has a clock of its own making, and keeps its first distance.
    """

    def __init__(self, lsl_clock: Callable[[], float], fs: float = 0.0, steady: bool = False) -> None:
        self._lsl_clock = lsl_clock
        self._fs = fs
        self._steady = steady
        self._per_second: float | None = None
        self._unix = False
        self._own_offset_s: float | None = None
        self._distance_s = lsl_to_unix_s(lsl_clock)

    @property
    def known(self) -> bool:
        return self._per_second is not None

    def learn(self, stamps: Floats, correction_s: float = 0.0, newest: Floats | None = None) -> None:
        """Work out the clock from the first stamps, unless it is known. `newest` are the last stamps of any backlog."""
        stamps = stamps[np.isfinite(stamps)]
        if self._per_second or not len(stamps):
            return
        size = float(np.median(stamps))
        self._unix = size > _UNIX_S
        self._per_second = next((unit for unit in (1e9, 1e6, 1e3) if size / unit > _UNIX_S), 1.0)
        rise_a_second = np.median(np.diff(stamps)) * self._fs if len(stamps) > 2 else 0.0
        if self._per_second == 1 and 500 < rise_a_second < 2000:  # Milliseconds since the device started.
            self._unix = False
            self._per_second = 1e3
        if newest is None or not np.isfinite(newest).all():
            newest = stamps[-3:]
        behind_s = self._lsl_clock() - float(np.median(newest)) / self._per_second
        if not (self._unix or self._steady) and abs(behind_s - correction_s) > _SAME_CLOCK_S:
            self._own_offset_s = behind_s + self._distance_s

    def convert(self, stamps: Floats, correction_s: float = 0.0) -> Floats:
        """Return stamps as Unix time. `correction_s` takes the sender's LSL clock to ours."""
        self.learn(stamps, correction_s)
        seconds = stamps / (self._per_second or 1.0)
        if self._unix:
            return seconds
        if self._own_offset_s is not None:
            return seconds + self._own_offset_s
        distance_s = self._distance_s if self._steady else lsl_to_unix_s(self._lsl_clock)
        if abs(distance_s - self._distance_s) > _MOVED_S:
            self._distance_s = distance_s
        return seconds + (correction_s + self._distance_s)


def lsl_to_unix_s(lsl_clock: Callable[[], float]) -> float:
    """Return what to add to this machine's LSL clock for Unix time, from the least interrupted of three tries."""
    tries = [(time.time(), lsl_clock(), time.time()) for _ in range(3)]
    before, lsl, after = min(tries, key=lambda reading: abs(reading[2] - reading[0]))
    return (before + after) / 2 - lsl
