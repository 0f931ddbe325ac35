"""Puts samples on a timeline: counts them, finds the true gaps, and ties positions to the stamps' clock.

A sample's *lag* is its stamp minus its position. Delivery can only make a stamp late, so the lowest lag
of a stretch, its *floor*, is the true relation of the two clocks. Jitter, bunching and stalls lift the
lag and let it fall back. A gap lifts the floor, and a clock that is set back lowers it.

A packet counter outranks the stamps (`packets`). For a live source, the time of arrival outranks them too
(`arrivals`), and both are checked against the stated rate (`rates`).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import EntrowatchError
from ..source import Arrival, Chunk, Marker, PacketCounter
from .arrivals import LEAP_S, Arrivals
from .clockmap import ClockMap
from .floors import HOLD_S, LEAST_S, Dip, Floors
from .packets import PacketLosses
from .rates import RateCheck

_LONGEST_LOSS_S = 1.0  # A longer loss that a counter shows is a gap.
_MOST_LOST = 0.18  # Without a counter, steady losses beyond this share can't be told from a wrong rate.
_SHARE_S = 4.0  # The time constant over which that share is averaged.
_NEW_RATE = 0.03  # A wrong rate is told again once its estimate has moved by this share.
_LONGEST_GAP_S = 365 * 86400.0
_LATE_MARKER_S = 10.0
_MOST_MARKERS = 10_000
_PIECE = 1 << 15


@dataclass(frozen=True)
class Gap:
    """Samples that never came, from `seconds` on."""

    seconds: float
    n_samples: int


@dataclass(frozen=True)
class Loss(Gap):
    """A gap of a packet or a few, too short to break the recording."""


@dataclass(frozen=True)
class Rate:
    """A change in the true rate. From `seconds` on, samples come at `hz`, or with None at the stated rate again."""

    seconds: float
    hz: float | None


@dataclass(frozen=True)
class ClockStep:
    """The stamps' clock, or this machine's, was set by `step_s` at `seconds`. No sample is missing."""

    seconds: float
    step_s: float
    machine: bool = False


@dataclass(frozen=True)
class Mark:
    """A source's marker. It follows the samples that reach its position."""

    seconds: float
    text: str


Item = Floats | Gap | ClockStep | Rate | Mark


class Timeline:
    """Turns chunks into samples, gaps, clock steps and marks, in the same way however the chunks were cut.

    With `exact`, stamps are taken at their word: a step of over half a sample is a gap.
    """

    def __init__(self, fs: float, exact: bool = False, counter: PacketCounter | None = None) -> None:
        if not 0 < fs < math.inf:
            raise EntrowatchError(f"A sampling rate of {fs:g} Hz is impossible. Give the rate with --fs.")
        self._fs = fs
        self._exact = exact
        self._clock = ClockMap(fs, exact)
        self._floors = Floors(fs)
        self._packets = PacketLosses(counter, fs) if counter else None
        self._arrivals = Arrivals(fs)
        self._rates = RateCheck(fs)
        self._last_arrival: Arrival | None = None
        self._rate_hz: float | None = None
        self._counted_lost = 0  # The samples that the counter shows to be lost.
        self._lost_share = 0.0  # The recent share of losses that only the stamps show.
        self._received = 0
        self._position = 0
        self._held = np.empty((0, 0))  # Samples that are not settled yet.
        # Held lags are counted from the samples received. Less `_shift`, they continue those in `_past`.
        self._lags = np.empty(0)
        self._lost_before = np.empty(0, np.int64)  # The samples lost before each held one, by the counter.
        self._shift = 0.0
        self._past = np.empty(0)
        self._last_lag = math.nan
        self._markers: list[tuple[Marker, int]] = []  # Each with the samples received at its chunk's end.

    def push(self, chunk: Chunk) -> list[Item]:
        """Add a chunk, and return what is now settled, in order.

        Samples wait only after a suspect jump, for a second.
        """
        self._clock.trim()
        items: list[Item] = []
        if chunk.arrival and not self._exact:
            self._push_live(chunk, chunk.arrival, items)
        else:
            self._push(chunk, items)
        return items

    def finish(self) -> list[Item]:
        """Return whatever is held back, judged on what has come. Pushing may go on afterwards."""
        items: list[Item] = []
        for chunk in self._arrivals.release():
            self._push(chunk, items)
        self._settle(items, final=True)
        self._place_markers(items, 0.0, everything=True)
        return items

    def stamp_at(self, seconds: float) -> float:
        """Return the time, on the stamps' clock, of a position in the last push or the ten minutes before it."""
        return self._clock.stamp_at(seconds)

    def _push_live(self, chunk: Chunk, arrival: Arrival, items: list[Item]) -> None:
        set_by_s = clock_set_by_s(self._last_arrival, arrival)
        self._last_arrival = arrival
        if set_by_s:
            items.append(ClockStep(self._position / self._fs, set_by_s, machine=True))
            self._clock.follow(set_by_s)
        for corrected in self._arrivals.push(chunk, arrival):
            self._push(corrected, items)
        leapt_s = self._arrivals.leapt_s()
        if abs(leapt_s) > LEAP_S and abs(leapt_s - set_by_s) > LEAP_S:
            items.append(ClockStep(self._position / self._fs, leapt_s))
        if len(chunk.stamps):
            self._check_rate(arrival, len(chunk.stamps) / self._fs, items)

    def _check_rate(self, arrival: Arrival, chunk_s: float, items: list[Item]) -> None:
        if len(self._past):
            self._rates.stamped(self._position, self._position / self._fs + self._past[-1])
        # Held samples may yet turn out to follow a loss, and a long chunk may mean that we are the slow one.
        if chunk_s < LEAP_S and not (len(self._lags) or self._arrivals.holding):
            self._rates.arrived(self._position, arrival.steady_s)
        hysteresis = 0.7 if self._rate_hz else 1
        if self._lost_share > _MOST_LOST * hysteresis:
            hz = self._fs / (1 + self._lost_share)
        else:
            hz = self._rates.contradiction_hz()
        if _is_news(hz, self._rate_hz):
            self._rate_hz = hz
            self._clock.loose = hz is not None
            items.insert(0, Rate(self._position / self._fs, hz))

    def _push(self, chunk: Chunk, items: list[Item]) -> None:
        count = len(chunk.stamps)
        self._markers += [(marker, self._received + count) for marker in chunk.markers]
        lost_before = np.zeros(count, np.int64)
        if self._packets and chunk.packets is not None and count:
            lost_before = self._packets.before_each(chunk.packets, chunk.stamps)
        for start in range(0, count, _PIECE):
            piece = slice(start, start + _PIECE)
            self._hold(chunk.samples[:, piece], chunk.stamps[piece], lost_before[piece])
            self._settle(items, final=False)
        self._place_markers(items, 0.0, everything=len(self._markers) > _MOST_MARKERS)

    def _hold(self, samples: Floats, stamps: Floats, lost_before: NDArray[np.int64]) -> None:
        lost = self._counted_lost + np.cumsum(lost_before)
        self._counted_lost = int(lost[-1])
        self._lost_before = np.concatenate([self._lost_before, lost_before])
        lags = stamps - (np.arange(self._received, self._received + len(stamps)) + lost) / self._fs
        known = np.abs(lags) < 1e13
        if not known.all():  # A sample with no stamp has the lag of the last that had one.
            latest = np.maximum.accumulate(np.where(known, np.arange(len(lags)), -1))
            lags = np.where(latest < 0, self._last_lag, lags[latest])
        self._last_lag = lags[-1]
        self._received += len(stamps)
        self._held = np.hstack([self._held, samples]) if len(self._lags) else samples
        self._lags = np.concatenate([self._lags, lags])

    def _settle(self, items: list[Item], final: bool) -> None:
        """Release samples up to each event in turn, until none are left or a jump is still in doubt."""
        while len(self._lags):
            settled, move = self._up_to_first_move(final)
            self._release(items, settled)
            if move is None:
                return
            if isinstance(move, Dip):
                self._lags[: move.length] = move.floor + self._shift
            else:
                self._account_for(items, move)
            self._release(items, 1)

    def _up_to_first_move(self, final: bool) -> tuple[int, float | Dip | None]:
        """Return how many held samples show only jitter, and the move after them, if one is certain."""
        first = len(self._past)
        lags = np.concatenate([self._past, self._lags - self._shift])
        for at in self._suspects(lags, first).tolist():
            move = float(lags[at] - lags[at - 1]) if self._exact else self._floors.move(lags, at, final)
            if move != 0:
                return at - first, move
        return len(self._lags), None

    def _suspects(self, lags: Floats, first: int) -> NDArray[np.intp]:
        first = max(first, 1)
        if self._exact:
            return first + np.flatnonzero(np.abs(lags[first:] - lags[first - 1 : -1]) > 0.5 / self._fs)
        return self._floors.suspects(lags, first)

    def _account_for(self, items: list[Item], move: float) -> None:
        """Treat a move of the floor as a gap, or as a step of the clock."""
        follows_first_stamp = np.count_nonzero(~np.isnan(self._past)) == 1
        if follows_first_stamp and not self._exact and abs(move) > 2 * HOLD_S:  # That stamp was the wild one.
            self._past = np.empty(0)
            self._clock.forget()
        elif 0 < move < _LONGEST_GAP_S:
            self._account_for_gap(items, move)
        else:
            items.append(ClockStep(self._position / self._fs, move))
            self._shift += move
            self._clock.step(move)

    def _account_for_gap(self, items: list[Item], gap_s: float) -> None:
        missing = max(1, round(gap_s * self._fs))
        if self._packets:
            missing = self._packets.with_whole_turns(missing)
        if not missing:
            return
        self._shift += missing / self._fs
        short = not self._exact and gap_s <= LEAST_S
        self._skip(items, missing, gap_s, short)
        if short:
            self._lost_share += missing / self._fs / _SHARE_S

    def _skip(self, items: list[Item], missing: int, missing_s: float, short: bool) -> None:
        items.append((Loss if short else Gap)(self._position / self._fs, missing))
        self._position += missing
        self._clock.skip(missing, missing_s)

    def _release(self, items: list[Item], count: int) -> None:
        """Put out held samples, with what the counter shows to be lost between them."""
        lost_before = self._lost_before[:count]
        self._lost_before = self._lost_before[count:]
        done = 0
        for at in np.flatnonzero(lost_before).tolist():
            self._release_unbroken(items, at - done)
            missing = int(lost_before[at])
            self._skip(items, missing, missing / self._fs, short=missing <= _LONGEST_LOSS_S * self._fs)
            done = at
        self._release_unbroken(items, count - done)

    def _release_unbroken(self, items: list[Item], count: int) -> None:
        if not count:
            return
        self._lost_share *= math.exp(-count / self._fs / _SHARE_S)
        lags = self._lags[:count] - self._shift
        items.append(self._held[:, :count])
        self._held = self._held[:, count:]
        self._lags = self._lags[count:]
        keep = 1 if self._exact else self._floors.remembered
        self._past = np.concatenate([self._past, lags[-keep:]])[-keep:]
        self._clock.advance(lags)
        self._position += count
        self._place_markers(items, count / self._fs)

    def _place_markers(self, items: list[Item], fresh_s: float, everything: bool = False) -> None:
        """Put out the markers that the samples have reached, of which the last `fresh_s` are new."""
        if not self._markers:
            return
        now = self._position / self._fs
        released = self._received - len(self._lags)
        marks = []
        waiting = []
        for marker, due in self._markers:
            seconds = self._clock.seconds_at(marker.stamp) if math.isfinite(marker.stamp) else now
            # One from far back may belong after a clock step in its own chunk.
            near = released >= due or seconds >= now - fresh_s - _LATE_MARKER_S
            if everything or (released and seconds <= now and near):
                marks.append(Mark(min(max(seconds, 0.0), now), marker.text))
            else:
                waiting.append((marker, due))
        self._markers = waiting
        items += sorted(marks, key=lambda mark: mark.seconds)


def _is_news(hz: float | None, reported_hz: float | None) -> bool:
    if hz is None or reported_hz is None:
        return hz != reported_hz
    return abs(hz - reported_hz) > _NEW_RATE * hz


def clock_set_by_s(before: Arrival | None, now: Arrival) -> float:
    """Return how far this machine's clock was set between two arrivals, or 0 if by no more than `LEAP_S`."""
    if before is None:
        return 0.0
    step_s = (now.unix_s - now.steady_s) - (before.unix_s - before.steady_s)
    return step_s if abs(step_s) > LEAP_S else 0.0
