"""Means and differences with 95% intervals, for readings whose windows overlap and whose level drifts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ...stream.arrays import Floats

LEAST_WINDOWS = 1.8
"""The length of EEG that an interval needs, in windows."""
_MOST_COSINES = 8


@dataclass(frozen=True)
class Estimate:
    """A value, its variance and its degrees of freedom. Each is NaN if the data can't give it."""

    value: float = math.nan
    variance: float = math.nan
    degrees: float = math.nan

    @property
    def margin(self) -> float:
        """Half the width of the interval."""
        return float(stats.t.ppf(0.975, self.degrees)) * math.sqrt(self.variance)

    def minus(self, other: "Estimate") -> "Estimate":
        """Return the difference of two independent estimates, with Welch's degrees of freedom."""
        variance = self.variance + other.variance
        spread = self.variance**2 / self.degrees + other.variance**2 / other.degrees
        return Estimate(self.value - other.value, variance, variance**2 / spread if spread else math.nan)


class Track(NamedTuple):
    """One measure's reliable readings, in order of time."""

    ends: Floats
    """The end of each window, in seconds."""
    usable_s: Floats
    """The usable EEG in each window."""
    steps_s: Floats
    """The time that each reading stands for, which is its weight."""
    values: Floats
    window_s: float

    def where(self, chosen: NDArray[np.bool_] | slice) -> "Track":
        return Track(
            ends=self.ends[chosen],
            usable_s=self.usable_s[chosen],
            steps_s=self.steps_s[chosen],
            values=self.values[chosen],
            window_s=self.window_s,
        )

    def within(self, start: float, end: float) -> "Track":
        """Return the readings whose windows lie wholly between two times."""
        return self.where(slice(*np.searchsorted(self.ends, [start + self.window_s - 1e-3, end + 1e-3])))

    def covered_s(self) -> float:
        """Return how much EEG the readings rest on, counting each sample once."""
        return float(np.minimum(np.diff(self.ends, prepend=-np.inf), self.usable_s).sum())

    def mean(self) -> float:
        return float(np.average(self.values, weights=self.steps_s)) if len(self.values) else math.nan


def level(track: Track) -> Estimate:
    """Estimate the mean of a track.

    Its variance is the equal-weighted cosine estimate (Lazarus, Lewis, Stock and Watson 2018): the slowest
    few cosines across the track vary as much as its mean does, whatever the correlation on shorter scales.
    In a short track the windows' overlap damps even those cosines, by a known amount that is divided out.
    """
    mean = track.mean()
    windows = track.covered_s() / track.window_s
    if windows < LEAST_WINDOWS or len(track.values) < 2:
        return Estimate(mean)
    count = min(_MOST_COSINES, int(1.5 * math.sqrt(windows)), len(track.values) - 1)
    weights = track.steps_s / track.steps_s.sum()
    along = np.cumsum(weights) - weights / 2
    edges = np.concatenate([track.ends - track.usable_s, track.ends])
    order = edges.argsort(kind="stable")
    lengths = np.diff(edges[order])

    def gain(factors: Floats) -> float:
        """Return the variance of this sum of readings, if each were the mean of white noise over its window."""
        heights = factors / track.usable_s
        return float(np.cumsum(np.concatenate([heights, -heights])[order])[:-1] ** 2 @ lengths)

    more = max(count, min(2 * _MOST_COSINES, int(1.2 * windows), len(track.values) - 1))
    cosines = (weights * np.cos(np.pi * k * along) for k in range(1, more + 1))
    noise = [(cosine @ (track.values - mean)) ** 2 / gain(cosine) for cosine in cosines]
    # The few slowest cosines can all be small by luck, so the mean with the faster ones is a lower bound.
    return Estimate(mean, float(max(np.mean(noise[:count]), np.mean(noise))) * gain(weights), count)


def across(values: ArrayLike) -> Estimate:
    """Estimate the mean of separate occasions, such as days. An interval needs three."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if len(known) < 3:
        return Estimate(float(known.mean()) if len(known) else math.nan)
    return Estimate(float(known.mean()), float(known.var(ddof=1)) / len(known), len(known) - 1)
