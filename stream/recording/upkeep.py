"""Work on a whole folder: mending it after damage, and correcting its dates."""

import math
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from ..messages import Config, Event, encode, iso_time
from . import database
from .bdf import Written, sync_folder
from .listing import FILES_QUERY, completed, file_name, from_rows, own_paths
from .lost_marks import LostMarks

_TABLES = ("runs", "files", "state", "events", "readings")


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
            written = Written(path)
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
            Written(folder / name).set_start(start + by_s)
            (folder / name).rename(folder / new_name)
        change = "name = :name, start = start + :by, end = end + :by, written = written + :by"
        connection.execute(f"UPDATE files SET {change} WHERE id = :id", {"name": new_name, "by": by_s, "id": number})
        connection.commit()
