"""Eye movements stay out of sampen_band."""

import numpy as np
import pytest
from entrowatch.stream import Settings
from entrowatch.stream.comparable import Method, stored_settings
from entrowatch.stream.measures.sampen import SlidingCalmSampEn
from entrowatch.stream.measures.transients import without_transients
from hypothesis import given
from support import brute, trust
from support.signals import analyse, awkward, eeg_like


@given(awkward())
def test_transients_equal_brute_force(x):
    x = x + np.arange(len(x)) * np.pi / 1e4  # A tie may round either way.
    assert np.array_equal(without_transients(x, 100, 1.3), brute.without_transients(x, 1.3, 10), equal_nan=True)


@pytest.mark.parametrize("hop", [7, 200])
def test_each_step_equals_brute_force(hop):
    x = np.r_[np.full(200, np.nan), eeg_like(3)[0] * np.resize(np.repeat([1, 1, 5], 30), 768)]
    x[400:430] = np.nan
    sliding = SlidingCalmSampEn(2, 0.3, 100, 2)
    for stop in range(200 + hop, len(x), hop):
        expected = brute.sampen(brute.without_transients(x[stop - 200 : stop], 2, 10), r=0.3)
        assert sliding.slide(x[stop - 200 - hop : stop], hop) == pytest.approx(expected, nan_ok=True)


def test_two_fifths_of_the_window_are_always_kept():
    x = eeg_like(30)[0]
    x[8 * 256 :] *= 10
    assert np.isfinite(without_transients(x, 256, 2.5)).mean() == pytest.approx(0.4, abs=0.01)


def test_small_eye_movements_move_the_number_only_with_transients_off():
    t = np.arange(40 * 256) / 256
    calm = eeg_like(40) / 6
    moving = calm + 30 * np.exp(-0.5 * ((t % 3 - 1) / 0.08) ** 2)
    on = [trust.measured(x) for x in (calm, moving)]
    off = [trust.measured(x, transient_factor="off") for x in (calm, moving)]
    assert on[1].sampen_band[0, -1] == pytest.approx(on[0].sampen_band[0, -1], rel=0.12)
    assert off[1].sampen_band[0, -1] < 0.8 * off[0].sampen_band[0, -1]
    for field in ("sampen", "pe", "quality"):
        assert np.array_equal(getattr(on[1], field), getattr(off[1], field), equal_nan=True)


def test_pe_band_does_not_depend_on_the_setting():
    on, off = (analyse(eeg_like(20), measures=["pe_band"], transient_factor=factor) for factor in (1, None))
    assert np.array_equal(on.pe_band, off.pe_band, equal_nan=True)


def test_a_run_that_lacks_the_setting_had_it_off():
    stored = Settings().stored()
    del stored["transient_factor"]
    old = Method(stored_settings(stored), 256, ["O1"])
    assert old.differences(old._replace(settings=Settings())) == ["--transients off against 2.5"]
    assert old.differences(old._replace(settings=Settings(transient_factor=None))) == []
