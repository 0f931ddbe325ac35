"""Made-up series of daily values, and how often a change is found in them."""

from datetime import date, timedelta

import numpy as np
from entrowatch.stream.days.changes import FEWEST_DAYS, DailySeries

FIRST = date(2026, 1, 5)


def daily(rng, factors, likeness=0.3, sd=0.07, missing=0.1):
    """Return values by date: the factors times autocorrelated noise, with some days left out."""
    noise = rng.normal(0, sd, len(factors))
    for k in range(1, len(noise)):
        noise[k] = likeness * noise[k - 1] + np.sqrt(1 - likeness**2) * noise[k]
    kept = rng.random(len(noise)) >= missing
    return {FIRST + timedelta(k): 0.8 * factors[k] * np.exp(noise[k]) for k in np.flatnonzero(kept).tolist()}


def step(percent, at=21, days=35):
    return np.where(np.arange(days) < at, 1, 1 + percent / 100)


def slide(percent, at=21, over=42):
    return 1 + percent / 100 * np.clip((np.arange(at + over) - at + 1) / over, 0, 1)


def ever_found(values, one_of=1):
    """Tell whether a look on any day finds a change."""
    items = list(values.items())
    looks = (DailySeries(dict(items[:k]), one_of) for k in range(len(items), FEWEST_DAYS - 1, -1))
    return any(change.found for look in looks for change in look.changes())


def found_at_the_split(values, one_of=1):
    return DailySeries(values, one_of).split(FIRST + timedelta(21)).found


def share(finds, factors, runs, seed=0, **how):
    rng = np.random.default_rng(seed)
    return np.mean([finds(daily(rng, factors, **how)) for _ in range(runs)])
