"""The list of the alarms in force, and of all the open bed's events."""

from PySide6.QtWidgets import QWidget

from ..client import words
from ..client.events import EventFetcher
from . import dialogs
from .widgets import button


class EventList:
    """A dialog that grows as the events come."""

    def __init__(self, window: QWidget, heading: list[str], fetcher: EventFetcher | None) -> None:
        self.fetcher = fetcher
        self._heading = heading
        self._seen: object = None
        self._page = dialogs.page_of_lines()
        self._earlier = button("Fetch earlier events", "", fetcher.fetch_more if fetcher else lambda: None)
        dialog = dialogs.open_dialog(window, "Alarms and events", [self._page, self._earlier], None)
        self._is_open = True
        dialog.finished.connect(lambda _: setattr(self, "_is_open", False))
        self.refresh()

    def refresh(self) -> None:
        fetcher = self.fetcher
        seen = (len(fetcher.log.by_key), fetcher.is_busy, fetcher.is_complete) if fetcher else ()
        if not self._is_open or seen == self._seen:
            return
        self._seen = seen
        lines = list(self._heading)
        if fetcher:
            state = "" if fetcher.is_complete else ", more are coming" if fetcher.is_busy else ", and there may be more"
            events = fetcher.log.newest_first()
            lines += ["", f"Events: {len(events)}{state}"]
            lines += [f"{words.clock(at, '%d %b %H:%M:%S')}\t{words.of_event(event)}" for at, event in events]
        self._earlier.setVisible(fetcher is not None and not (fetcher.is_complete or fetcher.is_busy))
        place = self._page.verticalScrollBar().value()
        self._page.setPlainText("\n".join(lines))
        self._page.verticalScrollBar().setValue(place)
