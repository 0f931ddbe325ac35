"""A bed's disk: which folder is whose, the saved record, and the events that no folder has taken yet.

The record is in a file of its own among the user's data, since it must outlast a folder, and a disk that is away.
That file is replaced whole, and work on folders that a kill may cut short is listed in it until it is done.
"""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import platformdirs
from msgspec import Struct, field
from msgspec.structs import replace

from ..arrays import Samples
from ..days.lost_time import bears_on_lost_time
from ..errors import EntrowatchError
from ..messages import Event, unix_time
from ..readings import Reading
from ..recording import folders
from ..recording.archive import Archive, refuse_to_mix
from ..recording.bdf import private, sync_folder
from ..recording.lock import disk_of, is_away, was_recorded_to
from ..recording.recorder import Recorder
from .effects import Move, Save
from .state import Person, Record, person_in

log = logging.getLogger("entrowatch")
_MOST_HELD = 10_000  # Events for one folder. Marks are the last to go.
_RETRY_S = 3.0
_NO_FOLDER = ""


class _Merge(Struct, frozen=True):
    source: str
    target: str
    whole: bool
    """False to take only the events that explain lost time."""


class _Saved(Struct):
    record: Record = field(default_factory=Record)
    folder: str = _NO_FOLDER
    """The person's."""
    doubt_folder: str = _NO_FOLDER
    """Where the EEG goes while nobody has said whose it is."""
    previous_folder: str = _NO_FOLDER
    """That of the person before."""
    disk: str | None = None
    """Where the folders' disk is mounted."""
    was_opened: bool = False
    """Whether the person's folder has existed. If it is then gone at a start, so is the person."""
    held: dict[str, list[Event]] = {}
    """By the folder that is to get them."""
    ended: dict[str, str] = {}
    """The folders that have yet to be told their successor, or with none that they go on after all."""
    merges: list[_Merge] = []


class Storage:
    """`named` is the folder of --record. A bed that `resumes` goes on recording, or not, as it did before."""

    def __init__(
        self, bed: str, named: Path | None, keep_days: float | None, resumes: bool, rotate_s: float = 3600
    ) -> None:
        self._bed = bed
        self._keep_days = keep_days
        self._rotate_s = rotate_s
        self._is_named = named is not None
        named = named and Path(os.path.abspath(named))  # noqa: PTH100 - a link must not be followed
        self._path = _file_for(f"folder {named}" if named else f"bed {bed}") if named or resumes else None
        self._saved = self._load(named)
        if not resumes:
            self._saved.record = replace(self._saved.record, recording=named is not None)
        self.recorder: Recorder | None = None
        self.recorded_s = 0.0
        self._has_recalled = False
        self._next_try = 0.0
        self._could_save = True
        if self.record.recording:
            self._open_at_start()

    @property
    def record(self) -> Record:
        return self._saved.record

    @property
    def folder(self) -> Path | None:
        """The person's folder, once they have one."""
        return Path(self._saved.folder) if self._saved.folder else None

    @property
    def target(self) -> Path | None:
        """The folder that EEG goes to."""
        return Path(self._target) if self._target else None

    @property
    def held(self) -> list[Event]:
        return self._saved.held.get(self._target, [])

    @property
    def _target(self) -> str:
        return self._saved.doubt_folder or self._saved.folder

    def _load(self, named: Path | None) -> _Saved:
        saved = _Saved()
        with suppress(OSError, ValueError):
            saved = msgspec.convert(json.loads(self._path.read_bytes()), _Saved) if self._path else saved
        folder = Path(saved.folder)
        is_gone = saved.was_opened and not was_recorded_to(folder) and not is_away(folder, saved.disk)
        if saved.folder and not is_gone and (saved.folder in saved.ended or folders.present_folder(folder) == folder):
            return saved
        if named is None:
            return _Saved()
        return _Saved(Record(recording=True), str(folders.present_folder(named)))

    def _open_at_start(self) -> None:
        """Raise EntrowatchError if the folder that was named can't be used."""
        self._open(patient=not self._is_named)
        person = self.recalled()
        if person:
            self._saved.record = replace(self.record, person=person)

    def _open(self, patient: bool) -> None:
        saved = self._saved
        saved.folder = saved.folder or str(folders.default_folder(self._bed))
        saved.disk = saved.disk or disk_of(Path(saved.folder))
        self._name_doubt_folder()
        self.recorder = Recorder(
            Path(self._target), self._keep_days, self._rotate_s, saved.disk, patient, lambda: self.held
        )
        self._has_recalled = False
        self._name_the_person()

    def _name_the_person(self) -> None:
        """Have new files carry the study code, but not while it is in doubt whose EEG they hold."""
        if self.recorder:
            self.recorder.subject = self.record.person.subject if self.recorder.folder == self.folder else None

    def _name_doubt_folder(self) -> None:
        saved = self._saved
        if saved.folder and not saved.doubt_folder and saved.record.person.doubted_since is not None:
            saved.doubt_folder = self._next_folder()

    def _next_folder(self) -> str:
        saved = self._saved
        taken = {saved.folder, *saved.held, *saved.ended, *saved.ended.values(), *(m.source for m in saved.merges)}
        return str(folders.next_folder(Path(saved.folder), saved.disk, taken))

    def recalled(self) -> Person | None:
        """Return the folder's person, once, if that record is another's or is later than ours."""
        recorder = self.recorder
        if self._has_recalled or not (recorder and recorder.has_read_state) or self._saved.doubt_folder:
            return None
        self._has_recalled = True
        self._saved.was_opened = True
        was_made_for_them = self._saved.previous_folder not in (_NO_FOLDER, self._saved.folder)
        earlier = None if was_made_for_them else recorder.earlier_config()
        theirs = person_in(recorder.recall, earlier, recorder.first_time())
        ours = self.record.person
        if theirs and (theirs.id != ours.id or theirs.revision > ours.revision):
            return theirs
        recorder.remember("person", msgspec.to_builtins(ours))
        self._write()
        return None

    def refuse_if_unlike(self, origin: str) -> None:
        """Raise EntrowatchError if simulated EEG and a person's would come to share a folder."""
        if self.folder:
            refuse_to_mix(self.folder, origin)

    def check_folder(self, origin: str | None) -> None:
        """Open the folder for a recording that is to be switched on. Raise EntrowatchError if it can't be used."""
        before = self._saved.folder
        try:
            if origin:
                self.refuse_if_unlike(origin)
            self._open(patient=False)
        except EntrowatchError:
            if not before:
                self._saved.folder = self._saved.doubt_folder = _NO_FOLDER
                self._saved.disk = None
            raise
        self._hold(self._target, self._saved.held.pop(_NO_FOLDER, []))

    def save(self, effect: Save) -> None:
        saved = self._saved
        person = effect.record.person
        is_changed = person != saved.record.person
        self._hold(self._target, effect.events)
        saved.record = effect.record
        is_own_folder = (
            self._has_recalled and not saved.doubt_folder and effect.move not in ("new person", "person before")
        )
        if self.recorder and is_changed and is_own_folder:
            self.recorder.remember("person", msgspec.to_builtins(person))
        self._move(effect.move)
        self._name_the_person()
        self._hold(self._target, effect.events_after_move)
        self._write()
        if self.recorder:
            self.recorder.save_state()

    def _move(self, move: Move | None) -> None:
        saved = self._saved
        if move == "new person":
            saved.held.pop(_NO_FOLDER, None)
            saved.previous_folder = saved.folder
            if saved.folder:
                saved.ended[saved.folder] = successor = saved.doubt_folder or self._next_folder()
                saved.folder = successor
                saved.was_opened = False
        elif move == "person before" and saved.folder:
            mistaken = saved.folder
            saved.folder = saved.previous_folder or self._next_folder()
            saved.was_opened = False
            saved.ended[saved.folder] = _NO_FOLDER
            saved.merges.append(_Merge(mistaken, saved.folder, whole=True))
        elif move in ("same person", "set aside") and saved.doubt_folder:
            whole = move == "same person"
            saved.merges.append(_Merge(saved.doubt_folder, saved.folder, whole))
        if move in ("new person", "same person", "set aside"):
            saved.doubt_folder = _NO_FOLDER
        self._name_doubt_folder()

    def use_folder(self, move: Move | None) -> None:
        """Close the open folder and open the one that the record calls for, unless they are the same."""
        wanted = self.target if self.record.recording else None
        if self.recorder and self.recorder.folder != wanted:
            self.close_folder()
        if move == "new person":
            self.recorded_s = 0.0
        if wanted and not self.recorder:
            self._open(patient=True)
        self.finish_work()

    def close_folder(self) -> None:
        if self.recorder:
            self.recorder.close()
            self.recorded_s = self.recorder.recorded_s
            self.recorder = None

    def store(self, samples: list[Samples], messages: list[tuple[Reading | Event, bytes]]) -> list[int | None]:
        """Write a batch, and give each message's key, or None. Events that could not be written are held."""
        keys: list[int | None] = [None] * len(messages)
        if self.recorder:
            keys = self.recorder.store(samples, messages)
        events = [
            (message, key) for (message, _), key in zip(messages, keys, strict=True) if isinstance(message, Event)
        ]
        if events:
            held = {event.key for waiting in self._saved.held.values() for event in waiting}
            self._hold(self._target, [event for event, key in events if key is None and event.key not in held])
            self._release({event.key for event, key in events if key is not None} & held)
        return keys

    def find_event(self, key: str) -> Event | None:
        """Return an event, unless it is a mark that has been taken back."""
        if any(event.undoes == key for event in self.held):
            return None
        held = next((event for event in self.held if event.key == key), None)
        if held or not self.target:
            return held
        with suppress(EntrowatchError), Archive(self.target) as archive:
            event = archive.event(key)
            return None if not event or key in archive.taken_back(unix_time(event.time)) else event
        return None

    def look_after_the_disk(self, steady_s: float) -> None:
        if self.recorder:
            had_problem = self.recorder.problem
            self.recorder.look_after_the_disk(steady_s)
            if had_problem and not self.recorder.problem:
                self._next_try = 0.0
        if steady_s >= self._next_try:
            self._next_try = steady_s + _RETRY_S
            self.finish_work()

    def finish_work(self) -> None:
        """Do what is still to be done to the folders, as far as their disk allows."""
        saved = self._saved
        held = [name for name in saved.held if name and (name not in (self._target, saved.folder) or self.recorder)]
        if not (held or saved.ended or saved.merges) or is_away(Path(saved.folder), saved.disk):
            return
        before = list(saved.held), len(saved.ended), len(saved.merges)
        for name in held:
            with suppress(EntrowatchError, OSError):
                self._deliver_held(name)
        for name in list(saved.ended):
            with suppress(OSError):
                if was_recorded_to(Path(name)):
                    folders.set_successor(Path(name), Path(saved.ended[name]) if saved.ended[name] else None)
                del saved.ended[name]
        for merge in list(saved.merges):
            with suppress(EntrowatchError, OSError):
                self._merge(merge)
        if before != (list(saved.held), len(saved.ended), len(saved.merges)):
            self._write()

    def _deliver_held(self, name: str) -> None:
        """A folder that was taken away is not made anew, unless there are marks for it. Its heir gets the events."""
        events = self._saved.held[name]
        is_wanted = was_recorded_to(Path(name)) or any(event.kind == "mark" for event in events)
        if is_wanted or name in (self._target, self._saved.folder):
            if self._with_folder(name, lambda one: one.store_missing(events)):
                del self._saved.held[name]
            return
        del self._saved.held[name]
        for merge in self._saved.merges:
            if merge.source == name:
                self._hold(merge.target, [event for event in events if merge.whole or bears_on_lost_time(event)])

    def _merge(self, merge: _Merge) -> None:
        source = Path(merge.source)
        only = None if merge.whole else bears_on_lost_time
        if merge.source in self._saved.held:
            return

        def absorb(recorder: Recorder) -> bool:
            if merge.target == self._saved.folder and not (recorder.recall("person") or recorder.earlier_config()):
                recorder.remember("person", msgspec.to_builtins(self.record.person))  # It was made for this.
                recorder.save_state()
            return recorder.absorb(source, only)

        if not was_recorded_to(source) or self._with_folder(merge.target, absorb):
            self._saved.merges.remove(merge)

    def _with_folder(self, name: str, work: Callable[[Recorder], bool]) -> bool:
        if self.recorder and self.recorder.folder == Path(name):
            return work(self.recorder)
        with closing(
            Recorder(Path(name), disk=self._saved.disk, held=lambda: self._saved.held.get(name, []))
        ) as recorder:
            return work(recorder)

    def _hold(self, name: str, events: tuple[Event, ...] | list[Event]) -> None:
        if events:
            held = self._saved.held.setdefault(name, [])
            held += events
            if len(held) > _MOST_HELD:
                kept = sorted(held, key=lambda event: (event.ok is not None, event.kind == "mark"))[-_MOST_HELD // 2 :]
                held[:] = sorted(kept, key=lambda event: event.time)

    def _release(self, keys: set[str]) -> None:
        if keys:
            left = {name: [event for event in held if event.key not in keys] for name, held in self._saved.held.items()}
            self._saved.held = {name: held for name, held in left.items() if held}

    def _write(self) -> None:
        """Without a folder there is no recording to go on with, and the next person may be anybody."""
        if not (self._path and self._saved.folder):
            return
        try:
            _replace_file(
                self._path, json.dumps(msgspec.to_builtins(self._saved)).encode()
            )  # A path need not be UTF-8.
            self._could_save = True
        except OSError as error:
            if self._could_save:
                log.warning("Can't write %s: %s. A restart may not find this bed as it is.", self._path, error.strerror)
            self._could_save = False

    def close(self) -> None:
        self.finish_work()
        self._write()
        self.close_folder()


def _file_for(key: str) -> Path:
    name = hashlib.sha256(os.fsencode(key)).hexdigest()[:16]
    return platformdirs.user_data_path("entrowatch-beds", appauthor=False) / f"{name}.json"


def _replace_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    part = path.with_suffix(".part")
    with open(part, "wb", opener=private) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    part.replace(path)
    sync_folder(path.parent)
