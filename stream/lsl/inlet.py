"""An LSL stream as a source of samples."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import EntrowatchError
from ..source import Chunk, Marker, Origin, SourceInfo, SourceLost
from ..source.channels import Picked, pick_channels
from ..source.hints import Hints
from ..source.triggers import Triggers
from ..source.units import Scale, find_scale, microvolts_per, parse_unit
from ..timing.walltime import WallTime
from .acquisition import Acquisition
from .discovery import StreamRecord, StreamSelector, described_channels, list_streams, resolve
from .library import configure
from .other_signals import OtherSignals

__all__ = ["Inlet", "StreamRecord", "list_streams"]

_SILENCE_S = 0.3
_DESCRIBE_S = 2.0
_FIRST_LOOK_S = 2.0
_LONGEST_CHUNK_S = 4.0
_ORIGINS: dict[str, Origin] = {"replay": "replay", "simulated": "simulated"}
_ENOUGH_S = 0.5  # The unit can be judged from this much signal.


class Inlet:
    """Finds the EEG stream and hands on its samples in microvolts, stamped in Unix time."""

    def __init__(self, hints: Hints, lan: bool = False, look_s: float | None = None) -> None:
        """Prepare to connect. A `look_s` under a second may miss a namesake, so use it only for our own streams."""
        self._look_s = look_s
        if hints.unit is not None:
            parse_unit(hints.unit)
        self._hints = hints
        self._lan = lan
        self._selector = StreamSelector(hints.stream)
        self._stream: _OpenStream | None = None
        self._dropped = 0
        self._clock: WallTime | None = None  # The last stream's, whose readings may outlast it.
        self._guesses: dict[tuple[str, ...], Scale] = {}  # By channels. A stream that returns keeps its unit.
        self.waiting_for = self._selector.waiting_for()
        """What `connect` is waiting for and which streams are in sight, as a sentence."""
        self.worth_waking_for = 1
        """How many samples `read` waits for, unless they are slow to come."""

    @property
    def dropped(self) -> int:
        """The samples that overflowed because `read` was not called in time."""
        return self._dropped + (self._stream.acquisition.ring.dropped if self._stream else 0)

    def connect(self) -> SourceInfo | None:
        self.close()
        pylsl = configure(self._lan)
        visible = resolve(self._lan, self._look_s)
        stream = self._selector.pick(list(visible))
        self.waiting_for = self._selector.waiting_for(list(visible))
        if stream is None:
            return None
        try:
            self._stream = _OpenStream(
                pylsl=pylsl,
                stream=stream,
                visible=visible,
                selector=self._selector,
                hints=self._hints,
                lan=self._lan,
                guesses=self._guesses,
            )
        except (pylsl.util.LostError, pylsl.util.TimeoutError):
            self.waiting_for = f"Waiting for {stream.describe()}, which is in sight but does not answer."
            return None
        self._selector.keep(stream)
        self._selector.note_others(list(visible))
        return self._stream.info

    def read(self) -> Chunk | None:
        if self._stream is None:
            raise SourceLost("No LSL stream is connected.")
        try:
            chunk = self._stream.read(self.worth_waking_for)
        except SourceLost:
            self.waiting_for = self._selector.waiting_for()
            self.close()
            raise
        if self._stream.clock.known:
            self._clock = self._stream.clock
        return chunk

    def close(self) -> None:
        self._dropped = self.dropped
        stream = self._stream
        self._stream = None
        if stream:
            stream.acquisition.close()

    def _stamp_of(self, unix_s: float) -> float:
        """Return a time as the stream would stamp it. For the sender's LSL clock, that of this machine stands in."""
        assert self._clock
        at_zero_s, at_a_billion_s = self._clock.convert(np.array([0.0, 1e9])).tolist()
        return (unix_s - at_zero_s) * (1e9 / (at_a_billion_s - at_zero_s))


class _OpenStream:
    """What was understood of one connection, and the conversions that follow from it."""

    def __init__(
        self,
        pylsl: Any,
        stream: StreamRecord,
        visible: dict[StreamRecord, Any],
        selector: StreamSelector,
        hints: Hints,
        lan: bool,
        guesses: dict[tuple[str, ...], Scale],
    ) -> None:
        fs = hints.fs or stream.fs
        title = f"The LSL stream {stream.name!r}"
        if not 0 < fs < math.inf:
            raise EntrowatchError(f"{title} states no sampling rate. Give it with --fs.")
        inlet = pylsl.StreamInlet(visible[stream], recover=False)
        description = inlet.info(_DESCRIBE_S)
        labels, types, units = described_channels(description, stream.channel_count)
        picked = pick_channels(labels, types, units, hints.channels)
        not_eeg = _not_eeg(labels, types, units, picked)
        self._triggers = Triggers(not_eeg, types, fs)
        signals = {k: name for k, name in not_eeg.items() if k not in self._triggers.indices}
        self._others = OtherSignals(signals, types, units, eeg_unit=units[picked.indices[0]])
        self._leads = len(picked.indices)
        own = description.desc().child("entrowatch")
        origin = _ORIGINS.get(own.child_value("origin"), "live")
        self._steady = origin != "live"  # A replay or a simulation makes its own clock.
        exact = self._steady and own.child_value("exact") == "true" and fs == stream.fs
        self._scaling = _Scaling(
            title=title,
            fs=fs,
            channels=picked.names,
            stated=[units[index] for index in picked.indices],
            given=hints.unit,
            guesses=guesses,
        )
        self.clock = WallTime(pylsl.local_clock, fs, self._steady)
        self._newest = time.time()
        self.acquisition = Acquisition(
            pylsl=pylsl,
            inlet=inlet,
            stream=stream,
            indices=picked.indices + self._triggers.indices + self._others.indices,
            markers=hints.markers,
        )
        try:
            self.acquisition.start(visible, selector, sync=lan, steady=self._steady)
            if own.empty() or hints.unit:  # Our own outlets send microvolts.
                self._look_at_first_samples(fs)
        except BaseException:
            self.acquisition.close()
            raise
        notes = [self._scaling.scale.note]
        if stream.fs and fs != stream.fs:
            notes.append(f"The stream states {stream.fs:g} Hz; --fs overrides that.")
        if self._triggers.names:
            notes.append(f"Events come from {', '.join(self._triggers.names)}.")
        if self._others.channels:
            notes.append(f"A recording also holds {', '.join(other.name for other in self._others.channels)}.")
        self.info = SourceInfo(
            name=stream.name,
            format="LSL",
            fs=fs,
            channels=picked.names,
            unit=self._scaling.scale.unit,
            left_out=picked.left_out,
            notes=tuple(filter(None, notes)),
            origin=origin,
            exact=exact,
            identity=own.child_value("source") or selector.identity(stream),
            unit_guessed=self._scaling.is_guessed,
            others=self._others.channels,
        )

    def read(self, least: int) -> Chunk | None:
        acquisition = self.acquisition
        most = math.ceil(_LONGEST_CHUNK_S * self.info.fs)
        try:
            samples, stamps = acquisition.ring.take(most, _SILENCE_S, least)
        except SourceLost:
            if not acquisition.markers:
                raise
            samples, stamps = acquisition.ring.peek(0)
        if len(stamps):
            self._learn_the_clock(stamps, self.info.fs)
            stamps = self.clock.convert(stamps, acquisition.correction_s)
            self._newest = float(stamps[-1])
        markers = tuple(self._placed(*acquisition.markers.popleft()) for _ in range(len(acquisition.markers)))
        if not (len(stamps) or markers):
            return None
        eeg = self._scaling.in_microvolts(samples[: self._leads])
        others_from = self._leads + len(self._triggers.indices)
        markers += tuple(self._triggers.markers(samples[self._leads : others_from], stamps))
        others = self._others.scaled(samples[others_from:], eeg_factor=self._scaling.scale.factors[0])
        return Chunk(eeg, stamps, markers, others=others)

    def _look_at_first_samples(self, fs: float) -> None:
        """Settle the clock and the unit on the first samples, which stay in the ring."""
        ring = self.acquisition.ring
        ring.wait(math.ceil(_ENOUGH_S * fs), timeout_s=2 * _ENOUGH_S)
        samples, stamps = ring.peek(math.ceil(_FIRST_LOOK_S * fs))
        self._learn_the_clock(stamps, fs)
        self._scaling.judge(samples[: self._leads])

    def _learn_the_clock(self, stamps: Floats, fs: float) -> None:
        if len(stamps) and not self.clock.known:
            if not self._steady:
                self.acquisition.wait_for_backlog(fs)
            self.clock.learn(stamps, self.acquisition.correction_s, self.acquisition.newest_stamps)

    def _placed(self, marker: Marker, companion: bool) -> Marker:
        if companion:
            stamp = self.clock.convert(np.array([marker.stamp]), self.acquisition.correction_s)[0]
            return replace(marker, stamp=float(stamp))
        # A replay's time is not the present's, so an outside marker goes where the replay has got to.
        return replace(marker, stamp=self._newest) if self._steady else marker


class _Scaling:
    """Converts samples to microvolts. They are assumed to be in microvolts until `judge` has seen some.

    `guesses` outlives a connection, so that a stream that returns keeps its unit. It goes by the channels' names.
    """

    def __init__(
        self,
        title: str,
        fs: float,
        channels: tuple[str, ...],
        stated: list[str],
        given: str | None,
        guesses: dict[tuple[str, ...], Scale],
    ) -> None:
        self._title = title
        self._fs = fs
        self._channels = channels
        self._stated = stated
        self._given = given
        self._guesses = guesses
        self._unjudged: list[Floats] = []
        self.is_guessed = not given and not any(map(microvolts_per, stated))
        self.scale = Scale((1.0,) * len(channels), "µV")

    def judge(self, samples: Floats) -> None:
        if self.is_guessed and self._channels in self._guesses:
            self.scale = self._guesses[self._channels]
            return
        self.scale = find_scale(samples, self._stated, self._given, self._title, self._fs)
        if self.is_guessed and self.scale.checked:
            self._guesses[self._channels] = self.scale

    def in_microvolts(self, samples: Floats) -> Floats:
        """Convert samples. If the stream began silent or flat, its unit is judged once it has a signal."""
        if samples.size and not self.scale.checked:
            self._unjudged.append(samples)
            if sum(part.shape[1] for part in self._unjudged) >= _ENOUGH_S * self._fs:
                self.judge(np.hstack(self._unjudged))
                self._unjudged.clear()
        return self.scale.apply(samples)


def _not_eeg(labels: list[str], types: list[str], units: list[str], picked: Picked) -> dict[int, str]:
    """Return the names, by index, of the channels left out, but for EEG that was only not asked for."""
    left_out = (index for index in range(len(labels)) if index not in picked.indices)
    names = dict(zip(left_out, picked.left_out, strict=True))
    with suppress(EntrowatchError):  # None may look like EEG.
        for index in pick_channels(labels, types, units).indices:
            names.pop(index, None)
    return names
