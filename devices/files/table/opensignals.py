"""OpenSignals text files, whose header is a line of JSON that describes each device's columns."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ....stream.errors import EntrowatchError
from ....stream.source.known_devices import BY_NAME
from ....stream.source.units import UNSCALED
from ..times import moment_of
from .columns import Column


@dataclass(frozen=True)
class Input:
    """One column of an OpenSignals file."""

    label: str
    sensor: str
    """The kind of sensor. It is empty for a column that is not an analog input."""
    count_uv: float | None
    """The microvolts in one count, if the sensor is for EEG."""


@dataclass(frozen=True)
class OpenSignalsHeader:
    inputs: list[Input]
    fs: float
    start: float | None
    converted: bool
    """Whether the values are in each sensor's own unit, and not counts."""


def read_header(title: Sequence[str]) -> OpenSignalsHeader | None:
    if not any("OpenSignals Text File" in line for line in title[:2]):
        return None
    try:
        described = json.loads(next(line for line in title if "{" in line).lstrip("# "))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        first = devices[0]
        return OpenSignalsHeader(
            inputs=[column for device in devices for column in _inputs(device)],
            fs=float(first["sampling rate"]),
            start=moment_of(str(first.get("date")), _padded(str(first.get("time")))),
            converted=bool(first.get("convertedValues")),
        )
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
        raise EntrowatchError("Its OpenSignals header is damaged. Use the file as OpenSignals wrote it.") from None


def with_roles(header: OpenSignalsHeader, columns: list[Column]) -> list[Column]:
    """Give the columns their roles. If there is no EEG sensor, an input that was recorded as RAW counts as EEG."""
    has_eeg = any(own.sensor.startswith("EEG") for own in header.inputs)
    result = [replace(column, role="other") for column in columns]
    for column, own in zip(columns, header.inputs, strict=False):
        is_eeg = own.sensor.startswith("EEG")
        if is_eeg and header.converted:
            column = replace(column, role="signal", unit="µV")
        elif is_eeg:
            column = replace(column, role="signal", unit=UNSCALED, count_uv=own.count_uv)
        elif own.sensor:
            column = replace(column, role="signal" if own.sensor == "RAW" and not has_eeg else "other", unit=UNSCALED)
        elif not (column.index == 0 and column.role == "counter"):
            column = replace(column, role="other")
        result[column.index] = replace(column, label=own.label)
    return result


def _padded(clock: str) -> str:
    """Restore the leading zeros of a time. OpenSignals writes 09:03:07.025 as 9:3:7.25."""
    parts = re.fullmatch(r"(\d+):(\d+):(\d+)(?:\.(\d+))?", clock)
    return "{:0>2}:{:0>2}:{:0>2}.{:0>3}".format(*parts.groups("0")) if parts else clock


def _inputs(device: dict[str, Any]) -> list[Input]:
    """Describe a device's columns. The analog inputs come last, in both its columns and its resolutions."""
    labels = [str(label) for label in device["column"]]
    sensors = [str(sensor).upper() for sensor in device["sensor"]]
    others = len(labels) - len(sensors)
    known = next((row for name, row in BY_NAME.items() if str(device.get("device")).lower().startswith(name)), None)
    inputs = [Input(label, "", None) for label in labels[:others]]
    for label, sensor, bits in zip(labels[others:], sensors, device["resolution"][-len(sensors) :], strict=True):
        count_uv = known.count_uv * 2.0 ** (known.bits - bits) if known and known.count_uv and known.bits else None
        inputs.append(Input(label, sensor, count_uv))
    return inputs
