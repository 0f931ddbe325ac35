"""The EEG band: a low-pass, with the floor that muscle and the amplifier add taken out."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ._sorting import Indices
from .checks import as_signal, positive
from .detrenders import bridge
from .kernels import empty, full, kernel, median, summing, zeros
from .spectral import hann, mean_power, taper_segments

REACH_S = 0.25  # Of the filter, to each side.
_SPECTRUM_S = 8
_FLOOR_HZ = (64, 96)
_FLOOR_IN_BAND = 1.15  # Amplifiers and their decimation have begun to roll off where the floor is measured.
_LEAST_WEIGHT = 0.15
_SMOOTHING = np.array([1, 3, 4, 3, 1]) / 12  # Over bins 1 Hz apart.


def eeg_band(x: ArrayLike, fs: float, cutoff: float = 40.0, *, mask: ArrayLike | None = None) -> Floats:
    """Return one lead below `cutoff` Hz, without the floor of muscle and noise. Its SampEn is `sampen_band`.

    Above 64 Hz the scalp gives little but muscle and noise, which add about as much at every frequency. Their
    density N is taken from 64-96 Hz, and the band is weighted by sqrt(1 - N / P(f)), where P is the signal's
    own. That leaves the spectrum of the EEG alone. Below a rate of 192 Hz there is only the low-pass.

    The filter has no delay. NaN, and True in `mask`, give NaN and do not spread.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    cutoff : float
        In Hz.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    array of shape (n,)
        In the unit of x.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha, fast = np.sin(2 * np.pi * 10 * t), np.sin(2 * np.pi * 55 * t)
    >>> bool(np.abs(eeg_band(alpha + fast, 256) - alpha)[64:-64].max() < 0.01)
    True
    """
    signal = as_signal(x, mask)
    band = BandFilter(positive("fs", fs), positive("cutoff", cutoff), recorded_hz=fs)
    return band(signal[None], 0, 0, len(signal))[0]


class BandFilter:
    """The band's filter for signals at `fs` that were recorded at `recorded_hz`."""

    def __init__(self, fs: float, cutoff_hz: float, recorded_hz: float) -> None:
        self._fs = fs
        self._has_floor = min(fs, recorded_hz) >= 2 * _FLOOR_HZ[1]
        self._taps_by_bin = _taps_by_bin(fs, min(cutoff_hz, fs / 2))

    def __call__(self, x: Floats, first: int, start: int, stop: int) -> Floats:
        """Return x[:, start:stop] filtered. Each lead's weights come from its spectrum from `first` on."""
        size = max(2, round(self._fs))
        whole = x[:, first:].copy()
        stretches = np.zeros((len(x), 2), np.intp)
        segments = np.empty((len(x) * (2 * whole.shape[1] // size + 1), size))
        edges = _bridge_and_taper(whole, self._has_floor, hann(size), stretches, segments)
        taps = _taps(np.fft.rfft(segments[: edges[-1]]), edges, size, self._fs, self._taps_by_bin)
        return _filtered(x, whole, stretches, taps, start, stop)


class StreamedBand:
    """The EEG band of a stream. Each sample gets its value once, with no delay beyond the detrend's.

    The filter follows the spectrum of the last 8 s, and looks ahead into samples that are all but final.
    """

    def __init__(self, leads: int, rate: float, cutoff_hz: float, recorded_hz: float) -> None:
        self._filter = BandFilter(rate, cutoff_hz, recorded_hz)
        self._size = int(_SPECTRUM_S * rate)
        self._before = np.full((leads, round(REACH_S * rate)), np.nan)

    def push(self, detrended: Floats, start: int, stop: int) -> Floats:
        """Return the band of detrended[:, start:stop], which has just become final. What lies before is overwritten."""
        reach = self._before.shape[1]
        detrended[:, start - reach : start] = self._before
        self._before = detrended[:, stop - reach : stop].copy()
        return self._filter(detrended, detrended.shape[1] - self._size, start, stop)


@lru_cache(maxsize=8)
def _taps_by_bin(fs: float, cutoff_hz: float) -> Floats:
    """Return a row of taps for each whole frequency. The rows add up to a Hamming-windowed low-pass."""
    lags = np.arange(-round(REACH_S * fs), round(REACH_S * fs) + 1)
    edges = np.append(np.arange(0.5, cutoff_hz), cutoff_hz)[:, None] / fs
    below_each_edge = 2 * edges * np.sinc(2 * edges * lags) * np.hamming(len(lags))
    return np.diff(below_each_edge, axis=0, prepend=0) / below_each_edge[-1].sum()


@kernel
def _bridge_and_taper(x: Floats, tapered: bool, taper: Floats, stretches: Indices, segments: Floats) -> Indices:
    """Bridge every break, and note where each lead starts and stops. Return the edges between leads' segments."""
    edges = zeros(len(x) + 1, np.intp)
    for lead, row in enumerate(x):
        edges[lead + 1] = edges[lead]
        for stretch in bridge(row, len(row)):
            stretches[lead, 0] = stretch[0]
            stretches[lead, 1] = stretch[1]
            if tapered:
                edges[lead + 1] += taper_segments(row[stretch[0] : stretch[1]], taper, segments[edges[lead] :])
    return edges


@kernel
def _taps(transforms: NDArray[np.complex128], edges: Indices, size: int, fs: float, taps_by_bin: Floats) -> Floats:
    """Return a row of taps for each lead. A lead with no segments gets the plain low-pass."""
    taps = zeros((len(edges) - 1, taps_by_bin.shape[1]))
    for lead, row in enumerate(taps):
        weights = full(len(taps_by_bin), 1.0)
        if edges[lead + 1] > edges[lead]:
            _weigh(mean_power(transforms[edges[lead] : edges[lead + 1]], size, fs), weights)
        for hz, weight in enumerate(weights):
            for k in range(len(row)):
                row[k] += weight * taps_by_bin[hz, k]
    return taps


@kernel
def _weigh(power: Floats, weights: Floats) -> None:
    floor = _FLOOR_IN_BAND * median(power[_FLOOR_HZ[0] : _FLOOR_HZ[1] + 1])
    for hz in range(len(weights)):
        smoothed = 0.0
        for k in range(len(_SMOOTHING)):
            smoothed += _SMOOTHING[k] * power[min(max(hz + k - 2, 1), len(power) - 1)]
        if smoothed > 0:
            weights[hz] = np.sqrt(max(1 - floor / smoothed, _LEAST_WEIGHT**2))


@summing
def _filtered(x: Floats, whole: Floats, stretches: Indices, taps: Floats, start: int, stop: int) -> Floats:
    """Filter x[:, start:stop]. `whole` is the end of x with its breaks bridged, and its outermost values are held."""
    reach = taps.shape[1] // 2
    skipped = x.shape[1] - whole.shape[1]
    y = full((len(x), stop - start), np.nan)
    padded = empty(stop - start + 2 * reach)
    for lead in range(len(x)):
        known = whole[lead, stretches[lead, 0] : stretches[lead, 1]]
        if not len(known):
            continue
        offset = 0.0  # The offset bypasses the filter, whose gain changes.
        for i in range(len(known)):
            offset += known[i]
        offset /= len(known)
        first = start - reach - skipped - stretches[lead, 0]
        for i in range(len(padded)):
            padded[i] = known[min(max(first + i, 0), len(known) - 1)] - offset
        row = taps[lead]
        for i in range(stop - start):
            total = 0.0
            for k in range(len(row)):
                total += row[k] * padded[np.uintp(i + k)]
            if x[lead, start + i] == x[lead, start + i]:
                y[lead, i] = total + offset
    return y
