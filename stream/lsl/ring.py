"""A bounded buffer between the thread that acquires samples and the one that analyses them."""

import threading

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats


class Ring:
    """Keeps the newest `capacity` samples. What overflows leaves a gap in the stamps."""

    def __init__(self, channels: int, capacity: int) -> None:
        self._rows = np.empty((capacity, channels + 1))
        self._start = 0
        self._count = 0
        self._awaited = 1
        self.dropped = 0
        self._failure: Exception | None = None
        self._changed = threading.Condition()

    def put(self, samples: Floats, stamps: Floats) -> None:
        """Add (channels, n) samples, without waiting for the reader."""
        capacity = len(self._rows)
        offered = len(stamps)
        samples = samples[:, -capacity:]
        stamps = stamps[-capacity:]
        with self._changed:
            self.dropped += max(0, self._count + offered - capacity)
            places = self._places(self._start + self._count, len(stamps))
            self._rows[places, 0] = stamps
            self._rows[places, 1:] = samples.T
            overwritten = max(0, self._count + len(stamps) - capacity)
            self._start = (self._start + overwritten) % capacity
            self._count += len(stamps) - overwritten
            if self._count >= self._awaited:
                self._changed.notify_all()

    def fail(self, error: Exception) -> None:
        """Have `take` raise the first such error, once every sample is out."""
        with self._changed:
            self._failure = self._failure or error
            self._changed.notify_all()

    def wait(self, count: int, timeout_s: float) -> bool:
        """Wait for `count` samples or a failure. Return False if the time ran out."""
        with self._changed:
            self._awaited = count
            return self._changed.wait_for(lambda: self._count >= count or bool(self._failure), timeout_s)

    def peek(self, most: int) -> tuple[Floats, Floats]:
        """Return a copy of the oldest samples and their stamps."""
        with self._changed:
            rows = self._rows[self._places(self._start, min(most, self._count))]
            return rows[:, 1:].T.copy(), rows[:, 0].copy()

    def take(self, most: int, timeout_s: float, least: int = 1) -> tuple[Floats, Floats]:
        """Remove the oldest samples as soon as there are `least`; fewer or none if the time runs out."""
        with self._changed:
            self.wait(least, timeout_s)
            if self._failure and not self._count:
                raise self._failure
            samples, stamps = self.peek(most)
            self._count -= len(stamps)
            # Starting over when empty leaves most of the memory untouched while the reader keeps up.
            self._start = (self._start + len(stamps)) % len(self._rows) if self._count else 0
        return samples, stamps

    def _places(self, start: int, n: int) -> slice | NDArray[np.intp]:
        if start + n <= len(self._rows):
            return slice(start, start + n)
        return np.arange(start, start + n) % len(self._rows)
