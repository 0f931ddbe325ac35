"""Where days and nights begin and end."""

from datetime import datetime, time, timedelta, tzinfo
from typing import Literal, NamedTuple

from ..messages import EARLIEST, LATEST

MORNING_H = 7
EVENING_H = 22
CHECK_S = 180
MARKS_REACH_S = 2 * 86400  # How far back a mark can be made or taken back.


class Bounds(NamedTuple):
    date: str
    part: Literal["day", "night"]
    start: float
    end: float


def bounds_at(unix: float, zone: tzinfo | None) -> Bounds:
    """Return the day or night that holds a time. With no zone, go by this computer's clock."""
    wall = datetime.fromtimestamp(min(max(unix, EARLIEST), LATEST), zone)
    date = wall.date() - timedelta(days=wall.hour < MORNING_H)
    morning, evening = (datetime.combine(date, time(hour), zone).timestamp() for hour in (MORNING_H, EVENING_H))
    if MORNING_H <= wall.hour < EVENING_H:
        return Bounds(date.isoformat(), "day", morning, evening)
    next_morning = datetime.combine(date + timedelta(days=1), time(MORNING_H), zone).timestamp()
    return Bounds(date.isoformat(), "night", evening, next_morning)


def bounds_after(before: Bounds, zone: tzinfo | None) -> Bounds:
    """Return the next period. After a move to another zone it is longer or shorter, and no night comes twice."""
    bounds = bounds_at(before.end, zone)
    while bounds[:2] <= before[:2]:
        bounds = bounds_at(bounds.end, zone)
    return bounds._replace(start=before.end)


def next_night(unix: float) -> float:
    """Return where "done for tonight" ends: two hours into the next night, when the headset should be back on."""
    evening = bounds_at(unix, None)
    if evening.part == "day" and evening.end - unix < 4 * 3600:  # This evening counts as tonight.
        evening = bounds_at(evening.end, None)
    if evening.part == "night":
        evening = bounds_at(evening.end, None)
    return evening.end + 2 * 3600
