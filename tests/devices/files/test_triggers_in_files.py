"""A trigger channel gives the same markers in a file as it does live."""

import edfio
import mne
import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream.source.triggers import Triggers
from support.eeg_files import noise, xdf_header, xdf_samples

FS = 128
CODES = np.repeat([3.0, 0, 7, 7, -1, 2, 5, 0], FS)
EEG = noise(1, len(CODES))[0]
SECONDS = np.arange(len(CODES)) / FS


def as_xdf(path, name):
    samples = xdf_samples(1, 100 + SECONDS, np.column_stack([EEG, CODES]))
    path.write_bytes(b"XDF:" + xdf_header(1, "Amp", "EEG", FS, ["O1", name]) + samples)


def as_edf(path, name):
    trigger = edfio.EdfSignal(CODES, FS, label=name)
    edfio.Edf([edfio.EdfSignal(EEG, FS, label="O1", physical_dimension="uV"), trigger]).write(path)


def as_fif(path, *names):
    info = mne.create_info(["O1", *names], FS, ["eeg", *["stim"] * len(names)])
    mne.io.RawArray([EEG / 1e6, *[CODES] * len(names)], info, verbose="error").save(path, verbose="error")


@pytest.mark.parametrize("name", ["TTL", "Trig 1", "Marker", "Status"])
@pytest.mark.parametrize(("suffix", "write"), [("xdf", as_xdf), ("edf", as_edf), ("fif", as_fif)])
def test_a_file_gives_the_markers_that_a_stream_does(tmp_path, name, suffix, write):
    write(tmp_path / f"a.{suffix}", name)
    chunks = list(open_file(tmp_path / f"a.{suffix}").chunks())
    start = next(chunk.stamps[0] for chunk in chunks if len(chunk.stamps))
    found = [(round(marker.stamp - start, 3), marker.text) for chunk in chunks for marker in chunk.markers]
    live = Triggers({0: name}, [""], FS).markers(CODES[None], SECONDS)
    assert found == [(marker.stamp, marker.text) for marker in live]
    assert found == [(2, f"{name}: 7"), (5, f"{name}: 2"), (6, f"{name}: 5")]


def test_the_single_bits_beside_a_trigger_channel_are_incidental(tmp_path):
    as_fif(tmp_path / "a.fif", "STI 001", "STI 014")
    markers = [marker for chunk in open_file(tmp_path / "a.fif").chunks() for marker in chunk.markers]
    assert {(marker.channel, marker.incidental) for marker in markers} == {("STI 001", True), ("STI 014", False)}


def test_a_file_keeps_a_trigger_for_every_video_frame(tmp_path):
    frames = edfio.EdfSignal(np.arange(len(EEG)) % 2.0, FS, label="TTL")
    edfio.Edf([edfio.EdfSignal(EEG, FS, label="O1", physical_dimension="uV"), frames]).write(tmp_path / "a.edf")
    assert sum(len(chunk.markers) for chunk in open_file(tmp_path / "a.edf").chunks()) == len(EEG) // 2
