"""MNE's `Raw` and `Epochs` as an EegFile. Epochs are laid end to end, with missing samples between them."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Labelled, Marker, SourceInfo
from ...stream.source.channels import Picked, pick_channels
from ...stream.source.hints import Hints
from ...stream.source.triggers import TriggerChannel, is_trigger
from .edf import local_start
from .eegfile import BadSpan, EegFile, assemble, check_rate, marks_bad, piece_length, with_masked
from .times import LOCAL_TIME_NOTE

_FROM_PYTHON = "MNE Raw"
_IN_VOLTS_AND_UTC = ("FIF", _FROM_PYTHON)
_WITH_A_ZONE = ("EGI", "ANT CNT", "NEDF", "Blackrock NSx", "GDF")
# MNE's classes for the formats whose clock has no zone.
_WITHOUT_A_ZONE = ("RawBrainVision", "RawNicolet", "RawNihon", "RawCNT", "RawPersyst", "RawCurry")
_TRACEBACK = re.compile(r'(?s).*File ".*\n[> ]*[\w.]*[Ee]rror: ')
_SPLICE = re.compile(r"(?i)(?:edge |bad )?boundary|new segment/?.*")
_UNRECORDED = "BAD_ACQ_SKIP"
_BETWEEN_S = 2  # This gap keeps any filter from reaching from one epoch into the next.
_MIRRORED_S = 0.125  # Cleaning masks the edges of a stretch, so each epoch is extended by mirroring its ends.


def open_raw(raw: Any, hints: Hints) -> EegFile:
    """Open a `Raw` that the user passed in."""
    return from_raw(raw, Path(next(filter(None, raw.filenames), "raw")), _FROM_PYTHON, hints)


def from_raw(raw: Any, path: Path, format_name: str, hints: Hints) -> EegFile:
    """Open a `Raw`. Its bad channels are left out unless they are asked for, and its bad spans are masked."""
    fs = float(raw.info["sfreq"])
    check_rate(fs)
    picked = pick_eeg(raw, hints, trust_types=format_name == _FROM_PYTHON)
    triggers = [index for index, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    triggers.sort(key=lambda index: not _holds_whole_codes(raw.ch_names[index]))
    # MNE gives volts. --unit speaks of the numbers as the format keeps them.
    unit = "V" if format_name in _IN_VOLTS_AND_UTC else "µV"
    per_volt = 1.0 if unit == "V" else 1e6
    start, notes = _start(raw, path, format_name)
    origin = start or 0.0
    annotations = [
        annotation
        for annotation in _annotations(raw, origin)
        if np.isfinite(annotation.stamp + annotation.duration_s) and not _is_first_splice(annotation, origin, fs)
    ]
    missing_ranges = _missing_ranges(annotations, origin, fs)
    if missing_ranges:
        notes.append("Where it is spliced, a sample is marked missing, so that nothing is measured across.")
    if format_name == "EEGLAB" and Path(raw.filenames[0]).suffix.lower() != ".fdt":
        notes.append("With no .fdt file, its samples are held in memory whole.")

    def chunks() -> Iterator[Chunk]:
        length = piece_length(fs, len(raw.ch_names))
        channels = [TriggerChannel(raw.ch_names[index]) for index in triggers]
        for first in range(0, raw.n_times, length):
            stop = min(first + length, raw.n_times)
            with through_mne(format_name):
                data = raw.get_data([*picked.indices, *triggers], first, stop)
            samples = data[: len(picked.indices)] * per_volt
            stamps = origin + np.arange(first, stop) / fs
            for begin, end in missing_ranges:
                samples[:, max(0, begin - first) : max(0, end - first)] = np.nan
            due = [] if first else annotations
            markers = [Marker(annotation.stamp, annotation.text) for annotation in due]
            for k, row in enumerate(data[len(picked.indices) :]):
                found = channels[k].markers(row, stamps)
                markers += [replace(marker, incidental=k > 0) for marker in found]
            lasting = tuple(annotation for annotation in due if annotation.duration_s > 1.5 / fs)
            yield Chunk(samples, stamps, tuple(markers), labelled=lasting)

    info = SourceInfo(
        name=path.name,
        format=format_name,
        fs=fs,
        channels=picked.names,
        left_out=picked.left_out,
        notes=tuple(notes),
        dated=start is not None,
        exact=True,
        duration_s=float(raw.n_times / fs),
    )
    spans = [
        BadSpan(annotation.stamp, annotation.duration_s, leads)
        for annotation, leads in zip(_annotations(raw, 0.0), raw.annotations.ch_names, strict=True)
        if marks_bad(annotation.text)
    ]
    return with_masked(assemble(path, hints, info, [unit] * len(picked.indices), chunks), spans)


def pick_eeg(data: Any, hints: Hints, trust_types: bool = True) -> Picked:
    """Choose the EEG of a `Raw` or `Epochs`. With `trust_types`, a channel's type overrules its name."""
    kinds = ["eeg" if "eeg" in kind else kind for kind in data.get_channel_types()]
    if trust_types:
        kinds = ["eeg" if kind in ("eeg", "ecog", "dbs") else "other" for kind in kinds]
    kinds = ["other" if name in data.info["bads"] else kind for name, kind in zip(data.ch_names, kinds, strict=True)]
    return pick_channels(data.ch_names, kinds, wanted=hints.channels)


def _holds_whole_codes(name: str) -> bool:
    """Tell the main trigger channel, such as `STI 014`, from numbered ones that usually hold one bit of its codes."""
    return is_trigger(name) and re.sub(r"\D", "", name) in ("", "014", "101")


def _start(raw: Any, path: Path, format_name: str) -> tuple[float | None, list[str]]:
    """Return the Unix time of the first sample, and a note on it."""
    date = raw.info["meas_date"]
    if date is None or date.year < 1986:
        return None, []
    if _holds_local_time(raw, path, format_name):
        return date.replace(tzinfo=None).timestamp() + raw.first_time, [LOCAL_TIME_NOTE]
    return date.timestamp() + raw.first_time, []


def _holds_local_time(raw: Any, path: Path, format_name: str) -> bool:
    """Tell whether `meas_date` is local time that MNE has only labelled as UTC."""
    if format_name != _FROM_PYTHON:
        return format_name not in _IN_VOLTS_AND_UTC + _WITH_A_ZONE
    kind = type(raw).__name__
    if kind in ("RawEDF", "RawBDF"):  # A date other than the header's is the user's own.
        return local_start(path) == raw.info["meas_date"].replace(tzinfo=None, microsecond=0)
    return kind in _WITHOUT_A_ZONE


def _annotations(raw: Any, origin: float) -> list[Labelled]:
    found = raw.annotations
    return [
        Labelled(origin + float(onset - raw.first_time), float(duration), str(text))
        for onset, duration, text in zip(found.onset, found.duration, found.description, strict=True)
    ]


def _is_first_splice(annotation: Labelled, origin: float, fs: float) -> bool:
    return bool(_SPLICE.fullmatch(annotation.text)) and round((annotation.stamp - origin) * fs) <= 0


def _missing_ranges(annotations: list[Labelled], origin: float, fs: float) -> list[tuple[int, int]]:
    """Return the ranges of samples that are splices or were never recorded."""
    missing_ranges = []
    for annotation in annotations:
        at = round((annotation.stamp - origin) * fs)
        if annotation.text == _UNRECORDED:
            missing_ranges.append((at, at + round(annotation.duration_s * fs)))
        elif _SPLICE.fullmatch(annotation.text):
            missing_ranges.append((at, at + 1))
    return missing_ranges


@contextmanager
def through_mne(format_name: str) -> Iterator[None]:
    """Keep MNE quiet, and turn whatever it raises on a damaged file into one kind of error."""
    import mne

    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("critical"):
            yield
    except Exception as error:
        first_paragraph = _TRACEBACK.sub("", str(error)).strip().partition("\n\n")[0]
        cause = " ".join(first_paragraph.split())[:300].rstrip(".") or type(error).__name__
        raise EntrowatchError(
            f"It cannot be read as continuous {format_name} data ({cause}). "
            "Check that all its parts are there and keep their names, or export it as EDF."
        ) from None


class OpenedEpochs(NamedTuple):
    file: EegFile
    events: tuple[Marker, ...]
    """A marker for each epoch, with its event's name, at its time 0 in seconds of the file."""
    tmin: float
    tmax: float
    """The time at which an epoch's last sample ends."""
    metadata: Any


def open_epochs(epochs: Any, hints: Hints) -> OpenedEpochs:
    """Open the epochs. Lazy ones are copied first, since loading them drops the bad ones from the user's object."""
    fs = float(epochs.info["sfreq"])
    check_rate(fs)
    picked = pick_eeg(epochs, hints)
    with through_mne("Epochs"):
        loaded = epochs if epochs.preload else epochs.copy().load_data()
    if not len(loaded):
        raise EntrowatchError("No epoch is left. `epochs.drop_log` says why they were dropped.")
    with through_mne("Epochs"):
        data = loaded.get_data(copy=False)
    length = data.shape[2]
    margin = math.ceil(_MIRRORED_S * fs)
    lead_in = round(fs)
    period_s = math.ceil(length / fs) + _BETWEEN_S
    starts = [round(k * period_s * fs) for k in range(len(data) + 1)]

    def chunks() -> Iterator[Chunk]:
        for k, epoch in enumerate(data):
            samples = np.full((len(picked.indices), starts[k + 1] - starts[k]), np.nan)
            samples[:, lead_in - margin : lead_in + length + margin] = np.pad(
                epoch[list(picked.indices)], ((0, 0), (margin, margin)), "reflect"
            )
            yield Chunk(samples, np.arange(starts[k], starts[k + 1]) / fs)

    path = Path(getattr(epochs, "filename", None) or "epochs")
    info = SourceInfo(
        name=path.name,
        format="MNE Epochs",
        fs=fs,
        channels=picked.names,
        left_out=picked.left_out,
        dated=False,
        exact=True,
        duration_s=starts[-1] / fs,
    )
    tmin = float(loaded.times[0])
    names = {code: name for name, code in loaded.event_id.items()}
    return OpenedEpochs(
        file=assemble(path, hints, info, ["V"] * len(picked.indices), chunks),
        events=tuple(
            Marker((start + lead_in) / fs - tmin, str(names[code]))
            for start, code in zip(starts, loaded.events[:, 2], strict=False)
        ),
        tmin=tmin,
        tmax=tmin + length / fs,
        metadata=loaded.metadata,
    )
