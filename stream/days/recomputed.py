"""Medians that were made again from the raw EEG. They lie beside the database, which only the recorder writes."""

import hashlib
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ..messages import Config, Period
from ..settings import Settings
from .summaries import LeadMedians

_FOLDER = "recomputed"


class _Stored(Struct, frozen=True):
    worn_s: float
    """The period's time worn when it was recomputed. Another value shows that EEG has been added since."""
    values: LeadMedians


def config_with(like: Config, settings: Settings) -> Config:
    """Describe a run that would measure the same EEG with other settings."""
    config = replace(like, run="", settings=settings.stored(), delay_s=settings.delay_s)
    return replace(config, run=hashlib.sha256(msgspec.json.encode(config)).hexdigest()[:12])


def file_for(folder: Path, period: Period, values: LeadMedians) -> tuple[Path, str]:
    """Return the path and the text of the file that keeps a period's medians."""
    path = folder / _FOLDER / f"{_name(period)}.{values.config.run}.json"
    return path, msgspec.json.encode(_Stored(period.worn_s, values)).decode()


class Recomputed:
    """A folder's recomputed medians, by period."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / _FOLDER
        self._files: dict[str, dict[str, bytes]] = {}  # By period and by file, the latest first.
        self._listed: list[tuple[int, str]] = []

    def look(self) -> bool:
        """Read the files, and tell whether they have changed."""
        listed = []
        with suppress(OSError):
            listed = sorted(
                ((path.stat().st_mtime_ns, path.name) for path in self._folder.glob("*.json")), reverse=True
            )
        if listed == self._listed:
            return False
        self._listed = listed
        self._files = {}
        for _, name in listed:
            with suppress(OSError):
                self._files.setdefault(name.partition(".")[0], {})[name] = (self._folder / name).read_bytes()
        return True

    def of(self, period: Period) -> list[LeadMedians]:
        found = []
        for content in self._files.get(_name(period), {}).values():
            with suppress(msgspec.DecodeError):
                stored = msgspec.json.decode(content, type=_Stored)
                found += [stored.values] * (abs(stored.worn_s - period.worn_s) <= 60 + 0.02 * period.worn_s)
        return found


def _name(period: Period) -> str:
    return f"{period.date}-{period.part}-{period.start:.0f}"
