"""What is said of a lead's contact: no EEG, poor contact, or too much muscle."""

import numpy as np
import pytest
from entrowatch.stream.causes import LEAD_OFF
from entrowatch.stream.cleaning.contact import _trimmed_mean
from scipy.signal import butter, sosfilt
from support import trust
from support.signals import analyse, eeg_like, resting, sine


def judged(x, fs=256, **settings):
    return analyse(x, fs, measures=["pe"], **settings)


def shared_and_flat(seconds=40):
    """Return a plain lead, and one whose slow waves follow it though its spectrum is flat."""
    noise = 10 * trust.white(seconds * 256)
    return np.array([3 * sosfilt(butter(4, 10, fs=256, output="sos"), noise), noise])


def test_a_lead_that_follows_a_worn_one_is_worn():
    x = shared_and_flat()
    x[0] = np.roll(x[0], -10)  # The filter's delay.
    assert judged(x[1]).reason[0, -1] == "no EEG"
    assert "no EEG" not in judged(x).reason


@pytest.mark.parametrize("threads", [2, 3])
def test_the_witness_may_be_in_another_thread(threads):
    x = np.vstack([shared_and_flat(), eeg_like(40, seed=1)])
    x[0] = np.roll(x[0], -10)
    assert np.array_equal(judged(x, threads=threads).quality, judged(x, threads=1).quality)


def test_leads_that_share_only_noise_do_not_vouch_for_each_other():
    noise = 10 * trust.white(40 * 256)
    result = judged([noise, noise, eeg_like(40, seed=1)[0]])
    assert result.reason[:, -1].tolist() == ["no EEG", "no EEG", None]


def test_a_reference_does_not_make_a_witness():
    x = eeg_like(40, channels=3) / 20
    x[0] = 100 * trust.white(40 * 256, seed=1)
    assert judged(x, reference="average").reason[0, -1] == "no EEG"


@pytest.mark.parametrize("run", ["person07-run2", "person13-run1", "person15-run2", "person29-run2"])
def test_faint_eeg_under_its_own_muscle_is_worn_and_an_open_input_is_not(recordings, run):
    result = judged(trust.wearer(recordings / f"wearers/{run}.edf"))
    assert "no EEG" not in result.fault[:4]
    assert result.quality[4].max() < 50


@pytest.mark.parametrize(("size_uv", "reason"), [(5, None), (10, None), (25, "muscle"), (50, "muscle")])
def test_steady_muscle_on_one_lead_is_called_muscle_once_it_spoils_the_number(recordings, size_uv, reason):
    x = resting(recordings)[[3], : 60 * 256]
    result = judged(x + size_uv * trust.muscle(recordings, x.shape))
    assert set(result.reason[0, 29:]) == {reason}
    assert (result.quality[0, 29:] >= 50).all() == (reason is None)


@pytest.mark.parametrize(("hz", "size_uv", "reason"), [(21.33, 70, "poor contact"), (21.33, 2, None), (10, 70, None)])
def test_a_large_line_at_the_packet_rate_is_poor_contact(hz, size_uv, reason):
    result = judged(eeg_like(40) + sine(size_uv, hz)[: 40 * 256])
    assert (result.reason[0, -1], result.fault[0, -1]) == (reason, reason)
    assert (result.quality[0, -1] >= 50) == (reason is None)
    assert reason not in LEAD_OFF


def test_a_real_headsets_interference_is_not_muscle(recordings):
    result = judged(trust.wearer(recordings / "wearers/person29-run1.edf")[:4, : 90 * 256])
    assert set(result.reason[1, 29:]) == {"poor contact"}
    assert "poor contact" not in result.reason[[0, 2, 3]]


@pytest.mark.parametrize(("fs", "top_hz"), [(64, 31), (95, 47), (500, 70), (2048, 200)])
def test_noise_is_no_eeg_at_any_rate_and_bandwidth(fs, top_hz):
    noise = sosfilt(butter(4, top_hz, fs=fs, output="sos"), 10 * trust.white(40 * fs))
    assert set(judged(noise, fs).reason[0, 15:]) == {"no EEG"}


@pytest.mark.parametrize("missing", [0, 3, 8])
def test_the_trimmed_mean_equals_brute_force(missing):
    values = np.round(trust.white(12), 1)
    values[1 : 1 + missing] = np.nan
    ordered = np.sort(values[np.isfinite(values)])
    trimmed = int(len(ordered) / 6 + 0.5)
    assert _trimmed_mean(values) == pytest.approx(ordered[trimmed:-trimmed].mean())
