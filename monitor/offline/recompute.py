"""The `recompute` command, which analyses a folder's past days again from raw EEG, with today's settings."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ...stream.analyzer import Analyzer
from ...stream.causes import MASKED, REASONS
from ...stream.comparable import Method, stored_settings
from ...stream.days import recomputed
from ...stream.days.folder import FolderDays
from ...stream.days.summaries import LeadMedians
from ...stream.days.sums import Medians
from ...stream.days.wording import day_name
from ...stream.errors import EntrowatchError
from ...stream.measures.kernels import cores
from ...stream.measures.table import computed
from ...stream.messages import Config, Period, unix_time
from ...stream.readings import Reading
from ...stream.recording.archive import Archive, RawFile
from ...stream.recording.bdf import BdfReader
from ...stream.settings import Settings
from ..output.atomic import atomic_write
from ..output.console import say
from ..output.progress import Progress
from .workers import in_processes

_LEAD_IN_S = 140.0  # Artefacts are judged against the last two minutes.
_CURVES_EVERY_S = 300.0
_LONG_S = 3600.0
_MINUTE_S = 60


@dataclass(frozen=True, eq=False)
class _PeriodJob:
    folder: Path
    period: Period
    settings: Settings
    like: Config


def recompute(folder: Path, given: dict[str, Any], jobs: int | None) -> int:
    """Recompute each period that needs it, and return the exit code. `given` has the settings that the user named."""
    with Archive(folder) as archive:
        configs = archive.runs()
    if not configs:
        raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
    settings = stored_settings(Settings().stored() | configs[-1].settings | given)
    like = recomputed.config_with(configs[-1], settings)
    Analyzer(like.fs, like.channels, settings=settings)  # This refuses settings that don't fit the EEG.
    with Progress() as progress:
        days = FolderDays(folder)
        days.refresh(now=None)
        left_out = days.left_out(like, finished=True)
        todo = [_PeriodJob(folder, one.period, settings, like) for one in left_out if one.can_be_recomputed]
        failures = _run_jobs(todo, jobs or cores(), progress)
    lost = len(left_out) - len(todo)
    say(f"Recomputed {len(todo) - failures} of {len(todo)} periods." if todo else "There is nothing to recompute.")
    if lost:
        say(f"{lost} can't be recomputed: their EEG was deleted, or came from another kind of source.")
    differences = Method.of(like).differences(Method.of(configs[-1]))
    if todo and differences:
        say(f"The new values are shown once the recorder runs with these settings: {'; '.join(differences)}.")
    return int(failures > 0)


def _run_jobs(todo: list[_PeriodJob], processes: int, progress: Progress) -> int:
    """Return the number of failures."""
    progress.begin("Recomputing", sum(job.period.worn_s for job in todo))
    done_s = dict.fromkeys(todo, 0.0)
    failures = 0

    def on_progress(job: _PeriodJob, seconds: float) -> None:
        seconds = min(seconds, job.period.worn_s)
        progress.advance(seconds - done_s[job])
        done_s[job] = seconds

    for job, failure in in_processes(todo, processes, on_progress, _recompute_one):
        on_progress(job, job.period.worn_s)
        if failure:
            failures += 1
            progress.say(f"The {job.period.part} of {day_name(job.period)} was not recomputed. {failure}")
    return failures


def _recompute_one(job: _PeriodJob, on_progress: Callable[[float], None]) -> str | None:
    """Write one period's medians, or return why that failed."""
    with suppress(AttributeError, OSError):
        os.setpriority(os.PRIO_PROCESS, 0, 10)  # A recorder on this computer comes first.
    try:
        path, text = recomputed.file_for(job.folder, job.period, _values(job, on_progress))
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with atomic_write(path) as file:
            file.write(text)
    except EntrowatchError as error:
        return error.for_command
    except (OSError, ValueError) as error:
        return f"{error}."
    return None


def _values(job: _PeriodJob, on_progress: Callable[[float], None]) -> LeadMedians:
    """Compute a period's medians. They need few readings, so the windows of a long period don't overlap."""
    period = job.period
    is_long = period.worn_s > _LONG_S
    settings = job.settings
    if is_long:
        settings = replace(settings, hop_s=settings.window_s, mse_every_s=max(settings.mse_every_s, _CURVES_EVERY_S))
    with Archive(job.folder) as archive:
        configs = {config.run: config for config in archive.configs()}
        files = [file for file in archive.files() if period.start - _LEAD_IN_S < file.end and file.start < period.end]
        masked = _masked_minutes(archive, period)
    method = Method.of(job.like)
    medians = Medians(computed(settings.stored()))
    for run, of_run in groupby(files, lambda file: file.run):
        if Method.of(configs[run])._replace(settings=method.settings).differences(method):
            continue
        for time, reading in _readings(list(of_run), configs[run], settings, period):
            if period.start < time <= period.end and time // _MINUTE_S not in masked:
                medians.add(reading, settings.hop_s)
                if reading.seq % 100 == 0:
                    on_progress(float(medians.count * settings.hop_s))
    return LeadMedians(job.like, medians.leads())


def _masked_minutes(archive: Archive, period: Period) -> set[float]:
    """Find when the samples came at a wrong rate, which the raw EEG does not show."""
    return {
        unix_time(reading.time) // _MINUTE_S
        for reading in archive.thinned(period.start, period.end, _MINUTE_S)
        if all(lead.fault == REASONS[MASKED] for lead in reading.channels.values())
    }


def _readings(
    files: list[RawFile], config: Config, settings: Settings, period: Period
) -> Iterator[tuple[float, Reading]]:
    """Analyse what one run's files hold of a period, and yield each reading with its Unix time."""
    analyzer = Analyzer(config.fs, config.channels, settings=settings, threads=1, on_warning=lambda _: None)
    first = position = None  # Both are sample positions within the run.

    def timed(readings: list[Reading], file: RawFile) -> list[tuple[float, Reading]]:
        return [(file.start + ((first or 0) - file.position) / config.fs + one.seconds, one) for one in readings]

    for file in files:
        start = max(round((period.start - _LEAD_IN_S - file.start) * config.fs), 0)
        stop = min(round((period.end + settings.delay_s - file.start) * config.fs), file.samples)
        samples = BdfReader(file.path).read(start, stop) if stop > start else None
        if samples is None:
            continue
        if position is None:
            first = position = file.position + start
        yield from timed(analyzer.gap(max(file.position + start - position, 0)), file)
        step = round(_MINUTE_S * config.fs)
        for k in range(0, samples.shape[1], step):
            yield from timed(analyzer.push(samples[:, k : k + step]), file)
        position = file.position + start + samples.shape[1]
    yield from timed(analyzer.finish(), files[-1])
