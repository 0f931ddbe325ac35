import json
import shutil
import sqlite3
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream import EntrowatchError, Reading, Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Alarms, Baseline, Event, Status, encode, unix_time
from entrowatch.stream.pipeline import Pipeline
from entrowatch.stream.recording import recorder as recorder_module
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.bdf import BdfReader
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.source import Marker, SourceInfo
from hypothesis import given, settings
from hypothesis import strategies as st
from support.beds import START, fed_bed
from support.folders import by_three_libraries, no_room, samples_of
from support.signals import eeg_like

STEP = 1 / 64


@pytest.mark.parametrize("fs", [256, 173.61])
def test_three_libraries_read_the_file_while_it_grows_and_after(tmp_path, fs):
    x = eeg_like(5.5, fs, 3) + np.array([[0], [61_000], [-700_000]])
    x[0], x[1, 300:400] = 0, x[1, 300:400] + 5000
    with fed_bed(tmp_path, ["O1", "Ω", "a name of over sixteen letters"], fs) as feed:
        feed.push(x, markers=(Marker(START + 2.5, "donepezil 5 mg ±"),))
        (path,) = tmp_path.glob("*.bdf")
        assert [got.shape[1] for got, _ in by_three_libraries(path)] == [5 * round(fs)] * 3
    for got, all_notes in by_three_libraries(path):
        notes = [note for note in all_notes if "lead off" not in note[1]]
        assert np.abs(got[:2, : x.shape[1]] - x[:2]).max() <= STEP / 2 + 1e-6
        assert np.abs(got[2, : x.shape[1]] - x[2]).max() <= 8 * STEP + 1e-6
        assert [text for _, text in notes] == ["donepezil 5 mg ±", "BAD_padding"]
        assert [onset for onset, _ in notes] == pytest.approx([2.5, 5.5], abs=0.01)
    assert samples_of(tmp_path).shape == x.shape


def test_rotation_and_gaps_lose_and_double_nothing(tmp_path):
    counting = np.arange(9000.0)[None]
    with fed_bed(tmp_path, rotate_s=2) as feed:
        feed.push(counting[:, :3000], size=77)
        feed.push(counting[:, 3000:], gap_s=7, size=3000)
    assert np.array_equal(samples_of(tmp_path), counting)
    assert len(list(tmp_path.glob("*.bdf"))) == 6 + 12
    stamps = np.hstack([chunk.stamps for chunk in open_file(tmp_path).chunks()])
    assert stamps == pytest.approx(START + counting[0] / 256 + 7 * (counting[0] >= 3000), abs=1e-4, rel=0)


def test_a_value_beyond_the_range_starts_a_wider_file_and_nan_comes_back(tmp_path):
    x = eeg_like(6)
    x[0, 100], x[0, 800:] = np.nan, x[0, 800:] + 4e5
    with fed_bed(tmp_path) as feed:
        feed.push(x)
    assert samples_of(tmp_path) == pytest.approx(x, abs=4 * STEP, nan_ok=True)


def test_long_and_many_events_all_reach_the_file(tmp_path):
    texts = ["é" * 300, *(f"event\x14{k}" for k in range(20))]
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(2), markers=tuple(Marker(START + 1, text) for text in texts))
    for _, notes in by_three_libraries(next(tmp_path.glob("*.bdf"))):
        joined = "".join(text for _, text in notes)
        assert joined.count("é") == 300 and all(f"event {k}" in joined for k in range(20))
    assert samples_of(tmp_path).shape == (1, 512)


@pytest.fixture(scope="module")
def four_seconds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    with fed_bed(folder) as feed:
        feed.push(np.arange(1024.0)[None])
    return folder


@settings(max_examples=25)
@given(st.integers(768, 768 + 4 * 918))
def test_of_a_file_cut_at_any_byte_every_whole_record_is_read(four_seconds, tmp_path_factory, size):
    (whole,), cut = four_seconds.glob("*.bdf"), tmp_path_factory.mktemp("cut") / "cut.bdf"
    cut.write_bytes(whole.read_bytes()[:size])
    expected = np.arange((size - 768) // 918 * 256.0)
    assert np.array_equal(np.hstack([[[]], *BdfReader(cut).pieces(10**6)])[0], expected)
    if len(expected):
        BdfReader(cut).repair()
        assert all(np.allclose(got[0], expected) for got, _ in by_three_libraries(cut))


def test_a_cut_or_missing_file_is_named_and_the_rest_is_read(tmp_path):
    with fed_bed(tmp_path, rotate_s=2) as feed:
        feed.push(eeg_like(6))
    first, second, _ = sorted(tmp_path.glob("*.bdf"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:-5])
    assert f"{first.name}, {second.name}" in open_file(tmp_path).info.describe()
    assert samples_of(tmp_path).shape == (1, 3 * 256)


def test_the_folder_gives_the_live_readings_again_across_gaps_and_restarts(tmp_path):
    live = []
    for run, start in enumerate((START, START + 140.3)):
        with fed_bed(tmp_path, ["O1", "O2"], 250, start, rotate_s=11) as feed:
            feed.push(eeg_like(20.3, 250, 2, run))
            feed.push(eeg_like(35.1, 250, 2, run + 5), gap_s=(2.5, 80)[run])
        live += feed.of(Reading)
    assert "restarted" in feed.of(Event)[0].text
    recording = open_file(tmp_path)
    pipeline = Pipeline(recording.info, Settings())
    outputs = [output for chunk in recording.chunks() for output in pipeline.push(chunk)] + pipeline.finish()
    again = [output for output in outputs if isinstance(output, Reading)]
    assert [(r.time, r.seconds) for r in again] == [(r.time, r.seconds) for r in live]
    tables = [[(c.sampen, c.pe, c.quality) for r in side for c in r.channels.values()] for side in (live, again)]
    assert np.nanmedian(np.abs(np.subtract(*tables)), axis=0).max() < 0.001
    np.testing.assert_allclose(*tables, atol=0.02)
    with Archive(tmp_path) as archive:
        assert [encode(r) for r in archive.readings()] == [encode(r) for r in live]


def test_a_reading_is_stored_before_it_is_published(tmp_path):
    Recorder(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "entrowatch.db")) as other, fed_bed(tmp_path) as feed:
        stored = []
        feed.runner._publisher.send = lambda parcel: stored.append(
            other.execute("SELECT count(*) FROM readings").fetchone()[0]
        )
        feed.push(eeg_like(6))
        assert stored == [1, 2, 3]
        assert other.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert other.execute("SELECT channel, quality FROM trends").fetchall() == [
            ("O1", 3),
            ("O1", 6),
            ("O1", 10),
        ]


def test_files_are_private_and_hold_no_name(tmp_path):
    with fed_bed(tmp_path / "new") as feed:
        feed.push(eeg_like(5))
        for path in (tmp_path / "new", *(tmp_path / "new").iterdir()):
            assert path.stat().st_mode & 0o077 == 0
    assert not any(b"Person" in path.read_bytes() for path in (tmp_path / "new").iterdir())


def test_a_second_writer_is_refused_until_the_first_is_done(tmp_path):
    with fed_bed(tmp_path), pytest.raises(EntrowatchError, match="already recording"):
        Recorder(tmp_path)
    Recorder(tmp_path).close()


def test_a_later_format_or_a_foreign_file_is_refused_untouched(tmp_path):
    Recorder(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "entrowatch.db")) as database:
        database.execute("PRAGMA user_version = 2")
    for opener in (Recorder, Archive):
        with pytest.raises(EntrowatchError, match="format 2"):
            opener(tmp_path)
    (tmp_path / "entrowatch.db").write_text("not a database, " * 99)
    for opener in (Recorder, Archive):
        with pytest.raises(EntrowatchError, match="not a database"):
            opener(tmp_path)
    assert (tmp_path / "entrowatch.db").read_text() == "not a database, " * 99


def test_the_baseline_and_a_latched_alarm_survive_a_restart(tmp_path):
    limits = Limits(baseline_s=5, sampen_low=3, alarm_after_s=2)
    with fed_bed(tmp_path, limits=limits) as first:
        first.push(eeg_like(30))
    with fed_bed(tmp_path, limits=limits) as second:
        second.tick()
    assert second.of(Baseline) == first.of(Baseline)[-1:] and second.of(Baseline)[0].channels
    assert [alarm.id for alarm in second.of(Alarms)[-1].alarms if alarm.kind == "trend"] == ["sampen-low:O1"]
    with fed_bed(tmp_path, settings=Settings(r=0.3)) as other_parameters:
        other_parameters.tick()
    assert not other_parameters.of(Baseline)[0].channels


def test_other_channels_start_a_new_run_in_the_same_folder(tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(5))
        feed.connect(SourceInfo("", "test", 256, ("O2", "O1"), exact=True))
        feed.push(eeg_like(5, channels=2), gap_s=9)
    assert len({reading.run for reading in feed.of(Reading)}) == 2
    assert open_file(tmp_path).info.channels == ("O1", "O2")
    assert np.isnan(samples_of(tmp_path)).sum(axis=1).tolist() == [0, 5 * 256]


def test_when_writes_fail_monitoring_goes_on_and_recording_resumes(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder_module, "_RETRY_S", 0.0)
    counting = np.arange(30 * 256.0)[None]
    with fed_bed(tmp_path) as feed:
        feed.push(counting[:, :1024])
        with no_room():
            feed.push(counting[:, 1024:5120])
        assert feed.of(Status)[-1].recording == "stopped"
        assert "recording-stopped" in [alarm.id for alarm in feed.of(Alarms)[-1].alarms]
        feed.wait(4)
        assert feed.status().recording == "on"
        feed.push(counting[:, 5120:])
    assert [reading.seq for reading in feed.of(Reading)] == list(range(30))
    assert "recording-stopped" not in [alarm.id for alarm in feed.of(Alarms)[-1].alarms]
    assert np.array_equal(samples_of(tmp_path), np.hstack([counting[:, :1024], counting[:, 5120:]]))
    assert [len(list(by_three_libraries(path))) for path in tmp_path.glob("*.bdf")] == [3, 3]


def test_a_start_on_a_full_disk_monitors_and_records_once_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_RETRY_S", 0.0)
    with ExitStack() as stack:
        with no_room(), monkeypatch.context() as full:
            full.setattr(recorder_module, "_ROOM_BYTES", 2 * shutil.disk_usage(tmp_path).total)
            feed = stack.enter_context(fed_bed(tmp_path))
            feed.push(eeg_like(5))
        assert feed.of(Status)[-1].recording == "stopped" and len(feed.of(Reading)) == 2
        feed.wait(4)
        assert feed.status().recording == "on"
        feed.push(eeg_like(4))
    assert samples_of(tmp_path) == pytest.approx(eeg_like(4), abs=STEP)


def test_a_low_disk_is_announced_early(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_LOW_BYTES", 2 * shutil.disk_usage(tmp_path).total)
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(2))
        assert (feed.alarms(), feed.status().recording) == (["disk-low"], "on")


@pytest.mark.parametrize(
    ("keep_days", "days_ago", "left"),
    [(None, (4, 3, 2, 1, 0), 10), (2, (4, 3, 2, 1, 0), 6), (2, (366, 366, 365, 365, 0), 10), (5 / 86400, (0,) * 5, 6)],
    ids=["not asked", "recorded days", "a clock a year ahead", "recorded hours"],
)
def test_only_what_is_older_in_recorded_days_is_deleted_each_with_an_event(tmp_path, keep_days, days_ago, left):
    with fed_bed(tmp_path, rotate_s=2) as feed:
        feed.push(eeg_like(10))
    with closing(sqlite3.connect(tmp_path / "entrowatch.db")) as database, database:
        for number, days in enumerate(days_ago, 1):
            database.execute("UPDATE files SET written = ? WHERE id = ?", (time.time() - days * 86400, number))
    (tmp_path / "notes.bdf").write_text("someone else's")
    with fed_bed(tmp_path, keep_days=keep_days, start=START + 10) as feed:
        feed.days()
        feed.wait(4)
    with Archive(tmp_path) as archive:
        assert len(list(archive.readings())) == left == samples_of(tmp_path).shape[1] / 256
    assert len(list(tmp_path.glob("*.bdf"))) == left / 2 + 1
    assert sum(event.text.startswith("Deleted 0000") for event in feed.of(Event)) == (10 - left) / 2


def test_pruning_steps_over_a_file_that_is_open_on_windows_and_keeps_its_readings(tmp_path, monkeypatch):
    with fed_bed(tmp_path, rotate_s=2) as feed:
        feed.push(eeg_like(10))
    unlink = Path.unlink

    def as_on_windows(path, **options):
        if path.name.startswith("000002") and path.suffix == ".bdf":
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", as_on_windows)
    with fed_bed(tmp_path, keep_days=1 / 86400, start=START + 10) as feed:
        feed.days()
        feed.wait(8, step_s=4)
        assert not feed.recorder.problem
    assert [text[:6] for text in feed.texts("recording") if "is in use or protected" in text] == ["000002"]
    assert [path.name[:6] for path in sorted(tmp_path.glob("*.bdf"))] == ["000002", "000005"]
    with Archive(tmp_path) as archive:
        assert [reading.seconds for reading in archive.readings()] == [3, 4, 9, 10]


def test_a_folder_of_format_1_opens_whole_and_can_be_carried_on(tmp_path):
    fixture = Path(__file__).with_name("format-1")
    folder, expected = (
        shutil.copytree(fixture, tmp_path / "copy"),
        json.loads((fixture / "expected.json").read_text()),
    )
    with Archive(folder) as archive:
        assert list(archive.readings()) == msgspec.convert(expected["readings"], list[Reading])
        assert [event.text for event in archive.events()] == expected["events"]
    x = samples_of(folder)
    assert (x.shape[1], np.nansum(np.abs(x)), np.isnan(x).sum()) == (expected["samples"], expected["sum"], 1)
    with fed_bed(folder, ["O1", "O2"], 128, START + 999) as feed:
        feed.push(eeg_like(4, 128, 2))
    assert feed.of(Baseline)[0].channels.keys() == {"O1", "O2"}
    with Archive(folder) as archive:
        times = [unix_time(reading.time) for reading in archive.readings()]
    assert len(times) == len(expected["readings"]) + 4 and all(a < b for a, b in pairwise(times))
