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
    """On the clock of the Series."""
    kind: str
    text: str


class Stretch(NamedTuple):
    """Of a run, by its number in the Series, in seconds from its first sample."""

    run: int
    start_s: float
    end_s: float


class Excerpt(NamedTuple):
    fs: float
    samples: Floats
    """Raw, a row for each lead of the Series, with NaN where there is none."""


class Days(NamedTuple):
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
    """As recorded, in Hz."""
    dated: bool
    settings: Settings
    series: Series
    happenings: list[TimedNote]
    notes: list[str]
    excerpts: Callable[[Sequence[Stretch]], Iterator[Excerpt]]
    """One for each stretch, which must come in order. It is cut short where the EEG ends."""
    simulated: bool = False
    days: Days = Days()  # noqa: RUF009 - it can't be changed
    """They are empty if it has no date."""


def cut(pieces: Sequence[tuple[int, Floats]], leads: int, first: int, last: int) -> Floats:
    """The samples between two positions, from pieces that each come with their own."""
    last = min(last, max((at + x.shape[1] for at, x in pieces), default=first))
    samples = np.full((leads, max(last - first, 0)), np.nan)
    for at, x in pieces:
        start = max(at, first)
        if start < (stop := min(at + x.shape[1], last)):
            samples[:, start - first : stop - first] = x[:, start - at : stop - at]
    return samples


Happening = TimedNote  # Its released name.
