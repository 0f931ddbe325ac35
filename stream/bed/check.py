"""The guided check: good contact first, then three minutes of rest with eyes closed, as the papers recorded."""

import math

from ..causes import LEAD_OFF, RELIABLE
from ..days.diary import CHECK_DONE, CHECK_S
from ..messages import Check
from ..readings import Reading

_GOOD = 70  # The quality that counts as good contact.
_CONTACT_S = 5.0
_PATIENCE_S = 300.0
_LEAST_USABLE = 0.6
_WAITING = Check("waiting", "Put the headset on and sit comfortably. The check begins when the contact is good")


class GuidedCheck:
    """Its time is the signal's."""

    def __init__(self, hop_s: float) -> None:
        self.shown = _WAITING
        self._hop_s = hop_s
        self._elapsed_s = 0.0
        self._good_s = 0.0

    @property
    def is_over(self) -> bool:
        return self.shown.state in ("done", "failed")

    def add(self, reading: Reading) -> str:
        """An event's text, if there is news."""
        if self.is_over:
            return ""
        self._elapsed_s += self._hop_s
        return self._wait(reading) if self.shown.state == "waiting" else self._rest(reading)

    def fail(self, why: str) -> str:
        self.shown = Check("failed", f"The check failed: {why}. Try again")
        return self.shown.text

    def _wait(self, reading: Reading) -> str:
        self._good_s = self._good_s + self._hop_s if _share(reading, _GOOD) >= 0.5 else 0.0
        if self._good_s >= _CONTACT_S:
            self._elapsed_s = self._good_s = 0.0
            self._count_down()
            return "A check began: rest with eyes closed"
        return self.fail("the contact never became good") if self._elapsed_s > _PATIENCE_S else ""

    def _rest(self, reading: Reading) -> str:
        self._good_s += self._hop_s if _share(reading, RELIABLE) >= 0.5 else 0.0
        if self._elapsed_s - self._good_s > (1 - _LEAST_USABLE) * CHECK_S:
            return self.fail("there was too much movement, or poor contact")
        if self._elapsed_s < CHECK_S:
            self._count_down()
            return ""
        self.shown = Check("done", f"{CHECK_DONE}. Open your eyes")
        return CHECK_DONE

    def _count_down(self) -> None:
        minutes, seconds = divmod(math.ceil(CHECK_S - self._elapsed_s), 60)
        self.shown = Check("resting", f"Close your eyes and rest, awake and still. {minutes}:{seconds:02} to go")


def _share(reading: Reading, quality: int) -> float:
    leads = reading.channels.values()
    return sum(lead.quality >= quality and lead.fault not in LEAD_OFF for lead in leads) / len(leads)
