"""Talks to BlueZ, Linux's Bluetooth service, alongside BrainFlow: to search, disconnect, and read notifications."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from dbus_fast import BusType, Message, MessageType, Variant, unpack_variants
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, DBusFastError

_ADAPTER = "org.bluez.Adapter1"
_DEVICE = "org.bluez.Device1"
_CHARACTERISTIC = "org.bluez.GattCharacteristic1"
_BUS = "org.freedesktop.DBus"
_CAUSES = {
    f"{_BUS}.Error.ServiceUnknown": "NO_SERVICE",
    f"{_BUS}.Error.NameHasNoOwner": "NO_SERVICE",
    f"{_BUS}.Error.TimedOut": "NO_ANSWER",
    f"{_BUS}.Error.AccessDenied": "DENIED_BY_SYSTEM",
    "org.bluez.Error.NotReady": "POWERED_OFF",
}


class Refused(Exception):
    """An error from BlueZ. `bluetooth.Unavailable` has a message for its `cause`."""

    def __init__(self, cause: str, detail: object = "") -> None:
        super().__init__(detail)
        self.cause = cause


@asynccontextmanager
async def connected() -> AsyncIterator["Client"]:
    bus = None
    try:
        try:
            bus = MessageBus(bus_type=BusType.SYSTEM)
            await bus.connect()
        except (AuthError, PermissionError) as error:
            raise Refused("DENIED_BY_SYSTEM", error) from None
        except (DBusFastError, OSError, EOFError) as error:
            raise Refused("NO_SERVICE", error) from None
        yield Client(bus)
    finally:
        if bus and bus.connected:
            bus.disconnect()
            with suppress(OSError, EOFError):
                await bus.wait_for_disconnect()


class Client:
    def __init__(self, bus: MessageBus) -> None:
        self._bus = bus

    @asynccontextmanager
    async def discovering(self) -> AsyncIterator[None]:
        """Search with the first adapter, which is the one that BrainFlow takes."""
        adapters = await self._objects(_ADAPTER)
        if not adapters:
            raise Refused("NO_BLUETOOTH")
        path = min(adapters)
        if not adapters[path].get("Powered"):
            raise Refused("POWERED_OFF")
        await self._call(path, _ADAPTER, "SetDiscoveryFilter", "a{sv}", {"Transport": Variant("s", "le")})
        await self._call(path, _ADAPTER, "StartDiscovery")
        yield  # After an error, BlueZ ends the search when this client goes.
        with suppress(Refused):
            await self._call(path, _ADAPTER, "StopDiscovery")

    async def devices(self) -> list[tuple[str, str, int | None, bool]]:
        """List the address, name, signal strength and use of each device that is advertising or connected."""
        characteristics = await self._objects(_CHARACTERISTIC)
        notifying = [path for path, one in characteristics.items() if one.get("Notifying")]
        return [
            (one["Address"], one.get("Name", ""), one.get("RSSI"), any(sub.startswith(path) for sub in notifying))
            for path, one in (await self._objects(_DEVICE)).items()
            if "RSSI" in one or one.get("Connected")
        ]

    async def disconnect(self, address: str) -> None:
        """Drop the link, which outlives the program that made it. A linked headset does not advertise."""
        for path in await self._links(address):
            await self._call(path, _DEVICE, "Disconnect")

    async def is_connected(self, address: str) -> bool:
        return bool(await self._links(address))

    async def _links(self, address: str) -> list[str]:
        devices = await self._objects(_DEVICE)
        return [path for path, one in devices.items() if one["Address"] == address and one.get("Connected")]

    async def overhear(self, address: str, uuids: tuple[str, ...], hear: Callable[[int, bytes], None]) -> None:
        """Pass on each notification of a connected device's characteristics, with its index in `uuids`."""
        device = f"/dev_{address.replace(':', '_')}/"
        characteristics = await self._objects(_CHARACTERISTIC)
        indices = {
            path: uuids.index(one["UUID"])
            for path, one in characteristics.items()
            if device in path and one["UUID"] in uuids
        }

        def handle(message: Message) -> None:
            if message.member == "PropertiesChanged" and message.path in indices and "Value" in message.body[1]:
                hear(indices[message.path], message.body[1]["Value"].value)

        self._bus.add_message_handler(handle)
        for path in indices:
            rule = f"type='signal',sender='org.bluez',member='PropertiesChanged',path='{path}'"
            await self._call("/org/freedesktop/DBus", _BUS, "AddMatch", "s", rule)

    async def catch_up(self) -> None:
        """Wait until `overhear` has passed on every notification that another client has received so far."""
        await self._call("/org/freedesktop/DBus", _BUS, "GetId")

    async def _objects(self, interface: str) -> dict[str, dict[str, Any]]:
        (objects,) = await self._call("/", f"{_BUS}.ObjectManager", "GetManagedObjects")
        return {path: unpack_variants(one[interface]) for path, one in objects.items() if interface in one}

    async def _call(self, path: str, interface: str, member: str, signature: str = "", *body: Any) -> list[Any]:
        destination = _BUS if interface == _BUS else "org.bluez"
        message = Message(destination, path, interface, member, signature=signature, body=list(body))
        try:
            reply = await self._bus.call(message)
        except (OSError, EOFError) as error:
            raise Refused("NO_SERVICE", error) from None
        if reply.message_type is MessageType.ERROR:
            raise Refused(_CAUSES.get(reply.error_name or "", "UNKNOWN"), reply.error_name)
        return reply.body
