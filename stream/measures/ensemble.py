"""Ensemble empirical mode decomposition (Wu and Huang 2009)."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from . import _sifting
from .checks import positive, whole
from .kernels import cores
from .modes import most_modes, unbroken


def eemd(
    x: ArrayLike,
    ensemble: int = 100,
    noise: float = 0.2,
    seed: int = 0,
    *,
    max_modes: int | None = None,
    threads: int | None = None,
) -> Floats:
    """Return the mean modes of `ensemble` noisy copies of x as rows, fastest first, then the residue.

    `noise` is the white noise's SD as a fraction of x's. Each draw is added to one copy and subtracted from
    the next, so that it cancels, and the rows sum to x. There are log2(len(x)) - 1 modes unless `max_modes`
    says otherwise. The result depends on `seed`, but not on the unit or on `threads`, by default one a core.

    Parameters
    ----------
    x : array of shape (n,)
        One lead, with no NaN.
    ensemble : int
        The number of noisy copies.
    noise : float
        The noise's SD, as a fraction of the signal's.
    seed : int
        For the noise.
    max_modes : int, optional
        Stop after this many.
    threads : int, optional
        By default, one for each core.

    Returns
    -------
    array of shape (modes + 1, n)
        The modes and the residue.

    References
    ----------
    Wu and Huang (2009), Adv Adapt Data Anal 1:1.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> modes = eemd(alpha, ensemble=10)
    >>> modes.shape, bool(np.allclose(modes.sum(axis=0), alpha))
    ((11, 2560), True)
    """
    signal = unbroken(x)
    ensemble = whole("ensemble", ensemble, 1)
    seed = whole("seed", seed, 0)
    n = len(signal)
    count = max(1, n.bit_length() - 2) if max_modes is None else whole("max_modes", max_modes, 1)
    count = min(count, most_modes(n))
    threads = cores() if threads is None else whole("threads", threads, 1)
    size = positive("noise", noise) * float(signal.std()) if n else 0.0

    def pair(first: int) -> Floats:
        draw = np.random.default_rng([seed, first]).normal(0, size, n)
        total = np.zeros((count, n))
        modes = np.empty((count, n))
        for copy in (signal + draw, signal - draw)[: ensemble - first]:
            found = _sifting.decompose(copy, modes, count, 0.0)[0]
            total[:found] += modes[:found]
        return total

    rows = np.zeros((count + 1, n))
    if n and signal.min() < signal.max():
        with ThreadPoolExecutor(threads, "ensemble") as pool:
            for total in (pool.map if threads > 1 else map)(pair, range(0, ensemble, 2)):
                rows[:count] += total  # Always in the same order, so that even the rounding is the same.
    rows /= ensemble
    rows[count] = signal - rows[:count].sum(axis=0)
    return rows
