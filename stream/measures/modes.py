"""Empirical mode decomposition (Huang et al. 1998)."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import EntrowatchError
from . import _sifting
from .checks import as_signal, positive, whole


def emd(x: ArrayLike, max_modes: int | None = None) -> Floats:
    """Return the modes of x as rows, fastest first, then the residue. The rows sum to x.

    Envelopes are cubic splines with mirrored ends, and each mode is sifted 10 times. No step compares with
    an absolute size, so the result does not depend on the unit.

    Parameters
    ----------
    x : array of shape (n,)
        One lead, with no NaN.
    max_modes : int, optional
        Stop after this many.

    Returns
    -------
    array of shape (modes + 1, n)
        The modes and the residue.

    References
    ----------
    Huang et al. (1998), Proc R Soc Lond A 454:903.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> modes = emd(alpha + 30 * np.sin(2 * np.pi * 2 * t))
    >>> [round(mean_frequency(mode, 256)) for mode in modes[:2]]
    [10, 2]
    """
    signal = unbroken(x)
    most = most_modes(len(signal)) if max_modes is None else whole("max_modes", max_modes, 1)
    most = min(most, most_modes(len(signal)))
    rows = np.empty((most + 1, len(signal)))
    found, rows[found] = _sifting.decompose(signal, rows, most, 0.0)
    return rows[: found + 1]


def mean_frequency(mode: ArrayLike, fs: float) -> float:
    """Return a mode's mean frequency in Hz, from its zero crossings.

    Parameters
    ----------
    mode : array of shape (n,)
        A row of `emd` or `eemd`.
    fs : float
        The sampling rate, in Hz.

    Returns
    -------
    float
        In Hz.

    Examples
    --------
    >>> mean_frequency([1, 1, -1, -1, 1], fs=5)  # Two crossings in a second.
    1.0
    """
    signal = unbroken(mode)
    return _sifting.crossings(signal) / 2 * positive("fs", fs) / max(len(signal), 1)


def most_modes(n: int) -> int:
    """Return a bound that real signals don't reach, as each mode has about half the extrema of the one before."""
    return n.bit_length() + 2


def unbroken(x: ArrayLike) -> Floats:
    signal = as_signal(x)
    if np.isnan(signal).any():
        first = np.flatnonzero(np.isnan(signal))[0]
        raise EntrowatchError(f"EMD needs an unbroken signal, but sample {first} is NaN or infinite.")
    return signal
