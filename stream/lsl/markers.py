"""Listens to the LSL marker streams that belong with an EEG stream."""

import logging
import math
import socket
import time
from typing import Any, NamedTuple

from ..source import Marker
from ..timing.walltime import WallTime
from .discovery import StreamRecord, described_channels
from .library import MARKERS_SUFFIX, OWN_PREFIX

_OPEN_S = 1.0
_CROWDED_S = 5.0  # One look may miss a stream that is still there.
_LONGEST_TEXT = 1000
_ANNOTATIONS = "annotations"  # MNE-LSL's type. As numbers, they have a channel for each name, which holds a duration.
_TYPES = ("marker", "markers", "event", "events", _ANNOTATIONS)


class _Subscription(NamedTuple):
    inlet: Any
    clock: WallTime
    names: list[str]
    """The channels' names, if each channel stands for one annotation."""


class MarkerInlets:
    """Subscribes to marker streams.

    It takes the EEG's own companion, and the stream that was asked for. If none was, it takes the marker streams of
    this machine, as long as no other EEG is in sight.
    """

    def __init__(self, pylsl: Any, eeg: StreamRecord, wanted: str | None) -> None:
        self._pylsl = pylsl
        self._eeg = eeg
        self._wanted = wanted
        self._crowded_at = -math.inf
        self._last_rows: dict[StreamRecord, list[Any]] = {}
        self._passed_over: set[StreamRecord] = set()
        self._companion_id = eeg.source_id + MARKERS_SUFFIX
        self._open: dict[StreamRecord, _Subscription] = {}

    def follow(self, visible: dict[StreamRecord, Any]) -> None:
        """Subscribe to those that are new, and leave those that may now be another person's."""
        if any(stream.is_eeg and stream.uid != self._eeg.uid for stream in visible):
            self._crowded_at = time.monotonic()
        crowded = time.monotonic() - self._crowded_at < _CROWDED_S
        for stream, info in visible.items():
            if not self._belongs(stream, crowded):
                self._open.pop(stream, None)
            elif stream not in self._open:
                inlet = self._pylsl.StreamInlet(info, max_buflen=10, recover=False)
                try:
                    names = self._annotation_names(stream, inlet)
                    inlet.open_stream(_OPEN_S)
                except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                    continue
                self._open[stream] = _Subscription(inlet, WallTime(self._pylsl.local_clock), names)

    def _annotation_names(self, stream: StreamRecord, inlet: Any) -> list[str]:
        if not stream.numeric or stream.type.strip().lower() != _ANNOTATIONS:
            return []
        labels = described_channels(inlet.info(_OPEN_S), stream.channel_count)[0]
        return labels if all(labels) else []

    @property
    def listening(self) -> bool:
        return bool(self._open)

    def pull(self) -> list[tuple[Marker, bool]]:
        """Return each new marker, and whether it is the companion's.

        Those are stamped as the EEG is, the rest in Unix time.
        """
        found = []
        for stream, (inlet, clock, names) in list(self._open.items()):
            try:
                rows, stamps = inlet.pull_chunk(0.0, max_samples=256, as_numpy=True)
            except self._pylsl.util.LostError:
                del self._open[stream]
                continue
            own = self._is_companion(stream)
            for row, stamp in zip(rows, stamps if own else clock.convert(stamps), strict=True):
                if stream.numeric and stream.fs and not self._is_a_new_code(stream, row.tolist()):
                    continue
                found += [(Marker(float(stamp), text), own) for text in _texts(row, stream.numeric, names)]
        return found

    def close(self) -> None:
        self._open.clear()

    def _is_a_new_code(self, stream: StreamRecord, row: list[float]) -> bool:
        """Tell whether a row holds a new code. A stream with a rate repeats its state, and zero and NaN are no code."""
        codes = [value if value == value else 0 for value in row]
        before = self._last_rows.get(stream, codes)
        self._last_rows[stream] = codes
        return codes != before and any(codes)

    def _is_companion(self, stream: StreamRecord) -> bool:
        """Say whether the EEG's own sender made it: one of our outlets, or MNE-LSL's player."""
        eeg = self._eeg
        of_the_player = (f"{eeg.name}-{_ANNOTATIONS}", eeg.source_id, eeg.host)
        return stream.source_id == self._companion_id or (stream.name, stream.source_id, stream.host) == of_the_player

    def _belongs(self, stream: StreamRecord, crowded: bool) -> bool:
        if self._is_companion(stream):
            return True
        if stream.source_id.startswith(OWN_PREFIX) or stream.is_eeg:
            return False
        if self._wanted:
            return self._wanted in (stream.name, stream.source_id)
        if stream.type.strip().lower() not in _TYPES or stream.host != socket.gethostname():
            return False
        if crowded and stream not in self._passed_over:
            self._passed_over.add(stream)
            text = "The markers of %r are not taken, as another EEG stream is in sight. Ask for them with --markers."
            logging.getLogger("entrowatch").warning(text, stream.name)
        return not crowded


def _texts(row: Any, numeric: bool, names: list[str]) -> list[str]:
    if names:
        texts = [name for name, value in zip(names, row, strict=True) if abs(value) > 0]
    else:
        texts = [" ".join(f"{value:.15g}" if numeric else value.decode(errors="replace") for value in row)]
    return [text.strip()[:_LONGEST_TEXT] for text in texts if text.strip()]
