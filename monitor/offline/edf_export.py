"""A span of a recording folder as one EDF+ file, with its study code, marks and gaps.

The file is continuous, since many readers take no other kind. A gap holds zeros, under an annotation.
"""

import math
import os
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from ...stream.messages import Config, unix_time
from ...stream.recording.archive import Archive, RawFile
from ...stream.recording.bdf import BdfReader
from ...stream.recording.bdf_header import clamp_start, patient_code, plain_labels
from ..output.atomic import atomic_write
from ..output.console import printable, say

_MOST_SAMPLES = 300_000_000
_FULL_SCALE = 32767
_COARSE_UV = 0.5
_SHORTEST_GAP_S = 0.1  # Shorter losses that lie within this of each other get one annotation.


class _FileSlice(NamedTuple):
    """The samples of one file that lie in the span."""

    file: RawFile
    config: Config
    first: int
    stop: int
    place: int
    """The position of its first sample in the new file."""

    def time_at(self, sample: int) -> float:
        return self.file.start + (self.file.end - self.file.start) * sample / self.file.samples


def write_edf(
    archive: Archive, out: Path, within: tuple[float, float], subject: str | None, local: Callable[[float], datetime]
) -> None:
    parts = _parts(archive, within)
    fs = parts[0].config.fs
    record = round(fs)
    length = parts[-1].place + parts[-1].stop - parts[-1].first
    names = list(dict.fromkeys(name for part in parts for name in part.config.channels))
    if length * len(names) > _MOST_SAMPLES:
        hours = _MOST_SAMPLES / len(names) / fs / 3600
        raise EntrowatchError(f"That is {length / fs / 3600:.0f} h. Choose up to {hours:.0f} h, with --from and --to.")
    padded = -(-length // record) * record
    lows, highs = _ranges(parts, names)
    digital, missing = _digitised(parts, names, lows, highs, padded)
    duration_s = round(record / fs, 6)
    signals = [
        edfio.EdfSignal.from_digital(
            row,
            record / duration_s,
            label=label,
            physical_dimension="uV",
            physical_range=(low, high),
            digital_range=(-_FULL_SCALE, _FULL_SCALE),
        )
        for row, label, low, high in zip(digital, plain_labels(names), lows.tolist(), highs.tolist(), strict=True)
    ]
    annotations = [*_marks(archive, parts, length), *_gaps(missing, names, length, fs)]
    annotations += [edfio.EdfAnnotation(length / fs, (padded - length) / fs, "BAD_padding")] * (padded > length)
    start = clamp_start(parts[0].time_at(parts[0].first)).timestamp()
    moment = local(math.floor(start)).replace(microsecond=int(start % 1 * 1000) * 1000)
    name = "Simulated_EEG" if parts[0].config.origin == "simulated" else "X"
    edf = edfio.Edf(
        signals,
        patient=edfio.Patient(code=patient_code(subject), name=name),
        recording=edfio.Recording(startdate=moment.date(), equipment_code="entrowatch"),
        starttime=moment.time(),
        data_record_duration=duration_s,
        annotations=annotations,
    )
    with atomic_write(out) as text, os.fdopen(os.dup(text.fileno()), "wb") as file:
        edf.write(file)
    say(f"Wrote {length / fs:.0f} s of EEG to {out}, from {moment:%Y-%m-%d %H:%M:%S} {moment.tzname()}.")
    step_uv = float((highs - lows).max()) / (2 * _FULL_SCALE)
    if step_uv > _COARSE_UV:
        say(f"Its 16 bits give steps of up to {step_uv:.1f} µV, as the signal swings widely. A shorter span is finer.")


def _parts(archive: Archive, within: tuple[float, float]) -> list[_FileSlice]:
    """Place a run's files by their samples, and a further run by its time."""
    configs = {config.run: config for config in archive.configs()}
    parts: list[_FileSlice] = []
    for file in sorted(archive.files(), key=lambda file: file.start):
        per_s = file.samples / max(file.end - file.start, 1e-9)
        first, stop = (round(min(max((end - file.start) * per_s, 0), file.samples)) if per_s else 0 for end in within)
        part = _FileSlice(file, configs[file.run], first, stop, 0)
        if stop > first and parts:
            last = parts[-1]
            if part.config.fs != last.config.fs:
                raise EntrowatchError("The rate changes within that span. Choose a part of it, with --from and --to.")
            gap = round((part.time_at(first) - last.time_at(last.stop)) * part.config.fs)
            gap = file.position + first - last.file.position - last.stop if file.run == last.file.run else gap
            part = part._replace(place=last.place + last.stop - last.first + max(gap, 0))
        parts += [part] * (stop > first)
    if not parts:
        raise EntrowatchError(f"{archive.folder} holds no EEG in that span. Check --from and --to.")
    return parts


def _pieces(parts: list[_FileSlice], names: list[str]) -> Iterator[tuple[list[int], int, Floats]]:
    """Yield the rows, the place and the samples of each piece. A file that is lost counts as a gap."""
    for part in parts:
        rows = [names.index(name) for name in part.config.channels]
        step = 600 * round(part.config.fs)
        try:
            written = BdfReader(part.file.path)
            for first in range(part.first, part.stop, step):
                yield rows, part.place + first - part.first, written.read(first, min(first + step, part.stop))
        except (OSError, ValueError):
            continue


def _ranges(parts: list[_FileSlice], names: list[str]) -> tuple[Floats, Floats]:
    lows, highs = np.full(len(names), np.nan), np.full(len(names), np.nan)
    for rows, _, samples in _pieces(parts, names):
        lows[rows] = np.fmin(lows[rows], np.fmin.reduce(samples, axis=1, initial=np.nan))
        highs[rows] = np.fmax(highs[rows], np.fmax.reduce(samples, axis=1, initial=np.nan))
    return np.floor(np.nan_to_num(lows)) - 1, np.ceil(np.nan_to_num(highs)) + 1


def _digitised(
    parts: list[_FileSlice], names: list[str], lows: Floats, highs: Floats, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts, and flags for missing samples. Those hold 0, or the lead's middle if 0 is out of range."""

    def counts(samples: Floats, rows: list[int]) -> Floats:
        return np.round((2 * (samples - lows[rows, None]) / (highs - lows)[rows, None] - 1) * _FULL_SCALE)

    every = list(range(len(names)))
    filler = np.where((lows < 0) & (highs > 0), 0, (lows + highs) / 2)
    digital = np.repeat(counts(filler[:, None], every).astype(np.int16), length, axis=1)
    missing = np.ones(digital.shape, bool)
    for rows, place, samples in _pieces(parts, names):
        lacking = np.isnan(samples)
        digital[rows, place : place + samples.shape[1]] = counts(np.where(lacking, filler[rows, None], samples), rows)
        missing[rows, place : place + samples.shape[1]] = lacking
    return digital, missing


def _gaps(missing: np.ndarray, names: list[str], length: int, fs: float) -> Iterator[edfio.EdfAnnotation]:
    everywhere = missing[:, :length].all(axis=0)
    alone = (
        (f"BAD_missing {printable(name)}", row[:length] & ~everywhere) for name, row in zip(names, missing, strict=True)
    )
    for text, flags in (("BAD_gap", everywhere), *alone):
        starts, stops = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
        apart = starts[1:] - stops[:-1] > _SHORTEST_GAP_S * fs
        for start, stop in zip(
            starts[np.r_[True, apart][: len(starts)]], stops[np.r_[apart, True][: len(stops)]], strict=True
        ):
            yield edfio.EdfAnnotation(round(start / fs, 4), round((stop - start) / fs, 4), text)


def _marks(archive: Archive, parts: list[_FileSlice], length: int) -> Iterator[edfio.EdfAnnotation]:
    """Yield the marks. One whose text would make MNE reject the EEG gets the prefix `mark: `."""
    times = [part.time_at(sample) for part in parts for sample in (part.first, part.stop)]
    places = [part.place + sample - part.first for part in parts for sample in (part.first, part.stop)]
    for mark in archive.events(times[0], times[-1] + 0.002, marks=True):
        place = min(float(np.interp(unix_time(mark.time), np.maximum.accumulate(times), places)), length - 1)
        text = printable(mark.text).strip()
        text = f"mark: {text}" if text.lower().startswith(("bad", "edge")) else text
        yield edfio.EdfAnnotation(round(place / parts[0].config.fs, 4), None, text)
