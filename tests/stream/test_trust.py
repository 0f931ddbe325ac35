"""Quick versions of benchmarks/bench_trust.py."""

import numpy as np
import pytest
from entrowatch.stream import Reading, Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.cleaning.cleaner import Cleaner
from entrowatch.stream.messages import Alarms, Baseline, Event
from scipy.signal import butter, sosfilt, welch
from support import alarm_hour, brute, trust
from support.beds import fed_bed
from support.signals import T, analyse, eeg_like, resting, sine, sleep
from support.trust import SEIZURE_HZ, SURGERY_HZ, measured, reliable

O1 = 14


@pytest.mark.parametrize(
    ("fs", "changes"),
    [
        (256, {}),
        (500, {"hop_s": 0.3, "m": 3}),
        (256, {"detrend": "none", "transient_factor": 1.2}),
        (256, {"transient_factor": None}),
    ],
)
def test_every_band_reading_equals_brute_force_on_samples_masked_like_the_rest(fs, changes):
    x = eeg_like(14, fs)
    x[0, round(5 * fs) : round(5.3 * fs)] += 900
    x[0, ::301] = np.nan
    settings = Settings(window_s=4, **changes)
    finals = list(Cleaner(fs, ["a"], settings).push(x, np.zeros(x.shape, np.uint8)))
    samples, band = (np.hstack([getattr(final, name)[0] for final in finals]) for name in ("samples", "band"))
    assert np.array_equal(np.isnan(band), np.isnan(samples))
    readings = [r for r in measured(x, fs, window_s=4, **changes).readings if 4 <= r.seconds <= 11]
    assert len(readings) >= 8
    for reading in readings:
        end = int(np.ceil(reading.seconds * 256 - 1e-6))
        window = band[end - 1024 : end]
        if settings.transient_factor:
            window = brute.without_transients(window, settings.transient_factor)
        assert reading.channels["c0"].sampen_band == pytest.approx(brute.sampen(window, settings.m))


def test_the_band_leaves_sampen_and_pe_as_they_are():
    with_band, without = measured(eeg_like(40)), analyse(eeg_like(40))
    assert np.array_equal(with_band.sampen, without.sampen, equal_nan=True)
    assert np.array_equal(with_band.pe, without.pe, equal_nan=True)
    assert without.readings[-1].channels["c0"].sampen_band is None


@pytest.mark.parametrize(("kind", "size_uv", "most"), [("muscle", 2, 0.02), ("muscle", 5, 0.05), ("white", 5, 0.02)])
def test_muscle_and_noise_hardly_move_the_band(recordings, kind, size_uv, most):
    shape = (19, 60 * 256)
    added = size_uv * (trust.muscle(recordings, shape) if kind == "muscle" else trust.white(shape))
    assert trust.shift(recordings, added) < most
    assert trust.shift(recordings, added, "sampen") > 0.4


def test_the_band_tells_awake_from_anaesthetised(recordings):
    operations = [trust.operation(recordings, case) for case in trust.CASES]
    results = [(measured(x[: 1200 * SURGERY_HZ], SURGERY_HZ, measures=["sampen_band"]), bis) for x, bis in operations]
    assert trust.awake_against_anaesthetised(results, "sampen_band") >= 0.95
    assert not any((result.reason[0][bis[:1200] <= 60] == "no EEG").any() for result, bis in results)


def test_the_band_tells_controls_from_patients(recordings):
    assert trust.controls_against_patients(recordings, hop_s=10)["sampen_band"] >= 0.70


def test_the_band_tells_rem_from_deep_sleep_and_no_sleep_is_flagged(recordings):
    x, stages = sleep(recordings)
    night = measured(x, 100, measures=["sampen_band"])
    band = reliable(night, "sampen_band")[0]
    assert trust.auc(band[stages == 4], band[stages == 1]) >= 0.98
    assert not {"no EEG", "suppression"} & set(night.reason[0])


def test_the_fields_beside_the_number_follow_their_definitions():
    result = analyse(eeg_like(40) + sine(30, 50)[: 40 * 256], mains="off")
    lead, window = result.readings[-1].channels["c0"], result.cleaned[0, -7680:]
    hz, power = welch(window, 256, nperseg=512)
    counted = (hz >= 1) & (hz <= 100) & (np.abs(hz[:, None] - (50, 60, 100)).min(axis=1) > 1.5)
    assert lead.fast_share == pytest.approx(power[counted & (hz >= 30)].sum() / power[counted].sum())
    assert lead.amplitude == pytest.approx(window.std())
    band = (hz >= 0.5) & (hz <= 40)
    assert lead.sef95 == pytest.approx(np.interp(0.95, power[band].cumsum() / power[band].sum(), hz[band] + 0.25))
    assert lead.suppression == 0


def test_muscle_that_lasts_stays_visible(recordings):
    x = resting(recordings)[[O1]]
    result = measured(x + 12 * (T > 20) * trust.muscle(recordings, x.shape))
    assert result.fast_share[0, 19] < 0.1
    assert result.fast_share[0, -30:].min() > 0.1
    assert "no EEG" not in result.reason


def test_a_null_mse_scale_has_a_reason():
    x = eeg_like(10)
    x[0, ::19] = np.nan
    lead = analyse(x, measures=None, window_s=8).readings[-1].channels["c0"]
    assert lead.quality >= 50
    assert np.isfinite(lead.sampen)
    assert np.isnan(lead.mse[-1])
    assert lead.reason == "too few matches"


@pytest.mark.parametrize("which", range(7))
def test_a_lead_that_comes_off_says_no_eeg_and_alarms_within_15_s(recordings, which):
    _, noise = list(trust.noises(recordings, 15))[which]
    with fed_bed() as feed:
        feed.push(np.hstack([resting(recordings)[[O1], : 40 * 256], [noise]]), size=256)
        (alarm,) = feed.of(Alarms)[-1].alarms
        lead = feed.of(Reading)[-1].channels["O1"]
    assert alarm.id == "lead-off:O1"
    assert lead.reason == "no EEG"
    assert lead.quality < 50


@pytest.mark.parametrize(("size_uv", "fs"), [(0.5, 256), (25, 256), (5, 125), (5, 1000)])
def test_noise_is_still_measured(size_uv, fs):
    result = measured(size_uv * trust.white((1, 45 * fs)), fs)
    assert set(result.reason[0, 12:]) == {"no EEG"}
    assert result.quality[0, 12:].max() < 50
    assert np.isfinite([getattr(result, measure)[0, 12:] for measure in trust.ENTROPIES]).all()


def test_a_reading_is_not_reliable_while_its_window_holds_noise(recordings):
    x = resting(recordings)[O1].copy()
    x[40 * 256 : 100 * 256] = 3 * trust.white(60 * 256)
    result = measured(x)
    assert result.quality[0, 50:128].max() < 50
    assert result.quality[0, 140:].min() > 90
    assert result.fault[0, 110] is None


def test_a_long_clench_is_muscle_and_no_lead_off(recordings):
    x = resting(recordings)
    result = measured(x + 100 * (np.abs(T - 60) < 15) * trust.muscle(recordings, x.shape), measures=["pe"])
    assert np.mean(result.fault[:, 46:74] == "muscle") > 0.95
    assert np.mean(result.fault == "no EEG") < 0.01


def test_most_muse_windows_stay_reliable(recordings):
    results = [measured(*trust.read(path), measures=["pe"]) for path in sorted(recordings.glob("days/*.edf"))]
    reasons = np.hstack([result.reason[:, 14:].ravel() for result in results])
    assert np.isin(reasons.astype(str), ["no EEG", "suppression"]).mean() < 0.15


@pytest.mark.parametrize(("case", "burst_s", "suppressed_s"), [(1, 7, 3), (7, 2, 8), (15, 1, 9), (19, 3, 3)])
def test_bursts_are_kept_and_suppression_is_measured(recordings, case, burst_s, suppressed_s):
    x, suppressed = trust.burst_suppression(recordings, case, burst_s, suppressed_s)
    result = measured(x, SURGERY_HZ)
    in_burst = ~trust.at_256(suppressed, SURGERY_HZ, result.causes.shape[1])
    assert (result.causes[0] != 0)[60 * 256 :][in_burst[60 * 256 :]].mean() < 0.1
    assert result.suppression[0, 120:] == pytest.approx(suppressed_s / (burst_s + suppressed_s), abs=0.1)
    assert set(result.reason[0, 70:]) == {"suppression"}
    assert result.quality[0, 70:].max() < 50


def test_a_flat_line_is_a_fault_and_no_suppression():
    x = eeg_like(70)
    x[0, 20 * 256 : 32 * 256] = 0
    assert analyse(x).suppression[0, -1] < 0.01


@pytest.mark.parametrize("gain", [1, 10])
def test_seizures_stay_usable_whatever_their_size(recordings, gain):
    x, start_s = trust.seizures(recordings, gain)
    result = measured(x, SEIZURE_HZ, measures=["pe"])
    assert (result.causes[:, round(start_s * 256) :] != 0).mean() < 0.25


def test_a_large_rhythm_is_one_neutral_event(recordings):
    x = resting(recordings)[:8, : 90 * 256].copy()
    x[:6, 40 * 256 : 70 * 256] += sine(600, 3)[: 30 * 256]
    with fed_bed(channels="abcdefgh") as feed:
        feed.push(x, size=256)
    (event,) = feed.of(Event)
    assert (event.kind, event.text) == ("signal", "Large rhythmic activity, 6 leads")
    assert event.seconds == pytest.approx(41, abs=2)


@pytest.mark.parametrize(
    "artefact",
    [
        lambda t: 300 * np.exp(-0.5 * ((t % 1 - 0.5) / 0.06) ** 2),
        lambda t: 300 * np.exp(-0.5 * ((t % 0.5 - 0.25) / 0.07) ** 2),
        lambda t: 400 * np.exp(-(t % 0.3) / 0.1),
        lambda t: 3000 * sosfilt(butter(2, 1.5, fs=256, output="sos"), trust.white(len(t))),
        lambda t: 150 * (t % 0.7 < 0.4) * sosfilt(butter(2, 20, "high", fs=256, output="sos"), trust.white(len(t))),
    ],
    ids=["blinks", "quick blinks", "pops", "movement", "chewing"],
)
def test_artefacts_that_last_are_no_rhythm(recordings, artefact):
    result = analyse(resting(recordings)[O1] + artefact(T) * (np.abs(T - 100) < 10))
    assert not result.rhythmic.any()
    assert (result.causes[0, 91 * 256 : 109 * 256] != 0).mean() > 0.7


def test_the_band_has_a_baseline_and_limits_of_its_own(tmp_path):
    limits = Limits(baseline_s=5, sampen_band_low=5, alarm_after_s=0)
    with fed_bed(tmp_path, limits=limits) as feed:  # A folder from before the band.
        feed.push(eeg_like(30), size=256)
    old = feed.of(Baseline)[-1].channels["O1"]
    with fed_bed(tmp_path, limits=limits, settings=Settings()) as feed:
        feed.push(eeg_like(30, seed=1), size=256)
    new = feed.of(Baseline)[-1].channels["O1"]
    assert "sampen_band" in set(new) - set(old)
    assert new["sampen"] == old["sampen"]
    assert [alarm.id for alarm in feed.of(Alarms)[-1].alarms] == ["sampen_band-low:O1"]


def test_an_hour_with_muscle_and_movement_sounds_for_both_leads_off_and_little_else(recordings):
    true, others = alarm_hour.in_the_hour(recordings)
    assert [ids for _, ids, _ in true] == [["lead-off:TP9"], ["lead-off:AF8"]]
    assert len(others) <= 3
