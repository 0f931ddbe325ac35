"""Kernels that count SampEn's matching template pairs.

NaN marks an unusable sample. `order` lists the usable samples by rising value, so that the samples within r
of any one are a single run of it. A sample's place in that order is its rank. Ranks stand in for values, which
makes 'within r' one range check on 16 or 32 pairs at once.

Counts are (A, B): the pairs that match over m + 1 and over m samples. The usual m = 2 is passed as a constant
to inlined code, so that its loops unroll.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .kernels import empty, full, inlined, kernel, zeros
from .vectors import in_range, lane_numbers, lane_sum, load, ones

Ranks = NDArray[Any]  # Their type is that of `rank_type`.
ROOM = 32  # The most lanes in a vector.
_BETWEEN_SUMS = 16  # Templates whose matches can't overflow a lane.


def rank_type(n_samples: float) -> type[np.uint16 | np.uint32]:
    return np.uint16 if n_samples < 2**16 - ROOM else np.uint32


@kernel
def in_order(x: Floats, order: Ranks) -> Floats:
    """Return the usable samples by rising value, followed by a vector's width of NaN."""
    values = empty(len(order) + ROOM)
    for k in range(len(order)):
        values[k] = x[order[k]]
    for k in range(len(order), len(values)):
        values[k] = np.nan
    return values


@kernel
def run_ends(values: Floats, r: float, order: Ranks) -> Ranks:
    """Return, for each sorted value, the first rank that lies more than r above it."""
    ends = empty(len(order) + ROOM, order.dtype)
    start = 0
    for first in range(0, len(order), 4):  # Four values share a starting point, so that their loads overlap.
        end = start
        for k in range(first, first + 4):
            value = values[np.uintp(k)]
            end = start
            step = 16
            while step == 16:
                step = ones(load(values, end) - value <= r) + ones(load(values, end + 8) - value <= r)
                end += step
            ends[np.uintp(k)] = end
        start = end
    return ends


@kernel
def _run_starts(ends: Ranks, n: int) -> Ranks:
    """Return, for each rank, the first rank that lies within r below it."""
    starts = zeros(n + 1, ends.dtype)
    for k in range(n):
        starts[ends[k]] += 1
    ended = 0
    for k in range(n):
        ended += starts[k]
        starts[k] = ended
    return starts


@inlined
def ranked(n_samples: int, order: Ranks, m: int) -> tuple[Ranks, Ranks]:
    """Return each sample's rank, and m + 1 rows, end to end. Row d has the rank of each sorted template's sample d.

    An unusable sample has rank len(order), which matches nothing. A template that holds one gets that rank in its
    last two rows.
    """
    n = len(order)
    ranks = full(n_samples + m, n, order.dtype)
    for k in range(n):
        ranks[order[k]] = k
    width = n + ROOM
    rows = empty((m + 1) * width, order.dtype)
    for d in range(1, m + 1):
        row = rows[d * width :]
        later = ranks[d:]
        for k in range(n):
            row[k] = later[order[k]]
    first = rows[:n]
    last = rows[m * width :]
    for k in range(n):
        first[k] = k
    for d in range(1, m):
        row = rows[d * width :]
        for k in range(n):
            last[k] = n if row[k] == n else last[k]
    row = rows[(m - 1) * width :]
    for k in range(n):
        row[k] = n if last[k] == n else row[k]
    return ranks, rows


@inlined
def _matches_at(rows: Ranks, j: int, k: int, starts: Ranks, ends: Ranks, m: int) -> tuple[Any, Any]:
    """Return which templates of a vector from j on match template k after their first sample, for A and for B."""
    width = len(rows) // (m + 1)
    rank = rows[np.uintp((m - 1) * width + k)]
    match = in_range(load(rows, (m - 1) * width + j), starts[rank], ends[rank])
    for d in range(1, m - 1):
        rank = rows[d * width + k]
        match = match & in_range(load(rows, d * width + j), starts[rank], ends[rank])
    rank = rows[np.uintp(m * width + k)]
    return match & in_range(load(rows, m * width + j), starts[rank], ends[rank]), match


@inlined
def _scan(rows: Ranks, starts: Ranks, ends: Ranks, m: int) -> tuple[int, int]:
    """Compare each template with the later ones whose first sample lies within r of its own."""
    width = len(rows) // (m + 1)
    n = width - ROOM
    lane = lane_numbers(rows)
    lanes = 64 // rows.itemsize
    a = b = 0
    for first in range(0, n, _BETWEEN_SUMS):
        tally_a = tally_b = lane - lane
        for k in range(first, min(first + _BETWEEN_SUMS, n)):
            if rows[np.uintp(m * width + k)] == n:
                continue
            end = np.intp(ends[np.uintp(k)])
            odd = (end - k - 1) & (lanes - 1)
            inside = in_range(lane, 0, odd)
            match_a, match_b = _matches_at(rows, k + 1, k, starts, ends, m)
            tally_a = tally_a - (match_a & inside)
            tally_b = tally_b - (match_b & inside)
            j = k + 1 + odd
            while j < end:
                match_a, match_b = _matches_at(rows, j, k, starts, ends, m)
                tally_a = tally_a - match_a
                tally_b = tally_b - match_b
                j += lanes
        a += lane_sum(tally_a)
        b += lane_sum(tally_b)
    return a, b


@kernel
def count(x: Floats, order: Ranks, m: int, r: float) -> tuple[int, int]:
    """Count all matching pairs of x."""
    ends = run_ends(in_order(x, order), r, order)
    starts = _run_starts(ends, len(order))
    if m == 2:
        return _scan(ranked(len(x), order, 2)[1], starts, ends, 2)
    return _scan(ranked(len(x), order, m)[1], starts, ends, m)
