"""Past readings in a fixed amount of memory, merged by time from whatever order they come in."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.causes import RELIABLE
from ...stream.messages import History, unix_time
from ...stream.readings import SPECTRUM_HZ, TRENDED, Reading, Spectrum

Array = NDArray[np.floating]
Flags = NDArray[np.bool_]
ROWS = {field: row for row, field in enumerate((*TRENDED, "quality", "sef95"))}
_SLOTS = 1500
_NO_SPECTRUM = (math.nan,) * SPECTRUM_HZ
_GAP_STEPS = 2.2  # Over two steps, with room for a clock's jitter.


class Points(NamedTuple):
    times: Array
    steps: Array
    """How far apart each point and its neighbours would be without a gap."""
    values: Array
    """(points, fields, channels), in the order of ROWS."""
    spectra: Array
    """(points, Hz), in dB."""

    def pick(self, which: NDArray) -> "Points":
        return Points(self.times[which], self.steps[which], self.values[which], self.spectra[which])

    def joined(self) -> Flags:
        """For each point but the last, whether no gap parts it from the next."""
        return np.diff(self.times) <= _GAP_STEPS * np.maximum(self.steps[:-1], self.steps[1:])

    def leads(self, measure: str) -> tuple[Array, Flags]:
        """(points, channels) of values, and of whether each is reliable."""
        values = self.values[:, ROWS[measure]]
        return values, (self.values[:, ROWS["quality"]] >= RELIABLE) & np.isfinite(values)

    def members(self, measure: str, lead: int | None) -> tuple[Flags, Flags]:
        """Which leads make each point of the line, as for the large numbers, and if they are reliable."""
        values, reliable = self.leads(measure)
        wanted = np.arange(values.shape[1]) == lead if lead is not None else np.True_
        trusted = np.any(reliable & wanted, axis=1)
        return np.where(trusted[:, None], reliable, np.isfinite(values)) & wanted, trusted

    def line(self, measure: str, lead: int | None) -> tuple[Array, Flags]:
        """One lead or the mean, and where it is reliable."""
        used, trusted = self.members(measure, lead)
        return mean_of(self.leads(measure)[0], used), trusted


class _Ring:
    """The first reading of each step, for the latest steps."""

    def __init__(self, step_s: float, slots: int, n_channels: int) -> None:
        self.step_s = step_s
        self.reach_s = step_s * slots
        self._times = np.full(slots, -1e18)
        self._values = np.full((slots, len(ROWS), n_channels), np.nan, np.float32)
        self._spectra = np.full((slots, SPECTRUM_HZ), np.nan, np.float32)

    def add(self, time: float, values: Array, spectrum: Array) -> bool:
        step = time // self.step_s
        slot = int(step) % len(self._times)
        held = float(self._times[slot])
        kept = (step, -time) > (held // self.step_s, -held)
        if kept:
            self._times[slot] = time
            self._values[slot] = values
            self._spectra[slot] = spectrum
        return kept

    def points(self, start: float, end: float) -> Points:
        inside = np.flatnonzero((self._times >= start) & (self._times <= end))
        inside = inside[np.argsort(self._times[inside])]
        return Points(
            self._times[inside], np.full(len(inside), self.step_s), self._values[inside], self._spectra[inside]
        )


class Trends:
    """Rings at ever coarser steps hold what came live; the bed's latest answers fill in the rest."""

    def __init__(self, channels: tuple[str, ...], step_s: float, reach_s: float, slots: int = _SLOTS) -> None:
        self.channels = channels
        self.step_s = step_s
        self.oldest = math.inf
        self.newest = -math.inf
        self.revision = 0
        self._rings = [_Ring(step_s, slots, len(channels))]
        while self._rings[-1].reach_s < reach_s:
            self._rings.append(_Ring(self._rings[-1].step_s * 4, slots, len(channels)))
        self._answers: deque[Points] = deque(maxlen=4)

    def add(self, reading: Reading, since: float = math.nan) -> None:
        """One from before `since` is another person's."""
        time = unix_time(reading.time)
        if math.isnan(time) or time <= since:
            return
        leads = (reading.channels.get(name) for name in self.channels)
        rows = [getattr(lead, field, None) for lead in leads for field in ROWS]
        values = _plausible(np.array(rows, dtype=float).reshape(-1, len(ROWS)).T)
        spectrum = _levels([reading.spectrum])[0]
        self.revision += sum(ring.add(time, values, spectrum) for ring in self._rings)
        self.oldest = min(self.oldest, time)
        self.newest = max(self.newest, time)

    def merge(self, history: History) -> None:
        times = np.array(history.times)
        values = np.full((len(history.times), len(ROWS), len(self.channels)), np.nan)
        for column, name in enumerate(self.channels):
            trend = history.channels.get(name)
            if trend:
                for field, row in ROWS.items():
                    values[:, row, column] = np.array(getattr(trend, field), dtype=float)
        order = np.argsort(times)
        spectra = _levels(history.spectra or [None] * len(times))
        answer = Points(times, np.full(len(times), history.step_s), _plausible(values), spectra)
        answer = answer.pick(order[np.abs(times[order]) < 2e11])
        if len(answer.times):
            self._answers.appendleft(answer)
            self.oldest = min(self.oldest, float(answer.times[0]))
            self.newest = max(self.newest, float(answer.times[-1]))
            self.revision += 1

    def between(self, start: float, end: float, most: int) -> Points:
        """About `most` points at most, from the finest source that covers each stretch."""
        grid_s = (end - start) / most
        ring = next((r for r in self._rings if self.newest - r.reach_s <= start), self._rings[-1])
        layers = [ring.points(start - 2 * ring.step_s, end + 2 * ring.step_s)]
        layers += [a.pick((a.times >= start - 2 * a.steps) & (a.times <= end + 2 * a.steps)) for a in self._answers]
        merged, *others = sorted(layers, key=lambda layer: layer.steps[0] if len(layer.steps) else math.inf)
        for layer in others:
            merged = _filled(merged, layer)
        firsts = np.unique(merged.times // grid_s, return_index=True)[1]
        return merged._replace(steps=np.maximum(merged.steps, grid_s)).pick(firsts)


def mean_of(values: Array, used: Flags) -> Array:
    """For each row, over the leads used; NaN with none."""
    with np.errstate(invalid="ignore"):
        return np.where(used, values, 0).sum(axis=1) / used.sum(axis=1)


def _levels(spectra: list[Spectrum | None]) -> Array:
    rows = [spectrum or _NO_SPECTRUM for spectrum in spectra]
    return np.array(rows, np.float32).reshape(-1, SPECTRUM_HZ)


def _plausible(values: Array) -> Array:
    return np.where(np.abs(values) <= 1000, values, np.nan).astype(np.float32)


def _filled(fine: Points, coarse: Points) -> Points:
    """`fine`, and those of `coarse` that have none of it beside them."""
    if not len(fine.times) or not len(coarse.times):
        return fine if len(fine.times) else coarse
    after = np.searchsorted(fine.times, coarse.times).clip(max=len(fine.times) - 1)
    apart = np.ones(len(coarse.times), bool)
    for near in (after, (after - 1).clip(min=0)):
        apart &= np.abs(fine.times[near] - coarse.times) > 0.6 * fine.steps[near]
    both = Points(*(np.concatenate(pair) for pair in zip(fine, coarse.pick(apart), strict=True)))
    return both.pick(np.argsort(both.times))
