"""Trigger channels: how one is recognised, and how its codes become markers. Streams and files share these rules."""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats
from . import Marker

_TRIGGER = re.compile(r"(stim|sti|trig|trigger|trg|ttl|marker|mrk|event|status)s?[\s_-]*(\d*|channel|stream)", re.I)
_MOST_CODES_A_SECOND = 50
_STATUS_CODES = 2**16  # BioSemi keeps the amplifier's state in the higher bits.


def is_trigger(name: str, kind: str = "") -> bool:
    """Tell whether a channel holds event codes, by its name or its stated type."""
    return bool(_TRIGGER.fullmatch(name.strip()) or _TRIGGER.fullmatch(kind.strip()))


class Triggers:
    """The trigger channels among `candidates`, which maps a channel's index in its stream to its name."""

    def __init__(self, candidates: Mapping[int, str], types: Sequence[str], fs: float) -> None:
        self.indices = tuple(k for k, name in candidates.items() if is_trigger(name, types[k]))
        self.names = tuple(candidates[k] for k in self.indices)
        self._channels = [TriggerChannel(name, limit_per=fs) for name in self.names]

    def markers(self, rows: Floats, stamps: Floats) -> list[Marker]:
        """Take the next samples of the channels at `indices`, and return their markers."""
        pairs = zip(self._channels, rows, strict=True)
        return [marker for channel, values in pairs for marker in channel.markers(values, stamps)]


class TriggerChannel:
    """One trigger channel, whose samples must be given in order.

    A live stream gives at most 50 events in `limit_per` samples. A file has no limit, as it may mark every video frame.
    """

    def __init__(self, name: str, limit_per: float = 0) -> None:
        self._name = name
        self._limit_per = limit_per
        self._last_code: float | None = None
        self._received = 0
        self._recent_onsets = np.full(_MOST_CODES_A_SECOND, -np.inf)
        self._warned = False

    def markers(self, values: Floats, stamps: Floats) -> list[Marker]:
        """Return a marker wherever the channel takes a new value above zero.

        A code that is already there at the first sample gives none, since it began at an unknown time.
        """
        if not len(values):
            return []
        codes = np.where(np.isfinite(values) & (values > 0), values, 0.0)
        if self._name.lower() == "status":
            codes %= _STATUS_CODES
        before = np.append(codes[0] if self._last_code is None else self._last_code, codes[:-1])
        onsets = np.flatnonzero((codes != before) & (codes > 0))
        kept = onsets[~self._too_frequent(self._received + onsets)]
        self._last_code = codes[-1]
        self._received += len(codes)
        return [Marker(float(stamps[at]), f"{self._name}: {codes[at]:.12g}", self._name) for at in kept]

    def _too_frequent(self, onsets: NDArray[np.intp]) -> Flags:
        """Flag the onsets over the rate limit, since a counter or a waveform would bury all other events."""
        positions = np.append(self._recent_onsets, onsets)
        self._recent_onsets = positions[-_MOST_CODES_A_SECOND:]
        too_frequent = onsets - positions[:-_MOST_CODES_A_SECOND] < self._limit_per
        if too_frequent.any() and not self._warned:
            self._warned = True
            text = "The channel %r changes over %d times a second. While it does, it gives no events."
            logging.getLogger("entrowatch").warning(text, self._name, _MOST_CODES_A_SECOND)
        return too_frequent
