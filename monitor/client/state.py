"""What is known of one bed, and how far it can be trusted now."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from msgspec.structs import replace

from ...stream.bed.alarm_lines import merged
from ...stream.bed.limits import KINDS
from ...stream.causes import NO_EEG, REASONS, RELIABLE, SUPPRESSION
from ...stream.days.usual import Comparison
from ...stream.measures.table import LARGEST, MEASURES, SLOWEST_S, computed, declared, is_reliable, skipped, value_of
from ...stream.messages import (
    Alarm,
    Alarms,
    Baseline,
    Config,
    Course,
    Days,
    Event,
    Level,
    Message,
    Period,
    Status,
    unix_time,
)
from ...stream.readings import ChannelReading, Multiscale, Reading
from ...stream.settings import MEASURES as DEFAULT_MEASURES
from . import words
from .words import Tone

STALE_S = 5.0
SILENT_S = 7.0  # Three heartbeats missed.
_BASELINE_FRESH_S = 86400
_FAULT_SHOWN_S = 3600.0
LOST_ANALYSER = "lost-analyser"
SAME_PERSON = "same-person"
_FIRST_ACTIONS = ("mark", "acknowledge", "baseline", "history")
_FIRST_MEASURES = ("sampen", "pe", "mse", "spectral_entropy", "bands")  # Of a bed that lists none.
_AFTER_THE_END = ("acknowledge", "history", "eeg")


class Condition(NamedTuple):
    word: str
    tone: Tone
    detail: str = ""


class Figure(NamedTuple):
    """A measure's value for one lead, or its mean over the reliable leads, or over all if none is reliable."""

    value: float | None = None
    reliable: bool = False
    leads: int = 0
    baseline: float | None = None
    change: float | None = None
    """The change from the baseline in percent, over the leads that have one."""


class BedState:
    """One bed as a screen sees it. Ages count from arrival on the screen's clock, as a bed's clock may be a file's."""

    def __init__(self, name: str, now: float) -> None:
        self.name = name
        self.now = now
        self.config: Config | None = None
        self.status: Status | None = None
        self.baseline = Baseline(None, {})
        self.periods: tuple[Period, ...] = ()
        self.course: Course | None = None
        self.comparison = Comparison(())
        """The comparison of the periods with their baseline."""
        self.latest: Reading | None = None
        self.resets = 0
        """How often the bed's history has started over: for a new person, or for a file that is replayed again."""
        self.since = math.nan
        """The Unix time at which this person's EEG begins. It is infinite for a new person who has had none yet."""
        self.removed = False
        """Whether the bed was taken off the ward. It returns when it runs again."""
        self.revision = 0
        """A counter that rises whenever a message changes what is shown."""
        self._alarms: tuple[Alarm, ...] = ()
        self._silenced: set[str] = set()
        self.measures = computed({"measures": DEFAULT_MEASURES})
        """Every measure that the bed gives, in the table's order."""
        self._last_intermittent: dict[str, tuple[Reading, float]] = {}
        self._mse: Multiscale | None = None
        self._connected_at: float | None = now
        self._status_at = self._reading_at = self._mse_at = -math.inf
        self._seq = -1
        self._seen_alive = False
        self._fault = ("", -math.inf)  # The text of the last fault, and when it was heard of.
        self._last_time = -math.inf

    def tick(self, now: float, connected_at: float | None) -> None:
        self.now = now
        self._connected_at = connected_at
        if self._silenced and self.reachable:
            self._silenced.clear()

    def take(self, message: Message) -> None:
        if isinstance(message, Status):
            self.revision += not self.status or message.muted != self.status.muted
            self.status = message
            self._status_at = self.now
            self._seen_alive |= message.state != "offline"
            self.removed &= message.state == "offline"
            self._note_since(message)
            return
        if isinstance(message, Reading):
            self._read(message)
        elif isinstance(message, Config):
            if not self.config or message.run != self.config.run:
                self.latest = None
                self._mse = None
                self._last_intermittent = {}
                self._seq = -1
            self.config = message
            self.measures = computed(message.settings | {"measures": self._chosen()})
        elif isinstance(message, Alarms):
            self._alarms = message.alarms
        elif isinstance(message, Baseline):
            self.baseline = message
        elif isinstance(message, Days):
            self.periods = message.periods
            self.course = message.course
            self.comparison = Comparison(message.earlier + message.periods, message.course and message.course.baseline)
        elif isinstance(message, Event) and message.code == "fault":
            self._fault = (message.text, self.now)
        else:
            return
        self.revision += 1

    def _note_since(self, status: Status) -> None:
        since = unix_time(status.since)
        if math.isnan(since) and math.isfinite(self.since) and status.time and status.state != "offline":
            since = math.inf
        if not math.isnan(since):
            self.resets += math.isfinite(self.since) and since != self.since
            self.since = since

    def _read(self, reading: Reading) -> None:
        """Make a reading the latest, unless it is a repeat or part of a backlog."""
        if not self.config or reading.run != self.config.run or reading.seq <= self._seq:
            return
        self._seq = reading.seq
        # Just after connecting, the first to come may be backlog, with no newer one yet to give it away.
        settling = self.now - (self._connected_at or self.now) < self._fresh_s
        behind_s = unix_time(self.status.time if self.status else None) - unix_time(reading.time)
        if settling and self.config.origin != "replay" and behind_s > self.config.delay_s + self._fresh_s:
            return
        time = unix_time(reading.time)
        self.resets += self.latest is None and time < self._last_time - 10
        self.latest = reading
        self._reading_at = self.now
        self._last_time = time
        for measure in self.measures:
            if declared(measure).intermittent and not any(skipped(one, measure) for one in reading.channels.values()):
                self._last_intermittent[measure] = (reading, self.now)
        if reading.mse:
            self._mse = reading.mse
            self._mse_at = self.now

    @property
    def history_since(self) -> float:
        """The time up to which history is another person's, or NaN. A finished recording is all one person's."""
        return math.nan if self.ended else self.since

    @property
    def channels(self) -> tuple[str, ...]:
        return self.config.channels if self.config else ()

    def setting(self, name: str) -> float | None:
        value = self.config.settings.get(name) if self.config else None
        return float(value) if isinstance(value, int | float) and 0 <= value < 1e9 else None

    def computes(self, measure: str) -> bool:
        """Return whether the bed has this entry of `--measures`."""
        return measure in self._chosen()

    def _chosen(self) -> Sequence[str]:
        measures = self.config.settings.get("measures") if self.config else DEFAULT_MEASURES
        return measures if isinstance(measures, list | tuple) else _FIRST_MEASURES

    def accepts(self, action: str) -> bool:
        """Return whether the bed can be given this command now."""
        known = (self.status and self.status.actions) or _FIRST_ACTIONS
        return action in known and (self.reachable or (self.answering and (self.editable or action in _AFTER_THE_END)))

    def limits(self, measure: str) -> tuple[float | None, float | None, float | None]:
        """Return a measure's low limit, its high limit and its change in percent."""
        values = (self.config.settings.get(f"{measure}_{kind}") if self.config else None for kind in KINDS)
        low, high, change = (float(v) if isinstance(v, int | float) and abs(v) < LARGEST else None for v in values)
        return low, high, change

    @property
    def hop_s(self) -> float:
        return max(self.setting("hop_s") or 1.0, 0.05)

    @property
    def _fresh_s(self) -> float:
        return max(STALE_S, self.hop_s + 2)

    @property
    def age_s(self) -> float:
        """The age of the latest reading, which is infinite before the first."""
        return self.now - self._reading_at

    @property
    def answers_commands(self) -> bool:
        """Whether the bed's release answers a command by its id. That came in the same release as muting."""
        return self.status is not None and ("mute" in self.status.actions or self.editable)

    @property
    def editable(self) -> bool:
        """Whether the bed is a finished recording that accepts corrections."""
        return self.status is not None and self.status.editable

    @property
    def at_home(self) -> bool:
        """Whether the bed gets the home screen. An older release doesn't say, and then any bed with one lead does."""
        said = self.status.home if self.status else None
        return len(self.channels) == 1 if said is None else said

    @property
    def subject(self) -> str:
        return (self.status and self.status.subject) or ""

    @property
    def suppressed_s(self) -> float:
        return min(max(self.status.suppressed_s, 0.0), 1e9) if self.status else 0.0

    @property
    def is_unrecorded(self) -> bool:
        """Whether a person's EEG is coming in, and is not being kept."""
        is_live = self.config is not None and self.config.origin == "live"
        return is_live and self.reachable and self.status is not None and self.status.recording == "off"

    @property
    def can_cancel_check(self) -> bool:
        check = self.status and self.status.check
        return self.answers_commands and check is not None and check.state in ("waiting", "resting")

    @property
    def has_news(self) -> bool:
        """Whether the bed's condition or a check has something to show, which no notice may hide."""
        return self.condition.tone != "good" or bool(self.status and self.status.check)

    @property
    def muted(self) -> list[str]:
        """The leads that raise no alarm."""
        return [name for name in self.channels if self.status and name in self.status.muted]

    @property
    def in_doubt(self) -> bool:
        """Whether the bed waits to be told whose EEG it is getting."""
        return any(alarm.id == SAME_PERSON for alarm in self._alarms)

    def verdict(self, name: str) -> words.LeadVerdict:
        """Judge an electrode. One that is muted gives no warning."""
        verdict = words.judge(self.lead(name))
        if self.status and name in self.status.muted:
            return words.LeadVerdict("Muted", "quiet", "Muted", f"{verdict.cause or verdict.word}.", muted=True)
        return verdict._replace(tone=self.toned(verdict.tone))

    @property
    def count_of_good(self) -> str:
        good = sum(self.verdict(name).tone == "good" for name in self.channels)
        return f"{good} of {len(self.channels)} good" if self.current and not self.in_doubt else ""

    def toned(self, tone: Tone) -> Tone:
        """Return the tone to show in place of `tone`. Nothing is green while the person is in doubt."""
        return "quiet" if tone == "good" and self.in_doubt else tone

    @property
    def ended(self) -> bool:
        """Whether the analyser signed off. A sign-off has a time, which a last will lacks."""
        return bool(self.status and self.status.state == "offline" and self.status.time)

    @property
    def lost(self) -> bool:
        if self._connected_at is None or self.status is None or self.ended:
            return False
        return self.status.state == "offline" or self.now - max(self._status_at, self._connected_at) > SILENT_S

    @property
    def reachable(self) -> bool:
        return self._connected_at is not None and self.status is not None and not (self.ended or self.lost)

    @property
    def answering(self) -> bool:
        """Whether the bed has ended, but still answers requests for its history."""
        heard = self._connected_at is not None and self.now - self._status_at <= SILENT_S
        return heard and bool(self.status and self.status.answering)

    @property
    def flowing(self) -> bool:
        """Whether the signal is not known to have stopped. A run's last reading stays until it is stale."""
        running = self.reachable and self.status is not None and self.status.state == "running"
        return running or (self.ended and self._connected_at is not None)

    @property
    def current(self) -> Reading | None:
        """The latest reading, while it may be shown as the present."""
        return self.latest if self.flowing and self.age_s <= self._fresh_s else None

    @property
    def mse(self) -> Multiscale | None:
        due_s = (self.setting("mse_every_s") or 5.0) + self._fresh_s
        return self._mse if self.current and self.now - self._mse_at <= due_s else None

    def lead(self, name: str) -> ChannelReading | None:
        reading = self.current
        return reading.channels.get(name) if reading else None

    @property
    def condition(self) -> Condition:
        if self._connected_at is None:
            return Condition("No broker", "warning")
        if self.status is None:
            return Condition("Waiting", "quiet", "Nothing has been heard from this bed yet")
        detail = words.plain(self.status.detail)
        if self.ended:
            return Condition("Ended", "quiet", detail)
        if self.lost:
            return Condition("Analyser lost", "warning")
        if self.in_doubt and self.status.state == "running":
            return Condition("Same person?", "warning", "The EEG comes from another source, and counts for nobody yet.")
        if self.status.rest_until and not (
            self.current and any(lead.quality >= RELIABLE for lead in self.current.channels.values())
        ):
            return Condition("On a break", "quiet", words.on_a_break(unix_time(self.status.rest_until)))
        if self.status.state == "stalled":
            return Condition("No signal", "warning", detail)
        if self.status.state == "waiting":
            return Condition("Waiting for EEG", "warning" if self.latest else "quiet", detail)
        if self.current and self.config:
            return Condition("Live" if self.config.origin == "live" else "Running", "good")
        return Condition("No readings", "warning") if self.latest else Condition("Starting", "quiet", detail)

    @property
    def age_text(self) -> str:
        return f"last value {words.duration(self.age_s)} ago" if math.isfinite(self.age_s) else ""

    @property
    def alarms(self) -> list[Alarm]:
        """The bed's alarms, with any for a fault or a lost analyser, the most urgent first."""
        alarms = list(self._alarms)
        fault, heard_at = self._fault
        if self.now - heard_at < _FAULT_SHOWN_S:
            alarms.append(Alarm("fault", "technical", fault, "", sounds=False))
        if self.lost:
            alarms.insert(0, Alarm(LOST_ANALYSER, "technical", "The analyser is lost", ""))
        elif self.ended and self._seen_alive and self.config and self.config.origin == "live":
            alarms.insert(0, Alarm(LOST_ANALYSER, "technical", "The analyser has stopped", ""))
        return sorted((replace(a, acknowledged=True) if a.id in self._silenced else a for a in alarms), key=rank)

    @property
    def alarm_lines(self) -> list[Alarm]:
        """The alarms, merged into one for each cause."""
        return sorted((replace(line, text=words.plain(line.text)) for line in merged(self.alarms)), key=rank)

    def silence(self) -> None:
        """Acknowledge in this window alone, until the analyser is back to be told."""
        self._silenced = {alarm.id for alarm in self.alarms}

    def level(self, measure: str, lead: str) -> Level | None:
        level = self.baseline.channels.get(lead, {}).get(measure)
        return level if level and abs(level.mean) < LARGEST and 0 <= level.sd < LARGEST else None

    def values(self, field: str, lead: str | None) -> tuple[dict[str, float], bool]:
        """Return a measure or the quality by lead, of the reliable leads if there are any, and whether there are."""
        reading = self.current
        is_measure = field != "quality"
        source = self._last_with(field) if is_measure and declared(field).intermittent else reading
        if not reading or not source:
            return {}, False
        values = {
            name: value_of(one, field) if is_measure else one.quality
            for name, one in source.channels.items()
            if lead in (None, name)
        }
        known = {
            name: v for name, v in values.items() if v is not None and abs(v) < LARGEST and name in reading.channels
        }
        reliable = {
            name: value
            for name, value in known.items()
            if is_reliable(reading.channels[name], field) and is_reliable(source.channels[name], field)
        }
        return reliable or known, bool(reliable)

    def _last_with(self, measure: str) -> Reading | None:
        """Return the latest reading that has an intermittent measure, until that is too old."""
        reading, came_at = self._last_intermittent.get(measure, (None, -math.inf))
        between_s = (self.setting("mse_every_s") or 5.0) if measure in MEASURES else SLOWEST_S
        return reading if self.now - came_at <= between_s + self._fresh_s else None

    @property
    def baseline_is_stale(self) -> bool:
        """Whether the baseline is over a day old, in a recording whose days can be compared instead."""
        age_s = unix_time(self.latest.time if self.latest else None) - unix_time(self.baseline.time)
        return bool(self.periods) and age_s > _BASELINE_FRESH_S

    def meaningless(self, measure: str, lead: str | None) -> str | None:
        """Return the reason why a figure's values say nothing of the brain's complexity, or None."""
        reasons = (one.reason for name in self.values(measure, lead)[0] if (one := self.lead(name)))
        return next((reason for reason in reasons if reason in (REASONS[NO_EEG], SUPPRESSION)), None)

    def figure(self, field: str, lead: str | None = None) -> Figure:
        values, reliable = self.values(field, lead)
        if not values:
            return Figure()
        figure = Figure(sum(values.values()) / len(values), reliable, len(values))
        if self.in_doubt or (self.baseline_is_stale and self.setting(f"{field}_change") is None):
            return figure
        levels = {name: level.mean for name in values if (level := self.level(field, name))}
        if not levels:
            return figure
        baseline = fmean(levels.values())
        if baseline < 1e-6:  # No percentage can be taken of it.
            return figure._replace(baseline=baseline)
        return figure._replace(baseline=baseline, change=100 * (fmean([values[n] for n in levels]) / baseline - 1))


def rank(alarm: Alarm) -> tuple[bool, ...]:
    """Return a sort key: alarms before notices, then unacknowledged, active and trend alarms first."""
    return not alarm.sounds, alarm.acknowledged, not alarm.active, alarm.kind != "trend"


def tone_of(alarm: Alarm) -> Tone:
    if not (alarm.active and alarm.sounds):
        return "quiet"
    return "alarm" if alarm.kind == "trend" else "warning"


def wants_acknowledging(alarm: Alarm) -> bool:
    return alarm.sounds and not alarm.acknowledged


def is_urgent(alarm: Alarm) -> bool:
    return alarm.active and wants_acknowledging(alarm)
