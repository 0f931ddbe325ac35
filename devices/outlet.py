"""Offers any source as an LSL stream."""

import hashlib
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from ..stream.errors import EntrowatchError
from ..stream.lsl.library import MARKERS_SUFFIX, OWN_PREFIX, configure
from ..stream.source import Chunk, Source, SourceEnded, SourceInfo, SourceLost
from ..stream.timing.packets import PacketLosses
from ..stream.timing.walltime import lsl_to_unix_s

_POLL_S = 0.1
# LSL has no acknowledgement, and closing discards what is under way. So samples are sent no faster than a
# consumer's liblsl takes them in, and the outlet stays open well after the last.
_MOST_SAMPLES_PER_S = 50_000
_MOST_VALUES_PER_S = 2_000_000
_LINGER_S = 2.0
_PUSH = 2048


def offer(
    source: Source,
    name: str,
    stop: threading.Event,
    lan: bool = False,
    wait_for_consumer: bool = True,
    say: Callable[[str], object] = print,
) -> None:
    """Pump `source` into an outlet until it ends or `stop` is set, then close both.

    With `wait_for_consumer`, no sample is read before someone listens.
    """
    outlet = None
    try:
        if not name.strip() or not name.isprintable():
            raise EntrowatchError(f"{name!r} cannot name an LSL stream. Give --name some printable text.")
        pylsl = configure(lan)
        source_id = OWN_PREFIX + uuid.uuid4().hex[:8]
        while info := _connect(source, stop, say):
            say(info.describe())
            if outlet is None or _stated(outlet.info) != _stated(info):
                if outlet:
                    outlet.close(stop)
                outlet = _Outlet(pylsl, info, name, source_id)
                say(
                    f"Offering the LSL stream {name!r}. LSL has no access control and listens on every "
                    "interface: anyone who can reach this machine can read this EEG."
                )
                if wait_for_consumer:
                    say("Waiting for a listener, such as `entrowatch watch`.")
                    outlet.await_consumer(stop)
            try:
                while not stop.is_set():
                    chunk = source.read()
                    if chunk:
                        outlet.push(chunk, stop)
            except SourceLost as error:
                say(f"{error} Reconnecting.".strip())
            except SourceEnded:
                return
    finally:
        source.close()
        if outlet:
            outlet.close(stop)


def _stated(info: SourceInfo) -> tuple[object, ...]:
    return info.fs, info.channels, info.identity


def _connect(source: Source, stop: threading.Event, say: Callable[[str], object]) -> SourceInfo | None:
    said = ""
    while not stop.is_set():
        info = source.connect()
        if info:
            return info
        waiting = getattr(source, "waiting_for", "")
        if waiting != said:
            said = waiting
            say(said)
        stop.wait(_POLL_S)
    return None


class _Outlet:
    """An EEG stream and its companion marker stream, both on the LSL clock."""

    def __init__(self, pylsl: Any, info: SourceInfo, name: str, source_id: str) -> None:
        self.info = info
        self._clock = pylsl.local_clock
        self._shift_s: float | None = None
        self._free_at = 0.0
        self._losses = PacketLosses(info.counter, info.fs) if info.counter else None
        self._rate = min(_MOST_SAMPLES_PER_S, _MOST_VALUES_PER_S / len(info.channels))
        eeg = pylsl.StreamInfo(name, "EEG", len(info.channels), info.fs, "double64", source_id)
        channels = eeg.desc().append_child("channels")
        for label in info.channels:
            channel = channels.append_child("channel")
            for key, value in (("label", label), ("type", "EEG"), ("unit", "microvolts")):
                channel.append_child_value(key, value)
        own = eeg.desc().append_child("entrowatch")
        own.append_child_value("origin", info.origin)
        own.append_child_value("exact", str(info.exact).lower())
        # The source id is new at each start, so a bed recognises the headset or file by this hash.
        own.append_child_value("source", hashlib.sha256(repr(info.identity or info.name).encode()).hexdigest()[:16])
        markers = pylsl.StreamInfo(f"{name} markers", "Markers", 1, 0, "string", source_id + MARKERS_SUFFIX)
        try:
            # The markers first, so that whoever finds the EEG finds them too.
            self._markers: Any = pylsl.StreamOutlet(markers)
            self._eeg: Any = pylsl.StreamOutlet(eeg)
        except RuntimeError:
            raise EntrowatchError(
                f"The LSL stream {name!r} could not be opened. Check that this program may listen on ports."
            ) from None

    def await_consumer(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._eeg.wait_for_consumers(_POLL_S):
                self._markers.wait_for_consumers(5 * _POLL_S)
                return

    def push(self, chunk: Chunk, stop: threading.Event) -> None:
        if self._losses and chunk.packets is not None:
            chunk = self._losses.filled(chunk)  # LSL has no place for the counter.
        shift_s = self._shift(chunk)
        for start in range(0, len(chunk.stamps), _PUSH):
            if stop.wait(max(0.0, self._free_at - time.monotonic())):
                return
            stamps = chunk.stamps[start : start + _PUSH] + shift_s
            self._eeg.push_chunk(chunk.samples[:, start : start + _PUSH].T, stamps.tolist())
            self._free_at = time.monotonic() + len(stamps) / self._rate
        for marker in chunk.markers:
            self._markers.push_sample([marker.text], marker.stamp + shift_s)

    def close(self, stop: threading.Event) -> None:
        if self._eeg is not None and self._eeg.have_consumers():
            stop.wait(_LINGER_S)
        self._eeg = self._markers = None

    def _shift(self, chunk: Chunk) -> float:
        """Return the offset from the source's stamps to the LSL clock. A recording is shifted to the present."""
        if self.info.origin == "live" and self.info.dated:
            return -lsl_to_unix_s(self._clock)
        if self._shift_s is None:
            stamps = chunk.stamps[np.isfinite(chunk.stamps)]
            if not len(stamps):
                return self._clock() - min((marker.stamp for marker in chunk.markers), default=0.0)
            present = self.info.origin == "simulated" and self.info.dated
            self._shift_s = -lsl_to_unix_s(self._clock) if present else self._clock() - float(stamps[0])
        return self._shift_s or 0.0
