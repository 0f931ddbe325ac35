"""Who is in the study: the table's rows with their people, groups, scores and files, in order of time."""

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...devices.files.table.cells import is_number
from ...devices.files.times import readings_of
from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from ..offline.batch import listed
from ..offline.dataset import is_dataset
from .locate import entity, files_by_person, identity, named_file, of_visit
from .spreadsheet import Spreadsheet, encoding_notes, is_missing, key, read_sheet

_FILE = ("file", "filename", "filepath", "path")
PERSON_COLUMNS = ("participant_id", "participant", "subject_id", "subject", "person_id", "person", "patient_id")
PERSON_COLUMNS += ("patient", "id")
_ENTITIES = {"task": "task", "session": "ses"}
_MOST_LEVELS = 12
VISIT_COLUMNS = ("session_id", "session", "visit", "visit_id")
_DATE_COLUMNS = ("date", "acq_time")


@dataclass(frozen=True)
class Visit:
    """A row of the table."""

    line: int
    person: str
    group: str
    score: float
    covariates: tuple[float, ...]
    paths: tuple[Path, ...]
    condition: str = ""


@dataclass(frozen=True)
class Exclusion:
    line: int
    person: str
    reason: str


@dataclass(frozen=True)
class Cohort:
    table: Path
    group: str | None
    compare: tuple[str, str] | None
    score: str | None
    covariates: tuple[str, ...]
    """The covariates' names. A column of categories gives a 0-or-1 covariate for each category but the first."""
    visits: list[Visit]
    """The visits, with each person's in order of time."""
    left_out: list[Exclusion]
    notes: list[str]
    within: str | None = None
    conditions: tuple[str, str] | None = None

    def design(self) -> dict[str, Any]:
        """Return what was asked, for the record."""
        return {
            name: getattr(self, name) for name in ("group", "compare", "score", "covariates", "within", "conditions")
        }


class RowFiles(NamedTuple):
    """For each row of a table: the person, their recordings, and why it has none."""

    people: list[str]
    paths: list[list[Path]]
    reasons: list[str]


def read_cohort(
    table: Path,
    group: str | None,
    compare: Sequence[str] | None,
    score: str | None,
    covariates: Sequence[str],
    within: str | None = None,
    task: str | None = None,
) -> Cohort:
    """Read a table, or the participants.tsv of a BIDS dataset."""
    table = table / "participants.tsv" if is_dataset(table) else table
    sheet = read_sheet(table, _FILE + PERSON_COLUMNS)
    if task:
        sheet = _of_task(sheet, task)
    if within and sheet.find([within]) is None and key(within) in _ENTITIES:
        sheet = _by_entity(table, sheet, key(within))
    people, notes = _people(sheet)
    paths, reasons = _files(table, sheet, people)
    if not any(paths):
        raise EntrowatchError(
            f"No row of {table.name} has a file (line {sheet.lines[0]}: {reasons[0]}). Put the recordings "
            "beside it, named by participant_id, or give their paths in a `file` column."
        )
    cohort = cohort_of(sheet, RowFiles(people, paths, reasons), group, compare, score, covariates, within)
    return replace(cohort, table=table, notes=notes + encoding_notes(table))


def cohort_of(
    sheet: Spreadsheet,
    found: RowFiles,
    group: str | None,
    compare: Sequence[str] | None,
    score: str | None,
    covariates: Sequence[str],
    within: str | None,
) -> Cohort:
    """Lay out the study. `compare` names two groups or, where there are none, two conditions."""
    if compare and not (group or within):
        raise EntrowatchError("--compare needs --group or --within, the column that holds the two.")
    grouping = sheet.column(group, "--group") if group else None
    pairing = sheet.column(within, "--within") if within else None
    scoring = sheet.column(score, "--score") if score else None
    adjusting = list(dict.fromkeys(sheet.column(name, "--covariates") for name in covariates))
    twice = [sheet.header[k] for k in adjusting if k in (grouping, pairing, scoring)]
    if twice:
        raise EntrowatchError(f"{twice[0]} is what the study examines, so take it out of --covariates.")
    people, paths, reasons = found
    groups = one_spelling(sheet.cells(grouping))
    conditions = one_spelling(sheet.cells(pairing))
    scores = sheet.numbers(scoring) if scoring is not None else [math.nan] * len(sheet.rows)
    adjusted = {name: values for k in adjusting for name, values in _covariates(sheet, k).items()}
    pair = both = None
    if grouping is not None:
        pair = _pair(sheet.header[grouping], groups, paths, compare, "group")
    if pairing is not None:
        both = _pair(sheet.header[pairing], conditions, paths, None if group else compare, "condition")

    visits = []
    left_out = []
    lines_of = {}
    for k in in_time(sheet, people, order_matters=scoring is not None):
        line = sheet.lines[k]
        real = [os.path.realpath(path) for path in paths[k]]
        reason = reasons[k]
        if not reason and pair and groups[k] not in pair:
            reason = f"in group {groups[k]}" if groups[k] else "no group"
        if not reason and both and conditions[k] not in both:
            reason = f"in condition {conditions[k]}" if conditions[k] else "no condition"
        if not reason and (earlier := [lines_of[path] for path in real if path in lines_of]):
            reason = f"the same file as line {earlier[0]}"
        if reason:
            left_out.append(Exclusion(line, people[k], reason))
            continue
        lines_of |= dict.fromkeys(real, line)
        visits.append(
            Visit(
                line=line,
                person=people[k],
                group=groups[k],
                score=scores[k],
                covariates=tuple(column[k] for column in adjusted.values()),
                paths=tuple(paths[k]),
                condition=conditions[k],
            )
        )
    _check_groups(sheet.name, visits)
    names = [None if k is None else sheet.header[k] for k in (grouping, scoring, pairing)]
    return Cohort(
        table=Path(sheet.name),
        group=names[0],
        compare=pair,
        score=names[1],
        covariates=tuple(adjusted),
        visits=visits,
        left_out=left_out,
        notes=[],
        within=names[2],
        conditions=both,
    )


def with_whole_pairs(cohort: Cohort) -> Cohort:
    """Leave out each person who lacks one of a paired study's conditions."""
    have = {(visit.person, visit.condition) for visit in cohort.visits}
    visits = []
    left_out = list(cohort.left_out)
    for visit in cohort.visits:
        lacking = [name for name in cohort.conditions or () if (visit.person, name) not in have]
        if lacking:
            left_out.append(Exclusion(visit.line, visit.person, f"nothing usable in condition {lacking[0]}"))
        else:
            visits.append(visit)
    return replace(cohort, visits=visits, left_out=left_out)


def _of_task(sheet: Spreadsheet, task: str) -> Spreadsheet:
    column = sheet.find(["task"])
    if column is None and sheet.find(_FILE) is None:
        return replace(sheet, header=[*sheet.header, "task"], rows=[[*row, task] for row in sheet.rows])
    cells = sheet.cells(column) if column is not None else [entity(f, "task") for f in sheet.cells(sheet.find(_FILE))]
    kept = [k for k, cell in enumerate(cells) if identity(cell) == identity(task)]
    if not kept:
        raise EntrowatchError(f"--task: no row of {sheet.name} is of the task {task!r}.")
    return replace(sheet, lines=[sheet.lines[k] for k in kept], rows=[sheet.rows[k] for k in kept])


def _by_entity(table: Path, sheet: Spreadsheet, name: str) -> Spreadsheet:
    """Add the column `task` or `session` from the files' names, with a row for each that a person has."""
    people, _ = _people(sheet)
    column = sheet.find(_FILE)
    by_person = files_by_person(table, people) if column is None else {}
    lines = []
    rows = []
    for line, row, person in zip(sheet.lines, sheet.rows, people, strict=True):
        files = [path.name for path in by_person.get(identity(person), [])] if column is None else [row[column]]
        for label in sorted({entity(file, _ENTITIES[name]).partition("-")[2] for file in files}) or [""]:
            lines.append(line)
            rows.append([*row, label])
    return replace(sheet, header=[*sheet.header, name], lines=lines, rows=rows)


def one_spelling(cells: list[str]) -> list[str]:
    """Give each label its commonest spelling."""
    usual: dict[str, str] = {}
    for cell, _ in Counter(cells).most_common():
        usual.setdefault(identity(cell), cell)
    blank = ("", "n/a", "na", "nan", "null", "#n/a")  # `None` and `-` can be groups.
    return ["" if cell.lower() in blank else usual[identity(cell)] for cell in cells]


def _people(sheet: Spreadsheet) -> tuple[list[str], list[str]]:
    column = sheet.find(PERSON_COLUMNS)
    files = sheet.cells(sheet.find(_FILE))
    if column is not None:
        return one_spelling(sheet.cells(column)), []
    subjects = [entity(file, "sub") for file in files]
    note = (
        f"{sheet.name} has no participant_id column, so each file counts as another person. "
        "Add the column if anyone has several recordings."
    )
    people = one_spelling([subject or file for subject, file in zip(subjects, files, strict=True)])
    return people, ([note] if any(file and not subject for subject, file in zip(subjects, files, strict=True)) else [])


def _files(table: Path, sheet: Spreadsheet, people: list[str]) -> tuple[list[list[Path]], list[str]]:
    """Return each row's files, or else why it has none."""
    column = sheet.find(_FILE)
    by_person = files_by_person(table, people) if column is None else {}
    visits = sheet.cells(sheet.find(VISIT_COLUMNS))
    tasks = sheet.cells(sheet.find(["task"]))
    paths: list[list[Path]] = []
    for person, cell, visit, task in zip(people, sheet.cells(column), visits, tasks, strict=True):
        if column is None:
            paths.append(of_visit(by_person.get(identity(person), []), visit, task))
        else:
            paths.append([path] if cell and (path := named_file(cell, table)) else [])
    claims = Counter(path for found in paths for path in found)
    reasons = []
    for k, (found, cell) in enumerate(zip(paths, sheet.cells(column), strict=True)):
        if not found:
            reasons.append("no file" if is_missing(cell) else f"no file at {cell}")
        elif not people[k]:
            reasons.append("no participant_id")
        elif len({entity(path.name, "task") for path in found}) > 1:
            reasons.append("files of several tasks; give --task, or add a `task` or `file` column")
        elif len(found) > 1 and any(claims[path] > 1 for path in found):
            reasons.append("several rows and files; add a `session` or `file` column")
        else:
            reasons.append("")
    return [[] if reason else found for found, reason in zip(paths, reasons, strict=True)], reasons


def _pair(
    column: str, labels: list[str], paths: list[list[Path]], compare: Sequence[str] | None, kind: str
) -> tuple[str, str]:
    """Return the two groups or conditions: as named, or else sorted in a way that their spelling does not affect."""
    present = sorted({label for label, found in zip(labels, paths, strict=True) if label and found}, key=identity)
    have = f"The {kind}s with files in {column} are {listed(present) or 'none'}."
    if not compare:
        if len(present) != 2:
            raise EntrowatchError(f"Name the two {kind}s to compare with --compare, or keep only two. {have}")
        return present[0], present[1]
    spelt = {identity(label): label for label in present}
    absent = [name for name in compare if identity(name) not in spelt]
    if absent:
        raise EntrowatchError(f"--compare: nobody with a file is in {kind} {absent[0]!r}. {have}")
    if len(compare) != 2 or identity(compare[0]) == identity(compare[1]):
        raise EntrowatchError(f"--compare needs two different {kind}s. {have}")
    return spelt[identity(compare[0])], spelt[identity(compare[1])]


def _covariates(sheet: Spreadsheet, column: int) -> dict[str, list[float]]:
    name = sheet.header[column]
    if sheet.is_numeric(column):
        return {name: sheet.numbers(column)}
    cells = one_spelling(sheet.cells(column))
    levels = sorted(set(cells) - {""}, key=identity)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise EntrowatchError(
            f"--covariates: {name} must hold numbers, or 2 to {_MOST_LEVELS} categories, not {len(levels)}."
        )
    return {f"{name}: {level}": [float(c == level) if c else math.nan for c in cells] for level in levels[1:]}


def _check_groups(name: str, visits: list[Visit]) -> None:
    first: dict[str, Visit] = {}
    for visit in visits:
        earlier = first.setdefault(visit.person, visit)
        if earlier.group != visit.group:
            raise EntrowatchError(
                f"{name}: {visit.person} is in {earlier.group} on line {earlier.line} and in {visit.group} "
                f"on line {visit.line}, but groups must hold different people. For change within a person, "
                "use --within, or --score without --group."
            )


def by_reason(rows: Sequence[Exclusion]) -> dict[str, list[str]]:
    """Return who was left out, by reason."""
    names: dict[str, list[str]] = {}
    for row in rows:
        names.setdefault(row.reason, []).append(row.person or f"line {row.line}")
    return names


def in_time(sheet: Spreadsheet, people: list[str], order_matters: bool) -> list[int]:
    """Order the rows: each person's by date, or by visit number if all have one, and otherwise as in the table."""
    visits = sheet.cells(sheet.find(VISIT_COLUMNS))
    rows_of: dict[str, list[int]] = {}
    for k, person in enumerate(people):
        rows_of.setdefault(person, []).append(k)
    for rows in rows_of.values():
        numbered = {k: found for k in rows if (found := re.fullmatch(r"(\D*)(\d{1,18})", visits[k]))}
        if len(numbered) == len(rows) and len({found[1].lower() for found in numbered.values()}) == 1:
            rows.sort(key={k: int(found[2]) for k, found in numbered.items()}.__getitem__)
    ordered = list(rows_of.values())
    if all(len(rows) == 1 for rows in ordered):
        return [rows[0] for rows in ordered]
    visit_column = sheet.find(VISIT_COLUMNS)
    if visit_column is not None:
        ordered = _by_date(sheet, visit_column, ordered, order_matters)
    date_column = sheet.find(_DATE_COLUMNS)
    if date_column is not None:
        if order_matters:
            _refuse_unreadable_dates(sheet, date_column)
        ordered = _by_date(sheet, date_column, ordered, order_matters)
    return [k for rows in ordered for k in rows]


def _dates(sheet: Spreadsheet, column: int) -> list[Floats]:
    """Return each way to read a column's dates. Plain numbers, such as years or serial days, are kept as they are."""
    cells = sheet.cells(column)
    if all(is_missing(cell) or is_number(cell) for cell in cells):
        return [np.array(sheet.numbers(column))]
    return readings_of([f"{cell}-01" if re.fullmatch(r"\d{4}-\d\d", cell) else cell for cell in cells])


def _refuse_unreadable_dates(sheet: Spreadsheet, column: int) -> None:
    for line, cell, date in zip(sheet.lines, sheet.cells(column), _dates(sheet, column)[0], strict=True):
        if math.isnan(date) and not is_missing(cell):
            raise EntrowatchError(f"{sheet.name}, line {line}: {cell!r} is not read as a date. Write it as 2024-03-10.")


def _by_date(sheet: Spreadsheet, column: int, ordered: list[list[int]], order_matters: bool) -> list[list[int]]:
    orders = [
        [sorted(rows, key=dates.__getitem__) if np.isfinite(dates[rows]).all() else rows for rows in ordered]
        for dates in _dates(sheet, column)
    ]
    for one, other in zip(orders[0], orders[-1], strict=True):
        if one != other and order_matters:
            cells = " and ".join(sheet.cells(column)[k] for k in sorted(one)[:3])
            raise EntrowatchError(
                f"{sheet.name}, line {sheet.lines[min(one)]}: the order of {cells} depends on whether the day or "
                "the month comes first. Write the dates as 2024-03-10."
            )
    return orders[0]
