"""A headset as a source of samples, through BrainFlow."""

import contextlib
import platform
import re
import threading
import time
import warnings
from concurrent.futures import Future, wait
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..stream.errors import EntrowatchError
from ..stream.source import Chunk, Marker, Origin, SourceEnded, SourceInfo, SourceLost
from ..stream.source.channels import pick_channels
from ..stream.source.hints import Hints
from ..stream.source.units import parse_unit
from ..stream.timing.clocks import Stopwatch
from ..stream.timing.walltime import WallTime
from . import bluetooth
from .boards import BOARDS, CROWN, PLAYBACK, SYNTHETIC, Board, board_id, unknown_board
from .crowns import crowns_in_sight

__all__ = ["Headset", "board_id"]

_CONNECT_S = 1.0
_SILENCE_S = 0.2
_POLL_S = 0.01
_LOST_S = 5.0
_BUFFER_S = 300
_ORIGINS: dict[int, Origin] = {SYNTHETIC: "simulated", PLAYBACK: "replay"}
_PORT = re.compile(r"/.+|COM\d+", re.IGNORECASE)
_PORT_ADVICE = "Give its dongle's port with --address, such as /dev/ttyUSB0 or COM3."


class Headset:
    """`address` is a serial port, a MAC address or a serial number, or the playback board's file."""

    def __init__(self, hints: Hints, address: str | None = None) -> None:
        self._name = hints.headset or ""
        self._id = board_id(self._name)
        self._flow = flow = _load_brainflow()
        self._params = flow.BrainFlowInputParams()
        self._known = _known(self._id)
        field = _address_field(self._name, self._known.address, address)
        if address:
            setattr(self._params, field, bluetooth.system_address(address) if field == "mac_address" else address)
        layout = self._id
        if self._id == PLAYBACK:
            layout = self._params.master_board = _recorded_board(flow, self._name, Path(address or ""))
        self._about = about = _describe(flow, layout, self._name)
        labels = about["eeg_names"].split(",") if "eeg_names" in about else [""] * len(about["eeg_channels"])
        picked = pick_channels(labels, wanted=hints.channels)
        self._rows = [about["eeg_channels"][index] for index in picked.indices]
        self._factor = parse_unit(hints.unit) if hints.unit else 1.0
        fs = float(hints.fs or about["sampling_rate"])
        unit = "µV" if self._factor == 1 else f"counts of {self._factor:g} µV"
        origin = _ORIGINS.get(self._id, "live")
        self._info = SourceInfo(
            name=about["name"],
            format="BrainFlow",
            fs=fs,
            channels=picked.names,
            unit=unit,
            left_out=picked.left_out,
            origin=origin,
            counter=_known(layout).counter,
        )
        self._opening: Future[Any] | None = None
        self._board: Any = None
        self._silence = Stopwatch()
        self._clock = WallTime(time.monotonic, fs)
        self.waiting_for = f"Waiting for the headset {self._name}."
        """What `connect` is waiting for, as a sentence."""
        self.battery: int | None = None
        """In percent, where BrainFlow gives it."""
        described = {
            preset: flow.BoardShim.get_board_descr(layout, preset)
            for preset in flow.BoardShim.get_board_presets(layout)
        }
        with_battery = [
            (preset, one["battery_channel"]) for preset, one in described.items() if "battery_channel" in one
        ]
        self._battery_at = None if self._id == PLAYBACK else min(with_battery, default=None)

    def connect(self) -> SourceInfo | None:
        if self._opening is None:
            self.close()
            if self._id == CROWN and not self._params.serial_number and not self._choose_the_crown():
                return None
            # A Bluetooth search takes many seconds, and cannot be interrupted.
            self._opening = Future()
            threading.Thread(target=self._open, args=(self._opening,), name="headset", daemon=True).start()
        started = time.monotonic()
        if not wait([self._opening], _CONNECT_S).done:
            return None
        opening = self._opening
        self._opening = None
        try:
            self._board = opening.result()
        except self._flow.BrainFlowError as error:
            self._explain(self._flow.BrainFlowExitCodes(error.exit_code).name)
            time.sleep(max(0.0, started + _CONNECT_S - time.monotonic()))
            return None
        self._silence.restart()
        self._clock = WallTime(time.monotonic, self._info.fs)
        params = self._params
        return replace(self._info, identity=f"{self._id} {params.mac_address}{params.serial_number}")

    def read(self) -> Chunk | None:
        if self._board is None:
            raise SourceLost(f"The headset {self._name} is not connected.")
        until = time.monotonic() + _SILENCE_S
        try:
            while not self._board.get_board_data_count():
                # BrainFlow reports neither a broken link nor the end of a file. Both show only as silence.
                if self._silence.elapsed_s() > _LOST_S:
                    self.close()
                    raise (SourceEnded if self._id == PLAYBACK else SourceLost(f"{self._name} has gone silent."))
                if time.monotonic() > until:
                    return None
                time.sleep(_POLL_S)
            rows = self._board.get_board_data()
            self._note_battery(rows)
        except self._flow.BrainFlowError as error:
            self.close()
            raise SourceLost(f"The link to {self._name} broke ({error}).") from error
        self._silence.restart()
        stamps = self._clock.convert(rows[self._about["timestamp_channel"]])
        codes = rows[self._about["marker_channel"]] if "marker_channel" in self._about else np.zeros(0)
        markers = tuple(Marker(float(stamps[at]), f"{codes[at]:g}") for at in np.flatnonzero(codes))
        return Chunk(
            rows[self._rows] * self._factor,
            stamps,
            markers,
            packets=rows[self._about["package_num_channel"]] if self._info.counter else None,
        )

    def _note_battery(self, rows: Any) -> None:
        """Some headsets give it beside the EEG, and some in a slower stream of its own."""
        if self._battery_at:
            preset, row = self._battery_at
            if preset:
                rows = self._board.get_board_data(preset=preset)
            if rows.shape[1] and 0 < rows[row, -1] <= 100:
                self.battery = round(rows[row, -1])

    def close(self) -> None:
        board = self._board
        self._board = None
        opening = self._opening
        self._opening = None
        if board:
            self._release(board)
        if opening:
            opening.add_done_callback(lambda done: done.exception() or self._release(done.result()))

    def _choose_the_crown(self) -> bool:
        """The only one in sight is ours from now on."""
        try:
            found = crowns_in_sight()
        except OSError as error:
            raise EntrowatchError(f"Can't listen for a Crown: {error.strerror}. Close what uses port 9000.") from None
        if len(found) > 1:
            raise EntrowatchError(f"There are {len(found)} Crowns: {', '.join(found)}. Choose one with --address.")
        if found:
            self._params.serial_number = found[0]
        else:
            self.waiting_for = "Waiting for a Crown. Check that it is on, on this network, and has OSC switched on."
        return bool(found)

    def _open(self, result: Future[Any]) -> None:
        board = None
        try:
            board = self._flow.BoardShim(self._id, self._params)
            board.prepare_session()
            if self._id == PLAYBACK:
                board.config_board("old_timestamps")
            board.start_stream(_BUFFER_S * self._about["sampling_rate"])
        except Exception as error:
            if board:
                self._release(board)
            result.set_exception(error)
        else:
            result.set_result(board)

    def _release(self, board: Any) -> None:
        with contextlib.suppress(self._flow.BrainFlowError):
            board.release_session()

    def _explain(self, code: str) -> None:
        if code in ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR"):
            raise EntrowatchError(
                f"BrainFlow cannot open {self._name} ({code}). Check --address, and that BrainFlow supports "
                "this headset on this system."
            )
        port = self._params.serial_port
        if port:
            advice = f"Check that it is on, and that {port} is plugged in, free and open to this user."
        elif self._known.bluetooth and (lacking := bluetooth.what_is_lacking(Path(self._flow.__file__).parent / "lib")):
            advice = lacking
        else:
            advice = "Check that it is on, in range, and not connected to another program."
        self.waiting_for = f"Waiting for the headset {self._name} ({code}). {advice}"


def _load_brainflow() -> Any:
    try:
        with warnings.catch_warnings():
            # BrainFlow finds its libraries through pkg_resources, which warns of its own end.
            warnings.simplefilter("ignore")
            import brainflow

            brainflow.BoardShim.disable_board_logger()
    except OSError as error:
        if platform.system() == "Linux" and platform.machine() != "x86_64":
            cause = (
                f"its package has no libraries for {platform.machine()}. Build it from its source, with "
                "`python tools/build.py --ble` and then `pip install ./python_package`"
            )
        else:
            cause = f"a library that it needs is missing or unfit: {error}"
        raise EntrowatchError(f"BrainFlow is installed, but {cause}.") from error
    except ImportError as error:
        raise EntrowatchError(
            f"Headsets need BrainFlow, which could not be loaded ({error}). "
            "Install the extra entrowatch[headsets]: in a checkout, pip install '.[headsets]'"
        ) from error
    return brainflow


def _describe(flow: Any, number: int, name: str) -> dict[str, Any]:
    try:
        about = flow.BoardShim.get_board_descr(number)
    except flow.BrainFlowError:
        raise unknown_board(name) from None
    if not about.get("eeg_channels"):
        raise EntrowatchError(f"The BrainFlow board {name} has no EEG channels. Choose another --headset.")
    return about


def _known(number: int) -> Board:
    return next((board for board in BOARDS if board.id == number), Board(str(number), number))


def _address_field(name: str, field: str, address: str | None) -> str:
    """The BrainFlow parameter that takes the address: `field`, if the board has a fixed one."""
    if not address:
        if field == "serial_port":
            raise EntrowatchError(f"The headset {name} needs a serial port. {_PORT_ADVICE}")
        if field == "file":
            raise EntrowatchError("The playback board needs a file saved by BrainFlow. Give it with --address.")
        return field
    if field == "serial_port" and not re.match(r"COM\d|\\\\", address, re.I) and not Path(address).exists():
        raise EntrowatchError(f"There is no serial port {address!r}. {_PORT_ADVICE}")
    if field:
        return field
    if _PORT.fullmatch(address):
        return "serial_port"
    return "mac_address" if bluetooth.system_address(address) else "serial_number"


def _recorded_board(flow: Any, name: str, path: Path) -> int:
    """The board that made a file: the one in `playback:BOARD`, or the only one that fits its columns."""
    try:
        with path.open() as file:
            rows = np.array([line.split("\t") for line in islice(iter(lambda: file.readline(1 << 16), ""), 500)], float)
    except OSError as error:
        raise EntrowatchError(f"{path} cannot be read: {error.strerror}. Check --address.") from None
    except ValueError:
        rows = np.empty((0, 0))
    if len(rows) < 2:
        raise EntrowatchError(f"{path} was not saved by BrainFlow. Try `entrowatch watch {path}`.")
    stated = name.partition(":")[2]
    names = [stated] if stated else [board.name for board in BOARDS if board.id != PLAYBACK]
    fits = {}
    for candidate in names:
        about = _describe(flow, board_id(candidate), candidate)
        if about["num_rows"] == rows.shape[1]:
            span = np.ptp(rows[:, about["timestamp_channel"]]) * about["sampling_rate"]
            if stated or 0.75 < span / (len(rows) - 1) < 1.33:
                fits[about.get("eeg_names"), about["sampling_rate"]] = board_id(candidate)
    if len(fits) != 1:
        raise EntrowatchError(
            f"The {rows.shape[1]} columns of {path} do not fit {stated or 'exactly one headset'}. "
            "Name the one that made it, as in --headset playback:cyton."
        )
    return fits.popitem()[1]
