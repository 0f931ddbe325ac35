"""A recording's readings as compact arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.arrays import Floats
from ...stream.causes import GAP, LEAD_OFF, REASONS, RELIABLE, SUPPRESSION
from ...stream.measures.table import ENTROPIES, MEASURES, computed, declared, in_order, value_of
from ...stream.messages import unix_time
from ...stream.readings import BANDS_HZ, ChannelReading, Reading
from ...stream.settings import Settings
from .intervals import Track

BANDS = tuple(BANDS_HZ)
FAULTS = (*REASONS, SUPPRESSION)
_CODES = {fault: code for code, fault in enumerate(FAULTS)}
_NO_CONTACT = [GAP, *(_CODES[fault] for fault in LEAD_OFF)]
_ABSENT = ChannelReading(sampen=None, pe=None, quality=0, reason="gap", fault="gap")
# The limit on readings times leads times measures. Beyond it the readings are thinned, to bound memory.
_MOST_VALUES = 30_000_000
_BATCH_VALUES = 5000


@dataclass(frozen=True)
class Series:
    """A recording's readings in order of time. Arrays are (readings,) or (readings, leads)."""

    leads: tuple[str, ...]
    window_s: float
    ends: Floats
    """The end of each window: Unix time, or seconds from the first sample if the recording has no date."""
    steps_s: Floats
    runs: NDArray[np.int32]
    seconds: Floats
    """The end of each window, in seconds within its run."""
    quality: NDArray[np.uint8]
    faults: NDArray[np.uint8]
    values: dict[str, NDArray[np.float32]]
    """Each measure's values, with NaN where a reading is not reliable."""
    mse: Floats
    """Each lead's mean curve over its reliable readings, as (leads, scales)."""
    thinned: bool
    asked: tuple[str, ...] = ()
    """The measures to show, if the user named any."""

    def shown(self) -> list[str]:
        """List the measures that get figures and tables: those asked for, or the entropies and a user's own."""
        usual = [name for name in self.values if name in ENTROPIES or name not in MEASURES]
        return [name for name in self.asked or usual if self.reliable_leads(name)]

    def of(self, measure: str) -> NDArray[np.float32]:
        """Return a measure's values, which are all NaN if it was not computed."""
        return self.values.get(measure, np.broadcast_to(np.float32(np.nan), self.quality.shape))

    def means(self, measure: str) -> Floats:
        """Return each lead's mean over its reliable readings."""
        values = self.of(measure)
        weights_s = self.steps_s @ np.isfinite(values)
        return self.steps_s @ np.nan_to_num(values) / np.where(weights_s > 0, weights_s, np.nan)

    @property
    def start(self) -> float:
        return float(self.ends[0] - self.steps_s[0])

    @property
    def end(self) -> float:
        return float(self.ends[-1])

    def recorded_s(self) -> float:
        return float(self.steps_s[(self.faults != GAP).any(axis=1)].sum())

    def usable_s(self) -> Floats:
        """Return each lead's time with a reliable reading, as the summary of a day counts it."""
        return self.steps_s @ ((self.quality >= RELIABLE) & ~np.isin(self.faults, _NO_CONTACT))

    def reliable_leads(self, measure: str | None = None) -> list[str]:
        """Return the leads with a reliable reading, of a measure if one is named."""
        found = self.quality >= RELIABLE if measure is None else np.isfinite(self.of(measure))
        return [self.leads[k] for k in np.flatnonzero(found.any(axis=0))]

    def by_lead(self, measure: str) -> dict[str, float]:
        return {lead: self.track(measure, [lead]).mean() for lead in self.leads}

    def track(self, measure: str, leads: Sequence[str]) -> Track:
        """Return one lead's track, or the mean of several by reliable time, with no step where a lead drops out."""
        n = len(self.ends)
        means = []
        weights = []
        total = np.zeros(n)
        quality = np.zeros(n)
        count = np.zeros(n)
        for column in map(self.leads.index, leads):
            values = self.of(measure)[:, column].astype(float)
            known = np.isfinite(values)
            if known.any():
                means.append(np.average(values[known], weights=self.steps_s[known]))
                weights.append(self.steps_s[known].sum())
                total += np.where(known, values - means[-1], 0)
                quality += known * self.quality[:, column]
                count += known
        kept = count > 0
        usable_s = self.window_s * quality / 100
        track = Track(
            ends=self.ends[kept],
            usable_s=usable_s[kept] / count[kept],
            steps_s=self.steps_s[kept],
            values=total[kept] / count[kept],
            window_s=self.window_s,
        )
        return (
            track._replace(values=track.values - track.mean() + np.average(means, weights=weights)) if means else track
        )


class Collector:
    """Builds a Series. `expected` is roughly the number of readings, and `runs` has each run's stored settings."""

    def __init__(
        self, leads: Sequence[str], window_s: float, expected: float, runs: Sequence[Mapping[str, Any]]
    ) -> None:
        self._measures = in_order(name for settings in runs for name in computed(settings))
        self._own = [name for name in self._measures if name not in MEASURES]
        self._numbers = attrgetter("quality", *(name for name in self._measures if name in MEASURES))
        self._scales = max(settings.get("mse_scales", 20) for settings in runs)
        self._leads = tuple(leads)
        self._window_s = window_s
        self._thinning = math.ceil(expected * len(leads) * max(len(self._measures), 10) / _MOST_VALUES)
        self._runs: dict[str | None, tuple[int, float, int]] = {}
        self._batch: list[Reading] = []
        self._parts: list[tuple[NDArray[Any], ...]] = []
        self._sums, self._weights = np.zeros((2, len(leads), self._scales))

    def accept(self, run: str | None, settings: Settings) -> None:
        """Register a run. Readings of other runs are ignored, and a run's number is its place among these calls."""
        with_mse = max(1, round(settings.mse_every_s / settings.hop_s)) if "mse" in settings.measures else 1
        stride = with_mse * math.ceil(self._thinning / with_mse) if self._thinning > 1 else 1
        self._runs[run] = (len(self._runs), settings.hop_s, stride)

    def add(self, reading: Reading) -> None:
        run = self._runs.get(reading.run)
        if run and round(reading.seconds / run[1]) % run[2] == 0:
            self._batch.append(reading)
            if len(self._batch) * len(self._leads) >= _BATCH_VALUES:
                self._pack()

    def series(self) -> Series | None:
        self._pack()
        if not self._parts:
            return None
        columns = [np.concatenate(column) for column in zip(*self._parts, strict=True)]
        self._parts = []
        order = columns[0].argsort(kind="stable")
        for k, column in enumerate(columns):
            columns[k] = column[order]
        ends, steps_s, runs, seconds, quality, faults, *values = columns
        return Series(
            leads=self._leads,
            window_s=self._window_s,
            ends=ends,
            steps_s=steps_s,
            runs=runs,
            seconds=seconds,
            quality=quality,
            faults=faults,
            values=dict(zip(self._measures, values, strict=True)),
            mse=self._sums / np.where(self._weights > 0, self._weights, np.nan),
            thinned=self._thinning > 1,
        )

    def _pack(self) -> None:
        readings = self._batch
        self._batch = []
        if not readings:
            return
        shape = (len(readings), len(self._leads))
        leads = [reading.channels.get(name, _ABSENT) for reading in readings for name in self._leads]
        numbers = np.array([self._row(lead) for lead in leads], float).reshape(*shape, -1)
        faults = np.array([_CODES.get(_fault(lead), GAP) for lead in leads], np.uint8).reshape(shape)
        quality = numbers[..., 0].astype(np.uint8)
        curves = np.full((len(leads), self._scales), np.nan)
        having = [k for k, lead in enumerate(leads) if len(lead.mse or ()) == self._scales]
        if having:
            curves[having] = np.array([leads[k].mse for k in having], float)
        curves = curves.reshape(*shape, -1)
        curves[quality < RELIABLE] = np.nan
        reasons = np.array([lead.reason or "" for lead in leads]).reshape(shape)
        for k, measure in enumerate(self._measures, 1):
            spared = declared(measure).also_valid_in
            numbers[(quality < RELIABLE) & (reasons != spared if spared else True), k] = np.nan
        runs, hops_s, strides = np.array([self._runs[reading.run] for reading in readings]).T
        steps_s = hops_s * strides
        self._sums += np.tensordot(steps_s, np.nan_to_num(curves), 1)
        self._weights += np.tensordot(steps_s, np.isfinite(curves), 1)
        seconds = np.array([reading.seconds for reading in readings])
        ends = np.array([unix_time(reading.time) for reading in readings]) if readings[0].time else seconds
        tracked = (numbers[..., k + 1].astype(np.float32) for k in range(len(self._measures)))
        self._parts.append((ends, steps_s, runs.astype(np.int32), seconds, quality, faults, *tracked))

    def _row(self, lead: ChannelReading) -> tuple[float | None, ...]:
        numbers = self._numbers(lead)
        return (*numbers, *(value_of(lead, name) for name in self._own)) if self._own else numbers


def _fault(lead: ChannelReading) -> str | None:
    """Return the lead's fault. Suppression counts as one here: it masks nothing, but gives no entropy either."""
    return lead.fault or (SUPPRESSION if lead.reason == SUPPRESSION else None)
