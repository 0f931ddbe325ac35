"""The Handover button: it asks the bed for a span, and writes and opens its page."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices

from ...stream.errors import EntrowatchError
from ...stream.messages import AskHistory, History
from ...stream.mqtt.subscriber import Subscriber
from ..client.commands import new_id
from ..client.state import BedState
from ..output import handover
from ..output.page import Page

SHIFT_S = 8 * 3600.0
_TIMEOUT_S = 30.0


class HandoverMaker:
    """Makes a handover page. It is drawn on another thread, so that no alarm waits for it."""

    def __init__(self, subscriber: Subscriber, say: Callable[[str], None], fail: Callable[[str], None]) -> None:
        self._subscriber = subscriber
        self._say = say
        self._fail = fail
        self._asked: tuple[AskHistory, BedState, int, float, Path] | None = None
        self._writing: Future[Path] | None = None

    def begin(self, bed: BedState, span_s: float, until: float, path: Path) -> None:
        if not (self._asked or self._writing):
            span_s = max(min(span_s, until - bed.since if math.isfinite(bed.since) else math.inf), 60.0)
            request = AskHistory(new_id(), span_s, handover.POINTS, until, handover.wanted(bed.measures))
            self._asked = (request, bed, bed.resets, bed.now, path)
            self._subscriber.send(bed.name, request)
            self._say("The handover is being made")

    def take(self, history: History) -> bool:
        """Handle an answer. Return False if it belongs to another request."""
        if not self._asked or history.id != self._asked[0].id:
            return False
        request, bed, resets, _, path = self._asked
        self._asked = None
        if resets != bed.resets:
            self._fail(f"{bed.name} has a new person.")
            return True
        end = request.until or time.time()
        origin = bed.config.origin if bed.config else ""
        subject = bed.status and bed.status.subject
        about = handover.Handover(bed.name, subject, origin, end - request.span_s, end, bed.measures, history, _local)
        executor = ThreadPoolExecutor(1, "handover")
        self._writing = executor.submit(lambda: _written(handover.page_of(about), path))
        executor.shutdown(wait=False)
        return True

    def refresh(self, now: float) -> None:
        if self._asked and now - self._asked[3] > _TIMEOUT_S:
            self._fail(f"{self._asked[1].name} did not answer.")
            self._asked = None
        if self._writing and self._writing.done():
            writing, self._writing = self._writing, None
            try:
                path = writing.result()
            except (EntrowatchError, ImportError) as error:
                self._fail(str(error))
            else:
                self._say(f"Saved {path}")
                QDesktopServices.openUrl(QUrl.fromLocalFile(path.absolute()))


def _local(unix: float) -> datetime:
    return datetime.fromtimestamp(unix, UTC).astimezone()


def _written(page: Page, path: Path) -> Path:
    page.write(path)
    return path
