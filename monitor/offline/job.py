"""Analyse one file into a part: its rows and result on disk, which a later run can reuse."""

import csv
import gzip
import hashlib
import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ...devices.files import open_file
from ...devices.files.recognise import is_recording_folder
from ...devices.files.sidecars import sidecars
from ...stream.errors import EntrowatchError
from ...stream.measures.imported import ImportedFunction
from ...stream.version import build
from ..output.atomic import members
from ..output.tables import safe_row
from .analysis import Analysis, FileResult, Recipe
from .compiling import announce_compiling


@dataclass(frozen=True)
class FileJob:
    path: Path
    label: str
    """The file's name in the `file` column."""
    recipe: Recipe
    stem: Path
    """The part's path without a suffix. Its name is a hash of the file's state and the recipe."""

    @classmethod
    def of(cls, path: Path, label: str, recipe: Recipe, folder: Path) -> "FileJob":
        code = [each.file for each in dict(recipe.settings.extra).values() if isinstance(each, ImportedFunction)]
        key = json.dumps(
            [label, recipe.record(), [_state(member) for member in [*_input_files(path), *sidecars(path), *code]]]
        )
        return cls(path.absolute(), label, recipe, folder.absolute() / hashlib.sha256(key.encode()).hexdigest()[:32])

    @property
    def rows_path(self) -> Path:
        return self.stem.with_suffix(".gz")

    def finished(self) -> FileResult | None:
        """Return the result of an earlier run, if its part is whole."""
        try:
            saved = json.loads(self.stem.with_suffix(".json").read_bytes())
            return FileResult(**saved["result"]) if saved["digest"] == _digest(self.rows_path) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None


def run(
    job: FileJob,
    threads: int | None = 1,
    on_open: Callable[[str], None] = lambda text: None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> str | None:
    """Write the job's part, or return why that failed. It may run twice at once, or be killed midway."""
    scratch = job.stem.with_suffix(f".{uuid.uuid4().hex}")
    try:
        if job.recipe.build != build():
            raise EntrowatchError(f"A worker has entrowatch {build()}. Install {job.recipe.build} on it.")
        announce_compiling()
        recording = open_file(job.path, job.recipe.hints)
        on_open(recording.info.describe())
        analysis = Analysis(
            recording=recording, label=job.label, recipe=job.recipe, threads=threads, on_progress=on_progress
        )
        columns = job.recipe.columns()
        with gzip.open(scratch, "wt", compresslevel=1, encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(safe_row(columns, row) for row in analysis)
        saved = {"digest": _digest(scratch), "result": asdict(analysis.result())}
        scratch.replace(job.rows_path)
        scratch.write_text(json.dumps(saved))
        scratch.replace(job.stem.with_suffix(".json"))
    except EntrowatchError as error:
        return error.for_command
    except OSError as error:
        return f"Can't write in {job.stem.parent}: {error.strerror or error}. Choose another --out."
    except Exception as error:  # An unforeseen error in one file must not stop the others.
        return f"It could not be analysed ({type(error).__name__}: {error}). Please report this."
    finally:
        with suppress(OSError):
            scratch.unlink()
    return None


def _input_files(path: Path) -> list[Path]:
    is_vendor_folder = path.is_dir() and not is_recording_folder(path)
    return sorted(path.rglob("*")) if is_vendor_folder else members(path)


def _state(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
        return str(path.resolve()), status.st_size, status.st_mtime_ns
    except (OSError, ValueError):
        return str(path), -1, -1


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
