"""Convert dates and clock times, as files write them, to seconds."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal

import numpy as np

from ...stream.arrays import Floats

LOCAL_TIME_NOTE = "Its clock is read in this computer's time zone."
DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)

DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}\.?|\d{4}[-/]\d{1,2}[-/]\d"
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
MOMENT = re.compile(
    rf"['\[]?(?:(?P<date>{DATE})(?:,? +|[T_]))?"
    r"(?:(?P<hour>\d{1,3}):)?(?P<minute>\d{1,2}):(?P<second>\d\d)(?:(?P<point>[.,:])(?P<fraction>\d{1,12}))?"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?['\]]?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?")

Order = Literal["day first", "month first", "undated"]
_ORDERS: tuple[Order, Order] = ("day first", "month first")


def is_unix_time(seconds: float) -> bool:
    """Tell whether a time lies between 1995 and 2100, which is more seconds than any computer has been up."""
    return 7.9e8 < seconds < 4.1e9


def local_shift(clock_s: float) -> float:
    """Return what to add to a local clock reading, counted as if it were UTC, to get Unix time."""
    whole = math.floor(clock_s)
    return (_EPOCH + timedelta(seconds=whole)).timestamp() - whole


def date_order(cells: Sequence[str]) -> Order:
    """Work out whether a column's dates put the day or the month first. 01/02/2024 is ambiguous, and so undated."""
    dates = {match["date"] for cell in cells if (match := MOMENT.fullmatch(cell.strip())) and match["date"]}
    days = {order: [_day(text, order) for text in dates] for order in _ORDERS}
    fitting: list[Order] = [order for order in _ORDERS if dates and not np.isnan(days[order]).any()]
    alike = all(re.match(r"\d{4}|\d+\.|.*[A-Za-z]", text) for text in dates)
    if len(fitting) == 1 or (fitting and alike):
        return fitting[0]
    return "undated"


def parse_moments(cells: Sequence[str], order: Order) -> Floats:
    """Convert cells to seconds since 1970, or since midnight if undated, with NaN for an unreadable one.

    A time with no zone counts as UTC.
    """
    cells = [cell.strip() for cell in cells]
    if order != "undated" and cells and _ISO.fullmatch(cells[0]) and len(set(map(len, cells))) == 1:
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            return np.array(cells, "datetime64[us]").astype(np.int64) / 1e6
    return np.array([_moment(cell, order) for cell in cells], np.float64)


def moment_of(day: str, clock: str, order: Order | None = None) -> float | None:
    """Convert a date and a time of day as `parse_moments` does. Return None if they are unreadable or ambiguous."""
    cells = [f"{day} {clock}"]
    order = order or date_order(cells)
    seconds = math.nan if order == "undated" else float(parse_moments(cells, order)[0])
    return seconds if is_unix_time(seconds) else None


def readings_of(cells: Sequence[str]) -> list[Floats]:
    """Convert dates, with or without a time, as `parse_moments` does. If the order is ambiguous, return both."""
    cells = [f"{cell} 00:00" if re.fullmatch(DATE, cell) else cell for cell in cells]
    readable = [cell for cell in cells if any(math.isfinite(_moment(cell, order)) for order in _ORDERS)]
    order = date_order(readable)
    readings = [parse_moments(cells, each) for each in _ORDERS if order in (each, "undated")]
    most = max(np.isfinite(reading).sum() for reading in readings)
    return [reading for reading in readings if np.isfinite(reading).sum() == most]


def _moment(cell: str, order: Order) -> float:
    match = MOMENT.fullmatch(cell)
    if not match:
        return math.nan
    day, hour, minute, second, point, fraction, half, zone = match.groups()
    if day and not hour:
        hour = minute
        minute = second
        second = "0"
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half[0] in "Pp")
    seconds: float = hours * 3600 + int(minute) * 60 + int(second)
    if order != "undated":
        seconds += _day(day, order) * DAY_S if day else math.nan
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        seconds -= int(zone[0] + "1") * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)
    if fraction:
        # After a colon come milliseconds, which may lack their leading zeros.
        seconds += int(fraction) / 10 ** max(len(fraction), 3 * (point == ":"))
    return seconds


@lru_cache(maxsize=64)
def _day(text: str, order: Order) -> float:
    """Return the days since 1970, or NaN."""
    numeric = "%d %m" if order == "day first" else "%m %d"
    plain = " ".join(re.findall(r"\w+", text))
    for layout in (
        "%Y %m %d",
        f"{numeric} %Y",
        f"{numeric} %y",
        "%d %b %Y",
        "%d %b %y",
        "%d %B %Y",
        "%b %d %Y",
        "%B %d %Y",
    ):
        with suppress(ValueError):
            return (datetime.strptime(plain, layout).date() - date(1970, 1, 1)).days
    return math.nan
