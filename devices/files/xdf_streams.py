"""The streams of an XDF file: their samples, their markers, and bringing their stamps onto one clock."""

from array import array
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Flags, Floats
from ...stream.source import Marker
from . import xdf_chunks as xdf
from .times import is_unix_time

_REMEMBERED = 8192  # The number of past samples among which a repeated packet is looked for.
SAME_CLOCK_S = 60.0
"""Times that lie further apart than this, though written together, are on different clocks."""
_RESET_S = 1.0  # Clock offsets that differ by more than this belong to different runs of the clock.
_MOST_SCATTER_S = 1.5


class StreamClock:
    """Maps one stream's stamps onto the recorder's clock, with a fitted line for each run between clock resets."""

    def __init__(self, offsets: "array[float]") -> None:
        """Fit the lines. `offsets` holds triples: the byte position, the stream's time, and the offset."""
        table = np.array(offsets).reshape(-1, 3)
        table = table[np.isfinite(table).all(axis=1)]
        resets = (np.diff(table[:, 1]) < 0) | (np.abs(np.diff(table[:, 2])) > _RESET_S)
        runs = np.split(table, np.flatnonzero(resets) + 1) if len(table) else []
        # A lone offset among longer runs is a slow reply, not a reset.
        runs = [run for run in runs if len(run) > 1] or runs
        self._starts = [run[0, 0] for run in runs]
        self.checks = np.column_stack([table[:, 0], table[:, 1] + table[:, 2]])
        """For each offset, its byte position and its time on the recorder's clock."""
        self._lines = [_line(run[:, 1], run[:, 2]) for run in runs]

    def correct(self, stamps: Floats, at: int) -> Floats:
        """Map stamps found at byte `at`. The first stamps after a reset lie in the file before its first offset."""
        if not self._lines or not stamps.size or is_unix_time(stamps[0]):
            return stamps
        run = bisect(self._starts, at)
        first, last, level, slope = np.array(self._lines[max(0, run - 2) : run + 1]).T[:, :, None]
        nearest = np.clip(stamps, first, last)
        # Of two runs that both cover a stamp, the one that was going on in the file is right.
        distance = np.abs(stamps - nearest) + 5.0 * (np.arange(len(first)) != min(run, 2) - 1)[:, None]
        offsets = level + slope * (nearest - first)
        return stamps + offsets[distance.argmin(axis=0), np.arange(len(stamps))]


@dataclass(frozen=True)
class Contents:
    path: Path
    streams: dict[int, xdf.Stream]
    clocks: dict[int, StreamClock]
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
        for location in xdf.chunk_locations(file):
            try:
                if location.tag == xdf.DAMAGE:
                    damage.append(location.at)
                elif location.tag == xdf.STREAM_HEADER:
                    streams.setdefault(location.stream, xdf.read_stream(file, location))
                elif location.tag == xdf.CLOCK_OFFSET:
                    offsets[location.stream].extend((location.at, *xdf.read_offset(file, location)))
                elif location.tag == xdf.SAMPLES:
                    counts[location.stream] += min(xdf.read_count(file, location), location.size)
            except xdf.XdfDamageError:
                damage.append(location.at)
    # A stream whose header is lost may be the EEG, or a second person's.
    if damage and (not counts or any(number not in streams and counts[number] > 1000 for number in counts)):
        raise xdf.XdfDamageError(damage[0])
    clocks = {number: StreamClock(offsets[number]) for number in streams}
    return Contents(path=path, streams=streams, clocks=clocks, counts=counts, damage=damage, started=started)


def packets(contents: Contents, number: int, fs: float) -> Iterator[Packet]:
    """Yield each chunk of a stream that can be read. `fs` dates the samples that have no stamp."""
    last = 0.0
    after_damage = False
    repeats = _Repeats()
    with contents.path.open("rb") as file:
        for location in xdf.chunk_locations(file):
            after_damage |= location.tag == xdf.DAMAGE
            if location.tag != xdf.SAMPLES or location.stream != number:
                continue
            try:
                stated, values = xdf.read_numbers(file, location, contents.streams[number])
            except xdf.XdfDamageError:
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
            yield Packet(
                location.at, contents.clocks[number].correct(stamps, location.at), values, len(fresh) - len(stamps)
            )


def stream_markers(contents: Contents, but: int) -> dict[int, list[Marker]]:
    """Return the markers of each stream of markers, except the stream `but`."""
    found: dict[int, list[Marker]] = {
        number: [] for number, stream in contents.streams.items() if number != but and _holds_markers(stream)
    }
    last_stamps = dict.fromkeys(found, 0.0)
    last_texts = dict.fromkeys(found, "")
    with contents.path.open("rb") as file:
        for location in xdf.chunk_locations(file) if found else ():
            number = location.stream
            if location.tag != xdf.SAMPLES or number not in found:
                continue
            stream = contents.streams[number]
            try:
                stated, texts = xdf.read_texts(file, location, stream)
            except xdf.XdfDamageError:
                continue
            if not texts:
                continue
            own = _completed(in_seconds(stated), last_stamps[number], 1 / stream.fs if stream.fs >= 1 else 0.0)
            last_stamps[number] = own[-1]
            for stamp, text in zip(contents.clocks[number].correct(own, location.at).tolist(), texts, strict=True):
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


def _line(times: Floats, offsets: Floats) -> tuple[float, float, float, float]:
    """Return the first and last time, and the level and slope of a line through medians, which outliers don't move."""
    half = len(times) // 2
    spans = times[len(times) - half :] - times[:half]
    slope = (
        float(np.median((offsets[len(times) - half :] - offsets[:half]) / spans)) if half > 2 and spans.all() else 0.0
    )
    return times[0], times[-1], float(np.median(offsets - slope * (times - times[0]))), slope


def in_seconds(stamps: Floats) -> Floats:
    """Convert Unix time in milli-, micro- or nanoseconds, as a live stream may also have it."""
    first = next((stamp for stamp in stamps if stamp == stamp), 0.0)
    return stamps / next((unit for unit in (1e3, 1e6, 1e9) if is_unix_time(first / unit)), 1.0)


def offset_by_order(checks: Floats, written: Floats) -> float | None:
    """Return what to add to the recorder's clock to get a stream's, or None if the file's order does not tell.

    A recorder writes samples and clock offsets as they come. So the stream's last stamp before an offset is that
    offset's time, or a little earlier. Both arguments have rows of a byte position and a time.
    """
    before = np.searchsorted(written[:, 0], checks[:, 0]) - 1
    amid = (before >= 0) & (before < len(written) - 1)
    distances = written[before[amid], 1] - checks[amid, 1]
    if len(np.unique(before[amid])) < 2:
        return None
    low, high = np.quantile(distances, [0.1, 0.9])
    return float(high) if high - low < _MOST_SCATTER_S else None
