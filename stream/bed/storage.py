"""A bed's disk: the saved record, and the recorder of the folder that is open.

The record is in a file of its own among the user's data, since it must outlast a folder, and a disk that is away.
That file also holds the `FolderState`, and is replaced whole.
"""

import hashlib
import json
import logging
import os
from contextlib import suppress
from pathlib import Path

import msgspec
import platformdirs
from msgspec import field
from msgspec.structs import replace

from ..arrays import Samples
from ..errors import EntrowatchError
from ..messages import Event, unix_time
from ..readings import Reading
from ..recording import folders
from ..recording.archive import Archive, refuse_to_mix
from ..recording.bdf import private, sync_folder
from ..recording.lock import disk_of, is_away, was_recorded_to
from ..recording.recorder import Recorder
from .effects import Move, Save
from .folder_state import NO_FOLDER, FolderState
from .state import Person, Record, person_in

log = logging.getLogger("entrowatch")
_RETRY_S = 3.0


class _Saved(FolderState):
    record: Record = field(default_factory=Record)


class Storage:
    """Saves the record, and keeps the right folder open.

    `named` is the folder of --record. A bed that `resumes` goes on recording, or not, as it did before.
    """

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
        return Path(self._saved.target) if self._saved.target else None

    @property
    def held(self) -> list[Event]:
        return self._saved.held.get(self._saved.target, [])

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
        return _Saved(folder=str(folders.present_folder(named)), record=Record(recording=True))

    def _open_at_start(self) -> None:
        """Open the folder and take its person. Raise EntrowatchError if one that --record names can't be used."""
        self._open(keep_trying=not self._is_named)
        person = self.recalled()
        if person:
            self._saved.record = replace(self.record, person=person)

    def _open(self, keep_trying: bool) -> None:
        saved = self._saved
        saved.folder = saved.folder or str(folders.default_folder(self._bed))
        saved.disk = saved.disk or disk_of(Path(saved.folder))
        saved.name_doubt_folder(self.record.person)
        self.recorder = Recorder(
            Path(saved.target), self._keep_days, self._rotate_s, saved.disk, keep_trying, lambda: self.held
        )
        self._has_recalled = False
        self._set_subject()

    def _set_subject(self) -> None:
        """Have new files carry the study code, but not while it is in doubt whose EEG they hold."""
        if self.recorder:
            self.recorder.subject = self.record.person.subject if self.recorder.folder == self.folder else None

    def recalled(self) -> Person | None:
        """Return the folder's person, once, if that record is another's or is later than ours."""
        recorder = self.recorder
        if self._has_recalled or not (recorder and recorder.has_read_state) or self._saved.doubt_folder:
            return None
        self._has_recalled = True
        self._saved.was_opened = True
        was_made_for_them = self._saved.previous_folder not in (NO_FOLDER, self._saved.folder)
        earlier = None if was_made_for_them else recorder.earlier_config()
        theirs = person_in(recorder.recall, earlier, recorder.first_time())
        ours = self.record.person
        if theirs and (theirs.id != ours.id or theirs.revision > ours.revision):
            return theirs
        recorder.remember("person", msgspec.to_builtins(ours))
        self._write()
        return None

    def check_origin(self, origin: str) -> None:
        """Raise EntrowatchError if simulated EEG and a person's would come to share a folder."""
        if self.folder:
            refuse_to_mix(self.folder, origin)

    def check_folder(self, origin: str | None) -> None:
        """Open the folder for a recording that is to be switched on. Raise EntrowatchError if it can't be used."""
        before = self._saved.folder
        try:
            if origin:
                self.check_origin(origin)
            self._open(keep_trying=False)
        except EntrowatchError:
            if not before:
                self._saved.folder = self._saved.doubt_folder = NO_FOLDER
                self._saved.disk = None
            raise
        self._saved.hold(self._saved.target, self._saved.held.pop(NO_FOLDER, []))

    def save(self, effect: Save) -> None:
        saved = self._saved
        person = effect.record.person
        is_changed = person != saved.record.person
        saved.hold(saved.target, effect.events)
        saved.record = effect.record
        is_own_folder = (
            self._has_recalled and not saved.doubt_folder and effect.move not in ("new person", "person before")
        )
        if self.recorder and is_changed and is_own_folder:
            self.recorder.remember("person", msgspec.to_builtins(person))
        saved.apply(effect.move)
        saved.name_doubt_folder(person)
        self._set_subject()
        saved.hold(saved.target, effect.events_after_move)
        self._write()
        if self.recorder:
            self.recorder.save_state()

    def use_folder(self, move: Move | None) -> None:
        """Close the open folder and open the one that the record calls for, unless they are the same."""
        wanted = self.target if self.record.recording else None
        if self.recorder and self.recorder.folder != wanted:
            self.close_folder()
        if move == "new person":
            self.recorded_s = 0.0
        if wanted and not self.recorder:
            self._open(keep_trying=True)
        self.finish_work()

    def close_folder(self) -> None:
        if self.recorder:
            self.recorder.close()
            self.recorded_s = self.recorder.recorded_s
            self.recorder = None

    def store(self, samples: list[Samples], messages: list[tuple[Reading | Event, bytes]]) -> list[int | None]:
        """Write a batch, and return each message's key, or None. Events that could not be written are held."""
        keys: list[int | None] = [None] * len(messages)
        if self.recorder:
            keys = self.recorder.store(samples, messages)
        events = [
            (message, key) for (message, _), key in zip(messages, keys, strict=True) if isinstance(message, Event)
        ]
        if events:
            held = {event.key for waiting in self._saved.held.values() for event in waiting}
            self._saved.hold(
                self._saved.target, [event for event, key in events if key is None and event.key not in held]
            )
            self._saved.release({event.key for event, key in events if key is not None} & held)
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

    def check_disk(self, steady_s: float) -> None:
        if self.recorder:
            had_problem = self.recorder.problem
            self.recorder.check_disk(steady_s)
            if had_problem and not self.recorder.problem:
                self._next_try = 0.0
        if steady_s >= self._next_try:
            self._next_try = steady_s + _RETRY_S
            self.finish_work()

    def finish_work(self) -> None:
        """Do what is still to be done to the folders, as far as their disk allows."""
        if self._saved.finish_work(self.recorder, self.record.person):
            self._write()

    def _write(self) -> None:
        """Write the file, unless there is no folder: the next start may then be for anybody."""
        if not (self._path and self._saved.folder):
            return
        content = json.dumps(msgspec.to_builtins(self._saved))  # msgspec would refuse a path that is not UTF-8.
        try:
            _replace_file(self._path, content.encode())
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
