"""What every source of samples hands on, be it a file, a headset, an LSL stream or the simulator.

Its other files work out a source's channels and unit. It may import only the shared types.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, runtime_checkable

if TYPE_CHECKING:  # NumPy is slow to import, and `--help` comes this way.
    from ..arrays import Flags, Floats, OtherChannel, Others

Origin = Literal["live", "replay", "simulated"]


class PacketCounter(NamedTuple):
    """How a device numbers its packets."""

    modulus: int
    samples_a_packet: int = 1
    step: int = 1


class Arrival(NamedTuple):
    """When a live chunk came."""

    unix_s: float
    steady_s: float
    """The time by a clock that nobody sets, and that runs on while the machine sleeps."""
    waited_s: float = 0.0
    """How long the source was silent before the chunk. Pauses of this process don't count."""


@dataclass(frozen=True)
class SourceInfo:
    """What was understood of a source."""

    name: str
    format: str
    fs: float
    channels: tuple[str, ...]
    """The EEG channels in use, by unique standard names."""
    unit: str = "µV"
    """The source's own unit. Chunks always hold microvolts."""
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What was assumed or skipped, as sentences for the user."""
    origin: Origin = "live"
    dated: bool = True
    """Whether stamps are Unix time. If not, only their differences mean anything."""
    exact: bool = False
    """Whether stamps are computed from the sample count, so that any step in them is a true gap."""
    duration_s: float | None = None
    """The length, if known; an estimate will do for a progress bar."""
    identity: str = ""
    """What tells this device from others, as far as the source says."""
    counter: PacketCounter | None = None
    unit_guessed: bool = False
    """Whether the unit is in doubt."""
    mask: "Callable[[int, int], Flags] | None" = None
    """A function of two positions that returns which samples the user has marked as bad, as (channels, n)."""
    others: "tuple[OtherChannel, ...]" = ()
    """The channels that are left out of the analysis, but that the chunks carry for the recording."""

    def describe(self) -> str:
        """Describe what was understood, for the user to check."""
        count = "1 channel" if len(self.channels) == 1 else f"{len(self.channels)} channels"
        text = f"{self.name}: {self.format}, {self.fs:g} Hz, {self.unit}, {count}: {', '.join(self.channels)}."
        if self.left_out:
            text += f" Left out: {', '.join(self.left_out)}."
        return " ".join([text, *self.notes])


@dataclass(frozen=True)
class Marker:
    """An annotation or marker, stamped on the same clock as the samples."""

    stamp: float
    text: str
    channel: str = ""
    """The trigger channel or column that it comes from, if any."""
    incidental: bool = False
    """Whether it starts a condition only on request. An alarm that entrowatch wrote into a file is one such."""


@dataclass(frozen=True)
class Labelled:
    """A stretch that a file gives a name, on the clock of its samples. A long one may come in parts."""

    stamp: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples as they came, with NaN for a missing value. It may hold only markers."""

    samples: "Floats"
    """The samples in microvolts, as (channels, n)."""
    stamps: "Floats"
    """Each sample's time in seconds, jitter and gaps included."""
    markers: tuple[Marker, ...] = ()
    restart: bool = False
    """Whether the analysis began anew here, as a recording folder's does with each run."""
    packets: "Floats | None" = None
    """Each sample's packet number, if the source has a counter."""
    arrival: Arrival | None = None
    """When the chunk came. Whoever reads a live source sets this."""
    labelled: tuple[Labelled, ...] = ()
    others: "Others | None" = None


class SourceLost(Exception):
    """The link broke. `connect` may find it again, perhaps with other channels."""


class SourceEnded(Exception):
    """There will be no more samples."""


class Source(Protocol):
    """Samples that arrive over time. No call blocks for long, so that the caller can always stop."""

    def connect(self) -> SourceInfo | None:
        """Try to connect for about a second.

        Return None if nothing is there yet; raise EntrowatchError if the user must act.
        """
        ...

    def read(self) -> Chunk | None:
        """Return what has arrived, or None after 0.2 to 0.3 s of silence.

        Raise SourceLost or SourceEnded at the end.
        """
        ...

    def close(self) -> None: ...


@runtime_checkable
class BatchingSource(Protocol):
    """A source that can let samples gather. Waking the reader costs far more than the samples do."""

    worth_waking_for: int
