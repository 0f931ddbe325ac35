"""A folder's BDF+ files. They are the truth: one that the database does not know is listed from its own header."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ..messages import Config, iso_time
from ..settings import Settings
from ..version import VERSION
from .bdf import BdfReader

_NAME = re.compile(r"(\d{6,})-\d{8}T\d{6}Z\.(bdf|part)")
_CONTIGUOUS_S = 0.5


@dataclass(frozen=True)
class RawFile:
    path: Path
    run: str
    position: int
    """The position of the first sample in the run, gaps counted."""
    samples: int
    """The number of samples, without padding. A file that was never closed may hold a few more."""
    start: float
    end: float
    closed: bool

    @property
    def number(self) -> int:
        return int(self.path.name.partition("-")[0])


FILES_QUERY = "SELECT name, run, position, samples, start, end, closed FROM files ORDER BY id"


def from_rows(folder: Path, rows: Iterable[Any]) -> list[RawFile]:
    """Make the files from the rows of `FILES_QUERY`. A name never leads out of the folder."""
    return [RawFile(folder / Path(name).name, *rest) for name, *rest in rows]


def file_name(number: int, start: float) -> str:
    to_the_second = iso_time(start)[:19]
    return f"{number:06}-{re.sub('[-:]', '', to_the_second)}Z.bdf"


def own_paths(folder: Path) -> list[Path]:
    """List the folder's BDF+ files in order. A `.part` stands in for a file whose rename a power cut has lost."""
    named = [path for path in folder.glob("*-*Z.*") if _NAME.fullmatch(path.name)]
    return sorted(path for path in named if path.suffix == ".bdf" or not path.with_suffix(".bdf").exists())


def completed(folder: Path, files: list[RawFile], configs: list[Config]) -> tuple[list[RawFile], list[Config]]:
    """Return the database's files and runs, with whatever the folder holds beyond them."""
    runs = {config.run: config for config in configs}
    listed = {file.path.stem: file for file in files if file.run in runs}
    unknown_before: RawFile | None = None
    for path in own_paths(folder):
        known = listed.get(path.stem)
        if known and known.closed:
            listed[path.stem] = replace(known, path=path)
            unknown_before = None
            continue
        try:
            written = BdfReader(path)
            start, samples = written.extent()
        except (OSError, ValueError):
            continue
        if known:
            end = known.end + (samples - known.samples) / runs[known.run].fs
            listed[path.stem] = replace(known, path=path, samples=samples, end=end)
            unknown_before = None
        elif samples:
            run, position = _place(written, start, unknown_before, runs)
            end = start + samples / written.fs
            listed[path.stem] = RawFile(
                path, run, position=position, samples=samples, start=start, end=end, closed=True
            )
            unknown_before = listed[path.stem]
    return sorted(listed.values(), key=lambda file: file.number), list(runs.values())


def _place(written: BdfReader, start: float, before: RawFile | None, runs: dict[str, Config]) -> tuple[str, int]:
    """Return an unknown file's run and position: after the file before if it can follow that, or in a new run."""
    if before:
        config = runs[before.run]
        gap_s = start - before.end
        if (written.fs, written.channels) == (config.fs, config.channels) and gap_s > -_CONTIGUOUS_S:
            missing = round(gap_s * written.fs) if gap_s > _CONTIGUOUS_S else 0
            return before.run, before.position + before.samples + missing
    run = f"found-{written.path.stem}"
    latest = next(reversed(runs.values()), None)
    runs[run] = Config(
        run=run,
        version=VERSION,
        source="",
        origin=latest.origin if latest else "live",
        fs=written.fs,
        channels=written.channels,
        delay_s=Settings().delay_s,
        settings=latest.settings if latest else asdict(Settings()),
    )
    return run, 0
