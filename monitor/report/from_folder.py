"""Load a recording folder's stored readings for the report. Its raw EEG is read only for the excerpts."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ...stream.bed.state import Person, person_in
from ...stream.comparable import Method
from ...stream.days.folder import FolderDays
from ...stream.errors import EntrowatchError
from ...stream.events import local_text
from ...stream.messages import Config, Period, unix_time
from ...stream.recording.archive import Archive, RawFile
from ...stream.recording.bdf import BdfReader
from ...stream.settings import Settings
from ...stream.source.channels import pick_channels
from ...stream.source.hints import Hints
from ..output.progress import Progress
from .clock import ALWAYS, Clock, lasting
from .recording import Excerpt, Recording, RecordingDays, RunSpan, TimedNote, cut
from .series import Collector

Spans = dict[str, tuple[int, float, float]]
Overlaps = dict[str, list[tuple[float, float]]]
_MOST_NOTES = 8
_ENOUGH_S = 3600


def from_folder(
    folder: Path, asked: Settings, hints: Hints, clock: Clock, progress: Progress, within: tuple[float, float] = ALWAYS
) -> Recording | None:
    """Load the folder. Return None if it has nothing `within` those times."""
    name = folder.resolve().name
    with Archive(folder) as archive:
        spans = archive.spans()
        files = archive.files()
        configs = [config for config in archive.configs() if config.run in spans]
        if not configs:
            raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
        configs = [
            config for config in configs if spans[config.run][2] > within[0] and spans[config.run][1] <= within[1]
        ]
        if not configs:
            return None
        runs, notes = _comparable(configs, spans, clock)
        leads = tuple(dict.fromkeys(lead for config in runs for lead in config.channels))
        if hints.channels:
            leads = tuple(leads[k] for k in pick_channels(leads, wanted=hints.channels).indices)
        longest = max(runs, key=lambda config: _length_s(config, spans))
        method = Method.of(longest)
        count = sum(spans[config.run][0] for config in runs)
        collector = Collector(leads, method.settings.window_s, count, [config.settings for config in runs])
        overlaps = _overlaps(runs, spans)
        notes += _overlap_notes(overlaps, runs, clock) + _unread_notes(files, configs, archive.configs())
        for config in runs:
            collector.accept(config.run, Method.of(config).settings)
        progress.begin(f"Reading {name}", sum(span[0] for span in spans.values()))
        hops_s = {config.run: config.settings["hop_s"] for config in configs}
        for k, reading in enumerate(archive.readings(), 1):
            time = unix_time(reading.time)
            run = reading.run or ""
            twice = any(first <= time <= last for first, last in overlaps.get(run, ()))
            if within[0] < time <= within[1] and run in hops_s and not twice:
                collector.add(reading)
            if k % 1000 == 0:
                progress.advance(1000)
        covered = {run for run, shared in overlaps.items() if spans[run][1:] in shared}
        dropped = (spans.keys() - {config.run for config in runs}) | covered
        events = archive.events()
        timed = [(unix_time(event.time), event) for event in events if event.run not in dropped]
        timed_notes = [
            TimedNote(time, e.kind, local_text(e, clock.moment)) for time, e in timed if within[0] <= time < within[1]
        ]
    series = collector.series()
    if series is None:
        return None
    if any(set(leads) - set(config.channels) for config in runs):
        notes.append("Not every run has every lead. A lead counts as a gap where it is absent.")
    if asked != Settings() and asked != method.settings:
        notes.append(
            "The stored readings are used, so the analysis flags have no effect here: see the parameters below."
        )

    def excerpts(stretches: Sequence[RunSpan]) -> Iterator[Excerpt]:
        return (_excerpt(runs[stretch.run], files, leads, stretch) for stretch in stretches)

    rates = tuple(sorted({config.fs for config in runs}))
    simulated = method.origin == "simulated"
    return Recording(
        name=name,
        format="recording folder",
        rates=rates,
        dated=True,
        settings=method.settings,
        series=series,
        timed_notes=timed_notes,
        notes=notes,
        excerpts=excerpts,
        simulated=simulated,
        days=days_of_folder(folder, hints, clock, within),
    )


def days_of_folder(folder: Path, hints: Hints, clock: Clock, within: tuple[float, float]) -> RecordingDays:
    """Read the summaries of a folder's days, as measured by its main method."""
    with Archive(folder) as archive:
        spans = archive.spans()
        configs = [
            config
            for config in archive.runs()
            if config.run in spans and spans[config.run][2] > within[0] and spans[config.run][1] <= within[1]
        ]
        like = _comparable(configs, spans, clock)[0][-1] if configs else None
        person = person_in(archive.recall, like, None) or Person()
        stored_marks = archive.events(*within, marks=True)
    days = FolderDays(folder, clock.zone if clock.named else None)

    def is_within(period: Period) -> bool:
        return within[0] < period.end and period.start < within[1]

    periods = list(filter(is_within, days.periods(like=like)))
    names = tuple(dict.fromkeys([*(like.channels if like else ()), *(name for one in periods for name in one.leads)]))
    if hints.channels and names:
        chosen = {names[k] for k in pick_channels(names, wanted=hints.channels).indices}
        periods = [replace(one, leads={n: lead for n, lead in one.leads.items() if n in chosen}) for one in periods]
    marks = {mark.key: mark for mark in (*stored_marks, *(mark for period in periods for mark in period.marks))}
    return RecordingDays(
        periods=periods,
        plan=person.plan,
        left_out=[one for one in days.left_out(like, finished=True) if is_within(one.period)],
        marks=sorted(TimedNote(unix_time(mark.time), "mark", mark.text) for mark in marks.values()),
        simulated=like is not None and like.origin == "simulated",
        subject=person.subject,
        at_home=person.at_home,
    )


def _length_s(config: Config, spans: Spans) -> float:
    return spans[config.run][0] * config.settings["hop_s"]


def _comparable(configs: list[Config], spans: Spans, clock: Clock) -> tuple[list[Config], list[str]]:
    """Return the runs of the main method, and notes on the others.

    That is the latest method with an hour of readings, or else the one with most. A person's EEG comes first.
    """
    groups: list[tuple[Method, list[Config]]] = []
    for config in configs:
        method = Method.of(config)
        alike = next((group for first, group in groups if not first.differences(method)), None)
        if alike:
            alike.append(config)
        else:
            groups.append((method, [config]))

    def rank(group: tuple[Method, list[Config]]) -> tuple[bool, float, float]:
        length_s = sum(_length_s(config, spans) for config in group[1])
        return group[0].origin == "simulated", -min(length_s, _ENOUGH_S), -max(spans[c.run][2] for c in group[1])

    groups.sort(key=rank)

    def left_out(group: list[Config], why: str) -> str:
        length = lasting(sum(_length_s(config, spans) for config in group))
        return f"Left out: {length} from {clock.moment(spans[group[0].run][1])}, {why}."

    main, kept = groups[0]
    notes = [left_out(group, f"analysed with {'; '.join(m.differences(main))}") for m, group in groups[1:]]
    more = len(notes) - _MOST_NOTES
    if more > 1:
        notes[_MOST_NOTES:] = [f"{more} more runs or groups of runs are left out for such reasons."]
    return sorted(kept, key=lambda config: spans[config.run][1]), notes


def _overlaps(runs: list[Config], spans: Spans) -> Overlaps:
    """Return the times of each run that a longer run also covers, so that each moment counts once."""
    found: Overlaps = {}
    longer: list[tuple[float, float]] = []
    for config in sorted(runs, key=lambda config: -_length_s(config, spans)):
        _, first, last = spans[config.run]
        shared = [(max(first, start), min(last, end)) for start, end in longer if start <= last and first <= end]
        if shared:
            found[config.run] = shared
        longer.append((first, last))
    return found


def _overlap_notes(overlaps: Overlaps, runs: list[Config], clock: Clock) -> list[str]:
    if not overlaps:
        return []
    hops_s = {config.run: config.settings["hop_s"] for config in runs}
    length_s = sum(last - first + hops_s[run] for run, shared in overlaps.items() for first, last in shared)
    start = min(first for shared in overlaps.values() for first, _ in shared)
    return [f"Left out: {lasting(length_s)} from {clock.moment(start)}, whose times another run also covers."]


def _unread_notes(files: list[RawFile], with_readings: list[Config], every: list[Config]) -> list[str]:
    rates = {config.run: config.fs for config in every if config not in with_readings}
    unread_s = sum(file.samples / rates[file.run] for file in files if file.run in rates)
    if unread_s < 5:
        return []
    return [f"Left out: {lasting(unread_s)} of EEG whose readings are not in the database. `analyze` reads it all."]


def _excerpt(config: Config, files: list[RawFile], leads: Sequence[str], stretch: RunSpan) -> Excerpt:
    first = round(stretch.start_s * config.fs)
    last = round(stretch.end_s * config.fs)
    pieces = []
    for file in files:
        if file.run == config.run and file.position < last and file.position + file.samples > first:
            position = file.position
            try:
                for x in BdfReader(file.path).pieces(min(file.samples, last - position)):
                    if position + x.shape[1] > first:
                        pieces.append((position, x))
                    position += x.shape[1]
            except (OSError, ValueError):
                continue  # Lost EEG gives no epoch, and the page says that.
    samples = cut(pieces, len(config.channels), first, last)
    absent = np.full(samples.shape[1], np.nan)
    rows = [samples[config.channels.index(lead)] if lead in config.channels else absent for lead in leads]
    return Excerpt(config.fs, np.array(rows))
