"""Read a hypnogram's file: a table of start times and stages, or EDF+ annotations."""

import math
import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from ...devices.files.table.title import SECONDS_IN
from ...devices.files.text import DELIMITERS, is_comment, small_text, split_rows
from ...devices.files.times import DAY_S, MOMENT, parse_moments, readings_of
from ...stream.errors import EntrowatchError

STAGES = ("Wake", "REM", "N1", "N2", "N3")
UNSCORED = -1
EPOCH_S = 30.0
_ADVICE = "Give a table of start times and stages."
_SECONDS_IN = SECONDS_IN | {"minute": 60.0, "mins": 60.0} | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_SECONDS_IN |= dict.fromkeys(("epoch", "epochs"), EPOCH_S)

STAGE_PREFIX = re.compile(r"(sleep[ _-]*stage|stage|sleep)[ _:/-]*")
_NAMES = {
    **dict.fromkeys(("w", "wake", "awake", "wk", "s0"), 0),
    **dict.fromkeys(("r", "rem"), 1),
    **{f"{kind}{k}": min(k + 1, 4) for kind in ("n", "s", "nrem", "nrem ") for k in (1, 2, 3, 4)},
    **dict.fromkeys(("sws", "n3/n4"), 4),
    **dict.fromkeys(("?", "", "n/a", "u", "uns", "unscored", "unknown", "art", "artefact", "artifact"), UNSCORED),
    **dict.fromkeys(("m", "mt", "movement", "movement time"), UNSCORED),
}
_FROM_FIVE = {5: 0, 4: 1, 3: 2, 2: 3, 1: 4}, "5 wake, 4 REM, 3 N1, 2 N2 and 1 N3"
_FROM_ZERO = {0: 0, 4: 1, 1: 2, 2: 3, 3: 4}, "0 wake, 1 N1, 2 N2, 3 N3 and 4 REM"


Start = float | time | tuple[datetime, ...]
"""Seconds from the first sample; a time of day; or a date and time, in each way that it can be read."""


class StageRow(NamedTuple):
    start: Start
    length_s: float | None
    stage: int


class Scoring(NamedTuple):
    """A hypnogram as read, before it is laid on a recording."""

    name: str
    rows: list[StageRow]
    assumed: str
    timed: bool = True
    """Whether its rows have times. If it only lists stages, the length of a row was assumed."""


class _Line(NamedTuple):
    number: int
    cells: list[str]


def stage_named(text: str) -> int | None:
    """Return the stage that a text names. A number needs a word before it, as in `Stage 2`. 3 and 4 are both N3."""
    name = text.strip().lower()
    prefix = STAGE_PREFIX.match(name)
    if prefix:
        name = name[prefix.end() :]
        return _NAMES.get(f"s{name}" if name.isdigit() else name) if name else None
    return _NAMES.get(name)


def read_scoring(path: Path) -> Scoring:
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise EntrowatchError(f"Can't read --hypnogram {path}: {error.strerror}. Check the path.") from None
    scoring = _from_edf(path) if start.startswith(b"0       ") and b"EDF+" in start else _from_table(path)
    if all(row.stage == UNSCORED for row in scoring.rows):
        raise EntrowatchError(f"{path.name} holds no sleep stage. {_ADVICE}")
    return scoring


def _from_edf(path: Path) -> Scoring:
    import edfio

    try:
        with warnings.catch_warnings(action="ignore"):
            annotations = edfio.read_edf(path).annotations
    except Exception as error:  # edfio has no error of its own for a damaged file.
        raise EntrowatchError(f"{path.name} is not a readable EDF+ file: {error}. Export it again.") from None
    staged = [(a, stage_named(a.text)) for a in annotations]
    rows = [StageRow(float(a.onset), a.duration or None, stage) for a, stage in staged if stage is not None]
    return Scoring(path.name, rows, "Its times are taken to count from the recording's first sample.")


def _from_table(path: Path) -> Scoring:
    lines = _lines(path)
    single = all(len(line.cells) == 1 for line in lines[1:] or lines)
    first = next((k for k, line in enumerate(lines) if _is_data(line.cells, single)), min(len(lines), 1))
    head = [cell.lower() for cell in lines[first - 1].cells] if first else []
    if first > 1 and len(lines[first - 2].cells) >= len(head) and _are_units(head):
        head = [f"{name.lower()} {unit}" for name, unit in zip_longest(lines[first - 2].cells, head, fillvalue="")]
    lines = lines[first:]
    if not lines:
        return Scoring(path.name, [], "")
    if single:
        stages, assumed = _stages(path, lines, 0)
        rows = [StageRow(k * EPOCH_S, EPOCH_S, stage) for k, stage in enumerate(stages)]
        return Scoring(path.name, rows, f"{assumed} Each row is taken as 30 s, from the first sample.".strip(), False)
    return _from_columns(path, head if len(head) > 1 else [], lines)


def _are_units(cells: list[str]) -> bool:
    units = [cell.strip("()[]-") for cell in cells]
    is_unit = [unit in _SECONDS_IN or bool(re.fullmatch(r"h+:m+(:s+)?", unit)) for unit in units if unit]
    return 2 * sum(is_unit) >= len(is_unit) > 0 and not {"epoch", "epochs", "stage"} & set(units)


def _from_columns(path: Path, head: list[str], lines: list[_Line]) -> Scoring:
    def column(pattern: str) -> int | None:
        return next((k for k, title in enumerate(head) if re.search(pattern, title)), None)

    named_start = next((k for k in (column("onset|start|begin"), column("time")) if k is not None), None)
    at_start = named_start or 0
    if head and re.search(r"(?<![a-z])(end|stop|offset)", head[at_start]):
        raise _refusal(path, lines[0], f"the column {head[at_start][:40]!r} holds ends, not starts")
    if named_start is None and all(line.cells[0] and stage_named(line.cells[0]) is not None for line in lines):
        raise _refusal(path, lines[0], "the stage comes first, and the time after it may be its start, end or length")
    at_length = column("duration")
    at_stage = column("stage|trial_type|description")
    if at_stage is None:
        at_stage = len(head or lines[0].cells) - 1
    for line in lines:
        if len(line.cells) <= max(at_start, at_stage, at_length or 0):
            raise _refusal(path, line, "a column is missing")
    for at in (at_start, at_length):
        _refuse_thousands(path, lines, at, rising=at == at_start)
    stages, on_codes = _stages(path, lines, at_stage)
    starts, on_starts = _starts(path, lines, at_start, head[at_start] if head else "", stages)
    lengths_s = [math.nan] * len(lines)
    if at_length is not None:
        lengths_s = [_number(line.cells[at_length]) * (_unit_s(head[at_length]) or 1.0) for line in lines]
    elif on_starts:
        lengths_s = [math.nan] * (len(lines) - 1) + [EPOCH_S]
    rows = [
        StageRow(start, length_s if length_s > 0 else None, stage)
        for start, length_s, stage in zip(starts, lengths_s, stages, strict=True)
    ]
    if named_start is None and not on_starts:
        on_starts = "The first column is taken as the start."
    return Scoring(path.name, rows, f"{on_codes} {on_starts}".strip())


def _lines(path: Path) -> list[_Line]:
    """Split the lines that are not empty into cells. The later ones decide the delimiter, as a title may come first."""
    texts = [line[:1000] for line in small_text(path, f"It is not a hypnogram. {_ADVICE}")]
    body = [text for text in texts if re.search(r"\w", text) and not text.lstrip().startswith("#")]
    body = body[len(body) // 2 :]
    delimiter = next((mark for mark in DELIMITERS if 2 * sum(mark in text for text in body) >= max(len(body), 1)), None)
    spaced = all(re.match(r"\s*[\d.:]+\s+\S", text) for text in body)
    lines = []
    for number, text in enumerate(texts, 1):
        cells = split_rows([text], delimiter)[0][1] if delimiter else text.strip().split(None, int(spaced))
        if any(cells) and not is_comment(cells):
            lines.append(_Line(number, cells))
    width = max((k + 1 for line in lines for k, cell in enumerate(line.cells) if cell), default=0)
    return [_Line(line.number, line.cells[:width]) for line in lines]


def _is_data(cells: list[str], single: bool) -> bool:
    """Tell whether a line is data, rather than a title or the heading."""
    if single:
        return len(cells) == 1 and (stage_named(cells[0]) is not None or _number(cells[0]).is_integer())
    values = [cell for cell in cells if not math.isnan(_number(cell)) or MOMENT.fullmatch(cell)]
    stages = [stage for cell in cells if cell and (stage := stage_named(cell)) is not None]
    return len(values) + len(stages) > 1 or any(stage != UNSCORED for stage in stages) or cells[0] in values


def _stages(path: Path, lines: list[_Line], column: int) -> tuple[list[int], str]:
    codes, assumed = _convention(path, {_number(line.cells[column]) for line in lines})
    stages = []
    for line in lines:
        cell = line.cells[column]
        code = _number(cell)
        stage = codes.get(int(code), UNSCORED) if code.is_integer() else stage_named(cell)
        if stage is None:
            raise _refusal(path, line, f"{cell[:40]!r} is not a stage")
        stages.append(stage)
    return stages, assumed


def _starts(path: Path, lines: list[_Line], column: int, title: str, stages: list[int]) -> tuple[list[Start], str]:
    """Return each row's start, and a note on what was assumed if they are the numbers of epochs."""
    cells = [line.cells[column] for line in lines]
    numbers = [_number(cell) for cell in cells]
    unit_s = _unit_s(title)
    if unit_s is None and _count_epochs(numbers, stages):
        unit_s = EPOCH_S
    first = min(1.0, numbers[0]) if unit_s == EPOCH_S else 0.0
    starts: list[Start] = []
    for line, cell, number, *readings in zip(lines, cells, numbers, *readings_of(cells), strict=True):
        start = _moment(cell, readings) if math.isnan(number) else (number - first) * (unit_s or 1.0)
        if start is None:
            raise _refusal(path, line, f"{cell[:40]!r} is not a start time")
        starts.append(start)
    return starts, f"Its numbers are taken as epochs of 30 s, counted from {first:g}." if unit_s == EPOCH_S else ""


def _refuse_thousands(path: Path, lines: list[_Line], column: int | None, rising: bool) -> None:
    """Refuse `1,020` among whole numbers, and `1.020` where that would be a step back in time."""
    cells = [] if column is None else [line.cells[column] for line in lines]
    doubtful = [k for k, cell in enumerate(cells) if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
    others = [cell for k, cell in enumerate(cells) if k not in doubtful]
    if not others or any(re.search("[.,]", cell) for cell in others):
        return
    for k in doubtful:
        if "," in cells[k] or (rising and k and _number(cells[k]) < _number(cells[k - 1])):
            raise _refusal(path, lines[k], f"the separator in {cells[k]!r} may be for decimals or thousands")


def _unit_s(title: str) -> float | None:
    """Return the seconds in the unit of a heading such as `time (min)`. `epoch start` does not count epochs."""
    words = re.findall(r"[^\W\d_]+", title)
    if {"onset", "start", "time"} & set(words):
        words = [word for word in words if not word.startswith("epoch")]
    return next((_SECONDS_IN[word] for word in reversed(words) if word in _SECONDS_IN), None)


def _count_epochs(numbers: list[float], stages: list[int]) -> bool:
    """Tell whether the numbers go up by one, and are not the seconds of a scoring that changes only every 30."""
    if len(numbers) < 3 or any(later - earlier != 1 for earlier, later in pairwise(numbers)):
        return False
    changes = [k for k in range(1, len(stages)) if stages[k] != stages[k - 1]]
    return not changes or any(k % EPOCH_S for k in changes)


def _moment(cell: str, readings: list[float]) -> Start | None:
    match = MOMENT.fullmatch(cell)
    if not match:
        return None
    zone = UTC if match["zone"] else None
    if match["date"]:
        moments = [datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=s) for s in readings if abs(s) < 1e10]
        return tuple(moments) or None
    # With two parts it is hours and minutes, which a table of samples would take for minutes and seconds.
    seconds = float(parse_moments([f"1970-01-01 {cell}"], "day first")[0])
    if math.isnan(seconds) or int(match["hour"] or match["minute"]) > 24:
        return None
    return (datetime.min + timedelta(seconds=seconds % DAY_S)).time().replace(tzinfo=zone)


def _refusal(path: Path, line: _Line, problem: str) -> EntrowatchError:
    return EntrowatchError(
        f"{path.name}, line {line.number}: {problem}. A row is a start, in seconds or as a clock time, "
        "and a stage: W, REM, N1, N2, N3 or ?."
    )


def _convention(path: Path, codes: set[float]) -> tuple[dict[int, int], str]:
    if {0, 5} <= codes:
        raise EntrowatchError(
            f"{path.name} has the stage codes 0 and 5, and conventions differ on which is wake. "
            "Write the stages as W, REM, N1, N2 and N3, with ? for unscored."
        )
    stages, meaning = _FROM_ZERO if 0 in codes else _FROM_FIVE
    assumed = (
        f"Its numbers are assumed to mean {meaning}, and any other unscored. Conventions differ: if yours is "
        "another, write the stages by name (W, REM, N1, N2, N3)."
    )
    return stages, assumed if any(code.is_integer() for code in codes) else ""


def _number(text: str) -> float:
    with suppress(ValueError):
        value = float(text.replace(",", "."))
        if abs(value) < 1e11:
            return value
    return math.nan
