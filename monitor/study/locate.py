"""Find each row's recordings. An id is compared with the names on disk, and never becomes a path or a pattern."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from unicodedata import normalize

from ...stream.recording.database import NAME as DATABASE

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".xdf", ".data", ".csv", ".tsv", ".txt", ".gz", ".zip")
_SIDECAR = re.compile(r"_(events|channels|electrodes|sessions|scans|physio|stim|beh)\.\w+(\.gz)?$")


def identity(label: str) -> str:
    """Normalise a label, so that `sub-007`, `SUB-007` and a spreadsheet's `7` are equal, as are `ses-01` and `1`."""
    text = re.sub(r"^(sub|ses|task)-", "", normalize("NFKC", label).strip().casefold())
    whole = re.fullmatch(r"(\d+)([.,]0+)?", text)
    return (whole[1].lstrip("0") or "0") if whole else text


def entity(name: str, kind: str) -> str:
    """Return the part such as `sub-01`, `ses-2` or `task-rest` of a file's name or path, or an empty text."""
    found = re.findall(rf"(?:^|[_/\\])({kind}-[^\W_]+)(?=[_./\\]|$)", name, re.IGNORECASE)
    return found[-1] if found else ""


def named_file(cell: str, table: Path) -> Path | None:
    """Resolve a `file` cell, which is a path from the table's folder, written with either slash."""
    for text in (cell, cell.replace("\\", "/"), normalize("NFD", cell)):
        if os.path.exists(path := table.parent / os.path.expanduser(text)):  # noqa: PTH110, PTH111
            return path
    return None


def files_by_person(table: Path, ids: Iterable[str]) -> dict[str, list[Path]]:
    """Return each id's files, by `identity`: those beside the table that start with it, and those in its folder."""
    found: dict[str, list[Path]] = {identity(person): [] for person in ids if person}
    for entry in _entries(table.parent):
        ends = [len(entry.name), *(mark.start() for mark in re.finditer(r"[_. ]", entry.name))]
        starts = (identity(entry.name[:end]) for end in sorted(ends, reverse=True))
        if entry.name != table.name and (person := next((s for s in starts if s in found), None)):
            found[person] += _recordings(entry, depth=3)
    return found


def of_visit(paths: list[Path], visit: str, task: str) -> list[Path]:
    """Return those of a person's files that are of this session and task, as far as their names tell."""
    if task and any(entity(path.name, "task") for path in paths):
        paths = [path for path in paths if identity(entity(path.name, "task")) == identity(task)]
    if visit and any(entity(path.name, "ses") for path in paths):
        return [path for path in paths if identity(entity(path.name, "ses")) == identity(visit)]
    named = [path for path in paths if identity(visit) in map(identity, re.split(r"[_. ]", path.name)[1:])]
    return named or paths


def _recordings(path: Path, depth: int) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112
        return [path] if path.suffix.lower() in _SUFFIXES and not _SIDECAR.search(path.name) else []
    entries = _entries(path)
    if any(entry.name == DATABASE for entry in entries):
        return [path]
    if path.name.startswith(("sub-", "ses-")) and any(entry.is_dir() for entry in entries):
        entries = [entry for entry in entries if entry.name == "eeg" or entry.name.startswith("ses-")]
    return [found for entry in entries if depth for found in _recordings(entry, depth - 1)]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError:
        return []
