"""What a quiet stretch is: suppression, faint waking EEG, an idle amplifier, or a heartbeat with no EEG.

Each second is judged as it becomes final, without the lead's heartbeat, and against the minute before it.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..causes import BETWEEN_BURSTS, IDLE, MEASURED, NOISE, SUPPRESSED, USABLE, Causes, Traits
from ..measures.kernels import summing, zeros
from . import suppression
from .heartbeat import Heartbeat, HeartbeatFinder
from .idle import IdleFinder

_FRAMES_A_SECOND = 2
_REMEMBERED = 60 * _FRAMES_A_SECOND
# What describes a frame: its rms in three bands and in all of them, and the share of it that is quiet.
_SLOW, _MIDDLE, _FAST, _SIZE, _QUIET = range(5)
_BANDS_HZ = ((2, 6), (8, 16), (18, 40), (2, 40))
_MOSTLY = 0.7
_BURST_OVER_QUIET = 2.5
# Waking EEG goes on between blinks, and a blink has far less in the middle band than a burst has.
_WAKING_UV = 0.6
_BLINK_OVER_QUIET = 4.0
_FEWEST_LARGE = 10  # Frames, to be sure that they are not blinks.
# What a heartbeat alone leaves, once it is taken out: an rms, or a share of its height.
_LEFT_UV = 2.0
_LEFT_OF_HEIGHT = 0.06
_ALONE_S = 4  # Each of them looks at the whole context.


class QuietJudge:
    def __init__(self, leads: int, fs: float, finds_noise: bool) -> None:
        self._fs = fs
        self._finds_noise = finds_noise
        self._hearts = HeartbeatFinder(leads, fs)
        self._frame = int(fs / _FRAMES_A_SECOND)
        self._waves, self._bands = _frame_transform(self._frame)
        self._frames = np.full((leads, _REMEMBERED, 5), np.nan)
        self._idle = IdleFinder(fs)
        self._alone_s: dict[int, int] = {}  # For how long a lead has had a heartbeat alone.

    def mark(self, notched: Floats, causes: Causes, traits: Traits, fresh: int, final: slice) -> None:
        """Take in the last second, and settle the traits of the `final` one."""
        x = notched[:, final].copy()
        alone_s = {}
        for lead, heartbeat in self._hearts.push(notched, traits, fresh).items():
            rest = self._hearts.without(np.where(traits[lead] & MEASURED, notched[lead], np.nan), heartbeat)
            x[lead] = rest[final]
            traits[lead, final] |= self._suppressed_in(rest, traits[lead], final)
            if self._finds_noise and self._is_all_there_is(heartbeat, rest):
                alone_s[lead] = self._alone_s.get(lead, 0) + 1
                if alone_s[lead] >= _ALONE_S:
                    traits[lead, final.start :] |= NOISE
        self._alone_s = alone_s
        self._idle.mark(notched, causes, traits, final)
        has_quiet = _describe(x, causes, traits, final.start, self._waves, self._bands, self._frames)
        for lead in has_quiet.nonzero()[0]:
            second = traits[lead, final]
            second[second & SUPPRESSED != 0] ^= SUPPRESSED ^ _kind_of_quiet(self._frames[lead])

    def _suppressed_in(self, x: Floats, traits: Traits, final: slice) -> Traits:
        """Return the trait SUPPRESSED for one lead's `final` samples, from every stretch of x that touches them."""
        marked = traits[None] & np.uint8(MEASURED)
        for seconds_after in (0, 1):
            stop = final.stop + int((seconds_after + suppression.LAG_S) * self._fs)
            part = marked[:, :stop].copy()
            suppression.mark_suppression(x[None, :stop].copy(), part, self._fs)
            marked[:, :stop] = part
        return marked[0, final] & np.uint8(SUPPRESSED)

    def _is_all_there_is(self, heartbeat: Heartbeat, rest: Floats) -> bool:
        """Say whether nearly every frame of the context is small without the heartbeat."""
        count = len(rest) // self._frame - 2  # The newest beat has not been found yet.
        frames = rest[: count * self._frame].reshape(count, self._frame)
        sizes = np.sqrt((frames @ self._waves.T) ** 2 @ self._bands[:, _SIZE])
        small = sizes < max(_LEFT_UV, _LEFT_OF_HEIGHT * np.ptp(heartbeat.wave))
        return bool(small.sum() >= count - 1)


@summing
def _describe(
    x: Floats, causes: Causes, traits: Traits, start: int, waves: Floats, bands: Floats, frames: Floats
) -> Flags:
    """Add the frames of the second x, which lies at `start` in the context. Return which leads have quiet in it."""
    size = waves.shape[1]
    has_quiet = zeros(len(x), np.bool_)
    for lead in range(len(x)):
        history = frames[lead].ravel()
        later = history[_FRAMES_A_SECOND * frames.shape[2] :]
        for i in range(len(later)):
            history[i] = later[i]
        for i in range(x.shape[1]):
            has_quiet[lead] |= traits[lead, start + i] & SUPPRESSED != 0
        for k in range(_FRAMES_A_SECOND):
            frame = frames[lead, _REMEMBERED - _FRAMES_A_SECOND + k]
            quiet = spoilt = 0
            for i in range(start + k * size, start + (k + 1) * size):
                quiet += traits[lead, i] & SUPPRESSED != 0
                spoilt += (causes[lead, i] != USABLE) | (traits[lead, i] & IDLE != 0)
            for band in range(_QUIET):
                frame[band] = np.nan if spoilt else 0.0
            samples = x[lead, k * size :]
            for wave in range(len(waves)):
                along = 0.0
                for i in range(size):
                    along += samples[i] * waves[wave, i]
                for band in range(_QUIET):
                    frame[band] += bands[wave, band] * along * along
            for band in range(_QUIET):
                frame[band] = np.sqrt(frame[band])
            frame[_QUIET] = quiet / size
    return has_quiet


def _kind_of_quiet(frames: Floats) -> int:
    """Return the traits that one lead's quiet samples deserve, by its last minute. Waking EEG has none."""
    known = frames[np.isfinite(frames[:, _SIZE])]
    quiet = known[known[:, _QUIET] > _MOSTLY]
    loud = known[known[:, _QUIET] < 1 - _MOSTLY]
    if not len(quiet) or not len(loud):
        return SUPPRESSED
    usual = _medians(quiet)
    large = loud[loud[:, _SIZE] > _BURST_OVER_QUIET * usual[_SIZE]]
    if min(usual[_SLOW], usual[_FAST]) > _WAKING_UV and len(large):
        if _medians(large)[_MIDDLE] < _BLINK_OVER_QUIET * usual[_MIDDLE]:
            return 0
        if len(large) < _FEWEST_LARGE:
            return SUPPRESSED
    has_bursts = loud[:, _SIZE].mean() > _BURST_OVER_QUIET * quiet[:, _SIZE].mean()
    return SUPPRESSED | BETWEEN_BURSTS if has_bursts else SUPPRESSED


def _medians(frames: Floats) -> Floats:
    return np.sort(frames, axis=0)[len(frames) // 2]


def _frame_transform(size: int) -> tuple[Floats, Floats]:
    """Return the tapered waves that a frame is projected on, without its straight line, and those of each band."""
    hz = np.repeat(np.arange(1, min(21, size // 2)) * _FRAMES_A_SECOND, 2)
    t = np.arange(size)[:, None]
    hann = np.hanning(size + 1)[:-1, None]
    waves = hann * np.cos(2 * np.pi * hz / _FRAMES_A_SECOND * t / size + np.arange(len(hz)) % 2 * np.pi / 2)
    line = np.linalg.qr(np.hstack([t**0, t]))[0]
    waves -= line @ (line.T @ waves)
    bands = np.array([(hz >= low) & (hz <= high) for low, high in _BANDS_HZ], np.float64).T
    return (waves.T * np.sqrt(2 / size) / np.linalg.norm(hann)).copy(), bands.copy()
