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
from ..mqtt.publisher import Parcel, Publisher
from ..readings import Reading
from ..recording.folders import present_folder
from ..recording.recorder import Recorder
from ..settings import Settings
from ..source import Gathers, Source, SourceEnded, SourceInfo, SourceLost
from ..timing.clocks import Stopwatch, arrival_now
from .bed import Bed
from .bursts import Bursts
from .limits import Limits
from .warmup import WarmUp

log = logging.getLogger("entrowatch")
_ENDED = "The recording has ended"
_RECONNECT_S = 120.0  # A link that is in sight but silent is at last sought again: a dead peer may never close it.
_NO_SIGNAL_S = 15.0  # At the start, before the first sample.
_MOST_AHEAD = 300  # Messages. A file waits for the broker beyond this; a live source never does.


class Session:
    """Entering it claims the folder and reaches for the broker; `run` does the work, on any thread.

    With `can_wait`, the source is a file. At its end the bed goes on answering for its past while `stays()`.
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
            recorder = Recorder(_present(record), keep_days) if record else None
            if recorder:
                stack.callback(recorder.close)
            if not (embedded and embedded.serving):
                refuse_if_running(broker, name)
            stack.enter_context(publisher).tried.wait(6)
            if publisher.refused and not recorder:  # With a recording, the EEG matters more than the broker.
                raise EntrowatchError(publisher.problem)
            self._bed = Bed(
                settings=settings,
                limits=limits,
                publisher=publisher,
                recorder=recorder,
                listen=self._hear,
                warm_up=warm_up,
            )
            stack.callback(self._bed.close)
            self._resources = stack.pop_all()
        self._info: SourceInfo | None = None
        self._linked = self._ever_connected = False
        self._problem = ""
        self._silence = Stopwatch()
        self._unlinked_s = 0.0  # Since the last sample, before the present link.
        self._bursts = Bursts()
        self._gathering = source if isinstance(source, Gathers) else None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self, stop: threading.Event) -> None:
        """Until `stop`, or the source's end and the delivery of its last reading."""
        self._silence.restart()
        ended = False
        try:
            while not stop.is_set():
                self._do_chores()
                if self._can_wait and not self._bed.can_analyse():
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
            self._bed.finish()
            patience_s = 30.0 if ended and self._ever_connected else 1.0
            self._deliver(patience_s, stop=None if stop.is_set() else stop)
            if ended and self._stays():
                self._answer_until(stop)
            self._bed.sign_off(_ENDED if ended else "Stopped")
            self._deliver(patience_s=1.0, stop=None, backlog=False)
        lost = 0 if self._bed.switch.has_recorded else self._publisher.dropped + self._publisher.undelivered
        if lost:
            text = f"{lost} readings and events were not delivered. {self._publisher.problem}".strip()
            if ended:
                raise EntrowatchError(text)
            log.warning("%s", text)

    def _answer_until(self, stop: threading.Event) -> None:
        self._bed.sign_off(_ENDED, answering=True)
        self._bed.switch.switch_off()
        while self._stays() and not stop.wait(0.05):
            self._do_chores()

    def _connect(self, stop: threading.Event) -> None:
        looking_from = time.monotonic()
        try:
            self._link()
        except EntrowatchError as error:
            if self._info is None:
                raise
            self._bed.set_state("waiting", str(error))  # Nobody may be there to act, so keep trying.
            self._bed.alarm("source", str(error))
            stop.wait(1)
        self._unlinked_s += time.monotonic() - looking_from
        self._silence.restart()
        if not self._linked and self._unlinked_s > _NO_SIGNAL_S:
            self._bed.no_signal()

    def _link(self) -> None:
        info = self._source.connect()
        if not info:
            self._bed.set_state("waiting", getattr(self._source, "waiting_for", "Waiting for the source"))
            return
        if info != self._info:
            log.warning("%s", info.describe())
        self._bed.connect(info)
        self._bed.alarm("source", "")
        self._info = info
        self._linked = True

    def _read(self, stop: threading.Event) -> None:
        assert self._info
        if self._gathering:
            self._gathering.worth_waking_for = self._bed.samples_to_next_step
        try:
            chunk = self._source.read()
        except SourceLost:
            self._unlink()
            if not stop.is_set():
                self._bed.set_state("waiting", "The source was lost; looking for it again")
            return
        silent_s = self._silence.elapsed_s()
        if chunk is not None and len(chunk.stamps):
            self._bursts.add(len(chunk.stamps) / self._info.fs, silent_s)
            live = self._info.origin == "live"
            self._bed.take(replace(chunk, arrival=arrival_now(self._unlinked_s + silent_s)) if live else chunk)
            self._unlinked_s = 0.0
            self._silence.restart()
            return
        if chunk is not None:
            self._bed.take(chunk)
        if not self._can_wait and silent_s > self._bursts.allowed_silence_s:
            self._bed.set_state("stalled", "The source is there, but sends no samples")
            self._bed.no_signal()
            if silent_s > _RECONNECT_S:
                self._source.close()
                self._unlink()

    def _unlink(self) -> None:
        self._linked = False
        self._unlinked_s += self._silence.elapsed_s()

    def _do_chores(self) -> None:
        publisher = self._publisher
        publisher.check()
        self._bed.oversized = self._embedded.oversized if self._embedded else 0
        may_be_live = not self._can_wait and (self._info is None or self._info.origin == "live")
        if may_be_live and self._bed.state != "offline":
            self._bed.follow_the_clock(arrival_now(0.0))
        self._bed.battery = getattr(self._source, "battery", None) if self._linked else None
        self._bed.do_chores()
        self._ever_connected |= publisher.connected
        problem = publisher.problem
        if bool(problem) != bool(self._problem):
            log.warning("%s", problem or f"Connected to {publisher.broker}.")
        self._problem = problem

    def _deliver(self, patience_s: float, stop: threading.Event | None, backlog: bool = True) -> None:
        """Wait while the broker takes what is left. With no `stop` to watch, only for `patience_s` in all."""
        deadline = time.monotonic() + patience_s
        while (backlog and self._bed.switch.send_backlog()) or self._publisher.waiting:
            if stop and self._publisher.getting_through:
                deadline = time.monotonic() + patience_s
            refused = self._publisher.connected and not self._publisher.getting_through
            if refused or time.monotonic() > deadline or (stop and stop.is_set()):
                return
            time.sleep(0.01)

    def _hear(self, message: Message) -> None:
        if self._home_assistant and isinstance(message, Config):
            for topic, payload in discovery(self._publisher.bed, message):
                self._publisher.retain(topic, payload)
        elif self._home_assistant and isinstance(message, Reading):
            self._publisher.send_now_or_never(Parcel("current", encode(message)))
        self._listen(self._publisher.bed, message)


def _present(folder: Path) -> Path:
    present = present_folder(folder)
    if present != folder:
        log.warning("%s was ended for a new person. Recording goes on in %s.", folder, present)
    return present
