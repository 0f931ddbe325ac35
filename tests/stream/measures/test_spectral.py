import numpy as np
import pytest
from entrowatch.stream.measures import band_powers, power_spectrum, spectral_entropy
from scipy.signal import welch
from support.signals import eeg_like

T = np.arange(7680) / 256


@pytest.mark.parametrize("fs", [256, 95, 250.5])
def test_the_spectrum_is_scipys(fs):
    x = eeg_like(20, fs)[0] + 1e5
    for ours, theirs in zip(power_spectrum(x, fs), welch(x, fs, nperseg=round(2 * fs)), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-6)


def test_a_tones_power_lands_in_its_band():
    powers = band_powers(20 * np.sin(2 * np.pi * 10 * T) + 10 * np.sin(2 * np.pi * 5.5 * T), 256)
    assert [powers[band] for band in ("delta", "theta", "alpha", "beta")] == pytest.approx([0, 50, 200, 0], abs=0.01)
    assert (powers["alpha_rel"], powers["alpha_theta"]) == pytest.approx((0.8, 4))


def test_spectral_entropy_is_low_for_a_tone_and_near_one_for_noise():
    assert spectral_entropy(np.sin(2 * np.pi * 10 * T), 256) < 0.25
    assert 0.98 < spectral_entropy(np.random.default_rng(0).normal(size=7680), 256) <= 1


def test_a_masked_artefact_is_left_out():
    x, mask = 20 * np.sin(2 * np.pi * 10 * T), (T > 9) & (T < 11)
    powers = band_powers(x + 900 * mask, 256, mask=mask)
    assert (powers["alpha"], powers["delta"]) == pytest.approx((200, 0), abs=0.01)


@pytest.mark.parametrize("x", [np.full(7680, 0.1), np.ones(10), np.full(7680, np.nan)])
def test_no_signal_is_undefined(x):
    assert np.isnan([spectral_entropy(x, 256), band_powers(x, 256)["alpha_rel"]]).all()
