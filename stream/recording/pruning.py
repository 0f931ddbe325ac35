"""Deleting the oldest of a recording, as --keep-days asks."""

import math
import sqlite3
from pathlib import Path
from typing import NamedTuple

_DAY_S = 86400
_MOST_AT_A_TIME = 6  # Few files are deleted at once, so that no reading waits long.


class Pruned(NamedTuple):
    """The names of the files that were due to be deleted."""

    deleted: list[str]
    refused: list[str]
    """The files that the system would not delete. On Windows, such a file is open in another program."""


class _OldFile(NamedTuple):
    number: int
    name: str
    run: str
    end: float


def prune(folder: Path, connection: sqlite3.Connection, keep_days: float, before: float = math.inf) -> Pruned:
    """Delete the oldest files with their readings and events. A file that has to stay keeps those.

    Nothing is deleted that ends after `before`.
    """
    pruned = Pruned(deleted=[], refused=[])
    kept_until: dict[str, float] = {}  # By run.
    for file in _too_old(connection, keep_days):
        if len(pruned.deleted) == _MOST_AT_A_TIME:
            break
        if file.end > before:
            continue
        try:
            (folder / Path(file.name).name).unlink(missing_ok=True)
        except PermissionError:
            kept_until[file.run] = file.end
            pruned.refused.append(file.name)
            continue
        connection.execute("DELETE FROM files WHERE id = ?", (file.number,))
        _delete_messages(connection, file.run, after=kept_until.get(file.run, -math.inf), until=file.end)
        pruned.deleted.append(file.name)
    return pruned


def _too_old(connection: sqlite3.Connection, keep_days: float) -> list[_OldFile]:
    """List the files that are due to be deleted, oldest first.

    A file's age is the days on which something was recorded after it, or the hours recorded if that is more. So a
    clock that is a year off counts for one day.
    """
    query = """SELECT id, name, run, end, samples / json_extract(config, '$.fs'), written
               FROM files JOIN runs USING (run) ORDER BY id DESC"""
    later_s = 0.0
    later_days = set()
    old = []
    for number, name, run, end, length_s, written in connection.execute(query).fetchall():
        day = written // _DAY_S
        if later_s >= keep_days * _DAY_S or len(later_days - {day}) > math.ceil(keep_days):
            old.append(_OldFile(number=number, name=name, run=run, end=end))
        later_s += length_s
        later_days.add(day)
    return old[::-1]


def _delete_messages(connection: sqlite3.Connection, run: str, after: float, until: float) -> None:
    """Delete a span's readings and events. A mark goes with the event that took it back, or it would count again."""
    query = """SELECT json_extract(message, '$.undoes') FROM events INDEXED BY events_by_time
               WHERE time > ? AND time <= ? AND run = ? AND instr(message, '"undoes":"')"""
    undone = [key.rpartition(":")[::2] for (key,) in connection.execute(query, (after, until, run)) if key]
    connection.executemany("DELETE FROM unsent WHERE key IN (SELECT -id FROM events WHERE run = ? AND seq = ?)", undone)
    connection.executemany("DELETE FROM events WHERE run = ? AND seq = ?", undone)
    for table, key in (("readings", "id"), ("events", "-id")):
        rows = f"FROM {table} INDEXED BY {table}_by_time WHERE time > ? AND time <= ? AND run = ?"
        connection.execute(f"DELETE FROM unsent WHERE key IN (SELECT {key} {rows})", (after, until, run))
        connection.execute(f"DELETE {rows}", (after, until, run))
