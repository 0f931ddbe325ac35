"""What a person plans at a bed: a break, or a guided check."""

import math
import time
from collections.abc import Callable

from ..causes import RELIABLE
from ..days.diary import BREAK_BEGINS, BREAK_ENDS
from ..errors import EntrowatchError
from ..messages import Check, EventKind, iso_time
from ..readings import Reading
from ..recording.recorder import Recorder
from .check import GuidedCheck

_LONGEST_BREAK_S = 7 * 86400
_BACK_S = 300.0  # Good signal for this long, after none, ends a break.
_RESULT_S = 60.0


class Routine:
    def __init__(self, hop_s: float, event: Callable[[EventKind, str, float | None], None]) -> None:
        self._hop_s = hop_s
        self._event = event
        self.rest_until: float | None = None
        self._good_s: float | None = None  # During a break; None until the signal has been gone.
        self._check: GuidedCheck | None = None
        self._check_ended_at = math.inf

    @property
    def check(self) -> Check | None:
        return self._check and self._check.shown

    def rest(self, until: float | None, recorder: Recorder | None) -> None:
        if until is not None and until > time.time() + _LONGEST_BREAK_S:
            raise EntrowatchError("a break can last a week at most")
        self.rest_until = until if until and until > time.time() else None
        self._good_s = None
        if recorder:
            recorder.remember("rest", self.rest_until)
        text = f"{BREAK_BEGINS}, until {iso_time(self.rest_until)}" if self.rest_until else BREAK_ENDS
        self._event("break", text, None)

    def start_check(self, recorder: Recorder | None) -> None:
        if not recorder:
            raise EntrowatchError("a check is kept in the recording, so start recording first")
        self._check = GuidedCheck(self._hop_s)
        self._check_ended_at = math.inf
        self._event("check", "A check was asked for", None)

    def add(self, reading: Reading) -> None:
        if self._check and (news := self._check.add(reading)):
            self._event("check", news, reading.seconds)
        if all(lead.quality < RELIABLE for lead in reading.channels.values()):
            self._good_s = 0.0
        elif self._good_s is not None:
            self._good_s += self._hop_s

    def signal_stopped(self) -> None:
        self._good_s = 0.0
        self.interrupt("the signal stopped")

    def interrupt(self, why: str) -> None:
        if self._check and self._check.shown.state == "resting":
            self._event("check", self._check.fail(why), None)

    def end_break_if_due(self, recorder: Recorder | None) -> None:
        if self.rest_until and (time.time() >= self.rest_until or (self._good_s or 0) >= _BACK_S):
            self.rest(None, recorder)
        if not recorder or recorder.problem:
            self.interrupt("it was not being recorded")
        if self._check and self._check.is_over:
            self._check_ended_at = min(self._check_ended_at, time.monotonic())
            if time.monotonic() - self._check_ended_at > _RESULT_S:
                self._check = None
