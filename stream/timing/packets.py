"""Samples that a device's packet counter shows to be lost."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..source import Chunk, PacketCounter

_SLACK_S = 1.0


class PacketLosses:
    def __init__(self, counter: PacketCounter, fs: float) -> None:
        self._counter = counter
        self._fs = fs
        self._last = np.nan
        self._last_stamp = np.nan
        self._period = counter.modulus // counter.step * counter.samples_a_packet

    def before_each(self, packets: Floats, stamps: Floats) -> NDArray[np.int64]:
        """Return the number of samples lost before each one.

        A counter that claims more than the time that has passed was reset, and shows no loss.
        """
        modulus, samples_a_packet, step = self._counter
        rises = np.nan_to_num(np.diff(packets, prepend=self._last)) % modulus
        skipped_packets = np.maximum(rises // step - 1, 0)
        lost = skipped_packets.astype(np.int64) * samples_a_packet
        passed_s = np.fmax.reduce(stamps) - self._last_stamp
        lost[lost > (passed_s + _SLACK_S) * self._fs] = 0
        self._last = packets[-1]
        self._last_stamp = stamps[-1]
        return lost

    def filled(self, chunk: Chunk) -> Chunk:
        """Return a chunk with NaN for each lost sample, stamped so as to lead up to the next that came."""
        assert chunk.packets is not None
        counts = self.before_each(chunk.packets, chunk.stamps) + 1
        places = np.cumsum(counts) - 1
        samples = np.full((len(chunk.samples), places[-1] + 1), np.nan)
        samples[:, places] = chunk.samples
        lead_s = (np.repeat(places, counts) - np.arange(samples.shape[1])) / self._fs
        return Chunk(samples, np.repeat(chunk.stamps, counts) - lead_s, chunk.markers)

    def with_whole_turns(self, missing: int) -> int:
        """Round a gap that the counter missed to a whole number of its turns, if it is near one."""
        turns = round(missing / self._period)
        near = abs(missing - turns * self._period) < 0.3 * self._fs
        return turns * self._period if near else missing
