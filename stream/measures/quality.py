"""How far each lead's window can be trusted, from its samples' causes and traits."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..causes import (
    ANY_CAUSE,
    MEANINGLESS,
    MEASURED,
    NO_EEG,
    NOISE,
    REASONS,
    RELIABLE,
    RHYTHMIC,
    SHOWN,
    SUPPRESSED,
    SUPPRESSION,
    USABLE,
    WARMING_UP,
    Causes,
    Traits,
)
from .buffers import count_with, shift_in
from .kernels import kernel
from .sampen import deviation

_KINDS = len(REASONS)
_SUPPRESSION = _KINDS  # A reason, but no sample's cause.
_WORDS = (*REASONS, SUPPRESSION)
_SUPPRESSION_S = 60
_MOSTLY_SUPPRESSED = 0.5
# Flat stretches all match each other, so a twentieth of the window beside bursts already lowers SampEn.
_PARTLY_SUPPRESSED = 0.05
_BURST_OVER_SUPPRESSION = 2.5


class Verdict(NamedTuple):
    quality: int
    reason: str | None
    fault: str | None
    suppression: float
    rhythmic: bool
    amplitude: float


class WindowQuality:
    def __init__(self, leads: int, size: int, rate: float) -> None:
        self._second = int(rate)
        self._minute = round(_SUPPRESSION_S * rate)
        self._causes = np.full((leads, size), WARMING_UP, np.uint8)
        self._traits = np.zeros((leads, max(size, self._minute)), np.uint8)

    def slide(self, samples: Floats, causes: Causes, traits: Traits) -> list[Verdict]:
        """Take in a hop's causes and traits. Each lead's window ends its row of `samples`."""
        hop = causes.shape[1]
        shift_in(self._causes, causes, hop)
        shift_in(self._traits, traits, hop)
        verdicts = []
        for lead in range(len(samples)):
            quality, reason, fault, *rest = _judge(
                samples[lead], self._causes[lead], self._traits[lead], hop, self._second, self._minute
            )
            verdicts.append(Verdict(quality, _WORDS[reason], _WORDS[fault], *rest))
        return verdicts


@kernel
def _judge(
    samples: Floats, causes: Causes, traits: Traits, hop: int, second: int, minute: int
) -> tuple[int, int, int, float, bool, float]:
    """A `Verdict`, with numbers for its words."""
    size = len(causes)
    window = samples[-size:]
    in_window = traits[-size:]
    usable, commonest, fault = _survey(causes, second)
    quality = 100 * usable // size
    reason = commonest if quality < RELIABLE else USABLE
    suppression = count_with(traits[-minute:], SUPPRESSED) / count_with(traits[-minute:], MEASURED)
    suppressed = suppression >= _MOSTLY_SUPPRESSED or _has_bursts(window, in_window, second // 4)
    if 2 * count_with(in_window[-second:], NOISE) > second:
        fault = NO_EEG
    if suppressed and fault != NO_EEG and quality > MEANINGLESS:
        quality = MEANINGLESS
        reason = _SUPPRESSION
    elif count_with(in_window, NOISE):
        quality = min(quality, MEANINGLESS)
        reason = NO_EEG
    rhythmic = count_with(traits[-hop:], RHYTHMIC) > 0
    if quality < SHOWN:
        return quality, reason, fault, np.nan, rhythmic, np.nan
    return quality, reason, fault, suppression, rhythmic, deviation(window)


@kernel
def _has_bursts(x: Floats, traits: Traits, block: int) -> bool:
    """Whether suppressed stretches lie between far larger ones, as they don't in EEG that is merely faint."""
    if count_with(traits, SUPPRESSED) <= _PARTLY_SUPPRESSED * count_with(traits, MEASURED):
        return False
    # By how many of a block's two ends are suppressed.
    counts = np.zeros(3)
    sizes = np.zeros(3)
    for i in range(0, len(x) - block, block):
        size = deviation(x[i : i + block])
        if size == size:
            ends = (traits[i] & SUPPRESSED != 0) + (traits[i + block] & SUPPRESSED != 0)
            counts[ends] += 1
            sizes[ends] += size
    return sizes[0] * counts[2] > _BURST_OVER_SUPPRESSION * sizes[2] * counts[0]


@kernel
def _survey(causes: Causes, last: int) -> tuple[int, int, int]:
    """The usable count, the main cause of the rest, and the cause that spoils most of the `last` samples."""
    if not count_with(causes, ANY_CAUSE):
        return len(causes), USABLE, USABLE
    counts = np.zeros(_KINDS, np.int64)
    recent = np.zeros(_KINDS, np.int64)
    split = max(len(causes) - last, 0)
    for i in range(len(causes)):
        if causes[i] != USABLE:
            counts[causes[i]] += 1
            recent[causes[i]] += i >= split
    usable = len(causes) - counts[WARMING_UP]
    spoilt = 0
    commonest = WARMING_UP + 1
    latest = WARMING_UP + 1
    for cause in range(WARMING_UP + 1, _KINDS):
        usable -= counts[cause]
        spoilt += recent[cause]
        commonest = cause if counts[cause] > counts[commonest] else commonest
        latest = cause if recent[cause] > recent[latest] else latest
    # While warming up, a lead that is bad most of the time says so at once.
    if 2 * usable >= len(causes) - counts[WARMING_UP] and counts[WARMING_UP]:
        commonest = WARMING_UP
    return usable, commonest, latest if 2 * spoilt > len(causes) - split else USABLE
