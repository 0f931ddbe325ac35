"""A protocol over a whole recording: its rows, each lead's means, and what the user should know."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..causes import TOO_FEW_MATCHES
from ..errors import EntrowatchError
from ..messages import iso_time
from ..pipeline import WHOLE, Span
from ..setting_fields import options_of
from ..settings import Settings
from ..source import Chunk, SourceInfo
from .epochs import Epochs
from .mains import STRONG_SHARE, mains_shares
from .papers import SHARED_COLUMNS, Protocol, Values

# What every protocol sets for itself, unless it lists the setting as adjustable.
_PAPERS_OWN = ("window_s", "hop_s", "measures", "resample_hz", "mains", "detrend", "emd", "cutoff_hz")
_PAPERS_OWN += ("m", "r", "pe_order", "pe_lag", "mse_every_s", "band_hz", "delay_s")


@dataclass(frozen=True)
class EpochRow:
    """One epoch of one lead; or, with no values, a lead that has no epoch."""

    time: str | None
    seconds: float
    """The epoch's end."""
    channel: str
    quality: int
    reason: str | None
    epoch: int | None
    """The epoch's number, counted from 1 for each lead."""
    values: Values


class ProtocolRun:
    """A protocol's rows in order of time, to be iterated once. `means` and `notes` are complete after that."""

    def __init__(
        self,
        protocol: Protocol,
        info: SourceInfo,
        chunks: Iterable[Chunk],
        settings: Settings,
        span: Span = WHOLE,
        threads: int | None = None,
    ) -> None:
        check_span(protocol, span)
        self._protocol = protocol
        self._info = info
        self._settings = settings
        self._threads = threads
        self._epochs = Epochs(
            info=info, chunks=chunks, settings=settings, rate=protocol.rate, epoch_s=protocol.epoch_s, span=span
        )
        self.columns = protocol.columns(settings)
        self._sums = np.zeros((len(info.channels), len(self.columns)))
        self._defined = np.zeros(self._sums.shape)
        self._mains: dict[int, Floats] = defaultdict(lambda: np.zeros(len(info.channels)))

    def __iter__(self) -> Iterator[EpochRow]:
        epochs = self._epochs
        channels = self._info.channels
        for epoch in epochs:
            time = None if epoch.time is None else iso_time(epoch.time)
            for hz, shares in mains_shares(epoch.samples[list(epoch.leads)], self._protocol.rate).items():
                self._mains[hz][list(epoch.leads)] += shares
            found = self._protocol.steps(epoch, channels, self._settings, self._threads)
            for lead, given in zip(epoch.leads, found, strict=True):
                values = {column: given.get(column, math.nan) for column in self.columns}
                numbers = np.array(list(values.values()))
                self._sums[lead] += np.nan_to_num(numbers)
                self._defined[lead] += numbers == numbers
                number = int(epochs.counts[lead])
                yield EpochRow(
                    time=time,
                    seconds=epoch.seconds,
                    channel=channels[lead],
                    quality=100,
                    reason=self._reason(values),
                    epoch=number,
                    values=values,
                )
        time = None if epochs.end_time is None else iso_time(epochs.end_time)
        for lead in np.flatnonzero(epochs.counts == 0).tolist():
            yield EpochRow(
                time=time,
                seconds=epochs.end_s,
                channel=channels[lead],
                quality=epochs.quality(lead),
                reason=epochs.why_none(lead),
                epoch=None,
                values={},
            )

    def _reason(self, values: Values) -> str | None:
        undefined = {column for column, value in values.items() if value != value} - set(SHARED_COLUMNS)
        if undefined == {"alpha_correlation"}:
            return "O1 is not clean here" if "O1" in self._info.channels else None
        return (TOO_FEW_MATCHES if self._protocol.name != "hht" else "no power in a band") if undefined else None

    def counts(self) -> dict[str, int]:
        """Return each lead's number of epochs."""
        return dict(zip(self._info.channels, self._epochs.counts.tolist(), strict=True))

    def means(self) -> dict[str, Values]:
        """Return each lead's values, averaged over the epochs in which they are defined."""
        return {
            channel: {
                column: float(total / n)
                for column, total, n in zip(self.columns, totals, counts, strict=True)
                if n and column not in SHARED_COLUMNS
            }
            for channel, totals, counts in zip(self._info.channels, self._sums, self._defined, strict=True)
        }

    def notes(self) -> list[str]:
        """Return warnings about this recording, as sentences."""
        protocol = self._protocol
        info = self._info
        counts = self._epochs.counts
        notes = []
        names = np.array(info.channels)
        if not counts.all():
            lacking = np.flatnonzero(counts == 0).tolist()
            where = ", ".join(names[lacking]) if counts.any() else "any lead"
            causes = ", ".join(dict.fromkeys(map(self._epochs.main_fault, lacking)))
            notes.append(
                f"No clean {protocol.epoch_s:g} s epoch on {where} ({causes}). A higher --artefact-factor rejects less."
            )
        for hz, shares in self._mains.items():
            strong = shares > STRONG_SHARE * counts
            if strong.any():
                effect = "its band-pass only weakens it" if "band_hz" in protocol.fixed else "it shifts the values"
                notes.append(
                    f"Mains at {hz} Hz is strong on {', '.join(names[strong])}. The papers' protocols have "
                    f"no notch, and {effect}. Filter the recording first, or analyze without --protocol."
                )
        if info.fs < 0.95 * protocol.rate:
            notes.append(
                f"It holds nothing above {info.fs / 2:g} Hz, and the paper recorded at {protocol.rate:g} Hz, "
                "so compare its values only with recordings of the same rate."
            )
        if "alpha_correlation" in self.columns and "O1" not in info.channels:
            notes.append("O1 is not among the channels, so alpha_correlation is empty.")
        return notes


def check_span(protocol: Protocol, span: Span) -> None:
    if span.duration_s is not None and span.duration_s < protocol.epoch_s:
        raise EntrowatchError(
            f"--duration {span.duration_s:g} is too short: the {protocol.name} protocol needs "
            f"{protocol.epoch_s:g} s for an epoch."
        )


def parameters(protocol: Protocol, settings: Settings) -> dict[str, Any]:
    """Return every parameter that the values depend on, and no other."""
    heeded = {name: value for name, value in asdict(settings).items() if not _overruled(protocol, name)}
    if "measures" in heeded:
        heeded["measures"] = tuple(name for name in settings.measures if name in protocol.groups)
    return {
        "resample_hz": protocol.rate,
        "epoch_s": protocol.epoch_s,
        "mains": "off",
        **protocol.fixed,
        **heeded,
    }


def ignored_flags(protocol: Protocol, settings: Settings) -> list[str]:
    """List the flags that were changed from their defaults, but that the protocol overrules."""
    used = parameters(protocol, settings) | {"delay_s": Settings(hop_s=1.5).delay_s}  # Such a hop alone changes it.
    return [
        f"--{declared.flag}"
        for item, declared in options_of(settings)
        if _overruled(protocol, item.name)
        and getattr(settings, item.name) not in (item.default, used.get(item.name, item.default))
    ]


def _overruled(protocol: Protocol, setting: str) -> bool:
    return setting in _PAPERS_OWN and setting not in protocol.adjustable
