"""Sends a bed's notices through Apprise, on threads of its own. Its URLs are secrets, and are never shown."""

import logging
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ...stream.errors import EntrowatchError
from ...stream.messages import Message
from ..output.needs import requiring_package
from .notices import Notices

log = logging.getLogger("entrowatch")
VARIABLE = "ENTROWATCH_NOTIFY"
_RETRY_S = (20, 120, 600)
_FLUSH_S = 3.0


def services(file: str | None) -> list[Any]:
    """Return an Apprise service for each URL in the file or, with no file, in the environment variable."""
    where = VARIABLE
    text = os.environ.get(VARIABLE, "")
    if file:
        where = f"--notify-file {file}"
        try:
            text = Path(file).read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise EntrowatchError(f"Can't read {where}: {error.strerror}.") from None
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if file and not lines:
        raise EntrowatchError(f"{where} holds no URL. Put one of Apprise's on each line.")
    if not lines:
        return []
    with requiring_package("Notices"):
        import apprise
    for name in ("apprise", "urllib3"):  # Their logs quote the URLs.
        logging.getLogger(name).disabled = True
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())
    found = []
    for number, line in enumerate(lines, 1):
        group = apprise.Apprise()
        if not group.add(line):
            raise EntrowatchError(
                f"URL {number} of {where} is not one that Apprise knows. Check it in Apprise's manual."
            )
        found += [apprise.Apprise(service) for service in group]
    return found


def _logging_errors(decide: Callable[[Any], list[str]], given: object) -> list[str]:
    try:
        return decide(given)
    except Exception as error:
        log.error("A fault in entrowatch stopped a notice: %r. The notices go on.", error)
        return []


class Notifier:
    """Sends notices. It gets messages directly from the bed, so it works while the broker is down."""

    def __init__(self, services: list[Any], after_s: float) -> None:
        self._notices = Notices(after_s)
        self._inbox: deque[Message] = deque(maxlen=100_000)
        self._closing = threading.Event()
        self._outboxes: list[queue.Queue[str]] = [queue.Queue(20) for _ in services]
        self._thread = threading.Thread(target=self._decide, name="notices", daemon=True)
        for number, (service, outbox) in enumerate(zip(services, self._outboxes, strict=True), 1):
            threading.Thread(target=self._send, args=(number, service, outbox), name="notify", daemon=True).start()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        deadline = time.monotonic() + _FLUSH_S
        while any(outbox.unfinished_tasks for outbox in self._outboxes) and time.monotonic() < deadline:
            time.sleep(0.02)

    def hear(self, message: Message) -> None:
        self._inbox.append(message)

    def _decide(self) -> None:
        then = time.monotonic()
        last = False
        while not last:
            last = self._closing.wait(0.25)
            heard = [self._inbox.popleft() for _ in range(len(self._inbox))]
            texts = [text for message in heard for text in _logging_errors(self._notices.hear, message)]
            now = time.monotonic()
            texts += _logging_errors(self._notices.wait, now - then)
            then = now
            for outbox in self._outboxes:
                for text in texts[: outbox.maxsize - outbox.qsize()]:
                    outbox.put(text)

    def _send(self, number: int, service: Any, outbox: "queue.Queue[str]") -> None:
        """Send one service's notices, with retries. Each service has a thread, so a dead one delays no other."""
        while True:
            text = outbox.get()
            for wait_s in (*_RETRY_S, None):
                if service.notify(text, title="entrowatch"):
                    break
                log.warning("Service %d did not take a notice%s.", number, "; trying again" if wait_s else "")
                if wait_s is None or self._closing.wait(wait_s):
                    break
            outbox.task_done()
