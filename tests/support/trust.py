"""Real recordings, spoilt or not, and the figures that say whether the numbers can be trusted on them."""

import csv
from functools import cache

import edfio
import numpy as np
from entrowatch.devices.files import open_file
from entrowatch.stream.source.hints import Hints
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, resample_poly, sosfiltfilt
from scipy.stats import mannwhitneyu

from .signals import analyse, resting

SURGERY_HZ, SEIZURE_HZ = 125, 173.61
CASES = range(1, 24, 2)
HELD_OUT_CASES = (3, 7, 11, 15, 17)  # No rule was fitted on these, nor on the wearers of even number.
ENTROPIES = ("sampen_band", "sampen", "pe")


def read(path, **hints):
    """The samples and their rate."""
    recording = open_file(path, Hints(**hints))
    return np.hstack([chunk.samples for chunk in recording.chunks()]), recording.info.fs


def measured(x, fs=256, **settings):
    return analyse(x, fs, **{"measures": ENTROPIES} | settings)


def reliable(result, measure):
    return np.where(result.quality >= 50, getattr(result, measure), np.nan)


def auc(higher, lower):
    higher, lower = (np.asarray(values)[np.isfinite(values)] for values in (higher, lower))
    return mannwhitneyu(higher, lower).statistic / len(higher) / len(lower)


def muscle(recordings, shape):
    """At 1 µV rms, from another moment for each lead."""
    clenches = np.loadtxt(recordings / "noise/muscle.txt")
    return np.array([np.resize(np.roll(clenches, 441 * lead), shape[1]) for lead in range(shape[0])])


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@cache
def at_rest(recordings, seconds):
    return measured(resting(recordings)[:, : seconds * 256])


def shift(recordings, added, measure="sampen_band"):
    """The size of the change on the resting leads: the median over full windows, then over the leads."""
    seconds = added.shape[1] // 256
    spoilt = measured(resting(recordings)[:, : seconds * 256] + added)
    moved = np.abs(getattr(spoilt, measure) - getattr(at_rest(recordings, seconds), measure))
    return np.median(np.median(moved[:, 29:], axis=1))


@cache
def operation(recordings, case):
    """Its EEG, and the BIS at the end of each second."""
    x = read(recordings / f"surgery/case{case:02}.edf")[0][0]
    table = np.genfromtxt(recordings / "surgery/bis.csv", delimiter=",", skip_header=1)
    _, seconds, bis = table[table[:, 0] == case].T
    return x, np.interp(np.arange(1, len(x) // SURGERY_HZ + 1), seconds, bis)


def awake_against_anaesthetised(results_and_bis, measure):
    values = np.hstack([reliable(result, measure)[0, :1200] for result, _ in results_and_bis])
    bis = np.hstack([bis[:1200] for _, bis in results_and_bis])
    return auc(values[bis >= 80], values[bis <= 60])


def controls_against_patients(recordings, **settings):
    """The AUC of each measure's mean over the full windows at O1 and O2."""
    groups = {"C": [], "A": []}
    with (recordings / "cohort/participants.tsv").open() as table:
        for row in csv.DictReader(table, delimiter="\t"):
            if row["Group"] in groups:
                path = recordings / f"cohort/{row['participant_id']}.edf"
                groups[row["Group"]].append(measured(*read(path, channels=("O1", "O2")), **settings))
    full = round(30 / settings.get("hop_s", 1)) - 1
    return {
        measure: auc(
            *([np.nanmean(reliable(person, measure)[:, full:]) for person in group] for group in groups.values())
        )
        for measure in ENTROPIES
    }


def noises(recordings, seconds):
    """What a lead off the head may carry, at 256 Hz."""
    n = seconds * 256
    mains = 200 * np.sin(2 * np.pi * 50.03 * np.arange(n) / 256)
    yield "An open input", np.resize(np.loadtxt(recordings / "noise/open-input.txt"), n)
    yield from ((f"White noise, {size} µV", size * white(n)) for size in (0.5, 2, 5, 25))
    yield "200 µV of mains on 1 µV of noise", mains + white(n)
    yield "200 µV of mains alone", mains


def _faults(x):
    """Cautery reaches the rails, and a check of the impedance is flat."""
    seconds = x.reshape(-1, SURGERY_HZ)
    return np.sum(np.abs(seconds).max(axis=1) > 60) + 5 * np.sum(seconds.std(axis=1) < 1)


@cache
def burst_suppression(recordings, case, burst_s, suppressed_s, noise_uv=1.0, seconds=300):
    """Anaesthetised EEG, gated after its first minute; and where it is suppressed."""
    x, bis = operation(recordings, case)
    stretches = x[: len(bis) // seconds * seconds * SURGERY_HZ].reshape(-1, seconds * SURGERY_HZ)
    under = bis[: len(stretches) * seconds].reshape(-1, seconds).max(axis=1) <= 60
    x = min(stretches[under], key=_faults)
    t = np.arange(len(x)) / SURGERY_HZ
    suppressed = (t >= 60) & ((t - 60) % (burst_s + suppressed_s) < suppressed_s)
    return np.where(suppressed, 0.02 * x + noise_uv * white(len(x), case), x), suppressed


def at_256(flags, fs, n):
    return flags[np.minimum(np.arange(n) * fs // 256, len(flags) - 1).astype(int)]


def seizures(recordings, gain=1.0):
    """20 leads, each two minutes between seizures and then one; and the second at which it starts."""
    between, during = (
        np.loadtxt(recordings / f"seizures/{name}.csv", delimiter=",", skiprows=1).T for name in ("between", "during")
    )
    before = np.hstack([between, between[:, ::-1]] * 2 + [between])
    return np.hstack([before, gain * during]), before.shape[1] / SEIZURE_HZ


def wearer_runs(recordings, held_out):
    return [path for path in sorted(recordings.glob("wearers/*.edf")) if int(path.stem[6:8]) % 2 != held_out]


def wearer(path):
    """Return four worn leads and an open input, at 256 Hz."""
    return np.array([signal.data for signal in edfio.read_edf(path).signals])


def is_open(x):
    """Say whether an auxiliary input holds steady noise alone. A few pick up the wearer's movements."""
    sizes = x[: len(x) // 256 * 256].reshape(-1, 256).std(axis=1)
    return np.percentile(sizes, 95) < 1.25 * np.median(sizes)


def spread_within(values):
    """Return the SD over the median, for each lead's run of reliable readings that has a minute of them."""
    return [np.nanstd(run) / np.nanmedian(run) for run in values if np.isfinite(run).sum() >= 60]


def run_medians(first, second):
    """Return a row of two medians for each lead that has a minute of reliable readings in both runs."""
    enough = (np.isfinite(first).sum(axis=1) >= 60) & (np.isfinite(second).sum(axis=1) >= 60)
    return np.array([np.nanmedian(run[enough], axis=1) for run in (first, second)]).T


def icc(pairs):
    """Return the one-way intraclass correlation of rows of two measurements."""
    between = 2 * pairs.mean(axis=1).var(ddof=1)
    within = pairs.var(axis=1, ddof=1).mean()
    return (between - within) / (between + within)


def lasting_change(values, skipped_s, baseline_s=180, lasting_s=120):
    """Return the change from the baseline, signed, that one lead's reliable readings keep up for `lasting_s`."""
    values = values[np.isfinite(values)][skipped_s:]
    if len(values) < baseline_s + lasting_s:
        return np.nan
    spans = sliding_window_view(values[baseline_s:] / values[:baseline_s].mean() - 1, lasting_s)
    rise, fall = max(spans.min(axis=1).max(), 0), min(spans.max(axis=1).min(), 0)
    return rise if rise > -fall else fall


def ecg(recordings, name, fs, n):
    """Return n samples of a recording's ECG, over 0.5-40 Hz, with its QRS at 1 µV."""
    signal = edfio.read_edf(recordings / f"{name}.edf").signals[-1]
    rate = round(signal.sampling_frequency)
    x = sosfiltfilt(butter(2, (0.5, 40), "band", fs=rate, output="sos"), signal.data)
    x = resample_poly(x, fs, rate)[fs : -3 * fs]
    return np.resize(x / np.percentile(np.abs(x), 99.7), n)


def intensive_care(recordings, name):
    """Return 19 leads against their average, at 256 Hz."""
    x = np.array([signal.data for signal in edfio.read_edf(recordings / f"icu/{name}.edf").signals[:19]])
    return resample_poly(x - x.mean(axis=0), 32, 25, axis=1, padtype="line")


def with_brief_slowing(recordings, name, share, rms_uv=25):
    """Return 45 s of the resting leads, with a patient's slow waves added for `share` of every 10 s."""
    slow = sosfiltfilt(butter(2, (1, 7), "band", fs=256, output="sos"), intensive_care(recordings, name))[:, : 45 * 256]
    into_s = np.arange(45 * 256) / 256 % 10
    gate = np.clip(np.minimum(into_s, 10 * share - into_s) / 0.1, 0, 1) if share < 1 else 1
    return resting(recordings)[:, : 45 * 256] + gate * rms_uv * slow / slow.std(axis=1, keepdims=True)
