"""Starts a headset's driver in a separate process, so that a hang or a crash is contained, and reads its reports."""

import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import msgspec

from ..stream.arrays import Floats
from ..stream.source import PacketCounter
from ..stream.timing.clocks import Stopwatch
from .bluetooth import Sighting

_START_S = 60.0
_HUNG_S = 10.0  # A driver sends a heartbeat several times a second.
_ENDING_S = 8.0
_QUEUE_SIZE = 20_000  # Reports. Beyond that, samples wait in BrainFlow's buffer.


@dataclass(frozen=True)
class DriverJob:
    board: int
    params: dict[str, str | int]
    """BrainFlow's input parameters."""
    fs: float
    open_s: float
    """How long opening the link may take."""
    wanted: str = ""
    """A Bluetooth headset's address or name. With none, the only one in range is taken."""
    counter: PacketCounter | None = None
    battery_at: tuple[int, int] | None = None
    """The preset and row in which BrainFlow gives the battery's charge."""
    commands: tuple[str, ...] = ()
    """Commands that make the headset send something other than EEG."""


@dataclass(frozen=True)
class Waiting:
    """The report that the headset is not in range yet."""

    trouble: str = ""
    """Why Bluetooth can't be used."""
    others: tuple[str, ...] = ()
    in_use: bool = False


@dataclass(frozen=True)
class HeadsetFound:
    sighting: Sighting


@dataclass(frozen=True)
class Linked:
    """The report that the first samples have come."""

    counter: PacketCounter | None


@dataclass(frozen=True)
class Received:
    rows: Floats
    battery: int | None


@dataclass(frozen=True)
class Failed:
    cause: Literal["refused", "silent", "several", "hung", "crashed"]
    detail: str = ""


Report = Waiting | HeadsetFound | Linked | Received | Failed


class DriverProcess:
    def __init__(self, job: DriverJob) -> None:
        self.job = job
        command = [sys.executable, "-P", "-m", f"{__package__}.driver", msgspec.json.encode(job).decode()]
        quiet = subprocess.DEVNULL
        self._process = subprocess.Popen(
            command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, start_new_session=True
        )
        self._reports: queue.Queue[Report | None] = queue.Queue(_QUEUE_SIZE)
        self._silence = Stopwatch()
        self._timeout_s = _START_S
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, name="headset", daemon=True)
        self._reader.start()

    def next(self, wait_s: float) -> Report | None:
        """Return the next report, or None if there is nothing new after at most `wait_s`."""
        try:
            report = self._reports.get(timeout=wait_s)
        except queue.Empty:
            return Failed("hung") if self._silence.elapsed_s() > self._timeout_s else None
        self._silence.restart()
        self._timeout_s = _HUNG_S
        return report

    def stop(self) -> None:
        """Ask the driver to release the headset and exit, and kill it if it does not. Return at once."""
        self._stopping.set()
        with suppress(queue.Empty):
            self._reports.get_nowait()  # The reader may be waiting for room.
        threading.Thread(target=self._kill_if_late, name="headset", daemon=True).start()

    def has_ended(self, wait_s: float) -> bool:
        self._reader.join(wait_s)
        return not self._reader.is_alive()

    def _kill_if_late(self) -> None:
        if not self.has_ended(_ENDING_S):
            self._process.kill()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while not self._stopping.is_set():
                self._reports.put(pickle.load(pipe))
        code = self._process.wait()
        with suppress(queue.Full):
            self._reports.put_nowait(Failed("crashed", f"exit code {code}"))
