"""An opened file, and the last steps of every reader: microvolts, bounded pieces, masked spans and named errors."""

import math
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Flags, Floats
from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Labelled, Marker, SourceInfo
from ...stream.source.channels import is_site, numbered_by_bank, same_site
from ...stream.source.hints import Hints
from ...stream.source.units import Scale, find_scale

MIN_FS = 32.0
MAX_FS = 50_000.0
SIMULATED_NOTE = "Its EEG is simulated."
_PIECE_S = 30
_PIECE_VALUES = 1_000_000
# The most flat pieces to skip while looking for a signal whose size confirms the unit.
_MOST_FLAT_PIECES = 120

Pieces = Callable[[], Iterator[Chunk]]


@dataclass(frozen=True)
class EegFile:
    """What was understood of a file, and its samples. It holds no open handle."""

    info: SourceInfo
    _pieces: Pieces = field(repr=False)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the samples in microvolts from the start, at most 30 s at a time.

        Damage that lies beyond the file's beginning raises EntrowatchError when it is reached.
        """
        return self._pieces()


def assemble(path: Path, hints: Hints, info: SourceInfo, units: Sequence[str], raw: Pieces) -> EegFile:
    """Build the EegFile. `raw` gives chunks of any length, in the `units` that the file states."""
    length = piece_length(info.fs, len(info.channels))
    scale = _scale(_stretches(in_pieces(raw(), info), length), units, hints.unit, info)
    notes = [*info.notes, scale.note]
    if hints.fs is not None and not abs(hints.fs - info.fs) <= 1e-4 * info.fs:
        notes.append(f"The file's own rate is used, not --fs {hints.fs:g}.")
    if numbered_by_bank(info.channels + info.left_out) and any(map(is_site, info.channels)):
        notes.append("Its channels are named by socket, so A1, C3 and the like are not ears or 10-20 sites.")

    def pieces() -> Iterator[Chunk]:
        for chunk in with_named_errors(path, in_pieces(raw(), info)):
            samples = np.ascontiguousarray(scale.apply(chunk.samples))
            samples[np.isinf(samples)] = np.nan
            yield replace(chunk, samples=samples)

    origin = "simulated" if info.origin == "simulated" else "replay"
    info = replace(info, unit=scale.unit, unit_guessed=scale.doubtful, notes=tuple(filter(None, notes)), origin=origin)
    return EegFile(info, pieces)


def piece_length(fs: float, channels: int) -> int:
    """Return the number of samples to read at a time."""
    return max(1, min(round(_PIECE_S * fs), _PIECE_VALUES // channels))


def check_rate(fs: float) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        raise EntrowatchError(
            f"A rate of {fs:g} Hz is outside the limits for an EEG waveform, {MIN_FS:g} to {MAX_FS:g} Hz. "
            "Export the raw signal, or choose its channels with --channels."
        )


def with_named_errors(path: Path, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Apply `naming_errors` to the reading only, since the caller may resume in another thread, or never."""
    while True:
        with naming_errors(path):
            chunk = next(chunks, None)
        if chunk is None:
            return
        yield chunk


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    """Turn each error of reading into an EntrowatchError that names the file."""
    try:
        # A damaged file may hold any number, and what overflows becomes a missing value.
        with np.errstate(all="ignore"):
            yield
    except EntrowatchError as error:
        if str(error).startswith(path.name):
            raise
        raise EntrowatchError(f"{path.name}: {error}") from None
    except FileNotFoundError as error:
        raise EntrowatchError(f"{error.filename or path} does not exist. Check the path.") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise EntrowatchError(f"{path} cannot be read: {cause}. Check the file, or copy it again.") from None


def in_pieces(chunks: Iterator[Chunk], info: SourceInfo) -> Iterator[Chunk]:
    """Split long chunks. A marker goes with the first piece that reaches its stamp, or else comes last."""
    length = piece_length(info.fs, len(info.channels))
    waiting: list[Marker] = []
    labelled: tuple[Labelled, ...] = ()
    channels = 0
    for chunk in chunks:
        channels = len(chunk.samples)
        if chunk.markers:
            waiting = sorted([*waiting, *chunk.markers], key=lambda marker: marker.stamp)
        labelled += chunk.labelled
        for start in range(0, len(chunk.stamps), length):
            stamps = chunk.stamps[start : start + length]
            end = stamps.max()
            due = tuple(waiting[: bisect_right(waiting, end, key=lambda marker: marker.stamp)])
            del waiting[: len(due)]
            yield Chunk(chunk.samples[:, start : start + length], stamps, due, labelled=labelled)
            labelled = ()
    if waiting or labelled:
        yield Chunk(np.empty((channels, 0)), np.empty(0), tuple(waiting), labelled=labelled)


def _scale(stretches: Iterator[Floats], units: Sequence[str], given: str | None, info: SourceInfo) -> Scale:
    scale = None
    for stretch in islice(stretches, _MOST_FLAT_PIECES):
        scale = find_scale(stretch, units, given, info.name, info.fs)
        if scale.checked:
            break
    if scale is None:
        raise EntrowatchError("It holds no samples. Check that the recording was saved in full.")
    return scale


def _stretches(chunks: Iterator[Chunk], length: int) -> Iterator[Floats]:
    """Yield stretches of one length, so that the guessed unit does not depend on a format's chunk size."""
    held: Floats | None = None
    for chunk in chunks:
        held = chunk.samples if held is None else np.hstack([held, chunk.samples])
        if held.shape[1] >= length:
            yield held[:, :length]
            held = held[:, length:]
    if held is not None and held.size:
        yield held


class BadSpan(NamedTuple):
    """A stretch that the user has marked as bad, by MNE's convention."""

    start_s: float
    """Seconds from the first sample."""
    duration_s: float
    leads: Collection[str] = ()
    """The leads that it applies to. Empty means all."""


def marks_bad(text: str) -> bool:
    return text.lower().startswith("bad")


def with_masked(file: EegFile, spans: Iterable[BadSpan]) -> EegFile:
    """Add the spans to the file's mask, and a note that says so."""
    info = file.info
    kept = [span for span in spans if span.duration_s > 0 and math.isfinite(span.start_s + span.duration_s)]
    if not kept:
        return file
    edges_s = np.array([(span.start_s, span.start_s + span.duration_s) for span in kept])
    begins, ends = np.clip(np.round(edges_s * info.fs), 0, 2**62).astype(np.int64).T
    rows = [
        [not span.leads or any(same_site(lead, named) for named in span.leads) for lead in info.channels]
        for span in kept
    ]

    def mask(first: int, stop: int) -> Flags:
        bad = info.mask(first, stop) if info.mask else np.zeros((len(info.channels), stop - first), bool)
        for k in np.flatnonzero((begins < stop) & (ends > first)):
            bad[rows[k], max(0, begins[k] - first) : ends[k] - first] = True
        return bad

    note = "What is marked as bad is masked."
    return replace(file, info=replace(info, mask=mask, notes=tuple(dict.fromkeys((*info.notes, note)))))
