"""The study's steps in order: analyse the files, gather the people, examine them, write it all."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ...stream.protocols.papers import SHARED_COLUMNS, protocol_named
from ..offline.analysis import Recipe, value_columns
from ..offline.analyze import batch_record, with_lead_average
from ..offline.batch import Batch, check_recipe, delete_parts, listed, run_batch
from ..output.atomic import atomic_write, protect, protect_json
from ..output.console import printable, say
from ..output.tables import safe_cell
from .cohort import Cohort, Exclusion, by_reason, with_whole_pairs
from .correction import ResultRow
from .findings import NOTHING_TO_COMPARE, check_numbers, examine
from .people import Means, one_name_a_site, people_of, tested
from .summary import study_page
from .wording import headline

_TABLES = ("features", "left_out", "groups", "demographics", "models", "logistic", "selection", "leads")
_TABLES += ("correlations", "regression", "stepwise", "changes", "pca", "paired")


def run_study(cohort: Cohort, out: Path, recipe: Recipe, jobs: int | None, scheduler: str | None) -> int:
    check_recipe(recipe)
    cohort = with_whole_pairs(cohort)
    paths = [path for visit in cohort.visits for path in visit.paths]
    page = out / "study.html"
    record = out / "study.json"
    protect([page, record, *(out / f"{name}.csv" for name in _TABLES)], [cohort.table, *paths])
    protect_json(record)
    _say_left_out(cohort.left_out)
    check_numbers(cohort)
    if not (cohort.compare or cohort.score or cohort.conditions):
        say(f"{NOTHING_TO_COMPARE} They will only be listed, in features.csv.")

    batch = run_batch(paths, recipe, out / ".parts", jobs, scheduler)
    batch.say_failures()
    means: dict[Path, Means] = {job.path: with_lead_average(result.means) for job, result in batch.done.items()}
    earlier = len(cohort.left_out)
    cohort = with_whole_pairs(_with_results(cohort, batch, means))
    _say_left_out([row for row in cohort.left_out[earlier:] if row.reason not in batch.failed.values()])
    check_numbers(cohort)
    delete_parts(out / ".parts", batch.done)

    protocol = protocol_named(recipe.protocol) if recipe.protocol else None
    columns = protocol.columns(recipe.settings) if protocol else value_columns(recipe.columns())
    measures = [name for name in columns if name not in SHARED_COLUMNS]
    people = people_of(cohort, means, tested(measures))
    say(f"Computing the statistics of {len(people.ids)} people and {len(people.features):,} features.")
    with threadpool_limits(1):  # On thousands of small fits, more threads only wait for each other.
        found = examine(cohort, people, recipe.protocol)
    found.notes[:0] = [*cohort.notes, *_rate_notes(batch)]
    for note in found.notes:
        if note != NOTHING_TO_COMPARE:
            say(printable(note))
    if sentence := headline(cohort, found):
        say(printable(sentence))
    html = study_page(cohort, people, found, recipe, batch.notes()).html()

    left_out = sorted(cohort.left_out, key=lambda row: row.line)
    found.tables["left_out"] = [{"line": r.line, "participant_id": r.person, "reason": r.reason} for r in left_out]
    written = ["features", *(name for name in _TABLES if found.tables.get(name))]
    _write(out / "features.csv", _feature_rows(cohort, batch, means, measures))
    for name in written[1:]:
        _write(out / f"{name}.csv", _cells(found.tables[name]))
    for name in set(_written_before(record)) - set(written):
        (out / f"{name}.csv").unlink(missing_ok=True)
    with atomic_write(page) as file:
        file.write(html)
    with atomic_write(record) as file:
        about = {"table": cohort.table.name, **cohort.design(), "tables": written, "notes": found.notes}
        about |= {
            "headline": sentence,
            "design": cohort.design() | {"people": len(people.ids), "measures": people.measures},
        }
        json.dump(batch_record(recipe, batch, means=False) | about, file, indent=1)
    say(printable(f"Wrote {page} and {len(written)} tables beside it."))
    return 1 if batch.failed else 0


def _with_results(cohort: Cohort, batch: Batch, means: dict[Path, Means]) -> Cohort:
    """Leave out the recordings that failed, have no clean epoch, or are copies of another."""
    failures = {job.path: failure for job, failure in batch.failed.items()}
    visits = []
    left_out = list(cohort.left_out)
    lines = {}
    for visit in cohort.visits:
        kept = []
        for path in map(Path.absolute, visit.paths):
            if path in failures:
                reason = failures[path]
            elif not any(means[path].values()):
                reason = "no clean epoch" + (f" in {path.name}" if len(visit.paths) > 1 else "")
            elif (values := json.dumps(means[path])) in lines:
                reason = f"the same EEG as line {lines[values]}"
            else:
                lines[values] = visit.line
                kept.append(path)
                continue
            left_out.append(Exclusion(visit.line, visit.person, reason))
        if kept:
            visits.append(replace(visit, paths=tuple(kept)))
    return replace(cohort, visits=visits, left_out=left_out)


def _say_left_out(rows: Sequence[Exclusion]) -> None:
    for reason, names in by_reason(rows).items():
        say(printable(f"Left out, {reason}: {listed(names)}."))


def _rate_notes(batch: Batch) -> list[str]:
    rates = [f"{rate} Hz" for rate in sorted({round(result.fs) for result in batch.done.values()})]
    note = f"The recordings differ in rate ({listed(rates)}). That alone can set groups apart."
    return [note] if len(rates) > 1 else []


def _feature_rows(cohort: Cohort, batch: Batch, means: dict[Path, Means], measures: list[str]) -> Iterable[list[Any]]:
    """Yield a row for each recording and channel."""
    jobs = {job.path: job for job in batch.done}
    names = one_name_a_site(means)
    paired = ["condition"] if cohort.conditions else []
    yield ["participant_id", "file", "group", "score", *cohort.covariates, "channel", "epochs", *measures, *paired]
    for visit in cohort.visits:
        for path in visit.paths:
            who = [visit.person, jobs[path].label, visit.group, visit.score, *visit.covariates]
            for lead, values in means[path].items():
                epochs = batch.done[jobs[path]].epochs.get(lead)
                yield [
                    *who,
                    names[lead],
                    epochs,
                    *(values.get(measure) for measure in measures),
                    *[visit.condition] * len(paired),
                ]


def _cells(rows: list[ResultRow]) -> Iterable[list[Any]]:
    columns = list(dict.fromkeys(column for row in sorted(rows, key=len, reverse=True) for column in row))
    yield columns
    yield from ([row.get(column) for column in columns] for row in rows)


def _write(path: Path, rows: Iterable[list[Any]]) -> None:
    def cell(value: Any) -> str:  # Fixed decimals would turn a small p into 0.
        return f"{value:.7g}" if isinstance(value, float) and math.isfinite(value) else safe_cell(value)

    with atomic_write(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in rows)


def _written_before(record: Path) -> list[str]:
    """Return the tables of the last study in this folder, which must not be mistaken for this one's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [name for name in _TABLES if name in json.loads(record.read_bytes())["tables"]]
    return []
