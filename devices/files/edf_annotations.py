"""The annotations of an EDF+ or BDF+ file."""

import re
from typing import Literal, NamedTuple

from ...stream.events import text_of
from ...stream.recording.bdf import text_pieces
from .text import decode

Producer = Literal["other", "entrowatch", "early entrowatch"]

_LIST = re.compile(
    rb"(?P<onset>[+-]\d{1,12}(?:\.\d*)?)(?:\x15(?P<duration>\d{1,12}(?:\.\d*)?)?[\d.]*)?\x14(?P<texts>[^\x00]*)"
)
# entrowatch tells the kinds of its annotations apart by how it spells their duration of zero.
_MARK = b"0"
_TAKE_BACK = b"0.00"
_TIME_OF_A_LATE_NOTE = re.compile(r" \(at \d\S*$")
_EARLY_TAKE_BACK = "A mark was taken back: "
# Early releases wrote their own events just as they wrote marks. These texts can no longer change.
_EARLY_EVENT = re.compile(
    r"(?:Alarm|Notice|Cleared|Acknowledged|Limits|Refused|A mark was taken back): |No samples for |The signal stopped"
    r"|Samples are being lost|(?:This machine's|The source's) clock stepped|Large rhythmic activity|A new baseline "
    r"|Recording (?:was switched|restarted)|A new person is|This person's monitoring|The stored EEG was|Deleted \d"
    r"|A planned break|The break is over|A check (?:was|began)|The check (?:is|failed)|The source (?:came back|is not)"
)


class RecordAnnotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str
    incidental: bool
    """Whether it is one of entrowatch's own events, rather than a user's mark."""
    takes_back: bool
    """Whether it is entrowatch's note that a mark was taken back."""


def read_annotations(fields: list[bytes], producer: Producer) -> tuple[float | None, list[RecordAnnotation]]:
    """Return a record's onset and its annotations. The onset is that of a first annotation with no text."""
    lists = [match for field in fields for match in _LIST.finditer(field)]
    annotations = [
        RecordAnnotation(
            onset_s=float(match["onset"]),
            duration_s=float(match["duration"] or 0),
            text=text,
            incidental=_is_incidental(producer, match["duration"], text),
            takes_back=_takes_back(producer, match["duration"], text),
        )
        for match in lists
        for part in match["texts"].split(b"\x14")
        if (text := decode(part).strip())
    ]
    keeps_time = lists and lists[0]["texts"][:1] in (b"", b"\x14")
    return float(lists[0]["onset"]) if keeps_time else None, annotations


def marks_taken_back(annotations: list[RecordAnnotation]) -> list[RecordAnnotation]:
    """Return the marks that were taken back. A file gives only their text, so the latest that fits is chosen."""
    standing = []
    undone = []
    for annotation in sorted(annotations, key=lambda one: (one.onset_s, one.takes_back)):
        if annotation.takes_back:
            mark = next((mark for mark in reversed(standing) if _undoes(annotation, mark)), None)
            if mark:
                standing.remove(mark)
                undone.append(mark)
        elif not annotation.incidental:
            standing.append(annotation)
    return undone


def _undoes(take_back: RecordAnnotation, mark: RecordAnnotation) -> bool:
    """Compare the first pieces of the two texts, since a long text is written as several annotations."""
    expected = text_of("mark-taken-back", {"text": _TIME_OF_A_LATE_NOTE.sub("", mark.text)})
    return text_pieces(expected)[0].decode().strip() == _TIME_OF_A_LATE_NOTE.sub("", take_back.text)


def _takes_back(producer: Producer, duration: bytes | None, text: str) -> bool:
    if producer == "early entrowatch":
        return text.startswith(_EARLY_TAKE_BACK)
    return producer == "entrowatch" and duration == _TAKE_BACK


def _is_incidental(producer: Producer, duration: bytes | None, text: str) -> bool:
    if producer == "other" or duration == _MARK:
        return False
    return producer == "entrowatch" or bool(_EARLY_EVENT.match(text))
