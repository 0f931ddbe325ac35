"""Writes a recording folder. When it can't, it says so and tries again; it never stops the monitoring."""

import json
import math
import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ..arrays import Samples
from ..errors import EntrowatchError
from ..messages import Config, Event, encode, unix_time
from ..readings import Reading
from . import database, upkeep
from .listing import own_paths
from .lock import DiskAway, FolderLock
from .pruning import prune
from .raw import RawFiles

_LOW_BYTES = 500e6  # The disk is low under this, or under two days' worth if that is more.
_ROOM_BYTES = 4e6  # Recording resumes with this much free.
_SAMPLE_BYTES = 3
_READING_BYTES = 600  # For each lead.
_RETRY_S = 3.0
_PRUNE_S = 600.0
_CHECKPOINT_S = 300.0  # Each writes scattered pages, which wear a disk far more than their size says.
_HAS_EVENT = "SELECT count(*) FROM events WHERE run = ? AND seq = ?"
_FAILURES = (OSError, sqlite3.Error, EntrowatchError, msgspec.DecodeError)
_UNSENT = {
    "events": "SELECT key, message FROM unsent CROSS JOIN events ON id = -key WHERE key < 0 ORDER BY key DESC LIMIT ?",
    "readings": "SELECT key, message FROM unsent CROSS JOIN readings ON id = key WHERE key > 0 ORDER BY key LIMIT ?",
}


class Recorder:
    """Writes a folder. Creating one raises EntrowatchError if the folder can't be used, unless it is `keep_trying`.

    A disk that is full or away is always waited for. `disk` is the mount point of the folder's disk, if that is known.
    `held` returns the events that the caller has yet to store.
    """

    def __init__(
        self,
        folder: Path,
        keep_days: float | None = None,
        rotate_s: float = 3600,
        disk: str | None = None,
        keep_trying: bool = False,
        held: Callable[[], list[Event]] = list,
    ) -> None:
        self.folder = folder
        self.problem = ""
        """Why recording has stopped, if it has."""
        self.disk_low = False
        self.recorded_s = 0.0
        self.has_read_state = False
        """Whether `recall` knows what earlier runs left. After a start on a full disk it does not, at first."""
        self.keep_days = keep_days
        self.subject: str | None = None
        """The study code for the headers of new files."""
        self.summed_up_until = -math.inf
        """The time up to which the days have summaries. Nothing later is deleted."""
        self._rotate_s = rotate_s
        self._held = held
        self._annotated: set[str] = set()  # Events that are in a BDF+ file's queue, but not in the database.
        self._raw: RawFiles | None = None
        self._config: Config | None = None
        self._config_is_saved = False
        self._earlier_run: tuple[str] | None = None
        self._state: dict[str, Any] = {}
        self._unsaved: set[str] = set()
        self._delivered: list[int] = []
        self._news: list[tuple[str, dict[str, Any]]] = []
        self._database = database.in_memory()
        self._undeletable: set[str] = set()  # The files that have been reported as in use.
        self._is_open = False
        self._is_damaged = False
        self._bytes_a_day = 0.0
        self._now = 0.0  # By the caller's steady clock.
        self._next_check = self._next_prune = self._next_checkpoint = 0.0
        self._lock = FolderLock(folder, disk)
        try:
            self._open()
        except _FAILURES as error:
            self._start_anyway_or_refuse(error, keep_trying)

    def _start_anyway_or_refuse(self, error: Exception, keep_trying: bool) -> None:
        with suppress(OSError):
            if not isinstance(error, EntrowatchError) and shutil.disk_usage(self.folder).free < _ROOM_BYTES:
                self.problem = "the disk is full"
                return
        if keep_trying or isinstance(error, DiskAway):
            self.problem = _cause(error)
            return
        self._database.close()
        self._lock.release()
        if isinstance(error, EntrowatchError):
            raise error
        cause = "it is a file" if isinstance(error, FileExistsError) else _cause(error)
        raise EntrowatchError(f"Can't record to {self.folder}: {cause}. Choose another folder, or mend this.") from None

    def _open(self) -> None:
        """Open the folder as it is now: the same as before, a new one, or one whose database is damaged."""
        self._database.close()
        self._database = database.in_memory()
        self._lock.take()
        try:
            if self._is_damaged:
                raise database.DamagedDatabase
            self._use(database.for_writing(self.folder))
        except _FAILURES as error:
            is_a_recording = self.has_read_state or own_paths(self.folder)
            if not (_is_damage(error) and is_a_recording):
                raise
            self._database.close()
            rebuilt, aside = upkeep.rebuild(self.folder)
            self._news.append(("database-rebuilt", {"name": aside.name}))
            self._use(rebuilt)
        self._lock.watch(self.folder / database.NAME)
        self._is_open = True
        self._is_damaged = False

    def _use(self, connection: sqlite3.Connection) -> None:
        self._database.close()
        self._database = connection
        found = upkeep.list_every_file(self.folder, connection, self._held())
        if found:
            self._news.append(("files-listed", {"count": found}))
        self.recorded_s = self._total_s()
        if not self.has_read_state:
            self._state |= {name: msgspec.json.decode(text) for name, text in connection.execute("SELECT * FROM state")}
            self._earlier_run = connection.execute("SELECT config FROM runs ORDER BY rowid DESC LIMIT 1").fetchone()
            self.has_read_state = True
        self._unsaved = set(self._state)
        self._config_is_saved = False
        if self._raw:
            self._raw.database = connection

    def begin(self, config: Config, time_at: Callable[[float], float]) -> None:
        """Start a run. The source's name is not kept, as it may be a person's."""
        self.end()
        self._config = replace(config, source="")
        self._config_is_saved = False
        self._raw = RawFiles(
            folder=self.folder,
            database=self._database,
            run=config.run,
            fs=config.fs,
            channels=config.channels,
            time_at=time_at,
            rotate_s=self._rotate_s,
            simulated=config.origin == "simulated",
        )
        bytes_a_second = _SAMPLE_BYTES * config.fs + _READING_BYTES / config.settings["hop_s"]
        self._bytes_a_day = 86400 * len(config.channels) * bytes_a_second
        self._next_check = 0.0

    def store(
        self, samples: Iterable[Samples], messages: Sequence[tuple[Reading | Event, bytes]], to_send: bool = True
    ) -> list[int | None]:
        """Write one batch, and return each message's key. All keys are None if the batch could not be stored."""
        keys: list[int | None] = []
        if not self.problem:
            with self._transaction():
                self._save_config()
                keys = [self._insert(message, payload, to_send) for message, payload in messages]
                self._write_eeg(samples)
                if messages or self._unsaved:
                    self._save_changes()
        if self.problem:
            return [None] * len(messages)
        self._annotated -= {message.key for message, _ in messages if isinstance(message, Event)}
        return keys

    def store_missing(self, events: list[Event]) -> bool:
        """Store the events that the folder lacks. Return False if it can't be written."""
        missing = [event for event in events if not self._value(_HAS_EVENT, event.run, event.seq)]
        self.store([], [(event, encode(event)) for event in missing], to_send=False)
        return not self.problem

    def save_state(self) -> None:
        """Write what was remembered, now."""
        if self._unsaved and not self.problem:
            with self._transaction():
                self._save_changes()

    def save_summaries(self, rows: Iterable[tuple[float, float, str]]) -> bool:
        """Store summaries of days, each with its start and end. Return False if they can't be written."""
        if not self.problem:
            with self._transaction():
                self._database.executemany("INSERT OR REPLACE INTO summaries VALUES (?, ?, ?)", rows)
        return not self.problem

    def absorb(self, other: Path, only: Callable[[Event], bool] | None = None) -> bool:
        """Move another folder into this one, or copy the events for which `only` is true. Return False on failure."""
        Recorder(other).close()  # Opening it repairs whatever a kill has left.
        if not self.problem:
            with self._transaction():
                upkeep.merge(other, self.folder, self._database, only)
                self.recorded_s = self._total_s()
        return not self.problem

    def _write_eeg(self, samples: Iterable[Samples]) -> None:
        if self._raw:
            self._raw.subject = self.subject
            for piece in samples:
                self._raw.add(piece.position, piece.samples, piece.others)
                self.recorded_s += piece.samples.shape[1] / self._raw.fs

    def remember(self, name: str, value: Any) -> None:
        """Keep a JSON value for the next run, from the next `store` on."""
        self._state[name] = value
        self._unsaved.add(name)

    def recall(self, name: str) -> Any:
        return self._state.get(name)

    def first_time(self) -> float | None:
        return self._value("SELECT min(start) FROM files")

    def last_time(self) -> float | None:
        """Return the time at which the EEG recorded so far ends."""
        return self._value("SELECT end FROM files ORDER BY id DESC LIMIT 1")

    def earlier_config(self) -> Config | None:
        """Return the config of the last run that the folder held when it was first opened."""
        return msgspec.json.decode(self._earlier_run[0], type=Config) if self._earlier_run else None

    def news(self) -> list[tuple[str, dict[str, Any]]]:
        """Return what was done to the folder since the last call, as events' codes and data."""
        news = self._news
        self._news = []
        return news

    def delivered(self, keys: list[int]) -> None:
        self._delivered += keys

    def unsent(self, most: int) -> list[tuple[str, bytes, int]]:
        """Return the oldest messages that no broker has passed on, each as its topic, payload and key."""
        found = []
        if not self.problem:
            with self._transaction():
                if len(self._delivered) > 20:  # Fewer wait for the next reading's commit.
                    self._save_changes()
                for table, query in _UNSENT.items():
                    rows = self._database.execute(query, (most,))
                    found += [(table, message.encode(), key) for key, message in rows if key not in self._delivered]
        return [] if self.problem else found

    def pause(self) -> None:
        """Write the buffered part of the last second, and close the BDF+ file."""
        if self._raw and not self.problem:
            with self._transaction():
                self._raw.close()

    def redate(self, runs: Iterable[str], by_s: float) -> None:
        """Move finished runs in time."""
        for run in runs:
            with self._transaction():
                began = upkeep.forget_summaries(self._database, run, by_s)
                progress = self.recall("summed_up")
                if progress and progress["redo_from"]:
                    self.remember("summed_up", progress | {"redo_from": min(began - 3600, progress["redo_from"])})
                    self._save_changes()
                upkeep.redate(self.folder, self._database, run, by_s)

    def check_disk(self, now: float) -> None:
        """Check the folder and the disk, resume if possible, and delete what --keep-days asks. Call this often."""
        self._now = now
        if now < self._next_check:
            return
        self._next_check = now + _RETRY_S
        if self._is_open and not self._is_in_place():
            self._is_open = False
            self._stop("its folder or one of its files is gone")
            return
        if self.keep_days and self._is_open and self.summed_up_until > 0 and (now >= self._next_prune or self.problem):
            self._prune(self.keep_days)
        free = _free_bytes(self.folder)
        self.disk_low = free < max(_LOW_BYTES, 2 * self._bytes_a_day)
        if self.problem and free > _ROOM_BYTES:
            self._resume()
        elif not self.problem and now >= self._next_checkpoint:
            self._next_checkpoint = now + _CHECKPOINT_S
            with self._transaction():
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def end(self) -> None:
        if self._raw and not self.problem:
            with self._transaction():
                self._raw.close(last=True)
        self._raw = None

    def close(self) -> None:
        self.end()
        with self._transaction():
            self._save_changes()
        self._database.close()
        self._lock.release()

    def _is_in_place(self) -> bool:
        path = self._raw and self._raw.path
        return self._lock.is_there() and (path is None or os.path.exists(path))  # noqa: PTH110 - it never raises

    def _resume(self) -> None:
        """Try to record again. The problem stands until a new file and the database have both been written."""
        with self._transaction():
            if not self._is_open:
                self._open()
            self._lock.try_a_new_file()
            self._database.execute("INSERT OR REPLACE INTO state VALUES ('resumed', ?)", (time.time(),))
            self._database.commit()
            self.problem = ""
        if self.problem:
            with suppress(sqlite3.Error):
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _stop(self, problem: str) -> None:
        self.problem = problem
        self._next_check = self._now + _RETRY_S
        with suppress(OSError, sqlite3.Error):
            self._database.rollback()
        with suppress(OSError):
            if self._raw:
                self._raw.abandon()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """Commit a block. A failure ends the block without an exception, and is kept in `problem`."""
        before = self._delivered, self._unsaved, self._config_is_saved
        try:
            yield
            self._database.commit()
        except _FAILURES as error:
            self._delivered, self._unsaved, self._config_is_saved = before
            self._stop(_cause(error))
            if _is_damage(error):
                self._is_open = False
                self._is_damaged = True
                self._next_check = 0.0

    def _value(self, query: str, *values: Any) -> Any:
        """Return a query's first value, or None if there is no row or it can't be read."""
        row = None
        with self._transaction():
            row = self._database.execute(query, values).fetchone()
        return row[0] if row else None

    def _save_config(self) -> None:
        if self._config and not self._config_is_saved:
            row = (self._config.run, time.time(), encode(self._config).decode())
            self._database.execute("INSERT OR IGNORE INTO runs VALUES (?, ?, ?)", row)
            self._config_is_saved = True

    def _insert(self, message: Reading | Event, payload: bytes, to_send: bool = True) -> int:
        if isinstance(message, Event):
            self._annotate(message)
        table, sign = ("readings", 1) if isinstance(message, Reading) else ("events", -1)
        row = (message.run, message.seq, unix_time(message.time), payload.decode())
        query = f"INSERT OR REPLACE INTO {table} VALUES (NULL, ?, ?, ?, ?)"
        key = sign * (self._database.execute(query, row).lastrowid or 0)
        if to_send:
            self._database.execute("INSERT OR IGNORE INTO unsent VALUES (?)", (key,))
        return key

    def _annotate(self, event: Event) -> None:
        """Queue an event for the BDF+ file. An event of another run goes at the file's start."""
        if self._raw and self._config and event.key not in self._annotated:
            self._annotated.add(event.key)
            seconds = event.seconds if event.run == self._config.run else -1e9
            self._raw.note(seconds, event.text, event.time, is_mark=event.kind == "mark", takes_back=bool(event.undoes))

    def _save_changes(self) -> None:
        """Save what has been delivered or remembered since the last time."""
        if self._delivered:
            self._database.executemany("DELETE FROM unsent WHERE key = ?", ((key,) for key in self._delivered))
        for name in self._unsaved:
            self._database.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, json.dumps(self._state[name])))
        self._delivered = []
        self._unsaved = set()

    def _total_s(self) -> float:
        query = "SELECT total(samples / json_extract(config, '$.fs')) FROM files JOIN runs USING (run)"
        return self._database.execute(query).fetchone()[0]

    def _prune(self, keep_days: float) -> None:
        self._next_prune = self._now + _PRUNE_S
        with self._transaction():
            pruned = prune(self.folder, self._database, keep_days, self.summed_up_until)
            for name in pruned.deleted:
                self._news.append(("file-deleted", {"name": name, "keep_days": keep_days}))
                self._next_prune = 0.0  # There may be more.
            for name in sorted(set(pruned.refused) - self._undeletable):
                self._news.append(("file-in-use", {"name": name}))
                self._undeletable.add(name)
            self.recorded_s = self._total_s()


def _free_bytes(folder: Path) -> float:
    """Return the free space. It is infinite for a folder that is gone, so that making it again is tried."""
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return float("inf")


def _is_damage(error: Exception) -> bool:
    return database.is_damage(error) or isinstance(error, msgspec.DecodeError)


def _cause(error: Exception) -> str:
    text = str(getattr(error, "strerror", None) or error).rstrip(".")
    return text[:1].lower() + text[1:]
