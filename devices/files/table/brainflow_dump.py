"""Work out which board wrote a BrainFlow dump. Such a file names neither the board nor its columns."""

import numpy as np

from ....stream.errors import EntrowatchError
from ....stream.source.hints import Hints
from ...boards import BOARDS, Dump, board_id, numbered
from ..rate import holds_for_a_stretch, mean_step
from ..times import is_unix_time
from .columns import Column, fluctuates
from .layout import Layout

_BETWEEN_RATES_HZ = 253  # Midway between 250 and 256.


def find_board(layout: Layout, columns: list[Column], hints: Hints) -> Dump | None:
    """Return the board of a table with no column names, or None if it is no dump of a common board."""
    unix = list(filter(_holds_unix_time, columns[-2:]))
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
    dumps = {board.dump for board in BOARDS if board.dump}
    boards = [dump for dump in dumps if dump.time == unix[0].index and _fits(dump, columns, step)]
    return boards[0] if len(boards) == 1 else None


def _holds_unix_time(column: Column) -> bool:
    return column.role == "time" and is_unix_time(np.nanmax(column.values[:9], initial=0))


def _fits(board: Dump, columns: list[Column], step: float) -> bool:
    """Tell whether the rate and the number of EEG columns are the board's. Lost packets lower the measured rate."""
    counter = columns[board.counter]
    if not step or (counter.role != "counter" and fluctuates(counter.values)):
        return False
    hz = 1 / step
    if not 0.8 < hz / board.fs < 1.05 and holds_for_a_stretch(columns[board.time].values, board.fs):
        hz = board.fs
    if not 0.8 < hz / board.fs < 1.05:
        return False
    # Boards with four channels and with eight share two widths.
    has_eight = sum(fluctuates(column.values) for column in columns[5:9]) > 2
    if board.time == 9:
        return not has_eight or abs(hz - board.fs) < 2
    if board.time == 10 and len(board.names) == 8:
        return hz > _BETWEEN_RATES_HZ
    if board.time == 10:
        return not has_eight and hz < _BETWEEN_RATES_HZ
    return True


def _named_board(name: str) -> Dump:
    number = board_id(name)
    for board in BOARDS:
        if board.id == number and board.dump:
            return board.dump
    try:
        from brainflow import BoardShim, BrainFlowError
    except ImportError:
        raise EntrowatchError(
            f"The columns of {name} are known only to BrainFlow. Install entrowatch[headsets]."
        ) from None
    try:
        about = BoardShim.get_board_descr(number)
        eeg = about["eeg_channels"]
        names = tuple(about["eeg_names"].split(",")) if "eeg_names" in about else numbered(len(eeg))
        return Dump(
            title=name,
            fs=about["sampling_rate"],
            names=names,
            time=about["timestamp_channel"],
            first=eeg[0],
            counter=about["package_num_channel"],
        )
    except (BrainFlowError, KeyError):
        raise EntrowatchError(f"BrainFlow knows no EEG channels for {name}. Check --headset.") from None
