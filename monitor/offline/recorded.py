"""The settings for a lone recording folder: those of its last run, except for any that the user gave."""

from pathlib import Path
from typing import Any

from ...devices.files.recognise import is_recording_folder
from ...stream.comparable import stored_settings
from ...stream.recording.archive import Archive
from ...stream.settings import Settings
from .dataset import is_dataset


def settings_as_recorded(paths: list[Path], given: dict[str, Any]) -> Settings | None:
    if len(paths) != 1 or not is_recording_folder(paths[0]) or is_dataset(paths[0]):
        return None
    with Archive(paths[0], eeg_only=True) as archive:
        configs = archive.configs()
    recorded = configs[-1].settings if configs else {}
    return stored_settings(recorded | given)
