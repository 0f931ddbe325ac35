"""Moving one recording folder into another. A kill at any point leaves work that can be done again."""

import shutil
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from ..messages import Event
from . import database
from .bdf import sync_folder
from .listing import file_name

_MESSAGE_COLUMNS = "run, seq, time, message"
_FILE_COLUMNS = "run, position, samples, start, end, closed, written"


def merge(source: Path, target: Path, connection: sqlite3.Connection, only: Callable[[Event], bool] | None) -> None:
    """Move all of `source` into `target`, and remove it. With `only`, just copy the events for which that is true."""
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
