"""A BIDS dataset's recordings, and what its tables say of each."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from ...devices.files.sidecars import DESCRIPTION, MISSING, TsvRow, dataset_root, entities, read_table
from ...stream.errors import EntrowatchError

_MAIN_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".xdf")
_LONG_NAMES = {"sub": "subject", "ses": "session", "acq": "acquisition", "proc": "processing", "desc": "description"}
ENTITY_COLUMNS = (*_LONG_NAMES.values(), "task", "run")


def is_dataset(path: Path) -> bool:
    return path.is_dir() and ((path / DESCRIPTION).is_file() or bool(_recordings(path)))


def recordings(paths: Sequence[Path], task: str | None) -> list[Path]:
    """Put a dataset's recordings in the place of its root, and keep those of one task."""
    found = []
    for path in paths:
        within = _recordings(path) if is_dataset(path) else [path]
        if not within:
            raise EntrowatchError(f"{path} is a BIDS dataset with no EEG, such as sub-01/eeg/sub-01_task-rest_eeg.edf.")
        found += within
    if task is None:
        return found
    tasks = {path: entities(path).get("task", "") for path in found}
    chosen = [path for path in found if tasks[path].casefold() == task.removeprefix("task-").casefold()]
    if not chosen:
        there = ", ".join(sorted(set(tasks.values()) - {""}))
        advice = f"There are: {there}." if there else "It chooses among the recordings of a BIDS dataset."
        raise EntrowatchError(f"--task: no recording is of the task {task!r}. {advice}")
    return chosen


def about(paths: Sequence[Path], taken: Sequence[str]) -> list[TsvRow]:
    """Return the extra columns of each recording: its entities, and its participant's and session's rows.

    All have the same columns. One that is named as a column in `taken` gets an ending.
    """
    table = cache(lambda path: read_table(path) if path.is_file() else [])
    named = [{_LONG_NAMES.get(key, key): label for key, label in entities(path).items()} for path in paths]
    rows = []
    for path, own in zip(paths, named, strict=True):
        row = {}
        labels = {"participant_id": f"sub-{own.get('subject')}", "session_id": f"ses-{own.get('session')}"}
        for found, (column, label) in zip(people_tables(path), labels.items(), strict=False):
            row |= _row_of(table(found), column, label)
        rows.append(row | own)
    columns = dict.fromkeys(column for row in (*named, *rows) for column in row if column)
    return [{free_name(column, taken): row.get(column, "") for column in columns} for row in rows]


def people_tables(path: Path) -> list[Path]:
    """Return where a recording's participants.tsv and sessions.tsv would be, if it lies in a dataset."""
    subject = entities(path).get("sub")
    root = dataset_root(path) if subject else None
    return [root / "participants.tsv", root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"] if root else []


def free_name(column: str, taken: Sequence[str]) -> str:
    return f"{column}_metadata" if column in taken else column


def _recordings(root: Path) -> list[Path]:
    found = (path for sessions in ("", "ses-*/") for path in root.glob(f"sub-*/{sessions}eeg/sub-*_eeg.*"))
    return sorted(path for path in found if path.suffix.lower() in _MAIN_SUFFIXES and entities(path))


def _row_of(rows: list[TsvRow], column: str, label: str) -> TsvRow:
    row = next((row for row in rows if row.get(column) in (label, label[4:])), {})
    return {name: "" if cell in MISSING else cell for name, cell in row.items() if name != column}
