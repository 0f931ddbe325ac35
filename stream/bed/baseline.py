"""A person's own level: the mean and SD of each channel's first minutes of reliable readings."""

from array import array
from collections import Counter, deque

import numpy as np

from ..causes import RELIABLE
from ..measures.table import computed, trusted_value
from ..messages import Baseline, Level
from ..readings import Reading, defined
from ..settings import Settings

_FEWEST_S = 20.0  # Less than this is no baseline, even on request.
_SETTLING_S = 60.0  # People blink and move most just after a headset is put on.
_SETTLING_SHARE = 1 / 3  # A short baseline waits only for this share of its length.


class BaselineKeeper:
    """Takes a level for each channel and measure that lacks one, once the channel's signal has settled."""

    def __init__(self, settings: Settings, baseline_s: float, kept: Baseline | None = None) -> None:
        self.baseline = kept or Baseline(None, {})
        self._measures = computed(settings.stored())
        self._needed = max(2, round(baseline_s / settings.hop_s))
        self._fewest = min(self._needed, max(2, round(_FEWEST_S / settings.hop_s)))
        self._settling = int(min(_SETTLING_S, _SETTLING_SHARE * baseline_s) / settings.hop_s)
        self._seen: Counter[str] = Counter()  # Each channel's reliable readings.
        self._recent: dict[str, deque[array[float]]] = {}  # By channel, a row of measures for each reading.
        self._curves: deque[tuple[float | None, ...]] = deque(maxlen=max(1, round(baseline_s / settings.mse_every_s)))

    def add(self, reading: Reading) -> None:
        reliable = {name: lead for name, lead in reading.channels.items() if lead.quality >= RELIABLE}
        ready = []
        for name, lead in reliable.items():
            recent = self._recent.setdefault(name, deque(maxlen=self._needed))
            recent.append(array("d", [trusted_value(lead, measure) for measure in self._measures]))
            self._seen[name] += 1
            beyond = self._seen[name] - self._needed - self._settling
            if beyond >= 0 and beyond % self._needed == 0:  # A measure that had too few values is tried again.
                ready.append(name)
        if reading.mse and reliable and all(map(defined, reading.mse.curve)):
            self._curves.append(reading.mse.curve)
        if ready:
            self._take(ready, reading.time)

    def reset(self, time: str) -> None:
        """Take the latest reliable readings. A channel with too few goes on collecting."""
        self.baseline = Baseline(time, {})
        self._take([name for name, recent in self._recent.items() if len(recent) >= self._fewest], time)

    def _take(self, names: list[str], time: str | None) -> None:
        channels = dict(self.baseline.channels)
        for name in names:
            channels[name] = self._levels(name) | channels.get(name, {})
        curve = tuple(np.array(self._curves).mean(axis=0).tolist()) if self._curves and channels else None
        taken = Baseline(self.baseline.time, channels, self.baseline.mse or curve)
        if taken != self.baseline:
            self.baseline = Baseline(time, taken.channels, taken.mse)

    def _levels(self, name: str) -> dict[str, Level]:
        """Return a channel's level of each measure. Some measures skip readings, so a tenth of them is enough."""
        levels = {}
        for measure, column in zip(self._measures, np.array(self._recent[name]).T, strict=True):
            values = column[np.isfinite(column)]
            if len(values) >= max(2, len(column) / 10):
                levels[measure] = Level(float(values.mean()), float(values.std()))
        return levels
