import math

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream import measures as m
from entrowatch.stream.pipeline import Span
from entrowatch.stream.protocols.epochs import Epochs
from entrowatch.stream.protocols.papers import PROTOCOLS
from entrowatch.stream.protocols.protocol_run import ProtocolRun, ignored_flags
from entrowatch.stream.source import Chunk, SourceInfo
from entrowatch.stream.source.hints import Hints
from hypothesis import given, settings, strategies
from scipy.signal import butter, periodogram, sosfiltfilt
from support import brute
from support.signals import eeg_like, sleep

NAMES = ("O1", "O2", "Fp1", "Fp2")
WHOLE = Span()


def source(x, fs=256, piece=5000, gap=None, names=NAMES):
    stamps = 1_772_323_200 + np.arange(x.shape[1]) / fs
    if gap:
        stamps[round(gap[0] * fs) :] += gap[1]
    chunks = [Chunk(x[:, k : k + piece], stamps[k : k + piece]) for k in range(0, x.shape[1], piece)]
    return SourceInfo("a.edf", "EDF", fs, names[: len(x)], exact=True), chunks


def run(name, x, fs=256, span=WHOLE, gap=None, **changes):
    work = ProtocolRun(PROTOCOLS[name], *source(x, fs, gap=gap), Settings(**changes), span)
    return list(work), work


def ends(rows, channel):
    return [row.seconds for row in rows if row.channel == channel and row.epoch]


@settings(max_examples=30)
@given(strategies.integers(0, 9999), strategies.integers(100, 3000), strategies.sampled_from([0, 1.3, 4]))
def test_each_lead_takes_the_earliest_clean_stretches(seed, piece, start_s):
    x, rng = eeg_like(24, channels=3, seed=seed), np.random.default_rng(seed)
    for lead, at, n in zip(rng.integers(3, size=5), rng.integers(x.shape[1], size=5), [1, 9, 40, 300, 1], strict=True):
        x[lead, at : at + n] = np.nan
    found = list(Epochs(*source(x, piece=piece), Settings(artefact_factor=None), 256, 2, Span(start_s)))
    for lead, signal in enumerate(x):
        spoilt, at, expected = np.convolve(np.isnan(signal), [1, 1, 1], "same"), math.ceil(start_s * 256), []
        while at + 512 <= len(signal):
            clean = not spoilt[at : at + 512].any()
            expected += [at + 512] * clean
            at += 512 if clean else 64
        own = [epoch for epoch in found if lead in epoch.leads]
        assert [round(epoch.seconds * 256) for epoch in own] == expected
        for stop, epoch in zip(expected, own, strict=True):
            assert np.array_equal(epoch.samples[lead], signal[stop - 512 : stop])


@pytest.mark.parametrize("fs", [95, 160, 256, 500, 1000, 2048])
@pytest.mark.parametrize("name", ["tsai", "frantzidis"])
def test_a_recording_just_long_enough_gives_its_epoch_at_any_rate(name, fs):
    seconds = PROTOCOLS[name].epoch_s
    (row,), _ = run(name, eeg_like(seconds, fs), fs)
    assert (row.seconds, row.quality, row.reason) == (seconds, 100, None)
    assert row.time == f"2026-03-01T00:00:{seconds}.000Z"


def test_an_artefact_moves_only_its_own_leads_epochs_and_a_dead_lead_says_why():
    x = eeg_like(100, channels=4)
    x[2, 5 * 256 : 6 * 256] += 900 * np.hanning(256)
    x[3] = 0.5
    rows, work = run("tsai", x)
    assert ends(rows, "O1") == ends(rows, "O2") == [30, 60, 90]
    assert 36 <= ends(rows, "Fp1")[0] < 37.5 and np.diff(ends(rows, "Fp1")).tolist() == [30, 30]
    assert (rows[-1].channel, rows[-1].quality, rows[-1].values) == ("Fp2", 0, {})
    assert rows[-1].reason.startswith("no clean epoch: flat") and "on Fp2 (flat)" in work.notes()[0]

    curves = [[row.values[f"mse_{scale}"] for scale in range(1, 21)] for row in rows[:2]]
    assert [rows[0].values[c] for c in ("mean_slope1", "mean_slope2", "mean_leads")] == [
        *m.mse_slopes(curves),
        2,
    ]
    assert rows[2].channel == "Fp1" and math.isnan(rows[2].values["mean_slope1"]) and rows[2].reason is None


@pytest.mark.parametrize("gap_s", [2, 7200])
def test_no_epoch_crosses_a_gap(gap_s):
    rows, _ = run("abasolo", eeg_like(24), gap=(12, gap_s))
    assert ends(rows, "O1") == [5, 10, gap_s + 17.25, gap_s + 22.25]


def test_a_span_picks_its_epochs_and_keeps_the_files_seconds():
    x = eeg_like(300)
    rows, _ = run("abasolo", x, span=Span(250, 12))
    assert rows[0].epoch == 1 and ends(rows, "O1") == [255, 260]
    assert [row.values for row in rows] == [row.values for row in run("abasolo", x)[0][50:52]]


@pytest.mark.parametrize(
    ("span", "message"),
    [
        (WHOLE, "a.edf holds 25 s, but this protocol needs 30 s"),
        (Span(10), "holds 15 s from 10 s on"),
        (Span(25), "ends at 25.0 s, before --start 25"),
        (Span(0, 20), "--duration 20 is too short: the tsai protocol needs 30 s"),
    ],
)
def test_too_short_gives_the_length_needed(span, message):
    with pytest.raises(EntrowatchError, match=message):
        run("tsai", eeg_like(25), span=span)


@pytest.mark.parametrize(
    ("changes", "detrend"),
    [
        ({}, lambda x: m.emd_detrend(x, 256)),
        ({"cutoff_hz": 2}, lambda x: m.emd_detrend(x, 256, 2)),
        ({"emd": "pyemd"}, lambda x: m.emd_detrend(x, 256, engine="pyemd")),
        ({"detrend": "highpass"}, lambda x: m.highpass_detrend(x, 256, 0.15)),
        ({"detrend": "polynomial"}, lambda x: m.polynomial_detrend(x, 3)),
        ({"detrend": "none"}, lambda x: x),
    ],
)
def test_tsai_measures_the_detrended_epoch(changes, detrend):
    x = eeg_like(30) + np.linspace(0, 90, 7680)
    (row,), _ = run("tsai", x, **changes)
    y = detrend(x[0])
    assert [row.values[f"mse_{scale}"] for scale in range(1, 21)] == m.multiscale_entropy(y).tolist()
    assert row.values["sampen"] == m.sample_entropy(y) and row.values["alpha"] == m.band_powers(y, 256)["alpha"]


def test_the_reference_and_the_measures_are_heeded():
    x = eeg_like(30, channels=2)
    rows, work = run("tsai", x, reference="O2", detrend="none", measures=("sampen",))
    assert work.columns == ("sampen",) and rows[0].values["sampen"] == m.sample_entropy(x[0] - x[1])
    assert rows[1].reason.startswith("no clean epoch: reference")
    with pytest.raises(EntrowatchError, match="leaves nothing of the frantzidis protocol"):
        run("frantzidis", x, measures=("sampen",))


def test_flags_that_a_protocol_overrules_are_named():
    changed = Settings(window_s=10, m=1, detrend="none", mains="off", measures=("sampen", "pe"), swing_uv=99)
    assert ignored_flags(PROTOCOLS["tsai"], changed) == ["--window", "--sampen-m"]
    assert ignored_flags(PROTOCOLS["abasolo"], changed) == ["--window", "--detrend"]
    assert not any(ignored_flags(protocol, Settings()) for protocol in PROTOCOLS.values())


def test_abasolo_follows_the_paper_and_averages_its_epochs():
    x = eeg_like(10)
    rows, work = run("abasolo", x)
    y = sosfiltfilt(butter(4, (0.5, 40), "bandpass", fs=256, output="sos"), x[0, 1280:], padtype="even", padlen=1279)
    power = periodogram(y, 256)[1][3:201]
    entropy = -(power / power.sum()) @ np.log(power / power.sum()) / np.log(198)
    assert rows[1].values == pytest.approx({"sampen": brute.sampen(y, 1, 0.25), "spectral_entropy": entropy})
    assert work.means()["O1"]["sampen"] == pytest.approx(np.mean([row.values["sampen"] for row in rows]))


def test_frantzidis_gives_each_lag_on_both_scales():
    x = eeg_like(20, 500)
    (row,), _ = run("frantzidis", x, 500)
    assert row.values["pe"] == row.values["pe_6"] == pytest.approx(brute.pe(x[0], 5, 6))
    assert row.values["pe_log10_50"] == pytest.approx(brute.pe(x[0], 5, 50) * math.log10(120))


def test_hht_correlates_a_lead_with_o1_over_that_leads_own_epoch():
    t = np.arange(65 * 256) / 256
    x = eeg_like(65, channels=3) / 4 + np.outer([1, -1, 0], 20 * np.sin(2 * np.pi * 9 * t))
    x[1, 256], x[0, 45 * 256] = np.nan, np.nan
    rows, _ = run("hht", x)
    found = {(row.channel, row.seconds): row for row in rows}
    correlation = {key: row.values["alpha_correlation"] for key, row in found.items()}
    assert correlation["O1", 30] == pytest.approx(1) and correlation["O2", 31.25] < -0.9
    assert abs(correlation["Fp1", 30]) < 0.2
    assert math.isnan(correlation["O2", 61.25]) and found["O2", 61.25].reason == "O1 is not clean here"
    steady, noisy = found["O1", 30].values, found["Fp1", 30].values
    assert steady["peak_hz"] == 9 and steady["ds"] < noisy["ds"] and steady["se"] > noisy["se"]


@pytest.mark.parametrize("hz", [50, 60])
def test_mains_is_left_in_with_a_warning(hz):
    x = eeg_like(30, channels=2)
    x[1] += 10 * np.sin(2 * np.pi * hz * np.arange(7680) / 256)
    rows, work = run("tsai", x, detrend="none")
    (note,) = work.notes()
    assert f"Mains at {hz} Hz is strong on O2. The papers' protocols have no notch" in note
    assert rows[1].values["sampen"] == m.sample_entropy(x[1])


@pytest.mark.parametrize(("name", "column"), [("tsai", "alpha"), ("hht", "alpha_power")])
def test_occipital_alpha_is_higher_with_the_eyes_closed(recordings, name, column):
    means = []
    for eyes in ("open", "closed"):
        file = open_file(recordings / f"clinical/eyes-{eyes}-64ch.edf", Hints(channels=("O1", "O2")))
        work = ProtocolRun(PROTOCOLS[name], file.info, file.chunks(), Settings())
        means.append(np.mean([row.values[column] for row in work]))
    assert means[1] > 3 * means[0]


def test_entropy_is_lower_in_n3_than_in_rem(recordings):
    x, stages = sleep(recordings)
    rows, _ = run("tsai", x[None], 100, measures=("sampen",))

    def in_stage(stage):
        return [r.values["sampen"] for r in rows if (stages[int(r.seconds) - 30 : int(r.seconds)] == stage).all()]

    n3, rem = in_stage(1), in_stage(4)
    assert min(len(n3), len(rem)) >= 10 and np.quantile(n3, 0.9) < np.quantile(rem, 0.1)
