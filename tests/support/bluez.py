"""A stand-in for BlueZ on a D-Bus of its own. BrainFlow's Bluetooth drivers run against it unchanged.

As BlueZ does, it keeps a link when the client that made it dies, and only stops that client's notifications.
The headsets are in `radios.py`. A test changes their attributes, and those of `BlueZ`, while it runs.
"""

import asyncio
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from .needs import need

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
_DBUS = "org.freedesktop.DBus"
_DAEMON = shutil.which("dbus-daemon")
_HCI = "/org/bluez/hci0"
_RESOLVING_S = 0.4
_TYPES = {bool: "b", str: "s", bytes: "ay", list: "as"}
_OTHER_TYPES = {"RSSI": "n", "MTU": "q", "Adapter": "o", "Device": "o", "Service": "o"}
_CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>"""


class PrivateBus:
    """A context manager. With `environment`, a program takes it for the system's bus."""

    names = ()

    def __enter__(self):
        need(_DAEMON, "dbus-daemon is not installed")
        self._folder = tempfile.TemporaryDirectory()
        config = Path(self._folder.name, "bus.conf")
        config.write_text(_CONFIG.format(socket=config.with_name("bus")))
        command = [_DAEMON, "--nofork", "--print-address", f"--config-file={config}"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.environment = {"DBUS_SYSTEM_BUS_ADDRESS": self._daemon.stdout.readline().strip()}
        self._ready, self._stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(),), daemon=True)
        self._thread.start()
        assert self._ready.wait(30)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._daemon.kill()
        self._daemon.communicate()
        self._folder.cleanup()

    async def _serve(self):
        address = self.environment["DBUS_SYSTEM_BUS_ADDRESS"]
        self._bus = bus = await MessageBus(bus_address=address, negotiate_unix_fd=True).connect()
        bus.add_message_handler(self._handle)
        departures = "type='signal',member='NameOwnerChanged'"
        await bus.call(Message(_DBUS, "/org/freedesktop/DBus", _DBUS, "AddMatch", signature="s", body=[departures]))
        for name in self.names:
            await bus.request_name(name)
        while not self._stop.is_set():
            self._tick()
            self._ready.set()
            await asyncio.sleep(0.02)
        bus.remove_message_handler(self._handle)
        bus.disconnect()
        await bus.wait_for_disconnect()

    def _handle(self, message):
        return None

    def _tick(self):
        pass


def _variants(properties):
    return {name: Variant(_OTHER_TYPES.get(name) or _TYPES[type(value)], value) for name, value in properties.items()}


class BlueZ(PrivateBus):
    names = ("org.bluez",)

    def __init__(self, *headsets):
        self.headsets = list(headsets)
        self.has_adapter = True
        self.powered = True
        self.unanswered = set()
        """The methods that never return."""
        self._objects = {"/org/bluez": ("org.bluez.AgentManager1", {})}
        self._searchers = set()
        self._listeners = {}  # By characteristic.
        self._ticks = 0

    def _tick(self):
        self._ticks += 1
        works = self.has_adapter and self.powered
        for turn, headset in enumerate(self.headsets):
            if headset.connected and not (works and headset.on):
                self._disconnect(headset)
            for uuid, value in headset.notifications():
                path = self._characteristic(headset, uuid)
                if path in self._listeners:
                    self._change(path, Value=value)
            if works and self._searchers and headset.on and not headset.connected and self._ticks % 6 == 3 * turn % 6:
                self._advertise(headset)
        if not works:
            self._end_searches(*self._searchers)
        if not self.has_adapter:
            self._remove(_HCI)
        elif _HCI not in self._objects:
            self._add(_HCI, ADAPTER, Address="02:00:00:00:00:01", Powered=works, Discovering=False, Roles=["central"])
        elif self._objects[_HCI][1]["Powered"] != self.powered:
            self._change(_HCI, Powered=self.powered)

    def _device(self, headset):
        return f"{_HCI}/dev_{headset.address.replace(':', '_')}"

    def _characteristic(self, headset, uuid):
        return f"{self._device(headset)}/service0010/char{0x11 + list(headset.values).index(uuid):04x}"

    def _advertise(self, headset):
        path = self._device(headset)
        strength = -55 - self._ticks % 7
        if path in self._objects:
            self._change(path, RSSI=strength)
        elif _HCI in self._objects:
            names = {"Address": headset.address, "AddressType": "public", "Name": headset.name, "Alias": headset.name}
            states = {"Connected": False, "ServicesResolved": False, "Paired": False}
            self._add(path, DEVICE, **names, **states, RSSI=strength, UUIDs=[headset.service], Adapter=_HCI)

    def _connect(self, headset):
        device = self._device(headset)
        service = f"{device}/service0010"
        headset.connect()
        self._change(device, Connected=True)
        self._add(service, SERVICE, UUID=headset.service, Primary=True, Device=device)
        for uuid, value in headset.values.items():
            flags = ["read", "notify", "write", "write-without-response"]
            path = self._characteristic(headset, uuid)
            self._add(
                path, CHARACTERISTIC, UUID=uuid, Service=service, Value=value, Notifying=False, Flags=flags, MTU=247
            )
        # As with BlueZ, this comes after the reply. Else a client might look before it knows every characteristic.
        asyncio.get_running_loop().call_later(_RESOLVING_S, self._resolve, headset, headset.links)

    def _resolve(self, headset, link):
        if headset.connected and headset.links == link:
            self._change(self._device(headset), ServicesResolved=True)

    def _disconnect(self, headset):
        headset.disconnect()
        self._change(self._device(headset), ServicesResolved=False, Connected=False)
        self._remove(f"{self._device(headset)}/")

    def _end_searches(self, *clients):
        was_searching = bool(self._searchers)
        self._searchers -= set(clients)
        if was_searching and not self._searchers:
            self._change(_HCI, Discovering=False)
            for path, (interface, properties) in self._objects.items():
                if properties.pop("RSSI", None):
                    self._emit(path, "Properties", "PropertiesChanged", "sa{sv}as", interface, {}, ["RSSI"])

    def _handle(self, message):
        if message.member == "NameOwnerChanged" and not message.body[2]:
            self._end_searches(message.body[0])
            for path in [path for path, client in self._listeners.items() if client == message.body[0]]:
                self._stop_notifying(path)
        if message.message_type is not MessageType.METHOD_CALL:
            return None
        if message.member in self.unanswered:
            return True
        try:
            signature, *body = self._call(message) or ("",)
        except LookupError as error:
            return Message.new_error(message, f"{_DBUS}.Error.UnknownObject", str(error))
        except ConnectionError as error:
            return Message.new_error(message, f"org.bluez.Error.{error}", "")
        return Message.new_method_return(message, signature, body)

    def _call(self, message):
        """The reply's signature and body, if it has any."""
        path = message.path
        if message.member == "GetManagedObjects":
            return "a{oa{sa{sv}}}", {at: {name: _variants(one)} for at, (name, one) in self._objects.items()}
        properties = self._objects[path][1]
        headset = next((one for one in self.headsets if path.startswith(self._device(one))), None)
        match message.member:
            case "GetAll":
                return "a{sv}", _variants(properties)
            case "Get":
                return "v", _variants(properties)[message.body[1]]
            case "ReadValue":
                return "ay", properties["Value"]
            case "StartDiscovery" | "Connect" if not self.powered:
                raise ConnectionError("NotReady")
            case "StartDiscovery":
                self._searchers.add(message.sender)
                self._change(_HCI, Discovering=True)
            case "StopDiscovery":
                self._end_searches(message.sender)
            case "Connect" if not headset.on:
                raise ConnectionError("Failed")
            case "Connect" if not headset.connected:
                self._connect(headset)
            case "Disconnect" if headset.connected:
                self._disconnect(headset)
            case "StartNotify":
                self._listeners[path] = message.sender
                self._change(path, Notifying=True)
            case "StopNotify":
                self._stop_notifying(path)
            case "WriteValue":
                headset.write(bytes(message.body[0]))
        return None

    def _stop_notifying(self, path):
        self._listeners.pop(path, None)
        self._change(path, Notifying=False)

    def _add(self, path, interface, **properties):
        self._objects[path] = (interface, properties)
        self._emit("/", "ObjectManager", "InterfacesAdded", "oa{sa{sv}}", path, {interface: _variants(properties)})

    def _remove(self, prefix):
        for path in sorted((path for path in self._objects if path.startswith(prefix)), reverse=True):
            self._listeners.pop(path, None)
            self._emit("/", "ObjectManager", "InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _change(self, path, **changes):
        interface, properties = self._objects[path]
        properties.update(changes)
        self._emit(path, "Properties", "PropertiesChanged", "sa{sv}as", interface, _variants(changes), [])

    def _emit(self, path, interface, member, signature, *body):
        self._bus.send(Message.new_signal(path, f"{_DBUS}.{interface}", member, signature, list(body)))
