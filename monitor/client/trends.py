"""Past readings in a fixed amount of memory, merged by time from whatever order they come in."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.causes import RELIABLE, SUPPRESSION
from ...stream.measures.table import ENTROPIES, LARGEST, SLOWEST_S, declared, value_of
from ...stream.messages import History, unix_time
from ...stream.readings import SPECTRUM_HZ, ChannelReading, Reading, Spectrum

Array = NDArray[np.floating]
Flags = NDArray[np.bool_]
_QUALITY, _SUPPRESSED, _FIRST_MEASURE = range(3)  # The rows of values.
_SLOTS = 1500
_MUCH_SUPPRESSION = 0.05
_NO_SPECTRUM = (math.nan,) * SPECTRUM_HZ
_GAP_STEPS = 2.2  # Over two steps, with room for a clock's jitter.


class Points(NamedTuple):
    times: Array
    steps: Array
    """The spacing of each point from its neighbours, if there is no gap."""
    values: Array
    """The values as (points, rows, channels). The rows are the quality, suppression, and each of `measures`."""
    spectra: Array
    """The spectra as (points, Hz), in dB."""
    measures: tuple[str, ...]

    def pick(self, which: NDArray) -> "Points":
        return Points(self.times[which], self.steps[which], self.values[which], self.spectra[which], self.measures)

    def having(self, measure: str) -> "Points":
        """Leave out the readings that an intermittent measure skipped, so that its line is not broken by them."""
        if not declared(measure).intermittent:
            return self
        kept = self.pick(np.flatnonzero(np.isfinite(self.leads(measure)[0]).any(axis=1)))
        usual_s = min(float(np.median(np.diff(kept.times))), SLOWEST_S) if len(kept.times) > 1 else 0.0
        return kept._replace(steps=np.maximum(kept.steps, usual_s))

    def joined(self) -> Flags:
        """Return, for each point but the last, whether no gap separates it from the next."""
        return np.diff(self.times) <= _GAP_STEPS * np.maximum(self.steps[:-1], self.steps[1:])

    def leads(self, measure: str) -> tuple[Array, Flags]:
        """Return a measure's values, and whether each is reliable, both as (points, channels)."""
        reliable = self.values[:, _QUALITY] >= RELIABLE
        if measure not in self.measures:
            return np.full(reliable.shape, np.nan), np.zeros_like(reliable)
        if declared(measure).also_valid_in == SUPPRESSION:
            reliable |= self.values[:, _SUPPRESSED] == 1
        values = self.values[:, _FIRST_MEASURE + self.measures.index(measure)]
        return values, reliable & np.isfinite(values)

    def members(self, measure: str, lead: int | None) -> tuple[Flags, Flags]:
        """Return which leads make each point of the line, as for the large numbers, and whether they are reliable."""
        values, reliable = self.leads(measure)
        wanted = np.arange(values.shape[1]) == lead if lead is not None else np.True_
        trusted = np.any(reliable & wanted, axis=1)
        return np.where(trusted[:, None], reliable, np.isfinite(values)) & wanted, trusted

    def sides(self, measure: str, pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
        """Return the means of the left and the right leads, over the pairs of which both are reliable."""
        values, reliable = self.leads(measure)
        left, right = (list(side) for side in zip(*pairs, strict=True))
        both = reliable[:, left] & reliable[:, right]
        return mean_of(values[:, left], both), mean_of(values[:, right], both)

    def line(self, measure: str, lead: int | None) -> tuple[Array, Flags]:
        """Return the values of one lead or of the mean, and where they are reliable."""
        used, trusted = self.members(measure, lead)
        return mean_of(self.leads(measure)[0], used), trusted


class _Ring:
    """A ring buffer that keeps the first reading of each of the latest steps."""

    def __init__(self, step_s: float, slots: int, n_channels: int, measures: tuple[str, ...]) -> None:
        self._measures = measures
        self.step_s = step_s
        self.reach_s = step_s * slots
        self._times = np.full(slots, -1e18)
        self._values = np.full((slots, _FIRST_MEASURE + len(measures), n_channels), np.nan, np.float32)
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
        steps = np.full(len(inside), self.step_s)
        return Points(self._times[inside], steps, self._values[inside], self._spectra[inside], self._measures)


class Trends:
    """A bed's past readings. Rings at ever coarser steps hold the live ones, and its latest answers fill the rest."""

    def __init__(
        self,
        channels: tuple[str, ...],
        step_s: float,
        reach_s: float,
        slots: int = _SLOTS,
        measures: Sequence[str] = ENTROPIES,
    ) -> None:
        self.measures = tuple(measures)
        self.channels = channels
        self.step_s = step_s
        self.oldest = math.inf
        self.newest = -math.inf
        self.revision = 0
        self._rings = [_Ring(step_s, slots, len(channels), self.measures)]
        while self._rings[-1].reach_s < reach_s:
            self._rings.append(_Ring(self._rings[-1].step_s * 4, slots, len(channels), self.measures))
        self._answers: deque[Points] = deque(maxlen=4)

    def add(self, reading: Reading, since: float = math.nan) -> None:
        """Add a reading, unless it is from up to `since`, and so another person's."""
        time = unix_time(reading.time)
        if math.isnan(time) or time <= since:
            return
        leads = (reading.channels.get(name) for name in self.channels)
        rows = np.array([self._row(lead) for lead in leads], dtype=float)
        values = _plausible(rows.reshape(-1, _FIRST_MEASURE + len(self.measures)).T)
        spectrum = _levels([reading.spectrum])[0]
        self.revision += sum(ring.add(time, values, spectrum) for ring in self._rings)
        self.oldest = min(self.oldest, time)
        self.newest = max(self.newest, time)

    def _row(self, lead: ChannelReading | None) -> list[float | None]:
        if lead is None:
            return [None] * (_FIRST_MEASURE + len(self.measures))
        return [lead.quality, lead.reason == SUPPRESSION, *(value_of(lead, name) for name in self.measures)]

    def merge(self, history: History, since: float = math.nan) -> None:
        """Add a bed's answer, without its points up to `since`: a late answer may be about the previous person."""
        times = np.array(history.times)
        values = np.full((len(history.times), _FIRST_MEASURE + len(self.measures), len(self.channels)), np.nan)
        for column, name in enumerate(self.channels):
            trend = history.channels.get(name)
            if trend:
                values[:, _QUALITY, column] = trend.quality
                values[:, _SUPPRESSED, column] = np.array(trend.of("suppression"), dtype=float) >= _MUCH_SUPPRESSION
                for row, measure in enumerate(self.measures, _FIRST_MEASURE):
                    values[:, row, column] = np.array(trend.of(measure), dtype=float)
        order = np.argsort(times)
        spectra = _levels(history.spectra or [None] * len(times))
        answer = Points(times, np.full(len(times), history.step_s), _plausible(values), spectra, self.measures)
        is_wanted = (np.abs(times) < 2e11) & ~(times <= since)
        answer = answer.pick(order[is_wanted[order]])
        if len(answer.times):
            self._answers.appendleft(answer)
            self.oldest = min(self.oldest, float(answer.times[0]))
            self.newest = max(self.newest, float(answer.times[-1]))
            self.revision += 1

    def between(self, start: float, end: float, most: int) -> Points:
        """Return up to about `most` points, from the finest source that covers each stretch."""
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
    """Return each row's mean over the leads used, or NaN if there are none."""
    with np.errstate(invalid="ignore"):
        return np.where(used, values, 0).sum(axis=1) / used.sum(axis=1)


def _levels(spectra: list[Spectrum | None]) -> Array:
    rows = [spectrum or _NO_SPECTRUM for spectrum in spectra]
    return np.array(rows, np.float32).reshape(-1, SPECTRUM_HZ)


def _plausible(values: Array) -> Array:
    return np.where(np.abs(values) <= LARGEST, values, np.nan).astype(np.float32)


def _filled(fine: Points, coarse: Points) -> Points:
    """Return `fine`, with those points of `coarse` that have no fine point nearby."""
    if not len(fine.times) or not len(coarse.times):
        return fine if len(fine.times) else coarse
    after = np.searchsorted(fine.times, coarse.times).clip(max=len(fine.times) - 1)
    apart = np.ones(len(coarse.times), bool)
    for near in (after, (after - 1).clip(min=0)):
        apart &= np.abs(fine.times[near] - coarse.times) > 0.6 * fine.steps[near]
    arrays = zip(fine[:-1], coarse.pick(apart)[:-1], strict=True)
    both = Points._make([*map(np.concatenate, arrays), fine.measures])
    return both.pick(np.argsort(both.times))
