"""`entrowatch.analyze`: the command's table, for a `Raw`, a path or an array."""

import csv
import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...devices.files import EegFile, open_file
from ...devices.files.arrays import open_array
from ...devices.files.eegfile import naming_faults
from ...devices.files.mne_raw import open_raw
from ...stream.errors import EntrowatchError
from ...stream.messages import DECIMALS
from ...stream.pipeline import Span
from ...stream.protocols.papers import protocol_named
from ...stream.setting_fields import Option, naming_arguments, options_of, refuse_unknown, with_arguments
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ...stream.source.units import look_like_volts
from .analysis import Analysis, Recipe
from .batch import check_recipe
from .recorded import settings_as_recorded

if TYPE_CHECKING:
    import pandas as pd

_OWN = {"start": "start_s", "duration": "duration_s", "protocol": "protocol", "by": "by"}
_ARGUMENTS = {declared.flag: item.name for group in (Settings, Hints) for item, declared in options_of(group)} | _OWN
_TEXT_COLUMNS = ("file", "time", "annotation", "channel", "reason")


def analyze(
    source: Any,
    *,
    fs: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | float | None = None,
    protocol: str | None = None,
    by: str | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    stream: str | None = None,
    headset: str | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """Analyse a recording, and return the table that `entrowatch analyze` writes.

    Parameters
    ----------
    source : mne.io.Raw, path, or array of shape (channels, n) or (n,)
        A `Raw` brings its units, names and annotations. Its bad channels are left out, and its `BAD_` spans
        masked. An array is in microvolts, with NaN or a mask where it is unusable. A DataFrame is taken as
        an array with a column for each channel.
    fs : float, optional
        The sampling rate in Hz, for an array or a file that does not state it.
    channels : sequence of str, optional
        The channels to use; by default, all EEG. For an array, a name for each row.
    unit : str or float, optional
        "V", "mV", "uV", "nV", a device such as "mindwave", or the microvolts in one count.
    protocol : {"tsai", "abasolo", "frantzidis", "hht"}, optional
        A paper's analysis on separate clean epochs, in place of the sliding window.
    by : {"annotation"}, optional
        Give one row for each condition and lead: the mean of the reliable windows wholly within it.
    start_s, duration_s : float, optional
        Analyse only this part.
    stream : str, optional
        The stream of an XDF file, or the variable of a MATLAB file.
    headset : str, optional
        The board that wrote a BrainFlow file.
    **settings
        Any field of `Settings`, such as `window_s`, `hop_s` or `measures`.

    Returns
    -------
    pandas.DataFrame
        A row for each window and lead. A value is reliable where `quality` is 50 or more; otherwise `reason`
        says why not. `attrs` holds what was `understood` of the source, the `notes` and the `parameters`.

    Raises
    ------
    EntrowatchError
        If the source can't be read, or an argument is wrong. What may spoil the result is a warning.

    Examples
    --------
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * np.arange(60 * 256) / 256)
    >>> eeg = alpha + np.random.default_rng(0).normal(0, 5, alpha.shape)
    >>> table = analyze(eeg, fs=256, channels=["O1"], hop_s=30)
    >>> table[["seconds", "channel", "sampen", "quality"]].round(1)
       seconds channel  sampen  quality
    0     30.0      O1     1.7      100
    1     60.0      O1     1.7      100
    """
    refuse_unknown(settings, Settings, ("fs", "channels", "unit", "stream", "headset", *_OWN.values()))
    with naming_arguments(Settings, Hints, **_OWN):
        hints = Hints(channels=() if channels is None else channels, fs=fs, unit=unit, stream=stream, headset=headset)  # pyright: ignore[reportArgumentType]
        span = Span(
            start_s=Option("start", "", low=0, high=1e9).parse(start_s),
            duration_s=None if duration_s is None else Option("duration", "", low=0.01, high=1e9).parse(duration_s),
        )
        is_path = isinstance(source, str | os.PathLike)
        recorded = settings_as_recorded([Path(source).expanduser()], settings) if is_path and not protocol else None
        recipe = Recipe(
            settings=recorded or Settings(**settings),
            hints=hints,
            protocol=protocol_named(str(protocol).lower()).name if protocol else None,
            span=span,
            by_annotation=by is not None and bool(Option("by", "", str, choices=("annotation",)).parse(by)),
        )
        notes: list[str] = []
        check_recipe(recipe, notes.append)
        recording = _open(source, hints)
        analysis = Analysis(recording, recording.info.name, recipe)
        table = _frame(recipe.columns(), analysis)
    result = analysis.result()
    notes = [with_arguments(note, _ARGUMENTS) for note in notes + result.notes]
    table.attrs = {"understood": with_arguments(result.understood, _ARGUMENTS), "notes": notes, **recipe.record()}
    for note in notes:
        warnings.warn(f"{recording.info.name}: {note}", stacklevel=2)
    return table


def _open(source: Any, hints: Hints) -> EegFile:
    if isinstance(source, str | os.PathLike):
        return open_file(Path(source).expanduser(), hints)
    if hasattr(source, "get_data") and hasattr(source, "n_times"):
        return open_raw(source, hints)
    if hasattr(source, "info") and hasattr(source, "ch_names"):
        raise EntrowatchError(f"source must be continuous, as a Raw is, not {type(source).__name__}.")
    with naming_faults(Path("array")):
        if hasattr(source, "columns"):
            return _open_array(_numbers(source).T, [str(name) for name in source.columns], hints, typed=False)
        return _open_array(_numbers(source), hints.channels, replace(hints, channels=()), typed=True)


def _numbers(source: Any) -> np.ma.MaskedArray:
    try:
        samples = np.ma.atleast_2d(np.ma.asarray(source, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise EntrowatchError(f"source must be an MNE Raw, a path or an array of numbers: {error}.") from None
    return samples


def _open_array(samples: np.ma.MaskedArray, names: Sequence[str], hints: Hints, typed: bool) -> EegFile:
    """With `typed`, every row is EEG, whatever its name."""
    if samples.ndim != 2 or len(samples) > samples.shape[1]:
        advice = " Transpose it." if samples.ndim == 2 and samples.size > 1 else ""
        raise EntrowatchError(f"Its shape must be (channels, samples), not {samples.shape}.{advice}")
    if names and len(names) != len(samples):
        raise EntrowatchError(f"--channels must have a different name for each of its {len(samples)} rows.")
    values = samples.filled(np.nan)
    if hints.unit is None and hints.fs and look_like_volts(values[:, : round(60 * hints.fs)], hints.fs):
        raise EntrowatchError('Its samples look like volts. Give unit="V", or pass microvolts.')
    if typed:
        hints = replace(hints, channels=tuple(names))
    file = open_array(values, Path("array"), "array", hints, labels=names, unit="µV")
    if not typed or not np.ma.is_masked(samples):
        return file
    masked = np.ma.getmaskarray(samples)
    return replace(file, info=replace(file.info, mask=lambda first, stop: masked[:, first:stop]))


def _frame(columns: list[str], rows: Analysis) -> "pd.DataFrame":
    """By way of text, which takes a fraction of the memory of lists, and rounds as the command does."""
    import pandas as pd

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([f"{value:.{DECIMALS}f}" if isinstance(value, float) else value for value in row] for row in rows)
    text.seek(0)
    missing = {column: [""] if column in _TEXT_COLUMNS else ["", "nan", "inf", "-inf"] for column in columns}
    return pd.read_csv(text, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=missing)  # pyright: ignore
