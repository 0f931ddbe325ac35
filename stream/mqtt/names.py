"""Whether a bed's name is in use on a broker, and freeing one."""

import time

from ..errors import EntrowatchError
from ..messages import Config, Status
from . import topics
from .address import Broker
from .homeassistant import discovery
from .subscriber import Subscriber

_RETAINED_S = 0.3
_HEARTBEATS_S = 5.0


def refuse_if_running(broker: Broker, bed: str) -> None:
    """Raise EntrowatchError if a bed of this name is running.

    It only listens, so that bed is not disturbed. If the broker can't be reached, it raises nothing.
    """
    with Subscriber(broker, bed) as subscriber:
        subscriber.follow_waveforms(())
        if subscriber.tried.wait(6) and subscriber.connected and _listen(subscriber)[0]:
            raise EntrowatchError(f"Another entrowatch publishes as bed {bed!r} on {broker}. Give each its own --bed.")


def retire(broker: Broker, bed: str) -> None:
    """Clear all that the broker retains of a bed that has left."""
    with Subscriber(broker, bed) as subscriber:
        subscriber.follow_waveforms(())
        subscriber.tried.wait(8)
        if not subscriber.connected:
            raise EntrowatchError(subscriber.problem)
        running, retained = _listen(subscriber)
        if running or not retained:
            state = "is running. Stop it first" if running else "is not known. Check the name"
            raise EntrowatchError(f"On {broker}, bed {bed!r} {state}.")
        names = [topics.topic(bed, leaf) for leaf in topics.RETAINED]
        for config in retained:
            if isinstance(config, Config) and "hop_s" in config.settings:
                names += [name for name, _ in discovery(bed, config)]
        subscriber.clear(names)
        deadline = time.monotonic() + _HEARTBEATS_S
        while bed not in subscriber.retired:
            if time.monotonic() > deadline:
                raise EntrowatchError(f"{broker} did not clear bed {bed!r}. Log in as that bed, with --username.")
            time.sleep(0.02)


def _listen(subscriber: Subscriber) -> tuple[bool, list[object]]:
    """Return whether a heartbeat comes, and the messages until then. A retained status alone may be a dead bed's."""
    began = time.monotonic()
    statuses = set()
    heard = []
    while time.monotonic() - began < (_HEARTBEATS_S if statuses else _RETAINED_S):
        time.sleep(0.02)
        heard += [message for _, message in subscriber.poll()]
        statuses = {message for message in heard if isinstance(message, Status)}
        if any(status.state == "offline" and not status.answering for status in statuses):
            statuses = set()
        if len(statuses) > 1:
            return True, heard
    return False, heard
