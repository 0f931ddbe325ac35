"""The state of every bed that a subscriber receives, and all their alarms."""

from collections.abc import Callable

from ...stream.messages import Acknowledge, Alarm, Event, Message
from ...stream.mqtt import topics
from ...stream.mqtt.subscriber import Subscriber
from . import words
from .commands import CommandClient, Outcome
from .state import SAME_PERSON, BedState, rank, wants_acknowledging

MOST_BEDS = 500
_CONNECTING_S = 3.0
_IDS_AT_ONCE = 100  # Keeps a command under its size limit.


class Beds:
    def __init__(self, subscriber: Subscriber, now: float) -> None:
        self._subscriber = subscriber
        self.commands = CommandClient(subscriber)
        self.now = now
        self._started = now
        self.by_name: dict[str, BedState] = {}
        self.connected_at: float | None = None
        self._ever_connected = self._broker_acknowledged = False

    def get(self, name: str) -> BedState:
        if name not in self.by_name:
            self.by_name[name] = BedState(name, self.now)
            self.by_name[name].tick(self.now, self.connected_at)
        return self.by_name[name]

    def poll(self, now: float, on_message: Callable[[BedState, Message], None]) -> None:
        self.now = now
        messages = self._subscriber.poll()
        if not self._subscriber.connected:
            self.connected_at = None
        elif self.connected_at is None:
            self.connected_at = now
            self._ever_connected = True
            self._broker_acknowledged = False
        for bed in self.by_name.values():
            bed.tick(now, self.connected_at)
            bed.removed |= bed.name in self._subscriber.retired
        for name, message in messages:
            if name in self.by_name or len(self.by_name) < MOST_BEDS:
                bed = self.get(name)
                try:
                    bed.take(message)
                    on_message(bed, message)
                    if isinstance(message, Event):
                        self.commands.hear(bed, message)
                except (ArithmeticError, ValueError, LookupError, TypeError):  # It fits the schema, yet is nonsense.
                    self._subscriber.malformed += 1
        self.commands.tick(now)

    def connection_to(self, bed: BedState) -> tuple[float | None, str] | None:
        """Return a key that changes whenever a bed's history must be requested anew, or None while it can't be."""
        return (self.connected_at, bed.config.run) if bed.accepts("history") and bed.config else None

    @property
    def present(self) -> list[BedState]:
        return [bed for bed in self.by_name.values() if not bed.removed]

    @property
    def broker_alarm(self) -> Alarm | None:
        """The alarm for a lost broker, which belongs to no single bed."""
        if self.connected_at is None and (self._ever_connected or self.now - self._started > _CONNECTING_S):
            text = words.plain(self._subscriber.problem) or f"No connection to the broker at {self._subscriber.broker}"
            return Alarm("lost-broker", "technical", text, "", acknowledged=self._broker_acknowledged)
        return None

    def own_alarms(self, bed: BedState | None) -> list[Alarm]:
        """Return the alarms that Acknowledge acts on, the most urgent first."""
        alarms = [self.broker_alarm, *(bed.alarm_lines if bed else ())]
        return sorted(filter(None, alarms), key=rank)

    def other_alarms(self, bed: BedState | None) -> list[tuple[str, Alarm]]:
        """Return the other beds' alarms, without their notices."""
        others = [other for other in self.present if other is not bed]
        alarms = [(other.name, alarm) for other in others for alarm in other.alarm_lines if alarm.sounds]
        return sorted(alarms, key=lambda pair: rank(pair[1]))

    def acknowledge(self, bed: BedState | None, callback: Callable[[Outcome], object]) -> None:
        """Acknowledge alarms by their ids, so that one which this screen has yet to hear of stays in force.

        The "Same person?" alarm is only silenced by this, and never answered.
        """
        self._broker_acknowledged = self.connected_at is None
        if bed is None:
            return
        if not bed.accepts("acknowledge"):
            bed.silence()
            return
        wanting = [alarm.id for alarm in bed.alarms if wants_acknowledging(alarm)]
        ids = [alarm_id for alarm_id in wanting if alarm_id != SAME_PERSON]
        if SAME_PERSON in wanting and bed.answers_commands:  # An older bed takes any mention of it for a yes.
            if not ids:
                self.commands.send(bed, Acknowledge(None), callback)
                return
            ids.insert(0, SAME_PERSON)
        for start in range(0, len(ids), _IDS_AT_ONCE):
            self.commands.send(bed, Acknowledge(tuple(ids[start : start + _IDS_AT_ONCE])), callback)

    def remove(self, bed: BedState) -> None:
        """Remove a bed from this screen, and from all others if the broker lets this user clear its topics."""
        bed.removed = True
        self._subscriber.clear(topics.topic(bed.name, leaf) for leaf in topics.RETAINED)
