"""Watches one person: their baseline, limits, alarms, break and check. Another person gets another watcher."""

import hashlib
import math
from datetime import date, timedelta
from typing import Any

from msgspec.structs import replace

from ..days.usual import FEWEST_DAYS
from ..errors import EntrowatchError
from ..measures.table import computed, suppressed_share, trusted_value
from ..messages import Baseline, Config, Course, DateSpan, Event, Milestone, Mute, Rest, SetLimits, iso_time
from ..readings import Reading
from ..settings import Settings
from ..source import SourceInfo
from .alarms import AlarmBoard
from .baseline import BaselineKeeper
from .breaks import LONGEST_BREAK_S, Break, GuidedCheck
from .commands import milestone_of
from .effects import Move
from .inputs import PendingEvent
from .limits import Limits
from .machines import Machine
from .setup import checked_code
from .state import Person

_NO_BASELINE = Baseline(None, {})
_MOST_SOURCES = 20
_MOST_MUTED = 300
_SUPPRESSION_SAVED_S = 20.0
_MOST_MILESTONES = 200
_MOST_BASELINE_DAYS = 31
_CHANGE_REMEMBERED = timedelta(28)  # One that has not shown for so long is news again.


class PersonWatcher:
    """The one owner of a person's record. A method that can refuse raises EntrowatchError, and changes nothing."""

    def __init__(self, person: Person, settings: Settings, flags: Limits, config: Config | None) -> None:
        self._person = person.started_with(flags)
        self._settings = settings
        self._flags = flags
        self._identity = Machine("person", "known" if person.doubted_since is None else "in doubt")
        self._break = Break(settings.hop_s, under_way=person.break_until is not None)
        self.limits = flags.changed(self._person.limits)
        self.suppressed_s = person.suppressed_s
        self.check = GuidedCheck(settings.hop_s)
        self.board = AlarmBoard(self.limits, settings.hop_s)
        self.board.episodes.restore(person.alarms)
        self.use_baseline_for(config)

    @property
    def person(self) -> Person:
        """The record, with the baseline and the trend alarms as they are now."""
        if self._config and self.baseline is not self._kept_baseline:
            self._kept_baseline = self.baseline
            self.update(baselines=self._person.with_baseline(self._config, self.baseline).baselines)
        trends = [alarm for alarm in self.board.episodes.alarms.values() if alarm.kind == "trend"]
        self.update(alarms=tuple(replace(alarm, active=False, suspended=False) for alarm in trends))
        return self._person

    @property
    def baseline(self) -> Baseline:
        return self._keeper.baseline

    @property
    def in_doubt(self) -> bool:
        return self._identity.state == "in doubt"

    def update(self, **changes: Any) -> None:
        """Change the record. It is saved before anything that follows from the change is published."""
        if any(getattr(self._person, name) != value for name, value in changes.items()):
            self._person = replace(self._person, revision=self._person.revision + 1, **changes)

    def use_baseline_for(self, config: Config | None) -> list[PendingEvent]:
        """Use the baseline that a run can be compared with. Return an event if one had to be set aside."""
        kept, reasons = self._person.baseline_for(self._settings, config)
        self._config = config
        self._keeper = BaselineKeeper(self._settings, self.limits.baseline_s, kept)
        self._kept_baseline = self.baseline
        return [PendingEvent("baseline-set-aside", {"reasons": reasons})] if reasons else []

    def changes_doubt(self, info: SourceInfo) -> bool:
        """Tell whether a source would begin or end a doubt."""
        source = source_hash(info)
        return bool(source and self._person.sources) and (source in self._person.sources) == self.in_doubt

    def note_source(self, info: SourceInfo, time: float) -> Move | None:
        """Note a source, and return the move that it calls for."""
        source = source_hash(info)
        if source and not self._person.sources:
            self.update(sources=(source,))
        elif source in self._person.sources:
            if self._identity.fire("own source"):
                self.update(doubted_since=None, doubted_source="")
                return "set aside"
        elif source:
            self.update(doubted_source=source)
            if self._identity.fire("other source"):
                self.update(doubted_since=time)
                return "doubt"
        return None

    def confirm_source(self) -> None:
        """Take the source that is in doubt as this person's."""
        if self._identity.fire("same person"):
            sources = (*self._person.sources[-_MOST_SOURCES:], self._person.doubted_source)
            self.update(sources=sources, doubted_since=None, doubted_source="")

    def note_eeg_from(self, time: float) -> None:
        name = "doubted_since" if self.in_doubt else "since"
        self.update(**{name: min(time, getattr(self._person, name) or math.inf)})

    def judge(self, reading: Reading) -> list[PendingEvent]:
        """Take a reading. One from a source in doubt is neither added to the baseline nor compared with it."""
        news = self.check.add(reading)
        if self._break.is_ended_by(reading):
            self.update(break_until=None)
            news.append(PendingEvent("break-ended", {}))
        if not self.in_doubt:
            self._keeper.add(reading)
            self._count_suppression(reading)
        baseline = _NO_BASELINE if self.in_doubt else self.baseline
        self.board.judge(reading, baseline, self._person.muted, on_break=self._person.break_until is not None)
        return news + self.board.episodes.news()

    def _count_suppression(self, reading: Reading) -> None:
        shares = [trusted_value(lead, "suppression") for lead in reading.channels.values()]
        self.suppressed_s += self._settings.hop_s * suppressed_share(shares)
        if self.suppressed_s - self._person.suppressed_s >= _SUPPRESSION_SAVED_S:
            self.update(suppressed_s=self.suppressed_s)

    def lose_signal(self) -> list[PendingEvent]:
        self._break.signal_gone()
        self.board.suspend()
        return self.check.interrupt("the signal stopped")

    def new_baseline(self, time: float) -> PendingEvent:
        """Make a baseline from the latest reliable readings, or for a source in doubt from those to come."""
        if self.in_doubt:
            self._keeper = BaselineKeeper(self._settings, self.limits.baseline_s)
        self._keeper.reset(iso_time(time))
        self.update(baselines=())
        return PendingEvent("baseline-requested", {})

    def set_limits(self, command: SetLimits) -> PendingEvent:
        changes = command.changes()
        limits = self.limits.changed(changes)
        added = Limits(limit=tuple(set(limits.limit) - set(self.limits.limit)))
        added.check_measures(computed(self._settings.stored()))
        if limits.baseline_s != self.limits.baseline_s:
            self._keeper = BaselineKeeper(self._settings, limits.baseline_s, self.baseline)
        known = limits.values | self._flags.values
        self.update(limits={name: value for name, value in (self._person.limits | changes).items() if name in known})
        self.limits = limits
        self.board.set_limits(limits)
        return PendingEvent("limits-changed", {"changes": changes})

    def mute(self, command: Mute) -> PendingEvent:
        muted = [name for name in self._person.muted if name != command.channel][-_MOST_MUTED:]
        if command.on:
            if not (self._config and command.channel in self._config.channels):
                raise EntrowatchError(f"there is no channel {command.channel!r}")
            muted.append(command.channel)
            self.board.episodes.forget(lambda alarm: alarm.channel == command.channel)
        self.update(muted=tuple(muted))
        return PendingEvent("lead-muted" if command.on else "lead-unmuted", {"channel": command.channel})

    def set_break(self, command: Rest, now: float, has_signal: bool) -> PendingEvent:
        if command.until is None or command.until <= now:
            return self.end_break()
        if command.until > now + LONGEST_BREAK_S:
            raise EntrowatchError("a break can last a week at most")
        self._break.machine.fire("start")
        if not has_signal:
            self._break.signal_gone()
        self.update(break_until=command.until)
        self.board.begin_break()
        return PendingEvent("break-started", {"until": command.until})

    def choose_baseline_days(self, days: DateSpan | None) -> PendingEvent:
        if days and not FEWEST_DAYS <= (days.last - days.first).days + 1 <= _MOST_BASELINE_DAYS:
            raise EntrowatchError(f"a baseline takes {FEWEST_DAYS} to {_MOST_BASELINE_DAYS} days, the earliest first")
        if days != self._person.baseline_days:
            self.update(baseline_days=days, changes_told={})
        if not days:
            return PendingEvent("baseline-days-reset", {})
        return PendingEvent("baseline-days-chosen", {"first": days.first.isoformat(), "last": days.last.isoformat()})

    def note_marks(self, new: Event | None, taken_back: str | None) -> None:
        """Keep the phases and scores in the record, as they must outlast their days' readings."""
        kept = [milestone for milestone in self._person.milestones if milestone.key != taken_back]
        added = new and milestone_of(new)
        if added and self.in_doubt:
            raise EntrowatchError("first say whether this is the same person")
        if added and len(kept) >= _MOST_MILESTONES:
            raise EntrowatchError(f"there are {_MOST_MILESTONES} phases and scores already. Take one back")
        self.update(milestones=(*kept, added) if added else tuple(kept))

    def milestone(self, key: str | None) -> Milestone | None:
        return next((milestone for milestone in self._person.milestones if milestone.key == key), None)

    def set_subject(self, text: str | None) -> PendingEvent:
        if self.in_doubt:
            raise EntrowatchError("first say whether this is the same person")
        self.update(subject=checked_code(text))
        return PendingEvent("subject-set", {"subject": self._person.subject})

    def announce_change(self, course: Course) -> list[PendingEvent]:
        """Return an event for a lasting change, but only once, though its measure, date and size may shift."""
        finding = course.finding
        if not finding:
            return []
        direction = "slower" if (finding.percent > 0) == (finding.measure == "theta_rel") else "faster"
        latest = max(course.values[finding.measure])
        told = self._person.changes_told
        self.update(changes_told=told | {direction: latest})
        if latest - told.get(direction, date.min) < _CHANGE_REMEMBERED:
            return []
        figures = {"measure": finding.measure, "percent": finding.percent, "date": finding.since.isoformat()}
        return [PendingEvent("change-found", {"sentence": course.sentence, "caveat": course.caveat, **figures})]

    def end_break(self) -> PendingEvent:
        self._break.machine.fire("end")
        self.update(break_until=None)
        return PendingEvent("break-ended", {})


def source_hash(info: SourceInfo) -> str:
    """Return a hash that identifies a source without naming it. It is empty for simulated EEG, which is nobody's."""
    is_somebody = info.identity and info.origin != "simulated"
    return hashlib.sha256(info.identity.encode()).hexdigest()[:16] if is_somebody else ""
