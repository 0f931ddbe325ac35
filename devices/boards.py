"""Headsets by name. Needs no BrainFlow."""

import re
from dataclasses import dataclass

from ..stream.errors import EntrowatchError

SYNTHETIC, PLAYBACK = -1, -3


@dataclass(frozen=True)
class Board:
    name: str
    id: int
    aliases: str = ""
    address: str = ""
    """The BrainFlow parameter that --address fills, if it is not plain from the address itself."""


BOARDS = (
    Board("muse-2", 38),
    Board("muse-s", 39),
    Board("muse-athena", 67, "athena musesathena"),
    Board("muse-2016", 41),
    Board("cyton", 0, address="serial_port"),
    Board("daisy", 2, "cytondaisy", "serial_port"),
    Board("ganglion", 46, "ganglionnative"),
    Board("ganglion-dongle", 1, address="serial_port"),
    Board("crown", 23, address="serial_number"),
    Board("brainbit", 7, address="serial_number"),
    Board("unicorn", 8, "unicornhybridblack", "serial_number"),
    Board("synthetic", SYNTHETIC),
    Board("playback", PLAYBACK, "playbackfile", "file"),
)


def board_id(name: str) -> int:
    """BrainFlow's number for a headset, from its name in any case and punctuation, or from that number.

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


def unknown_board(name: str) -> EntrowatchError:
    names = ", ".join(board.name for board in BOARDS)
    return EntrowatchError(f"There is no headset {name!r}. Choose one of {names}, or a BrainFlow board id.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
