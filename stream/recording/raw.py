"""The raw EEG of one run, cut into BDF+ files: a new one each hour and after each gap."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Floats, OtherChannel, Others
from .bdf import PADDING, Annotation, BdfWriter, steps_for, steps_for_any_unit
from .listing import file_name

_MOST_NOTES = 100_000  # The most annotations that may wait for their EEG.
_SYNC_S = 10.0
LATE_S = 30.0
# A file's samples are evenly spaced, so a new file starts when their times drift this far from that.
_MOST_DRIFT_S = 0.05
_STRAIGHT_RECORDS = 10
_NEEDLESSLY_COARSE = 16  # A step that is this many times too large ends a file,
_COARSE_RECORDS = 10  # once it has been so for this long.
_ROOM_OF_OTHERS = 64  # A channel that is not EEG may grow so much before it ends a file.


def with_its_time(text: str, event_time: str) -> str:
    return f"{text} (at {event_time})"


class RawFiles:
    """Writes the files, and their rows in the table `files` in the caller's transaction. A file is listed first."""

    def __init__(
        self,
        folder: Path,
        database: sqlite3.Connection,
        run: str,
        fs: float,
        channels: Sequence[str],
        time_at: Callable[[float], float],
        rotate_s: float,
        simulated: bool = False,
    ) -> None:
        self.database = database
        self.fs = fs
        self.subject: str | None = None
        self._folder = folder
        self._run = run
        self._channels = channels
        self._others: tuple[OtherChannel, ...] = ()  # Their rows follow the EEG's.
        self._time_at = time_at
        self._simulated = simulated
        self._length = round(fs)
        self._most_records = max(1, round(rotate_s))
        self._file: BdfWriter | None = None
        self._file_id = 0
        self._file_position = 0  # The position of the file's first sample in the run.
        self._record_times = np.empty(self._most_records + 2)  # When each record of the file starts, by the clock.
        self._end_time = 0.0
        self._held = np.empty((len(channels), 0))  # Less than a record.
        self._position = 0  # The position of the first held sample.
        self._notes: deque[tuple[Annotation, str]] = deque(maxlen=_MOST_NOTES)  # Each with its event's time.
        self._coarse_records = 0
        self._synced_at = 0.0

    @property
    def path(self) -> Path | None:
        """The path of the file that is being written."""
        return self._file and self._file.path

    def add(self, position: int, samples: Floats, others: Others | None = None) -> None:
        rows = np.vstack([samples, others.samples]) if others else samples
        other_channels = others.channels if others else ()
        if position != self._position + self._held.shape[1] or other_channels != self._others:
            self.close()
            self._position = position
            self._others = other_channels
            self._held = rows[:, :0]
        self._held = np.concatenate([self._held, rows], axis=1)
        while self._held.shape[1] >= self._length:
            self._write_record(self._length)

    def note(self, seconds: float, text: str, time: str = "", is_mark: bool = False, takes_back: bool = False) -> None:
        """Annotate the EEG, once it has been written up to `seconds` of the run."""
        role = "mark" if is_mark else "take-back" if takes_back else "note"
        self._notes.append((Annotation(seconds, text, role=role), time))

    def close(self, last: bool = False) -> None:
        """End the file. Its last record is filled up with the last value."""
        real = self._held.shape[1]
        if real:
            self._held = np.pad(self._held, ((0, 0), (0, self._length - real)), "edge")
            file = self._write_record(real)
            file.annotate(Annotation(self._file_seconds(), PADDING, duration_s=(self._length - real) / self.fs))
        if last and self._file:
            self._annotate(self._file, everything=True)
        self._end_file()

    def abandon(self) -> None:
        """Give up the file after a failed write. What follows goes to a new one."""
        file = self._file
        self._file = None
        self._held = self._held[:, :0]
        if file:
            file.close()

    def _write_record(self, real: int) -> BdfWriter:
        """Write one record of the held samples. The first `real` of them are not padding."""
        record = self._held[:, : self._length]
        if self._file and self._is_due_to_end(self._file, record):
            self._end_file()
        if not self._file:
            self._file = self._new_file(self._steps_for(record, with_room=True))
        file = self._file
        file.append(record)
        self._held = self._held[:, self._length :]
        self._position += real
        self._end_time = self._time_at(self._position / self.fs)
        self._record_times[file.records] = self._end_time
        self._annotate(file)
        if time.monotonic() - self._synced_at > _SYNC_S:
            file.sync()
            self._synced_at = time.monotonic()
            self._list(closed=False)
        return file

    def _list(self, closed: bool) -> None:
        """Update the file's row.

        This is not done for each record, to spare the disk; readers check an open file itself.
        """
        query = "UPDATE files SET samples = ?, end = ?, written = ?, closed = ? WHERE id = ?"
        samples = self._position - self._file_position
        self.database.execute(query, (samples, self._end_time, time.time(), closed, self._file_id))

    def _steps_for(self, record: Floats, with_room: bool = False) -> Floats:
        steps = steps_for(2 * record if with_room else record)
        for row, channel in enumerate(self._others, len(self._channels)):
            if channel.unit != "uV":
                steps[row] = steps_for_any_unit(record[row], _ROOM_OF_OTHERS if with_room else 1)
        return steps

    def _is_due_to_end(self, file: BdfWriter, record: Floats) -> bool:
        needed_uv = self._steps_for(record)
        measured = np.isfinite(record).any(axis=1)
        coarse = (measured & (file.steps_uv >= _NEEDLESSLY_COARSE * needed_uv))[: len(self._channels)].any()
        self._coarse_records = self._coarse_records + 1 if coarse else 0
        outgrown = bool((needed_uv > file.steps_uv).any())
        drifts = file.records >= _STRAIGHT_RECORDS and self._would_drift(file.records)
        return outgrown or drifts or file.records >= self._most_records or self._coarse_records > _COARSE_RECORDS

    def _would_drift(self, records: int) -> bool:
        """Tell whether one more record would put any record's time off the line from the file's start to its end."""
        times = self._record_times[: records + 2]
        times[-1] = self._time_at((self._position + self._length) / self.fs)
        return bool(np.abs(times - np.linspace(times[0], times[-1], len(times))).max() > _MOST_DRIFT_S)

    def _file_seconds(self) -> float:
        return (self._position - self._file_position) / self.fs

    def _annotate(self, file: BdfWriter, everything: bool = False) -> None:
        """Write the notes that the file has reached. One from long before it stands at its start, with its time."""
        for _ in range(len(self._notes)):
            note, event_time = self._notes[0]
            seconds = note.seconds - self._file_position / self.fs
            if everything or seconds < self._file_seconds():
                text = with_its_time(note.text, event_time) if event_time and seconds < -LATE_S else note.text
                file.annotate(note._replace(seconds=min(seconds, self._file_seconds()), text=text))
                self._notes.popleft()
            else:
                self._notes.rotate(-1)

    def _new_file(self, steps_uv: Floats) -> BdfWriter:
        start = self._time_at(self._position / self.fs)
        self._record_times[0] = start
        self._file_position = self._position
        self._coarse_records = 0
        query = """INSERT INTO files (name, run, position, samples, start, end, closed, written)
                   VALUES ('', :run, :position, 0, :start, :start, 0, :now)"""
        row = {"run": self._run, "position": self._position, "start": start, "now": time.time()}
        self._file_id = self.database.execute(query, row).lastrowid or 0
        name = file_name(self._file_id, start)
        self.database.execute("UPDATE files SET name = ? WHERE id = ?", (name, self._file_id))
        self.database.commit()
        return BdfWriter(
            path=self._folder / name,
            fs=self.fs,
            channels=self._channels,
            steps_uv=steps_uv,
            start=start,
            others=self._others,
            subject=self.subject,
            simulated=self._simulated,
        )

    def _end_file(self) -> None:
        file = self._file
        self._file = None
        if file:
            file.close()
            self._list(closed=True)
