"""Reads a recording folder, also while it is being written."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from ..errors import EntrowatchError
from ..messages import EARLIEST, LATEST, Config, Event, decode_reading
from ..readings import Reading
from . import database
from .listing import FILES_QUERY, RawFile, completed, from_rows, own_paths
from .old_events import with_code

T = TypeVar("T")
_MARKS_AHEAD_S = 600  # A mark may be dated a little ahead, and so be taken back before its time.


class Archive:
    """A context manager that reads a folder. Times are Unix time.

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
        except database.DamagedDatabase as error:
            self._do_without(error)
            self._database = database.in_memory()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def configs(self) -> list[Config]:
        """Return each run's config, oldest first."""
        return self._listed()[1]

    def files(self) -> list[RawFile]:
        return self._listed()[0]

    def _listed(self) -> tuple[list[RawFile], list[Config]]:
        if self._listing is None:
            files = from_rows(self.folder, self._rows(FILES_QUERY))
            self._listing = completed(self.folder, files, self.runs())
        return self._listing

    def runs(self) -> list[Config]:
        """Return the configs of the runs that the database knows. Only those can have readings."""
        return list(self._decoded(Config, "SELECT config FROM runs ORDER BY rowid"))

    def readings(self) -> Iterator[Reading]:
        """Yield the readings in the order that they were made. An undefined value is None."""
        return self._decoded(Reading, "SELECT message FROM readings ORDER BY id")

    def events(
        self, start: float = -math.inf, end: float = math.inf, most: int = -1, marks: bool | None = None
    ) -> list[Event]:
        """Return events in order of time, or the latest `most`. `marks` picks only the marks, or only the others.

        A mark that was taken back is left out. An older release's event is given its code.
        """
        which = {None: "1", True: f"NOT {database.NOT_A_MARK}", False: database.NOT_A_MARK}[marks]
        query = f"SELECT message FROM events WHERE time BETWEEN ? AND ? AND {which} ORDER BY time DESC, id DESC LIMIT ?"
        events = [with_code(event) for event in self._decoded(Event, query, start, end, most)][::-1]
        undone = self.taken_back(start) if marks is not False else ()
        return [event for event in events if event.key not in undone]

    def taken_back(self, since: float) -> set[str]:
        """Return the keys of the marks that were taken back since a time, or a little before it."""
        query = f"""SELECT json_extract(message, '$.undoes') FROM events
                    WHERE time >= ? AND {database.NOT_A_MARK} AND instr(message, '"undoes":"')"""
        return {key for (key,) in self._rows(query, since - _MARKS_AHEAD_S)}

    def event(self, key: str) -> Event | None:
        run, _, seq = key.rpartition(":")
        if not (seq.isascii() and seq.isdigit() and len(seq) < 16):
            return None
        return next(self._decoded(Event, "SELECT message FROM events WHERE run = ? AND seq = ?", run, int(seq)), None)

    def readings_between(self, after: float, until: float, last_row: int) -> Iterator[tuple[float, Reading]]:
        """Yield readings with their times, in order of time. Those after `last_row` are left out.

        They are read in batches, as an open query keeps the recorder from recycling its log.
        """
        query = """SELECT time, id, message FROM readings INDEXED BY readings_by_time
                   WHERE (time, id) > (?, ?) AND time <= ? AND id <= ? ORDER BY time, id LIMIT 500"""
        place = (after, math.inf)
        while batch := list(self._rows(query, *place, until, last_row)):
            place = batch[-1][:2]
            for time, _, message in batch:
                with suppress(msgspec.DecodeError):
                    yield time, decode_reading(message)

    def last_row(self, table: str) -> int:
        """Return the id of a table's newest row, or 0 if it is empty."""
        return self._value(f"SELECT max(id) FROM {table}") or 0

    def earliest_after_row(self, table: str, row: int, last_row: int, but_marks: bool = False) -> float:
        """Return the earliest time among the rows after one, or infinity."""
        if not row:
            return self.next_time(table, but_marks=but_marks)
        query = f"SELECT min(time) FROM {table} NOT INDEXED WHERE id > ? AND id <= ? AND time > {EARLIEST}"
        return self._value(f"{query} AND {database.NOT_A_MARK if but_marks else 1}", row, last_row) or math.inf

    def next_time(self, table: str, after: float = EARLIEST, but_marks: bool = False) -> float:
        """Return the first time after another at which there is a row, or infinity."""
        rows = f"FROM {table} WHERE time > ? AND time < {LATEST} AND {database.NOT_A_MARK if but_marks else 1}"
        return self._value(f"SELECT time {rows} ORDER BY time LIMIT 1", max(after, EARLIEST)) or math.inf

    def last_time(self, table: str, before: float = LATEST) -> float:
        return self._value(f"SELECT max(time) FROM {table} WHERE time < ?", before) or -math.inf

    def summaries(self) -> list[str]:
        """Return the stored summaries of the days, as JSON. An older release's folder has none."""
        has_table = self._value("SELECT count(*) FROM sqlite_master WHERE name = 'summaries'")
        return [text for (text,) in self._rows("SELECT summary FROM summaries ORDER BY start")] if has_table else []

    def spans(self) -> dict[str, tuple[int, float, float]]:
        """Return each run's number of readings, and the times of its first and its last."""
        rows = self._rows("SELECT run, count(*), min(time), max(time) FROM readings GROUP BY run")
        return {run: (count, first, last) for run, count, first, last in rows}

    def recall(self, name: str) -> Any:
        """Return a value that the recorder was asked to remember, or None."""
        return next(self._decoded(object, "SELECT value FROM state WHERE name = ?", name), None)

    def latest_time(self) -> float | None:
        return self._value("SELECT time FROM readings ORDER BY id DESC LIMIT 1")

    def thinned(self, start: float, end: float, step_s: float) -> Iterator[Reading]:
        """Yield the first reading of each step. They are found by index, so the span's length does not matter."""
        query = "SELECT time, message FROM readings WHERE time BETWEEN ? AND ? ORDER BY time LIMIT 1"
        while row := next(self._rows(query, start, end), None):
            time, message = row
            yield decode_reading(message)
            next_step = (math.floor(time / step_s) + 1) * step_s
            start = max(next_step, time + 1e-4)

    def _value(self, query: str, *values: Any) -> Any:
        """Return a query's first value, or None if there is no row."""
        row = next(self._rows(query, *values), None)
        return row[0] if row else None

    def _rows(self, query: str, *values: Any) -> Iterator[Any]:
        try:
            yield from self._database.execute(query, values)
        except sqlite3.Error as error:
            self._do_without(database.unreadable(self.folder, error))

    def _decoded(self, kind: type[T], query: str, *values: Any) -> Iterator[T]:
        decode: Any = decode_reading if kind is Reading else msgspec.json.Decoder(kind).decode
        try:
            for (message,) in self._rows(query, *values):
                yield decode(message)
        except msgspec.DecodeError as error:
            self._do_without(database.unreadable(self.folder, error))

    def _do_without(self, error: database.DamagedDatabase) -> None:
        if not self._may_do_without:
            raise error from None
        self.damage = f"{database.NAME} is damaged or gone, so marks and parameters may be lacking."


def refuse_to_mix(folder: Path, origin: str) -> None:
    """Raise EntrowatchError if simulated EEG would join a person's in a folder, or the reverse."""
    if not own_paths(folder):
        return
    with Archive(folder, eeg_only=True) as archive:
        simulated = [config.origin == "simulated" for config in archive.configs()]
    if origin == "simulated" and not all(simulated):
        raise EntrowatchError(f"{folder} holds a person's EEG. Record simulated EEG to another folder.")
    if origin != "simulated" and simulated and simulated[-1]:
        raise EntrowatchError(f"{folder} holds simulated EEG. Record a person's to another folder.")
