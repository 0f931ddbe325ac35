"""This machine's clocks, for telling the source's silence from a pause of our own or a clock that was set."""

import time

from ..source import Arrival

_LONGEST_TICK_S = 1.5


def steady_s() -> float:
    """Read a clock that nobody sets, and that runs on while the machine sleeps."""
    for name in ("CLOCK_BOOTTIME", "CLOCK_MONOTONIC"):  # On Linux the second stops in sleep; on macOS it does not.
        if hasattr(time, name):
            return time.clock_gettime(getattr(time, name))
    return time.monotonic()


def arrival_now(waited_s: float) -> Arrival:
    """Read both clocks. Take the less interrupted of two tries, as a pause between them would look like a step."""
    tries = [(steady_s(), time.time(), steady_s()) for _ in range(2)]
    before_s, unix_s, _ = min(tries, key=lambda readings: readings[2] - readings[0])
    return Arrival(unix_s=unix_s, steady_s=before_s, waited_s=waited_s)


class Stopwatch:
    """Counts the time in which this process ran. Read it every second: a longer interval is taken for a pause."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._elapsed_s = 0.0
        self._read_at = time.monotonic()

    def elapsed_s(self) -> float:
        now = time.monotonic()
        tick_s = now - self._read_at
        self._read_at = now
        if tick_s < _LONGEST_TICK_S:
            self._elapsed_s += tick_s
        return self._elapsed_s
