"""Decides when an alarm's cause is present. It goes by the signal's time, so a replay alarms alike at any speed."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ..causes import (
    GAP,
    LEAD_OFF,
    MASKED,
    MOVEMENT,
    MUSCLE,
    NO_EEG,
    NO_REFERENCE,
    REASONS,
    RELIABLE,
    SUPPRESSION,
    WARMING_UP,
)
from ..measures.table import declared, trusted_value, value_of
from ..messages import Alarm, Baseline
from ..readings import ChannelReading, Reading
from .alarm_lines import cause_of, episode_of, worded
from .episodes import Episodes
from .limits import Limits

_REPORTED_ELSEWHERE = {SUPPRESSION, *(REASONS[cause] for cause in (WARMING_UP, GAP, NO_REFERENCE, NO_EEG))}
_NEVER_SOUND = {REASONS[cause] for cause in (MUSCLE, MOVEMENT, MASKED)}  # A wrong rate masks, and has its own alarm.
_LEAD_OFF_S = 5.0
_NO_EEG_S = 7.0  # Strong muscle on faint EEG can pass for it for some seconds.
_NO_EEG_ANYWHERE_S = 2.0  # Short, since finding that there is no EEG has already taken up to 12 s.
_LEAD_ON_S = 3.0
_POOR_S = 10.0
_NONE_USABLE_S = 30.0
_SUPPRESSED_S = 10.0
_GOOD_AGAIN = RELIABLE + 5
_HYSTERESIS_SHARE = 0.02  # A share of the limit, for a measure that declares no hysteresis.
_LONGEST_STEP_S = 60.0  # The most time that one value stands for, if a measure skips readings.


class _Range(NamedTuple):
    """The range that one limit allows one lead's measure."""

    lead: str
    measure: str
    kind: str
    low: float = -math.inf
    high: float = math.inf

    @property
    def alarm_id(self) -> str:
        return f"{self.measure}-{self.kind}:{self.lead}"

    def clears_alarm(self, value: float) -> bool:
        """Tell whether a value lies far enough inside to end the alarm. The measure's own bounds always do."""
        row = declared(self.measure)
        edge = self.low if self.kind == "low" else self.high
        inset = min(row.hysteresis or _HYSTERESIS_SHARE * abs(edge), (self.high - self.low) / 4)
        low = min(self.low + inset, row.high)
        high = max(self.high - inset, row.low)
        return low <= value <= high

    def alarm(self, value: float, time: str) -> Alarm:
        alarm = Alarm(self.alarm_id, "trend", "", time, self.lead)
        if self.kind == "change":
            return worded(replace(alarm, change=round(100 * (2 * value / (self.low + self.high) - 1), 1)))
        return worded(replace(alarm, limit=self.low if self.kind == "low" else self.high))


class AlarmBoard:
    """Judges each reading against the limits, and reports the causes that it finds to `episodes`."""

    def __init__(self, limits: Limits, hop_s: float) -> None:
        self.episodes = Episodes()
        self._limits = limits
        self._hop_s = hop_s
        self._timers: dict[str, float] = {}
        self._fell: dict[str, bool] = {}  # The side on which each limit was last crossed.
        self._off: set[str] = set()  # The leads that are off, also where that raises no alarm.
        self._skipped_s: dict[tuple[str, str], float] = {}  # The time since the last value, by lead and measure.

    def set_limits(self, limits: Limits) -> None:
        """Use new limits. Each one that has changed starts with no alarm and a fresh timer."""
        before = self._limits.values
        changed = {name for name in before | limits.values if before.get(name) != limits.values.get(name)}
        self._limits = limits
        if changed:
            self._timers = {key: s for key, s in self._timers.items() if _limit_of(key) not in changed}
            self.episodes.forget(lambda alarm: _limit_of(alarm.id) in changed)
            self.episodes.forget_ended()

    def technical(self, key: str, text: str, time: str) -> None:
        """Raise an alarm about the equipment. An empty text means that its cause is gone."""
        if text:
            self.episodes.activate(Alarm(key, "technical", text, time))
        else:
            self.episodes.deactivate(key)

    def restart(self) -> None:
        """Forget the channels' state, for a new run. A trend alarm stays until it is acknowledged."""
        self._timers.clear()
        self._off.clear()
        self.episodes.forget(lambda alarm: alarm.kind == "technical" and alarm.channel is not None)
        for alarm in list(self.episodes.alarms.values()):
            if alarm.channel:
                self.episodes.deactivate(alarm.id)

    def begin_break(self) -> None:
        """End every alarm that the signal raises, except suppression."""
        self.episodes.forget(
            lambda alarm: alarm.kind == "technical" and (bool(alarm.channel) or alarm.id == "no-signal")
        )
        for key in {*self._timers, *self.episodes.alarms}:
            if ":" in key and not key.startswith("suppression"):
                self._reset(key)

    def suspend(self) -> None:
        """Mark the trend alarms as suspended, since there is no signal to judge them by."""
        for alarm in list(self.episodes.alarms.values()):
            self._set_suspended(alarm.id, alarm.kind == "trend")

    def judge(self, reading: Reading, baseline: Baseline, muted: Collection[str] = (), on_break: bool = False) -> None:
        """Judge a reading. During a break only suppression counts, and only on a lead that is worn."""
        time = reading.time or ""
        self.episodes.advance(self._hop_s)
        leads = {name: lead for name, lead in reading.channels.items() if name not in muted}
        has_eeg = any(lead.fault not in LEAD_OFF for lead in leads.values())
        for name, lead in leads.items():
            self._judge_contact(name, lead, time, on_break, _NO_EEG_S if has_eeg else _NO_EEG_ANYWHERE_S)
            self._judge_suppression(name, lead, time)
            for measure in self._limits.measures:
                if measure == "suppression" or not on_break:
                    self._judge_limits(name, lead, measure, baseline, time)
        if not on_break:
            self._judge_quality(leads, time)

    def _judge_contact(self, name: str, lead: ChannelReading, time: str, on_break: bool, no_eeg_s: float) -> None:
        key = f"lead-off:{name}"
        looks_off = lead.fault in LEAD_OFF
        is_off = name in self._off
        until_off_s = self._delay_s(no_eeg_s if lead.fault == REASONS[NO_EEG] else _LEAD_OFF_S)
        if self._lasted(key, looks_off != is_off, _LEAD_ON_S if is_off else until_off_s):
            self._off ^= {name}
            self._timers[key] = 0.0
        if name not in self._off:
            self.episodes.deactivate(key)
        elif looks_off and not on_break:
            self.episodes.activate(worded(Alarm(key, "technical", "", time, name, cause=lead.fault)))

    def _judge_suppression(self, name: str, lead: ChannelReading, time: str) -> None:
        key = f"suppression:{name}"
        suppressed = lead.reason == SUPPRESSION and name not in self._off and lead.fault not in LEAD_OFF
        if self._lasted(key, suppressed, _SUPPRESSED_S):
            self.episodes.activate(worded(Alarm(key, "trend", "", time, name, cause=SUPPRESSION)))
        elif lead.quality >= RELIABLE:
            self.episodes.deactivate(key)
        else:
            self._set_suspended(key, not suppressed)

    def _judge_quality(self, leads: dict[str, ChannelReading], time: str) -> None:
        """Raise a notice for each poor lead. It sounds once no lead is usable, unless from muscle or movement."""
        poor = {
            name: lead.reason
            for name, lead in leads.items()
            if lead.quality < RELIABLE and lead.reason not in _REPORTED_ELSEWHERE and not self._is_reported_off(name)
        }
        none_usable = all(lead.quality < RELIABLE for lead in leads.values())
        mendable = 2 * sum(reason not in _NEVER_SOUND for reason in poor.values()) > len(poor)
        sounds = self._lasted("none usable", none_usable and mendable, self._delay_s(_NONE_USABLE_S))
        for name, lead in leads.items():
            key = f"poor-quality:{name}"
            existing = self.episodes.alarms.get(key)
            if self._lasted(key, name in poor, self._delay_s(_POOR_S)):
                alarm = Alarm(key, "technical", "", time, name, cause=lead.reason)
                self.episodes.activate(worded(replace(alarm, sounds=sounds and lead.reason not in _NEVER_SOUND)))
            elif existing and (name in self._off or lead.reason == SUPPRESSION):
                self.episodes.end(key)
            elif lead.quality >= _GOOD_AGAIN:
                self.episodes.deactivate(key)
            elif existing and existing.sounds and not sounds:
                self.episodes.alarms[key] = worded(replace(existing, sounds=False))

    def _is_reported_off(self, name: str) -> bool:
        return name in self._off or f"lead-off:{name}" in self.episodes.alarms

    def _judge_limits(self, name: str, lead: ChannelReading, measure: str, baseline: Baseline, time: str) -> None:
        step_s = self._skipped_s.pop((name, measure), 0.0) + self._hop_s
        if value_of(lead, measure) is None and lead.quality >= RELIABLE:
            self._skipped_s[name, measure] = min(step_s, _LONGEST_STEP_S)
            return
        value = trusted_value(lead, measure)
        for allowed in self._ranges(name, measure, baseline):
            self._set_suspended(allowed.alarm_id, math.isnan(value))
            # Between well inside and outside, everything stays as it is.
            if value < allowed.low or value > allowed.high:
                self._note_outside(allowed.alarm(value, time), value < allowed.low, step_s)
            elif allowed.clears_alarm(value):
                self._reset(allowed.alarm_id)

    def _ranges(self, name: str, measure: str, baseline: Baseline) -> Iterator[_Range]:
        low, high, change = self._limits.of(measure)
        level = baseline.channels.get(name, {}).get(measure)
        if low is not None:
            yield _Range(name, measure, "low", low=low)
        if high is not None:
            yield _Range(name, measure, "high", high=high)
        if change is not None and level and level.mean > 0:
            width = level.mean * change / 100
            yield _Range(name, measure, "change", low=level.mean - width, high=level.mean + width)

    def _note_outside(self, alarm: Alarm, fell: bool, step_s: float) -> None:
        key = alarm.id
        if self._fell.get(key, fell) != fell:  # The value jumped to the other side, as after a new baseline.
            self._reset(key)
        self._fell[key] = fell
        self._timers[key] = self._timers.get(key, 0.0) + step_s
        existing = self.episodes.alarms.get(key)
        if existing and episode_of(existing) == episode_of(alarm):
            if not existing.active:
                self.episodes.activate(alarm)
        elif self._timers[key] >= self._limits.alarm_after_s:
            self.episodes.activate(alarm)

    def _reset(self, key: str) -> None:
        self._timers[key] = 0.0
        self.episodes.deactivate(key)

    def _set_suspended(self, key: str, suspended: bool) -> None:
        alarm = self.episodes.alarms.get(key)
        if alarm and alarm.suspended != suspended:
            self.episodes.alarms[key] = replace(alarm, suspended=suspended)

    def _delay_s(self, usual_s: float) -> float:
        return usual_s if self._limits.technical_after_s is None else self._limits.technical_after_s

    def _lasted(self, key: str, holds: bool, needed_s: float) -> bool:
        self._timers[key] = self._timers.get(key, 0.0) + self._hop_s if holds else 0.0
        return holds and self._timers[key] >= needed_s


def _limit_of(alarm_id: str) -> str:
    return cause_of(alarm_id).replace("-", "_")
