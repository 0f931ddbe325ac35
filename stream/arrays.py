"""The arrays that the packages hand to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .causes import Causes, Traits

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class OtherChannel(NamedTuple):
    """A channel that is recorded but not analysed, such as EOG."""

    name: str
    unit: str
    """The unit: "uV" for an electrode, and the source's own for any other channel."""


class Others(NamedTuple):
    channels: tuple[OtherChannel, ...]
    samples: Floats
    """An array of (channels, n), which goes with n samples of EEG."""


@dataclass(frozen=True)
class Samples:
    """Raw samples on the timeline. `position` counts the samples before them, those missing in gaps included."""

    position: int
    samples: Floats
    others: Others | None = None


class Final(NamedTuple):
    """Cleaned samples that will not change, as (channels, n). A sample that has a cause is NaN."""

    samples: Floats
    band: Floats
    """The samples in the EEG band. They are all NaN unless `sampen_band` is wanted."""
    causes: Causes
    traits: Traits

    @classmethod
    def blank(cls, shape: tuple[int, int], cause: int) -> "Final":
        return cls(
            samples=np.full(shape, np.nan),
            band=np.full(shape, np.nan),
            causes=np.full(shape, cause, np.uint8),
            traits=np.zeros(shape, np.uint8),
        )

    @classmethod
    def stacked(cls, shares: Sequence["Final"]) -> "Final":
        """Join groups of leads into one."""
        return shares[0] if len(shares) == 1 else cls._make(map(np.concatenate, zip(*shares, strict=True)))

    def part(self, where: Any) -> "Final":
        """Index each array alike."""
        return Final._make([np.ascontiguousarray(array[where]) for array in self])

    def followed_by(self, later: "Final") -> "Final":
        if not self.samples.size:
            return later
        return Final._make(np.concatenate(pair, axis=-1) for pair in zip(self, later, strict=True))
