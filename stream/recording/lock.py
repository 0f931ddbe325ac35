"""Locks a folder, and checks that it is still on the disk where it was found."""

import os
import sqlite3
from pathlib import Path

from ..errors import EntrowatchError
from .bdf import private
from .database import NAME

_LOCK = ".lock"


class DiskAway(OSError):
    """The folder's disk is not mounted."""


class FolderLock:
    """Keeps other recorders out of a folder. It is an SQLite lock, which is portable and ends with the process."""

    def __init__(self, folder: Path, disk: str | None = None) -> None:
        self._folder = folder
        self._real = folder.resolve()
        self._disk = disk or disk_of(self._real)
        self._lock: sqlite3.Connection | None = None
        self._held: dict[Path, tuple[int, int]] = {}

    def take(self) -> None:
        """Lock the folder, and make it if need be. Raise DiskAway if its disk is not mounted."""
        if is_away(self._real, self._disk):
            raise DiskAway(f"its disk, {self._disk}, is not mounted")
        self._real.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.release()
        path = self._folder / _LOCK
        if not path.exists():  # Closing any descriptor of a file drops this process's locks on it.
            open(path, "ab", opener=private).close()
        self._lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            self._lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            self.release()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise EntrowatchError(
                f"Another entrowatch is already recording to {self._folder}. Stop it, or choose another folder."
            ) from None
        self.watch(path)

    def watch(self, path: Path) -> None:
        """Have `is_there` check this file too. An open file can still be written after it has been deleted."""
        self._held[path] = _identity(path)

    def is_there(self) -> bool:
        try:
            return bool(self._held) and all(_identity(path) == held for path, held in self._held.items())
        except OSError:
            return False

    def try_a_new_file(self) -> None:
        """Write a trial file. Raise OSError if that fails."""
        trial = self._folder / ".trial"
        try:
            with open(trial, "wb", opener=private) as file:
                file.write(bytes(2**14))
        finally:
            trial.unlink(missing_ok=True)

    def release(self) -> None:
        if self._lock:
            self._lock.close()
        self._lock = None
        self._held = {}


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def disk_of(folder: Path) -> str | None:
    """Return the place at which a folder's disk is mounted. The folder need not exist."""
    real = Path(os.path.realpath(folder))
    return next((str(place) for place in (real, *real.parents) if os.path.ismount(place)), None)


def was_recorded_to(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in (_LOCK, NAME))  # noqa: PTH110 - it never raises


def is_away(folder: Path, disk: str | None) -> bool:
    """Tell whether the disk that a folder was on is not mounted, so that writing would go to the one beneath."""
    return disk is not None and not os.path.ismount(disk) and not was_recorded_to(folder)
