"""A BDF+ file that is valid at every moment, and reading it back.

A record is written before the header counts it, and a new file gets its name only with its first record.
An annotation goes into whichever record has room. When none has, the file is written anew with more.
A mark is told from our own annotations by how its duration is spelled, which other readers take for zero.
"""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, OtherChannel
from .bdf_header import (
    COUNT_AT,
    DATES_AT,
    FULL_SCALE,
    clamp_start,
    count_field,
    date_fields,
    header_bytes,
    new_header,
    read_header,
)

MISSING = -FULL_SCALE
STEPS_UV = tuple(2.0**k for k in range(-9, 1))  # Ranges from ±16 mV to ±8.4 V.
PADDING = "BAD_padding"
_NOTE_BYTES = 150  # A record's room for annotations, until the file is widened.
_TEXT_BYTES = 100
# An annotation is +onset, then \x15 and a duration if it has one, then its text between two \x14.
_ANNOTATION = re.compile(rb"\+(\d+(?:\.\d+)?)(?:\x15(\d+(?:\.\d+)?))?\x14([^\0\x14]*)\x14")
_WHOLE_NOTES = re.compile(rb"\+[\d.]+\x14\x14(?:\0\+[^\0]*\x14)*\0*")  # The record's own time comes first.
_PIECES_APART_S = 0.0001
_SOUND_RECORDS = 30  # A power cut damages only what was written since the last sync.

Role = Literal["note", "mark", "take-back"]
_DURATIONS: dict[Role, bytes] = {"mark": b"0", "take-back": b"0.00"}
_FURTHER_PIECE = b"0.0"  # The duration of each piece but the first, of a long mark or take-back.


def private(path: str, flags: int) -> int:
    """Open a file so that only its owner can read it. Pass this to `open` as `opener`."""
    return os.open(path, flags, 0o600)


def steps_for(samples: Floats) -> Floats:
    """Return each channel's finest step whose range holds these samples."""
    peaks = np.where(np.isfinite(samples), np.abs(samples), 0).max(axis=1, initial=0)
    return np.array(STEPS_UV)[np.searchsorted(np.array(STEPS_UV[:-1]) * (FULL_SCALE - 1), peaks)]


def steps_for_any_unit(samples: Floats, room: float) -> float:
    """Return the step for one channel that may be far smaller than 1 in its unit. Its range is a power of two."""
    peak = np.abs(samples[np.isfinite(samples)]).max(initial=0)
    return 2 ** math.ceil(math.log2(min(max(room * float(peak), 1), 2**23))) / FULL_SCALE


def decode_integers(data: NDArray[np.uint8], sample_bytes: int) -> NDArray[np.int32]:
    """Decode little-endian signed integers of 2 or 3 bytes, by putting each atop an int32 and shifting it down."""
    wide = np.zeros((data.size // sample_bytes, 4), np.uint8)
    wide[:, 4 - sample_bytes :] = data.reshape(-1, sample_bytes)
    return wide.view("<i4").ravel() >> (32 - 8 * sample_bytes)


def sync_folder(folder: Path) -> None:
    """Make a new name survive a power cut, where the system can."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


class Annotation(NamedTuple):
    seconds: float
    text: str
    duration_s: float = 0.0
    role: Role = "note"


class BdfWriter:
    """Writes one BDF+ file. A record has round(fs) samples, about a second. The rows of `others` follow the EEG's."""

    def __init__(
        self,
        path: Path,
        fs: float,
        channels: Sequence[str],
        steps_uv: Floats,
        start: float,
        others: Sequence[OtherChannel] = (),
        subject: str | None = None,
        simulated: bool = False,
    ) -> None:
        self.path = path
        self.steps_uv = steps_uv
        self._length = round(fs)
        self._duration = Decimal(f"{self._length / fs:.6f}").normalize()
        moment = clamp_start(start)
        self._fraction = Decimal(moment.microsecond // 100) / 10000
        self._header = partial(
            new_header,
            channels=channels,
            others=others,
            steps_uv=steps_uv,
            record_length=self._length,
            record_s=self._duration,
            start=moment,
            subject=subject,
            simulated=simulated,
        )
        self._header_bytes = header_bytes(len(steps_uv))
        self._eeg_bytes = 3 * self._length * len(steps_uv)
        self._note_bytes = _NOTE_BYTES
        self._used: list[int] = []  # The bytes of annotations in each record.
        self._full = 0  # Records before this one are taken to be full.
        self._part_path = path.with_suffix(".part")
        self._file = open(self._part_path, "w+b", buffering=0, opener=private)  # noqa: SIM115
        try:
            self._write(0, self._header(note_bytes=self._note_bytes, records=0))
        except OSError:
            self.close()
            raise

    @property
    def records(self) -> int:
        return len(self._used)

    def append(self, samples: Floats) -> None:
        """Add whole records."""
        count = samples.shape[1] // self._length
        counts = np.clip(np.rint(samples / self.steps_uv[:, None]), MISSING + 1, FULL_SCALE)
        counts = np.where(np.isfinite(samples), counts, MISSING).astype("<i4")
        records = counts.reshape(len(samples), count, self._length).transpose(1, 0, 2).copy()
        packed = records.view(np.uint8).reshape(count, -1, 4)[:, :, :3]  # The low three bytes of each.
        onsets = [f"+{(self.records + k) * self._duration + self._fraction:f}\x14\x14\0".encode() for k in range(count)]
        data = b"".join(packed[k].tobytes() + onsets[k].ljust(self._note_bytes, b"\0") for k in range(count))
        try:
            self._write(self._offset(self.records), data)
            self._write(COUNT_AT, count_field(self.records + count))
        except OSError:
            self._file.truncate(self._offset(self.records))
            raise
        if not self._used:
            self._rename_into_place(self._file)
        self._used += map(len, onsets)

    def annotate(self, note: Annotation) -> None:
        """Write an annotation. A long text goes in pieces, 0.1 ms apart so that readers keep their order."""
        for k, piece in enumerate(text_pieces(note.text)):
            onset_s = max(note.seconds, 0) + float(self._fraction) + k * _PIECES_APART_S
            data = b"+%.4f%s\x14%s\x14\0" % (onset_s, _duration_field(note, is_first=k == 0), piece)
            record = self._record_with_room(len(data))
            self._write(self._offset(record) + self._eeg_bytes + self._used[record], data)
            self._used[record] += len(data)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        try:
            if not self._file.closed:
                self.sync()
        finally:
            self._file.close()
            self._part_path.unlink(missing_ok=True)

    def _record_with_room(self, size: int) -> int:
        if self._used[-1] + size < self._note_bytes:
            return self.records - 1
        while self._used[self._full] + size >= self._note_bytes:
            self._full += 1
            if self._full == self.records:
                self._full = 0
                self._widen()
        return self._full

    def _widen(self) -> None:
        with open(self._part_path, "wb", opener=private) as wider:
            wider.write(self._header(note_bytes=2 * self._note_bytes, records=self.records))
            self._file.seek(self._header_bytes)
            for _ in range(self.records):
                wider.write(self._file.read(self._eeg_bytes + self._note_bytes) + bytes(self._note_bytes))
            self._rename_into_place(wider)
        self._note_bytes *= 2

    def _rename_into_place(self, part: BinaryIO) -> None:
        part.flush()
        os.fsync(part.fileno())
        part.close()  # Windows can't rename an open file.
        self._file.close()
        self._part_path.replace(self.path)
        sync_folder(self.path.parent)
        self._file = self.path.open("r+b", buffering=0)

    def _offset(self, record: int) -> int:
        return self._header_bytes + record * (self._eeg_bytes + self._note_bytes)

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]


def _duration_field(note: Annotation, is_first: bool) -> bytes:
    if note.role in _DURATIONS:
        return b"\x15" + (_DURATIONS[note.role] if is_first else _FURTHER_PIECE)
    return b"\x15%.4f" % note.duration_s if note.duration_s else b""


def text_pieces(text: str) -> list[bytes]:
    """Cut a text into pieces that each fit a record, and lack the bytes that EDF+ uses as separators."""
    rest = re.sub(r"[\x00-\x1f]", " ", text).encode(errors="replace")
    pieces = []
    while rest:
        pieces.append(rest[:_TEXT_BYTES].decode(errors="ignore").encode())
        rest = rest[len(pieces[-1]) :]
    return pieces


class BdfReader:
    """Reads a BdfWriter's file, up to its last good record.

    Creating one raises ValueError if the header is not whole.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._read_header(file)

    def _read_header(self, file: BinaryIO) -> None:
        header = read_header(file)
        self.channels = header.channels
        """The names of the EEG channels. Only these are read back."""
        self.others = header.others
        self.fs = round(header.record_length / header.record_s, 3)
        self._steps_uv = np.array(header.ranges_uv) / FULL_SCALE
        self._length = header.record_length
        self._header = header
        self._start = header_bytes(len(self.channels) + len(self.others))
        self._eeg_bytes = 3 * self._length * (len(self.channels) + len(self.others))
        self._record_bytes = self._eeg_bytes + header.note_bytes
        self._records = self._count_good_records(file)
        self.n_samples = self._records * self._length
        file.seek(self._start)

    def _count_good_records(self, file: BinaryIO) -> int:
        """Count the records up to where a power cut left zeros in place of the last ones."""
        good = (os.fstat(file.fileno()).st_size - self._start) // self._record_bytes
        for record in reversed(range(good)):
            if not _WHOLE_NOTES.fullmatch(self._notes_of(file, record)):
                good = record
            elif good - record >= _SOUND_RECORDS:
                break
        return good

    def _notes_of(self, file: BinaryIO, record: int) -> bytes:
        file.seek(self._start + record * self._record_bytes + self._eeg_bytes)
        return file.read(self._record_bytes - self._eeg_bytes)

    def _annotations(self) -> list[tuple[float, bytes, bytes]]:
        """Return each annotation's onset, duration and text. The first is the time of the first record."""
        with self.path.open("rb") as file:
            notes = b"\0".join(self._notes_of(file, record).rstrip(b"\0") for record in range(self._records))
        return [(float(onset), duration, text) for onset, duration, text in _ANNOTATION.findall(notes)]

    def extent(self) -> tuple[float, int]:
        """Return the file's start in Unix time, and its number of samples without the padding."""
        annotations = self._annotations()
        fraction_s = annotations[0][0] if annotations else 0.0
        unpadded = self.n_samples
        for onset_s, duration, text in annotations:
            position = round((onset_s - fraction_s) * self.fs)
            is_in_last_record = self.n_samples - self._length <= position < self.n_samples
            is_a_mark = duration in (*_DURATIONS.values(), _FURTHER_PIECE)
            if text == PADDING.encode() and is_in_last_record and not is_a_mark:
                unpadded = position
        return self._header.start().timestamp() + fraction_s, unpadded

    def marks(self) -> list[Annotation]:
        """Return the marks and take-backs in order of time, in seconds from the first sample."""
        annotations = self._annotations()
        further = {round(onset_s, 4): text for onset_s, duration, text in annotations if duration == _FURTHER_PIECE}
        roles: dict[bytes, Role] = {duration: role for role, duration in _DURATIONS.items()}
        found = []
        for onset_s, duration, text in annotations:
            if duration in roles:
                pieces = [text]
                while len(pieces[-1]) > _TEXT_BYTES - 4:  # A character has up to four bytes.
                    pieces.append(further.pop(round(onset_s + len(pieces) * _PIECES_APART_S, 4), b""))
                whole = b"".join(pieces).decode(errors="replace")
                found.append(Annotation(onset_s - annotations[0][0], whole, role=roles[duration]))
        return sorted(found, key=lambda mark: mark.seconds)

    def repair(self) -> None:
        """Cut the file to its last good record, and make the header agree."""
        with self.path.open("r+b") as file:
            file.truncate(self._start + self._records * self._record_bytes)
            file.seek(COUNT_AT)
            file.write(count_field(self._records))

    def set_start(self, unix: float) -> None:
        """Change the file's start, by whole seconds only, since the fraction stands in every record."""
        fraction_s = self.extent()[0] % 1
        with self.path.open("r+b") as file:
            file.seek(DATES_AT)
            file.write(date_fields(clamp_start(round(unix - fraction_s))))

    def read(self, first: int, stop: int) -> Floats:
        """Return the samples from `first` to `stop`, or to the file's end."""
        record, skipped = divmod(first, self._length)
        return np.hstack([np.empty((len(self.channels), 0)), *self.pieces(stop, record)])[:, skipped:]

    def pieces(self, n_samples: int, first_record: int = 0) -> Iterator[Floats]:
        """Yield the first `n_samples` in microvolts, with NaN for missing ones."""
        with self.path.open("rb") as file:
            self._read_header(file)  # Its writer may have widened it since.
            file.seek(first_record * self._record_bytes, os.SEEK_CUR)
            channels = len(self._steps_uv)
            left = min(n_samples, self.n_samples) - first_record * self._length
            while left > 0:
                count = min(30, math.ceil(left / self._length))
                data = np.frombuffer(file.read(count * self._record_bytes), np.uint8).reshape(count, -1)
                counts = decode_integers(data[:, : 3 * self._length * channels], 3)
                counts = counts.reshape(count, channels, -1).transpose(1, 0, 2).reshape(channels, -1)[:, :left]
                yield np.where(counts == MISSING, np.nan, counts * self._steps_uv[:, None])
                left -= counts.shape[1]
