"""A recording folder as a bed that has ended, so that a screen can look through it."""

import threading
import time
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..errors import EntrowatchError
from ..messages import AskEeg, AskHistory, Baseline, Status, iso_time
from ..mqtt.address import Broker
from ..mqtt.publisher import Publisher
from ..recording.archive import Archive
from .outbox import Outbox
from .past import Past
from .summaries import Summaries


class Reopened:
    """It only reads, so the folder may be one that is being recorded to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with Archive(folder) as archive:
            configs = archive.configs()
            files = archive.files()
            self._baseline = (archive.recall("baseline") or {}).get("baseline")
            changed_limits = (archive.recall("limits") or {}).get("changed", {})  # Perhaps since the run began.
            if not configs or archive.latest_time() is None:
                raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
        origin = "simulated" if configs[-1].origin == "simulated" else "replay"
        settings = configs[-1].settings | changed_limits
        self._config = replace(configs[-1], source="A recording", origin=origin, settings=settings)
        self._status = Status(
            state="offline",
            detail="This is a recording. Click the trend to see its EEG",
            time=iso_time(time.time()),
            since=iso_time(min(file.start for file in files)) if files else None,
            answering=True,
            actions=("history", "eeg"),
        )

    def serve(self, broker: Broker, bed: str, stop: threading.Event) -> None:
        with Publisher(broker, bed) as publisher:
            outbox = Outbox(publisher, lambda _: None)
            past = Past(self._config.settings["hop_s"], self._folder, publisher.publish)
            summaries = Summaries(self._folder)
            past.trend.channels = self._config.channels
            outbox.say(self._config)
            if self._baseline:
                outbox.say(msgspec.convert(self._baseline, Baseline))
            while not stop.wait(0.02):
                outbox.beat(self._status)
                summaries.refresh_if_due(live=False, recorder=None)
                if outbox.is_news(summaries.days):
                    outbox.say(summaries.days)
                for command in publisher.commands():
                    if isinstance(command, AskHistory | AskEeg):
                        past.ask(command)
            past.close()
            summaries.close()
