"""One recording's rows, by a recipe. The command and `entrowatch.analyze` both take them from here."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...devices.files import EegFile
from ...stream.causes import GAP, MASKED, MISSING, REASONS, RELIABLE, SHOWN, WARMING_UP
from ...stream.errors import EntrowatchError
from ...stream.pipeline import Pipeline, Span, runs
from ...stream.protocols.papers import Protocol, protocol_named
from ...stream.protocols.protocol_run import ProtocolRun, parameters
from ...stream.readings import Reading
from ...stream.settings import Settings
from ...stream.source import Chunk
from ...stream.source.hints import Hints
from ...stream.version import VERSION
from ..output.tables import ReadingColumns
from .conditions import Conditions, summary_columns

_NO_SAMPLES = {REASONS[cause] for cause in (WARMING_UP, GAP, MASKED, MISSING)}
SLIDING_ONLY = ("band_edges", "mse_scales", "extra")
"""Settings that no protocol heeds."""
_EPOCH_COLUMNS = ("file", "time", "seconds", "channel", "sampen", "pe", "quality", "reason", "epoch")


@dataclass(frozen=True)
class Recipe:
    """What to do to each file."""

    settings: Settings
    hints: Hints
    protocol: str | None = None
    span: Span = field(default_factory=Span)
    version: str = VERSION
    by_annotation: bool = False

    def record(self) -> dict[str, Any]:
        """All that the results depend on, for the JSON file beside them."""
        protocol = protocol_named(self.protocol) if self.protocol else None
        return {
            "program": "entrowatch",
            "version": self.version,
            "protocol": protocol and protocol.name,
            "paper": protocol and protocol.paper,
            "parameters": self._parameters(protocol) if protocol else self.settings.stored(),
            "hints": asdict(self.hints),
            **asdict(self.span),
            "by": "annotation" if self.by_annotation else None,
        }

    def _parameters(self, protocol: Protocol) -> dict[str, Any]:
        return {name: value for name, value in parameters(protocol, self.settings).items() if name not in SLIDING_ONLY}

    def columns(self) -> list[str]:
        return summary_columns(self.window_columns()) if self.by_annotation else self.window_columns()

    def window_columns(self) -> list[str]:
        """Of a row for each window or epoch."""
        if self.protocol:
            return list(dict.fromkeys([*_EPOCH_COLUMNS, *protocol_named(self.protocol).columns(self.settings)]))
        return ReadingColumns(self.settings.stored()).columns


@dataclass(frozen=True)
class Result:
    """What came of a file, beside its rows."""

    understood: str
    notes: list[str]
    rows: int
    fs: float
    epochs: dict[str, int]
    """With a protocol, each lead's number of epochs."""
    means: dict[str, dict[str, float]]
    """With a protocol, each lead's values averaged over its epochs."""


class Analysis:
    """Iterate once for the rows, in the order of `recipe.columns()`. `result` is then complete."""

    def __init__(
        self,
        recording: EegFile,
        label: str,
        recipe: Recipe,
        threads: int | None = None,
        advanced: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._recording = recording
        self._info = recording.info
        self._label = label
        self._recipe = recipe
        self._threads = threads
        self._advanced = advanced
        self._rows = 0
        self._notes: list[str] = []
        self._epochs: dict[str, int] = {}
        self._means: dict[str, dict[str, float]] = {}

    def __iter__(self) -> Iterator[list[Any]]:
        recipe = self._recipe
        protocol = protocol_named(recipe.protocol) if recipe.protocol else None
        rows = self._epoch_rows(protocol) if protocol else self._reading_rows()
        if recipe.by_annotation:
            window_s = protocol.epoch_s if protocol else recipe.settings.window_s
            conditions = Conditions(self._recording, window_s)
            rows = conditions.summarise(self._label, recipe.window_columns(), rows)
            self._notes += conditions.notes(adjustable=protocol is None)
        for row in rows:
            self._rows += 1
            yield row

    def result(self) -> Result:
        return Result(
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
        for reading in self._readings():
            for lead in reading.channels.values():
                valued = valued or lead.quality >= SHOWN
                if lead.reason not in _NO_SAMPLES:
                    reliable[lead.quality >= RELIABLE] += 1
            yield from table.rows(self._label, reading)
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
            self._advanced(min(read / self._info.fs / self._length_s(), 1.0))
