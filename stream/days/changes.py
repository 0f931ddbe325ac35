"""Lasting change in a series of daily values: a step, a steady slope, or a difference at a known date.

Each is a regression that allows for autocorrelation from day to day. The date of a step or a slope is the one that
fits best, and the series may be looked at every day. The thresholds allow for both, and were set by the simulation in
tests/benchmarks/bench_changes.py.
"""

import math
from collections.abc import Mapping
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Floats
from .usual import t_quantile

Kind = Literal["step", "slope", "split"]

FEWEST_DAYS = 14
FEWEST_EACH_SIDE = 7
_FEWEST_AFTER = {"step": 5, "slope": 12}
# Normal deviates, by the number of series that share the chance of a false finding.
_AT_ANY_DATE = {1: 3.77, 2: 4.1}
_RISES_AFTER_DAYS = 30  # More days offer more dates to choose from, so the threshold rises with their logarithm.
_RISE = 0.3
_AT_A_KNOWN_DATE = {1: 1.95, 2: 2.17}
_PRIOR_AUTOCORR = 0.3  # The autocorrelation that is assumed at first,
_PRIOR_WEIGHT = 25  # and the days that this assumption counts for.
_AUTOCORR_RANGE = (0.15, 0.85)
_OUTLIER_SDS = 2.5
_LATEST_DAYS = 7
_NINE_IN_TEN = 1.28  # A normal deviate.


class Change(NamedTuple):
    """The result of one test. NaN stands for what too few days can't give."""

    kind: Kind
    since: date | None = None
    percent: float = math.nan
    """The change from the level before to the level now."""
    low: float = math.nan
    high: float = math.nan
    """The upper end of the 95% interval, which starts at `low`."""
    found: bool = False
    days_needed: int = 0
    strength: float = 0.0
    """The evidence, as a normal deviate."""


class _Fit(NamedTuple):
    shape: Floats
    """The change's course: zero before it, and one when it is complete."""
    before: float
    shift: float
    error: float
    strength: float


class DailySeries:
    """Values by date. They are compared by their ratios if all are above zero, and otherwise by their differences.

    If `one_of` is 2, the error rates hold for this series and another together.
    """

    def __init__(self, values: Mapping[date, float], one_of: int = 1) -> None:
        self.dates = sorted(day for day, value in values.items() if math.isfinite(value))
        at_any_date = _AT_ANY_DATE[one_of] + _RISE * math.log(max(len(self.dates) / _RISES_AFTER_DAYS, 1))
        self._thresholds = {"step": at_any_date, "slope": at_any_date, "split": _AT_A_KNOWN_DATE[one_of]}
        self._days = np.array([day.toordinal() for day in self.dates], float)
        known = np.array([values[day] for day in self.dates], float)
        self._by_ratio = bool((known > 0).all())
        self._levels = _clip_outliers(np.log(known) if self._by_ratio else known)

    def changes(self) -> list[Change]:
        """Look for a step and for a slope."""
        if len(self.dates) < FEWEST_DAYS:
            return [Change(kind, days_needed=FEWEST_DAYS - len(self.dates)) for kind in ("step", "slope")]
        step, slope = self._best_fits(self._autocorr(*self._best_fits(_PRIOR_AUTOCORR)))
        return [self._change("step", step), self._change("slope", slope)]

    def split(self, day: date) -> Change:
        """Compare the days from a date on with those before it."""
        after = self._days >= day.toordinal()
        needed = sum(max(FEWEST_EACH_SIDE - int(side.sum()), 0) for side in (after, ~after))
        if needed:
            return Change("split", day, days_needed=needed)
        return self._change("split", self._fit_alone(after.astype(float)))._replace(since=day)

    def along(self, change: Change) -> Change:
        """Measure how this series moved in the way that another did."""
        if not change.since or change.kind != "slope":
            return self.split(change.since) if change.since else change
        since = self._days - change.since.toordinal()
        if len(self.dates) < FEWEST_DAYS or since[-1] <= 0:
            return Change("slope", change.since)
        return self._change("slope", self._fit_alone(np.maximum(since, 0) / since[-1]))

    def smallest_shown(self) -> float:
        """Return the fall, in percent, that would be found nine times in ten if it had come two weeks ago."""
        count = len(self.dates)
        if count < FEWEST_DAYS:
            return math.nan
        shape = np.arange(count) >= max(count - FEWEST_DAYS, count // 2)
        fit = self._fit_alone(shape.astype(float))
        needed_t = math.sqrt((count - 2) * math.expm1(self._thresholds["step"] ** 2 / (count - 2.5)))
        return -self._percent(fit, -(needed_t + _NINE_IN_TEN) * fit.error)

    def _best_fits(self, autocorr: float) -> tuple[_Fit, _Fit]:
        count = len(self._days)
        starts = self._days[FEWEST_EACH_SIDE : count - _FEWEST_AFTER["step"] + 1, None]
        steps = (self._days >= starts).astype(float)
        bends = self._days[: count - _FEWEST_AFTER["slope"], None]
        slopes = np.maximum(self._days - bends, 0) / (self._days[-1] - bends)
        return self._best_fit(steps, autocorr), self._best_fit(slopes, autocorr)

    def _fit_alone(self, shape: Floats) -> _Fit:
        return self._best_fit(shape[None], self._autocorr(self._best_fit(shape[None], _PRIOR_AUTOCORR)))

    def _best_fit(self, shapes: Floats, autocorr: float) -> _Fit:
        """Fit a level and each shape by generalised least squares, and return the fit that leaves least."""
        carried = autocorr ** np.diff(self._days)

        def whitened(x: Floats) -> Floats:
            return np.concatenate([x[..., :1], (x[..., 1:] - carried * x[..., :-1]) / np.sqrt(1 - carried**2)], -1)

        ones = whitened(np.ones(len(self._days)))
        levels = whitened(self._levels)
        columns = whitened(shapes)
        mean = levels @ ones / (ones @ ones)
        column_means = columns @ ones / (ones @ ones)
        levels -= mean * ones
        columns -= column_means[:, None] * ones
        sizes = (columns**2).sum(axis=1)
        shifts = columns @ levels / sizes
        best = int((shifts**2 * sizes).argmax())
        shift = float(shifts[best])
        freedom = len(levels) - 2
        least_sd = 1e-3 * (1 if self._by_ratio else np.abs(self._levels).max() or 1)  # So that rounding is no change.
        sd = max(float(np.linalg.norm(levels - shift * columns[best])) / math.sqrt(freedom), least_sd)
        error = sd / math.sqrt(sizes[best])
        strength = math.sqrt((freedom - 0.5) * math.log1p((shift / error) ** 2 / freedom))
        return _Fit(shapes[best], float(mean - shift * column_means[best]), shift, error, strength)

    def _autocorr(self, *fits: _Fit) -> float:
        """Estimate the autocorrelation of what the best of these fits leaves."""
        fit = max(fits, key=lambda one: one.strength)
        left = self._levels - fit.before - fit.shift * fit.shape
        products = (left[1:] * left[:-1])[np.diff(self._days) == 1]
        seen = products.sum() / (np.mean(left**2) or 1)
        lost_to_the_fit = 4 if len(fits) > 1 else 3  # A fit takes away some of the autocorrelation.
        weight = len(products) + _PRIOR_WEIGHT
        return float(np.clip((seen + lost_to_the_fit + _PRIOR_WEIGHT * _PRIOR_AUTOCORR) / weight, *_AUTOCORR_RANGE))

    def _change(self, kind: Kind, fit: _Fit) -> Change:
        margin = t_quantile(0.975, len(self._days) - 2) * fit.error
        percent, low, high = (self._percent(fit, fit.shift + offset) for offset in (0, -margin, margin))
        found = fit.strength > self._thresholds[kind] and (kind == "split" or self._lasts(fit))
        first = int((fit.shape > 0).argmax())
        since = self.dates[max(first - 1, 0) if kind == "slope" else first]
        return Change(kind, since, percent, low, high, bool(found), strength=fit.strength)

    def _lasts(self, fit: _Fit) -> bool:
        """Tell whether the latest days still lie away from the first, as they don't after a spell that has passed."""
        before = self._levels[: max(int((fit.shape == 0).sum()), FEWEST_EACH_SIDE)]
        latest = self._levels[-min(int((fit.shape > 0).sum()), _LATEST_DAYS) :]
        return bool((np.median(latest) - np.median(before)) / fit.shift > 0.35)

    def _percent(self, fit: _Fit, shift: float) -> float:
        if self._by_ratio:
            return 100 * math.expm1(min(shift, 50))
        return 100 * shift / abs(fit.before) if abs(fit.before) > 1e-9 else math.nan


def _clip_outliers(levels: Floats) -> Floats:
    """Pull in each value that lies far from the five around it, so that a wild day or two is no lasting change."""
    if len(levels) < FEWEST_EACH_SIDE:
        return levels
    around = np.pad(np.median(np.lib.stride_tricks.sliding_window_view(levels, 5), axis=1), 2, "edge")
    sd = 1.1 * np.median(np.abs(levels[2:] - levels[:-2]))
    return np.clip(levels, around - _OUTLIER_SDS * sd, around + _OUTLIER_SDS * sd)
