"""Spectral entropy, band powers and the like, from one Welch spectrum that tolerates unusable samples."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ..readings import BAND_FIELDS, BANDS_HZ, SPECTRUM_HZ
from .checks import as_signal, positive
from .detrenders import BRIDGED_S, bridge
from .kernels import empty, kernel, summing, zeros

_MAINS_REACH_HZ = 1.5
_BAND_EDGES_HZ = np.array(list(BANDS_HZ.values()))
_THETA = 1
_ALPHA = 2


def power_spectrum(
    x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Return frequencies in Hz and power per Hz, by Welch's method with half-overlapping Hann segments.

    A break of up to 0.1 s is bridged by a line, and a segment with a longer one is left out. The power is
    NaN if no segment remains.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    segment_s : float
        The length of a segment, in seconds.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    (array, array)
        The frequencies, and the power in x's unit squared per Hz.

    References
    ----------
    Welch (1967), IEEE Trans Audio Electroacoust 15:70.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> frequencies, power = power_spectrum(alpha, 256)
    >>> float(frequencies[power.argmax()])
    10.0
    """
    signal = as_signal(x, mask)
    fs = positive("fs", fs)
    size = max(2, round(positive("segment_s", segment_s) * fs))
    bridge(signal, int(BRIDGED_S * fs))
    segments = np.empty((2 * len(signal) // size + 1, size))
    count = taper_segments(signal, hann(size), segments)
    return frequencies_of(size, fs), mean_power(np.fft.rfft(segments[:count]), size, fs)


def frequencies_of(size: int, fs: float) -> Floats:
    return np.arange(size // 2 + 1, dtype=np.float64) * (fs / size)


@lru_cache(maxsize=8)
def hann(size: int) -> Floats:
    """Return a Hann taper whose squares add up to 1."""
    taper = np.hanning(size + 1)[:-1]
    return taper / np.linalg.norm(taper)


@kernel
def taper_segments(x: Floats, taper: Floats, segments: Floats) -> int:
    """Write the half-overlapping segments that hold no NaN to the first rows of `segments`, and count them."""
    size = len(taper)
    count = 0
    for start in range(0, len(x) - size + 1, size - size // 2):
        count += taper_segment(x[start:], taper, segments[count])
    return count


@summing
def taper_segment(x: Floats, taper: Floats, segment: Floats) -> bool:
    """Write the start of x to `segment`, less its mean and tapered. Return False if it holds NaN."""
    size = len(taper)
    origin = x[0]  # So that a constant has no power, not rounding error.
    for i in range(size):
        segment[i] = x[i] - origin
    total = 0.0
    for i in range(size):
        total += segment[i]
    for i in range(size):
        segment[i] = (segment[i] - total / size) * taper[i]
    return total == total


@kernel
def mean_power(transforms: NDArray[np.complex128], size: int, fs: float) -> Floats:
    """Return the power per Hz from the Fourier transforms of segments of `size` samples, or NaN if there are none."""
    power = zeros(transforms.shape[1])
    for row in range(len(transforms)):
        for k in range(len(power)):
            power[k] += transforms[row, k].real ** 2 + transforms[row, k].imag ** 2
    to_density(power, len(transforms), size, fs)
    return power


@kernel
def to_density(squares: Floats, segments: int, size: int, fs: float) -> None:
    """Turn the sum of some segments' squared transforms into power per Hz, in place."""
    scale = 1 / (fs * segments)
    for k in range(len(squares)):
        has_a_mirror_image = 0 < 2 * k < size
        squares[k] *= 2 * scale if has_a_mirror_image else scale


def spectral_entropy(x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None) -> float:
    """Return the Shannon entropy of the normalised `power_spectrum` over 0.5-40 Hz, divided by ln(number of bins).

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    segment_s : float
        The length of a segment, in seconds.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    float
        From 0 for a pure tone to 1 for white noise.

    Examples
    --------
    >>> round(spectral_entropy(np.random.default_rng(0).normal(size=25_600), 256), 2)
    1.0
    """
    return entropy_of_spectrum(*power_spectrum(x, fs, segment_s, mask=mask))


def band_powers(x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None) -> dict[str, float]:
    """Return `delta`, `theta`, `alpha` and `beta` in x's unit squared, `delta_rel` and so on, and `alpha_theta`.

    The bands are 1.5-3.5, 3.5-7.5, 7.5-12.5 and 12.5-25 Hz. A bin on an edge is shared between its two sides.
    Relative power is a share of the four bands' sum.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    segment_s : float
        The length of a segment, in seconds.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    dict of str to float
        By the names above.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> round(band_powers(alpha, 256)["alpha"])  # 20² / 2
    200
    """
    frequencies, power = power_spectrum(x, fs, segment_s, mask=mask)
    return dict(zip(BAND_FIELDS, band_values(frequencies, power, _BAND_EDGES_HZ).tolist(), strict=True))


@kernel
def entropy_of_spectrum(frequencies: Floats, power: Floats) -> float:
    first = stop = 0
    for hz in frequencies:
        first += hz <= 0.5 - 1e-9
        stop += hz < 40 + 1e-9
    total = entropy = 0.0
    for k in range(first, stop):
        total += power[k]
    if stop - first < 2 or not total > 0:
        return np.nan
    for k in range(first, stop):
        if power[k] > 0:
            entropy -= power[k] / total * np.log(power[k] / total)
    return entropy / np.log(stop - first)


@kernel
def _power_between(power: Floats, step_hz: float, low_hz: float, high_hz: float) -> float:
    """Return the power between two frequencies. A bin's power is spread over its width, but the first lies at 0 Hz."""
    low = max(low_hz / step_hz + 0.5, 1.0) if low_hz else 0.0
    high = max(high_hz / step_hz + 0.5, 1.0)
    total = 0.0 * power[0]  # NaN for an unknown spectrum.
    for k in range(int(low), min(int(high) + 1, len(power))):
        total += power[k] * (min(high, k + 1) - max(low, k))
    return total * step_hz


@kernel
def band_values(frequencies: Floats, power: Floats, edges_hz: Floats) -> Floats:
    """Return the values of `BAND_FIELDS`, given a row of two edges for each band."""
    bands = len(edges_hz)
    values = empty(2 * bands + 1)
    total = 0.0
    for band in range(bands):
        values[band] = _power_between(power, frequencies[1], edges_hz[band, 0], edges_hz[band, 1])
        total += values[band]
    for band in range(bands):
        values[bands + band] = values[band] / total if total > 0 else np.nan
    values[-1] = values[_ALPHA] / values[_THETA] if values[_THETA] > 0 else np.nan
    return values


@kernel
def in_decibels(frequencies: Floats, powers: Floats) -> NDArray[np.int64]:
    """Return the power in each whole Hz, averaged in dB over the leads so that no one lead dominates.

    The result is empty if no lead has a spectrum.
    """
    typical = zeros(min(int(SPECTRUM_HZ / frequencies[1]) + 2, len(frequencies)))
    known = 0
    for power in powers:
        if power[0] == power[0]:
            known += 1
            for k in range(len(typical)):
                typical[k] += np.log(power[k] + 1e-9)
    for k in range(len(typical)):
        typical[k] = np.exp(typical[k] / known)
    levels = empty(SPECTRUM_HZ if known else 0, np.int64)
    for hz in range(len(levels)):
        within = _power_between(typical, frequencies[1], float(hz), hz + 1.0)
        levels[hz] = np.rint(10 * np.log10(min(max(within, 1e-9), 1e19)))
    return levels


@kernel
def fast_share(frequencies: Floats, power: Floats) -> float:
    """Return the power over 30-100 Hz as a share of that over 1-100 Hz, both without mains."""
    fast = total = 0.0
    for k, hz in enumerate(frequencies):
        if 1 <= hz <= 100 and min(abs(hz - 50), abs(hz - 60), abs(hz - 100)) > _MAINS_REACH_HZ:
            total += power[k]
            fast += power[k] if hz >= 30 else 0.0
    return fast / total if total > 0 else np.nan


@kernel
def spectral_edge(frequencies: Floats, power: Floats) -> float:
    """Return the frequency below which 95% of the power over 0.5-40 Hz lies. A bin is spread over its width."""
    step = frequencies[1]
    left = 0.0
    for k, hz in enumerate(frequencies):
        left += 0.95 * power[k] if 0.5 <= hz <= 40 else 0.0
    for k, hz in enumerate(frequencies):
        if 0.5 <= hz <= 40:
            if 0 < left <= power[k]:
                return min(hz + step * (left / power[k] - 0.5), 40.0)
            left -= power[k]
    return np.nan
