"""Layouts of real files that were once misread or refused, each with others of its kind."""

import struct

import edfio
import numpy as np
import pytest
from entrowatch import EntrowatchError, analyze
from scipy.signal import butter, sosfilt
from support.eeg_files import START, noise, read, table
from support.signals import eeg_like
from support.vendor_files import neuroscan

EEG = noise(4, 2560)


def edf(labels):
    signals = [edfio.EdfSignal(EEG[k % 4], 256, label=name, physical_dimension="uV") for k, name in enumerate(labels)]
    return bytearray(edfio.Edf(signals).to_bytes())


@pytest.mark.parametrize("other", ["MK", "EEG CM-Pz", "EEG X1-Pz", "EEG X2:LE", "CM", "-", "--0", ".", "ax"])
def test_markers_spare_inputs_and_dummies_are_left_out(save, other):
    assert read(save(bytes(edf(["EEG O1-Pz", other, "EEG O2-Pz"])))).info.channels == ("O1-Pz", "O2-Pz")


def test_a_lead_with_no_range_is_left_out_unless_asked_for(save):
    data = edf(["T8-P8", "Cz", "T8-P8"])
    for field in range(4):
        at = 256 + 3 * 104 + 24 * field + 8
        data[at : at + 8] = b"0       "
    path = save(bytes(data))
    assert read(path).info.channels == ("T8-P8", "T8-P8_2")
    assert "With no valid range, and so left out: Cz" in read(path).info.describe()
    with pytest.raises(EntrowatchError, match="gives Cz no valid"):
        read(path, channels=("Cz",))


@pytest.mark.parametrize("version", [b"20160817", b"1       ", b"        ", b"\0" * 8])
def test_edf_is_known_by_its_header_whatever_its_version(save, version):
    whole = read(save(version + bytes(edf(["C3", "C4"])[8:]), "night.rec"))
    np.testing.assert_allclose(whole.samples, EEG[:2], atol=0.01)


@pytest.mark.parametrize("channels", [8, 16])
def test_openbcis_card_is_read_with_its_losses(save, channels):
    counts = np.zeros((channels, 2000), int)
    counts[2:4] = (EEG[:2, :2000] - 1200) / 0.02235174
    rows = [",".join([f"{k % 256:02X}", *(f"{n & 0xFFFFFF:06X}" for n in counts[:, k])]) for k in range(2000)]
    rows[0] += ",0010,0020,1FC0"
    rows[700] = rows[700][:30]
    whole = read(save("\r\n".join(["%STOP AT", "00001F40", *rows, "%Over:", "00000000", "\0" * 99]), "OBCI_01.TXT"))
    assert (whole.info.fs, len(whole.info.channels)) == (250, channels)
    np.testing.assert_allclose(whole.samples[2:4], np.delete(EEG[:2, :2000], 700, 1) - 1200, atol=0.03)
    np.testing.assert_allclose(whole.stamps, np.delete(np.arange(2000), 700) / 250)


def test_any_other_hexadecimal_table_is_named(save):
    leads = {"a": ["000000"] * 2560, "b": [f"{int(100 * value) - 50000 & 0xFFFFFF:06X}" for value in EEG[0]]}
    with pytest.raises(EntrowatchError, match="hexadecimal"):
        read(save(table(leads, header=False)), fs=250)


def test_repeats_that_come_of_rounding_are_kept(save):
    rows = np.arange(15 * 512)
    x = sosfilt(butter(4, 30, fs=512, output="sos"), noise(1, len(rows))[0]) * 3 + 1200 * np.sin(rows / 900) ** 15
    clock = [f"09:30:{10 + row // 512}" for row in rows]
    whole = read(save(table({"Time": clock, "Value": [f"{value:.3g}" for value in x]})))
    assert np.mean(np.diff(whole.samples[0]) == 0) > 0.03
    assert (whole.info.fs, whole.samples.shape[1]) == (512, len(rows))


@pytest.mark.parametrize("fs", [None, 250])
@pytest.mark.parametrize("names", [("ax", "ay", "gz"), ("a", "b", "c")])
@pytest.mark.parametrize(
    "stamps",
    [2000 + np.arange(1200) / 20, [f"2403052210{row // 20:02}" for row in range(1200)]],
    ids=["seconds", "compact dates"],
)
def test_slow_rows_are_refused_with_no_advice_to_give_a_rate(save, stamps, names, fs):
    with pytest.raises(EntrowatchError, match="20 rows a second, not a waveform") as refusal:
        read(save(table({"TimeStamp": stamps} | dict(zip(names, EEG[:, :1200], strict=False)))), fs=fs)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize("columns_a_band", [1, 4])
def test_band_powers_are_refused_as_such(save, columns_a_band):
    powers = np.abs(noise(3 * columns_a_band, 1200)) / 50
    rows = table({"time": ["240305221000"] * 1200} | {str(k): row for k, row in enumerate(powers)}, header=False)
    with pytest.raises(EntrowatchError, match="band powers, but no waveform"):
        read(save("time,delta_relative,theta_relative,alpha_relative\n" + rows), fs=250)


@pytest.mark.parametrize(("unit", "factor"), [("V", 1e6), ("mV", 1e3), ("µV", 1)])
@pytest.mark.parametrize("mains_hz", [50.08, 60])
def test_the_unit_is_judged_without_the_mains(save, unit, factor, mains_hz):
    seconds = np.arange(3000) / 250
    x = eeg_like(12, 250)[0] + 1500 * np.sin(2 * np.pi * mains_hz * seconds) - 380_000
    whole = read(save(table({"time": seconds, "O1": [f"{value / factor:.10g}" for value in x]})))
    assert whole.info.unit == unit
    np.testing.assert_allclose(whole.samples[0], x, atol=0.01)


def test_the_unit_is_not_blamed_for_overwhelming_mains(save):
    seconds = np.arange(3000) / 250
    volts = (eeg_like(12, 250)[0] + 1500 * np.sin(2 * np.pi * 50 * seconds)) / 1e6
    with pytest.warns(UserWarning, match="No reading has a value"):
        found = analyze(save(table({"time": seconds, "O1": list(map(str, volts))})), window_s=4, measures=["pe"])
    assert found.reason.iloc[-1] == "mains"
    assert len(found.attrs["notes"]) == 1


@pytest.mark.parametrize("narrow_rows", [1, 12, 300])
def test_a_nameless_column_of_markers_may_begin_late(save, narrow_rows):
    leads = dict(zip(("TP9", "AF7", "AF8", "TP10"), EEG, strict=True))
    lines = table({"timestamps": START + np.arange(2560) / 256} | leads).splitlines()
    lines[1 + narrow_rows :] = [f"{line},{int(k % 700 == 0)}" for k, line in enumerate(lines[1 + narrow_rows :])]
    whole = read(save("\n".join(lines) + "\n"))
    assert (whole.info.fs, whole.info.channels) == (256, tuple(leads))
    np.testing.assert_allclose(whole.samples, EEG)


@pytest.mark.parametrize("width", ["<i2", "<i4"])
def test_neuroscan_with_no_count_of_samples(tmp_path, width):
    x = eeg_like(12, 250, 2).round()
    path = neuroscan(tmp_path, x)
    header = bytearray(path.read_bytes()[: 900 + 2 * 75])
    samples = x.T.astype(width).tobytes()
    struct.pack_into("<i", header, 864, 0)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    path.write_bytes(header + samples + struct.pack("<BiI", 2, 0, 0))
    np.testing.assert_allclose(read(path).samples, x, atol=1e-3)


def test_no_refusal_holds_a_piece_of_a_traceback(tmp_path):
    path = neuroscan(tmp_path, EEG[:2].round())
    data = bytearray(path.read_bytes())
    struct.pack_into("<i", data, 886, 10**8)
    path.write_bytes(data)
    with pytest.raises(EntrowatchError, match="cannot be read as continuous") as refusal:
        read(path)
    assert ".py" not in str(refusal.value)


def test_eeglab_in_matlabs_newer_format_names_what_it_needs(save, monkeypatch):
    monkeypatch.setattr("entrowatch.devices.files.mne_formats.find_spec", lambda name: None)
    with pytest.raises(EntrowatchError, match="needs the package pymatreader"):
        read(save(b"MATLAB 7.3 MAT-file".ljust(2000, b"\0"), "a.set"))


@pytest.mark.parametrize("hints", [{}, {"headset": "cyton-daisy"}])
@pytest.mark.parametrize("first_hz", [10, 60, 180])
def test_a_daisy_whose_radio_fails_at_first_gives_the_clean_rest(save, first_hz, hints):
    random = np.random.default_rng(0)
    bad = np.cumsum(
        1 / np.linspace(first_hz, 10, 24 * (first_hz + 10)) * random.uniform(0.2, 1.8, 24 * (first_hz + 10))
    )
    clean = 34 * 125
    data = np.zeros((len(bad) + clean, 32))
    data[:, 0] = np.cumsum([*random.choice([2, 2, 2, 0, -6, -40, 10], len(bad)), *[2] * clean]) % 256
    data[:, 1:17] = noise(16, len(data)).T
    data[:, 30] = START + np.append(bad * 48 / bad[-1], 48 + (np.arange(clean) // 4 + 1) * 4 / 125)
    whole = read(save("".join("\t".join(f"{cell:.6f}" for cell in row) + "\n" for row in data)), **hints)
    usable = np.isfinite(whole.samples[0])
    assert (whole.info.fs, len(whole.info.channels)) == (125, 16)
    assert np.count_nonzero(usable & (whole.stamps < START + 47)) < 60
    np.testing.assert_allclose(whole.samples[:, -30 * 125 :], data[-30 * 125 :, 1:17].T)
