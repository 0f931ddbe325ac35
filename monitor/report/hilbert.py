"""The Hilbert-Huang page, after chapter 2 of Tsai's dissertation."""

import math

import numpy as np

from ...stream import measures
from ...stream.arrays import Floats
from ...stream.measures import Spectrogram
from ...stream.measures.spectral import BANDS_HZ
from ..output.console import short
from ..output.page import COLOURS, DIVERGING, number
from .closeups import HHT, Closeups
from .complexity import why_no_epoch
from .recording import Recording
from .sheet import FEW_LEADS, Sheet, counted, legend, listed, mappable, scaled_map

_TOP_HZ = 30.0
_RANGE_DB = 30.0


def hilbert(sheet: Sheet, recording: Recording, found: Closeups) -> None:
    if found.samples is None:
        sheet.leave_out("The Hilbert-Huang analysis", why_no_epoch(recording))
        return
    x = found.samples
    fs = HHT.rate
    top_hz = min(_TOP_HZ, recording.rates[0] / 2)
    modes = measures.eemd(x)
    spectra = {
        "Hilbert": measures.hilbert_spectrum(modes, fs, recording.settings.cutoff_hz, top_hz=top_hz),
        "STFT": measures.stft_spectrum(x, fs, top_hz=top_hz),
        "Morlet": measures.morlet_spectrum(x, fs, top_hz=top_hz),
    }
    sheet.heading("Hilbert-Huang analysis")
    where = f"{found.hht_epoch_s:g} s of clean EEG at {found.lead}, from {sheet.when(recording, found.start)}"
    if found.hht_epoch_s != HHT.epoch_s:
        where += f" (too few leads have a clean epoch of the usual {HHT.epoch_s:g} s)"
    _spectrograms(sheet, x, modes, spectra, found.lead, where)
    _stationarity(sheet, spectra)
    _alpha(sheet, recording, found)


def _spectrograms(
    sheet: Sheet, x: Floats, modes: Floats, spectra: dict[str, Spectrogram], lead: str, where: str
) -> None:
    alpha = measures.alpha_mode(modes, HHT.rate)
    length_s = len(x) / HHT.rate
    caption = (
        f"{where}. Below it are the Hilbert spectrum of its EEMD modes without the trend, the short-time "
        "Fourier transform and the Morlet wavelet transform, on one colour scale."
    )
    peak = max(float(np.percentile(s.power[s.frequencies >= 2], 99.8)) for s in spectra.values()) or 1.0
    high = 10 * math.log10(peak)
    with sheet.page.figure(caption, 4.9) as figure:
        trace, *panels = figure.subplots(4, 1, sharex=True, height_ratios=(0.8, 1, 1, 1))
        seconds = np.arange(len(x)) / HHT.rate
        lines = {short(lead): trace.plot(seconds, x - x.mean(), color="#9aa1ac", linewidth=0.5)[0]}
        lines["Its alpha mode"] = trace.plot(seconds, alpha, color=COLOURS[0], linewidth=0.5)[0]
        trace.set(ylabel="µV", xlim=(0, length_s))
        legend(figure, lines)
        images = []
        for axes, (name, spectrum) in zip(panels, spectra.items(), strict=True):
            hz = spectrum.frequencies
            decibels = 10 * np.log10(np.maximum(spectrum.power, peak * 1e-6))
            extent = (0, length_s, hz[0] / 2, hz[-1] + hz[0] / 2)
            images.append(
                axes.imshow(
                    decibels,
                    "magma",
                    aspect="auto",
                    origin="lower",
                    extent=extent,
                    vmin=high - _RANGE_DB,
                    vmax=high,
                    interpolation="nearest",
                )
            )
            axes.set_ylabel(f"{name}, Hz")
        panels[-1].set_xlabel("Seconds")
        figure.colorbar(images[0], ax=panels, label="Power, dB re 1 µV²", aspect=35, pad=0.015)
        figure.align_ylabels()


def _stationarity(sheet: Sheet, spectra: dict[str, Spectrogram]) -> None:
    caption = (
        "The same epoch. The marginal spectrum is the mean over time. A rhythm that is always there has a "
        "low degree of stationarity (DS) and a high Shannon entropy over time (SE); one that comes and "
        "goes has the reverse. STFT and Morlet smooth over time, so they look steadier. The alpha band is "
        "shaded."
    )
    views = (
        ("Marginal spectrum", "µV²", "log", measures.marginal_spectrum),
        ("DS", "", "log", measures.degree_of_stationarity),
        ("SE", "nats", "linear", measures.stationarity_entropy),
    )
    with sheet.page.figure(caption, 2.3) as figure:
        lines = {}
        for axes, (title, unit, scale, measure) in zip(figure.subplots(1, 3), views, strict=True):
            for (name, spectrum), style in zip(spectra.items(), ("-", "--", ":"), strict=True):
                values = measure(spectrum)
                values = np.where(values > 0, values, np.nan)
                lines[name] = axes.plot(spectrum.frequencies, values, style, linewidth=1.5 if style == "-" else 1)[0]
            axes.axvspan(*BANDS_HZ["alpha"], color="#eceef3", linewidth=0, zorder=0)
            axes.set(title=title, xlabel="Hz", ylabel=unit, yscale=scale, xlim=(0, None))
        legend(figure, lines)


def _alpha(sheet: Sheet, recording: Recording, found: Closeups) -> None:
    leads = recording.series.leads

    def means(name: str) -> dict[str, float]:
        each = {
            lead: [row[name] for row in found.hht.get(lead, ()) if math.isfinite(row.get(name, math.nan))]
            for lead in leads
        }
        return {lead: float(np.mean(values)) if values else math.nan for lead, values in each.items()}

    power = means("alpha_power")
    correlation = means("alpha_correlation")
    hz = means("alpha_mode_hz")
    most = max(map(len, found.hht.values()))
    source = (
        f"The alpha mode is the EEMD mode whose mean frequency is nearest 10 Hz, over {'up to ' if most > 1 else ''}"
        f"{counted(most, 'clean epoch')} a lead. There is such a mode even with no alpha rhythm, "
        "and a rhythm can be split between two modes, so its power is not that of the alpha band."
    )
    lacking = [lead for lead in recording.series.reliable_leads() if lead not in found.hht]
    if lacking:
        sheet.leave_out(f"The alpha mode of {listed(lacking)}", "the epochs chosen are not clean there")
    if len(leads) > 1 and not any(map(math.isfinite, correlation.values())):
        why = "O1 has no clean epoch" if "O1" in leads else "the recording has no lead O1"
        sheet.leave_out("The alpha mode's correlation with O1", why)
    if mappable(power):
        both = mappable(correlation)
        with sheet.page.figure(source, 2.8, 2.35 * (1 + both)) as figure:
            panels = figure.subplots(1, 1 + both, squeeze=False)[0]
            scaled_map(panels[0], power, "Alpha mode's power, µV²")
            if both:
                scaled_map(panels[1], correlation, "Its correlation with O1's", limits=(-1, 1), cmap=DIVERGING)
    if not mappable(power) or len(found.hht) <= FEW_LEADS:
        ds = means("ds_alpha")
        se = means("se_alpha")
        columns = [
            "Lead",
            "Alpha mode, Hz",
            "Its power, µV²",
            "DS, alpha band",
            "SE, alpha band",
            "Correlation with O1",
        ]
        rows = [
            [
                lead,
                number(hz[lead], 1),
                number(power[lead], 1),
                number(ds[lead], 1),
                number(se[lead], 2),
                number(correlation[lead], 2),
            ]
            for lead in leads
            if lead in found.hht
        ]
        width = len(columns) - (len(rows) < 2 or "O1" not in found.hht)
        sheet.page.table(columns[:width], [row[:width] for row in rows], source * (not mappable(power)))
