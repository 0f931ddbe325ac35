"""What an OpenBCI Cyton writes to its SD card: a counter and 8 or 16 channels of counts, all in hexadecimal."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...stream.source import Chunk, SourceInfo
from ...stream.source.channels import pick_channels
from ...stream.source.hints import Hints
from ..boards import numbered
from .eegfile import EegFile, assemble, check_rate
from .text import line_blocks

_ROW = re.compile(r"([0-9A-F]{2})((?:(?:,[0-9A-F]{6}){8}){1,2})(?:,[0-9A-F]{4})*,?\s*", re.IGNORECASE)
_USUAL_FS = 250.0


def card_channels(start: bytes) -> int:
    """Return the number of channels if a file begins as a card's does, and else 0."""
    whole_lines = start.decode("latin-1").splitlines()[:-1]
    rows = [row for row in map(_ROW.fullmatch, whole_lines) if row]
    return rows[0][2].count(",") if rows and re.search("[A-Fa-f]", "".join(row[2] for row in rows)) else 0


def open_card(path: Path, channels: int, hints: Hints) -> EegFile:
    fs = hints.fs or _USUAL_FS
    check_rate(fs)
    picked = pick_channels(numbered(channels), wanted=hints.channels)

    def chunks() -> Iterator[Chunk]:
        position = -1
        last_count = None
        for lines, _ in line_blocks(path):
            rows = [row for row in map(_ROW.fullmatch, lines) if row and row[2].count(",") == channels]
            if not rows:
                continue
            counts = np.array([int(row[1], 16) for row in rows])
            steps = np.diff(counts, prepend=counts[0] - 1 if last_count is None else last_count) % 256
            positions = position + np.cumsum(np.maximum(steps, 1))
            position = positions[-1]
            last_count = counts[-1]
            unsigned = np.array([[int(cell, 16) for cell in row[2].split(",")[1:]] for row in rows]).T
            samples = (unsigned[list(picked.indices)] + 2**23) % 2**24 - 2**23
            yield Chunk(samples.astype(np.float64), positions / fs)

    assumed = (
        "" if hints.fs else f"It states no rate, so the board's usual {fs:g} Hz is assumed.",
        "" if hints.unit else "The board's usual gain of 24 is assumed.",
    )
    info = SourceInfo(
        name=path.name,
        format="OpenBCI SD card",
        fs=fs,
        channels=picked.names,
        left_out=picked.left_out,
        notes=assumed,
        dated=False,
        exact=True,
    )
    return assemble(path, replace(hints, unit=hints.unit or "cyton"), info, [""] * len(picked.names), chunks)
