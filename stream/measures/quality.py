"""How far each lead's window can be trusted, from its samples' causes and traits."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..causes import (
    ANY_CAUSE,
    BETWEEN_BURSTS,
    FLAT,
    IDLE,
    INTERFERENCE,
    MEANINGLESS,
    MEASURED,
    MUSCLE,
    NO_EEG,
    NOISE,
    POOR_CONTACT,
    REASONS,
    RELIABLE,
    RHYTHMIC,
    SHOWN,
    STEADY_MUSCLE,
    SUPPRESSED,
    SUPPRESSION,
    USABLE,
    WARMING_UP,
    Causes,
    Traits,
)
from .buffers import count_with, shift_in
from .kernels import kernel, zeros
from .sampen import deviation

_KINDS = len(REASONS)
_SUPPRESSION = _KINDS  # A reason, but no sample's cause.
_WORDS = (*REASONS, SUPPRESSION)
_SUPPRESSION_S = 60
_MOSTLY_SUPPRESSED = 0.5
# Flat stretches all match each other, so a twentieth of the window beside bursts already lowers SampEn.
_SMALL_PART = 0.05


class LeadQuality(NamedTuple):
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

    def slide(self, samples: Floats, causes: Causes, traits: Traits) -> list[LeadQuality]:
        """Take in a hop's causes and traits. Each lead's window ends its row of `samples`."""
        hop = causes.shape[1]
        shift_in(self._causes, causes, hop)
        shift_in(self._traits, traits, hop)
        qualities = []
        for lead in range(len(samples)):
            quality, reason, fault, *rest = _judge(
                samples[lead], self._causes[lead], self._traits[lead], hop, self._second, self._minute
            )
            qualities.append(LeadQuality(quality, _WORDS[reason], _WORDS[fault], *rest))
        return qualities


@kernel
def _judge(
    samples: Floats, causes: Causes, traits: Traits, hop: int, second: int, minute: int
) -> tuple[int, int, int, float, bool, float]:
    """Return the fields of a `LeadQuality`, with indices into `_WORDS` for its words."""
    size = len(causes)
    window = samples[-size:]
    in_window = traits[-size:]
    usable, commonest, fault = _survey(causes, second)
    quality = 100 * usable // size
    reason = commonest if quality < RELIABLE else USABLE
    suppression = count_with(traits[-minute:], SUPPRESSED) / count_with(traits[-minute:], MEASURED)
    if 2 * count_with(in_window[-second:], INTERFERENCE) > second and (fault == USABLE or fault >= FLAT):
        fault = POOR_CONTACT
    elif 2 * count_with(in_window[-second:], NOISE) > second:
        fault = NO_EEG
    meaningless = _why_meaningless(causes, in_window, fault, suppression, quality)
    if meaningless != USABLE:
        quality = min(quality, MEANINGLESS)
        reason = meaningless
    rhythmic = count_with(traits[-hop:], RHYTHMIC) > 0
    if quality < SHOWN:
        return quality, reason, fault, np.nan, rhythmic, np.nan
    return quality, reason, fault, suppression, rhythmic, deviation(window)


@kernel
def _why_meaningless(causes: Causes, traits: Traits, fault: int, suppression: float, quality: int) -> int:
    """Return the reason, among the window's traits, for which its entropy says nothing. USABLE stands for none."""
    measured = count_with(traits, MEASURED)
    if count_with(traits, INTERFERENCE) > _SMALL_PART * measured:
        return POOR_CONTACT
    suppressed = suppression >= _MOSTLY_SUPPRESSED or count_with(traits, BETWEEN_BURSTS) > _SMALL_PART * measured
    if suppressed and fault != NO_EEG and quality > MEANINGLESS:
        return _SUPPRESSION
    if count_with(traits, NOISE):
        return NO_EEG
    if quality < RELIABLE:
        return USABLE  # Its main cause says more.
    if count_with(traits, IDLE) > _SMALL_PART * measured:
        return FLAT
    return MUSCLE if _is_mostly_muscle(causes, traits) else USABLE


@kernel
def _is_mostly_muscle(causes: Causes, traits: Traits) -> bool:
    """Say whether too much muscle lies on most of the usable samples."""
    majority = 0
    for i in range(len(causes)):
        majority += (causes[i] == USABLE) * (2 * (traits[i] & STEADY_MUSCLE != 0) - 1)
    return majority > 0


@kernel
def _survey(causes: Causes, last: int) -> tuple[int, int, int]:
    """Return the count of usable samples, the main cause of the rest, and the cause of most of the `last` samples."""
    if not count_with(causes, ANY_CAUSE):
        return len(causes), USABLE, USABLE
    counts = zeros(_KINDS, np.int64)
    recent = zeros(_KINDS, np.int64)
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
