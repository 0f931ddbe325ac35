"""Faults that show in the raw values: missing, zero-filled, flat and clipped stretches, and counters."""

import numpy as np

from ..arrays import Floats
from ..causes import CLIPPED, FLAT, MEASURED, MISSING, NO_EEG, USABLE, ZEROS, Causes, Traits
from ..measures.kernels import kernel

_ZEROS_IN_A_ROW = 8  # A lost Muse packet is 12. Coarsely quantised EEG makes shorter runs by chance.
_ROUNDED_UV = 4.0
_FLAT_S = 0.1


@kernel
def mark(causes: Causes, start: int, stop: int, cause: int) -> int:
    """Give a cause to the samples of a stretch that have none yet, and count them."""
    marked = 0
    for i in range(max(start, 0), min(stop, len(causes))):
        if causes[i] == USABLE:
            causes[i] = cause
            marked += 1
    return marked


@kernel
def mark_faults(raw: Floats, causes: Causes, fresh: int, fs: float, judge: bool) -> None:
    """Mark the faults in the last `fresh` samples of each lead. Without `judge`, mark only what is not a number."""
    size = raw.shape[1]
    flat = max(_ZEROS_IN_A_ROW + 5, int(_FLAT_S * fs))
    for channel in range(len(raw)):
        x = raw[channel]
        why = causes[channel]
        for i in range(size - fresh, size):
            if not abs(x[i]) < 1e15 and why[i] == USABLE:  # Also what would overflow when squared.
                why[i] = MISSING
        if not judge:
            continue
        if _mostly_zeros(x[size - fresh :]):
            mark(why, size - fresh, size, ZEROS)
        if _counts_or_toggles(x[size - fresh :]):
            mark(why, size - fresh, size, NO_EEG)
        if _clipped(x[size - fresh :]):
            mark(why, size - fresh - flat, size, CLIPPED)
        start = size - fresh - flat  # A run may have begun in the block before.
        for i in range(start + 1, size + 1):
            if i == size or x[i] != x[start]:
                if i - start >= flat:
                    mark(why, start, i, FLAT)
                elif i - start >= _ZEROS_IN_A_ROW and x[start] == 0:
                    mark(why, start, i, ZEROS)
                start = i


@kernel
def note_measured(causes: Causes, traits: Traits, fresh: int) -> None:
    """Give the trait MEASURED to the usable ones of each lead's last `fresh` samples, before artefacts are sought."""
    for lead in range(len(causes)):
        for i in range(causes.shape[1] - fresh, causes.shape[1]):
            traits[lead, i] = MEASURED if causes[lead, i] == USABLE else 0


@kernel
def _mostly_zeros(x: Floats) -> bool:
    """Say whether zeros run all through x, between values so large that the zeros can't come from rounding."""
    zeros = leaps = 0
    largest = 0.0
    for i in range(1, len(x)):
        zeros += x[i] == 0
        leaps += (x[i] == 0) != (x[i - 1] == 0)
        if abs(x[i]) > 0:
            largest = max(largest, abs(x[i]))
    return zeros >= 0.48 * len(x) and leaps >= len(x) / 8 and largest > _ROUNDED_UV


@kernel
def _counts_or_toggles(x: Floats) -> bool:
    """Say whether nearly every step of x equals the last, or every step exactly undoes the last."""
    steps = repeated = undone = 0
    last = np.nan
    for i in range(1, len(x)):
        step = x[i] - x[i - 1]
        if abs(step) > 0:
            steps += 1
            repeated += abs(step - last) < 1e-4 * abs(step)
            undone += step == -last
            last = step
    counts = repeated >= 0.8 * steps
    toggles = undone == steps - 1 and steps > 0.9 * len(x)
    return steps >= 12 and (counts or toggles)


@kernel
def _clipped(x: Floats) -> bool:
    """Say whether samples pile up on the highest or lowest value, as they never do at the peaks of EEG."""
    for sign in (1.0, -1.0):
        top = second = -np.inf
        on_top = on_second = 0
        for value in x:
            value *= sign
            if value > top:
                second = top
                on_second = on_top
                top = value
                on_top = 0
            elif second < value < top:
                second = value
                on_second = 0
            on_top += value == top
            on_second += value == second
        many = on_top >= max(5, len(x) // 40)
        piled_up = on_top > 3 * on_second or 4 * on_top > len(x)
        if top != 0 and on_second and many and piled_up:
            return True
    return False
