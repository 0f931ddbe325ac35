"""Runs BrainFlow's driver for one link, as a process of its own. `driver_process.py` is the other end.

It ends when its reports can't be written, so also when the program that started it is killed.
"""

import asyncio
import os
import pickle
import signal
import socket
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import msgspec

from . import bluetooth, counters
from .bluetooth import Sighting
from .boards import ATHENA, DAISY, GANGLION, PLAYBACK, Board, board_numbered
from .driver_process import DriverJob, Failed, HeadsetFound, Linked, Received, Report, Waiting
from .library import load_brainflow

if TYPE_CHECKING:
    from .bluez import Client

_POLL_S = 0.04
_BEAT_S = 0.25
_PAUSE_S = 1.0
_CONNECT_S = 9.0
_FIRST_SAMPLES_S = 5.0
_RELEASE_S = 6.0
_BUFFER_S = 300


class _Stop(Exception):
    def __init__(self, report: Failed) -> None:
        self.report = report


class _Link:
    def __init__(self, job: DriverJob, out: BinaryIO) -> None:
        self._job = job
        self._out = out
        self._known = board_numbered(job.board)
        self._flow = load_brainflow()
        self._bluez: Client | None = None
        self._board: Any = None
        self._is_wanted = True
        self._ending = AsyncExitStack()

    async def run(self) -> None:
        """Work until the link fails or is no longer wanted, and then let go of the headset."""
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_is_wanted", False))
        work = asyncio.create_task(self._work())
        while self._is_wanted and not work.done():
            self._tell(None)
            if sys.platform != "win32":
                signal.alarm(_BUFFER_S)  # Stuck for so long, it has nobody left to kill it, and must free the headset.
            await asyncio.wait([work], timeout=_BEAT_S)
        work.cancel()
        with suppress(Exception):
            await asyncio.wait_for(self._ending.aclose(), _RELEASE_S)

    def _tell(self, report: Report | None) -> None:
        try:
            self._out.write(pickle.dumps(report))
            self._out.flush()
        except OSError:
            self._is_wanted = False

    async def _work(self) -> None:
        try:
            params = self._flow.BrainFlowInputParams()
            vars(params).update(self._job.params)
            if self._known.family:
                params.mac_address = (await self._find()).address
                await self._take_over(params.mac_address)
            async with asyncio.timeout(self._job.open_s):
                rows = await self._open(params)
            await self._pump(rows)
        except _Stop as stop:
            self._tell(stop.report)
        except TimeoutError:
            self._tell(Failed("hung"))
        except self._flow.BrainFlowError as error:
            self._tell(Failed("refused", self._flow.BrainFlowExitCodes(error.exit_code).name))
        except Exception as error:
            self._tell(Failed("crashed", repr(error)))

    async def _find(self) -> Sighting:
        wanted = self._job.wanted
        lacking = bluetooth.missing_library(Path(self._flow.__file__).parent / "lib")
        while True:
            try:
                if lacking:
                    raise bluetooth.Unavailable(lacking)
                seen = await bluetooth.scan(lambda seen: any(wanted and one.is_called(wanted) for one in seen))
            except bluetooth.Unavailable as error:
                self._tell(Waiting(trouble=str(error)))
            else:
                alike = [one for one in seen if _is_alike(one, self._known)]
                fitting = [one for one in seen if one.is_called(wanted)] if wanted else _free(alike)
                if len(fitting) > 1:
                    raise _Stop(Failed("several", ", ".join(f"{one.name} ({one.address})" for one in fitting)))
                if fitting and self._claim(fitting[0].address):
                    self._tell(HeadsetFound(fitting[0]))
                    return fitting[0]
                in_use = bool(fitting) or (bool(alike) and not wanted)
                self._tell(Waiting(others=tuple(one.name for one in _free(alike)), in_use=in_use))
            await asyncio.sleep(_PAUSE_S)

    def _claim(self, address: str) -> bool:
        """Return False if another entrowatch has this headset. Elsewhere than on Linux it is then not seen at all."""
        if sys.platform != "linux":
            return True
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0entrowatch headset {address}")  # A name that goes with this process. Nobody can connect.
        except OSError:
            lock.close()
            return False
        self._ending.callback(lock.close)
        return True

    async def _take_over(self, address: str) -> None:
        if sys.platform == "linux":
            from . import bluez

            self._bluez = await self._ending.enter_async_context(bluez.connected())
            await self._bluez.disconnect(address)
            self._ending.push_async_callback(self._bluez.disconnect, address)

    async def _open(self, params: Any) -> counters.Rows:
        board = self._board = self._flow.BoardShim(self._job.board, params)
        if not self._bluez:  # BlueZ lets go at once, where BrainFlow takes seconds.
            self._ending.push_async_callback(asyncio.to_thread, board.release_session)
        preparing = asyncio.create_task(asyncio.to_thread(board.prepare_session))
        if self._bluez:
            # BrainFlow's search deadlocks if another device turns up just as it ends. Only a new process helps.
            await asyncio.wait([preparing], timeout=_CONNECT_S)
            if not (preparing.done() or await self._bluez.is_connected(params.mac_address)):
                raise TimeoutError
        await preparing
        rows = self._rows()
        if self._bluez and isinstance(rows, counters.MuseRows):
            await self._bluez.overhear(params.mac_address, counters.MUSE_LEADS, rows.hear)
        for command in ("old_timestamps",) if self._job.board == PLAYBACK else self._job.commands:
            await asyncio.to_thread(board.config_board, command)
        await asyncio.to_thread(board.start_stream, round(_BUFFER_S * self._job.fs))
        return rows

    def _rows(self) -> counters.Rows:
        if self._job.commands:
            return counters.Rows()
        if self._job.board == GANGLION:
            firmware = self._board.config_board("get_firmware_version")
            if firmware not in ("2", "3"):
                raise _Stop(Failed("silent"))
            return counters.Ganglion2Rows() if firmware == "2" else counters.Ganglion3Rows()
        if self._job.board == ATHENA:
            return counters.AthenaRows()
        if self._known.family == "muse":
            return counters.MuseRows()
        return (counters.DaisyRows if self._job.board == DAISY else counters.Rows)(self._job.counter)

    async def _pump(self, mender: counters.Rows) -> None:
        """Report the link once it gives usable samples, and then every batch of them."""
        for _ in range(round(_FIRST_SAMPLES_S / _POLL_S)):
            if (first := await self._take(mender, counters.FIRST_ROWS)) is not None:
                break
        else:
            raise _Stop(Failed("silent"))
        self._tell(Linked(mender.counter))
        self._tell(first)
        while True:
            if (received := await self._take(mender, 1)) is not None:
                self._tell(received)

    async def _take(self, mender: counters.Rows, fewest_rows: int) -> Received | None:
        """Wait a moment, and return the usable samples that have come, if any."""
        await asyncio.sleep(_POLL_S)
        if self._board.get_board_data_count() < fewest_rows:
            return None
        rows = self._board.get_board_data()
        if self._bluez and isinstance(mender, counters.MuseRows):
            await self._bluez.catch_up()
        rows = mender.mend(rows)
        return Received(rows, self._battery(rows)) if rows.shape[1] else None

    def _battery(self, rows: Any) -> int | None:
        """Return the latest charge in percent. Some headsets give it beside the EEG, and some in a slower stream."""
        if not self._job.battery_at:
            return None
        preset, row = self._job.battery_at
        if preset:
            rows = self._board.get_board_data(preset=preset)
        percent = rows[row, -1] if rows.shape[1] else 0
        if self._job.board == ATHENA and percent <= 50:  # BrainFlow divides by 512, where the headset means 256.
            percent *= 2
        return round(percent) if 0 < percent <= 100 else None


def _is_alike(sighting: Sighting, board: Board) -> bool:
    return sighting.board is not None and sighting.board.family == board.family


def _free(sightings: list[Sighting]) -> list[Sighting]:
    return [one for one in sightings if not one.in_use]


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    out = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Some drivers print.
    link = _Link(msgspec.json.decode(sys.argv[1], type=DriverJob), out)
    asyncio.new_event_loop().run_until_complete(link.run())
    os._exit(0)  # A thread may be stuck in the driver.


if __name__ == "__main__":
    _serve()
