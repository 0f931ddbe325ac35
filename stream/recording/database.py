"""The recording folder's SQLite database: its format, and opening it."""

import sqlite3
from pathlib import Path

from ..errors import EntrowatchError
from .bdf import private

NAME = "entrowatch.db"
FORMAT = 1
_APPLICATION = 0x456E7477

# Times are Unix time. A position counts a run's samples, those missing in gaps included.
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (run TEXT PRIMARY KEY, started REAL NOT NULL, config TEXT NOT NULL);
CREATE TABLE files (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, run TEXT NOT NULL, position INTEGER NOT NULL,
    samples INTEGER NOT NULL, start REAL NOT NULL, end REAL NOT NULL, closed INTEGER NOT NULL,
    written REAL NOT NULL
);
CREATE TABLE readings (
    id INTEGER PRIMARY KEY, run TEXT NOT NULL, seq INTEGER NOT NULL, time REAL NOT NULL, message TEXT NOT NULL,
    UNIQUE (run, seq)
);
CREATE INDEX readings_by_time ON readings (time);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, run TEXT NOT NULL, seq INTEGER NOT NULL, time REAL NOT NULL, message TEXT NOT NULL,
    UNIQUE (run, seq)
);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE unsent (key INTEGER PRIMARY KEY);  -- A reading's id, or minus an event's.
CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE VIEW trends AS
    SELECT run, seq, time, lead.key AS channel, json_extract(lead.value, '$.sampen') AS sampen,
        json_extract(lead.value, '$.pe') AS pe, json_extract(lead.value, '$.quality') AS quality,
        json_extract(lead.value, '$.reason') AS reason
    FROM readings, json_each(message, '$.channels') AS lead;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def for_writing(folder: Path) -> sqlite3.Connection:
    open(folder / NAME, "ab", opener=private).close()  # SQLite gives its other files the same mode.
    connection = sqlite3.connect(folder / NAME, timeout=1, check_same_thread=False)
    try:
        if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.executescript(_SCHEMA)
        _check_format(connection, folder)
        connection.executescript("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608;")
    except BaseException:
        connection.close()
        raise
    return connection


def stand_in() -> sqlite3.Connection:
    """An empty database in memory."""
    connection = sqlite3.connect(":memory:", check_same_thread=False)
    connection.executescript(_SCHEMA)
    return connection


def for_reading(folder: Path) -> sqlite3.Connection:
    """Works beside a running recorder, and on a read-only copy."""
    path = folder / NAME
    if not path.is_file():
        problem = f"it has no {NAME}" if folder.is_dir() else "there is no such folder"
        raise EntrowatchError(f"{folder} is not a recording folder: {problem}. Name the folder given to --record.")
    failure = None
    settled = not path.with_name(f"{NAME}-wal").exists()
    for mode in ("mode=ro", "immutable=1")[: 1 + settled]:
        connection = None
        try:
            connection = sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True, check_same_thread=False)
            _check_format(connection, folder)
            return connection
        except (sqlite3.Error, EntrowatchError) as error:
            if connection:
                connection.close()
            failure = error if isinstance(error, EntrowatchError) else unreadable(folder, error)
    raise failure or AssertionError


def unreadable(folder: Path, error: Exception) -> EntrowatchError:
    return EntrowatchError(f"Can't read {folder / NAME}: {error}. The BDF files beside it can still be analysed.")


def _check_format(connection: sqlite3.Connection, folder: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise EntrowatchError(f"{folder / NAME} is not a database of entrowatch's. Choose another folder.")
    if (found := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise EntrowatchError(f"{folder} has format {found}, and this entrowatch knows {FORMAT}. Upgrade it.")
