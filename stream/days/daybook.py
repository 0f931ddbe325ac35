"""A recording folder's days. They are read from its readings, so every folder has them."""

import math
from datetime import tzinfo
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..comparable import Method
from ..messages import Config, Event, Period, unix_time
from ..recording.archive import Archive
from .diary import CHECK_DONE, CHECK_S, Diary
from .usual import MARKS_REACH_S

_MOST_KEPT = 1200


class Settled(msgspec.Struct):
    """The periods that no longer change. The folder keeps them, also when their readings have been deleted."""

    config: Config
    """Of a run that their medians can be compared with."""
    periods: list[Period]


def settled_periods(archive: Archive, method: Method) -> list[Period]:
    """Without their medians if those can't be compared with `method`'s."""
    try:
        settled = msgspec.convert(archive.recall("days"), Settled)
    except msgspec.ValidationError:
        return []
    if Method.of(settled.config).differences(method):
        return [replace(period, leads={}) for period in settled.periods]
    return settled.periods


def note_event(diary: Diary, archive: Archive, event: Event, comparable: dict[str, Config]) -> None:
    diary.note(event)
    config = comparable.get(event.run)
    if config and event.kind == "check" and event.text == CHECK_DONE:
        end = unix_time(event.time)
        settings = Method.of(config).settings
        readings = archive.thinned(end - CHECK_S, end + 1, settings.hop_s / 2)
        diary.add_check(end, readings, settings.window_s, settings.hop_s)


class Daybook:
    """Follows a folder that is being written. Medians are of the runs that can be compared with its latest."""

    def __init__(self, folder: Path, zone: tzinfo | None = None) -> None:
        self._folder = folder
        self._zone = zone
        self._config: Config | None = None
        self._diary = Diary(zone)
        self._settled: list[Period] = []
        self._start = -math.inf  # Of what is read.
        self._read = {"readings": 0, "events": 0}  # The last row of each.

    def periods(self, now: float = -math.inf) -> list[Period]:
        with Archive(self._folder, eeg_only=True) as archive:
            configs = archive.runs()
            if not configs:
                return []
            method = Method.of(configs[-1])
            rebuilt = any(archive.last_row(table) < row for table, row in self._read.items())
            if rebuilt or not self._config or Method.of(self._config).differences(method):
                self._begin(archive, configs[-1])
            self._read_on(archive, configs, method)
        first = self._start if self._settled else math.inf
        return self._settled + [period for period in self._diary.periods(now, first) if period.start >= self._start]

    def settled(self, periods: list[Period]) -> Settled | None:
        latest = max((period.start for period in periods), default=0)
        done = [period for period in periods if period.end < latest - MARKS_REACH_S]
        while done and done[-1].part == "check":  # It lies within a period that is not.
            done.pop()
        return Settled(self._config, done[-_MOST_KEPT:]) if self._config and done else None

    def _begin(self, archive: Archive, config: Config) -> None:
        self._config = config
        self._diary = Diary(self._zone)
        self._settled = settled_periods(archive, Method.of(config))
        self._start = max((period.end for period in self._settled), default=-math.inf)
        self._read = {"readings": archive.row_before(self._start), "events": 0}

    def _read_on(self, archive: Archive, configs: list[Config], method: Method) -> None:
        hops_s = {config.run: Method.of(config).settings.hop_s for config in configs}
        comparable = {config.run: config for config in configs if not Method.of(config).differences(method)}
        for row, reading in archive.readings_after(self._read["readings"]):
            self._read["readings"] = row
            self._diary.add(reading, hops_s.get(reading.run or "", method.settings.hop_s), reading.run in comparable)
        for row, event in archive.events_after(self._read["events"]):
            self._read["events"] = row
            note_event(self._diary, archive, event, comparable)
