"""EDF, BDF, XDF and the formats that MNE reads, against the libraries that write or read them whole."""

from datetime import UTC, date, datetime, time

import edfio
import numpy as np
import pytest
from entrowatch.stream.errors import EntrowatchError
from support.eeg_files import START, noise, read, xdf_header, xdf_offset, xdf_samples

EEG = noise(2, 8000)
ROWS = np.arange(8000)


def edf_bytes(bdf=False, signals=None, **options):
    whole, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals = signals or [("EEG O1-Ref", EEG[0], 200, "uV"), ("O2", EEG[1] / 1000, 200, "mV")]
    return whole(
        [signal(data, fs, label=label, physical_dimension=unit) for label, data, fs, unit in signals],
        annotations=[edfio.EdfAnnotation(35.5, None, "Dosis erhöht")],
        **{"recording": edfio.Recording(startdate=date(2024, 3, 5)), "starttime": time(10, 0, 0, 250_000)} | options,
    ).to_bytes()


@pytest.mark.parametrize(("bdf", "step"), [(False, 3e-3), (True, 1e-4)])
def test_edf_and_bdf_whatever_they_are_called(save, zone, bdf, step):
    zone("CET-1")
    whole = read(save(edf_bytes(bdf), "night.dat"))
    assert (whole.info.format, whole.info.channels) == ("BDF+" if bdf else "EDF+", ("O1", "O2"))
    assert (whole.info.dated, whole.info.exact, whole.info.duration_s) == (True, True, 40)
    np.testing.assert_allclose(whole.samples, EEG, rtol=0, atol=step)
    np.testing.assert_allclose(whole.stamps - START + 3600, 0.25 + ROWS / 200, rtol=0, atol=1e-6)
    assert whole.markers == [(START - 3600 + 35.75, "Dosis erhöht")]


def test_a_withheld_date_is_no_date(save):
    assert not read(save(edf_bytes(recording=edfio.Recording()))).info.dated


def test_the_gaps_of_edf_d_are_kept(save):
    data = edf_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(30, 40):
        data = data.replace(b"+%d.25\x14\x14" % second, b"+%d.25\x14\x14" % (second + 50))
    stamps = read(save(data)).stamps
    np.testing.assert_allclose(stamps - stamps[0], ROWS / 200 + 50 * (ROWS >= 6000), rtol=0, atol=1e-6)


@pytest.mark.parametrize("bdf", [False, True])
def test_a_cut_file_gives_its_whole_records(save, bdf):
    data = edf_bytes(bdf)
    record = (len(data) - 1024) // 40
    whole = read(save(data[: 1024 + 7 * record + 11]))
    np.testing.assert_allclose(whole.samples, EEG[:, :1400], rtol=0, atol=3e-3)
    assert "7 of its 40 records" in whole.info.describe()
    assert read(save(data[:236] + b"-1      " + data[244:])).samples.shape == EEG.shape
    for length, cause in ((100, "ends within its header"), (1024, "holds no samples")):
        with pytest.raises(EntrowatchError, match=cause):
            read(save(data[:length]))


def test_leads_at_another_rate_are_left_out_unless_asked_for(save):
    signals = [("O1", EEG[0], 200, "uV"), ("O2", EEG[1], 200, "uV"), ("Cz", EEG[0, :4000], 100, "uV")]
    path = save(edf_bytes(signals=signals))
    assert read(path).info.left_out == ("Cz",)
    assert read(path, channels=("cz",)).info.fs == 100
    with pytest.raises(EntrowatchError, match="O1 200 Hz, Cz 100 Hz"):
        read(path, channels=("O1", "Cz"))


def xdf_bytes(second_eeg=False):
    """EEG stamped once a chunk on a clock that is reset halfway, and markers from another computer."""
    data = (
        b"XDF:" + xdf_header(1, "Amp", "eeg", 200, ["O1", "O2"]) + xdf_header(2, "Cues", "Markers", 0, ["c"], "string")
    )
    for second in range(40):
        own = second + (5000 if second < 20 else -15)
        data += xdf_samples(1, [own] + [None] * 199, EEG.T[second * 200 :][:200])
        data += xdf_offset(1, own + 1, 100 + second - own) + xdf_offset(2, 7000 + second, -6900)
    data += xdf_samples(2, [7012.5], ["dose"])
    if second_eeg:
        data += xdf_header(3, "Other", "EEG", 100, ["Cz"]) + xdf_samples(3, ROWS[:500] / 100, EEG.T[:500, :1])
    return data


def test_xdf_streams_are_brought_onto_one_clock(save):
    whole = read(save(xdf_bytes()))
    np.testing.assert_allclose(whole.samples, EEG, rtol=1e-6)
    np.testing.assert_allclose(whole.stamps, 100 + ROWS / 200)
    assert whole.markers == [(112.5, "dose")]


def test_a_cut_xdf_gives_its_whole_chunks(save):
    data = xdf_bytes()
    np.testing.assert_allclose(read(save(data[: len(data) // 2])).samples, EEG[:, :3800], rtol=1e-6)


def test_between_two_eeg_streams_the_user_chooses(save):
    path = save(xdf_bytes(second_eeg=True))
    with pytest.raises(EntrowatchError, match=r"several EEG streams.*--stream.*Amp.*Other"):
        read(path)
    assert read(path, stream="other").info.channels == read(path, stream="3").info.channels == ("Cz",)


def test_brainvision_by_any_of_its_parts(tmp_path):
    from pybv import write_brainvision

    write_brainvision(
        data=EEG / 1e6,
        sfreq=200,
        ch_names=["O1", "O2"],
        fname_base="night",
        folder_out=tmp_path,
        events=np.array([[7000, 5]]),
        meas_date=datetime.fromtimestamp(START, UTC),
    )
    for suffix in ("vhdr", "eeg", "vmrk"):
        whole = read(tmp_path / f"night.{suffix}")
        np.testing.assert_allclose(whole.samples, EEG, atol=1e-4)
        assert whole.markers == [(START + 35, "Stimulus/S  5")]
    (tmp_path / "night.eeg").unlink()
    with pytest.raises(EntrowatchError, match=r"night\.vhdr.*night\.eeg"):
        read(tmp_path / "night.vhdr")


def test_fif_with_a_late_start_a_trigger_and_a_splice(tmp_path):
    import mne

    info = mne.create_info(["O1", "O2", "STI 014"], 200, ["eeg", "eeg", "stim"])
    raw = mne.io.RawArray([*EEG / 1e6, (ROWS // 10 == 700) * 4], info, first_samp=400, verbose="error")
    raw.set_meas_date(START).set_annotations(mne.Annotations([10], [0], ["boundary"]))
    raw.save(tmp_path / "night_raw.fif", verbose="error")
    whole = read(tmp_path / "night_raw.fif")
    np.testing.assert_allclose(whole.samples, np.where(ROWS == 2000, np.nan, EEG), atol=1e-4)
    assert whole.stamps[0] == START + 2
    assert whole.markers == [(START + 12, "boundary"), (START + 37, "STI 014: 4")]

    data = (tmp_path / "night_raw.fif").read_bytes()
    (tmp_path / "loop_raw.fif").write_bytes(data[:68] + (56).to_bytes(4, "big") + data[72:])
    with pytest.raises(EntrowatchError, match="damaged near byte 56"):
        read(tmp_path / "loop_raw.fif")


def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path):
    from scipy.io import savemat

    savemat(path := tmp_path / "night.set", {"data": EEG})
    data = path.read_bytes()
    # The type of the element that holds the numbers, 9 for double, becomes one that does not exist.
    at = data.index(b"data") + 4
    path.write_bytes(data[:at] + b"\x08" + data[at + 1 :])
    with pytest.raises(EntrowatchError, match=r"night\.set.*EEGLAB"):
        read(path)
