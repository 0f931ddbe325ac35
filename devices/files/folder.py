"""A recording folder as one file: its BDF+ files joined, with the gaps and runs that they had live."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.messages import Config, unix_time
from ...stream.recording.archive import Archive, RawFile
from ...stream.recording.bdf import BdfReader
from ...stream.source import Chunk, Marker, SourceInfo
from ...stream.source.channels import pick_channels
from ...stream.source.hints import Hints
from .eegfile import SIMULATED_NOTE, EegFile, with_named_errors

# The limit on the relative drift of a file's clock from its sample count. From 0.5 on, each step would be a gap.
_MOST_DRIFT = 0.45


def open_folder(folder: Path, hints: Hints) -> EegFile:
    with Archive(folder, eeg_only=True) as archive:
        configs = {config.run: config for config in archive.configs()}
        listed = archive.files()
        events = archive.events()
    simulated = [file for file in listed if configs[file.run].origin == "simulated"]
    mixed = 0 < len(simulated) < len(listed)
    files, notes = _readable([file for file in listed if not (mixed and file in simulated)])
    notes += filter(None, [archive.damage, "Its simulated EEG is left out." if mixed else ""])
    notes += [SIMULATED_NOTE] if simulated and not mixed else []
    if not files:
        raise EntrowatchError(" ".join([f"{folder.name} holds no EEG yet.", *notes]))
    seconds: Counter[float] = Counter()
    for file, _, n in files:
        seconds[configs[file.run].fs] += n / configs[file.run].fs  # pyright: ignore[reportArgumentType]
    fs = hints.fs if hints.fs in seconds else seconds.most_common(1)[0][0]
    assert fs
    others = [f"{rate:g}" for rate in seconds if rate != fs]
    if others:
        notes.append(f"Runs at {' and '.join(others)} Hz are left out; choose them with --fs.")
    files = [entry for entry in files if configs[entry[0].run].fs == fs]
    names = tuple(dict.fromkeys(name for file, _, _ in files for name in configs[file.run].channels))
    channels = tuple(names[k] for k in pick_channels(names, wanted=hints.channels).indices) if hints.channels else names

    def pieces() -> Iterator[Chunk]:
        waiting = [Marker(unix_time(event.time), event.text) for event in events if event.kind == "mark"]
        waiting.sort(key=lambda marker: marker.stamp)
        for chunk in with_named_errors(folder, _joined(files, configs, channels)):
            due = tuple(marker for marker in waiting if marker.stamp <= chunk.stamps[-1])
            del waiting[: len(due)]
            yield Chunk(chunk.samples, chunk.stamps, due, chunk.restart)
        if waiting:
            yield Chunk(np.empty((len(channels), 0)), np.empty(0), tuple(waiting))

    left_out = tuple(name for name in names if name not in channels)
    name = folder.resolve().name
    info = SourceInfo(
        name=name,
        format="recording folder",
        fs=fs,
        channels=channels,
        unit="µV",
        left_out=left_out,
        notes=tuple(notes),
        origin="simulated" if simulated and not mixed else "replay",
        dated=True,
        exact=True,
        duration_s=seconds[fs],
    )
    return EegFile(info, pieces)


def _readable(listed: list[RawFile]) -> tuple[list[tuple[RawFile, BdfReader, int]], list[str]]:
    """Return each readable file with its number of samples, and a note on those that are missing or cut short."""
    files = []
    lost = []
    for file in listed:
        try:
            written = BdfReader(file.path)
        except (OSError, ValueError):
            if file.samples:
                lost.append(file.path.name)
            continue
        if written.n_samples < file.samples:
            lost.append(file.path.name)
        n = min(file.samples, written.n_samples)
        if n:
            files.append((file, written, n))
    listing = ", ".join(lost[:3]) + (f" and {len(lost) - 3} more" if len(lost) > 3 else "")
    return files, ([f"Missing or cut short: {listing}."] if lost else [])


def _joined(
    files: list[tuple[RawFile, BdfReader, int]], configs: dict[str, Config], channels: tuple[str, ...]
) -> Iterator[Chunk]:
    """Yield the files' samples. Stamps follow the recorded clock in a file, and skip exactly a gap's samples."""
    run = None
    position = 0
    stamp = 0.0
    for file, written, n in files:
        config = configs[file.run]
        restart = file.run != run
        stamp = file.start if restart else stamp + (file.position - position) / config.fs
        drift = (file.end - stamp) * config.fs / file.samples - 1 if file.samples else 0.0
        step = (1 + float(np.clip(drift, -_MOST_DRIFT, _MOST_DRIFT))) / config.fs
        rows = [config.channels.index(name) if name in config.channels else None for name in channels]
        run = file.run
        position = file.position + n
        for samples in written.pieces(n):
            chosen = np.array([np.full(samples.shape[1], np.nan) if row is None else samples[row] for row in rows])
            yield Chunk(chosen, stamp + step * np.arange(samples.shape[1]), (), restart)
            stamp += step * samples.shape[1]
            restart = False
