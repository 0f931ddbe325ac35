"""Resampling at any ratio, of a signal and of its mask, with no state and no delay of its own."""

import math

import numpy as np

from ..arrays import Floats
from ..causes import ANY_CAUSE, USABLE, WARMING_UP, Causes, Traits
from ..measures.buffers import count_with
from ..measures.detrenders import BRIDGED_S, bridge
from ..measures.kernels import empty, full, kernel, zeros
from ..measures.vectors import load, store

_LOBES = 12
_SHORTEST_S = 0.5  # A shorter stretch between two long breaks says nothing about its own trend.


class Resampler:
    """A Kaiser-windowed sinc, cut off at the lower of the two Nyquist rates."""

    def __init__(self, fs: float, rate: float) -> None:
        self._step = fs / rate
        self._rate = rate
        stretch = max(self._step, 1.0)
        half = 4 * math.ceil(_LOBES * stretch / 4)
        phases = round(rate) * math.ceil(256 / rate)  # Every phase that whole-numbered rates can need.
        t = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
        taps = np.sinc(t / stretch) * np.i0(7 * np.sqrt(np.clip(1 - (t / half) ** 2, 0, 1)))
        self._taps = taps / taps.sum(axis=1, keepdims=True)  # A DC offset must not become a ripple.

    def __call__(self, x: Floats, causes: Causes, first: float, n: int) -> tuple[Floats, Causes]:
        """Return n samples of each lead from position `first` of x on, with NaN where unusable, and their causes."""
        carried = _carry(causes, first, self._step, n, self._rate)
        if self._step != 1:
            x = _interpolate(_blank(x, causes), self._taps, first, self._step, n)
        return _blank(x, carried), carried

    def nearest(self, codes: Traits, first: float, start: int, stop: int) -> Traits:
        """Return the code of the nearest raw sample for each resampled one from `start` to `stop`."""
        if self._step == 1:
            return codes[:, start:stop].copy()
        return codes.take(np.rint(first + np.arange(start, stop) * self._step).astype(np.intp), axis=1)


@kernel
def _blank(x: Floats, causes: Causes) -> Floats:
    y = empty(x.shape)
    for lead in range(len(x)):
        for i in range(x.shape[1]):
            y[lead, i] = x[lead, i] + (0.0 if causes[lead, i] == USABLE else np.nan)
    return y


@kernel
def _interpolate(x: Floats, taps: Floats, first: float, step: float, n: int) -> Floats:
    """Resample x, bridging its breaks in place. `taps` has a row for each fraction of a sample."""
    phases = len(taps) - 1
    width = taps.shape[1]
    margin = 2 * width
    y = empty((len(x), n))
    lanes = empty(8)
    for lead in range(len(x)):
        padded = _without_nan(x[lead], margin)
        for j in range(n):
            position = first + j * step + margin
            before = int(position)
            first_tap = int((position - before) * phases + 0.5) * width
            first_sample = before + 1 - width // 2
            total = load(taps, first_tap) * load(padded, first_sample)
            for k in range(8, width, 8):
                total = total + load(taps, first_tap + k) * load(padded, first_sample + k)
            store(lanes, 0, total)
            y[lead, j] = ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + (
                (lanes[4] + lanes[5]) + (lanes[6] + lanes[7])
            )
    return y


@kernel
def _without_nan(x: Floats, margin: int) -> Floats:
    """Return x with its breaks bridged, and its outermost values held for `margin` samples beyond each end."""
    padded = full(len(x) + 2 * margin, np.nan)
    for stretch in bridge(x, len(x)):
        for i in range(len(padded)):
            padded[i] = x[np.uintp(min(max(i - margin, stretch[0]), stretch[1] - 1))]
    return padded


@kernel
def _carry(causes: Causes, first: float, step: float, n: int, rate: float) -> Causes:
    """Return the causes at the new rate, a sample wider on each side. The shortest usable stretches are closed."""
    carried = zeros((len(causes), n), np.uint8)
    for lead in range(len(causes)):
        if count_with(causes[lead], ANY_CAUSE):
            _widen(causes[lead], first, step, carried[lead])
            _close_short_stretches(carried[lead], rate)
    return carried


@kernel
def _widen(causes: Causes, first: float, step: float, carried: Causes) -> None:
    for i, cause in enumerate(causes):
        if cause == USABLE:
            continue
        position = (i - first) / step
        reach = max(1.0, 1 / step) * (0.5 if cause == WARMING_UP else 1.0) + 1e-6
        start = max(int(np.ceil(position - reach)), 0)
        stop = min(int(np.floor(position + reach)) + 1, len(carried))
        for j in range(start, stop):
            carried[j] = carried[j] or cause


@kernel
def _close_short_stretches(causes: Causes, rate: float) -> None:
    """Give a short stretch that a long break ends the cause of that break."""
    longest_bridged = int(BRIDGED_S * rate)
    stretch_start = 0
    last_usable = -len(causes)
    for j, cause in enumerate(causes):
        if cause == USABLE:
            if j - last_usable - 1 > longest_bridged:
                stretch_start = j
            last_usable = j
        elif j - last_usable == longest_bridged + 1 and last_usable + 1 - stretch_start < _SHORTEST_S * rate:
            for k in range(stretch_start, last_usable + 1):
                causes[k] = causes[k] or cause
