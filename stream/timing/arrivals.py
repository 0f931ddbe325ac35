"""Checks a live source's stamps against the time at which they arrive.

A chunk's *skew* is its arrival minus its last stamp. Delivery can only make it larger, so its floor says how the
two clocks stand. Stamps that fall below the floor come from the future: their clock has leapt. A floor that
stays higher after a silence means that the stamps only count samples, and have missed the pause.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..source import Arrival, Chunk, Marker

LEAP_S = 2.0  # Smaller steps are left to the timeline.
_DOUBT_S = 1.0
_SILENCE_S = 1.5
_HOLD_S = 1.0
_LONGEST_HOLD_S = 30.0
_CATCHING_UP = 0.25  # The skew's fall each second, from which a backlog is taken to be draining.
_DRIFT = 0.002  # How fast the floor may rise by itself.
_OTHER_CLOCK_S = 600.0  # No backlog is as old.
_WILD_S = 1e10


class _Held(NamedTuple):
    chunk: Chunk
    arrived: float
    skew_s: float


class Arrivals:
    """Corrects the stamps of live chunks, so that their clock never leaps and counts every pause."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._offset_s = 0.0  # Added to the stamps.
        self._reported_offset_s = 0.0  # As it was when `leapt_s` was last called, with the pauses since.
        self._next_stamp = math.nan
        self._floor_s = math.inf
        self._first: Arrival | None = None
        self._held: list[_Held] = []
        self._silence_s = 0.0

    def push(self, chunk: Chunk, arrival: Arrival) -> list[Chunk]:
        """Add a chunk, and return those that are ready.

        After a silence that the stamps don't show, they wait a second.
        """
        ready = self.release() if arrival.waited_s > _SILENCE_S else []
        self._first = self._first or arrival
        now = self._first.unix_s + (arrival.steady_s - self._first.steady_s)
        stamps = self._without_leaps(chunk.stamps, now, settled=now - self._first.unix_s > LEAP_S)
        chunk = replace(chunk, stamps=stamps, markers=tuple(map(self._moved, chunk.markers)))
        if not np.isfinite(stamps).any():
            return [*ready, *self.release(), chunk]
        skew_s = now - self._next_stamp
        self._floor_s = min(skew_s, self._floor_s + _DRIFT * len(stamps) / self._fs)
        late = skew_s - self._floor_s > _DOUBT_S
        if not late:  # Whatever was held was a backlog.
            backlog = [held.chunk for held in self._held]
            self._held = []
            return [*ready, *backlog, chunk]
        if not self._held:
            if arrival.waited_s <= _SILENCE_S:
                return [*ready, chunk]
            self._silence_s = arrival.waited_s
        self._held.append(_Held(chunk, arrived=now, skew_s=skew_s))
        return ready + (self.release() if self._pause_is_certain() else [])

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def release(self) -> list[Chunk]:
        """Return the held chunks, with their stamps moved by the best estimate of the pause."""
        if not self._held:
            return []
        chunks = [held.chunk for held in self._held]
        new_floor_s = min(held.skew_s for held in self._held)
        self._held = []
        pause_s = min(new_floor_s - self._floor_s, self._silence_s + _DOUBT_S)
        self._offset_s += pause_s
        self._reported_offset_s += pause_s
        self._next_stamp += pause_s
        return [replace(chunk, stamps=chunk.stamps + pause_s) for chunk in chunks]

    def leapt_s(self) -> float:
        """Return how far the stamps' clock has leapt since the last call. A lone wild stamp cancels out."""
        leapt_s = self._reported_offset_s - self._offset_s
        self._reported_offset_s = self._offset_s
        return leapt_s

    def _pause_is_certain(self) -> bool:
        newest = self._held[-1]
        earlier_skews_s = [held.skew_s for held in self._held if held.arrived <= newest.arrived - _HOLD_S]
        if not earlier_skews_s:
            return False
        catching_up = min(earlier_skews_s) - newest.skew_s >= _CATCHING_UP
        return not catching_up or newest.arrived - self._held[0].arrived > _LONGEST_HOLD_S

    def _without_leaps(self, stamps: Floats, now: float, settled: bool) -> Floats:
        known = np.flatnonzero(np.abs(stamps) < _WILD_S)
        corrected = np.full(len(stamps), np.nan)
        if not len(known):
            self._next_stamp += len(stamps) / self._fs
            return corrected
        starts = stamps[known] - known / self._fs  # When the chunk began, by each of its stamps.
        length_s = len(stamps) / self._fs
        if math.isnan(self._next_stamp):
            self._begin(first_stamp=float(np.median(starts)), true_start=now - length_s)
        starts += self._offset_s
        latest_start = now - length_s - (self._floor_s if settled else min(self._floor_s, 0.0))
        jumps = np.diff(starts, prepend=self._next_stamp)
        leaps = np.flatnonzero(np.abs(jumps) > LEAP_S).tolist()
        for at, stop in pairwise([*leaps, len(starts)]):
            too_early_s = float(starts[at:stop].min()) - latest_start
            leap_s = _leap(float(jumps[at]), too_early_s)
            starts[at:] -= leap_s
            self._offset_s -= leap_s
        corrected[known] = starts + known / self._fs
        self._next_stamp = float(starts[-1]) + length_s
        return corrected

    def _begin(self, first_stamp: float, true_start: float) -> None:
        off_s = true_start - first_stamp
        if abs(off_s) > _OTHER_CLOCK_S:
            self._offset_s = self._reported_offset_s = off_s
        self._next_stamp = first_stamp + self._offset_s

    def _moved(self, marker: Marker) -> Marker:
        """Correct a marker's stamp if that puts it nearer the present. It may be on the source's clock or on ours."""
        moved = marker.stamp + self._offset_s
        nearer = abs(moved - self._next_stamp) < abs(marker.stamp - self._next_stamp)
        return replace(marker, stamp=moved) if nearer else marker


def _leap(jump_s: float, too_early_s: float) -> float:
    """Return the part of a jump that is not a gap. A gap is no longer than the time that has passed."""
    if jump_s < 0 or jump_s - too_early_s < _DOUBT_S:
        return jump_s
    return too_early_s if too_early_s > _DOUBT_S else 0.0
