"""A recording's markers and labelled stretches, timed in the same seconds as its readings."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...devices.files import EegFile
from ...stream.messages import unix_time
from ...stream.pipeline import runs
from ...stream.source import Chunk, Labelled, Marker, SourceInfo
from ...stream.timing.timeline import Gap, Mark, Timeline


@dataclass
class Annotations:
    """A recording's annotations, in seconds from the first sample. A folder's runs are laid end to end."""

    markers: list[Marker] = field(default_factory=list)
    labelled: list[Labelled] = field(default_factory=list)
    run_lengths_s: list[float] = field(default_factory=list)
    run_starts: list[float] = field(default_factory=list)
    """Each run's start in Unix time, where there are several runs."""

    def offset_s(self, time: str | None) -> float:
        """Return the seconds that come before the run in which a time lies."""
        begun = [k for k, start in enumerate(self.run_starts) if time and start < unix_time(time)]
        return sum(self.run_lengths_s[: max(begun, default=0)])


def read_annotations(recording: EegFile) -> Annotations:
    info = recording.info
    if info.exact and info.format != "recording folder":
        return _by_their_stamps(info, recording.chunks())
    found = Annotations()
    for run in runs(info, recording.chunks()):
        _add_through_the_timeline(found, info, run)
    return found


def _by_their_stamps(info: SourceInfo, chunks: Iterable[Chunk]) -> Annotations:
    markers: list[Marker] = []
    labelled: list[Labelled] = []
    ends = []
    for chunk in chunks:
        markers += chunk.markers
        labelled += chunk.labelled
        ends += [*chunk.stamps[:1], *chunk.stamps[-1:]]
    origin = float(ends[0])
    return Annotations(
        markers=[replace(marker, stamp=marker.stamp - origin) for marker in markers],
        labelled=[replace(label, stamp=label.stamp - origin) for label in labelled],
        run_lengths_s=[float(max(ends)) - origin + 1 / info.fs],
    )


def _add_through_the_timeline(found: Annotations, info: SourceInfo, chunks: Iterable[Chunk]) -> None:
    """Place uneven stamps as the analysis will, by passing each through a Timeline as a numbered marker."""
    timeline = Timeline(info.fs, info.exact)
    offset_s = sum(found.run_lengths_s)
    stamps: list[float] = []
    seconds: list[float] = []
    markers: list[tuple[int, Marker]] = []
    labelled: list[tuple[int, int, str]] = []
    pending: list[Marker] = []
    first_stamp = math.nan
    position = 0

    def numbered(stamp: float) -> int:
        pending.append(Marker(stamp, str(len(seconds))))
        stamps.append(stamp)
        seconds.append(math.nan)
        return len(seconds) - 1

    def place(items: Iterable[Any]) -> None:
        nonlocal position
        for item in items:
            if isinstance(item, Mark):
                at = int(item.text)
                is_before_the_eeg = item.seconds == offset_s == 0 and stamps[at] < first_stamp
                seconds[at] = stamps[at] - first_stamp if is_before_the_eeg else offset_s + item.seconds
            elif isinstance(item, Gap):
                position += item.n_samples
            elif isinstance(item, np.ndarray):
                position += item.shape[1]

    for chunk in chunks:
        if math.isnan(first_stamp) and len(chunk.stamps):
            first_stamp = float(chunk.stamps[0])
        markers += [(numbered(marker.stamp), marker) for marker in chunk.markers]
        labelled += [(numbered(x.stamp), numbered(x.stamp + x.duration_s), x.text) for x in chunk.labelled]
        place(timeline.push(replace(chunk, markers=tuple(pending))))
        pending.clear()
    place(timeline.finish())
    found.markers += [replace(marker, stamp=seconds[at]) for at, marker in markers]
    found.labelled += [Labelled(seconds[start], seconds[end] - seconds[start], text) for start, end, text in labelled]
    found.run_starts.append(first_stamp)
    found.run_lengths_s.append(position / info.fs)
