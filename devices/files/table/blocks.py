"""Convert a table's rows to samples, times and events.

A logger that polls a headset faster than its samples come writes some rows twice. Those repeats are found here.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ....stream.arrays import Flags, Floats
from ..times import Order, parse_moments
from .cells import is_missing
from .columns import Column
from .exporters import Export
from .layout import Layout
from .rows import TableRows

_NO_EVENT = re.compile(r"(?i)[-+]?0*(?:[.,]0*)?(?:e[-+]?0+)?|off|false|no")
_LONGEST_RUN = 8  # A longer one is a flat signal.


@dataclass(frozen=True)
class TablePlan:
    """Which columns to read, and how."""

    layout: Layout
    export: Export
    signals: list[Column]
    time: Column | None = None
    date: Column | None = None
    order: Order = "undated"
    counter: Column | None = None
    drop_repeats: bool = False

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.export.columns if column.role in roles]

    def moments(self, rows: TableRows, time: Column) -> list[str]:
        """Return a column of written times, joined to the column of dates if there is one."""
        cells = rows.cells(time.index)
        if self.date is None:
            return cells
        return [f"{day} {clock}" for day, clock in zip(rows.cells(self.date.index), cells, strict=True)]


@dataclass(frozen=True)
class RowEvent:
    sample: int
    """The index of the sample on the event's row, or else of the next sample."""
    reading: float
    """The time column's value if the event has a row of its own, and otherwise NaN."""
    text: str
    column: str = ""


@dataclass(frozen=True)
class LabelRun:
    """Samples over which a marker column keeps one value."""

    first: int
    last: int
    text: str


@dataclass(frozen=True)
class Block:
    """The rows that are samples, in the file's own units, and the events."""

    samples: Floats
    times: Floats | None
    counts: Floats | None
    events: list[RowEvent]
    runs: list[LabelRun]


class BlockReader:
    """Reads a table's blocks in order."""

    def __init__(self, plan: TablePlan) -> None:
        self._plan = plan
        self._last_codes: dict[int, str] = {}
        self._last_sample: Floats | None = None

    def read(self, rows: TableRows) -> Block:
        plan = self._plan
        flags = plan.having("valid", "invalid")
        values = self._numbers(rows, [*plan.signals, plan.time, plan.counter, *flags])
        samples = np.array([values[column] for column in plan.signals])
        times = self._times(rows, values)
        blank = self._blank(rows, samples)
        codes = {column: rows.cells(column.index) for column in plan.having("marker")}
        found = [(*event, column) for column, cells in codes.items() for event in self._events(cells, column, blank)]
        keep = self._are_samples(samples, blank, event_rows=[row for row, _, _ in found])
        for flag in flags:
            flagged = values[flag] == 0 if flag.role == "valid" else values[flag] > 0
            samples[:, flagged] = np.nan
        kept_before = np.cumsum(keep) - keep
        events = []
        for row, text, column in found:
            reading = np.nan if times is None or keep[row] else float(times[row])
            events.append(RowEvent(sample=int(kept_before[row]), reading=reading, text=text, column=column.name))
        return Block(
            samples=samples[:, keep],
            times=None if times is None else times[keep],
            counts=values[plan.counter][keep] if plan.counter else None,
            events=events,
            runs=[run for column, cells in codes.items() for run in _runs(np.array(cells, object)[keep], column)],
        )

    def _blank(self, rows: TableRows, samples: Floats) -> Flags:
        """Flag the rows whose signals are empty, rather than unreadable."""
        blank = np.asarray(np.isnan(samples).all(axis=0))
        if blank.any():
            blank &= np.array([not cell for cell in rows.cells(self._plan.signals[0].index)])
        return blank

    def _numbers(self, rows: TableRows, wanted: list[Column | None]) -> dict[Column, Floats]:
        numeric = [column for column in wanted if column and (column.role != "clock" or column in self._plan.signals)]
        values = dict(zip(numeric, rows.numbers([column.index for column in numeric]), strict=True))
        for column in self._plan.signals:
            rows.refuse_unreadable(column.index, values[column])
        return values

    def _times(self, rows: TableRows, values: dict[Column, Floats]) -> Floats | None:
        time = self._plan.time
        if time is None:
            return None
        written = time.role == "clock"
        times = parse_moments(self._plan.moments(rows, time), self._plan.order) if written else values[time]
        if written or np.isfinite(time.values).any():
            rows.refuse_unreadable(time.index, times)
        return times

    def _are_samples(self, samples: Floats, blank: Flags, event_rows: list[int]) -> Flags:
        """Flag the rows that are samples. A blank row that holds an event is not one."""
        keep = ~blank | self._plan.export.blank_rows_are_samples
        keep[event_rows] = ~blank[event_rows]
        rows = np.flatnonzero(keep)
        if self._plan.drop_repeats and len(rows):
            repeats = rows[repeated(samples[:, rows], self._last_sample)]
            keep[repeats] = False
            self._last_sample = samples[:, rows[-1]].copy()
        return keep

    def _events(self, cells: list[str], column: Column, blank: Flags) -> list[tuple[int, str]]:
        """Return the rows where a marker column takes a new value, or has text on a row of its own."""
        codes = np.array([self._last_codes.get(column.index, ""), *cells], object)
        self._last_codes[column.index] = codes[-1]
        changed = codes[1:] != codes[:-1]
        events = []
        for row in np.flatnonzero(changed | blank).tolist():
            cell = cells[row]
            if _NO_EVENT.fullmatch(cell) or is_missing(cell):
                continue
            text = _text(cell, column)
            is_words = text == cell
            if changed[row] or is_words:
                events.append((row, text))
        return events


def _runs(cells: NDArray[np.object_], column: Column) -> list[LabelRun]:
    """Return the runs of equal cells. One of a single row is left out, unless it may continue in another block."""
    if not len(cells):
        return []
    edges = [0, *(np.flatnonzero(cells[1:] != cells[:-1]) + 1).tolist(), len(cells)]
    return [
        LabelRun(first=first, last=stop - 1, text=_text(cells[first], column))
        for first, stop in pairwise(edges)
        if not is_missing(cells[first]) and (stop - first > 1 or first == 0 or stop == len(cells))
    ]


def _text(cell: str, column: Column) -> str:
    """Return an event's text. A number gets its column's name, without which it would mean nothing."""
    try:
        return f"{column.name}: {float(cell.replace(',', '.')):.12g}"
    except ValueError:
        return cell


Event = RowEvent  # Its released name.


def repeated(samples: Floats, before: Floats | None = None) -> Flags:
    """Flag each sample of (channels, n) that equals the one before on every channel."""
    first = np.full((len(samples), 1), np.nan) if before is None else before[:, None]
    return np.asarray((np.diff(samples, prepend=first) == 0).all(axis=0))


def surplus_share(samples: Floats) -> float:
    """Return the share of repeated rows, or 0 unless it is far more than chance gives at this resolution."""
    again = repeated(samples)
    if len(again) < 100 or again.mean() < 0.01:
        return 0.0
    runs = np.diff(np.flatnonzero(np.append(~again, True))) - 1
    share = float(runs[runs <= _LONGEST_RUN].sum() / len(again))
    chance = np.prod([_chance_of_a_repeat(channel) for channel in samples])
    return share if share > max(0.01, 3 * chance) else 0.0


def _chance_of_a_repeat(channel: Floats) -> float:
    """Estimate the chance of a repeat from that of a step to the next level. Rounding spaces levels unevenly."""
    levels = np.unique(channel[np.isfinite(channel)], return_inverse=True)[1]
    steps = np.abs(np.diff(levels))
    steps = steps[steps > 0]
    return float(np.mean(steps == 1) / 2) if steps.size else 1.0
