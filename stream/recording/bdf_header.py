"""The header of our BDF+ files: 256 bytes about the whole file, and then each field for every signal in turn."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import BinaryIO, NamedTuple

from ..arrays import Floats, OtherChannel

FULL_SCALE = 8388096  # In counts. It divides by 512, so the ranges are whole microvolts and zero is exact.
DATES_AT = 88
COUNT_AT = 236
_MAGIC = b"\xffBIOSEMI"
_SIGNATURE = " X X entrowatch "
_NOT_EEG = "Not EEG, and not analysed"  # This goes in a signal's transducer field.
_MARKS_APART = "marks-apart"  # In a file with this in its header, a mark can be told from our own annotations.
_SIMULATED = "Simulated_EEG"  # In the place of the patient's name.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_EARLIEST = 473385600  # The start of 1985, in Unix time.
_LATEST = 3629145599  # The end of 2084.
_SIGNAL_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "length": 8,
    "reserved": 32,
}


class BdfHeader(NamedTuple):
    channels: tuple[str, ...]
    others: tuple[OtherChannel, ...]
    """The signals that follow the EEG."""
    ranges_uv: list[int]
    record_length: int
    """The samples of one signal in a record."""
    record_s: float
    note_bytes: int
    """A record's room for annotations."""
    dates: str

    def start(self) -> datetime:
        """Return the start, to the second. The year comes from the recording field, which alone has the century."""
        year = self.dates[17:21]
        day_and_month = self.dates[80:85]
        clock = self.dates[88:96]
        return datetime.strptime(f"{day_and_month}.{year} {clock}", "%d.%m.%Y %H.%M.%S").replace(tzinfo=UTC)


def is_ours(header: bytes) -> bool:
    return header.startswith(_MAGIC) and _SIGNATURE.encode() in header[DATES_AT : DATES_AT + 80]


def patient_code(subject: str | None) -> str:
    """Write a study code as EDF+ wants it: in ASCII, with no spaces, and as X if there is none."""
    return re.sub(r"[^!-~]", "_", subject or "X")


def keeps_marks_apart(header: bytes) -> bool:
    return (_SIGNATURE + _MARKS_APART).encode() in header[DATES_AT : DATES_AT + 80]


def is_simulated(header: bytes) -> bool:
    return header[len(_MAGIC) : DATES_AT].split()[3:4] == [_SIMULATED.encode()]


def header_bytes(n_channels: int) -> int:
    """Return the header's size. The annotations count as one more signal."""
    return 256 + 256 * (n_channels + 1)


def clamp_start(unix: float) -> datetime:
    """Return the nearest moment within the years that a header can hold."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(max(unix, _EARLIEST), _LATEST))


def date_fields(start: datetime) -> bytes:
    recording = f"Startdate {start.day:02}-{_MONTHS[start.month - 1]}-{start.year}{_SIGNATURE}{_MARKS_APART}"
    return _field(recording, 80) + _field(f"{start:%d.%m.%y}", 8) + _field(f"{start:%H.%M.%S}", 8)


def count_field(records: int) -> bytes:
    return _field(records, 8)


def new_header(
    channels: Sequence[str],
    steps_uv: Floats,
    record_length: int,
    record_s: Decimal,
    start: datetime,
    note_bytes: int,
    records: int,
    subject: str | None = None,
    others: Sequence[OtherChannel] = (),
    simulated: bool = False,
) -> bytes:
    labels = plain_labels([*channels, *(other.name for other in others)])
    kinds = [("", "uV")] * len(channels) + [(_NOT_EEG, other.unit) for other in others]
    signals = [
        {
            "label": label,
            "transducer": transducer,
            "unit": unit,
            "physical_min": -round(step_uv * FULL_SCALE),
            "physical_max": round(step_uv * FULL_SCALE),
            "digital_min": -FULL_SCALE,
            "digital_max": FULL_SCALE,
            "length": record_length,
        }
        for label, (transducer, unit), step_uv in zip(labels, kinds, steps_uv, strict=True)
    ]
    annotations = {
        "label": "BDF Annotations",
        "physical_min": -1,
        "physical_max": 1,
        "digital_min": -(2**23),
        "digital_max": 2**23 - 1,
        "length": note_bytes // 3,
    }
    signals.append(annotations)
    fields = [
        _MAGIC,
        _field(f"{patient_code(subject)} X X {_SIMULATED if simulated else 'X'}", 80),  # The patient is not named.
        date_fields(start),
        _field(header_bytes(len(labels)), 8),
        _field("BDF+C", 44),
        count_field(records),
        _field(f"{record_s:f}", 8),
        _field(len(signals), 4),
    ]
    for name, width in _SIGNAL_WIDTHS.items():
        fields += [_field(signal.get(name, ""), width) for signal in signals]
    return b"".join(fields)


def read_header(file: BinaryIO) -> BdfHeader:
    """Read the header of a file that is at its start. Raise ValueError unless it is whole, and ours."""
    general = file.read(256)
    n_signals = int(general[252:256])
    if n_signals < 2 or not is_ours(general):
        raise ValueError("its header is not ours")
    fields = {name: [file.read(width) for _ in range(n_signals)] for name, width in _SIGNAL_WIDTHS.items()}
    if file.tell() < header_bytes(n_signals - 1):
        raise ValueError("its header is cut short")
    labels, units = ([text.decode().strip() for text in fields[name][:-1]] for name in ("label", "unit"))
    n_eeg = sum(text != _field(_NOT_EEG, len(text)) for text in fields["transducer"][:-1])
    if not n_eeg:
        raise ValueError("it holds no EEG")
    return BdfHeader(
        channels=tuple(labels[:n_eeg]),
        others=tuple(map(OtherChannel, labels[n_eeg:], units[n_eeg:])),
        ranges_uv=[int(top) for top in fields["physical_max"][:n_eeg]],
        record_length=int(fields["length"][0]),
        record_s=float(general[244:252]),
        note_bytes=3 * int(fields["length"][-1]),
        dates=general[DATES_AT : DATES_AT + 96].decode(errors="replace"),
    )


def plain_labels(channels: Sequence[str]) -> list[str]:
    """Make labels for a header. One that would be mistaken for another, or for the annotations, gets its number."""
    labels = [_field(name, 16).decode().strip() for name in channels]
    return [
        f"{label[:11]}~{number}" if labels.count(label) > 1 or label.endswith("DF Annotations") else label
        for number, label in enumerate(labels, 1)
    ]


def _field(value: object, width: int) -> bytes:
    return re.sub(r"[^ -~]", "_", str(value))[:width].ljust(width).encode()
