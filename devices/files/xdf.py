"""XDF, as LabRecorder writes it: one EEG stream, and the markers of the others on the same clock."""

from array import array
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Marker, SourceInfo
from ...stream.source.channels import pick_channels
from ...stream.source.hints import Hints
from . import xdf_chunks as xdf
from .eegfile import EegFile, assemble, check_rate, piece_length
from .rate import mean_step, nominal_rate
from .times import is_unix_time

# Clock offsets that differ by more than this belong to different runs of the clock.
_RESET_S = 1.0
_GUESSED_FS = 256.0


class _Clock:
    """Maps one stream's stamps onto the recorder's clock, by a line for each run between resets."""

    def __init__(self, offsets: "array[float]") -> None:
        """`offsets` holds triples: the byte position, the stream's time, and the offset."""
        table = np.array(offsets).reshape(-1, 3)
        table = table[np.isfinite(table).all(axis=1)]
        resets = (np.diff(table[:, 1]) < 0) | (np.abs(np.diff(table[:, 2])) > _RESET_S)
        runs = np.split(table, np.flatnonzero(resets) + 1) if len(table) else []
        # A lone offset among longer runs is a slow reply, not a reset.
        runs = [run for run in runs if len(run) > 1] or runs
        self._starts = [run[0, 0] for run in runs]
        self._lines = [_line(run[:, 1], run[:, 2]) for run in runs]

    def correct(self, stamps: Floats, at: int) -> Floats:
        """`at` is where the stamps lie in the file: after a reset, they come before its first offset."""
        if not self._lines or not stamps.size or is_unix_time(stamps[0]):
            return stamps
        run = bisect(self._starts, at)
        first, last, level, slope = np.array(self._lines[max(0, run - 2) : run + 1]).T[:, :, None]
        nearest = np.clip(stamps, first, last)
        # Of two runs that both cover a stamp, the one that was going on in the file is right.
        distance = np.abs(stamps - nearest) + 5.0 * (np.arange(len(first)) != min(run, 2) - 1)[:, None]
        offsets = level + slope * (nearest - first)
        return stamps + offsets[distance.argmin(axis=0), np.arange(len(stamps))]


def _line(times: Floats, offsets: Floats) -> tuple[float, float, float, float]:
    """The span, and the level and slope of a line through medians, which slow replies do not move."""
    half = len(times) // 2
    spans = times[len(times) - half :] - times[:half]
    slope = (
        float(np.median((offsets[len(times) - half :] - offsets[:half]) / spans)) if half > 2 and spans.all() else 0.0
    )
    return times[0], times[-1], float(np.median(offsets - slope * (times - times[0]))), slope


@dataclass(frozen=True)
class _Contents:
    streams: dict[int, xdf.Stream]
    clocks: dict[int, _Clock]
    counts: Counter[int]
    damage: list[int]
    """Where it is, in bytes."""


def open_xdf(path: Path, hints: Hints) -> EegFile:
    contents = _survey(path)
    chosen = _choose(contents, hints.stream)
    stream = contents.streams[chosen]
    picked = pick_channels(stream.labels, stream.types, stream.units, hints.channels)
    if stream.fs:
        check_rate(stream.fs)

    def raw(fs: float) -> Iterator[Chunk]:
        return _chunks(path, contents, chosen, list(picked.indices), fs)

    stamps = next(raw(stream.fs or hints.fs or _GUESSED_FS)).stamps
    step = mean_step(stamps)
    fs = stream.fs or hints.fs or (step and nominal_rate(1 / step, 0.011))
    if not fs:
        raise EntrowatchError(f"The stream {stream.name!r} states no rate. Give it with --fs.")
    check_rate(fs)
    notes = [f"The stream is {stream.name!r}."] if len(contents.streams) > 1 else []
    if contents.damage:
        notes.append(f"It is damaged near byte {contents.damage[0]:,}; what can't be read is left as a gap.")
    if len(stamps) > 10 * fs and step and abs(step * fs - 1) > 0.02:
        notes.append(f"Its time stamps show {1 / step:.4g} samples a second, not {fs:g}.")
    info = SourceInfo(
        path.name,
        "XDF",
        fs,
        picked.names,
        left_out=picked.left_out,
        notes=tuple(notes),
        dated=bool(stamps.size) and is_unix_time(stamps[0]),
        duration_s=contents.counts[chosen] / fs,
    )
    return assemble(path, hints, info, [stream.units[index] for index in picked.indices], lambda: raw(fs))


def _survey(path: Path) -> _Contents:
    streams: dict[int, xdf.Stream] = {}
    offsets: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
    counts: Counter[int] = Counter()
    damage = []
    with path.open("rb") as file:
        for place in xdf.places(file):
            try:
                if place.tag == xdf.DAMAGE:
                    damage.append(place.at)
                elif place.tag == xdf.STREAM_HEADER:
                    streams.setdefault(place.stream, xdf.read_stream(file, place))
                elif place.tag == xdf.CLOCK_OFFSET:
                    offsets[place.stream].extend((place.at, *xdf.read_offset(file, place)))
                elif place.tag == xdf.SAMPLES:
                    counts[place.stream] += min(xdf.read_count(file, place), place.size)
            except xdf.Damaged:
                damage.append(place.at)
    # A stream whose header is lost may be the EEG, or a second person's.
    if damage and (not counts or any(number not in streams and counts[number] > 1000 for number in counts)):
        raise xdf.Damaged(damage[0])
    clocks = {number: _Clock(offsets[number]) for number in streams}
    return _Contents(streams=streams, clocks=clocks, counts=counts, damage=damage)


def _choose(contents: _Contents, wanted: str | None) -> int:
    """The one EEG stream with samples. Between several it never guesses, since they may be two people."""
    streams = contents.streams
    usable = [number for number, stream in streams.items() if stream.dtype and contents.counts[number]]
    if wanted is not None:
        named = [number for number in usable if streams[number].name.casefold() == wanted.casefold()]
        usable = named or [number for number in usable if str(number) == wanted]
    eeg = [number for number in usable if streams[number].type.lower() in ("eeg", "exg")]
    fitting = eeg or (usable if wanted is not None else [])
    if len(fitting) == 1:
        return fitting[0]
    listed = "; ".join(
        f"{number}: {stream.name} ({stream.type}, {stream.fs:g} Hz, {contents.counts[number]} samples)"
        for number, stream in streams.items()
    )
    if not listed:
        raise EntrowatchError("It holds no streams. Check that the recording was saved in full.")
    fault = "several EEG streams" if fitting else f"no {'EEG' if wanted is None else repr(wanted)} stream with samples"
    raise EntrowatchError(f"It has {fault}. Choose one by name or number with --stream. {listed}.")


def _chunks(path: Path, contents: _Contents, chosen: int, indices: list[int], fs: float) -> Iterator[Chunk]:
    length = piece_length(fs, len(indices))
    samples = [np.empty((len(indices), 0))]
    stamps = [np.empty(0)]
    markers: list[Marker] = []
    held = 0
    for part in _parts(path, contents, chosen, indices, fs):
        samples.append(part.samples)
        stamps.append(part.stamps)
        markers += part.markers
        held += len(part.stamps)
        if held >= length:
            yield Chunk(np.hstack(samples), np.concatenate(stamps), tuple(markers))
            del samples[1:], stamps[1:], markers[:]
            held = 0
    yield Chunk(np.hstack(samples), np.concatenate(stamps), tuple(markers))


def _parts(path: Path, contents: _Contents, chosen: int, indices: list[int], fs: float) -> Iterator[Chunk]:
    """One for each chunk of the EEG or of markers that can be read."""
    marking = {
        number
        for number, stream in contents.streams.items()
        if not stream.fs and (stream.dtype is None or stream.type.lower().startswith(("marker", "event")))
    }
    last = dict.fromkeys(contents.streams, 0.0)
    after_damage = False
    with path.open("rb") as file:
        for place in xdf.places(file):
            after_damage |= place.tag == xdf.DAMAGE
            number = place.stream
            if place.tag != xdf.SAMPLES or (number != chosen and number not in marking):
                continue
            try:
                read = xdf.read_numbers if number == chosen else xdf.read_texts
                stated, values = read(file, place, contents.streams[number])
            except xdf.Damaged:
                after_damage |= number == chosen
                continue
            if not stated.size:
                continue
            own = _completed(stated, last[number], 1 / fs if number == chosen else 0.0)
            last[number] = own[-1]
            stamps = contents.clocks[number].correct(own, place.at)
            if number == chosen:
                samples = np.asarray(values)[:, indices].T.astype(np.float64)
                if after_damage:  # Samples without stamps would hide the gap, and be measured across it.
                    samples[:, 0] = np.nan
                after_damage = False
                yield Chunk(samples, stamps)
            else:
                pairs = zip(stamps.tolist(), values, strict=True)
                markers = tuple(Marker(stamp, str(text)) for stamp, text in pairs if text)
                yield Chunk(np.empty((len(indices), 0)), np.empty(0), markers)


def _completed(stamps: Floats, last: float, step_s: float) -> Floats:
    """A sample with no stamp comes one step after the one before it."""
    known = np.abs(stamps) < 1e15
    if known.all():
        return stamps
    rows = np.arange(len(stamps) + 1)
    anchors = np.maximum.accumulate(rows * np.append(True, known))
    return np.add(np.append(last, stamps)[anchors], (rows - anchors) * step_s)[1:]
