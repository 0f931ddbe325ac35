"""Read any text table of samples, a block of lines at a time."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....stream.arrays import Floats
from ....stream.errors import EntrowatchError
from ....stream.source import Chunk, Labelled, Marker, SourceInfo
from ....stream.source.channels import Picked, pick_channels
from ....stream.source.hints import Hints
from ..eegfile import EegFile, assemble
from ..rate import Part, is_usual_rate, mean_step, with_parts_blanked
from ..text import line_blocks, text_length
from ..times import MOMENT, date_order, is_unix_time
from .blocks import Block, BlockReader, TablePlan, surplus_share
from .columns import Column, find_columns
from .exporters import Export, eeg_line_pattern, identify
from .layout import Layout, find_layout
from .rows import TableRows
from .stamper import Stamper, Timing, off_rate
from .timing import Times, find_timing, keeps_rate, refuse_slow_rows
from .title import stated_labels

# The beginning, from which the table is understood, ends at whichever comes first.
_HEAD_LINES = 20_000
_HEAD_CHARS = 4 * 2**20
_TIME_OF_DAY, _ELAPSED, _DATED, _UNIX_TIME = range(4)  # Kinds of time column, from worst to best.


def open_table(path: Path, hints: Hints) -> EegFile:
    lines, unended, whole = _head(path)
    layout = find_layout(lines, eeg_line_pattern(lines))
    labels_in_title = stated_labels(layout.title)
    if not any(layout.labels) and len(labels_in_title) == layout.width:
        layout = replace(layout, labels=tuple(labels_in_title))
    head = TableRows(lines[layout.first_row :], layout, layout.first_row, unended)
    export = identify(layout, find_columns(layout, head), hints)
    try:
        picked, signals = _pick(layout, export, hints)
    except EntrowatchError:
        if not hints.channels:  # Before --channels is advised, see whether there is a waveform at all.
            refuse_slow_rows(export, _with_time(TablePlan(layout, export, []), head).time, hints.fs)
        raise
    plan = _with_time(TablePlan(layout, export, signals), head)
    plan, repeats_note = _without_repeats(plan, head, hints.fs)
    block = BlockReader(plan).read(head)
    times = _times(plan, head, block)
    timing = find_timing(export, times, block.counts, hints.fs)

    notes = [*export.notes, repeats_note, *timing.notes]
    if times and not timing.dated and (plan.date or _any_moment_has("date", times.column, head)):
        notes.append("Its dates can be read in two ways, or not at all, so times count from its start.")
    missing = np.count_nonzero(np.isnan(block.samples))
    if missing:
        notes.append(f"{missing} of its first {block.samples.size} values are missing or unreadable.")
    if timing.count and block.counts is not None and timing.count.disordered(block.counts).any():
        notes.append("Where its counter repeats itself or runs back, the samples are left out.")
    head_s = block.samples.shape[1] / timing.fs
    time_name = plan.time.name if plan.time else None
    info = SourceInfo(
        name=path.name,
        format=export.format,
        fs=timing.fs,
        channels=picked.names,
        left_out=tuple(dict.fromkeys(name for name in picked.left_out if name != time_name)),
        notes=tuple(notes),
        dated=timing.dated,
        exact=timing.unit_s is None,
        duration_s=head_s if whole else _whole_length_s(path, lines, head_s),
    )
    counts_uv = {column.count_uv for column in signals}
    if hints.unit is None and len(counts_uv) == 1 and None not in counts_uv:
        hints = replace(hints, unit=repr(counts_uv.pop()))  # As if --unit had given the µV in one count.
    units = [column.unit or export.unit for column in signals]
    return assemble(path, hints, info, units, lambda: _chunks(path, plan, timing))


def _pick(layout: Layout, export: Export, hints: Hints) -> tuple[Picked, list[Column]]:
    columns = [c for c in export.columns if c.label or c.role != "other" or np.isfinite(c.values).any()]
    picked = pick_channels(
        labels=[column.name for column in columns],
        types=["" if column.role == "signal" else "other" for column in columns],
        units=[column.unit for column in columns],
        wanted=[_own_name(name, layout, export) for name in hints.channels],
    )
    return picked, [columns[index] for index in picked.indices]


def _times(plan: TablePlan, head: TableRows, block: Block) -> Times | None:
    if plan.time is None or block.times is None:
        return None
    local = plan.time.role == "clock" and not _any_moment_has("zone", plan.time, head)
    return Times(plan.time, block.times, local=local, polled=plan.drop_repeats)


def _without_repeats(plan: TablePlan, head: TableRows, given_fs: float | None) -> tuple[TablePlan, str]:
    """Plan to drop repeated rows, unless the rate needs them or there are no stamps to judge by. Add a note."""
    block = BlockReader(plan).read(head)
    share = surplus_share(block.samples)
    if not share:
        return plan, ""
    times = _times(plan, head, block)
    found = f"{share:.0%} of its first rows repeat the one before"
    if times is None or not mean_step(times.values) or keeps_rate(plan.export, times, given_fs):
        return plan, f"{found}, which lowers entropy."
    return replace(plan, drop_repeats=True), f"{found}; repeats are left out."


def _whole_length_s(path: Path, head_lines: list[str], head_s: float) -> float | None:
    characters = text_length(path)
    head_characters = len(head_lines) + sum(map(len, head_lines))
    return head_s * characters / head_characters if characters else None


def _head(path: Path) -> tuple[list[str], bool, bool]:
    """Return the first lines, whether the last lacks its line end, and whether they are the whole file."""
    lines: list[str] = []
    chars = 0
    unended = False
    with closing(line_blocks(path)) as blocks:
        for block, cut in blocks:
            if len(lines) >= _HEAD_LINES or chars >= _HEAD_CHARS:
                return lines, False, False
            lines += block
            chars += sum(map(len, block))
            unended = cut
    return lines, unended, True


def _own_name(wanted: str, layout: Layout, export: Export) -> str:
    """Translate a name in --channels from the file's heading to the name that its column was given."""
    names = {label.casefold(): column.name for label, column in zip(layout.labels, export.columns, strict=True)}
    taken = any(column.name.casefold() == wanted.casefold() for column in export.columns)
    return wanted if taken else names.get(wanted.casefold(), wanted)


def _with_time(plan: TablePlan, head: TableRows) -> TablePlan:
    """Choose the column that tells the time best: Unix time, then dates, then any that advances."""

    def rank(column: Column) -> tuple[bool, int]:
        if column.role == "clock":
            cells = head.sample(column.index)
            moves = len(set(cells)) > 1
            dated = plan.having("date") or date_order(cells) != "undated"
            return moves, _DATED if dated else _TIME_OF_DAY
        finite = column.values[np.isfinite(column.values)]
        size = float(np.median(finite)) if finite.size else 0.0
        unix = any(is_unix_time(size / 1000**n) for n in range(4))
        return mean_step(column.values) > 0, _UNIX_TIME if unix else _ELAPSED

    others = [column for column in plan.having("time", "clock", "counter") if column not in plan.signals]
    time = max((column for column in others if column.role != "counter"), key=rank, default=None)
    counter = next((column for column in others if column.role == "counter"), None)
    plan = replace(plan, time=time, counter=counter)
    if time is None or time.role != "clock":
        return plan
    if not _any_moment_has("date", time, head):
        plan = replace(plan, date=next(iter(plan.having("date")), None))
    moments = plan.moments(head, time)
    return replace(plan, order=date_order(moments[:: 1 + len(moments) // 50]))


def _any_moment_has(part: str, column: Column, head: TableRows) -> bool:
    return any(match and match[part] for match in map(MOMENT.fullmatch, head.sample(column.index)))


def _chunks(path: Path, plan: TablePlan, timing: Timing) -> Iterator[Chunk]:
    reader = BlockReader(plan)
    stamper = Stamper(timing)
    lines_read = 0
    last_stamp = 0.0
    for lines, unended in line_blocks(path):
        heading_lines = max(0, plan.layout.first_row - lines_read)
        rows = TableRows(lines[heading_lines:], plan.layout, first_line=lines_read + heading_lines, unended=unended)
        block = reader.read(rows)
        lines_read += len(lines)
        count = block.samples.shape[1]
        if not count:
            markers = [Marker(last_stamp, event.text, event.column) for event in block.events]
            yield Chunk(block.samples, np.empty(0), tuple(markers))
            continue
        stamps, places, markers = stamper.stamp(block.times, block.counts, count)
        samples = np.full((len(block.samples), len(stamps)), np.nan)
        samples[:, places] = block.samples
        row_stamps = stamps[places]
        markers += _event_markers(block, row_stamps, timing)
        if timing.count and block.counts is not None and not timing.counts_in_time_column:
            samples[:, places[timing.count.disordered(block.counts)]] = np.nan
        samples, stamps, left_out = with_parts_blanked(samples, stamps, _parts_to_blank(stamps, timing), timing.fs)
        markers += left_out
        labelled = tuple(
            Labelled(row_stamps[run.first], row_stamps[run.last] - row_stamps[run.first] + 1 / timing.fs, run.text)
            for run in block.runs
        )
        last_stamp = float(stamps[-1])
        yield Chunk(samples, stamps, tuple(markers), labelled=labelled)


def _event_markers(block: Block, row_stamps: Floats, timing: Timing) -> Iterator[Marker]:
    for event in block.events:
        row = min(event.sample, len(row_stamps) - 1)
        own_s = 0.0 if block.times is None else (event.reading - block.times[row]) * (timing.unit_s or 0)
        # No reading, or one from across a change of the clock, leaves the event at its sample.
        yield Marker(float(row_stamps[row] + (own_s if abs(own_s) < 1800 else 0)), event.text, event.column)


def _parts_to_blank(stamps: Floats, timing: Timing) -> list[Part]:
    """Return the parts that are off the rate. Refuse the table instead if that rate was neither stated nor usual."""
    parts = off_rate(stamps, timing)
    if parts and not (timing.rate_stated or is_usual_rate(timing.fs)):
        raise EntrowatchError(
            f"Its time stamps show no steady rate: {timing.fs:.3g} rows a second at first, and "
            f"{parts[0].hz:.3g} later. Record it again with a program that keeps every sample."
        )
    return parts
