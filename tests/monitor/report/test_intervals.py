"""Coverage by simulation: each reading is a source's mean over a 30 s window, and the true mean is 0."""

import math

import numpy as np
import pytest
from entrowatch.monitor.report.intervals import Estimate, Track, across, level
from hypothesis import given, strategies
from scipy import stats
from scipy.signal import lfilter
from support.signals import analyse, eeg_like

TRIALS = 400


def simulated(rng, seconds, memory_s=0, hop_s=1, spoilt=0.0):
    keep = math.exp(-1 / memory_s) if memory_s else 0.0
    source = lfilter([1], [1, -keep], rng.normal(size=seconds + 10 * memory_s))[-seconds:]
    usable = np.repeat(rng.random(seconds // 10 + 1) >= spoilt, 10)[:seconds]
    sums, usable_s = (np.convolve(x, np.ones(30))[:seconds] for x in (source * usable, usable))
    ends = np.arange(1.0, seconds + 1)
    track = Track(ends, usable_s, np.full(seconds, float(hop_s)), sums / np.maximum(usable_s, 1), 30.0)
    return track.where((usable_s >= 15) & (ends % hop_s == 0))


def coverage(estimates):
    return np.mean([abs(found.value) <= found.margin for found in estimates if math.isfinite(found.margin)])


@pytest.mark.parametrize(
    ("seconds", "memory_s", "hop_s", "spoilt"),
    [(61, 0, 1, 0), (61, 3, 1, 0), (180, 10, 1, 0), (600, 0, 30, 0), (600, 20, 5, 0.3), (3600, 120, 1, 0)],
)
def test_levels_and_changes_are_covered(seconds, memory_s, hop_s, spoilt):
    rng = np.random.default_rng(0)
    levels = [level(simulated(rng, seconds, memory_s, hop_s, spoilt)) for _ in range(2 * TRIALS)]
    assert 0.92 <= coverage(levels) <= 0.985
    assert coverage(a.minus(b) for a, b in zip(levels[::2], levels[1::2], strict=True)) >= 0.92


def test_a_short_visit_against_a_long_one_is_covered():
    rng = np.random.default_rng(1)
    assert coverage(level(simulated(rng, 61)).minus(level(simulated(rng, 900))) for _ in range(TRIALS)) >= 0.88


def test_treating_readings_as_independent_would_not_do():
    rng = np.random.default_rng(0)
    assert coverage(across(simulated(rng, 600).values) for _ in range(TRIALS)) < 0.4


def test_a_real_change_is_found():
    rng = np.random.default_rng(0)
    pairs = [(simulated(rng, 600), simulated(rng, 600)) for _ in range(100)]
    shift = 4 * math.sqrt(2 / 600)  # Four standard errors.
    assert coverage(level(a._replace(values=a.values + shift)).minus(level(b)) for a, b in pairs) < 0.15


def test_the_analyzers_own_readings_are_covered():
    result = analyse(
        eeg_like(60, 64, channels=200),
        64,
        window_s=10,
        resample_hz=None,
        mains="off",
        detrend="none",
        artefact_factor=None,
    )
    ends, usable_s = np.arange(1.0, 61), result.quality / 10
    for values in (result.sampen, result.pe):
        tracks = [Track(ends, u, np.ones(60), v, 10.0).where(u >= 5) for u, v in zip(usable_s, values, strict=True)]
        truth = Estimate(np.mean([track.mean() for track in tracks]), 0.0, 1)
        assert coverage(level(track).minus(truth) for track in tracks) >= 0.9


def test_too_little_eeg_gives_a_value_and_no_interval():
    rng = np.random.default_rng(0)
    short, none = level(simulated(rng, 50)), level(simulated(rng, 10))
    assert math.isfinite(short.value) and math.isnan(short.minus(level(simulated(rng, 600))).margin)
    assert math.isnan(none.value)


@given(strategies.integers(0, 999), strategies.floats(0.01, 100), strategies.floats(-10, 10))
def test_the_interval_follows_the_unit_and_ignores_the_date(seed, scale, offset):
    track = simulated(np.random.default_rng(seed), 200)
    moved = level(track._replace(ends=track.ends + 1.7e9, values=scale * track.values + offset))
    assert (moved.value, moved.margin) == pytest.approx(
        (scale * level(track).value + offset, scale * level(track).margin)
    )


def test_occasions_agree_with_scipy():
    a, b = [1.0, 2.5, 2.0, 4.0], [0.5, 0.1, 0.9]
    change, wanted = across([*a, math.nan]).minus(across(b)), stats.ttest_ind(a, b, equal_var=False)
    assert (change.value - change.margin, change.value + change.margin) == pytest.approx(wanted.confidence_interval())
    assert math.isnan(across(a[:2]).margin)
