"""Sleep stages by YASA, from one lead. They are automatic, and the page says so."""

import warnings
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ...stream.arrays import Floats
from ...stream.causes import RELIABLE
from ...stream.comparable import site
from ..output.needs import requiring_package
from .hypnogram import UNSCORED, Hypnogram, joined, stage_named
from .recording import Recording, RunSpan
from .series import Series

_CENTRAL = ("c4", "c3", "cz", "f4", "f3", "fz")  # YASA learnt from central leads.
_RATE_HZ = 100
_EPOCH_S = 30
_SHORTEST_S = 1800
_LONGEST_S = 16 * 3600
_BREAK_S = 1800  # With no usable EEG for this long, what follows is staged apart.
_PIECE_S = 3600


def check_installed() -> None:
    with requiring_package("--stages auto", "sleep"):
        import yasa  # noqa: F401


def staged(recording: Recording) -> Hypnogram | None:
    """Score the recording's sleep stages. Return None if there is no half hour of usable EEG."""
    series = recording.series
    if not series.reliable_leads():
        return None
    column = series.leads.index(_best_lead(series))
    rows = []
    for period in _worn_periods(series, column):
        first_s, last_s = series.seconds[period[[0, -1]]]
        start_s = max(first_s - series.window_s, 0) // _EPOCH_S * _EPOCH_S
        stages = _predicted(_lead(recording, column, RunSpan(int(series.runs[period[0]]), start_s, last_s)))
        starts_s = start_s + _EPOCH_S * np.arange(len(stages))
        nearest = period[np.searchsorted(series.seconds[period], starts_s + _EPOCH_S).clip(max=len(period) - 1)]
        usable = np.abs(series.seconds[nearest] - starts_s - _EPOCH_S) <= _EPOCH_S
        times = series.ends[nearest] - (series.seconds[nearest] - starts_s)
        rows += [
            (float(t), float(_EPOCH_S), s if ok else UNSCORED) for t, s, ok in zip(times, stages, usable, strict=True)
        ]
    origin = (
        f"The stages are automatic: YASA's, from {series.leads[column]} alone. It learnt from central leads against "
        "a mastoid, and may be far off on others. Nobody has checked them."
    )
    return joined(rows, recording, origin) if rows else None


def _best_lead(series: Series) -> str:
    usable = dict(zip(series.leads, (series.quality >= RELIABLE).sum(axis=0), strict=True))
    good = [lead for lead in series.leads if usable[lead] >= 0.8 * max(usable.values())]
    central = [lead for name in _CENTRAL for lead in good if site(lead.partition("-")[0]) == name]
    return central[0] if central else max(good, key=usable.__getitem__)


def _worn_periods(series: Series, column: int) -> Iterator[np.ndarray]:
    """Yield the indices of the reliable readings in each period for which the headset was worn."""
    reliable = np.flatnonzero(series.quality[:, column] >= RELIABLE)
    breaks = (np.diff(series.ends[reliable]) > _BREAK_S) | (np.diff(series.runs[reliable]) != 0)
    for period in np.split(reliable, np.flatnonzero(breaks) + 1):
        length_s = series.ends[period[-1]] - series.ends[period[0]]
        if length_s >= _SHORTEST_S:
            yield from np.array_split(period, int(length_s // _LONGEST_S) + 1)


def _lead(recording: Recording, column: int, whole: RunSpan) -> Floats:
    """Return one lead's raw EEG at 100 Hz, with missing samples interpolated."""
    starts_s = np.arange(whole.start_s, whole.end_s, _PIECE_S)
    pieces = [RunSpan(whole.run, start_s, min(start_s + _PIECE_S, whole.end_s)) for start_s in starts_s]
    parts = []
    for piece, excerpt in zip(pieces, recording.excerpts(pieces), strict=True):
        x = np.zeros(round((piece.end_s - piece.start_s) * excerpt.fs))
        known = np.flatnonzero(np.isfinite(excerpt.samples[column]))
        if len(known):
            x = np.interp(np.arange(len(x)), known, excerpt.samples[column, known])
        ratio = Fraction(_RATE_HZ / excerpt.fs).limit_denominator(2000)
        parts.append(resample_poly(x - x.mean(), ratio.numerator, ratio.denominator))
    return np.concatenate(parts)


def _predicted(x: Floats) -> list[int]:
    import mne
    import yasa

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = mne.io.RawArray(x[None] * 1e-6, mne.create_info(["EEG"], _RATE_HZ, "eeg"))
        names = yasa.SleepStaging(raw, eeg_name="EEG").predict().hypno
    return [UNSCORED if (stage := stage_named(str(name))) is None else stage for name in names]
