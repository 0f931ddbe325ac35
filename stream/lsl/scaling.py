"""A stream's samples in microvolts, whatever unit it states or lacks."""

import numpy as np

from ..arrays import Floats
from ..source.units import Scale, find_scale, microvolts_per

ENOUGH_S = 0.5  # The unit can be judged from this much signal.


class Scaling:
    """Converts samples to microvolts. They are assumed to be in microvolts until `judge` has seen some.

    `guesses` outlives a connection, so that a stream that returns keeps its unit. It goes by the channels' names.
    """

    def __init__(
        self,
        title: str,
        fs: float,
        channels: tuple[str, ...],
        stated: list[str],
        given: str | None,
        guesses: dict[tuple[str, ...], Scale],
    ) -> None:
        self._title = title
        self._fs = fs
        self._channels = channels
        self._stated = stated
        self._given = given
        self._guesses = guesses
        self._unjudged: list[Floats] = []
        self.is_guessed = not given and not any(map(microvolts_per, stated))
        self.scale = Scale((1.0,) * len(channels), "µV")

    def judge(self, samples: Floats) -> None:
        if self.is_guessed and self._channels in self._guesses:
            self.scale = self._guesses[self._channels]
            return
        self.scale = find_scale(samples, self._stated, self._given, self._title, self._fs)
        if self.is_guessed and self.scale.checked:
            self._guesses[self._channels] = self.scale

    def in_microvolts(self, samples: Floats) -> Floats:
        """Convert samples. If the stream began silent or flat, its unit is judged once it has a signal."""
        if samples.size and not self.scale.checked:
            self._unjudged.append(samples)
            if sum(part.shape[1] for part in self._unjudged) >= ENOUGH_S * self._fs:
                self.judge(np.hstack(self._unjudged))
                self._unjudged.clear()
        return self.scale.apply(samples)
