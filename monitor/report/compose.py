"""Reads the recordings, and puts the report's sections in order."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...devices.files import open_file
from ...devices.files.recognise import is_recording_folder
from ...stream.comparable import flag_value
from ...stream.errors import EntrowatchError
from ...stream.measures.table import MEASURES, computed, in_order
from ...stream.messages import Period
from ...stream.recording.archive import Archive
from ...stream.setting_fields import options_of
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ..output.atomic import replacing
from ..output.console import say
from ..output.overwrite import protect
from ..output.page import Page
from ..output.progress import Progress
from . import complexity, overview, staging
from .clock import Clock
from .closeups import HHT, Closeups, closeups
from .days import days
from .from_file import from_file
from .from_folder import from_folder
from .glance import at_a_glance, write_table
from .hilbert import hilbert
from .hypnogram import Hypnogram, from_annotations, lay_on, read_scoring
from .marks import marks
from .recording import Recording
from .sheet import Sheet, counted, listed
from .stages import stages
from .trends import trends
from .visits import as_periods, comparable_visits, visits

_LONG_S = 4 * 3600  # A file that is longer is told by its days and nights, and not as a visit.


def compose(
    paths: list[Path],
    out: Path,
    settings: Settings,
    hints: Hints,
    hypnogram: Path | None,
    timezone: str | None,
    first: str | None = None,
    last: str | None = None,
    table: Path | None = None,
    auto_stages: bool = False,
    show: Sequence[str] = (),
) -> None:
    """Whatever can be refused is refused before the long work begins."""
    clock = Clock(timezone)
    within = clock.stretch(first, last)
    _check(paths, out, hypnogram)
    _check_table(table, out, [*paths, hypnogram] if hypnogram else paths)
    if auto_stages and hypnogram:
        raise EntrowatchError("Give --hypnogram or --stages auto, not both.")
    if auto_stages:
        staging.check_installed()
    scoring = hypnogram and read_scoring(hypnogram)
    files = [None if is_recording_folder(path) else open_file(path, hints) for path in paths]
    if all(files):
        _check_shown(show, computed(settings.stored()))
    with ExitStack() as stack:
        written = stack.enter_context(replacing(out))
        tabled = table and stack.enter_context(replacing(table))
        progress = stack.enter_context(Progress())
        read = (
            from_file(file, settings, clock, progress, within)
            if file
            else from_folder(path, settings, hints, clock, progress, within)
            for path, file in zip(paths, files, strict=True)
        )
        recordings = [recording for recording in read if recording]
        if not recordings:
            raise EntrowatchError("Nothing was recorded between --from and --to. Check the dates, and --timezone.")
        _check_shown(show, [name for recording in recordings for name in recording.series.values])
        if all(recording.dated for recording in recordings):
            recordings.sort(key=lambda recording: recording.series.start)
        every = {}
        staged = {}
        found = {}
        for k, recording in enumerate(recordings, 1):
            label = f"Visit {k}"
            staged[label], others = from_annotations(recording)
            every[label] = replace(recording, happenings=others, series=replace(recording.series, asked=tuple(show)))
            if scoring or auto_stages:
                staged[label] = lay_on(scoring, recording, clock) if scoring else staging.staged(recording)
            found[label] = closeups(recording, progress)
        progress.begin("Drawing", len(every))
        page, periods = _page(every, staged, found, clock, progress)
        written.write(page.html())
        if tabled:
            write_table(tabled, periods)
    say(f"Wrote {out} and {table}." if table else f"Wrote {out}.")


def _check_shown(show: Sequence[str], measured: Sequence[str]) -> None:
    for name in show:
        if name not in measured:
            raise EntrowatchError(
                f"--show names {name!r}, which is not measured. There are: {', '.join(in_order(measured))}."
            )


def _check_table(table: Path | None, out: Path, inputs: list[Path]) -> None:
    if table:
        if table.suffix.lower() != ".csv" or table.resolve() == out.resolve():
            raise EntrowatchError(f"--table needs a name of its own that ends in .csv, not {table}.")
        protect([table], inputs)


def _check(paths: list[Path], out: Path, hypnogram: Path | None) -> None:
    if not paths:
        raise EntrowatchError("Name at least one EEG file or recording folder.")
    if hypnogram and len(paths) > 1:
        raise EntrowatchError(f"--hypnogram fits one recording, but {len(paths)} are given. Report on that one alone.")
    resolved = [path.resolve() for path in paths]
    twice = next((path for path in paths if resolved.count(path.resolve()) > 1), None)
    if twice:
        raise EntrowatchError(f"{twice} is given twice. Name each visit once.")
    for path in filter(Path.is_dir, paths):
        with Archive(path):
            pass
    if out.is_file() and out.stat().st_size and out.resolve().suffix.lower() not in (".html", ".htm"):
        with out.open("rb") as file:
            if file.read(15).lower() != b"<!doctype html>":
                raise EntrowatchError(f"{out} exists and is not a report. Give --out a name that ends in .html.")
    protect([out], [*paths, hypnogram] if hypnogram else paths)


def _page(
    every: dict[str, Recording],
    staged: dict[str, Hypnogram | None],
    found: dict[str, Closeups],
    clock: Clock,
    progress: Progress,
) -> tuple[Page, Sequence[Period]]:
    """And the days or visits that it opens with."""
    several = len(every) > 1
    page = Page("EEG complexity report", counted(len(every), "visit") if several else next(iter(every.values())).name)
    simulated = [label for label, recording in every.items() if recording.simulated]
    if simulated:
        page.note(f"SIMULATED: the EEG{f' of {listed(simulated)}' if several else ''} comes from no person.")
    sheet = Sheet(page, clock)
    compared = comparable_visits(sheet, every) if several else every
    first = next(iter(every.values()))
    by_days = not several and (first.format == "recording folder" or first.series.end - first.series.start > _LONG_S)
    periods = (by_days and first.periods) or as_periods(compared, clock)
    at_a_glance(sheet, periods, first.series.asked)
    if several:
        visits(sheet, every, compared, found)
    for label, recording in every.items():
        if several:
            with sheet.visit(label, recording.name):
                _recording(sheet, recording, staged[label], found[label])
        else:
            page.section("Summary")
            _recording(sheet, recording, staged[label], found[label])
        progress.advance()
    if sheet.omissions:
        page.section("What is left out, and why")
        page.bullets(sheet.omissions)
    _parameters(page, every)
    return page, periods


def _recording(sheet: Sheet, recording: Recording, hypnogram: Hypnogram | None, found: Closeups) -> None:
    overview.summary(sheet, recording)
    trends(sheet, recording, hypnogram)
    overview.leads(sheet, recording)
    days(sheet, recording)
    stages(sheet, recording, hypnogram)
    marks(sheet, recording)
    complexity.curves(sheet, recording, found)
    complexity.bands(sheet, recording)
    hilbert(sheet, recording, found)


def _parameters(page: Page, every: dict[str, Recording]) -> None:
    page.section("Parameters and limits")
    page.paragraph(
        "Sample entropy (SampEn), permutation entropy (PE) and multiscale entropy (MSE) are lower for a "
        "more regular signal. Band SampEn and band PE are of the EEG band alone, which muscle and noise move far less. "
        "They change with sleep, open or closed eyes, medication, muscle activity, "
        "the reference and the equipment. They have no normal range, so compare a person only with their "
        "own recordings, made alike."
    )
    if any(recording.series.live("slope2") for recording in every.values()):
        page.paragraph(complexity.THRESHOLD)
    alike: dict[Settings, list[str]] = {}
    for label, recording in every.items():
        alike.setdefault(recording.settings, []).append(label)
    for settings, labels in alike.items():
        if len(alike) > 1:
            page.subsection(", ".join(labels))
        own = {name: None for label in labels for name in every[label].series.values if name not in MEASURES}
        stored = settings.stored() | {"extra": tuple(own) or None}
        values = ((option.flag, flag_value(stored[item.name])) for item, option in options_of(Settings))
        page.facts((f"--{flag}", value.replace(",", ", ")) for flag, value in values)
    page.paragraph(
        "Times above are in seconds, rates in Hz and amplitudes in µV. Clean epochs come from the whole of "
        "a short recording, and from the cleanest stretch of each third of a long one, whatever the "
        f"person's state then. EEMD averages {HHT.fixed['ensemble']} copies with noise of "
        f"{HHT.fixed['noise']} SD, at {HHT.rate:g} Hz."
    )
