"""One bed: a source's chunks in; readings, events, alarms and status out, for one person at a time."""

import secrets
import time
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from ..arrays import Samples
from ..errors import EntrowatchError
from ..messages import ACTIONS, REFUSED, EventKind, Message, State, Status, iso_time
from ..mqtt.publisher import Publisher
from ..pipeline import Note, Output
from ..readings import Reading
from ..recording.recorder import Recorder
from ..settings import Settings
from ..source import Arrival, Chunk, SourceInfo
from ..timing.timeline import clock_set_by_s
from .alarms import AlarmBoard
from .commands import Commands
from .limits import Limits
from .live_run import LiveRun
from .outbox import Outbox
from .past import Past
from .person import Person
from .record_switch import RecordSwitch
from .routine import Routine
from .source_checks import SourceChecks
from .summaries import Summaries
from .warmup import WarmUp

_REDATE_S = 600.0  # A clock that is set by more than this was wrong, and so was every time that it gave.
_SAME_PERSON = "same-person"
_SAME_PERSON_TEXT = "The EEG comes from another source. Same person? If so, acknowledge. If not, start a new person"
_RIVAL_TEXT = "Another entrowatch publishes under this bed's name. Give each its own --bed"


class Bed:
    """For one thread. `listen` hears what is published, but for waveforms and answers."""

    def __init__(
        self,
        settings: Settings,
        limits: Limits,
        publisher: Publisher,
        recorder: Recorder | None = None,
        listen: Callable[[Message], None] = lambda _: None,
        warm_up: WarmUp | None = None,
    ) -> None:
        self._warm_up = warm_up
        self._settings = settings
        self._first_limits = limits
        self._publisher = publisher
        self.runs = [secrets.token_hex(4)]
        """This person's."""
        self.state: State = "waiting"
        self.oversized = 0
        """Messages that the embedded broker dropped."""
        self.switch = RecordSwitch(publisher, recorder)
        self.past = Past(settings.hop_s, self.switch.folder, publisher.publish)
        self.commands = Commands(self, publisher)
        self._outbox = Outbox(publisher, listen)
        self._person = Person(settings, limits, recorder)
        self._board = AlarmBoard(limits, settings.hop_s)
        self.routine = Routine(settings.hop_s, self.event)
        self.battery: int | None = None
        self._summaries = Summaries(self.switch.folder)
        self._detail = ""
        self._answering = False
        self._info: SourceInfo | None = None
        self._checks: SourceChecks | None = None
        self._run: LiveRun | None = None
        self._opening: list[tuple[EventKind, str]] = []  # Events that wait for the run's first sample.
        self._arrival: Arrival | None = None
        self._must_recall = recorder is not None
        self._recall()

    @property
    def seconds(self) -> float:
        """The newest sample's position in the run."""
        return self._run.seconds if self._run else 0.0

    @property
    def samples_to_next_step(self) -> int:
        return self._run.pipeline.samples_to_next_step() if self._run else 1

    def can_analyse(self) -> bool:
        return not self._warm_up or self._warm_up.done.is_set()

    def connect(self, info: SourceInfo) -> None:
        """A source like the last carries the run on, after a gap. Any other starts a new one.

        Raises EntrowatchError, and changes nothing, if the source can't be analysed or recorded as asked.
        """
        self.switch.refuse_if_unlike(info, self._info)
        if self._run is None:
            self._begin_run(info)
            recorded_until = self.switch.recorder and self.switch.recorder.last_time()
            if recorded_until is not None:
                self._opening.append(("gap", f"Recording restarted; the EEG before ends at {iso_time(recorded_until)}"))
        elif not self._run.can_go_on_with(info):
            self._begin_run(info)
            self._opening.append(("gap", "The source came back with other channels, or at another rate"))
        self._info = info
        self._checks = SourceChecks(info)
        self._tell_of_baseline(self._person.meet(info))
        if self._person.identity_in_doubt:
            self._opening.append(("source", "The source is not the device or stream that it was before"))

    def _begin_run(self, info: SourceInfo, between: Callable[[], None] = lambda: None) -> None:
        """`between` is called once the last run has ended."""
        name = secrets.token_hex(4) if self._run else self.runs[-1]
        run = LiveRun(name, info, self._settings, publish=self._publisher.publish, can_analyse=self.can_analyse)
        if self._run:
            self.routine.interrupt("the signal changed")
            self._end_run()
            between()
            self.runs.append(name)
            self._board.new_run()
        self._run = run
        self._use_limits()
        self._begin_recording()

    def _end_run(self) -> None:
        """Give the readings that the delay still holds back, and complete the files."""
        if self._run:
            self._route(self._run.pipeline.finish())
        if self.switch.recorder:
            self.switch.recorder.end()

    def _begin_recording(self) -> None:
        if self.switch.recorder and self._run:
            self.switch.recorder.begin(self._run.config, self._run.best_time_at)

    def take(self, chunk: Chunk) -> None:
        if chunk.arrival:
            self.follow_the_clock(chunk.arrival)
        assert self._run and self._checks
        pipeline = self._run.pipeline
        start_s = self.seconds
        outputs = pipeline.push(chunk)
        began = None if start_s else pipeline.time_at(0.0)
        if began is not None:
            self._person.seen_at(began)
        if len(chunk.stamps):
            for kind, text in self._opening:
                self.event(kind, text, start_s)
            self._opening = []
            self.set_state("running")
            self._set_alarms(self._checks.alarms(chunk.samples, pipeline.wrong_rate_hz))
        self._route(outputs)

    def follow_the_clock(self, now: Arrival) -> None:
        """For a live source. Times carry on smoothly only if this machine's clock is set back a little."""
        step_s = clock_set_by_s(self._arrival, now)
        self._arrival = now
        if -_REDATE_S < step_s <= 0:
            return
        text = f"This machine's clock stepped by {step_s:+.1f} s"
        if abs(step_s) >= _REDATE_S:
            self._between_runs(lambda: self._redate(step_s))
            text += ". All that was recorded since the start is dated anew"
        else:
            self._between_runs(lambda: None)
        self.event("clock", text)

    def _between_runs(self, work: Callable[[], None]) -> None:
        if self._info:
            self._begin_run(self._info, work)
        else:
            work()

    def _redate(self, by_s: float) -> None:
        if self.switch.recorder:
            self.switch.recorder.redate(self.runs, by_s)
        self._person.redate(by_s)
        self.past.forget(self.past.trend.folder)
        self._summaries.read_from(self.past.trend.folder)

    def alarm(self, key: str, text: str) -> None:
        """Raise a technical alarm, or with no text clear it."""
        self._board.technical(key, bool(text), text, iso_time(self.now()) if text else "")

    def _set_alarms(self, texts: dict[str, str]) -> None:
        for key, text in texts.items():
            self.alarm(key, text)

    def set_state(self, state: State, detail: str = "") -> None:
        was = self.state
        self.state = state
        self._detail = detail
        if was == "running" and state in ("stalled", "waiting"):
            self._route(self._run.pipeline.release() if self._run else [])
            self.event("link", "The signal stopped")
            self.no_signal()
        elif was != "running" and state == "running":
            self.alarm("no-signal", "")
        if self.switch.recorder and state == "waiting" and was != state:  # A stall may yet have lost nothing.
            self.switch.recorder.pause()

    def no_signal(self) -> None:
        self.routine.signal_stopped()
        self.alarm("no-signal", "" if self.routine.rest_until else "No signal")
        self._board.suspend()

    def do_chores(self) -> None:
        """Call several times a second: commands, the disk, the backlog and the heartbeat."""
        self.commands.obey_some()
        recorder = self.switch.recorder
        if recorder:
            recorder.look_after_the_disk()
            self._recall()
            for text in recorder.news():
                self.event("recording", text)
        if self.state != "offline":
            self._set_alarms(self.switch.alarms())
            self.alarm(_SAME_PERSON, _SAME_PERSON_TEXT if self._person.identity_in_doubt else "")
            self.alarm("rival", _RIVAL_TEXT if self._publisher.has_rival else "")
            self.routine.end_break_if_due(recorder)
        self._flush()
        self._summaries.refresh_if_due(self._is_live(), self.switch.recorder)
        self.switch.send_backlog()

    tend = do_chores  # Its released name.

    def _is_live(self) -> bool:
        return self._info is None or self._info.origin == "live"

    def _recall(self) -> None:
        """As soon as the folder can be read, which on a full disk is later than the start."""
        if self._must_recall and self.switch.recorder and self.switch.recorder.has_read_state:
            self._must_recall = False
            latched, differences = self._person.recall()
            self._use_limits()
            self._board.restore(latched)
            self.routine.rest_until = self.switch.recorder.recall("rest")
            if self._info:
                self._tell_of_baseline(differences)

    def _tell_of_baseline(self, differences: list[str]) -> None:
        if differences:
            self._opening.append(("baseline", f"A new baseline will be taken: {'; '.join(differences)}"))

    def acknowledge(self, ids: Iterable[str] | None) -> None:
        if self._person.identity_in_doubt and (ids is None or _SAME_PERSON in ids):
            self._person.confirm()
        self._board.acknowledge(ids)

    def rest(self, until: float | None) -> None:
        self.routine.rest(until, self.switch.recorder)
        if self.routine.rest_until:
            self._board.rest()

    def new_baseline(self) -> None:
        self._person.new_baseline(iso_time(self.now()))
        self.event("baseline", "A new baseline was asked for")

    def set_limits(self, changes: dict[str, float | None]) -> None:
        self._person.set_limits(changes)
        self._use_limits()

    def _use_limits(self) -> None:
        self._board.set_limits(self._person.limits)
        if self._run:
            parameters = self._settings.stored() | self._person.limits.values
            self._run.config = replace(self._run.config, settings=parameters)
            self._outbox.say(self._run.config)

    def start_recording(self) -> None:
        if not self.switch.recorder:
            self._flush()
            self._switch_on()
            self._begin_recording()
        self.event("recording", "Recording was switched on")

    def _switch_on(self) -> None:
        recorder = self.switch.switch_on(self._info)
        self.past.read_from(recorder.folder)
        self._summaries.read_from(recorder.folder)
        self._person.record_to(recorder)
        self._person.keep(self._board.message)

    def stop_recording(self) -> None:
        self.event("recording", "Recording was switched off")
        self._flush()
        self.switch.switch_off()
        self._person.record_to(None)

    def new_person(self) -> None:
        """A new run too, so that no window of EEG holds two people."""
        troubles: list[str] = []
        self._between_runs(lambda: self._change_person(troubles))
        self.event("command", "A new person is being monitored")
        for text in troubles:
            self.event("command", f"{REFUSED}{text}")

    def _change_person(self, troubles: list[str]) -> None:
        """Between the old person's last run and the new one's first. What can't be done is added to `troubles`."""
        was_recording = self.switch.recorder is not None
        self._board.new_person()
        self.event("command", "This person's monitoring was ended")
        self._flush()
        self._person = Person(self._settings, self._first_limits, None)
        self._person.seen_at(self.now())
        if self._info:
            self._person.meet(self._info)
        self._must_recall = False
        self._opening = []
        self.runs = [] if self._run else [secrets.token_hex(4)]  # `_begin_run` adds the new run's.
        self.past.forget(None)
        self._summaries.read_from(None)
        self.routine = Routine(self._settings.hop_s, self.event)
        self._board.set_limits(self._first_limits)
        steps = [self.switch.end_folder]
        if was_recording:
            steps.append(self._switch_on)
        for step in steps:
            try:
                step()
            except EntrowatchError as error:
                troubles.append(str(error))

    def finish(self) -> None:
        self._end_run()
        if self._run:
            self._run.send_waveforms([], after_reading=True, last=True)
        self._summaries.finish(self._is_live())

    def sign_off(self, detail: str, answering: bool = False) -> None:
        """While `answering`, go on calling `do_chores`."""
        self._answering = answering
        self._board.sign_off()
        self.set_state("offline", detail)
        self._flush()

    def close(self) -> None:
        self.past.close()
        self._summaries.close()
        self.switch.switch_off()

    def now(self) -> float:
        """On the signal's clock while it runs, and always for a replay, whose clock is not the wall's."""
        if self._info and self._info.origin == "replay":
            return self._time_at(self.seconds) or self._person.since or time.time()
        if self.state == "running":
            return self._time_at(self.seconds) or time.time()
        return time.time()

    def _time_at(self, seconds: float) -> float | None:
        return self._run.pipeline.time_at(seconds) if self._run else None

    def event(self, kind: EventKind, text: str, seconds: float | None = None) -> None:
        """At a position in the run, or else now."""
        stamp = None if seconds is None else self._time_at(seconds)
        self._outbox.add_event(
            run=self.runs[-1],
            when=iso_time(self.now() if stamp is None else stamp),
            seconds=self.seconds if seconds is None else seconds,
            kind=kind,
            text=text,
        )
        if kind in ("check", "break"):
            self._summaries.outdate()

    def mark(self, text: str, at: float | None, undoes: str | None = None) -> None:
        """A user's mark, or with `undoes` the taking back of one."""
        ago_s = 0.0 if at is None else self.now() - at
        self._outbox.add_event(
            run=self.runs[-1],
            when=iso_time(self.now() - ago_s),
            seconds=self.seconds - ago_s,
            kind="command" if undoes else "mark",
            text=text,
            undoes=undoes,
        )
        self._summaries.outdate()

    def _flush(self) -> None:
        """Store and publish the events and changes that are waiting."""
        self._route([])

    def _route(self, outputs: list[Output]) -> None:
        """Judge, store and publish what the Pipeline gave, with all else that has changed."""
        for output in outputs:
            if isinstance(output, Note):
                self.event(output.kind, output.text, output.seconds)
            elif isinstance(output, Reading):
                self._judge(output)
        for line in self._board.log():
            self.event("alarm", line)
        samples = [output for output in outputs if isinstance(output, Samples)]
        self._store_and_publish(samples)
        if self._run and outputs:
            for piece in samples:
                self.past.eeg.add(self._run.config, piece, self._time_at)
            self._run.send_waveforms(samples, after_reading=any(isinstance(output, Reading) for output in outputs))

    def _judge(self, reading: Reading) -> None:
        self._outbox.batch.append(reading)
        self._summaries.count_reading()
        self.routine.add(reading)
        self._person.keeper.add(reading)
        if not self.routine.rest_until:
            self._board.judge(reading, self._person.keeper.baseline)
        for line in self._board.log():
            self.event("alarm", line, reading.seconds)

    def _store_and_publish(self, samples: list[Samples]) -> None:
        changed = [one for one in (self._person.keeper.baseline, self._board.message) if self._outbox.is_news(one)]
        for message in changed:
            self._person.keep(message)
        has_news = samples or changed or self._outbox.batch
        stored = self._outbox.store(self.switch.recorder, samples) if has_news else []
        self._outbox.beat(self._status())
        self._outbox.publish(stored, self.past.trend)
        for message in changed:
            self._outbox.say(message)
        days = self._summaries.days
        if self._outbox.is_news(days):
            self._outbox.say(days)

    def _status(self) -> Status:
        switch = self.switch
        since = self._person.since
        return Status(
            state=self.state,
            detail=self._detail or (self._warm_up.progress if self._warm_up else ""),
            run=self.runs[-1],
            recording="off" if self.state == "offline" else switch.state,
            recorded_s=round(switch.recorded_s, 1),
            disk_low=bool(switch.recorder and switch.recorder.disk_low),
            dropped=self._publisher.dropped,
            malformed=self._publisher.malformed + self.oversized,
            since=None if since is None else iso_time(since),
            folder=str(switch.folder).encode(errors="replace").decode() if switch.has_recorded else None,
            answering=self._answering,
            actions=ACTIONS,
            rest_until=None if self.routine.rest_until is None else iso_time(self.routine.rest_until),
            check=self.routine.check,
            battery=self.battery,
        )
