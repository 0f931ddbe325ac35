"""The `analyze` command, which writes one table for all the files, and its parameters."""

import csv
import gzip
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, TextIO

from ...devices.files.sidecars import sidecars
from ...devices.files.table.cells import is_number
from ...stream.errors import EntrowatchError
from ...stream.pipeline import Span
from ...stream.protocols.papers import Values
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ..output.atomic import atomic_write, protect, protect_json
from ..output.console import printable, say
from ..output.tables import safe_cell
from .analysis import Recipe
from .batch import Batch, check_recipe, delete_parts, run_batch
from .dataset import about, people_tables, recordings
from .trials import Trials

ALL_LEADS = "mean"


def analyze(
    paths: list[Path],
    out: Path,
    settings: Settings,
    hints: Hints,
    protocol: str | None,
    start_s: float,
    duration_s: float | None,
    jobs: int | None,
    scheduler: str | None,
    by_annotation: bool = False,
    with_incidental: bool = False,
    trials: Trials | None = None,
    task: str | None = None,
) -> int:
    """Write the table of all the files that can be analysed. The exit code is 1 if any could not."""
    span = Span(start_s, duration_s)
    recipe = Recipe(
        settings, hints, protocol, span, by_annotation=by_annotation, with_incidental=with_incidental, trials=trials
    )
    check_recipe(recipe)
    paths = distinct(recordings(paths, task))
    further = dict(zip(map(Path.absolute, paths), about(paths, recipe.columns()), strict=True))
    beside = _json_path(out)
    tables = [table for path in paths for table in (*sidecars(path), *people_tables(path))]
    protect([out, beside], [*paths, *tables])
    protect_json(beside)
    folder = out.with_name(f".{out.name}.parts")
    try:
        batch = run_batch(paths, recipe, folder, jobs, scheduler)
    finally:
        with suppress(OSError):
            folder.rmdir()  # This succeeds only if it is empty.
    if batch.done:
        with atomic_write(beside) as record, atomic_write(out) as table:
            csv.writer(table, lineterminator="\n").writerow(
                map(safe_cell, [*recipe.columns(), *further[paths[0].absolute()]])
            )
            for job in batch.done:
                with gzip.open(job.rows_path, "rt", encoding="utf-8", newline="") as rows:
                    _copy_rows(rows, table, list(further[job.path].values()))
            json.dump(batch_record(recipe, batch), record, indent=1, allow_nan=False)
            record.flush()
        delete_parts(folder, batch.done if len(paths) > 1 else ())
        rows = sum(result.rows for result in batch.done.values())
        say(printable(f"Wrote {rows:,} rows to {out}, and the parameters to {beside}."))
    batch.say_failures()
    return 1 if batch.failed else 0


def batch_record(recipe: Recipe, batch: Batch, means: bool = True) -> dict[str, Any]:
    """Return the parameters and version, and what became of each file."""
    files = [
        {"file": job.label, "understood": result.understood, "notes": result.notes, "rows": result.rows}
        | ({"epochs": result.epochs} if recipe.protocol else {})
        | ({"means": with_lead_average(result.means)} if recipe.protocol and means else {})
        for job, result in batch.done.items()
    ]
    failed = [{"file": job.label, "error": error} for job, error in batch.failed.items()]
    return recipe.record() | {"files": files, "failed": failed}


def with_lead_average(means: dict[str, Values]) -> dict[str, Values]:
    """Add an entry `mean` to the leads' means: their average over the leads that have an epoch.

    A slope is linear in the curve, so the average slope is the slope of the lead-averaged curve.
    """
    leads = [values for values in means.values() if values]
    if len(means) < 2 or not leads or ALL_LEADS in means:
        return means
    names = dict.fromkeys(name for values in leads for name in values)
    average = {name: fmean(values[name] for values in leads if name in values) for name in names}
    return means | {ALL_LEADS: average}


def _copy_rows(rows: TextIO, table: TextIO, further: list[str]) -> None:
    if not further:
        shutil.copyfileobj(rows, table)
        return
    cells = [cell if is_number(cell) and cell[0] not in "='\"" else safe_cell(cell) for cell in further]
    csv.writer(table, lineterminator="\n").writerows(row + cells for row in csv.reader(rows))


def distinct(paths: list[Path]) -> list[Path]:
    if not paths:
        raise EntrowatchError("Name at least one EEG file or recording folder.")
    first: dict[str, Path] = {}
    for path in paths:
        first.setdefault(os.path.abspath(path), path)  # noqa: PTH100
    return list(first.values())


def _json_path(out: Path) -> Path:
    if out.suffix.lower() == ".json" or out.name in ("", ".."):
        raise EntrowatchError(f"--out must name a table, such as readings.csv, not {out}.")
    return out.with_suffix(".json")
