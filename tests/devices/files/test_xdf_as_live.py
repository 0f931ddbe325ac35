"""Streams that work live work in an XDF file too: other clocks, other rates, repeated packets and triggers."""

import struct

import numpy as np
import pytest
from entrowatch import EntrowatchError, analyze
from support.eeg_files import START, read, xdf_header, xdf_offset, xdf_samples
from support.signals import eeg_like

FS = 128
LSL = 5000.0
CUES = [(1.0, "open"), (10.0, "closed")]
QUICK = {"measures": ("pe",)}


def recording(
    stamps, x, fs=FS, cues=(), cue_clock=LSL, cue_stream=(0, "string"), labels=("O1",), in_order=True, date=True
):
    """As LabRecorder writes it: a chunk for each 64 samples, and clock offsets every 5 s from 5 s on."""
    heading = b"<info><datetime>2024-03-05T11:00:00+0100</datetime></info>" if date else b"<info/>"
    data = b"XDF:" + struct.pack("<BIH", 4, len(heading) + 2, 1) + heading + xdf_header(1, "Amp", "EEG", fs, labels)
    data += xdf_header(2, "Cues", "Markers", cue_stream[0], ["c"], cue_stream[1])
    chunks = [((k + 64) / FS, xdf_samples(1, stamps[k : k + 64], x.T[k : k + 64])) for k in range(0, len(stamps), 64)]
    others = [(at, xdf_samples(2, [cue_clock + at], [cue])) for at, cue in cues]
    others += [(at, xdf_offset(n, LSL + at, 0)) for at in range(5 * in_order, len(stamps) // FS, 5) for n in (1, 2)]
    chunks = sorted(chunks + others, key=lambda item: item[0]) if in_order else chunks + others
    return data + b"".join(chunk for _, chunk in chunks)


def even(seconds, first=LSL, fs=FS):
    return first + np.arange(seconds * fs) / fs, eeg_like(seconds, fs)


@pytest.mark.parametrize(
    ("first", "unit", "options"),
    [
        (START, 1, {}),
        (START, 1, {"date": False}),
        (START, 1, {"in_order": False}),
        (START, 1000, {}),
        (12.0, 1, {}),
        (LSL, 1, {"cue_clock": START}),
        (LSL, 1, {"cue_stream": (10_000, "string")}),
    ],
    ids=[
        "unix",
        "by order alone",
        "by the date alone",
        "milliseconds",
        "its own",
        "unix markers",
        "markers with a rate",
    ],
)
def test_markers_keep_their_place_on_whatever_clock(save, first, unit, options):
    stamps, x = even(20, first)
    path = save(recording(stamps * unit, x, cues=CUES, **options))
    found = analyze(path, by="annotation", window_s=4, **QUICK)
    assert dict(zip(found.annotation, found.windows, strict=True)) == {"open": 6, "closed": 7}


def test_markers_that_cannot_be_placed_are_dropped_with_a_word(save):
    whole = read(save(recording(*even(20, START), cues=CUES, in_order=False, date=False)))
    assert whole.markers == []
    assert "2 markers of 'Cues' lie outside the EEG" in whole.info.describe()


def test_a_state_that_a_stream_repeats_and_a_trigger_channel_give_a_marker_for_each_change(save):
    stamps, x = even(20)
    x = np.vstack([x, 7 * ((stamps - LSL) // 1 == 4)])
    states = [(at, [code]) for at, code in enumerate([0, 3, 3, 0, 0, 3, 5, 5])]
    whole = read(save(recording(stamps, x, cues=states, cue_stream=(1, "float32"), labels=("O1", "Trigger"))))
    assert whole.info.channels == ("O1",)
    wanted = [(1, "Cues: 3"), (4, "Trigger: 7"), (5, "Cues: 3"), (6, "Cues: 5")]
    assert [(stamp - LSL, text) for stamp, text in whole.markers] == wanted


def with_repeats(seconds, since_s):
    """The rows of a stream that sends an earlier packet again after every third."""
    packets = np.arange(seconds * FS).reshape(-1, 16)
    again = [k for k in range(len(packets)) if k * 16 >= since_s * FS and k % 3 == 0]
    return np.concatenate([packets[[k, k - 4] if k in again else [k]].ravel() for k in range(len(packets))])


def test_packets_that_came_twice_are_dropped(save):
    stamps, x = even(60, START)
    rows = with_repeats(60, 20)
    whole = read(save(recording(stamps[rows], x[:, rows])))
    np.testing.assert_allclose(whole.samples, x, rtol=1e-6)
    assert f"{len(rows) - len(stamps):,} samples came twice" in whole.info.describe()


def test_equal_samples_under_one_stamp_are_no_repeats(save):
    stamps, x = even(20)
    bunched = stamps[::32].repeat(32) + np.random.default_rng(0).uniform(0, 0.4, 80).repeat(32)
    assert read(save(recording(bunched, (x / 10).round() * 10))).samples.shape == x.shape


def test_a_surplus_with_stamps_of_its_own_is_masked_and_keeps_the_length(save):
    stamps, x = even(60, START)
    rows = with_repeats(60, 20)
    arrived = np.append(stamps[: 20 * FS], np.linspace(START + 20, stamps[-1], len(rows) - 20 * FS))
    found = analyze(save(recording(arrived, x[:, rows])), window_s=10, hop_s=10, **QUICK)
    assert list(found.seconds) == [10, 20, 30, 40, 50, 60]
    assert [quality > 90 for quality in found.quality] == [True] * 2 + [False] * 4
    assert "do not come at that rate" in found.attrs["understood"]


@pytest.mark.parametrize(("stated", "true"), [(250, 125), (250, 500), (250, 256)])
def test_a_wrong_rate_is_named_and_the_flag_corrects_it(save, stated, true):
    path = save(recording(*even(20, fs=true), fs=stated))
    with pytest.raises(EntrowatchError, match=f"states {stated} Hz.*give --fs {true}"):
        read(path)
    found = analyze(path, fs=true, window_s=10, hop_s=10, **QUICK)
    assert list(found.seconds) == [10, 20]
    assert min(found.quality) > 90


def test_the_flag_is_neither_advised_nor_obeyed_against_the_stamps(save):
    with pytest.raises(EntrowatchError, match="lost or repeated") as refusal:
        read(save(recording(*even(20, fs=171))))
    assert "--fs" not in str(refusal.value)
    assert read(save(recording(*even(20))), fs=256).info.fs == FS
