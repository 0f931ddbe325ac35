"""Judges each electrode's contact from its last two seconds, for someone who is putting a headset on.

This needs no compiled kernel and masks nothing. Readings overrule it, since only they can tell faint noise from EEG.
"""

from collections import deque

import numpy as np

from ..arrays import Floats, Samples

SPAN_S = 2.0
_EVERY_S = 1.0
_FLAT_UV = 0.3
_CLIPPED_SHARE = 0.05
_CLIPPED_UV = 100.0  # A coarse converter also piles a faint signal on its extremes.
# Each is the rms in a band. tests/stream/bed/test_fitting.py checks them against worn electrodes and open inputs.
_MAINS_UV = 100.0
_FAST_UV = 12.0
_SLOW_UV = 150.0


class Fitting:
    def __init__(self, fs: float, channels: tuple[str, ...]) -> None:
        self._fs = fs
        self._channels = channels
        self._size = max(8, round(SPAN_S * fs))
        self._pieces: deque[Samples] = deque()
        self._end = 0
        self._judged_s = -np.inf
        self._contact: tuple[tuple[str, str], ...] = ()

    def add(self, piece: Samples) -> None:
        if piece.position != self._end:
            self._pieces.clear()
            self._contact = ()
        self._pieces.append(piece)
        self._end = piece.position + piece.samples.shape[1]
        while len(self._pieces) > 1 and self._end - self._pieces[1].position >= self._size:
            self._pieces.popleft()

    def contact(self, steady_s: float) -> tuple[tuple[str, str], ...]:
        """Return each lead's state, judged once a second. The result is empty until there are enough samples."""
        has_enough = self._pieces and self._end - self._pieces[0].position >= self._size
        if has_enough and steady_s - self._judged_s >= _EVERY_S:
            self._judged_s = steady_s
            recent = np.hstack([piece.samples[:, -self._size :] for piece in self._pieces])[:, -self._size :]
            self._contact = tuple(zip(self._channels, judge(recent, self._fs), strict=True))
        return self._contact


def judge(samples: Floats, fs: float) -> list[str]:
    """Return the contact state of each row of samples. NaN stands for a lost sample."""
    known = np.abs(samples) < 1e15
    x = _interpolated(samples, known)
    on_extremes = ((x == x.max(axis=1, keepdims=True)) | (x == x.min(axis=1, keepdims=True))) & known
    slow, fast, at_50, at_60 = _rms_in(x, fs, (1, 8), (20, 45), (48, 52), (58, 62))
    tests = {
        "missing": known.mean(axis=1) < 0.5,
        "flat": x.std(axis=1) < _FLAT_UV,
        "clipped": (on_extremes.mean(axis=1) > _CLIPPED_SHARE) & (np.ptp(x, axis=1) > _CLIPPED_UV),
        "mains": np.maximum(at_50, at_60) > _MAINS_UV,
        "noise": fast > _FAST_UV,
        "movement": slow > _SLOW_UV,
    }
    return [next((state for state, holds in tests.items() if holds[lead]), "good") for lead in range(len(x))]


def mains_uv(samples: Floats, fs: float) -> dict[int, Floats]:
    """Return each row's rms around 50 Hz and around 60 Hz, less that of the 4 Hz between them."""
    at_50, between, at_60 = _rms_in(_interpolated(samples, np.abs(samples) < 1e15), fs, (48, 52), (53, 57), (58, 62))
    return {hz: np.sqrt(np.maximum(rms**2 - between**2, 0)) for hz, rms in ((50, at_50), (60, at_60))}


def _interpolated(samples: Floats, known: np.ndarray) -> Floats:
    if known.all():
        return samples
    at = np.arange(samples.shape[1])
    rows = zip(samples, known, strict=True)
    return np.array([np.interp(at, at[ok], row[ok]) if ok.any() else np.zeros(len(at)) for row, ok in rows])


def _rms_in(x: Floats, fs: float, *bands_hz: tuple[float, float]) -> list[Floats]:
    count = x.shape[1]
    taper = np.hanning(count)
    spectrum = np.fft.rfft((x - x.mean(axis=1, keepdims=True)) * taper)
    power = np.abs(spectrum) ** 2 * 2 / (count * (taper**2).sum())
    hz = np.fft.rfftfreq(count, 1 / fs)
    return [np.sqrt(power[:, (hz >= low) & (hz < high)].sum(axis=1)) for low, high in bands_hz]
