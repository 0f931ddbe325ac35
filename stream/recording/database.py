"""The recording folder's SQLite database: its format, and opening it."""

import sqlite3
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

from ..errors import EntrowatchError
from .bdf import private

NAME = "entrowatch.db"
FORMAT = 1
_APPLICATION = 0x456E7477
# Every reading is a commit that writes some seven whole pages. Small ones spare an SD card.
_PAGE_BYTES = 512
_MOST_BYTES_AT_START = 500e6  # A larger database is neither checked whole nor given smaller pages: it takes too long.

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
NOT_A_MARK = """instr(message, '"kind":"mark"') = 0"""  # A query must say it just so, to use the index.
# What older releases lack, and can do without. So the format's number is the same.
_ADDITIONS = f"""
CREATE TABLE IF NOT EXISTS summaries (start REAL PRIMARY KEY, end REAL NOT NULL, summary TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS events_but_marks ON events (time) WHERE {NOT_A_MARK};
"""


class DamagedDatabase(EntrowatchError):
    """The database can't be read, though the EEG beside it may."""


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(error, DamagedDatabase)


def for_writing(folder: Path) -> sqlite3.Connection:
    open(folder / NAME, "ab", opener=private).close()  # SQLite gives its other files the same mode.
    connection = sqlite3.connect(folder / NAME, timeout=1, check_same_thread=False)
    try:
        if _is_empty(connection):
            connection.executescript(f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = WAL;")
            connection.executescript(_SCHEMA)
        _check_format(connection, folder)
        if (folder / NAME).stat().st_size < _MOST_BYTES_AT_START:
            verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise unreadable(folder, sqlite3.DatabaseError(verdict))
            _shrink_pages(connection)
        connection.executescript(_ADDITIONS)
        # A commit survives a kill at once, and a power cut after the next checkpoint.
        connection.executescript("PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608;")
        connection.execute("PRAGMA wal_autocheckpoint = 8000")
    except BaseException:
        connection.close()
        raise
    return connection


def _shrink_pages(connection: sqlite3.Connection) -> None:
    """Give the database smaller pages, in one transaction. Do nothing while it has a reader or too little room."""
    if connection.execute("PRAGMA page_size").fetchone()[0] > _PAGE_BYTES:
        with suppress(sqlite3.OperationalError):
            connection.executescript(f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {_PAGE_BYTES}; VACUUM;")
    connection.execute("PRAGMA journal_mode = WAL")


def in_memory() -> sqlite3.Connection:
    """Return an empty database in memory."""
    connection = sqlite3.connect(":memory:", check_same_thread=False)
    connection.executescript(_SCHEMA + _ADDITIONS)
    return connection


def for_reading(folder: Path) -> sqlite3.Connection:
    """Open a database to read it. This works beside a running recorder, and on a read-only copy."""
    path = folder / NAME
    if not path.is_file():
        problem = f"it has no {NAME}" if folder.is_dir() else "there is no such folder"
        raise DamagedDatabase(f"{folder} is not a recording folder: {problem}. Name the folder given to --record.")
    has_log = path.with_name(f"{NAME}-wal").exists()
    try:
        return _read_only(folder, "mode=ro")
    except EntrowatchError:
        if has_log:
            raise
        return _read_only(folder, "immutable=1")  # It needs no log beside it, which a read-only copy can't take.


def _read_only(folder: Path, mode: str) -> sqlite3.Connection:
    with ExitStack() as on_failure:
        try:
            place = urlsplit((folder / NAME).resolve().as_uri())
            share = f"//{place.netloc}" if place.netloc else ""  # SQLite takes a server only as part of the path.
            uri = f"file://{share}{place.path}?{mode}"
            connection = sqlite3.connect(uri, uri=True, check_same_thread=False)
            on_failure.callback(connection.close)
            _check_format(connection, folder)
        except sqlite3.Error as error:
            raise unreadable(folder, error) from None
        on_failure.pop_all()
    return connection


def unreadable(folder: Path, error: Exception) -> DamagedDatabase:
    return DamagedDatabase(f"Can't read {folder / NAME}: {error}. The BDF files beside it can still be analysed.")


def _is_empty(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]


def _check_format(connection: sqlite3.Connection, folder: Path) -> None:
    if _is_empty(connection):
        raise unreadable(folder, sqlite3.DatabaseError("it is empty"))
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise EntrowatchError(f"{folder / NAME} is not a database of entrowatch's. Choose another folder.")
    found = connection.execute("PRAGMA user_version").fetchone()[0]
    if found > FORMAT:
        raise EntrowatchError(f"{folder} has format {found}, and this entrowatch knows {FORMAT}. Upgrade it.")
