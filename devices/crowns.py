"""Which Crowns are broadcasting. Given no serial number, BrainFlow would merge them all into one stream."""

import re
import socket
import time
from contextlib import suppress

_PORT = 9000
_LISTEN_S = 0.7
_RAW = re.compile(rb"/neurosity/\w+/([\w-]{1,64})/raw\0")


def crowns_in_sight() -> list[str]:
    """Return the serial numbers of the Crowns that are broadcasting, by listening on BrainFlow's port."""
    found: set[str] = set()
    deadline = time.monotonic() + _LISTEN_S
    with suppress(TimeoutError), socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("", _PORT))
        while (left_s := deadline - time.monotonic()) > 0:
            listener.settimeout(left_s)
            found |= {serial.decode() for serial in _RAW.findall(listener.recv(8192))}
    return sorted(found)
