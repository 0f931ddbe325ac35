import numpy as np
import pytest
from entrowatch.monitor.window.traces import Trace
from support.screens import waveform


def traced(samples, fs):
    size = round(fs / 10)
    pieces = [waveform("raw", k / fs, samples[:, k : k + size], fs) for k in range(0, samples.shape[1], size)]
    trace = Trace(pieces[0])
    for piece in pieces:
        trace.add(piece)
    return trace


@pytest.mark.parametrize("fs", [95, 200, 256, 500, 2048])
def test_offset_drift_and_mains_leave_the_eeg_in_view(fs):
    t = np.arange(20 * fs) / fs
    hum = 100 * (np.sin(2 * np.pi * 50 * t) + np.sin(2 * np.pi * 60 * t)) * (fs > 125)
    samples = 20 * np.sin(2 * np.pi * 10 * t) + 100_000 + 150 * np.sin(2 * np.pi * 0.05 * t) + hum
    seconds, (shown,) = traced(samples[None], fs).latest(10, slice(None))
    assert seconds[[0, -1]] == pytest.approx([10, 20], abs=0.02)
    assert shown.std() * np.sqrt(2) == pytest.approx(20, rel=0.05)
    assert np.abs(shown).max() < 24


def test_an_offset_makes_no_swing_at_the_start_or_after_a_nan():
    samples = np.full((2, 1024), 100_000.0)
    samples[0, :100] = samples[0, 500:502] = np.nan
    _, shown = traced(samples, 256).latest(4, slice(None))
    assert np.isnan(shown).sum(axis=1).tolist() == [51, 0]
    assert np.nanmax(np.abs(shown)) == 0


def test_a_gap_is_empty_and_not_unusable():
    trace = traced(np.ones((1, 256 * 20)), 256)
    trace.add(waveform("raw", 23, np.ones((1, 256))))
    seconds, (shown,) = trace.latest(10, slice(None))
    np.testing.assert_array_equal(np.isinf(shown), (seconds > 20) & (seconds < 23))
