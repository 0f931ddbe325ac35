"""Tells large activity that lasts and is rhythmic from artefacts of the same size.

Movement is slower, muscle is faster, blinks are blunt and have pauses between them, and pops are edges.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..measures.detrenders import bridge, levelled

LASTING_S = 4
# Each band reaches up to the next; a rhythm's to fast.
_SLOW_HZ = 0.5
_RHYTHM_HZ = 2.5
_SHARP_HZ = 7
_FAST_HZ = 30
_SMOOTH_SHARE = 0.85  # Of the power that must be the rhythm's, if its waves are smooth.
_SPIKY_SHARE = 0.3  # And if they are sharp, as spikes that ride on slow waves are.
# The power in those bands against the rhythm's, from which waves are sharp, or muscle.
_SHARP = 0.22
_FAST = 0.05
_STEADY = 0.4  # The smallest second's size, against the largest's.
_EDGE = 0.6  # No wave covers this much of the whole range in 1/128 s.


def is_rhythmic(x: Floats, fs: float, least_uv: float) -> bool:
    """Say whether `LASTING_S` of signal oscillate at EEG's frequencies, with over `least_uv` rms in every second."""
    if np.isnan(x).mean() > 0.1:
        return False
    x = x.copy()
    first, stop = bridge(x, len(x))[0]
    x[:first] = x[first]
    x[stop:] = x[stop - 1]
    x = levelled(x, 1)
    bands, taper = _bands_and_taper(len(x), fs)
    spectrum = np.fft.rfft(x * taper)
    slow, rhythm, sharp, fast = bands @ np.abs(spectrum) ** 2
    needed_share = _SPIKY_SHARE if sharp > _SHARP * rhythm else _SMOOTH_SHARE
    if rhythm <= needed_share * (slow + rhythm) or fast > _FAST * rhythm or _has_an_edge(x, fs):
        return False
    sizes = [second.std() for second in np.array_split(np.fft.irfft(spectrum * bands[1]), LASTING_S)]
    return bool(min(sizes) > max(least_uv, _STEADY * max(sizes)))


def _has_an_edge(x: Floats, fs: float) -> bool:
    lag = max(1, round(fs / 128))
    return bool(np.abs(x[lag:] - x[:-lag]).max() * fs / 128 / lag > _EDGE * np.ptp(x))


@lru_cache(maxsize=4)
def _bands_and_taper(size: int, fs: float) -> tuple[Floats, Floats]:
    """Return masks of the slow, rhythmic, sharp and fast bins, and a taper of 0.1 s at each end."""
    hz = np.fft.rfftfreq(size, 1 / fs)
    mains = np.abs(hz[:, None] - (50, 60, 100, 120)).min(axis=1) < 3
    edges_hz = ((_SLOW_HZ, _RHYTHM_HZ), (_RHYTHM_HZ, _FAST_HZ), (_SHARP_HZ, _FAST_HZ), (_FAST_HZ, 128))
    bands = np.array([(hz >= low) & (hz < high) & ~mains for low, high in edges_hz], dtype=np.float64)
    to_an_end_s = np.minimum(np.arange(size), np.arange(size)[::-1]) / fs
    return bands, np.sin(np.pi / 2 * np.minimum(to_an_end_s / 0.1, 1)) ** 2
