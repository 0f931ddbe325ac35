"""Puts a monitor together: its broker, beds, screen, page and notices."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ...stream.bed.limits import Limits
from ...stream.bed.setup import Setup
from ...stream.mqtt.address import Broker
from ...stream.settings import Settings
from .groups import Lifetime, Notify, Outputs, Web
from .home import with_home_password

if TYPE_CHECKING:
    from ...stream.messages import Message
    from ...stream.source import Source
    from ..live.screen import Screen, Task

    Listener = Callable[[str, Message], None]

log = logging.getLogger("entrowatch")


@dataclass(frozen=True, kw_only=True)
class Monitor:
    screen: "Screen"
    lifetime: Lifetime
    outputs: Outputs
    broker: Broker
    settings: Settings
    limits: Limits
    web: Web
    notify: Notify | None = None
    lan: bool = False
    other_jobs: "list[Task]" = field(default_factory=list)
    setup: Setup = field(default_factory=Setup)
    remembers: bool = True
    """Whether the bed resumes a recording under its name, and leaves one to be resumed."""

    compiling: threading.Event = field(default_factory=threading.Event)
    """An event that is set while the first start compiles the kernels."""

    def run(self, sources: "dict[str, Source]", can_wait: bool = False) -> None:
        """Run a bed for each source until the screen ends. Set `can_wait` if the source is a file."""
        screen = self.screen
        broker = with_home_password(self.broker, only_if_running=True)
        only = next(iter(sources)) if len(sources) == 1 else None
        stays_open = self.lifetime.duration_s is None and not screen.screenshot
        with ExitStack() as stack:
            hear = self._listener(stack)
            stack.enter_context(screen.opened(broker, only))
            embedded = None
            if not broker.url:
                from ...stream.mqtt.broker import EmbeddedBroker

                embedded = stack.enter_context(EmbeddedBroker(broker))
                if embedded.serving and self.outputs.home_assistant:
                    log.warning("Home Assistant needs MQTT 5 from 2027.1 on. Give --broker the broker that it uses.")
            stack.enter_context(serving(self.web, broker, only))

            from ...stream.bed.session import Session
            from ...stream.bed.warmup import WarmUp

            warm_up = stack.enter_context(WarmUp(self.settings, self.compiling))
            jobs = []
            for name, source in sources.items():
                session = Session(
                    source,
                    name,
                    self.settings,
                    self.limits,
                    broker,
                    embedded=embedded,
                    record=Path(self.outputs.record) if self.outputs.record else None,
                    keep_days=self.outputs.keep_days,
                    home_assistant=self.outputs.home_assistant,
                    can_wait=can_wait,
                    stays=lambda: stays_open and screen.windowed,
                    listen=self._with_lsl_out(stack, hear, name, source),
                    warm_up=warm_up,
                    remembers=self.remembers,
                    setup=self.setup,
                )
                jobs.append(stack.enter_context(session).run)
            screen.show(jobs + self.other_jobs, self.lifetime.duration_s, counted_from=warm_up.done)

    def _with_lsl_out(self, stack: ExitStack, hear: "Listener", bed: str, source: "Source") -> "Listener":
        if not self.outputs.lsl_out:
            return hear
        from ...stream.lsl.readings_outlet import ReadingsOutlet

        outlet = stack.enter_context(ReadingsOutlet(bed, source, self.lan))

        def offer_and_hear(bed: str, message: "Message") -> None:
            outlet.hear(message)
            hear(bed, message)

        return offer_and_hear

    def _listener(self, stack: ExitStack) -> "Listener":
        from ..live.notifier import Notifier, services

        found = services(self.notify.file) if self.notify else []
        if not (self.notify and found):
            return self.screen.listen
        notifier = stack.enter_context(Notifier(found, self.notify.after_s))

        def hear(bed: str, message: "Message") -> None:
            self.screen.listen(bed, message)
            notifier.hear(message)

        return hear


@contextmanager
def serving(web: Web, broker: Broker, bed: str | None) -> Iterator[None]:
    if not web.address:
        yield
        return
    from ...stream.mqtt.subscriber import Subscriber
    from ..web.authentication import Authentication, read_password, tls
    from ..web.server import WebPage

    authentication = Authentication(web.address, read_password(web.password_file) or broker.credentials()[1], web.names)
    context = tls(web.certificate, web.key)
    with Subscriber(broker, bed) as subscriber, WebPage(authentication, context, subscriber, bed) as page:
        log.warning("The page is at %s", page.address)
        yield
