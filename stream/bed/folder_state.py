"""Which folder is whose, and the work that is still to be done on the folders.

The work is listed before it is begun, and each step can be repeated, so it outlasts a kill or a disk that is away.
"""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from ..days.lost_time import bears_on_lost_time
from ..errors import EntrowatchError
from ..messages import Event
from ..recording import folders
from ..recording.lock import is_away, was_recorded_to
from ..recording.recorder import Recorder
from .effects import Move
from .state import Person

NO_FOLDER = ""
_MOST_HELD = 10_000  # Events for one folder. Marks and answers are the last to be dropped.


class _Merge(Struct, frozen=True):
    source: str
    target: str
    whole: bool
    """Whether to move everything, or to copy only the events that explain lost time."""


class FolderState(Struct):
    """A bed's folders, by their paths. `Storage` saves this with the record."""

    folder: str = NO_FOLDER
    """The person's folder."""
    doubt_folder: str = NO_FOLDER
    """Where the EEG goes while nobody has said whose it is."""
    previous_folder: str = NO_FOLDER
    """The folder of the person before."""
    disk: str | None = None
    """Where the folders' disk is mounted."""
    was_opened: bool = False
    """Whether the person's folder has existed. If it is then gone at a start, the person is forgotten."""
    held: dict[str, list[Event]] = {}
    """The events that are not stored yet, by the folder that is to get them."""
    ended: dict[str, str] = {}
    """The successor that is yet to be noted in each folder. `NO_FOLDER` removes the note."""
    merges: list[_Merge] = []

    @property
    def target(self) -> str:
        """The folder that EEG goes to."""
        return self.doubt_folder or self.folder

    def apply(self, move: Move | None) -> None:
        """Change the folders for a move, and list the work that it calls for."""
        if move == "new person":
            self.held.pop(NO_FOLDER, None)
            self.previous_folder = self.folder
            if self.folder:
                self.ended[self.folder] = successor = self.doubt_folder or self._next_folder()
                self.folder = successor
                self.was_opened = False
        elif move == "person before" and self.folder:
            mistaken = self.folder
            self.folder = self.previous_folder or self._next_folder()
            self.was_opened = False
            self.ended[self.folder] = NO_FOLDER
            self.merges.append(_Merge(mistaken, self.folder, whole=True))
        elif move in ("same person", "set aside") and self.doubt_folder:
            self.merges.append(_Merge(self.doubt_folder, self.folder, whole=move == "same person"))
        if move in ("new person", "same person", "set aside"):
            self.doubt_folder = NO_FOLDER

    def name_doubt_folder(self, person: Person) -> None:
        """Name a folder for the EEG of a source in doubt, if one is needed."""
        if self.folder and not self.doubt_folder and person.doubted_since is not None:
            self.doubt_folder = self._next_folder()

    def _next_folder(self) -> str:
        taken = {self.folder, *self.held, *self.ended, *self.ended.values(), *(merge.source for merge in self.merges)}
        return str(folders.next_folder(Path(self.folder), self.disk, taken))

    def hold(self, name: str, events: Sequence[Event]) -> None:
        """Keep events until a folder has stored them."""
        if events:
            held = self.held.setdefault(name, [])
            held += events
            if len(held) > _MOST_HELD:
                kept = sorted(held, key=lambda event: (event.ok is not None, event.kind == "mark"))[-_MOST_HELD // 2 :]
                held[:] = sorted(kept, key=lambda event: event.time)

    def release(self, keys: set[str]) -> None:
        """Stop holding these events."""
        if keys:
            left = {name: [event for event in held if event.key not in keys] for name, held in self.held.items()}
            self.held = {name: held for name, held in left.items() if held}

    def finish_work(self, recorder: Recorder | None, person: Person) -> bool:
        """Do as much of the work as the disk allows, and return whether any was done.

        `recorder` is the open one. While there is none, the events for the folders in use go on waiting.
        """
        held = [name for name in self.held if name and (name not in (self.target, self.folder) or recorder)]
        if not (held or self.ended or self.merges) or is_away(Path(self.folder), self.disk):
            return False
        before = list(self.held), len(self.ended), len(self.merges)
        for name in held:
            with suppress(EntrowatchError, OSError):
                self._store_held(name, recorder)
        for name in list(self.ended):
            with suppress(OSError):
                if was_recorded_to(Path(name)):
                    folders.set_successor(Path(name), Path(self.ended[name]) if self.ended[name] else None)
                del self.ended[name]
        for merge in list(self.merges):
            with suppress(EntrowatchError, OSError):
                self._merge(merge, recorder, person)
        return before != (list(self.held), len(self.ended), len(self.merges))

    def _store_held(self, name: str, recorder: Recorder | None) -> None:
        """Store the events held for a folder.

        A missing folder that is no longer in use is made only for marks. Otherwise its events go to the folder that
        it was to be merged into, if any.
        """
        events = self.held[name]
        is_wanted = was_recorded_to(Path(name)) or any(event.kind == "mark" for event in events)
        if is_wanted or name in (self.target, self.folder):
            if self._with_folder(name, recorder, lambda opened: opened.store_missing(events)):
                del self.held[name]
            return
        del self.held[name]
        for merge in self.merges:
            if merge.source == name:
                self.hold(merge.target, [event for event in events if merge.whole or bears_on_lost_time(event)])

    def _merge(self, merge: _Merge, recorder: Recorder | None, person: Person) -> None:
        source = Path(merge.source)
        only = None if merge.whole else bears_on_lost_time
        if merge.source in self.held:
            return

        def absorb(opened: Recorder) -> bool:
            if merge.target == self.folder and not (opened.recall("person") or opened.earlier_config()):
                opened.remember("person", msgspec.to_builtins(person))  # The folder is new, and is theirs.
                opened.save_state()
            return opened.absorb(source, only)

        if not was_recorded_to(source) or self._with_folder(merge.target, recorder, absorb):
            self.merges.remove(merge)

    def _with_folder(self, name: str, recorder: Recorder | None, work: Callable[[Recorder], bool]) -> bool:
        """Do the work with the open recorder if it has this folder, and otherwise open the folder for it."""
        if recorder and recorder.folder == Path(name):
            return work(recorder)
        with closing(Recorder(Path(name), disk=self.disk, held=lambda: self.held.get(name, []))) as opened:
            return work(opened)
