"""Writes small EEG files of known content, and reads any file whole."""

import struct
from dataclasses import dataclass

import numpy as np
from entrowatch.devices.files import open_file
from entrowatch.stream.source import SourceInfo
from entrowatch.stream.source.hints import Hints

START = 1_709_632_800.0  # 2024-03-05 10:00 UTC


@dataclass
class Whole:
    info: SourceInfo
    samples: np.ndarray
    stamps: np.ndarray
    markers: list


def read(path, **hints):
    file = open_file(path, Hints(**hints))
    chunks = list(file.chunks())
    return Whole(
        file.info,
        np.hstack([chunk.samples for chunk in chunks]),
        np.concatenate([chunk.stamps for chunk in chunks]),
        [(marker.stamp, marker.text) for chunk in chunks for marker in chunk.markers],
    )


def noise(channels=2, count=1500, seed=0):
    """Microvolts with three decimals, so that text holds them exactly."""
    return np.random.default_rng(seed).normal(0, 20, (channels, count)).round(3)


def table(columns, delimiter=",", header=True):
    """Text from {name: cells}. Floats get three decimals."""
    rows = zip(*columns.values(), strict=True)
    lines = [delimiter.join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in row) for row in rows]
    return "\n".join([delimiter.join(columns)] * header + lines) + "\n"


def xdf_chunk(tag, stream, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content


def xdf_header(stream, name, kind, fs, labels, number_format="float32"):
    channels = "".join(f"<channel><label>{label}</label><unit>uV</unit></channel>" for label in labels)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{fs}</nominal_srate><channel_format>{number_format}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return xdf_chunk(2, stream, info.encode())


def xdf_samples(stream, stamps, rows):
    """A stamp of None is left out. A row is a text, or numbers."""
    content = struct.pack("<BI", 4, len(rows))
    for stamp, row in zip(stamps, rows, strict=True):
        content += b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)
        text = isinstance(row, str)
        content += bytes([1, len(row.encode())]) + row.encode() if text else np.asarray(row, "<f4").tobytes()
    return xdf_chunk(3, stream, content)


def xdf_offset(stream, time, offset):
    return xdf_chunk(4, stream, struct.pack("<dd", time, offset))
