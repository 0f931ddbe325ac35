"""Choose a file's reader by its first bytes, or name a format that is not read and say what to do."""

import os
import re
from functools import partial
from pathlib import Path

from ...stream.errors import EntrowatchError
from ...stream.source.hints import Hints
from .arrays import is_matlab, matlab_variables, open_numpy, open_variables, open_wav
from .edf import is_edf, open_edf
from .eegfile import EegFile, naming_errors
from .folder import open_folder
from .mne_formats import mne_format, open_with_mne
from .openbci_card import card_channels, open_card
from .sidecars import open_with_sidecars
from .table.reader import open_table
from .xdf import open_xdf
from .xdf_chunks import MAGIC as XDF_MAGIC

_NO_HINTS = Hints()
_FOLDER_FORMATS = {".mff": "EGI", ".mefd": "MEF", ".ds": "CTF"}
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


def is_recording_folder(path: Path) -> bool:
    """Tell whether a path is a recording folder. Any folder counts, unless it has another format's suffix."""
    return path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS


def open_file(path: str | os.PathLike[str], hints: Hints = _NO_HINTS) -> EegFile:
    """Understand an EEG file from its beginning, and give its samples in pieces.

    Parameters
    ----------
    path : str or path
        A file in any format of docs/files.md, or a recording folder.
    hints : Hints, optional
        What the file does not say, such as its rate or unit.

    Returns
    -------
    EegFile
        `info` is what was understood, and `chunks()` gives the samples in microvolts.

    Raises
    ------
    EntrowatchError
        If the file can't be read. The message says why, and what to do.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "rest.csv")
    ...     _ = path.write_text("time,O1 (uV)\\n" + "".join(f"{k / 250},{k * 37 % 50}\\n" for k in range(500)))
    ...     print(open_file(path).info.describe())
    rest.csv: table, 250 Hz, µV, 1 channel: O1.
    """
    path = Path(path)
    with naming_errors(path):
        if is_recording_folder(path):
            return open_folder(path, hints)
        if path.is_dir():
            return open_with_mne(path, _FOLDER_FORMATS[path.suffix.lower()], hints)
        if path.exists() and not path.is_file():
            raise EntrowatchError(f"{path.name} is a pipe or a device. Save the recording to a file first.")
        with path.open("rb") as file:
            start = file.read(256)
        if not start:
            raise EntrowatchError(f"{path.name} is empty. Check that the recording was saved.")
        return open_with_sidecars(path, hints, partial(_open, path, start))


def _open(path: Path, start: bytes, hints: Hints) -> EegFile:
    if is_edf(start):
        return open_edf(path, hints)
    if start.startswith(XDF_MAGIC):
        return open_xdf(path, hints)
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return open_wav(path, hints)
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npz":
        return open_numpy(path, hints)
    if is_matlab(start):
        variables = matlab_variables(path, start)
        if variables is None:
            return open_with_mne(path, "EEGLAB", hints)
        return open_variables(variables, path, "MATLAB array", hints)
    found = mne_format(path, start)
    if found:
        format_name, main = found
        return open_with_mne(main, format_name, hints)
    with path.open("rb") as file:
        channels = card_channels(file.read(4096))
    if channels:
        return open_card(path, channels, hints)
    _refuse_unsupported(path, start)
    return open_table(path, hints)


def _refuse_unsupported(path: Path, start: bytes) -> None:
    found = [(what, advice) for what, pattern, advice in _BY_START if re.match(pattern, start)]
    if path.suffix.lower() in _BY_SUFFIX:
        found.append(_BY_SUFFIX[path.suffix.lower()])
    for what, advice in found:
        raise EntrowatchError(f"It is {what}, which entrowatch does not read. {advice}")
