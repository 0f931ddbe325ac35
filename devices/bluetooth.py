"""Finds the Bluetooth headsets in range, and remembers each bed's. BrainFlow does not say which it found."""

import asyncio
import ctypes
import hashlib
import re
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import platformdirs

from ..stream.errors import EntrowatchError
from .boards import GANGLION, MUSE_2, MUSE_S, Board, board_numbered

LOOK_S = 3.0
_ANSWER_S = 15.0
_POLL_S = 0.2
_MAC = re.compile(r"[0-9a-f]{2}([:.\- ]?[0-9a-f]{2}){5}", re.IGNORECASE)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)  # macOS's address.
_MODELS = (  # By name prefix. An Athena advertises as a Muse S does, and a Muse of 2016 as a Muse 2.
    ("muses", MUSE_S, "Muse S or Athena"),
    ("muse", MUSE_2, "Muse 2"),
    ("ganglion", GANGLION, "Ganglion"),
    ("simblee", GANGLION, "Ganglion"),
)
_DENIED = (
    "This program may not use Bluetooth. On macOS, allow your terminal under System Settings, Privacy & Security, "
    "Bluetooth. On Linux, join the group bluetooth."
)
_CAUSES = {  # The keys are bleak's names, except the last two.
    "NO_BLUETOOTH": "This computer has no Bluetooth adapter. Plug one in.",
    "NO_BLE_CENTRAL_ROLE": "This computer's Bluetooth adapter is too old. Plug in one for Bluetooth 4 or later.",
    "POWERED_OFF": "Bluetooth is switched off. Switch it on in this computer's settings, and leave flight mode.",
    "DENIED_BY_USER": _DENIED,
    "DENIED_BY_SYSTEM": _DENIED,
    "DENIED_BY_UNKNOWN": _DENIED,
    "NO_SERVICE": "This computer runs no Bluetooth service. Install and start BlueZ and D-Bus.",
    "NO_ANSWER": "Bluetooth does not answer. Switch it off and on, or restart this computer.",
}


class Unavailable(EntrowatchError):
    """The error for Bluetooth that can't be used at present."""

    @classmethod
    def because(cls, cause: str, detail: object = "") -> "Unavailable":
        return cls(_CAUSES.get(cause, f"Bluetooth can't be used ({detail}). Switch it off and on."))


@dataclass(frozen=True)
class Sighting:
    """A Bluetooth device in range."""

    address: str
    name: str
    strength_dbm: int | None = None
    in_use: bool = False
    """Whether a program on this computer receives from it. Only Linux tells."""

    @property
    def board(self) -> Board | None:
        """The model that its name suggests."""
        return next((board_numbered(board) for start, board, _ in _MODELS if self.name.lower().startswith(start)), None)

    def is_called(self, name_or_address: str) -> bool:
        return self.address == system_address(name_or_address) or _plain(self.name) == _plain(name_or_address)

    def describe(self) -> str:
        model = next((model for start, _, model in _MODELS if self.name.lower().startswith(start)), "Unknown model")
        return f"{self.name}  ·  {model}  ·  {self.address}" + ("  ·  in use" if self.in_use else "")


Enough = Callable[[list[Sighting]], bool]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def system_address(address: str) -> str | None:
    """Format a Bluetooth address as this system does, or return None if it is not one.

    BrainFlow compares addresses letter for letter.
    """
    address = address.strip()
    if _UUID.fullmatch(address):
        return address.upper()
    if not _MAC.fullmatch(address):
        return None
    spelt = ":".join(re.findall(r"[0-9a-fA-F]{2}", address))
    return spelt.lower() if sys.platform == "win32" else spelt.upper()


def headsets_in_range() -> list[Sighting]:
    """Look for a few seconds, and list the headsets by name. Raise Unavailable if that can't be done."""
    return sorted((one for one in asyncio.run(scan()) if one.board), key=lambda one: (one.name, one.address))


async def scan(enough: Enough = lambda _: False) -> list[Sighting]:
    """List the devices in range after `LOOK_S`, or as soon as `enough` accepts them. Connect to none."""
    try:
        async with asyncio.timeout(LOOK_S + _ANSWER_S):
            return await (_look_with_bluez if sys.platform == "linux" else _look_with_bleak)(enough)
    except TimeoutError:
        raise Unavailable.because("NO_ANSWER") from None
    except ImportError as error:
        raise Unavailable(
            f"Bluetooth needs {error.name}. Install the extra entrowatch[headsets]: in a checkout, "
            "pip install '.[headsets]'"
        ) from None


async def _poll(sightings: Callable[[], Awaitable[list[Sighting]]], enough: Enough) -> list[Sighting]:
    for _ in range(round(LOOK_S / _POLL_S)):
        await asyncio.sleep(_POLL_S)
        if enough(await sightings()):
            break
    return await sightings()


async def _look_with_bluez(enough: Enough) -> list[Sighting]:
    from . import bluez

    async def sightings() -> list[Sighting]:
        return [Sighting(*device) for device in await client.devices()]

    try:
        async with bluez.connected() as client, client.discovering():
            return await _poll(sightings, enough)
    except bluez.Refused as error:
        raise Unavailable.because(error.cause, error) from None


async def _look_with_bleak(enough: Enough) -> list[Sighting]:
    from bleak import BleakScanner
    from bleak.exc import BleakBluetoothNotAvailableError, BleakError

    async def sightings() -> list[Sighting]:
        return [
            Sighting(system_address(device.address) or device.address, sent.local_name or device.name or "", sent.rssi)
            for device, sent in scanner.discovered_devices_and_advertisement_data.values()
        ]

    try:
        async with BleakScanner() as scanner:
            return await _poll(sightings, enough)
    except BleakBluetoothNotAvailableError as error:
        raise Unavailable.because(error.reason.name, error.args[0]) from None
    except (BleakError, OSError) as error:
        raise Unavailable.because("UNKNOWN", error) from None


def missing_library(libraries: Path) -> str:
    """Return why BrainFlow's Bluetooth library in this folder can't be loaded, or "" if it can."""
    if sys.platform != "linux":
        return ""
    try:
        ctypes.CDLL(str(libraries / "libsimpleble-c.so"))
    except OSError as error:
        return f"BrainFlow's Bluetooth library can't be loaded ({error}). On Debian, install libdbus-1-3."
    return ""


class KnownHeadset(NamedTuple):
    sighting: Sighting
    board: int


def recall(bed: str, family: str) -> KnownHeadset | None:
    with suppress(OSError, msgspec.DecodeError):
        known = msgspec.json.decode(_state_path(bed).read_bytes(), type=KnownHeadset)
        return known if board_numbered(known.board).family == family else None
    return None


def remember(bed: str, known: KnownHeadset) -> None:
    """Store a bed's headset, so that after a restart the bed does not take a neighbour's.

    If that fails, the bed still asks whether another headset is the same person's.
    """
    path = _state_path(bed)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(msgspec.json.encode(known))
        path.with_suffix(".part").replace(path)


def _state_path(bed: str) -> Path:
    name = hashlib.sha256(bed.encode()).hexdigest()[:16]
    return platformdirs.user_state_path("entrowatch", appauthor=False) / f"headset-{name}.json"
