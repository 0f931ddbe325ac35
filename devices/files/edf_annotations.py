"""The annotations in one record of an EDF+ or BDF+ file."""

import re
from typing import Literal, NamedTuple

from .text import decode

Writer = Literal["other", "entrowatch", "early entrowatch"]

_LIST = re.compile(
    rb"(?P<onset>[+-]\d{1,12}(?:\.\d*)?)(?:\x15(?P<duration>\d{1,12}(?:\.\d*)?)?[\d.]*)?\x14(?P<texts>[^\x00]*)"
)
_MARK = b"0"  # How entrowatch spells a mark's duration.
# Early releases wrote their own events just as they wrote marks. These texts can no longer change.
_EARLY_EVENT = re.compile(
    r"(?:Alarm|Notice|Cleared|Acknowledged|Limits|Refused|A mark was taken back): |No samples for |The signal stopped"
    r"|Samples are being lost|(?:This machine's|The source's) clock stepped|Large rhythmic activity|A new baseline "
    r"|Recording (?:was switched|restarted)|A new person is|This person's monitoring|The stored EEG was|Deleted \d"
    r"|A planned break|The break is over|A check (?:was|began)|The check (?:is|failed)|The source (?:came back|is not)"
)


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str
    incidental: bool
    """Whether it is an event of entrowatch's own, and not somebody's mark."""


def read_annotations(fields: list[bytes], writer: Writer) -> tuple[float | None, list[Annotation]]:
    """Return a record's onset, which is that of its first annotation if that has no text, and its annotations."""
    lists = [match for field in fields for match in _LIST.finditer(field)]
    annotations = [
        Annotation(
            onset_s=float(match["onset"]),
            duration_s=float(match["duration"] or 0),
            text=text,
            incidental=_is_incidental(writer, match["duration"], text),
        )
        for match in lists
        for part in match["texts"].split(b"\x14")
        if (text := decode(part).strip())
    ]
    keeps_time = lists and lists[0]["texts"][:1] in (b"", b"\x14")
    return float(lists[0]["onset"]) if keeps_time else None, annotations


def _is_incidental(writer: Writer, duration: bytes | None, text: str) -> bool:
    if writer == "other" or duration == _MARK:
        return False
    return writer == "entrowatch" or bool(_EARLY_EVENT.match(text))
