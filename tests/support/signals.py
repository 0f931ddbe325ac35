"""Signals for tests, and the Analyzer's results as arrays."""

from functools import cache
from typing import NamedTuple

import edfio
import numpy as np
from entrowatch.stream import Analyzer
from hypothesis import strategies
from scipy.signal import lfilter, resample_poly


def eeg_like(seconds, fs=256, channels=1, seed=0):
    """Red noise of about 20 µV, (channels, n)."""
    noise = np.random.default_rng(seed).normal(0, 8, (channels, round(seconds * fs)))
    return lfilter([1], [1, -0.9], noise)


@strategies.composite
def awkward(draw, longest=400):
    """Short signals with ties, masks and a changing size."""
    rng = np.random.default_rng(draw(strategies.integers(0, 2**32)))
    n = draw(strategies.integers(0, longest))
    x = lfilter([1], [1, -draw(strategies.sampled_from([0, 0.9]))], rng.normal(0, 3, n + 1))[:n]
    x *= np.linspace(1, draw(strategies.sampled_from([1, 4])), n)
    if step := draw(strategies.sampled_from([0, 0.488, 1, 5])):
        x = np.round(x / step) * step
    for _ in range(draw(strategies.integers(0, 4)) * bool(n)):
        start = rng.integers(n)
        x[start : start + rng.choice([1, 2, 30])] = np.nan
    return x


@cache
def resting(recordings, fs=256):
    """The 19 leads of the resting recording, without its flat end. O1 is row 14."""
    leads = np.array([s.data for s in edfio.read_edf(recordings / "clinical/rest-19ch.edf").signals[:19]])
    return (leads if fs == 500 else resample_poly(leads, fs, 500, axis=1))[:, : 179 * fs]


T = np.arange(179 * 256) / 256  # The times of those leads.


def sine(size, hz):
    return size * np.sin(2 * np.pi * hz * T)


# What can be done to them, and the most that it may move SampEn.
DIRT = {
    "150 µV of drift at 0.15 Hz, and a ramp": (lambda x: x + sine(150, 0.15) + 2 * T, 0.03),
    "Blinks of 350 µV every 13 s": (lambda x: x + 350 * np.exp(-0.5 * ((T % 13 - 6) / 0.08) ** 2), 0.05),
    "30 µV at 50.05 Hz": (lambda x: x + sine(30, 50.05), 0.05),
    "30 µV at 60 Hz and 10 µV at 120 Hz": (lambda x: x + sine(30, 60) + sine(10, 120), 0.05),
    "2% NaN": (lambda x: np.where(np.random.default_rng(0).random(x.shape) < 0.02, np.nan, x), 0.05),
    "Runs of 12 zeros, on an offset and mains": (
        lambda x: np.where(T * 256 % 600 < 12, 0, x + 800 + sine(30, 50)),
        0.05,
    ),
    "A second of 600 µV every 40 s": (lambda x: x + 600 * (T // 1 % 40 == 35), 0.05),
    "100 mV of offset": (lambda x: x + 1e5, 1e-4),
}


def sleep(recordings):
    """The sleep lead at 100 Hz, and the stage of each second: 1 is N3 and 4 is REM."""
    x = np.loadtxt(recordings / "sleep/single-lead-100hz.csv")
    starts, stages = np.loadtxt(recordings / "sleep/stages.csv", delimiter=",", skiprows=1).T
    return x, stages[np.searchsorted(starts, np.arange(len(x) // 100), "right") - 1]


class Result(NamedTuple):
    readings: list
    cleaned: np.ndarray
    causes: np.ndarray

    def __getattr__(self, field):
        """A field of the readings as (channels, readings)."""
        return np.array([[getattr(lead, field) for lead in r.channels.values()] for r in self.readings]).T


def analyse(x, fs=256, channels=None, mask=None, **settings):
    x, pieces = np.atleast_2d(x), []
    settings.setdefault("measures", ("sampen", "pe"))
    names = channels or [f"c{k}" for k in range(len(x))]
    analyzer = Analyzer(fs, names, on_cleaned=lambda _, *piece: pieces.append(piece), **settings)
    readings = analyzer.push(x, mask) + analyzer.finish()
    n = round(x.shape[1] / fs * analyzer.rate)
    return Result(readings, *(np.hstack(part)[:, :n] for part in zip(*pieces, strict=True)))
