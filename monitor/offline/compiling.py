"""Log when kernels are being compiled, which would otherwise look like a hang."""

import logging
from functools import cache
from typing import Any

from numba.core import event


class _CompileListener(event.Listener):
    def __init__(self) -> None:
        self._said = False

    def on_start(self, event: Any) -> None:
        """Log the first compilation. numba signals one only when its cache has missed."""
        if not self._said and event.data["dispatcher"].py_func.__module__.startswith("entrowatch."):
            self._said = True
            logging.getLogger("entrowatch").warning("Compiling entrowatch's kernels, this once.")

    def on_end(self, event: Any) -> None:
        pass


@cache
def announce_compiling() -> None:
    event.register("numba:compile", _CompileListener())
