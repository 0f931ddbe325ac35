"""Write files safely: whole or not at all, and never over an input or another program's file."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ...stream.errors import EntrowatchError

# Formats that keep one recording in several files.
_FAMILIES = ((".vhdr", ".vmrk", ".eeg", ".dat"), (".set", ".fdt"), (".data", ".head"))


@contextmanager
def atomic_write(path: Path) -> Iterator[TextIO]:
    """Yield a UTF-8 text file that only its owner can read, and that replaces `path` if the block succeeds."""
    target = path.resolve()
    name = None
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not an ordinary file"
            raise EntrowatchError(f"Can't write {path}: it is {kind}. Give --out the name of a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(prefix=".entrowatch-", suffix=".part", dir=target.parent)
        with os.fdopen(handle, "w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
            file.flush()
            os.fsync(handle)
        Path(name).replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if name:
            Path(name).unlink(missing_ok=True)


def unwritable(path: Path, error: OSError) -> EntrowatchError:
    cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or str(error)
    return EntrowatchError(f"Can't write {path}: {cause.lower()}. Choose another --out, or fix the cause.")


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
