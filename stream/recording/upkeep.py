"""Work on a whole folder: repairing it after damage, correcting its dates, and merging another into it."""

import math
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from ..messages import Config, Event, encode, iso_time
from . import database
from .bdf import BdfReader, sync_folder
from .listing import FILES_QUERY, completed, file_name, from_rows, own_paths
from .lost_marks import LostMarks

_TABLES = ("runs", "files", "state", "events", "readings")
_MESSAGE_COLUMNS = "run, seq, time, message"
_FILE_COLUMNS = "run, position, samples, start, end, closed, written"


def rebuild(folder: Path) -> tuple[sqlite3.Connection, Path]:
    """Set the database aside, and make a new one of all that can still be read. Return it, and the old one's path."""
    aside = folder / f"damaged-{time.time_ns()}.db"
    for suffix in ("-shm", "-wal", ""):
        with suppress(FileNotFoundError):
            (folder / f"{database.NAME}{suffix}").rename(f"{aside}{suffix}")
    new = database.for_writing(folder)
    with closing(sqlite3.connect(f"{aside.resolve().as_uri()}?mode=ro", uri=True)) as old:
        for table in _TABLES:
            _salvage(old, new, table)
    new.commit()
    return new, aside


def _salvage(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> None:
    """Copy a table's readable rows. Skip past a bad page by ever longer strides."""
    last = 0
    stride = 1
    while stride < 2**32:
        try:
            for last_read, *row in old.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ?", (last,)):
                if not any(isinstance(value, str) and "\0" in value for value in row):
                    new.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
                last = max(last_read, last + 1)
                stride = 1
            return
        except sqlite3.DatabaseError:
            last += stride
            stride *= 2


def list_every_file(folder: Path, connection: sqlite3.Connection, held: Iterable[Event] = ()) -> int:
    """Finish the files that a kill or a power cut left open, enter those that are unknown, and count the latter.

    Their marks are entered too, if they are neither in the database nor among the events `held` for it.
    """
    listed = from_rows(folder, connection.execute(FILES_QUERY))
    configs = [msgspec.json.decode(text, type=Config) for (text,) in connection.execute("SELECT config FROM runs")]
    _finish(folder, closed={file.path.stem for file in listed if file.closed})
    files, runs = completed(folder, listed, configs)
    new_runs = runs[len(configs) :]
    for config in new_runs:
        connection.execute("INSERT INTO runs VALUES (?, ?, ?)", (config.run, time.time(), encode(config).decode()))
    settled = {file for file in listed if file.closed}
    known = {config.run for config in configs}
    rates = {config.run: config.fs for config in runs}
    lost_marks = LostMarks(connection, held)
    for k, file in enumerate(files):
        if file in settled:
            continue
        if file.path.exists():
            values = (file.path.name, file.run, file.position, file.samples, file.start, file.end)
            row = (file.number, *values, file.path.stat().st_mtime)
            connection.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, 1, ?)", row)
            lost_marks.read_back(file, rates[file.run], previous_end=files[k - 1].end if k else -math.inf)
        else:
            connection.execute("DELETE FROM files WHERE id = ? AND samples = 0", (file.number,))
    connection.commit()
    return sum(file.run not in known for file in files)


def _finish(folder: Path, closed: set[str]) -> None:
    for path in own_paths(folder):
        if path.stem in closed and path.suffix == ".bdf":
            continue
        try:
            written = BdfReader(path)
            written.repair()
            holds_eeg = written.n_samples > 0
        except ValueError:
            holds_eeg = path.stat().st_size > 2**17  # More than any header.
        if path.suffix == ".bdf":
            path.with_suffix(".part").unlink(missing_ok=True)  # An unfinished copy.
        elif holds_eeg:
            path.rename(path.with_suffix(".bdf"))
        else:
            path.unlink()
    sync_folder(folder)


def forget_summaries(connection: sqlite3.Connection, run: str, by_s: float) -> float:
    """Drop the summaries that a run's wrong dates have affected. Return the time at which it truly began."""
    times = "SELECT time FROM readings WHERE run = :run UNION ALL SELECT time FROM events WHERE run = :run"
    first, last = connection.execute(f"SELECT min(time), max(time) FROM ({times})", {"run": run}).fetchone()
    if first is None:
        return math.inf
    until = last if by_s > 0 else math.inf
    connection.execute("DELETE FROM summaries WHERE end > ? AND start <= ?", (first + min(by_s, 0), until))
    return first + by_s


def redate(folder: Path, connection: sqlite3.Connection, run: str, by_s: float) -> None:
    """Move a finished run in time, in the database and in its files' names and headers.

    Each event keeps the Unix time that it first had, as `first_time` in its data.
    """
    connection.create_function("iso_time", 1, iso_time)
    kept = "json_insert(json_insert(message, '$.data', json('{}')), '$.data.first_time', time)"
    connection.execute(f"UPDATE events SET message = {kept} WHERE run = ?", (run,))
    for table in ("readings", "events"):
        change = "time = time + :by, message = json_set(message, '$.time', iso_time(time + :by))"
        connection.execute(f"UPDATE {table} SET {change} WHERE run = :run", {"by": by_s, "run": run})
    connection.execute("UPDATE runs SET started = started + ? WHERE run = ?", (by_s, run))
    for number, name, start in connection.execute("SELECT id, name, start FROM files WHERE run = ?", (run,)).fetchall():
        new_name = file_name(number, start + by_s)
        with suppress(FileNotFoundError, ValueError):
            BdfReader(folder / name).set_start(start + by_s)
            (folder / name).rename(folder / new_name)
        change = "name = :name, start = start + :by, end = end + :by, written = written + :by"
        connection.execute(f"UPDATE files SET {change} WHERE id = :id", {"name": new_name, "by": by_s, "id": number})
        connection.commit()


def merge(source: Path, target: Path, connection: sqlite3.Connection, only: Callable[[Event], bool] | None) -> None:
    """Move all of `source` into `target`, and remove it. With `only`, just copy the events for which that is true.

    After a kill at any point, the merge can be done again.
    """
    with closing(database.for_reading(source)) as other:
        if only:
            rows = other.execute(f"SELECT {_MESSAGE_COLUMNS} FROM events WHERE {database.NOT_A_MARK} ORDER BY id")
            _insert(connection, "events", (row for row in rows if only(msgspec.json.decode(row[-1], type=Event))))
            return
        connection.executemany("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", other.execute("SELECT * FROM runs"))
        for table in ("readings", "events"):
            _insert(connection, table, other.execute(f"SELECT {_MESSAGE_COLUMNS} FROM {table} ORDER BY id"))
        connection.commit()
        for name, *row in other.execute(f"SELECT name, {_FILE_COLUMNS} FROM files ORDER BY id").fetchall():
            path = source / Path(name).name
            if path.exists():
                shutil.move(path, target / _listed_name(connection, row))
    sync_folder(target)
    connection.execute("PRAGMA wal_checkpoint(FULL)")  # Before the other copy goes.
    for name in (database.NAME, f"{database.NAME}-wal", f"{database.NAME}-shm", ".lock"):
        (source / name).unlink(missing_ok=True)
    with suppress(OSError):  # Whatever else was put there stays.
        source.rmdir()


def _insert(connection: sqlite3.Connection, table: str, rows: Iterable[Any]) -> None:
    connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES (NULL, ?, ?, ?, ?)", rows)


def _listed_name(connection: sqlite3.Connection, row: list[float]) -> str:
    """List a file under its new number, unless that was done before, and return its name."""
    run, position, _, start, *_ = row
    known = connection.execute("SELECT name FROM files WHERE run = ? AND position = ?", (run, position)).fetchone()
    if known:
        return known[0]
    query = f"INSERT INTO files (name, {_FILE_COLUMNS}) VALUES ('', ?, ?, ?, ?, ?, ?, ?)"
    number = connection.execute(query, row).lastrowid or 0
    name = file_name(number, start)
    connection.execute("UPDATE files SET name = ? WHERE id = ?", (name, number))
    connection.commit()
    return name
