"""Reads a recording folder, also while it is being written."""

import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from ..messages import Config, Event
from ..readings import Reading
from . import database

T = TypeVar("T")


@dataclass(frozen=True)
class RawFile:
    path: Path
    run: str
    position: int
    """Of its first sample in the run, gaps counted."""
    samples: int
    """Without padding. A file that was never closed may hold a little more."""
    start: float
    end: float
    closed: bool


class Archive:
    """A context manager. Times are Unix time."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._database = folder, database.for_reading(folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def configs(self) -> list[Config]:
        """Each run's parameters, oldest first."""
        return list(self._decoded(Config, "SELECT config FROM runs ORDER BY rowid"))

    def files(self) -> list[RawFile]:
        rows = self._rows("SELECT name, run, position, samples, start, end, closed FROM files ORDER BY id")
        return [RawFile(self.folder / Path(name).name, *rest) for name, *rest in rows]

    def readings(self) -> Iterator[Reading]:
        """In the order they were made. An undefined value is None."""
        return self._decoded(Reading, "SELECT message FROM readings ORDER BY id")

    def events(self, start: float = -math.inf, end: float = math.inf, most: int = -1) -> list[Event]:
        """In order of time; the latest, if there are more than `most`."""
        query = "SELECT message FROM events WHERE time BETWEEN ? AND ? ORDER BY time DESC, id DESC LIMIT ?"
        return list(self._decoded(Event, query, start, end, most))[::-1]

    def spans(self) -> dict[str, tuple[int, float, float]]:
        """For each run with readings: how many, and the times of the first and the last."""
        rows = self._rows("SELECT run, count(*), min(time), max(time) FROM readings GROUP BY run")
        return {run: (count, first, last) for run, count, first, last in rows}

    def latest_time(self) -> float | None:
        return next(self._rows("SELECT time FROM readings ORDER BY id DESC LIMIT 1"), (None,))[0]

    def thinned(self, start: float, end: float, step_s: float) -> Iterator[Reading]:
        """The first reading of each step, found by index, so the span's length does not matter."""
        query = "SELECT time, message FROM readings WHERE time BETWEEN ? AND ? ORDER BY time LIMIT 1"
        while row := next(self._rows(query, start, end), None):
            yield msgspec.json.decode(row[1], type=Reading)
            start = max((math.floor(row[0] / step_s) + 1) * step_s, row[0] + 1e-4)

    def _rows(self, query: str, *values: Any) -> Iterator[Any]:
        try:
            yield from self._database.execute(query, values)
        except sqlite3.Error as error:
            raise database.unreadable(self.folder, error) from None

    def _decoded(self, kind: type[T], query: str, *values: Any) -> Iterator[T]:
        decoder = msgspec.json.Decoder(kind)
        try:
            for (message,) in self._rows(query, *values):
                yield decoder.decode(message)
        except msgspec.DecodeError as error:
            raise database.unreadable(self.folder, error) from None
