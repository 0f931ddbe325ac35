"""Multiscale entropy (Costa, Goldberger and Peng 2002) and the two slopes of Tsai 2015."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import EntrowatchError
from ._sorting import Indices
from .checks import as_signal, positive, whole
from .kernels import kernel, zeros
from .sampen import entropies_within, tolerance

_FEWEST_MEANS = 30


def multiscale_entropy(
    x: ArrayLike,
    scales: int | Iterable[int] = 20,
    m: int = 2,
    r: float = 0.15,
    *,
    mask: ArrayLike | None = None,
) -> Floats:
    """Return the SampEn of the means of non-overlapping blocks of 1 to `scales` samples, or of the sizes listed.

    The tolerance is r times the SD of the signal itself, at every scale. A block that touches an unusable
    sample is unusable. A scale above 1 is NaN if it leaves under 30 usable means, too few to estimate from.

    Parameters
    ----------
    x : array of shape (n,)
        One lead. NaN marks an unusable sample.
    scales : int or iterable of int
        The largest block size, or the sizes themselves.
    m : int
        The length of a template.
    r : float
        The tolerance, as a fraction of the signal's SD.
    mask : array of bool, optional
        True for further samples that are unusable.

    Returns
    -------
    array
        A value for each scale.

    References
    ----------
    Costa, Goldberger and Peng (2002), Phys Rev Lett 89:068102.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=20_000)
    >>> multiscale_entropy(noise, scales=[1, 4, 16]).round(1).tolist()  # Averaging tames white noise.
    [2.5, 1.8, 1.1]
    """
    signal = as_signal(x, mask)
    listed = scales if isinstance(scales, Iterable) else range(1, whole("scales", scales, 1) + 1)
    sizes = np.array([min(whole("A scale", size, 1), len(signal) + 2) for size in listed], np.intp)
    return np.array(entropy_by_scale(signal, sizes, whole("m", m, 1), positive("r", r)))


def entropy_by_scale(x: Floats, sizes: Indices, m: int, r: float) -> list[float]:
    """Return `multiscale_entropy` for arguments that have been checked."""
    means, edges = _block_means(x, sizes)
    return entropies_within(means, edges, m, tolerance(x, r))


@kernel
def _block_means(x: Floats, sizes: Indices) -> tuple[Floats, Indices]:
    """Return the block means of every size, end to end, and the edges between sizes. Too few means count as none."""
    room = 0
    for size in sizes:
        room += len(x) // size
    means = zeros(room)
    edges = zeros(len(sizes) + 1, np.intp)
    for k, size in enumerate(sizes):
        these = means[edges[k] : edges[k] + len(x) // size]
        for i in range(len(these)):
            total = 0.0
            for j in range(size):
                total += x[np.uintp(i * size + j)]
            these[i] = total
        usable = 0
        for i in range(len(these)):
            these[i] /= size
            usable += these[i] == these[i]
        edges[k + 1] = edges[k] + (len(these) if size == 1 or usable >= _FEWEST_MEANS else 0)
    return means, edges


def mse_slopes(curve: ArrayLike) -> tuple[float, float]:
    """Return Slope 1 and Slope 2, the least-squares slopes of an MSE curve over scales 1-5 and 6-20.

    Several curves, (leads, 20), are averaged first. A slope is NaN if any of its scales is.

    Parameters
    ----------
    curve : array of shape (20,) or (leads, 20)
        MSE at scales 1 to 20.

    Returns
    -------
    (float, float)
        The change in SampEn for each scale.

    Examples
    --------
    >>> [round(slope, 6) for slope in mse_slopes([1, 2, 3, 4, 5] + [5] * 15)]
    [1.0, 0.0]
    """
    curves = np.atleast_2d(np.asarray(curve, dtype=np.float64))
    if curves.ndim != 2 or curves.shape[1] < 20:
        raise EntrowatchError(f"The slopes need MSE at scales 1 to 20, but the curve has shape {np.shape(curve)}.")
    return slopes_of(mean_curve(curves).tolist())


def slopes_of(curve: Sequence[float]) -> tuple[float, float]:
    return _slope(curve[:5]), _slope(curve[5:20]) if len(curve) >= 20 else math.nan


def mean_curve(curves: Floats) -> Floats:
    """Average the leads whose curves are whole, so that a lead that drops out makes no step in the curve.

    If none is whole, average those that have any value.
    """
    defined = np.isfinite(curves)
    leads = defined.all(axis=1) if defined.all(axis=1).any() else defined.any(axis=1)
    return curves[leads].mean(axis=0) if leads.any() else np.full(curves.shape[1], np.nan)


def _slope(values: Sequence[float]) -> float:
    middle = (len(values) - 1) / 2
    along = sum((k - middle) * value for k, value in enumerate(values))
    return along / sum((k - middle) ** 2 for k in range(len(values)))
