"""Several visits: maps on one scale, and each lead against the earlier days."""

import math

import numpy as np

from ...stream.comparable import Method, site
from ...stream.days.usual import FEWEST_DAYS, Comparison
from ...stream.measures.multiscale import mean_curve
from ...stream.messages import LeadSummary, Period
from ..output.console import short
from ..output.headmap import colour_limits, head_map
from ..output.page import BLUE_TO_RED, COLOURS, UNDEFINED
from .clock import Clock, lasting
from .closeups import Closeups
from .complexity import LAGS_MS, PE_AXES, mse_axes, mse_curves, pe_curves, scales_of
from .overview import exponential
from .recording import Recording
from .sheet import Sheet, label_of, legend, listed, mappable, with_range

Visits = dict[str, Recording]
_MAPS_A_ROW = _VISITS_A_TABLE = 4
_FEWEST_S = 10


def visits(sheet: Sheet, every: Visits, compared: Visits, found: dict[str, Closeups]) -> None:
    """List the visits. With their close-ups, also compare their maps, curves and leads."""
    sheet.page.section("Visits")
    rows = []
    for label, recording in every.items():
        series = recording.series
        start = sheet.clock.moment(series.start) if recording.dated else UNDEFINED
        rates = f"{listed([f'{fs:g}' for fs in recording.rates])} Hz"
        rows.append(
            [
                label,
                recording.name,
                start,
                lasting(series.recorded_s()),
                rates,
                f"{len(series.reliable_leads())} of {len(series.leads)}",
            ]
        )
    sheet.page.table(["Visit", "Recording", "Start", "Recorded", "Rate", "Reliable leads"], rows)
    if len(compared) < 2:
        sheet.page.note(f"No two visits can be compared. Left out: {' '.join(sheet.omissions)}")
        return
    if not found:
        return
    _maps(sheet, compared)
    _curves(sheet, compared, found)
    measures = dict.fromkeys(measure for recording in compared.values() for measure in recording.series.shown())
    _by_lead(sheet, as_periods(compared, sheet.clock), list(compared), list(measures))


def as_periods(visits: Visits, clock: Clock) -> list[Period]:
    """Convert visits to periods. A lead keeps its name from its first visit, and an undated visit counts as a day."""
    names: dict[str, str] = {}
    periods = []
    for label, recording in visits.items():
        series = recording.series
        leads = {}
        for k, (lead, usable_s) in enumerate(zip(series.leads, series.usable_s().tolist(), strict=True)):
            values = {measure: each[:, k] for measure, each in series.values.items() if usable_s >= _FEWEST_S}
            medians = {measure: float(np.nanmedian(v)) for measure, v in values.items() if np.isfinite(v).any()}
            leads[names.setdefault(site(lead), lead)] = LeadSummary(usable_s, medians)
        periods.append(
            Period(
                date=clock.at(series.start).date().isoformat() if recording.dated else label,
                part="visit",
                start=series.start,
                end=series.end,
                worn_s=series.recorded_s(),
                usable_s=float(np.mean([lead.usable_s for lead in leads.values()])),
                lost_s={},
                leads=leads,
            )
        )
    return periods


def comparable_visits(sheet: Sheet, every: Visits) -> Visits:
    """Return the largest set of visits that were analysed alike; the earliest, if several are as large."""
    methods = {}
    for label, recording in every.items():
        if recording.series.shown():
            origin = "simulated" if recording.simulated else "replay"  # Whether it was live no longer matters.
            methods[label] = Method(recording.settings, recording.rates[0], recording.series.leads, origin)
        else:
            sheet.leave_out(f"{label} from the comparison", "it has no reliable reading of the measures shown")
    if not methods:
        return {}
    main = max(methods.values(), key=lambda method: sum(not method.differences(other) for other in methods.values()))
    for label, method in list(methods.items()):
        differences = method.differences(main)
        if differences:
            sheet.leave_out(f"{label} from the comparison", f"it was analysed with {'; '.join(differences)}")
            del methods[label]
    return {label: every[label] for label in methods}


def _maps(sheet: Sheet, compared: Visits) -> None:
    maps = {label: exponential(recording.series.by_lead("sampen")) for label, recording in compared.items()}
    if not any(map(mappable, maps.values())):
        sheet.leave_out("The visits' maps", "they need SampEn at two leads with known places on the head")
        return
    columns = min(len(maps), _MAPS_A_ROW)
    rows = math.ceil(len(maps) / columns)
    limits = colour_limits(*maps.values())
    caption = "exp(SampEn) at each visit, on one colour scale: blue is more regular, and red less."
    with sheet.page.figure(caption, min(rows * min(2.9, 6.6 / columns + 0.3), 9)) as figure:
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        scales = []
        for axes in panels:
            axes.set_axis_off()
        for axes, (label, values) in zip(panels, maps.items(), strict=False):
            title = f"{label}\n{short(compared[label].name, 88 // columns)}"
            scales.append(head_map(axes, values, limits, BLUE_TO_RED, title, names=columns < 4))
        figure.colorbar(scales[0], ax=list(panels), label="exp(SampEn)", shrink=0.75, aspect=22)


def _curves(sheet: Sheet, compared: Visits, found: dict[str, Closeups]) -> None:
    from matplotlib import colormaps

    families = []
    first = next(iter(compared.values()))
    for x, axes_labels, each in (
        (scales_of(first), mse_axes(first), {label: mse_curves(visit) for label, visit in compared.items()}),
        (LAGS_MS, PE_AXES, {label: pe_curves(visit, found[label]) for label, visit in compared.items()}),
    ):
        each = {
            label: {site(lead): curve for lead, curve in curves.items()} for label, curves in each.items() if curves
        }
        if len(each) > 1 and (shared := sorted(set.intersection(*map(set, each.values())))):
            means = {label: mean_curve(np.array([curves[key] for key in shared])) for label, curves in each.items()}
            families.append((x, axes_labels, means))
    if not families:
        return
    shades = COLOURS if len(compared) <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 0.9, len(compared)))
    colours = dict(zip(compared, shades, strict=False))
    drawn = {}
    caption = "Means over the leads that every visit has."
    if len({found[label].pe_epoch_s for label in compared if found[label].pe}) > 1:
        caption += " The visits' clean epochs differ in length, and PE is slightly lower on shorter ones."
    with sheet.page.figure(caption, 2.7, 7.2 if len(families) > 1 else 4.4) as figure:
        for axes, (x, axes_labels, means) in zip(
            figure.subplots(1, len(families), squeeze=False)[0], families, strict=True
        ):
            for label, curve in means.items():
                drawn[label] = axes.plot(x, curve, color=colours[label], marker="o", markersize=2)[0]
            axes.set(**axes_labels)
            axes.grid(axis="y")
        legend(figure, drawn)


def _by_lead(sheet: Sheet, periods: list[Period], labels: list[str], measures: list[str]) -> None:
    sheet.page.section("Each lead from visit to visit")
    sheet.page.paragraph(
        "Medians of the reliable readings. One recording's own spread says little about another day's, so a visit is "
        f"judged only against the visits of {FEWEST_DAYS} or more earlier days. Their usual range is in brackets, and "
        "▲ or ▼ marks a value outside it, as one in 20 will be by chance."
    )
    leads = list(dict.fromkeys(lead for period in periods for lead in period.leads))
    comparison = Comparison(periods)
    for measure in measures:
        table = {lead: [comparison.judge(period, measure, lead) for period in periods] for lead in leads}
        table = {lead: row for lead, row in table.items() if any(math.isfinite(found.value) for found in row)}
        for first in range(0, len(labels) if table else 0, _VISITS_A_TABLE):
            part = slice(first, first + _VISITS_A_TABLE)
            rows = [[lead, *(with_range(found, measure) for found in row[part])] for lead, row in table.items()]
            sheet.page.table([label_of(measure), *labels[part]], rows)
