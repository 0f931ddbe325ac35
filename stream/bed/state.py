"""Everything that was decided at a bed, as one record that is saved whole."""

import secrets
from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from ..comparable import Method
from ..days.course import Plan
from ..errors import EntrowatchError
from ..messages import Alarm, Baseline, Config, DateSpan, Event, Milestone
from ..settings import Settings
from .limits import Limits
from .setup import Setup

T = TypeVar("T")
_MOST_OTHER_BASELINES = 3


def new_id() -> str:
    return secrets.token_hex(4)


class KeptBaseline(Struct, frozen=True):
    config: Config
    """The config of a run whose readings the baseline can be compared with."""
    baseline: Baseline


class Person(Struct, frozen=True):
    """What is known of the person at the bed. Their folder keeps a copy."""

    id: str = field(default_factory=new_id)
    revision: int = 0
    """A count of the changes, which tells which of two copies is the later."""
    since: float | None = None
    """The Unix time at which their EEG begins."""
    sources: tuple[str, ...] = ()
    """A hash of each source that is known to be theirs."""
    doubted_since: float | None = None
    """When EEG began to come from another source, for as long as nobody has said whose it is."""
    doubted_source: str = ""
    limits_at_start: dict[str, float | None] = {}
    """The command line's limits at the last start."""
    limits: dict[str, float | None] = {}
    """The limits that commands have set."""
    baselines: tuple[KeptBaseline, ...] = ()
    """A baseline for each way of measuring, the latest last."""
    alarms: tuple[Alarm, ...] = ()
    """The trend alarms, which stay until they are acknowledged."""
    muted: tuple[str, ...] = ()
    break_until: float | None = None
    idle_at: float | None = None
    """When the bed was last seen running, while no stored readings show that. It dates a kill."""
    subject: str | None = None
    at_home: bool = False
    suppressed_s: float = 0.0
    baseline_days: DateSpan | None = None
    """The days that the user has chosen as the baseline."""
    milestones: tuple[Milestone, ...] = ()
    changes_told: dict[str, date] = {}
    """The last day on which each direction of lasting change showed, once it has been announced."""

    @property
    def plan(self) -> Plan:
        return Plan(self.baseline_days, self.milestones)

    def started_with(self, flags: Limits) -> "Person":
        """Return the person after a start. A command's limit stands, unless the start gives that limit a new value."""
        usual = Limits().values
        given = {
            name
            for name, value in flags.values.items()
            if value not in (self.limits_at_start.get(name), usual.get(name))
        }
        limits = {name: value for name, value in self.limits.items() if name not in given}
        try:
            flags.changed(limits)
        except EntrowatchError:
            limits = {}
        return replace(self, limits_at_start=flags.values, limits=limits)

    def joined_by(self, mistaken: "Person") -> "Person":
        """Return this person, with what was decided while they were taken for a new one."""
        return replace(
            self,
            revision=self.revision + 1,
            since=self.since or mistaken.since,
            sources=tuple(dict.fromkeys((*self.sources, *mistaken.sources))),
            doubted_since=None,
            doubted_source="",
            break_until=mistaken.break_until,
            idle_at=None,
            suppressed_s=self.suppressed_s + mistaken.suppressed_s,
            milestones=self.milestones + mistaken.milestones,
        )

    def baseline_for(self, settings: Settings, config: Config | None) -> tuple[Baseline | None, list[str]]:
        """Return the baseline that a run can be compared with, or else why the latest is of no use.

        If only some of its measures are of no use, return both the rest and why. Before there is a run, only the
        settings are compared.
        """
        partly = None
        reasons = []
        for kept in self.baselines:
            theirs = Method.of(kept.config)
            ours = Method.of(config) if config else theirs._replace(settings=settings)
            reasons = ours.differences(theirs)
            if not reasons:
                return kept.baseline, []
            if spoilt := ours.spoilt_measures(theirs):
                levels = kept.baseline.channels.items()
                rest = {lead: {name: one for name, one in own.items() if name not in spoilt} for lead, own in levels}
                partly = (replace(kept.baseline, channels=rest), reasons)
        return partly or (None, reasons)

    def with_baseline(self, config: Config, baseline: Baseline) -> "Person":
        method = Method.of(config)
        others = [kept for kept in self.baselines if method.differences(Method.of(kept.config))]
        latest = KeptBaseline(replace(config, source=""), baseline)  # A source's name may be a person's.
        return replace(self, baselines=(*others[-_MOST_OTHER_BASELINES:], latest))


class Record(Struct, frozen=True):
    """The person, and the bed's state that outlasts them."""

    person: Person = field(default_factory=Person)
    recording: bool = False
    answers: tuple[Event, ...] = ()
    """The answers to the latest commands that had an id."""
    previous: Person | None = None
    """The person before, for as long as New person can be taken back."""
    previous_until: float = 0.0
    subject_at_start: str | None = None
    """The last study code that a command line gave. It names the person of that time, and nobody later."""

    def started_with(self, setup: Setup) -> "Record":
        """Return the record after a start. Raise EntrowatchError if that names another person than it holds."""
        person = self.person
        is_new = setup.subject not in (None, self.subject_at_start)
        if is_new and person.subject not in (None, setup.subject):
            raise EntrowatchError(
                f"This recording is of {person.subject!r}, not {setup.subject!r}. For another person, give --record"
                " another folder. To correct the code, start without --subject, and do so in the window."
            )
        subject = setup.subject if is_new else person.subject
        if (subject, setup.home) != (person.subject, person.at_home):
            person = replace(person, revision=person.revision + 1, subject=subject, at_home=setup.home)
        return replace(self, person=person, subject_at_start=setup.subject or self.subject_at_start)


def person_in(recall: Callable[[str], Any], last_config: Config | None, first_time: float | None) -> Person | None:
    """Read the person from a folder's state. Return None if the folder has none."""
    person = _converted(recall("person"), Person)
    if person or not last_config:
        return person
    # Older releases kept each fact in a row of its own.
    limits = recall("limits") or {}
    return Person(
        id=f"of-run-{last_config.run}",
        since=recall("since") or first_time,
        sources=tuple(filter(None, [recall("identity")])),
        limits_at_start=limits.get("first", {}),
        limits=limits.get("changed", {}),
        baselines=_old_baseline(recall("baseline") or {}, last_config),
        alarms=_converted(recall("alarms"), tuple[Alarm, ...]) or (),
        break_until=recall("rest"),
    )


def _old_baseline(stored: dict[str, Any], last_config: Config) -> tuple[KeptBaseline, ...]:
    """Read an older release's baseline. The settings that the oldest did not store with it come from the last run."""
    baseline = _converted(stored.get("baseline"), Baseline)
    if not baseline:
        return ()
    from_run = {name: value for name, value in last_config.settings.items() if name in ("mains", "emd")}
    config = replace(
        last_config,
        settings=from_run | stored["settings"],
        fs=stored.get("fs", last_config.fs),
        channels=tuple(stored.get("leads", last_config.channels)),
        origin=stored.get("origin", last_config.origin),
    )
    return (KeptBaseline(config, baseline),)


def _converted(stored: Any, kind: type[T]) -> T | None:
    try:
        return msgspec.convert(stored, kind)
    except msgspec.ValidationError:
        return None
