"""Analyse many files: skip those that are finished, show progress, and carry on past a bad one."""

import os
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...stream.errors import EntrowatchError
from ...stream.measures.kernels import cores
from ...stream.protocols.papers import protocol_named
from ...stream.protocols.protocol_run import check_span, ignored_flags
from ...stream.settings import Settings
from ..output.atomic import unwritable
from ..output.console import printable, say
from ..output.progress import Progress
from .analysis import SLIDING_ONLY, FileResult, Recipe
from .job import FileJob, run
from .workers import in_processes, on_cluster

_PART = re.compile(r"[0-9a-f]{32}\.\w+")
_NO_RESULT = "Its result is not here. Workers must see the files and the --out folder under the same paths."


@dataclass(frozen=True)
class Batch:
    """The jobs that succeeded and those that failed, each in the order given."""

    done: dict[FileJob, FileResult]
    failed: dict[FileJob, str]

    def notes(self) -> list[str]:
        """Return each warning once, after the names of the files that it is about."""
        about: dict[str, list[str]] = {}
        for job, result in self.done.items():
            for note in result.notes:
                about.setdefault(note, []).append(job.label)
        return [f"{listed(names, 3)}: {note}" for note, names in about.items()]

    def say_failures(self) -> None:
        """List the failed files again at the end, where they won't be missed."""
        if self.failed and (total := len(self.done) + len(self.failed)) > 1:
            names = ", ".join(job.label for job in self.failed)
            say(printable(f"{len(self.failed)} of {total} files failed and are left out: {names}."))


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def check_recipe(recipe: Recipe, tell: Callable[[str], None] = say) -> None:
    """Refuse what would fail on every file, and point out flags that do nothing."""
    if recipe.trials and (recipe.protocol or recipe.by_annotation):
        flag = "--protocol, whose epochs are its own" if recipe.protocol else "--by"
        raise EntrowatchError(f"Trials do not go with {flag}. Choose one of the two.")
    if (recipe.trials or recipe.by_annotation) and not (recipe.protocol or recipe.settings.delay_s):
        raise EntrowatchError("Trials and conditions are measured on fully cleaned EEG. Leave out --delay.")
    if recipe.protocol:
        protocol = protocol_named(recipe.protocol)
        protocol.columns(recipe.settings)
        check_span(protocol, recipe.span)
        flags = ignored_flags(protocol, recipe.settings)
        changed = [name for name in SLIDING_ONLY if getattr(recipe.settings, name) != getattr(Settings, name)]
        flags += [f"--{name.replace('_', '-')}" for name in changed]
        if flags:
            tell(f"The {protocol.name} protocol follows its paper, and ignores {', '.join(flags)}.")


def labels(paths: Sequence[Path]) -> list[str]:
    """Return each file's name, or its whole path where names are shared."""
    names = [Path(os.path.abspath(path)).name for path in paths]  # noqa: PTH100
    counts = Counter(names)
    return [name if counts[name] == 1 else str(path) for name, path in zip(names, paths, strict=True)]


def run_batch(
    paths: Sequence[Path], recipe: Recipe, folder: Path, most_cores: int | None, scheduler: str | None
) -> Batch:
    """Analyse the files, and leave each one's rows as a part in `folder`."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        folder.mkdir(mode=0o777 if scheduler else 0o700, exist_ok=True)
    except OSError as error:
        raise unwritable(folder.parent, error) from None
    jobs = [FileJob.of(path, label, recipe, folder) for path, label in zip(paths, labels(paths), strict=True)]
    results = {job: job.finished() for job in jobs}
    failures = {}
    todo = [job for job in jobs if results[job] is None]
    progress = Progress()
    reporter = _Reporter(len(jobs), progress)
    earlier = len(jobs) - len(todo)
    if earlier:
        say(f"Resuming: {earlier} of {len(jobs)} files are already finished.")
    for job, result in results.items():
        if result:
            reporter.ended(job, result, None)
    with progress, closing(_outcomes(todo, most_cores, scheduler, reporter)) as outcomes:
        for job, failure in outcomes:
            results[job] = None if failure else job.finished()
            if results[job] is None:
                failures[job] = failure or _NO_RESULT
            reporter.ended(job, results[job], failures.get(job))
    done = {job: result for job, result in results.items() if result}
    batch = Batch(done, {job: failures[job] for job in jobs if job in failures})
    for note in batch.notes():
        say(printable(note))
    return batch


def delete_parts(folder: Path, keep: Iterable[FileJob]) -> None:
    """Delete all the parts except those of the jobs to `keep`, and the folder if that empties it."""
    kept = {job.stem.with_suffix(suffix).name for job in keep for suffix in (".gz", ".json")}
    with suppress(OSError):
        for path in folder.iterdir():
            if _PART.fullmatch(path.name) and path.name not in kept:
                path.unlink()
        folder.rmdir()


def _outcomes(
    todo: list[FileJob], most_cores: int | None, scheduler: str | None, reporter: "_Reporter"
) -> Generator[tuple[FileJob, str | None], None, None]:
    if scheduler and todo:
        yield from on_cluster(todo, scheduler, say)
    elif (count := min(most_cores or cores(), len(todo))) > 1:
        yield from in_processes(todo, count, reporter.on_progress)
    else:
        for job in todo:
            yield (
                job,
                run(
                    job,
                    most_cores and min(most_cores, cores()),
                    partial(reporter.on_open, job),
                    partial(reporter.on_progress, job),
                ),
            )


class _Reporter:
    """Prints a line for each file, above the progress bar of them all."""

    def __init__(self, total: int, progress: Progress) -> None:
        self._total = total
        self._progress = progress
        self._ended = 0
        self._shares: dict[FileJob, float] = {}
        self._described: set[FileJob] = set()
        progress.begin("Analysing", total)

    def on_open(self, job: FileJob, understood: str) -> None:
        self._described.add(job)
        self._say(understood)

    def on_progress(self, job: FileJob, share: float) -> None:
        self._progress.advance(share - self._shares.get(job, 0.0))
        self._shares[job] = share

    def ended(self, job: FileJob, result: FileResult | None, failure: str | None) -> None:
        if result and job not in self._described:
            self._say(result.understood)
        if failure:
            self._say(failure if job.label in failure else f"{job.label}: {failure}")
        self._ended += 1
        self.on_progress(job, 1.0)

    def _say(self, text: str) -> None:
        count = f"[{self._ended + 1}/{self._total}] " if self._total > 1 else ""
        self._progress.say(count + text)
