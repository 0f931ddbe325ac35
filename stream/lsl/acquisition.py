"""The threads that empty an open LSL stream into a ring, and keep watch on the other streams."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..source import Marker, SourceLost
from ..timing.clocks import Stopwatch
from ..timing.walltime import lsl_to_unix_s
from .discovery import StreamRecord, StreamSelector, records
from .markers import MarkerInlets
from .ring import Ring

_RING_VALUES = 8_000_000
_PULL = 2048
_POLL_S = 0.05
_LOOK_S = 0.5
_GONE_S = 5.0
_SETUP_S = 2.0


class Acquisition:
    """One connection to one stream. An error in either thread comes out of `ring.take`."""

    def __init__(
        self, pylsl: Any, inlet: Any, stream: StreamRecord, indices: Sequence[int], markers: str | None
    ) -> None:
        self.ring = Ring(len(indices), _RING_VALUES // (len(indices) + 1))
        self.markers: deque[tuple[Marker, bool]] = deque(maxlen=10_000)
        """The markers that have come, as `MarkerInlets.pull` returns them."""
        self.correction_s = 0.0
        """What to add to the sender's LSL clock to get ours."""
        self._pylsl = pylsl
        self._stream = stream
        self._indices = np.array(indices, np.intp)
        self._inlet: Any = inlet
        self._marker_inlets = MarkerInlets(pylsl, stream, markers)
        self.received = 0
        self.newest_stamps = np.empty(0)
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self, visible: dict[StreamRecord, Any], selector: StreamSelector, sync: bool, steady: bool) -> None:
        """Subscribe, to the markers first so that none is missed. `sync` is for a sender on another clock."""
        if sync:
            self.correction_s = self._inlet.time_correction(_SETUP_S)
        self._marker_inlets.follow(visible)
        self._inlet.open_stream(_SETUP_S)
        for job in (lambda: self._acquire(sync and not steady), lambda: self._watch(selector)):
            thread = threading.Thread(target=self._guard, args=(job,), name="lsl", daemon=True)
            thread.start()
            self._threads.append(thread)

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join(_SETUP_S)
        self._marker_inlets.close()
        self._inlet = None

    def wait_for_backlog(self, fs: float) -> None:
        """Wait until samples come no faster than they are made, so that `newest_stamps` are of the present."""
        for _ in range(20):
            before = self.received
            time.sleep(2 * _POLL_S)
            if self.received - before < fs:
                return

    def _guard(self, job: Callable[[], None]) -> None:
        try:
            job()
        except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
            self.ring.fail(SourceLost(f"The LSL stream {self._stream.name!r} has closed."))
        except Exception as error:
            self.ring.fail(error)

    def _acquire(self, sync: bool) -> None:
        distance_s = lsl_to_unix_s(self._pylsl.local_clock)
        while not self._stop.is_set():
            # liblsl withholds its queue once a stream closes, so each pull is stored before the next.
            if not self._pull(timeout_s=2 * _POLL_S, most=1):
                continue
            while self._pull(timeout_s=0.0, most=_PULL) == _PULL and not self._stop.is_set():
                pass
            if sync:
                self.correction_s = self._inlet.time_correction(_SETUP_S)
                if abs(lsl_to_unix_s(self._pylsl.local_clock) - distance_s) > _GONE_S:
                    raise SourceLost("This machine slept or its clock was set, so the clocks must sync anew.")

    def _pull(self, timeout_s: float, most: int) -> int:
        rows, stamps = self._inlet.pull_chunk(timeout_s, max_samples=most, as_numpy=True)
        if len(stamps):
            self.newest_stamps = np.concatenate([self.newest_stamps, stamps[-3:]])[-3:]
            self.received += len(stamps)
            self.ring.put(rows.take(self._indices, axis=1).T, stamps)
        return len(stamps)

    def _watch(self, selector: StreamSelector) -> None:
        resolver = self._pylsl.ContinuousResolver(forget_after=_GONE_S)
        looked = time.monotonic()
        unseen = Stopwatch()
        visible: dict[StreamRecord, Any] = {}
        received = self.received
        while not self._stop.wait(_POLL_S if self._marker_inlets.listening else _LOOK_S):
            self.markers.extend(self._marker_inlets.pull())
            if time.monotonic() - looked < _LOOK_S:
                continue
            looked = time.monotonic()
            delivering = self.received > received
            received = self.received
            if delivering:  # Ours was alive since the last look, so the streams seen then are not its successors.
                selector.note_others(list(visible))
            visible = records(resolver.results())
            self._marker_inlets.follow(visible)
            if delivering or self._stream in visible:
                unseen.restart()
            elif unseen.elapsed_s() > _GONE_S:
                # A sender that loses power or its network never closes the connection.
                raise SourceLost(f"The LSL stream {self._stream.name!r} is silent and out of sight.")
