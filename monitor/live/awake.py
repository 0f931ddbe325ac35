"""Keeps the computer from sleeping while it records, or says why it can't."""

import ctypes
import logging
import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

log = logging.getLogger("entrowatch")
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 1
_RETRY_S = 300.0  # logind allows it once the user has logged in.
_LIDS = Path("/proc/acpi/button/lid")
_SLEEP_TARGET = Path("/etc/systemd/system/sleep.target")
_INHIBIT = ["systemd-inhibit", "--what=sleep", "--who=entrowatch", "--why=Recording EEG"]
FORBID = "To forbid all sleep, run: sudo systemctl mask sleep.target"
REFUSED = f"This computer may sleep while it records: logind refuses to prevent that. {FORBID}"
LID = f"Closing the lid puts this computer to sleep, even while it records. Keep it open. {FORBID}"


class Awake:
    """A request to stay awake. Its helper process ends with its pipe, and so whenever this process ends."""

    def __init__(self) -> None:
        self._released: threading.Event | None = None

    def keep(self, wanted: bool) -> None:
        if wanted == (self._released is not None):
            return
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetThreadExecutionState(_CONTINUOUS | (_SYSTEM_REQUIRED if wanted else 0))
        if self._released:
            self._released.set()
        self._released = threading.Event() if wanted else None
        if self._released and sys.platform != "win32":
            threading.Thread(target=_hold, args=(self._released,), name="awake", daemon=True).start()


def _hold(released: threading.Event) -> None:
    command = ["caffeinate", "-i", "cat"] if sys.platform == "darwin" else [*_INHIBIT, "cat"]
    quiet = subprocess.DEVNULL
    has_warned = False
    if lid_sleeps():
        log.warning("%s", LID)
    while shutil.which(command[0]) and not released.is_set():
        with suppress(OSError), subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as helper:
            while helper.poll() is None and not released.wait(1):
                pass
        if not (released.is_set() or has_warned) and may_sleep():
            log.warning("%s", REFUSED)
            has_warned = True
        released.wait(_RETRY_S)


def may_sleep() -> bool:
    """Return whether logind can put this computer to sleep."""
    return os.path.realpath(_SLEEP_TARGET) != os.devnull and bool(_logind("HandleLidSwitch"))


def can_prevent_sleep() -> bool:
    return output_of(*_INHIBIT, "echo", "yes") == "yes"


def lid_sleeps() -> bool:
    """Return whether closing a lid causes sleep on mains power. No program can prevent that."""
    if not any(_LIDS.glob("*")) or not may_sleep():
        return False
    action = _logind("HandleLidSwitchExternalPower") or _logind("HandleLidSwitch")
    return action not in ("ignore", "lock")


def _logind(name: str) -> str:
    return bus_property("login1", "login1.Manager", name)


def bus_property(service: str, interface: str, name: str) -> str:
    """Return a property of one of systemd's services as text, or "" if it can't be read."""
    where = (f"org.freedesktop.{service}", f"/org/freedesktop/{service}", f"org.freedesktop.{interface}")
    return output_of("busctl", "get-property", *where, name).partition(" ")[2].strip('"')


def output_of(*command: str) -> str:
    """Return a command's output, or "" if the command is missing or hangs."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip()
