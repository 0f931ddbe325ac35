"""Messages for the person at the terminal, on stderr."""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress

_TIMEOUT_S = 2.0
_stop_requested = False


def printable(text: str) -> str:
    """Replace control characters by spaces, so that foreign text can't move the cursor or start a new line."""
    return "".join(c if c.isprintable() else " " for c in text)


def short(text: str, most: int = 20) -> str:
    """Make a text printable, and cut it to `most` characters."""
    return printable(text if len(text) <= most else f"{text[: most - 1]}…")


def say(text: str) -> None:
    with suppress(OSError):
        print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """A log handler that writes on its own thread, so that a blocked terminal holds up no caller."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(10_000)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(printable(record.getMessage()))

    def flush(self) -> None:
        deadline = time.monotonic() + _TIMEOUT_S
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.01)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with suppress(ValueError):  # stderr was closed.
                say(line)
            self._lines.task_done()


def flush_log() -> None:
    for handler in logging.getLogger("entrowatch").handlers:
        handler.flush()


def stop_waiting_for_readers() -> None:
    """Make `write_or_give_up` time out on a full pipe from now on. A signal handler may call this."""
    global _stop_requested
    _stop_requested = True


def write_or_give_up(write: Callable[[], object], is_due: Callable[[], bool] = lambda: True) -> bool:
    """Run a write that may block on a full pipe, and return False if it was given up.

    The timeout starts only once `stop_waiting_for_readers` has been called and `is_due` returns True.
    """
    done: Future[object] = Future()

    def work() -> None:
        try:
            done.set_result(write())
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=work, name="output", daemon=True).start()
    while not (done.done() or (_stop_requested and is_due())):
        wait([done], 0.1)
    if not wait([done], _TIMEOUT_S).done:
        return False
    done.result()
    return True


def exit_without_blocking(code: int, message: str = "") -> None:
    """End the process at once if its output is stuck, where Python's own exit would wait for ever."""

    def finish() -> None:
        if message:
            say(message)
        for output in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError, AttributeError):
                output.flush()

    if not write_or_give_up(finish):
        os._exit(code)


def start_logging(verbose: bool) -> None:
    """Log to stderr. Without `verbose`, only what was understood, alarms, and trouble with the broker are logged."""
    log = logging.getLogger("entrowatch")
    log.handlers = [_Handler()]
    log.propagate = False
    log.setLevel(logging.INFO if verbose else logging.WARNING)
