"""An asyncio loop on a thread of its own, for the length of a `with` block."""

import asyncio
import logging
import math
import threading
import time
import traceback
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ..errors import EntrowatchError

log = logging.getLogger("entrowatch")
for _name in ("amqtt", "transitions"):  # They log routine disconnections as errors, and whole packets.
    logging.getLogger(_name).setLevel(logging.CRITICAL + 1)
_RESTART_S = 1.0
_SAME_FAULT_S = 600.0  # A fault that repeats is told of this often.


class Background:
    """Runs `_run` on a thread. After an unexpected error it logs that and starts again; an EntrowatchError ends it."""

    job = "a background job"
    """What the thread does, for the report of a fault."""
    routine_errors: tuple[type[BaseException], ...] = (OSError, EOFError)
    """The errors in which a side task may end whenever a peer goes away."""

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread = threading.Thread(target=self._work, name=type(self).__name__, daemon=True)
        self._running = threading.Event()
        self._closing = asyncio.Event()
        self._error: Exception | None = None
        self._faults: deque[str] = deque(maxlen=20)
        self._logged_at: dict[str, float] = {}  # By where a fault was raised.

    async def _run(self) -> None:
        """Run until cancelled."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        self._thread.start()
        self._running.wait()
        return self

    def __exit__(self, *_: object) -> None:
        self._signal(self._closing)
        self._thread.join(8)

    def check(self) -> None:
        """Raise here whatever ended the thread."""
        if self._error:
            raise self._error

    def faults(self) -> list[str]:
        """Return the unforeseen errors that were logged since the last call."""
        return [self._faults.popleft() for _ in range(len(self._faults))]

    def _report(self, error: BaseException) -> str:
        """Log an unforeseen error, and return a sentence on it for a screen."""
        frames = traceback.extract_tb(error.__traceback__)
        where = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else "an unknown place"
        what = f"{type(error).__name__} at {where}"
        sentence = f"A fault in entrowatch stopped {self.job}: {what}. It goes on."
        if time.monotonic() - self._logged_at.get(what, -math.inf) > _SAME_FAULT_S:
            self._logged_at[what] = time.monotonic()
            self._faults.append(what)
            log.error("%s The error: %.300s", sentence, error)
        return sentence

    def _signal(self, event: asyncio.Event) -> None:
        if self._loop:
            with suppress(RuntimeError):  # The loop has ended.
                self._loop.call_soon_threadsafe(event.set)

    def _work(self) -> None:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # aiomqtt needs this kind.
            self._loop = runner.get_loop()
            self._loop.set_exception_handler(self._side_task_failed)
            self._running.set()
            runner.run(self._until_closed())

    def _side_task_failed(self, _: object, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if isinstance(error, Exception) and not (isinstance(error, self.routine_errors) or self._closing.is_set()):
            self._report(error)

    async def _until_closed(self) -> None:
        work = asyncio.create_task(self._keep_running())
        closing = asyncio.create_task(self._closing.wait())
        await asyncio.wait([work, closing], return_when=asyncio.FIRST_COMPLETED)
        while not work.done():  # A cancellation can be lost in a clean-up that fails.
            work.cancel()
            await asyncio.wait([work], timeout=2)

    async def _keep_running(self) -> None:
        while not self._closing.is_set():
            try:
                await self._run()
            except EntrowatchError as error:
                self._error = error
                return
            except Exception as error:
                if not self._closing.is_set():
                    self._after_fault(self._report(error))
                    await asyncio.sleep(_RESTART_S)

    def _after_fault(self, sentence: str) -> None:
        """Note that `_run` has failed, before it starts again."""
