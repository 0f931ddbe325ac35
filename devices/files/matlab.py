"""MATLAB files: an EEGLAB data set, or plain variables."""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from ...stream.errors import EntrowatchError

_EEGLAB_VARIABLES = ({"EEG"}, {"ALLEEG"}, {"nbchan", "pnts", "srate"})


def is_matlab(start: bytes) -> bool:
    return start.startswith(b"MATLAB ") and b"MAT-file" in start


def plain_variables(path: Path, start: bytes) -> dict[str, Any] | None:
    """Return a MATLAB file's variables, or None if it is an EEGLAB data set."""
    if path.suffix.lower() == ".set":
        return None
    if start.startswith(b"MATLAB 7.3"):
        raise EntrowatchError("It is in MATLAB's 7.3 format, which is not read. Save it with save(..., '-v7').")
    from scipy.io import loadmat

    try:
        refuse_what_crashes(path)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path, appendmat=False, simplify_cells=True)
    except Exception as error:  # SciPy has no one error for a damaged file.
        raise EntrowatchError(f"It cannot be read as a MATLAB file ({error}). Save it again.") from None
    named_as_eeglab = any(names <= set(variables) for names in _EEGLAB_VARIABLES)
    if named_as_eeglab and not hasattr(variables.get("EEG"), "dtype"):
        return None
    return _flattened({name: value for name, value in variables.items() if not name.startswith("__")})


def refuse_what_crashes(path: Path) -> None:
    """Load the file in another process first, since SciPy's reader can crash Python on a damaged one."""
    trial = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"
    ending = subprocess.run([sys.executable, "-P", "-c", trial, path], capture_output=True, check=False)
    # Status 1 is an ordinary exception, which the next reader will raise too, or get round.
    if ending.returncode not in (0, 1):
        raise ValueError("it is damaged")


def _flattened(variables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn a struct's fields into variables named `struct.field`."""
    flat = {}
    for name, value in variables.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
