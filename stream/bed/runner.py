"""Carries out a bed's effects on the disk, the broker and the worker, and tells the bed how things stand."""

import logging
from collections import deque
from collections.abc import Callable

from ..errors import EntrowatchError
from ..messages import Event, Message, encode
from ..mqtt import topics
from ..mqtt.publisher import Outgoing, Publisher
from ..settings import Settings
from ..source import Arrival, SourceInfo
from ..timing.clocks import arrival_now
from . import effects, inputs
from .bed import Bed
from .effects import Effect
from .inputs import Input, PendingEvent, Tick
from .limits import Limits
from .past import Past
from .setup import Setup
from .storage import Storage
from .warmup import WarmUp

log = logging.getLogger("entrowatch")
_COMMANDS_AT_A_TIME = 20  # The most that are taken between two chunks of EEG.
_BACKLOG_BATCH = 200
_LOUD = ("alarm-raised", "alarm-acknowledged", "alarm-cleared", "fault")


class BedRunner:
    """Drives a bed, on one thread. `listen` is called with all that is published, except waveforms and the past."""

    def __init__(
        self,
        settings: Settings,
        limits: Limits,
        publisher: Publisher,
        storage: Storage,
        listen: Callable[[Message], None] = lambda _: None,
        live: bool = True,
        warm_up: WarmUp | None = None,
        clock: Callable[[], Arrival] = lambda: arrival_now(0.0),
        setup: Setup | None = None,
    ) -> None:
        self.storage = storage
        self._publisher = publisher
        self._listen = listen
        self._warm_up = warm_up
        self._clock = clock
        self.bed = Bed(settings, limits, storage.record, clock(), live, self.can_analyse, setup)
        self.past = Past(settings.stored(), publisher.publish, storage.target, storage.folder, storage.held)
        self._run: effects.BeginRun | None = None
        self._waiting: deque[Input] = deque()
        self._has_recorded = storage.folder is not None
        self._refused_requests = 0

    def can_analyse(self) -> bool:
        return not self._warm_up or self._warm_up.done.is_set()

    def connect(self, info: SourceInfo) -> None:
        """Give the bed a source. Raise EntrowatchError, and change nothing, if it can't be analysed or recorded."""
        recorder = self.storage.recorder
        if self._run and self.storage.folder and (info.origin == "simulated") != (self._origin == "simulated"):
            raise EntrowatchError("Simulated EEG and a person's can't share a recording. Start again for this source.")
        if self.storage.folder and not self._run:
            self.storage.check_origin(info.origin)
        self.send(inputs.Connected(info, recorder.last_time() if recorder and not self._run else None))

    @property
    def _origin(self) -> str | None:
        return self._run and self._run.config.origin

    def send(self, given: Input) -> None:
        """Give the bed an input, and carry out all that follows from it."""
        self._waiting.append(given)
        while self._waiting:
            for effect in self.bed.handle(self._waiting.popleft(), self._clock()):
                self.carry_out(effect)

    def tick(self, battery: int | None = None, oversized: int = 0) -> None:
        """Take commands, check the disk, and publish the status, the days and the backlog.

        Call this several times a second, and after each input.
        """
        publisher = self._publisher
        storage = self.storage
        unix_s, steady_s, _ = self._clock()
        for command in publisher.commands(_COMMANDS_AT_A_TIME):
            self.send(command)
        storage.check_disk(steady_s)
        person = storage.recalled()
        if person:
            self.send(inputs.Recalled(person))
        for code, data in (storage.recorder.news() if storage.recorder else []) + self.past.faults(steady_s):
            self.send(PendingEvent(code, data))
        for _ in range(2):  # What the first tick stores may be the write that fails.
            problem = self._problem
            self.send(self._tick(battery, oversized))
            if self._problem == problem:
                break
        self._publish_days(steady_s, unix_s)
        self.send_backlog()

    @property
    def _problem(self) -> str:
        return self.storage.recorder.problem if self.storage.recorder else ""

    def _tick(self, battery: int | None, oversized: int) -> Tick:
        recorder = self.storage.recorder
        folder = self.storage.target if self._has_recorded else None
        return Tick(
            folder=folder and str(folder).encode(errors="replace").decode(),
            problem=self._problem,
            disk_low=bool(recorder and recorder.disk_low),
            recorded_s=recorder.recorded_s if recorder else self.storage.recorded_s,
            has_rival=self._publisher.has_rival,
            dropped=self._publisher.dropped,
            malformed=self._publisher.malformed + oversized + self._refused_requests,
            battery=battery,
            progress=self._warm_up.progress if self._warm_up else "",
        )

    def _publish_days(self, steady_s: float, unix_s: float | None, wait: bool = False) -> None:
        recorder = self.storage.recorder
        own = recorder if recorder and recorder.folder == self.storage.folder else None
        now = unix_s if self.bed.follows_the_clock else None
        days = self.past.days.refresh(steady_s, now, own, self.storage.record.person.plan, wait)
        if days:
            self._publish(days)
            if days.course and days.course.finding:
                self.send(days.course)

    def carry_out(self, effect: Effect) -> None:
        storage = self.storage
        recorder = storage.recorder
        match effect:
            case effects.Publish():
                self._publish(effect.message)
            case effects.Store():
                self._store(effect)
            case effects.Save():
                storage.save(effect)
            case effects.UseFolder():
                self._use_folder(effect)
            case effects.BeginRun():
                self._begin_run(effect)
            case effects.EndRun() if recorder:
                recorder.end()
            case effects.CloseFile() if recorder:
                recorder.pause()
            case effects.Redate():
                if recorder:
                    recorder.redate(effect.runs, effect.by_s)
                self.past.read_from(storage.target, storage.folder, forget=True)
            case effects.AnswerRequest():
                self._refused_requests += not self.past.ask(effect.request)
            case effects.FindMark():
                self._waiting.append(inputs.MarkFound(effect.command, storage.find_event(effect.key)))
            case effects.CheckFolder():
                try:
                    storage.check_folder(self._origin)
                    self._waiting.append(inputs.FolderChecked(effect.command, refusal=""))
                except EntrowatchError as error:
                    self._waiting.append(inputs.FolderChecked(effect.command, str(error)))

    def _publish(self, message: Message) -> None:
        self._publisher.publish(message)
        if topics.leaf_of(message) != "waveform":
            self._listen(message)

    def _store(self, effect: effects.Store) -> None:
        encoded = [(message, encode(message)) for message in effect.messages]
        keys = self.storage.store(effect.samples, encoded)
        for (message, payload), key in zip(encoded, keys, strict=True):
            self._publisher.send(Outgoing(topics.leaf_of(message), payload, key))
            self.past.add(message, payload if not self._has_recorded else None, stored=key is not None)
            self._listen(message)
            if isinstance(message, Event):
                loud = message.code in _LOUD or message.kind == "recording"
                log.log(logging.WARNING if loud else logging.INFO, "%s", message.text)
        if self._run:
            for piece in effect.samples:
                self.past.eeg.add(self._run.config, piece, self._run.time_at)

    def _use_folder(self, effect: effects.UseFolder) -> None:
        storage = self.storage
        self._settle_deliveries()
        storage.use_folder(effect.move)
        if effect.move == "new person":
            self._has_recorded = storage.recorder is not None
        elif effect.move == "person before":
            self._has_recorded = storage.folder is not None
        forget = effect.move in ("new person", "person before", "set aside")
        self.past.read_from(storage.target, storage.folder, forget)

    def _begin_run(self, effect: effects.BeginRun) -> None:
        """Start to record a run. A person's first recording begins with the EEG and readings still in memory."""
        self._run = effect
        recorder = self.storage.recorder
        if recorder:
            recorder.begin(effect.config, effect.time_at)
            if not self._has_recorded:
                recorder.store(*self.past.unrecorded(effect.config.run), to_send=False)
            self._has_recorded = True
            self.storage.finish_work()

    def _settle_deliveries(self) -> None:
        """Save what was delivered, and drop the publisher's keys, which would be taken for the next database's."""
        if self.storage.recorder:
            self.storage.recorder.delivered(self._publisher.delivered())
        self._publisher.forget_keys()

    def send_backlog(self) -> bool:
        """Hand the publisher some of what no broker has passed on yet. Return False once nothing is left."""
        recorder = self.storage.recorder
        if not recorder:
            return False
        wanted = self._publisher.wants_backlog
        recorder.delivered(self._publisher.delivered())
        if not wanted:
            return True
        unsent = recorder.unsent(_BACKLOG_BATCH)
        for leaf, payload, key in unsent:
            self._publisher.send(Outgoing(leaf, payload, key), old=True)
        return bool(unsent)

    def finish(self) -> None:
        """End the run, and sum up the days once more."""
        self.send(inputs.Finish())
        self.sum_up_days()

    def sum_up_days(self) -> None:
        """Bring the days up to date now, as far as a few seconds allow."""
        self._publish_days(self._clock().steady_s, self._clock().unix_s, wait=True)

    def close_folder(self) -> None:
        self._settle_deliveries()
        self.storage.close()

    def close(self) -> None:
        self.past.close()
        self.close_folder()
