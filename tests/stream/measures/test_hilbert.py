import numpy as np
import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream import measures as m
from hypothesis import given, settings, strategies
from scipy.signal import chirp
from support.signals import eeg_like

FS = 256
T = np.arange(20 * FS) / FS
TONE = 20 * np.sin(2 * np.pi * 10 * T)
SPECTRA = {
    "hilbert": lambda x: m.hilbert_spectrum(m.eemd(x, 40), FS),
    "stft": lambda x: m.stft_spectrum(x, FS, 1.0),
    "morlet": lambda x: m.morlet_spectrum(x, FS),
}


@settings(max_examples=25)
@given(strategies.integers(8, 300), strategies.integers(1, 7), strategies.integers(0, 99))
def test_eemd_is_the_mean_of_the_emds_of_noisy_copies(n, ensemble, seed):
    x = eeg_like(n / FS, seed=seed)[0]
    rows = m.eemd(x, ensemble, 0.3, seed, max_modes=3, threads=1)
    expected = np.zeros((3, n))
    for k in range(ensemble):
        noise = np.random.default_rng([seed, k - k % 2]).normal(0, 0.3 * x.std(), n)
        modes = m.emd(x + (-1) ** k * noise, 3)[:-1]
        expected[: len(modes)] += modes / ensemble
    np.testing.assert_allclose(rows[:3], expected, atol=1e-9)
    np.testing.assert_allclose(rows.sum(axis=0), x, atol=1e-9)


def test_eemd_depends_on_the_seed_but_not_on_threads_or_unit():
    x = eeg_like(4)[0]
    rows = m.eemd(x, 21, threads=1)
    assert all(np.array_equal(rows, m.eemd(x, 21, threads=threads)) for threads in (2, 5))
    np.testing.assert_allclose(m.eemd(x * 1e-6, 21) * 1e6, rows, atol=1e-6)
    assert not np.allclose(rows, m.eemd(x, 21, seed=1))


def test_eemd_keeps_an_intermittent_ripple_out_of_the_slow_mode():
    slow = np.sin(2 * np.pi * 3 * T)
    x = slow + 0.2 * np.sin(2 * np.pi * 40 * T) * (slow > 0.9) * (T % 2 < 1)

    def likeness(rows):
        return max(np.corrcoef(row, slow)[0, 1] for row in rows)

    assert likeness(m.emd(x)[:-1]) < 0.9 < 0.99 < likeness(m.eemd(x, 40)[:-2])


def test_a_constant_has_no_modes_and_no_defined_measure():
    rows = m.eemd(np.full(512, 7.0))
    spectrum = m.hilbert_spectrum(rows, FS)
    assert not rows[:-1].any() and (rows[-1] == 7).all() and not spectrum.power.any()
    assert np.isnan(m.degree_of_stationarity(spectrum)).all() and np.isnan(m.stationarity_entropy(spectrum)).all()
    assert np.isnan([m.marginal_entropy(spectrum), m.alpha_power(rows, FS), m.alpha_correlation(rows, rows, FS)]).all()


@pytest.mark.parametrize("kind", SPECTRA)
def test_a_steady_tone_is_stationary_and_a_burst_is_not(kind):
    steady, burst = SPECTRA[kind](TONE), SPECTRA[kind](TONE * (abs(T - 10) < 0.5))
    at, highest = list(steady.frequencies).index(10), np.log(len(steady.times))
    assert m.marginal_spectrum(steady).argmax() == at
    assert m.degree_of_stationarity(steady)[at] < 0.1 and m.degree_of_stationarity(burst)[at] > 10
    assert highest - 0.1 < m.stationarity_entropy(steady)[at] <= highest
    assert m.stationarity_entropy(burst)[at] < highest - 2


@pytest.mark.parametrize("kind", SPECTRA)
def test_the_ridge_of_a_chirp_follows_its_frequency(kind):
    spectrum = SPECTRA[kind](chirp(T, 4, 20, 30))
    ridge = spectrum.frequencies[spectrum.power.argmax(axis=0)]
    error = np.abs(ridge - (4 + 26 * spectrum.times / 20))[8:-8]
    assert np.median(error) < 0.3 and np.quantile(error, 0.95) < 1


@pytest.mark.parametrize("hz", [10, 10.25])
def test_the_marginal_spectrum_holds_a_tones_power_and_none_of_the_trend(hz):
    tone = 20 * np.sin(2 * np.pi * hz * T)
    spectrum = m.hilbert_spectrum([tone, 90 * np.sin(2 * np.pi * 0.5 * T), 30 * T], FS)
    assert m.marginal_spectrum(spectrum).sum() == pytest.approx(200, rel=1e-3)
    assert m.degree_of_stationarity(spectrum)[19] < 1e-6
    assert m.marginal_entropy(spectrum) == pytest.approx(np.log(1 + (hz != 10)) / np.log(80), abs=1e-6)


@pytest.mark.parametrize("fs", [95, 250.5, 500])
@pytest.mark.parametrize("transform", [m.stft_spectrum, m.morlet_spectrum])
def test_the_three_spectra_share_one_grid_and_scale(transform, fs):
    x = 20 * np.sin(2 * np.pi * 10 * np.arange(int(5 * fs)) / fs) + 1e4
    spectrum, hilbert = transform(x, fs), m.hilbert_spectrum(m.emd(x), fs)
    assert np.array_equal(spectrum.times, hilbert.times) and spectrum.power.shape == hilbert.power.shape
    assert np.median(spectrum.power[19]) == pytest.approx(200, rel=0.02)


@given(strategies.integers(0, 999))
def test_ds_and_se_follow_their_definitions(seed):
    h = np.random.default_rng(seed).integers(0, 4, (3, 9)) + np.eye(3, 9)
    ds = [np.mean([(1 - value / row.mean()) ** 2 for value in row]) for row in h]
    se = [-sum(p * np.log(p) for p in row / row.sum() if p) for row in h]
    np.testing.assert_allclose([m.degree_of_stationarity(h), m.stationarity_entropy(h)], [ds, se])


def test_the_alpha_mode_is_the_one_nearest_10_hz():
    rows = [np.sin(2 * np.pi * hz * T) * size for hz, size in ((22, 9), (11, 4), (5, 9))]
    assert np.array_equal(m.alpha_mode(rows, FS), rows[1])
    assert m.alpha_power(rows, FS) == pytest.approx(8)
    assert m.alpha_correlation(rows, [rows[0], -3 * rows[1]], FS) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: m.eemd([1, np.nan, 2]), "sample 1 is NaN"),
        (lambda: m.eemd(TONE, 0), "ensemble must be"),
        (lambda: m.eemd(TONE, seed=-1), "seed must be"),
        (lambda: m.hilbert_spectrum(TONE[:20], FS), "at least 64 samples"),
        (lambda: m.stft_spectrum([np.inf] * 99, FS), "unbroken"),
        (lambda: m.morlet_spectrum(TONE, FS, step_hz=50), "step_hz"),
        (lambda: m.marginal_spectrum([1, 2]), "frequencies, times"),
        (lambda: m.alpha_correlation(TONE, TONE[1:], FS), "one stretch"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(EntrowatchError, match=message):
        call()
