"""Checks this computer: its libraries, Bluetooth, ports, disk, clock, sleep and the home recorder's service."""

import os
import platform
import shutil
import socket
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path

from ...devices import bluetooth
from ...devices.library import load_brainflow
from ...stream.errors import EntrowatchError
from ...stream.lsl.library import configure
from ...stream.mqtt.address import Broker
from ...stream.mqtt.broker import speaks_mqtt
from ...stream.version import VERSION
from .. import window
from ..live import awake, home
from .findings import CheckResult, Level

_PACKAGES = ("numpy", "numba", "pylsl", "brainflow", "bleak", "dbus-fast", "PySide6-Essentials", "amqtt", "aiomqtt")
_GB_A_MONTH = 4.5  # For one lead.
_LEAST_GB = 0.5
_FIRST_YEAR = 2026
_DEVICES = Path("/dev")
_DONGLES = ("ttyUSB*", "ttyACM*", "cu.usb*")


@dataclass(frozen=True)
class Use:
    """What this computer will be used for. Lacking something for any other use is a note, not a problem."""

    folder: Path
    broker: Broker
    page_port: int | None
    headset: bool
    bluetooth: bool
    stream: bool


def examine(use: Use) -> Iterator[CheckResult]:
    system = f"{platform.system()} {platform.release()} on {platform.machine()}"
    yield CheckResult("ok", "System", f"entrowatch {VERSION}, Python {platform.python_version()}, {system}.")
    yield from _libraries(use)
    yield _bluetooth(use.bluetooth)
    yield from _serial_ports()
    yield from _network_ports(use)
    yield _disk(use.folder)
    yield _clock()
    yield from _sleep()
    yield from _service()


def _level_if_missing(matters: bool) -> Level:
    return "problem" if matters else "note"


def _libraries(use: Use) -> Iterator[CheckResult]:
    installed = {package.name.lower().replace("_", "-"): package.version for package in metadata.distributions()}
    versions = [f"{name} {installed[name.lower()]}" for name in _PACKAGES if name.lower() in installed]
    yield CheckResult("ok", "Libraries", f"{', '.join(versions)}.")
    for load, matters in ((load_brainflow, use.headset), (lambda: configure(False), use.stream)):
        try:
            load()
        except EntrowatchError as error:
            yield CheckResult(_level_if_missing(matters), "Libraries", str(error))
    try:
        import_module("numba")
    except (ImportError, OSError) as error:
        yield CheckResult("problem", "Libraries", f"numba can't be loaded ({error}).", "Install entrowatch anew.")
    reason = window.unavailable()
    if reason:
        yield CheckResult("note", "Window", reason, "Recording and the phone's page work without one.")


def _bluetooth(matters: bool) -> CheckResult:
    try:
        found = bluetooth.headsets_in_range()
    except bluetooth.Unavailable as error:
        return CheckResult(_level_if_missing(matters), "Bluetooth", str(error))
    if not found:
        advice = "Switch yours on, and close its app on any phone."
        return CheckResult("note", "Bluetooth", "It works, but no headset is in range.", advice)
    strengths = [f"{one.strength_dbm} dBm" if one.strength_dbm else "connected" for one in found]
    names = "; ".join(one.describe() for one in found)
    return CheckResult(
        "ok", "Bluetooth", f"Headsets in range: {len(found)} ({', '.join(strengths)}).", private=f"{names}."
    )


def _serial_ports() -> Iterator[CheckResult]:
    for port in sorted(path for pattern in _DONGLES for path in _DEVICES.glob(pattern)):
        if os.access(port, os.R_OK | os.W_OK):
            yield CheckResult("ok", "Serial port", "One is open to this user.", private=f"It is {port}.")
        else:
            advice = "If it is a headset's dongle, join the group dialout and log in again."
            yield CheckResult("note", "Serial port", "One is closed to this user.", advice, f"It is {port}.")


def _network_ports(use: Use) -> Iterator[CheckResult]:
    port = use.broker.address()[1]
    has_broker = False
    if use.broker.url:
        yield CheckResult("note", "Ports", "The broker is another's, and was not tried.", "`entrowatch view` tries it.")
    elif _is_free(port):
        yield CheckResult("ok", "Ports", f"Port {port} is free for the broker.")
    elif speaks_mqtt(("127.0.0.1", port)):
        has_broker = True
        yield CheckResult("ok", "Ports", f"A broker is running on port {port}.")
    else:
        advice = "Stop that program, or choose another port with --listen."
        yield CheckResult("problem", "Ports", f"Port {port} is held by something that is no MQTT broker.", advice)
    if use.page_port and not _is_free(use.page_port):
        advice = "Unless that is the recorder, choose another with `entrowatch setup-home --port`."
        yield CheckResult(
            "ok" if has_broker else "note", "Ports", f"The page's port {use.page_port} is in use.", advice
        )


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def _disk(folder: Path) -> CheckResult:
    existing = next((path for path in (folder, *folder.parents) if os.path.exists(path)), None)  # noqa: PTH110
    where = f"The folder is {folder}."
    if not (existing and existing.is_dir() and os.access(existing, os.W_OK)):
        advice = "Plug its disk in, or choose another with --record."
        return CheckResult("problem", "Disk", "The recording's folder can't be written.", advice, where)
    free_gb = shutil.disk_usage(existing).free / 1e9
    text = f"{free_gb:.1f} GB are free, enough for about {30 * free_gb / _GB_A_MONTH:.0f} days of one lead."
    if free_gb < _GB_A_MONTH:
        advice = "Free some room, or let --keep-days delete old days."
        return CheckResult(_level_if_missing(free_gb < _LEAST_GB), "Disk", text, advice, where)
    return CheckResult("ok", "Disk", text, private=where)


def _clock() -> CheckResult:
    text = f"It is {time.strftime('%Y-%m-%d %H:%M, at UTC%z')}."
    if time.localtime().tm_year < _FIRST_YEAR:
        return CheckResult("problem", "Clock", f"{text} That can't be right.", "Set the clock before you record.")
    if awake.bus_property("timedate1", "timedate1", "NTPSynchronized") == "false":
        advice = "Connect to the network, and run: sudo timedatectl set-ntp true"
        return CheckResult("note", "Clock", f"{text} No time server keeps it right.", advice)
    return CheckResult("ok", "Clock", text, "If your watch differs, set the clock and the zone: nights go by them.")


def _sleep() -> Iterator[CheckResult]:
    if sys.platform != "linux":
        advice = "Keep a laptop's lid open, and its charger plugged in."
        yield CheckResult("note", "Sleep", "While recording, sleep is prevented, but not if a lid is closed.", advice)
        return
    if not awake.may_sleep():
        yield CheckResult("ok", "Sleep", "logind does not put this computer to sleep.")
        return
    if awake.lid_sleeps():
        yield CheckResult("note", "Sleep", awake.LID)
    if not awake.can_prevent_sleep():
        yield CheckResult("problem", "Sleep", awake.REFUSED)
    elif home.unit_path().exists():
        yield CheckResult(
            "note", "Sleep", "You may prevent sleep, but the service may not until you log in.", awake.FORBID
        )
    else:
        yield CheckResult("ok", "Sleep", "It is prevented while recording.")


def _service() -> Iterator[CheckResult]:
    unit = home.unit_path()
    if sys.platform != "linux" or not unit.exists():
        yield CheckResult("ok", "Service", "None is set up for this user.", "`entrowatch setup-home` sets one up.")
        return
    if "WatchdogSec=" not in unit.read_text(encoding="utf-8", errors="replace"):
        yield CheckResult("note", "Service", "It has no watchdog.", "Run `entrowatch setup-home` again.")
    enabled, active = (awake.output_of("systemctl", "--user", ask, unit.name) for ask in ("is-enabled", "is-active"))
    if not active:
        yield CheckResult(
            "note", "Service", "systemd does not answer for this user.", "Log in directly, not by sudo or su."
        )
    elif enabled != "enabled":
        yield CheckResult("problem", "Service", "It is not enabled.", "Run: systemctl --user enable --now entrowatch")
    elif active != "active":
        yield CheckResult("problem", "Service", f"It is {active}.", "To see why, run: journalctl --user -u entrowatch")
    elif awake.output_of("loginctl", "show-user", str(os.getuid()), "--property=Linger", "--value") != "yes":
        yield CheckResult("problem", "Service", "It stops when you log out.", "Run: loginctl enable-linger")
    else:
        yield CheckResult("ok", "Service", "It is running, and starts with this computer.")
