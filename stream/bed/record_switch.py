"""Whether a bed is recording, and into which folder."""

from pathlib import Path
from typing import Literal

from ..errors import EntrowatchError
from ..mqtt.publisher import Parcel, Publisher
from ..recording import folders
from ..recording.archive import refuse_to_mix
from ..recording.recorder import Recorder
from ..source import SourceInfo

_BACKLOG_BATCH = 200


class RecordSwitch:
    def __init__(self, publisher: Publisher, recorder: Recorder | None) -> None:
        self._publisher = publisher
        self.recorder = recorder
        """None while it is off."""
        self.folder: Path | None = recorder.folder.absolute() if recorder else None
        """This person's, once there is one."""
        self._keep_days = recorder.keep_days if recorder else None
        self._recorded_s = 0.0
        self.has_recorded = recorder is not None

    @property
    def state(self) -> Literal["off", "on", "stopped"]:
        if not self.recorder:
            return "off"
        return "stopped" if self.recorder.problem else "on"

    @property
    def recorded_s(self) -> float:
        return self.recorder.recorded_s if self.recorder else self._recorded_s

    def alarms(self) -> dict[str, str]:
        """Each alarm's text by its id, and no text for one that is not in force."""
        texts = {"recording-stopped": "", "disk-low": ""}
        if self.recorder and self.recorder.problem:
            texts["recording-stopped"] = f"Recording stopped: {self.recorder.problem}. It resumes by itself when it can"
        if self.recorder and self.recorder.disk_low:
            texts["disk-low"] = "The recording's disk is nearly full"
        return texts

    def refuse_if_unlike(self, source: SourceInfo, last_source: SourceInfo | None) -> None:
        """Raises EntrowatchError if simulated EEG and a person's would come to share a folder."""
        if last_source is None:
            if self.recorder:
                refuse_to_mix(self.recorder.folder, source.origin)
        elif self.has_recorded and (source.origin == "simulated") != (last_source.origin == "simulated"):
            raise EntrowatchError("Simulated EEG and a person's can't share a recording. Start again for this source.")

    def switch_on(self, source: SourceInfo | None) -> Recorder:
        """Raises EntrowatchError if the folder can't be used, or not for this source."""
        folder = self.folder or folders.default_folder(self._publisher.bed)
        if source:
            refuse_to_mix(folder, source.origin)
        self.recorder = Recorder(folder, self._keep_days)
        self.folder = folder
        self.has_recorded = True
        return self.recorder

    def switch_off(self) -> None:
        recorder = self.recorder
        if recorder:
            recorder.delivered(self._publisher.delivered())
            self._publisher.forget_keys()
            recorder.close()
            self._recorded_s = recorder.recorded_s
            self.recorder = None

    def end_folder(self) -> None:
        """Switch off, and take a new folder from now on. Raises EntrowatchError if the old one can't be told."""
        self.switch_off()
        self._recorded_s = 0.0
        if not (self.folder and self.has_recorded):
            return
        ended = self.folder
        self.folder = folders.next_folder(self.folder)
        self.has_recorded = False
        try:
            folders.end_folder(ended, self.folder)
        except OSError as error:
            cause = f"The last person's folder could not be marked as ended: {error.strerror}"
            raise EntrowatchError(f"{cause}. Choose another at the next start") from None

    def send_backlog(self) -> bool:
        """Hand the publisher some of what no broker has passed on yet. False once nothing is known to be left."""
        if not self.recorder:
            return False
        wanted = self._publisher.wants_backlog
        self.recorder.delivered(self._publisher.delivered())
        if not wanted:
            return True
        unsent = self.recorder.unsent(_BACKLOG_BATCH)
        for leaf, payload, key in unsent:
            self._publisher.send(Parcel(leaf, payload, key), old=True)
        return bool(unsent)
