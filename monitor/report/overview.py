"""What was recorded, how much of it is usable, and each lead's mean values."""

import math

import numpy as np

from ...stream.causes import GAP, RELIABLE, USABLE
from ..output.headmap import placed
from ..output.page import BLUE_TO_RED, UNDEFINED, WIDTH_IN
from .clock import lasting
from .intervals import LEAST_WINDOWS, level
from .recording import Recording
from .series import FAULTS, Series
from .sheet import INTERVALS, Sheet, in_groups, label_of, listed, mappable, scaled_map, with_interval


def summary(sheet: Sheet, recording: Recording, with_usable: bool) -> None:
    series = recording.series
    page = sheet.page
    reliable_leads = recording.series.reliable_leads()
    usable_s = float(np.mean(series.usable_s()))
    recorded_s = series.recorded_s()
    facts = [("Source", f"{recording.format}, {listed([f'{fs:g}' for fs in recording.rates])} Hz")]
    if recording.dated:
        facts += [("Start", sheet.clock.moment(series.start)), ("End", sheet.clock.moment(series.end))]
        facts += [("Time zone", sheet.clock.describe(series.start))]
    facts += [("Recorded", lasting(recorded_s))]
    gaps_s = series.end - series.start - recorded_s
    if gaps_s > max(2, 0.001 * recorded_s):
        facts += [("Gaps", lasting(gaps_s))]
    if with_usable:
        label = "Usable" + (", mean of leads" if len(series.leads) > 1 else "")
        facts += [(label, f"{lasting(usable_s)} ({usable_s / max(recorded_s, 1e-9):.0%})")]
    facts += [("Leads with reliable readings", f"{len(reliable_leads)} of {len(series.leads)}")]
    for measure in series.shown():
        label = label_of(measure) + (", mean of leads" if len(reliable_leads) > 1 else "")
        facts += [(label, with_interval(level(series.track(measure, reliable_leads)), measure))]
    page.facts(facts)
    notes = list(recording.notes)
    if series.thinned:
        notes.append(f"To bound memory, one reading in every {lasting(series.steps_s.max())} is used.")
    lowest = min(recording.rates)
    if lowest < 0.9 * (recording.settings.resample_hz or 0):
        notes.append(
            f"At {lowest:g} Hz the EEG holds nothing above {lowest / 2:g} Hz, so its entropy is not "
            "comparable with that of a faster recording, even after resampling."
        )
    page.bullets(notes)
    if not reliable_leads:
        page.note(f"No reading is reliable, so no entropy is given: {_why_unreliable(recording)}.")
    elif dead := [lead for lead in series.leads if lead not in reliable_leads]:
        faults = [f"{lead} ({_main_fault(series, series.leads.index(lead))})" for lead in dead]
        page.note(f"No reading is reliable at {listed(faults)}, so no entropy is given there.")


def leads(sheet: Sheet, recording: Recording) -> None:
    series = recording.series
    measures = recording.series.shown()
    rows = []
    sheet.heading("Quality and level by lead")
    _maps(sheet, series)
    intervals = False
    for k, (lead, usable_s) in enumerate(zip(series.leads, series.usable_s(), strict=True)):
        present = series.faults[:, k] != GAP
        full = present & (series.seconds >= series.window_s)
        quality = (
            f"{np.average(series.quality[full, k], weights=series.steps_s[full]):.0f}%" if full.any() else UNDEFINED
        )
        levels = {measure: level(series.track(measure, [lead])) for measure in measures}
        intervals |= any(math.isfinite(found.margin) for found in levels.values())
        values = [with_interval(found, measure) for measure, found in levels.items()]
        rows.append([lead, _main_fault(series, k), lasting(usable_s), quality, *values])
    first, *others = in_groups(measures) or [[]]
    sheet.page.table(
        ["Lead", "Main fault", "Usable", "Quality", *map(label_of, first)],
        [row[: 4 + len(first)] for row in rows],
        "Usable time is that of the reliable readings, and quality is the usable share "
        "of a window, on average. "
        + (f"Values are means over the reliable readings: a quality of {RELIABLE}% or more. " if measures else "")
        + INTERVALS * intervals,
    )
    for group in others:
        places = [0, *(4 + measures.index(measure) for measure in group)]
        sheet.page.table(["Lead", *map(label_of, group)], [[row[k] for k in places] for row in rows])
    if measures and not intervals:
        sheet.leave_out("Intervals", too_little(series))


def too_little(series: Series) -> str:
    return f"an interval needs {lasting(LEAST_WINDOWS * series.window_s)} of reliable EEG"


def _maps(sheet: Sheet, series: Series) -> None:
    maps = {measure: series.by_lead(measure) for measure in series.shown()}
    maps = {measure: values for measure, values in maps.items() if mappable(values)}
    if not maps:
        if series.reliable_leads():
            sheet.leave_out("Head maps", "they need two reliable leads at known places on the head")
        return
    unplaced = [lead for lead in series.leads if lead not in placed(series.leads)]
    if unplaced:
        sheet.leave_out(f"From the maps, {listed(unplaced)}", "a place on the head is known only for 10-05 names")
    share = 100 * series.usable_s() / series.recorded_s()
    caption = "Each lead's mean, seen from above with the nose up."
    if len(series.reliable_leads()) < len(series.leads):
        caption += " A cross is a lead with no reliable reading."
    patchy = bool(share.min() < 95)
    count = len(maps) + patchy
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    with sheet.page.figure(caption, rows * (2.8 if columns < 4 else 2.3), min(2.35 * columns, WIDTH_IN)) as figure:
        panels = (figure.add_subplot(rows, columns, k + 1) for k in range(count))
        for measure, values in maps.items():
            if measure == "sampen":
                scaled_map(next(panels), exponential(values), "exp(SampEn)", cmap=BLUE_TO_RED)
            else:
                scaled_map(next(panels), values, label_of(measure))
        if patchy:
            shares = dict(zip(series.leads, share.tolist(), strict=True))
            scaled_map(next(panels), shares, "Usable time, %", limits=(0, 100), cmap="Greens")


def exponential(values: dict[str, float]) -> dict[str, float]:
    return {lead: math.exp(value) for lead, value in values.items()}


def _main_fault(series: Series, lead: int) -> str:
    seconds = np.bincount(series.faults[:, lead], series.steps_s, len(FAULTS))
    seconds[USABLE] = 0
    if seconds.any():
        return f"{FAULTS[seconds.argmax()]}, {lasting(seconds.max())}"
    return "none" if (series.quality[:, lead] >= RELIABLE).any() else "too little EEG"


def _why_unreliable(recording: Recording) -> str:
    series = recording.series
    needed = f"a reliable reading needs {series.window_s * RELIABLE / 100:g} s of usable EEG"
    if series.recorded_s() <= series.window_s * RELIABLE / 100 + 1:
        return f"{needed}, and there are {lasting(series.recorded_s())}. Record more, or shorten --window"
    return f"{needed} within a window, and no lead ever had that. The table names the faults"
