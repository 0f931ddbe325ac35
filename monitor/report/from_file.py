"""Analyse an EEG file for the report."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from msgspec.structs import replace

from ...devices.files import EegFile
from ...devices.files.times import LOCAL_TIME_NOTE
from ...stream.days.sums import FileDays
from ...stream.errors import EntrowatchError
from ...stream.events import make_event
from ...stream.measures.table import computed
from ...stream.messages import iso_time
from ...stream.pipeline import Note, Output, Pipeline
from ...stream.readings import Reading
from ...stream.settings import Settings
from ...stream.timing.timeline import Gap, Item, Timeline
from ..output.progress import Progress
from .clock import ALWAYS, Clock
from .recording import Excerpt, Recording, RecordingDays, RunSpan, TimedNote, cut
from .series import Collector


def from_file(
    file: EegFile, settings: Settings, clock: Clock, progress: Progress, within: tuple[float, float] = ALWAYS
) -> Recording | None:
    """Analyse the file. Return None if it has nothing `within` those times."""
    info = file.info
    timed_notes = []
    notes = list(file.info.notes)
    pipeline = Pipeline(info, settings, on_warning=lambda text: _warn(text, notes, progress))
    collector = Collector(
        info.channels, settings.window_s, (info.duration_s or 0) / settings.hop_s, [settings.stored()]
    )
    collector.accept(None, settings)
    days = FileDays(computed(settings.stored()), settings.hop_s, clock.zone)
    by_the_wall = LOCAL_TIME_NOTE in notes and clock.named
    if by_the_wall:
        notes[notes.index(LOCAL_TIME_NOTE)] = f"Its clock is read in the time zone {clock.name}."
    if within != ALWAYS and not info.dated:
        raise EntrowatchError(f"{info.name} has no date, so --from and --to can't apply to it.")

    @cache
    def shift() -> float:
        return shift_s(file, clock, pipeline.time_at(0.0) or 0.0)

    def take(outputs: list[Output]) -> None:
        for output in outputs:
            if not isinstance(output, Reading | Note):
                continue
            stamp = pipeline.time_at(output.seconds)
            time = output.seconds if stamp is None else stamp + shift()
            if not within[0] <= time <= within[1]:
                continue
            if isinstance(output, Note):
                timed_notes.append(TimedNote(time, output.kind, output.text))
                days.add(make_event(output.code, output.data, time, output.seconds, "", len(timed_notes)))
            else:
                reading = replace(output, time=iso_time(time)) if by_the_wall else output
                collector.add(reading)
                days.add(reading)

    progress.say(info.describe())
    progress.begin(f"Analysing {info.name}", info.duration_s)
    for chunk in file.chunks():
        take(pipeline.push(chunk))
        progress.advance(len(chunk.stamps) / info.fs)
    take(pipeline.finish())
    series = collector.series()
    if series is None and within != ALWAYS:
        return None
    if series is None:
        raise EntrowatchError(
            f"{info.name} holds {pipeline.position / info.fs:.2f} s, less than one --hop of "
            f"{settings.hop_s:g} s, so there is nothing to report. Use a longer recording."
        )
    if info.left_out:
        notes.append(f"Channels not used: {', '.join(info.left_out)}.")
    timed_notes.sort(key=lambda item: item.time)
    return Recording(
        name=info.name,
        format=info.format,
        rates=(info.fs,),
        dated=info.dated,
        settings=settings,
        series=series,
        timed_notes=timed_notes,
        notes=notes,
        excerpts=lambda stretches: _excerpts(file, stretches),
        days=RecordingDays(days.periods()),
    )


def shift_s(file: EegFile, clock: Clock, near: float) -> float:
    """Return what to add to a file's times, if it stores a wall clock and the user has named its zone."""
    return clock.shift_from_local(near) if LOCAL_TIME_NOTE in file.info.notes and clock.named else 0.0


def _warn(text: str, notes: list[str], progress: Progress) -> None:
    notes.append(text)
    progress.say(text)


def _excerpts(file: EegFile, stretches: Sequence[RunSpan]) -> Iterator[Excerpt]:
    """Yield the raw samples of each stretch, in one more pass over the file that holds only those still needed."""
    fs = file.info.fs
    pieces = _placed(file)
    held = []
    for stretch in stretches:
        first = round(stretch.start_s * fs)
        last = round(stretch.end_s * fs)
        while not held or held[-1][0] + held[-1][1].shape[1] < last:
            piece = next(pieces, None)
            if piece is None:
                break
            held = [(at, x) for at, x in (*held, piece) if at + x.shape[1] > first]
        yield Excerpt(fs, cut(held, len(file.info.channels), first, last))


def _placed(file: EegFile) -> Iterator[tuple[int, np.ndarray]]:
    def items() -> Iterator[Item]:
        timeline = Timeline(file.info.fs, file.info.exact)
        for chunk in file.chunks():
            yield from timeline.push(chunk)
        yield from timeline.finish()

    position = 0
    for item in items():
        if isinstance(item, Gap):
            position += item.n_samples
        elif isinstance(item, np.ndarray):
            yield position, item
            position += item.shape[1]
