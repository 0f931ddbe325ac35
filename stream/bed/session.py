"""The live loop: one source into one bed, through stalls, losses and outages, until told to stop."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ..errors import EntrowatchError
from ..messages import Config, Message, encode
from ..mqtt.address import Broker
from ..mqtt.broker import EmbeddedBroker
from ..mqtt.homeassistant import discovery
from ..mqtt.names import refuse_if_running
from ..mqtt.publisher import Outgoing, Publisher
from ..readings import Reading
from ..settings import Settings
from ..source import BatchingSource, Source, SourceEnded, SourceInfo, SourceLost
from ..timing.clocks import Stopwatch, arrival_now, steady_s
from . import inputs
from .limits import Limits
from .runner import BedRunner
from .setup import Setup
from .storage import Storage
from .warmup import WarmUp

log = logging.getLogger("entrowatch")
_ENDED = "The recording has ended"
_RECONNECT_S = 120.0  # A silent connection is then reopened, since a dead peer may never close it.
_NO_SIGNAL_S = 15.0  # How long to wait at the start before the lack of a source is an alarm.
_SUSPENDED_S = 120.0  # With no turn of the loop for so long, the computer was asleep.
_MOST_AHEAD = 300  # With more messages queued, a file waits for the broker. A live source never does.
_STALLED_S = 3.0
_BETWEEN_BURSTS_S = 1.5
_SLOWEST_PACE_S = 30.0
_LEEWAY = 0.2  # The share by which a source's pace may vary.


class Session:
    """A context manager that locks the folder and connects to the broker. `run` does the work, on any thread.

    With `can_wait`, the source is a file. At its end the bed goes on answering for its past while `stays()`.
    A bed that `remembers` resumes a recording that was begun with a command, also without `record`.
    """

    def __init__(
        self,
        source: Source,
        name: str,
        settings: Settings,
        limits: Limits,
        broker: Broker,
        *,
        embedded: EmbeddedBroker | None = None,
        record: Path | None = None,
        keep_days: float | None = None,
        home_assistant: bool = False,
        can_wait: bool = False,
        stays: Callable[[], bool] = lambda: False,
        listen: Callable[[str, Message], None] = lambda *_: None,
        warm_up: WarmUp | None = None,
        remembers: bool = True,
        setup: Setup | None = None,
    ) -> None:
        self._source = source
        self._embedded = embedded
        self._can_wait = can_wait
        self._home_assistant = home_assistant
        self._listen = listen
        self._stays = stays
        with ExitStack() as stack:
            stack.callback(source.close)
            publisher = self._publisher = Publisher(broker, name)
            storage = Storage(name, record, keep_days, resumes=not can_wait and (bool(record) or remembers))
            stack.callback(storage.close_folder)
            if not (embedded and embedded.serving):
                refuse_if_running(broker, name)
            _warn_of_folder(storage, record)
            stack.enter_context(publisher).tried.wait(6)
            if publisher.refused and not storage.recorder:  # With a recording, the EEG matters more than the broker.
                raise EntrowatchError(publisher.problem)
            self._runner = BedRunner(
                settings, limits, publisher, storage, self._on_message, not can_wait, warm_up, setup=setup
            )
            stack.callback(self._runner.close)
            self._resources = stack.pop_all()
        self._info: SourceInfo | None = None
        self._linked = self._ever_connected = False
        self._problem = ""
        self._silence = Stopwatch()
        self._unlinked_s = 0.0  # The silence since the last sample, up to the present connection.
        self._bursts = _Bursts()
        self._ticked_s = steady_s()
        self._batching = source if isinstance(source, BatchingSource) else None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self, stop: threading.Event) -> None:
        """Run until `stop` is set, or until the source has ended and its last reading is delivered."""
        self._silence.restart()
        self._ticked_s = steady_s()
        ended = False
        try:
            while not stop.is_set():
                self._tick()
                if self._can_wait and not self._runner.can_analyse():
                    stop.wait(0.05)
                elif self._can_wait and self._publisher.getting_through and self._publisher.waiting > _MOST_AHEAD:
                    stop.wait(0.005)
                elif self._linked:
                    self._read(stop)
                else:
                    self._connect(stop)
        except SourceEnded:
            ended = True
        finally:
            self._runner.finish()
            timeout_s = 30.0 if ended and self._ever_connected else 1.0
            self._deliver(timeout_s, stop=None if stop.is_set() else stop)
            if ended and self._stays():
                self._answer_until(stop)
            self._runner.send(inputs.SignOff(_ENDED if ended else "Stopped"))
            self._runner.tick()
            self._deliver(timeout_s=1.0, stop=None, backlog=False)
        lost = 0 if self._runner.storage.folder else self._publisher.dropped + self._publisher.undelivered
        if lost:
            text = f"{lost} readings and events were not delivered. {self._publisher.problem}".strip()
            if ended:
                raise EntrowatchError(text)
            log.warning("%s", text)

    def _answer_until(self, stop: threading.Event) -> None:
        self._runner.send(inputs.SignOff(_ENDED, answering=True))
        self._runner.close_folder()
        while self._stays() and not stop.wait(0.05):
            self._tick()

    def _connect(self, stop: threading.Event) -> None:
        looking_from = time.monotonic()
        try:
            self._link()
        except EntrowatchError as error:
            if self._info is None:
                raise
            self._runner.send(inputs.Searching(str(error), unfit=True))  # Nobody may be there to act, so keep trying.
            stop.wait(1)
        self._unlinked_s += time.monotonic() - looking_from
        self._silence.restart()

    def _link(self) -> None:
        info = self._source.connect()
        if not info:
            detail = getattr(self._source, "waiting_for", "Waiting for the source")
            is_early = self._info is None and self._unlinked_s <= _NO_SIGNAL_S
            self._runner.send(inputs.Starting(detail) if is_early else inputs.Searching(detail))
            return
        if info != self._info:
            log.warning("%s", info.describe())
        self._runner.connect(info)
        self._info = info
        self._linked = True

    def _read(self, stop: threading.Event) -> None:
        assert self._info
        if self._batching:
            self._batching.worth_waking_for = self._runner.bed.samples_to_next_step
        try:
            chunk = self._source.read()
        except SourceLost:
            self._unlink()
            if not stop.is_set():
                self._runner.send(inputs.Searching("The source was lost; looking for it again"))
            return
        silent_s = self._silence.elapsed_s()
        if chunk is not None and len(chunk.stamps):
            self._bursts.add(len(chunk.stamps) / self._info.fs, silent_s)
            live = self._info.origin == "live"
            self._runner.send(replace(chunk, arrival=arrival_now(self._unlinked_s + silent_s)) if live else chunk)
            self._unlinked_s = 0.0
            self._silence.restart()
            return
        if chunk is not None:
            self._runner.send(chunk)
        if not self._can_wait and silent_s > self._bursts.allowed_silence_s:
            self._runner.send(inputs.Stalled())
            if silent_s > _RECONNECT_S:
                self._source.close()
                self._unlink()

    def _unlink(self) -> None:
        self._linked = False
        self._unlinked_s += self._silence.elapsed_s()

    def _tick(self) -> None:
        publisher = self._publisher
        publisher.check()
        paused_s = steady_s() - self._ticked_s
        self._ticked_s += paused_s
        if paused_s > _SUSPENDED_S:
            self._runner.send(inputs.Suspended(paused_s))
        battery = getattr(self._source, "battery", None) if self._linked else None
        for background in filter(None, (publisher, self._embedded)):
            for error in background.faults():
                self._runner.send(inputs.PendingEvent("fault", {"job": background.job, "error": error}))
        self._runner.tick(battery, self._embedded.oversized if self._embedded else 0)
        self._ever_connected |= publisher.connected
        problem = publisher.problem
        if bool(problem) != bool(self._problem):
            log.warning("%s", problem or f"Connected to {publisher.broker}.")
        self._problem = problem

    def _deliver(self, timeout_s: float, stop: threading.Event | None, backlog: bool = True) -> None:
        """Wait while the broker takes what is left. With no `stop` to watch, only for `timeout_s` in all."""
        deadline = time.monotonic() + timeout_s
        while (backlog and self._runner.send_backlog()) or self._publisher.waiting:
            if stop and self._publisher.getting_through:
                deadline = time.monotonic() + timeout_s
            refused = self._publisher.connected and not self._publisher.getting_through
            if refused or time.monotonic() > deadline or (stop and stop.is_set()):
                return
            time.sleep(0.01)

    def _on_message(self, message: Message) -> None:
        if self._home_assistant and isinstance(message, Config):
            for topic, payload in discovery(self._publisher.bed, message):
                self._publisher.retain(topic, payload)
        elif self._home_assistant and isinstance(message, Reading):
            self._publisher.send_now_or_never(Outgoing("current", encode(message)))
        self._listen(self._publisher.bed, message)


class _Bursts:
    """Learns how long a source may be silent. One that sends seconds of EEG at once needs as long to gather them."""

    def __init__(self) -> None:
        self._silence_s = 0.0  # The silence before the latest burst.
        self._burst_s = 0.0

    def add(self, chunk_s: float, waited_s: float) -> None:
        if waited_s > _BETWEEN_BURSTS_S:
            self._silence_s = waited_s
            self._burst_s = 0.0
        self._burst_s += chunk_s

    @property
    def allowed_silence_s(self) -> float:
        burst_filled_the_silence = abs(self._burst_s - self._silence_s) < _STALLED_S + _LEEWAY * self._silence_s
        if not burst_filled_the_silence:
            return _STALLED_S
        return _STALLED_S + (1 + _LEEWAY) * min(self._silence_s, self._burst_s, _SLOWEST_PACE_S)


def _warn_of_folder(storage: Storage, named: Path | None) -> None:
    """Warn if the bed does not record where its command line alone would suggest."""
    if named and not storage.record.recording:
        log.warning("Recording to %s was switched off, and stays off until Record is pressed.", storage.folder)
    elif named and storage.folder and storage.folder.resolve() != named.resolve():
        log.warning("%s was ended for a new person. Recording goes on in %s.", named, storage.folder)
    elif storage.recorder and not named:
        log.warning("This bed was recording when it last ran. Recording goes on in %s.", storage.folder)
