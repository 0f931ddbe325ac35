"""Every known headset: its names, its address and the layout of its files. This module needs no BrainFlow."""

import re
from dataclasses import dataclass

from ..stream.errors import EntrowatchError
from ..stream.source import PacketCounter

SYNTHETIC = -1
PLAYBACK = -3
DAISY = 2
CROWN = 23
MUSE_2 = 38
MUSE_S = 39
GANGLION = 46
ATHENA = 67


@dataclass(frozen=True)
class Dump:
    """The columns of a board's files, as BrainFlow writes them. A test compares them with BrainFlow's own."""

    title: str
    fs: float
    names: tuple[str, ...]
    time: int
    """The column of Unix time. Markers follow it, and end the row."""
    first: int = 1
    counter: int = 0

    @property
    def eeg(self) -> range:
        return range(self.first, self.first + len(self.names))


@dataclass(frozen=True)
class Board:
    name: str
    id: int
    aliases: str = ""
    address: str = ""
    """The BrainFlow parameter that --address fills, if it is not plain from the address itself."""
    dump: Dump | None = None
    counter: PacketCounter | None = None
    family: str = ""
    """The family of a headset that is found by Bluetooth. Its members have the same leads and rate."""


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"Ch{number}" for number in range(1, count + 1))


_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_DAISY = (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")
_UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_SYNTHETIC = (*_UNICORN, "F5", "F7", "F3", "F1", "F2", "F4", "F6", "F8")
_CROWN = ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")
_MUSE = ("TP9", "AF7", "AF8", "TP10")
_MUSE_DUMP = Dump("Muse 2 or S", 256, _MUSE, time=6)
_MUSE_COUNTER = PacketCounter(2**16, samples_a_packet=12)
_BYTE = PacketCounter(256)
_DAISY_DUMP = Dump("Cyton Daisy", 125, _DAISY, time=30)
_GANGLION_DUMP = Dump("Ganglion", 200, numbered(4), time=13)

BOARDS = (
    Board("muse-2", MUSE_2, "muse", dump=_MUSE_DUMP, counter=_MUSE_COUNTER, family="muse"),
    Board("muse-s", MUSE_S, dump=_MUSE_DUMP, counter=_MUSE_COUNTER, family="muse"),
    Board("muse-athena", ATHENA, "athena musesathena", dump=Dump("Muse S Athena", 256, _MUSE, time=9), family="muse"),
    Board("muse-2016", 41, dump=Dump("Muse 2016", 256, _MUSE, time=5), counter=_MUSE_COUNTER, family="muse"),
    Board("cyton", 0, address="serial_port", dump=Dump("Cyton", 250, _CYTON, time=22), counter=_BYTE),
    Board("daisy", DAISY, "cytondaisy", "serial_port", _DAISY_DUMP, PacketCounter(256, step=2)),
    Board("ganglion", GANGLION, "ganglionnative", dump=_GANGLION_DUMP, family="ganglion"),
    Board("ganglion-dongle", 1, address="serial_port", dump=_GANGLION_DUMP),
    Board("crown", CROWN, address="serial_number", dump=Dump("Crown", 256, _CROWN, time=10)),
    Board("brainbit", 7, address="serial_number", dump=Dump("BrainBit", 250, ("T3", "T4", "O1", "O2"), time=10)),
    Board("unicorn", 8, "unicornhybridblack", "serial_number", Dump("Unicorn", 250, _UNICORN, 17, first=0, counter=15)),
    Board("synthetic", SYNTHETIC, dump=Dump("synthetic board", 250, _SYNTHETIC, time=30)),
    Board("playback", PLAYBACK, "playbackfile", "file"),
)


def board_id(name: str) -> int:
    """Return BrainFlow's number for a headset, from its name in any case and punctuation, or from that number.

    >>> board_id("Muse 2"), board_id("OpenBCI Cyton+Daisy"), board_id("-1")
    (38, 2, -1)
    """
    if re.fullmatch(r"-?[0-9]{1,4}", name.strip()):
        return int(name)
    key = re.sub(r"^(openbci|neurosity|interaxon|gtec)|board$", "", _plain(name))
    if name.strip().lower().startswith("playback:"):
        return PLAYBACK
    for board in BOARDS:
        if key in (_plain(board.name), *board.aliases.split()):
            return board.id
    raise unknown_board(name)


def board_numbered(number: int) -> Board:
    """Return what is known of a board, which for most of BrainFlow's is only its number."""
    return next((board for board in BOARDS if board.id == number), Board(str(number), number))


def unknown_board(name: str) -> EntrowatchError:
    names = ", ".join(board.name for board in BOARDS)
    return EntrowatchError(f"There is no headset {name!r}. Choose one of {names}, or a BrainFlow board id.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
