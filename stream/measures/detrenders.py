"""Ways to take the slow trend out of a signal: EMD, and the dissertation's two comparators."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ..errors import EntrowatchError
from ..settings import Settings
from . import _sifting
from .buffers import has_nan
from .checks import as_signal, positive, whole
from .kernels import empty, full, kernel, summing, zeros
from .modes import most_modes

BRIDGED_S = 0.1  # A shorter break is bridged by a line; a longer one splits the signal.
_NO_MODES = np.empty((0, 0))


def emd_detrend(x: ArrayLike, fs: float, cutoff: float = 1.0, *, engine: str = "native") -> Floats:
    """Return x without its EMD residue and the modes whose mean frequency is below `cutoff` Hz.

    `engine="pyemd"` decomposes with PyEMD, the reference. NaN stays NaN and does not spread: a break of up
    to 0.1 s is bridged, and the stretches between longer ones are detrended separately.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    cutoff : float
        In Hz.
    engine : {"native", "pyemd"}
        Which EMD to use.

    Returns
    -------
    array of shape (n,)
        The signal without its trend.

    References
    ----------
    Huang et al. (1998), Proc R Soc Lond A 454:903.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> bool(np.abs(emd_detrend(alpha + 5 * t, 256) - alpha)[256:-256].max() < 1)
    True
    """
    slowest = _cycles_per_sample(cutoff, fs)
    if engine not in _ENGINES:
        raise EntrowatchError(f"The EMD engine must be native or pyemd, not {engine!r}.")
    return _by_stretch(as_signal(x), fs, lambda stretch: _ENGINES[engine](stretch, slowest))


def levelled_emd_detrend(x: Floats, fs: float, cutoff: float, engine: str) -> Floats:
    """Detrend a few seconds of signal by EMD, after taking out a polynomial that is slower than the cutoff.

    A steep drift hides the extrema of the slower modes, and so changes what is dropped. The polynomial has
    1.6 degrees for each cycle of the cutoff, which follows drift up to half that frequency.
    """
    slowest = cutoff / fs

    def detrended(stretch: Floats) -> Floats:
        return _ENGINES[engine](levelled(stretch, 1 + min(int(1.6 * slowest * len(stretch)), 16)), slowest)

    return _by_stretch(x.copy(), fs, detrended)


@summing
def levelled(x: Floats, degree: int) -> Floats:
    """Return x less its least-squares polynomial, by projection on the discrete Chebyshev polynomials in turn."""
    n = len(x)
    y = x.copy()
    t = empty(n)
    along = 0.0
    for i in range(n):
        t[i] = np.int32(i) - (n - 1) / 2
        along += y[i]
    before = zeros(n)
    now = full(n, 1.0)
    norm = float(n)
    for k in range(min(degree + 1, n)):
        share = along / norm
        back = k * k * (n * n - k * k) / (4 * (4.0 * k * k - 1))
        along = norm = 0.0
        for i in range(n):
            y[i] -= share * now[i]
            before[i] = t[i] * now[i] - back * before[i]  # Now the next polynomial.
            along += y[i] * before[i]
            norm += before[i] * before[i]
        before, now = now, before
    return y


def highpass_detrend(x: ArrayLike, fs: float, cutoff: float = 0.15) -> Floats:
    """Filter x forwards and backwards with a second-order Butterworth high-pass. NaN is as in `emd_detrend`.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    fs : float
        The sampling rate, in Hz.
    cutoff : float
        In Hz.

    Returns
    -------
    array of shape (n,)
        The signal without its trend.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> bool(np.abs(highpass_detrend(alpha + 800, 256) - alpha)[256:-256].max() < 1)
    True
    """
    from scipy.signal import sosfiltfilt

    slowest = _cycles_per_sample(cutoff, fs)

    def filtered(stretch: Floats) -> Floats:
        padding = min(len(stretch) - 1, round(3 / slowest))
        return sosfiltfilt(_highpass(slowest), stretch - stretch.mean(), padtype="even", padlen=padding)

    return _by_stretch(as_signal(x), fs, filtered)


def polynomial_detrend(x: ArrayLike, degree: int = 3) -> Floats:
    """Return x less the least-squares polynomial through its usable samples. NaN stays NaN.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    degree : int
        From 0 to 20.

    Returns
    -------
    array of shape (n,)
        The signal without its trend.

    Examples
    --------
    >>> polynomial_detrend([1, 5, 3], degree=1).round(6).tolist()
    [-1.0, 2.0, -1.0]
    """
    signal = as_signal(x)
    degree = whole("degree", degree, 0, 20)
    usable = np.flatnonzero(signal == signal)
    if len(usable):
        basis = np.polynomial.legendre.legvander(np.interp(usable, usable[[0, -1]], [-1, 1]), degree)
        signal[usable] -= basis @ np.linalg.lstsq(basis, signal[usable])[0]
    return signal


def detrender(settings: Settings, fs: float, short: bool = False) -> Callable[[Floats], Floats]:
    """Return the function that the settings choose. With `short`, it suits stretches of a few seconds."""
    if settings.detrend == "emd":
        _cycles_per_sample(settings.cutoff_hz, fs)
    by_emd = levelled_emd_detrend if short else emd_detrend
    return {
        "emd": lambda x: by_emd(x, fs, settings.cutoff_hz, engine=settings.emd),
        "highpass": lambda x: highpass_detrend(x, fs),
        "polynomial": polynomial_detrend,
        "none": lambda x: x,
    }[settings.detrend]


def _cycles_per_sample(cutoff: float, fs: float) -> float:
    if positive("cutoff", cutoff) >= positive("fs", fs) / 2:
        raise EntrowatchError(f"The cutoff, {cutoff:g} Hz, must be below half the rate of {fs:g} Hz.")
    return cutoff / fs


@lru_cache(maxsize=8)
def _highpass(cycles_per_sample: float) -> Floats:
    from scipy.signal import butter

    return np.asarray(butter(2, cycles_per_sample, "highpass", fs=1, output="sos"))


def _without_slow_modes(x: Floats, slowest: float) -> Floats:
    return x - _sifting.decompose(x, _NO_MODES, most_modes(len(x)), slowest)[1]


@lru_cache
def _pyemd() -> Callable[[], Any]:
    """Import PyEMD's class. Python warns of the backslashes in its docstrings, unless the installer compiled them."""
    with warnings.catch_warnings(action="ignore"):
        from PyEMD import EMD
    return EMD


def _without_slow_modes_pyemd(x: Floats, slowest: float) -> Floats:
    if len(x) < 5 or x.min() == x.max():
        return np.zeros(len(x))
    # Its thresholds are absolute: give it EEG's usual size in µV.
    sifter = _pyemd()()
    scale = x.std() / 20
    with np.errstate(all="ignore"):
        sifter.emd((x - x.mean()) / scale)
    modes = np.ascontiguousarray(sifter.get_imfs_and_residue()[0])
    fast = np.array([_sifting.crossings(mode) >= 2 * slowest * len(x) for mode in modes], dtype=bool)
    return scale * modes[fast].sum(axis=0)


_ENGINES = {"native": _without_slow_modes, "pyemd": _without_slow_modes_pyemd}


def _by_stretch(signal: Floats, fs: float, detrend: Callable[[Floats], Floats]) -> Floats:
    """Detrend each stretch between long breaks by itself. The signal may be overwritten."""
    if len(signal) and not has_nan(signal):
        return detrend(signal)
    unusable = np.isnan(signal)
    for start, stop in bridge(signal, int(BRIDGED_S * fs)).tolist():
        signal[start:stop] = detrend(signal[start:stop])
    signal[unusable] = np.nan
    return signal


@kernel
def bridge(x: Floats, longest: int) -> NDArray[np.intp]:
    """Draw lines across inner runs of up to `longest` NaNs, in place. Return each stretch's start and stop."""
    stretches = empty((len(x) // (longest + 1) + 1, 2), np.intp)
    if len(x) and not has_nan(x):
        stretches[0, 0] = 0
        stretches[0, 1] = len(x)
        return stretches[:1]
    count = 0
    last = -1
    for i in range(len(x)):
        if x[i] != x[i]:
            continue
        if last < 0 or i - last - 1 > longest:
            if count:
                stretches[count - 1, 1] = last + 1
            stretches[count, 0] = i
            count += 1
        elif i > last + 1:
            for j in range(last + 1, i):
                x[j] = x[last] + (x[i] - x[last]) * (j - last) / (i - last)
        last = i
    if count:
        stretches[count - 1, 1] = last + 1
    return stretches[:count]
