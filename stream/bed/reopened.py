"""A recording folder as a bed that has ended, so that a screen can look through it."""

import threading
import time
from pathlib import Path

from msgspec.structs import replace

from ..comparable import stored_settings
from ..errors import EntrowatchError
from ..messages import AskEeg, AskHistory, Status, iso_time
from ..mqtt.address import Broker
from ..mqtt.publisher import Publisher
from ..recording.archive import Archive
from .amending import ACTIONS, Amender
from .past import Past
from .state import Person, person_in

_HEARTBEAT_S = 2.0


class Reopened:
    """Serves a folder over MQTT. It writes only to make a correction, so the folder may still be recorded to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with Archive(folder) as archive:
            configs = archive.configs()
            if not configs or archive.latest_time() is None:
                raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
            since = min((file.start for file in archive.files()), default=None)
            until = max(archive.last_time("readings"), *(file.end for file in archive.files()), since or 0)
            person = person_in(archive.recall, configs[-1], since) or Person()
        last = configs[-1]
        self._amender = Amender(folder, person, (since or until, until))
        self._baseline, _ = person.baseline_for(stored_settings(last.settings), last)
        origin = "simulated" if last.origin == "simulated" else "replay"
        self._config = replace(last, source="A recording", origin=origin, settings=last.settings | person.limits)
        self._status = Status(
            state="offline",
            detail="This is a recording. Click the trend to see its EEG",
            since=None if since is None else iso_time(since),
            answering=True,
            actions=("history", "eeg", *ACTIONS),
            suppressed_s=person.suppressed_s,
            home=person.at_home,
            editable=True,
        )

    def serve(self, broker: Broker, bed: str, stop: threading.Event) -> None:
        with Publisher(broker, bed) as publisher:
            past = Past(self._config.settings, publisher.publish, self._folder, self._folder)
            past.trend.channels = self._config.channels
            publisher.publish(self._config)
            if self._baseline:
                publisher.publish(self._baseline)
            next_status = 0.0
            while not stop.wait(0.02):
                if time.monotonic() >= next_status:
                    next_status = time.monotonic() + _HEARTBEAT_S
                    publisher.publish(
                        replace(self._status, time=iso_time(time.time()), subject=self._amender.person.subject)
                    )
                days = past.days.refresh(time.monotonic(), now=None, recorder=None, plan=self._amender.person.plan)
                if days:
                    publisher.publish(days)
                for command in publisher.commands():
                    if isinstance(command, AskHistory | AskEeg):
                        past.ask(command)
                        continue
                    for event in self._amender.carry_out(command):
                        publisher.publish(event)
                    past.days.outdate()
                    next_status = 0.0
            past.close()
