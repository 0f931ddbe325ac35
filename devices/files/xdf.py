"""XDF, as LabRecorder writes it: one EEG stream, and the markers of the others on the same clock.

The samples keep their stamps, so the timeline finds their gaps just as it does live. A file has no times of
arrival, so it is read through once first, to find the true rate and how its clocks are related.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Marker, SourceInfo
from ...stream.source.channels import pick_channels
from ...stream.source.hints import Hints
from ...stream.source.triggers import TriggerChannel, is_trigger
from .eegfile import MAX_FS, MIN_FS, EegFile, assemble, check_rate
from .rate import (
    SLOWEST_SHARE,
    Part,
    burst_step,
    is_usual_rate,
    mean_step,
    nominal_rate,
    off_rate_parts,
    rate_uncertainty,
    with_parts_blanked,
)
from .times import is_unix_time
from .xdf_chunks import Stream
from .xdf_streams import SAME_CLOCK_S, Contents, Packet, offset_by_order, packets, stream_markers, survey

_GUESSED_FS = 256.0
_BLOCK_S = 20.0
_MOST_BLOCK_VALUES = 4_000_000


class _BlockRate(NamedTuple):
    """The rate that the stamps of one block show."""

    hz: float
    uncertainty: float
    samples: int

    def agrees_with(self, fs: float) -> bool:
        return abs(self.hz / fs - 1) <= max(self.uncertainty, 0.011)

    def allows(self, fs: float) -> bool:
        """Tell whether a stream at `fs` could have these stamps. Lost packets lower the rate; nothing raises it."""
        return SLOWEST_SHARE - self.uncertainty < self.hz / fs < 1.015 + self.uncertainty


@dataclass(frozen=True)
class _StampSurvey:
    """What a first pass over the EEG's stamps has shown."""

    block_rates: list[_BlockRate]
    written: Floats
    """A row for each packet: its byte position, and the time at which its last sample ends."""
    first: float
    samples: int
    repeats: int

    def share(self, block_rates: Iterable[_BlockRate]) -> float:
        return sum(block.samples for block in block_rates) / max(1, sum(block.samples for block in self.block_rates))


def open_xdf(path: Path, hints: Hints) -> EegFile:
    contents = survey(path)
    chosen = _choose(contents, hints.stream)
    stream = contents.streams[chosen]
    picked = pick_channels(stream.labels, stream.types, stream.units, hints.channels)
    assumed_fs = hints.fs or (stream.fs if MIN_FS <= stream.fs <= MAX_FS else _GUESSED_FS)
    if stream.fs and not hints.fs:
        check_rate(stream.fs)
    # Samples with no stamp of their own are dated by the stated rate, unless the flag turns out to be right.
    timing = _survey_stamps(packets(contents, chosen, assumed_fs), assumed_fs)
    fs, uses_stamps, rate_note = _rate(stream, timing, hints.fs)
    check_rate(fs)
    if fs != assumed_fs:
        timing = _survey_stamps(packets(contents, chosen, fs), fs)
    markers, marker_notes = _placed_markers(contents, chosen, timing)
    notes = [f"The stream is {stream.name!r}." if len(contents.streams) > 1 else "", rate_note, *marker_notes]
    if contents.damage:
        notes.append(f"It is damaged near byte {contents.damage[0]:,}; what can't be read is left as a gap.")
    if timing.repeats:
        notes.append(f"{timing.repeats:,} samples came twice, and the repeats are left out.")
    info = SourceInfo(
        path.name,
        "XDF",
        fs,
        picked.names,
        left_out=picked.left_out,
        notes=tuple(notes),
        dated=is_unix_time(timing.first),
        exact=not uses_stamps,
        duration_s=timing.samples / fs,
    )

    def chunks() -> Iterator[Chunk]:
        yield Chunk(np.empty((len(picked.indices), 0)), np.empty(0), tuple(markers))
        blocks = _blocks(packets(contents, chosen, fs), fs)
        yield from _chunks(blocks if uses_stamps else _counted(blocks, timing.first, fs), stream, picked.indices, fs)

    return assemble(path, hints, info, [stream.units[index] for index in picked.indices], chunks)


def _choose(contents: Contents, wanted: str | None) -> int:
    """Return the number of the one EEG stream with samples. Never guess among several, which may be two people."""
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


def _blocks(source: Iterable[Packet], fs: float) -> Iterator[tuple[Floats, Floats]]:
    """Join packets into stamps and values that are long enough to show their rate."""
    held: list[Packet] = []
    count = 0
    for packet in source:
        held.append(packet)
        count += len(packet.stamps)
        if count >= _BLOCK_S * fs or count * packet.values.shape[1] >= _MOST_BLOCK_VALUES:
            yield np.concatenate([one.stamps for one in held]), np.vstack([one.values for one in held])
            held.clear()
            count = 0
    if count:
        yield np.concatenate([one.stamps for one in held]), np.vstack([one.values for one in held])


def _survey_stamps(source: Iterable[Packet], fs: float) -> _StampSurvey:
    written = []
    repeats = 0

    def noted() -> Iterator[Packet]:
        nonlocal repeats
        for packet in source:
            repeats += packet.repeats
            if packet.stamps.size:
                written.append((packet.at, packet.stamps[-1] + 1 / fs))
                yield packet

    block_rates = []
    first = 0.0
    samples = 0
    for stamps, _ in _blocks(noted(), fs):
        first = first if samples else float(stamps[0])
        samples += len(stamps)
        step = mean_step(stamps)
        if step > 1e-9:
            uncertainty = rate_uncertainty(1 / step, burst_step(stamps), len(stamps))
            block_rates.append(_BlockRate(1 / step, uncertainty, len(stamps)))
    return _StampSurvey(
        block_rates=block_rates, written=np.reshape(written, (-1, 2)), first=first, samples=samples, repeats=repeats
    )


def _rate(stream: Stream, timing: _StampSurvey, given_fs: float | None) -> tuple[float, bool, str]:
    """Return the rate, whether the stamps may be used, and a note. The stamps decide between the stream and --fs."""
    block_rates = timing.block_rates
    if not block_rates:
        if not (stream.fs or given_fs):
            raise EntrowatchError(f"The stream {stream.name!r} states no rate. Give it with --fs.")
        return given_fs or stream.fs, True, ""
    by_rate = sorted(block_rates)
    samples_so_far = np.cumsum([block.samples for block in by_rate])
    middle = by_rate[np.searchsorted(samples_so_far, samples_so_far[-1] / 2)]
    shown = nominal_rate(middle.hz, 0.011)
    rates = [rate for rate in (given_fs, stream.fs) if rate] or [shown]
    agreeing = [
        rate for rate in rates if timing.share(block for block in block_rates if block.agrees_with(rate)) >= 0.2
    ]
    allowed = [rate for rate in reversed(rates) if middle.allows(rate)]
    advice = f" If that is its true rate, give --fs {shown:g}." if is_usual_rate(shown) and not given_fs else ""
    if agreeing or allowed:
        fs = (agreeing or allowed)[0]
        off_rate = timing.share(block for block in block_rates if not block.allows(fs))
        if off_rate:
            return (
                fs,
                True,
                f"{off_rate:.0%} of its samples do not come at that rate. Where it is far off, they are left out.",
            )
        slow = f"Its time stamps show {middle.hz:.4g} samples a second, so some may be missing.{advice}"
        return fs, True, "" if middle.agrees_with(fs) else slow
    conflict = f"time stamps show {middle.hz:.4g} samples a second"
    if given_fs:
        return given_fs, False, f"Its {conflict}. They are not used: the rate is that of --fs."
    lacking = "Samples were lost or repeated, or the stamps are wrong."
    raise EntrowatchError(
        f"The stream {stream.name!r} states {stream.fs:g} Hz, but its {conflict}.{advice or ' ' + lacking}"
    )


def _counted(blocks: Iterable[tuple[Floats, Floats]], first: float, fs: float) -> Iterator[tuple[Floats, Floats]]:
    done = 0
    for stamps, values in blocks:
        yield first + (done + np.arange(len(stamps))) / fs, values
        done += len(stamps)


def _chunks(
    blocks: Iterable[tuple[Floats, Floats]], stream: Stream, leads: tuple[int, ...], fs: float
) -> Iterator[Chunk]:
    names = {k: label or "Trigger" for k, label in enumerate(stream.labels) if is_trigger(label, stream.types[k])}
    triggers = {k: TriggerChannel(name) for k, name in names.items()}
    off_rate: list[Part] = []
    for stamps, values in blocks:
        markers = [marker for k, trigger in triggers.items() for marker in trigger.markers(values[:, k], stamps)]
        if off_rate and len(stamps) < 4 * fs:  # An end that is too short to show its rate goes with what came before.
            off_rate = [off_rate[-1]._replace(rows=slice(0, len(stamps)))]
        else:
            off_rate = off_rate_parts(stamps, fs, burst_step(stamps), SLOWEST_SHARE)
        samples, stamps, left_out = with_parts_blanked(values[:, leads].T, stamps, off_rate, fs)
        yield Chunk(samples, stamps, (*markers, *left_out))


def _placed_markers(contents: Contents, chosen: int, timing: _StampSurvey) -> tuple[list[Marker], list[str]]:
    """Return the other streams' markers on the EEG's clock, and notes on those that were moved or dropped."""
    if not timing.samples:
        return [], []
    earliest = min(timing.first, timing.written[:, 1].min()) - SAME_CLOCK_S
    latest = timing.written[:, 1].max() + SAME_CLOCK_S

    def within(markers: list[Marker], shift_s: float) -> list[Marker]:
        return [replace(one, stamp=one.stamp + shift_s) for one in markers if earliest < one.stamp + shift_s < latest]

    placed = []
    notes = []
    for number, markers in stream_markers(contents, chosen).items():
        name = contents.streams[number].name
        kept = within(markers, 0.0)
        if markers and not kept and (shift_s := _clock_offset(contents, number, markers[0].stamp, timing)):
            kept = within(markers, shift_s)
            notes += [f"The markers of {name!r} are on another clock, and may be off by a second."] * bool(kept)
        if len(kept) < len(markers):
            notes.append(f"{len(markers) - len(kept)} markers of {name!r} lie outside the EEG, and are left out.")
        placed += kept
    return placed, notes


def _clock_offset(contents: Contents, number: int, stamp: float, timing: _StampSurvey) -> float | None:
    """Return what to add to the stamps of a stream of markers, such as `stamp`, to get the EEG's, if that is known."""
    if is_unix_time(stamp):  # The header's date is that of the first sample.
        return None if contents.started is None or is_unix_time(timing.first) else timing.first - contents.started
    checks = contents.clocks[number].checks
    by_order = offset_by_order(checks, timing.written)
    if by_order is None and len(checks) and contents.started and is_unix_time(timing.first):
        return contents.started - float(checks[:, 1].min())
    return by_order
