"""Quiet stretches: suppression under a heartbeat, and what only looks like suppression."""

import numpy as np
import pytest
from entrowatch.stream import Analyzer
from entrowatch.stream.causes import MEASURED
from entrowatch.stream.cleaning.heartbeat import HeartbeatFinder
from support import trust
from support.signals import analyse, eeg_like, resting
from support.trust import SURGERY_HZ


def judged(x, fs=256):
    return analyse(x, fs, measures=["pe"])


def beats_found(x, fs):
    """Return the times of the beats that are found in one lead."""
    finder = HeartbeatFinder(1, float(fs))
    found = set()
    for start in range(0, len(x) - 8 * fs, fs):
        context = x[None, start : start + 8 * fs].copy()
        for heartbeat in finder.push(context, np.full(context.shape, MEASURED, np.uint8), fs).values():
            found |= {(start + position) / fs for position in heartbeat.positions}
    return np.array(sorted(found))


@pytest.mark.parametrize("fs", [125, 256, 1000])
def test_each_beat_of_an_uneven_pulse_is_found_and_no_t_wave(fs):
    t = np.arange(40 * fs) / fs
    beats = np.cumsum(np.random.default_rng(0).uniform(0.55, 1.2, 45))
    since = t - beats[:, None]
    x = (-20 * np.exp(-0.5 * (since / 0.012) ** 2) + 8 * np.exp(-0.5 * ((since - 0.28) / 0.045) ** 2)).sum(axis=0)
    found = beats_found(x + trust.white(len(t)), fs)
    assert found[(found > 10) & (found < 35)] == pytest.approx(beats[(beats > 10) & (beats < 35)], abs=0.02)


def test_eeg_and_blinks_have_no_heartbeat():
    t = np.arange(60 * 256) / 256
    assert not len(beats_found(eeg_like(60)[0], 256))
    assert not len(beats_found(80 * np.exp(-0.5 * ((t % 1 - 0.5) / 0.06) ** 2) + trust.white(len(t)), 256))


@pytest.mark.parametrize(("name", "size_uv"), [("clinical/rest-19ch", 20), ("icu/lpd-1", 10), ("icu/sz-1", -20)])
@pytest.mark.parametrize(("burst_s", "suppressed_s"), [(7, 3), (2, 8)])
def test_suppression_is_measured_under_an_ecg(recordings, name, size_uv, burst_s, suppressed_s):
    x = trust.burst_suppression(recordings, 9, burst_s, suppressed_s)[0][: 150 * SURGERY_HZ]
    result = judged(x + size_uv * trust.ecg(recordings, name, SURGERY_HZ, len(x)), SURGERY_HZ)
    assert result.suppression[0, 120:] == pytest.approx(suppressed_s / (burst_s + suppressed_s), abs=0.1)
    assert set(result.reason[0, 90:]) == {"suppression"}


def test_that_does_not_depend_on_the_chunks(recordings):
    x = trust.burst_suppression(recordings, 9, 3, 3)[0][50 * SURGERY_HZ : 100 * SURGERY_HZ]
    x = x + 20 * trust.ecg(recordings, "icu/sz-1", SURGERY_HZ, len(x))
    analyzer = Analyzer(SURGERY_HZ, ["c0"], ["pe"])
    readings = [reading for chunk in np.array_split(x, 97) for reading in analyzer.push(chunk)]
    assert readings[20:] == judged(x, SURGERY_HZ).readings[20 : len(readings)]


@pytest.mark.parametrize("size_uv", [20, 1000])
def test_an_ecg_alone_is_no_eeg(recordings, size_uv):
    alone = size_uv * trust.ecg(recordings, "clinical/rest-19ch", 256, 40 * 256) + trust.white(40 * 256)
    result = judged(np.r_[eeg_like(30)[0], alone])
    assert set(result.reason[0, 39:-3]) == {"no EEG"}


def test_eeg_with_an_ecg_stays_reliable(recordings):
    x = resting(recordings)[::3, : 60 * 256]
    result = judged(x + 20 * trust.ecg(recordings, "clinical/rest-19ch", 256, x.shape[1]))
    assert set(result.reason[:, 29:].ravel()) == {None}


def test_faint_waking_eeg_between_blinks_is_not_suppression(recordings):
    result = judged(trust.operation(recordings, 23)[0][: 330 * SURGERY_HZ], SURGERY_HZ)
    assert "suppression" not in result.reason
    assert np.nanmax(result.suppression[0, 60:]) < 0.15


def test_a_monitors_check_of_its_electrodes_is_flat_and_not_suppression(recordings):
    result = judged(trust.operation(recordings, 5)[0][480 * SURGERY_HZ : 560 * SURGERY_HZ], SURGERY_HZ)
    assert set(result.reason[0, 60:]) == {"flat"}
    assert result.suppression[0, -1] < 0.02
