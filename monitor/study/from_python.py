"""`entrowatch.study`: the command's statistics, on a table from `entrowatch.analyze`."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...stream.causes import RELIABLE
from ...stream.errors import EntrowatchError
from ...stream.measures.table import MEASURES, OWN_MEASURES
from ...stream.protocols.papers import PROTOCOLS
from ...stream.setting_fields import Option, naming_arguments, with_arguments
from ..offline.analyze import with_lead_average
from ..offline.batch import listed
from .cohort import PERSON_COLUMNS, Cohort, Exclusion, RowFiles, by_reason, cohort_of, one_spelling, with_whole_pairs
from .findings import check_numbers, examine
from .people import Means, people_of, tested
from .spreadsheet import Spreadsheet, key
from .wording import headline

_ARGUMENTS = {name: name for name in ("group", "within", "compare", "score", "covariates", "measures", "subject")}
_KINDS_OF_CONDITION = ("condition", "annotation", "task")
_LEADING = ("measure", "channel", "difference", "difference_low", "difference_high", "p", "p_fdr", "p_family")
_OF_PROTOCOLS = {name for protocol in PROTOCOLS.values() for names in protocol.groups.values() for name in names}


def study(
    table: pd.DataFrame,
    *,
    group: str | None = None,
    within: str | None = None,
    compare: Sequence[str] | None = None,
    score: str | None = None,
    covariates: Sequence[str] = (),
    measures: Sequence[str] | None = None,
    subject: str | None = None,
) -> pd.DataFrame:
    """Compare groups or conditions, or relate the EEG to a score. Each person's reliable rows are averaged first.

    Parameters
    ----------
    table : pandas.DataFrame
        Rows from `analyze`, with the columns that are named below.
    group : str, optional
        The column of two groups of different people.
    within : str, optional
        The column of two conditions that each person has. With `group` or `score`, those are tested on each
        person's difference.
    compare : pair of str, optional
        The two groups or, with no `group`, the two conditions. A difference is the first less the second. By
        default they are in alphabetical order.
    score : str, optional
        A column of numbers to correlate with, in place of `group`.
    covariates : sequence of str, optional
        Columns of numbers or categories to hold fixed.
    measures : sequence of str, optional
        Any columns of numbers. By default, every measure that `analyze` gave.
    subject : str, optional
        The column that tells people apart. By default `subject` or `participant_id`, or else `file`. To
        compare one person's trials, give `subject="trial"` and `group="condition"`.

    Returns
    -------
    pandas.DataFrame
        A row for each measure and lead, with the columns of [the command's tables](study.md#results). `attrs`
        holds the `headline`, for groups its figures as `best`, the `notes` and the `design`.

    Raises
    ------
    EntrowatchError
        If an argument is wrong, or there are too few people. Who is left out is a warning.

    Examples
    --------
    >>> rows = [(k, "O1", "closed", 1.0 + k % 3 / 10) for k in range(8)] + [(k, "O1", "open", 1.4) for k in range(8)]
    >>> table = pd.DataFrame(rows, columns=["subject", "channel", "eyes", "sampen_band"])
    >>> study(table, within="eyes")[["measure", "n", "difference", "difference_low", "difference_high"]].round(2)
           measure  n  difference  difference_low  difference_high
    0  sampen_band  8       -0.31           -0.38            -0.24
    """
    with naming_arguments(**_ARGUMENTS):
        if not isinstance(table, pd.DataFrame) or "channel" not in table or table.columns.has_duplicates:
            raise EntrowatchError("table must be a DataFrame from `analyze`, with a `channel` and no column twice.")
        if not (group or within or score) or (group and score):
            raise EntrowatchError("Give --group, --within or --score, but not --group and --score in one call.")
        names = Option("covariates", "", tuple).parse(covariates or ())
        group, within, score = (name and _column(table, name) for name in (group, within, score))
        chosen = _measures(table, measures)
        person, notes = _person(table, subject)
        asked = [name for name in (group, within, score, *(_column(table, name) for name in names)) if name]
        notes += _pooling_notes(table, person, asked)
        sheet, found, means = _recordings(table, person, asked, chosen)
        pair = None if compare is None else Option("compare", "", tuple).parse(compare)
        cohort = with_whole_pairs(_with_values(cohort_of(sheet, found, group, pair, score, names, within), means))
        check_numbers(cohort)
        with threadpool_limits(1):
            findings = examine(cohort, people_of(cohort, means, chosen), None, with_models=False)
    kept = {visit.person for visit in cohort.visits}
    gone = by_reason([row for row in cohort.left_out if row.person not in kept])
    notes += [f"Left out, {why}: {listed(list(dict.fromkeys(who)))}." for why, who in gone.items()]
    notes = [with_arguments(note, _ARGUMENTS) for note in notes + findings.notes]
    results = pd.DataFrame(findings.tables["groups" if group else "correlations" if score else "paired"])
    results = results.drop(columns="sample", errors="ignore")
    leading = [name for name in _LEADING if name in results]
    results = results.reindex(columns=list(dict.fromkeys([*leading, *results.columns])))
    results.attrs = table.attrs | {
        "headline": "" if score else headline(cohort, findings),
        "best": {name: _plain(value) for name, value in next(iter(findings.tables.get("models", ())), {}).items()},
        "notes": notes,
        "design": cohort.design() | {"people": len(kept), "measures": chosen},
    }
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return results


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _column(table: pd.DataFrame, name: str) -> str:
    """Find a column in any case. A table by annotation has its conditions under `annotation`."""
    if name in table:
        return name
    for wanted in (key(str(name)), *(["annotation"] if name == "condition" else [])):
        for column in table.columns:
            if key(str(column)) == wanted:
                return column
    others = [str(column) for column in table.columns if not _is_measure(column)]
    raise EntrowatchError(f"The table has no column {name!r}. Beside its measures, it has {listed(others, 30)}.")


def _is_measure(column: object) -> bool:
    return column in MEASURES or column in _OF_PROTOCOLS or bool(re.fullmatch(r"mse_\d+", str(column)))


def _measures(table: pd.DataFrame, asked: Sequence[str] | None) -> list[str]:
    if asked is None:
        own = table.attrs.get("parameters", {}).get(OWN_MEASURES, ())
        names = tested([column for column in table.columns if _is_measure(column) or column in own])
    else:
        names = [_column(table, name) for name in Option("measures", "", tuple).parse(asked)]
    for name in names:
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise EntrowatchError(f"--measures: the column {name} must hold numbers.")
    if not names:
        raise EntrowatchError("The table has no measure that is known. Name its columns in --measures.")
    return names


def _person(table: pd.DataFrame, subject: str | None) -> tuple[str, list[str]]:
    if subject:
        return _column(table, subject), []
    by_key = {key(str(column)): column for column in table.columns}
    for name in PERSON_COLUMNS:
        if key(name) in by_key:
            return by_key[key(name)], []
    if "file" not in table:
        raise EntrowatchError("The table has no `subject` column. Name the one that tells people apart in --subject.")
    return "file", ["The table has no `subject` column, so each file counts as another person."]


def _pooling_notes(table: pd.DataFrame, person: str, asked: list[str]) -> list[str]:
    """Warn where rows of different conditions end up in one mean."""
    notes = []
    for name in _KINDS_OF_CONDITION:
        if name in table and name not in (person, *asked):
            counts = table.groupby(list(dict.fromkeys([person, *asked])), dropna=False, observed=True)[name].nunique()
            if counts.to_numpy().max(initial=0) > 1:
                notes.append(f"A person's rows of different `{name}` are averaged. Keep only those that you mean.")
    return notes


def _recordings(
    table: pd.DataFrame, person: str, asked: list[str], measures: list[str]
) -> tuple[Spreadsheet, RowFiles, dict[Path, Means]]:
    """Average the reliable rows of each file and condition. Each such mean stands for one recording of a cohort."""
    header = list(dict.fromkeys([person, *asked, *(["file"] if "file" in table else [])]))
    table = table.reset_index(drop=True)
    number = table.groupby(header, dropna=False, sort=False, observed=True).ngroup()
    described = table.loc[~number.duplicated(), header]
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in described.itertuples(index=False)]
    reliable = table["quality"] >= RELIABLE if "quality" in table else np.ones(len(table), bool)
    values = table.loc[reliable, measures].astype(float).replace([np.inf, -np.inf], np.nan)
    by_lead: list[dict[str, dict[str, float]]] = [{} for _ in rows]
    averaged = values.groupby([number[reliable], table.loc[reliable, "channel"].astype(str)], sort=False).mean()
    for (k, lead), own in zip(averaged.index, averaged.to_numpy().tolist(), strict=True):
        by_lead[k][lead] = {name: value for name, value in zip(measures, own, strict=True) if value == value}
    labels = [Path(str(k)) for k in range(len(rows))]
    people = one_spelling([row[0] for row in rows])
    sheet = Spreadsheet("The table", list(map(str, header)), [int(k) for k in described.index], rows)
    found = RowFiles(people, [[label] for label in labels], ["" if name else f"no {person}" for name in people])
    return sheet, found, {label: with_lead_average(leads) for label, leads in zip(labels, by_lead, strict=True)}


def _with_values(cohort: Cohort, means: dict[Path, Means]) -> Cohort:
    empty = [visit for visit in cohort.visits if not any(means[visit.paths[0]].values())]
    if len(empty) == len(cohort.visits):
        raise EntrowatchError("The table has no reliable value. Its `reason` column says why.")
    left_out = [Exclusion(visit.line, visit.person, "no reliable value") for visit in empty]
    lines = {visit.line for visit in empty}
    visits = [visit for visit in cohort.visits if visit.line not in lines]
    return replace(cohort, visits=visits, left_out=cohort.left_out + left_out)
