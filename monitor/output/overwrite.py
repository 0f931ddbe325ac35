"""Refuses an output that would destroy an input, or another program's file."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...stream.errors import EntrowatchError
from .atomic import unwritable

# Formats that keep one recording in several files.
_FAMILIES = ((".vhdr", ".vmrk", ".eeg", ".dat"), (".set", ".fdt"), (".data", ".head"))


def protect(outputs: Iterable[Path], inputs: Sequence[Path]) -> None:
    """Refuse to write over an input, under whatever name or link."""
    taken = {_identity(member): path for path in inputs for member in (path, *members(path))}
    for output in outputs:
        if os.path.isdir(output):  # noqa: PTH112
            raise EntrowatchError(f"Can't write {output}: it is a folder. Choose another --out.")
        path = taken.get(_identity(output))
        if path:
            raise EntrowatchError(f"Writing {output} would overwrite the input {path}. Choose another --out.")
        for path in inputs:
            if (
                os.path.lexists(output)
                and output.resolve().suffix.lower() not in (".csv", ".json", ".html", ".htm")
                and path.resolve() in output.resolve().parents
            ):
                raise EntrowatchError(f"{output} belongs to the recording {path}. Choose another --out.")


def protect_json(path: Path) -> None:
    """Refuse to overwrite another program's JSON file, such as a BIDS sidecar. The user did not name this path."""
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise unwritable(path, error) from None
    if start and b'"program": "entrowatch"' not in start:
        raise EntrowatchError(
            f"The parameters would overwrite {path}, which is not from entrowatch. Choose another --out."
        )


def members(path: Path) -> list[Path]:
    """Return the files that hold a recording's samples."""
    try:
        if path.is_dir():
            return sorted(path.rglob("*.bdf"))
    except OSError:
        return [path]
    suffixes = [suffix for family in _FAMILIES if path.suffix.lower() in family for suffix in family]
    return [path, *(path.with_suffix(suffix) for suffix in suffixes)]


def _identity(path: Path) -> tuple[int, int] | str:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.abspath(path)  # noqa: PTH100
    return status.st_dev, status.st_ino
