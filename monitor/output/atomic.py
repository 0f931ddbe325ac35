"""Writes a file so that its name holds either the old content or all of the new."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ...stream.errors import EntrowatchError


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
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
