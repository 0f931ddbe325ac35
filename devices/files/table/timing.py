"""A table's rate and the time of each row, from its time column, its counter, or the count of rows."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....stream.arrays import Floats
from ....stream.errors import EntrowatchError
from ..eegfile import MAX_FS, MIN_FS, check_rate
from ..rate import (
    SLOWEST_SHARE,
    burst_step,
    has_rate,
    holds_for_a_stretch,
    mean_step,
    nominal_rate,
    part_rates,
    rate_uncertainty,
)
from ..times import LOCAL_TIME_NOTE, is_unix_time, local_shift
from .columns import Column, counter_step
from .exporters import Export
from .stamper import Count, Timing, lie_on_grid, undo_clock_changes
from .title import SECONDS_IN

_MOST_ROOM = 256
_RECENT_UNIX_S = (1.2e9, 2.3e9)  # 2008 to 2042.
_FASTEST_GUESSED_HZ = 2100
_COMPACT_DATE = re.compile(r"(?:20)?\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d")
_UNIT_NAMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


@dataclass(frozen=True)
class Times:
    """The first rows of the column that tells the time."""

    column: Column
    values: Floats
    local: bool
    """Whether the values are clock readings with no zone."""
    polled: bool = False
    """Whether repeated rows were dropped from between the values."""


def find_timing(export: Export, times: Times | None, counts: Floats | None, given_fs: float | None) -> Timing:
    """Work out the timing. `times` and `counts` hold the first samples' stamps and counter values, if any."""
    timing = _rate_and_clock(export, times, counts, given_fs)
    if export.start is None or timing.dated or timing.wall_clock:
        return timing
    first_s = 0.0
    if times and timing.unit_s:
        first_s = float(np.nanmin(times.values[:9])) * timing.unit_s
    shift_s = export.start + local_shift(export.start) - first_s
    return replace(timing, shift_s=shift_s, dated=True, notes=(*timing.notes, LOCAL_TIME_NOTE))


def keeps_rate(export: Export, times: Times, given_fs: float | None) -> bool:
    """Tell whether the rows come at a rate that the file, its device or the user states."""
    fs = export.fs or given_fs
    return has_rate(times.values, [fs] if fs else export.rates, 0.015)


def refuse_slow_rows(export: Export, time: Column | None, fs: float | None) -> None:
    """Refuse a table whose column of time shows too few rows a second for a waveform."""
    if time and (step := _steady_step(time.values)):
        _time_unit(time, time.values, step, export.fs or fs, export.advice)


def _rate_and_clock(export: Export, times: Times | None, counts: Floats | None, given_fs: float | None) -> Timing:
    known_fs = given_fs if export.fs is None else export.fs
    for rate in (known_fs, given_fs):
        if rate is not None:
            check_rate(rate)
    count = _count(counts)
    if times is None:
        if known_fs is None:
            raise EntrowatchError("It has no time column and states no rate. Give the sampling rate with --fs.")
        return Timing(known_fs, count=count)

    values = _readings(times, count, counts)
    step = _steady_step(values)
    unit_s = _time_unit(times.column, values, step, known_fs, export.advice) if step else None
    note = f"The column {times.column.name!r} is not used for time."
    if unit_s:
        try:
            return replace(_stamped(export, times, values * unit_s, unit_s, given_fs), count=count)
        except _OtherRate as other:
            if not given_fs:
                raise EntrowatchError(
                    f"{other} If only the stamps are wrong, and no sample is lost or repeated, give the rate with --fs."
                ) from None
            note = f"{other} They are not used: the rate is that of --fs."
    elif step and count is None and counter_step(values) == 1 and known_fs:
        return Timing(known_fs, count=_count(values), counts_in_time_column=True)
    if known_fs is None:
        slow = (
            f" In milliseconds, it shows {_describe_rate(step / 1000)}, which is no waveform."
            if step > 1000 / MIN_FS
            else ""
        )
        raise EntrowatchError(
            f"It has a column {times.column.name!r} that does not tell the rate.{slow} "
            "If each row is a sample of raw EEG, give the sampling rate with --fs."
        )
    return Timing(given_fs or known_fs, count=count, notes=(note,))


def _readings(times: Times, count: Count | None, counts: Floats | None) -> Floats:
    """Return the time column without clock changes, and with NaN for lost samples so that the rate is not lowered."""
    values = undo_clock_changes(times.values)[0] if times.column.role == "clock" else times.values
    if count is None or counts is None:
        return values
    lost = np.minimum(count.lost(counts), _MOST_ROOM).astype(np.intp)
    places = np.cumsum(1 + lost) - 1
    spread = np.full(places[-1] + 1, np.nan)
    spread[places] = values
    return spread


class _OtherRate(Exception):
    """The stamps show no steady rate, or not the expected one."""


def _stamped(export: Export, times: Times, stamps: Floats, unit_s: float, given_fs: float | None) -> Timing:
    finite = stamps[np.isfinite(stamps)]
    measured = 1 / mean_step(stamps, times.polled)
    burst_s = burst_step(stamps)
    uncertainty = rate_uncertainty(measured, burst_s, len(finite))
    try:
        fs = _stated_rate(export, measured, uncertainty, given_fs)
    except _OtherRate:  # The stretches that stray from the rate are left out later.
        fs = next((rate for rate in _own_rates(export) if holds_for_a_stretch(stamps, rate)), None)
        if fs is None:
            raise
    stated = fs is not None
    if fs is None:
        measured = _lasting_rate(stamps, measured, burst_s, times.polled)
        fs = _measured_rate(measured, uncertainty, given_fs)
    check_rate(fs)
    notes = []
    if not _agrees(measured, fs, uncertainty):
        fault = "missing" if measured < fs else "repeated"
        notes.append(f"Its time stamps show {measured:.4g} rows a second, so samples may be {fault}.")
    start = float(np.median(finite[:9]))
    dated = is_unix_time(start)
    if unit_s != 1 and not dated and not _stated_unit(times.column):
        notes.append(f"The column {times.column.name!r} is read as {_UNIT_NAMES[unit_s]}.")
    if times.local and dated:
        notes.append(LOCAL_TIME_NOTE)
    steps = np.diff(stamps) * fs
    return Timing(
        fs=fs,
        unit_s=unit_s,
        shift_s=local_shift(start) if times.local and dated else 0.0,
        dated=dated,
        wall_clock=times.column.role == "clock",
        burst_s=burst_s,
        on_grid=not times.polled and lie_on_grid(steps[steps < fs]),
        polled=times.polled,
        rate_stated=stated,
        notes=tuple(notes),
    )


def _agrees(hz: float, other_hz: float, uncertainty: float) -> bool:
    return abs(hz / other_hz - 1) <= max(uncertainty, 0.011)


def _own_rates(export: Export) -> tuple[float, ...]:
    return (export.fs,) if export.fs else export.rates


def _stated_rate(export: Export, measured: float, uncertainty: float, given_fs: float | None) -> float | None:
    """Return the file's or device's own rate, if any. Lost packets lower the measured rate, but nothing raises it."""
    rates = _own_rates(export)
    slowest = SLOWEST_SHARE - uncertainty if export.fs else 0.88
    fitting = [rate for rate in rates if slowest < measured / rate < 1.015 + uncertainty]
    if fitting:
        return fitting[0]
    if not rates or (given_fs and _agrees(given_fs, measured, uncertainty)):
        return None
    should = " or ".join(f"{rate:g}" for rate in rates)
    raise _OtherRate(f"Its rate should be {should} Hz, but its time stamps show {measured:.4g} rows a second.")


def _lasting_rate(stamps: Floats, measured: float, burst_s: float, polled: bool) -> float:
    """Return the rate that most of the rows keep to."""
    parts = part_rates(stamps, max(len(stamps) // 8, round(measured * max(5.0, 10 * burst_s))), polled)
    if len(parts) < 3:
        return measured
    middle = float(np.median([part.hz for part in parts]))
    agreeing = [part.hz for part in parts if abs(part.hz / middle - 1) <= 0.03 + part.uncertainty]
    if len(agreeing) < 0.6 * len(parts):
        rates = ", then ".join(f"{part.hz:.3g}" for part in (parts[0], parts[len(parts) // 2], parts[-1]))
        raise _OtherRate(f"Its time stamps show no steady rate: {rates} rows a second.")
    return measured if len(agreeing) == len(parts) else float(np.median(agreeing))


def _measured_rate(measured: float, uncertainty: float, given_fs: float | None) -> float:
    if given_fs and _agrees(given_fs, measured, uncertainty):
        return given_fs
    if given_fs:
        raise _OtherRate(f"Its time stamps show {measured:.4g} rows a second.")
    if uncertainty > 0.05:
        raise EntrowatchError("It is too short for its time stamps to tell the rate. Give it with --fs.")
    return nominal_rate(measured, uncertainty)


def _steady_step(values: Floats) -> float:
    """Return the mean step of values that advance like time, or 0 if they stand still or restart each epoch."""
    step = mean_step(values)
    finite = values[np.isfinite(values)]
    if not 0 < step < np.inf:
        return 0.0
    lag = max(1, len(finite) // 4)
    return step if np.quantile(finite[lag:] - finite[:-lag], 0.4) > 0.3 * lag * step else 0.0


def _stated_unit(column: Column) -> float | None:
    if column.role == "clock":
        return 1.0
    without_camel_case = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{column.label} {column.unit}")
    words = re.findall(r"[^\W\d_]+", without_camel_case.lower())
    return next((SECONDS_IN[word] for word in reversed(words) if word in SECONDS_IN), None)


def _time_unit(column: Column, values: Floats, step: float, fs: float | None, advice: str) -> float | None:
    """Return the seconds in one unit of the column: as stated, as a date implies, or as gives a rate fit for EEG."""
    finite = values[np.isfinite(values)]
    if all(_COMPACT_DATE.fullmatch(f"{value:.15g}") for value in finite[:: 1 + len(finite) // 20]):
        rows_a_second = len(finite) / len(np.unique(finite))
        if 2 < rows_a_second < MIN_FS:
            raise EntrowatchError(f"It has {_describe_rate(1 / rows_a_second)}, not a waveform. {advice}")
    sure = _stated_unit(column) or _unit_as_a_date(float(np.nanmedian(values)))
    if sure:
        step_s = step * sure
        if 1 / step_s < MIN_FS:
            raise EntrowatchError(f"It has {_describe_rate(step_s)}, not a waveform. {advice}")
        return sure if 1 / step_s <= MAX_FS else None
    if MIN_FS <= 1 / step <= MAX_FS / 2:
        return 1.0
    if step == 1 or counter_step(values) == 1:
        return None
    for unit in _UNIT_NAMES:
        rate = 1 / (step * unit)
        if (fs and abs(rate / fs - 1) < 0.1) or (not fs and 90 <= rate <= _FASTEST_GUESSED_HZ):
            return unit
    # Whole numbers may be the ticks of any clock, but fractions are seconds or milliseconds.
    may_be_milliseconds = MIN_FS <= 1000 / step <= _FASTEST_GUESSED_HZ
    if 1 / step < MIN_FS and np.any(finite % 1) and not may_be_milliseconds:
        raise EntrowatchError(
            f"It has {_describe_rate(step)}, not a waveform. {advice} "
            "If its times are not in seconds, put their unit in the heading, as in `time (ms)`."
        )
    return None


def _unit_as_a_date(value: float) -> float | None:
    """Return the unit that makes a value a recent Unix time. An uptime in milliseconds can resemble an older one."""
    earliest, latest = _RECENT_UNIX_S
    return next((unit for unit in (1.0, *_UNIT_NAMES) if earliest < value * unit < latest), None)


def _describe_rate(step_s: float) -> str:
    if abs(step_s - 1) < 0.1:
        return "one row a second"
    return f"one row every {step_s:.3g} seconds" if step_s > 1 else f"{1 / step_s:.2g} rows a second"


def _count(values: Floats | None) -> Count | None:
    step = 0.0 if values is None else counter_step(values)
    if values is None or not step:
        return None
    finite = values[np.isfinite(values)]
    steps = np.diff(finite)
    span = float(np.ptp(finite)) + step
    wraps = np.any(steps == step - span)  # It steps from its highest value to its lowest.
    return Count(step, round(span / step) if wraps else None)
