"""Remembers each bed's Bluetooth headset, so that after a restart it does not take a neighbour's."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import platformdirs

from .bluetooth import Sighting
from .boards import board_numbered


class Known(NamedTuple):
    sighting: Sighting
    board: int


def recall(bed: str, family: str) -> Known | None:
    with suppress(OSError, msgspec.DecodeError):
        known = msgspec.json.decode(_path(bed).read_bytes(), type=Known)
        return known if board_numbered(known.board).family == family else None
    return None


def keep(bed: str, known: Known) -> None:
    """Store it where that can be done. If not, the bed still asks whether another headset is the same person's."""
    path = _path(bed)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(msgspec.json.encode(known))
        path.with_suffix(".part").replace(path)


def _path(bed: str) -> Path:
    name = hashlib.sha256(bed.encode()).hexdigest()[:16]
    return platformdirs.user_state_path("entrowatch", appauthor=False) / f"headset-{name}.json"
