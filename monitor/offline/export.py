"""A recording folder in the forms that other tools take."""

import csv
import json
import re
from pathlib import Path

import msgspec

from ...stream.errors import EntrowatchError
from ...stream.recording.archive import Archive
from ..output.atomic import replacing
from ..output.console import say
from ..output.overwrite import protect
from ..output.tables import ReadingTable, safe_cell

_OTHER_FILE = re.compile(r"(?i)\.(?:[ebgx]df|fif|set|vhdr|eeg|mat|np[yz]|tsv|txt|json|xlsx?|html|pdf|zip|gz)")


def export(folder: Path, out: Path, subject: str = "01", all_events: bool = False) -> None:
    """The stored readings and events if `out` ends in .csv, else the raw EEG and events as BIDS."""
    as_table = out.suffix.lower() == ".csv"
    if _OTHER_FILE.fullmatch(out.suffix) and not out.is_dir():
        raise EntrowatchError(
            f"--out {out.name} names a kind of file that export does not write. Give a .csv for the readings, "
            f"or a folder for the EEG as BIDS. The EEG is also in {folder}, as BDF files that any EDF reader opens."
        )
    with Archive(folder, eeg_only=not as_table) as archive:
        if as_table:
            _write_tables(archive, out)
        else:
            from .bids import write_bids

            write_bids(archive, out, subject, all_events)


def _write_tables(archive: Archive, out: Path) -> None:
    events_path = out.with_suffix(".events.csv")
    runs_path = out.with_suffix(".runs.json")
    protect([out, events_path, runs_path], [archive.folder])
    configs = archive.configs()
    events = archive.events()
    name = archive.folder.resolve().name
    spans: dict[str | None, dict[str, str | None]] = {}
    count = 0
    with replacing(out) as file, replacing(events_path) as events_file, replacing(runs_path) as runs_file:
        table = ReadingTable(file, *(config.settings for config in configs))
        for reading in archive.readings():
            table.add(name, reading)
            spans.setdefault(reading.run, {"first": reading.time})["last"] = reading.time
            count += 1
        if not count:
            raise EntrowatchError(f"{archive.folder} holds no readings yet. Let it record for longer.")
        file.flush()  # If the disk is full, find out before any of the three takes its name.
        writer = csv.writer(events_file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(["time", "seconds", "run", "kind", "text"])
        writer.writerows([e.time, e.seconds, safe_cell(e.run), e.kind, safe_cell(e.text)] for e in events)
        events_file.flush()
        json.dump([spans.get(c.run, {}) | msgspec.to_builtins(c) for c in configs], runs_file, indent=2)
    say(f"Wrote {count} readings to {out}, their events to {events_path.name} and parameters to {runs_path.name}.")
    if any(config.settings != configs[0].settings for config in configs):
        say(f"The runs' parameters differ, so not all rows may be comparable: see {runs_path.name}.")
