"""The MSE curve and its slopes, PE by lag, and band powers."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...stream.arrays import Floats
from ...stream.measures.multiscale import mean_curve, slopes_of
from ...stream.protocols.mains import STRONG_SHARE
from ...stream.protocols.papers import LAGS
from ...stream.settings import bands_between
from ..output.console import short
from ..output.page import COLOURS, GREY, number
from .closeups import PE, SHORT_EPOCH_S, Closeups
from .intervals import level
from .recording import Recording
from .series import BANDS
from .sheet import (
    ALL_LEADS,
    FEW_LEADS,
    Sheet,
    counted,
    lead_groups,
    legend,
    listed,
    mappable,
    scaled_map,
    with_interval,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAGS_MS = np.array(LAGS) * 1000 / PE.rate
PE_AXES = {"xlabel": "Lag, ms", "ylabel": "PE, order 5", "title": "Permutation entropy by lag"}
THRESHOLD = (
    "For context only: in Tsai et al. 2015, a pilot study of 17 patients, a Slope 2 below −0.024 went with "
    "a poorer response to an acetylcholinesterase inhibitor (sensitivity 86%, specificity 60%). That "
    "threshold was chosen on those same 17 people, with other equipment, and is not applied here."
)


def scales_of(recording: Recording) -> Floats:
    return np.arange(1.0, recording.series.mse.shape[1] + 1)


def mse_axes(recording: Recording) -> dict[str, Any]:
    count = len(scales_of(recording))
    step = 5 * math.ceil(count / 25)
    ticks = (1, *range(step, count + 1, step))
    return {"xlabel": "Scale", "ylabel": "SampEn", "xticks": ticks, "title": "Multiscale entropy"}


def mse_curves(recording: Recording) -> dict[str, Floats]:
    series = recording.series
    return {lead: curve for lead, curve in zip(series.leads, series.mse, strict=True) if np.isfinite(curve).any()}


def pe_curves(recording: Recording, found: Closeups) -> dict[str, Floats]:
    return {lead: np.mean(found.pe[lead], axis=0) for lead in recording.series.leads if found.pe.get(lead)}


def why_no_epoch(recording: Recording) -> str:
    why = f"no lead has {SHORT_EPOCH_S:g} s of unbroken, clean EEG in the stretches searched"
    return why + (", or the raw EEG is no longer in the folder" if recording.format == "recording folder" else "")


def curves(sheet: Sheet, recording: Recording, found: Closeups) -> None:
    series = recording.series
    mse = mse_curves(recording)
    pe = pe_curves(recording, found)
    if not mse:
        why = "no reliable reading has one" if "mse" in recording.settings.measures else "--measures excluded it"
        sheet.leave_out("The MSE curve", why)
    if not pe:
        sheet.leave_out("PE by lag", why_no_epoch(recording))
    if not (mse or pe):
        return
    sheet.heading("Entropy across time scales")
    caption = []
    drawn = {}
    if mse:
        caption.append("MSE is the mean over the reliable readings. Dashes are the slopes fitted to the mean curve.")
    if pe:
        counts = sorted({len(found.pe[lead]) for lead in pe})
        how_many = (f"{counts[0]} to " if len(counts) > 1 else "") + counted(counts[-1], "clean epoch")
        caption.append(
            f"PE by lag is the mean over {how_many} of {found.pe_epoch_s:g} s a lead, at {PE.rate:g} Hz "
            "with no notch or detrend, as in Frantzidis et al."
            + (
                f" (who took {PE.epoch_s:g} s, which too few leads have here)."
                if found.pe_epoch_s != PE.epoch_s
                else ""
            )
        )
    order = [lead for lead in series.leads if lead in series.reliable_leads() or lead in pe]
    colours = dict(zip(order, COLOURS, strict=False)) if len(order) <= FEW_LEADS else {}
    with sheet.page.figure(" ".join(caption), 2.9, 7.2 if mse and pe else 4.4) as figure:
        panels = iter(figure.subplots(1, bool(mse) + bool(pe), squeeze=False)[0])
        if mse:
            axes = next(panels)
            drawn |= _draw_curves(axes, scales_of(recording), mse, colours)
            _fits(axes, mean_curve(np.array(list(mse.values()))))
            axes.set(**mse_axes(recording))
        if pe:
            axes = next(panels)
            drawn |= _draw_curves(axes, LAGS_MS, pe, colours)
            axes.set(**PE_AXES)
        if len(series.leads) > 1:
            legend(figure, drawn)
    humming = [lead for lead in pe if np.mean(found.hum[lead], axis=0).max() > STRONG_SHARE]
    if humming:
        sheet.page.note(
            f"Mains hum is strong at {listed(humming)}. The papers' protocols "
            "have no notch, so it shapes PE by lag and the Hilbert-Huang measures there."
        )
    if mse:
        _slopes(sheet, recording)


def _draw_curves(axes: "Axes", x: Floats, each: Mapping[str, Floats], colours: Mapping[str, str]) -> dict[str, object]:
    drawn = {}
    for lead, curve in each.items():
        if colours:
            drawn[lead] = axes.plot(x, curve, color=colours[lead], marker="o", markersize=2)[0]
        else:
            drawn["Each lead"] = axes.plot(x, curve, color=GREY, linewidth=0.5, alpha=0.45)[0]
    if len(each) > 1:
        mean = mean_curve(np.array(list(each.values())))
        drawn[ALL_LEADS] = axes.plot(x, mean, color="black" if colours else COLOURS[0], linewidth=1.9)[0]
    axes.grid(axis="y")
    return drawn


def _fits(axes: "Axes", curve: Floats) -> None:
    for slope, scales in zip(slopes_of(curve.tolist()), (np.arange(1, 6), np.arange(6, 21)), strict=True):
        if math.isnan(slope):
            continue
        axes.plot(
            scales,
            curve[scales - 1].mean() + slope * (scales - scales.mean()),
            "--",
            color="black",
            linewidth=0.9,
        )


def _slopes(sheet: Sheet, recording: Recording) -> None:
    series = recording.series
    groups = lead_groups(series) | ({ALL_LEADS: series.reliable_leads()} if len(series.reliable_leads()) > 1 else {})
    rows = [
        [label, *(with_interval(level(series.track(slope, leads)), slope) for slope in ("slope1", "slope2"))]
        for label, leads in groups.items()
    ]
    sheet.page.table(["Lead", "Slope 1, scales 1 to 5", "Slope 2, scales 6 to 20"], rows)
    if not series.reliable_leads("slope2"):
        too_few = recording.settings.mse_scales < 20
        why = (
            "--mse-scales is under 20"
            if too_few
            else "the windows are too short to give SampEn at every scale up to 20"
        )
        sheet.leave_out("Slope 2", why)


def bands(sheet: Sheet, recording: Recording) -> None:
    series = recording.series
    powers = np.array([series.means(band) for band in BANDS]).T
    known = np.flatnonzero(powers.sum(axis=1) > 0)
    if not len(known):
        why = "no reliable reading has them" if "bands" in recording.settings.measures else "--measures excluded them"
        sheet.leave_out("Band powers", why)
        return
    sheet.heading("Band powers")
    shares = np.full(powers.shape, np.nan)
    shares[known] = 100 * powers[known] / powers[known].sum(axis=1, keepdims=True)
    bands_hz = bands_between(recording.settings.band_edges)
    titles = [f"{band.capitalize()}, {low:g}–{high:g} Hz" for band, (low, high) in bands_hz.items()]
    maps = [dict(zip(series.leads, column.tolist(), strict=True)) for column in shares.T]
    if len(known) > FEW_LEADS and mappable(maps[0]):
        with sheet.page.figure("Each band's share of the four bands' power, in percent.", 2.2) as figure:
            for axes, values, title in zip(figure.subplots(1, len(BANDS)), maps, titles, strict=True):
                scaled_map(axes, values, title, names=False)
    elif len(known) <= 24:
        with sheet.page.figure("Each band's share of the four bands' power.", 0.85 + 0.24 * len(known)) as figure:
            axes = figure.subplots()
            left = np.cumsum(shares[known], axis=1) - shares[known]
            bars = [axes.barh(range(len(known)), shares[known, k], 0.7, left=left[:, k]) for k in range(len(BANDS))]
            axes.set_yticks(range(len(known)), [short(series.leads[k]) for k in known])
            axes.set(xlim=(0, 100), ylim=(len(known) - 0.5, -0.5), xlabel="Percent")
            legend(figure, dict(zip(titles, bars, strict=True)))
    entropy = series.means("spectral_entropy")
    rows = [
        [series.leads[k]]
        + [f"{number(p, 1 if p >= 1 else 3)} ({share:.0f}%)" for p, share in zip(powers[k], shares[k], strict=True)]
        + [number(powers[k, 2] / powers[k, 1] if powers[k, 1] else None, 2), number(entropy[k])]
        for k in known
    ]
    sheet.page.table(
        ["Lead", *(band.capitalize() for band in BANDS), "Alpha / theta", "Spectral entropy"],
        rows,
        "Mean power in µV² over the reliable readings. Shares and the ratio are of those means.",
    )
