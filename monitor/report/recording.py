"""All that a report knows of one recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Floats
from ...stream.days.course import LeftOut, Plan
from ...stream.messages import Period
from ...stream.settings import Settings
from .series import Series


class TimedNote(NamedTuple):
    time: float
    """The time on the clock of the Series."""
    kind: str
    text: str


class RunSpan(NamedTuple):
    """A part of a run, in seconds from its first sample. `run` is its number in the Series."""

    run: int
    start_s: float
    end_s: float


class Excerpt(NamedTuple):
    fs: float
    samples: Floats
    """Raw EEG, with a row for each lead of the Series, and NaN where there is none."""


class RecordingDays(NamedTuple):
    """A recording's days, nights and checks."""

    periods: Sequence[Period] = ()
    plan: Plan = Plan()
    left_out: Sequence[LeftOut] = ()
    marks: Sequence[TimedNote] = ()
    simulated: bool = False
    subject: str | None = None
    at_home: bool = False


@dataclass(frozen=True)
class Recording:
    name: str
    format: str
    rates: tuple[float, ...]
    """The sampling rates as recorded, in Hz."""
    dated: bool
    settings: Settings
    series: Series
    timed_notes: list[TimedNote]
    notes: list[str]
    excerpts: Callable[[Sequence[RunSpan]], Iterator[Excerpt]]
    """A function that yields the raw EEG of stretches given in order. An excerpt ends early where the EEG does."""
    simulated: bool = False
    days: RecordingDays = RecordingDays()  # noqa: RUF009 - it can't be changed
    """The days, nights and checks. There are none if the recording has no date."""


def cut(pieces: Sequence[tuple[int, Floats]], leads: int, first: int, last: int) -> Floats:
    """Return the samples between two positions, from pieces of (position, samples)."""
    last = min(last, max((at + x.shape[1] for at, x in pieces), default=first))
    samples = np.full((leads, max(last - first, 0)), np.nan)
    for at, x in pieces:
        start = max(at, first)
        if start < (stop := min(at + x.shape[1], last)):
            samples[:, start - first : stop - first] = x[:, start - at : stop - at]
    return samples


Happening = TimedNote  # Its released name.
