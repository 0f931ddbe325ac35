"""The `export` command, which writes a recording folder in the formats that other tools take."""

import csv
import json
import math
import re
from pathlib import Path

import msgspec

from ...stream.bed.state import Person, person_in
from ...stream.errors import EntrowatchError
from ...stream.messages import unix_time
from ...stream.recording.archive import Archive
from ..output.atomic import atomic_write, protect
from ..output.console import say
from ..output.tables import VALUE_COLUMNS, ReadingTable, safe_cell, value_cells
from ..report.clock import ALWAYS, Clock

_OTHER_FILE = re.compile(r"(?i)\.(?:[bgx]df|fif|set|vhdr|eeg|mat|np[yz]|tsv|txt|json|xlsx?|html|pdf|zip|gz)")


def export(
    folder: Path,
    out: Path,
    subject: str | None = None,
    *,
    session: str | None = None,
    span: tuple[str | None, str | None, str | None] = (None, None, None),
    timezone: str | None = None,
    all_events: bool = False,
) -> None:
    """Write the readings if `out` ends in .csv, the EEG as one file if in .edf, and otherwise the EEG as BIDS.

    `span` has the texts of --from, --to and --last.
    """
    kind = "" if out.is_dir() and out.suffix.lower() != ".csv" else out.suffix.lower()
    if _OTHER_FILE.fullmatch(kind):
        raise EntrowatchError(
            f"--out {out.name} names a kind of file that export does not write. Give a .csv for the readings, "
            "an .edf for the EEG in one file, or a folder for the EEG as BIDS."
        )
    if session is not None and kind in (".csv", ".edf"):
        raise EntrowatchError("--session is for BIDS. Give --out a folder.")
    clock = Clock(timezone)
    with Archive(folder, eeg_only=kind != ".csv") as archive:
        within = clock.stretch(*span, end=lambda: max((file.end for file in archive.files()), default=math.nan))
        code = subject or (person_in(archive.recall, None, None) or Person()).subject
        if kind == ".csv":
            _write_tables(archive, out, within, code)
        elif kind == ".edf":
            from .edf_export import write_edf

            protect([out], [folder])
            write_edf(archive, out, within, code, clock.at)
        else:
            from .bids import write_bids

            label = re.sub("[^A-Za-z0-9]", "", code or "") or "01" if subject is None else subject
            write_bids(archive, out, label, session=session, within=within, all_events=all_events)


def _write_tables(archive: Archive, out: Path, within: tuple[float, float], code: str | None) -> None:
    events_path = out.with_suffix(".events.csv")
    runs_path = out.with_suffix(".runs.json")
    protect([out, events_path, runs_path], [archive.folder])
    configs = archive.configs()
    events = archive.events(*within)
    name = archive.folder.resolve().name
    spans: dict[str | None, dict[str, str | None]] = {}
    has_values = any(any(value_cells(event)) for event in events)
    count = 0
    with atomic_write(out) as file, atomic_write(events_path) as events_file, atomic_write(runs_path) as runs_file:
        table = ReadingTable(file, *(config.settings for config in configs), last={"subject": code} if code else {})
        for reading in archive.readings():
            if not within[0] < unix_time(reading.time) <= within[1]:
                continue
            table.add(name, reading)
            spans.setdefault(reading.run, {"first": reading.time})["last"] = reading.time
            count += 1
        if not count:
            advice = "yet. Let it record for longer" if within == ALWAYS else "in that span. Check --from and --to"
            raise EntrowatchError(f"{archive.folder} holds no readings {advice}.")
        file.flush()  # If the disk is full, find out before any of the three takes its name.
        writer = csv.writer(events_file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(["time", "seconds", "run", "kind", "text", *VALUE_COLUMNS * has_values])
        for event in events:
            row = [event.time, event.seconds, safe_cell(event.run), event.kind, safe_cell(event.text)]
            writer.writerow(row + value_cells(event) * has_values)
        events_file.flush()
        json.dump([spans.get(c.run, {}) | msgspec.to_builtins(c) for c in configs], runs_file, indent=2)
    say(f"Wrote {count} readings to {out}, their events to {events_path.name} and parameters to {runs_path.name}.")
    if any(config.settings != configs[0].settings for config in configs):
        say(f"The runs' parameters differ, so not all rows may be comparable: see {runs_path.name}.")
