"""Reads a recording folder, also while it is being written."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from ..errors import EntrowatchError
from ..messages import Config, Event
from ..readings import Reading
from . import database
from .listing import FILES_QUERY, RawFile, completed, from_rows, own_paths

T = TypeVar("T")


class Archive:
    """A context manager. Times are Unix time.

    With `eeg_only`, a database that is damaged or gone is no error, as long as there are BDF files.
    """

    def __init__(self, folder: Path, eeg_only: bool = False) -> None:
        self.folder = folder
        self.damage = ""
        """What is wrong with the database, if it had to be done without."""
        self._may_do_without = eeg_only and bool(own_paths(folder))
        self._listing: tuple[list[RawFile], list[Config]] | None = None
        try:
            self._database = database.for_reading(folder)
        except database.Damaged as error:
            self._do_without(error)
            self._database = database.stand_in()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def configs(self) -> list[Config]:
        """Each run's parameters, oldest first."""
        return self._listed()[1]

    def files(self) -> list[RawFile]:
        return self._listed()[0]

    def _listed(self) -> tuple[list[RawFile], list[Config]]:
        if self._listing is None:
            files = from_rows(self.folder, self._rows(FILES_QUERY))
            self._listing = completed(self.folder, files, self.runs())
        return self._listing

    def runs(self) -> list[Config]:
        """Those that the database knows, which alone can have readings."""
        return list(self._decoded(Config, "SELECT config FROM runs ORDER BY rowid"))

    def readings(self) -> Iterator[Reading]:
        """In the order they were made. An undefined value is None."""
        return self._decoded(Reading, "SELECT message FROM readings ORDER BY id")

    def events(self, start: float = -math.inf, end: float = math.inf, most: int = -1) -> list[Event]:
        """In order of time; the latest, if there are more than `most`. A mark that was taken back is left out."""
        query = "SELECT message FROM events WHERE time BETWEEN ? AND ? ORDER BY time DESC, id DESC LIMIT ?"
        events = list(self._decoded(Event, query, start, end, most))[::-1]
        undoing = "SELECT json_extract(message, '$.undoes') FROM events WHERE time >= ? AND instr(message, ?)"
        undone = {key for (key,) in self._rows(undoing, start, '"undoes":"')}
        return [event for event in events if event.key not in undone]

    def readings_after(self, row: int) -> Iterator[tuple[int, Reading]]:
        return self._after("readings", Reading, row)

    def events_after(self, row: int) -> Iterator[tuple[int, Event]]:
        return self._after("events", Event, row)

    def _after(self, table: str, kind: type[T], row: int) -> Iterator[tuple[int, T]]:
        """Each with its row. In batches, as an open query keeps the recorder from recycling its log."""
        decoder = msgspec.json.Decoder(kind)
        while batch := list(self._rows(f"SELECT id, message FROM {table} WHERE id > ? ORDER BY id LIMIT 500", row)):
            for row, message in batch:
                with suppress(msgspec.DecodeError):
                    yield row, decoder.decode(message)

    def last_row(self, table: str) -> int:
        return self._value(f"SELECT max(id) FROM {table}") or 0

    def row_before(self, time: float) -> int:
        """The row before the first reading that is later than `time`."""
        query = "SELECT min(id) - 1 FROM readings INDEXED BY readings_by_time WHERE time > ?"
        row = self._value(query, time)
        return self.last_row("readings") if row is None else row

    def spans(self) -> dict[str, tuple[int, float, float]]:
        """For each run with readings: how many, and the times of the first and the last."""
        rows = self._rows("SELECT run, count(*), min(time), max(time) FROM readings GROUP BY run")
        return {run: (count, first, last) for run, count, first, last in rows}

    def recall(self, name: str) -> Any:
        """What the recorder was asked to remember."""
        return next(self._decoded(object, "SELECT value FROM state WHERE name = ?", name), None)

    def latest_time(self) -> float | None:
        return self._value("SELECT time FROM readings ORDER BY id DESC LIMIT 1")

    def thinned(self, start: float, end: float, step_s: float) -> Iterator[Reading]:
        """The first reading of each step, found by index, so the span's length does not matter."""
        query = "SELECT time, message FROM readings WHERE time BETWEEN ? AND ? ORDER BY time LIMIT 1"
        while row := next(self._rows(query, start, end), None):
            time, message = row
            yield msgspec.json.decode(message, type=Reading)
            next_step = (math.floor(time / step_s) + 1) * step_s
            start = max(next_step, time + 1e-4)

    def _value(self, query: str, *values: Any) -> Any:
        """None if there is no row."""
        row = next(self._rows(query, *values), None)
        return row[0] if row else None

    def _rows(self, query: str, *values: Any) -> Iterator[Any]:
        try:
            yield from self._database.execute(query, values)
        except sqlite3.Error as error:
            self._do_without(database.unreadable(self.folder, error))

    def _decoded(self, kind: type[T], query: str, *values: Any) -> Iterator[T]:
        decoder = msgspec.json.Decoder(kind)
        try:
            for (message,) in self._rows(query, *values):
                yield decoder.decode(message)
        except msgspec.DecodeError as error:
            self._do_without(database.unreadable(self.folder, error))

    def _do_without(self, error: database.Damaged) -> None:
        if not self._may_do_without:
            raise error from None
        self.damage = f"{database.NAME} is damaged or gone, so marks and parameters may be lacking."


def refuse_to_mix(folder: Path, origin: str) -> None:
    """Simulated EEG never joins a person's, nor a person's a simulation."""
    if not own_paths(folder):
        return
    with Archive(folder, eeg_only=True) as archive:
        simulated = [config.origin == "simulated" for config in archive.configs()]
    if origin == "simulated" and not all(simulated):
        raise EntrowatchError(f"{folder} holds a person's EEG. Record simulated EEG to another folder.")
    if origin != "simulated" and simulated and simulated[-1]:
        raise EntrowatchError(f"{folder} holds simulated EEG. Record a person's to another folder.")
