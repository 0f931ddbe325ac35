"""Times as the person's own clock showed them."""

import difflib
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from dateutil.tz import tzlocal

from ...stream.arrays import Floats
from ...stream.days.periods import MORNING_H
from ...stream.errors import EntrowatchError
from ...stream.messages import EARLIEST, LATEST

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME_ALONE = re.compile(r"\d{1,2}:\d\d(:\d\d)?")
_LENGTH = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)")
_QUARTER_S = 900  # Zones change their offset only on a quarter of an hour.


class Clock:
    """The clock of a named time zone, or else of this computer's."""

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

    def stretch(
        self,
        first: str | None,
        last: str | None,
        length: str | None = None,
        end: Callable[[], float] = lambda: math.nan,
    ) -> tuple[float, float]:
        """Return the span of --from, --to and --last. `end` gives the time at which the recording ends.

        A date alone runs from its morning to the end of its night. A time of day alone is the latest before that end,
        or for --to the next after --from.
        """
        if length is not None and first is not None:
            raise EntrowatchError("Give --last or --from, not both.")
        start = -math.inf if first is None else self._moment("--from", first, 0, end)
        after = (lambda: start + 86400) if math.isfinite(start) else end
        stop = math.inf if last is None else self._moment("--to", last, 1, after)
        if length is not None:
            length_s = _seconds_in(length)
            start = (_known(end(), "--last") if last is None else stop) - length_s
        if start >= stop:
            raise EntrowatchError(f"--from {first} is after --to {last}.")
        return start, stop

    def _moment(self, flag: str, text: str, days_on: int, before: Callable[[], float]) -> float:
        text = text.strip()
        if ":" not in text:
            return datetime.combine(date_of(flag, text) + timedelta(days_on), time(MORNING_H), self.zone).timestamp()
        try:
            if _TIME_ALONE.fullmatch(text):
                wall = time.fromisoformat(text.zfill(5 if text.count(":") == 1 else 8))
            else:
                moment = datetime.fromisoformat(text)
                return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()
        except (ValueError, OverflowError):
            raise EntrowatchError(f"{flag} must be a time such as 14:30 or 2026-03-01T14:30, not {text!r}.") from None
        latest = _known(before(), f"{flag} {text}")
        moments = (datetime.combine(self.at(latest).date() - timedelta(days), wall, self.zone) for days in (0, 1))
        return next(moment.timestamp() for moment in moments if moment.timestamp() <= latest)

    def at(self, unix: float) -> datetime:
        return (_EPOCH + timedelta(seconds=round(unix))).astimezone(self.zone)

    def moment(self, unix: float) -> str:
        return f"{self.at(unix):%Y-%m-%d %H:%M:%S}"

    def describe(self, unix: float) -> str:
        return self.name if self.named else f"{self.at(unix).tzname()}, this computer's"

    def wall(self, unix: Floats) -> Floats:
        """Convert Unix times to seconds since 1970 by the local clock, with each midnight at a multiple of 86400."""
        quarters, which = np.unique(unix // _QUARTER_S, return_inverse=True)
        offsets = [self.at(quarter * _QUARTER_S).utcoffset() or timedelta() for quarter in quarters]
        return unix + np.array([offset.total_seconds() for offset in offsets])[which]

    def shift_from_local(self, unix: float) -> float:
        """Return what to add to a time that was read in this computer's zone, to have it read in this one."""
        moment = datetime.fromtimestamp(unix)
        return moment.replace(tzinfo=self.zone).timestamp() - moment.timestamp()


def _known(end: float, what: str) -> float:
    if not EARLIEST < end < LATEST:
        raise EntrowatchError(f"{what} needs a recording with a date, and with some EEG in it.")
    return end


def _seconds_in(length: str) -> float:
    found = _LENGTH.fullmatch(length.strip().lower())
    if not found or not float(found[1]):
        raise EntrowatchError(f"--last must be a length such as 8h, 90min or 14d, not {length!r}.")
    return float(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[found[2][0]]


def date_of(flag: str, text: str) -> date:
    with suppress(ValueError):
        day = date.fromisoformat(text.strip())
        if 1900 <= day.year < 3000:
            return day
    raise EntrowatchError(f"{flag} must be a date such as 2026-03-01, not {text!r}.")


def lasting(seconds: float) -> str:
    """Format a length of time in its two largest units.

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
