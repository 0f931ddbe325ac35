"""Planned breaks and guided checks."""

import math

from ..causes import LEAD_OFF, RELIABLE
from ..days.periods import CHECK_S
from ..events import text_of
from ..messages import Check
from ..readings import Reading
from .inputs import PendingEvent
from .machines import Machine

LONGEST_BREAK_S = 7 * 86400
_BACK_S = 300.0  # Good signal for this long, after none, ends a break.
_GOOD = 70  # The quality that counts as good contact.
_CONTACT_S = 5.0
_CONTACT_TIMEOUT_S = 300.0
_LEAST_USABLE = 0.6
_RESULT_S = 60.0
_WAITING = "Put the headset on and sit comfortably. The check begins when the contact is good"


class Break:
    """Notices the headset's return during a break. The break's planned end is in the person's record."""

    def __init__(self, hop_s: float, under_way: bool) -> None:
        self.machine = Machine("break", "away" if under_way else "none")
        self._hop_s = hop_s
        self._good_s = 0.0

    def signal_gone(self) -> None:
        self.machine.fire("signal gone")
        self._good_s = 0.0

    def is_ended_by(self, reading: Reading) -> bool:
        if _share(reading, RELIABLE):
            self._good_s += self._hop_s
        else:
            self.signal_gone()
        return self._good_s >= _BACK_S and self.machine.fire("signal back")


class GuidedCheck:
    """Waits for good contact, and then for three minutes of rest with eyes closed, as the papers recorded.

    The methods return the events to log. Time passes with the readings, or with `wait` while there are none.
    """

    def __init__(self, hop_s: float) -> None:
        self.machine = Machine("check")
        self._hop_s = hop_s
        self._elapsed_s = 0.0
        self._good_s = 0.0
        self._failure = ""

    @property
    def shown(self) -> Check | None:
        match self.machine.state:
            case "waiting":
                return Check("waiting", _WAITING)
            case "resting":
                minutes, seconds = divmod(math.ceil(CHECK_S - self._elapsed_s), 60)
                return Check("resting", f"Close your eyes and rest, awake and still. {minutes}:{seconds:02} to go")
            case "done":
                return Check("done", f"{text_of('check-done', {})}. Open your eyes")
            case "failed":
                return Check("failed", text_of("check-failed", {"reason": self._failure}))
        return None

    def fire(self, trigger: str) -> bool:
        moved = self.machine.fire(trigger)
        if moved:
            self._elapsed_s = 0.0
            self._good_s = 0.0
        return moved

    def interrupt(self, reason: str) -> list[PendingEvent]:
        """Fail a check during its rest. At any other stage, do nothing."""
        return self._fail("interrupt", reason)

    def add(self, reading: Reading) -> list[PendingEvent]:
        if self.machine.state == "waiting":
            self._good_s = self._good_s + self._hop_s if _share(reading, _GOOD) >= 0.5 else 0.0
            if self._good_s >= _CONTACT_S and self.fire("contact"):
                return [PendingEvent("check-started", {})]
            return self.wait(self._hop_s, "the contact never became good")
        if self.machine.state != "resting":
            return []
        self._elapsed_s += self._hop_s
        self._good_s += self._hop_s if _share(reading, RELIABLE) >= 0.5 else 0.0
        if self._elapsed_s - self._good_s > (1 - _LEAST_USABLE) * CHECK_S:
            return self._fail("give up", "there was too much movement, or poor contact")
        return [PendingEvent("check-done", {})] if self._elapsed_s >= CHECK_S and self.fire("finish") else []

    def wait(self, seconds: float, reason: str = "there was no signal") -> list[PendingEvent]:
        """Let time pass for a check that waits for contact."""
        if self.machine.state != "waiting":
            return []
        self._elapsed_s += seconds
        return self._fail("give up", reason) if self._elapsed_s > _CONTACT_TIMEOUT_S else []

    def age_result(self, seconds: float) -> None:
        """Let time pass for a result, which is shown for a minute."""
        if self.machine.state in ("done", "failed"):
            self._elapsed_s += seconds
            if self._elapsed_s > _RESULT_S:
                self.fire("expire")

    def _fail(self, trigger: str, reason: str) -> list[PendingEvent]:
        if not self.fire(trigger):
            return []
        self._failure = reason
        return [PendingEvent("check-failed", {"reason": reason})]


def _share(reading: Reading, quality: int) -> float:
    """Return the share of the leads that are worn and have this quality."""
    leads = reading.channels.values()
    return sum(lead.quality >= quality and lead.fault not in LEAD_OFF for lead in leads) / len(leads)
