"""The commands that work on files and recording folders."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ...stream.errors import EntrowatchError
from ...stream.measures.table import needs_band
from ...stream.setting_fields import Option
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from .flags import with_settings
from .groups import Workers

_PROTOCOL = Option("protocol", "", str, choices=("tsai", "abasolo", "frantzidis", "hht"))
_PROTOCOL_HELP = f"A paper's analysis, on separate clean epochs: {', '.join(_PROTOCOL.choices)}."
_NO_PROTOCOL = "none"
_STUDY_PROTOCOL_HELP = (
    f"{_PROTOCOL_HELP} With {_NO_PROTOCOL}, sliding windows and any measure. "
    "Default: tsai, unless --extra or --measures asks for a measure that no paper has."
)
Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="EEG files or recording folders.")]
From = Annotated[str | None, typer.Option("--from", metavar="WHEN", help="A date, a time of day, or both.")]
To = Annotated[str | None, typer.Option("--to", metavar="WHEN", help="Likewise. A date alone includes its night.")]
Last = Annotated[str | None, typer.Option("--last", metavar="LENGTH", help="Only the end, such as 8h.")]
Task = Annotated[str | None, typer.Option(metavar="NAME", help="Of a BIDS dataset, take only this task.")]


@with_settings("markers")
def analyze(
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table. Its parameters go in a JSON file beside it.")],
    workers: Workers,
    hints: Hints,
    settings: Settings,
    given: dict[str, Any],
    protocol: Annotated[str | None, typer.Option(metavar="NAME", help=_PROTOCOL_HELP)] = None,
    start: Annotated[str, typer.Option(metavar="SECONDS", help="Begin this far into the recording.")] = "0",
    duration: Annotated[str | None, typer.Option(metavar="SECONDS", help="Analyse only this much.")] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="annotation", help="One row for each condition and lead. `event` counts alarms too."),
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="NAMES", help="One row for each trial and lead: the events that start one.")
    ] = None,
    tmin: Annotated[
        str | None, typer.Option(metavar="SECONDS", help="A trial's start, from its event. Default: 0.")
    ] = None,
    tmax: Annotated[str | None, typer.Option(metavar="SECONDS", help="A trial's end, from its event.")] = None,
    task: Task = None,
) -> None:
    """Compute entropy and band powers from EEG files, into a CSV table."""
    protocol = protocol and _PROTOCOL.parse(protocol)
    start_s = Option("start", "", low=0, high=1e9).parse(start)
    duration_s = None if duration is None else Option("duration", "", low=0.01, high=1e9).parse(duration)
    by = by if by is None else Option("by", "", str, choices=("annotation", "event")).parse(by)

    from ..offline.analyze import analyze
    from ..offline.recorded import settings_as_recorded
    from ..offline.trials import Trials

    if not protocol:
        settings = settings_as_recorded(paths, given["settings"]) or settings
    trials = Trials.of(events, tmin, tmax)
    if trials:
        settings = trials.fitted(settings, given["settings"])
    code = analyze(
        paths,
        out,
        settings=settings,
        hints=hints,
        protocol=protocol,
        start_s=start_s,
        duration_s=duration_s,
        jobs=workers.jobs,
        scheduler=workers.scheduler,
        by_annotation=by is not None,
        with_incidental=by == "event",
        trials=trials,
        task=task,
    )
    raise typer.Exit(code)


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by `watch --record`.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A .csv of readings, an .edf, or a folder for BIDS-EEG.")],
    subject: Annotated[str | None, typer.Option(metavar="LABEL", help="Default: the study code, or 01.")] = None,
    session: Annotated[str | None, typer.Option(metavar="LABEL", help="In BIDS, a further day of a subject.")] = None,
    first: From = None,
    last: To = None,
    length: Last = None,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of those, and of an EDF's clock.")] = None,
    all_events: Annotated[bool, typer.Option("--all-events", help="In BIDS, list alarms and gaps too.")] = False,
) -> None:
    """Export a recording folder: its readings as CSV, or its EEG as EDF+ or BIDS."""
    from ..offline.export import export

    export(folder, out, subject, session=session, span=(first, last, length), timezone=timezone, all_events=all_events)


@with_settings("markers")
def report(
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="HTML", help="The page.")],
    hints: Hints,
    settings: Settings,
    hypnogram: Annotated[Path | None, typer.Option(metavar="CSV", help="Sleep stages by start time.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="For day and night, such as Asia/Taipei.")
    ] = None,
    first: From = None,
    last: To = None,
    length: Last = None,
    handover: Annotated[bool, typer.Option("--handover", help="One page on a shift or an operation.")] = False,
    table: Annotated[Path | None, typer.Option(metavar="CSV", help="Also write each day's values.")] = None,
    stages: Annotated[str | None, typer.Option(metavar="auto", help="Stage sleep automatically, with YASA.")] = None,
    show: Annotated[
        str, typer.Option(metavar="MEASURES", help="What to draw. Default: the entropies, and your own.")
    ] = "",
    full: Annotated[bool, typer.Option("--full", help="Add every night, every lead and the papers' analyses.")] = False,
    changes: Annotated[Path | None, typer.Option(metavar="CSV", help="Also write the lasting changes.")] = None,
    split: Annotated[str | None, typer.Option(metavar="DATE", help="Compare before and after this date.")] = None,
    baseline_days: Annotated[
        str | None, typer.Option(metavar="DATE,DATE", help="The first and last day to compare the others with.")
    ] = None,
) -> None:
    """Write a web page on whether one person's EEG has changed, from one recording or several."""
    from ..report import report

    auto = stages is not None and Option("stages", "", str, choices=("auto",)).parse(stages) == "auto"
    report(
        paths,
        out,
        settings,
        hints,
        hypnogram,
        timezone,
        first=first,
        last=last,
        table=table,
        auto_stages=auto,
        show=Option("show", "", tuple).parse(show),
        full=full,
        changes=changes,
        split=split,
        baseline_days=baseline_days,
        length=length,
        handover=handover,
    )


@with_settings()
def recompute(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by `watch --record`.")],
    settings: Settings,
    given: dict[str, Any],
    jobs: Annotated[str | None, typer.Option(metavar="N", help="Processes. Default: one for each core.")] = None,
) -> None:
    """Bring a folder's past days to the settings of its latest run, so that they can be compared."""
    count = None if jobs is None else Option("jobs", "", int, low=1, high=1024).parse(jobs)

    from ..offline.recompute import recompute

    raise typer.Exit(recompute(folder, given["settings"], count))


@with_settings("markers")
def study(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV or TSV of recordings, or a BIDS dataset.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tables and the page.")],
    workers: Workers,
    hints: Hints,
    settings: Settings,
    given: dict[str, Any],
    protocol: Annotated[str | None, typer.Option(metavar="NAME", help=_STUDY_PROTOCOL_HELP)] = None,
    group: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of groups.")] = None,
    compare: Annotated[
        str | None, typer.Option(metavar="A,B", help="The two groups, or conditions, to compare.")
    ] = None,
    score: Annotated[str | None, typer.Option(metavar="COLUMN", help="A score to correlate, such as MMSE.")] = None,
    covariates: Annotated[str, typer.Option(metavar="COLUMNS", help="Columns to adjust for, such as Age.")] = "",
    within: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of conditions that each person has both of.")
    ] = None,
    task: Task = None,
) -> None:
    """Compare groups or conditions, or relate people's EEG to a score, from a table of recordings."""
    listed = Option("", "", tuple).parse
    pair = listed(compare) if compare is not None else None
    if pair is not None and len(pair) != 2:
        raise EntrowatchError(f"--compare needs two different groups, as in A,C, not {compare!r}.")
    if protocol is None:
        asks_for_the_band = "measures" in given["settings"] and needs_band(settings.measures)
        protocol = _NO_PROTOCOL if asks_for_the_band or settings.extra else "tsai"
    protocol = replace(_PROTOCOL, choices=(*_PROTOCOL.choices, _NO_PROTOCOL)).parse(protocol)

    from ..study import study

    exit_code = study(
        table,
        out,
        protocol=None if protocol == _NO_PROTOCOL else protocol,
        group=group,
        compare=pair,
        score=score,
        covariates=listed(covariates),
        settings=settings,
        hints=hints,
        jobs=workers.jobs,
        scheduler=workers.scheduler,
        within=within,
        task=task,
    )
    raise typer.Exit(exit_code)
