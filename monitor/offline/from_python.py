"""`entrowatch.analyze`: the command's table, for paths, a BIDS dataset, a `Raw`, `Epochs` or an array."""

import csv
import io
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import GeneratorType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...devices.files import EegFile, open_file
from ...devices.files.arrays import open_array
from ...devices.files.eegfile import naming_errors
from ...devices.files.mne_objects import OpenedEpochs, open_epochs, open_raw
from ...stream.errors import EntrowatchError
from ...stream.messages import DECIMALS
from ...stream.pipeline import WHOLE, Span
from ...stream.protocols.papers import protocol_named
from ...stream.setting_fields import Option, naming_arguments, options_of, refuse_unknown, with_arguments
from ...stream.settings import Settings
from ...stream.source import Marker
from ...stream.source.hints import Hints
from ...stream.source.units import look_like_volts
from .analysis import Analysis, Recipe
from .analyze import distinct
from .batch import check_recipe, labels
from .dataset import ENTITY_COLUMNS, about, free_name, recordings
from .recorded import settings_as_recorded
from .trials import Trials

if TYPE_CHECKING:
    import pandas as pd

_OWN = {"start": "start_s", "duration": "duration_s"}
_OWN |= {name: name for name in ("protocol", "by", "events", "tmin", "tmax", "task")}
_ARGUMENTS = {declared.flag: item.name for group in (Settings, Hints) for item, declared in options_of(group)} | _OWN
_TEXT_COLUMNS = ("file", "time", "annotation", "condition", "channel", "reason")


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
    events: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    task: str | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """Analyse recordings, and return the table that `entrowatch analyze` writes.

    Parameters
    ----------
    source : path, mne.io.Raw, mne.Epochs, a list of those, or array of shape (channels, n) or (n,)
        A path may be the root of a BIDS dataset. Bad channels are left out, and `BAD_` spans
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
    by : {"annotation", "event"}, optional
        Give one row for each condition and lead: the mean of the reliable windows within it. With "event",
        entrowatch's own events, such as alarms, count as conditions too.
    start_s, duration_s : float, optional
        Analyse only this part.
    stream : str, optional
        The stream of an XDF file, or the variable of a MATLAB file.
    headset : str, optional
        The board that wrote a BrainFlow file.
    events : str, sequence of str, or MNE's array of events, optional
        Give one row for each trial and lead. A name is an annotation's or a trigger channel's.
    tmin, tmax : float, optional
        A trial's start and end, in seconds from its event. `Epochs` are taken whole by default.
    task : str, optional
        Of a BIDS dataset, take only this task.
    **settings
        Any field of `Settings`, such as `window_s`, `hop_s` or `measures`.

    Returns
    -------
    pandas.DataFrame
        A row for each window or trial, and lead, with any entities of BIDS and metadata of epochs last.
        A value is reliable where `quality` is 50 or more; otherwise `reason`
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
        by = by if by is None else Option("by", "", str, choices=("annotation", "event")).parse(by)
        sources = _sources(source, task)
        paths = [each for each in sources if isinstance(each, Path)]
        recorded = settings_as_recorded(paths, settings) if len(sources) == 1 and not protocol else None
        recipe = Recipe(
            settings=recorded or Settings(**settings),
            hints=hints,
            protocol=protocol_named(str(protocol).lower()).name if protocol else None,
            span=span,
            by_annotation=by is not None,
            with_incidental=by == "event",
        )
        request = _Options(recipe, settings, events, tmin, tmax)
        if len(sources) == 1:
            tables = [_table(sources[0], None, request)]
            failed = []
        else:
            tables, failed = _tables(sources, request)
        table = _joined(tables, failed)
    for one in tables:
        for note in one.notes:
            warnings.warn(f"{one.label}: {note}", stacklevel=2)
    for failure in failed:
        warnings.warn(f"Left out: {failure['error']}", stacklevel=2)
    return table


class _Options(NamedTuple):
    recipe: Recipe
    given: dict[str, Any]
    """The settings that the user named."""
    events: Any
    tmin: float | None
    tmax: float | None


class _Table(NamedTuple):
    source: Any
    label: str
    frame: "pd.DataFrame"
    recipe: Recipe
    understood: str
    notes: list[str]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_epochs(source: Any) -> bool:
    return hasattr(source, "event_id") and hasattr(source, "drop_log")


def _sources(source: Any, task: str | None) -> list[Any]:
    """Make a list of recordings from one, from several, or from a dataset. A list of numbers is one."""
    items: list[Any] = list(source) if isinstance(source, list | tuple | GeneratorType) else []
    if not (items and all(_is_path(item) or hasattr(item, "ch_names") for item in items)):
        items = [items if isinstance(source, GeneratorType) else source]
    if isinstance(items[0], list | tuple) and not items[0]:
        raise EntrowatchError("source is empty. Name at least one recording.")
    items = [Path(item).expanduser() if isinstance(item, str | os.PathLike) else item for item in items]
    paths = [item for item in items if isinstance(item, Path)]
    if len(paths) == len(items):
        return distinct(recordings(paths, None if task is None else str(task)))
    if task is not None:
        raise EntrowatchError("--task chooses among the recordings of a BIDS dataset. Give its path as the source.")
    return items


def _tables(sources: list[Any], request: _Options) -> tuple[list[_Table], list[dict[str, str]]]:
    """Analyse each recording. Return the tables and the failures, and raise an error only if all fail."""
    are_paths = all(isinstance(source, Path) for source in sources)
    names = labels(sources) if are_paths else [f"recording {k}" for k in range(len(sources))]
    tables = []
    failed = []
    for source, label in zip(sources, names, strict=True):
        try:
            tables.append(_table(source, label, request))
        except EntrowatchError as error:
            text = with_arguments(error.for_command, _ARGUMENTS)
            failed.append({"file": label, "error": text if label in text else f"{label}: {text}"})
    if not tables:
        raise EntrowatchError(f"None of the {len(sources)} recordings could be analysed. {failed[0]['error']}")
    return tables, failed


def _table(source: Any, label: str | None, request: _Options) -> _Table:
    recipe = request.recipe
    epochs = open_epochs(source, recipe.hints) if _is_epochs(source) else None
    trials = _trials_of_epochs(epochs, request) if epochs else _trials_of_events(source, request)
    if trials:
        recipe = replace(recipe, trials=trials, settings=trials.fitted(recipe.settings, request.given))
    notes: list[str] = []
    check_recipe(recipe, notes.append)
    recording = epochs.file if epochs else _open(source, recipe.hints)
    label = label or recording.info.name
    analysis = Analysis(recording, label, recipe)
    frame = _frame(recipe.columns(), analysis)
    if epochs:
        frame = _with_metadata(frame.drop(columns="onset"), epochs.metadata)
    result = analysis.result()
    return _Table(
        source=source,
        label=label,
        frame=frame,
        recipe=recipe,
        understood=with_arguments(result.understood, _ARGUMENTS),
        notes=[with_arguments(note, _ARGUMENTS) for note in notes + result.notes],
    )


def _trials_of_epochs(epochs: OpenedEpochs, request: _Options) -> Trials | None:
    if request.events is not None or request.recipe.span != WHOLE:
        raise EntrowatchError('Choose among epochs before the call, as with epochs["left"], and not by its arguments.')
    tmin = epochs.tmin if request.tmin is None else request.tmin
    tmax = epochs.tmax if request.tmax is None else request.tmax
    trials = Trials.of(None, tmin, tmax, epochs.events)
    slack_s = 1 / epochs.file.info.fs
    if trials and not (epochs.tmin - slack_s <= trials.tmin and trials.tmax <= epochs.tmax + slack_s):
        raise EntrowatchError(
            f"--tmin and --tmax must lie within the epochs, from {epochs.tmin:g} to {epochs.tmax:g} s."
        )
    return trials


def _trials_of_events(source: Any, request: _Options) -> Trials | None:
    """Take names, or MNE's array of events, whose samples count from the start of the acquisition."""
    events = request.events
    if np.ndim(events) < 2:
        names = [events] if isinstance(events, str | int) else events
        return Trials.of(names, request.tmin, request.tmax)
    table = np.asarray(events)
    if not hasattr(source, "first_samp") or table.shape[1:] != (3,) or table.dtype.kind not in "iu" or not len(table):
        raise EntrowatchError("--events must be names or, for a Raw, MNE's array with a row for each event.")
    seconds = (table[:, 0] - source.first_samp) / source.info["sfreq"]
    given = tuple(Marker(float(at), str(code)) for at, code in zip(seconds, table[:, 2], strict=True))
    return Trials.of(None, request.tmin, request.tmax, given)


def _with_metadata(frame: "pd.DataFrame", metadata: "pd.DataFrame | None") -> "pd.DataFrame":
    """Add each trial's metadata. If that has a `condition` of its own, the event's name moves to `event`."""
    if metadata is None:
        return frame
    if "condition" in metadata:
        frame = frame.rename(columns={"condition": "event"})
    taken = list(frame.columns)
    return frame.join(metadata.reset_index(drop=True).rename(columns=lambda name: free_name(name, taken)), on="trial")


def _joined(tables: list[_Table], failed: list[dict[str, str]]) -> "pd.DataFrame":
    import pandas as pd

    first = tables[0]
    if any(one.recipe.record() != first.recipe.record() for one in tables):
        raise EntrowatchError("The recordings' trials differ in length. Give --tmin and --tmax that fit them all.")
    paths = [one.source if isinstance(one.source, Path) else Path() for one in tables]
    further = pd.DataFrame(about(paths, list(first.frame.columns))).replace("", None)
    for column in further.columns.difference(ENTITY_COLUMNS):
        with suppress(ValueError):
            further[column] = pd.to_numeric(further[column])
    table = pd.concat([one.frame for one in tables], ignore_index=True)
    of_each_row = np.repeat(np.arange(len(tables)), [len(one.frame) for one in tables])
    for column in further.columns:
        table[column] = further[column].to_numpy()[of_each_row]
    table.attrs = {
        "understood": "\n".join(one.understood for one in tables),
        "notes": [note if len(tables) == 1 else f"{one.label}: {note}" for one in tables for note in one.notes],
        **first.recipe.record(),
        "failed": failed,
    }
    return table


def _open(source: Any, hints: Hints) -> EegFile:
    if isinstance(source, Path):
        return open_file(source, hints)
    if hasattr(source, "get_data") and hasattr(source, "n_times"):
        return open_raw(source, hints)
    if hasattr(source, "info") and hasattr(source, "ch_names"):
        raise EntrowatchError(f"source must be a Raw or Epochs, not {type(source).__name__}.")
    with naming_errors(Path("array")):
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
    """Open an array. With `typed`, every row counts as EEG, whatever its name."""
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
    """Build the DataFrame from CSV text, which takes far less memory than lists, and rounds as the command does."""
    import pandas as pd

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([f"{value:.{DECIMALS}f}" if isinstance(value, float) else value for value in row] for row in rows)
    text.seek(0)
    missing = {column: [""] if column in _TEXT_COLUMNS else ["", "nan", "inf", "-inf"] for column in columns}
    return pd.read_csv(text, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=missing)  # pyright: ignore
