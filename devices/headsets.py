"""A headset as a source of samples, through BrainFlow."""

import re
import socket
import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..stream.arrays import Floats
from ..stream.errors import EntrowatchError
from ..stream.source import Chunk, Origin, SourceEnded, SourceInfo, SourceLost
from ..stream.source.channels import pick_channels
from ..stream.source.hints import Hints
from ..stream.source.units import parse_unit
from ..stream.timing.clocks import Stopwatch
from ..stream.timing.walltime import WallTime
from . import bluetooth
from .boards import (
    ATHENA,
    BOARDS,
    CROWN,
    GANGLION,
    MUSE_2,
    MUSE_S,
    PLAYBACK,
    SYNTHETIC,
    board_id,
    board_numbered,
    numbered,
    unknown_board,
)
from .driver_process import DriverJob, DriverProcess, Failed, HeadsetFound, Linked, Received, Waiting
from .library import load_brainflow

__all__ = ["Headset", "board_id"]

_CONNECT_S = 1.0
_SILENCE_S = 0.2
_LOST_S = 5.0
_OPEN_S = 30.0
_RETRY_S = 2.0
_FLAT_PERCENT = 10
_ORIGINS: dict[int, Origin] = {SYNTHETIC: "simulated", PLAYBACK: "replay"}
_PORT = re.compile(r"/.+|COM\d+", re.IGNORECASE)
_CROWN_PORT = 9000
_CROWN_LISTEN_S = 0.7
_CROWN_PACKET = re.compile(rb"/neurosity/\w+/([\w-]{1,64})/raw\0")
_PORT_ADVICE = "Give its dongle's port with --address, such as /dev/ttyUSB0 or COM3."
_ADVICE = "Check that it is on, in range, and not connected to another program."
_DIM_LIGHT = "preset=p1035"  # An Athena's default lights a bright red LED. With no light, it reports no battery.


class Headset:
    """A BrainFlow headset. `address` is its serial port, MAC address, name or serial number, or a file to play back.

    With no address, the only headset in range is taken, and from then on no other. A `bed` remembers it over restarts.
    """

    def __init__(self, hints: Hints, address: str | None = None, *, bed: str | None = None) -> None:
        self._name = hints.headset or ""
        self._id = board_id(self._name)
        self._flow = flow = load_brainflow()
        self._known = board_numbered(self._id)
        params: dict[str, str | int] = {}
        field = _address_field(self._name, self._known.address, address)
        if address and not self._known.family:
            params[field] = (field == "mac_address" and bluetooth.system_address(address)) or address
        self._layout = self._id
        if self._id == PLAYBACK:
            self._layout = params["master_board"] = _recorded_board(flow, self._name, Path(address or ""))
        self._params = params
        about = _describe(flow, self._layout, self._name)
        labels = about["eeg_names"].split(",") if "eeg_names" in about else [""] * len(about["eeg_channels"])
        picked = pick_channels(labels, wanted=hints.channels)
        self._leads = picked.indices
        self._factor = parse_unit(hints.unit) if hints.unit else 1.0
        self._info = SourceInfo(
            name=about["name"],
            format="BrainFlow",
            fs=float(hints.fs or about["sampling_rate"]),
            channels=picked.names,
            unit="µV" if self._factor == 1 else f"counts of {self._factor:g} µV",
            left_out=picked.left_out,
            origin=_ORIGINS.get(self._id, "live"),
        )
        self._about = about
        self._bed = bed
        self._wanted = (address or "") if self._known.family else ""
        self._sighting: bluetooth.Sighting | None = None
        self._variants = _variants(self._id)
        self._commands: tuple[str, ...] = ()
        self._recall()
        self._driver: DriverProcess | None = None
        self._ending: DriverProcess | None = None
        self._next_try = 0.0
        self._is_linked = False
        self._is_new_link = False
        self._silence = Stopwatch()
        self._clock = WallTime(time.monotonic, self._info.fs)
        self.waiting_for = f"Waiting for the headset {self._name}."
        """What `connect` is waiting for, as a sentence."""
        self.battery: int | None = None
        """The battery's charge in percent, where BrainFlow gives it."""

    def _recall(self) -> None:
        known = bluetooth.recall(self._bed, self._known.family) if self._bed and self._known.family else None
        if known and (not self._wanted or known.sighting.is_called(self._wanted)):
            self._wanted = known.sighting.address
            self._name = known.sighting.name or self._name
            self._variants = _variants(known.board)

    def connect(self) -> SourceInfo | None:
        until = time.monotonic() + _CONNECT_S
        if self._is_linked:
            self._stop_driver()
        if not (self._driver or self._start_driver()):
            time.sleep(max(0.0, until - time.monotonic()))
        while self._driver and time.monotonic() < until:
            match self._driver.next(_SILENCE_S):
                case Waiting() as waiting:
                    self._wait(self._advice(waiting))
                case HeadsetFound(sighting):
                    self._sighting = sighting
                    self.waiting_for = f"Connecting to {sighting.name or self._name}."
                case Linked() as linked:
                    return self._link(self._driver.job, linked)
                case Failed() as failure:
                    self._stop_driver()
                    self._next_try = time.monotonic() + (0 if failure.cause == "hung" else _RETRY_S)
                    self._explain(failure)
        return None

    def _start_driver(self) -> bool:
        if time.monotonic() < self._next_try or (self._ending and not self._ending.has_ended(_CONNECT_S)):
            return False
        if self._id == CROWN and "serial_number" not in self._params and not self._choose_the_crown():
            return False
        self._sighting = None
        try:
            self._driver = DriverProcess(self._job())
        except OSError as error:
            self._wait(f"Its driver can't be started: {error.strerror}.")
        return self._driver is not None

    def _job(self) -> DriverJob:
        board, options = self._variants[0]
        shim = self._flow.BoardShim
        described = {preset: shim.get_board_descr(board, preset) for preset in self._presets(board)}
        batteries = [(preset, one["battery_channel"]) for preset, one in described.items() if "battery_channel" in one]
        return DriverJob(
            board=board,
            params=self._params | {"other_info": options},
            fs=self._about["sampling_rate"],
            open_s=_OPEN_S,
            wanted=self._wanted,
            counter=board_numbered(self._layout).counter,
            battery_at=min(batteries, default=None),
            commands=self._commands,
        )

    def _presets(self, board: int) -> list[int]:
        return [] if board == PLAYBACK else self._flow.BoardShim.get_board_presets(board)

    def _link(self, job: DriverJob, linked: Linked) -> SourceInfo:
        """Describe the new link. From now on, use only the headset and the model that gave samples."""
        self._is_linked = self._is_new_link = True
        self._silence.restart()
        self._clock = WallTime(time.monotonic, self._info.fs)
        self._variants = self._variants[:1]
        info = replace(self._info, counter=linked.counter)
        sighting = self._sighting
        if not sighting:
            address = f"{self._params.get('mac_address', '')}{self._params.get('serial_number', '')}"
            return replace(info, identity=f"{self._id} {address}")
        board = job.board
        if board in (MUSE_2, MUSE_S) and sighting.board and sighting.board.family == "muse":
            board = sighting.board.id  # The two share a driver.
        self._about = _describe(self._flow, board, self._name)
        self._wanted = sighting.address
        self._name = sighting.name or self._name
        if self._bed:
            bluetooth.remember(self._bed, bluetooth.KnownHeadset(sighting, board))
        return replace(
            info,
            name=self._about["name"],
            identity=f"{board} {sighting.address}",
            notes=(f"The headset is {self._name}, at {sighting.address}.",),
        )

    def read(self) -> Chunk | None:
        rows = self._read_rows()
        return None if rows is None else self._chunk(rows)

    def _read_rows(self) -> Floats | None:
        if not (self._driver and self._is_linked):
            raise SourceLost(f"The headset {self._name} is not connected.")
        until = time.monotonic() + _SILENCE_S
        while not isinstance(report := self._driver.next(_SILENCE_S / 2), Received):
            # BrainFlow reports neither a broken link nor the end of a file. Both show only as silence.
            is_silent = self._silence.elapsed_s() > _LOST_S
            if is_silent or isinstance(report, Failed):
                self._stop_driver()
                self._wait(self._advice(Waiting()))
                if is_silent and self._id == PLAYBACK:
                    raise SourceEnded
                raise SourceLost(f"{self._name} has gone silent." if is_silent else f"The link to {self._name} broke.")
            if time.monotonic() > until:
                return None
        self._silence.restart()
        self.battery = report.battery or self.battery
        return report.rows

    def _chunk(self, rows: Floats) -> Chunk:
        about = self._about
        packets = rows[about["package_num_channel"]]
        if self._is_new_link:
            packets[0] = np.nan  # The counter may have begun anew, so it says nothing of the gap.
            self._is_new_link = False
        samples = rows[[about["eeg_channels"][lead] for lead in self._leads]] * self._factor
        return Chunk(samples, self._clock.convert(rows[about["timestamp_channel"]]), packets=packets)

    def resistances(self) -> Generator[dict[str, float], None, None]:
        """Yield each electrode's latest resistance in kΩ without end, or {} while it is not known.

        Only a Ganglion can do this, and any other headset yields nothing. It sends no EEG until the loop is left.
        """
        if self._id != GANGLION:
            return
        self._stop_driver()
        self._commands = ("z",)
        names = (*numbered(len(self._about["eeg_channels"])), "REF")
        kilohms: dict[str, float] = {}
        try:
            while True:
                try:
                    rows = self._read_rows() if self._is_linked or self.connect() else None
                except SourceLost:
                    rows = None
                    kilohms = {}
                # It measures through the electrode and the ground, which is taken to have as much. 0 is "not yet".
                if rows is not None and (values := rows[self._about["resistance_channels"], -1] / 2).all():
                    kilohms = dict(zip(names, values.tolist(), strict=True))
                yield kilohms
        finally:
            self._commands = ()
            self.close()

    def close(self) -> None:
        self._stop_driver()
        if self._ending:
            self._ending.has_ended(_CONNECT_S)

    def _stop_driver(self) -> None:
        self._is_linked = False
        if self._driver:
            self._ending = self._driver
            self._driver = None
            self._ending.stop()

    def _choose_the_crown(self) -> bool:
        """Choose the only Crown that is broadcasting. Return False if there is none yet."""
        try:
            found = _crowns_in_sight()
        except OSError as error:
            raise EntrowatchError(f"Can't listen for a Crown: {error.strerror}. Close what uses port 9000.") from None
        if len(found) > 1:
            raise EntrowatchError(f"There are {len(found)} Crowns: {', '.join(found)}. Choose one with --address.")
        if found:
            self._params["serial_number"] = found[0]
        else:
            self.waiting_for = "Waiting for a Crown. Check that it is on, on this network, and has OSC switched on."
        return bool(found)

    def _wait(self, advice: str, code: str = "") -> None:
        self.waiting_for = f"Waiting for the headset {self._name}{f' ({code})' if code else ''}. {advice}"

    def _advice(self, waiting: Waiting) -> str:
        if waiting.trouble:
            return waiting.trouble
        if waiting.in_use:
            return "Another program on this computer is using it. Close that one."
        if self.battery is not None and self.battery <= _FLAT_PERCENT:
            return f"Its battery was at {self.battery}%. Charge it."
        if waiting.others:
            others = ", ".join(waiting.others[:3])
            change = "To change headsets, choose anew on the start screen or with setup-home. Or give --address."
            return f"Check that it is on. In range is {others}. {change}"
        port = self._params.get("serial_port")
        return f"Check that it is on, and that {port} is plugged in, free and open to this user." if port else _ADVICE

    def _explain(self, failure: Failed) -> None:
        if failure.cause == "several":
            raise EntrowatchError(f"Several headsets are in range: {failure.detail}. Choose one with --address.")
        if failure.cause == "refused" and failure.detail in ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR"):
            raise EntrowatchError(
                f"BrainFlow cannot open {self._name} ({failure.detail}). Check --address, and that BrainFlow supports "
                "this headset on this system."
            )
        if failure.cause in ("hung", "crashed"):
            self._wait(f"Its driver {failure.cause}, and is started again.", failure.detail)
        else:
            self._wait(self._advice(Waiting()), failure.detail)
            self._variants = self._variants[1:] + self._variants[:1]


def _variants(board: int) -> list[tuple[int, str]]:
    """List the boards and options to try in turn. Only samples show which is right."""
    if board == ATHENA:
        return [(ATHENA, _DIM_LIGHT), (MUSE_S, "")]
    if board_numbered(board).family == "muse":
        return [(board, ""), (ATHENA, _DIM_LIGHT)]
    if board == GANGLION:
        return [(board, "fw:auto"), (board, "fw:2")]  # Firmware 3 always states its version.
    return [(board, "")]


def _describe(flow: Any, number: int, name: str) -> dict[str, Any]:
    try:
        about = flow.BoardShim.get_board_descr(number)
    except flow.BrainFlowError:
        raise unknown_board(name) from None
    if not about.get("eeg_channels"):
        raise EntrowatchError(f"The BrainFlow board {name} has no EEG channels. Choose another --headset.")
    return about


def _address_field(name: str, field: str, address: str | None) -> str:
    """Return the BrainFlow parameter that takes the address. That is `field`, if the board has a fixed one."""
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
    """Return the board that made a file: the one in `playback:BOARD`, or the only one that fits its columns."""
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


def _crowns_in_sight() -> list[str]:
    """Return the serial numbers of the Crowns that are broadcasting. Given none, BrainFlow would merge them all."""
    found: set[str] = set()
    deadline = time.monotonic() + _CROWN_LISTEN_S
    with suppress(TimeoutError), socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("", _CROWN_PORT))
        while (left_s := deadline - time.monotonic()) > 0:
            listener.settimeout(left_s)
            found |= {serial.decode() for serial in _CROWN_PACKET.findall(listener.recv(8192))}
    return sorted(found)
