"""Runs sessions beside a window or a table, and stops them all together."""

import ctypes
import importlib
import logging
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...stream.errors import EntrowatchError
from ...stream.messages import Message, Status
from ...stream.mqtt.address import Broker
from ...stream.mqtt.subscriber import Subscriber
from .. import window
from ..output.console import say, stop_waiting_for_readers, write_or_give_up
from . import terminal
from .awake import Awake
from .home import feed_watchdog
from .window_process import WindowProcess

log = logging.getLogger("entrowatch")
Task = Callable[[threading.Event], None]
_CTRL_C = 0
_CLOSING_S = 20.0  # Windows itself allows about five.
_console_handlers: list[object] = []  # Windows holds only a pointer to each.


@contextmanager
def running(
    jobs: Sequence[Task], duration_s: float | None, counted_from: threading.Event | None = None
) -> Iterator[Callable[[], bool]]:
    """Run each job on a thread, and yield a function that returns whether all have ended.

    Ctrl-C, SIGTERM, the terminal's closing, the duration, a job's end and leaving the block each stop every job.
    A job's error is raised on leaving.
    """
    stop = threading.Event()
    errors = []

    def work(job: Task) -> None:
        try:
            job(stop)
        except Exception as error:
            errors.append(error)
        finally:
            stop.set()

    def end_in_time() -> None:
        if counted_from:
            counted_from.wait()
        stop.wait(duration_s)
        stop.set()

    def over() -> bool:
        return stop.is_set() and not any(thread.is_alive() for thread in threads)

    def interrupt(*_: object) -> None:
        """Set `stop` from another thread, as this one may have been interrupted while it held the event's lock."""
        stop_waiting_for_readers()
        threading.Thread(target=stop.set).start()

    threads = [threading.Thread(target=work, args=(job,), daemon=True) for job in jobs]
    timer = threading.Thread(target=end_in_time, daemon=True)
    before = {number: signal.signal(number, interrupt) for number in _stopping_signals()}
    _on_console_closing(interrupt)
    for thread in [*threads, *([timer] if duration_s else [])]:
        thread.start()
    try:
        yield over
    finally:
        stop.set()
        for thread in threads:
            thread.join()
        for number, handler in before.items():
            signal.signal(number, handler)
    if errors:
        raise errors[0]


def _stopping_signals() -> list[signal.Signals]:
    """Return the signals that stop a monitor. Under nohup, SIGHUP stays ignored."""
    hang_up = getattr(signal, "SIGHUP", None)
    heeded = hang_up is not None and signal.getsignal(hang_up) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([hang_up] if hang_up and heeded else [])]


def _on_console_closing(stop: Callable[[], object]) -> None:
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
        time.sleep(_CLOSING_S)
        return True

    _console_handlers.append(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)


@dataclass
class Screen:
    """The display for readings: a window if one can be opened, and otherwise the terminal."""

    windowed: bool
    screenshot: Path | None

    def __post_init__(self) -> None:
        self._inbox: deque[tuple[str, Message]] = deque(maxlen=5000)
        self._recording: dict[str, bool] = {}
        self._awake = Awake()
        self._window: WindowProcess | None = None
        if self.screenshot and not self.screenshot.parent.is_dir():
            raise EntrowatchError(f"Can't save --screenshot {self.screenshot}: that folder does not exist.")
        reason = window.unavailable() if self.windowed else None
        if self.screenshot and (reason or not self.windowed):
            os.environ["QT_QPA_PLATFORM"] = "offscreen"  # A picture needs no display.
            self.windowed = True
        elif reason:
            self.windowed = False
            say(f"{reason.rstrip('.')}. Showing the readings here instead.")

    def listen(self, bed: str, message: Message) -> None:
        """Handle a message straight from a session, so that the terminal works while the broker is down."""
        if isinstance(message, Status):
            feed_watchdog()  # A status comes from the bed's own loop, every 2 s.
            self._recording[bed] = message.recording != "off"
            self._awake.keep(any(self._recording.values()))
        if not self.windowed:
            self._inbox.append((bed, message))

    @contextmanager
    def opened(self, broker: Broker, bed: str | None) -> Iterator[None]:
        """Open the window, if there is to be one, for the beds that `show` will run in this process."""
        if not self.windowed:
            yield
            return
        with WindowProcess(broker, bed, self.screenshot) as self._window:
            yield

    def show(self, jobs: Sequence[Task], duration_s: float | None, counted_from: threading.Event | None = None) -> None:
        with running(jobs, duration_s, counted_from) as over:
            if self._window:
                ending = self._window.wait(over)
                if ending == "failed" and self.screenshot and over():
                    raise EntrowatchError("No screenshot was saved.")
                if over() or ending == "stop" or (ending == "closed" and not any(self._recording.values())):
                    return
                self.windowed = False
                log.warning(
                    "Monitoring goes on without the window. `entrowatch view` opens one, and Ctrl-C here stops."
                )
            write_or_give_up(lambda: terminal.show(self._drain_inbox, over), over)

    def _drain_inbox(self) -> list[tuple[str, Message]]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def watch_others(
        self, broker: Broker, bed: str | None, duration_s: float | None, beside: AbstractContextManager[None]
    ) -> None:
        if self.windowed:
            try:  # Import Qt now: importing it while other threads run can crash the interpreter.
                importlib.import_module(".loop", window.__name__)
            except ImportError as error:
                raise EntrowatchError(f"Qt can't be loaded: {error}. Install that, or use --headless.") from None
        with beside, Subscriber(broker, bed) as subscriber:
            if not self.windowed:
                subscriber.follow_waveforms(())
            if subscriber.tried.wait(6) and subscriber.refused:
                raise EntrowatchError(subscriber.problem)
            with running([], duration_s) as over:
                if self.windowed:
                    window.show(subscriber, bed, over, self.screenshot)
                else:
                    write_or_give_up(lambda: terminal.show(subscriber.poll, over, lambda: subscriber.problem), over)
