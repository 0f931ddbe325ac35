"""Which LSL streams are in sight, and which of them is the patient's EEG."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import EntrowatchError
from ..source.channels import names_other_signal
from ..source.units import split_unit
from .library import configure

_RESOLVE_S = 1.0
_STRING_FORMAT = 3
_SPECTRUM = re.compile(r"fft|band[\s_-]?power", re.IGNORECASE)
_OPENBCI = re.compile(r"obci|openbci", re.IGNORECASE)
_OPENBCI_FFT_BINS = 125
_MNE_PLAYER = "MNE-LSL"  # Its source id. It states no type for a stream with several kinds of channel.
# MNE-LSL states a voltage's unit as a power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


@dataclass(frozen=True)
class StreamRecord:
    """An LSL stream, as it announces itself."""

    name: str
    type: str
    fs: float
    """The stated rate, which is zero for an irregular stream."""
    channel_count: int
    source_id: str
    host: str
    is_eeg: bool
    numeric: bool = field(repr=False)
    uid: str = field(repr=False)

    def describe(self) -> str:
        rate = f"{self.fs:g} Hz" if self.fs else "irregular"
        return f"{self.name!r} (type {self.type!r}, {self.channel_count} ch, {rate}, source id {self.source_id!r})"


def list_streams(lan: bool = False) -> list[StreamRecord]:
    """Search for a second, and return the streams in sight, sorted by name."""
    return list(resolve(lan))


def resolve(lan: bool, look_s: float | None = None) -> dict[StreamRecord, Any]:
    return records(configure(lan).resolve_streams(look_s or _RESOLVE_S))


def records(infos: Iterable[Any]) -> dict[StreamRecord, Any]:
    """Map a record of each stream to pylsl's description of it."""
    found = {}
    for info in infos:
        name = info.name()
        kind = info.type()
        count = info.channel_count()
        source_id = info.source_id()
        numeric = info.channel_format() != _STRING_FORMAT and count > 0
        # OpenBCI GUI types its spectra as EEG.
        spectrum = _SPECTRUM.search(name) or (count == _OPENBCI_FFT_BINS and _OPENBCI.search(name + source_id))
        typed_as_eeg = kind.strip().lower() in ("eeg", "exg") or (not kind and source_id == _MNE_PLAYER)
        is_eeg = numeric and typed_as_eeg and not spectrum
        record = StreamRecord(
            name=name,
            type=kind,
            fs=info.nominal_srate(),
            channel_count=count,
            source_id=source_id,
            host=info.hostname(),
            is_eeg=is_eeg,
            numeric=numeric,
            uid=info.uid(),
        )
        found[record] = info
    return dict(sorted(found.items(), key=lambda item: (item[0].name, item[0].source_id, item[0].type)))


def described_channels(description: Any, count: int) -> tuple[list[str], list[str], list[str]]:
    """Return each channel's label, type and unit, with "" for what is not stated."""
    labels = []
    types = []
    units = []
    channel = description.desc().child("channels").child("channel")
    for _ in range(count):
        labels.append(channel.child_value("label") or channel.child_value("name"))
        types.append(channel.child_value("type"))
        unit = channel.child_value("unit")
        units.append(_POWERS.get(unit, unit) or split_unit(labels[-1])[1])
        channel = channel.next_sibling("channel")
    return labels, types, units


class StreamSelector:
    """Settles on one stream, and from then on accepts only that stream's return."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted
        self._kept: StreamRecord | None = None
        self._others: set[StreamRecord] = set()  # Seen beside ours under the same name: these are other people.

    def pick(self, visible: Sequence[StreamRecord]) -> StreamRecord | None:
        if self._kept:
            return self._returned(self._kept, visible)
        named = [stream for stream in visible if self._wanted in (None, stream.name, stream.source_id, stream.uid)]
        eeg = [stream for stream in named if stream.is_eeg]
        with_a_rate = [stream for stream in eeg if stream.fs]
        fits = with_a_rate or eeg
        if self._wanted and not fits:
            fits = [stream for stream in named if stream.numeric and not names_other_signal(stream.type)]
        if len(fits) > 1:
            alike = len({(stream.name, stream.source_id) for stream in fits}) == 1
            advice = "Stop or rename all but one." if alike else "Choose one with --stream NAME or SOURCE_ID."
            raise EntrowatchError(f"There are {len(fits)} EEG streams: {_listed(fits)}. {advice}")
        return fits[0] if fits else None

    def keep(self, stream: StreamRecord) -> None:
        self._kept = stream

    def note_others(self, visible: Sequence[StreamRecord]) -> None:
        """Remember the namesakes that are in sight while our stream is delivering."""
        kept = self._kept
        if kept:
            self._others |= {stream for stream in visible if _alike(stream, kept) and stream.uid != kept.uid}

    def identity(self, stream: StreamRecord) -> str:
        """Return the stream's name and source id, or its uid if another stream has been seen with that source id."""
        shared = any(other.source_id == stream.source_id for other in self._others)
        return f"{stream.name} {stream.uid if shared else stream.source_id or stream.host}"

    def waiting_for(self, visible: Sequence[StreamRecord] | None = None) -> str:
        if self._kept:
            goal = f"the LSL stream {self._kept.name!r} to return"
        else:
            goal = f"the LSL stream {self._wanted!r}" if self._wanted else "an EEG stream on LSL"
        if visible is None:
            return f"Waiting for {goal}."
        return f"Waiting for {goal}; " + (f"in sight: {_listed(visible)}." if visible else "none is in sight.")

    def _returned(self, kept: StreamRecord, visible: Sequence[StreamRecord]) -> StreamRecord | None:
        """Find our stream again by its source id, or else by its name and machine.

        Some programs make a new id at each start.
        """
        others = self._others.copy()  # Another thread adds to them.
        others_ids = {other.source_id for other in others}
        alike = [stream for stream in visible if _alike(stream, kept) and stream not in others]
        on_its_machine = [stream for stream in alike if stream.host == kept.host]
        candidates = alike if kept.source_id else on_its_machine
        fits = [stream for stream in candidates if stream.source_id == kept.source_id]
        if not fits and self._wanted in (None, kept.name):
            fits = [stream for stream in on_its_machine if stream.source_id not in others_ids]
        twin_has_gone = any(other.source_id == kept.source_id and other not in visible for other in others)
        if twin_has_gone:  # A newcomer under the shared source id may as well be the twin, restarted.
            fits = [stream for stream in fits if stream.uid == kept.uid or stream.source_id != kept.source_id]
        return fits[0] if len(fits) == 1 else None


def _alike(a: StreamRecord, b: StreamRecord) -> bool:
    return (a.name, a.type, a.is_eeg) == (b.name, b.type, b.is_eeg)


def _listed(streams: Sequence[StreamRecord]) -> str:
    return ", ".join(stream.describe() for stream in streams)
