"""Technical and trend alarms. Time is that of the signal, so a replay raises the same ones at any speed."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from ..causes import GAP, LEAD_OFF, NO_EEG, NO_REFERENCE, REASONS, RELIABLE, SUPPRESSION, WARMING_UP
from ..messages import Alarm, Alarms, Baseline
from ..readings import TRENDED, ChannelReading, Reading, defined
from .alarm_lines import cause_of
from .alarm_log import AlarmLog
from .allowed import Allowed
from .limits import Limits

_TOLD_ELSEWHERE = {REASONS[cause] for cause in (WARMING_UP, GAP, NO_REFERENCE, NO_EEG)}  # Not as poor quality.
_LEAD_OFF_S = 5.0
_LEAD_ON_S = 3.0
_POOR_S = 10.0
_GOOD_AGAIN = RELIABLE + 5
_NO_EEG_S = 2.0  # Shorter, since finding it has taken up to 12 s.


class AlarmBoard:
    def __init__(self, limits: Limits, hop_s: float, latched: Iterable[Alarm] = ()) -> None:
        self._limits = limits
        self._hop_s = hop_s
        self._alarms: dict[str, Alarm] = {}
        self._timers: dict[str, float] = {}
        self._fell: dict[str, bool] = {}  # The side on which each was last outside.
        self._log = AlarmLog()
        self._foreseen: set[str] = set()  # Leads that were already out when their limit's alarm was acknowledged.
        self.restore(latched)

    def set_limits(self, limits: Limits) -> None:
        """A limit that has changed is judged anew."""
        changed = {name for name, value in limits.values.items() if value != self._limits.values.get(name)}
        self._limits = limits
        for key in {**self._timers, **self._alarms}:
            if cause_of(key).replace("-", "_") in changed:
                self._timers.pop(key, None)
                self._foreseen.discard(key)
                if key in self._alarms:
                    self._clear(key)

    def new_person(self) -> None:
        """Only what concerns the equipment stays."""
        self.new_run()
        for alarm in [alarm for alarm in self._alarms.values() if alarm.kind == "trend"]:
            self._clear(alarm.id)

    def restore(self, latched: Iterable[Alarm]) -> None:
        """One from an earlier run stays until it is acknowledged, and is active again once a reading says so."""
        for alarm in latched:
            if not alarm.acknowledged:
                self._alarms.setdefault(alarm.id, replace(alarm, active=False))

    @property
    def message(self) -> Alarms:
        """Unacknowledged first, then trend before technical."""
        return Alarms(tuple(sorted(self._alarms.values(), key=lambda a: (a.acknowledged, a.kind != "trend"))))

    def log(self) -> list[str]:
        """What was raised, cleared or acknowledged since the last call."""
        return self._log.lines()

    def technical(self, key: str, on: bool, text: str, time: str, channel: str | None = None) -> None:
        """Raise or clear an alarm that clears by itself."""
        if on and key not in self._alarms:
            self._raise(Alarm(id=key, kind="technical", text=text, since=time, channel=channel))
        elif not on and key in self._alarms:
            self._clear(key)

    def rest(self) -> None:
        """For a planned break: all that the signal raises ends, but a trend alarm that nobody has seen."""
        self.new_run()
        self.technical("no-signal", False, "", "")

    def sign_off(self) -> None:
        """Technical alarms end with the monitoring."""
        self._log.flush()
        for alarm in list(self._alarms.values()):
            if alarm.kind == "technical":
                self._clear(alarm.id)

    def acknowledge(self, ids: Iterable[str] | None) -> None:
        for key in list(self._alarms) if ids is None else ids:
            alarm = self._alarms.get(key)
            if alarm and not alarm.acknowledged:
                self._alarms[key] = replace(alarm, acknowledged=True)
                self._log.add("Acknowledged", alarm)
                if not alarm.active:
                    self._clear(key)
                elif alarm.kind == "trend":
                    out = {other for other, out_s in self._timers.items() if out_s and other not in self._alarms}
                    self._foreseen |= {other for other in out if cause_of(other) == cause_of(key)}

    def new_run(self) -> None:
        """The channels may be others now, so nothing that is known of them holds."""
        self._timers.clear()
        self._foreseen.clear()
        self._log.flush()
        for alarm in [alarm for alarm in self._alarms.values() if alarm.channel]:
            self._pass(alarm)

    def suspend(self) -> None:
        """There is no signal to judge trends by."""
        self._alarms = {key: replace(a, suspended=a.kind == "trend") for key, a in self._alarms.items()}

    def judge(self, reading: Reading, baseline: Baseline) -> None:
        time = reading.time or ""
        self._log.advance(self._hop_s)
        for name, lead in reading.channels.items():
            self._electrode(name, lead, time)
            for measure in TRENDED:
                value = getattr(lead, measure)
                reliable = lead.quality >= RELIABLE and defined(value) and lead.fault not in LEAD_OFF
                for allowed in self._ranges(name, measure, baseline):
                    if allowed.key in self._alarms:
                        self._alarms[allowed.key] = replace(self._alarms[allowed.key], suspended=not reliable)
                    if not reliable:
                        continue
                    # Between well inside and outside, everything stays as it is.
                    if allowed.holds_well(value):
                        self._come_back(allowed.key)
                    elif not allowed.low <= value <= allowed.high:
                        self._note_outside(allowed.alarm(value, time), fell=value < allowed.low)

    def _ranges(self, name: str, measure: str, baseline: Baseline) -> Iterator[Allowed]:
        low, high, change = self._limits.of(measure)
        level = baseline.channels.get(name, {}).get(measure)
        if low is not None:
            yield Allowed(name, measure, "low", low=low)
        if high is not None:
            yield Allowed(name, measure, "high", high=high)
        if change is not None and level:
            width = level.mean * change / 100
            yield Allowed(name, measure, "change", low=level.mean - width, high=level.mean + width)

    def _note_outside(self, alarm: Alarm, fell: bool) -> None:
        """Count this hop, and raise the alarm if it is due."""
        key = alarm.id
        if self._fell.get(key, fell) != fell:  # Straight to the other side, as after a new baseline.
            self._come_back(key)
        self._fell[key] = fell
        self._timers[key] = self._timers.get(key, 0.0) + self._hop_s
        standing = self._alarms.get(key)
        if standing and (standing.change is None or (standing.change < 0) == fell):
            if not standing.active:
                self._alarms[key] = replace(standing, active=True, text=alarm.text, change=alarm.change)
        elif self._timers[key] >= self._limits.alarm_after_s:
            self._raise(replace(alarm, acknowledged=key in self._foreseen))

    def _come_back(self, key: str) -> None:
        self._foreseen.discard(key)
        self._timers[key] = 0.0
        if key in self._alarms:
            self._pass(self._alarms[key])

    def _electrode(self, name: str, lead: ChannelReading, time: str) -> None:
        off_key = f"lead-off:{name}"
        poor_key = f"poor-quality:{name}"
        off = off_key in self._alarms
        looks_off = lead.fault in LEAD_OFF
        until_off_s = _NO_EEG_S if lead.fault == REASONS[NO_EEG] else _LEAD_OFF_S
        if self._lasted(off_key, looks_off != off, _LEAD_ON_S if off else until_off_s):
            off = not off
            self._timers[off_key] = 0.0
            self.technical(off_key, off, _worded(name, "lead off", lead.fault), time, name)
        poor = lead.quality < RELIABLE and lead.reason not in _TOLD_ELSEWHERE and not off
        if self._lasted(poor_key, poor, _POOR_S):
            self.technical(poor_key, True, _worded(name, "poor quality", lead.reason), time, name)
        elif off or lead.quality >= _GOOD_AGAIN:
            self.technical(poor_key, False, "", time)

    def _lasted(self, key: str, holds: bool, needed_s: float) -> bool:
        self._timers[key] = self._timers.get(key, 0.0) + self._hop_s if holds else 0.0
        return self._timers[key] >= needed_s

    def _pass(self, alarm: Alarm) -> None:
        """Its cause is gone. A trend alarm latches until it is acknowledged."""
        if alarm.acknowledged or alarm.kind == "technical":
            self._clear(alarm.id)
        else:
            self._alarms[alarm.id] = replace(alarm, active=False)

    def _raise(self, alarm: Alarm) -> None:
        self._alarms[alarm.id] = alarm
        self._log.add("Alarm", alarm)

    def _clear(self, key: str) -> None:
        self._log.add("Cleared", self._alarms.pop(key))


def _worded(channel: str, trouble: str, cause: str | None) -> str:
    """Two causes may lie in the brain, and must not send staff to the electrode alone."""
    if cause == REASONS[NO_EEG]:
        return f"{channel}: no EEG (lead off, or suppressed). Look at the person as well as the electrode"
    if cause == SUPPRESSION:
        return f"{channel}: suppression, so entropy is not meaningful. Look at the person"
    return f"{channel}: {trouble} ({cause})"
