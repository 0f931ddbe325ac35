"""An MNE `Raw` as one of our files, whether we read it or the user did."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.arrays import Flags
from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Labelled, Marker, SourceInfo
from ...stream.source.channels import Picked, pick_channels
from ...stream.source.hints import Hints
from .eegfile import EegFile, assemble, check_rate, code_markers, piece_length
from .times import LOCAL_TIME_NOTE

_USERS_OWN = "MNE Raw"
_IN_VOLTS_AND_UTC = ("FIF", _USERS_OWN)
_WITH_A_ZONE = ("EGI", "ANT CNT", "NEDF", "Blackrock NSx", "GDF")
_SPLICE = re.compile(r"(?i)(?:edge |bad )?boundary|new segment/?.*")
_UNRECORDED = "BAD_ACQ_SKIP"


def open_raw(raw: Any, hints: Hints) -> EegFile:
    """The user's own `Raw`. Its bad channels are left out unless asked for, and its bad spans are masked."""
    first_file = next(filter(None, raw.filenames), "raw")
    file = from_raw(raw, Path(first_file), _USERS_OWN, hints)
    leads = [raw.ch_names[index] for index in _pick(raw, _USERS_OWN, hints).indices]
    spans = []
    for annotation, own in zip(_annotations(raw, 0.0), raw.annotations.ch_names, strict=True):
        if annotation.text.lower().startswith("bad") and annotation.duration_s > 0:
            begin = round(annotation.stamp * file.info.fs)
            end = round((annotation.stamp + annotation.duration_s) * file.info.fs)
            spans.append((begin, end, [lead in own or not own for lead in leads]))

    def mask(first: int, stop: int) -> Flags:
        bad = np.zeros((len(leads), stop - first), bool)
        for begin, end, rows in spans:
            bad[rows, max(0, begin - first) : max(0, end - first)] = True
        return bad

    return replace(file, info=replace(file.info, mask=mask))


def from_raw(raw: Any, path: Path, format_name: str, hints: Hints) -> EegFile:
    fs = float(raw.info["sfreq"])
    check_rate(fs)
    picked = _pick(raw, format_name, hints)
    triggers = [index for index, kind in enumerate(raw.get_channel_types()) if kind == "stim"][:1]
    # MNE gives volts. --unit speaks of the numbers as the format keeps them.
    unit = "V" if format_name in _IN_VOLTS_AND_UTC else "µV"
    per_volt = 1.0 if unit == "V" else 1e6
    start, notes = _start(raw, format_name)
    origin = start or 0.0
    annotations = [
        annotation
        for annotation in _annotations(raw, origin)
        if np.isfinite(annotation.stamp + annotation.duration_s) and not _is_first_splice(annotation, origin, fs)
    ]
    holes = _holes(annotations, origin, fs)
    if holes:
        notes.append("Where it is spliced, a sample is marked missing, so that nothing is measured across.")
    if format_name == "EEGLAB" and Path(raw.filenames[0]).suffix.lower() != ".fdt":
        notes.append("With no .fdt file, its samples are held in memory whole.")

    def chunks() -> Iterator[Chunk]:
        length = piece_length(fs, len(raw.ch_names))
        code = 0.0
        for first in range(0, raw.n_times, length):
            stop = min(first + length, raw.n_times)
            with through_mne(format_name):
                data = raw.get_data([*picked.indices, *triggers], first, stop)
            samples = data[: len(picked.indices)] * per_volt
            stamps = origin + np.arange(first, stop) / fs
            for begin, end in holes:
                samples[:, max(0, begin - first) : max(0, end - first)] = np.nan
            due = [] if first else annotations
            markers = [Marker(annotation.stamp, annotation.text) for annotation in due]
            if triggers:
                markers += code_markers(raw.ch_names[triggers[0]], data[-1], stamps, code)
                code = data[-1, -1]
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
    return assemble(path, hints, info, [unit] * len(picked.indices), chunks)


def _pick(raw: Any, format_name: str, hints: Hints) -> Picked:
    kinds = ["eeg" if "eeg" in kind else kind for kind in raw.get_channel_types()]
    if format_name == _USERS_OWN:
        # The user's word stands: `is_site` must not bring back an electrode that was typed as EOG or misc.
        brain = ("eeg", "ecog", "dbs")
        kinds = [
            "eeg" if kind in brain and name not in raw.info["bads"] else "other"
            for name, kind in zip(raw.ch_names, kinds, strict=True)
        ]
    return pick_channels(raw.ch_names, kinds, wanted=hints.channels)


def _start(raw: Any, format_name: str) -> tuple[float | None, list[str]]:
    """The Unix time of the first sample, and a note on it."""
    date = raw.info["meas_date"]
    if date is None or date.year < 1986:
        return None, []
    if format_name in _IN_VOLTS_AND_UTC + _WITH_A_ZONE:
        return date.timestamp() + raw.first_time, []
    # The other formats hold local time, which MNE labels UTC.
    return date.replace(tzinfo=None).timestamp(), [LOCAL_TIME_NOTE]


def _annotations(raw: Any, origin: float) -> list[Labelled]:
    found = raw.annotations
    return [
        Labelled(origin + float(onset - raw.first_time), float(duration), str(text))
        for onset, duration, text in zip(found.onset, found.duration, found.description, strict=True)
    ]


def _is_first_splice(annotation: Labelled, origin: float, fs: float) -> bool:
    return bool(_SPLICE.fullmatch(annotation.text)) and round((annotation.stamp - origin) * fs) <= 0


def _holes(annotations: list[Labelled], origin: float, fs: float) -> list[tuple[int, int]]:
    """The ranges of samples that are splices or were never recorded."""
    holes = []
    for annotation in annotations:
        at = round((annotation.stamp - origin) * fs)
        if annotation.text == _UNRECORDED:
            holes.append((at, at + round(annotation.duration_s * fs)))
        elif _SPLICE.fullmatch(annotation.text):
            holes.append((at, at + 1))
    return holes


@contextmanager
def through_mne(format_name: str) -> Iterator[None]:
    """Keep MNE quiet, and turn whatever it raises on a damaged file into one kind of error."""
    import mne

    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("critical"):
            yield
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise EntrowatchError(
            f"It cannot be read as continuous {format_name} data ({cause}). "
            "Check that all its parts are there and keep their names, or export it as EDF."
        ) from None
