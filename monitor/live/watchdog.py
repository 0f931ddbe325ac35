"""Tells systemd's watchdog that the bed's loop still turns. Without that, systemd kills and restarts the recorder."""

import os
import socket
import sys
from contextlib import suppress


def feed() -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address and "WATCHDOG_USEC" in os.environ and sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(b"WATCHDOG=1", f"\0{address[1:]}" if address.startswith("@") else address)
