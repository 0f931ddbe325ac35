"""An amplifier that has stopped listening, as while a monitor checks its electrodes.

Its line is as quiet as suppression. But it starts with the even decay of the amplifier's own high-pass, and then
has less slow activity than a head gives.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..causes import CLIPPED, FLAT, IDLE, SUPPRESSED, Causes, Traits
from ..measures.kernels import kernel, zeros

_MEANS_A_SECOND = 32
_DECAY_FROM_UV = 6.0
_DECAY = (0.35, 0.9)  # Of each of the next three means, against the one before.
_SETTLING = _MEANS_A_SECOND // 2
_STILL_UV = 0.45  # The SD of the means in the second after that.
_STAYS_WITHIN_UV = 3.0
_LONGEST_S = 13


class IdleFinder:
    def __init__(self, fs: float) -> None:
        self._mean_of = max(1, round(fs / _MEANS_A_SECOND))
        self._idle: dict[int, tuple[int, float]] = {}  # By lead, the seconds that are left, and the line's level.

    def mark(self, x: Floats, causes: Causes, traits: Traits, final: slice) -> None:
        """Change the trait SUPPRESSED to IDLE in the `final` second of the context x, where the amplifier is idle."""
        earlier = self._idle
        self._idle = {}
        for lead in {*_may_start(causes, traits, final.start, final.stop).nonzero()[0].tolist(), *earlier}:
            left_s, level = earlier.get(lead) or self._start(x[lead], final)
            if not left_s:
                continue
            second = traits[lead, final]
            second[second & SUPPRESSED != 0] ^= SUPPRESSED | IDLE
            has_ended = lead in earlier and not np.abs(self._means(x[lead, final]) - level).max() < _STAYS_WITHIN_UV
            if left_s > 1 and not has_ended:
                self._idle[lead] = (left_s - 1, level)

    def _start(self, x: Floats, final: slice) -> tuple[int, float]:
        """Return how long an idle spell may last and its level, if a decay ends in or just before the final second."""
        means = self._means(x[2 * final.start - final.stop :])
        stop = 2 * (final.stop - final.start) // self._mean_of
        still = means[stop + _SETTLING :][:_MEANS_A_SECOND]
        if not still.std() < _STILL_UV:
            return 0, 0.0
        offsets = means[: stop + _SETTLING] - still.mean()
        large = (np.abs(offsets) > _DECAY_FROM_UV).nonzero()[0]
        if not len(large) or large[-1] >= stop - 4:
            return 0, 0.0
        decay = offsets[large[-1] :][:4] * np.sign(offsets[large[-1]])
        is_even = ((decay[1:] > _DECAY[0] * decay[:-1]) & (decay[1:] < _DECAY[1] * decay[:-1])).all()
        return (_LONGEST_S if is_even else 0), float(still.mean())

    def _means(self, x: Floats) -> Floats:
        x = np.where(np.abs(x) < 1e15, x, np.nan)
        return x[: len(x) // self._mean_of * self._mean_of].reshape(-1, self._mean_of).mean(axis=1)


@kernel
def _may_start(causes: Causes, traits: Traits, start: int, stop: int) -> Flags:
    """Return which leads have a quiet, flat or clipped sample from `start` to `stop`."""
    found = zeros(len(causes), np.bool_)
    for lead in range(len(causes)):
        for i in range(start, stop):
            cause = causes[lead, i]
            found[lead] |= (traits[lead, i] & SUPPRESSED != 0) | (cause == FLAT) | (cause == CLIPPED)
    return found
