"""Writes a recording folder. When it can't, it says so and tries again; it never stops the monitoring."""

import json
import os
import shutil
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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
from .place import Place
from .pruning import prune
from .raw import RawFiles

_LOW_BYTES = 500e6  # The disk is low under this, or under two days' worth if that is more.
_ROOM_BYTES = 4e6  # Recording resumes with this much free.
_SAMPLE_BYTES = 3
_READING_BYTES = 600  # For each lead.
_RETRY_S = 3.0
_PRUNE_S = 600.0
_CHECKPOINT_S = 300.0  # Each writes scattered pages, which wear a disk far more than their size says.
_MOST_HELD_EVENTS = 10_000
_FAILURES = (OSError, sqlite3.Error, EntrowatchError, msgspec.DecodeError)
_UNSENT = {
    "events": "SELECT key, message FROM unsent CROSS JOIN events ON id = -key WHERE key < 0 ORDER BY key DESC LIMIT ?",
    "readings": "SELECT key, message FROM unsent CROSS JOIN readings ON id = key WHERE key > 0 ORDER BY key LIMIT ?",
}


class Recorder:
    def __init__(self, folder: Path, keep_days: float | None = None, rotate_s: float = 3600) -> None:
        self.folder = folder
        self.problem = ""
        """Why recording has stopped, if it has."""
        self.disk_low = False
        self.recorded_s = 0.0
        self.has_read_state = False
        """Whether `recall` knows what earlier runs left. After a start on a full disk it does not, at first."""
        self.keep_days = keep_days
        self._rotate_s = rotate_s
        self._raw: RawFiles | None = None
        self._config: Config | None = None
        self._config_is_saved = False
        self._state: dict[str, Any] = {}
        self._unsaved: set[str] = set()
        self._delivered: list[int] = []
        self._held_events: deque[tuple[Event, bytes]] = deque(maxlen=_MOST_HELD_EVENTS)
        self._news: list[str] = []
        self._database = database.stand_in()
        self._undeletable: set[str] = set()  # Files that have been told of.
        self._is_open = False
        self._is_damaged = False
        self._bytes_a_day = 0.0
        self._next_check = self._next_prune = self._next_checkpoint = 0.0
        try:
            self._place = Place(folder)
            self._open()
        except _FAILURES as error:
            self._start_anyway_or_refuse(error)

    def _start_anyway_or_refuse(self, error: Exception) -> None:
        with suppress(OSError):
            if not isinstance(error, EntrowatchError) and shutil.disk_usage(self.folder).free < _ROOM_BYTES:
                self.problem = "the disk is full"
                return
        self._database.close()
        self._place.release()
        if isinstance(error, EntrowatchError):
            raise error
        cause = "it is a file" if isinstance(error, FileExistsError) else _cause(error)
        raise EntrowatchError(f"Can't record to {self.folder}: {cause}. Choose another folder, or mend this.") from None

    def _open(self) -> None:
        """Take the folder as it is now: the same, a new one, or one whose database is damaged."""
        self._database.close()
        self._database = database.stand_in()
        self._place.take()
        try:
            if self._is_damaged:
                raise database.Damaged
            self._use(database.for_writing(self.folder))
        except _FAILURES as error:
            is_a_recording = self.has_read_state or own_paths(self.folder)
            if not (_is_damage(error) and is_a_recording):
                raise
            self._database.close()
            rebuilt, aside = upkeep.rebuild(self.folder)
            self._news.append(f"The database was damaged. It is kept as {aside.name}, and a new one has what was left")
            self._use(rebuilt)
        self._place.watch(self.folder / database.NAME)
        self._is_open = True
        self._is_damaged = False

    def _use(self, connection: sqlite3.Connection) -> None:
        self._database.close()
        self._database = connection
        found = upkeep.list_every_file(self.folder, connection)
        if found:
            self._news.append(f"BDF files that the database did not know are listed again: {found}")
        self.recorded_s = self._total_s()
        if not self.has_read_state:
            self._state |= {name: msgspec.json.decode(text) for name, text in connection.execute("SELECT * FROM state")}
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
        )
        bytes_a_second = _SAMPLE_BYTES * config.fs + _READING_BYTES / config.settings["hop_s"]
        self._bytes_a_day = 86400 * len(config.channels) * bytes_a_second
        self._next_check = 0.0

    def store(self, samples: Iterable[Samples], messages: list[tuple[Reading | Event, bytes]]) -> list[int | None]:
        """Write one batch, and give each message's key: None for all if they could not be stored.

        Events that could not be are held until recording resumes.
        """
        events = [(message, payload) for message, payload in messages if isinstance(message, Event)]
        if self._raw:
            for event, _ in events:
                self._raw.note(event.seconds, event.text, event.time, is_mark=event.kind == "mark")
        keys: list[int | None] = []
        if not self.problem:
            with self._transaction():
                self._save_config()
                self._write_eeg(samples)
                keys = [self._insert(message, payload) for message, payload in messages]
                if messages or self._unsaved:
                    self._save_changes()
        if self.problem:
            self._held_events += events
            return [None] * len(messages)
        return keys

    def _write_eeg(self, samples: Iterable[Samples]) -> None:
        if self._raw:
            for piece in samples:
                self._raw.add(piece.position, piece.samples)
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
        """Where the EEG recorded so far ends."""
        return self._value("SELECT end FROM files ORDER BY id DESC LIMIT 1")

    def last_config(self) -> Config | None:
        text = self._value("SELECT config FROM runs ORDER BY rowid DESC LIMIT 1")
        return text and msgspec.json.decode(text, type=Config)

    def event(self, run: str, seq: int) -> Event | None:
        text = self._value("SELECT message FROM events WHERE run = ? AND seq = ?", run, seq)
        return text and msgspec.json.decode(text, type=Event)

    def news(self) -> list[str]:
        """What was done to the folder since the last call, for the log of events."""
        news = self._news
        self._news = []
        return news

    def delivered(self, keys: list[int]) -> None:
        self._delivered += keys

    def unsent(self, most: int) -> list[tuple[str, bytes, int]]:
        """The oldest messages that no broker has passed on, as topic, payload and key."""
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
        """The source has gone: write what is held of the last second."""
        if self._raw and not self.problem:
            with self._transaction():
                self._raw.close()

    def redate(self, runs: Iterable[str], by_s: float) -> None:
        """Move finished runs in time."""
        for run in runs:
            with self._transaction():
                upkeep.redate(self.folder, self._database, run, by_s)

    def look_after_the_disk(self) -> None:
        """Call often. It watches the folder and the disk, resumes when it can, and deletes what --keep-days asks."""
        now = time.monotonic()
        if now < self._next_check:
            return
        self._next_check = now + _RETRY_S
        if self._is_open and not self._is_in_place():
            self._is_open = False
            self._stop("its folder or one of its files is gone")
            return
        if self.keep_days and self._is_open and (now >= self._next_prune or self.problem):
            self._prune(self.keep_days)
        free = _free_bytes(self.folder)
        self.disk_low = free < max(_LOW_BYTES, 2 * self._bytes_a_day)
        if self.problem and free > _ROOM_BYTES:
            self._resume()
        elif not self.problem and now >= self._next_checkpoint:
            self._next_checkpoint = now + _CHECKPOINT_S
            with self._transaction():
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    tend = look_after_the_disk  # Its released name.

    def end(self) -> None:
        if self._raw and not self.problem:
            with self._transaction():
                self._raw.close(last=True)
        self._raw = None

    def close(self) -> None:
        self.end()
        if self.problem and self._held_events:
            self._resume()
        with self._transaction():
            self._save_changes()
        self._database.close()
        self._place.release()

    def _is_in_place(self) -> bool:
        path = self._raw and self._raw.path
        return self._place.is_there() and (path is None or os.path.exists(path))  # noqa: PTH110 - it never raises

    def _resume(self) -> None:
        """The problem stands until a new file and the database have both taken bytes."""
        with self._transaction():
            if not self._is_open:
                self._open()
            self._place.try_a_new_file()
            self._database.execute("INSERT OR REPLACE INTO state VALUES ('resumed', ?)", (time.time(),))
            for event, payload in self._held_events:
                self._insert(event, payload, to_send=False)
            self._database.commit()
            self._held_events.clear()
            self.problem = ""
        if self.problem:
            with suppress(sqlite3.Error):
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _stop(self, problem: str) -> None:
        self.problem = problem
        self._next_check = time.monotonic() + _RETRY_S
        with suppress(OSError, sqlite3.Error):
            self._database.rollback()
        with suppress(OSError):
            if self._raw:
                self._raw.abandon()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """A failure ends the block, and is kept in `problem`."""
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
        """None if there is no row, or it can't be read."""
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
        table, sign = ("readings", 1) if isinstance(message, Reading) else ("events", -1)
        row = (message.run, message.seq, unix_time(message.time), payload.decode())
        query = f"INSERT OR REPLACE INTO {table} VALUES (NULL, ?, ?, ?, ?)"
        key = sign * (self._database.execute(query, row).lastrowid or 0)
        if to_send:
            self._database.execute("INSERT OR IGNORE INTO unsent VALUES (?)", (key,))
        return key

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
        self._next_prune = time.monotonic() + _PRUNE_S
        with self._transaction():
            pruned = prune(self.folder, self._database, keep_days)
            for name in pruned.deleted:
                self._news.append(f"Deleted {name} and its readings, to keep {keep_days:g} recorded days")
                self._next_prune = 0.0  # There may be more.
            for name in sorted(set(pruned.refused) - self._undeletable):
                self._news.append(f"{name} is due to be deleted, but is in use or protected. It will be tried again")
                self._undeletable.add(name)
            self.recorded_s = self._total_s()


def _free_bytes(folder: Path) -> float:
    """A folder that is gone has room until it is tried."""
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return float("inf")


def _is_damage(error: Exception) -> bool:
    return database.is_damage(error) or isinstance(error, msgspec.DecodeError)


def _cause(error: Exception) -> str:
    text = str(getattr(error, "strerror", None) or error).rstrip(".")
    return text[:1].lower() + text[1:]
