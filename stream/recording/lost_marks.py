"""Marks that are safe in a BDF+ file, though a power cut or damage took them from the database."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from ..events import make_event, text_of
from ..messages import Event, encode, unix_time
from .bdf import Annotation, BdfReader, text_pieces
from .listing import RawFile
from .raw import LATE_S, with_its_time

_FIRST_SEQ = 10**9  # Lost events had numbers too, which a screen may still know.
_SAME_S = 0.002
_MARKS = """SELECT message FROM events
            WHERE instr(message, '"kind":"mark"') OR instr(message, '"undoes":"') ORDER BY time, id"""


class LostMarks:
    """Restores lost marks, in the caller's transaction. `held` are events that the caller has yet to store."""

    def __init__(self, database: sqlite3.Connection, held: Iterable[Event] = ()) -> None:
        self._database = database
        self._held = list(held)

    def read_back(self, file: RawFile, fs: float, previous_end: float) -> None:
        """Enter the marks and take-backs of a file that the database lacks."""
        try:
            found = BdfReader(file.path).marks()
        except (OSError, ValueError):
            return
        if not found:
            return
        known = self._known()
        for note in _unexplained(found, known, file, fs, previous_end):
            event = self._event(note, known, file, fs)
            if event:
                known.append(event)
                row = (event.run, event.seq, unix_time(event.time), encode(event).decode())
                self._database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", row)

    def _known(self) -> list[Event]:
        events = {event.key: event for event in self._held}
        for (message,) in self._database.execute(_MARKS):
            with suppress(msgspec.DecodeError):
                event = msgspec.json.decode(message, type=Event)
                events[event.key] = event
        return [event for event in events.values() if event.kind == "mark" or event.undoes]

    def _event(self, note: Annotation, known: list[Event], file: RawFile, fs: float) -> Event | None:
        """Make a note's event. A take-back is of the latest mark that it fits, and None if it fits none."""
        time = file.start + (file.end - file.start) * note.seconds * fs / max(file.samples, 1)
        seconds = file.position / fs + note.seconds
        (last_seq,) = self._database.execute("SELECT max(seq) FROM events WHERE run = ?", (file.run,)).fetchone()
        seq = max((last_seq or 0) + 1, _FIRST_SEQ)
        if note.role == "mark":
            return make_event("mark", {"text": note.text}, time, seconds, file.run, seq)
        undone = {event.undoes for event in known}
        for mark in reversed(known):
            data = {"text": mark.text}
            fits = _head(text_of("mark-taken-back", data)) == _head(note.text)
            if fits and mark.kind == "mark" and mark.key not in undone and unix_time(mark.time) <= time + _SAME_S:
                return replace(make_event("mark-taken-back", data, time, seconds, file.run, seq), undoes=mark.key)
        return None


def _unexplained(
    found: list[Annotation], known: list[Event], file: RawFile, fs: float, previous_end: float
) -> list[Annotation]:
    """Return the notes that no known event stands for. Each event stands for at most one."""
    first_s = file.position / fs
    length_s = file.samples / fs
    inside: defaultdict[bytes, list[float]] = defaultdict(list)  # Onsets, by text.
    outside: defaultdict[bytes, list[bool]] = defaultdict(list)  # Whether each is of this run.
    for event in known:
        time = unix_time(event.time)
        is_own = event.run == file.run
        onset_s = event.seconds - first_s if is_own else math.nan
        if 0 <= onset_s <= length_s:
            inside[_head(event.text)].append(onset_s)
            continue
        late = _head(with_its_time(event.text, event.time))
        outside[late].append(is_own)
        if time > previous_end - LATE_S and late != _head(event.text):
            outside[_head(event.text)].append(is_own)
    lacking = []
    for note in found:
        head = _head(note.text)
        same = next((onset_s for onset_s in inside[head] if abs(onset_s - note.seconds) < _SAME_S), None)
        is_at_an_end = not _SAME_S < note.seconds < length_s - _SAME_S  # Where a note from outside is put.
        if same is not None:
            inside[head].remove(same)
        elif is_at_an_end and outside[head]:
            outside[head].pop()
        elif False in outside[head]:  # The seconds of another run say nothing of its place in this file.
            outside[head].remove(False)
        else:
            lacking.append(note)
    return lacking


def _head(text: str) -> bytes:
    """Return the first piece of a text as a file holds it. The others may have been lost."""
    return b"".join(text_pieces(text)[:1])
