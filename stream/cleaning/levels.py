"""The levels by which contact is judged: each second, those of a lead's last two seconds, in dB."""

import numpy as np

from ..arrays import Floats
from ..causes import MEASURED, Traits
from ..measures.detrenders import bridge, levelled
from ..measures.kernels import full, kernel

_SEGMENT_S = 2
# But for `line`, they keep clear of a Muse's packet rate, 21.3 Hz, and of mains.
_BANDS_HZ = {
    "delta": [(1, 3.5)],
    "theta": [(2.5, 7.5)],
    "alpha": [(8, 12)],
    "slow": [(1, 12)],
    "beta": [(12.5, 20)],
    "middle": [(4.5, 20)],
    "fast": [(23, 42)],
    "beta and fast": [(12.5, 20), (23, 42)],
    "top": [(31.5, 42)],
    "floor": [(68, 96)],
    "line": [(20.5, 23)],
    "beside the line": [(17, 19), (24.5, 26.5)],
    "whole": [(1, 40)],
}
LEVELS = (*_BANDS_HZ, "crackle")
"""The mean density in each band, over 1 µV²/Hz; and the kurtosis above 30 Hz, over that of Gaussian noise."""
_LEFT_OF_MAINS = 1e-5  # The share of its power that the notch may leave behind.
_FULL_RATE_HZ = 95  # Below it, the fast bands move down to fit.
_FLOOR_RATE_HZ = 192


class LevelMeter:
    def __init__(self, fs: float) -> None:
        self._fs = fs
        size = round(_SEGMENT_S * fs)
        hann = np.hanning(size + 1)[:-1]
        self._taper = hann * np.sqrt(2 / fs) / np.linalg.norm(hann)  # Gives µV² per Hz.
        self._bands = _band_weights(fs).T

    def measure(self, raw: Floats, notched: Floats, traits: Traits) -> Floats:
        """Return `LEVELS` for each lead, or NaN where much of its segment is lacking. Artefacts are looked at too."""
        segments = np.empty((len(raw), len(self._taper)))
        least, crackle = _segments(raw, notched, traits, self._taper, self._fs, segments)
        spectra = np.fft.rfft(segments)[:, : len(self._bands)]
        levels = np.empty((len(raw), len(LEVELS)))
        levels[:, :-1] = np.abs(spectra) ** 2 @ self._bands + least[:, None]
        levels[:, -1] = crackle
        return 10 * np.log10(levels)


def _band_weights(fs: float) -> Floats:
    """Return a row for each band, which averages its bins. A slow source has its top band for a floor."""
    bands = _BANDS_HZ if fs >= _FLOOR_RATE_HZ else _BANDS_HZ | {"floor": _BANDS_HZ["top"]}
    weights = np.zeros((len(bands), int(min(fs, _FLOOR_RATE_HZ) * _SEGMENT_S / 2) + 1))
    for row, spans in zip(weights, bands.values(), strict=True):
        for span in spans:
            low, high = (hz * min(1, fs / _FULL_RATE_HZ) if hz > 13 else hz for hz in span)
            row[round(low * _SEGMENT_S) : round(high * _SEGMENT_S) + 1] = 1
    return weights / weights.sum(axis=1, keepdims=True)


@kernel
def _segments(raw: Floats, notched: Floats, traits: Traits, taper: Floats, fs: float, segments: Floats) -> Floats:
    """Write the end of each notched lead, levelled and tapered, or NaN if much is lacking.

    Return two rows: the density that may be left of each lead's mains, and its crackle.
    """
    size = len(taper)
    skipped = raw.shape[1] - size
    found = full((2, len(raw)), np.nan)
    for lead, x in enumerate(segments):
        known = 0
        hum = 0.0
        for i in range(size):
            x[i] = np.nan
            if traits[lead, skipped + i] & MEASURED:
                x[i] = notched[lead, skipped + i]
                hum += (raw[lead, skipped + i] - x[i]) ** 2
                known += 1
        if known < 0.9 * size:
            x[:] = np.nan
            continue
        found[0, lead] = _LEFT_OF_MAINS * hum / known / 40 + 1e-12
        found[1, lead] = _crackle(raw[lead, skipped:], x, fs)
        stretch = bridge(x, size)[0]
        x[: stretch[0]] = x[stretch[0]]
        x[stretch[1] :] = x[stretch[1] - 1]
        for i, value in enumerate(levelled(x, 3)):
            x[i] = value * taper[i]
    return found


@kernel
def _crackle(raw: Floats, known: Floats, fs: float) -> float:
    """Return a third of the kurtosis above about 30 Hz, in the middle second. `known` is NaN where raw is faulty.

    Mains can only lower it. What the notch leaves of mains comes and goes, and would raise it.
    """
    lag = max(1, int(fs / 128 + 0.5))
    n = 0
    squares = fourths = 0.0
    for i in range(len(raw) // 4, 3 * len(raw) // 4):
        if not np.isnan(known[i - lag] + known[i] + known[i + lag]):
            square = (raw[i - lag] - 2 * raw[i] + raw[i + lag]) ** 2
            n += 1
            squares += square
            fourths += square * square
    return n * fourths / (3 * squares * squares) if squares else 1.0
