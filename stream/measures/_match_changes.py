"""Kernels that follow SampEn's counts as a window slides, in the terms of `_matches`.

x holds the old window and the hop that follows it. The counts lose the matches of the templates that left, gain
those of the templates that came, and change by the pairs that the change of r moved across the line.
"""

import numpy as np

from ..arrays import Floats
from ._matches import ROOM, Ranks, in_order, ranked, run_ends
from ._sorting import Indices
from .kernels import empty, full, inlined, kernel, zeros
from .vectors import in_range, lane_numbers, lane_sum, load, magnitude, ones, store

LONGEST_M = 27  # The samples around a pair must fit in a word's bits.
_BATCH = 1024  # Sample pairs.


@kernel
def merge(x: Floats, order: Ranks, entering: Indices) -> tuple[Ranks, Ranks]:
    """Return the order of all x, and that of the new window. `entering` is the argsort of the hop."""
    hop = len(entering)
    both = empty(len(order) + hop + ROOM, order.dtype)
    k = added = 0
    for place in entering:
        i = len(x) - hop + place
        value = x[i]
        if value == value:
            while k < len(order) and x[order[np.uintp(k)]] <= value:
                both[np.uintp(k + added)] = order[np.uintp(k)]
                k += 1
            both[k + added] = i
            added += 1
    for rest in range(k, len(order)):
        both[np.uintp(rest + added)] = order[np.uintp(rest)]
    both = both[: len(order) + added]

    kept = empty(len(both), order.dtype)
    n = 0
    for k in range(len(both)):
        kept[np.uintp(n)] = both[k] - hop
        n += both[k] >= hop
    return both, kept[:n]


@inlined
def _run_start(ends: Ranks, rank: int) -> int:
    """Return the first rank whose run reaches this one."""
    low = 0
    size = rank + 1
    while size > 1:
        half = size >> 1
        low += half * (ends[np.uintp(low + half - 1)] <= rank)
        size -= half
    return low


@inlined
def _partners(
    order: Ranks, rows: Ranks, ranks: Ranks, ends: Ranks, m: int, first: int, stop: int, others: tuple[int, int]
) -> tuple[int, int]:
    """Count the matching pairs among the templates that start in `others`, if one starts from `first` to `stop`."""
    n = len(order)
    width = n + ROOM
    lows = zeros(stop - first + m, np.intp)
    highs = zeros(stop - first + m, np.intp)
    for i in range(len(lows)):
        rank = np.intp(ranks[first + i])
        if rank != n:
            lows[i] = _run_start(ends, rank)
            highs[i] = ends[rank]

    lane = lane_numbers(rows)
    lanes = 64 // rows.itemsize
    a = b = 0
    for i in range(stop - first):
        if highs[i] == 0 or rows[m * width + ranks[first + i]] == n:
            continue
        # Each pair is counted at the template that lies nearer the window's end.
        earliest, latest = (first + i + 1, others[1]) if first == others[0] else (others[0], first + i)
        tally_a = tally_b = lane - lane
        j = lows[i]
        step = (highs[i] - j - 1) % lanes + 1
        inside = in_range(lane, 0, step)
        while j < highs[i]:
            match = inside & in_range(load(order, j), earliest, latest)
            for d in range(min(1, m - 1), m):
                match = match & in_range(load(rows, d * width + j), lows[i + d], highs[i + d])
            tally_b = tally_b - match
            tally_a = tally_a - (match & in_range(load(rows, m * width + j), lows[i + m], highs[i + m]))
            j += step
            step = lanes
            inside = in_range(lane, 0, lanes)
        a += lane_sum(tally_a)
        b += lane_sum(tally_b)
    return a, b


@inlined
def _around(x: Floats, i: int, j: int, limits: Floats, m: int) -> tuple[int, int]:
    """Count the matching pairs of templates in which samples i + m and j + m are compared with each other."""
    near = usable = 0
    for lane in range(0, 2 * m + 1, 8):
        distance = magnitude(load(x, i + lane) - load(x, j + lane))
        near |= (distance <= load(limits, lane)) << lane
        usable |= (distance <= np.inf) << lane
    matching = (2 << m) - 1  # A bit for each place at which the templates may start.
    for d in range(m):
        matching &= near >> d
    return ones(matching & (near >> m)), ones(matching & (usable >> m) & ~1)


@inlined
def _between(x: Floats, order: Ranks, inner: Ranks, outer: Ranks, limits: Floats, m: int) -> tuple[int, int]:
    """Count the pairs that match only at the larger tolerance. x starts with m NaNs.

    Each has a first sample pair whose distance lies between the two tolerances, and so between their runs' ends.
    A rank has one or two of those, so they are listed first: a loop to a rank would mostly be mispredicted.
    """
    lanes = 64 // order.itemsize
    blank = lane_numbers(order) - lane_numbers(order)
    these = empty(_BATCH + len(order) + ROOM, order.dtype)
    those = empty(len(these), order.dtype)
    a = b = k = 0
    while k < len(order):
        listed = 0
        while listed < _BATCH and k < len(order):
            other = np.intp(inner[np.uintp(k)])
            end = np.intp(outer[np.uintp(k)])
            place = listed
            listed += end - other
            while True:
                store(these, place, blank + order[np.uintp(k)])
                store(those, place, load(order, other))
                place += lanes
                other += lanes
                if other >= end:
                    break
            k += 1
        for pair in range(listed):
            found = _around(x, np.intp(these[pair]), np.intp(those[pair]), limits, m)
            a += found[0]
            b += found[1]
    return a, b


@kernel
def _further_ends(values: Floats, r: float, nearer: Ranks) -> Ranks:
    """Return `run_ends`, starting from those of a slightly smaller tolerance."""
    ends = empty(len(nearer), nearer.dtype)
    for k in range(len(values) - ROOM):
        end = np.intp(nearer[k])
        step = 8
        while step == 8:
            step = ones(load(values, end) - values[k] <= r)
            end += step
        ends[k] = end
    return ends


@inlined
def _change(x: Floats, order: Ranks, m: int, hop: int, r_old: float, r_new: float) -> tuple[int, int]:
    size = len(x) - hop
    values = in_order(x, order)
    inner = run_ends(values, min(r_old, r_new), order)
    outer = _further_ends(values, max(r_old, r_new), inner)

    staying = empty(len(x) + 2 * m + 8)
    staying[: hop + m] = np.nan
    for i in range(np.uintp(hop), np.uintp(size)):
        staying[i + np.uintp(m)] = x[i]
    staying[size + m :] = np.nan
    limits = full(2 * m + 8, max(r_old, r_new))
    limits[:m] = min(r_old, r_new)  # Or the sample pair would not be the first between the two.
    crossed = _between(staying, order, inner, outer, limits, m)
    sign = 1 if r_old < r_new else -1

    ranks, rows = ranked(len(x), order, m)
    ends_old, ends_new = (inner, outer) if r_old < r_new else (outer, inner)
    left = _partners(order, rows, ranks, ends_old, m, 0, hop, (0, size - m))
    came = _partners(order, rows, ranks, ends_new, m, size - m, len(x) - m, (hop, len(x) - m))
    return came[0] - left[0] + sign * crossed[0], came[1] - left[1] + sign * crossed[1]


@kernel
def change(x: Floats, order: Ranks, m: int, hop: int, r_old: float, r_new: float) -> tuple[int, int]:
    """Return how the counts change from window x[:-hop] at r_old to window x[hop:] at r_new. The two overlap.

    `order` must come from `merge`, which leaves room for a vector behind it.
    """
    return _change(x, order, 2, hop, r_old, r_new) if m == 2 else _change(x, order, m, hop, r_old, r_new)
