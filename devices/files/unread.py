"""Formats that are not read, so that a refusal can name one and say what to do."""

import re
from pathlib import Path

from ...stream.errors import EntrowatchError

_TO_EDF = "Export it as EDF from the program that wrote it."
_TO_TABLE = "Save its samples as CSV with one row for each, or pass them to entrowatch.analyze in Python."
_UNPACK = "Unpack it first."
_NOT_EEG = "Name the recording itself."

# Each row has a format's description, a pattern for its first bytes, and what to do.
_BY_START = (
    ("JSON", rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)*\{\s*"|\s*\[\s*\[|\s*\[\s*-?[\d.]+\s*,\s*-?\d', _TO_TABLE),
    ("a web page or XML", rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml)", _NOT_EEG),
    ("a Git LFS pointer, not the file", rb"version https://git-lfs", "Fetch the file with `git lfs pull`."),
    ("a git-annex pointer, not the file", rb"[./]*(?:\.git)?/annex/objects/", "Fetch the file with `datalad get`."),
    ("HDF5, as in NWB or OpenSignals", rb"\x89HDF\r\n", _TO_TABLE),
    ("Parquet", rb"PAR1", _TO_TABLE),
    ("a Python pickle", rb"\x80[\x02-\x05][\x95}\]c(]", _TO_TABLE),
    ("an SQLite database", rb"SQLite format 3\0", "If it is entrowatch.db, name the folder that holds it."),
    ("Micromed TRC", rb"\* MICROMED", _TO_EDF),
    ("a PDF or a picture", rb"%PDF-|\x89PNG|\xff\xd8\xff", _NOT_EEG),
    ("compressed sound", rb"ID3[\x02-\x04]|fLaC|OggS", "Convert it to WAV."),
    ("an archive", rb"Rar!|7z\xbc\xaf|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", _UNPACK),
)
_BY_SUFFIX = {
    ".muse": ("in Muse's own format", "Convert it to CSV with muse-player."),
    ".ov": ("an OpenViBE stream", "Convert it to EDF or CSV with openvibe-convert."),
    ".e": ("in Nicolet's .e format", _TO_EDF),
    ".erd": ("a Natus recording", _TO_EDF),
    ".acq": ("a BIOPAC recording", _TO_EDF),
    ".poly5": ("a TMSi recording", _TO_EDF),
    ".smr": ("a Spike2 recording", _TO_EDF),
    ".hea": ("a WFDB header", "Convert the record with mit2edf."),
    ".tar": ("an archive", _UNPACK),
    ".tgz": ("an archive", _UNPACK),
}


def refuse_unread(path: Path, start: bytes) -> None:
    found = [(what, advice) for what, pattern, advice in _BY_START if re.match(pattern, start)]
    if path.suffix.lower() in _BY_SUFFIX:
        found.append(_BY_SUFFIX[path.suffix.lower()])
    for what, advice in found:
        raise EntrowatchError(f"It is {what}, which entrowatch does not read. {advice}")
