"""What a lead's spectrum says of its contact: only noise, a device's own interference, or too much muscle.

An electrode off the head carries steady noise with a flat spectrum. EEG and muscle depart from that in several
ways, the signs of life. Faint EEG under steady muscle shows each only weakly, so they are added up.
Fully suppressed EEG shows none.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..causes import INTERFERENCE, NOISE, STEADY_MUSCLE, Traits
from ..measures.kernels import kernel
from .levels import LEVELS, LevelMeter

LOWEST_RATE_HZ = 64
SEGMENTS = 12  # One comes each second.
_FEWEST_SEGMENTS = 8
_TRIMMED = 1 / 6  # From each end of a mean over segments, so that a swinging cable does not pass for EEG.


class Sign(NamedTuple):
    """A sign of life: the ratio of two levels, with the mean and the SD that it has in noise."""

    upper: str
    lower: str | None
    noise_db: float
    spread_db: float


# tests/benchmarks/fit_contact.py gives these figures.
SIGNS = (
    Sign("delta", "beta", -0.38, 0.92),
    Sign("theta", "beta", 0.53, 0.77),
    Sign("alpha", "beta and fast", 0.75, 0.68),
    Sign("beta", "top", 1.15, 0.65),
    Sign("fast", "middle", 0.04, 0.47),
    Sign("fast", "theta", 0.22, 0.69),
    Sign("crackle", None, -0.12, 0.14),
)
LEAST_LIFE = 3.2
_PLAIN_LIFE = 1.5 * LEAST_LIFE
# An electrode comes off all at once. So a lead that was plainly worn is trusted for a while, unless a level jumps.
_TRUSTED_S = 40
_JUMPS_DB = {"beta": 2.5, "fast": 2.5, "floor": 2.5, "slow": 7.0}  # Eye movements move the slow band.
_QUIET_DB = -7.0  # The slow band's level in noise of 3 µV rms up to 44 Hz.
_BURST_DB = 6.0
_LINE_DB = 7.0  # The packet line over what lies beside it.
_LINE_OVER_WHOLE_DB = 5.0  # It then has a quarter of the power up to 40 Hz.
_FEWEST_LINE_SEGMENTS = 4  # Interference often clips.
_EEG_OVER_MUSCLE_DB = 6.5  # With less, muscle raises `sampen_band` by a fifth or more.
_SLOW, _FLOOR = LEVELS.index("slow"), LEVELS.index("floor")

# What is followed over the segments: each is one level over another, or a level by itself.
_FOLLOWED = (
    *((sign.upper, sign.lower) for sign in SIGNS),
    *(("line", other) for other in ("beside the line", "whole")),
    *((band, None) for band in _JUMPS_DB),
)
_UPPER = np.array([LEVELS.index(upper) for upper, _ in _FOLLOWED])
_LOWER = np.array([LEVELS.index(lower) if lower else -1 for _, lower in _FOLLOWED])
_OF_LINE = len(SIGNS)
_OF_BANDS = _OF_LINE + 2
_OF_SLOW = len(_FOLLOWED) - 1
_JUMP_DB = np.array(list(_JUMPS_DB.values()))


class Followed(NamedTuple):
    """The levels that are kept of each lead's last segments."""

    recent_db: Floats
    """The levels, as (leads, levels, segments), with the newest last."""
    means_db: Floats
    """Their trimmed means, now and after each of the `SEGMENTS` seconds before."""
    life: Floats
    """How far each lead lies from noise, in SDs. It is NaN where that can't be said."""


class ContactJudge:
    def __init__(self, leads: int, fs: float, muscle_uv: float) -> None:
        self._fs = float(fs)
        self._meter = LevelMeter(fs)
        self._least_muscle_db = 10 * math.log10((2 * muscle_uv) ** 2 / 100 + 1e-12)  # Spread over 100 Hz.
        self._noise_db = np.array([sign.noise_db for sign in SIGNS])
        self._spread_db = np.array([sign.spread_db for sign in SIGNS])
        self._spread_db[[sign.upper == "crackle" for sign in SIGNS]] *= math.sqrt(max(1, 256 / fs))
        self._is_noise = np.zeros(leads, np.bool_)
        self._trusted_s = np.zeros(leads)
        self.followed = Followed(
            recent_db=np.full((leads, len(_FOLLOWED), SEGMENTS), np.nan),
            means_db=np.full((leads, len(_FOLLOWED), SEGMENTS + 1), np.nan),
            life=np.full(leads, np.nan),
        )

    def mark(self, raw: Floats, notched: Floats, traits: Traits, unsettled: int) -> None:
        """Take in the last second. Noise and interference become traits of all the last `unsettled` samples."""
        levels_db = self._meter.measure(raw, notched, traits)
        _follow(levels_db, *self.followed, self._noise_db, self._spread_db)
        _judge(*self.followed, self._is_noise, self._trusted_s, traits, unsettled)
        _mark_muscle(levels_db, self._least_muscle_db, traits, self._fs)


@kernel
def _follow(
    levels_db: Floats, recent_db: Floats, means_db: Floats, life: Floats, noise_db: Floats, spread_db: Floats
) -> None:
    """Add a segment's levels to what is followed of each lead."""
    for lead in range(len(life)):
        for k in range(len(_UPPER)):
            lower_db = levels_db[lead, _LOWER[k]] if _LOWER[k] >= 0 else 0.0
            _append(recent_db[lead, k], levels_db[lead, _UPPER[k]] - lower_db)
            _append(means_db[lead, k], _trimmed_mean(recent_db[lead, k]))
        squares = 0.0
        for k in range(len(noise_db)):
            squares += max((means_db[lead, k, -1] - noise_db[k]) / spread_db[k], 0.0) ** 2
        slow_db = recent_db[lead, _OF_SLOW]
        known = _known(slow_db)
        can_say = known >= _FEWEST_SEGMENTS and not _may_be_bursts(slow_db, means_db[lead, _OF_SLOW, -1])
        life[lead] = np.sqrt(squares * known / SEGMENTS) if can_say and slow_db[-1] == slow_db[-1] else np.nan


@kernel
def _judge(
    recent_db: Floats,
    means_db: Floats,
    life: Floats,
    is_noise: Flags,
    trusted_s: Floats,
    traits: Traits,
    unsettled: int,
) -> None:
    for lead in range(len(life)):
        trusted_s[lead] = _TRUSTED_S if life[lead] > _PLAIN_LIFE else trusted_s[lead] - 1
        for k in range(len(_JUMP_DB)):
            band_db = means_db[lead, _OF_BANDS + k]
            if not abs(band_db[-1] - band_db[0]) <= _JUMP_DB[k]:
                trusted_s[lead] = 0
        is_noise[lead] = life[lead] < (_PLAIN_LIFE if is_noise[lead] else LEAST_LIFE) and trusted_s[lead] <= 0
        has_line = means_db[lead, _OF_LINE, -1] > _LINE_DB and means_db[lead, _OF_LINE + 1, -1] > _LINE_OVER_WHOLE_DB
        has_line &= _known(recent_db[lead, _OF_LINE]) >= _FEWEST_LINE_SEGMENTS
        for i in range(traits.shape[1] - unsettled, traits.shape[1]):
            traits[lead, i] |= NOISE * is_noise[lead] | INTERFERENCE * has_line


@kernel
def _mark_muscle(levels_db: Floats, least_db: float, traits: Traits, fs: float) -> None:
    """Give the trait to the middle second of each segment that has too much muscle."""
    for lead in range(len(traits)):
        if levels_db[lead, _FLOOR] > max(levels_db[lead, _SLOW] - _EEG_OVER_MUSCLE_DB, least_db):
            for i in range(traits.shape[1] - int(1.5 * fs) - 1, traits.shape[1] - int(0.5 * fs)):
                traits[lead, i] |= STEADY_MUSCLE


@kernel
def _may_be_bursts(slow_db: Floats, usual_db: float) -> bool:
    """Say whether a quiet lead has a louder segment, or lacks one, after its oldest. It may then be suppressed."""
    louder = False
    for k in range(1, len(slow_db)):
        louder |= not slow_db[k] < usual_db + _BURST_DB
    return louder and usual_db < _QUIET_DB


@kernel
def _append(values: Floats, value: float) -> None:
    for k in range(len(values) - 1):
        values[k] = values[k + 1]
    values[-1] = value


@kernel
def _known(values: Floats) -> int:
    count = 0
    for value in values:
        count += value == value
    return count


@kernel
def _trimmed_mean(values: Floats) -> float:
    """Return the mean of the numbers among a few values, without the `_TRIMMED` share at each end."""
    known = _known(values)
    trimmed = int(_TRIMMED * known + 0.5)
    total = 0.0
    for i in range(len(values)):
        rank = 0
        for j in range(len(values)):
            rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
        if trimmed <= rank < known - trimmed and values[i] == values[i]:
            total += values[i]
    return total / (known - 2 * trimmed)
