"""Decides which notices to send to somebody who is not watching, and when. A notice holds no EEG and no name."""

import math
from collections import deque
from dataclasses import dataclass, field

from ...stream.bed.alarm_lines import cause_of
from ...stream.days import wording as nights
from ...stream.messages import Alarms, Days, Event, Message, Status, unix_time
from ...stream.readings import Reading
from ..client.state import SAME_PERSON

_TROUBLES = {
    "no signal": ("There has been no signal for {}. Check that the headset is on and charged.", "The signal is back."),
    "lead off": (
        "A lead has had no EEG for {}. Look at the person, and at the electrode.",
        "Every lead has EEG again.",
    ),
    "no usable lead": (
        "No lead has been usable for {}. Look at the person, and at the electrodes.",
        "A lead is usable again.",
    ),
    "recording": ("Recording has been stopped for {}. Check the disk.", "Recording has resumed."),
}
_KINDS = {
    "no-signal": "no signal",
    "wrong-rate": "no signal",
    "lead-off": "lead off",
    "poor-quality": "no usable lead",  # This alarm sounds only when no lead is usable.
    "recording-stopped": "recording",
}
_TREND = "A trend alarm was raised. Look at the monitor."
_QUESTION = "The EEG comes from another source, and counts for nobody. Is it the same person? Answer on the monitor."
_OVERSHADOWED_BY = {"lead off": {"no signal"}, "no usable lead": {"no signal", "lead off"}}
# The rate limit for notices of one kind.
_MOST = 3
_WITHIN_S = 6 * 3600.0


@dataclass
class _Trouble:
    since: float = math.inf
    seen_at: float = -math.inf
    told: bool = False
    times: deque[float] = field(default_factory=lambda: deque([-math.inf] * _MOST, _MOST))

    def may_tell(self, now: float) -> bool:
        allowed = now - self.times[0] > _WITHIN_S
        if allowed:
            self.times.append(now)
        return allowed


class Notices:
    """Turns a bed's messages into notices. Time advances with the clock, or with the readings if they come faster."""

    def __init__(self, after_s: float) -> None:
        self._after_s = after_s
        self._now = 0.0
        self._reading = (math.nan, 0.0)  # The last one's own time, and `_now` at it.
        self._in_force: set[str] = set()
        self._troubles = {kind: _Trouble() for kind in _TROUBLES}
        self._trend = _Trouble()
        self._trend_causes: set[str] = set()
        self._question = _Trouble()
        self._in_doubt = False
        self._recording = False
        self._quiet = False
        self._running = False
        self._summed_up_to: float | None = None

    def wait(self, seconds: float) -> list[str]:
        self._now += seconds
        return [text for kind in _TROUBLES for text in self._judge(kind)]

    def hear(self, message: Message) -> list[str]:
        if isinstance(message, Status):
            self._quiet = message.rest_until is not None or message.state == "offline"
            self._running = message.state == "running"
            self._recording = message.recording == "on"
        elif isinstance(message, Reading):
            last, then = self._reading
            time = unix_time(message.time)
            if time > last:
                self._now = max(self._now, then + time - last)
            self._reading = (time, self._now)
        elif isinstance(message, Alarms):
            return self._hear_alarms(message) + self.wait(0)
        elif isinstance(message, Event) and message.code == "change-found":
            return [message.text]
        elif isinstance(message, Days):
            return self._mornings(message)
        return self.wait(0)

    def _hear_alarms(self, message: Alarms) -> list[str]:
        alarms = [alarm for alarm in message.alarms if alarm.sounds]
        self._in_force = {_KINDS.get(cause_of(alarm.id), "") for alarm in alarms}
        causes = {cause_of(alarm.id) for alarm in alarms if alarm.kind == "trend" and alarm.active}
        in_doubt = any(alarm.id == SAME_PERSON for alarm in alarms)
        texts = []
        if causes - self._trend_causes and self._trend.may_tell(self._now):
            texts.append(_TREND)
        if in_doubt and not self._in_doubt and self._question.may_tell(self._now):
            texts.append(_QUESTION)
        self._trend_causes = causes
        self._in_doubt = in_doubt
        return texts

    def _judge(self, kind: str) -> list[str]:
        """Return the notices that are due for one kind of trouble. One that returns soon counts as the same trouble."""
        trouble = self._troubles[kind]
        bad_news, good_news = _TROUBLES[kind]
        if self._quiet and kind != "recording":  # Its alarm has ended, but not because all is well.
            self._troubles[kind] = _Trouble(times=trouble.times)
        elif kind in self._in_force:
            trouble.since = min(trouble.since, self._now)
            trouble.seen_at = self._now
            lasted_s = self._now - trouble.since
            overshadowed = self._in_force & _OVERSHADOWED_BY.get(kind, set())
            if not (trouble.told or overshadowed) and lasted_s >= self._after_s and trouble.may_tell(self._now):
                trouble.told = True
                return [bad_news.format(nights.hours(lasted_s) if lasted_s >= 60 else f"{lasted_s:.0f} s")]
        elif self._running and self._now - trouble.seen_at > self._after_s / 5:
            self._troubles[kind] = _Trouble(times=trouble.times)
            return [good_news] if trouble.told and (kind != "recording" or self._recording) else []
        return []

    def _mornings(self, days: Days) -> list[str]:
        """Return a summary of each night that has ended since the first `Days` message."""
        if not days.periods:
            return []
        over = [period for period in days.periods if period.part == "night" and period.over]
        new = [night for night in over if self._summed_up_to is not None and night.end > self._summed_up_to]
        self._summed_up_to = max([self._summed_up_to or 0.0, *(night.end for night in over)])
        return [
            f"The night of {nights.day_name(night)}: {nights.headline(night).lower()}. {nights.account(night)}"
            for night in new[-_MOST:]
            if not nights.was_a_break(night)
        ]
