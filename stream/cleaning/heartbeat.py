"""The heartbeat in a faint lead: it hides suppression, and by itself it can pass for EEG.

A beat is a lone, narrow spike. Spikes that are alike, and come at a pulse's pace, are the heart's. They are taken
out only of a copy by which the lead is judged: the measures see them.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..causes import MEASURED, Traits
from ..measures.kernels import empty, kernel, zeros
from ..measures.sampen import deviation

_LAG_S = 0.5  # A spike is sought once its T wave has come.
_QRS_S = 0.07  # To each side of the spike.
_BEFORE_S = 0.22  # From the P wave's start.
_AFTER_S = 0.46  # To the T wave's end.
_SLACK_S = 0.033
_FLANK_S = 0.22
_SMOOTH_S = 0.008  # To each side: a spike is the mean over this, less that over the next.
_BROAD_S = 0.05
_OVER_FLANK = 2.6  # A spike's rms, over that of its quieter flank.
_LEAST_UV = 1.2
_STEEP_S = 0.024
_STEEP = 1.15  # The rms of its change in that time, over its own SD. A T wave or a blink has less.
_REMEMBERED = 24
_REMEMBERED_S = 60
_FEWEST_BEATS = 5
_ALIKE = 0.8  # The correlation of a beat's QRS with the usual one.
_PULSE_S = (0.3, 1.6)


class _Spike(NamedTuple):
    position: int
    """Its index, counted from the first sample of the stream."""
    wave: Floats


class Heartbeat(NamedTuple):
    """One lead's beats."""

    positions: list[int]
    """Their indices in the context."""
    wave: Floats
    """The usual beat, from its P wave to its T wave."""


class HeartbeatFinder:
    def __init__(self, leads: int, fs: float) -> None:
        self._fs = fs
        self._before = round(_BEFORE_S * fs)
        self._after = round(_AFTER_S * fs)
        self._qrs = round(_QRS_S * fs)
        self._spikes = [deque[_Spike](maxlen=_REMEMBERED) for _ in range(leads)]
        self._received = 0

    def push(self, x: Floats, traits: Traits, fresh: int) -> dict[int, Heartbeat]:
        """Take in the last second of the notched context x. Return the heartbeat of each lead that shows one."""
        self._received += fresh
        first = self._received - x.shape[1]
        stop = x.shape[1] - int(_LAG_S * self._fs)
        for lead, i in _find_spikes(x, traits, stop - fresh, stop, self._fs).tolist():
            centre = self._aligned(x[lead], i, self._spikes[lead])
            wave = x[lead, centre - self._before : centre + self._after]
            if np.isfinite(wave).all():
                self._spikes[lead].append(_Spike(first + centre, wave - wave.mean()))
        found = {}
        for lead, spikes in enumerate(self._spikes):
            while spikes and spikes[0].position < self._received - _REMEMBERED_S * self._fs:
                spikes.popleft()
            may_show = len(spikes) >= _FEWEST_BEATS and spikes[-1].position > first
            if may_show and _has_a_pulse([spike.position for spike in spikes], self._fs):
                heartbeat = self._heartbeat(spikes, first)
                if heartbeat:
                    found[lead] = heartbeat
        return found

    def _aligned(self, x: Floats, i: int, spikes: deque[_Spike]) -> int:
        """Return where a spike best fits the earlier ones. A QRS with two phases may be found at either."""
        if not spikes:
            return i
        usual = sum(spike.wave[self._before - self._qrs : self._before + self._qrs + 1] for spike in spikes)
        slack = int(_SLACK_S * self._fs)
        fits = np.correlate(x[i - self._qrs - slack : i + self._qrs + slack + 1], usual - np.mean(usual))
        return i - slack + int(fits.argmax())

    def _heartbeat(self, spikes: deque[_Spike], first: int) -> Heartbeat | None:
        waves = np.array([spike.wave for spike in spikes])
        complexes = waves[:, self._before - self._qrs : self._before + self._qrs + 1]
        complexes = complexes - complexes.mean(axis=1, keepdims=True)
        usual = _median_row(complexes)
        alike = complexes @ usual > _ALIKE * np.linalg.norm(complexes, axis=1) * np.linalg.norm(usual)
        positions = [spike.position - first for spike, is_beat in zip(spikes, alike, strict=True) if is_beat]
        if 2 * len(positions) < len(spikes) or not _has_a_pulse(positions, self._fs):
            return None
        wave = _median_row(waves[alike])
        return Heartbeat(positions, wave - np.linspace(wave[:3].mean(), wave[-3:].mean(), len(wave)))

    def without(self, x: Floats, heartbeat: Heartbeat) -> Floats:
        """Return one lead's context less the usual beat. A QRS is too steep to cancel, so a line replaces it."""
        y = x.copy()
        starts = [position - self._before for position in heartbeat.positions]
        for start, next_start in zip(starts, [*starts[1:], len(x)], strict=True):
            stop = min(start + len(heartbeat.wave), next_start)
            if stop > 0:
                y[max(start, 0) : stop] -= heartbeat.wave[max(-start, 0) : stop - start]
        for position in heartbeat.positions:
            start = position - self._qrs
            stop = position + self._qrs + 1
            if start >= 3:
                ends = y[start - 3 : start].mean(), y[stop : stop + 3].mean()
                y[start:stop] = np.linspace(*ends, stop - start)
        return y


def _median_row(rows: Floats) -> Floats:
    return np.sort(rows, axis=0)[len(rows) // 2]


def _has_a_pulse(positions: list[int], fs: float) -> bool:
    """Say whether enough of the steps from one position to the next are those of a pulse."""
    steps = (later - earlier for earlier, later in pairwise(positions))
    paced = sum(_PULSE_S[0] * fs < step < _PULSE_S[1] * fs for step in steps)
    return paced >= max(_FEWEST_BEATS - 1, len(positions) / 3)


@kernel
def _find_spikes(x: Floats, traits: Traits, start: int, stop: int, fs: float) -> NDArray[np.intp]:
    """Return the lead and the index of each lone, narrow spike from `start` to `stop`, as rows."""
    smooth = int(_SMOOTH_S * fs + 0.5)
    broad = int(_BROAD_S * fs + 0.5)
    qrs = int(_QRS_S * fs + 0.5)
    flank = int(_FLANK_S * fs)
    margin = flank + broad + 1
    size = stop - start + 2 * margin
    sums = zeros(size + 1)
    energies = zeros(size + 1)  # Running sums too, of the square of what is sharp.
    found = empty((len(x) * (size // (qrs + 1) + 1), 2), np.intp)
    count = 0
    for lead in range(len(x)):
        y = x[lead, start - margin : stop + margin]
        measured = traits[lead, start - margin : stop + margin]
        held = 0.0
        for i in range(size):
            held = y[i] if measured[i] & MEASURED else held
            sums[i + 1] = sums[i] + held
        for i in range(broad, size - broad):
            near = (sums[i + smooth + 1] - sums[i - smooth]) / (2 * smooth + 1)
            around = (sums[i + broad + 1] - sums[i - broad]) / (2 * broad + 1)
            energies[i + 1] = energies[i] + (near - around) ** 2
        i = margin
        while i < size - margin:
            energy = (energies[i + qrs + 1] - energies[i - qrs]) / (2 * qrs + 1)
            before = energies[i - qrs] - energies[i - flank]
            after = energies[i + flank + 1] - energies[i + qrs + 1]
            least = max(_LEAST_UV**2, _OVER_FLANK**2 * min(before, after) / (flank - qrs))
            if energy > least and _is_the_centre(energies, i, qrs) and _is_steep(y[i - qrs : i + qrs + 1], fs):
                found[count, 0] = lead
                found[count, 1] = start - margin + i
                count += 1
                i += qrs
            i += 1
    return found[:count]


@kernel
def _is_the_centre(energies: Floats, i: int, qrs: int) -> bool:
    """Say whether the energy within `qrs` of i is halved there, and most of it lies in the middle."""
    first = energies[i - qrs]
    last = energies[i + qrs + 1]
    core = energies[i + qrs // 2 + 1] - energies[i - qrs // 2]
    halves = (first + last) / 2
    return energies[i] < halves <= energies[i + 1] and core > 0.6 * (last - first)


@kernel
def _is_steep(x: Floats, fs: float) -> bool:
    lag = max(1, int(_STEEP_S * fs + 0.5))
    changes = 0.0
    for i in range(lag, len(x)):
        changes += (x[i] - x[i - lag]) ** 2
    return changes / (len(x) - lag) > (_STEEP * deviation(x)) ** 2
