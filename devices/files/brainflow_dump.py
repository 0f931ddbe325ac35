"""Which board wrote one of BrainFlow's dumps, which name neither the board nor the columns."""

from dataclasses import dataclass

import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.hints import Hints
from ..boards import board_id
from .columns import Column, is_lively
from .layout import Layout
from .rate import mean_step
from .times import is_unix_time


@dataclass(frozen=True)
class Board:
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


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"Ch{number}" for number in range(1, count + 1))


_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_MUSE = ("TP9", "AF7", "AF8", "TP10")
# By BrainFlow's board id. These are read without BrainFlow; a test compares them with it.
BOARDS = {
    -1: Board("synthetic board", 250, (*_UNICORN, "F5", "F7", "F3", "F1", "F2", "F4", "F6", "F8"), 30),
    0: Board("Cyton", 250, _CYTON, 22),
    1: Board("Ganglion", 200, _numbered(4), 13),
    2: Board("Cyton Daisy", 125, (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4"), 30),
    7: Board("BrainBit", 250, ("T3", "T4", "O1", "O2"), 10),
    8: Board("Unicorn", 250, _UNICORN, 17, first=0, counter=15),
    23: Board("Crown", 256, ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"), 10),
    38: Board("Muse 2 or S", 256, _MUSE, 6),
    41: Board("Muse 2016", 256, _MUSE, 5),
    67: Board("Muse S Athena", 256, _MUSE, 9),
}


# Boards whose dumps are just like another's: Muse S, and the Ganglion without its dongle.
_ALIKE = {39: 38, 46: 1}


def find_board(layout: Layout, columns: list[Column], hints: Hints) -> Board | None:
    """The board of a table with no column names, or None if it is no dump of a common board."""
    unix = [c for c in columns[-2:] if c.role == "time" and is_unix_time(np.nanmax(c.values[:9], initial=0))]
    if hints.headset:
        board = _named_board(hints.headset)
        if len(columns) - board.time not in (1, 2) or (unix and unix[0].index != board.time):
            raise EntrowatchError(
                f"It has {len(columns)} columns, but BrainFlow writes {board.time + 2} for the "
                f"{board.title}. Check --headset."
            )
        return board
    # Early versions of BrainFlow wrote commas, and no marker column.
    as_written = layout.notation.delimiter == "\t" and layout.width > 3
    if not unix or layout.title or not (as_written or layout.six_decimals):
        return None
    step = mean_step(unix[0].values)
    boards = [board for board in BOARDS.values() if board.time == unix[0].index and _fits(board, columns, step)]
    return boards[0] if len(boards) == 1 else None


def _fits(board: Board, columns: list[Column], step: float) -> bool:
    """The rate must agree, and EEG must end where the board's does. Stamps run slow when packets are lost."""
    if not step or not 0.8 < 1 / step / board.fs < 1.05 or is_lively(columns[board.counter].values):
        return False
    if board.time not in (9, 10):
        return True
    # Boards with four channels and with eight share these widths.
    eight = sum(is_lively(column.values) for column in columns[5:9]) > 2
    if board.time == 9:
        return not eight or abs(1 / step - board.fs) < 2
    return 1 / step > 253 if len(board.names) == 8 else not eight and 1 / step < 253


def _named_board(name: str) -> Board:
    number = board_id(name)
    if number in BOARDS or number in _ALIKE:
        return BOARDS[_ALIKE.get(number) or number]
    try:
        from brainflow import BoardShim, BrainFlowError
    except ImportError:
        raise EntrowatchError(
            f"The columns of {name} are known only to BrainFlow. Install entrowatch[headsets]."
        ) from None
    try:
        about = BoardShim.get_board_descr(number)
        eeg = about["eeg_channels"]
        names = tuple(about["eeg_names"].split(",")) if "eeg_names" in about else _numbered(len(eeg))
        return Board(
            name,
            about["sampling_rate"],
            names,
            about["timestamp_channel"],
            eeg[0],
            about["package_num_channel"],
        )
    except (BrainFlowError, KeyError):
        raise EntrowatchError(f"BrainFlow knows no EEG channels for {name}. Check --headset.") from None
