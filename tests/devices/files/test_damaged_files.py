"""Whatever is done to a file, the result is sound or the error is clear. And length costs no memory."""

import io
import tracemalloc
import zipfile

import edfio
import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source.hints import Hints
from hypothesis import given
from hypothesis import strategies as st
from support.eeg_files import START, noise, table, xdf_header, xdf_offset, xdf_samples


def csv(count):
    eeg, rows = noise(2, count), np.arange(count)
    return table({"time": START + rows / 100, "O1": eeg[0], "O2": eeg[1], "Marker": (rows == 9) * 1}).encode()


def dated(count):
    moments = [f"05.03.2024 10:00:{row / 100:06.3f}" for row in range(count)]
    text = table({"Zeit": moments, "Index": np.arange(count) % 32, "O1": noise(1, count)[0]}, ";")
    return text.encode("utf-16")


def openbci(count):
    columns = dict(zip("abcde", [np.arange(count), *noise(4, count)], strict=True))
    return b"%OpenBCI Raw EEG Data\n%Sample Rate = 200 Hz\n" + table(columns, ", ", header=False).encode()


def zipped(count):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), csv(count), zipfile.ZIP_DEFLATED, 1)
    return data.getvalue()


def bdf(count):
    signals = [
        edfio.BdfSignal(noise(1, count)[0], 100, label="O1"),
        edfio.BdfSignal(np.zeros(count), 100, label="Status"),
    ]
    data = edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(0.5, None, "dose")]).to_bytes()
    return data.replace(b"BDF+C", b"BDF+D")


def xdf(count):
    parts = [
        b"XDF:",
        xdf_header(1, "Amp", "EEG", 100, ["O1"]),
        xdf_header(2, "Cues", "Markers", 0, ["c"], "string"),
    ]
    parts += [xdf_offset(1, 0, 1), xdf_samples(2, [0.5], ["dose"])]
    rows = noise(1, 100).T
    parts += [xdf_samples(1, second + np.arange(100) / 100, rows) for second in range(count // 100)]
    return b"".join(parts)


def lone(count):
    return table({"O1": noise(1, count)[0]}, header=False).encode()


SMALL = {write.__name__: write(100) for write in (csv, dated, openbci, zipped, bdf, xdf, lone)}
SCRAPS = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"\0",
    b"-",
    b"0",
    b"nan",
    b"1e999",
    b"9" * 30,
    b"\xff" * 8,
    b" " * 8,
    b":",
]
EDITS = st.tuples(
    st.one_of(st.integers(0, 300), st.integers(0, 10_000)),
    st.sampled_from([0, 1, None, 40, 10_000]),
    st.one_of(st.sampled_from(SCRAPS), st.binary(max_size=8)),
)


def damage(data, edits):
    for at, removed, added in edits:
        at %= len(data) + 1
        data = data[:at] + added + data[at + (len(added) if removed is None else removed) :]
    return data


def check(path, hints):
    try:
        file = open_file(path, hints)
        chunks = list(file.chunks())
    except EntrowatchError as error:
        assert path.name in str(error)
        return
    assert 32 <= file.info.fs <= 50_000
    for chunk in chunks:
        assert chunk.samples.shape == (len(file.info.channels), len(chunk.stamps))
        assert np.isfinite(chunk.stamps).all()
        assert not np.isinf(chunk.samples).any()
        assert all(np.isfinite(marker.stamp) and marker.text for marker in chunk.markers)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "night.bin"


@pytest.mark.parametrize("kind", SMALL)
@given(edits=st.lists(EDITS, min_size=1, max_size=4), fs=st.sampled_from([None, 100.0]))
def test_damage_gives_a_result_or_a_clear_error(path, kind, edits, fs):
    path.write_bytes(damage(SMALL[kind], edits))
    check(path, Hints(fs=fs))


@given(
    st.lists(
        st.sampled_from([*SCRAPS, b"\n", b"\n", b"1.5", b"7", b"O1", b"time", b"\t", b"10:00:01"]),
        max_size=60,
    )
)
def test_so_does_a_jumble(path, scraps):
    path.write_bytes(b"".join(scraps))
    check(path, Hints(fs=100.0))


@pytest.mark.parametrize(("write", "count"), [(csv, 40_000), (bdf, 300_000), (xdf, 20_000)])
def test_memory_does_not_grow_with_length(path, write, count):
    peaks = []
    for length in (count, 3 * count):
        path.write_bytes(write(length))
        tracemalloc.start()
        try:
            assert sum(len(chunk.stamps) for chunk in open_file(path).chunks()) == length
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
