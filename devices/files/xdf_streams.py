"""The streams of an XDF file: what there is, the samples of one, and the markers of the others."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Flags, Floats
from ...stream.source import Marker
from . import xdf_chunks as xdf
from .xdf_clocks import Clock, in_seconds

_REMEMBERED = 8192  # The number of past samples among which a repeated packet is looked for.


@dataclass(frozen=True)
class Contents:
    path: Path
    streams: dict[int, xdf.Stream]
    clocks: dict[int, Clock]
    counts: Counter[int]
    damage: list[int]
    """The byte positions of any damage."""
    started: float | None
    """The Unix time in the file's header."""


class Packet(NamedTuple):
    """One chunk of a stream of numbers."""

    at: int
    stamps: Floats
    values: Floats
    """An array of (n, channels)."""
    repeats: int
    """The number of samples that were dropped from it as repeats."""


def survey(path: Path) -> Contents:
    streams: dict[int, xdf.Stream] = {}
    offsets: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))
    counts: Counter[int] = Counter()
    damage = []
    with path.open("rb") as file:
        started = xdf.read_start(file)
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
    clocks = {number: Clock(offsets[number]) for number in streams}
    return Contents(path=path, streams=streams, clocks=clocks, counts=counts, damage=damage, started=started)


def packets(contents: Contents, number: int, fs: float) -> Iterator[Packet]:
    """Yield each chunk of a stream that can be read. `fs` dates the samples that have no stamp."""
    last = 0.0
    after_damage = False
    repeats = _Repeats()
    with contents.path.open("rb") as file:
        for place in xdf.places(file):
            after_damage |= place.tag == xdf.DAMAGE
            if place.tag != xdf.SAMPLES or place.stream != number:
                continue
            try:
                stated, values = xdf.read_numbers(file, place, contents.streams[number])
            except xdf.Damaged:
                after_damage = True
                continue
            if not stated.size:
                continue
            stamps = _completed(in_seconds(stated), last, 1 / fs)
            last = stamps[-1]
            values = values.astype(np.float64)
            fresh = ~repeats.among(stamps, values)
            if not fresh.all():
                stamps = stamps[fresh]
                values = values[fresh]
            if after_damage and stamps.size:  # Samples without stamps would hide the gap, and be measured across it.
                values[0] = np.nan
                after_damage = False
            yield Packet(place.at, contents.clocks[number].correct(stamps, place.at), values, len(fresh) - len(stamps))


def stream_markers(contents: Contents, but: int) -> dict[int, list[Marker]]:
    """Return the markers of each stream of markers, except the stream `but`."""
    found: dict[int, list[Marker]] = {
        number: [] for number, stream in contents.streams.items() if number != but and _holds_markers(stream)
    }
    last_stamps = dict.fromkeys(found, 0.0)
    last_texts = dict.fromkeys(found, "")
    with contents.path.open("rb") as file:
        for place in xdf.places(file) if found else ():
            number = place.stream
            if place.tag != xdf.SAMPLES or number not in found:
                continue
            stream = contents.streams[number]
            try:
                stated, texts = xdf.read_texts(file, place, stream)
            except xdf.Damaged:
                continue
            if not texts:
                continue
            own = _completed(in_seconds(stated), last_stamps[number], 1 / stream.fs if stream.fs >= 1 else 0.0)
            last_stamps[number] = own[-1]
            for stamp, text in zip(contents.clocks[number].correct(own, place.at).tolist(), texts, strict=True):
                repeats_its_state = stream.fs and stream.dtype and text == last_texts[number]
                last_texts[number] = text
                if text and not repeats_its_state:
                    found[number].append(Marker(stamp, text, stream.name))
    return found


def _holds_markers(stream: xdf.Stream) -> bool:
    return stream.type.lower().startswith(("marker", "event")) or (stream.dtype is None and not stream.fs)


def _completed(stamps: Floats, last: float, step_s: float) -> Floats:
    """Date each sample that has no stamp one step after the one before it."""
    known = np.abs(stamps) < 1e15
    if known.all():
        return stamps
    rows = np.arange(len(stamps) + 1)
    anchors = np.maximum.accumulate(rows * np.append(True, known))
    return np.add(np.append(last, stamps)[anchors], (rows - anchors) * step_s)[1:]


class _Repeats:
    """Finds packets that were sent again: the stamps step back, and the same stamps and values came before."""

    def __init__(self) -> None:
        self._stamps = np.empty(0)
        self._sums = np.empty(0)
        self._repeating = False

    def among(self, stamps: Floats, values: Floats) -> Flags:
        known = len(self._stamps)
        all_stamps = np.append(self._stamps, stamps)
        all_sums = np.append(self._sums, values @ np.sqrt(np.arange(2, values.shape[1] + 2)))
        self._stamps = all_stamps[-_REMEMBERED:]
        self._sums = all_sums[-_REMEMBERED:]
        steps_back = np.diff(all_stamps, prepend=-np.inf)[known:] < 0
        if not (self._repeating or steps_back.any()):
            return np.zeros(len(stamps), bool)
        near = np.flatnonzero(all_stamps >= stamps.min())
        seen = np.ones(len(all_stamps), bool)
        seen[near[np.unique(all_stamps[near] + 1j * all_sums[near], return_index=True, equal_nan=False)[1]]] = False
        repeated = seen[known:]
        for k in range(len(repeated)):
            self._repeating = repeated[k] = repeated[k] and (self._repeating or steps_back[k])
        return repeated
