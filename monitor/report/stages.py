"""The report's section on the measures in each sleep stage."""

import numpy as np

from ..output.page import COLOURS
from .clock import lasting
from .hypnogram import STAGES, Hypnogram
from .intervals import Track, level
from .overview import too_little
from .recording import Recording
from .sheet import INTERVALS, Sheet, in_groups, label_of, lead_groups, legend, listed, with_interval

Tracks = dict[tuple[str, str], list[Track]]
"""A track for each stage, by line label and measure."""


def by_stage(track: Track, hypnogram: Hypnogram, first: float) -> list[Track]:
    """Return for each of STAGES the readings whose windows lie wholly within it. The EEG begins at `first`."""
    stage = hypnogram.stage_of(np.maximum(track.ends - track.window_s, first), track.ends)
    return [track.where(stage == k) for k in range(len(STAGES))]


def stages(sheet: Sheet, recording: Recording, hypnogram: Hypnogram | None) -> None:
    series = recording.series
    measures = recording.series.shown()
    lines = lead_groups(recording.series)
    if not measures:
        return
    if hypnogram is None:
        if series.recorded_s() >= 3600:
            sheet.leave_out(
                "Sleep stages", "there is no --hypnogram, no stage annotation, and nothing from --stages auto"
            )
        return
    tracks = {
        (label, measure): by_stage(series.track(measure, leads), hypnogram, series.start)
        for label, leads in lines.items()
        for measure in measures
    }
    seen = [k for k in range(len(STAGES)) if any(len(each[k].values) for each in tracks.values())]
    lacking = [STAGES[k] for k in sorted(set(hypnogram.stages.tolist())) if k not in seen]
    if lacking:
        sheet.leave_out(f"Sleep stage {listed(lacking)}", "no reliable window lies wholly within it")
    if not seen:
        return
    sheet.heading("Sleep stages")
    sheet.page.note(hypnogram.origin)
    for group in in_groups(measures):
        _figure(sheet, recording, tracks, seen, group)
        _table(sheet, recording, hypnogram, tracks, seen, group)


def _figure(sheet: Sheet, recording: Recording, tracks: Tracks, seen: list[int], measures: list[str]) -> None:
    series = recording.series
    lines = lead_groups(series)
    caption = (
        "The readings whose windows lie wholly within a stage. A box spans the middle half, with the median; "
        "its whiskers span the middle 90%."
    )
    with sheet.page.figure(caption, 2.5) as figure:
        drawn = {}
        width = 0.7 / len(lines)
        for axes, measure in zip(figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True):
            for place, (label, colour) in enumerate(zip(lines, COLOURS, strict=False)):
                boxes = axes.boxplot(
                    [tracks[label, measure][k].values for k in seen],
                    positions=np.arange(len(seen)) + (place - (len(lines) - 1) / 2) * width,
                    widths=0.8 * width,
                    whis=(5, 95),
                    showfliers=False,
                    showcaps=False,
                    patch_artist=True,
                    boxprops={"facecolor": (colour, 0.35), "edgecolor": colour},
                    whiskerprops={"color": colour},
                    medianprops={"color": "black"},
                )
                drawn[label] = boxes["boxes"][0]
            axes.set_xticks(range(len(seen)), [STAGES[k] for k in seen])
            axes.set_title(label_of(measure))
            axes.grid(axis="y")
        if len(series.leads) > 1:
            legend(figure, drawn)


def _table(
    sheet: Sheet, recording: Recording, hypnogram: Hypnogram, tracks: Tracks, seen: list[int], measures: list[str]
) -> None:
    series = recording.series
    lines = lead_groups(series)
    rows = []
    for k in seen:
        scored_s = (hypnogram.ends - hypnogram.starts)[hypnogram.stages == k].sum()
        for label in lines:
            values = [with_interval(level(tracks[label, measure][k]), measure) for measure in measures]
            rows.append(
                [
                    STAGES[k],
                    label,
                    lasting(scored_s),
                    lasting(tracks[label, measures[0]][k].covered_s()),
                    *values,
                ]
            )
    sheet.page.table(
        ["Stage", "Lead", "Scored", "EEG used", *(label_of(measure) for measure in measures)],
        rows,
        f"Means by stage. {INTERVALS} Where there is none, that is because {too_little(series)}.",
    )
