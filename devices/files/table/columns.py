"""Work out each column's role, from its name and from how its values behave."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ....stream.arrays import Floats
from ....stream.errors import EntrowatchError
from ....stream.source.channels import is_site, names_other_signal
from ....stream.source.units import microvolts_per, split_unit
from ..times import MOMENT, is_unix_time
from .cells import is_date, is_missing
from .layout import Layout
from .rows import TableRows

Role = Literal["signal", "time", "clock", "date", "counter", "marker", "valid", "invalid", "channel name", "other"]
"""A column's role. `time` is a number and `clock` a written time. `valid` and `invalid` flag samples."""

_TIME = re.compile(
    r"time|stamp|zeit|temps|tiempo|tempo|tijd|elapsed"
    r"|^(?:t|ts|s|ms|secs?|m?seconds?|milli\w*|micros|unix\w*)(?:$|[ _(\[])"
)
_INDEX = re.compile(r"index|count|^(?:samples?|n|no|nr|idx|row|seq\w*|#)(?:$|[ _.]?(?:id|n[or]|num\w*|#))|^unnamed")
_MARKER = re.compile(r"mark|event|trig|stim|annot|comment|elements|^(?:label|note)s?$")
_NAMES_CHANNEL = re.compile(r"(?:ch|channel|electrode|lead|sensor)[ _]?(?:name|id|label|position)?")
_HEXADECIMAL = re.compile(r"(?i)(?:0x)?[0-9a-f]{3,8}")
_CHANNEL = re.compile(r"(?:eeg|exg|raw|ch|chan|channel|lead|electrode|[a-h])[\W_]*\d+|.*(?:eeg|exg).*")
_EMOTIV_LEVEL = (3000, 5500)  # The middle of Emotiv's range in µV, give or take an electrode's offset.
_NANOVOLT_STEP = 100


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    label: str
    unit: str
    role: Role
    values: Floats
    """The column's first rows, as numbers."""
    count_uv: float | None = None
    """The microvolts in one count, where its device is known."""

    @property
    def name(self) -> str:
        return self.label or f"Column {self.index + 1}"


def find_columns(layout: Layout, head: TableRows) -> list[Column]:
    cells = [head.sample(index) for index in range(layout.width)]
    numeric = [index for index in range(layout.width) if _holds_numbers(layout, cells[index])]
    numbers = dict(zip(numeric, head.numbers(numeric), strict=True))
    columns = []
    for index, heading in enumerate(layout.labels):
        label, unit = split_unit(heading)
        unit = unit or layout.units[index]
        if index in numbers:
            values = numbers[index]
            role = number_role(label, values)
        else:
            values = np.full(len(head), np.nan)
            _refuse_hexadecimal(label, index, cells[index])
            role = _text_role(label, cells[index])
        if role == "other" and microvolts_per(unit) and not names_other_signal(label):
            role = "signal"
        columns.append(Column(index=index, label=label, unit=unit, role=role, values=values))
    return _settle_signals(columns)


def counter_step(values: Floats) -> float:
    """Return the step of a column that counts samples, or zero if it does not."""
    steps = np.diff(values[np.isfinite(values)])
    if steps.size < 3 or np.any(steps % 1):
        return 0.0
    step = _usual_rise(steps, 0.85)
    if step or steps.size < 2000:
        return step
    # A failing link upsets a counter for a while. No signal rises evenly for so many rows.
    return max(_usual_rise(part, 0.98) for part in np.array_split(steps, steps.size // 1000))


def _usual_rise(steps: Floats, share: float) -> float:
    step = float(np.median(steps))
    return step if step > 0 and np.mean(steps == step) > share else 0.0


def fluctuates(values: Floats) -> bool:
    """Tell whether values go up and down from sample to sample, as EEG does, in some part of the column."""
    steps = np.diff(values[np.isfinite(values)])
    parts = np.array_split(steps, 1 + len(steps) // 500)
    return any(part.size and min(np.mean(part > 0), np.mean(part < 0)) > 0.15 for part in parts)


def _rises(values: Floats) -> bool:
    """Tell whether values keep rising, as time does, apart from jitter and a reset or two."""
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return False
    steps = np.diff(values)
    falls = np.count_nonzero(steps < 0)
    if falls / len(steps) < 0.01 and np.count_nonzero(steps > 0) >= max(2, 10 * falls):
        return True
    lag = max(1, len(values) // 20)
    rises_in_the_long_run = np.mean(values[lag:] > values[:-lag]) > 0.98
    return bool(falls / len(steps) < 0.25 and rises_in_the_long_run)


def _holds_numbers(layout: Layout, cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * int(np.isfinite(layout.notation.numbers(filled)).sum()) >= len(filled)


def _refuse_hexadecimal(label: str, index: int, cells: list[str]) -> None:
    """Refuse a lead in hexadecimal. It would be skipped as text, while its quiet neighbours would be read."""
    may_be_a_lead = not label or _CHANNEL.fullmatch(label.lower())
    if may_be_a_lead and len(set(cells)) > 10 and all(map(_HEXADECIMAL.fullmatch, cells)):
        raise EntrowatchError(
            f"Column {index + 1} holds hexadecimal numbers, such as {cells[0]}. Convert them to decimal."
        )


def _text_role(label: str, cells: list[str]) -> Role:
    if 2 * sum(bool(MOMENT.fullmatch(cell)) for cell in cells) > len(cells):
        return "clock"
    if 2 * sum(map(is_date, cells)) > len(cells):
        return "date"
    if is_site(label):
        return "signal"
    if len(set(cells)) > 1 and (_NAMES_CHANNEL.fullmatch(label.lower()) or all(map(is_site, cells))):
        return "channel name"
    if _TIME.search(label.lower()):
        return "time"
    return "marker" if _MARKER.search(label.lower()) or not label else "other"


def number_role(label: str, values: Floats) -> Role:
    """Return a numeric column's role, by its name if that settles it, and otherwise by its values."""
    if is_site(label):
        return "signal"
    return _role_by_name(label.lower(), values) or _role_by_values(label, values)


def _role_by_name(name: str, values: Floats) -> Role | None:
    if _NAMES_CHANNEL.fullmatch(name) and _holds_channel_numbers(values):
        return "channel name" if np.ptp(values) else "other"
    if _MARKER.search(name):
        describes_markers = re.search("index|type|time", name)
        changes = np.count_nonzero(np.diff(np.nan_to_num(values)))
        return "other" if describes_markers or changes > 10 + len(values) / 4 else "marker"
    if name in ("validation indicator", "valid"):
        return "valid" if np.mean(values == 1) > 0.5 else "other"
    if name.endswith("interpolated"):
        return "invalid" if np.mean(values == 0) > 0.5 else "other"
    return "time" if _TIME.search(name) else None


def _holds_channel_numbers(values: Floats) -> bool:
    return set(np.unique(values)) <= set(range(65)) and bool(values.any())


def _role_by_values(label: str, values: Floats) -> Role:
    named_as_index = bool(_INDEX.search(label.lower()))
    step = counter_step(values)
    wraps = bool(np.any(np.diff(values) < 0))
    if step and (named_as_index or step == 1 or wraps):
        return "counter"
    if named_as_index and not fluctuates(values):
        return "other"
    if not names_other_signal(label):
        if _CHANNEL.fullmatch(label.lower()):
            return "signal"
        if _rises(values):
            return "time"
    return "signal" if fluctuates(values) else "other"


def _settle_signals(columns: list[Column]) -> list[Column]:
    """Review the signals together. Some may be motion sensors, and if there is none, flat columns may be leads."""
    signals = [column for column in columns if column.role == "signal" and not names_other_signal(column.label)]
    if not signals:
        quiet = [column for column in columns if column.role == "other" and np.isfinite(column.values).any()]
        return [replace(column, role="signal") if column in quiet else column for column in columns]
    nameless = [column for column in signals if not column.label]
    not_eeg = nameless if len(nameless) < len(signals) else _far_smaller(nameless)
    return [replace(column, role="other") if column in not_eeg else column for column in columns]


def _far_smaller(columns: list[Column]) -> list[Column]:
    """Return the columns that vary far less than the rest, as acceleration in g does beside EEG in µV or counts."""
    steps = [typical_step(column.values) for column in columns]
    usual = float(np.quantile(steps, 0.75, method="higher"))
    if usual <= 1:
        return []
    return [column for column, step in zip(columns, steps, strict=True) if step < min(usual / 50, 0.3)]


def typical_step(values: Floats) -> float:
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def shape_of(columns: list[Column]) -> str:
    """Describe a table with no names by one letter for each column, as the patterns in `known_devices` do.

    `x` is text or nothing, `u` Unix time, `e` a signal at Emotiv's level, `n` whole numbers that move as
    nanovolts do, `w` other whole numbers, and `f` anything else.
    """
    return "".join(map(_letter, columns))


def is_whole(column: Column) -> bool:
    return not np.any(column.values[np.isfinite(column.values)] % 1)


def _letter(column: Column) -> str:
    values = column.values[np.isfinite(column.values)]
    if not values.size:
        return "x"
    level = float(np.median(values))
    if column.role == "time" and any(is_unix_time(level / 1000**power) for power in range(4)):
        return "u"
    if _EMOTIV_LEVEL[0] < level < _EMOTIV_LEVEL[1] and fluctuates(values) and typical_step(values) < _NANOVOLT_STEP:
        return "e"
    if is_whole(column):
        return "n" if typical_step(values) > _NANOVOLT_STEP else "w"
    return "f"
