"""The EEG of a past moment: from memory for the last minutes, and from the recording before that."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Samples
from ..causes import REASONS, USABLE, Causes
from ..cleaning.cleaner import LAG_S, Cleaner, edge
from ..comparable import stored_settings
from ..messages import AskEeg, Config, StoredEeg
from ..recording.archive import Archive
from ..recording.bdf import BdfReader
from ..recording.listing import RawFile

KEPT_S = 600
_CONTEXT_S = 130  # Artefacts are judged against the two minutes before them.
_BLOCK_S = 5
_MOST_KEPT_VALUES = 16_000_000
_MOST_VALUES = 300_000  # This keeps an answer under the size limit.
_MOST_STRETCHES = 5000


class Piece(NamedTuple):
    """Unbroken samples of one run."""

    config: Config
    position: int
    length: int
    start: float
    end: float
    read: Callable[[int, int], Floats]


class _Block:
    def __init__(self, config: Config, position: int, start: float) -> None:
        self.config = config
        self.position = position
        self.start = start
        self.samples = np.empty((len(config.channels), math.ceil(_BLOCK_S * config.fs)), np.float32)
        self.length = 0

    def piece(self) -> Piece:
        end = self.start + self.length / self.config.fs
        return Piece(
            config=self.config, position=self.position, length=self.length, start=self.start, end=end, read=self._read
        )

    def _read(self, first: int, stop: int) -> Floats:
        return self.samples[:, first:stop].astype(np.float64)


class EegStore:
    """Keeps the last minutes of EEG, and answers requests for EEG, also on another thread."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._blocks: deque[_Block] = deque()
        self._values = 0

    def add(self, config: Config, piece: Samples, time_at: Callable[[float], float | None]) -> None:
        done = 0
        while done < piece.samples.shape[1]:
            block = self._block_for(config, piece.position + done, time_at)
            part = piece.samples[:, done : done + block.samples.shape[1] - block.length]
            block.samples[:, block.length : block.length + part.shape[1]] = part.clip(-1e30, 1e30)
            block.length += part.shape[1]
            done += part.shape[1]

    def _block_for(self, config: Config, position: int, time_at: Callable[[float], float | None]) -> _Block:
        if self._blocks:
            last = self._blocks[-1]
            follows = last.config.run == config.run and last.position + last.length == position
            if follows and last.length < last.samples.shape[1]:
                return last
            self._values += last.length * len(last.samples)
            if last.length < last.samples.shape[1]:
                last.samples = last.samples[:, : last.length].copy()
        most = min((KEPT_S + _CONTEXT_S) * config.fs * len(config.channels), _MOST_KEPT_VALUES)
        while self._values > most:
            self._values -= self._blocks.popleft().samples.size
        self._blocks.append(_Block(config, position, time_at(position / config.fs) or 0.0))
        return self._blocks[-1]

    def latest(self, run: str) -> list[Samples]:
        """Return a run's last ten minutes, or as much of them as is in memory."""
        blocks = [block for block in self._blocks if block.config.run == run]
        recent = [block for block in blocks if blocks[-1].position - block.position < KEPT_S * block.config.fs]
        return [Samples(block.position, block.piece().read(0, block.length)) for block in recent]

    def answer(self, request: AskEeg) -> StoredEeg:
        pieces = [block.piece() for block in list(self._blocks)]
        if self.folder and self.folder.exists():
            with Archive(self.folder, eeg_only=True) as archive:
                configs = {config.run: config for config in archive.configs()}
                pieces = [_piece_of(file, configs[file.run]) for file in archive.files()] + pieces
        latest = pieces[-1].end if pieces else 0.0
        end = latest if request.until is None else request.until
        start = end - request.span_s
        within = [piece for piece in pieces if piece.length and piece.start < end and piece.end > start]
        if not within:
            return StoredEeg(request.id, start)
        anchor = max(reversed(within), key=lambda piece: min(piece.end, end) - max(piece.start, start))
        config = anchor.config
        first = _position_at(anchor, start)
        stop = first + max(1, round(request.span_s * config.fs))
        of_the_run = [piece for piece in pieces if piece.config.run == config.run]
        samples, fs = _downsampled(_read_span(of_the_run, first, stop), config.fs)
        unusable = tuple(_stretches(_causes_of(of_the_run, first, stop), config.fs))[:_MOST_STRETCHES]
        return StoredEeg(
            id=request.id,
            start=start,
            fs=fs,
            channels=config.channels,
            samples=samples.astype("<f4").tobytes(),
            unusable=unusable,
        )


def _piece_of(file: RawFile, config: Config) -> Piece:
    def read(first: int, stop: int) -> Floats:
        try:
            return BdfReader(file.path).read(first, stop)
        except (OSError, ValueError):
            return np.empty((len(config.channels), 0))

    return Piece(config=config, position=file.position, length=file.samples, start=file.start, end=file.end, read=read)


def _position_at(piece: Piece, time: float) -> int:
    inside = min(max(time, piece.start), piece.end)
    part = (inside - piece.start) / max(piece.end - piece.start, 1e-9)
    return piece.position + round(part * piece.length + (time - inside) * piece.config.fs)


def _read_span(pieces: list[Piece], first: int, stop: int) -> Floats:
    """Return the samples between two positions of a run, with NaN where there is none."""
    samples = np.full((len(pieces[0].config.channels), stop - first), np.nan)
    for piece in pieces:
        low = max(first, piece.position)
        high = min(stop, piece.position + piece.length)
        if low < high:
            part = piece.read(low - piece.position, high - piece.position)
            samples[:, low - first : low - first + part.shape[1]] = part
    return samples


def _causes_of(pieces: list[Piece], first: int, stop: int) -> Causes:
    """Return the samples' causes, by cleaning them again as they were cleaned live."""
    config = pieces[0].config
    settings = replace(stored_settings(config.settings), resample_hz=None, detrend="none", measures=("pe",))
    cleaner = Cleaner(config.fs, config.channels, settings)
    from_s = max(0, int(first / config.fs) - _CONTEXT_S)
    origin = edge(from_s, config.fs)
    causes = [np.full((len(config.channels), max(origin - first, 0)), USABLE, np.uint8)]
    for second in range(from_s, math.ceil(stop / config.fs) + LAG_S + 1, _BLOCK_S):
        samples = _read_span(pieces, edge(second, config.fs), edge(second + _BLOCK_S, config.fs))
        causes += [final.causes for final in cleaner.push(samples, np.zeros(samples.shape, np.uint8))]
    skipped = max(first - origin, 0)
    return np.hstack(causes)[:, skipped : skipped + stop - first]


def _stretches(causes: Causes, fs: float) -> Iterator[tuple[int, float, float, str]]:
    for lead, row in enumerate(causes):
        edges = [0, *(np.flatnonzero(np.diff(row)) + 1).tolist(), len(row)]
        for first, stop in pairwise(edges):
            reason = REASONS[row[first]]
            if reason:
                yield lead, round(first / fs, 3), round(stop / fs, 3), reason


def _downsampled(samples: Floats, fs: float) -> tuple[Floats, float]:
    """Return the samples and their rate, averaged down if they would not fit in one answer."""
    block = min(math.ceil(samples.size / _MOST_VALUES), samples.shape[1])
    length = samples.shape[1] // block
    means = samples[:, : length * block].clip(-1e30, 1e30).reshape(len(samples), length, block).mean(axis=2)
    return means, fs / block
