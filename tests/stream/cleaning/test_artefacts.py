from functools import cache

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream import Settings
from entrowatch.stream.causes import REASONS
from entrowatch.stream.cleaning.cleaner import Cleaner
from entrowatch.stream.measures.kernels import Kernel
from entrowatch.stream.source.hints import Hints
from scipy.signal import butter, sosfilt
from support.signals import DIRT, T, analyse, eeg_like, resting, sine, sleep

O1 = 14


@cache
def clean(recordings):
    return analyse(resting(recordings))


@pytest.mark.parametrize(("spoil", "most"), DIRT.values(), ids=DIRT)
def test_dirt_on_a_clean_lead_hardly_moves_sampen(recordings, spoil, most):
    result = analyse(spoil(resting(recordings)))
    moved = np.abs(result.sampen - clean(recordings).sampen)[:, 29:]
    assert moved[O1].max() < most
    assert np.median(moved, axis=1).max() < most
    assert result.quality[:, 29:].min() >= 75


@pytest.mark.parametrize(
    ("lead", "reason"),
    [
        (lambda x: 0 * x, "flat"),
        (lambda x: 0 * x + 187500, "flat"),
        (lambda x: x / 400 + 40, "flat"),
        (lambda x: np.nan * x, "missing"),
        (lambda x: np.clip(x, -15, 15), "clipped"),
        (lambda x: np.clip(sine(3000, 50) + x, -1000, 1000), "clipped"),
        (lambda x: np.clip(sine(3000, 60), -1000, 1000), "clipped"),
        (lambda x: x + sine(2000, 50), "mains"),
        (lambda x: x + sine(3000, 1.3), "movement"),
    ],
)
def test_a_useless_lead_is_null_with_its_reason(lead, reason):
    result = analyse(lead(eeg_like(179)[0])[: 40 * 256])
    assert np.isnan(result.sampen).all() and np.isnan(result.pe).all()
    assert set(result.reason[0, 1:]) == {reason}


def test_a_lead_that_goes_flat_never_reads_low_and_recovers():
    x = eeg_like(200)
    x[0, 40 * 256 : 160 * 256] = x[0, 40 * 256]
    result = analyse(x)
    assert np.nanmin(result.sampen[0, 29:]) > 0.9 * result.sampen[0, 29]
    assert (result.fault[0, 41], result.reason[0, 70], result.quality[0, -1]) == ("flat", "flat", 100)


@pytest.mark.parametrize(
    ("artefact", "reason"),
    [
        (lambda t: 400 * np.exp(-np.abs(t) / 0.1) * (t >= 0), "pop"),
        (lambda t: 200 * np.exp(-0.5 * (t / 0.08) ** 2), "movement"),
        (
            lambda t: (
                sosfilt(butter(2, 30, "high", fs=256, output="sos"), eeg_like(179, seed=5)[0]) * 5 * (np.abs(t) < 0.5)
            ),
            "muscle",
        ),
    ],
)
def test_an_artefact_is_marked_with_a_margin_and_spreads_no_further(recordings, artefact, reason):
    result = analyse(resting(recordings)[O1] + artefact(T - 60.1))
    causes, away = result.causes[0], np.abs(T - 60.1) > 1.2
    assert REASONS[causes[round(60.1 * 256)]] == reason
    assert causes[np.abs(T - 60.1) < 0.2].all() and not causes[away].any()
    assert np.nanmax(np.abs(result.cleaned[0] - clean(recordings).cleaned[O1])[away]) < 15


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_one_bad_value_poisons_nothing(bad):
    x = eeg_like(70, channels=2)
    before = analyse(x)
    x[0, 2000] = bad
    after = analyse(x)
    assert np.array_equal(after.sampen[1], before.sampen[1], equal_nan=True)
    assert np.array_equal(after.sampen[0, 50:], before.sampen[0, 50:])
    assert np.flatnonzero(after.causes[0]).tolist() == [1999, 2000, 2001]


def test_a_lost_packet_of_zeros_is_marked_even_across_a_seconds_edge():
    x = eeg_like(10)
    x[0, 1020:1032] = 0
    assert [REASONS[cause] for cause in analyse(x).causes[0, 1018:1034]] == [
        None,
        *["zero-filled"] * 14,
        None,
    ]


@pytest.mark.parametrize("gain", [1, 0.2])
def test_resting_eeg_stays_usable_also_when_faint(recordings, gain):
    assert (analyse(gain * resting(recordings, 500), 500).causes == 0).mean(axis=1).min() > 0.98


@pytest.mark.parametrize("gain", [1, 2.5])
def test_deep_sleep_stays_usable(recordings, gain):
    x, stages = sleep(recordings)
    usable = (analyse(gain * x, 100, measures=["pe"]).causes[0, : len(stages) * 256] == 0).reshape(-1, 256)
    assert usable[stages == 1].mean() > 0.95


def test_the_blinks_of_a_real_muse_recording_are_found(recordings):
    x = np.hstack([chunk.samples for chunk in open_file(recordings / "muse/muselsl-b.csv").chunks()])
    causes = analyse(x).causes
    assert causes[np.abs(x - np.median(x, axis=1, keepdims=True)) > 150].all()
    assert (causes == 0).mean() > 0.95


def test_thresholds_can_be_set():
    x = eeg_like(40) + 250 * np.exp(-0.5 * ((T[: 40 * 256] - 20) / 0.08) ** 2)
    marked = [analyse(x, **changes).causes.any() for changes in ({}, {"swing_uv": 500}, {"artefact_factor": "off"})]
    assert marked == [True, False, False]


@pytest.mark.parametrize(("mains", "left"), [("both", [0, 0]), ("50", [0, 30]), ("60", [30, 0]), ("off", [30, 30])])
def test_only_the_mains_chosen_is_notched(mains, left):
    cleaned = analyse((sine(30, 50) + sine(30, 60) + sine(20, 10.1))[: 30 * 256], mains=mains, detrend="none").cleaned
    sizes = np.abs(np.fft.rfft(cleaned[0, 2560:5120])) / 1280
    assert sizes[[500, 600, 101]] == pytest.approx([*left, 20], abs=0.2)


def test_a_run_of_small_real_blinks_does_not_pass_for_a_fall_in_entropy(recordings):
    x = np.hstack([chunk.samples for chunk in open_file(recordings / "muse/muselsl-a.csv").chunks()])
    sampen = analyse(x).sampen[[0, 3]]
    assert np.abs(sampen[:, 90:] - sampen[:, 80:81]).max() < 0.1


def test_a_real_electrode_that_pops_all_the_time_is_null_and_its_neighbours_are_not(recordings):
    recording = open_file(recordings / "clinical/eyes-open-64ch.edf", Hints(channels=("FT8", "FC6", "C4")))
    result = analyse(np.hstack([chunk.samples for chunk in recording.chunks()]), 160, recording.info.channels)
    leads = result.readings[45].channels
    assert np.isnan(leads["FT8"].sampen) and leads["FT8"].reason == "pop"
    assert leads["FC6"].reason is leads["C4"].reason is None


@pytest.mark.parametrize(
    ("lead", "reason"),
    [
        (lambda x, n: x * (n % 4 == 0), "zero-filled"),
        (lambda x, n: 0.0 + 40 * (n % 2), "zero-filled"),
        (lambda x, n: -12.5 + 25 * (n % 2), "no EEG"),
        (lambda x, n: 1.0 * n, "no EEG"),
        (lambda x, n: 0.488 * (n % 256), "no EEG"),
        (lambda x, n: 1.0 * (n // 12), "no EEG"),
    ],
)
def test_what_is_no_signal_at_all_is_unusable_with_a_reason(lead, reason):
    result = analyse(lead(eeg_like(20)[0], np.arange(20 * 256)))
    assert result.quality[0, -1] == 0
    assert result.reason[0, -1] == reason


def test_a_rate_given_as_an_int_compiles_nothing_more():
    samples = np.random.default_rng(0).normal(0, 20, (1, 2000))

    def kernels_after(fs):
        list(Cleaner(fs, ["O1"], Settings()).push(samples, np.zeros(samples.shape, np.uint8)))
        return sum(len(kernel.overloads) for kernel in Kernel.every)

    assert kernels_after(256.0) == kernels_after(256)
