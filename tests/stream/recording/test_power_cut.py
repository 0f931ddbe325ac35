"""What a power cut leaves of a folder: zeros at a file's end, and a database that is behind its files."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.monitor.offline.annotations import read_annotations
from entrowatch.monitor.offline.conditions import Conditions
from entrowatch.stream.events import make_event
from entrowatch.stream.messages import encode, unix_time
from entrowatch.stream.recording import database, upkeep
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.raw import RawFiles
from msgspec.structs import replace
from support.folders import MIDNIGHT, QUICK, by_three_libraries, config_of, samples_of

FS = 256
RECORD_BYTES = 3 * FS + 150


class Run:
    """Writes a folder as the recorder does, and can go back to an earlier state of its database."""

    def __init__(self, folder):
        self.folder = folder
        self.database = database.for_writing(folder)
        config = encode(config_of("a", FS, ["O1"], QUICK)).decode()
        self.database.execute("INSERT INTO runs VALUES ('a', 0, ?)", (config,))
        self.raw = RawFiles(folder, self.database, "a", FS, ["O1"], lambda seconds: MIDNIGHT + seconds, 3600)
        self.position = self.seq = 0
        self.checkpointed = sqlite3.connect(":memory:")

    def eeg(self, seconds, gap_s=0):
        self.position += gap_s * FS
        count = round(seconds * FS)
        self.raw.add(self.position, 1.0 + np.arange(self.position, self.position + count)[None] % 1000)
        self.position += count

    def event(self, seconds, code="mark", undoes=None, **data):
        self.seq += 1
        event = replace(make_event(code, data, MIDNIGHT + seconds, seconds, "a", self.seq), undoes=undoes)
        row = (self.seq, MIDNIGHT + seconds, encode(event).decode())
        self.database.execute("INSERT INTO events VALUES (NULL, 'a', ?, ?, ?)", row)
        self.raw.note(seconds, event.text, event.time, is_mark=code == "mark", takes_back=bool(undoes))
        return event

    def checkpoint(self):
        self.database.commit()
        self.database.backup(self.checkpointed)

    def cut_the_power(self):
        self.raw.abandon()
        self.database.commit()
        self.checkpointed.backup(self.database)
        self.checkpointed.close()
        self.database.close()


def start_again(folder, held=()):
    with closing(database.for_writing(folder)) as connection:
        upkeep.list_every_file(folder, connection, held)
    with Archive(folder) as archive:
        return [event for event in archive.events() if event.kind == "mark"]


def placed(marks):
    return [(round(unix_time(mark.time) - MIDNIGHT, 2), mark.text) for mark in marks]


@pytest.mark.parametrize("zeroed", [3 * RECORD_BYTES, 2 * RECORD_BYTES + 148, 3 * RECORD_BYTES - 100])
def test_zeroed_records_are_never_taken_for_eeg_and_are_cut_off(tmp_path, zeroed):
    run = Run(tmp_path)
    run.eeg(10)
    run.checkpoint()
    run.cut_the_power()
    (path,) = tmp_path.glob("*.bdf")
    path.write_bytes(path.read_bytes()[:-zeroed] + bytes(zeroed))
    good = 1.0 + np.arange(7 * FS)[None] % 1000
    assert np.array_equal(samples_of(tmp_path), good)
    assert np.array_equal(samples_of(path), good)
    assert "The last 3 of its records are damaged" in open_file(path).info.describe()
    start_again(tmp_path)
    assert all(np.allclose(got, good) for got, _ in by_three_libraries(path))


def test_a_zeroed_page_before_the_last_records_ends_the_file(tmp_path):
    run = Run(tmp_path)
    run.eeg(20)
    run.checkpoint()
    run.cut_the_power()
    (path,) = tmp_path.glob("*.bdf")
    with path.open("r+b") as file:
        file.seek(3 * 4096)
        file.write(bytes(4096))
    start_again(tmp_path)
    assert all(got.shape == (1, 12 * FS) and got.all() for got, _ in by_three_libraries(path))


@pytest.mark.parametrize("at_s", [2.0, 5.25])
def test_a_mark_that_reads_like_the_padding_stays_text(tmp_path, at_s):
    run = Run(tmp_path)
    run.event(at_s, text="BAD_padding")
    run.eeg(5.5)
    run.raw.close(last=True)
    run.checkpoint()
    run.cut_the_power()
    (path,) = tmp_path.glob("*.bdf")
    for source in (tmp_path, path):
        chunks = list(open_file(source).chunks())
        assert sum(len(chunk.stamps) for chunk in chunks) == 5.5 * FS
        assert [(m.stamp - MIDNIGHT, m.text) for chunk in chunks for m in chunk.markers] == [(at_s, "BAD_padding")]
        assert Conditions("", read_annotations(open_file(source)), with_incidental=False).names == ["BAD_padding"]
    for _, notes in by_three_libraries(path):
        assert notes == [(at_s, "BAD_padding"), (5.5, "BAD_padding")]


def test_marks_that_only_the_files_have_are_read_back_once(tmp_path):
    long = "é" * 300
    run = Run(tmp_path)
    run.event(1.5, text="Dose")
    run.eeg(5)
    run.event(50, text="in a gap")
    run.event(104, text="late in a gap")
    run.eeg(3, gap_s=100)
    run.event(106, text="two\nlines")
    run.checkpoint()
    run.event(107, text="Dose")
    run.event(107, text="Dose")
    run.event(108, text=long)
    run.event(108.5, "break-ended")
    wrong = run.event(109, text="the wrong dose")
    run.event(110, "mark-taken-back", undoes=wrong.key, text=wrong.text)
    run.eeg(5)
    run.event(201, text="The break is over")
    run.eeg(3, gap_s=87)
    run.cut_the_power()
    expected = [(1.5, "Dose"), (50, "in a gap"), (104, "late in a gap"), (106, "two\nlines")]
    expected += [(107, "Dose"), (107, "Dose"), (108, long), (201, "The break is over")]
    marks = start_again(tmp_path)
    assert placed(marks) == expected
    assert {mark.code for mark in marks} == {"mark"}
    assert start_again(tmp_path) == marks
    for path in tmp_path.glob("*.bdf"):
        assert len({len(notes) for _, notes in by_three_libraries(path)}) == 1


def test_a_mark_that_is_held_for_the_database_is_not_read_back_too(tmp_path):
    run = Run(tmp_path)
    run.eeg(1)
    run.checkpoint()
    held = run.event(1.5, text="Dose")
    run.eeg(2)
    run.cut_the_power()
    assert start_again(tmp_path, [held]) == []


def test_the_marks_outlast_the_whole_database(tmp_path):
    (tmp_path / "a").mkdir()
    run = Run(tmp_path / "a")
    run.event(1.5, text="Dose")
    run.eeg(3)
    run.checkpoint()
    run.cut_the_power()
    shutil.copytree(tmp_path / "a", tmp_path / "b", ignore=shutil.ignore_patterns("*.db*"))
    assert placed(start_again(tmp_path / "b")) == [(1.5, "Dose")]


def test_a_redated_event_keeps_its_first_time(tmp_path):
    run = Run(tmp_path)
    run.event(1.5, text="Dose")
    run.event(2, "gap", length_s=1.0)
    run.database.execute("UPDATE events SET message = json_remove(message, '$.data') WHERE seq = 1")  # An older one.
    run.eeg(3)
    run.raw.close()
    for by_s in (3600, 60):
        upkeep.redate(tmp_path, run.database, "a", by_s)
    run.checkpoint()
    run.cut_the_power()
    with Archive(tmp_path) as archive:
        mark, gap = archive.events()
    assert (unix_time(mark.time), mark.data) == (MIDNIGHT + 3661.5, {"first_time": MIDNIGHT + 1.5})
    assert gap.data == {"length_s": 1.0, "first_time": MIDNIGHT + 2}
