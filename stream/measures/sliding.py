"""A sliding window of cleaned samples for some leads, and the measures on it."""

import math
from typing import Any

import numpy as np

from ..arrays import Final
from ..causes import SHOWN, TOO_FEW_MATCHES
from ..readings import BAND_FIELDS, ChannelReading
from ..settings import Settings, bands_between
from .buffers import shift_in
from .multiscale import entropy_by_scale, slopes_of
from .permutation import SlidingPE
from .quality import LeadQuality, WindowQuality
from .sampen import SlidingCalmSampEn, SlidingSampEn
from .sliding_spectra import FIELDS, SlidingSpectra
from .table import needs_band


def fewest_samples(settings: Settings) -> int:
    """Return how many samples a window must hold for its measures."""
    needed = settings.m + 2
    if {"pe", "pe_band"} & set(settings.measures):
        fewest_patterns = max(2, math.factorial(settings.pe_order) // 5)
        needed = max(needed, (settings.pe_order - 1) * settings.pe_lag + fewest_patterns)
    return needed


class SlidingWindow:
    def __init__(self, size: int, rate: float, settings: Settings, leads: int = 1) -> None:
        self._size = size
        self._rate = rate
        self._settings = settings
        longest_hop = math.ceil(settings.hop_s * rate) + 1
        self._samples = np.full((leads, size + longest_hop), np.nan)  # The window, after what has just left it.
        self._band = np.full(self._samples.shape if needs_band(settings.measures) else (0, 0), np.nan)
        self._quality = WindowQuality(leads, size, rate)
        self.spectra = SlidingSpectra(leads, size, rate, bands_between(settings.band_edges))
        self._scales = np.arange(1, settings.mse_scales + 1)
        self._entropies = [self._entropies_of(lead) for lead in range(leads)]
        wanted = {"fast_share", "sef95", *settings.measures, *(BAND_FIELDS if "bands" in settings.measures else ())}
        self._spectral_fields = [(k, name) for k, name in enumerate(FIELDS) if name in wanted]

    def _entropies_of(self, lead: int) -> list[tuple[str, SlidingSampEn | SlidingCalmSampEn | SlidingPE, Any]]:
        """List the measures that are updated from one window to the next, each with its name and its samples."""
        s = self._settings
        entropies = []
        if "sampen" in s.measures:
            entropies.append(("sampen", SlidingSampEn(s.m, s.r), self._samples[lead]))
        if "pe" in s.measures:
            entropies.append(("pe", SlidingPE(s.pe_order, s.pe_lag), self._samples[lead]))
        if "sampen_band" in s.measures:
            factor = s.transient_factor
            sampen = SlidingCalmSampEn(s.m, s.r, self._rate, factor) if factor else SlidingSampEn(s.m, s.r)
            entropies.append(("sampen_band", sampen, self._band[lead]))
        if "pe_band" in s.measures:
            entropies.append(("pe_band", SlidingPE(s.pe_order, s.pe_lag), self._band[lead]))
        return entropies

    def slide(self, entering: Final, with_mse: bool) -> list[ChannelReading]:
        """Take in one hop of samples, and return each lead's reading."""
        hop = entering.samples.shape[1]
        shift_in(self._samples, entering.samples, hop)
        shift_in(self._band, entering.band, hop)
        qualities = self._quality.slide(self._samples, entering.causes, entering.traits)
        shown = np.array([judged.quality >= SHOWN for judged in qualities])
        spectral = self.spectra.slide(self._samples, hop, shown).tolist()
        return [self._reading(lead, hop, judged, spectral[lead], with_mse) for lead, judged in enumerate(qualities)]

    def _reading(
        self, lead: int, hop: int, judged: LeadQuality, spectral: list[float], with_mse: bool
    ) -> ChannelReading:
        shown = judged.quality >= SHOWN
        values: dict[str, Any] = {}
        for name, entropy, samples in self._entropies[lead]:
            value = entropy.slide(samples[-self._size - hop :], hop)
            values[name] = value if shown else math.nan
        undefined = any(map(math.isnan, values.values()))
        if with_mse:
            curve = self._curve(lead, values.get("sampen")) if shown else (math.nan,) * len(self._scales)
            undefined |= any(map(math.isnan, curve))
            values["mse"] = curve
            values["slope1"], values["slope2"] = slopes_of(curve)
        for k, name in self._spectral_fields:
            values[name] = spectral[k]
        return ChannelReading(
            sampen=values.pop("sampen", math.nan),
            pe=values.pop("pe", math.nan),
            **values,
            quality=judged.quality,
            reason=judged.reason or (TOO_FEW_MATCHES if undefined else None),
            fault=judged.fault,
            amplitude=judged.amplitude,
            suppression=judged.suppression,
            rhythmic=judged.rhythmic,
        )

    def _curve(self, lead: int, sampen: float | None) -> tuple[float, ...]:
        known = [] if sampen is None else [sampen]  # Scale 1, and a third of the work.
        window = self._samples[lead, -self._size :]
        return (*known, *entropy_by_scale(window, self._scales[len(known) :], self._settings.m, self._settings.r))
