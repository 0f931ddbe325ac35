"""The formats that MNE reads: how each is recognised, and which of its files to give to MNE."""

import gzip
import re
import struct
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.source.hints import Hints
from .arrays import refuse_what_crashes
from .eegfile import EegFile
from .mne_objects import from_raw, through_mne


@dataclass(frozen=True)
class _Format:
    reader: str
    """The end of the reader's name, after `mne.io.read_raw_`."""
    start: bytes = b""
    """A pattern for the first bytes of its main file."""
    suffixes: tuple[str, ...] = ()
    """The suffixes of its main file, for a format that its content does not identify."""
    parts: dict[str, str] = field(default_factory=dict)
    """The main file's suffix, by the suffix of each of the format's other files."""
    beside: tuple[str, ...] = ()
    """Suffixes, one of which must be found beside a main file that is known only by its own suffix."""
    options: dict[str, Any] = field(default_factory=dict)


_FORMATS = {
    "BrainVision": _Format(
        "brainvision",
        start=rb"(?:\xef\xbb\xbf)?\s*Brain ?Vision .{0,40}Header File",
        parts={".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr"},
    ),
    "FIF": _Format(
        "fif",
        start=rb"\0\0\0\x64\0\0\0\x1f",
        suffixes=(".fif.gz",),
        options={"allow_maxshield": True, "on_split_missing": "ignore"},
    ),
    "EEGLAB": _Format("eeglab", parts={".fdt": ".set"}),
    "Nicolet": _Format(
        "nicolet", suffixes=(".data",), beside=(".head",), parts={".head": ".data"}, options={"ch_type": "eeg"}
    ),
    "Nihon Kohden": _Format(
        "nihon", start=rb"(?:EEG-\d{4}|QI-403A|DAE-2100)", parts={".pnt": ".eeg", ".21e": ".eeg", ".log": ".eeg"}
    ),
    "Neuroscan CNT": _Format("cnt", start=rb"Version 3\.0\0"),
    "ANT CNT": _Format("ant", start=rb"(?s)(?:RIFF.{4}|RF64.{8})CNT "),
    "GDF": _Format("gdf", start=rb"GDF [012]\.\d"),
    "NEDF": _Format("nedf", start=rb"(?s).{0,80}<nedf>", suffixes=(".nedf",)),
    "Persyst": _Format("persyst", suffixes=(".lay",), parts={".dat": ".lay"}),
    "Curry": _Format(
        "curry",
        suffixes=(".cdt", ".dat"),
        beside=(".cdt.dpa", ".cdt.dpo", ".dap"),
        parts={".dpa": "", ".dpo": "", ".dap": ".dat", ".rs3": ".dat"},
    ),
    "EGI": _Format("egi", suffixes=(".raw", ".egi")),
    "BCI2000": _Format("bci2k", start=rb"BCI2000V=|HeaderLen="),
    "Blackrock NSx": _Format("nsx", start=rb"NEURALCD|BRSMPGRP"),
    "eXimia": _Format("eximia", suffixes=(".nxe",)),
    "KIT": _Format("kit", suffixes=(".sqd", ".con")),
    "CTF": _Format("ctf"),
    "MEF": _Format("mef"),
}
# A file with one of these suffixes is never a table, and can't be read without a file of the other suffix.
_NEEDS = {".vmrk": ".vhdr", ".fdt": ".set", ".head": ".data", ".cdt": ".cdt.dpa", ".dap": ".dat", ".rs3": ".dat"}
_NEEDS_IF_BINARY = {".eeg": ".vhdr", ".data": ".head"}


def mne_format(path: Path, start: bytes) -> tuple[str, Path] | None:
    """Return the format and its main file, if `path` is one of these formats or a part of one."""
    for name, known in _FORMATS.items():
        main = _beside(path, known.parts.get(path.suffix.lower()))
        if known.start and re.match(known.start, start):
            return name, main or path
    for name, known in _FORMATS.items():
        is_whole = not known.beside or any(_beside(path, suffix) for suffix in known.beside)
        may_be = b"\0" in start or path.suffix.lower() not in (".raw", ".con")
        if path.name.lower().endswith(known.suffixes) and is_whole and may_be:
            return name, path
    for name, known in _FORMATS.items():
        main = _beside(path, known.parts.get(path.suffix.lower()))
        if main and (not known.start or _starts_with(main, known.start)):
            return name, main
    needs = _NEEDS | _NEEDS_IF_BINARY if b"\0" in start else _NEEDS
    suffix = needs.get(path.suffix.lower())
    if suffix:
        raise EntrowatchError(
            f"It needs {path.with_suffix(suffix).name} beside it. Copy that too, or export it as EDF."
        )
    return None


def open_with_mne(path: Path, format_name: str, hints: Hints) -> EegFile:
    import defusedxml.ElementTree  # noqa: F401  MNE 1.10 uses it without importing it.
    from mne import io

    known = _FORMATS[format_name]
    if format_name == "EEGLAB" and _starts_with(path, b"MATLAB 7.3") and not find_spec("pymatreader"):
        raise EntrowatchError(
            "It is in MATLAB's 7.3 format, which needs the package pymatreader. Install that, or export it as EDF."
        )
    options = known.options | (_neuroscan_options(path) if known.reader == "cnt" else {})
    with through_mne(format_name):
        if format_name == "EEGLAB":
            refuse_what_crashes(path)
        elif format_name == "FIF":
            _refuse_loops(path)
        raw = getattr(io, f"read_raw_{known.reader}")(path, **options)
    return from_raw(raw, path, format_name, hints)


def _neuroscan_options(path: Path) -> dict[str, str]:
    """Tell the width of a sample from the samples, where the header does not count them.

    In EEG of 32 bits the upper half of a sample hardly moves, while the lower half does.
    """
    with path.open("rb") as file:
        header = file.read(900).ljust(900, b"\0")
        (channels,) = struct.unpack_from("<H", header, 370)
        (samples,) = struct.unpack_from("<i", header, 864)
        if samples > 0 or not channels:
            return {}
        file.seek(75 * channels, 1)
        data = file.read(2**22)
    rows = len(data) // (4 * channels)
    if rows < 2:
        return {}
    halves = np.frombuffer(data, "<i2", 2 * rows * channels).reshape(rows, channels, 2).astype(np.int32)
    lower_still, upper_still = (np.abs(np.diff(halves, axis=0)) <= 1).mean(axis=(0, 1))
    if upper_still < 0.9:
        return {"data_format": "int16"}
    if lower_still < 0.6:
        return {"data_format": "int32"}
    raise EntrowatchError("Neither its header nor its samples tell whether they have 16 bits or 32. Export it as EDF.")


def _beside(path: Path, suffix: str | None) -> Path | None:
    """Return the neighbouring file with that suffix, in lower or upper case."""
    if suffix is None:
        return None
    spellings = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((other for other in spellings if other.is_file()), None)


def _starts_with(path: Path, pattern: bytes) -> bool:
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(256)))


def _refuse_loops(path: Path) -> None:
    """Refuse a FIF file whose chain of tags points back into itself, which MNE would follow for ever."""
    jumps: set[int] = set()
    at = 0
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        while at >= 0 and file.seek(at) == at and len(tag := file.read(16)) == 16:
            size, following = struct.unpack(">8xii", tag)
            if size < 0 or following in jumps:
                raise ValueError(f"it is damaged near byte {at:,}")
            if following:
                jumps.add(following)
            at = following or at + 16 + size
