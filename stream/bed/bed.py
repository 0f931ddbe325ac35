"""One bed as a state machine: an input and the time go in, and effects come out. It has no clock, disk or socket.

`machines.py` names its machines and gives their transitions, `inputs.py` and `effects.py` list what goes in and comes
out, and `state.py` has the record of all that is decided.
"""

import math
from collections.abc import Callable
from typing import Any, cast

from msgspec.structs import replace

from .. import messages
from ..arrays import Samples
from ..days.lost_time import bears_on_lost_time
from ..errors import EntrowatchError
from ..events import make_event
from ..measures.table import computed
from ..messages import ACTIONS, AddMark, AskEeg, AskHistory, Command, Event, State, Status, TakeBack, iso_time
from ..pipeline import Note, Output
from ..readings import Reading
from ..settings import Settings
from ..source import Arrival, Chunk, SourceInfo
from . import effects, inputs
from .clock_steps import ClockSteps, Step
from .commands import RateLimit, age_of_mark_s, data_of_mark, mark_to_take_back
from .effects import Effect, Move, Publish
from .inputs import Input, PendingEvent, Tick
from .limits import Limits
from .machines import Machine
from .outbox import Outbox
from .person import PersonWatcher, source_hash
from .run import Run
from .setup import Setup
from .state import Person, Record, new_id

_STATES: dict[str, State] = {"flowing": "running", "stalled": "stalled", "ended": "offline"}  # By the link's state.
_SAME_PERSON = "same-person"
_ALARMS = {
    "no-signal": "No signal",
    "recording-stopped": "Recording stopped: {problem}. It resumes by itself when it can",
    "disk-low": "The recording's disk is nearly full",
    _SAME_PERSON: "The EEG comes from another source. Same person? Until that is answered, it counts for nobody",
    "rival": "Another entrowatch publishes under this bed's name. Give each its own --bed",
}
_IDLE_EVERY_S = 60.0
_UNDO_S = 86400.0
_REVIEW_S = 60.0  # Requests for EEG within this of the last are the same review.


class Bed:
    """Makes every decision at one bed.

    A `live` bed's source may be a person's EEG as it happens; otherwise it is a file.
    """

    def __init__(
        self,
        settings: Settings,
        limits: Limits,
        record: Record,
        now: Arrival,
        live: bool = True,
        can_analyse: Callable[[], bool] = lambda: True,
        setup: Setup | None = None,
    ) -> None:
        self._setup = setup or Setup()
        self._base_record = record.started_with(self._setup)  # `_record` fills in what changes more often.
        limits.check_measures(computed(settings.stored()))
        self._settings = settings
        self._flags = limits
        self._live = live
        self._can_analyse = can_analyse
        self._now = now
        self._out = Outbox(record.answers, self._place)
        self._clock = ClockSteps(now)
        self._rate = RateLimit()
        self._link = Machine("link")
        self._run_state = Machine("run")
        self._recording = Machine("recording", "on" if record.recording else "off")
        self._run: Run | None = None
        self._opening_events: list[PendingEvent] = []  # Events that wait for the run's next sample.
        self._detail = ""
        self._source_problem = ""  # Why the source can't be used.
        self._answering = False
        self._has_folder = False
        self._signal_tells_time = False
        self._last_samples = now
        self._ticked_s = now.steady_s
        self._reviewed_s = -math.inf
        self._watch_person(self._base_record.person)

    @property
    def state(self) -> State:
        return _STATES.get(self._link.state, "waiting")

    @property
    def follows_the_clock(self) -> bool:
        """Whether the EEG's time is this machine's. A file, a replay and a simulation have their own."""
        return self._live and (self._run is None or self._run.info.origin == "live")

    @property
    def samples_to_next_step(self) -> int:
        return self._run.pipeline.samples_to_next_step() if self._run else 1

    def handle(self, given: Input, now: Arrival) -> list[Effect]:
        """Take one input, and return what is to be done."""
        self._now = now
        step = self._clock.check(now)
        if step and self.follows_the_clock and self._run_state.state != "closed" and self.state != "offline":
            self._handle_clock_step(step)
        match given:
            case Tick():
                self._tick(given)
            case Chunk():
                self._push_chunk(given)
            case inputs.Connected():
                self._connect(given.info, given.recorded_until)
            case inputs.Searching():
                self._source_problem = given.detail if given.unfit else self._source_problem
                self._lose_signal("loss", given.detail)
            case inputs.Starting():
                self._detail = given.detail
            case inputs.Stalled():
                self._lose_signal("silence", "The source is there, but sends no samples")
            case inputs.Suspended():
                self._log_not_running(now.unix_s - given.seconds)
            case PendingEvent():
                self._out.log(given)
            case messages.Course():
                self._out.log(*self._watcher.announce_change(given))
            case inputs.Recalled():
                self._watch_person(given.person)
            case inputs.Finish():
                self._end_run()
            case inputs.SignOff():
                self._sign_off(given)
            case AskHistory() | AskEeg():
                self._forward_request(given)
            case _:
                self._dispatch(given)
        self._commit()
        return self._out.take_effects()

    # The person.

    def _watch_person(self, person: Person) -> None:
        """Start to watch a person. If the bed was stopped while idle, log for how long."""
        self._watcher = PersonWatcher(person, self._settings, self._flags, self._run and self._run.config)
        if person.idle_at is not None and self.follows_the_clock:
            # This time came from an earlier clock. With a run id of its own, the event is never redated.
            self._out.messages.append(make_event("recorder-stopped", {}, person.idle_at, 0.0, new_id(), 0))
            self._out.log(PendingEvent("recorder-started", {}))
            self._watcher.update(idle_at=None)
        if self._run and self._run_state.state == "open":
            self._connect(self._run.info, None)

    def _note_source(self, info: SourceInfo) -> None:
        move = self._watcher.note_source(info, self._time())
        if move:
            self._switch_folder(move)

    def _switch_folder(self, move: Move | None, answer: Event | None = None) -> None:
        """Commit, and change the folder. Pending events go to the old one, and `answer` to the new one."""
        after = [answer] if answer else []
        if move == "doubt":
            episodes = self._watcher.board.episodes
            for key in {"no-signal", "recording-stopped"} & set(episodes.alarms):
                episodes.end(key)  # The next folder must hear of it too, to account for its lost time.
            self._out.log(*episodes.news(), PendingEvent("source-in-doubt", {}))
        elif move == "set aside":
            after.append(self._out.event(PendingEvent("source-returned", {})))
        elif move == "new person" and self._recording.state == "off" and self._has_folder:
            after.append(self._out.event(PendingEvent("recording-off", {})))
        self._out.commit_and_switch(self._record(), move, after)

    def _confirm_source(self, command: Command) -> None:
        self._watcher.confirm_source()
        self._switch_folder("same person", self._answer(command, PendingEvent("source-confirmed", {})))
        self._begin_recording()

    def _new_person(self, command: Command) -> None:
        """End this person and start the next, in a new run so that no window of EEG holds two people."""

        def change() -> None:
            episodes = self._watcher.board.episodes
            episodes.forget(lambda _: True)  # The next tick raises the equipment's alarms again.
            self._out.log(*episodes.news(), PendingEvent("person-ended", {}))
            source = self._run and source_hash(self._run.info)
            since = self._watcher.person.doubted_since or self._time()
            self._base_record = replace(
                self._base_record, previous=self._watcher.person, previous_until=self._now.unix_s + _UNDO_S
            )
            self._watch_person(Person(since=since, sources=(source,) if source else (), at_home=self._setup.home))
            self._opening_events = []
            self._clock.runs = []
            self._last_samples = self._now
            self._switch_folder("new person", self._answer(command, PendingEvent("person-started", {})))

        self._restart_run(change)

    def _resume_person(self, command: Command) -> None:
        """Undo New person. The sources and milestones that were added since go to the person before."""
        previous = self._base_record.previous
        if not previous:
            raise EntrowatchError("there is no New person of the last day to take back")
        if self._watcher.in_doubt:
            raise EntrowatchError("first say whether this is the same person")

        def change() -> None:
            episodes = self._watcher.board.episodes
            episodes.forget(lambda _: True)
            self._out.log(*episodes.news())
            self._base_record = replace(self._base_record, previous=None)
            self._watch_person(previous.joined_by(self._watcher.person))
            self._switch_folder("person before", self._answer(command, PendingEvent("person-resumed", {})))

        self._restart_run(change)

    # The source, and its runs.

    def _connect(self, info: SourceInfo, recorded_until: float | None) -> None:
        """Use a source. One like the last continues the run after a gap, and any other starts a new run."""
        last = self._run
        goes_on = last is not None and last.can_go_on_with(info)
        run = None if goes_on else self._new_run(info)  # Before any change, as it may raise.
        self._source_problem = ""
        if last and goes_on and not self._watcher.changes_doubt(info):
            self._note_source(info)
            last.use_source(info)
            return
        self._next_run(info, lambda: self._note_source(info), run)
        if last:
            self._opening_events.append(PendingEvent("source-replaced" if goes_on else "source-changed", {}))
        elif recorded_until is not None:
            self._clock.known_until = recorded_until
            self._opening_events.append(PendingEvent("recording-restarted", {"since": recorded_until}))
        if run:
            self._opening_events += self._watcher.use_baseline_for(run.config)

    def _new_run(self, info: SourceInfo) -> Run:
        name = new_id() if self._run else self._out.run
        return Run(name, info, self._settings, self._now.unix_s, self._can_analyse)

    def _restart_run(self, work: Callable[[], None]) -> None:
        """End the run, do the work, and begin a new run on the same source."""
        if self._run:
            self._next_run(self._run.info, work)
        else:
            work()

    def _next_run(self, info: SourceInfo, between: Callable[[], None], run: Run | None = None) -> None:
        run = run or self._new_run(info)
        self._end_run()
        self._watcher.board.restart()
        self._out.log(*self._watcher.check.interrupt("the signal changed"), *self._watcher.board.episodes.news())
        between()
        self._run = run
        self._run_state.fire("begin")
        self._out.begin_run(run.config.run)
        self._clock.runs.append(run.config.run)
        self._begin_recording()

    def _begin_recording(self) -> None:
        if self._run:
            config = self._run.config_with(self._watcher.limits)
            self._out.add(effects.BeginRun(config, self._run.time_at))
            self._out.publish_if_changed(config)

    def _end_run(self) -> None:
        """Flush the readings that the delay still holds back, and complete the files."""
        if self._run and self._run_state.fire("end"):
            self._route(self._run, self._run.pipeline.finish(), last=True)
            self._out.add(effects.EndRun())

    def _push_chunk(self, chunk: Chunk) -> None:
        assert self._run
        start_s = self._run.seconds
        outputs = self._run.push(chunk)
        self._signal_tells_time |= any(isinstance(output, Samples) for output in outputs)
        began = None if start_s else self._run.pipeline.time_at(0.0)
        if began is not None:
            self._watcher.note_eeg_from(began)
        if len(chunk.stamps):
            self._link.fire("samples")
            self._detail = ""
            self._last_samples = self._now
            self._out.log(*self._opening_events, seconds=start_s)
            self._opening_events = []
        self._route(self._run, outputs)

    def _route(self, run: Run, outputs: list[Output], last: bool = False) -> None:
        """Judge what the Pipeline gave, and have it stored and published."""
        for output in outputs:
            if isinstance(output, Note):
                self._out.log(PendingEvent(output.code, output.data), seconds=output.seconds)
            elif isinstance(output, Reading):
                self._out.messages.append(output)
                self._out.log(*self._watcher.judge(output), seconds=output.seconds)
            elif isinstance(output, Samples):
                self._out.samples.append(output)
                run.waveforms.add_raw(output)
                run.fitting.add(output)
        self._commit()
        if outputs or last:
            after_reading = any(isinstance(output, Reading) for output in outputs)
            self._out.add(*map(Publish, run.waveforms.due(self._now.steady_s, after_reading, last)))

    def _lose_signal(self, trigger: str, detail: str) -> None:
        self._detail = detail
        was_flowing = self._link.state == "flowing"
        if not self._link.fire(trigger):
            return
        if was_flowing and self._run:
            self._route(self._run, self._run.pipeline.release())
            self._signal_tells_time = False
            self._out.log(PendingEvent("signal-stopped", {}))
        self._out.log(*self._watcher.lose_signal())
        if self._link.state == "lost":  # After a mere stall, the samples may still arrive.
            self._commit()
            self._out.add(effects.CloseFile())

    # The passing of time.

    def _handle_clock_step(self, step: Step) -> None:
        """Begin a new run after a step of the clock, and correct the times so far if they were plainly wrong."""

        def redate() -> None:
            if step.wrong_runs is not None:
                self._commit()
                self._out.add(effects.Redate(step.wrong_runs or (self._out.run,), step.by_s))
                self._watcher.update(since=step.corrected(self._watcher.person.since))

        self._restart_run(redate)
        self._signal_tells_time = False
        self._last_samples = self._now
        redated = step.wrong_runs is not None
        self._out.log(PendingEvent("clock-stepped", {"step_s": step.by_s, "machine": True, "redated": redated}))
        if not redated and step.by_s > _IDLE_EVERY_S:
            self._log_not_running(self._now.unix_s - step.by_s)

    def _log_not_running(self, since: float) -> None:
        if since < self._now.unix_s and self.follows_the_clock:
            self._out.log(PendingEvent("not-running", {"until": self._now.unix_s}), time=since)

    def _tick(self, tick: Tick) -> None:
        passed_s = self._now.steady_s - self._ticked_s
        self._ticked_s = self._now.steady_s
        self._has_folder |= tick.folder is not None
        self._recording.fire("failure" if tick.problem else "recovery")
        if self.state != "offline":
            self._let_time_pass(passed_s)
            self._judge_equipment(tick)
        self._commit()
        self._out.publish_status(self._status(tick), self._now)
        if self._run:
            self._out.publish_if_changed(self._run.config_with(self._watcher.limits))
        self._out.publish_if_changed(self._watcher.baseline)
        self._out.publish_if_changed(self._watcher.board.episodes.message)

    def _let_time_pass(self, seconds: float) -> None:
        watcher = self._watcher
        person = watcher.person
        now = self._now.unix_s
        flowing = self._link.state == "flowing"
        watcher.check.age_result(seconds)
        if self._base_record.previous and now > self._base_record.previous_until:
            self._base_record = replace(self._base_record, previous=None)
        if not flowing:
            watcher.board.episodes.advance(seconds)
            self._out.log(*watcher.check.wait(seconds))
        if self._recording.state != "on":
            self._out.log(*watcher.check.interrupt("it was not being recorded"))
        if person.break_until is not None and now >= person.break_until:
            self._out.log(watcher.end_break(), time=person.break_until if self.follows_the_clock else None)
        is_storing = flowing and self._recording.state == "on" and not watcher.in_doubt
        if not self.follows_the_clock or (is_storing and "no-signal" not in watcher.board.episodes.alarms):
            watcher.update(idle_at=None)
        elif person.idle_at is None or not 0 <= now - person.idle_at < _IDLE_EVERY_S:
            watcher.update(idle_at=now)

    def _judge_equipment(self, tick: Tick) -> None:
        watcher = self._watcher
        silent_s = self._now.steady_s - self._last_samples.steady_s
        silent = self._link.state in ("stalled", "lost") and silent_s >= (watcher.limits.technical_after_s or 0)
        in_force = {
            "no-signal": silent and watcher.person.break_until is None,
            "recording-stopped": self._recording.state == "stopped",
            "disk-low": tick.disk_low,
            _SAME_PERSON: watcher.in_doubt,
            "rival": tick.has_rival,
        }
        texts = {key: _ALARMS[key].format(problem=tick.problem) if holds else "" for key, holds in in_force.items()}
        texts |= {"source": self._source_problem} | (self._run.alarms() if self._run else {})
        for key, text in texts.items():
            watcher.board.technical(key, text, iso_time(self._time()) if text else "")
        for happened in watcher.board.episodes.news():
            if happened.code == "alarm-raised" and happened.data["ids"] == ["no-signal"] and self.follows_the_clock:
                happened.data["since"] = self._last_samples.unix_s
            self._out.log(happened)

    def _sign_off(self, given: inputs.SignOff) -> None:
        episodes = self._watcher.board.episodes
        episodes.forget(lambda alarm: alarm.kind == "technical")
        self._out.log(*episodes.news())
        self._link.fire("sign-off")
        self._detail = given.detail
        self._answering = given.answering
        self._watcher.update(idle_at=self._now.unix_s if self._watcher.in_doubt else None)

    def _status(self, tick: Tick) -> Status:
        person = self._watcher.person
        return Status(
            state=self.state,
            detail=self._detail or tick.progress,
            run=self._out.run,
            recording="off" if self.state == "offline" else cast(Any, self._recording.state),
            recorded_s=round(tick.recorded_s, 1),
            disk_low=tick.disk_low,
            dropped=tick.dropped,
            malformed=tick.malformed + self._rate.dropped,
            since=None if person.since is None else iso_time(person.since),
            folder=tick.folder,
            answering=self._answering,
            actions=ACTIONS,
            rest_until=None if person.break_until is None else iso_time(person.break_until),
            check=self._watcher.check.shown,
            battery=tick.battery,
            muted=person.muted,
            subject=None if self._watcher.in_doubt else person.subject,
            suppressed_s=round(self._watcher.suppressed_s),
            can_resume=self._base_record.previous is not None,
            home=self._setup.home,
            marks=self._setup.marks,
            contact=self._run.fitting.contact(self._now.steady_s) if self._run and self.state == "running" else (),
        )

    # Commands.

    def _forward_request(self, request: AskHistory | AskEeg) -> None:
        if isinstance(request, AskEeg):
            if self._now.steady_s - self._reviewed_s > _REVIEW_S:
                self._out.log(PendingEvent("eeg-reviewed", {}))
            self._reviewed_s = self._now.steady_s
        self._out.add(effects.AnswerRequest(request))

    def _dispatch(self, given: Command | inputs.FolderChecked | inputs.MarkFound) -> None:
        """Carry out a command once, and answer it."""
        resumed = isinstance(given, inputs.FolderChecked | inputs.MarkFound)
        command = given.command if resumed else given
        earlier = next((answer for answer in self._out.answers if answer.reply_to == command.id), None)
        if earlier:
            self._out.add(Publish(earlier))
        elif resumed or self._rate.allows(command, self._now.steady_s):
            try:
                answer = self._carry_out(given)
            except EntrowatchError as error:
                answer = PendingEvent("refused", {"reason": str(error)})
            if answer:
                self._out.messages.append(self._answer(command, answer))
        elif command.id:  # This answer is neither stored nor remembered, so the command may be sent again.
            refusal = self._out.event(PendingEvent("refused", {"reason": "there were too many commands at once"}))
            self._out.add(Publish(replace(refusal, reply_to=command.id, ok=False)))

    def _carry_out(self, given: Command | inputs.FolderChecked | inputs.MarkFound) -> PendingEvent | Event | None:
        """Carry out a command, or raise EntrowatchError to refuse it.

        Return its answer, or None if that has been queued already or comes later.
        """
        watcher = self._watcher
        match given:
            case messages.Acknowledge(ids=ids) if ids != (_SAME_PERSON,) or not watcher.in_doubt:
                watcher.board.episodes.acknowledge(ids)
                news = watcher.board.episodes.news()
                if not news:
                    return PendingEvent("unchanged", {}) if given.id else None
                self._out.messages.append(self._answer(given, news[0]))
                self._out.log(*news[1:])
            case _ if self.state == "offline":
                raise EntrowatchError("the monitoring has ended")
            case messages.Acknowledge():
                self._confirm_source(given)
            case messages.SetBaseline() if watcher.in_doubt:
                self._out.log(watcher.new_baseline(self._time()))
                self._confirm_source(given)
            case messages.SetBaseline():
                return watcher.new_baseline(self._time())
            case AddMark(replaces=None):
                return self._mark(given, None)
            case AddMark(replaces=str(key)) | TakeBack(key=key):
                self._out.add(effects.FindMark(given, key))
            case inputs.MarkFound():
                return self._mark(given.command, given.mark)
            case messages.SetBaselineDays():
                return watcher.choose_baseline_days(given.days)
            case messages.Mute():
                return watcher.mute(given)
            case messages.SetLimits():
                return watcher.set_limits(given)
            case messages.Rest():
                return watcher.set_break(given, self._now.unix_s, has_signal=self._link.state == "flowing")
            case messages.StartCheck(on=True) if self._recording.state == "off":
                raise EntrowatchError("a check is kept in the recording, so start recording first")
            case messages.StartCheck():
                moved = watcher.check.fire("request" if given.on else "cancel")
                return PendingEvent("check-requested" if given.on else "check-cancelled" if moved else "unchanged", {})
            case messages.SetSubject():
                self._out.messages.append(self._answer(given, watcher.set_subject(given.subject)))
                self._commit()
                self._out.add(effects.CloseFile())  # The next file has the code in its header.
            case messages.ResumePerson():
                self._resume_person(given)
            case messages.NewPerson():
                self._new_person(given)
            case messages.SetRecording(on=False) if self._recording.fire("switch off"):
                self._out.messages.append(self._answer(given, PendingEvent("recording-off", {})))
                self._switch_folder(None)
            case messages.SetRecording(on=True) if self._recording.state == "off":
                self._out.add(effects.CheckFolder(given))
            case inputs.FolderChecked(refusal="") if self._recording.fire("switch on"):
                self._switch_folder(None, self._answer(given.command, PendingEvent("recording-on", {})))
                self._begin_recording()
            case inputs.FolderChecked():
                raise EntrowatchError(given.refusal)
            case _:
                return PendingEvent("unchanged", {})
        return None

    def _mark(self, command: AddMark | TakeBack, found: Event | None) -> Event | None:
        """Make a mark, take one back, or both. One that is taken back stays in the log, and is shown nowhere."""
        key = command.key if isinstance(command, TakeBack) else command.replaces
        old = None if key is None else self._watcher.milestone(key) or mark_to_take_back(found, self._time())
        new = None
        if isinstance(command, AddMark):
            time, seconds = self._place(None)
            age_s = age_of_mark_s(command, time)
            new = self._out.event(PendingEvent("mark", data_of_mark(command)), seconds - age_s, time - age_s)
        self._watcher.note_marks(new, key)
        taken_back = PendingEvent("mark-taken-back", {"text": old.text}) if old else None
        undoing = replace(self._out.event(taken_back), undoes=key) if taken_back else None
        if new and undoing:
            self._out.messages.append(undoing)
        return new or undoing

    def _answer(self, command: Command, answer: PendingEvent | Event) -> Event:
        return self._out.answer(answer if isinstance(answer, Event) else self._out.event(answer), command.id)

    # Time, and committing.

    def _time(self) -> float:
        """Return the present: by the signal's clock while samples flow or in a replay, and otherwise by ours."""
        time = self._run and self._run.pipeline.time_at(self._run.seconds)
        if self._run and self._run.info.origin == "replay":
            return time or self._watcher.person.since or self._now.unix_s
        return (self._signal_tells_time and time) or self._now.unix_s

    def _place(self, seconds: float | None) -> tuple[float, float]:
        """Return the Unix time and the seconds into the run of a position, or with None of the present."""
        if self._run and seconds is not None:
            return self._run.pipeline.time_at(seconds) or self._time(), seconds
        return self._time(), seconds or (self._run.seconds if self._run else 0.0)

    def _record(self) -> Record:
        recording = self._recording.state != "off"
        return replace(self._base_record, person=self._watcher.person, recording=recording, answers=self._out.answers)

    def _commit(self) -> None:
        self._out.log(*self._watcher.board.episodes.news())
        events = (message for message in self._out.messages if isinstance(message, Event))
        if self._watcher.person.idle_at is not None and any(map(bears_on_lost_time, events)):
            self._watcher.update(idle_at=self._now.unix_s)  # A kill must not be dated before these events.
        self._out.commit(self._record())
