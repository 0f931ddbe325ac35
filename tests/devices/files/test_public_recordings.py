import edfio
import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream.errors import EntrowatchError
from support.eeg_files import read


@pytest.mark.parametrize(
    ("name", "fs", "shape", "first", "dated"),
    [
        ("muse/muselsl-a.csv", 256, (4, 30564), "TP9", True),
        ("muse/muselsl-b.csv", 256, (4, 30732), "TP9", False),
        ("openbci/gui-v4.txt", 250, (8, 22490), "Ch1", True),
        ("openbci/gui-v6.txt", 250, (8, 22490), "Ch1", True),
        ("clinical/rest-19ch.edf", 500, (20, 91000), "Fp1", True),
        ("clinical/eyes-open-64ch.edf", 160, (64, 9760), "FC5", True),
        ("clinical/psg-mixed-rates.edf", 100, (2, 30000), "Fpz-Cz", True),
        ("clinical/duplicate-labels.edf", 250, (3, 2500), "F1", True),
        ("clinical/biosemi.bdf", 2048, (66, 2048), "Fp1", True),
        ("cohort/sub-001.edf", 95, (19, 11400), "Fp1", False),
        ("formats/test.vhdr", 1000, (26, 7900), "Fp1", True),
        ("formats/nicolet.data", 256, (24, 512), "Fp1", True),
        ("formats/eeglab.set", 95, (19, 1425), "Fp1", False),
        ("formats/rest_raw.fif", 200, (2, 72000), "F4-A1", True),
        ("formats/muse.xdf", 256, (4, 6408), "TP9", False),
    ],
)
def test_each_is_read_as_eeg_in_microvolts(recordings, name, fs, shape, first, dated):
    whole = read(recordings / name)
    assert (whole.info.fs, whole.samples.shape, whole.info.channels[0], whole.info.dated) == (
        fs,
        shape,
        first,
        dated,
    )
    assert 5 < np.median(whole.samples[:, :fs].std(axis=1)) < 500
    assert whole.info.duration_s == pytest.approx(shape[1] / fs, rel=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("muse/mind-monitor-1hz.csv", "one row a second, not a waveform.*Recording Interval to Constant"),
        ("sleep/single-lead-100hz.csv", "--fs"),
        ("sleep/stages.csv", "one row every 164 seconds, not a waveform"),
        ("formats/clock-resets.xdf", "--unit"),
    ],
)
def test_refusals(recordings, name, cause):
    with pytest.raises(EntrowatchError, match=cause):
        open_file(recordings / name)


def test_both_openbci_layouts_give_one_recording(recordings):
    old, new = (read(recordings / f"openbci/gui-v{version}.txt") for version in (4, 6))
    np.testing.assert_array_equal(old.samples, new.samples)
    np.testing.assert_array_equal(old.stamps, new.stamps)


def test_text_equals_numpy(recordings):
    path = recordings / "muse/muselsl-a.csv"
    whole, columns = read(path), np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_array_equal([whole.stamps, *whole.samples], columns[:5])
    assert [stamp for stamp, _ in whole.markers] == sorted(columns[0, columns[6] != 0])
    path = recordings / "sleep/single-lead-100hz.csv"
    np.testing.assert_array_equal(read(path, fs=100).samples, [np.loadtxt(path)])


@pytest.mark.parametrize(("name", "load"), [("rest-19ch.edf", edfio.read_edf), ("biosemi.bdf", edfio.read_bdf)])
def test_edf_equals_edfio(recordings, name, load):
    path = recordings / "clinical" / name
    np.testing.assert_allclose(read(path).samples[:19], [s.data for s in load(path).signals[:19]], atol=1e-6)


@pytest.mark.parametrize("name", ["muse.xdf", "clock-resets.xdf"])
def test_xdf_equals_pyxdf(recordings, name):
    import pyxdf

    streams, _ = pyxdf.load_xdf(recordings / "formats" / name, dejitter_timestamps=False)
    eeg = next(stream for stream in streams if stream["info"]["type"] == ["EEG"])
    cues = [stamp for s in streams if s["info"]["type"] == ["Markers"] for stamp in s["time_stamps"]]
    whole = read(recordings / "formats" / name, unit="uV")
    np.testing.assert_array_equal(whole.samples[:4], eeg["time_series"].T[:4])
    np.testing.assert_allclose(whole.stamps, eeg["time_stamps"], rtol=0, atol=1e-3)
    np.testing.assert_allclose([stamp for stamp, _ in whole.markers], cues, rtol=0, atol=1e-3)


def test_chunks_start_afresh_each_time_and_are_short(recordings):
    file = open_file(recordings / "clinical/rest-19ch.edf")
    first, again = list(file.chunks()), list(file.chunks())
    assert max(len(chunk.stamps) for chunk in first) == 30 * 500
    np.testing.assert_array_equal(first[0].samples, again[0].samples)
