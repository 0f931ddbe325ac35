"""The arrays that the rooms hand to each other."""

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
    """For an electrode, "uV". Any other channel keeps the source's own."""


class Others(NamedTuple):
    channels: tuple[OtherChannel, ...]
    samples: Floats
    """(channels, n), beside as many samples of EEG."""


@dataclass(frozen=True)
class Samples:
    """Raw samples, placed: `position` counts the samples and the gaps before them."""

    position: int
    samples: Floats
    others: Others | None = None


class Final(NamedTuple):
    """Cleaned samples that will not change, as (channels, n). NaN is where there is a cause."""

    samples: Floats
    band: Floats
    """The same in the EEG band; all NaN unless `sampen_band` is wanted."""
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
        """The leads of each, in turn."""
        return shares[0] if len(shares) == 1 else cls._make(map(np.concatenate, zip(*shares, strict=True)))

    def part(self, where: Any) -> "Final":
        """Each array, indexed alike."""
        return Final._make([np.ascontiguousarray(array[where]) for array in self])

    def followed_by(self, later: "Final") -> "Final":
        if not self.samples.size:
            return later
        return Final._make(np.concatenate(pair, axis=-1) for pair in zip(self, later, strict=True))
