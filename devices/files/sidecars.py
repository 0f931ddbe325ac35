"""What a BIDS dataset says of a recording, in the tables beside it: its bad channels, bad spans and events."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import get_args

from ...stream.errors import EntrowatchError
from ...stream.messages import EventKind
from ...stream.source import Chunk, Labelled, Marker
from ...stream.source.channels import same_site
from ...stream.source.hints import Hints
from .eegfile import BadSpan, EegFile, in_pieces, marks_bad, with_masked
from .text import DELIMITERS, small_text, split_rows

DESCRIPTION = "dataset_description.json"
MISSING = ("", "n/a")
_RECORDING = re.compile(r"sub-[^\W_]+(?:_[a-z]+-[^_.]+)*_i?eeg(?:\.\w+)+", re.IGNORECASE)
_BRAIN = ("eeg", "ecog", "seeg", "dbs", *MISSING)
_OUR_EVENT = re.compile("|".join(f"{kind}: " for kind in get_args(EventKind) if kind != "mark"))

TsvRow = dict[str, str]


def entities(path: Path) -> dict[str, str]:
    """Return the entities in the name of a BIDS recording, such as `sub` and `task`. Any other name has none."""
    return _entities(path.name) if _RECORDING.fullmatch(path.name) else {}


def dataset_root(path: Path) -> Path | None:
    return next((folder for folder in path.absolute().parents[:4] if (folder / DESCRIPTION).is_file()), None)


def sidecars(path: Path) -> list[Path]:
    """Return the BIDS tables that affect how a recording is read."""
    return [found for kind in ("channels", "events") if (found := _sidecar(path, kind))]


def read_table(path: Path) -> list[TsvRow]:
    """Return each row as a dict by column name. A spreadsheet may have saved the table with another delimiter."""
    lines = [line for line in small_text(path, "It must be a table with tabs between its columns.") if line.strip()]
    if not lines:
        return []
    delimiter = next((mark for mark in DELIMITERS if mark in lines[0]), "\t")
    header, *rows = (cells for line in lines for _, cells in split_rows([line], delimiter))
    return [dict(zip(header, cells + [""] * len(header), strict=False)) for cells in rows if any(cells)]


def open_with_sidecars(path: Path, hints: Hints, open_alone: Callable[[Hints], EegFile]) -> EegFile:
    file = open_alone(hints)
    channels = _sidecar(path, "channels")
    if channels and not hints.channels and (unfit := _unfit(channels, file.info.channels)):
        kept = tuple(name for name in file.info.channels if name not in unfit)
        if not kept:
            raise EntrowatchError(f"Every channel is bad, or not EEG, by {channels.name}.")
        file = open_alone(replace(hints, channels=kept))
        note = f"Bad, or not EEG, by channels.tsv: {', '.join(unfit)}."
        file = replace(file, info=replace(file.info, notes=(*file.info.notes, note)))
    events = _sidecar(path, "events")
    return _with_events(file, events) if events else file


def _entities(name: str) -> dict[str, str]:
    return {key.lower(): label for key, _, label in (part.partition("-") for part in name.split("_")[:-1])}


def _sidecar(path: Path, kind: str) -> Path | None:
    """Find the nearest table whose entities all match the recording's, by the inheritance principle of BIDS."""
    own = entities(path)
    if not own:
        return None
    root = dataset_root(path)
    for folder in path.absolute().parents:
        fitting = [table for table in folder.glob(f"*{kind}.tsv") if _entities(table.name).items() <= own.items()]
        fitting = [table for table in fitting if table.stem.rpartition("_")[2] == kind]
        if fitting:
            return max(fitting, key=lambda table: len(table.name))
        if root in (None, folder):
            break
    return None


def _lowered(table: Path) -> list[TsvRow]:
    return [{name.lower(): cell for name, cell in row.items()} for row in read_table(table)]


def _unfit(table: Path, names: tuple[str, ...]) -> list[str]:
    labels = [
        row.get("name", "")
        for row in _lowered(table)
        if row.get("status", "").lower() == "bad" or row.get("type", "").lower() not in _BRAIN
    ]
    return [name for name in names if any(same_site(name, label) for label in labels)]


def _seconds(table: Path, row: TsvRow, column: str) -> float:
    cell = row.get(column, "")
    try:
        value = math.nan if cell.lower() in MISSING else float(cell.replace(",", "."))
    except ValueError:
        raise EntrowatchError(f"{table.name} has {cell[:40]!r} as an event's {column}. Give it in seconds.") from None
    return value if abs(value) < 1e9 else math.nan


def _with_events(file: EegFile, table: Path) -> EegFile:
    """Replace the file's events by the table's. The file's trigger codes stay, as incidental markers."""
    events = []
    spans = []
    for row in _lowered(table):
        if "onset" not in row:
            raise EntrowatchError(f"{table.name} has no column `onset`.")
        names = (row.get(column, "") for column in ("trial_type", "value"))
        text = next((name for name in names if name.lower() not in MISSING), "event")
        onset_s = _seconds(table, row, "onset")
        duration_s = max(0.0, _seconds(table, row, "duration"))
        if math.isnan(onset_s):
            continue
        events.append(Labelled(onset_s, duration_s, text))
        if marks_bad(text):
            leads = row.get("channel") or row.get("missing", "")
            spans.append(BadSpan(onset_s, duration_s, [] if leads in MISSING else leads.split(",")))

    def chunks() -> Iterator[Chunk]:
        due = events
        for chunk in file.chunks():
            markers = [replace(marker, incidental=True) for marker in chunk.markers if marker.channel]
            placed = []
            if due and len(chunk.stamps):
                placed = [replace(event, stamp=float(chunk.stamps[0]) + event.stamp) for event in due]
                due = []
            markers += [Marker(one.stamp, one.text, incidental=bool(_OUR_EVENT.match(one.text))) for one in placed]
            lasting = tuple(event for event in placed if event.duration_s)
            yield replace(chunk, markers=tuple(markers), labelled=lasting)

    return with_masked(EegFile(file.info, lambda: in_pieces(chunks(), file.info)), spans)
