"""The chunks of an XDF file, one at a time. pyxdf holds a whole file in memory, so they are decoded here."""

import mmap
import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from ...stream.arrays import Floats
from ...stream.errors import EntrowatchError
from .text import decode

MAGIC = b"XDF:"
STREAM_HEADER, SAMPLES, CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(2, 7)
DAMAGE = -1
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_WIDTHS = (1, 4, 8)
MAX_CHUNK_BYTES = 256 * 2**20
_TYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_STAMPED = 8


@dataclass(frozen=True)
class ChunkLocation:
    """The position of a chunk's content in the file."""

    tag: int
    stream: int
    at: int
    size: int


@dataclass(frozen=True)
class Stream:
    name: str
    type: str
    fs: float
    dtype: str | None
    """The NumPy type of its values, or None for text."""
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]


def chunk_locations(file: BinaryIO) -> Iterator[ChunkLocation]:
    """Yield the position of each whole chunk that belongs to a stream, up to the end of the file or its cut.

    Damage gives one with the tag DAMAGE, after which reading resumes at the next boundary chunk.
    """
    end = os.fstat(file.fileno()).st_size
    at = last_whole = len(MAGIC)
    while at < end:
        file.seek(at)
        start = file.read(15)
        width = start[0]
        size = int.from_bytes(start[1 : 1 + width], "little")
        tag = int.from_bytes(start[1 + width : 3 + width], "little")
        of_stream = tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, _FOOTER)
        cut = not any(start) or (width in _WIDTHS and at + 1 + width + max(size, 2) > end)
        if cut or width not in _WIDTHS or size < (6 if of_stream else 2):
            resumed = _after_boundary(file, last_whole)
            if resumed or not cut:
                yield ChunkLocation(DAMAGE, 0, at, 0)
            if not resumed:
                return
            at = last_whole = resumed
            continue
        if of_stream:
            yield ChunkLocation(tag, int.from_bytes(start[3 + width : 7 + width], "little"), at + 7 + width, size - 6)
        following = at + 1 + width + size
        last_whole = following if tag == _BOUNDARY else at
        at = following


def _after_boundary(file: BinaryIO, start: int) -> int | None:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = data.find(BOUNDARY_MARK, start)
    return None if found < 0 else found + len(BOUNDARY_MARK)


def read_start(file: BinaryIO) -> float | None:
    """Return the Unix time in the file's header, if it has one."""
    file.seek(0)
    found = re.search(rb"<datetime>([^<]+)</datetime>", file.read(512))
    try:
        return found and datetime.fromisoformat(found[1].decode()).timestamp()
    except (ValueError, OverflowError, OSError):
        return None


def read_stream(file: BinaryIO, location: ChunkLocation) -> Stream:
    try:
        info = ElementTree.fromstring(decode(_content(file, location)))
        count = int(info.findtext("channel_count", ""))
        fs = float(info.findtext("nominal_srate") or 0)
        kind = info.findtext("channel_format", "").strip()
        dtype = None if kind == "string" else _TYPES[kind]
    except (ElementTree.ParseError, ValueError, KeyError):
        raise XdfDamageError(location.at) from None
    if not 0 < count < 100_000:
        raise XdfDamageError(location.at)
    channels = info.findall("desc/channels/channel") or info.findall("desc/channel")
    if len(channels) != count:
        channels = [ElementTree.Element("channel")] * count
    labels = tuple((channel.findtext("label") or channel.findtext("name", "")).strip() for channel in channels)
    types, units = (tuple(channel.findtext(key, "").strip() for channel in channels) for key in ("type", "unit"))
    return Stream(
        name=info.findtext("name", "").strip(),
        type=info.findtext("type", "").strip(),
        fs=fs,
        dtype=dtype,
        labels=labels,
        types=types,
        units=units,
    )


def read_offset(file: BinaryIO, location: ChunkLocation) -> tuple[float, float]:
    """Return a time on the stream's clock, and what to add to it to get the recorder's."""
    if location.size != 16:
        raise XdfDamageError(location.at)
    return struct.unpack("<dd", _content(file, location))


def read_count(file: BinaryIO, location: ChunkLocation) -> int:
    file.seek(location.at)
    try:
        return _integer(file.read(9), 0)[0]
    except (IndexError, ValueError):
        raise XdfDamageError(location.at) from None


def read_numbers(file: BinaryIO, location: ChunkLocation, stream: Stream) -> tuple[Floats, np.ndarray]:
    """Return the stamps, NaN where a sample has none, and the values as (n, channels)."""
    data = _content(file, location)
    row = np.dtype((stream.dtype, (len(stream.labels),)))
    try:
        count, at = _integer(data, 0)
        if len(data) - at == count * (9 + row.itemsize):
            table = np.frombuffer(data, [("flag", "u1"), ("stamp", "<f8"), ("values", row)], offset=at)
            if np.all(table["flag"] == _STAMPED):
                return table["stamp"].copy(), table["values"]
        stamps = []
        rows = []
        for _ in range(count):
            stamp, at = _stamp(data, at)
            stamps.append(stamp)
            rows.append(data[at : at + row.itemsize])
            at += row.itemsize
    except (IndexError, ValueError, struct.error):
        raise XdfDamageError(location.at) from None
    if at != len(data):
        raise XdfDamageError(location.at)
    return np.array(stamps), np.frombuffer(b"".join(rows), row)


def read_texts(file: BinaryIO, location: ChunkLocation, stream: Stream) -> tuple[Floats, list[str]]:
    """Return the stamps, and each sample's channels as one text. In a stream with a rate, zero and NaN are no text."""
    if stream.dtype is not None:
        stamps, values = read_numbers(file, location, stream)
        coded = np.nan_to_num(values).any(axis=1) | (not stream.fs)
        texts = [""] * len(values)
        for k in np.flatnonzero(coded):
            texts[k] = f"{stream.name}: " + " ".join(f"{value:g}" for value in values[k])
        return stamps, texts
    data = _content(file, location)
    found = []
    texts = []
    try:
        count, at = _integer(data, 0)
        for _ in range(count):
            stamp, at = _stamp(data, at)
            parts = []
            for _ in stream.labels:
                size, at = _integer(data, at)
                parts.append(decode(data[at : at + size]))
                at += size
            found.append(stamp)
            texts.append(" ".join(parts).strip())
    except (IndexError, ValueError, struct.error):
        raise XdfDamageError(location.at) from None
    return np.array(found), texts


class XdfDamageError(EntrowatchError):
    def __init__(self, at: int) -> None:
        super().__init__(f"It is damaged near byte {at:,}. Copy it again, or use a backup.")


def _content(file: BinaryIO, location: ChunkLocation) -> bytes:
    if location.size > MAX_CHUNK_BYTES:
        raise EntrowatchError(
            f"It has a chunk of {location.size >> 20} MB, and the limit is {MAX_CHUNK_BYTES >> 20} MB. "
            "Convert it to EDF."
        )
    file.seek(location.at)
    return file.read(location.size)


def _integer(data: bytes, at: int) -> tuple[int, int]:
    """Read an integer that is preceded by its width. Return it and the position after it."""
    width = data[at]
    if width not in _WIDTHS:
        raise ValueError(width)
    return int.from_bytes(data[at + 1 : at + 1 + width], "little"), at + 1 + width


def _stamp(data: bytes, at: int) -> tuple[float, int]:
    if data[at] == 0:
        return np.nan, at + 1
    if data[at] != _STAMPED:
        raise ValueError(data[at])
    return struct.unpack_from("<d", data, at + 1)[0], at + 9
