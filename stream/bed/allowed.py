"""The range that one limit allows one lead's measure, and the alarm for leaving it."""

import math
from typing import Literal, NamedTuple

from ..messages import Alarm
from ..readings import TRENDED
from .alarm_lines import percent

_HYSTERESIS = {"sampen_band": 0.02, "sampen": 0.02, "pe": 0.004}  # A few times the step from one second to the next.


class Allowed(NamedTuple):
    lead: str
    measure: str
    limit: Literal["low", "high", "change"]
    low: float = -math.inf
    high: float = math.inf

    @property
    def key(self) -> str:
        """Its alarm's id."""
        return f"{self.measure}-{self.limit}:{self.lead}"

    def holds_well(self, value: float) -> bool:
        """Whether a value lies far enough inside to end the alarm."""
        inset = min(_HYSTERESIS[self.measure], (self.high - self.low) / 4)
        return self.low + inset <= value <= self.high - inset

    def alarm(self, value: float, time: str) -> Alarm:
        change = None
        if self.limit == "low":
            crossing = f"below {self.low:g}"
        elif self.limit == "high":
            crossing = f"above {self.high:g}"
        else:
            baseline = max((self.low + self.high) / 2, 1e-6)
            change = round(100 * (value / baseline - 1), 1)
            crossing = f"{'fell' if change < 0 else 'rose'} {percent(change)} from baseline"
        text = f"{self.lead}: {TRENDED[self.measure]} {crossing}"
        return Alarm(id=self.key, kind="trend", text=text, since=time, channel=self.lead, change=change)
