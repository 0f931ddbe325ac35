"""The alarms in force. An alarm is an episode, with one cause, one start and one end.

An episode has an alarm for each lead that it has reached. It lasts through flickers and from lead to lead, and so
does its acknowledgement.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from ..messages import Alarm, Alarms
from .alarm_lines import cause_of, episode_of, merged
from .inputs import PendingEvent

_MEMORY_S = 120.0  # A cause that returns within this of its end goes on with its episode.
_SPREADING_S = 60.0  # A lead that joins an older episode is news, once it or another has been off for so long.
_HOLD_S = {"lead-off": 30.0, "poor-quality": 30.0, "suppression": 60.0}  # A passed alarm stays for so long.
_FLICKERING_HOLD_S = {"lead-off": 120.0, "poor-quality": 120.0, "suppression": 120.0, "no-signal": 30.0}


@dataclass
class _Episode:
    began_s: float
    leads: set[str | None] = field(default_factory=set)
    """The leads that have been announced."""
    acknowledged: bool = False
    has_sounded: bool = False
    flickers: bool = False
    ended_s: float | None = None


class Episodes:
    """Raises, holds and clears alarms. Time passes only through `advance`."""

    def __init__(self) -> None:
        self.alarms: dict[str, Alarm] = {}
        self._episodes: dict[tuple[str, bool], _Episode] = {}
        self._changed_s: dict[str, float] = {}  # When each alarm became active, or passed.
        self._news: list[tuple[str, Alarm]] = []  # Each is an event's code and its alarm.
        self._now_s = 0.0

    @property
    def message(self) -> Alarms:
        """The alarms in order: unacknowledged first, then trend before technical, and notices last."""
        order = sorted(self.alarms.values(), key=lambda a: (not a.sounds, a.acknowledged, a.kind != "trend"))
        return Alarms(tuple(order))

    def news(self) -> list[PendingEvent]:
        """Return what was raised, acknowledged or cleared since the last call, a line for each cause."""
        by_code: dict[tuple[str, tuple[str, bool]], list[Alarm]] = {}
        for code, alarm in self._news:
            by_code.setdefault((code, episode_of(alarm)), []).append(replace(alarm, active=True))
        self._news = []
        return [
            PendingEvent(code, {"line": "; ".join(line.text for line in merged(alarms)), "ids": [a.id for a in alarms]})
            for (code, _), alarms in by_code.items()
        ]

    def restore(self, latched: Iterable[Alarm]) -> None:
        """Restore an earlier run's alarms. Each stays until it is acknowledged, and a reading may make it active."""
        for alarm in latched:
            if alarm.id not in self.alarms:
                episode = self._episodes.setdefault(episode_of(alarm), _Episode(self._now_s, has_sounded=True))
                if alarm.acknowledged:
                    episode.acknowledged = True
                    episode.ended_s = self._now_s + _MEMORY_S  # The cause needs time to show itself again.
                else:
                    self.alarms[alarm.id] = replace(alarm, active=False)
                    self._changed_s[alarm.id] = -_MEMORY_S

    def activate(self, alarm: Alarm) -> None:
        """Note that an alarm's cause is present, and raise the alarm or bring it up to date."""
        existing = self.alarms.get(alarm.id)
        if existing and episode_of(existing) != episode_of(alarm):
            self.end(alarm.id)
            existing = None
        episode = self._episodes.setdefault(episode_of(alarm), _Episode(self._now_s))
        is_news = not self._members(episode_of(alarm))
        if self._has_spread(alarm, episode):
            is_news = True
            episode.acknowledged = False
            existing = existing and replace(existing, acknowledged=False)
        if alarm.sounds and not episode.has_sounded:  # A notice has become an alarm.
            is_news = True
            episode.has_sounded = True
            episode.acknowledged = False
        if not (existing and existing.active):
            self._changed_s[alarm.id] = self._now_s
        episode.flickers |= episode.ended_s is not None
        episode.ended_s = None
        acknowledged = episode.acknowledged or bool(existing and existing.acknowledged and existing.sounds)
        alarm = replace(alarm, since=existing.since if existing else alarm.since, acknowledged=acknowledged)
        self.alarms[alarm.id] = alarm
        code = "alarm-raised" if alarm.sounds else "notice-raised"
        if is_news or (not existing and any(c == code and episode_of(a) == episode_of(alarm) for c, a in self._news)):
            self._news.append((code, alarm))

    def _has_spread(self, alarm: Alarm, episode: _Episode) -> bool:
        """Decide whether another lead is off for a cause of its own, which no earlier acknowledgement covers."""
        if cause_of(alarm.id) != "lead-off" or alarm.channel in episode.leads:
            return False
        is_young = self._now_s - episode.began_s <= _SPREADING_S
        members = self._members(episode_of(alarm))
        lasting = any(one.active and self._now_s - self._changed_s[one.id] > _SPREADING_S for one in members)
        if is_young or lasting:
            episode.leads.add(alarm.channel)
        return lasting and not is_young

    def deactivate(self, key: str) -> None:
        """Note that an alarm's cause is gone."""
        alarm = self.alarms.get(key)
        if alarm and alarm.active:
            self.alarms[key] = replace(alarm, active=False)
            self._changed_s[key] = self._now_s
            self._end_if_over(key)

    def advance(self, seconds: float) -> None:
        self._now_s += seconds
        for key in list(self.alarms):
            self._end_if_over(key)
        for name, episode in list(self._episodes.items()):
            if episode.ended_s is not None and self._now_s - episode.ended_s > _MEMORY_S:
                del self._episodes[name]

    def acknowledge(self, ids: Iterable[str] | None) -> None:
        """Acknowledge these alarms, or all, and the leads that their episodes will yet reach."""
        for key in list(self.alarms) if ids is None else ids:
            alarm = self.alarms.get(key)
            if alarm and not alarm.acknowledged:
                self.alarms[key] = replace(alarm, acknowledged=True)
                self._episodes[episode_of(alarm)].acknowledged = True
                self._news.append(("alarm-acknowledged", alarm))
                self._end_if_over(key)

    def end(self, key: str) -> None:
        """Clear an alarm at once. The episode's end is logged when its last lead is cleared."""
        alarm = self.alarms.pop(key)
        del self._changed_s[key]
        if not self._members(episode_of(alarm)):
            self._episodes[episode_of(alarm)].ended_s = self._now_s
            self._news.append(("alarm-cleared", alarm))

    def forget(self, matches: Callable[[Alarm], bool]) -> None:
        """Clear these alarms at once, so that their cause would begin a new episode."""
        ended = [alarm for alarm in self.alarms.values() if matches(alarm)]
        for alarm in ended:
            self.end(alarm.id)
        for name in {episode_of(alarm) for alarm in ended}:
            if not self._members(name):
                del self._episodes[name]

    def forget_ended(self) -> None:
        """Drop the episodes that have ended, so that their acknowledgements cover no later alarm."""
        self._episodes = {name: episode for name, episode in self._episodes.items() if self._members(name)}

    def _end_if_over(self, key: str) -> None:
        """Clear an alarm that has passed and been held long enough. A trend alarm must be acknowledged too."""
        alarm = self.alarms[key]
        if alarm.active or (alarm.kind == "trend" and not alarm.acknowledged):
            return
        holds_s = _FLICKERING_HOLD_S if self._episodes[episode_of(alarm)].flickers else _HOLD_S
        if self._now_s - self._changed_s[key] >= holds_s.get(cause_of(key), 0.0):
            self.end(key)

    def _members(self, name: tuple[str, bool]) -> list[Alarm]:
        return [alarm for alarm in self.alarms.values() if episode_of(alarm) == name]
