"""A recording folder's days. Each is summed up once from the readings and events, and then kept in the folder."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..measures.table import computed
from ..messages import Config, Course, Days, Event, Period, unix_time
from ..readings import Reading
from ..recording.archive import Archive
from ..recording.recorder import Recorder
from .course import LeftOut, Plan, course_of
from .lost_time import absences
from .periods import CHECK_S, MARKS_REACH_S, Bounds, bounds_after, bounds_at
from .recomputed import Recomputed
from .summaries import LeadMedians, Methods, Summary, old_summaries
from .sums import MOST_MARKS, Hours, Medians
from .usual import Comparison, measured_s

_LONGEST_PAUSE_S = 31 * 86400  # Beyond it, the empty days between two readings are not listed.
_NEAR_S = 14 * 86400  # An event further from every reading is on another clock, as a replay's may be.
_LATE_S = 10.0  # Beyond its hop, a reading may take this long to be stored.
_EPSILON_S = 1e-4
_SHOWN_S = 31 * 86400
_MOST_RECENT_VALUES = 30_000  # With the next, this keeps the message `days` under its size limit.
_MOST_EARLIER_VALUES = 20_000


class _Progress(msgspec.Struct):
    """The last rows of readings and of events that the summaries include, and the time to go on from."""

    readings: int = 0
    events: int = 0
    redo_from: float | None = None


class _Sums:
    """A period that is being summed up. The work can be paused and resumed."""

    def __init__(self, bounds: Bounds, methods: Methods) -> None:
        self.hours = Hours(bounds)
        self.read_until = bounds.start
        self._methods = methods
        self._groups: list[tuple[Config, Medians]] = []
        self._by_run: dict[str, Medians] = {}

    def add(self, reading: Reading, time: float, config: Config) -> None:
        self.read_until = time
        hop_s = config.settings["hop_s"]
        if self.hours.add(reading, time, hop_s):
            self._medians_of(config).add(reading, hop_s)

    def _medians_of(self, config: Config) -> Medians:
        if config.run not in self._by_run:
            alike = [medians for other, medians in self._groups if self._methods.are_alike(other, config)]
            if not alike:
                self._groups.append((config, Medians()))
            self._by_run[config.run] = alike[0] if alike else self._groups[-1][1]
            self._by_run[config.run].include(computed(config.settings))
        return self._by_run[config.run]

    def values(self) -> list[LeadMedians]:
        return [LeadMedians(config, medians.leads()) for config, medians in self._groups]


class FolderDays:
    """Follows a folder that may be being written.

    A period keeps the bounds that it was first given, whatever becomes of this computer's zone. With a `zone`, all
    the time that still has its readings is cut into periods again, by that zone.
    """

    def __init__(self, folder: Path, zone: tzinfo | None = None) -> None:
        self._folder = folder
        self._zone = zone
        self._methods = Methods()
        self._progress: _Progress | None = None
        self._starts: list[float] = []
        self._encoded: dict[float, bytes] = {}  # Each summary by its start. Decoded, they would take far more room.
        self._unsaved: dict[float, float] = {}  # The end of each unsaved summary, by its start.
        self._sums: _Sums | None = None
        self._summed_up_until = -math.inf
        self._recomputed = Recomputed(folder)
        self._latest: Config | None = None
        self._until = -math.inf
        self._revision = 0  # Goes up with whatever can change the course.
        self._cached: tuple[object, Course | None, list[Period]] = (None, None, [])  # A key, and its cached results.

    def refresh(self, now: float | None, should_pause: Callable[[], bool] = lambda: False) -> bool:
        """Sum up what is new in the folder. Return False if that was paused, and is to go on later.

        The periods go on to `now` if the folder is of live EEG, and otherwise end with the last thing recorded.
        """
        self._latest = None
        if not self._folder.exists():
            return True
        self._revision += self._recomputed.look()
        with Archive(self._folder, eeg_only=True) as archive:
            rows = _Progress(archive.last_row("readings"), archive.last_row("events"))
            configs = archive.runs()
            if self._progress is None:
                self._load(archive)
            if not configs or archive.next_time("readings") == math.inf:
                return True
            self._latest = configs[-1]
            self._until = self._end(archive, now if configs[-1].origin == "live" else None, configs[-1])
            return self._catch_up(archive, {config.run: config for config in configs}, rows, self._until, should_pause)

    def periods(self, now: float | None = None, like: Config | None = None) -> list[Period]:
        """Refresh, and return every period, oldest first, with the medians that can be compared with a run's.

        By default that run is the latest.
        """
        self.refresh(now)
        return [period for period, _ in self._listed(-math.inf, like)]

    def message(self, plan: Plan, finished: bool = False) -> Days:
        """Return the last 30 days, and the course of all of them, as of the last refresh."""
        key = (self._revision, plan, finished, self._latest)
        if key != self._cached[0]:
            periods = [period for period, _ in self._listed(-math.inf, None)]
            course = course_of(periods, plan, self.left_out(finished=finished), finished)
            comparison = Comparison(periods, course and course.baseline)
            baselines = [period for part in ("night", "check", "day") for period in comparison.baseline(part)]
            self._cached = (key, course, _as_many_as_fit(baselines, _MOST_EARLIER_VALUES))
        _, course, baselines = self._cached
        recent = [period for period, _ in self._listed(self._until - _SHOWN_S, None)]
        recent = _as_many_as_fit(recent[::-1], _MOST_RECENT_VALUES)[::-1]
        earlier = [replace(period, marks=()) for period in baselines if recent and period.start < recent[0].start]
        return Days(tuple(recent), tuple(sorted(earlier, key=lambda period: period.start)), course)

    def left_out(self, like: Config | None = None, finished: bool = False) -> list[LeftOut]:
        """List the periods that were mostly measured in a way that can't be compared with a run's.

        One that is not over is listed only if the recording has `finished`.
        """
        like = like or self._latest
        periods = [
            period
            for period, summary in self._listed(-math.inf, like)
            if (period.over or finished) and measured_s(period) < period.usable_s / 2
            if any(one.leads for one in summary.values) and not self._was_recomputed(period, like)
        ]
        if not (periods and like):
            return []
        with Archive(self._folder, eeg_only=True) as archive:
            fit = {config.run for config in archive.configs() if self._methods.could_be_alike(config, like)}
            files = [file for file in archive.files() if file.run in fit]
        kept_s = [sum(max(min(file.end, one.end) - max(file.start, one.start), 0) for file in files) for one in periods]
        return [LeftOut(one, seconds >= 0.9 * one.worn_s) for one, seconds in zip(periods, kept_s, strict=True)]

    def _was_recomputed(self, period: Period, like: Config | None) -> bool:
        return any(like and self._methods.are_alike(values.config, like) for values in self._recomputed.of(period))

    def save(self, recorder: Recorder) -> None:
        """Store in the folder what the last refresh found."""
        if recorder.save_summaries((start, end, self._encoded[start].decode()) for start, end in self._unsaved.items()):
            self._unsaved = {}
            recorder.remember("summed_up", msgspec.to_builtins(self._progress))
            recorder.summed_up_until = self._summed_up_until

    def _load(self, archive: Archive) -> None:
        self._progress = _Progress()
        recut_from = archive.next_time("readings") if self._zone else math.inf
        for text in archive.summaries():
            with suppress(msgspec.DecodeError):
                summary = msgspec.json.decode(text, type=Summary)
                if summary.period.start < recut_from and (not self._zone or self._lacks_readings(archive, summary)):
                    self._keep(summary)
        self._unsaved = {}
        if not self._starts:
            for summary in old_summaries(archive):
                if not self._zone or self._lacks_readings(archive, summary):
                    self._keep(summary)
        elif not self._zone:
            with suppress(msgspec.ValidationError):
                self._progress = msgspec.convert(archive.recall("summed_up"), _Progress)

    @staticmethod
    def _lacks_readings(archive: Archive, summary: Summary) -> bool:
        """Tell whether a period had begun before the oldest thing that the folder still holds."""
        return summary.since < min(archive.next_time("readings") - 3600, archive.next_time("events") - 1)

    def _end(self, archive: Archive, now: float | None, config: Config) -> float:
        last = archive.last_time("readings")
        if now is None:
            return max(last, archive.last_time("events", last + _NEAR_S))
        return last if now - last < config.settings["hop_s"] + _LATE_S else now

    def _first(self, archive: Archive, configs: dict[str, Config]) -> float:
        """Return when the recording began. A first night that failed has events, though no readings."""
        reading = archive.next_time("readings")
        hop_s = next(iter(configs.values())).settings["hop_s"]
        stored = self._summary(self._starts[0]).since if self._starts else math.inf
        return min(stored, reading - hop_s, archive.next_time("events", reading - _NEAR_S, but_marks=True))

    def _catch_up(
        self,
        archive: Archive,
        configs: dict[str, Config],
        rows: _Progress,
        end: float,
        should_pause: Callable[[], bool],
    ) -> bool:
        before = self._progress or _Progress()
        if before.readings > rows.readings or before.events > rows.events:  # The database was rebuilt.
            before = _Progress()
        reach_s = max(config.settings["hop_s"] for config in configs.values())
        new_reading = archive.earliest_after_row("readings", before.readings, rows.readings)
        new_event = archive.earliest_after_row("events", before.events, rows.events, but_marks=True)
        if self._sums and new_reading <= self._sums.read_until:
            self._sums = None
        first = self._first(archive, configs)
        time = max(first, min(before.redo_from or first, new_reading - reach_s, new_event))
        self._progress = rows
        while time < max(end, first + _EPSILON_S):
            bounds = self._bounds_at(time)
            rows.redo_from = time
            if not self._sum_up(archive, configs, bounds, first, end, should_pause):
                return False
            self._summed_up_until = min(bounds.end, end)
            following = min(archive.next_time("readings", bounds.end) - reach_s, end - _EPSILON_S)
            following = min([following, *self._starts[bisect_right(self._starts, bounds.start) :][:1]])
            time = following if following - bounds.end > _LONGEST_PAUSE_S else bounds.end
        if rows.events != before.events:
            new_mark = archive.earliest_after_row("events", before.events, rows.events)
            for start in self._starts[max(bisect_right(self._starts, min(new_mark, end - MARKS_REACH_S)) - 1, 0) :]:
                self._keep(self._with_marks(archive, self._summary(start)))
        return True

    def _bounds_at(self, time: float) -> Bounds:
        place = bisect_right(self._starts, time)
        before = self._summary(self._starts[place - 1]).bounds if place else None
        if before and time < before.end:
            return before
        bounds = bounds_after(before, self._zone) if before else None
        if not bounds or time >= bounds.end:
            bounds = bounds_at(time, self._zone)
        following = self._starts[place] if place < len(self._starts) else math.inf
        return bounds._replace(start=max(bounds.start, before.end if before else 0), end=min(bounds.end, following))

    def _sum_up(
        self,
        archive: Archive,
        configs: dict[str, Config],
        bounds: Bounds,
        first: float,
        end: float,
        should_pause: Callable[[], bool],
    ) -> bool:
        """Sum up one period. Return False if that was paused, and is to go on later."""
        old = self._summary(bounds.start) if bounds.start in self._encoded else None
        if (
            old
            and old.period.over
            and bounds.end < archive.next_time("readings")
            and bounds.start < end - MARKS_REACH_S
        ):
            return True  # Its readings were deleted, and its events with them.
        if not (self._sums and self._sums.hours.bounds == bounds):
            self._sums = _Sums(bounds, self._methods)
        if not self._read(archive, configs, self._sums, should_pause):
            return False
        events = archive.events(bounds.start, bounds.end - _EPSILON_S, marks=False)
        place = bisect_right(self._starts, bounds.start - _EPSILON_S)
        ongoing = self._summary(self._starts[place - 1]).ongoing if place else {}
        absent, ongoing = absences(events, ongoing, bounds.start, bounds.end)
        checks = [event for event in events if event.code == "check-done"]
        new_source = any(event.kind == "source" and event.code in ("source-confirmed", None) for event in events)
        summary = Summary(
            period=replace(self._sums.hours.period(bounds.part, first, end, absent), new_source=new_source),
            since=max(first, bounds.start),
            values=self._sums.values(),
            ongoing=ongoing,
            check=self._check(archive, configs, bounds, checks[-1]) if checks else None,
        )
        self._keep(self._with_marks(archive, self._methods.updated(old, summary)))
        return True

    def _read(
        self, archive: Archive, configs: dict[str, Config], sums: _Sums, should_pause: Callable[[], bool]
    ) -> bool:
        """Add a period's readings, and the next, which may cover its last moments. Return False if that was paused."""
        assert self._progress
        until = sums.hours.bounds.end + max(config.settings["hop_s"] for config in configs.values())
        for count, (time, reading) in enumerate(
            archive.readings_between(sums.read_until, until, self._progress.readings)
        ):
            if count % 100 == 99 and time > sums.read_until and should_pause():
                return False
            if reading.run in configs:
                sums.add(reading, time, configs[reading.run])
        return True

    def _check(self, archive: Archive, configs: dict[str, Config], within: Bounds, done: Event) -> Summary | None:
        """Sum up a guided check, from the readings whose whole window lies in it."""
        if done.run not in configs:
            return None
        end = unix_time(done.time)
        start = end - CHECK_S + self._methods.of(configs[done.run]).settings.window_s
        sums = _Sums(within._replace(start=min(start, end - 1), end=end), self._methods)
        self._read(archive, configs, sums, lambda: False)
        return Summary(sums.hours.period("check", start, end, []), start, sums.values())

    def _with_marks(self, archive: Archive, summary: Summary) -> Summary:
        """Bring a summary's marks up to date. Those that were deleted with their readings stay in it."""
        period = summary.period
        stored = archive.events(period.start, period.end - _EPSILON_S, MOST_MARKS, marks=True)
        undone = archive.taken_back(period.start) if period.marks else ()
        marks = {mark.key: mark for mark in (*period.marks, *stored) if mark.key not in undone}
        ordered = sorted(marks.values(), key=lambda mark: (mark.time, mark.seq))
        return replace(summary, period=replace(period, marks=tuple(ordered[-MOST_MARKS:])))

    def _listed(self, after: float, like: Config | None) -> Iterator[tuple[Period, Summary]]:
        """Yield the periods that begin after a time, each with its summary. A date's last check is its only one."""
        like = like or self._latest
        if not (like and self._latest):
            return
        starts = [one for one in self._starts if after < one and (one < self._until or one == self._starts[0])]
        summaries = [self._summary(start) for start in starts]
        checks = {summary.period.date: summary.check for summary in summaries if summary.check}
        for summary in sorted((*summaries, *checks.values()), key=lambda summary: summary.period.start):
            yield self._methods.period(summary, like, self._recomputed.of(summary.period)), summary

    def _summary(self, start: float) -> Summary:
        return msgspec.json.decode(self._encoded[start], type=Summary)

    def _keep(self, summary: Summary) -> None:
        start = summary.period.start
        encoded = msgspec.json.encode(summary)
        if start not in self._encoded:
            self._starts.insert(bisect_right(self._starts, start), start)
        if encoded != self._encoded.get(start):
            old = self._summary(start) if start in self._encoded else None
            is_news = not old or (old.check, old.period.marks) != (summary.check, summary.period.marks)
            self._revision += is_news or summary.period.over
            self._encoded[start] = encoded
            self._unsaved[start] = summary.period.end


def _as_many_as_fit(periods: Sequence[Period], most_values: int) -> list[Period]:
    largest = max((sum(len(lead.medians) + 1 for lead in one.leads.values()) for one in periods), default=0)
    return list(periods[: max(2, most_values // max(largest, 1))])
