"""Mends what BrainFlow makes of lost packets, so that each row holds one moment's samples and a true packet number.

Each class takes BrainFlow's rows, which have the packet number first and the leads next, and returns them mended.
It is first given at least `FIRST_ROWS` of them.
"""

import numpy as np

from ..stream.arrays import Floats
from ..stream.source import PacketCounter

FIRST_ROWS = 4
MUSE_LEADS = tuple(f"273e000{digit}-4c4d-454d-96be-f03bac821358" for digit in "3456")
_MUSE_PACKET = 12
_MUSE_MODULUS = 2**16
_GANGLION_CYCLE = 201


class Rows:
    """Leaves the rows as they are."""

    def __init__(self, counter: PacketCounter | None = None) -> None:
        self.counter = counter

    def mend(self, rows: Floats) -> Floats:
        return rows


class DaisyRows(Rows):
    """A row is two packets. When the first is lost, BrainFlow repeats its number and the eight leads that it held."""

    _last = np.nan

    def mend(self, rows: Floats) -> Floats:
        is_new = np.diff(rows[0], prepend=self._last) != 0
        self._last = rows[0, -1]
        return rows[:, is_new]


class AthenaRows(Rows):
    """The number's low byte counts blocks of EEG. Its preset decides how many samples a block has."""

    def mend(self, rows: Floats) -> Floats:
        rows[0] %= 256
        if not self.counter:
            self.counter = PacketCounter(256, 2 if (rows[0, :FIRST_ROWS] != rows[0, 0]).any() else 4)
        return rows


class Ganglion3Rows(Rows):
    """Firmware 3 numbers pairs of samples from 0 to 99, or from 100 to 199."""

    def __init__(self) -> None:
        super().__init__(PacketCounter(100, samples_a_packet=2))

    def mend(self, rows: Floats) -> Floats:
        rows[0] %= 100
        return rows


class Ganglion2Rows(Rows):
    """Firmware 2 sends one whole sample, then 100 pairs of differences. After a loss, the rest of those are wrong."""

    def __init__(self) -> None:
        super().__init__(PacketCounter(_GANGLION_CYCLE))
        self._next: int | None = None

    def mend(self, rows: Floats) -> Floats:
        is_right = np.zeros(rows.shape[1], bool)
        for at, number in enumerate(rows[0].astype(int).tolist()):
            first_of_pair = 2 * ((number - 1) % 100) + 1
            place = 0 if number == 0 else self._next if self._next in (first_of_pair, first_of_pair + 1) else None
            self._next = None if place is None else place + 1
            if place is not None:
                rows[0, at] = place
                is_right[at] = True
        return rows[:, is_right]


class MuseRows(Rows):
    """Puts each lead's samples where that lead's own packet number says.

    A Muse sends each lead by itself, and BrainFlow makes rows once it has heard all four. So after one lead's loss
    it joins some leads' packets with the others' packets before, for good. `hear` follows that from the outside.
    With nothing overheard, the rows stay as they are.
    """

    def __init__(self) -> None:
        super().__init__(PacketCounter(_MUSE_MODULUS, _MUSE_PACKET))
        self._heard: dict[int, int] = {}  # By lead, since BrainFlow last made rows.
        self._joined: dict[int, dict[int, int]] = {}  # Each lead's number, by the number that BrainFlow gives.
        self._open: dict[int, Floats] = {}  # Packets that a lead has yet to reach, oldest first.
        self._rest: Floats | None = None

    def hear(self, lead: int, notification: bytes) -> None:
        number = self._heard[lead] = int.from_bytes(notification[:2])
        if len(self._heard) == len(MUSE_LEADS):
            self._joined[number] = self._heard
            self._heard = {}

    def mend(self, rows: Floats) -> Floats:
        rows = rows if self._rest is None else np.hstack([self._rest, rows])
        whole = rows.shape[1] - rows.shape[1] % _MUSE_PACKET
        self._rest = rows[:, whole:]
        done = [rows[:, :0]]
        for start in range(0, whole, _MUSE_PACKET):
            done += self._place(rows[:, start : start + _MUSE_PACKET])
        return np.hstack(done)

    def _place(self, block: Floats) -> list[Floats]:
        """Share out a block's leads, and return the packets that every lead has now reached or passed."""
        newest = int(block[0, 0])
        numbers = self._joined.pop(newest, dict.fromkeys(range(len(MUSE_LEADS)), newest))

        def age(number: int) -> int:
            return (newest - number) % _MUSE_MODULUS

        for lead, number in numbers.items():
            if number not in self._open:
                packet = self._open[number] = block.copy()
                packet[0] = number
                packet[1 : 1 + len(MUSE_LEADS)] = np.nan
            self._open[number][1 + lead] = block[1 + lead]
        oldest = max(map(age, numbers.values()))
        passed = sorted((number for number in self._open if age(number) >= oldest), key=age, reverse=True)
        return [self._open.pop(number) for number in passed]
