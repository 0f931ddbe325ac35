"""Any table of samples as text, a block of lines at a time."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...stream.channels import pick_channels
from ...stream.hints import Hints
from ...stream.source import Chunk, Floats, Marker, SourceInfo
from .cells import is_missing
from .columns import Column, find_columns
from .eegfile import EegFile, assemble
from .exporters import Export, identify
from .layout import Layout, find_layout
from .rate import mean_step
from .rows import Rows
from .stamper import Stamper, Timing
from .text import line_blocks, text_length
from .times import MOMENT, Order, date_order, is_unix_time, parse_moments
from .timing import Times, find_timing
from .title import stated_labels

# The beginning, from which the table is understood, ends at whichever comes first.
_HEAD_LINES, _HEAD_CHARS = 20_000, 4 * 2**20
_NO_EVENT = re.compile(r"(?i)[-+]?0*(?:[.,]0*)?(?:e[-+]?0+)?|off|false|no")


@dataclass(frozen=True)
class _Block:
    """The rows that are samples, and the events, each with the number of samples before it."""

    samples: Floats
    times: Floats | None
    counts: Floats | None
    events: list[tuple[int, float, str]]
    """Also the time column's reading, for an event on a row of its own."""


@dataclass(frozen=True)
class _Plan:
    """Which columns to read, and how."""

    layout: Layout
    export: Export
    signals: list[Column]
    time: Column | None = None
    date: Column | None = None
    order: Order = "undated"
    counter: Column | None = None

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.export.columns if column.role in roles]

    def moments(self, rows: Rows, time: Column) -> list[str]:
        cells = rows.cells(time.index)
        if self.date is None:
            return cells
        return [f"{day} {clock}" for day, clock in zip(rows.cells(self.date.index), cells, strict=True)]


def open_table(path: Path, hints: Hints) -> EegFile:
    lines, unended, whole = _head(path)
    layout = find_layout(lines)
    if not any(layout.labels) and len(labels := stated_labels(layout.title)) == layout.width:
        layout = replace(layout, labels=tuple(labels))
    head = Rows(lines[layout.first_row :], layout, layout.first_row, unended)
    export = identify(layout, find_columns(layout, head), hints)

    columns = [c for c in export.columns if c.label or c.role != "other" or np.isfinite(c.values).any()]
    picked = pick_channels(
        [column.name for column in columns],
        ["" if column.role == "signal" else "other" for column in columns],
        [column.unit for column in columns],
        [_own_name(name, layout, export) for name in hints.channels],
    )
    plan = _with_time(_Plan(layout, export, [columns[index] for index in picked.indices]), head)
    block = _read_block(head, plan, {})
    times = None
    if plan.time is not None and block.times is not None:
        cells = head.sample(plan.time.index) if plan.time.role == "clock" else []
        local = bool(cells) and not any((match := MOMENT.fullmatch(cell)) and match["zone"] for cell in cells)
        times = Times(plan.time, block.times, local)
    timing = find_timing(export, times, block.counts, hints.fs)

    notes = [*export.notes, *timing.notes]
    if times and times.local and not timing.dated and (plan.date or re.search(r"\d[-/]\d", cells[0])):
        notes.append("Its dates can be read in two ways, or not at all, so times count from its start.")
    if missing := np.count_nonzero(np.isnan(block.samples)):
        notes.append(f"{missing} of its first {block.samples.size} values are missing or unreadable.")
    length = None if whole else text_length(path)
    share = 1.0 if whole else length and length / (len(lines) + sum(map(len, lines)))
    info = SourceInfo(
        path.name,
        export.format,
        timing.fs,
        picked.names,
        left_out=tuple(dict.fromkeys(n for n in picked.left_out if not plan.time or n != plan.time.name)),
        notes=tuple(notes),
        dated=timing.dated,
        exact=timing.unit_s is None,
        duration_s=share * block.samples.shape[1] / timing.fs if share else None,
    )
    units = [column.unit or export.unit for column in plan.signals]
    return assemble(path, hints, info, units, lambda: _chunks(path, plan, timing))


def _head(path: Path) -> tuple[list[str], bool, bool]:
    """The first lines; whether the last lacks its line end; and whether they are the whole file."""
    lines: list[str] = []
    chars, unended = 0, False
    with closing(line_blocks(path)) as blocks:
        for block, cut in blocks:
            if len(lines) >= _HEAD_LINES or chars >= _HEAD_CHARS:
                return lines, False, False
            lines += block
            chars += sum(map(len, block))
            unended = cut
    return lines, unended, True


def _own_name(wanted: str, layout: Layout, export: Export) -> str:
    """Let --channels use a name from the file's heading, where the column has been given another."""
    names = {
        label.casefold(): column.name for label, column in zip(layout.labels, export.columns, strict=True)
    }
    taken = any(column.name.casefold() == wanted.casefold() for column in export.columns)
    return wanted if taken else names.get(wanted.casefold(), wanted)


def _with_time(plan: _Plan, head: Rows) -> _Plan:
    """Choose the column that tells the time best: Unix time, then dates, then any that advances."""

    def merit(column: Column) -> tuple[bool, int]:
        if column.role == "clock":
            cells = head.sample(column.index)
            moves = len(set(cells)) > 1
            return moves, 2 if plan.having("date") or date_order(cells) != "undated" else 0
        finite = column.values[np.isfinite(column.values)]
        size = float(np.median(finite)) if finite.size else 0.0
        return mean_step(column.values) > 0, 3 if any(is_unix_time(size / 1000**n) for n in range(4)) else 1

    others = [column for column in plan.having("time", "clock", "counter") if column not in plan.signals]
    time = max((column for column in others if column.role != "counter"), key=merit, default=None)
    plan = replace(plan, time=time, counter=next((c for c in others if c.role == "counter"), None))
    if time is None or time.role != "clock":
        return plan
    if not any((match := MOMENT.fullmatch(cell)) and match["date"] for cell in head.sample(time.index)):
        plan = replace(plan, date=next(iter(plan.having("date")), None))
    moments = plan.moments(head, time)
    return replace(plan, order=date_order(moments[:: 1 + len(moments) // 50]))


def _read_block(rows: Rows, plan: _Plan, last_codes: dict[int, str]) -> _Block:
    time, flags = plan.time, plan.having("valid", "invalid")
    numeric = [c for c in (*plan.signals, time, plan.counter, *flags) if c and c.role != "clock"]
    values = dict(zip(numeric, rows.numbers([column.index for column in numeric]), strict=True))
    samples = np.array([values[column] for column in plan.signals])
    times = None
    if time is not None:
        times = parse_moments(plan.moments(rows, time), plan.order) if time.role == "clock" else values[time]
    for column in plan.signals:
        rows.refuse_unreadable(column.index, values[column])

    keep = np.ones(len(rows), bool)
    blank = np.isnan(samples).all(axis=0)
    if blank.any():
        blank &= np.array([not cell for cell in rows.cells(plan.signals[0].index)])
        keep &= ~blank | plan.export.blank_rows_are_samples
    if time is not None and times is not None and np.isnan(times).any():
        if np.isfinite(time.values).any() or time.role == "clock":
            rows.refuse_unreadable(time.index, times)
        # A row of totals or means has a word where its time should be.
        keep &= np.array(
            [not cell[:1].isalpha() or is_missing(cell) for cell in rows.cells(time.index)]
        ) | np.isfinite(times)
    events = []
    for column in plan.having("marker"):
        for row, text in _events(rows.cells(column.index), column, blank, last_codes):
            keep[row] &= not blank[row]
            events.append((row, text))
    for flag in flags:
        samples[:, values[flag] == 0 if flag.role == "valid" else values[flag] > 0] = np.nan
    before = np.cumsum(keep) - keep
    return _Block(
        samples[:, keep],
        None if times is None else times[keep],
        values[plan.counter][keep] if plan.counter else None,
        [
            (int(before[row]), np.nan if times is None or keep[row] else times[row], text)
            for row, text in events
        ],
    )


def _events(
    cells: list[str], column: Column, blank: Floats, last_codes: dict[int, str]
) -> list[tuple[int, str]]:
    """The rows where a marker column takes a new value, or has text on a row of its own."""
    codes = np.array([last_codes.get(column.index, ""), *cells], object)
    last_codes[column.index] = codes[-1]
    changed = codes[1:] != codes[:-1]
    events = []
    for row in np.flatnonzero(changed | blank).tolist():
        cell = cells[row]
        if _NO_EVENT.fullmatch(cell) or is_missing(cell):
            continue
        try:
            text = f"{column.name}: {float(cell.replace(',', '.')):.12g}"
        except ValueError:
            events.append((row, cell))
        else:
            events += [(row, text)] * bool(changed[row])
    return events


def _chunks(path: Path, plan: _Plan, timing: Timing) -> Iterator[Chunk]:
    stamper = Stamper(timing)
    last_codes: dict[int, str] = {}
    seen, last_stamp = 0, 0.0
    for lines, unended in line_blocks(path):
        skip = max(0, plan.layout.first_row - seen)
        block = _read_block(Rows(lines[skip:], plan.layout, seen + skip, unended), plan, last_codes)
        seen += len(lines)
        count = block.samples.shape[1]
        if not count:
            markers = [Marker(last_stamp, text) for *_, text in block.events]
            yield Chunk(block.samples, np.empty(0), tuple(markers))
            continue
        stamps, places, markers = stamper.stamp(block.times, block.counts, count)
        samples = np.full((len(block.samples), len(stamps)), np.nan)
        samples[:, places] = block.samples
        for row, reading, text in block.events:
            row = min(row, count - 1)
            own_s = (
                (reading - block.times[row]) * timing.unit_s
                if timing.unit_s and block.times is not None
                else 0
            )
            markers.append(Marker(float(stamps[places[row]] + (own_s if abs(own_s) < 1800 else 0)), text))
        last_stamp = float(stamps[-1])
        yield Chunk(samples, stamps, tuple(markers))
