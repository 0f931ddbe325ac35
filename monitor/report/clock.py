"""Times as the person's own clock showed them."""

import difflib
import math
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from dateutil.tz import tzlocal

from ...stream.arrays import Floats
from ...stream.days.periods import MORNING_H
from ...stream.errors import EntrowatchError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUARTER_S = 900  # Zones change their offset only on a quarter of an hour.


class Clock:
    """In the zone named, or else in this computer's."""

    def __init__(self, name: str | None) -> None:
        self.named = name is not None
        self.name = "this computer's time zone"
        self.zone: tzinfo = tzlocal()
        if name is not None:
            known = {zone.lower(): zone for zone in available_timezones()}
            wanted = name.strip().lower().replace(" ", "_")
            if wanted not in known:
                close = [zone for zone in known if zone.endswith(f"/{wanted}")]
                close += difflib.get_close_matches(wanted, known, 1)
                example = known[close[0]] if close else "Asia/Taipei"
                raise EntrowatchError(f"--timezone {name!r} is not known. Give a name such as {example}.")
            self.name = known[wanted]
            self.zone = ZoneInfo(known[wanted])

    def stretch(self, first: str | None, last: str | None) -> tuple[float, float]:
        """From the morning of one date to the end of the night that begins on the other."""
        ends = [-math.inf, math.inf]
        for k, (flag, text) in enumerate((("--from", first), ("--to", last))):
            if text is not None:
                ends[k] = datetime.combine(
                    date_of(flag, text) + timedelta(days=k), time(MORNING_H), self.zone
                ).timestamp()
        if ends[0] >= ends[1]:
            raise EntrowatchError(f"--from {first} is after --to {last}.")
        return ends[0], ends[1]

    def at(self, unix: float) -> datetime:
        return (_EPOCH + timedelta(seconds=round(unix))).astimezone(self.zone)

    def moment(self, unix: float) -> str:
        return f"{self.at(unix):%Y-%m-%d %H:%M:%S}"

    def describe(self, unix: float) -> str:
        return self.name if self.named else f"{self.at(unix).tzname()}, this computer's"

    def wall(self, unix: Floats) -> Floats:
        """Seconds since 1970 by the clock on the wall, with each midnight at a multiple of 86400."""
        quarters, which = np.unique(unix // _QUARTER_S, return_inverse=True)
        offsets = [self.at(quarter * _QUARTER_S).utcoffset() or timedelta() for quarter in quarters]
        return unix + np.array([offset.total_seconds() for offset in offsets])[which]

    def shift_from_local(self, unix: float) -> float:
        """What to add to a time that was read in this computer's zone, to have it read in this one."""
        moment = datetime.fromtimestamp(unix)
        return moment.replace(tzinfo=self.zone).timestamp() - moment.timestamp()


def date_of(flag: str, text: str) -> date:
    with suppress(ValueError):
        day = date.fromisoformat(text.strip())
        if 1900 <= day.year < 3000:
            return day
    raise EntrowatchError(f"{flag} must be a date such as 2026-03-01, not {text!r}.")


def lasting(seconds: float) -> str:
    """A length of time in its two largest units.

    >>> lasting(61), lasting(5026), lasting(7 * 86400)
    ('61 s', '1 h 24 min', '7 d')
    """
    if seconds < 119.5:
        return f"{seconds:.0f} s"
    if seconds < 599.5:
        parts = zip(divmod(round(seconds), 60), ("min", "s"), strict=True)
    elif seconds < 48 * 3600:
        parts = zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 3600), 24), ("d", "h"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


ALWAYS = (-math.inf, math.inf)
