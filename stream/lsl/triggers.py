"""A stream's trigger channels, as markers."""

import logging
import re
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from ..source import Marker

_TRIGGER = re.compile(r"(stim|sti|trig|trigger|trg|ttl|marker|mrk|event|status)s?[\s_-]*(\d*|channel|stream)", re.I)
_MOST_CODES_A_SECOND = 50
_STATUS_CODES = 2**16  # BioSemi keeps the amplifier's state above these.


class Triggers:
    """Those of the `candidates`, which are names by their index in the stream, whose type or name says so."""

    def __init__(self, candidates: Mapping[int, str], types: Sequence[str], fs: float) -> None:
        self.indices = tuple(
            k for k, name in candidates.items() if _TRIGGER.fullmatch(types[k].strip()) or _TRIGGER.fullmatch(name)
        )
        self.names = tuple(candidates[k] for k in self.indices)
        self._each = [_Trigger(name, fs) for name in self.names]

    def markers(self, rows: Floats, stamps: Floats) -> list[Marker]:
        """Take the next samples of the channels at `indices`, and return their markers."""
        if not len(stamps):
            return []
        return [
            marker for each, values in zip(self._each, rows, strict=True) for marker in each.markers(values, stamps)
        ]


class _Trigger:
    def __init__(self, name: str, fs: float) -> None:
        self._name = name
        self._fs = fs
        self._code: float | None = None  # One that is held at the first sample began at an unknown time.
        self._received = 0
        self._onsets: deque[int] = deque(maxlen=_MOST_CODES_A_SECOND)
        self._warned = False

    def markers(self, values: Floats, stamps: Floats) -> list[Marker]:
        """Return a marker wherever the channel takes a new value above zero."""
        codes = np.where(np.isfinite(values) & (values > 0), values, 0.0)
        if self._name.lower() == "status":
            codes %= _STATUS_CODES
        before = np.append(codes[0] if self._code is None else self._code, codes[:-1])
        onsets = np.flatnonzero((codes != before) & (codes > 0)).tolist()
        kept = [at for at in onsets if self._is_plausible(self._received + at)]
        self._code = codes[-1]
        self._received += len(codes)
        return [Marker(float(stamps[at]), f"{self._name}: {codes[at]:.12g}") for at in kept]

    def _is_plausible(self, position: int) -> bool:
        """Count an onset. A counter or a waveform would bury all other events."""
        too_many = len(self._onsets) == _MOST_CODES_A_SECOND and position - self._onsets[0] < self._fs
        self._onsets.append(position)
        if too_many and not self._warned:
            self._warned = True
            text = "The channel %r changes over %d times a second. While it does, it gives no events."
            logging.getLogger("entrowatch").warning(text, self._name, _MOST_CODES_A_SECOND)
        return not too_many
