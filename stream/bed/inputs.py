"""All that a bed can be told, beside a source's chunks, the screens' commands and the course of its days."""

from dataclasses import dataclass
from typing import Any

from ..messages import AddMark, Command, Course, Event, SetRecording, TakeBack
from ..source import Chunk, SourceInfo
from .state import Person


@dataclass(frozen=True)
class Connected:
    """A source was found. The bed raises EntrowatchError, and changes nothing, if it can't be analysed."""

    info: SourceInfo
    recorded_until: float | None = None
    """Where the EEG in the folder ends."""


@dataclass(frozen=True)
class Starting:
    """No source has been found yet, in the first seconds after the start."""

    detail: str


@dataclass(frozen=True)
class Searching:
    """There is no source."""

    detail: str
    unfit: bool = False
    """Whether a source was found that can't be used. The detail then says why."""


@dataclass(frozen=True)
class Stalled:
    """The source is there, but sends no samples."""


@dataclass(frozen=True)
class Suspended:
    """This process did not run for a while, as when the computer slept."""

    seconds: float


@dataclass(frozen=True, kw_only=True)
class Tick:
    """The state of the disk, the broker and the headset.

    It comes several times a second, and after each other input.
    """

    folder: str | None = None
    problem: str = ""
    """Why the folder can't be written, or empty."""
    disk_low: bool = False
    recorded_s: float = 0.0
    has_rival: bool = False
    dropped: int = 0
    malformed: int = 0
    battery: int | None = None
    progress: str = ""


@dataclass(frozen=True)
class PendingEvent:
    """An event to log, by its code in `events.CODES`."""

    code: str
    data: dict[str, Any]


@dataclass(frozen=True)
class Recalled:
    """The folder has become readable, and its record of the person replaces the bed's."""

    person: Person


@dataclass(frozen=True)
class FolderChecked:
    """The answer to `CheckFolder`."""

    command: SetRecording
    refusal: str


@dataclass(frozen=True)
class MarkFound:
    """The answer to `FindMark`."""

    command: AddMark | TakeBack
    mark: Event | None


@dataclass(frozen=True)
class Finish:
    """There will be no more samples."""


@dataclass(frozen=True)
class SignOff:
    detail: str
    answering: bool = False
    """Whether requests for the past will still be answered."""


Input = (
    Chunk
    | Command
    | Course
    | Connected
    | Starting
    | Searching
    | Stalled
    | Suspended
    | Tick
    | PendingEvent
    | Recalled
    | FolderChecked
    | MarkFound
    | Finish
    | SignOff
)
