"""Runs a bed's window in a separate process, so that a failure of Qt or the display does not stop the bed."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from ...stream.errors import EntrowatchError
from ...stream.mqtt.address import Broker
from ...stream.mqtt.subscriber import Subscriber
from ..output.console import say

Ending = Literal["closed", "stop", "failed"]
_STOP = 10  # The exit code by which the user asks for a recording's end.
_TIMEOUT_S = 20.0


class WindowProcess:
    def __init__(self, broker: Broker, bed: str | None, screenshot: Path | None) -> None:
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        assert self._process.stdin
        self._pipe = self._process.stdin
        with suppress(OSError):
            pickle.dump((broker, bed, screenshot), self._pipe)
            self._pipe.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._pipe.close()
        self._process.kill()
        self._process.wait()

    def wait(self, over: Callable[[], bool]) -> Ending:
        """Wait until `over` returns True or the window closes, and return how the window ended."""
        while self._process.poll() is None and not over():
            time.sleep(0.05)
        with suppress(OSError, subprocess.TimeoutExpired):
            self._pipe.close()
            self._process.wait(_TIMEOUT_S)
        code = self._process.returncode
        return "closed" if code == 0 else "stop" if code == _STOP else "failed"


def _serve() -> int:
    from ..window import loop  # Qt must be imported before any thread starts.

    # On Windows, a library that looks at stdin as it loads would wait for the thread that reads it.
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    broker, bed, screenshot = pickle.load(pipe)
    parent_is_done = threading.Event()

    def wait_for_parent() -> None:
        os.read(pipe.fileno(), 1)
        parent_is_done.set()

    threading.Thread(target=wait_for_parent, daemon=True).start()
    with Subscriber(broker, bed) as subscriber:
        return _STOP if loop.run(subscriber, bed, parent_is_done.is_set, screenshot, asks_before_closing=True) else 0


if __name__ == "__main__":
    try:
        sys.exit(_serve())
    except Exception as error:
        say(str(error) if isinstance(error, EntrowatchError) else f"The window failed: {error!r}.")
        sys.exit(1)
