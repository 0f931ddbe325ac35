"""The measures, written the slow and obvious way. NaN marks an unusable sample."""

from collections import Counter
from math import factorial, log, nan

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def sampen(x, m=2, r=0.15, distance=None):
    x = np.asarray(x, float)
    usable = x[np.isfinite(x)]
    if len(x) < m + 2 or (distance is None and len(set(usable)) < 2):
        return nan
    distance = r * usable.std() if distance is None else distance
    templates = sliding_window_view(x, m + 1)
    templates = templates[np.isfinite(templates).all(axis=1)]
    a = b = 0
    for i, template in enumerate(templates):
        close = np.abs(templates[i + 1 :] - template) <= distance
        a, b = a + close.all(axis=1).sum(), b + close[:, :m].all(axis=1).sum()
    return -log(a / b) if a else nan


def without_transients(x, factor, block=26):
    """Blank each block that, with its neighbours, is larger than the calm ones allow."""
    stops = [stop for stop in range(len(x), 0, -block) if np.isfinite(x[max(stop - block, 0) : stop]).any()]
    sizes = [np.sqrt(np.nanmean(x[max(stop - 2 * block, 0) : stop + block] ** 2)) for stop in stops]
    y = x.copy()
    for stop, size in zip(stops, sizes, strict=True):
        if size > max(factor * sorted(sizes)[int(0.2 * len(sizes))], sorted(sizes)[int(0.4 * len(sizes))]):
            y[max(stop - block, 0) : stop] = nan
    return y


def pe(x, order=5, lag=1):
    x = np.asarray(x, float)
    patterns = (x[i : i + (order - 1) * lag + 1 : lag] for i in range(len(x) - (order - 1) * lag))
    counts = Counter(tuple(np.argsort(p, kind="stable")) for p in patterns if np.isfinite(p).all())
    total = counts.total()
    if total < max(2, factorial(order) / 5) or len(set(x[np.isfinite(x)])) < 2:
        return nan
    return -sum(n / total * log(n / total) for n in counts.values()) / log(factorial(order))


def mse(x, scales=20, m=2, r=0.15):
    x = np.asarray(x, float)
    means = [x[: len(x) // s * s].reshape(-1, s).mean(axis=1) for s in range(1, scales + 1)]
    enough = [s == 0 or np.isfinite(y).sum() >= 30 for s, y in enumerate(means)]
    return [sampen(y, m, distance=r * np.nanstd(x)) if ok else nan for y, ok in zip(means, enough, strict=True)]
