"""Whether a source's samples bear out the rate that it states, and the unit that was guessed for it."""

from ..arrays import Floats
from ..source import SourceInfo
from ..source.units import UnitCheck


class SourceChecks:
    def __init__(self, info: SourceInfo) -> None:
        self._info = info
        self._unit_check = UnitCheck(info.fs) if info.unit_guessed else None

    def alarms(self, samples: Floats, wrong_rate_hz: float | None) -> dict[str, str]:
        """Each alarm's text by its id, and no text for one that is not in force."""
        texts = {"wrong-rate": "", "unit": ""}
        if wrong_rate_hz:
            texts["wrong-rate"] = (
                f"The source states {self._info.fs:g} Hz but sends about {wrong_rate_hz:.0f} samples a second,"
                " so there are no values. Check the link. If that is its rate, give it with --fs"
            )
        if self._unit_check:
            self._unit_check.add(samples)
            if self._unit_check.doubt:
                texts["unit"] = f"The unit, {self._info.unit}, is a guess. {self._unit_check.doubt}"
        return texts
