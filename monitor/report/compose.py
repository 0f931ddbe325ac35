"""Read the recordings, and put the report's sections in order."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from ...devices.files import open_file
from ...devices.files.recognise import is_recording_folder
from ...stream.comparable import flag_value
from ...stream.days import wording
from ...stream.days.course import Plan
from ...stream.errors import EntrowatchError
from ...stream.measures.table import MEASURES, computed, in_order
from ...stream.messages import DateSpan
from ...stream.recording.archive import Archive
from ...stream.setting_fields import options_of
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ..output.atomic import atomic_write, protect
from ..output.console import say
from ..output.handover import page_of
from ..output.page import Page
from ..output.progress import Progress
from . import auto_stages, complexity, course, handover, overview
from .clock import Clock, date_of
from .closeups import HHT, closeups
from .days import days
from .from_file import from_file, shift_s
from .from_folder import days_of_folder, from_folder
from .glance import Weeks, at_a_glance, write_table
from .hilbert import hilbert
from .hypnogram import Hypnogram, Scoring, from_annotations, lay_on, read_scoring
from .marks import marks
from .recording import Recording, RecordingDays
from .sheet import Sheet, counted, listed
from .stages import stages
from .trends import list_marks, trends
from .visits import as_periods, comparable_visits, visits

_TITLE = "EEG complexity report"
_LONG_S = 86400  # A recording that is shorter, such as a shift, is not told by days and nights unless it is a home's.
_NO_NORMS = (
    "Sample entropy (SampEn), permutation entropy (PE) and multiscale entropy (MSE) are lower for a "
    "more regular signal. Band SampEn and band PE are of the EEG band alone, which muscle and noise move far less. "
    "Relative theta rises as the EEG slows. They change with sleep, open or closed eyes, medication, muscle activity, "
    "the reference and the equipment. They have no normal range, so compare a person only with their "
    "own recordings, made alike."
)


@dataclass(frozen=True, kw_only=True)
class ReportRequest:
    """What the user asked for, as `report` takes it."""

    paths: list[Path]
    out: Path
    settings: Settings
    hints: Hints
    hypnogram: Path | None
    timezone: str | None
    first: str | None
    last: str | None
    table: Path | None
    auto_stages: bool
    show: Sequence[str]
    full: bool
    changes: Path | None
    split: str | None
    baseline_days: str | None
    length: str | None
    handover: bool


def compose(request: ReportRequest) -> None:
    """Write the page and the tables. Whatever can be refused is refused before the long work begins."""
    outputs = _checked_outputs(request)
    with ExitStack() as stack:
        progress = Progress()
        builder = _ReportBuilder(request, progress)
        files = {path: stack.enter_context(atomic_write(path)) for path in outputs}
        stack.enter_context(progress)
        page, weeks = builder.write()
        files[request.out].write(page.html())
        if request.table:
            write_table(files[request.table], weeks.comparison)
        if request.changes:
            course.write_changes(files[request.changes], builder.every_change(weeks))
    say(f"Wrote {listed([str(path) for path in outputs])}.")


class _ReportBuilder:
    def __init__(self, request: ReportRequest, progress: Progress) -> None:
        self._request = request
        self._progress = progress
        self._clock = Clock(request.timezone)
        self._split = None if request.split is None else date_of("--split", request.split)
        self._baseline = _baseline_days(request.baseline_days)
        if request.auto_stages and request.hypnogram:
            raise EntrowatchError("Give --hypnogram or --stages auto, not both.")
        if request.auto_stages:
            auto_stages.check_installed()
        self._scoring: Scoring | None = read_scoring(request.hypnogram) if request.hypnogram else None
        self._files = [None if is_recording_folder(path) else open_file(path, request.hints) for path in request.paths]
        self._within = self._clock.stretch(request.first, request.last, request.length, self._end)
        if all(self._files):
            _check_shown(request.show, computed(request.settings.stored()))

    def _end(self) -> float:
        """Return the time at which the latest recording ends, or NaN if none has a date."""
        ends = []
        for path, file in zip(self._request.paths, self._files, strict=True):
            if file is None:
                with Archive(path) as archive:
                    ends.append(archive.last_time("readings"))
            elif file.info.dated:
                last = max((chunk.stamps[-1] for chunk in file.chunks() if len(chunk.stamps)), default=math.nan)
                ends.append(last + shift_s(file, self._clock, last))
        return max(ends, default=math.nan)

    def write(self) -> tuple[Page, Weeks]:
        request = self._request
        if request.handover:
            if file := self._files[0]:
                about = handover.of_file(file, request.settings, self._clock, self._within, self._progress)
            else:
                about = handover.of_folder(request.paths[0], self._clock, self._within)
            return page_of(about), Weeks.of([], Plan())
        if self._files == [None] and not (request.full or self._scoring or request.auto_stages):
            stored = days_of_folder(request.paths[0], request.hints, self._clock, self._within)
            if len({period.date for period in stored.periods if period.worn_s}) > 3:
                return self._of_days(request.paths[0].resolve().name, stored)
        return self._of_recordings(self._read())

    def every_change(self, weeks: Weeks) -> list[course.ChangeTest]:
        if not weeks.course:
            return []
        phases = [milestone.date for milestone in weeks.course.milestones if milestone.role == "phase"]
        since = weeks.course.baseline.first if weeks.course.baseline else date.min
        return list(course.every_change(weeks.comparison, [self._split] if self._split else phases, since))

    def _weeks(self, stored: RecordingDays) -> Weeks:
        plan = stored.plan._replace(baseline=self._baseline or stored.plan.baseline)
        weeks = Weeks.of(stored.periods, plan, stored.left_out)
        if not weeks.course and (self._split or self._baseline or self._request.changes):
            raise EntrowatchError("--split, --changes and --baseline-days need dates, and a recording has none.")
        return weeks

    def _of_days(self, name: str, stored: RecordingDays) -> tuple[Page, Weeks]:
        """Write the short report of many days from their summaries alone, which is quick however long they are."""
        _check_shown(self._request.show, wording.measures_of(stored.periods))
        sheet = Sheet(Page(_TITLE, _subtitle(name, [stored])), self._clock)
        if stored.simulated:
            sheet.page.note("SIMULATED: the EEG comes from no person.")
        weeks = self._weeks(stored)
        at_a_glance(sheet, weeks, self._request.show, self._split, full=False)
        if stored.marks:
            sheet.page.section("Marks")
            list_marks(sheet, stored.marks)
        leads = listed(list(dict.fromkeys(lead for period in stored.periods for lead in period.leads)) or ["none"])
        zone = self._clock.describe(stored.periods[-1].start)
        sheet.page.subsection("About this report")
        sheet.page.paragraph(f"Leads: {leads}. Time zone: {zone}. {_NO_NORMS} For more, add --full.")
        return sheet.page, weeks

    def _read(self) -> dict[str, Recording]:
        request = self._request
        read = (
            from_file(file, request.settings, self._clock, self._progress, self._within)
            if file
            else from_folder(path, request.settings, request.hints, self._clock, self._progress, self._within)
            for path, file in zip(request.paths, self._files, strict=True)
        )
        recordings = [recording for recording in read if recording]
        if not recordings:
            raise EntrowatchError("Nothing was recorded between --from and --to. Check the dates, and --timezone.")
        _check_shown(request.show, [name for recording in recordings for name in recording.series.values])
        if all(recording.dated for recording in recordings):
            recordings.sort(key=lambda recording: recording.series.start)
        return {
            f"Visit {k}": replace(recording, series=replace(recording.series, asked=tuple(request.show)))
            for k, recording in enumerate(recordings, 1)
        }

    def _of_recordings(self, every: dict[str, Recording]) -> tuple[Page, Weeks]:
        full = self._request.full
        several = len(every) > 1
        first = next(iter(every.values()))
        name = counted(len(every), "visit") if several else first.name
        page = Page(_TITLE, _subtitle(name, [recording.days for recording in every.values()]))
        if len({recording.days.subject for recording in every.values()} - {None}) > 1:
            page.note("These recordings have different study codes, so they may not be of one person.")
        simulated = [label for label, recording in every.items() if recording.simulated]
        if simulated:
            page.note(f"SIMULATED: the EEG{f' of {listed(simulated)}' if several else ''} comes from no person.")
        sheet = Sheet(page, self._clock)
        compared = comparable_visits(sheet, every) if several else every
        is_long = first.days.at_home or first.series.end - first.series.start > _LONG_S
        by_days = not several and is_long and bool(first.days.periods)
        as_visits = RecordingDays(as_periods(compared, self._clock), Plan() if several else first.days.plan)
        weeks = self._weeks(first.days if by_days else as_visits)
        at_a_glance(sheet, weeks, self._request.show, self._split, full)
        found = {label: closeups(recording, self._progress) for label, recording in every.items() if full}
        if full:
            course.other_changes(sheet, self.every_change(weeks))
        if several:
            visits(sheet, every, compared, found)
        self._progress.begin("Drawing", len(every))
        for label, recording in every.items() if full or not several or self._request.auto_stages else ():
            with sheet.visit(label, recording.name) if several else ExitStack():
                hypnogram, recording = self._staged(recording)
                if not several:
                    page.section("Summary")
                overview.summary(sheet, recording, with_usable=not (by_days and len(first.days.periods) > 1))
                trends(sheet, recording, hypnogram)
                if full:
                    overview.leads(sheet, recording)
                    days(sheet, recording)
                if full or hypnogram:
                    stages(sheet, recording, hypnogram)
                if full:
                    marks(sheet, recording)
                    complexity.curves(sheet, recording, found[label])
                    complexity.bands(sheet, recording)
                    hilbert(sheet, recording, found[label])
            self._progress.advance()
        if sheet.omissions:
            page.section("What is left out, and why")
            page.bullets(sheet.omissions)
        if full:
            _parameters(page, every)
        else:
            page.subsection("About this report")
            page.paragraph(f"{_NO_NORMS} For each lead and the papers' analyses, add --full.")
        return page, weeks

    def _staged(self, recording: Recording) -> tuple[Hypnogram | None, Recording]:
        """Return a recording's stages, and the recording without the annotations that gave them."""
        hypnogram, others = from_annotations(recording)
        if self._scoring:
            hypnogram = lay_on(self._scoring, recording, self._clock)
        elif self._request.auto_stages:
            hypnogram = auto_stages.staged(recording)
        return hypnogram, replace(recording, timed_notes=others)


def _subtitle(name: str, recordings: list[RecordingDays]) -> str:
    codes = [code for code in dict.fromkeys(days.subject for days in recordings) if code]
    return f"Study code {listed(codes)}  ·  {name}" if codes else name


def _baseline_days(text: str | None) -> DateSpan | None:
    if text is None:
        return None
    days = [date_of("--baseline-days", part) for part in text.split(",")]
    if len(days) != 2 or days[0] >= days[1]:
        raise EntrowatchError(f"--baseline-days needs a first and a last date, as 2026-03-01,2026-03-14, not {text!r}.")
    return DateSpan(*days)


def _check_shown(show: Sequence[str], measured: Sequence[str]) -> None:
    for name in show:
        if name not in measured:
            raise EntrowatchError(
                f"--show names {name!r}, which is not measured. There are: {', '.join(in_order(measured))}."
            )


def _checked_outputs(request: ReportRequest) -> list[Path]:
    _check(request.paths, request.out, request.hypnogram)
    others = (request.table, request.changes, request.split, request.hypnogram, request.auto_stages)
    if request.handover and (len(request.paths) > 1 or any(others)):
        raise EntrowatchError("--handover is one page on one recording. It takes only --last, --from and --to.")
    outputs = [request.out]
    for flag, table in (("--table", request.table), ("--changes", request.changes)):
        if table:
            if table.suffix.lower() != ".csv" or table.resolve() in [path.resolve() for path in outputs]:
                raise EntrowatchError(f"{flag} needs a name of its own that ends in .csv, not {table}.")
            outputs.append(table)
    protect(outputs, [*request.paths, request.hypnogram] if request.hypnogram else request.paths)
    return outputs


def _check(paths: list[Path], out: Path, hypnogram: Path | None) -> None:
    if not paths:
        raise EntrowatchError("Name at least one EEG file or recording folder.")
    if hypnogram and len(paths) > 1:
        raise EntrowatchError(f"--hypnogram fits one recording, but {len(paths)} are given. Report on that one alone.")
    resolved = [path.resolve() for path in paths]
    twice = next((path for path in paths if resolved.count(path.resolve()) > 1), None)
    if twice:
        raise EntrowatchError(f"{twice} is given twice. Name each visit once.")
    for path in filter(is_recording_folder, paths):
        with Archive(path):
            pass
    if out.is_file() and out.stat().st_size and out.resolve().suffix.lower() not in (".html", ".htm"):
        with out.open("rb") as file:
            if file.read(15).lower() != b"<!doctype html>":
                raise EntrowatchError(f"{out} exists and is not a report. Give --out a name that ends in .html.")


def _parameters(page: Page, every: dict[str, Recording]) -> None:
    page.section("Parameters and limits")
    page.paragraph(_NO_NORMS)
    if any(recording.series.reliable_leads("slope2") for recording in every.values()):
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
