"""Sleep stages laid on a recording, from a hypnogram or from its own annotations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from .clock import Clock
from .recording import Recording, TimedNote
from .scoring import EPOCH_S, STAGE_PREFIX, STAGES, UNSCORED, Scoring, Start, read_scoring, stage_named

__all__ = ["STAGES", "UNSCORED", "Hypnogram", "from_annotations", "joined", "lay_on", "read_scoring", "stage_named"]

_LONGEST_S = 3 * 3600.0  # If no row follows for longer than this, the scoring has stopped.
_SLACK_S = 0.5  # This lets a lone epoch hold a window, wherever it lies between two readings.


@dataclass(frozen=True)
class Hypnogram:
    """Bouts of sleep stages in order, on the clock of the Series. A stage is an index of STAGES."""

    starts: Floats
    ends: Floats
    stages: NDArray[np.int64]
    origin: str

    def stage_of(self, starts: Floats, ends: Floats) -> NDArray[np.int64]:
        """Return the stage of each window that lies wholly within a bout, and UNSCORED for the others."""
        bout = np.searchsorted(self.starts, starts + _SLACK_S, "right") - 1
        return np.where((bout >= 0) & (ends <= self.ends[bout] + _SLACK_S), self.stages[bout], UNSCORED)


def lay_on(scoring: Scoring, recording: Recording, clock: Clock) -> Hypnogram:
    first = recording.series.start
    if not scoring.timed:
        _check_epochs(scoring, recording)
    origin = f"The stages are from {scoring.name}. {scoring.assumed}".strip()
    bouts: list[tuple[float, float | None, int]] = []
    for start, length_s, stage in scoring.rows:
        if isinstance(start, float | int):
            at = start if recording.dated and start > 1e8 else first + start
        else:
            # Scoring may begin some hours before the EEG does, but is likelier to follow.
            at = _clock_time(start, bouts[-1][0] - 3600 if bouts else first - 6 * 3600, clock)
        bouts.append((at, length_s, stage))
    if not recording.dated and not isinstance(scoring.rows[0].start, float | int):
        origin += " The recording has no clock, so the first row is taken as its first sample."
        bouts = [(at - bouts[0][0] + first, length_s, stage) for at, length_s, stage in bouts]
    found = joined(bouts, recording, origin)
    if not len(found.stages):
        raise EntrowatchError(
            f"No stage of {scoring.name} falls within {recording.name}. Check the file and --timezone; "
            "a start in seconds counts from the first sample."
        )
    return found


def _check_epochs(scoring: Scoring, recording: Recording) -> None:
    """Refuse a bare list of stages that fits the EEG with rows shorter than an epoch."""
    length_s = recording.series.end - recording.series.start
    rows = len(scoring.rows)
    fits_shorter_rows = any(abs(rows * row_s - length_s) <= EPOCH_S for row_s in (1, 2, 4, 5, 10, 15, 20))
    if rows * EPOCH_S > length_s + 600 and (fits_shorter_rows or rows > 2 * length_s > 3600):
        raise EntrowatchError(
            f"{scoring.name} has a row for each {length_s / rows:.2g} s of {recording.name}, and not for each 30 s. "
            "Put a column of start times before the stages, headed `start (s)`."
        )


def _clock_time(start: Start, earliest: float, clock: Clock) -> float:
    """Convert a start to Unix time: a time of day to its first from `earliest` on, a date to its nearest reading."""
    if isinstance(start, time):
        days = (clock.at(earliest).date() + timedelta(days=k) for k in (-1, 0, 1, 2))
        moments = [datetime.combine(day, start, start.tzinfo or clock.zone).timestamp() for day in days]
        return min(moment for moment in moments if moment >= earliest)
    assert isinstance(start, tuple)
    moments = [reading.replace(tzinfo=reading.tzinfo or clock.zone).timestamp() for reading in start]
    return min(moments, key=lambda moment: abs(moment - earliest))


def from_annotations(recording: Recording) -> tuple[Hypnogram | None, list[TimedNote]]:
    """Return the stages among a recording's marks, and the other notes. A lone `wake` is only a mark."""
    named = [(item, stage_named(item.text) if item.kind == "mark" else None) for item in recording.timed_notes]
    sleeping = [item for item, stage in named if stage is not None and stage > 0]
    spelt_out = any(STAGE_PREFIX.match(item.text.lower()) for item, stage in named if stage is not None)
    if not spelt_out and not any(item.text.strip().lower().startswith("n") for item in sleeping):
        return None, recording.timed_notes
    bouts = [(item.time, None, stage) for item, stage in named if stage is not None]
    found = joined(bouts, recording, "The stages are from the recording's annotations.")
    if not len(found.stages):
        return None, recording.timed_notes
    return found, [item for item, stage in named if stage is None]


def joined(rows: Sequence[tuple[float, float | None, int]], recording: Recording, origin: str) -> Hypnogram:
    """Join rows of (start, length, stage) into bouts. With no length, a stage lasts to the next row or the end."""
    rows = sorted(rows, key=lambda row: row[0])
    series = recording.series
    bouts = []
    for k, (start, length_s, stage) in enumerate(rows):
        last = k + 1 == len(rows)
        end = series.end if last else rows[k + 1][0]
        if length_s is None and end - start > _LONGEST_S and (last or stage != 0):
            length_s = EPOCH_S
        end = min(end, series.end, start + (length_s or math.inf))
        start = max(start, series.start)
        if stage != UNSCORED and end > start:
            if bouts and bouts[-1][2] == stage and start - bouts[-1][1] < 0.5:
                start = bouts.pop()[0]
            bouts.append((start, end, stage))
    starts, ends, stages = np.array(bouts).reshape(-1, 3).T
    return Hypnogram(starts, ends, stages.astype(np.int64), origin)
