"""EDF, EDF+, BDF and BDF+, a few data records at a time.

edfio loads a BDF whole and MNE closes the gaps of EDF+D, so the records are decoded here.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from ...stream.recording.bdf import MISSING, PADDING, BdfReader, decode_integers
from ...stream.recording.bdf_header import is_ours, is_simulated, keeps_marks_apart
from ...stream.source import Chunk, Labelled, Marker, SourceInfo
from ...stream.source.channels import Picked, is_site, pick_channels
from ...stream.source.hints import Hints
from ...stream.source.triggers import TriggerChannel, is_trigger
from .edf_annotations import Producer, RecordAnnotation, marks_taken_back, read_annotations
from .eegfile import MIN_FS, SIMULATED_NOTE, BadSpan, EegFile, assemble, check_rate, marks_bad, with_masked
from .text import decode
from .times import LOCAL_TIME_NOTE

MAX_RECORD_BYTES = 32 * 2**20
_READ_BYTES = 2**20
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_CLOCK = re.compile(rb"(?:\d\d\D\d\d\D\d\d){2}")
_EXPORT_AGAIN = "Export the recording again."


@dataclass(frozen=True, eq=False)
class _Signal:
    label: str
    unit: str
    gain: float
    offset: float
    count: int
    """The number of samples in a record."""
    span: slice
    """The signal's bytes within a record."""

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def has_a_range(self) -> bool:
        return bool(self.gain) and math.isfinite(self.gain + self.offset)


@dataclass(frozen=True)
class _EdfHeader:
    format: str
    sample_bytes: int
    start: datetime | None
    stated_records: int
    record_s: float
    signals: tuple[_Signal, ...]
    producer: Producer
    simulated: bool

    @property
    def ours(self) -> bool:
        return self.producer != "other"

    @property
    def size(self) -> int:
        return 256 * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.signals[-1].span.stop


def is_edf(start: bytes) -> bool:
    """Recognise EDF by its version field or, since some programs misuse that, by its date and header size."""
    if start.startswith(b"\xffBIOSEMI"):
        return True
    if b"\n" in start or b"\r" in start:
        return False
    has_its_size = _float(start[184:192]) == 256 * (_float(start[252:256]) + 1)
    return start[:8].rstrip(b" \0") == b"0" or bool(has_its_size and _CLOCK.fullmatch(start[168:184]))


def local_start(path: Path) -> datetime | None:
    """Return the local start time in a file's header. Return None for a file of ours, whose header is in UTC."""
    try:
        with path.open("rb") as file:
            fixed = file.read(256)
    except OSError:
        return None
    return None if is_ours(fixed) else _start(fixed)


def open_edf(path: Path, hints: Hints, *, utc: bool = False) -> EegFile:
    """Open the file. Its start is read as local time, as the standard says, unless `utc` is set or it is ours."""
    header = _read_header(path)
    records, length_note = _count_records(header, path.stat().st_size)
    signals, picked, channel_notes = _pick(header, hints)
    fs = signals[0].count / header.record_s
    check_rate(fs)
    written = _as_written(path) if header.ours else None
    if written and (good := written.n_samples // signals[0].count) < records:
        length_note = f"The last {records - good} of its records are damaged, as by a power cut, and are not read."
        records = good
    start = 0.0
    time_note = ""
    if header.start and (utc or header.ours):
        start = header.start.replace(tzinfo=UTC).timestamp()
    elif header.start:
        start = header.start.timestamp()
        time_note = LOCAL_TIME_NOTE
    info = SourceInfo(
        path.name,
        header.format,
        fs,
        picked.names,
        left_out=picked.left_out,
        notes=(length_note, *channel_notes, time_note, SIMULATED_NOTE if header.simulated else ""),
        origin="simulated" if header.simulated else "replay",
        dated=header.start is not None,
        exact=True,
        duration_s=records * header.record_s,
    )
    units = [signal.unit for signal in signals]
    first_s, annotations = _all_annotations(path, header, records)
    undone = marks_taken_back(annotations) if header.ours else []
    chunks = partial(_chunks, path, header, signals, records, start, undone)
    file = assemble(path, hints, info, units, (lambda: _unpadded(chunks(), written)) if written else chunks)
    return file if header.ours else with_masked(file, _bad_spans(annotations, first_s))


def _as_written(path: Path) -> BdfReader | None:
    """Open a file that entrowatch recorded. Return None if its header was edited since, say to hide the date."""
    try:
        written = BdfReader(path)
        written.extent()
    except (ValueError, ArithmeticError):
        return None
    return written


def _unpadded(chunks: Iterator[Chunk], written: BdfReader) -> Iterator[Chunk]:
    """Drop the padding of a file of ours, and its annotation. Keep a user's mark that has the same text."""
    start, left = written.extent()
    padding_at = start + left / written.fs if left < written.n_samples else math.nan
    for chunk in chunks:
        markers = list(chunk.markers)
        padding = [one for one in markers if one.text == PADDING and abs(one.stamp - padding_at) < 0.5 / written.fs]
        if padding:
            markers.remove(max(padding, key=lambda marker: marker.incidental))
        yield Chunk(chunk.samples[:, :left], chunk.stamps[:left], tuple(markers))
        left = max(left - len(chunk.stamps), 0)


def _read_header(path: Path) -> _EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(_number(fixed[252:], "number of signals")) if len(fixed) == 256 else 1
        if not 0 < count < 10_000:
            raise EntrowatchError(f"The header gives {count} signals. {_EXPORT_AGAIN}")
        rest = file.read(256 * count)
    if len(rest) < 256 * count:
        raise EntrowatchError("The file ends within its header. Copy it again.")
    if _number(fixed[184:192], "header size") != 256 * (count + 1):
        raise EntrowatchError(f"The header's size does not fit its {count} signals. {_EXPORT_AGAIN}")
    kind, sample_bytes = ("BDF", 3) if fixed[0] == 0xFF else ("EDF", 2)
    variant = fixed[195:197].decode() if fixed[195:197] in (b"+C", b"+D") else ""
    columns = []
    at = 0
    for width in _SIGNAL_FIELDS:
        columns.append([rest[at + i * width : at + (i + 1) * width] for i in range(count)])
        at += width * count
    signals = []
    at = 0
    for label, _, unit, *limits, _, samples, _ in zip(*columns, strict=True):
        length = _number(samples, "number of samples in a record")
        if length < 0 or length % 1:
            raise EntrowatchError(f"The header gives {length:g} samples in a record. {_EXPORT_AGAIN}")
        span = slice(at, at + int(length) * sample_bytes)
        at = span.stop
        low, high, digital_low, digital_high = (_float(limit) for limit in limits)
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else math.nan
        signals.append(
            _Signal(
                label=_text(label),
                unit=_text(unit),
                gain=gain,
                offset=low - gain * digital_low,
                count=int(length),
                span=span,
            )
        )
    if not 0 < at <= MAX_RECORD_BYTES:
        raise EntrowatchError(
            f"A data record has {at} bytes, and the limit is {MAX_RECORD_BYTES >> 20} MB. "
            "Export the recording with shorter records."
        )
    return _EdfHeader(
        format=kind + variant.removesuffix("C"),
        sample_bytes=sample_bytes,
        start=_start(fixed),
        stated_records=int(_number(fixed[236:244], "number of records")),
        record_s=_number(fixed[244:252], "record duration"),
        signals=tuple(signals),
        producer=_producer(fixed),
        simulated=is_simulated(fixed),
    )


def _producer(fixed: bytes) -> Producer:
    if not is_ours(fixed):
        return "other"
    return "entrowatch" if keeps_marks_apart(fixed) else "early entrowatch"


def _text(field: bytes) -> str:
    return decode(field).replace("\0", " ").strip()


def _float(field: bytes) -> float:
    try:
        return float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan


def _number(field: bytes, meaning: str) -> float:
    if not math.isfinite(value := _float(field)):
        raise EntrowatchError(f"The header gives {_text(field)!r} as the {meaning}. {_EXPORT_AGAIN}")
    return value


def _start(fixed: bytes) -> datetime | None:
    """Return the start, or None if the date is withheld: `Startdate X`, or the first day that EDF can hold."""
    recording = _text(fixed[88:168])
    if re.match(r"Startdate X(?: |$)", recording):
        return None
    parts = (fixed[at : at + 2] for at in range(168, 184) if at in (168, 171, 174, 176, 179, 182))
    try:
        day, month, year, hour, minute, second = map(int, parts)
        year += 1900 if year >= 85 else 2000
        full = re.match(r"Startdate \d\d-\w{3}-(\d{4})", recording)
        if full:
            year = int(full[1])
        start = datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    return start if datetime(1985, 1, 2) <= start < datetime(2200, 1, 1) else None


def _count_records(header: _EdfHeader, file_bytes: int) -> tuple[int, str]:
    present = (file_bytes - header.size) // header.record_bytes
    stated = header.stated_records
    if stated <= 0 or stated == present:
        return present, ""
    if stated > present:
        return present, f"The file is cut short: {present} of its {stated} records are there."
    return stated, f"The header counts {stated} records; the {present - stated} after them are not read."


def _pick(header: _EdfHeader, hints: Hints) -> tuple[list[_Signal], Picked, list[str]]:
    """Choose the EEG signals that share one rate. Also return their names, and notes on those left out."""
    signals = [signal for signal in header.signals if not signal.holds_annotations]
    if not signals or header.record_s <= 0:
        raise EntrowatchError("It holds only annotations, or records of no duration. Name the signal file.")
    labels = [signal.label for signal in signals]
    units = [signal.unit for signal in signals]
    picked = pick_channels(labels, units=units, wanted=hints.channels)
    named = {name: signals[index] for name, index in zip(picked.names, picked.indices, strict=True)}
    rangeless = [name for name, signal in named.items() if not signal.has_a_range]
    if rangeless and (hints.channels or len(rangeless) == len(named)):
        raise EntrowatchError(f"The header gives {rangeless[0]} no valid physical or digital range. {_EXPORT_AGAIN}")
    named = {name: signal for name, signal in named.items() if signal.has_a_range}
    fast = [signal for signal in named.values() if signal.count >= MIN_FS * header.record_s]
    voters = [signal for signal in fast if is_site(signal.label)] or fast or named.values()
    votes = Counter(signal.count for signal in voters)
    count = max(votes, key=lambda count: (votes[count], count))
    others = [name for name, signal in named.items() if signal.count != count]
    if others and hints.channels:
        rates = ", ".join(f"{name} {signal.count / header.record_s:g} Hz" for name, signal in named.items())
        raise EntrowatchError(f"These channels differ in rate: {rates}. Give --channels of one rate.")
    kept = {name: signal for name, signal in named.items() if signal.count == count}
    reasons = {"At another rate": others, "With no valid range": rangeless}
    notes = [f"{reason}, and so left out: {', '.join(names)}." for reason, names in reasons.items() if names]
    return list(kept.values()), Picked((), tuple(kept), (*picked.left_out, *others, *rangeless)), notes


def _chunks(
    path: Path, header: _EdfHeader, signals: list[_Signal], records: int, start: float, undone: list[RecordAnnotation]
) -> Iterator[Chunk]:
    """Yield the samples and markers, without the `undone` marks."""
    undone = list(undone)
    notes = [signal for signal in header.signals if signal.holds_annotations]
    triggers = {
        signal: TriggerChannel(signal.label) for signal in header.signals if signal.count and is_trigger(signal.label)
    }
    clock = _RecordClock(header.record_s, header.record_s / signals[0].count, header.format.endswith("+D"))
    step = max(1, _READ_BYTES // header.record_bytes)
    with path.open("rb") as file:
        file.seek(header.size)
        for first in range(0, records, step):
            count = min(step, records - first)
            block = np.frombuffer(file.read(count * header.record_bytes), np.uint8)
            if len(block) < count * header.record_bytes:
                raise EntrowatchError("The file shrank while it was being read. Open it again.")
            block = block.reshape(count, -1)
            onsets = np.empty(count)
            annotations: list[RecordAnnotation] = []
            for row, record in enumerate(block):
                stated, found = read_annotations([record[signal.span].tobytes() for signal in notes], header.producer)
                onsets[row] = clock.onset(first + row, stated)
                annotations += found
            for mark in tuple(undone):
                if mark in annotations:
                    annotations.remove(mark)
                    undone.remove(mark)
            markers = [Marker(start + one.onset_s, one.text, incidental=one.incidental) for one in annotations]

            def stamps(signal: _Signal, onsets: Floats = onsets) -> Floats:
                return start + (onsets[:, None] + np.arange(signal.count) * header.record_s / signal.count).ravel()

            for signal, trigger in triggers.items():
                markers += trigger.markers(_codes(block[:, signal.span], signal, header), stamps(signal))
            lasting = tuple(
                Labelled(start + one.onset_s, one.duration_s, one.text) for one in annotations if one.duration_s
            )
            samples = [_physical(block[:, signal.span], signal, header) for signal in signals]
            yield Chunk(np.array(samples, np.float64), stamps(signals[0]), tuple(markers), labelled=lasting)


def _codes(data: NDArray[np.uint8], signal: _Signal, header: _EdfHeader) -> Floats:
    """Decode a trigger channel. In BDF the code is the low 16 bits, above which BioSemi keeps the amplifier's state."""
    digital = decode_integers(data, header.sample_bytes)
    if header.sample_bytes == 3:
        return (digital & 0xFFFF).astype(np.float64)
    return np.round(digital.astype(np.float64) * signal.gain + signal.offset)


def _physical(data: NDArray[np.uint8], signal: _Signal, header: _EdfHeader) -> Floats:
    digital = decode_integers(data, header.sample_bytes)
    values = digital.astype(np.float64) * signal.gain + signal.offset
    return np.where(digital == MISSING, np.nan, values) if header.ours else values


def _all_annotations(path: Path, header: _EdfHeader, records: int) -> tuple[float, list[RecordAnnotation]]:
    """Return the first record's onset and every annotation. One may stand in any record, whatever its time."""
    notes = [signal.span for signal in header.signals if signal.holds_annotations]
    first_s = 0.0
    annotations = []
    with path.open("rb", buffering=0) as file:
        for record in range(records if notes else 0):
            fields = []
            for span in notes:
                file.seek(header.size + record * header.record_bytes + span.start)
                fields.append(file.read(span.stop - span.start))
            onset_s, found = read_annotations(fields, header.producer)
            first_s = first_s if record else onset_s or 0.0
            annotations += found
    return first_s, annotations


def _bad_spans(annotations: list[RecordAnnotation], first_s: float) -> list[BadSpan]:
    spans = []
    for annotation in annotations:
        text, _, lead = annotation.text.partition("@@")  # MNE's notation for a span on a single lead.
        if marks_bad(text):
            spans.append(BadSpan(annotation.onset_s - first_s, annotation.duration_s, [lead] if lead else []))
    return spans


class _RecordClock:
    """Computes record onsets by counting. Only a true gap shifts them, so rounded onsets cause no false gaps."""

    def __init__(self, record_s: float, sample_s: float, may_have_gaps: bool) -> None:
        self._record_s = record_s
        self._sample_s = sample_s
        self._may_have_gaps = may_have_gaps
        self._shift = 0.0

    def onset(self, index: int, stated: float | None) -> float:
        counted = index * self._record_s
        if index == 0:
            self._shift = stated or 0.0
        if self._may_have_gaps:
            if stated is None:
                raise EntrowatchError(f"Record {index + 1} has no time, so gaps cannot be placed. {_EXPORT_AGAIN}")
            if abs(stated - counted - self._shift) > self._sample_s / 2:
                self._shift = stated - counted
        return counted + self._shift
