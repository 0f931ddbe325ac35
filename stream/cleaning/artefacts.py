"""Pops, blinks, movement, muscle and overwhelming mains, judged against the lead's own last two minutes."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..causes import CLIPPED, FLAT, MAINS, MEASURED, MOVEMENT, MUSCLE, POP, RHYTHMIC, SUPPRESSED, USABLE, Causes, Traits
from ..measures.kernels import full, kernel
from ..settings import Settings
from . import rhythm
from .faults import mark

_FRAMES_A_SECOND = 4
_REMEMBERED = 120 * _FRAMES_A_SECOND  # Artefacts count too, so a change that lasts a minute becomes the norm.
_JUDGED = 3 * _FRAMES_A_SECOND  # Frames are judged until they are final: the first ones have no past to go by.
_MARGIN_S = 0.125
_HUM_OVER_EEG = 10.0
_MUCH_SUPPRESSION = 0.1  # Of the frames. From there on, bursts are judged against each other.
_BURST_UV = 3.0
_LARGE_RHYTHM = 2.0  # Times the usual rms.
# What describes a frame: the lowest and highest of its means, their range with the frame before, its largest step,
# the rms above 30 Hz, of all and of the mains, and whether it is suppressed.
_LOW, _HIGH, _SWING, _STEP, _FAST, _RMS, _HUM, _SUPPRESSED = range(8)


class _Limits(NamedTuple):
    factor: float
    swing_uv: float
    ceiling_uv: float
    muscle_uv: float
    hum_uv: float
    flat_uv: float


class ArtefactFinder:
    def __init__(self, leads: int, fs: float, settings: Settings, factor: float) -> None:
        self._fs = fs
        self._limits = _Limits(
            factor=float(factor),
            swing_uv=float(settings.swing_uv),
            ceiling_uv=float(settings.ceiling_uv),
            muscle_uv=float(settings.muscle_uv),
            hum_uv=float(settings.hum_uv),
            flat_uv=float(settings.flat_uv),
        )
        self._frames = np.full((leads, 8, _REMEMBERED), np.nan)

    def mark(self, raw: Floats, notched: Floats, causes: Causes, traits: Traits) -> list[int]:
        """Take in the last second, and mark artefacts with a margin. Return the leads in which a cause changed."""
        lasting = round(rhythm.LASTING_S * self._fs)
        findings = _mark(raw, notched, causes, traits, self._fs, self._frames, self._limits, lasting)
        changed = []
        for lead, (marked, least_rhythm_uv) in enumerate(findings.tolist()):
            recent = np.s_[lead, -lasting:]
            has_marks = not math.isnan(least_rhythm_uv)
            spared = has_marks and self._spare(notched[recent], causes[recent], traits[recent], least_rhythm_uv)
            if marked or spared:
                changed.append(lead)
        return changed

    def _spare(self, x: Floats, causes: Causes, traits: Traits, least_uv: float) -> bool:
        """Unmark large activity that has turned out to last and to be rhythmic. Return whether it has."""
        if not rhythm.is_rhythmic(np.where(traits & MEASURED, x, np.nan), self._fs, least_uv):
            return False
        causes[(causes >= POP) & (causes <= MUSCLE)] = USABLE
        traits |= RHYTHMIC
        return True


@kernel
def _mark(
    raw: Floats, notched: Floats, causes: Causes, traits: Traits, fs: float, frames: Floats, limits: _Limits, last: int
) -> Floats:
    """Return, for each lead, how many samples it marked, and the size from which a rhythm counts as large.

    The size is NaN unless the `last` samples hold marks that a rhythm may have caused.
    """
    findings = full((len(raw), 2), np.nan)
    for lead in range(len(raw)):
        _describe(raw[lead], notched[lead], causes[lead], fs, frames[lead])
        norm = _norm(frames[lead], traits[lead], fs)
        findings[lead, 0] = _judge(causes[lead], fs, frames[lead], norm, limits)
        doubtful = False
        for cause in causes[lead, -last:]:
            doubtful |= (cause >= POP) & (cause <= MUSCLE)
        if doubtful:
            findings[lead, 1] = min(_LARGE_RHYTHM * _usual(norm[_RMS], 0.0), limits.swing_uv)
    return findings


@kernel
def _edge(size: int, fs: float, frames_back: int) -> int:
    return size - int(frames_back * fs / _FRAMES_A_SECOND + 0.5)


@kernel
def _describe(raw: Floats, y: Floats, causes: Causes, fs: float, frames: Floats) -> None:
    """Move the frames on by a second, and describe the new ones. y is the notched signal."""
    for row in range(len(frames)):
        now = frames[row]
        later = frames[row, _FRAMES_A_SECOND:]
        for i in range(len(later)):
            now[i] = later[i]
    lag = max(1, int(fs / 128 + 0.5))  # A second difference at this lag passes what is above about 30 Hz.
    for back in range(_FRAMES_A_SECOND, 0, -1):
        low = np.inf
        high = -np.inf
        n = origin = total = squares = step = fast = hum = 0.0
        start = _edge(len(y), fs, back)
        stop = _edge(len(y), fs, back - 1)
        for quarter in range(4):  # Swings are between means of 1/16 s, which alpha and noise hardly move.
            n_before = n
            total_before = total
            for i in range(start + (stop - start) * quarter // 4, start + (stop - start) * (quarter + 1) // 4):
                if USABLE < causes[i] <= CLIPPED:
                    continue
                origin = origin if n else y[i]
                n += 1
                total += y[i] - origin
                squares += (y[i] - origin) ** 2
                hum += (raw[i] - y[i]) ** 2
                if not (USABLE < causes[i - lag] <= CLIPPED or USABLE < causes[i - 2 * lag] <= CLIPPED):
                    step = max(step, abs(y[i] - y[i - lag]))
                    fast += ((y[i] - 2 * y[i - lag] + y[i - 2 * lag]) / 4) ** 2
            if n > n_before:
                mean = origin + (total - total_before) / (n - n_before)
                low = min(low, mean)
                high = max(high, mean)
        k = _REMEMBERED - back
        for row in range(len(frames)):
            frames[row, k] = np.nan
        if n:
            frames[_LOW, k] = low
            frames[_HIGH, k] = high
            if frames[_LOW, k - 1] == frames[_LOW, k - 1]:
                low = min(low, frames[_LOW, k - 1])
                high = max(high, frames[_HIGH, k - 1])
            frames[_SWING, k] = high - low
            frames[_STEP, k] = step
            frames[_FAST, k] = np.sqrt(fast / n)
        if 2 * n >= stop - start:
            frames[_RMS, k] = np.sqrt(max(squares / n - (total / n) ** 2, 0.0))
            frames[_HUM, k] = np.sqrt(hum / n)


@kernel
def _norm(frames: Floats, traits: Traits, fs: float) -> Floats:
    """Return the frames that say what is usual. Suppressed ones are left out, or each burst would be an artefact."""
    for back in range(_JUDGED, 0, -1):
        middle = (_edge(len(traits), fs, back) + _edge(len(traits), fs, back - 1)) // 2
        frames[_SUPPRESSED, _REMEMBERED - back] = traits[middle] & SUPPRESSED
    known = suppressed = 0
    for k in range(_REMEMBERED):
        known += frames[_RMS, k] >= 0
        suppressed += frames[_SUPPRESSED, k] > 0
    if suppressed < _MUCH_SUPPRESSION * known:
        return frames
    bursts = frames.copy()
    for k in range(_REMEMBERED):
        if not frames[_RMS, k] > _BURST_UV:
            bursts[:, k] = np.nan
    return bursts


@kernel
def _usual(values: Floats, least: float) -> float:
    """Return the median, or less if frequent artefacts put it far above the quieter moments."""
    return min(_quantile(values, least, 0.5), 1.8 * _quantile(values, least, 0.2))


@kernel
def _quantile(values: Floats, least: float, share: float) -> float:
    """Return a quantile of the values above `least`, to 1%, by bisection."""
    low = 1e-3
    high = 1e7
    n = 0
    for i in range(len(values)):
        n += values[i] > least
    for _ in range(12):
        middle = np.sqrt(low * high)
        above = 0
        for i in range(len(values)):
            above += values[i] > max(middle, least)
        low, high = (middle, high) if above >= (1 - share) * n else (low, middle)
    return high


@kernel
def _judge(causes: Causes, fs: float, frames: Floats, norm: Floats, limits: _Limits) -> int:
    factor, swing_uv, ceiling_uv, muscle_uv, hum_uv, flat_uv = limits
    # A spell of flat signal must not become the norm, or the EEG that follows it would look like an artefact.
    most_swing = min(max(swing_uv, factor * _usual(norm[_SWING], 2 * flat_uv)), ceiling_uv)
    most_step = min(max(swing_uv, 1.5 * factor * _usual(norm[_STEP], 4 * flat_uv)), ceiling_uv / 4)
    most_fast = min(max(muscle_uv, 0.75 * factor * _usual(norm[_FAST], flat_uv / 2)), ceiling_uv / 8)
    margin = int(_MARGIN_S * fs)
    marked = 0
    for back in range(_JUDGED, 0, -1):
        k = _REMEMBERED - back
        reach = 0
        amid_muscle = frames[_FAST, k - 1] > most_fast and frames[_FAST, k - 2] > most_fast
        if frames[_HUM, k] > max(hum_uv, _HUM_OVER_EEG * frames[_RMS, k]):
            cause = MAINS
        elif frames[_STEP, k] > max(most_step, frames[_SWING, k] / 2, 8 * frames[_FAST, k]) and not amid_muscle:
            cause = POP  # One edge, rather than a slope or a burst of edges.
        elif frames[_FAST, k] > most_fast or frames[_STEP, k] > max(most_step, frames[_SWING, k] / 2):
            cause = MUSCLE
        elif frames[_SWING, k] > most_swing:
            cause = MOVEMENT
            reach = 1
        elif frames[_RMS, k] < flat_uv and frames[_RMS, k - 1] < flat_uv:
            cause = FLAT
            reach = 1
        else:
            continue
        start = _edge(len(causes), fs, back + reach)
        stop = _edge(len(causes), fs, back - 1)
        around = 0 if cause == FLAT else margin  # What lies beside a flat stretch may be a burst.
        marked += mark(causes, start - around, stop + around, cause)
    return marked
