"""Lets a monitor complete its files when its console is closed on Windows, which sends no signal that can wait."""

import ctypes
import sys
import time
from collections.abc import Callable

_CTRL_C = 0
_GRACE_S = 20.0  # Windows itself allows about five.
_handlers: list[object] = []  # Windows holds only a pointer to each.


def on_console_closing(stop: Callable[[], object]) -> None:
    """Call `stop` when a Windows console is closed, or at Ctrl-Break.

    Windows ends the process once the handler returns, so the handler waits while the files are completed.
    """
    if sys.platform != "win32":
        return

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def handle(event: int) -> bool:
        if event == _CTRL_C:
            return False
        stop()
        time.sleep(_GRACE_S)
        return True

    _handlers.append(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
