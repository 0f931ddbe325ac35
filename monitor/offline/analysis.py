"""Analyse one recording into rows. The command and `entrowatch.analyze` both use this."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...devices.files import EegFile
from ...stream.causes import GAP, MAINS, MASKED, MISSING, REASONS, RELIABLE, SHOWN, TOO_FEW_MATCHES, WARMING_UP
from ...stream.errors import EntrowatchError
from ...stream.pipeline import WHOLE, Pipeline, Span, runs
from ...stream.protocols.papers import Protocol, protocol_named
from ...stream.protocols.protocol_run import ProtocolRun, parameters
from ...stream.readings import Reading
from ...stream.settings import Settings
from ...stream.source import Chunk
from ...stream.source.hints import Hints
from ...stream.version import VERSION, build
from ..output.tables import ReadingColumns
from .annotations import Annotations, read_annotations
from .conditions import Conditions
from .stretches import Stretch, StretchAnalysis
from .trials import Trials

_NOT_THE_UNIT = {REASONS[cause] for cause in (WARMING_UP, GAP, MASKED, MISSING, MAINS)}
SLIDING_ONLY = ("band_edges", "mse_scales", "extra")
"""The settings that every protocol ignores."""
_EPOCH_COLUMNS = ("file", "time", "seconds", "channel", "sampen", "pe", "quality", "reason", "epoch")
_NOT_VALUES = ("file", "time", "seconds", "channel", "quality", "reason", "epoch")


@dataclass(frozen=True)
class Recipe:
    """What to do to each file."""

    settings: Settings
    hints: Hints
    protocol: str | None = None
    span: Span = field(default_factory=Span)
    version: str = VERSION
    by_annotation: bool = False
    with_incidental: bool = False
    """Whether events such as alarms start conditions too."""
    trials: Trials | None = None
    build: str = field(default_factory=build)

    def record(self) -> dict[str, Any]:
        """Return all that the results depend on, for the JSON file beside them."""
        protocol = protocol_named(self.protocol) if self.protocol else None
        return {
            "program": "entrowatch",
            "version": self.version,
            "protocol": protocol and protocol.name,
            "paper": protocol and protocol.paper,
            "parameters": self._parameters(protocol) if protocol else self.settings.stored(),
            "hints": asdict(self.hints),
            **asdict(self.span),
            "by": ("event" if self.with_incidental else "annotation") if self.by_annotation else None,
            "trials": self.trials and {name: getattr(self.trials, name) for name in ("events", "tmin", "tmax")},
            "build": self.build,
        }

    def _parameters(self, protocol: Protocol) -> dict[str, Any]:
        return {name: value for name, value in parameters(protocol, self.settings).items() if name not in SLIDING_ONLY}

    def columns(self) -> list[str]:
        if self.trials:
            return ["file", "trial", "condition", "onset", "channel", *mean_columns(self.window_columns())]
        if self.by_annotation:
            return ["file", "annotation", "channel", *mean_columns(self.window_columns())]
        return self.window_columns()

    def window_columns(self) -> list[str]:
        """Return the columns of a table that has a row for each window or epoch."""
        if self.protocol:
            return list(dict.fromkeys([*_EPOCH_COLUMNS, *protocol_named(self.protocol).columns(self.settings)]))
        return ReadingColumns(self.settings.stored()).columns


@dataclass(frozen=True)
class FileResult:
    """A summary of one file's analysis."""

    understood: str
    notes: list[str]
    rows: int
    fs: float
    epochs: dict[str, int]
    """Each lead's number of epochs, or of reliable windows."""
    means: dict[str, dict[str, float]]
    """Each lead's values, averaged over its epochs or reliable windows."""


def value_columns(window_columns: Sequence[str]) -> list[str]:
    return [column for column in window_columns if column not in _NOT_VALUES]


def mean_columns(window_columns: Sequence[str]) -> list[str]:
    """List the columns of a `Mean`, in their released order."""
    values = value_columns(window_columns)
    return [*values[:2], "quality", "reason", "windows", *values[2:]]


class Mean:
    """The mean of one lead's reliable windows."""

    def __init__(self, window_columns: Sequence[str]) -> None:
        self._names = value_columns(window_columns)
        self._sums = np.zeros(len(self._names))
        self._counts = np.zeros(len(self._names))
        self._seen = 0
        self._quality = 0
        self._reasons: Counter[str] = Counter()  # Counts the unreliable windows by reason.
        self._undefined = 0

    @property
    def windows(self) -> int:
        return self._seen - self._reasons.total()

    def add(self, cells: Mapping[str, Any]) -> None:
        self._seen += 1
        self._quality += cells["quality"]
        if cells["quality"] < RELIABLE:
            self._reasons[cells["reason"]] += 1
            return
        values = np.array([cells[name] for name in self._names], np.float64)
        known = np.isfinite(values)
        self._sums[known] += values[known]
        self._counts += known
        self._undefined += cells["reason"] == TOO_FEW_MATCHES

    def values(self) -> dict[str, float]:
        """Return each measure that any reliable window has."""
        each = zip(self._names, self._sums.tolist(), self._counts.tolist(), strict=True)
        return {name: total / count for name, total, count in each if count}

    def cells(self, if_no_window: str) -> dict[str, Any]:
        """Return the row. Where there is no value, `reason` says why."""
        values = self.values()
        reason = None
        if not self.windows:
            reason = self._reasons.most_common(1)[0][0] if self._reasons else if_no_window
        elif self._undefined == self.windows and not {"sampen", "sampen_band"} & set(values):
            reason = TOO_FEW_MATCHES
        quality = round(self._quality / max(self._seen, 1))
        return (
            dict.fromkeys(self._names, np.nan)
            | values
            | {"quality": quality, "reason": reason, "windows": self.windows}
        )


class Analysis:
    """One recording's rows, in the order of `recipe.columns()`. Iterate once, and then call `result`."""

    def __init__(
        self,
        recording: EegFile,
        label: str,
        recipe: Recipe,
        threads: int | None = None,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._recording = recording
        self._info = recording.info
        self._label = label
        self._recipe = recipe
        self._threads = threads
        self._on_progress = on_progress
        self._rows = 0
        self._notes: list[str] = []
        self._epochs: dict[str, int] = {}
        self._means: dict[str, dict[str, float]] = {}

    def __iter__(self) -> Iterator[list[Any]]:
        recipe = self._recipe
        protocol = protocol_named(recipe.protocol) if recipe.protocol else None
        if recipe.trials:
            rows = self._trial_rows(recipe.trials)
        elif recipe.by_annotation:
            rows = self._condition_rows(protocol)
        else:
            rows = self._epoch_rows(protocol) if protocol else self._reading_rows()
        for row in rows:
            self._rows += 1
            yield row

    def result(self) -> FileResult:
        return FileResult(
            understood=self._info.describe(),
            notes=self._notes,
            rows=self._rows,
            fs=self._info.fs,
            epochs=self._epochs,
            means=self._means,
        )

    def _reading_rows(self) -> Iterator[list[Any]]:
        table = ReadingColumns(self._recipe.settings.stored())
        valued = False
        reliable: Counter[bool] = Counter()
        means = self._new_means()
        for reading in self._readings():
            for lead in reading.channels.values():
                valued = valued or lead.quality >= SHOWN
                if lead.reason not in _NOT_THE_UNIT:
                    reliable[lead.quality >= RELIABLE] += 1
            for name, row in zip(reading.channels, table.rows(self._label, reading), strict=True):
                means[name].add(dict(zip(table.columns, row, strict=True)))
                yield row
        self._epochs = {name: mean.windows for name, mean in means.items()}
        self._means = {name: mean.values() for name, mean in means.items()}
        if not valued:
            needed_s = SHOWN * self._recipe.settings.window_s / 100
            self._notes.append(
                f"No reading has a value: that takes {needed_s:g} s of usable EEG. "
                "The reason column says what is lacking."
            )
        if reliable[False] > reliable[True]:
            self._doubt_the_unit()

    def _readings(self) -> Iterator[Reading]:
        info = self._info
        settings = self._recipe.settings
        span = self._recipe.span
        length_s = 0.0
        found = False
        for one_run in runs(info, self._chunks()):
            pipeline = Pipeline(info, settings, self._threads, span=span, on_warning=self._note_once)
            for outputs in pipeline.through(one_run):
                for item in outputs:
                    if isinstance(item, Reading) and span.start_s < item.seconds <= span.end_s + 1e-6:
                        found = True
                        yield item
            length_s = max(length_s, pipeline.position / info.fs)
        span.check_start(info.name, length_s)
        if not found:
            held_s = min(length_s, span.end_s) - span.start_s
            raise EntrowatchError(
                f"{info.name} gives no reading in {held_s:.1f} s, with one due every {settings.hop_s:g} s. "
                "Use a longer stretch, or a shorter --hop."
            )

    def _trial_rows(self, trials: Trials) -> Iterator[list[Any]]:
        annotations = read_annotations(self._recording)
        events, notes = trials.among(annotations.markers, self._info.name)
        self._notes += notes
        span = self._recipe.span
        slack_s = 1 / self._info.fs
        length_s = sum(annotations.run_lengths_s)
        span.check_start(self._info.name, length_s)
        every = [Stretch(event.stamp + trials.tmin, event.stamp + trials.tmax, k) for k, event in enumerate(events)]
        asked = [one for one in every if span == WHOLE or span.start_s <= one.start_s < one.end_s <= span.end_s]
        inside = [one for one in asked if -slack_s < one.start_s and one.end_s < length_s + slack_s]
        means = self._means_within(annotations, inside, (one.key for one in asked))
        measured = {one.key for one in inside}
        lacking = 0
        for k, by_lead in means.items():
            event = events[int(k)]
            about = {"trial": k, "condition": event.text, "onset": float(event.stamp)}
            yield from self._mean_rows(about, by_lead, REASONS[GAP] if k in measured else "outside the recording")
            lacking += not any(mean.windows for mean in by_lead.values())
        if lacking:
            self._notes.append(f"{lacking} of {len(means)} trials have no value. The reason column says why.")

    def _condition_rows(self, protocol: Protocol | None) -> Iterator[list[Any]]:
        recipe = self._recipe
        annotations = read_annotations(self._recording)
        conditions = Conditions(self._info.name, annotations, recipe.with_incidental)
        recipe.span.check_start(self._info.name, max(annotations.run_lengths_s))
        self._notes += conditions.notes(protocol.epoch_s if protocol else recipe.settings.window_s, not protocol)
        if protocol:
            means = self._means_of_epochs(protocol, annotations, conditions)
        else:
            means = self._means_within(annotations, conditions.stretches(), conditions.names)
        for name, by_lead in means.items():
            yield from self._mean_rows({"annotation": name}, by_lead, "no window fits")

    def _new_means(self) -> dict[str, Mean]:
        columns = self._recipe.window_columns()
        return {lead: Mean(columns) for lead in self._info.channels}

    def _means_within(
        self, annotations: Annotations, stretches: list[Stretch], keys: Iterable[int | str]
    ) -> dict[int | str, dict[str, Mean]]:
        table = ReadingColumns(self._recipe.settings.stored())
        analysis = StretchAnalysis(self._info, self._recipe.settings, self._threads, self._note_once)
        means = {key: self._new_means() for key in keys}
        for key, reading in analysis.readings(self._chunks(), annotations.run_lengths_s, stretches, self._recipe.span):
            for lead, row in zip(reading.channels, table.rows(self._label, reading), strict=True):
                means[key][lead].add(dict(zip(table.columns, row, strict=True)))
        if not any(mean.windows for by_lead in means.values() for mean in by_lead.values()):
            self._doubt_the_unit()
        return means

    def _means_of_epochs(
        self, protocol: Protocol, annotations: Annotations, conditions: Conditions
    ) -> dict[str, dict[str, Mean]]:
        """Average the protocol's own epochs, where they lie wholly within a condition."""
        columns = self._recipe.window_columns()
        means = {name: self._new_means() for name in conditions.names}
        for row in self._epoch_rows(protocol):
            cells = dict(zip(columns, row, strict=True))
            if cells["epoch"] is not None:
                end_s = annotations.offset_s(cells["time"]) + cells["seconds"]
                for name in conditions.holding(end_s - protocol.epoch_s, end_s):
                    means[name][cells["channel"]].add(cells)
        self._notes += conditions.notes_on_epochs(protocol.epoch_s)
        return means

    def _mean_rows(self, about: dict[str, Any], by_lead: dict[str, Mean], if_no_window: Any) -> Iterator[list[Any]]:
        columns = self._recipe.columns()
        for lead, mean in by_lead.items():
            cells = {**mean.cells(if_no_window), "file": self._label, "channel": lead, **about}
            yield [cells[column] for column in columns]

    def _epoch_rows(self, protocol: Protocol) -> Iterator[list[Any]]:
        recipe = self._recipe
        work = ProtocolRun(
            protocol=protocol,
            info=self._info,
            chunks=self._chunks(),
            settings=replace(recipe.settings, extra=()),
            span=recipe.span,
            threads=self._threads,
        )
        columns = recipe.window_columns()
        for row in work:
            cells = {**vars(row), **row.values, "file": self._label}
            yield [cells.get(column) for column in columns]
        self._notes += work.notes()
        self._epochs = work.counts()
        self._means = work.means()
        if 2 * sum(map(bool, self._epochs.values())) < len(self._epochs):
            self._doubt_the_unit()

    def _note_once(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def _doubt_the_unit(self) -> None:
        if self._info.unit_guessed:
            self._notes.append(
                f"Most of it is masked. That may be the unit, which was taken as {self._info.unit}: "
                "give the right one, or the device, with --unit."
            )

    def _length_s(self) -> float:
        return min(self._info.duration_s or math.inf, self._recipe.span.end_s)

    def _chunks(self) -> Iterator[Chunk]:
        read = 0
        for chunk in self._recording.chunks():
            yield chunk
            read += len(chunk.stamps)
            self._on_progress(min(read / self._info.fs / self._length_s(), 1.0))
