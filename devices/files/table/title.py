"""Read the rate, unit, start and column names from the lines above a table."""

import re
from collections.abc import Sequence

from ....stream.source.units import microvolts_per
from ..times import DATE, moment_of

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_SEPARATOR = r"[\s:=,;\"']*"
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)_?|\bsampling(?=:)|\bsampled at"
    r"|\b(?:s?rate|sfreq|fs)(?:_hz)?\b|abtast\w+)"
    rf"\s*(?:[(\[](k?hz)[)\]])?{_SEPARATOR}(?:eeg_?)?{_NUMBER}{_SEPARATOR}(k?hz)?"
)
_INTERVAL = re.compile(rf"sampl\w*[ _]?(?:interval|period)\s*(?:[(\[](\w+)[)\]])?{_SEPARATOR}{_NUMBER}\s*(\w*)")
_UNIT = re.compile(
    rf"(?:(?:\b|_)units?\b|\beinheit\b|\b(?:data|values|amplitudes?) in\b){_SEPARATOR}[(\[]?([^\s,;\"')\]]+)"
)
_DATE_LINE = re.compile(
    rf"(?i)\W*(?:start|record(?:ing|ed))?[ _]?date\b{_SEPARATOR}({DATE})(?:[ ,T]+(\d+:[\d:.]+(?: ?[ap]m)?))?"
)
_TIME_LINE = re.compile(rf"(?i)\W*(?:start|record(?:ing|ed))?[ _]?time\b{_SEPARATOR}(\d+:[\d:.]+(?: ?[ap]m)?)")
SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}


def stated_rate(title: Sequence[str]) -> float | None:
    """Return the rate in lines such as `Sampling Rate: 256 Hz` or `SamplingInterval[ms]=2`."""
    for line in title:
        line = line.lower()
        match = _RATE.search(line)
        if match and not re.search(r"(?:heart|pulse|baud|frame)\W*$", line[: match.start()]):
            # No EEG is sampled at 1 Hz, so 1,000 Hz is a thousand.
            thousands = "khz" in (match[1], match[3]) or re.fullmatch(r"[1-9][.,]\d{3}", match[2])
            return round(_number(match[2]) * (1000 if thousands else 1), 6)
        match = _INTERVAL.search(line)
        if match and (unit_s := SECONDS_IN.get(match[1] or match[3])):
            return round(1 / (_number(match[2]) * unit_s), 6) if _number(match[2]) else None
    return None


def stated_unit(title: Sequence[str]) -> str:
    units = (match[1] for line in title for match in _UNIT.finditer(line.lower()))
    return next((unit for unit in units if microvolts_per(unit)), "")


def stated_start(title: Sequence[str], month_first: bool = False) -> float | None:
    """Return the clock's reading in lines such as `Date = 2018-04-20` and `Time = 11:28:18`."""
    date = next(filter(None, map(_DATE_LINE.match, title)), None)
    time = next(filter(None, map(_TIME_LINE.match, title)), None)
    if date is None:
        return None
    clock = date[2] or (time[1] if time else "")
    return moment_of(date[1], clock, "month first" if month_first else None)


def stated_labels(title: Sequence[str]) -> list[str]:
    """Return the column names of Emotiv's older exports, whose one heading line has `labels:COUNTER AF3 ...`."""
    match = re.search(r"(?i)\blabels:([^,;]+)", " ".join(title))
    return match[1].split() if match else []


def _number(text: str) -> float:
    return float(text.replace(",", "."))
