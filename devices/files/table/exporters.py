"""Identify the program or device that wrote a table, and apply what is known of its columns, rate and unit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....stream.errors import EntrowatchError
from ....stream.source.channels import is_site, name_band_powers, names_other_signal
from ....stream.source.hints import Hints
from ....stream.source.known_devices import DEVICES, KnownDevice
from ...boards import Dump
from ..rate import has_rate
from . import opensignals
from .brainflow_dump import find_board
from .cells import split
from .columns import Column, Role, fluctuates, is_whole, shape_of
from .heading import is_comment
from .layout import Layout
from .title import stated_rate, stated_start, stated_unit

_MOST_SUMMARIES = 0.02  # The share of rows in which a summary may change.
_OPENBCI_SIZES = (4, 8, 16)  # A Ganglion, a Cyton and a Daisy, which up to three further inputs may follow.


@dataclass(frozen=True)
class Export:
    format: str
    columns: list[Column]
    fs: float | None = None
    """The rate that the file or its maker states."""
    unit: str = ""
    rates: tuple[float, ...] = ()
    """The only rates that the device has."""
    start: float | None = None
    """The clock's reading at the first row, where the title gives it."""
    blank_rows_are_samples: bool = True
    advice: str = KnownDevice.advice
    notes: tuple[str, ...] = ()


def eeg_line_pattern(lines: list[str]) -> str:
    """Return the pattern of the EEG lines, if the file mixes them with the lines of other sensors."""
    for device in DEVICES:
        if device.eeg_lines:
            is_eeg = re.compile(device.eeg_lines).match
            if len(list(filter(is_eeg, lines))) >= 10:
                return device.eeg_lines
    return ""


def identify(layout: Layout, columns: list[Column], hints: Hints) -> Export:
    labels = [column.label.lower() for column in columns]
    title = "\n".join(layout.title).lower()
    fs = stated_rate(layout.title) or _rate_column(columns)
    if "%openbci" in title or "exg channel 0" in labels:
        return Export("OpenBCI GUI text", _openbci_columns(columns, title), fs=fs, unit="µV")
    header = opensignals.read_header(layout.title)
    if header:
        return Export("OpenSignals text", opensignals.with_roles(header, columns), fs=header.fs, start=header.start)
    board = None if any(labels) else find_board(layout, columns, hints)
    if board:
        return _brainflow(board, columns)
    for device in DEVICES:
        own = _by_names(device, layout, columns) if any(labels) else _by_shape(device, layout, columns)
        if own:
            return _of_device(device, layout, own, fs)
    return _of_unknown_program(layout, columns, fs)


def _of_unknown_program(layout: Layout, columns: list[Column], fs: float | None) -> Export:
    _refuse_long_form(columns)
    _refuse_band_powers(layout, columns)
    labels = [column.label.lower() for column in columns]
    notes = []
    if len(columns) > 1 and not any(labels):
        notes.append("The columns have no names, so they are told apart by their values.")
        if len(columns) > 3 and columns[-2].role == "time":
            notes.append("If BrainFlow wrote it, name the board with --headset.")
    elsewhere = _on_other_rows(columns)
    columns = [replace(column, role="other") if column in elsewhere else column for column in columns]
    return Export(
        format="muse-lsl CSV" if labels[:5] == ["timestamps", "tp9", "af7", "af8", "tp10"] else "table",
        columns=_numbered(columns),
        fs=fs,
        unit=stated_unit(layout.title),
        start=stated_start(layout.title),
        blank_rows_are_samples=not elsewhere,
        notes=tuple(notes),
    )


def _by_names(device: KnownDevice, layout: Layout, columns: list[Column]) -> list[Column] | None:
    """Return the columns in the roles that the device gives them, or None if the names are not the device's."""
    heading = [*layout.title, *(column.label for column in columns)]
    if not device.signs or not all(any(_matches(sign, text) for text in heading) for sign in device.signs):
        return None
    at_sites = [column for column in columns if is_site(column.label)]
    eeg = [column for column in columns if _matches(device.eeg, column.label)] if device.eeg else at_sites
    if at_sites and not eeg:
        return None
    summaries = [column for column in columns if device.summaries and _matches(device.summaries, column.label)]
    if not eeg or any(_changes_often(column) for column in summaries):
        raise _no_waveform(device.advice)
    return [replace(column, role=_role_beside_eeg(column, column in eeg)) for column in columns]


def _by_shape(device: KnownDevice, layout: Layout, columns: list[Column]) -> list[Column] | None:
    """Return the columns of a table with no names in the device's roles, or None if its shape is another."""
    match = re.fullmatch(device.shape, shape_of(columns)) if device.shape else None
    if not match or layout.eeg_lines != device.eeg_lines:
        return None
    eeg = columns[slice(*match.span("eeg"))]
    times = [column for column in columns if column.role == "time" and column not in eeg]
    if times and not device.eeg_lines and not any(has_rate(time.values, device.rates, 0.1) for time in times):
        return None
    names = device.electrodes or [f"Ch{number}" for number in range(1, len(eeg) + 1)]
    marker = match.start("marker") if "marker" in match.groupdict() else None
    result = []
    for column in columns:
        if column in eeg:
            result.append(replace(column, label=names[eeg.index(column)], role="signal"))
        elif column.index == marker:
            result.append(replace(column, label="Trigger", role="marker"))
        else:
            result.append(column if column.role in ("time", "counter") else replace(column, role="other"))
    return result


def _of_device(device: KnownDevice, layout: Layout, columns: list[Column], fs: float | None) -> Export:
    leads = [column for column in columns if column.role == "signal"]
    if device.count_uv and all(is_whole(column) and not column.unit for column in leads):
        columns = [replace(column, count_uv=device.count_uv) if column in leads else column for column in columns]
    return Export(
        format=device.title,
        columns=columns,
        fs=fs,
        unit=stated_unit(layout.title) or device.unit,
        rates=device.rates,
        start=stated_start(layout.title, device.month_first),
        blank_rows_are_samples=False,
        advice=device.advice,
        notes=("Only its lines of EEG are read.",) if device.eeg_lines else (),
    )


def _matches(pattern: str, text: str) -> bool:
    return bool(re.fullmatch(pattern, text, re.IGNORECASE))


def _role_beside_eeg(column: Column, is_eeg: bool) -> Role:
    if is_eeg:
        return "signal"
    return "other" if column.role in ("signal", "channel name") else column.role


def _changes_often(column: Column) -> bool:
    changes = int(np.count_nonzero(np.diff(column.values[np.isfinite(column.values)])))
    return changes > max(3, _MOST_SUMMARIES * len(column.values))


def _brainflow(board: Dump, columns: list[Column]) -> Export:
    labels = dict(zip(board.eeg, board.names, strict=True)) | {board.time + 1: "Marker"}
    roles: dict[int, Role] = {board.time: "time", board.time + 1: "marker", **dict.fromkeys(board.eeg, "signal")}
    if columns[board.counter].role == "counter":
        roles.setdefault(board.counter, "counter")
    columns = [replace(c, label=labels.get(c.index, ""), role=roles.get(c.index, "other")) for c in columns]
    note = "The electrode names are BrainFlow's defaults for this board." if is_site(board.names[0]) else ""
    return Export(f"BrainFlow dump ({board.title})", columns, fs=board.fs, unit="µV", notes=(note,))


def _refuse_long_form(columns: list[Column]) -> None:
    for column in columns:
        if column.role == "channel name":
            raise EntrowatchError(
                f"Its column {column.name!r} puts the channels under one another. "
                "Save the table with one column for each channel."
            )


def _refuse_band_powers(layout: Layout, columns: list[Column]) -> None:
    """Refuse a table of band powers, judged by its signals' names or else by the line above the data."""
    if any(layout.labels):
        names = [column.label for column in columns if column.role == "signal"]
        others = [name for name in names if not names_other_signal(name)]
        found = name_band_powers(names) and not others
    else:
        above = [line for line in layout.title if line.strip() and not is_comment(line)]
        found = above and name_band_powers(split(above[-1], layout.notation.delimiter))
    if found:
        raise _no_waveform(KnownDevice.advice)


def _no_waveform(advice: str) -> EntrowatchError:
    return EntrowatchError(f"It holds summaries, such as band powers, but no waveform. {advice}")


def _on_other_rows(columns: list[Column]) -> list[Column]:
    """Return the columns of other sensors, which are filled only in rows where the fullest column is blank."""
    filled = {column: np.isfinite(column.values) for column in columns if column.role in ("signal", "other")}
    fullest = max(filled.values(), key=np.count_nonzero, default=np.zeros(0, bool))
    return [column for column, rows in filled.items() if np.count_nonzero(rows) > 5 and not np.any(rows & fullest)]


def _rate_column(columns: list[Column]) -> float | None:
    for column in columns:
        values = np.unique(column.values[np.isfinite(column.values)])
        is_named_as_a_rate = stated_rate([f"{column.label} 1"])
        if len(values) == 1 and is_named_as_a_rate:
            return float(values[0])
    return None


def _numbered(columns: list[Column]) -> list[Column]:
    """Name the nameless signals Ch1, Ch2 and so on. A flat or drifting column between two of them is a lead too."""
    signals = [column.index for column in columns if column.role == "signal" and not column.label]
    if not signals:
        return columns
    result = list(columns)
    count = 0
    for column in columns[signals[0] : signals[-1] + 1]:
        if column.index in signals or (not column.label and _may_be_a_bad_lead(column)):
            count += 1
            result[column.index] = replace(column, label=f"Ch{count}", role="signal")
    return result


def _may_be_a_bad_lead(column: Column) -> bool:
    """Tell whether a column is flat, or drifts in steps too varied for a column of time."""
    steps = np.diff(column.values[np.isfinite(column.values)])
    if column.role not in ("other", "time") or not steps.size:
        return False
    drifts = np.mean(steps != 0) > 0.9 and not fluctuates(column.values) and len(np.unique(steps.round(9))) > 20
    is_unix_time = shape_of([column]) == "u"
    return not steps.any() or (drifts and not is_unix_time)


def _openbci_columns(columns: list[Column], title: str) -> list[Column]:
    """Give the columns their roles. Every version of the GUI writes an index, the channels, and then other inputs."""
    named = [column.index for column in columns if re.match(r"(?i)(exg|eeg) channel \d", column.label)]
    leads = named or list(range(1, _count_openbci_leads(columns, title) + 1))
    result = []
    for column in columns:
        if column.index in leads:
            label = column.label if is_site(column.label) else f"Ch{leads.index(column.index) + 1}"
            column = replace(column, label=label, role="signal")
        elif column.index == 0:
            column = replace(column, label="Sample Index", role="counter" if column.role == "counter" else "other")
        elif _is_another_input(column):
            column = replace(column, role="other")
        result.append(column)
    return result


def _count_openbci_leads(columns: list[Column], title: str) -> int:
    stated = re.search(r"number of channels\W*(\d{1,3})", title)
    inputs = sum(column.role not in ("time", "clock", "date") for column in columns[1:])
    largest_board = max((size for size in _OPENBCI_SIZES if size <= inputs), default=inputs)
    count = int(stated[1]) if stated else largest_board
    if not 0 < count < len(columns):
        raise EntrowatchError(
            f"Its heading states {count} channels, but its rows have {len(columns)} cells. "
            "Use the file as OpenBCI GUI wrote it."
        )
    return count


def _is_another_input(column: Column) -> bool:
    """Tell whether a column is an auxiliary input. One may rise as time does, but the GUI stamps in Unix time."""
    if column.role == "time":
        return not np.nanmax(column.values, initial=0) > 1e8
    return column.role in ("signal", "counter")
