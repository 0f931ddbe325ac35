"""What a bed is told at its start, beside its settings and limits."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import EntrowatchError
from ..setting_fields import check, option

LONGEST_CODE = 40
_MOST_MARKS = 12
_LONGEST_MARK = 120
_RANGE = re.compile(r"([-+]?\d{1,4})\.\.([-+]?\d{1,4})")
_MOST_CHOICES = 31


class QuickMark(NamedTuple):
    """A mark that has a button. With neither choices nor a unit, it has no value."""

    label: str
    choices: tuple[float | str, ...] = ()
    unit: str | None = None
    """The unit of the number that the mark takes, or None if it takes none."""

    @classmethod
    def of(cls, text: str) -> "QuickMark":
        """Read a mark as `--mark` gives it.

        >>> QuickMark.of("RASS: -1..1").choices, QuickMark.of("CAM-ICU: yes|no").choices, QuickMark.of("Dose: mg").unit
        ((-1.0, 0.0, 1.0), ('yes', 'no'), 'mg')
        """
        label, colon, rest = (part.strip() for part in text.partition(":"))
        if ends := _RANGE.fullmatch(rest):
            low, high = sorted(map(int, ends.groups()))
            return cls(label, tuple(map(float, range(low, min(high, low + _MOST_CHOICES) + 1))))
        if "|" in rest:
            return cls(label, tuple(_number_or_text(choice.strip()) for choice in rest.split("|") if choice.strip()))
        return cls(label, unit=rest if colon else None)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text


def checked_code(text: str | None) -> str | None:
    """Return a study code, or None for an empty one. Raise EntrowatchError if it can't be one."""
    code = (text or "").strip()
    if len(code) > LONGEST_CODE or not code.isprintable():
        raise EntrowatchError(f"a study code is one line of up to {LONGEST_CODE} characters")
    return code or None


@dataclass(frozen=True)
class Setup:
    subject: str | None = option(None, "subject", "The study's code for this person. Not a name.", str, metavar="CODE")
    home: bool = option(False, "home", "Show the home screen, and tell the recording by nights.", bool)
    marks: tuple[str, ...] = option(
        (),
        "mark",
        "A one-click mark: Turned, RASS:-5..4, CAM-ICU:positive|negative or Propofol:mg. There may be several.",
        object,
        metavar="LABEL[:VALUES]",
        repeated=True,
    )

    def __post_init__(self) -> None:
        check(self)
        try:
            object.__setattr__(self, "subject", checked_code(self.subject))
        except EntrowatchError as error:
            raise EntrowatchError(f"--subject can't be {self.subject!r}: {error}.") from None
        marks = tuple(self.marks) if isinstance(self.marks, list | tuple) else (self.marks,)
        for text in marks:
            mark = QuickMark.of(text) if isinstance(text, str) and text.isprintable() else None
            if not (mark and mark.label) or len(text) > _LONGEST_MARK or len(mark.choices) > _MOST_CHOICES:
                raise EntrowatchError(f"--mark must be a short label, with any values after a colon, not {text!r}.")
        if len(marks) > _MOST_MARKS:
            raise EntrowatchError(f"--mark can be given {_MOST_MARKS} times at most, not {len(marks)}.")
        object.__setattr__(self, "marks", marks)
