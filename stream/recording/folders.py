"""Which folder a person's EEG goes to. Its name never comes from a message."""

import os
import re
import time
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

import platformdirs

from .bdf import private, sync_folder

_NEXT = ".next-person"
_STAMP = re.compile(r"-\d{8}-\d{6}(-\d+)?$")


def default_folder(bed: str) -> Path:
    """Name a new folder among the user's data."""
    return _unused(platformdirs.user_data_path("entrowatch", appauthor=False), re.sub(r"[^\w-]+", "_", bed))


def next_folder(folder: Path, disk: str | None = None, taken: Container[str] = ()) -> Path:
    """Name a folder for the next person: beside this one, unless that is another disk or can't be written."""
    folder = folder.resolve()
    is_top = str(folder) == disk or os.path.ismount(folder)
    can_write_beside = os.access(folder.parent, os.W_OK) or not folder.exists()
    return _unused(folder.parent if can_write_beside and not is_top else folder, _STAMP.sub("", folder.name), taken)


def set_successor(folder: Path, successor: Path | None) -> None:
    """Note the next person's folder in this one, or with None remove the note.

    The note keeps a restart with the same --record from adding the next person to this folder.
    """
    if successor is None:
        (folder / _NEXT).unlink(missing_ok=True)
        return
    with open(folder / _NEXT, "w", encoding="utf-8", opener=private) as note:
        note.write(os.path.relpath(successor, folder.resolve()))
        note.flush()
        os.fsync(note.fileno())
    sync_folder(folder)


def present_folder(folder: Path) -> Path:
    """Return the folder itself, or if it has been ended, that of the latest person."""
    ended: set[Path] = set()
    with suppress(OSError):
        while folder not in ended:
            ended.add(folder)
            successor = (folder / _NEXT).read_text(encoding="utf-8", errors="replace").strip()
            folder = (folder / successor).resolve() if successor else next_folder(folder)
    return folder


def _unused(parent: Path, stem: str, taken: Container[str] = ()) -> Path:
    name = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = parent / name
    number = 1
    while os.path.lexists(folder) or str(folder) in taken:
        number += 1
        folder = parent / f"{name}-{number}"
    return folder
