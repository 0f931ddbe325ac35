"""The raw EEG is the truth: what befalls a folder or its database costs none of it."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream import Reading, Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import AddMark, Baseline, unix_time
from entrowatch.stream.pipeline import Pipeline
from entrowatch.stream.recording import recorder as recorder_module
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.source import Chunk, Marker
from support.bad_day import BadDay
from support.beds import START, fed_bed
from support.folders import by_three_libraries, mounted, no_room, samples_of
from support.signals import eeg_like

STEP = 1 / 512
NAME = "entrowatch.db"


@pytest.fixture(autouse=True)
def no_wait_between_tries(monkeypatch):
    monkeypatch.setattr(recorder_module, "_RETRY_S", 0.0)


def recording(feed):
    feed.clock.steady_s += 0.001
    return feed.status().recording


def test_a_deleted_folder_raises_an_alarm_and_is_made_whole_again(tmp_path):
    with fed_bed(tmp_path / "eeg", limits=Limits(baseline_s=2), settings=Settings(window_s=2)) as feed:
        feed.push(eeg_like(9))
        shutil.rmtree(tmp_path / "eeg")
        assert recording(feed) == "stopped"
        assert "recording-stopped" in feed.alarms()
        assert recording(feed) == "on"
        feed.push(eeg_like(4))
    assert samples_of(tmp_path / "eeg") == pytest.approx(eeg_like(4), abs=STEP)
    with fed_bed(tmp_path / "eeg", settings=Settings(window_s=2)) as again:
        again.tick()
    assert again.of(Baseline)[-1].channels
    with Archive(tmp_path / "eeg") as archive:
        assert any("Recording stopped" in event.text for event in archive.events())


def test_nothing_lands_beneath_a_disk_that_was_unmounted(tmp_path):
    with ExitStack() as stack:
        with mounted(tmp_path):
            feed = stack.enter_context(fed_bed(tmp_path / "eeg"))
            feed.push(eeg_like(3))
        feed.push(eeg_like(3))
        assert recording(feed) == "stopped"
        assert list(tmp_path.iterdir()) == []
        with mounted(tmp_path):
            assert recording(feed) == "on"
            feed.push(eeg_like(4))
            stack.close()
            assert samples_of(tmp_path / "eeg") == pytest.approx(eeg_like(4), abs=STEP)


@contextmanager
def not_writable(folder):
    """Root may write anywhere, so it stands down for a while."""
    was_root = os.geteuid() == 0
    folder.chmod(0o555)
    os.seteuid(65534 if was_root else os.geteuid())
    try:
        yield
    finally:
        os.seteuid(0 if was_root else os.geteuid())
        folder.chmod(0o700)


def test_a_folder_that_is_not_writable_raises_one_alarm():
    with tempfile.TemporaryDirectory() as name, fed_bed(Path(name), rotate_s=2) as feed:
        feed.push(eeg_like(8))
        with not_writable(Path(name)):
            feed.push(eeg_like(10))
        assert recording(feed) == "on"
    assert [text.split(":")[0] for text in feed.texts("alarm") if "Recording" in text] == ["Alarm", "Cleared"]


def zero_a_page(path, table):
    with closing(sqlite3.connect(path)) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * 512)
        file.write(bytes(512))


DAMAGE = {
    "empty": lambda path, early: path.write_bytes(b""),
    "gone": lambda path, early: path.unlink(),
    "first page": lambda path, early: path.write_bytes(bytes(512) + path.read_bytes()[512:]),
    "files": lambda path, early: zero_a_page(path, "files"),
    "runs": lambda path, early: zero_a_page(path, "runs"),
    "an index": lambda path, early: zero_a_page(path, "readings_by_time"),
    "lost WAL": lambda path, early: path.write_bytes(early),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_database_hides_no_eeg_and_stops_no_monitoring(tmp_path, damage):
    x = eeg_like(17.5)
    with fed_bed(tmp_path, rotate_s=3) as feed:
        feed.push(x[:, :1024])
        feed.recorder._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        early = subprocess.check_output(["cat", tmp_path / NAME])  # Opening it here would drop SQLite's locks.
        feed.push(x[:, 1024:3200])
    DAMAGE[damage](tmp_path / NAME, early)
    damaged = (tmp_path / NAME).read_bytes() if damage != "gone" else b""
    assert samples_of(tmp_path) == pytest.approx(x[:, :3200], abs=STEP)
    with fed_bed(tmp_path, start=START + 100) as feed:
        feed.push(x[:, 3200:])
        assert recording(feed) == "on"
    assert feed.texts("recording")
    assert samples_of(tmp_path) == pytest.approx(x, abs=STEP)
    stamps = np.hstack([chunk.stamps for chunk in open_file(tmp_path).chunks()])
    assert stamps[:3200] == pytest.approx(START + np.arange(3200) / 256, abs=0.001, rel=0)
    if damage not in ("empty", "gone", "lost WAL"):
        assert [path.read_bytes() for path in tmp_path.glob("damaged-*.db")] == [damaged]
    if damage == "an index":
        with Archive(tmp_path) as archive:
            assert len(list(archive.readings())) == 12 + 5


def test_a_file_whose_rename_was_lost_is_read_and_rescued(tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(5))
    (path,) = tmp_path.glob("*.bdf")
    path.rename(path.with_suffix(".part"))
    assert samples_of(tmp_path).shape == (1, 5 * 256)
    with fed_bed(tmp_path):
        assert path.exists()


def test_after_a_start_on_a_full_disk_the_baseline_alarms_and_marks_are_not_lost(tmp_path, monkeypatch):
    limits, settings = Limits(baseline_s=2, sampen_low=3, alarm_after_s=1), Settings(window_s=4)
    with fed_bed(tmp_path, limits=limits, settings=settings) as first:
        first.push(eeg_like(12))
    with ExitStack() as stack:
        with no_room(), monkeypatch.context() as full:
            full.setattr(recorder_module, "_ROOM_BYTES", 2 * shutil.disk_usage(tmp_path).total)
            feed = stack.enter_context(fed_bed(tmp_path, limits=Limits(baseline_s=2), settings=settings))
            feed.push(eeg_like(12, seed=1))
            feed.send(AddMark("a dose"))
            assert recording(feed) == "stopped"
        assert recording(feed) == "on"
        assert feed.of(Baseline)[-1] == first.of(Baseline)[-1]
        assert feed.alarms() == ["sampen-low:O1"]
    with Archive(tmp_path) as archive:
        assert "a dose" in [event.text for event in archive.events()]


@pytest.mark.parametrize("a_second", [10, 30])
def test_a_storm_of_marks_is_kept_whole_and_the_eeg_keeps_its_length(tmp_path, a_second):
    markers = tuple(Marker(START + k / a_second, f"trigger {k}") for k in range(20 * a_second))
    with fed_bed(tmp_path) as feed:
        feed.push(eeg_like(20.5), markers=markers)
    (path,) = tmp_path.glob("*.bdf")
    for samples, notes in by_three_libraries(path):
        assert samples.shape == (1, 21 * 256)
        assert {text: onset for onset, text in notes if "trigger" in text} == pytest.approx(
            {marker.text: marker.stamp - START for marker in markers}, abs=0.001
        )
    assert b"+20.7500\x150.5000\x14BAD_padding" in path.read_bytes()
    assert samples_of(tmp_path) == pytest.approx(eeg_like(20.5), abs=STEP)


def test_one_wild_sample_coarsens_only_a_few_seconds(tmp_path):
    x = eeg_like(40)
    x[0, 5 * 256] = 5e6
    with fed_bed(tmp_path) as feed:
        feed.push(x)
    assert samples_of(tmp_path)[:, 17 * 256 :] == pytest.approx(x[:, 17 * 256 :], abs=STEP)


def test_our_own_file_opened_alone_is_in_utc_with_missing_samples_missing(tmp_path):
    x = eeg_like(3.5)
    x[0, 100:120] = np.nan
    with fed_bed(tmp_path) as feed:
        feed.push(x)
    (path,) = tmp_path.glob("*.bdf")
    assert samples_of(path) == pytest.approx(x, abs=STEP, nan_ok=True)
    script = f"from entrowatch.devices.files import *; print(next(open_file({str(path)!r}).chunks()).stamps[0])"
    assert float(subprocess.check_output([sys.executable, "-c", script], env={"TZ": "CST-8"})) == START


@pytest.mark.parametrize("wrong_by_s", [1000 - START, 86400], ids=["1970", "a day ahead"])
def test_times_follow_a_clock_that_is_corrected(tmp_path, wrong_by_s):
    x = eeg_like(24)
    with fed_bed(tmp_path, start=START + wrong_by_s, about={"exact": False}) as feed:
        for second in range(24):
            clock = START + second + (wrong_by_s if second < 12 else 0)
            feed.clock.unix_s, feed.clock.steady_s = clock + 1, 1001.0 + second
            arrival = feed.clock()
            feed.send(Chunk(x[:, second * 256 :][:, :256], clock + np.arange(256) / 256, arrival=arrival))
    with Archive(tmp_path) as archive:
        stored = [unix_time(reading.time) for reading in archive.readings()]
        assert all(unix_time(event.time) >= START for event in archive.events())
    folder = open_file(tmp_path)
    pipeline = Pipeline(folder.info, Settings(measures=["pe"]))
    outputs = [output for chunk in folder.chunks() for output in pipeline.push(chunk)] + pipeline.finish()
    assert stored == pytest.approx(START + np.arange(1, 25), abs=0.01, rel=0)
    assert [unix_time(output.time) for output in outputs if isinstance(output, Reading)] == stored
    first = min(tmp_path.glob("*.bdf"))
    assert first.name == "000001-20260301T021407Z.bdf"
    assert next(open_file(first).chunks()).stamps[0] == pytest.approx(START, abs=0.51, rel=0)


def test_a_folder_with_large_pages_gets_small_ones(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "copy")
    recorder_module.Recorder(folder).close()
    with closing(sqlite3.connect(folder / NAME)) as database:
        assert database.execute("PRAGMA page_size").fetchone() == (512,)
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_a_bad_half_hour_stores_each_sample_once_at_its_time_and_names_each_fault(tmp_path):
    day = BadDay(tmp_path, seed=1)
    assert day.run(600) == 14
    assert {name: value for name, value in day.audit()["wrong"].items() if value} == {}
