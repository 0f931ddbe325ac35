"""MNE's `Epochs` as one of our files: the epochs one after another, with missing samples between them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.source import Chunk, Marker, SourceInfo
from ...stream.source.hints import Hints
from .eegfile import EegFile, assemble, check_rate
from .mne_raw import pick_eeg, through_mne

_BETWEEN_S = 2  # This gap keeps any filter from reaching from one epoch into the next.
_MIRRORED_S = 0.125  # Cleaning masks the edges of a stretch, so each epoch is extended by mirroring its ends.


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
