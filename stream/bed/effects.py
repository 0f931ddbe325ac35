"""All that a bed can ask to have done. Effects are carried out in order, and the process may die between any two."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..arrays import Samples
from ..messages import AddMark, AskEeg, AskHistory, Config, Event, Message, SetRecording, TakeBack
from ..readings import Reading
from .state import Record

Move = Literal["new person", "person before", "doubt", "same person", "set aside"]
"""A change in whose EEG is coming in, and so in the folder that it goes to."""


@dataclass(frozen=True)
class Save:
    """Save the record whole. Its events are saved with it, so that a kill can't leave one without the other."""

    record: Record
    events: tuple[Event, ...] = ()
    move: Move | None = None
    events_after_move: tuple[Event, ...] = ()


@dataclass(frozen=True)
class UseFolder:
    """Close the open folder, and open the one that the saved record calls for, if any."""

    move: Move | None = None


@dataclass(frozen=True)
class BeginRun:
    config: Config
    time_at: Callable[[float], float]
    """The Unix time of a recent position, in seconds."""


@dataclass(frozen=True)
class EndRun:
    pass


@dataclass(frozen=True)
class CloseFile:
    """Write the buffered part of the last second, and close the BDF+ file."""


@dataclass(frozen=True)
class Store:
    """Store samples and messages, and then publish the messages."""

    samples: list[Samples]
    messages: list[Reading | Event]


@dataclass(frozen=True)
class Publish:
    message: Message


@dataclass(frozen=True)
class Redate:
    """Move finished runs in time."""

    runs: tuple[str, ...]
    by_s: float


@dataclass(frozen=True)
class AnswerRequest:
    """Answer a request for the past, on the worker's thread."""

    request: AskHistory | AskEeg


@dataclass(frozen=True)
class CheckFolder:
    """Find out whether recording can be switched on."""

    command: SetRecording


@dataclass(frozen=True)
class FindMark:
    """Look up a mark that a command takes back or corrects."""

    command: AddMark | TakeBack
    key: str


Effect = (
    Save | UseFolder | BeginRun | EndRun | CloseFile | Store | Publish | Redate | AnswerRequest | CheckFolder | FindMark
)
