"""Any number in any field gives samples or a refusal. tests/benchmarks/fuzz_readers.py looks for more such inputs."""

import math
from contextlib import suppress

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.monitor.offline.annotations import read_annotations
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.recording.bdf import Annotation, BdfWriter
from entrowatch.stream.source.hints import Hints
from support.eeg_files import START, noise, read, table, xdf_header, xdf_offset, xdf_samples

EEG = noise(1, 384)
EXTREMES = [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-300, 1e-9, 1e14, 1.7e18, 1e308]


def gives_samples(path):
    """Say so, or False for a refusal. Anything else raises, as a warning does."""
    opened = False
    for hints in (Hints(), Hints(fs=64)):
        with suppress(EntrowatchError):
            opened |= bool(read_annotations(open_file(path, hints)).run_lengths_s)
    return opened


@pytest.fixture
def ours(tmp_path):
    file = BdfWriter(tmp_path / "ours.bdf", 64, ["O1"], np.array([2.0**-9]), START)
    file.append(EEG)
    file.annotate(Annotation(1, "dose", role="mark"))
    file.close()
    return file.path.read_bytes()


@pytest.mark.parametrize(("old", "new"), [(b"16383   ", b"16383.0 "), (b"05-MAR-2024", b"X          ")])
def test_our_own_file_is_read_after_another_program_changed_its_header(save, ours, old, new):
    np.testing.assert_allclose(read(save(ours.replace(old, new))).samples, EEG, atol=0.01)


def test_each_field_of_an_edf_header(save, ours):
    foreign = ours.replace(b"entrowatch", b"other make").replace(b"dose", b"BAD_")
    results = {
        gives_samples(save(data[:at] + value.ljust(8) + data[at + 8 :]))
        for data in (ours, foreign)
        for at in (168, 176, 184, 236, 244, 464, 480, 496, 512, 688, 696)
        for value in (b"", b"0", b"-1", b"0.5", b"1e-300", b"1e300", b"99999999", b"\xff")
    }
    assert results == {True, False}


@pytest.mark.parametrize("field", ["rate", "marker rate", "first", "stamp", "step", "offset", "its time", "marker"])
def test_each_number_of_an_xdf_file(save, field):
    results = set()
    for value in EXTREMES:
        given = {field: value}.get
        with np.errstate(all="ignore"):
            stamps = given("first", START) + np.arange(384) * given("step", 1 / 64)
        stamps[200] = given("stamp", stamps[200])
        data = b"XDF:" + xdf_header(1, "Amp", "EEG", given("rate", 64), ["O1"])
        data += xdf_header(2, "Cues", "Markers", given("marker rate", 0), ["c"], "string")
        for k in range(6):
            data += xdf_samples(1, stamps[64 * k :][:64], EEG.T[64 * k :][:64])
            data += xdf_offset(2, given("its time", 5001 + k), given("offset", 0.1) * (-1) ** k)
        results.add(gives_samples(save(data + xdf_samples(2, [given("marker", 5002), None], ["a", "b"]))))
    assert True in results


@pytest.mark.parametrize("column", ["time", "count", "O1"])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(200, 201), slice(100, 300), slice(-1, None)])
def test_each_column_of_a_table(save, column, rows):
    results = set()
    for value in EXTREMES:
        columns = {"time": list(START + np.arange(384) / 64), "count": list(range(384)), "O1": list(EEG[0])}
        columns[column][rows] = [repr(value)] * len(columns[column][rows])
        results.add(gives_samples(save(table(columns))))
    assert True in results
