"""Samples that come as a bare array: from Python, or in a WAV, NumPy or MATLAB file."""

import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, SourceInfo
from ...stream.source.channels import MAX_CHANNELS, pick_channels
from ...stream.source.hints import Hints
from ...stream.source.units import UNSCALED
from ..boards import numbered
from .eegfile import EegFile, assemble, check_rate, piece_length
from .table.columns import number_role

_RATE_NAME = re.compile(r"(?i)(?:.*\.)?(?:fs|sr|srate|sfreq|fsample|sampl(?:e|ing)_?(?:rate|freq\w*))")
_FEWEST_SAMPLES = 100
_JUDGED_SAMPLES = 20_000
_EEGLAB_VARIABLES = ({"EEG"}, {"ALLEEG"}, {"nbchan", "pnts", "srate"})


def open_array(
    samples: NDArray[Any],
    path: Path,
    format_name: str,
    hints: Hints,
    *,
    labels: Sequence[str] = (),
    kinds: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str = "",
) -> EegFile:
    """Open samples of shape (channels, n). `fs` and `unit` are what the source states."""
    fs = fs or hints.fs
    if fs is None:
        raise EntrowatchError("It states no rate. Give the sampling rate with --fs.")
    check_rate(fs)
    picked = pick_channels(labels or numbered(len(samples)), kinds, wanted=hints.channels)
    rows = list(picked.indices)

    def chunks() -> Iterator[Chunk]:
        length = piece_length(fs, len(rows))
        for first in range(0, samples.shape[1], length):
            piece = np.asarray(samples[rows, first : first + length], np.float64)
            yield Chunk(piece, (first + np.arange(piece.shape[1])) / fs)

    info = SourceInfo(
        name=path.name,
        format=format_name,
        fs=fs,
        channels=picked.names,
        left_out=picked.left_out,
        dated=False,
        exact=True,
        duration_s=samples.shape[1] / fs,
    )
    return assemble(path, hints, info, [unit] * len(rows), chunks)


def open_wav(path: Path, hints: Hints) -> EegFile:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                fs, samples = wavfile.read(path, mmap=True)
            except ValueError as error:  # A cut file, or one of 24 bits, which come shifted to fill 32.
                fs, samples = wavfile.read(path)
                samples = samples >> 8 if "3-byte" in str(error) else samples
    except Exception as error:  # SciPy has no one error for a damaged file.
        raise EntrowatchError(f"It cannot be read as WAV ({error}). Save it as plain PCM.") from None
    return open_array(np.atleast_2d(samples.T), path, "WAV", hints, fs=float(fs), unit=UNSCALED)


def open_numpy(path: Path, hints: Hints) -> EegFile:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            variables = {path.stem: loaded}
        else:
            with loaded:
                variables = dict(loaded)
    except Exception as error:  # NumPy has no one error for a damaged file.
        raise EntrowatchError(f"It cannot be read as a NumPy array of numbers ({error}). Save it again.") from None
    return open_variables(variables, path, "NumPy array", hints)


def open_variables(variables: Mapping[str, Any], path: Path, format_name: str, hints: Hints) -> EegFile:
    """Open the only array among the variables, or the one that --stream names. Time runs along its longer side."""
    numbers = {name: np.squeeze(value) for name, value in variables.items() if _is_numeric(value)}
    rates = [float(value) for name, value in numbers.items() if value.ndim == 0 and _RATE_NAME.fullmatch(name)]
    arrays = {name: value for name, value in numbers.items() if value.size >= _FEWEST_SAMPLES}
    chosen = [array for name, array in arrays.items() if hints.stream in (None, name)]
    if len(chosen) != 1:
        listed = "; ".join(f"{name}, of shape {array.shape}" for name, array in list(arrays.items())[:20])
        advice = f"Choose one with --stream: {listed}." if arrays else "Save the EEG as one array of numbers."
        raise EntrowatchError(f"It does not hold exactly one array of samples. {advice}")
    samples = np.atleast_2d(chosen[0])
    if samples.ndim > 2 or min(samples.shape) > MAX_CHANNELS:
        raise EntrowatchError(
            f"Its array has the shape {samples.shape}, which is not channels by samples. "
            "Save one continuous recording, not epochs."
        )
    samples = samples.T if len(samples) > samples.shape[1] else samples
    roles = [number_role("", np.asarray(row[:_JUDGED_SAMPLES], np.float64)) for row in samples]
    kinds = ["other" if role in ("time", "counter") else "" for role in roles]
    return open_array(samples, path, format_name, hints, kinds=kinds, fs=rates[0] if len(rates) == 1 else None)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float) or (hasattr(value, "dtype") and value.dtype.kind in "iuf")


def is_matlab(start: bytes) -> bool:
    return start.startswith(b"MATLAB ") and b"MAT-file" in start


def matlab_variables(path: Path, start: bytes) -> dict[str, Any] | None:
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
