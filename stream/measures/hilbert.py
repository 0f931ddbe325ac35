"""The Hilbert-Huang measures of the dissertation's chapter 2, from the rows that `emd` or `eemd` gives."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import EntrowatchError
from .checks import positive
from .modes import mean_frequency, unbroken
from .spectrograms import FRAME_S, STEP_HZ, TOP_HZ, Spectrogram, grid

_ALPHA_HZ = 10.0


def hilbert_spectrum(
    modes: ArrayLike,
    fs: float,
    cutoff: float = 1.0,
    *,
    step_hz: float = STEP_HZ,
    top_hz: float = TOP_HZ,
    frame_s: float = FRAME_S,
) -> Spectrogram:
    """Return H(w, t): each mode's instantaneous power at its instantaneous frequency, as means over frames.

    A row whose power lies below `cutoff` Hz on average is trend, and is left out. Power is shared between
    the two nearest frequencies, so that a steady tone between them does not flicker from one to the other.

    Parameters
    ----------
    modes : array of shape (modes, n)
        What `emd` or `eemd` gives.
    fs : float
        The sampling rate, in Hz.
    cutoff : float
        In Hz.
    step_hz : float
        Between frequencies.
    top_hz : float
        The highest frequency.
    frame_s : float
        Between times.

    Returns
    -------
    Spectrogram
        Power by frequency and time.

    References
    ----------
    Huang et al. (1998), Proc R Soc Lond A 454:903.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> spectrum = hilbert_spectrum([alpha], 256)
    >>> float(spectrum.frequencies[spectrum.power.mean(axis=1).argmax()])
    10.0
    """
    from scipy.signal import hilbert

    rows = _as_modes(modes)
    cutoff = positive("cutoff", cutoff)
    frequencies, times, frame = grid(rows.shape[1], fs, step_hz, top_hz, frame_s)
    n = len(times) * frame
    bins = len(frequencies) + 3  # The spare ones take what is off the grid.
    column = np.arange(n) // frame
    total = np.zeros(bins * len(times))
    for mode in rows:
        analytic = np.asarray(hilbert(mode))
        hz = np.gradient(np.unwrap(np.angle(analytic)))[:n] * fs / (2 * np.pi)
        power = np.abs(analytic[:n]) ** 2 / (2 * frame)
        if (hz * power).sum() <= cutoff * power.sum():
            continue
        above, below = np.modf(np.clip(hz / step_hz, 0, bins - 2))
        cell = below.astype(np.intp) * len(times) + column
        total += np.bincount(cell, power * (1 - above), len(total))
        total += np.bincount(cell + len(times), power * above, len(total))
    return Spectrogram(frequencies, times, total.reshape(bins, -1)[1:-2])


def marginal_spectrum(power: Spectrogram | ArrayLike) -> Floats:
    """Return n(w), the mean of H(w, t) over time.

    Parameters
    ----------
    power : Spectrogram, or array of shape (frequencies, times)
        Such as `hilbert_spectrum` gives.

    Returns
    -------
    array
        A value for each frequency.

    References
    ----------
    Huang et al. (1998), Proc R Soc Lond A 454:903.

    Examples
    --------
    >>> marginal_spectrum([[3, 3, 3, 3], [0, 8, 0, 0]]).tolist()
    [3.0, 2.0]
    """
    return _as_power(power).mean(axis=1)


def degree_of_stationarity(power: Spectrogram | ArrayLike) -> Floats:
    """Return DS(w), the mean over time of (1 - H / n)²: 0 for steady power, and NaN where there is none.

    Parameters
    ----------
    power : Spectrogram, or array of shape (frequencies, times)
        Such as `hilbert_spectrum` gives.

    Returns
    -------
    array
        A value for each frequency.

    References
    ----------
    Huang et al. (1998), Proc R Soc Lond A 454:903.

    Examples
    --------
    >>> degree_of_stationarity([[3, 3, 3, 3], [0, 8, 0, 0]]).tolist()
    [0.0, 3.0]
    """
    shares = _shares(_as_power(power))
    return ((1 - shares * shares.shape[1]) ** 2).mean(axis=1)


def stationarity_entropy(power: Spectrogram | ArrayLike) -> Floats:
    """Return SE(w), the Shannon entropy in nats of each frequency's power over time; NaN where there is none.

    Steady power gives the highest value, ln(number of frames).

    Parameters
    ----------
    power : Spectrogram, or array of shape (frequencies, times)
        Such as `hilbert_spectrum` gives.

    Returns
    -------
    array
        A value for each frequency.

    Examples
    --------
    >>> (stationarity_entropy([[3, 3, 3, 3], [0, 8, 0, 0]]) / math.log(2)).tolist()
    [2.0, 0.0]
    """
    return _entropies(_as_power(power))


def marginal_entropy(power: Spectrogram | ArrayLike) -> float:
    """Return the Shannon entropy of the marginal spectrum over frequency, divided by ln(number of frequencies).

    Parameters
    ----------
    power : Spectrogram, or array of shape (frequencies, times)
        Such as `hilbert_spectrum` gives.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> marginal_entropy([[2, 2], [0, 4]])
    1.0
    """
    marginal = marginal_spectrum(power)
    return float(_entropies(marginal[None])[0] / math.log(len(marginal))) if len(marginal) > 1 else math.nan


def alpha_mode(modes: ArrayLike, fs: float) -> Floats:
    """Return the row whose mean frequency is nearest 10 Hz. It is all NaN if no row oscillates.

    Parameters
    ----------
    modes : array of shape (modes, n)
        What `emd` or `eemd` gives.
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    array of shape (n,)
        One of the rows.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> bool(np.all(alpha_mode([np.sin(2 * np.pi * 30 * t), alpha], 256) == alpha))
    True
    """
    rows = _as_modes(modes)
    hz = np.array([mean_frequency(mode, fs) for mode in rows])
    nearest = np.where(hz > 0, np.abs(hz - _ALPHA_HZ), np.inf).argmin()
    return rows[nearest] if hz.any() else np.full(rows.shape[1], np.nan)


def alpha_power(modes: ArrayLike, fs: float) -> float:
    """Return the mean square of the `alpha_mode`, in the signal's unit squared.

    Parameters
    ----------
    modes : array of shape (modes, n)
        What `emd` or `eemd` gives.
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    float
        NaN if no row oscillates.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> round(alpha_power([alpha], 256))  # 20² / 2
    200
    """
    return float(np.mean(alpha_mode(modes, fs) ** 2))


def alpha_correlation(modes: ArrayLike, reference_modes: ArrayLike, fs: float) -> float:
    """Return Pearson's r between the alpha modes of two leads. The dissertation compares each lead with O1.

    Give each lead's `eemd` its own seed, so that the two share no added noise.

    Parameters
    ----------
    modes : array of shape (modes, n)
        What `emd` or `eemd` gives.
    reference_modes : array of shape (modes, n)
        The same for the other lead.
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    float
        From -1 to 1.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> round(alpha_correlation([alpha], [-alpha], 256), 6)
    -1.0
    """
    a = alpha_mode(modes, fs)
    b = alpha_mode(reference_modes, fs)
    if len(a) != len(b):
        raise EntrowatchError(f"The two leads must cover one stretch, but have {len(a)} and {len(b)} samples.")
    return float(np.corrcoef(a, b)[0, 1])


def _as_modes(modes: ArrayLike) -> Floats:
    rows = np.atleast_2d(np.asarray(modes))
    if rows.ndim != 2 or not rows.size:
        raise EntrowatchError(f"The modes must have shape (modes, samples), not {np.shape(modes)}.")
    return np.array([unbroken(row) for row in rows])


def _as_power(power: Spectrogram | ArrayLike) -> Floats:
    values = np.asarray(power.power if isinstance(power, Spectrogram) else power, dtype=np.float64)
    if values.ndim != 2 or not values.size or (values < 0).any():
        raise EntrowatchError(
            f"The power must be (frequencies, times), with no value below 0. Its shape is {values.shape}."
        )
    return values


def _shares(rows: Floats) -> Floats:
    totals = rows.sum(axis=1, keepdims=True)
    return rows / np.where(totals > 0, totals, np.nan)


def _entropies(rows: Floats) -> Floats:
    shares = _shares(rows)
    return np.abs((shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1))
