import numpy as np
import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream.measures import (
    _sifting,
    emd,
    emd_detrend,
    highpass_detrend,
    mean_frequency,
    polynomial_detrend,
)
from hypothesis import given
from scipy.interpolate import CubicSpline
from support.signals import awkward, eeg_like

T = np.arange(2560) / 256
TONE = 20 * np.sin(2 * np.pi * 10 * T)


@given(awkward())
def test_a_sift_subtracts_the_mean_of_two_natural_splines_through_the_extrema(x):
    x = x[x == x]
    n, slopes = len(x), np.sign(np.diff(x))
    moving = np.flatnonzero(slopes)
    turns = moving[1:][np.diff(slopes[moving]) != 0]
    if n < 5:
        return
    out, work = np.zeros(n + 96), np.zeros((10, n + 96))
    assert _sifting._sift(np.pad(x, (0, 96)), out, n, work) == (len(turns) >= 3)
    if len(turns) >= 3:
        at, value = work[:2, : len(turns) + 8]
        assert at[4:-4].tolist() == turns.tolist()
        assert at[1] <= 0 and at[-2] >= n - 1
        both = (CubicSpline(at[k::2], value[k::2], bc_type="natural")(np.arange(n)) for k in (0, 1))
        assert out[:n] == pytest.approx(x - sum(both) / 2, abs=1e-8)


@given(awkward(3000))
def test_the_parts_sum_to_the_input(x):
    assert emd(x[x == x]).sum(axis=0) == pytest.approx(x[x == x], abs=1e-8)


@pytest.mark.parametrize(
    "x",
    [
        np.full(2560, 3.3),
        np.sign(TONE + 0.1),
        np.floor(T),
        np.eye(1, 2560, 900)[0],
        T,
        TONE,
        np.arange(2560) % 2.0,
    ],
)
def test_degenerate_signals_end_and_sum_to_the_input(x):
    parts = emd(x)
    assert len(parts) <= 15
    assert parts.sum(axis=0) == pytest.approx(x, abs=1e-9)
    assert np.abs(emd_detrend(x, 256)).max() <= 2 * np.ptp(x)


def test_two_tones_and_a_trend_come_apart():
    slow = 30 * np.sin(2 * np.pi * 2 * T)
    modes = emd(TONE + slow + 5 * T)
    assert [mean_frequency(mode, 256) for mode in modes[:2]] == pytest.approx([10, 2], abs=0.1)
    assert modes[0][256:-256] == pytest.approx(TONE[256:-256], abs=0.5)
    assert modes[1][512:-512] == pytest.approx(slow[512:-512], abs=1)


@pytest.mark.parametrize("engine", ["native", "pyemd"])
def test_the_result_does_not_depend_on_the_unit(engine):
    x = eeg_like(4)[0]
    in_volts = emd_detrend(x * 1e-6, 256, engine=engine)
    assert in_volts * 1e6 == pytest.approx(emd_detrend(x, 256, engine=engine), abs=1e-6)


def test_the_detrend_keeps_the_modes_from_the_cutoff_up():
    x = eeg_like(10)[0] + 100 * np.sin(T)
    for cutoff in (1, 4):
        fast = [mode for mode in emd(x)[:-1] if mean_frequency(mode, 256) >= cutoff]
        assert emd_detrend(x, 256, cutoff) == pytest.approx(sum(fast), abs=1e-9)


@pytest.mark.parametrize(
    "detrend", [lambda x: emd_detrend(x, 256), lambda x: highpass_detrend(x, 256), polynomial_detrend]
)
def test_nan_stays_where_it_is(detrend):
    x = TONE + 8 * T
    x[[5, 700, 701]] = x[1200:1500] = np.nan
    y = detrend(x)
    assert np.array_equal(np.isnan(y), np.isnan(x))
    assert np.nanmedian(np.abs(y - TONE)) < 2


def test_emd_refuses_a_broken_signal():
    with pytest.raises(EntrowatchError, match="sample 2 is NaN"):
        emd([1, 2, np.nan, 4])
