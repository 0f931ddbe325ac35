"""Spectral entropy and band powers, from one Welch spectrum that tolerates unusable samples."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..source import Floats
from ._checks import as_signal, positive
from .trends import BRIDGED_S, bridge

BANDS_HZ = {"delta": (1.5, 3.5), "theta": (3.5, 7.5), "alpha": (7.5, 12.5), "beta": (12.5, 25.0)}


def power_spectrum(
    x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Frequencies in Hz and power per Hz, by Welch's method with half-overlapping Hann segments.

    A break of up to 0.1 s is bridged by a line, and a segment with a longer one is left out. The power is
    NaN if no segment remains.
    """
    signal, fs = as_signal(x, mask), positive("fs", fs)
    size = max(2, round(positive("segment_s", segment_s) * fs))
    frequencies = np.linspace(0, size // 2 * fs / size, size // 2 + 1, dtype=np.float64)
    bridge(signal, int(BRIDGED_S * fs))
    segments = sliding_window_view(signal, size)[:: size - size // 2] if len(signal) >= size else np.empty((0, size))
    segments = segments - segments[:, :1]  # So that a constant has no power at all, not rounding error.
    means = segments.mean(axis=1)
    whole = means == means
    if not whole.any():
        return frequencies, np.full(len(frequencies), np.nan)
    spectra = np.fft.rfft((segments[whole] - means[whole, None]) * _taper(size))
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0) / fs
    power[1 : (size + 1) // 2] *= 2
    return frequencies, power


@lru_cache(maxsize=8)
def _taper(size: int) -> Floats:
    hann = np.hanning(size + 1)[:-1]
    return hann / np.linalg.norm(hann)


def spectral_entropy(x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None) -> float:
    """The Shannon entropy of the normalised `power_spectrum` over 0.5-40 Hz, divided by ln(number of bins)."""
    return entropy_of_spectrum(*power_spectrum(x, fs, segment_s, mask=mask))


def band_powers(x: ArrayLike, fs: float, segment_s: float = 2.0, *, mask: ArrayLike | None = None) -> dict[str, float]:
    """`delta`, `theta`, `alpha` and `beta` in x's unit squared; `delta_rel` and so on; and `alpha_theta`.

    The bands are 1.5-3.5, 3.5-7.5, 7.5-12.5 and 12.5-25 Hz. A bin on an edge is shared between its two sides.
    Relative power is a share of the four bands' sum.
    """
    return bands_of_spectrum(*power_spectrum(x, fs, segment_s, mask=mask))


def entropy_of_spectrum(frequencies: Floats, power: Floats) -> float:
    inside = power[(frequencies > 0.5 - 1e-9) & (frequencies < 40 + 1e-9)]
    if len(inside) < 2 or not inside.sum() > 0:
        return math.nan
    shares = inside[inside > 0] / inside.sum()
    return float(-(shares * np.log(shares)).sum() / math.log(len(inside)))


def bands_of_spectrum(frequencies: Floats, power: Floats) -> dict[str, float]:
    step = frequencies[1]
    below = np.interp(np.array(list(BANDS_HZ.values())), frequencies + step / 2, np.cumsum(power) * step)
    absolute = dict(zip(BANDS_HZ, (below[:, 1] - below[:, 0]).tolist(), strict=True))
    total, theta = sum(absolute.values()), absolute["theta"]
    relative = {f"{band}_rel": value / total if total > 0 else math.nan for band, value in absolute.items()}
    return absolute | relative | {"alpha_theta": absolute["alpha"] / theta if theta > 0 else math.nan}
